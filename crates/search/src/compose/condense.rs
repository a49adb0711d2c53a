//! Merges the states that hidden moves lead round in a cycle.
//!
//! Prefetches and evictions undo one another, so this alone removes most of a graph.

use super::lts::Shown;
use super::{Edges, HIDDEN, Symbol};
use crate::explore::{Budget, Limit};

/// The components are numbered so that every hidden edge leads to a lower one.
#[derive(Default)]
pub struct Condensed {
    pub component: Vec<u32>,
    /// Sorted by symbol, so hidden edges come first.
    pub(super) edges: Edges,
}

const UNSEEN: u32 = u32::MAX;
/// For each state: three numbers, and its share of the stacks.
const BYTES_TO_FIND_COMPONENTS: u64 = 32;

impl Condensed {
    /// One more component than the graph has, the last, is where whatever a state shows of itself leads.
    pub(super) fn new(lts: &Edges, shown: Option<&Shown>, budget: &Budget) -> Result<Condensed, Limit> {
        budget.reserve(lts.nodes() as u64 * BYTES_TO_FIND_COMPONENTS)?;
        let (component, members, ends) = components(lts, |edge| lts.symbols[edge] == HIDDEN);
        let mut edges = Edges::default();
        let (mut found, mut lists): (Vec<(Symbol, u32)>, Vec<u32>) = Default::default();
        // The last edge seen into each component, which filters out most repeats before the sort.
        let mut last = vec![(UNSEEN, HIDDEN); ends.len()];
        let mut start = 0;
        for (own, &end) in (0..).zip(&ends) {
            if own % 1024 == 0 {
                budget.check()?;
            }
            for &state in &members[std::mem::replace(&mut start, end)..end] {
                for (symbol, target) in lts.of(state).map(|(symbol, target)| (symbol, component[target as usize])) {
                    if (symbol, target) != (HIDDEN, own)
                        && std::mem::replace(&mut last[target as usize], (own, symbol)) != (own, symbol)
                    {
                        found.push((symbol, target));
                    }
                }
                lists.extend(shown.map(|shown| shown.list(state)));
            }
            lists.sort_unstable();
            lists.dedup();
            let symbols = lists.drain(..).flat_map(|list| shown.map_or(&[][..], |shown| shown.symbols(list)));
            found.extend(symbols.map(|&symbol| (symbol, ends.len() as u32)));
            found.sort_unstable();
            found.dedup();
            found.drain(..).for_each(|(symbol, target)| edges.push(symbol, target));
            edges.end_node();
        }
        edges.end_node();
        Ok(Condensed { component, edges })
    }
}

/// Tarjan's algorithm over the edges that count, without recursion. Returns each state's component,
/// the states component by component, and where each component ends in that list.
pub fn components(lts: &Edges, counts: impl Fn(usize) -> bool) -> (Vec<u32>, Vec<u32>, Vec<usize>) {
    /// Above every depth, so that a finished state lowers nothing.
    const FINISHED: u32 = u32::MAX - 1;
    let (mut component, mut lowest) = (vec![0; lts.nodes()], vec![UNSEEN; lts.nodes()]);
    let (mut members, mut ends) = (Vec::with_capacity(lts.nodes()), Vec::new());
    let (mut open, mut path) = (Vec::new(), Vec::new());
    for root in 0..lts.nodes() as u32 {
        let mut entering = Some(root).filter(|&root| lowest[root as usize] == UNSEEN);
        loop {
            if let Some(state) = entering.take() {
                lowest[state as usize] = open.len() as u32;
                path.push((state, open.len(), lts.range(state)));
                open.push(state);
            }
            let Some((state, depth, rest)) = path.last_mut() else { break };
            let (state, depth) = (*state as usize, *depth);
            for edge in rest.filter(|&edge| counts(edge)) {
                match lowest[lts.targets[edge] as usize] {
                    UNSEEN => {
                        entering = Some(lts.targets[edge]);
                        break;
                    }
                    low => lowest[state] = lowest[state].min(low),
                }
            }
            if entering.is_some() {
                continue;
            }
            path.pop();
            if lowest[state] as usize == depth {
                for member in open.drain(depth..) {
                    (component[member as usize], lowest[member as usize]) = (ends.len() as u32, FINISHED);
                    members.push(member);
                }
                ends.push(members.len());
            } else if let Some(&(parent, ..)) = path.last() {
                lowest[parent as usize] = lowest[parent as usize].min(lowest[state]);
            }
        }
    }
    (component, members, ends)
}
