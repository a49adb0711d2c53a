//! The limits that Linux puts on this process: those of its control groups, which Slurm, systemd and
//! containers set, and `ulimit -v` and `-d`. Elsewhere the files are missing, and there is no ceiling.

use std::path::Path;

use super::meter::{number_after, read};

/// The first version of control groups writes a number above this for no limit.
const UNLIMITED: u64 = 1 << 62;

/// The resident bytes past which the process risks being killed or refused memory, given that it holds `resident` now.
pub fn ceiling(resident: u64) -> Option<u64> {
    ceiling_under(Path::new("/"), resident)
}

fn ceiling_under(root: &Path, resident: u64) -> Option<u64> {
    let group = room_in_groups(root).map(|room| room.saturating_add(resident) / 10 * 9);
    // A growing array has up to twice the addresses that it has touched, and stacks and arenas take more.
    let mapped = address_space(root).map(|bytes| bytes / 5 * 2);
    group.into_iter().chain(mapped).min()
}

fn address_space(root: &Path) -> Option<u64> {
    let limits = read(root.join("proc/self/limits"));
    ["Max address space", "Max data size"].into_iter().filter_map(|key| number_after(&limits, key)).min()
}

/// The names that one version of control groups gives to things.
struct Version {
    file_system: &'static str,
    /// In `/proc/self/cgroup`, and among the mount's options.
    controller: Option<&'static str>,
    limits: &'static [&'static str],
    usage: &'static str,
    /// The keys of `memory.stat` that count cached files, which the kernel drops when it needs room.
    reclaimable: [&'static str; 2],
}

const VERSIONS: [Version; 2] = [
    Version {
        file_system: "cgroup",
        controller: Some("memory"),
        limits: &["memory.limit_in_bytes"],
        usage: "memory.usage_in_bytes",
        reclaimable: ["total_active_file ", "total_inactive_file "],
    },
    Version {
        file_system: "cgroup2",
        controller: None,
        limits: &["memory.max", "memory.high"],
        usage: "memory.current",
        reclaimable: ["active_file ", "inactive_file "],
    },
];

impl Version {
    fn room(&self, group: &Path) -> Option<u64> {
        let number = |file| number_after(&read(group.join(file)), "");
        let limit = self.limits.iter().copied().filter_map(number).min().filter(|&limit| limit < UNLIMITED)?;
        let statistics = read(group.join("memory.stat"));
        let cached = self.reclaimable.iter().filter_map(|key| number_after(&statistics, key)).sum();
        Some(limit.saturating_sub(number(self.usage).unwrap_or(0).saturating_sub(cached)))
    }
}

/// The least that is left in the process's own group and in those above it.
fn room_in_groups(root: &Path) -> Option<u64> {
    let (groups, mounts) = (read(root.join("proc/self/cgroup")), read(root.join("proc/self/mountinfo")));
    let room = |version: &Version| {
        let names = |list: &str| list.split(',').any(|one| one == version.controller.unwrap_or(""));
        let own = groups.lines().find_map(|line| {
            let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
            names(controllers).then_some(Path::new(path))
        })?;
        // A container may mount only its own part of the tree.
        let (mount, below) = mounts.lines().find_map(|line| {
            let (before, after) = line.split_once(" - ")?;
            let [_, _, _, top, mount, ..] = before.split(' ').collect::<Vec<_>>()[..] else { return None };
            let [kind, _, options] = after.split(' ').collect::<Vec<_>>()[..] else { return None };
            let is_wanted = kind == version.file_system && (version.controller.is_none() || names(options));
            Some((root.join(mount.trim_start_matches('/')), own.strip_prefix(top).ok().filter(|_| is_wanted)?))
        })?;
        below.ancestors().filter_map(|group| version.room(&mount.join(group))).min()
    };
    VERSIONS.iter().filter_map(room).min()
}

#[cfg(test)]
mod tests {
    fn ceiling_with(files: &[(&str, &str)]) -> Option<u64> {
        let root = tempfile::tempdir().unwrap();
        files.iter().for_each(|(path, text)| {
            shimcheck_protocols::files::replace(&root.path().join(path), text.as_bytes()).unwrap()
        });
        super::ceiling_under(root.path(), 100)
    }

    #[test]
    fn the_tightest_group_above_the_process_counts_and_its_cached_files_do_not() {
        let mut files = vec![
            ("proc/self/cgroup", "0::/slurm/job/task\n"),
            ("proc/self/mountinfo", "30 24 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"),
            ("sys/fs/cgroup/slurm/job/task/memory.max", "max\n"),
            ("sys/fs/cgroup/other/memory.max", "5\n"),
        ];
        assert_eq!(ceiling_with(&files), None);
        files.extend([
            ("sys/fs/cgroup/slurm/memory.max", "90000\n"),
            ("sys/fs/cgroup/slurm/job/memory.max", "1200\n"),
            ("sys/fs/cgroup/slurm/job/memory.current", "800\n"),
            ("sys/fs/cgroup/slurm/job/memory.stat", "anon 300\ninactive_file 400\nactive_file 100\n"),
        ]);
        assert_eq!(ceiling_with(&files), Some(900));
    }

    #[test]
    fn a_first_version_group_is_found_where_a_container_mounts_it() {
        let files = [
            ("proc/self/cgroup", "5:cpu,cpuacct:/other\n4:memory:/box/job\n0::/\n"),
            (
                "proc/self/mountinfo",
                "1 0 0:1 /box /cpu rw - cgroup x rw,cpu\n2 0 0:2 /box /mem rw - cgroup x rw,memory\n",
            ),
            ("mem/job/memory.limit_in_bytes", "1900\n"),
        ];
        assert_eq!(ceiling_with(&files), Some(1800));
    }
}
