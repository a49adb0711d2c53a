//! The model checker of shimcheck: the checks that search a system, and their results.
//!
//! This crate is internal, and may change in any release. The `shimcheck` crate has the stable API.

pub mod deadlock;
pub mod mutate;
pub mod programs;
pub mod results;
pub mod verify;

use shimcheck_model::{context, cores, cut, environment, semantics, tables, trace};
use shimcheck_protocols::{fsm, label, litmus, sorted, source, system};
use shimcheck_search::{compose, explore, mcm, memory, parallel};
