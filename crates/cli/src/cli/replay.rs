//! `replay`: runs the counterexamples of a saved report on a system, which may have been mended since.

use std::path::PathBuf;

use serde::Deserialize;
use serde_json::json;

use super::arguments::{Input, Resources};
use super::check::{interrupt, rerun};
use super::{Exit, print, print_json};
use crate::context::Options;
use crate::mcm::Oracle;
use crate::report;
use crate::results::{Check, CheckKind, SystemSummary, Verdict};
use crate::source::{Error, Source};
use crate::system::System;
use crate::verify::rerun::replay;

const EXIT_CODES: &str = "\
Exits with 1 if a counterexample still fails, and with 0 if none does. That is no pass: other runs may fail.

Example:
  shimcheck system.toml --litmus all --json > report.json
  shimcheck replay system.toml report.json";

#[derive(clap::Args)]
#[command(after_help = EXIT_CODES)]
pub struct Arguments {
    #[command(flatten)]
    input: Input,
    /// What an earlier run wrote with --json
    #[arg(value_name = "REPORT.json")]
    report: PathBuf,
    /// The memory model that judges litmus outcomes
    #[arg(long, value_name = "MODEL", value_enum, default_value_t)]
    oracle: Oracle,
    /// Write the results as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    resources: Resources,
}

/// The part of a report that a replay needs.
#[derive(Deserialize)]
#[serde(expecting = "a report")]
struct Saved {
    schema: u32,
    system: SystemSummary,
    checks: Vec<Check>,
}

pub fn run(arguments: &Arguments) -> Result<Exit, Error> {
    // The report does not say whether every cache prefetched every location, and more prefetches lose no run.
    let options = Options { oracle: arguments.oracle, prefetch_all: true, ..arguments.resources.options() };
    let monitor = interrupt::monitor(&options);
    let (mut system, saved) = (arguments.input.load_within(&monitor.budget)?, read(&arguments.report)?);
    let failed: Vec<&Check> = saved.checks.iter().filter(|check| check.violation.is_some()).collect();
    if failed.is_empty() {
        return Err(Error::new(format!("{} holds no counterexample", arguments.report.display())));
    }
    let rerun = rerun(&arguments.input, adopt_size(&mut system, &saved, &arguments.input)?);
    let results = failed.iter().map(|check| replay(&system, &options, check, &monitor.budget));
    let results = results.collect::<Result<Vec<_>, Error>>()?;
    let verdict = results.iter().map(|result| result.check.verdict).max().unwrap_or(Verdict::Incomplete);
    if arguments.json {
        print_json(
            &json!({ "schema": 1, "verdict": verdict, "system": SystemSummary::new(&system), "checks": results }),
        )?;
    } else {
        print(&report::replays(&results, &rerun))?;
    }
    Ok(verdict.into())
}

fn read(path: &std::path::Path) -> Result<Saved, Error> {
    let source = Source::read_large(path)?;
    let saved: Saved = serde_json::from_str(&source.text).map_err(|error| {
        let line_start: usize =
            source.text.split_inclusive('\n').take(error.line().saturating_sub(1)).map(str::len).sum();
        let at = line_start + error.column().saturating_sub(1);
        let cause = error.to_string();
        let cause = cause.rsplit_once(" at line ").map_or(cause.as_str(), |(cause, _)| cause);
        source.span(at..at).error(format!("this is not a report: {cause}")).help("a run with --json writes one")
    })?;
    match saved.schema {
        1 => Ok(saved),
        other => Err(Error::new(format!("{} has schema {other}, and this shimcheck reads schema 1", source.name))),
    }
}

/// Gives the system the caches, addresses and flat model that the report's run had, unless a flag says
/// otherwise. Returns the flags that do the same.
fn adopt_size(system: &mut System, saved: &Saved, input: &Input) -> Result<Vec<String>, Error> {
    let names = |summary: &SystemSummary| {
        let clusters = summary.clusters.iter().filter(|_| summary.global.is_some());
        Vec::from_iter(clusters.map(|cluster| format!("`{}`", cluster.name)))
    };
    let (was, is) = (names(&saved.system), names(&SystemSummary::new(system)));
    if !was.iter().all(|name| is.contains(name)) || was.is_empty() != is.is_empty() {
        let describe = |names: &[String]| match names {
            [] => "is a flat protocol".to_owned(),
            _ => format!("has the clusters {}", names.join(", ")),
        };
        return Err(Error::new(format!(
            "the report's system {}, but {} {}",
            describe(&was),
            system.name,
            describe(&is)
        )));
    }
    let (is_flat, mut flags) = (is.is_empty(), Vec::new());
    for cluster in &mut system.hierarchy.clusters {
        let Some(old) = saved.system.clusters.iter().find(|old| is_flat || old.name == cluster.name) else { continue };
        if input.caches.is_none() && old.caches > cluster.caches {
            cluster.caches = old.caches;
            flags = vec!["--caches".to_owned(), old.caches.to_string()];
        }
        if is_flat && input.model.is_none() && old.model != cluster.model.to_string() {
            cluster.model = old.model.parse()?;
            flags.extend(["--model".to_owned(), old.model.clone()]);
        }
    }
    if system.hierarchy.interconnect.is_default() && input.interconnect.words().is_empty() {
        system.hierarchy.interconnect = saved.system.interconnect.checked()?;
        let keys = system.hierarchy.interconnect.keys();
        flags.extend(keys.into_iter().flat_map(|(key, value)| [format!("--{key}"), value]));
    }
    let protocol_checks = saved.checks.iter().filter(|check| check.kind == CheckKind::Protocol);
    let steps = protocol_checks.flat_map(|check| &check.violation).flat_map(|violation| &violation.trace);
    let last_address = steps
        .filter_map(|step| ["a", "b", "c", "d"].iter().position(|&name| step.address.as_deref() == Some(name)))
        .max();
    if let Some(addresses) = last_address.map(|last| (last + 1).max(2)).filter(|&needed| needed > system.addresses)
        && input.addresses.is_none()
    {
        system.addresses = addresses;
        flags.extend(["--addresses".to_owned(), addresses.to_string()]);
    }
    system.check_size().map(|()| flags)
}
