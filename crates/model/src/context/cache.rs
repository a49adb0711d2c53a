//! Results kept on disk from run to run.
//!
//! An entry is named by a digest of all that it depends on, this very build included, and begins
//! with a checksum of that name and its contents. One that fails the checksum is as good as absent.
//! Entries appear in one step, so runs can share the folder. Failing to write one is no error.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::SystemTime;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::content::{Digest, digest};
use crate::files::replace;
use crate::sorted::InOrder;

/// Past this, the entries that were used longest ago go.
const MAX_BYTES: u64 = 256 << 20;
const EXTENSION: &str = "abstraction";

pub struct Cache {
    /// The folder, and what identifies this build.
    place: Option<(PathBuf, Digest)>,
    has_grown: AtomicBool,
}

impl Cache {
    pub fn new(folder: Option<&Path>) -> Cache {
        let program = folder.and_then(|_| std::env::current_exe().and_then(std::fs::metadata).ok());
        let build = program.map(|program| digest((env!("CARGO_PKG_VERSION"), program.len(), program.modified().ok())));
        Cache { place: folder.map(Path::to_owned).zip(build), has_grown: AtomicBool::new(false) }
    }

    fn entry(&self, key: Digest) -> Option<(PathBuf, Digest)> {
        let (folder, build) = self.place.as_ref()?;
        let name = digest((build, key));
        Some((folder.join(blake3::Hash::from(name).to_string()).with_extension(EXTENSION), name))
    }

    pub fn get<T: DeserializeOwned>(&self, key: Digest) -> Option<T> {
        let (path, name) = self.entry(key)?;
        std::fs::metadata(&path).ok().filter(|entry| entry.is_file() && entry.len() <= MAX_BYTES)?;
        let bytes = std::fs::read(&path).ok()?;
        let (checksum, contents) = bytes.split_at_checked(blake3::OUT_LEN)?;
        if blake3::keyed_hash(&name, contents) != *checksum {
            return None;
        }
        let _ = File::options().append(true).open(&path).and_then(|file| file.set_modified(SystemTime::now()));
        bincode::serde::decode_from_slice(contents, bincode::config::standard()).ok().map(|(value, _)| value)
    }

    pub fn put(&self, key: Digest, value: &impl Serialize) {
        if let Some((path, name)) = self.entry(key)
            && let Ok(contents) = bincode::serde::encode_to_vec(value, bincode::config::standard())
        {
            let _ = replace(&path, &[blake3::keyed_hash(&name, &contents).as_slice(), &contents].concat());
            self.has_grown.store(true, Relaxed);
        }
    }

    pub fn trim(&self) {
        if let Some((folder, _)) = self.place.as_ref().filter(|_| self.has_grown.load(Relaxed)) {
            trim(folder, MAX_BYTES);
        }
    }
}

/// Removes entries, and nothing else, until they fit.
fn trim(folder: &Path, max_bytes: u64) {
    let files = std::fs::read_dir(folder).into_iter().flatten().flatten();
    let entries = files.filter(|file| file.path().extension().is_some_and(|extension| extension == EXTENSION));
    let entries = entries.filter_map(|entry| {
        let metadata = entry.metadata().ok()?;
        Some((metadata.modified().ok()?, metadata.len(), entry.path()))
    });
    let mut kept = 0;
    for (_, bytes, path) in entries.in_order().rev() {
        kept += bytes;
        if kept > max_bytes {
            let _ = std::fs::remove_file(path);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_damaged_or_misplaced_entry_is_absent() {
        let folder = tempfile::tempdir().unwrap();
        let cache = Cache::new(Some(folder.path()));
        cache.put(digest(1), &vec![7u32; 50]);
        assert_eq!(cache.get(digest(1)), Some(vec![7u32; 50]));
        let path = cache.entry(digest(1)).unwrap().0;
        let whole = std::fs::read(&path).unwrap();
        std::fs::write(cache.entry(digest(2)).unwrap().0, &whole).unwrap();
        assert_eq!(cache.get::<Vec<u32>>(digest(2)), None);
        for at in 0..whole.len() {
            for damaged in [whole[..at].to_vec(), [&whole[..at], &[!whole[at]], &whole[at + 1..]].concat()] {
                std::fs::write(&path, damaged).unwrap();
                assert_eq!(cache.get::<Vec<u32>>(digest(1)), None);
            }
        }
    }

    #[test]
    fn trimming_removes_the_oldest_entries_and_no_other_file() {
        let folder = tempfile::tempdir().unwrap();
        let cache = Cache::new(Some(folder.path()));
        std::fs::write(folder.path().join("notes.txt"), [0; 5000]).unwrap();
        for key in 0..4 {
            cache.put(digest(key), &vec![0u8; 1000]);
            let age = SystemTime::UNIX_EPOCH + std::time::Duration::from_secs(key);
            File::options().append(true).open(cache.entry(digest(key)).unwrap().0).unwrap().set_modified(age).unwrap();
        }
        trim(folder.path(), 2500);
        assert_eq!([0u64, 1, 2, 3].map(|key| cache.get::<Vec<u8>>(digest(key)).is_some()), [false, false, true, true]);
        assert!(folder.path().join("notes.txt").exists());
    }
}
