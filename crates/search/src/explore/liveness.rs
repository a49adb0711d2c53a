//! Finds a state from which no run of progress transitions reaches a quiescent state.
//!
//! The search keeps one progress successor of each state, not the whole graph. Following these
//! proves nearly every state live. Where they run into a cycle, a local search tries the other moves.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use foldhash::{HashMap, HashSet};

use super::links::{BLOCK_STATES, Links, Position, position};
use super::{Budget, Identities, Limit, Model, Problem, Store, Successors, Word, follow};
use crate::parallel;

/// The states of one block that are not yet known to be live.
pub struct ProgressEdges {
    block: usize,
    /// A state and its successor: fingerprints during the search, then slots, the first with its place in the block.
    pairs: Vec<(u64, u64)>,
}

impl ProgressEdges {
    pub const QUIESCENT: u64 = 0;

    pub fn new(block: usize, states: &[u64], nexts: &[u64]) -> ProgressEdges {
        ProgressEdges { block, pairs: states.iter().copied().zip(nexts.iter().copied()).collect() }
    }
}

/// One bit for each slot of the store, and one more that is always set.
struct Live(Vec<AtomicU64>);

impl Live {
    #[inline]
    fn contains(&self, slot: u64) -> bool {
        self.0[slot as usize / 64].load(Relaxed) >> (slot % 64) & 1 != 0
    }

    #[inline]
    fn insert(&self, slot: u64) {
        self.0[slot as usize / 64].fetch_or(1 << (slot % 64), Relaxed);
    }

    /// Drops the states whose successor is live, and tells how many.
    fn sweep(&self, progress_edges: &mut ProgressEdges) -> usize {
        let before = progress_edges.pairs.len();
        progress_edges.pairs.retain(|&(state, next)| {
            let is_live = self.contains(next);
            if is_live {
                self.insert(state / BLOCK_STATES as u64);
            }
            !is_live
        });
        before - progress_edges.pairs.len()
    }
}

/// A finished search.
pub struct ProgressGraph<'a, M> {
    pub model: &'a M,
    pub identities: &'a Identities,
    pub store: &'a Store,
    pub links: &'a Links,
    pub budget: &'a Budget,
}

