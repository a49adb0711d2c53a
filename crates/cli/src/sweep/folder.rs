//! A sweep's output folder: the list of its systems, one record for each, and the joined table.

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::page::page;
use super::{Entry, RELEASE, Record, Row, Shard, Sweep, first_release};
use crate::files::{MARK, replace, write_files};
use crate::results::Verdict;
use crate::source::Error;

const MANIFEST: &str = "sweep.json";
const RECORDS: &str = "systems";
const CSV: &str = "results.csv";
const PAGE: &str = "results.md";

/// Every shard writes the same one.
#[derive(Serialize, Deserialize)]
struct Manifest {
    about: String,
    schema: u32,
    #[serde(default = "first_release")]
    release: u32,
    shards: std::num::NonZeroUsize,
    /// The name and the digest of each.
    systems: Vec<(String, String)>,
}

pub struct Folder(PathBuf);

pub struct Merged {
    pub rows: Vec<Row>,
    pub missing_systems: Vec<String>,
    pub missing_shards: BTreeSet<Shard>,
}

impl Merged {
    pub fn verdict(&self) -> Verdict {
        let missing = self.missing_systems.first().map(|_| Verdict::Incomplete);
        self.rows.iter().map(|row| row.verdict).chain(missing).max().unwrap_or(Verdict::Incomplete)
    }
}

impl Folder {
    /// Makes `path` the sweep's folder, unless that would replace files of the user's.
    pub fn claim(path: &Path, sweep: &Sweep, shard: Shard) -> Result<Folder, Error> {
        // Another shard writes the manifest first, so look for it last.
        let taken = [RECORDS, CSV, PAGE].into_iter().map(|name| path.join(name)).find(|path| path.exists());
        if let Some(taken) = taken.filter(|_| !path.join(MANIFEST).exists()) {
            return Err(
                Error::new(format!("{} exists, and no sweep wrote it", taken.display())).help("choose another folder")
            );
        }
        Folder::open(path).keep_earlier_release()?;
        let manifest = Manifest {
            about: format!("{MARK} sweep"),
            schema: 1,
            release: RELEASE,
            shards: shard.count.try_into().expect("a shard is one of at least one"),
            systems: sweep.entries.iter().map(|entry| (entry.name.clone(), entry.digest.clone())).collect(),
        };
        write_files(&[(path.join(MANIFEST), serde_json::to_string(&manifest).expect("it is plain data"))])?;
        Ok(Folder(path.to_owned()))
    }

    /// Copies what an earlier release wrote into a folder of its own, since every system will be checked again.
    fn keep_earlier_release(&self) -> Result<(), Error> {
        let Ok(bytes) = std::fs::read(self.0.join(MANIFEST)) else { return Ok(()) };
        let manifest = serde_json::from_slice::<Manifest>(&bytes).ok();
        let Some(Manifest { release, .. }) = manifest.filter(|manifest| manifest.release < RELEASE) else {
            return Ok(());
        };
        let kept = self.0.join(format!("release-{release}"));
        // Another shard replaces a file only after it has copied them all, so a copy that exists is the one to keep.
        let copy = |name: &Path, bytes: &[u8]| match kept.join(name) {
            path if path.exists() => Ok(()),
            path => Folder::write(&path, bytes),
        };
        let records = std::fs::read_dir(self.0.join(RECORDS)).into_iter().flatten().flatten();
        let records = records.map(|entry| Path::new(RECORDS).join(entry.file_name()));
        for name in records.chain([CSV, PAGE].map(PathBuf::from)) {
            match std::fs::read(self.0.join(&name)) {
                Ok(bytes) => copy(&name, &bytes)?,
                Err(cause) if matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::IsADirectory) => {}
                Err(cause) => return Err(Error::new(format!("cannot read {}: {cause}", self.0.join(name).display()))),
            }
        }
        copy(Path::new(MANIFEST), &bytes)
    }

    pub fn open(path: &Path) -> Folder {
        Folder(path.to_owned())
    }

    fn path(&self, system: &str, extension: &str) -> PathBuf {
        self.0.join(RECORDS).join(format!("{system}.{extension}"))
    }

    fn write(path: &Path, bytes: &[u8]) -> Result<(), Error> {
        replace(path, bytes).map_err(|cause| Error::new(format!("cannot write {}: {cause}", path.display())))
    }

    fn row(&self, system: &str, digest: &str) -> Option<Row> {
        let record: Record = serde_json::from_slice(&std::fs::read(self.path(system, "json")).ok()?).ok()?;
        (record.schema == 1 && record.digest == digest && record.row.system == system).then_some(record.row)
    }

    /// The result of an earlier run on the same inputs, unless a limit cut that short.
    pub fn finished(&self, entry: &Entry) -> Option<Row> {
        self.row(&entry.name, &entry.digest).filter(|row| row.verdict != Verdict::Incomplete)
    }

    /// A system that did not pass gets its system file beside the record, whose path is returned.
    pub fn keep(&self, entry: &Entry, record: &Record) -> Result<Option<PathBuf>, Error> {
        Folder::write(&self.path(&entry.name, "json"), &serde_json::to_vec_pretty(record).expect("it is plain data"))?;
        let path = (record.row.verdict != Verdict::Pass).then(|| self.path(&entry.name, "toml"));
        path.iter().try_for_each(|path| Folder::write(path, entry.text.as_bytes()))?;
        Ok(path)
    }

    /// Writes the table of whatever results there are.
    pub fn merge(&self) -> Result<Merged, Error> {
        let path = self.0.join(MANIFEST);
        let unreadable = |cause: String| {
            Error::new(format!("cannot read {}: {cause}", path.display()))
                .help("--merge takes the folder that `sweep -o` wrote")
        };
        let bytes = std::fs::read(&path).map_err(|cause| unreadable(cause.to_string()))?;
        let manifest: Manifest = serde_json::from_slice(&bytes).map_err(|cause| unreadable(cause.to_string()))?;
        let mut merged = Merged { rows: Vec::new(), missing_systems: Vec::new(), missing_shards: BTreeSet::new() };
        for (index, (system, digest)) in manifest.systems.into_iter().enumerate() {
            match self.row(&system, &digest) {
                Some(row) => merged.rows.push(row),
                None => {
                    merged.missing_systems.push(system);
                    merged.missing_shards.insert(Shard::of(index, manifest.shards.get()));
                }
            }
        }
        Folder::write(&self.0.join(CSV), table(&merged.rows).as_bytes())?;
        Folder::write(&self.0.join(PAGE), page(&merged).as_bytes())?;
        Ok(merged)
    }
}

/// As CSV, with a column for each field of a row.
fn table(rows: &[Row]) -> String {
    let rows = Vec::from_iter(rows.iter().map(|row| serde_json::to_value(row).expect("it is plain data")));
    let rows = rows.iter().filter_map(Value::as_object);
    let cell = |value: &Value| match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        number => number.to_string(),
    };
    let header = rows.clone().next().map(|row| row.keys().cloned().collect());
    crate::report::csv(header.into_iter().chain(rows.map(|row| row.values().map(cell).collect())))
}
