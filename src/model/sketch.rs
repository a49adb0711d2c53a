//! Takes many steps from one state, without building their successors. This is the checker's inner loop.
//!
//! A state's hash is a sum over its parts and its packets. So a step *usually* adds an amount that the
//! step alone decides, and a fingerprint costs a few additions. Any other step is taken in full, and
//! gives the same fingerprint.

use super::expansion::{Driver, Expansion, Scratch};
use super::fabric::Worker;
use super::memo::Memo;
use super::tables::Head;
use crate::explore::{Recipe, Successor, Word, mix};

/// A step, and the head of a queue that it takes.
pub(super) type Choice = (u32, Option<u32>);

/// In a recipe, for no head or no ghost.
const NONE: u32 = u32::MAX;

/// What a driver would make of a step that issues or completes an access.
pub(super) enum Foreseen {
    Nothing,
    /// The ghost of the step's address goes from one part to another.
    Ghost([Word; 2]),
    /// The driver has to see the successor.
    Unknown,
}

impl<D: Driver> Expansion<'_, D> {
    /// Adds a successor for each of `count` choices, in order. `in_full` takes those that cannot be sketched.
    #[inline(always)]
    pub(super) fn take_each(
        &mut self,
        count: usize,
        drains: bool,
        choice: impl Fn(&Scratch, usize) -> Choice + Copy,
        in_full: impl Fn(&mut Self, usize, Option<Head>),
    ) {
        let mut at = 0;
        while at < count {
            if self.sketches {
                at = match self.memo.lanes {
                    0 => self.sketch::<false>(at..count, drains, choice),
                    _ => self.sketch::<true>(at..count, drains, choice),
                };
            }
            if at < count {
                let (step, head) = choice(&self.memo.scratch, at);
                in_full(self, step as usize, head.map(|head| self.memo.heads[head as usize]));
                at += 1;
            }
        }
    }

    /// Sketches up to the first choice that is not usual, and returns its place.
    #[inline(always)]
    fn sketch<const HAS_SYMMETRY: bool>(
        &mut self,
        places: std::ops::Range<usize>,
        drains: bool,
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
            let ghosts = match if step.has_effect { self.driver.foresee(memo, state, index) } else { Foreseen::Nothing }
            {
                Foreseen::Nothing => None,
                Foreseen::Ghost(ghosts) => Some(ghosts).filter(|[old, new]| old != new),
                Foreseen::Unknown => break,
            };
            let taken = head.map(|head| &memo.heads[head as usize]);
            let sum = if HAS_SYMMETRY {
                least_sum(memo, index, taken.map(|head| [state[usize::from(head.inbox)], head.rest]), ghosts)
            } else {
                let hash = |part: Word| memo.info[part as usize].hash;
                let shift = step.shift.wrapping_add(taken.map_or(0, |head| head.shift));
                parts.wrapping_add(shift).wrapping_add(ghosts.map_or(0, |[old, new]| hash(new).wrapping_sub(hash(old))))
            };
            let recipe = [index, head.unwrap_or(NONE), ghosts.map_or(NONE, |[_, new]| new)];
            room[count] = Successor::sketch(mix(sum.wrapping_add(own_hash)), step.label, drains, recipe);
            // An unasked step that changes nothing is no move.
            count += usize::from(drains | step.changes | ghosts.is_some());
            at += 1;
        }
        self.out.commit_sketches(count);
        at
    }
}

/// The successor's least hash under any renaming. Each of the two changes is from one part to another.
#[inline(always)]
fn least_sum(memo: &Memo, step: u32, inboxes: Option<[Word; 2]>, ghosts: Option<[Word; 2]>) -> u64 {
    let sums = memo.scratch.sums.as_flattened();
    let [shifts, hashes] = [&memo.shifts, &memo.hashes].map(|table| table.as_flattened());
    let row = |table, index: u32| -> &[u64] { &<[u64]>::split_at(table, index as usize * sums.len()).1[..sums.len()] };
    let shifts = row(shifts, step);
    let stepped = (0..sums.len()).map(|at| (at, sums[at].wrapping_add(shifts[at])));
    let changed = |parts: [Word; 2]| {
        let [old, new] = parts.map(|part| row(hashes, part));
        move |(at, sum): (usize, u64)| (at, sum.wrapping_add(new[at]).wrapping_sub(old[at]))
    };
    let least = |least: u64, (_, sum)| least.min(sum);
    match (inboxes, ghosts) {
        (None, None) => stepped.fold(u64::MAX, least),
        (Some(one), None) | (None, Some(one)) => stepped.map(changed(one)).fold(u64::MAX, least),
        (Some(one), Some(other)) => stepped.map(changed(one)).map(changed(other)).fold(u64::MAX, least),
    }
}

impl Worker<'_> {
    /// Every driver's [`Model::build`](crate::explore::Model::build).
    #[inline(always)]
    pub(super) fn build(&mut self, state: &mut [Word], [step, head, ghost]: Recipe) {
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
            *inbox = memo.push(fabric, *inbox, packet).expect("a crowded inbox allows no sketch");
        }
    }
}
