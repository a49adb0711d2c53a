//! The outcomes that the compound memory model allows.
//!
//! The model is that of Goens et al., "Compound Memory Models" (PLDI 2023), which joins x86-TSO and
//! PTX. `events` derives the relations that a program fixes, `axioms` judges an execution, and
//! `search` finds one execution for each outcome that has any. `pop` is the same paper's operational model.

mod axioms;
mod events;
mod herd;
mod pop;
mod relation;
mod search;

pub use herd::herd_report;
pub use search::{Stopped, allowed};

use std::collections::BTreeSet;

use crate::explore::{Budget, Limit};
use crate::litmus::{Outcome, Test};

/// A memory model to judge outcomes by.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Oracle {
    /// The axiomatic compound model.
    #[default]
    Axiomatic,
    /// The operational compound model, which is a little stricter.
    LostPop,
}

impl Oracle {
    #[doc(hidden)]
    pub fn allowed(self, test: &Test, budget: &Budget) -> Result<BTreeSet<Outcome>, Limit> {
        match self {
            Oracle::Axiomatic => allowed(test, &|| budget.check().is_err())
                .map_err(|Stopped| budget.check().err().unwrap_or(Limit::Memory)),
            Oracle::LostPop => pop::allowed(test, budget),
        }
    }

    /// Has the cores that run the test keep the program order that this model asks of them.
    #[doc(hidden)]
    pub fn instruct_cores(self, test: &mut Test) {
        test.labels_act_as_fences = self == Oracle::LostPop;
    }
}
