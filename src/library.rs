//! The entry points of the library.

use std::path::Path;

use shimcheck_checker::results::Report;
use shimcheck_checker::verify::{self, Plan};
use shimcheck_model::context::{Monitor, Options};
use shimcheck_protocols::source::Error;
use shimcheck_protocols::system;
use shimcheck_tools::repair::name_suspects;

/// Clusters of caches under a global protocol, or one flat protocol: what [`check`] verifies.
#[derive(Clone)]
pub struct System(system::System);

impl System {
    /// Reads a system file and synthesizes its shims. A `.pcc` file, or a built-in protocol's name,
    /// gives that protocol alone.
    pub fn load(path: impl AsRef<Path>) -> Result<System, Error> {
        system::System::load(path).map(System)
    }
}

/// Runs the protocol check and the litmus tests that `options` asks for, and looks for the suspect of each failure.
///
/// A violation is a result, in the report. An error means that a litmus test could not be read or run.
pub fn check(system: &System, options: &Options) -> Result<Report, Error> {
    let (System(system), monitor) = (system, Monitor::new(options));
    let plan = Plan::new(system, options, &monitor.budget)?;
    let mut report = verify::run(system, &plan, options, &monitor)?;
    name_suspects(system, &plan, &mut report.checks, options, &monitor.budget);
    Ok(report)
}
