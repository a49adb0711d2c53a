//! The top of the page: what was proved, the system and its mappings, the checks, and the notes.

use std::fmt::Write;

use itertools::Itertools;

use super::{Text, badge};
use crate::report::summary::{described_groups, mapping, outcome, whole_writes};
use crate::report::{counted, deadlock, grouped};
use crate::results::{Check, Report, Standing, SystemSummary, Verdict};
use crate::source::Warning;

/// A family shows so many squares that do not pass. The rest are folded with those that do.
const MOST_UNFOLDED: usize = 24;

pub(super) fn system(system: &SystemSummary) -> String {
    let row = |name: &str, text: &str| format!("<tr><th>{name}</th><td>{}</td></tr>\n", Text(text));
    let mut rows = String::from_iter(system.global.iter().map(|global| row("global", global)));
    for cluster in &system.clusters {
        let lines =
            cluster.shim.iter().map(|file| format!("shim from {file}")).chain(cluster.mappings.iter().map(mapping));
        let _ = writeln!(
            rows,
            "<tr><th>{}</th><td>{}, {}, {}</td><td class=\"code\">{}</td></tr>",
            Text(&cluster.name),
            Text(&cluster.protocol),
            Text(&cluster.model),
            counted(cluster.caches, "cache"),
            lines.map(Text).format("<br>")
        );
    }
    let keys = system.interconnect.keys().into_iter().map(|(key, value)| format!("{key} {value}")).join(", ");
    rows.extend((!keys.is_empty()).then(|| row("network", &keys)));
    format!("<section><h2>System and mappings</h2>\n<table class=\"system\">\n{rows}</table></section>\n")
}

pub(super) fn properties(report: &Report) -> String {
    let rows = report.properties.iter().map(|property| {
        let class = match property.standing {
            Standing::Proved => "pass",
            Standing::Violated => "fail",
            _ => "skipped",
        };
        format!(
            "<p class=\"property\"><span class=\"badge {class}\">{}</span> {}</p>\n",
            property.standing.word(),
            Text(&property.text)
        )
    });
    format!("<section><h2>What was proved</h2>\n{}</section>\n", String::from_iter(rows))
}

/// The notes that a terminal gets, in the same words.
pub(super) fn notes(report: &Report, warnings: &[Warning]) -> String {
    let warnings = warnings.iter().map(|Warning(error)| format!("Warning: {error}."));
    let notes = warnings
        .chain(whole_writes(&report.system))
        .chain(deadlock::notes(&report.checks).map(|note| format!("Note: {note}")));
    String::from_iter(notes.map(|note| format!("<p class=\"note\">{}</p>\n", Text(note))))
}

/// A line for each family. `cause` gives the number of a failed check's counterexample.
pub(super) fn checks(report: &Report, cause: impl Fn(&Check) -> Option<usize>) -> String {
    let mut text = "<section><h2>Checks</h2>\n".to_owned();
    for (checks, (verdict, name, detail)) in described_groups(report) {
        let squares = |checks: &mut dyn Iterator<Item = &Check>| {
            String::from_iter(checks.map(|check| square(check, cause(check))))
        };
        let unfolded = squares(&mut checks.iter().filter(|check| check.verdict != Verdict::Pass).take(MOST_UNFOLDED));
        let line = format!(
            "<span>{}</span><b>{}</b><span class=\"quiet\">{}</span><span class=\"squares\">{unfolded}</span>",
            badge(verdict),
            Text(name),
            Text(detail)
        );
        let _ = match checks {
            [only] if only.outcomes.is_none() => writeln!(text, "<div class=\"family\">{line}</div>"),
            _ => writeln!(
                text,
                "<details><summary class=\"family\">{line}</summary><div class=\"squares\">{}</div></details>",
                squares(&mut checks.iter())
            ),
        };
    }
    text + "</section>\n"
}

/// One check. A failure links to the counterexample of its cause.
fn square(check: &Check, cause: Option<usize>) -> String {
    let mut lines =
        vec![format!("{}: {}", check.name, check.verdict.word()), format!("{} states", grouped(check.states))];
    lines.extend(check.reason.clone());
    lines.extend(check.outcomes.iter().flatten().map(outcome));
    lines.extend(check.unreached.iter().map(|one| format!("allowed, but never reached: {}", outcome(one))));
    let link = cause.map_or(String::new(), |cause| format!(" href=\"#failure-{cause}\""));
    let sign = match check.verdict {
        Verdict::Pass => "",
        Verdict::Fail => "×",
        _ => "?",
    };
    format!("<a class=\"{}\"{link} title=\"{}\">{sign}</a>", check.verdict.word(), Text(lines.join("\n")))
}
