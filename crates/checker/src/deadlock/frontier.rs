//! Turns the moves that a [graph](super::graph)'s search finds into edges, and collects the states that are new.
//!
//! Moves are looked up a batch at a time, so that they wait for memory together.

use super::ages::AgesId;
use crate::compose::{Edges, Symbol};
use crate::explore::{Numbering, Word};

const BATCH: usize = 64;

pub struct Frontier {
    numbers: Numbering,
    width: usize,
    /// The new states, each with its ages last.
    level: Vec<Word>,
    /// The batch: each move's symbol if it is kept, and its target. Then those states, and where each source's moves end.
    moves: Vec<(Option<Symbol>, u64)>,
    targets: Vec<Word>,
    ends: Vec<usize>,
}

impl Frontier {
    pub fn new(initial: Vec<Word>, fingerprint: u64) -> Frontier {
        let (numbers, width) = (Numbering::beginning_with(fingerprint), initial.len());
        Frontier { numbers, width, level: initial, moves: Vec::new(), targets: Vec::new(), ends: Vec::new() }
    }

    pub fn count(&self) -> u64 {
        self.numbers.count()
    }

    #[inline]
    pub fn add(&mut self, symbol: Option<Symbol>, fingerprint: u64, target: &[Word], ages: AgesId) {
        self.numbers.prefetch(fingerprint);
        self.moves.push((symbol, fingerprint));
        self.targets.extend_from_slice(target);
        self.targets.push(ages);
    }

    /// After the last move of a state.
    pub fn end_state(&mut self, edges: &mut Edges) {
        self.ends.push(self.moves.len());
        if self.moves.len() >= BATCH {
            self.look_up(edges);
        }
    }

    /// The states that are new since the last call, if there are any. All edges so far are then in the graph.
    pub fn take_level(&mut self, edges: &mut Edges) -> Option<Vec<Word>> {
        self.look_up(edges);
        Some(std::mem::take(&mut self.level)).filter(|level| !level.is_empty())
    }

    fn look_up(&mut self, edges: &mut Edges) {
        let mut first = 0;
        for end in self.ends.drain(..) {
            for index in std::mem::replace(&mut first, end)..end {
                let (symbol, fingerprint) = self.moves[index];
                let (target, is_new) = self.numbers.number(fingerprint);
                if is_new {
                    self.level.extend_from_slice(&self.targets[index * self.width..][..self.width]);
                }
                symbol.into_iter().for_each(|symbol| edges.push(symbol, target));
            }
            edges.end_node();
        }
        self.moves.clear();
        self.targets.clear();
    }
}
