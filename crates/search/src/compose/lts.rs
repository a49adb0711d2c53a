//! The whole state graph of one component.

use std::hash::Hash;

use foldhash::HashMap;
use indexmap::IndexSet;

use super::condense::{Condensed, components};
use super::{Edges, FIRST_SYMBOL, HIDDEN, Symbol, TROUBLE};
use crate::explore::{Budget, Identities, Label, Limit, Model, Numbering, Settings};
use crate::sorted::SortedSet;

/// Edges are numbered in 32 bits.
const MAX_EDGES: usize = u32::MAX as usize - (1 << 20);
/// So many states are expanded before their successors are looked up, which then wait for memory together.
const BATCH: usize = 16;

/// What an environment sees of a model.
pub trait Observable: Model<Mark: Hash + Clone> {
    type VisibleAction: Hash + Eq;
    /// Whether the LTS is seen only through a [`View`](super::View), so that it needs no automaton of its own.
    const IS_ONLY_VIEWED: bool = false;

    fn is_visible(label: Label) -> bool;

    /// Asked once for each visible label.
    fn visible_action(&self, label: Label) -> Self::VisibleAction;

    /// What a state with this mark shows of itself. An automaton has each as a move after which nothing follows.
    fn shown(&self, _mark: Self::Mark) -> Vec<Self::VisibleAction> {
        Vec::new()
    }
}

/// What each state shows of itself.
#[derive(Default)]
pub(super) struct Shown {
    lists: IndexSet<Vec<Symbol>, foldhash::fast::RandomState>,
    of_state: Vec<u32>,
}

impl Shown {
    pub fn list(&self, state: u32) -> u32 {
        self.of_state[state as usize]
    }

    pub fn symbols(&self, list: u32) -> &[Symbol] {
        &self.lists[list as usize]
    }

    fn add_trouble(&mut self, state: u32) {
        let troubled = [self.symbols(self.list(state)), &[TROUBLE]].concat();
        self.of_state[state as usize] = self.lists.insert_full(troubled).0 as u32;
    }
}

/// State 0 is the initial one. A state's edges are in the model's order, so a path can be followed there.
pub struct Lts<S> {
    pub(super) edges: Edges,
    /// For each edge.
    pub(super) is_progress: Vec<bool>,
    pub(super) condensed: Condensed,
    pub(super) shown: Shown,
    symbols: IndexSet<S, foldhash::fast::RandomState>,
}

impl<S: Hash + Eq> Lts<S> {
    pub fn explore<M: Observable<VisibleAction = S>>(
        model: &M,
        settings: Settings,
        budget: &Budget,
    ) -> Result<Lts<S>, Limit> {
        let (mut worker, identities) = (model.worker(), Identities::new(settings.exact));
        let (mut level, fingerprint) = identities.initial(model, &mut worker);
        let (width, mut successors) = (level.len(), identities.successors(level.len()));
        let mut numbers = Numbering::beginning_with(fingerprint);
        let (mut edges, mut is_progress, mut shown) = (Edges::default(), Vec::new(), Shown::default());
        let (mut faulty, mut is_live, mut ranges) = (Vec::new(), Vec::new(), Vec::new());
        let mut symbols = IndexSet::default();
        let mut number = |visible_action| FIRST_SYMBOL.wrapping_add(symbols.insert_full(visible_action).0 as Symbol);
        let (mut of_label, mut of_mark) = (HashMap::default(), HashMap::default());
        while !level.is_empty() {
            for batch in std::mem::take(&mut level).chunks(BATCH * width) {
                successors.clear();
                for state in batch.chunks_exact(width) {
                    if is_live.len() % 64 == 0 {
                        budget.check()?;
                    }
                    if is_live.len() % 1024 == 0 {
                        if edges.count() > MAX_EDGES || numbers.count() > settings.max_states {
                            return Err(Limit::States);
                        }
                        budget.count(is_live.len().min(1024) as u64);
                    }
                    let first = successors.all().len();
                    let status = identities.expand(model, &mut worker, state, &mut successors);
                    for successor in &successors.all()[first..] {
                        numbers.prefetch(successor.fingerprint);
                        is_progress.push(successor.is_progress);
                        let label = successor.label;
                        edges.symbols.push(match M::is_visible(label) {
                            true => *of_label.entry(label).or_insert_with(|| number(model.visible_action(label))),
                            false => HIDDEN,
                        });
                    }
                    shown.of_state.push(*of_mark.entry(status.mark).or_insert_with_key(|mark| {
                        let list =
                            mark.clone().into_iter().flat_map(|mark| model.shown(mark)).map(&mut number).collect();
                        shown.lists.insert_full(list).0 as u32
                    }));
                    faulty.extend(status.fault.map(|_| is_live.len() as u32));
                    // A state on the way to a fault is not stuck: the fault is what there is to report.
                    is_live.push(status.quiescent || status.fault.is_some());
                    ranges.push(first..successors.all().len());
                }
                for (state, own) in batch.chunks_exact(width).zip(ranges.drain(..)) {
                    for index in own {
                        let (target, is_new) = numbers.number(successors.all()[index].fingerprint);
                        if is_new {
                            successors.append(index, (model, &mut worker), state, &mut level);
                        }
                        edges.targets.push(target);
                    }
                    edges.end_node();
                }
            }
        }
        if symbols.len() > usize::from(Symbol::MAX - FIRST_SYMBOL) {
            return Err(Limit::States);
        }
        drop(numbers);
        faulty
            .into_iter()
            .chain(stuck_states(&edges, &is_progress, is_live))
            .for_each(|state| shown.add_trouble(state));
        let condensed =
            if M::IS_ONLY_VIEWED { Condensed::default() } else { Condensed::new(&edges, Some(&shown), budget)? };
        Ok(Lts { condensed, edges, is_progress, shown, symbols })
    }

