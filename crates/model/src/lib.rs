//! A system of controllers as transition systems, whole or cut into parts, and its runs in the user's names.
//!
//! This crate is internal, and may change in any release. The `shimcheck` crate has the stable API.

pub mod context;
pub mod cores;
pub mod cut;
pub mod environment;
pub mod semantics;
pub mod tables;
pub mod trace;

use shimcheck_protocols::{files, fsm, label, litmus, sorted, source};
use shimcheck_search::{compose, explore, mcm, parallel};
