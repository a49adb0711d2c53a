//! The main job: synthesize a system and verify it.

mod inputs;
pub(super) mod interrupt;
mod watch;

use std::path::PathBuf;

use super::arguments::{Checks, Input};
use super::{Exit, print};
use crate::context::{Monitor, Options};
use crate::files::write_files;
use crate::json;
use crate::repair::name_suspects;
use crate::report::{self, Rerun, html};
use crate::results::{Report, SystemSummary};
use crate::source::Error;
use crate::system::System;
use crate::verify;
use crate::verify::Plan;

#[derive(clap::Args)]
#[group(id = "check")]
pub struct Arguments {
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    checks: Checks,
    /// Write the report as JSON
    #[arg(long, help_heading = "Output")]
    json: bool,
    /// Also write the report as one self-contained page
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    html: Option<PathBuf>,
    /// List the handlers that no check fired
    #[arg(long, help_heading = "Output")]
    coverage: bool,
    /// List the outcomes that the memory model allows and the system never reaches
    #[arg(long, help_heading = "Output")]
    unreached: bool,
    /// Show each change of a controller's variables in a counterexample
    #[arg(long, help_heading = "Output")]
    variables: bool,
    /// Run again whenever an input is saved, trying the last counterexample first
    #[arg(long, help_heading = "Output")]
    watch: bool,
}

pub fn run(arguments: &Arguments) -> Result<Exit, Error> {
    let mut options = arguments.checks.options();
    options.coverage = arguments.coverage;
    if arguments.watch {
        return watch::run(arguments, &options);
    }
    let (loading, monitor) = (arguments.input.start_loading()?, interrupt::monitor(&options));
    let system = loading.wait(&monitor.budget).or_else(|error| {
        arguments.show_unstarted(&error, &monitor)?;
        Err(error)
    })?;
    let plan = plan(&system, &options, &monitor)?;
    arguments.begin(&system)?;
    let mut report = verify_with_progress(&system, &plan, &options, &monitor)?;
    name_suspects(&system, &plan, &mut report.checks, &options, &monitor.budget);
    arguments.show(&system, &report)?;
    let exit = report.verdict.into();
    // The process ends here, which frees these much sooner.
    std::mem::forget((system, plan, report));
    Ok(exit)
}

/// Shows the warnings of the litmus files too.
fn plan(system: &System, options: &Options, monitor: &Monitor) -> Result<Plan, Error> {
    let plan = Plan::new(system, options, &monitor.budget).map_err(|error| {
        let is_about_model = system.hierarchy.global.is_none() && error.message.contains("`model = ");
        if is_about_model { error.help("for a flat protocol, that key is --model") } else { error }
    })?;
    super::warn(&plan.warnings);
    Ok(plan)
}

pub(super) fn verify_with_progress(
    system: &System,
    plan: &Plan,
    options: &Options,
    monitor: &Monitor,
) -> Result<Report, Error> {
    report::with_progress(
        monitor,
        plan.checks(),
        "checks",
        || monitor.done(),
        || verify::run(system, plan, options, monitor),
    )
}

/// The command that checks the same system again, with these further words.
pub(super) fn rerun(input: &Input, more: Vec<String>) -> Rerun {
    Rerun([vec!["shimcheck".to_owned()], input.words(), more].concat())
}

impl Arguments {
    /// The page is written now as well, so that a bad path costs no run and a killed run leaves no old verdict.
    fn begin(&self, system: &System) -> Result<(), Error> {
        self.write_page(|| html::unfinished(&system.name, "The checks are running, or were cut off."))?;
        if self.json { Ok(()) } else { print(&report::system(&SystemSummary::new(system))) }
    }

    fn show(&self, system: &System, report: &Report) -> Result<(), Error> {
        let rerun = rerun(&self.input, self.checks.words()).with_variables(self.variables);
        match (self.json, self.watch) {
            (true, true) => print(&json::one_line(report))?,
            (true, false) => print(&json::indented(report))?,
            (false, _) => print(&report::results(report, &rerun, self.unreached))?,
        }
        self.write_page(|| html::page(system, report, &rerun))
    }

    /// A limit that stops reading or synthesis still gives a report, and leaves no old verdict on the page.
    fn show_unstarted(&self, error: &Error, monitor: &Monitor) -> Result<(), Error> {
        if !error.is_limit {
            return Ok(());
        }
        let name = self.input.path.clone().unwrap_or_default().display().to_string();
        self.write_page(|| html::unfinished(&name, &error.message))?;
        if self.json {
            print(&json::indented(&Report::unstarted(name, &error.message, &monitor.budget)))
        } else {
            Ok(())
        }
    }

    fn write_page(&self, page: impl FnOnce() -> String) -> Result<(), Error> {
        self.html.clone().map_or(Ok(()), |path| write_files(&[(path, page())]))
    }
}
