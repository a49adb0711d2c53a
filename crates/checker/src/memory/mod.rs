//! How much memory the process holds, how much it may have, and an allocator under which the two stay close.
//!
//! Nothing here knows what the memory is for.

mod allocator;
mod ceiling;

pub use allocator::{Allocator, grow_in_steps_of, largest_table, release};
pub use ceiling::ceiling;
use sysinfo::{ProcessRefreshKind, ProcessesToUpdate, System};

/// Measures this process.
#[derive(Default)]
pub struct Meter(System);

impl Meter {
    /// In bytes; 0 if the operating system does not tell. It takes tens of microseconds.
    pub fn resident(&mut self) -> u64 {
        let Ok(pid) = sysinfo::get_current_pid() else { return 0 };
        let memory = ProcessRefreshKind::nothing().without_tasks().with_memory();
        self.0.refresh_processes_specifics(ProcessesToUpdate::Some(&[pid]), false, memory);
        self.0.process(pid).map_or(0, |process| process.memory())
    }

    /// The bytes that the machine has to spare, if it tells.
    pub fn available(&mut self) -> Option<u64> {
        self.0.refresh_memory();
        Some(self.0.available_memory()).filter(|&bytes| bytes > 0)
    }
}
