//! The command line of shimcheck, and all that it writes. It is not optimised, so no loop over states belongs here.
//!
//! This crate is internal, and may change in any release. The `shimcheck` crate has the stable API.

mod cli;
mod crosscheck;
mod emit;
mod report;
mod sweep;

use shimcheck_checker::{deadlock, mutate, results, verify};
use shimcheck_model::{context, cores, semantics, trace};
use shimcheck_protocols::{files, fsm, label, litmus, sorted, source, synth, system};
use shimcheck_search::{explore, mcm, memory};
use shimcheck_tools::{dsl, json, repair, traffic};

pub use cli::{exit_for_lack_of_memory, main};
