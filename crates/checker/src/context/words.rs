//! The words for the public enumerations. Only their own crate can implement a trait for them, or match all their cases.

use clap::ValueEnum;
use clap::builder::PossibleValue;

use crate::results::{Engine, Standing, Verdict, ViolationKind};

impl ValueEnum for Engine {
    fn value_variants<'a>() -> &'a [Engine] {
        &[Engine::Auto, Engine::Concrete, Engine::Compositional]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        let (word, help) = match self {
            Engine::Auto => ("auto", "Whichever is cheaper"),
            Engine::Concrete => ("concrete", "The whole product, with no abstraction"),
            Engine::Compositional => {
                ("compositional", "Abstractions of the parts, with each result replayed on the whole")
            }
        };
        Some(PossibleValue::new(word).help(help))
    }
}

impl Verdict {
    #[doc(hidden)]
    pub fn word(self) -> &'static str {
        match self {
            Verdict::Pass => "pass",
            Verdict::Fail => "fail",
            Verdict::Incomplete => "incomplete",
            Verdict::Skipped => "skipped",
        }
    }
}

impl ViolationKind {
    #[doc(hidden)]
    pub fn word(self) -> &'static str {
        match self {
            ViolationKind::Deadlock => "deadlock",
            ViolationKind::Livelock => "livelock",
            ViolationKind::UnhandledMessage => "unhandled message",
            ViolationKind::Swmr => "swmr violated",
            ViolationKind::StaleData => "stale data",
            ViolationKind::BadValue => "bad value",
            ViolationKind::Assertion => "assertion failed",
            ViolationKind::ForbiddenOutcome => "forbidden outcome",
        }
    }
}

impl Standing {
    #[doc(hidden)]
    pub fn word(self) -> &'static str {
        match self {
            Standing::Proved => "proved",
            Standing::Violated => "violated",
            Standing::Unproved => "not proved",
        }
    }
}
