//! mimalloc, except that on Linux each large block is a mapping of its own.
//!
//! Such a block grows in place, and goes back to the system when it is freed. Under mimalloc alone an array that
//! doubles is copied, and for a second the process holds it twice, which no check between two steps can foresee.
//! Under a small limit, smaller blocks count as large, since the arrays of all threads tend to double together.

use std::alloc::{GlobalAlloc, Layout};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use mimalloc::MiMalloc;

/// The bounds of the size from which a block is large. A mapping costs system calls and page faults.
const ALWAYS_LARGE: usize = 8 << 20;
const NEVER_LARGE: usize = 128 << 10;
const PAGE: usize = 4096;
/// mimalloc gives each thread half a megabyte for each of a dozen sizes in this range, so growing arrays keep to a few of them.
const SPARSE: std::ops::Range<usize> = 8 << 10..64 << 10;

/// It only falls, so a block that was large stays so.
static LARGE: AtomicUsize = AtomicUsize::new(ALWAYS_LARGE);

/// From now on, treats blocks of this size as large, so that the process grows in steps of about that size.
pub fn grow_in_steps_of(bytes: u64) {
    LARGE.fetch_min(usize::try_from(bytes).unwrap_or(usize::MAX).max(NEVER_LARGE), Relaxed);
}

#[inline]
fn is_large(size: usize) -> bool {
    size >= NEVER_LARGE && size >= LARGE.load(Relaxed)
}

unsafe extern "C" {
    safe fn mi_collect(force: bool);
    /// Aligned for a word, and quicker than asking for that.
    safe fn mi_malloc(size: usize) -> *mut u8;
}

/// Gives back to the system what this thread has freed.
pub fn release() {
    mi_collect(true);
}

/// For a process whose allocator this is. The C library would map 128 MiB for each thread, to hold a few bytes of its own.
pub fn share_one_c_heap() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it sets a limit for threads that start later, and moves no block.
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1);
    }
}

/// The address and size of the largest blocks that were allocated whole, and have never been resized.
static TABLES: Mutex<[(usize, usize); 64]> = Mutex::new([(0, 0); 64]);
static LARGEST_TABLE: AtomicUsize = AtomicUsize::new(0);

/// The bytes of the largest block that may be a hash table, which grows by filling a new block of twice its size.
pub fn largest_table() -> u64 {
    LARGEST_TABLE.load(Relaxed) as u64
}

fn edit_tables(edit: impl FnOnce(&mut [(usize, usize)])) {
    let mut tables = TABLES.lock().unwrap_or_else(PoisonError::into_inner);
    edit(&mut *tables);
    LARGEST_TABLE.store(tables.iter().map(|&(_, size)| size).max().unwrap_or(0), Relaxed);
}

fn note_table(block: *mut u8, size: usize) {
    edit_tables(|tables| {
        let smallest = tables.iter_mut().min_by_key(|(_, size)| *size).filter(|(_, least)| *least < size);
        smallest.into_iter().for_each(|entry| *entry = (block.addr(), size));
    });
}

fn forget_table(block: *mut u8) {
    edit_tables(|tables| tables.iter_mut().filter(|entry| entry.0 == block.addr()).for_each(|entry| *entry = (0, 0)));
}

#[cfg(target_os = "linux")]
mod mapping {
    use std::ffi::c_void;

    const HUGE_PAGE: usize = 2 << 20;

    unsafe extern "C" {
        safe fn mi_is_in_heap_region(block: *const c_void) -> bool;
    }

    fn advised(block: *mut c_void, size: usize) -> Option<*mut u8> {
        (block != libc::MAP_FAILED).then(|| {
            // A huge page becomes resident all at once, which is too large a step under a small limit.
            if !super::is_large(HUGE_PAGE) {
                // SAFETY: this is advice on a mapping of ours, and changes none of its contents.
                unsafe { libc::madvise(block, size, libc::MADV_HUGEPAGE) };
            }
            block.cast()
        })
    }

    /// Zeroed, and aligned to a page.
    pub fn new(size: usize) -> Option<*mut u8> {
        let (access, flags) = (libc::PROT_READ | libc::PROT_WRITE, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS);
        // SAFETY: a new anonymous mapping touches no other memory.
        advised(unsafe { libc::mmap(std::ptr::null_mut(), size, access, flags, -1, 0) }, size)
    }

    /// Whether a large block came from [`new`].
    pub fn owns(block: *mut u8) -> bool {
        !mi_is_in_heap_region(block.cast())
    }