    pub fn symbol(&self, visible_action: &S) -> Option<Symbol> {
        self.symbols.get_index_of(visible_action).map(|index| FIRST_SYMBOL + index as Symbol)
    }
}

/// The states from which no progress transitions lead to a live one.
fn stuck_states(edges: &Edges, is_progress: &[bool], mut is_live: Vec<bool>) -> Vec<u32> {
    let mut doubtful: Vec<u32> = (0..edges.nodes() as u32).rev().filter(|&state| !is_live[state as usize]).collect();
    loop {
        let before = doubtful.len();
        doubtful.retain(|&state| {
            is_live[state as usize] =
                edges.range(state).any(|edge| is_progress[edge] && is_live[edges.targets[edge] as usize]);
            !is_live[state as usize]
        });
        if doubtful.len() == before {
            return doubtful;
        }
        doubtful.reverse();
    }
}

impl<S> Lts<S> {
    pub fn states(&self) -> u64 {
        self.edges.nodes() as u64
    }

    pub fn has_trouble(&self) -> bool {
        self.shown.lists.iter().flatten().any(|&symbol| symbol == TROUBLE)
    }

    /// One more than the highest symbol.
    pub fn symbol_count(&self) -> usize {
        usize::from(FIRST_SYMBOL) + self.symbols.len()
    }

    /// Each visible move, with its symbol.
    pub fn symbols(&self) -> impl Iterator<Item = (Symbol, &S)> {
        (FIRST_SYMBOL..).zip(&self.symbols)
    }

    /// `None` for [`TROUBLE`].
    pub fn visible_action(&self, symbol: Symbol) -> Option<&S> {
        symbol.checked_sub(FIRST_SYMBOL).map(|index| &self.symbols[usize::from(index)])
    }

    /// For each edge, whether it is a progress transition, if a move that `waits` is taken only where no other
    /// progress transition is enabled.
    pub fn schedule(&self, waits: impl Fn(&S) -> bool) -> Vec<bool> {
        let waits =
            [false; FIRST_SYMBOL as usize].into_iter().chain(self.symbols.iter().map(waits)).collect::<Vec<_>>();
        let is_urgent = |edge: usize| self.is_progress[edge] && !waits[usize::from(self.edges.symbols[edge])];
        let mut schedule = self.is_progress.clone();
        for edges in (0..self.edges.nodes() as u32).map(|state| self.edges.range(state)) {
            if edges.clone().any(is_urgent) {
                edges.for_each(|edge| schedule[edge] = is_urgent(edge));
            }
        }
        schedule
    }

    /// Narrows a schedule to one move in each state from which moves that need not wait can reach a state without any,
    /// such that these lead there.
    pub fn head_for_rest(&self, schedule: &mut [bool], waits: impl Fn(&S) -> bool) {
        let waits = Vec::from_iter([false; FIRST_SYMBOL as usize].into_iter().chain(self.symbols.iter().map(waits)));
        let is_urgent = |edge: usize| self.is_progress[edge] && !waits[usize::from(self.edges.symbols[edge])];
        let states = 0..self.edges.nodes() as u32;
        let mut gets_there = Vec::from_iter(states.clone().map(|state| !self.edges.range(state).any(is_urgent)));
        let mut open: Vec<u32> = states.rev().filter(|&state| !gets_there[state as usize]).collect();
        let mut before = usize::MAX;
        while std::mem::replace(&mut before, open.len()) > open.len() {
            open.retain(|&state| {
                let leads_there = |&edge: &usize| is_urgent(edge) && gets_there[self.edges.targets[edge] as usize];
                let Some(chosen) = self.edges.range(state).find(leads_there) else { return true };
                self.edges.range(state).for_each(|edge| schedule[edge] = edge == chosen);
                gets_there[state as usize] = true;
                false
            });
            open.reverse();
        }
    }

    /// The moves on cycles of scheduled moves that are hidden or `admitted`. A hidden one is `None`.
    pub fn on_cycles(&self, schedule: &[bool], admitted: impl Fn(&S) -> bool) -> SortedSet<Option<Symbol>> {
        let is_admitted: Vec<bool> =
            [true; FIRST_SYMBOL as usize].into_iter().chain(self.symbols.iter().map(admitted)).collect();
        let counts = |edge: usize| schedule[edge] && is_admitted[usize::from(self.edges.symbols[edge])];
        let (component, ..) = components(&self.edges, counts);
        let mut is_found = vec![false; is_admitted.len()];
        for state in 0..self.edges.nodes() {
            for edge in self.edges.range(state as u32).filter(|&edge| counts(edge)) {
                is_found[usize::from(self.edges.symbols[edge])] |=
                    component[self.edges.targets[edge] as usize] == component[state];
            }
        }
        (0..)
            .zip(is_found)
            .filter(|&(_, is_found)| is_found)
            .map(|(symbol, _)| Some(symbol).filter(|&one| one != HIDDEN))
            .collect()
    }
}
