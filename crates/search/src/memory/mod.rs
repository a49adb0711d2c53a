//! How much memory the process holds, how much it may have, and an allocator under which the two stay close.
//!
//! Nothing here knows what the memory is for.

mod allocator;
mod ceiling;
mod meter;

pub use allocator::{Allocator, grow_in_steps_of, largest_table, release, share_one_c_heap};
pub use ceiling::ceiling;
pub use meter::{available, resident};
