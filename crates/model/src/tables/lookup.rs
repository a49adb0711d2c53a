//! A memo table for the inner loop, keyed by two words.
//!
//! A general hash map reads two cache lines and takes some thirty instructions. This one is kept
//! so sparse that the first place tried nearly always has the answer.

/// No two words are both this large.
const NO_KEY: u64 = u64::MAX;
/// Past this many places, memory counts for more than a second probe.
const MOST_SPARSE: usize = 1 << 17;

pub struct Lookup<V> {
    /// None, or a power of two.
    places: Vec<(u64, V)>,
    count: usize,
}

impl<V> Default for Lookup<V> {
    fn default() -> Lookup<V> {
        Lookup { places: Vec::new(), count: 0 }
    }
}

#[inline(always)]
fn key(one: u32, other: u32) -> u64 {
    u64::from(one) << 32 | u64::from(other)
}

impl<V: Copy> Lookup<V> {
    #[inline(always)]
    fn home(&self, key: u64) -> usize {
        ((u128::from(key.wrapping_mul(0x9e37_79b9_7f4a_7c15)) * self.places.len() as u128) >> u64::BITS) as usize
    }

    /// Where the key is, or else where it belongs.
    #[inline(always)]
    fn place(&self, key: u64) -> usize {
        let mut place = self.home(key);
        while self.places.get(place).is_some_and(|&(known, _)| known != key && known != NO_KEY) {
            place = (place + 1) & (self.places.len() - 1);
        }
        place
    }

    #[inline(always)]
    pub fn get(&self, one: u32, other: u32) -> Option<V> {
        let key = key(one, other);
        self.places.get(self.place(key)).filter(|&&(known, _)| known == key).map(|&(_, value)| value)
    }

    pub fn insert(&mut self, one: u32, other: u32, value: V) -> V {
        self.count += 1;
        let size = self.places.len();
        if self.count * if size < MOST_SPARSE { 4 } else { 2 } > size {
            let old = std::mem::replace(&mut self.places, vec![(NO_KEY, value); (2 * size).max(64)]);
            old.into_iter().filter(|&(known, _)| known != NO_KEY).for_each(|entry| self.put(entry));
        }
        self.put((key(one, other), value));
        value
    }

    fn put(&mut self, entry: (u64, V)) {
        let place = self.place(entry.0);
        self.places[place] = entry;
    }
}
