//! What shimcheck reads and synthesizes: protocols, shims, systems and litmus tests. Nothing here searches a state space.
//!
//! This crate is internal, and may change in any release. The `shimcheck` crate has the stable API.

pub mod files;
pub mod fsm;
pub mod label;
pub mod lang;
pub mod litmus;
pub mod sorted;
pub mod source;
pub mod synth;
pub mod system;
