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

mod library;

pub use library::{System, check};
pub use shimcheck_checker::results::{
    Check, CheckKind, ClusterSummary, Component, Coverage, Engine, FailingProgram, MappingSummary, Outcome, Property,
    Report, Standing, SystemSummary, Transition, Verdict, Violation, ViolationKind,
};
#[doc(hidden)]
pub use shimcheck_cli::{exit_for_lack_of_memory, main as run_command_line};
pub use shimcheck_model::context::Options;
pub use shimcheck_model::trace::{Sent, TraceStep};
pub use shimcheck_protocols::source::Error;
pub use shimcheck_search::mcm::Oracle;
#[doc(hidden)]
pub use shimcheck_search::memory::Allocator;
