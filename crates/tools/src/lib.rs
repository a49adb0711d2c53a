//! What shimcheck finds out beside a verdict: suspects, repairs and the cost of mappings.
//!
//! This crate is internal, and may change in any release. The `shimcheck` crate has the stable API.

pub mod dsl;
pub mod json;
pub mod repair;
pub mod traffic;

use shimcheck_checker::{results, verify};
use shimcheck_model::{context, cores, environment, semantics, tables, trace};
use shimcheck_protocols::{files, fsm, label, lang, litmus, sorted, source, synth, system};
use shimcheck_search::{explore, parallel};
