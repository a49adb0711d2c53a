//! Parallel breadth-first search of any transition system. Nothing here knows of caches.
//!
//! A search ends a level before it stops at a violation, so counts, verdicts and trace lengths do
//! not depend on the number of threads.

mod block;
mod budget;
mod identity;
mod links;
mod liveness;
mod numbering;
mod search;
mod store;
mod successors;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

pub use budget::{Budget, Limit};
pub use identity::{Identities, hash_words, mix};
pub use liveness::why_stuck;
pub use numbering::Numbering;
pub use search::{Exploration, search};
pub use store::Store;
pub use successors::{Recipe, Successor, Successors};

/// A state is a fixed number of words.
pub type Word = u32;

/// The model's name for a move; no two moves of one state share it.
pub type Label = u64;

pub trait Model: Sync {
    /// What one thread needs in order to expand states.
    type Worker<'a>: Send
    where
        Self: 'a;
    /// Of the faults at one depth, the least is reported.
    type Fault: Ord + Copy + Send;
    /// Something to collect from states, such as an outcome.
    type Mark: Ord + Send;

    fn worker(&self) -> Self::Worker<'_>;

    /// The initial state and its fingerprint.
    fn initial(&self, worker: &mut Self::Worker<'_>) -> (Vec<Word>, u64);

    /// Adds the successors of `state`, in an order that depends on the state alone.
    fn expand(&self, worker: &mut Self::Worker<'_>, state: &[Word], out: &mut Successors) -> Status<Self>;

    /// Turns a copy of a state into the successor that the model left [unbuilt](Successor::unbuilt) with this recipe.
    fn build(&self, _worker: &mut Self::Worker<'_>, _state: &mut [Word], _recipe: Recipe) {
        unreachable!("the model builds every successor")
    }

    /// What stands in for the fingerprint in an exact search: equal for just the states that count as one.
    fn identity(&self, _worker: &mut Self::Worker<'_>, state: &[Word]) -> Vec<Word> {
        state.to_vec()
    }
}

pub struct Status<M: Model + ?Sized> {
    /// Whether all that was begun is finished. From every state, progress transitions must be able to reach such a one.
    pub quiescent: bool,
    /// What is wrong with the state, or with the move that has this label.
    pub fault: Option<(M::Fault, Option<Label>)>,
    pub mark: Option<M::Mark>,
}

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub threads: usize,
    pub exact: bool,
    /// Whether to look for cycles that never become quiescent. A state with no progress transition is found either way.
    pub liveness: bool,
    pub max_states: u64,
}

impl Default for Settings {
    fn default() -> Settings {
        Settings { threads: 1, exact: false, liveness: true, max_states: u64::MAX }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Problem<F> {
    Fault(F),
    /// The state cannot become quiescent, and the whole system can come to a halt from it.
    Deadlock,
    /// The state cannot become quiescent, though something always moves.
    Livelock,
}

/// A run from the initial state. A faulty move is the last label, and has no state after it.
#[derive(Clone, Debug, Default)]
pub struct Trace {
    pub states: Vec<Vec<Word>>,
    pub labels: Vec<Label>,
}

/// The evidence that a search saw every state and found nothing wrong. Only this module can make one,
/// and no check passes without one.
#[derive(Clone, Copy, Debug, serde::Serialize, serde::Deserialize)]
pub struct Exhaustive(());

pub enum Ending<F> {
    Exhausted(Exhaustive),
    Violation(Problem<F>, Trace),
    Stopped(Limit),
}

pub struct Search<M: Model> {
    pub states: u64,
    pub transitions: u64,
    pub depth: usize,
    pub ending: Ending<M::Fault>,
    /// Each mark, with a shortest run to a state that has it.
    pub marks: BTreeMap<M::Mark, Trace>,
}

/// The run that takes the successor at each of these positions in turn.
pub fn follow<M: Model>(model: &M, worker: &mut M::Worker<'_>, ordinals: impl IntoIterator<Item = usize>) -> Trace {
    let (mut state, _) = model.initial(worker);
    let mut successors = Successors::with_unbuilt(state.len());
    let mut trace = Trace::default();
    for ordinal in ordinals {
        successors.clear();
        model.expand(worker, &state, &mut successors);
        trace.labels.push(successors.all()[ordinal].label);
        let next = successors.built(ordinal, (model, worker), &state);
        trace.states.push(std::mem::replace(&mut state, next));
    }
    trace.states.push(state);
    trace
}
