//! Counterexamples: shortened, and told in the user's names.
//!
//! Invariant: a trace is a run of the concrete system. Every change to one is replayed.

mod lasso;
mod narrate;
mod shorten;

pub use narrate::{Narration, Narrator, Sent, TraceStep};
pub use shorten::{shorten, shorten_violation};
