//! Finds the cause of a failure by editing the user's files: the suspect of a counterexample, and repairs.
//!
//! [`propose`] lists small edits of the handlers that a counterexample involves, and [`trials`] tests them against it.
//! The first that avoids the violation gives the suspect, and those under which every check passes are repairs.
//!
//! Invariant: an edit is tried as text, read by the ordinary reader, so what is checked is what a diff gives.
//! Nothing here changes a verdict, and only [`Repair::apply`] writes a file.

mod admissible;
mod edit;
mod failure;
mod outline;
mod own_fault;
mod patch;
mod propose;
mod scenario;
mod search;
mod site;
mod subject;
mod suspect;
mod synthesized;
mod trials;

pub use patch::Repair;
pub use search::{Findings, Progress, Search};
pub use suspect::name_suspects;
pub use synthesized::Omission;

use crate::context::Options;
use crate::source::Error;

fn threads(options: &Options) -> Result<rayon::ThreadPool, Error> {
    crate::verify::pool(options.threads.unwrap_or(0))
}
