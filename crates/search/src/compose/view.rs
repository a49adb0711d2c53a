//! One LTS as one observer sees it, so that a component is explored once for several properties.
//!
//! A view renames, hides and drops moves. What a state shows of itself becomes a loop on that state, which an observer
//! can use as a guard.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::hash::Hash;

use foldhash::HashMap;
use indexmap::IndexSet;

use super::condense::Condensed;
use super::lts::Shown;
use super::{Edges, FIRST_SYMBOL, HIDDEN, Lts, Reduced, Symbol, TROUBLE};
use crate::explore::{Budget, Limit};

pub struct View<T> {
    /// For each symbol of the LTS, what a move with it can be seen as. A move that can be seen as nothing is dropped.
    images: Vec<Vec<Symbol>>,
    /// What each symbol from [`FIRST_SYMBOL`] on stands for.
    pub letters: Vec<T>,
}

impl<T: Hash + Eq> View<T> {
    /// `see` gives the ways in which an action can be seen, with `None` for hidden.
    pub fn new<S>(lts: &Lts<S>, see: impl Fn(&S) -> Vec<Option<T>>) -> View<T> {
        let mut letters = IndexSet::new();
        let mut number =
            |letter: Option<T>| letter.map_or(HIDDEN, |one| FIRST_SYMBOL + letters.insert_full(one).0 as Symbol);
        let mut images = vec![vec![HIDDEN], vec![TROUBLE]];
        images.extend(lts.symbols().map(|(_, action)| see(action).into_iter().map(&mut number).collect()));
        View { images, letters: letters.into_iter().collect() }
    }
}

impl<T> View<T> {
    pub fn images(&self, symbol: Symbol) -> &[Symbol] {
        &self.images[usize::from(symbol)]
    }

    /// `None` for [`HIDDEN`] and [`TROUBLE`].
    pub fn letter(&self, symbol: Symbol) -> Option<&T> {
        symbol.checked_sub(FIRST_SYMBOL).map(|index| &self.letters[usize::from(index)])
    }
}

/// Much smaller than its LTS, so that only one reduction has to go through all of that.
pub struct JointView {
    reduced: Reduced,
    /// For each symbol, its images in each view.
    letters: Vec<Vec<Vec<Symbol>>>,
}

impl JointView {
    /// What [`Lts::reduced`] gives for the view with this index.
    pub fn reduced(&self, view: usize, budget: &Budget) -> Result<Reduced, Limit> {
        let images = Vec::from_iter(self.letters.iter().map(|seen| seen[view].clone()));
        reduce(&self.reduced.edges, self.reduced.initial, None, &images, budget)
    }
}

/// Adds, for an observer's state and a symbol of the LTS, the states that the observer can go to, each with its cost.
/// Without a symbol the observer moves by itself.
pub type Follow<'a> = &'a mut dyn FnMut(u32, Option<Symbol>, &mut Vec<(u32, u32)>);

/// Each step has its symbol, and the observer's state after it.
type ObservedRun = Vec<(Option<Symbol>, u32)>;

/// What can be reached from `initial`, with each symbol replaced by its `images`, and then reduced.
fn reduce(
    lts: &Edges,
    initial: u32,
    shown: Option<&Shown>,
    images: &[Vec<Symbol>],
    budget: &Budget,
) -> Result<Reduced, Limit> {
    const UNSEEN: u32 = u32::MAX;
    let (mut numbers, mut found, mut edges) = (vec![UNSEEN; lts.nodes()], vec![initial], Edges::default());
    numbers[initial as usize] = 0;
    while let Some(&state) = found.get(edges.nodes()) {
        let mut add = |symbol: Symbol, target: u32| {
            for &image in images[usize::from(symbol)].iter().filter(|&&image| (image, target) != (HIDDEN, state)) {
                let number = &mut numbers[target as usize];
                if *number == UNSEEN {
                    *number = found.len() as u32;
                    found.push(target);
                }
                edges.push(image, *number);
            }
        };
        lts.of(state).for_each(|(symbol, target)| add(symbol, target));
        shown.map_or(&[][..], |shown| shown.symbols(shown.list(state))).iter().for_each(|&guard| add(guard, state));
        edges.end_node();
    }
    Reduced::new(&Condensed::new(&edges, None, budget)?, budget)
}

