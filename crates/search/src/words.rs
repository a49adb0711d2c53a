//! The command line's words for this crate's enumerations. Only their own crate can implement a trait for them.

use std::fmt;

use clap::ValueEnum;
use clap::builder::PossibleValue;

use crate::explore::Limit;
use crate::mcm::Oracle;

impl ValueEnum for Oracle {
    fn value_variants<'a>() -> &'a [Oracle] {
        &[Oracle::Axiomatic, Oracle::LostPop]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        let (word, help) = match self {
            Oracle::Axiomatic => ("axiomatic", "The axiomatic compound model"),
            Oracle::LostPop => ("lost-pop", "The operational compound model, which is a little stricter"),
        };
        Some(PossibleValue::new(word).help(help))
    }
}

/// Why a search was cut short, with the flag that raises the limit.
impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Limit::Time => "the time limit (--timeout) was reached",
            Limit::Memory => "the memory limit (--max-memory) was reached",
            Limit::States => "the limit on the number of states was reached",
            Limit::Cancelled => "the run was interrupted",
        })
    }
}
