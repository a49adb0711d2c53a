//! The words for the public enumerations. Only their own crate can match all their cases.

use super::{Standing, Verdict, ViolationKind};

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
