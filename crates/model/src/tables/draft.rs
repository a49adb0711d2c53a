//! A successor under construction, and the driver that watches it.

use super::entries::Step;
use super::fabric::Fabric;
use super::memo::{Change, Memo};
use super::moves::Cause;
use super::pool::InputId;
use super::scratch::Lanes;
use crate::explore::Word;
use crate::semantics::Fault;

/// The part of a model that issues accesses and watches them complete.
pub trait Driver {
    /// How many words of a state are interned parts. The rest are the driver's plain numbers.
    fn interned(&self) -> usize;

    /// Sees a step that issues or completes an access.
    fn observe(&self, next: &mut Draft<'_>, step: usize, cause: Cause) -> Result<(), Fault>;

    /// What [`Driver::observe`] would do, for a step that no thread asked for.
    fn predict(&self, _memo: &Memo, _state: &[Word], _step: u32) -> Predicted {
        Predicted::Unknown
    }

    /// Whether the driver has a use for a step that is [presented](super::Expansion::present) in this state.
    fn admits(&self, _memo: &mut Memo, _state: &[Word], _step: usize) -> bool {
        true
    }
}

/// What a driver would make of a step that issues or completes an access.
pub enum Predicted {
    Nothing,
    /// The ghost of the step's address goes from one part to another.
    Ghost([Word; 2]),
    /// The driver has to see the successor.
    Unknown,
}

/// A successor under construction.
pub struct Draft<'a> {
    pub fabric: &'a Fabric<'a>,
    pub memo: &'a mut Memo,
    pub words: &'a mut [Word],
    /// For the driver to add to the move's detail.
    pub detail: u8,
    /// Set by a driver for which this step does not exist.
    pub is_refused: bool,
    /// Whether the driver has changed its plain words.
    pub(super) is_touched: bool,
    /// Zero while no part has changed.
    pub(super) difference: Word,
    /// The parts' hash under the identity.
    pub(super) sum: u64,
}

#[inline(always)]
pub(super) fn combine(one: Lanes, other: Lanes, operation: impl Fn(u64, u64) -> u64) -> Lanes {
    std::array::from_fn(|lane| operation(one[lane], other[lane]))
}

impl Draft<'_> {
    #[inline(always)]
    pub fn set(&mut self, slot: usize, part: Word) {
        let old = std::mem::replace(&mut self.words[slot], part);
        self.difference |= old ^ part;
        let Memo { lanes, hashes, info, scratch, .. } = self.memo;
        if *lanes == 0 {
            self.sum = self.sum.wrapping_add(info[part as usize].hash).wrapping_sub(info[old as usize].hash);
            return;
        }
        let [new, old] = [part, old].map(|word| &hashes[word as usize * *lanes..][..*lanes]);
        for ((sum, &new), &old) in scratch.next_sums.iter_mut().zip(new).zip(old) {
            *sum = combine(combine(*sum, new, u64::wrapping_add), old, u64::wrapping_sub);
        }
    }

    /// Rewrites every block and inbox.
    pub fn rewrite(&mut self, change: Change) {
        for slot in 0..self.fabric.width() {
            let part = self.memo.rewritten(self.fabric, self.words[slot], change);
            self.set(slot, part);
        }
    }

    /// The words after the fabric's.
    #[inline]
    pub fn own_words(&mut self) -> &mut [Word] {
        self.is_touched = true;
        &mut self.words[self.fabric.width()..]
    }

    #[inline(always)]
    pub fn send(&mut self, inbox: usize, packet: InputId) -> Result<(), Fault> {
        let longer = self.memo.push(self.fabric, self.words[inbox], packet).ok_or(Fault::Overflow)?;
        self.set(inbox, longer);
        Ok(())
    }

    #[inline(always)]
    pub(super) fn apply(&mut self, driver: &impl Driver, index: usize, cause: Cause) -> Result<(), Fault> {
        let Step { local, sends, slot, fault, has_effect, .. } = self.memo.steps[index];
        fault.map_or(Ok(()), Err)?;
        self.set(slot.into(), local);
        for send in sends.indices() {
            let (inbox, packet) = self.memo.sends[send];
            self.send(inbox as usize, packet)?;
        }
        if has_effect { driver.observe(self, index, cause) } else { Ok(()) }
    }
}
