//! What a run found, as data.
//!
//! Invariant: a check is a pass only if a search that ran to its end has said so.

mod coverage;
mod properties;
mod report;
mod words;

pub use coverage::{Coverage, Transition, coverage};
pub(crate) use properties::{Extent, properties};
pub use properties::{Property, Standing};
pub use report::{
    Check, CheckKind, ClusterSummary, Component, FailingProgram, MappingSummary, Outcome, Report, SystemSummary,
    Verdict, Violation, ViolationKind,
};

pub use crate::context::Engine;
