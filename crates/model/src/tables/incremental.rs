//! Takes many steps from one state, without building their successors. This is the checker's inner loop.
//!
//! This is incremental (Zobrist) hashing: a state's hash is a sum over its parts and its packets.
//! So a step *usually* adds an amount that the
//! step alone decides, and a fingerprint costs a few additions. Any other step is taken in full, and
//! gives the same fingerprint.

use super::draft::Driver;
use super::draft::Predicted;
use super::entries::Head;
use super::expansion::Expansion;
use super::fabric::Worker;
use super::memo::Memo;
use super::scratch::Scratch;
use super::sorting::Sorter;
use crate::explore::{Recipe, Successor, Word, mix};

/// A step, and the head of a queue that it takes.
pub type Choice = (u32, Option<u32>);

/// In a recipe, for no head or no ghost.
const NONE: u32 = u32::MAX;

impl<D: Driver> Expansion<'_, D> {
    /// Adds a successor for each of `count` choices, in order. `in_full` takes those that cannot be hashed incrementally.
    #[inline(always)]
    pub fn take_each(
        &mut self,
        count: usize,
        is_progress: bool,
        choice: impl Fn(&Scratch, usize) -> Choice + Copy,
        in_full: impl Fn(&mut Self, usize, Option<Head>),
    ) {
        let mut at = 0;
        while at < count {
            if self.is_incremental {
                at = match self.memo.lanes {
                    0 => self.unbuilt::<false>(at..count, is_progress, choice),
                    _ => self.unbuilt::<true>(at..count, is_progress, choice),
                };
            }
            if at < count {
                let (step, head) = choice(&self.memo.scratch, at);
                in_full(self, step as usize, head.map(|head| self.memo.heads[head as usize]));
                at += 1;
            }
        }
    }

    /// Hashes successors incrementally up to the first choice that must be taken in full, and returns its place.
    #[inline(always)]
    fn unbuilt<const HAS_SYMMETRY: bool>(
        &mut self,
        places: std::ops::Range<usize>,
        is_progress: bool,
        choice: impl Fn(&Scratch, usize) -> Choice,
    ) -> usize {
        let (memo, state, occupied, own_hash) = (&*self.memo, self.state, self.occupied, self.own_hash);
        let (room, parts) = (self.out.room(places.len()), self.sum);
        let (mut at, mut count) = (places.start, 0);
        while at < places.end {
            let (index, head) = choice(&memo.scratch, at);
            let step = &memo.steps[index as usize];
            if step.queues.meet(occupied) {
                break;
            }
            let ghosts =
                match if step.has_effect { self.driver.predict(memo, state, index) } else { Predicted::Nothing } {
                    Predicted::Nothing => None,
                    Predicted::Ghost(ghosts) => Some(ghosts).filter(|[old, new]| old != new),
                    Predicted::Unknown => break,
                };
            let taken = head.map(|head| &memo.heads[head as usize]);
            let sum = if HAS_SYMMETRY {
                let changes = [taken.map(|head| [state[usize::from(head.inbox)], head.rest]), ghosts];
                match &memo.sorter {
                    None => fold_sums(memo, index, changes, u64::MAX, |least, (_, sum)| least.min(sum)),
                    Some(sorter) => sorted_hash(memo, sorter, index, taken, changes),
                }
            } else {
                let hash = |part: Word| memo.info[part as usize].hash;
                let shift = step.shift.wrapping_add(taken.map_or(0, |head| head.shift));
                parts.wrapping_add(shift).wrapping_add(ghosts.map_or(0, |[old, new]| hash(new).wrapping_sub(hash(old))))
            };
            let recipe = [index, head.unwrap_or(NONE), ghosts.map_or(NONE, |[_, new]| new)];
            room[count] = Successor::unbuilt(mix(sum.wrapping_add(own_hash)), step.label, is_progress, recipe);
            // A spontaneous step that changes nothing is no move.
            count += usize::from(is_progress | step.changes | ghosts.is_some());
            at += 1;
        }
        self.out.commit_unbuilt(count);
        at
    }
}

#[inline(never)]
fn sorted_hash(memo: &Memo, sorter: &Sorter, step: u32, taken: Option<&Head>, changes: [Option<[Word; 2]>; 2]) -> u64 {
    let sums = &mut sorter.sums.borrow_mut()[..memo.scratch.sums.as_flattened().len()];
    fold_sums(memo, step, changes, (), |(), (view, sum)| sums[view] = sum);
    sorter.hash_of_successor(sums, step, memo.steps[step as usize].slot, taken)
}

/// Goes through the successor's hashes, each with the number of its view. Besides the step, an inbox and a ghost
/// may each change from one part to another.
#[inline(always)]
fn fold_sums<T>(
    memo: &Memo,
    step: u32,
    [inboxes, ghosts]: [Option<[Word; 2]>; 2],
    first: T,
    each: impl FnMut(T, (usize, u64)) -> T,
) -> T {
    let sums = memo.scratch.sums.as_flattened();
    let [shifts, hashes] = [&memo.shifts, &memo.hashes].map(|table| table.as_flattened());
    let row = |table, index: u32| -> &[u64] { &<[u64]>::split_at(table, index as usize * sums.len()).1[..sums.len()] };
    let shifts = row(shifts, step);
    let stepped = (0..sums.len()).map(|at| (at, sums[at].wrapping_add(shifts[at])));
    let changed = |parts: [Word; 2]| {
        let [old, new] = parts.map(|part| row(hashes, part));
        move |(at, sum): (usize, u64)| (at, sum.wrapping_add(new[at]).wrapping_sub(old[at]))
    };
    match (inboxes, ghosts) {
        (None, None) => stepped.fold(first, each),
        (Some(one), None) | (None, Some(one)) => stepped.map(changed(one)).fold(first, each),
        (Some(one), Some(other)) => stepped.map(changed(one)).map(changed(other)).fold(first, each),
    }
}

impl Worker<'_> {
    /// Every driver's [`Model::build`](crate::explore::Model::build).
    #[inline(always)]
    pub fn build(&mut self, state: &mut [Word], [step, head, ghost]: Recipe) {
        let (fabric, memo) = (self.fabric, &mut self.memo);
        if let Some(head) = memo.heads.get(head as usize) {
            state[usize::from(head.inbox)] = head.rest;
        }
        let step = memo.steps[step as usize];
        state[usize::from(step.slot)] = step.local;
        if ghost != NONE {
            state[fabric.width() + usize::from(step.address)] = ghost;
        }
        for send in step.sends.indices() {
            let (inbox, packet) = memo.sends[send];
            let inbox = &mut state[inbox as usize];
            *inbox = memo.push(fabric, *inbox, packet).expect("a step into a crowded inbox is taken in full");
        }
    }
}
