//! `fix`: looks for small edits to the user's files under which every check passes.

use std::sync::atomic::Ordering::Relaxed;

use serde_json::json;

use super::arguments::{Checks, Input};
use super::check::{interrupt, rerun, verify_with_progress};
use super::{Exit, print, print_json};
use crate::context::Options;
use crate::repair::{Findings, Progress, Search};
use crate::report;
use crate::results::Verdict;
use crate::source::Error;
use crate::verify::Plan;

const EXAMPLES: &str = "\
A repair passes the checks that you ask for, so ask for all that matter. Exits with 0 if there is a repair or nothing
fails, with 1 if there is none, and with 3 if a limit stopped the search first.

Examples:
  shimcheck fix my_protocol.pcc --litmus all
  shimcheck fix system.toml --litmus all --apply";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    #[command(flatten)]
    input: Input,
    /// Make the first repair in its file
    #[arg(long)]
    apply: bool,
    /// Write the repairs as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    checks: Checks,
}

pub fn run(arguments: &Arguments) -> Result<Exit, Error> {
    let options = Options { keep_going: false, coverage: true, rough_coverage: true, ..arguments.checks.options() };
    let monitor = interrupt::monitor(&options);
    let system = arguments.input.load_within(&monitor.budget)?;
    let plan = Plan::new(&system, &options, &monitor.budget)?;
    let mut report = verify_with_progress(&system, &plan, &options, &monitor)?;
    let (progress, mut findings) = (Progress::default(), Findings::default());
    if report.verdict == Verdict::Fail {
        if !arguments.json {
            print(&report::failure_to_mend(&report))?;
        }
        let search =
            Search { options: &options, monitor: &monitor, new_monitor: &interrupt::monitor, progress: &progress };
        let counts = || (progress.tried.load(Relaxed), progress.total.load(Relaxed));
        findings = report::with_growing_progress(&monitor, "edits", counts, || search.run(&system, &plan, &report))?;
    }
    report.coverage = None;
    let tried = progress.tried.into_inner();
    let applied = findings.repairs.first().filter(|_| arguments.apply).map(|repair| repair.apply());
    let is_applied = matches!(applied, Some(Ok(())));
    if arguments.json {
        let stopped = report
            .checks
            .iter()
            .find(|check| check.verdict == Verdict::Incomplete)
            .and_then(|check| check.reason.as_ref());
        print_json(&json!({
            "schema": 1,
            "verdict": report.verdict,
            "repairs": findings.repairs,
            "applied": is_applied,
            "tried": tried,
            "reason": findings.unfinished.as_ref().or(stopped),
            "synthesized": findings.omission.as_ref().filter(|_| findings.repairs.is_empty()),
            "seconds": monitor.budget.elapsed().as_secs_f64(),
        }))?;
    } else if report.verdict == Verdict::Fail {
        print(&report::repairs(&findings, tried, system.protocol_sources().next().is_some(), is_applied))?;
    } else {
        let results = report::results(&report, &rerun(&arguments.input, arguments.checks.words()), false);
        print(&format!("{results}No check has failed, so there is nothing to mend.\n"))?;
    }
    applied.transpose()?;
    Ok(match report.verdict {
        Verdict::Fail if !findings.repairs.is_empty() => Exit::Success,
        Verdict::Fail if findings.unfinished.is_some() => Exit::Incomplete,
        verdict => verdict.into(),
    })
}
