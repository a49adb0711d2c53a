//! Numbers fingerprints in the order in which they are first seen, for a search that keeps its graph.
//!
//! A general hash map waits for memory twice in each probe. Here a probe reads one place, which can be prefetched.

use super::store::prefetch;

/// The halves of a fingerprint, and one more than its number. All zero if it is free.
type Slot = [u32; 3];

const FIRST_SLOTS: usize = 256;

pub struct Numbering {
    slots: Vec<Slot>,
    count: u32,
}

impl Numbering {
    /// In which this fingerprint has the number 0.
    pub fn beginning_with(fingerprint: u64) -> Numbering {
        let mut numbering = Numbering { slots: vec![Slot::default(); FIRST_SLOTS], count: 0 };
        numbering.number(fingerprint);
        numbering
    }

    pub fn count(&self) -> u64 {
        self.count.into()
    }

    /// It rises with the fingerprint, so growing writes the new table from front to back.
    #[inline]
    fn home(&self, high: u32) -> usize {
        ((u128::from(high) * self.slots.len() as u128) >> u32::BITS) as usize
    }

    #[inline]
    pub fn prefetch(&self, fingerprint: u64) {
        prefetch(self.slots.as_ptr().wrapping_add(self.home((fingerprint >> 32) as u32)));
    }

    /// The slot that holds these halves, or else the free one where they belong.
    #[inline]
    fn slot(&mut self, high: u32, low: u32) -> &mut Slot {
        let mut place = self.home(high);
        while matches!(self.slots[place], [one, other, number] if number != 0 && (one, other) != (high, low)) {
            place = (place + 1) & (self.slots.len() - 1);
        }
        &mut self.slots[place]
    }

    /// With whether it is new. Fingerprints must be spread evenly.
    #[inline]
    pub fn number(&mut self, fingerprint: u64) -> (u32, bool) {
        let (high, low, next) = ((fingerprint >> 32) as u32, fingerprint as u32, self.count);
        let slot = self.slot(high, low);
        if let Some(known) = slot[2].checked_sub(1) {
            return (known, false);
        }
        *slot = [high, low, next + 1];
        self.count += 1;
        if self.count as usize > self.slots.len() / 8 * 5 {
            self.grow();
        }
        (next, true)
    }

    #[cold]
    fn grow(&mut self) {
        let larger = vec![Slot::default(); 2 * self.slots.len()];
        for taken @ [high, low, _] in std::mem::replace(&mut self.slots, larger).into_iter().filter(|slot| slot[2] != 0)
        {
            *self.slot(high, low) = taken;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::mix;
    use super::*;

    #[test]
    fn each_fingerprint_keeps_its_number_as_the_table_grows() {
        // Some are zero in one half or in both, and some share a half or wrap round the end of the table.
        let awkward = [0, 1, 1 << 32, 1 << 32 | 1, u64::MAX, u64::MAX - 1, u64::MAX - 2];
        let fingerprints = Vec::from_iter(awkward.into_iter().chain((1..5000).map(mix)));
        let mut numbering = Numbering::beginning_with(fingerprints[0]);
        for is_first_pass in [true, false] {
            for (number, &fingerprint) in (0..).zip(&fingerprints) {
                assert_eq!(numbering.number(fingerprint), (number, is_first_pass && number > 0));
            }
        }
        assert_eq!(numbering.count(), fingerprints.len() as u64);
    }
}
