//! The model checker of shimcheck: the semantics of a system, and the checks that search it.
//!
//! This crate is internal, and may change in any release. The `shimcheck` crate has the stable API.

pub mod context;
pub mod cores;
mod cut;
pub mod deadlock;
pub mod environment;
pub mod mutate;
mod programs;
pub mod results;
pub mod semantics;
pub mod tables;
pub mod trace;
pub mod verify;

use shimcheck_protocols::{files, fsm, label, litmus, sorted, source, system};
use shimcheck_search::{compose, explore, mcm, memory};
