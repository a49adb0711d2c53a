//! Synthesizes the shims between cache coherence protocols, and model-checks the result for
//! deadlock and compound consistency.
//!
//! ```
//! use shimcheck::{Options, System, Verdict};
//!
//! let system = System::load("mesi")?;
//! let mut options = Options::default();
//! options.litmus.push("MP".to_owned());
//! assert_eq!(shimcheck::check(&system, &options)?.verdict, Verdict::Pass);
//! # Ok::<(), shimcheck::Error>(())
//! ```

mod cli;
mod crosscheck;
mod emit;
mod library;
mod repair;
mod report;
mod sweep;
mod traffic;

use shimcheck_checker::{context, cores, deadlock, environment, mutate, results, semantics, tables, trace, verify};
use shimcheck_protocols::{files, fsm, label, lang, litmus, sorted, source, synth, system};
use shimcheck_search::{explore, mcm, memory};

pub use crate::context::Options;
pub use crate::library::{System, check};
pub use crate::results::{
    Check, CheckKind, ClusterSummary, Component, Coverage, Engine, FailingProgram, MappingSummary, Outcome, Property,
    Report, Standing, SystemSummary, Transition, Verdict, Violation, ViolationKind,
};
pub use crate::trace::{Sent, TraceStep};
#[doc(hidden)]
pub use cli::{exit_for_lack_of_memory, main as run_command_line};
pub use mcm::Oracle;
#[doc(hidden)]
pub use memory::Allocator;
pub use source::Error;
