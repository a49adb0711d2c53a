//! `oracle`: the outcomes that the memory model allows, in herd's layout or as JSON.

use std::path::PathBuf;

use serde_json::json;

use super::arguments::Resources;
use super::{Exit, print, print_json, show_error};
use crate::explore::Limit;
use crate::litmus::{self, ReadError, Test};
use crate::mcm::{Oracle, herd_report};
use crate::results::Outcome;
use crate::source::{Error, Source};
use crate::verify::litmus_files;

#[derive(clap::Args)]
pub struct Arguments {
    /// Litmus files, or folders of them
    #[arg(value_name = "FILE.litmus", required = true)]
    paths: Vec<PathBuf>,
    /// The memory model
    #[arg(long, value_name = "MODEL", value_enum, default_value_t)]
    oracle: Oracle,
    /// Write the outcomes as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    resources: Resources,
}

pub fn run(arguments: &Arguments) -> Result<Exit, Error> {
    let monitor = super::check::interrupt::monitor(&arguments.resources.options());
    let (tests, skipped) = read_all(&arguments.paths)?;
    let (mut results, mut exit) = (Vec::new(), Exit::Success);
    for test in &tests {
        let outcomes = match arguments.oracle.allowed(test, &monitor.budget) {
            Ok(outcomes) => outcomes,
            Err(limit) => {
                let (file, done, all) = (&test.file, results.len(), tests.len());
                show_error(&Error::new(format!("{file}: {limit}, after {done} of {all} tests")));
                exit = Exit::Incomplete;
                // The next test has the memory back.
                if limit == Limit::Memory { continue } else { break }
            }
        };
        if !arguments.json {
            print(&format!("{}\n\n", herd_report(test, &outcomes).trim_end()))?;
        }
        let named = outcomes
            .iter()
            .map(|outcome| test.observed().iter().cloned().zip(outcome.iter().copied()).collect::<Outcome>());
        results.push(json!({ "file": test.file, "name": test.name, "holds": test.holds(&outcomes), "outcomes": Vec::from_iter(named) }));
    }
    if arguments.json {
        let skipped = skipped.iter().map(|(file, reason)| json!({ "file": file, "reason": reason.to_string() }));
        print_json(&json!({ "schema": 1, "tests": results, "skipped": Vec::from_iter(skipped) }))?;
    } else {
        skipped.iter().try_for_each(|(_, reason)| print(&format!("Skipped {reason}\n")))?;
    }
    Ok(exit)
}

type Skipped = Vec<(String, Error)>;

/// A file that needs a missing feature is an error when it is named, and is skipped in a folder.
fn read_all(paths: &[PathBuf]) -> Result<(Vec<Test>, Skipped), Error> {
    let (mut tests, mut skipped, mut warnings) = (Vec::new(), Vec::new(), Vec::new());
    for path in paths {
        for file in if path.is_dir() { litmus_files(path)? } else { vec![path.clone()] } {
            match litmus::read_with_warnings(&Source::read(&file)?, &mut warnings) {
                Err(ReadError::Unsupported(error)) if path.is_dir() => {
                    skipped.push((file.display().to_string(), error))
                }
                result => tests.push(result?),
            }
        }
    }
    super::warn(&warnings);
    match skipped.first() {
        Some((_, reason)) if tests.is_empty() => Err(reason.clone()),
        _ => Ok((tests, skipped)),
    }
}
