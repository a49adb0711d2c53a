//! Notices when a file that a run has read, or has tried to read, changes.
//!
//! It polls each path. The system's notifications follow a folder and not its name, so they end when a change of
//! branch removes the folder and makes it again; and they miss what another machine writes to a network drive.

use std::collections::BTreeMap;
use std::fs::Metadata;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant, SystemTime};

use super::interrupt;
use crate::source::observe_reads;
use crate::verify::litmus_files;

const POLL_INTERVAL: Duration = Duration::from_millis(3);
/// How long the files must be at rest.
const SETTLING_TIME: Duration = Duration::from_millis(10);
/// With many files, the pause is this many times as long as one look at them all.
const PAUSE_PER_LOOK: u32 = 20;

/// What tells one version of a path's contents from the next.
#[derive(PartialEq)]
enum Stamp {
    Missing,
    File {
        length: u64,
        modified: Option<SystemTime>,
        inode: (u64, i64, i64),
    },
    /// The litmus tests in and below it.
    Folder(Vec<PathBuf>),
}

/// Its number, and when it last changed. A copy can keep the time of modification, but not these.
#[cfg(unix)]
fn inode(file: &Metadata) -> (u64, i64, i64) {
    use std::os::unix::fs::MetadataExt;
    (file.ino(), file.ctime(), file.ctime_nsec())
}

#[cfg(not(unix))]
fn inode(_: &Metadata) -> (u64, i64, i64) {
    Default::default()
}

impl Stamp {
    fn of(path: &Path) -> Stamp {
        match std::fs::metadata(path) {
            Err(_) => Stamp::Missing,
            Ok(folder) if folder.is_dir() => Stamp::Folder(litmus_files(path).unwrap_or_default()),
            Ok(file) => Stamp::File { length: file.len(), modified: file.modified().ok(), inode: inode(&file) },
        }
    }
}

#[derive(Default)]
struct Watched {
    stamps: BTreeMap<PathBuf, Stamp>,
    /// Whether anything has changed since the round began.
    is_stale: bool,
}

impl Watched {
    /// A change since the last look cancels the run in progress.
    fn look(&mut self) {
        let mut has_changed = false;
        for (path, stamp) in &mut self.stamps {
            has_changed |= std::mem::replace(stamp, Stamp::of(path)) != *stamp;
        }
        if has_changed {
            self.is_stale = true;
            interrupt::cancel_all();
        }
    }
}

#[derive(Clone)]
pub struct Inputs {
    /// The working folder, by name.
    folder: PathBuf,
    watched: Arc<Mutex<Watched>>,
}

impl Inputs {
    pub fn new() -> Inputs {
        let inputs = Inputs { folder: std::env::current_dir().unwrap_or_default(), watched: Arc::default() };
        let (reads, polls) = (inputs.clone(), inputs.clone());
        observe_reads(Box::new(move |path| reads.watch(path)));
        std::thread::spawn(move || {
            loop {
                let started = Instant::now();
                polls.watched().look();
                std::thread::sleep(POLL_INTERVAL.max(PAUSE_PER_LOOK * started.elapsed()));
            }
        });
        inputs
    }

    fn watched(&self) -> MutexGuard<'_, Watched> {
        self.watched.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn watch(&self, path: &Path) {
        self.watched().stamps.entry(self.folder.join(path)).or_insert_with_key(|path| Stamp::of(path));
    }

    /// Forgets the files.
    pub fn begin_round(&self) {
        *self.watched() = Watched::default();
        // The working folder may have been made again too. While it is missing, reading fails and says so.
        let _ = std::env::set_current_dir(&self.folder);
    }

    /// Whether the files stay as they were read, for a moment after the round `began`. One save can be several writes.
    pub fn have_settled(&self, began: Instant) -> bool {
        std::thread::sleep(SETTLING_TIME.saturating_sub(began.elapsed()));
        self.watched().look();
        !self.is_stale()
    }

    pub fn is_stale(&self) -> bool {
        self.watched().is_stale
    }

    /// Waits for a change; `false` on Ctrl-C.
    pub fn wait(&self) -> bool {
        while !interrupt::was_pressed() && !self.is_stale() {
            std::thread::sleep(POLL_INTERVAL);
        }
        !interrupt::was_pressed()
    }
}