    /// # Safety
    /// The block is a whole mapping of `old` bytes. Unless this fails, it is not used again.
    pub unsafe fn resize(block: *mut u8, old: usize, new: usize) -> Option<*mut u8> {
        advised(unsafe { libc::mremap(block.cast(), old, new, libc::MREMAP_MAYMOVE) }, new)
    }

    /// # Safety
    /// The block is a whole mapping of `size` bytes, and is not used again.
    pub unsafe fn free(block: *mut u8, size: usize) {
        unsafe { libc::munmap(block.cast(), size) };
    }
}

#[cfg(not(target_os = "linux"))]
mod mapping {
    pub fn new(_: usize) -> Option<*mut u8> {
        None
    }

    pub fn owns(_: *mut u8) -> bool {
        false
    }

    pub unsafe fn resize(_: *mut u8, _: usize, _: usize) -> Option<*mut u8> {
        None
    }

    pub unsafe fn free(_: *mut u8, _: usize) {}
}

/// The command's global allocator.
pub struct Allocator {
    on_refusal: fn() -> !,
}

impl Allocator {
    /// `on_refusal` ends the process when the system has no more memory to give. It must not allocate.
    pub const fn new(on_refusal: fn() -> !) -> Allocator {
        Allocator { on_refusal }
    }

    #[inline]
    fn granted(&self, block: *mut u8) -> *mut u8 {
        if block.is_null() { (self.on_refusal)() } else { block }
    }

    /// Zeroed. Where addresses are scarce, mimalloc may still have some in reserve.
    #[cold]
    fn large(&self, layout: Layout) -> *mut u8 {
        let mapped = (layout.align() <= PAGE).then(|| mapping::new(layout.size())).flatten();
        // SAFETY: a large layout is not empty.
        mapped.unwrap_or_else(|| self.granted(unsafe { MiMalloc.alloc_zeroed(layout) }))
    }

    #[cold]
    fn table(&self, layout: Layout) -> *mut u8 {
        let block = self.large(layout);
        note_table(block, layout.size());
        block
    }
}

// SAFETY: a block is a mapping only if its layout is large and mimalloc does not own it, so each block goes back to
// where it came from. A mapping is zeroed and page-aligned, and keeps its contents when it is resized.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if is_large(layout.size()) {
            self.table(layout)
        } else if layout.align() <= align_of::<usize>() {
            self.granted(mi_malloc(layout.size()))
        } else {
            self.granted(unsafe { MiMalloc.alloc(layout) })
        }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        if is_large(layout.size()) {
            self.table(layout)
        } else {
            self.granted(unsafe { MiMalloc.alloc_zeroed(layout) })
        }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        if is_large(layout.size()) {
            forget_table(block);
            if mapping::owns(block) {
                return unsafe { mapping::free(block, layout.size()) };
            }
        }
        unsafe { MiMalloc.dealloc(block, layout) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        if !is_large(layout.size().max(size)) {
            let size = if SPARSE.contains(&size) { size.next_power_of_two() } else { size };
            return self.granted(unsafe { MiMalloc.realloc(block, layout, size) });
        }
        if is_large(layout.size().min(size)) && mapping::owns(block) {
            forget_table(block);
            if let Some(resized) = unsafe { mapping::resize(block, layout.size(), size) } {
                return resized;
            }
        }
        unsafe {
            let wanted = Layout::from_size_align_unchecked(size, layout.align());
            let copy = if is_large(size) { self.large(wanted) } else { self.alloc(wanted) };
            copy.copy_from_nonoverlapping(block, layout.size().min(size));
            self.dealloc(block, layout);
            copy
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LARGE: usize = ALWAYS_LARGE;

    #[test]
    fn a_block_keeps_its_contents_as_it_grows_past_the_threshold_and_shrinks_again() {
        let allocator = Allocator::new(|| std::process::abort());
        let mut layout = Layout::from_size_align(LARGE, 64).unwrap();
        // SAFETY: every access is within the block's size at that time.
        unsafe {
            let mut block = allocator.alloc_zeroed(layout);
            assert_eq!((*block.add(LARGE - 1), largest_table()), (0, LARGE as u64));
            block.write_bytes(7, 100);
            for size in [3 * LARGE, LARGE + 1, 100, 2 * LARGE] {
                block = allocator.realloc(block, layout, size);
                layout = Layout::from_size_align(size, 64).unwrap();
                *block.add(size - 1) = 7;
                assert_eq!((std::slice::from_raw_parts(block, 100), largest_table()), (&[7; 100][..], 0));
            }
            allocator.dealloc(block, layout);
        }
    }
}
