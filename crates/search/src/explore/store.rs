//! The set of visited states: an open-addressing table of 64-bit fingerprints, with no locks.
//!
//! A bucket is one cache line, filled from its front, so a probe nearly always reads one line. A
//! fingerprint's home bucket rises with its value. Growing therefore reads the old table and writes
//! the new one from front to back, and the old pages go back to the system as the new ones are touched.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use memmap2::{MmapMut, MmapRaw};

const EMPTY: u64 = 0;
const SLOTS: usize = 8;
type Bucket = [AtomicU64; SLOTS];
const BUCKET_BYTES: usize = size_of::<Bucket>();
/// The buckets of a huge page, and the unit in which a table moves.
const STRETCH: usize = (2 << 20) / BUCKET_BYTES;

#[derive(Default)]
#[repr(C, align(64))]
struct Line(Bucket);

pub struct Store(Table);

enum Table {
    /// Below a huge page. Most searches are tiny, and each page of a fresh mapping would be read and then written, which
    /// takes two faults and interrupts every other thread.
    Small(Box<[Line]>),
    /// A raw mapping, since threads write to it through a shared borrow of the store.
    Mapped(MmapRaw),
}

/// The slots that hold `wanted`, as the even bits of a mask. No branch depends on the table, so the loads
/// of many probes are in flight together.
#[inline(always)]
fn holding(bucket: &Bucket, wanted: u64) -> u32 {
    #[cfg(target_arch = "x86_64")]
    let halves = {
        use std::arch::x86_64::{
            __m128i, _mm_cmpeq_epi32, _mm_movemask_epi8, _mm_packs_epi16, _mm_packs_epi32, _mm_set1_epi64x,
        };
        // SAFETY: every x86-64 has SSE2, and a bucket is aligned. The processor reads each slot whole,
        // as a relaxed load does. Only assembly may do so two at a time.
        unsafe {
            let (a, b, c, d): (__m128i, __m128i, __m128i, __m128i);
            std::arch::asm!(
                "movdqa {0}, [{4}]", "movdqa {1}, [{4} + 16]", "movdqa {2}, [{4} + 32]", "movdqa {3}, [{4} + 48]",
                out(xmm_reg) a, out(xmm_reg) b, out(xmm_reg) c, out(xmm_reg) d, in(reg) bucket.as_ptr(),
                options(nostack, readonly, preserves_flags),
            );
            let [a, b, c, d] = [a, b, c, d].map(|pair| _mm_cmpeq_epi32(pair, _mm_set1_epi64x(wanted as i64)));
            _mm_movemask_epi8(_mm_packs_epi16(_mm_packs_epi32(a, b), _mm_packs_epi32(c, d))) as u32
        }
    };
    #[cfg(not(target_arch = "x86_64"))]
    let halves = bucket.iter().rev().fold(0, |halves, slot| 4 * halves + 3 * u32::from(slot.load(Relaxed) == wanted));
    halves & halves >> 1 & 0x5555
}

/// The first slot that is empty or holds the fingerprint, or [`SLOTS`].
#[inline(always)]
fn place_in(bucket: &Bucket, fingerprint: u64) -> usize {
    // In this order, since a slot that another thread fills in between must not be passed over.
    let empty = holding(bucket, EMPTY);
    (empty | holding(bucket, fingerprint) | 1 << (2 * SLOTS)).trailing_zeros() as usize / 2
}

