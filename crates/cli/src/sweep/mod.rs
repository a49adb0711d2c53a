//! Checks many systems, each result in a file of its own as soon as it is known.
//!
//! A result names a digest of all that went into it. So a sweep that was killed goes on where it
//! stopped, shards need no coordination, and a result for other inputs is never taken.

mod file;
mod folder;
mod page;

use std::fmt;
use std::str::FromStr;
use std::time::Instant;

pub use file::{Entry, Sweep};
pub use folder::{Folder, Merged};
use serde::{Deserialize, Serialize};

use crate::context::{Monitor, Options};
use crate::results::{Check, CheckKind, Report, Verdict};
use crate::source::Error;
use crate::verify;
use crate::verify::Plan;

/// The release whose checks a result is of. Each release checks more by default, so its pass says more.
const RELEASE: u32 = 2;

/// Its files do not name their release.
fn first_release() -> u32 {
    1
}

/// One of `count` equal parts of a sweep. Shard 0 is the last, so job arrays may count from either 0 or 1.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Shard {
    number: usize,
    count: usize,
}

impl Shard {
    pub const WHOLE: Shard = Shard { number: 1, count: 1 };

    /// Neighbouring systems cost about the same, so they are dealt out in turn.
    fn of(index: usize, count: usize) -> Shard {
        Shard { number: index % count + 1, count }
    }

    pub fn has(self, index: usize) -> bool {
        Shard::of(index, self.count) == self
    }
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Shard, &'static str> {
        match text.split_once('/').map(|(number, count)| (number.parse(), count.parse())) {
            Some((Ok(number), Ok(count @ 1..))) if number <= count => {
                Ok(Shard { number: if number == 0 { count } else { number }, count })
            }
            _ => Err("expected I/N with I from 1 to N, such as 2/8"),
        }
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.number, self.count)
    }
}

/// The result of one system: a row of the table.
#[derive(Clone, Serialize, Deserialize)]
pub struct Row {
    pub system: String,
    pub global: String,
    pub clusters: String,
    pub verdict: Verdict,
    pub protocol_engine: Option<crate::results::Engine>,
    pub protocol_states: u64,
    pub variants: usize,
    pub outcomes: usize,
    pub unconfirmed: usize,
    pub seconds: f64,
    pub peak_megabytes: u64,
    /// The first violation, or the limit that was reached.
    pub problem: String,
    #[serde(default = "first_release")]
    pub release: u32,
}

impl Row {
    /// Whether it passed only the fewer checks of an earlier release.
    pub fn is_earlier_pass(&self) -> bool {
        self.verdict == Verdict::Pass && self.release < RELEASE
    }
}

/// What is kept of one system.
#[derive(Serialize, Deserialize)]
pub struct Record {
    schema: u32,
    digest: String,
    pub row: Row,
    /// The checks that failed or are incomplete, as in a report.
    checks: Vec<Check>,
}

pub fn check(entry: &Entry, options: &Options, monitor: &Monitor) -> Result<Record, Error> {
    let started = Instant::now();
    let report = match entry.load(&monitor.budget) {
        Err(error) if error.is_limit => Report::unstarted(entry.name.clone(), &error.message, &monitor.budget),
        Err(error) => return Err(error),
        Ok(system) => verify::run(&system, &Plan::new(&system, options, &monitor.budget)?, options, monitor)?,
    };
    let protocol = report.checks.iter().find(|check| check.kind == CheckKind::Protocol);
    let litmus = || report.checks.iter().filter(|check| check.kind == CheckKind::Litmus);
    let problem = report.checks.iter().find(|check| check.verdict == report.verdict).and_then(|check| {
        let text = check.violation.as_ref().map(|violation| &violation.message).or(check.reason.as_ref())?;
        Some(format!("{}: {text}", check.name))
    });
    let row = Row {
        system: entry.name.clone(),
        global: entry.global.clone(),
        clusters: entry.clusters.join(" "),
        verdict: report.verdict,
        protocol_engine: protocol.map(|check| check.engine),
        protocol_states: protocol.map_or(0, |check| check.states),
        variants: litmus().count(),
        outcomes: litmus().flat_map(|check| &check.outcomes).map(Vec::len).sum(),
        unconfirmed: litmus().map(|check| check.unconfirmed.len()).sum(),
        seconds: (started.elapsed().as_secs_f64() * 100.0).round() / 100.0,
        peak_megabytes: monitor.budget.peak_memory() / 1_000_000,
        problem: problem.unwrap_or_default(),
        release: RELEASE,
    };
    let checks = report.checks.into_iter().filter(|check| check.verdict > Verdict::Pass).collect();
    Ok(Record { schema: 1, digest: entry.digest.clone(), row, checks })
}
