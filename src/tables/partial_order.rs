//! Partial-order reduction of a cluster under the most general client. `docs/soundness.md` has the argument.
//!
//! A *confluent delivery* is taken before all else, and a *postponed request* is issued only in the move in which the home
//! takes it. Every state of the reduced search is one of the full search, and each of its moves is one or two of those.

use std::ops::Range;

use super::draft::Driver;
use super::entries::{Slice, Step};
use super::expansion::Expansion;
use super::mobility::Mobility;
use super::moves::Cause;
use super::spontaneous::Regime;

impl<D: Driver> Expansion<'_, D> {
    /// Adds the confluent deliveries, and tells whether there are any. The state then needs no other move.
    #[inline(always)]
    pub fn deliver_confluent(&mut self, regime: Regime) -> bool {
        let (fabric, state, mut has_any) = (self.fabric, self.state, false);
        for cache in 0..fabric.topology.cache_count() {
            let heads = self.memo.heads(fabric, state[fabric.blocks() + cache]);
            if heads.length != 1 {
                continue;
            }
            let head = self.memo.heads[heads.first as usize];
            let steps = self.memo.reactions(fabric, state[cache], head.input);
            if steps.length > 0
                && self.memo.info[head.rest as usize].busy == 0
                && steps.indices().all(|step| self.memo.steps[step].mobility == Mobility::Sooner)
                && self.memo.spontaneous(fabric, state[cache], regime).length == 0
            {
                steps.indices().for_each(|step| self.take(step, Cause::Internal, true, Some(head)));
                has_any = true;
            }
        }
        has_any
    }

    /// As [`Expansion::begin_spontaneous`], with the requests of these caches postponed.
    #[inline(always)]
    pub fn begin_postponing(&mut self, caches: Range<usize>, regime: Regime) {
        let (fabric, state, mut count) = (self.fabric, self.state, 0);
        for cache in caches {
            let is_undisturbed = self.info(fabric.blocks() + cache).busy == 0;
            for step in self.memo.spontaneous(fabric, state[cache], regime).indices() {
                let is_mobile = is_undisturbed && self.memo.steps[step].mobility == Mobility::Later;
                if !(is_mobile && self.postpone(step, regime)) {
                    count = self.memo.scratch.gathered.add::<1>(count, Slice::new(step..step + 1));
                }
            }
        }
        self.take_gathered(count, None);
    }

    /// Adds a move for each way in which the home takes the request now, unless the request has to be issued by itself.
    #[inline(never)]
    fn postpone(&mut self, issue: usize, regime: Regime) -> bool {
        let (fabric, driver) = (self.fabric, self.driver);
        let Step { local, sends, slot, has_effect, .. } = self.memo.steps[issue];
        let (inbox, request) = self.memo.sends[sends.first as usize];
        let home = inbox as usize - fabric.blocks();
        if self.memo.spontaneous(fabric, local, regime).length > 0 {
            return false;
        }
        let answers = self.memo.reactions(fabric, self.state[home], request).indices();
        let steps = &self.memo.steps[answers.clone()];
        // A fault, or a request that a stable home may leave waiting, has to show in a state of its own.
        if steps.iter().any(|step| step.fault.is_some())
            || (self.info(home).busy == 0 && steps.iter().all(|step| step.is_optional))
        {
            return false;
        }
        for answer in answers {
            self.successor(self.memo.steps[answer].label, false, |next| {
                next.set(slot.into(), local);
                next.apply(driver, answer, Cause::Internal)?;
                // The driver comes last, since it may rewrite all data.
                if has_effect { driver.observe(next, issue, Cause::Internal) } else { Ok(()) }
            });
        }
        true
    }
}
