//! The smallest deterministic automaton with a graph's sequences of visible moves.
//!
//! Branching bisimulation shrinks the graph first, since it is cheap and the subset construction is not.

use foldhash::HashMap;
use indexmap::IndexSet;

use super::bisimulation::quotient;
use super::condense::Condensed;
use super::{Edges, HIDDEN, Lts, Moves, Symbol};
use crate::explore::{Budget, Limit};

/// State 0 is the initial one, and every state accepts.
pub struct Automaton {
    edges: Edges,
}

impl Automaton {
    /// Of a graph whose state 0 is the initial one.
    pub fn of(graph: &Edges, budget: &Budget) -> Result<Automaton, Limit> {
        Automaton::ending_at(graph, &[], budget)
    }

    /// The same, but a state in which a move of `endings` is possible has no other. It suits moves that end the search.
    pub(super) fn ending_at(graph: &Edges, endings: &[Symbol], budget: &Budget) -> Result<Automaton, Limit> {
        Reduced::new(&Condensed::new(graph, None, budget)?, budget)?.automaton(endings, budget)
    }

    pub fn states(&self) -> usize {
        self.edges.nodes()
    }

    /// In the order of their symbols.
    #[inline]
    pub fn moves(&self, state: u32) -> impl Iterator<Item = (Symbol, u32)> {
        self.edges.of(state)
    }

    pub fn all_moves(&self) -> Moves {
        let moves = |state| self.moves(state).map(|(symbol, next)| (symbol.into(), next)).collect();
        (0..self.states() as u32).map(moves).collect()
    }

    #[inline]
    pub fn next(&self, state: u32, symbol: Symbol) -> Option<u32> {
        self.edges.targets_of(state, symbol).next()
    }
}

impl<S> Lts<S> {
    pub fn automaton(&self, budget: &Budget) -> Result<Automaton, Limit> {
        Reduced::new(&self.condensed, budget)?.automaton(&[], budget)
    }
}

/// The quotient of an LTS by branching bisimilarity.
pub struct Reduced {
    pub(super) edges: Edges,
    pub initial: u32,
}

impl Reduced {
    pub(super) fn new(condensed: &Condensed, budget: &Budget) -> Result<Reduced, Limit> {
        let (classes, edges) = quotient(&condensed.edges, budget)?;
        Ok(Reduced { edges, initial: classes[condensed.component[0] as usize] })
    }

    pub fn states(&self) -> usize {
        self.edges.nodes()
    }

    #[inline]
    pub fn moves(&self, state: u32) -> impl Iterator<Item = (Symbol, u32)> {
        self.edges.of(state)
    }

    /// Whether the two are branching bisimilar, once `renamed` has given the other's symbols their meanings here.
    pub fn is_bisimilar(
        &self,
        other: &Reduced,
        renamed: impl Fn(Symbol) -> Symbol,
        budget: &Budget,
    ) -> Result<bool, Limit> {
        let (mut both, offset) = (self.edges.clone(), self.states() as u32);
        for state in 0..other.states() as u32 {
            other.moves(state).for_each(|(symbol, target)| both.push(renamed(symbol), offset + target));
            both.end_node();
        }
        let (classes, _) = quotient(&both, budget)?;
        Ok(classes[self.initial as usize] == classes[(offset + other.initial) as usize])
    }

    fn automaton(&self, endings: &[Symbol], budget: &Budget) -> Result<Automaton, Limit> {
        let subsets = determinise(&self.edges, self.initial, endings, budget)?;
        Ok(Automaton { edges: quotient(&subsets, budget)?.1 })
    }
}

/// The subset construction.
fn determinise(lts: &Edges, initial: u32, endings: &[Symbol], budget: &Budget) -> Result<Edges, Limit> {
    // For each node, an ending that hidden moves lead to. Those lead to lower nodes.
    let mut ends: Vec<Option<Symbol>> = Vec::new();
    for node in 0..lts.nodes() as u32 {
        let end = |(symbol, target): (Symbol, u32)| match symbol {
            HIDDEN => ends.get(target as usize).copied().flatten(),
            _ => endings.contains(&symbol).then_some(symbol),
        };
        ends.push(lts.of(node).filter_map(end).min());
    }
    let ending = |nodes: &[u32]| nodes.iter().filter_map(|&node| Some((ends[node as usize]?, node))).min();
    let mut is_member = vec![false; lts.nodes()];
    let mut closure = |seeds: &[u32]| {
        if let Some((_, node)) = ending(seeds) {
            return vec![node];
        }
        let mut members = seeds.to_vec();
        members.iter().for_each(|&member| is_member[member as usize] = true);
        let mut next = 0;
        while let Some(&member) = members.get(next) {
            let hidden = lts.of(member).take_while(|&(symbol, _)| symbol == HIDDEN).map(|(_, target)| target);
            members.extend(hidden.filter(|&target| !std::mem::replace(&mut is_member[target as usize], true)));
            next += 1;
        }
        members.iter().for_each(|&member| is_member[member as usize] = false);
        members.sort_unstable();
        members
    };
    let mut subsets: IndexSet<Vec<u32>, foldhash::fast::RandomState> = IndexSet::from_iter([closure(&[initial])]);
    let mut known: HashMap<Vec<u32>, u32> = HashMap::default();
    let mut seeds: Vec<Vec<u32>> = vec![Vec::new(); lts.symbols.iter().max().map_or(0, |&last| usize::from(last) + 1)];
    let mut edges = Edges::default();
    while let Some(subset) = subsets.get_index(edges.nodes()) {
        budget.check()?;
        if let Some((symbol, _)) = ending(&subset[..subset.len().min(1)]) {
            edges.push(symbol, subsets.insert_full(Vec::new()).0 as u32);
            edges.end_node();
            continue;
        }
        for (symbol, target) in subset.iter().flat_map(|&member| lts.of(member)).filter(|&(symbol, _)| symbol != HIDDEN)
        {
            seeds[usize::from(symbol)].push(target);
        }
        for (symbol, seeds) in (0..).zip(&mut seeds).filter(|(_, seeds)| !seeds.is_empty()) {
            seeds.sort_unstable();
            seeds.dedup();
            let target = known.get(seeds).copied().unwrap_or_else(|| {
                let target = subsets.insert_full(closure(seeds)).0 as u32;
                *known.entry(seeds.clone()).or_insert(target)
            });
            edges.push(symbol, target);
            seeds.clear();
        }
        edges.end_node();
    }
    Ok(edges)
}
