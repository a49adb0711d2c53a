//! Makes a counterexample easier to read: drops the steps that do not matter, and puts each effect
//! straight after its cause. Every result is a run of the model, since each change is replayed.

use std::cell::RefCell;
use std::cmp::Reverse;

use foldhash::HashSet;
use itertools::Itertools;

use super::lasso::lasso;
use crate::explore::{Budget, Label, Model, Problem, Status, Successors, Trace, Word, why_stuck};
use crate::sorted::Arrange;

/// The work grows with the square of the length, and nobody reads a longer trace.
const LONGEST_TRACE: usize = 600;
const MOST_STATES_TO_QUIESCE: usize = 4096;

struct Player<'m, M: Model> {
    model: &'m M,
    worker: M::Worker<'m>,
    successors: Successors,
}

impl<'m, M: Model> Player<'m, M> {
    fn new(model: &'m M, trace: &Trace) -> Player<'m, M> {
        Player { model, worker: model.worker(), successors: Successors::new(last(trace).len()) }
    }

    fn expand(&mut self, state: &[Word]) -> Status<M> {
        self.successors.clear();
        self.model.expand(&mut self.worker, state, &mut self.successors)
    }

    /// The first `kept` moves of `trace`, then each of `labels` that is possible in its turn.
    fn play(&mut self, trace: &Trace, kept: usize, labels: &[Label]) -> Trace {
        let mut played = Trace { states: trace.states[..=kept].to_vec(), labels: trace.labels[..kept].to_vec() };
        for &label in labels {
            self.expand(last(&played));
            if let Some(index) = self.successors.position(label) {
                played.states.push(self.successors.state(index).to_vec());
                played.labels.push(label);
            }
        }
        played
    }

    /// Whether a small search shows that no run of progress transitions reaches a quiescent state.
    fn cannot_quiesce(&mut self, state: &[Word]) -> bool {
        let (mut stack, mut seen) = (vec![state.to_vec()], HashSet::from_iter([state.to_vec()]));
        while let Some(state) = stack.pop() {
            if self.expand(&state).quiescent || seen.len() > MOST_STATES_TO_QUIESCE {
                return false;
            }
            let progress = self.successors.all().iter().positions(|next| next.is_progress);
            stack.extend(
                progress.map(|index| self.successors.state(index).to_vec()).filter(|next| seen.insert(next.clone())),
            );
        }
        true
    }

    fn drop_steps(&mut self, mut trace: Trace, is_still_wrong: impl Fn(&mut Self, &[Word]) -> bool) -> Trace {
        loop {
            let length = trace.labels.len();
            for dropped in (0..length).rev() {
                let Some(rest) = trace.labels.get(dropped + 1..) else { continue };
                let shorter = self.play(&trace, dropped, rest);
                if is_still_wrong(self, last(&shorter)) {
                    trace = shorter;
                }
            }
            if trace.labels.len() == length {
                return trace;
            }
        }
    }

    /// At each point, takes the move that became possible last, if the run still ends in the same state.
    fn untangle(&mut self, mut trace: Trace) -> Trace {
        let mut possible: Vec<Vec<Label>> = Vec::new();
        for at in 0..trace.labels.len() {
            self.expand(&trace.states[at]);
            possible.push(self.successors.all().iter().map(|successor| successor.label).collect());
            let since = |label| possible.iter().rev().take_while(|labels| labels.contains(label)).count();
            let mut candidates: Vec<(usize, usize)> =
                (at..).zip(&trace.labels[at..]).map(|(index, label)| (since(label), index)).collect();
            let to_beat = candidates[0].0;
            candidates.retain(|&(since, _)| (1..to_beat).contains(&since));
            candidates.arrange_by_key(|&candidate| Reverse(candidate));
            while let Some((_, index)) = candidates.pop() {
                let mut labels = trace.labels[at..].to_vec();
                labels[..=index - at].rotate_right(1);
                let reordered = self.play(&trace, at, &labels);
                if reordered.labels.len() == trace.labels.len() && last(&reordered) == last(&trace) {
                    trace = reordered;
                    break;
                }
            }
        }
        trace
    }
}

fn last(trace: &Trace) -> &[Word] {
    trace.states.last().expect("a trace has its initial state")
}

/// Drops moves while the rest still replays and its last state `is_still_wrong`. If the trace ends
/// in a fault, so does the result, in the same one.
pub fn shorten<M: Model>(model: &M, mut trace: Trace, is_still_wrong: impl Fn(&[Word]) -> bool) -> Trace {
    if trace.states.is_empty() || trace.labels.len() > LONGEST_TRACE {
        return trace;
    }
    let mut player = Player::new(model, &trace);
    let faulty = if trace.labels.len() == trace.states.len() { trace.labels.pop() } else { None };
    let fault = player.expand(last(&trace)).fault.filter(|&(_, label)| label == faulty);
    if fault.is_some() || faulty.is_none() {
        trace = player.drop_steps(trace, |player, state| {
            (fault.is_none() || player.expand(state).fault == fault) && is_still_wrong(state)
        });
    }
    let mut trace = player.untangle(trace);
    trace.labels.extend(faulty);
    trace
}

/// [`shorten`], for a trace that shows `problem`. A run that is bound to get stuck is continued until it is.
pub fn shorten_violation<M: Model>(model: &M, trace: Trace, problem: Problem<M::Fault>, budget: &Budget) -> Trace {
    let player = RefCell::new(Player::new(model, &trace));
    let is_halted = |state: &[Word]| {
        let mut player = player.borrow_mut();
        let status = player.expand(state);
        !status.quiescent && status.fault.is_none() && player.successors.all().iter().all(|next| !next.is_progress)
    };
    match problem {
        Problem::Fault(fault) => shorten(model, trace, |state| {
            player.borrow_mut().expand(state).fault.is_some_and(|(found, _)| found == fault)
        }),
        // A run that is stuck for good shows more than one that is only bound to get stuck.
        _ if is_halted(last(&trace)) => shorten(model, trace, is_halted),
        _ => {
            // Telling a deadlock from a livelock can take a long search, so it is done once, at the end.
            let shorter = shorten(model, trace.clone(), |state| player.borrow_mut().cannot_quiesce(state));
            let is_alike = last(&shorter) == last(&trace)
                || why_stuck(model, &mut player.borrow_mut().worker, last(&shorter), budget) == Some(problem);
            lasso(model, if is_alike { shorter } else { trace })
        }
    }
}