impl<M: Model> ProgressGraph<'_, M> {
    fn slot(&self, fingerprint: u64) -> u64 {
        self.store.find(fingerprint).expect("the search was exhaustive") as u64
    }

    /// A state that cannot become quiescent, as near to the initial state as any.
    pub fn first_stuck(
        &self,
        worker: &mut M::Worker<'_>,
        mut all: Vec<ProgressEdges>,
        parallel: bool,
    ) -> Result<Option<Position>, Limit> {
        if all.is_empty() {
            return Ok(None);
        }
        let quiescent = self.store.capacity() as u64;
        let live = Live((0..=quiescent / 64).map(|_| AtomicU64::new(0)).collect());
        live.insert(quiescent);
        let for_all = |all: &mut Vec<ProgressEdges>, visit: &(dyn Fn(&mut ProgressEdges) -> usize + Sync)| -> usize {
            if parallel { parallel::map(all, visit).into_iter().sum() } else { all.iter_mut().map(visit).sum() }
        };
        all.sort_unstable_by_key(|progress_edges| progress_edges.block);
        for_all(&mut all, &|progress_edges| {
            self.number(progress_edges, quiescent);
            0
        });
        let mut repairs = 1;
        loop {
            // Progress transitions lead both up and down the levels, so sweeps alternate in direction.
            while for_all(&mut all, &|progress_edges| live.sweep(progress_edges)) > 0 {
                self.budget.check()?;
                all.retain(|progress_edges| !progress_edges.pairs.is_empty());
                all.reverse();
            }
            all.sort_unstable_by_key(|progress_edges| progress_edges.block);
            let doubtful = all
                .iter_mut()
                .flat_map(|progress_edges| progress_edges.pairs.iter_mut().map(|pair| (progress_edges.block, pair)));
            let mut tried = 0;
            for (block, (state, next)) in doubtful.take(repairs) {
                tried += 1;
                let at = position(block, *state as usize % BLOCK_STATES);
                let slot = *state / BLOCK_STATES as u64;
                if !live.contains(slot) && !live.contains(*next) && !self.can_quiesce(worker, at, slot, &live)? {
                    return Ok(Some(at));
                }
                live.insert(slot);
                *next = quiescent;
            }
            if tried == 0 {
                return Ok(None);
            }
            repairs *= 2;
        }
    }

    fn number(&self, progress_edges: &mut ProgressEdges, quiescent: u64) {
        for (chunk_index, chunk) in progress_edges.pairs.chunks_mut(32).enumerate() {
            chunk.iter().flat_map(|&(state, next)| [state, next]).for_each(|one| self.store.prefetch(one));
            for (offset, (state, next)) in (chunk_index as u64 * 32..).zip(chunk) {
                *state = self.slot(*state) * BLOCK_STATES as u64 + offset;
                *next = if *next == ProgressEdges::QUIESCENT { quiescent } else { self.slot(*next) };
            }
        }
    }

    /// Searches over every progress transition for a live state, and marks the way there.
    fn can_quiesce(&self, worker: &mut M::Worker<'_>, start: Position, slot: u64, live: &Live) -> Result<bool, Limit> {
        let mut queue = VecDeque::new();
        queue.extend(follow(self.model, worker, self.links.ordinals(start)).states.pop().map(|state| (state, slot)));
        let mut successors = Successors::new(queue[0].0.len());
        let mut parents = HashMap::from_iter([(slot, None)]);
        while let Some((state, slot)) = queue.pop_front() {
            self.budget.check()?;
            if live.contains(slot) {
                std::iter::successors(Some(slot), |slot| parents[slot]).for_each(|slot| live.insert(slot));
                return Ok(true);
            }
            successors.clear();
            self.identities.expand(self.model, worker, &state, &mut successors);
            for (index, successor) in successors.all().iter().enumerate().filter(|(_, one)| one.is_progress) {
                let next = self.slot(successor.fingerprint);
                parents.entry(next).or_insert_with(|| {
                    queue.push_back((successors.state(index).to_vec(), next));
                    Some(slot)
                });
            }
        }
        Ok(false)
    }
}

/// How far to look for a halt. Past this the state is still stuck, and is called a livelock.
const MOST_CLASSIFIED: usize = 1 << 18;

/// Why `state` cannot become quiescent; `None` if it can, or if that is unknown.
pub fn why_stuck<M: Model>(
    model: &M,
    worker: &mut M::Worker<'_>,
    state: &[Word],
    budget: &Budget,
) -> Option<Problem<M::Fault>> {
    let mut successors = Successors::new(state.len());
    // Whether a state that `is_goal` can be reached, or `None` if the search was cut short.
    let mut reaches = |only_progress: bool, is_goal: &dyn Fn(bool, bool) -> bool| {
        let (mut stack, mut seen) = (VecDeque::from([state.to_vec()]), HashSet::from_iter([state.to_vec()]));
        while let Some(state) = stack.pop_front() {
            if seen.len() > MOST_CLASSIFIED || (seen.len() > BLOCK_STATES && budget.check().is_err()) {
                return None;
            }
            successors.clear();
            let status = model.expand(worker, &state, &mut successors);
            let all = (0..successors.all().len()).filter(|&index| successors.state(index) != state);
            let moves: Vec<usize> =
                all.filter(|&index| !only_progress || successors.all()[index].is_progress).collect();
            if is_goal(status.quiescent, moves.is_empty() && status.fault.is_none()) {
                return Some(true);
            }
            stack.extend(
                moves.iter().map(|&index| successors.state(index).to_vec()).filter(|next| seen.insert(next.clone())),
            );
        }
        Some(false)
    };
    if reaches(true, &|quiescent, _| quiescent)? {
        return None;
    }
    let halts = reaches(false, &|quiescent, is_halted| is_halted && !quiescent);
    Some(if halts == Some(true) { Problem::Deadlock } else { Problem::Livelock })
}
