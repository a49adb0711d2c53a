//! The searches of shimcheck that know nothing of caches: of any transition system, and of a memory model's executions.
//!
//! This crate is internal, and may change in any release. The `shimcheck` crate has the stable API.

pub mod compose;
pub mod explore;
pub mod mcm;
pub mod memory;
pub mod parallel;
mod words;

use shimcheck_protocols::{litmus, sorted};
