//! What the operating system tells of memory, in bytes.
//!
//! Every search asks several hundred times a second. `sysinfo` reads five files for each answer, so Linux is asked directly.

use std::io::Read;
use std::path::Path;

/// A file of `/proc` or `/sys`; empty if there is none. These tell no length, and would be read a few bytes at a time.
pub(super) fn read(path: impl AsRef<Path>) -> String {
    let mut text = String::with_capacity(4096);
    let _ = std::fs::File::open(path).and_then(|file| file.take(u64::MAX).read_to_string(&mut text));
    text
}

/// The number after `key`, on the line that begins with it.
pub(super) fn number_after(text: &str, key: &str) -> Option<u64> {
    text.lines().find_map(|line| line.strip_prefix(key)?.split_whitespace().next()?.parse().ok())
}

/// What the process with this number holds; 0 if that is not told.
#[cfg(target_os = "linux")]
pub fn resident(process: u32) -> u64 {
    // Under another namespace's `/proc`, only this name finds the process itself.
    let name = if process == std::process::id() { "self".to_owned() } else { process.to_string() };
    let pages = read(format!("/proc/{name}/statm")).split(' ').nth(1).and_then(|pages| pages.parse::<u64>().ok());
    // SAFETY: it only reads a constant of the system.
    pages.unwrap_or(0) * unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as u64
}

/// What the machine has to spare.
#[cfg(target_os = "linux")]
pub fn available() -> Option<u64> {
    number_after(&read("/proc/meminfo"), "MemAvailable:").map(|kibibytes| kibibytes << 10)
}

#[cfg(not(target_os = "linux"))]
pub fn resident(process: u32) -> u64 {
    use sysinfo::{Pid, ProcessRefreshKind, ProcessesToUpdate, System};
    let (mut system, pid) = (System::new(), Pid::from_u32(process));
    let memory = ProcessRefreshKind::nothing().without_tasks().with_memory();
    system.refresh_processes_specifics(ProcessesToUpdate::Some(&[pid]), false, memory);
    system.process(pid).map_or(0, |process| process.memory())
}

#[cfg(not(target_os = "linux"))]
pub fn available() -> Option<u64> {
    let mut system = sysinfo::System::new();
    system.refresh_memory();
    Some(system.available_memory()).filter(|&bytes| bytes > 0)
}

#[cfg(test)]
mod tests {
    #[test]
    fn memory_that_is_touched_counts_as_resident() {
        let block = std::hint::black_box(vec![1u8; 64 << 20]);
        let resident = super::resident(std::process::id());
        assert!((block.len() as u64..64 << 30).contains(&resident), "{resident}");
        assert!(super::available().is_some_and(|bytes| bytes > 1 << 20));
    }
}
