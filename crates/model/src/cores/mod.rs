//! The threads of a litmus test: which access serves each instruction, and when a core may issue it.
//!
//! Invariant: a core sees its cache only through the issue and the completion of an access.

mod accesses;
mod placement;
mod threads;

pub use accesses::access_of_kind;
pub use accesses::{access_for, effective, final_read, supported_accesses};
pub use placement::{can_run, initial_block};
pub use threads::{Cores, Ready};
