//! Counts the messages, bytes and hops that an access pattern costs under each correct mapping.
//!
//! The controllers run through the checker's own interpreter, on one schedule in which every message
//! takes one hop and nothing else takes any time. The results are counts, never timing.

mod pattern;
mod simulate;
mod trace;
mod variant;

use std::collections::BTreeMap;
use std::path::Path;

pub use pattern::Pattern;
use serde::Serialize;

use crate::semantics::{Machines, Topology};
use crate::sorted::Arrange;
use crate::source::Error;
use crate::system::System;

/// In bytes.
#[derive(Clone, Copy, Serialize)]
pub struct Sizes {
    /// What every message has.
    pub header: u64,
    pub block: u64,
    /// What one access reads or writes.
    pub element: u64,
    /// What each element of a partial write adds to a message.
    pub write: u64,
}

#[derive(Clone, Copy, Default, Serialize)]
pub struct Volume {
    pub messages: u64,
    pub bytes: u64,
}

impl Volume {
    fn add(&mut self, bytes: u64) {
        self.messages += 1;
        self.bytes += bytes;
    }
}

/// The length of a chain of messages, each of which was sent on the arrival of the one before.
#[derive(Clone, Copy, Default, Serialize)]
pub struct Hops {
    pub total: u64,
    /// Those in the global protocol.
    pub global: u64,
}

#[derive(Default, Serialize)]
pub struct Counts {
    pub accesses: u64,
    /// The chain that ends with the last access.
    pub critical_path: Hops,
    /// The hops from issue to completion, summed over the accesses.
    pub access_hops: u64,
    pub cluster: Volume,
    pub global: Volume,
    /// By `global.NETWORK`, or by `PROTOCOL.NETWORK` for all the clusters that run a protocol.
    pub networks: BTreeMap<String, Volume>,
    /// By message type, named in the same way.
    pub messages: BTreeMap<String, Volume>,
}

#[derive(Serialize)]
pub struct Row {
    pub variant: String,
    pub stride: Option<u64>,
    #[serde(flatten)]
    pub counts: Counts,
}

#[derive(Serialize)]
pub struct Comparison {
    pub schema: u32,
    pub system: String,
    pub pattern: String,
    pub sizes: Sizes,
    /// The choices of the system as it is written, from which each other variant differs in one.
    pub written: Vec<String>,
    pub rows: Vec<Row>,
}

pub struct Settings {
    /// One pattern, or one for each stride.
    pub patterns: Vec<Pattern>,
    pub sizes: Sizes,
    /// The requests and settings to vary; all that matter, if there are none.
    pub vary: Vec<String>,
    /// Whether the caches are emptied at the end, so that write-backs count.
    pub evicts: bool,
}

pub enum Failure {
    Input(Error),
    /// The controllers went wrong, so the system would not pass its check.
    Violation(Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Failure {
        Failure::Input(error)
    }
}

/// Runs the patterns on the system that was read from `path`, and on its variants.
pub fn compare(system: &System, path: &Path, settings: &Settings) -> Result<Comparison, Failure> {
    let caches: Vec<usize> = system.hierarchy.clusters.iter().map(|cluster| cluster.caches).collect();
    let run = |name: &str, system: &System| -> Result<Vec<Row>, Failure> {
        let machines = Machines::new(&system.hierarchy);
        let topology = Topology::new(&machines, &caches);
        let row = |pattern: &Pattern| {
            let phases = pattern.phases(&topology, settings.sizes)?;
            let counts = simulate::run(&topology, &phases, settings.sizes, settings.evicts).map_err(|error| {
                Failure::Violation(Error { message: format!("{name}: {}", error.message), ..error })
            })?;
            Ok(Row { variant: name.to_owned(), stride: pattern.stride(), counts })
        };
        settings.patterns.iter().map(row).collect()
    };
    let mut rows = run("as written", system)?;
    let is_sent = |message: &str| rows.iter().any(|row| row.counts.messages.contains_key(message));
    let (written, variants) = variant::variants(system, path, &settings.vary, is_sent)?;
    for (name, variant) in &variants {
        rows.extend(run(name, variant)?);
    }
    rows.arrange_by_key(|row| row.stride);
    let pattern = settings.patterns[0].to_string();
    Ok(Comparison { schema: 1, system: system.name.clone(), pattern, sizes: settings.sizes, written, rows })
}
