//! The check of every race-free program: a read returns the last write that happens before it, strong accesses are
//! coherent, and read-modify-writes are atomic, in programs of any length.
//!
//! `marked` is one address under any program, `hops` finds what synchronisation through other addresses does to it, and
//! `latest`, `overwritten` and `atomicity` are the monitors. `docs/race-free.md` has the argument.
//!
//! Invariant: this may suspect a correct system, but never clears a wrong one. A suspicion is only a list of programs,
//! for the litmus check and its oracle to confirm.

mod action;
mod atomicity;
mod cluster;
mod counterexample;
mod equivalence;
mod hops;
mod latest;
mod marked;
mod monitor;
mod overwritten;
mod promise;
mod schedule;
mod supervisor;
mod system;
mod token;
mod witness;

pub use cluster::Watch;
pub use counterexample::Suspect;
pub use equivalence::Behaviour;
pub use system::{Automata, Conclusion, check, is_implied, probes, threads};