impl<S> Lts<S> {
    #[inline]
    fn moves_and_guards(&self, state: u32) -> impl Iterator<Item = (Symbol, u32)> {
        self.edges.of(state).chain(self.shown.symbols(self.shown.list(state)).iter().map(move |&guard| (guard, state)))
    }

    /// The part of the LTS that the view can reach, as it sees it.
    pub fn reduced<T>(&self, view: &View<T>, budget: &Budget) -> Result<Reduced, Limit> {
        reduce(&self.edges, 0, Some(&self.shown), &view.images, budget)
    }

    /// The LTS as several views see it together: a move is hidden if all may hide it, and else has its images in each as
    /// its letter. Each view is a renaming of that, and branching bisimilarity is a congruence for renaming and hiding.
    pub fn reduced_jointly<T>(&self, views: &[&View<T>], budget: &Budget) -> Result<JointView, Limit> {
        let (mut letters, mut images) = (IndexSet::<_, foldhash::fast::RandomState>::default(), Vec::new());
        // The hidden move keeps its symbol.
        letters.insert(vec![vec![HIDDEN]; views.len()]);
        for symbol in 0..self.symbol_count() {
            let mut seen = Vec::from_iter(views.iter().map(|view| view.images[symbol].clone()));
            let may_hide = seen.iter().all(|images| images.contains(&HIDDEN));
            seen.iter_mut().for_each(|images| images.retain(|&image| !(may_hide && image == HIDDEN)));
            let letter = seen.iter().any(|images| !images.is_empty()).then(|| letters.insert_full(seen).0 as Symbol);
            images.push(Vec::from_iter(may_hide.then_some(HIDDEN).into_iter().chain(letter)));
        }
        let reduced = reduce(&self.edges, 0, Some(&self.shown), &images, budget)?;
        Ok(JointView { reduced, letters: letters.into_iter().collect() })
    }

    /// Dijkstra's algorithm on the product with an observer, from its state 0 to one that `is_goal`.
    pub fn cheapest_run(
        &self,
        follow: Follow<'_>,
        is_goal: &dyn Fn(u32) -> bool,
        budget: &Budget,
    ) -> Result<Option<ObservedRun>, Limit> {
        type Node = (u32, u32);
        let mut best = HashMap::<Node, (u32, Option<(Node, Option<Symbol>)>)>::from_iter([((0, 0), (0, None))]);
        let (mut queue, mut next) = (BinaryHeap::from([Reverse((0, (0, 0)))]), Vec::new());
        for count in 0u64.. {
            let Some(Reverse((cost, node @ (state, observer)))) = queue.pop() else { break };
            if count % 4096 == 0 {
                budget.check()?;
            }
            if is_goal(observer) {
                let nodes = std::iter::successors(Some(node), |node| Some(best[node].1?.0));
                let mut run = Vec::from_iter(nodes.filter_map(|node| Some((best[&node].1?.1, node.1))));
                run.reverse();
                return Ok(Some(run));
            } else if cost > best[&node].0 {
                continue;
            }
            let moves = self.moves_and_guards(state).map(|(symbol, target)| (Some(symbol), target));
            for (symbol, target) in moves.chain([(None, state)]) {
                follow(observer, symbol, &mut next);
                for (observer, more) in next.drain(..) {
                    let known = best.entry((target, observer)).or_insert((u32::MAX, None));
                    if cost + more < known.0 {
                        *known = (cost + more, Some((node, symbol)));
                        queue.push(Reverse((cost + more, (target, observer))));
                    }
                }
            }
        }
        Ok(None)
    }
}
