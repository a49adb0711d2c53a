//! `sweep`: check many systems, resumably and in shards.

use std::path::PathBuf;

use itertools::Itertools;
use serde_json::json;

use super::arguments::Checks;
use super::{Exit, print, print_json};
use crate::context::Monitor;
use crate::results::Verdict;
use crate::source::Error;
use crate::sweep::{self, Folder, Merged, Shard, Sweep};

const EXAMPLES: &str = "\
Examples:
  shimcheck sweep matrix.toml -o out               all systems; run it again to resume
  shimcheck sweep matrix.toml -o out --shard 3/8   one part, on one of eight machines
  shimcheck sweep --merge out                      join the parts into out/results.csv

--timeout and --max-memory apply to each system.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// Lists of cluster and global protocols
    #[arg(value_name = "SWEEP.toml", required_unless_present = "merge", requires = "output")]
    path: Option<PathBuf>,
    /// The folder for the results
    #[arg(short, long, value_name = "DIR")]
    output: Option<PathBuf>,
    /// Check only part I of N
    #[arg(long, value_name = "I/N")]
    shard: Option<Shard>,
    /// Check nothing; join the results in this folder, and name the shards that are missing
    #[arg(long, value_name = "DIR", conflicts_with_all = ["path", "output", "shard"])]
    merge: Option<PathBuf>,
    /// Write the results as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    checks: Checks,
}

pub fn run(arguments: &Arguments) -> Result<Exit, Error> {
    let merged = match (&arguments.path, &arguments.output, &arguments.merge) {
        (Some(path), Some(output), _) => {
            let (sweep, shard) =
                (Sweep::read(path, arguments.checks.options())?, arguments.shard.unwrap_or(Shard::WHOLE));
            let folder = Folder::claim(output, &sweep, shard)?;
            let own = check_shard(&sweep, shard, &folder, arguments.json)?;
            if shard == Shard::WHOLE { folder.merge()? } else { own }
        }
        (_, _, merge) => Folder::open(merge.as_ref().expect("one of the two is required")).merge()?,
    };
    // A shard of a small sweep may have nothing to do.
    let verdict =
        if merged.rows.is_empty() && merged.missing_systems.is_empty() { Verdict::Pass } else { merged.verdict() };
    let shards = merged.missing_shards.iter().map(Shard::to_string).collect_vec();
    if arguments.json {
        let Merged { rows, missing_systems, .. } = &merged;
        print_json(
            &json!({ "schema": 1, "verdict": verdict, "systems": rows, "missing_systems": missing_systems, "missing_shards": shards }),
        )?;
    } else {
        let troubled = merged.rows.iter().filter(|row| arguments.merge.is_some() && row.verdict != Verdict::Pass);
        troubled
            .into_iter()
            .try_for_each(|row| print(&format!("{}  {}  {}\n", word(row.verdict), row.system, row.problem)))?;
        let missing = if shards.is_empty() {
            String::new()
        } else {
            format!("missing or unfinished shards: {}\n", shards.join(", "))
        };
        let caveat = merged.caveat().unwrap_or_default();
        print(&format!("{missing}{caveat}{}  {}\n", word(verdict), merged.totals()))?;
    }
    Ok(verdict.into())
}

fn word(verdict: Verdict) -> String {
    format!("{verdict:?}").to_uppercase()
}

fn check_shard(sweep: &Sweep, shard: Shard, folder: &Folder, is_quiet: bool) -> Result<Merged, Error> {
    let entries =
        sweep.entries.iter().enumerate().filter(|&(index, _)| shard.has(index)).map(|(_, entry)| entry).collect_vec();
    let mut rows = Vec::new();
    for entry in &entries {
        let (row, note) = match folder.finished(entry) {
            Some(row) => (row, "from an earlier run".to_owned()),
            None => {
                let record = sweep::check(entry, &sweep.options, &Monitor::new(&sweep.options))?;
                let file = folder.keep(entry, &record)?.map(|path| format!("; its system file is {}", path.display()));
                let note = format!("{:.1} s{}", record.row.seconds, file.unwrap_or_default());
                (record.row, note)
            }
        };
        if !is_quiet {
            let line = format!(
                "[{}/{}] {}  {}  {note}  {}",
                rows.len() + 1,
                entries.len(),
                word(row.verdict),
                row.system,
                row.problem
            );
            print(&format!("{}\n", line.trim_end()))?;
        }
        rows.push(row);
    }
    Ok(Merged { rows, missing_systems: Vec::new(), missing_shards: Default::default() })
}
