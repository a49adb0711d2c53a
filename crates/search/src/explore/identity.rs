//! Fingerprints, and their collision-free stand-ins for an exact search.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use dashmap::DashMap;

use super::{Model, Status, Successors, Word};

/// A bijection that spreads every input bit over the output.
#[inline]
pub fn mix(mut value: u64) -> u64 {
    value = (value ^ (value >> 32)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    value = (value ^ (value >> 29)).wrapping_mul(0xd6e8_feb8_6659_fd93);
    value ^ (value >> 32)
}

/// The terms are independent, so the processor works on all of them at once.
#[inline]
pub fn hash_words(words: &[Word]) -> u64 {
    (1..).zip(words).fold(0, |sum: u64, (place, &word): (u64, _)| sum.wrapping_add(mix(place << 32 | u64::from(word))))
}

/// Expands states. In an exact search it numbers whole states, and the numbers replace the fingerprints.
pub struct Identities {
    numbers: Option<DashMap<Box<[Word]>, u64, foldhash::fast::RandomState>>,
    count: AtomicU64,
}

impl Identities {
    pub fn new(exact: bool) -> Identities {
        Identities { numbers: exact.then(DashMap::default), count: AtomicU64::new(0) }
    }

    /// The buffer for a search. An exact one needs every successor whole.
    pub fn successors(&self, width: usize) -> Successors {
        if self.numbers.is_some() { Successors::new(width) } else { Successors::with_unbuilt(width) }
    }

    fn number<M: Model>(&self, model: &M, worker: &mut M::Worker<'_>, state: &[Word]) -> Option<u64> {
        let entry = self.numbers.as_ref()?.entry(model.identity(worker, state).into());
        // The store cannot tell 0 from 1, and no count that fits in memory mixes to either.
        Some(*entry.or_insert_with(|| mix(self.count.fetch_add(1, Relaxed) + 1)))
    }

    pub fn initial<M: Model>(&self, model: &M, worker: &mut M::Worker<'_>) -> (Vec<Word>, u64) {
        let (state, fingerprint) = model.initial(worker);
        let fingerprint = self.number(model, worker, &state).unwrap_or(fingerprint);
        (state, fingerprint)
    }

    #[inline]
    pub fn expand<M: Model>(
        &self,
        model: &M,
        worker: &mut M::Worker<'_>,
        state: &[Word],
        out: &mut Successors,
    ) -> Status<M> {
        let first = out.all().len();
        let status = model.expand(worker, state, out);
        if self.numbers.is_some() {
            for index in first..out.all().len() {
                let number = self.number(model, worker, out.state(index));
                out.set_fingerprint(index, number.expect("the search is exact"));
            }
        }
        status
    }
}
