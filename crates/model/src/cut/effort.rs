//! What a cut explored, for the figures of a report.

use crate::context::Options;
use crate::explore::{Model, Search};

#[derive(Default)]
pub struct Effort {
    /// These three are of the compositions.
    pub states: u64,
    pub transitions: u64,
    pub depth: usize,
    /// Its share of the time of abstractions that were made beforehand.
    pub seconds: f64,
    pub parts: Vec<AbstractedPart>,
    /// Of each graph that told states apart by fingerprint: its states, and of how many hashes each fingerprint is the least.
    pub hashed: Vec<(u64, usize)>,
}

/// One part of a system, before and after abstraction.
pub struct AbstractedPart {
    pub name: String,
    pub states: u64,
    pub abstract_states: u64,
}

impl Effort {
    pub(super) fn add_composition<M: Model>(&mut self, found: &Search<M>, options: &Options) {
        self.states += found.states;
        self.transitions += found.transitions;
        self.depth = self.depth.max(found.depth);
        self.hashed.extend((!options.exact).then_some((found.states, 1)));
    }

    pub(super) fn add_part(&mut self, part: AbstractedPart, symmetry: usize, options: &Options) {
        self.hashed.extend((!options.exact).then_some((part.states, symmetry)));
        self.parts.push(part);
    }
}
