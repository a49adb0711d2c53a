//! Why a check that could have been cut into parts was searched whole.

use std::fmt;

#[derive(Clone, Copy, Debug)]
pub enum Fallback {
    SeveralAddresses,
    /// No interface message can stand for one that a shim sends.
    InnerName,
    TooManyRounds,
    TooLarge,
    Memory,
    Termination,
    /// The abstraction has a bad run that could not be replayed.
    Spurious,
    TooManyValues,
}

impl fmt::Display for Fallback {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Fallback::SeveralAddresses => "the cut at the shim is for one address",
            Fallback::InnerName => "a global message names something inside a cluster",
            Fallback::TooManyRounds => "the shims keep meeting new global messages",
            Fallback::TooLarge => "a cluster by itself has too many kinds of move, or too many moves",
            Fallback::Memory => "the clusters by themselves do not fit in memory",
            Fallback::Termination => "the cut at the shim cannot rule out a livelock",
            Fallback::Spurious => "the abstractions have a run that could not be replayed on the whole system",
            Fallback::TooManyValues => "a block can hold too many values, or several words that the test observes",
        })
    }
}
