//! Finds a run of a graph that shows a given sequence of visible moves.
//!
//! The condensed graph tells, for each point in the sequence, from where the rest is still possible.
//! A short search then leads from each visible move to the next, and never has to turn back.

use std::collections::VecDeque;

use fixedbitset::FixedBitSet;
use foldhash::{HashMap, HashMapExt};

use super::{HIDDEN, Lts, Symbol};

/// How a run fills the time between its visible moves.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Pace {
    /// With as few moves as will do.
    Lazy,
    /// With every progress transition that leaves the rest possible, so that little is left waiting in any queue.
    Eager,
}

/// Progress transitions may go round in a cycle.
const MOST_EAGER_MOVES: usize = 64;

impl<S> Lts<S> {
    /// The successor to take at each step; `None` if the graph does not have the sequence. What a state
    /// shows of itself can only come last, and takes no step: the run ends in that state.
    pub fn witness(&self, sequence: &[Symbol], pace: Pace) -> Option<Vec<usize>> {
        let viable = self.viable(sequence);
        let is_viable =
            |position: usize, state: u32| viable[position][self.condensed.component[state as usize] as usize];
        let (mut ordinals, mut state) = (Vec::new(), 0);
        let (mut parents, mut queue) = (HashMap::<u32, Option<(u32, usize)>>::with_capacity(1024), VecDeque::new());
        for (position, &wanted) in sequence.iter().enumerate() {
            parents.clear();
            parents.insert(state, None);
            queue.clear();
            queue.push_back(state);
            let (last, step) = loop {
                let from = queue.pop_front()?;
                if self.shown.symbols(self.shown.list(from)).contains(&wanted) {
                    break (from, None);
                }
                let edges = || self.edges.of(from).enumerate();
                if let Some(step) = edges().find(|&(_, (symbol, to))| symbol == wanted && is_viable(position + 1, to)) {
                    break (from, Some(step));
                }
                for (ordinal, (_, to)) in
                    edges().filter(|&(_, (symbol, to))| symbol == HIDDEN && is_viable(position, to))
                {
                    parents.entry(to).or_insert_with(|| {
                        queue.push_back(to);
                        Some((from, ordinal))
                    });
                }
            };
            let first = ordinals.len();
            ordinals.extend(
                std::iter::successors(parents[&last], |(parent, _)| parents[parent]).map(|(_, ordinal)| ordinal),
            );
            ordinals[first..].reverse();
            let Some((ordinal, (_, to))) = step else { break };
            ordinals.push(ordinal);
            state = to;
            for _ in 0..if pace == Pace::Eager { MOST_EAGER_MOVES } else { 0 } {
                let is_harmless = |&(_, edge): &(usize, usize)| {
                    self.is_progress[edge]
                        && self.edges.symbols[edge] == HIDDEN
                        && is_viable(position + 1, self.edges.targets[edge])
                };
                let Some((ordinal, edge)) = self.edges.range(state).enumerate().find(is_harmless) else { break };
                ordinals.push(ordinal);
                state = self.edges.targets[edge];
            }
        }
        Some(ordinals)
    }

    /// For each position, the components that the sequence so far reaches, and from which the rest can follow.
    fn viable(&self, sequence: &[Symbol]) -> Vec<FixedBitSet> {
        let edges = &self.condensed.edges;
        let with = |component: usize, wanted: Symbol| edges.targets_of(component as u32, wanted).map(|to| to as usize);
        let mut layers: Vec<FixedBitSet> = Vec::new();
        let mut stack = vec![self.condensed.component[0] as usize];
        for symbol in sequence.iter().map(Some).chain([None]) {
            let mut layer = FixedBitSet::with_capacity(edges.nodes());
            stack.retain(|&component| !layer.put(component));
            while let Some(component) = stack.pop() {
                stack.extend(with(component, HIDDEN).filter(|&to| !layer.put(to)));
            }
            if let Some(&symbol) = symbol {
                layer.ones().for_each(|component| stack.extend(with(component, symbol)));
            }
            layers.push(layer);
        }
        for (position, &symbol) in sequence.iter().enumerate().rev() {
            let (mut here, later) = (FixedBitSet::with_capacity(edges.nodes()), &layers[position + 1]);
            // Hidden edges lead to lower components, which come first.
            for component in layers[position].ones() {
                if with(component, HIDDEN).any(|to| here[to]) || with(component, symbol).any(|to| later[to]) {
                    here.insert(component);
                }
            }
            layers[position] = here;
        }
        layers
    }
}
