//! What a run found, as data.
//!
//! Invariant: a check is a pass only if a search that ran to its end has said so.

mod coverage;
mod fallback;
mod properties;
mod report;

pub use coverage::coverage;
pub use coverage::{Coverage, Transition};
pub use fallback::Fallback;
pub(crate) use properties::{Extent, properties};
pub use properties::{Property, Standing};
pub use report::{
    Check, CheckKind, ClusterSummary, Component, Engine, FailingProgram, MappingSummary, Outcome, Report,
    SystemSummary, Verdict, Violation, ViolationKind,
};