/// Starts loading a cache line.
#[inline]
pub(super) fn prefetch<T>(line: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch has no effect on the program, whatever the address.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(line.cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: as above.
    unsafe {
        std::arch::asm!("prfm pldl1keep, [{}]", in(reg) line, options(nostack, readonly, preserves_flags));
    }
    let _ = line;
}

impl Store {
    /// Whether [`Store::move_to`] gives the old pages back as it goes, so that the two tables are never both whole.
    pub const SHRINKS_AS_IT_MOVES: bool = cfg!(target_os = "linux");

    /// `None` if the system refuses the memory.
    pub fn with_slots(slots: usize) -> Option<Store> {
        let buckets = slots.div_ceil(SLOTS);
        if buckets < STRETCH {
            return Some(Store(Table::Small(std::iter::repeat_with(Line::default).take(buckets.max(1)).collect())));
        }
        let pages =
            MmapRaw::from(MmapMut::map_anon(buckets.next_multiple_of(STRETCH).checked_mul(BUCKET_BYTES)?).ok()?);
        // Without huge pages every probe also misses the TLB. They are only advice, so failure is fine.
        #[cfg(target_os = "linux")]
        let _ = pages.advise(memmap2::Advice::HugePage);
        Some(Store(Table::Mapped(pages)))
    }

    #[inline]
    pub(super) fn buckets(&self) -> &[Bucket] {
        let (first, bytes) = match &self.0 {
            Table::Small(lines) => (lines.as_ptr().cast(), size_of_val(&**lines)),
            Table::Mapped(pages) => (pages.as_mut_ptr().cast_const().cast(), pages.len()),
        };
        // SAFETY: a line is just a bucket. A mapping is page-aligned, zeroed and writable, and is only ever accessed through
        // this view.
        unsafe { std::slice::from_raw_parts(first, bytes / BUCKET_BYTES) }
    }

    /// In slots.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.buckets().len() * SLOTS
    }

    #[inline]
    pub(super) fn home(&self, fingerprint: u64) -> usize {
        ((u128::from(fingerprint) * self.buckets().len() as u128) >> 64) as usize
    }

    #[inline]
    fn after(&self, bucket: usize) -> usize {
        if bucket + 1 == self.buckets().len() { 0 } else { bucket + 1 }
    }

    /// Starts loading the fingerprint's bucket, so that a batch of probes waits for memory only once.
    #[inline]
    pub fn prefetch(&self, fingerprint: u64) {
        self.prefetch_bucket(self.home(fingerprint));
    }

    #[inline]
    fn prefetch_bucket(&self, bucket: usize) {
        prefetch(self.buckets().as_ptr().wrapping_add(bucket));
    }

    /// Leaves in `new` the positions of the fingerprints that were not there yet, and inserts them.
    ///
    /// Most are in their home buckets already, and are sifted out first. The others may need the next bucket.
    #[inline]
    pub fn insert_all(&self, fingerprints: impl Fn(usize) -> u64, count: usize, new: &mut Vec<u32>) {
        new.resize(count, 0);
        let mut unsure = 0;
        for index in 0..count {
            let fingerprint = fingerprints(index).max(EMPTY + 1);
            let home = self.home(fingerprint);
            let bucket = &self.buckets()[home];
            let (is_missing, is_full) = (holding(bucket, fingerprint) == 0, bucket[SLOTS - 1].load(Relaxed) != EMPTY);
            self.prefetch_bucket(home + usize::from(is_missing & is_full));
            new[unsure] = index as u32;
            unsure += usize::from(is_missing);
        }
        let mut kept = 0;
        for at in 0..unsure {
            new[kept] = new[at];
            kept += usize::from(self.insert(fingerprints(new[at] as usize)));
        }
        new.truncate(kept);
    }

    /// Whether the fingerprint is new. The caller keeps the table from filling up.
    #[inline(always)]
    pub fn insert(&self, fingerprint: u64) -> bool {
        let fingerprint = fingerprint.max(EMPTY + 1);
        let mut index = self.home(fingerprint);
        loop {
            let bucket = &self.buckets()[index];
            let Some(slot) = bucket.get(place_in(bucket, fingerprint)) else {
                index = self.after(index);
                continue;
            };
            if slot.load(Relaxed) == fingerprint {
                return false;
            } else if slot.compare_exchange(EMPTY, fingerprint, Relaxed, Relaxed).is_ok() {
                return true;
            }
        }
    }

    /// The slot that holds the fingerprint: a dense number for its state, until the table grows.
    #[inline]
    pub fn find(&self, fingerprint: u64) -> Option<usize> {
        let fingerprint = fingerprint.max(EMPTY + 1);
        let mut index = self.home(fingerprint);
        loop {
            let bucket = &self.buckets()[index];
            let place = place_in(bucket, fingerprint);
            if let Some(slot) = bucket.get(place) {
                return (slot.load(Relaxed) == fingerprint).then_some(index * SLOTS + place);
            }
            index = self.after(index);
        }
    }

    /// Moves every fingerprint into `larger`, and becomes it.
    pub fn move_to(&mut self, larger: Store, parallel: bool) {
        let move_stretch = |number: usize| {
            let stretch = &self.buckets()[number * STRETCH..];
            let stretch = &stretch[..stretch.len().min(STRETCH)];
            let found = stretch.as_flattened().iter().map(|slot| slot.load(Relaxed));
            found.filter(|&found| found != EMPTY).for_each(|fingerprint| {
                larger.insert(fingerprint);
            });
            self.release(number * STRETCH, stretch.len());
        };
        let stretches = self.buckets().len().div_ceil(STRETCH);
        if parallel {
            crate::parallel::for_each(stretches, &move_stretch);
        } else {
            (0..stretches).for_each(move_stretch);
        }
        *self = larger;
    }

    fn release(&self, first: usize, buckets: usize) {
        let (offset, length) = (first * BUCKET_BYTES, buckets * BUCKET_BYTES);
        #[cfg(unix)]
        if let Table::Mapped(pages) = &self.0 {
            // SAFETY: these buckets have been moved and are never read again; they would read as empty.
            let _ = unsafe { pages.unchecked_advise_range(memmap2::UncheckedAdvice::DontNeed, offset, length) };
        }
        let _ = (offset, length);
    }
}
