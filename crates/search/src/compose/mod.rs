//! Labelled transition systems, and their smallest deterministic abstractions. Nothing here knows of caches.
//!
//! A labelled transition system ([`Lts`]) is every state of an open component, with all moves hidden but those that its
//! environment sees. Its [`Automaton`] has exactly the same sequences of visible moves, and each of
//! these leads back to a run of the component.

mod automaton;
mod bisimulation;
mod buffered;
mod condense;
mod inclusion;
mod lts;
mod mailbox;
#[cfg(test)]
mod tests;
mod transducer;
mod view;
mod witness;

pub use automaton::{Automaton, Reduced};
pub use buffered::{Buffered, Configuration, Port, Rule};
pub use condense::components;
pub use lts::{Lts, Observable};
pub use mailbox::{Mail, Mailbox};
pub use transducer::Transducer;
pub use view::View;
pub use witness::Pace;

/// A visible move, as an index into [`Lts::symbols`] after the two below.
pub type Symbol = u16;

/// For each state of an automaton, its actions and where each leads.
pub type Moves = Vec<Vec<(usize, u32)>>;

/// τ.
pub const HIDDEN: Symbol = 0;
/// Shown by each state that has a fault, or from which the component cannot become quiescent.
pub const TROUBLE: Symbol = 1;
pub const FIRST_SYMBOL: Symbol = 2;

/// Lists of edges, one list for each node, in one allocation.
#[derive(Clone, Debug, Default)]
pub struct Edges {
    ends: Vec<u32>,
    symbols: Vec<Symbol>,
    targets: Vec<u32>,
}

impl Edges {
    #[inline]
    fn nodes(&self) -> usize {
        self.ends.len()
    }

    #[inline]
    pub fn count(&self) -> usize {
        self.targets.len()
    }

    #[inline]
    pub fn push(&mut self, symbol: Symbol, target: u32) {
        self.symbols.push(symbol);
        self.targets.push(target);
    }

    #[inline]
    pub fn end_node(&mut self) {
        self.ends.push(self.targets.len() as u32);
    }

    #[inline]
    fn range(&self, node: u32) -> std::ops::Range<usize> {
        node.checked_sub(1).map_or(0, |previous| self.ends[previous as usize] as usize)
            ..self.ends[node as usize] as usize
    }

    /// Where one symbol leads, if the node's edges are sorted by symbol.
    #[inline]
    fn targets_of(&self, node: u32, symbol: Symbol) -> impl Iterator<Item = u32> {
        let range = self.range(node);
        let skipped =
            if symbol == HIDDEN { 0 } else { self.symbols[range.clone()].partition_point(|&one| one < symbol) };
        (range.start + skipped..range.end)
            .take_while(move |&edge| self.symbols[edge] == symbol)
            .map(|edge| self.targets[edge])
    }

    #[inline]
    pub fn of(&self, node: u32) -> impl Iterator<Item = (Symbol, u32)> {
        let range = self.range(node);
        self.symbols[range.clone()].iter().copied().zip(self.targets[range].iter().copied())
    }
}
