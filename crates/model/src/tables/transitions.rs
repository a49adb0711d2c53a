//! Which transitions a state has: deliveries, spontaneous transitions, and the steps of events.
//!
//! A stalled message is retried here. It stays at the head of its queue, and [`Expansion::deliver`] presents it
//! to its block again in every state.
//!
//! How many transitions each inbox and block has is unpredictable, so they are first gathered into one
//! list without branching, and then made in a single loop.

use itertools::Itertools;

use super::draft::Driver;
use super::entries::{Head, Info, Queues, Slice, Step};
use super::expansion::Expansion;
use super::moves::{Cause, Move};
use super::pool::InputId;
use super::scratch::Scratch;
use super::spontaneous::Regime;
use crate::fsm::{EventId, MAX_ALTERNATIVES};
use crate::semantics::{Fault, alternatives};

impl<D: Driver> Expansion<'_, D> {
    /// Every packet that can be taken by these nodes.
    #[inline(always)]
    pub fn deliver(&mut self, nodes: std::ops::Range<usize>) {
        let (fabric, state, memo) = (self.fabric, self.state, &mut *self.memo);
        let mut heads = 0;
        for &inbox in &state[fabric.blocks()..][nodes] {
            let run = memo.heads(fabric, inbox);
            heads = memo.scratch.gathered.add::<4>(heads, run);
        }
        if memo.scratch.deliveries.len() < 2 * heads {
            memo.scratch.deliveries.resize(2 * heads, Default::default());
        }
        let mut deliveries = 0;
        for at in 0..heads {
            let head = memo.scratch.gathered.indices[at];
            let Head { block, input, .. } = memo.heads[head as usize];
            let run = memo.reactions(fabric, state[usize::from(block)], input);
            if run.length > 2 {
                memo.scratch.deliveries.truncate(deliveries);
                memo.scratch.deliveries.extend(run.indices().map(|step| (step as u32, head)));
                memo.scratch.deliveries.resize(deliveries + run.length as usize + 2 * heads, Default::default());
            } else {
                let usual = [(run.first, head), (run.first + 1, head)];
                memo.scratch.deliveries[deliveries..][..2].copy_from_slice(&usual);
            }
            deliveries += run.length as usize;
        }
        let choice = |scratch: &Scratch, at: usize| (scratch.deliveries[at].0, Some(scratch.deliveries[at].1));
        self.take_each(deliveries, true, choice, |all, step, head| all.take(step, Cause::Internal, true, head));
    }

    fn siblings(&self, slot: usize) -> impl Iterator<Item = usize> + use<D> {
        let first = slot - slot % self.fabric.addresses;
        (first..first + self.fabric.addresses).filter(move |&other| other != slot)
    }

    #[inline(always)]
    fn may_begin(&self, index: usize) -> bool {
        let Step { slot, is_exclusive, .. } = self.memo.steps[index];
        !is_exclusive || self.siblings(slot.into()).all(|other| !self.info(other).raising)
    }

    /// Everything that these blocks may begin spontaneously. At the addresses in `flushed`, evicting a hidden write
    /// is a progress transition.
    #[inline(always)]
    pub fn begin_spontaneous(
        &mut self,
        slots: impl IntoIterator<Item = usize>,
        regime: Regime,
        flushed: Option<usize>,
    ) {
        let mut count = 0;
        for slot in slots {
            let run = self.memo.spontaneous(self.fabric, self.state[slot], regime);
            count = self.memo.scratch.gathered.add::<8>(count, run);
        }
        self.take_gathered(count, flushed);
    }

    /// Takes this many spontaneous steps from the scratch list.
    #[inline(always)]
    pub(super) fn take_gathered(&mut self, count: usize, flushed: Option<usize>) {
        self.occupied = self.occupied.and(Queues::FLUSHING.only_if(flushed.is_some()));
        let choice = |scratch: &Scratch, at: usize| (scratch.gathered.indices[at], None);
        self.take_each(count, false, choice, |all, index, _| {
            if all.may_begin(index) {
                let Step { slot, address, is_eviction, .. } = all.memo.steps[index];
                let is_progress = flushed == Some(address.into()) && is_eviction && all.info(slot.into()).hides_write;
                all.take(index, Cause::Internal, is_progress, None);
            }
        });
    }

    /// Has the block take this input, if it can.
    pub fn present(&mut self, slot: usize, input: InputId, cause: Cause, is_progress: bool) {
        for index in self.memo.reactions(self.fabric, self.state[slot], input).indices() {
            if self.may_begin(index) && self.driver.admits(self.memo, self.state, index) {
                self.take(index, cause, is_progress, None);
            }
        }
    }

    /// Moves the event of each block that raises one.
    #[inline(always)]
    pub fn raise(&mut self) {
        self.raise_in(0..if self.busy & Info::RAISES == 0 { 0 } else { self.fabric.blocks() });
    }

    #[inline(always)]
    pub fn raise_in(&mut self, slots: std::ops::Range<usize>) {
        for slot in slots {
            if let Some((event, is_instant)) = self.info(slot).event {
                self.move_event(slot, EventId(event.into()), is_instant);
            }
        }
    }

    /// Tells all the block's siblings at once, when each can take it, and goes on when all have
    /// finished. If they finish at once, so does the block.
    #[inline(never)]
    fn move_event(&mut self, slot: usize, event: EventId, is_instant: bool) {
        let [visit, raise, done] = self.memo.event_inputs(self.fabric, event);
        if self.info(slot).raised {
            if self.siblings(slot).all(|other| !self.info(other).visiting) {
                self.present(slot, done, Cause::Resume, true);
            }
            return;
        }
        let input = if is_instant || self.fabric.is_alone() { done } else { raise };
        if self.fabric.addresses == 1 {
            return self.present(slot, input, Cause::Broadcast, true);
        }
        let (driver, state, siblings) = (self.driver, self.state, self.siblings(slot));
        let (mut visits, mut has_alternatives) = (0, false);
        for other in siblings {
            match self.memo.reactions(self.fabric, state[other], visit) {
                Slice { length: 0, .. } => return,
                run => {
                    let first = &self.memo.steps[run.first as usize];
                    has_alternatives |= run.length > 1 || first.is_optional;
                    visits = self.memo.scratch.gathered.add::<1>(visits, Slice { length: 1, ..run });
                }
            }
        }
        if has_alternatives {
            return self.broadcast_in_every_way(slot, input, visit);
        }
        for index in self.memo.reactions(self.fabric, state[slot], input).indices() {
            let label = Move { cause: Cause::Broadcast, ..Move::of(self.memo.steps[index].label) }.label();
            self.successor(label, !self.memo.steps[index].is_optional, |next| {
                (0..visits).try_for_each(|at| {
                    next.apply(driver, next.memo.scratch.gathered.indices[at] as usize, Cause::Broadcast)
                })?;
                next.apply(driver, index, Cause::Broadcast)
            });
        }
    }

    /// A broadcast for each combination of the alternatives of the block and of its siblings.
    #[cold]
    fn broadcast_in_every_way(&mut self, slot: usize, input: InputId, visit: InputId) {
        let (fabric, driver) = (self.fabric, self.driver);
        let (mut runs, mut radices) = (Vec::new(), Vec::new());
        for (block, input) in [(slot, input)].into_iter().chain(self.siblings(slot).map(|other| (other, visit))) {
            runs.push(self.memo.reactions(fabric, self.state[block], input).indices());
            let pool = fabric.pool();
            radices.push(alternatives(&fabric.topology, pool.local(self.state[block]), &pool.inputs[input as usize]));
        }
        if radices.iter().copied().fold(1, usize::saturating_mul) > MAX_ALTERNATIVES {
            return self.report(Fault::Overflow, None);
        }
        for steps in runs.into_iter().multi_cartesian_product() {
            let moves = steps.iter().map(|&step| Move::of(self.memo.steps[step].label)).collect_vec();
            let digits = moves.iter().map(|step| usize::from(step.alternative)).zip(&radices);
            let alternative = digits.rfold(0, |higher, (digit, radix)| higher * radix + digit) as u8;
            let is_progress = steps.iter().all(|&step| !self.memo.steps[step].is_optional);
            self.successor(Move { cause: Cause::Broadcast, alternative, ..moves[0] }.label(), is_progress, |next| {
                steps[1..].iter().chain(&steps[..1]).try_for_each(|&step| next.apply(driver, step, Cause::Broadcast))
            });
        }
    }
}
