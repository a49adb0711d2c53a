//! An *excursion* is a run of quiet steps of one cache: an access, an eviction or a delivery, and then the steps of its own
//! events. It ends in a request to the home, or else where it began. Until the home takes that request, no other
//! controller can tell whether it has happened.

use super::entries::{Head, Slice, Step};
use super::layout::Layout;
use super::memo::Memo;
use super::mobility::MOST_EVENT_STEPS;
use super::moves::Move;
use super::spontaneous::Regime;
use crate::explore::Word;
use crate::fsm::EventId;

#[derive(Clone, Copy)]
pub enum Excursion {
    /// With the step that sends.
    Request(usize),
    RoundTrip,
}

impl Memo {
    /// The next steps of the event that a block raises, if it raises one, where there is no other block.
    #[inline]
    pub(super) fn event_steps(&mut self, layout: &Layout<'_>, block: Word) -> Option<Slice> {
        let (event, is_instant) = self.info[block as usize].event?;
        let [_, raise, done] = self.event_inputs(layout, EventId(event.into()));
        let is_done = self.info[block as usize].raised || is_instant || layout.is_alone();
        Some(self.reactions(layout, block, if is_done { done } else { raise }))
    }

    /// The excursion that begins with this step of the block `origin`, if it is one. `passes` sees the blocks on the way.
    #[inline]
    pub(super) fn excursion(
        &mut self,
        layout: &Layout<'_>,
        origin: Word,
        mut step: usize,
        mut passes: impl FnMut(Word),
    ) -> Option<Excursion> {
        for _ in 0..=MOST_EVENT_STEPS {
            let this = Some(&self.steps[step]).filter(|this| this.mobility.is_quiet)?;
            let (block, sends) = (this.local, this.sends.length > 0);
            if block == origin && !sends {
                return Some(Excursion::RoundTrip);
            } else if !self.info[block as usize].is_passive {
                return None;
            }
            match self.event_steps(layout, block) {
                None if sends => return Some(Excursion::Request(step)),
                Some(Slice { first, length: 1 }) if !sends => step = first as usize,
                _ => return None,
            }
            passes(block);
        }
        None
    }

    /// Whether a cache's step leads, through at most so many steps of its events and with an access pending all the while,
    /// only to a request that this block of the home stalls.
    pub fn ends_stalled(&mut self, layout: &Layout<'_>, step: usize, home: Word, event_steps: usize) -> bool {
        let Step { slot, local, sends, .. } = self.steps[step];
        if usize::from(slot) >= layout.topology.cache_count() || !self.info[local as usize].is_pending {
            return false;
        }
        match (sends.length, self.event_steps(layout, local)) {
            (1, None) => self.reactions(layout, home, self.sends[sends.first as usize].1).length == 0,
            (0, Some(next)) if next.length > 0 && event_steps > 0 => {
                next.indices().all(|next| self.ends_stalled(layout, next, home, event_steps - 1))
            }
            _ => false,
        }
    }

    /// The states of an idle block in which its excursions have no private move: each waits for an event, or for the home.
    pub fn halts_of_excursions(&mut self, layout: &Layout<'_>, origin: Word, home: Word) -> Vec<Word> {
        self.catch_up(layout, &layout.pool());
        let mut halts = Vec::new();
        for step in self.spontaneous(layout, origin, Regime::Unchecked).indices() {
            let known = halts.len();
            match self.excursion(layout, origin, step, |block| halts.push(block)) {
                None => halts.truncate(known),
                Some(Excursion::RoundTrip) => {}
                Some(Excursion::Request(last)) => {
                    let (_, request) = self.sends[self.steps[last].sends.first as usize];
                    let answers = self.reactions(layout, home, request).indices();
                    let is_stalled = self.steps[answers].iter().all(|answer| answer.is_optional);
                    halts.extend(is_stalled.then_some(self.steps[last].local));
                }
            }
        }
        halts
    }

    /// Whether each message that the inbox can deliver gives the same before the `issue` of a request as after it.
    #[inline]
    pub(super) fn commutes(
        &mut self,
        layout: &Layout<'_>,
        [origin, inbox]: [Word; 2],
        issue: usize,
        regime: Regime,
    ) -> bool {
        self.commuting.get(inbox, issue as u32).unwrap_or_else(|| {
            let heads = self.heads(layout, inbox).indices();
            let commutes =
                self.heads[heads].to_vec().iter().all(|head| self.closes_diamond(layout, origin, issue, head, regime));
            self.commuting.insert(inbox, issue as u32, commutes)
        })
    }

    #[cold]
    fn closes_diamond(&mut self, layout: &Layout<'_>, origin: Word, issue: usize, head: &Head, regime: Regime) -> bool {
        let [before, after] = [origin, self.steps[issue].local].map(|block| self.reactions(layout, block, head.input));
        if (before.length, after.length) != (1, 1) {
            return (before.length, after.length) == (0, 0);
        }
        let [before, after, issue] = [before.first as usize, after.first as usize, issue].map(|step| self.steps[step]);
        let later = self.spontaneous(layout, before.local, regime).indices();
        let sends = |run: Slice| &self.sends[run.indices()];
        [before, after].iter().all(|step| step.fault.is_none() && !step.is_optional && !step.has_effect)
            && sends(before.sends) == sends(after.sends)
            && self.steps[later].iter().any(|again| {
                (Move::of(again.label).input, again.local, again.fault)
                    == (Move::of(issue.label).input, after.local, None)
                    && !again.is_optional
                    && sends(again.sends) == sends(issue.sends)
            })
    }
}
