//! Partial-order reduction of one address under the most general client. `docs/soundness.md` has the argument.
//!
//! A *confluent* step is taken before all else, and an [excursion](super::excursion) is *postponed* until the move in which
//! the home takes its request. Every state of the reduced search is one of the full search, and each of its moves is a
//! few of those. Unless the fabric is [reduced](super::Fabric::reduce), these functions add every move.

use std::ops::Range;

use super::draft::Driver;
use super::entries::{Head, Slice};
use super::excursion::Excursion;
use super::expansion::Expansion;
use super::moves::{Cause, Move};
use super::spontaneous::Regime;

impl<D: Driver> Expansion<'_, D> {
    /// Adds the confluent steps, and tells whether there are any. The state then needs no other move.
    #[inline(always)]
    pub fn take_confluent(&mut self) -> bool {
        self.fabric.reduction.is_some() && self.take_confluent_of_caches()
    }

    #[inline(never)]
    fn take_confluent_of_caches(&mut self) -> bool {
        let (fabric, state, mut has_any) = (self.fabric, self.state, false);
        for cache in 0..fabric.topology.cache_count() {
            if !self.info(cache).is_passive {
                continue;
            }
            if let Some(steps) = self.memo.event_steps(fabric, state[cache]) {
                has_any |= self.take_if_confluent(steps, Cause::Broadcast, None);
            }
            for head in self.memo.heads(fabric, state[fabric.blocks() + cache]).indices() {
                let head = self.memo.heads[head];
                let steps = self.memo.reactions(fabric, state[cache], head.input);
                has_any |= self.take_if_confluent(steps, Cause::Internal, Some(head));
            }
        }
        has_any
    }

    fn take_if_confluent(&mut self, steps: Slice, cause: Cause, head: Option<Head>) -> bool {
        let is_confluent =
            steps.length > 0 && self.memo.steps[steps.indices()].iter().all(|one| one.mobility.is_confluent);
        for step in steps.indices().filter(|_| is_confluent) {
            let label = Move { cause, detail: Move::CONFLUENT, ..Move::of(self.memo.steps[step].label) }.label();
            let driver = self.driver;
            self.successor(label, true, |next| {
                head.into_iter().for_each(|head| next.set(head.inbox.into(), head.rest));
                next.apply(driver, step, cause)
            });
        }
        is_confluent
    }

    /// The deliveries to these nodes, which begin with the caches, and the steps of events.
    #[inline(always)]
    pub fn progress(&mut self, nodes: Range<usize>) {
        let postponed = if self.fabric.reduction.is_some() { self.postpone_progress() } else { 0 };
        if postponed == 0 {
            self.deliver(nodes);
            self.raise();
        } else {
            self.progress_without(nodes, postponed);
        }
    }

    #[inline(never)]
    fn progress_without(&mut self, nodes: Range<usize>, postponed: u64) {
        for node in nodes.filter(|node| postponed >> node & 1 == 0) {
            self.deliver(node..node + 1);
            self.raise_in(node..node + 1);
        }
    }

    /// Postpones the step of each cache that has just one, and gives the set of those caches.
    #[inline(never)]
    fn postpone_progress(&mut self) -> u64 {
        let (fabric, state, mut postponed) = (self.fabric, self.state, 0);
        for cache in 0..if fabric.is_alone() { fabric.topology.cache_count() } else { 0 } {
            if !self.info(cache).is_passive {
                continue;
            }
            let heads = self.memo.heads(fabric, state[fabric.blocks() + cache]);
            let (steps, head) = match (self.memo.event_steps(fabric, state[cache]), &self.memo.heads[heads.indices()]) {
                (Some(steps), []) => (steps, None),
                (None, &[head]) if self.memo.info[head.rest as usize].busy == 0 => {
                    (self.memo.reactions(fabric, state[cache], head.input), Some(head))
                }
                _ => continue,
            };
            let first = steps.first as usize;
            if steps.length == 1
                && let Some(Excursion::Request(last)) = self.memo.excursion(fabric, state[cache], first, |_| {})
                && self.postpone([first, last], true, head)
            {
                postponed |= 1 << cache;
            }
        }
        postponed
    }

    /// What these blocks may begin spontaneously.
    #[inline(always)]
    pub fn begin(&mut self, slots: impl IntoIterator<Item = usize>, regime: Regime) {
        let (fabric, mut count) = (self.fabric, 0);
        let reduced = if fabric.reduction.is_some() { fabric.topology.cache_count() } else { 0 };
        for slot in slots {
            let steps = self.memo.spontaneous(fabric, self.state[slot], regime);
            count = match slot < reduced {
                true => self.postpone_issues(slot, steps, regime, count),
                false => self.memo.scratch.gathered.add::<8>(count, steps),
            };
        }
        self.take_gathered(count, None);
    }

    /// Gathers those steps of the cache that have to be taken by themselves, after `count` others.
    #[inline(never)]
    fn postpone_issues(&mut self, cache: usize, steps: Slice, regime: Regime, mut count: usize) -> usize {
        let fabric = self.fabric;
        let parts @ [block, inbox] = [self.state[cache], self.state[fabric.blocks() + cache]];
        let is_undisturbed = self.memo.info[inbox as usize].busy == 0;
        // The deadlock proof knows the situations only of those excursions that nothing disturbs.
        let may_commute =
            !is_undisturbed && (fabric.is_alone() || fabric.topology.machine(fabric.place(cache).0).events.is_empty());
        for first in steps.indices() {
            let is_postponed = match self.memo.excursion(fabric, block, first, |_| {}) {
                None => false,
                Some(Excursion::RoundTrip) => is_undisturbed && self.memo.steps[first].changes,
                Some(Excursion::Request(last)) => {
                    (is_undisturbed
                        || (may_commute && last == first && self.memo.commutes(fabric, parts, first, regime)))
                        && self.postpone([first, last], false, None)
                }
            };
            if !is_postponed {
                count = self.memo.scratch.gathered.add::<1>(count, Slice::new(first..first + 1));
            }
        }
        count
    }

    /// Adds a move for each way in which the home takes the request of an excursion now, unless the excursion has to be
    /// taken by itself. Its `first` step takes the `head`, if there is one.
    fn postpone(&mut self, [first, last]: [usize; 2], is_progress: bool, head: Option<Head>) -> bool {
        let (fabric, driver) = (self.fabric, self.driver);
        let (slot, block) = (self.memo.steps[last].slot, self.memo.steps[last].local);
        let (inbox, request) = self.memo.sends[self.memo.steps[last].sends.first as usize];
        let home = inbox as usize - fabric.blocks();
        let answers = self.memo.reactions(fabric, self.state[home], request).indices();
        let steps = &self.memo.steps[answers.clone()];
        // A fault, or a request that a stable home may leave waiting, has to show in a state of its own.
        if steps.iter().any(|step| step.fault.is_some())
            || (self.info(home).busy == 0 && steps.iter().all(|step| step.is_optional))
        {
            return false;
        }
        let has_effect = self.memo.steps[first].has_effect;
        for answer in answers {
            let (label, is_optional) = (self.memo.steps[answer].label, self.memo.steps[answer].is_optional);
            self.successor(label, is_progress && !is_optional, |next| {
                head.into_iter().for_each(|head| next.set(head.inbox.into(), head.rest));
                next.set(slot.into(), block);
                next.apply(driver, answer, Cause::Internal)?;
                // The driver comes last, since it may rewrite all data.
                if has_effect { driver.observe(next, first, Cause::Internal) } else { Ok(()) }
            });
        }
        true
    }
}
