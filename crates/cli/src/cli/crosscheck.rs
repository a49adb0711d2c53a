//! Runs the checks of a system twice, by shimcheck and by Murphi, and shows where the two differ.

use std::path::PathBuf;

use serde_json::json;

use super::arguments::{Checks, Input};
use super::check::{interrupt, verify_with_progress};
use super::{Exit, print, print_json};
use crate::crosscheck::{Agreement, Crosscheck, Murphi, Tool};
use crate::report::{self, counted, grouped, table};
use crate::results::{Check, Engine, Verdict, ViolationKind};
use crate::source::Error;
use crate::verify::Plan;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    input: Input,
    #[command(flatten)]
    checks: Checks,
    /// Use this CMurphi in place of Rumur: its `mu` program, or the folder in which it was built
    #[arg(long, value_name = "PATH", help_heading = "Murphi")]
    cmurphi: Option<PathBuf>,
    /// Have CMurphi keep 40-bit hashes in place of states
    #[arg(long, requires = "cmurphi", help_heading = "Murphi")]
    hash_compaction: bool,
    /// Give the protocol check's model scalarsets, and for CMurphi multisets; only its verdict is then compared
    #[arg(long, help_heading = "Murphi")]
    scalarsets: bool,
    /// The C compiler's -O level; 3 adds -march=native [default: by the number of states]
    #[arg(long, value_name = "LEVEL", help_heading = "Murphi", value_parser = clap::value_parser!(u8).range(0..=3))]
    optimize: Option<u8>,
    /// Write the report as JSON
    #[arg(long, help_heading = "Output")]
    json: bool,
}

pub fn run(arguments: &Arguments) -> Result<Exit, Error> {
    let mut options = arguments.checks.options();
    // Only a fresh search of the whole product, without symmetry, has Murphi's states.
    (options.symmetry, options.cache) = (options.symmetry && arguments.scalarsets, None);
    // Murphi is given the protocol check and the litmus tests.
    (options.programs, options.inputs) = (false, false);
    if options.engine == Engine::Auto && !arguments.scalarsets {
        options.engine = Engine::Concrete;
    }
    let monitor = interrupt::monitor(&options);
    let system = arguments.input.load_within(&monitor.budget)?;
    let plan = Plan::new(&system, &options, &monitor.budget)?;
    let tool = match &arguments.cmurphi {
        Some(path) => Tool::cmurphi(path, arguments.hash_compaction)?,
        None => Tool::rumur()?,
    };
    let mut report = verify_with_progress(&system, &plan, &options, &monitor)?;
    let (budget, level, has_scalarsets) = (&monitor.budget, arguments.optimize, arguments.scalarsets);
    let results =
        Crosscheck { system: &system, plan: &plan, options: &options, budget, tool: &tool, level, has_scalarsets };
    let results = results.run(&report.checks)?;
    let agreement = results.iter().flatten().map(|murphi| murphi.agreement).max().unwrap_or(Agreement::Unknown);
    report.verdict = report.verdict.max(match agreement {
        Agreement::Match => report.verdict,
        Agreement::Unknown => Verdict::Incomplete,
        Agreement::Mismatch => Verdict::Fail,
    });
    if arguments.json {
        let mut json = json!(report);
        for (index, murphi) in results.iter().enumerate() {
            json["checks"][index]["murphi"] = match murphi {
                Some(murphi) => json!(murphi),
                None => json!({ "verdict": report.checks[index].verdict, "states": 0, "seconds": 0.0 }),
            };
        }
        json["agreement"] = json!(agreement);
        print_json(&json)?;
    } else {
        print(&(report::system(&report.system) + &comparison(&report.checks, &results, tool.name())))?;
    }
    Ok(report.verdict.into())
}

fn word(value: impl serde::Serialize) -> String {
    json!(value).as_str().unwrap_or_default().to_owned()
}

fn side(verdict: Verdict, violation: Option<ViolationKind>, states: u64, outcomes: Option<usize>) -> String {
    let outcomes = outcomes.map(|count| format!(", {}", counted(count, "outcome"))).unwrap_or_default();
    format!("{}, {} states{outcomes}", violation.map_or(word(verdict), word), grouped(states))
}

fn comparison(checks: &[Check], results: &[Option<Murphi>], tool: &str) -> String {
    let mut rows = vec![["", "", "shimcheck", "", tool, ""].map(str::to_owned).to_vec()];
    let mut notes = String::new();
    for (check, murphi) in checks.iter().zip(results) {
        let Some(murphi) = murphi else {
            notes += &match &check.reason {
                Some(reason) => format!("{} did not run: {reason}\n", check.name),
                None => format!(
                    "{} ({}) was not run under Murphi; `--addresses 2` compares two addresses\n",
                    check.name,
                    word(check.verdict)
                ),
            };
            continue;
        };
        let (violation, times) = (check.violation.as_ref().map(|violation| violation.kind), &murphi.times);
        rows.push(vec![
            word(murphi.agreement).to_uppercase(),
            check.name.clone(),
            side(check.verdict, violation, check.states, check.outcomes.as_ref().map(Vec::len)),
            format!("{:.3} s", check.seconds),
            side(murphi.verdict, murphi.violation, murphi.states, murphi.outcomes.as_ref().map(Vec::len)),
            format!("{:.3} s, after {:.1} s to build", times.search_seconds, murphi.seconds - times.search_seconds),
        ]);
        let reasons = [("shimcheck", &check.reason), (tool, &murphi.reason)].into_iter();
        let reasons = reasons.filter_map(|(who, reason)| Some(format!("{who}: {}", reason.as_ref()?)));
        let reasons = reasons.filter(|_| murphi.agreement == Agreement::Unknown);
        notes.extend(murphi.mismatches.iter().cloned().chain(reasons).map(|note| format!("{}  {note}\n", check.name)));
    }
    let with = |agreement| results.iter().flatten().filter(|murphi| murphi.agreement == agreement).count();
    let total = counted(results.iter().flatten().count(), "check");
    let mut last = match (with(Agreement::Mismatch), with(Agreement::Unknown)) {
        (0, 0) => format!("shimcheck and {tool} agree on {total}"),
        (0, unknown) => format!("{unknown} of {total} could not be compared"),
        (mismatches, _) => format!("shimcheck and {tool} differ on {mismatches} of {total}"),
    };
    if checks.iter().any(|check| check.verdict == Verdict::Fail) {
        last += "; the system has a violation, which the same command without `crosscheck` shows";
    }
    format!("{}\n{notes}{last}\n", table("", &rows))
}
