//! What a run prints: the system, a line for each group of checks, the coverage and the totals.

use std::fmt::Write;

use itertools::Itertools;

use super::failure::{Rerun, failures};
use super::{BOLD, counted, grouped, in_states, paragraph, styled, table, verdict_word};
use crate::results::{
    Check, CheckKind, Coverage, MappingSummary, Outcome, Report, Standing, SystemSummary, Transition, Verdict,
};
use crate::sorted::InOrder;

/// Such as `GetS → RdShared`.
pub(super) fn mapping(mapping: &MappingSummary) -> String {
    let early = if mapping.early_ack { " (early ack)" } else { "" };
    let write = mapping.write_for_read.iter().map(|why| format!(" (write permission for a read: {why})")).join("");
    format!("{} → {}{early}{write}", mapping.request, mapping.global.as_deref().unwrap_or("the shim"))
}

/// The variants of each litmus test together, and every other check by itself.
pub(super) fn groups(report: &Report) -> impl Iterator<Item = &[Check]> {
    report
        .checks
        .chunk_by(|one, other| one.family.is_some() && (&one.family, &one.file) == (&other.family, &other.file))
}

pub fn system(system: &SystemSummary) -> String {
    let mut rows = Vec::from_iter(system.global.iter().map(|global| vec!["global".to_owned(), global.clone()]));
    for cluster in &system.clusters {
        let mappings = cluster.mappings.iter().map(mapping);
        let mut lines = cluster.shim.iter().map(|file| format!("shim from {file}")).chain(mappings);
        let name = if system.global.is_some() { cluster.name.clone() } else { "flat".to_owned() };
        let about = format!("{}, {}, {}", cluster.protocol, cluster.model, counted(cluster.caches, "cache"));
        rows.push(vec![name, about, lines.next().unwrap_or_default()]);
        rows.extend(lines.map(|line| vec![String::new(), String::new(), line]));
    }
    let keys = system.interconnect.keys().into_iter().map(|(key, value)| format!("{key} {value}")).join(", ");
    rows.extend((!keys.is_empty()).then(|| vec!["network".to_owned(), keys]));
    let notes = whole_writes(system).into_iter().map(|note| paragraph("  ", &note));
    format!("{}\n{}{}\n", styled(BOLD, &system.name), table("  ", &rows), notes.format(""))
}

/// A line if the run leaves all partial writes out.
pub(super) fn whole_writes(system: &SystemSummary) -> Vec<String> {
    Vec::from_iter((system.words == 1).then(|| "A block is one word, so partial writes are not checked.".to_owned()))
}

/// What was proved and what was not, a line each.
fn properties(report: &Report) -> String {
    let lines =
        report.properties.iter().in_order_by_key(|property| property.standing != Standing::Proved).map(|property| {
            let word = property.standing.word();
            // A paragraph's later lines hang by four places, which lines them up under the text.
            paragraph("          ", &format!("    {}", property.text)).replacen(
                &" ".repeat(14),
                &format!("  {word:12}"),
                1,
            )
        });
    let is_in_pairs = report.checks.iter().any(|check| check.clusters.is_some());
    format!(
        "\n{}{}",
        lines.format(""),
        if is_in_pairs { "              --all-clusters takes all clusters together.\n" } else { "" }
    )
}

/// With `lists_unreached`, each allowed outcome that the system never reaches is listed.
pub fn results(report: &Report, rerun: &Rerun, lists_unreached: bool) -> String {
    let row = |(_, (verdict, name, detail))| vec![verdict_word(verdict), name, detail];
    let mut text = table("", &described_groups(report).map(row).collect_vec());
    text.extend(
        super::deadlock::notes(&report.checks)
            .map(|note| format!("\nnote: {}", paragraph("      ", &note).trim_start())),
    );
    if lists_unreached {
        let unreached = report
            .checks
            .iter()
            .flat_map(|check| check.unreached.iter().map(|one| vec![check.name.clone(), outcome(one)]));
        let _ = write!(text, "\nAllowed, but never reached:\n{}", table("  ", &unreached.collect_vec()));
    }
    text.extend(report.coverage.iter().map(|controllers| coverage(controllers, report.verdict)));
    text.extend((report.verdict != Verdict::Fail).then(|| properties(report)));
    format!("{text}{}\n{}  {}\n", failures(&report.checks, rerun), verdict_word(report.verdict), totals(report))
}

/// The handlers that never fired, with those of one source line and trigger together.
fn coverage(controllers: &[Coverage], verdict: Verdict) -> String {
    let caveat = if verdict == Verdict::Pass { "" } else { ", as far as the searches got" };
    let mut text = format!("\n{}{caveat}\n", styled(BOLD, "Coverage"));
    for Coverage { controller, transitions, unfired, implied_stalls, .. } in controllers {
        let (fired, rest) = (transitions - unfired.len(), if unfired.is_empty() { "" } else { ". Never fired:" });
        let _ = writeln!(text, "  {controller}: {fired} of {} fired{rest}", counted(*transitions, "handler"));
        text += &by_line(unfired);
        if !implied_stalls.is_empty() {
            let _ = write!(
                text,
                "  {controller}: stalls that the file does not state, which --strict reports:\n{}",
                by_line(implied_stalls)
            );
        }
    }
    text
}

fn by_line(handlers: &[Transition]) -> String {
    let line = |source: &str| source.rsplit_once(':').map(|(file, line)| (file.to_owned(), line.parse::<usize>().ok()));
    let in_order = handlers.iter().in_order_by_key(|one| (line(&one.source), &one.trigger));
    let groups = in_order.chunk_by(|one| (&one.source, &one.trigger));
    let lines = groups.into_iter().map(|((source, trigger), alike)| {
        paragraph("    ", &format!("{source}  {trigger} {}", in_states(&alike.map(|one| &one.state).collect_vec())))
    });
    lines.collect()
}

pub(super) fn outcome(outcome: &Outcome) -> String {
    outcome.iter().map(|(name, value)| format!("{name}={value}")).join(", ")
}

fn seconds(seconds: f64) -> String {
    if seconds < 1.0 { format!("{:.0} ms", seconds * 1000.0) } else { format!("{seconds:.1} s") }
}

/// A group's worst verdict, its name, and a line on how it went.
pub(super) fn describe_group(checks: &[Check]) -> (Verdict, String, String) {
    let worst = checks.iter().rev().max_by_key(|check| check.verdict).expect("a group has a check");
    let name = worst.family.clone().unwrap_or(worst.name.clone());
    let with = |verdict| checks.iter().filter(|check| check.verdict == verdict).count();
    let states = format!("{} states", grouped(checks.iter().map(|check| check.states).sum()));
    let reason = worst.reason.as_deref().unwrap_or_default();
    let detail = match (worst.kind, worst.verdict) {
        (_, Verdict::Skipped) => reason.to_owned(),
        (CheckKind::Deadlock, _) => format!("{}, {}", super::deadlock::detail(worst), seconds(worst.seconds)),
        (CheckKind::Programs, Verdict::Incomplete) => reason.to_owned(),
        (kind, Verdict::Incomplete) if kind != CheckKind::Litmus => {
            format!("{reason} after {states}, at depth {}", worst.depth)
        }
        (kind, _) if kind != CheckKind::Litmus => {
            format!("{states}, {} transitions, {}", grouped(worst.transitions), seconds(worst.seconds))
        }
        (_, Verdict::Fail) => format!("{} of {} failed", with(Verdict::Fail), counted(checks.len(), "variant")),
        (_, Verdict::Pass) => {
            let total = |count: fn(&Check) -> usize| checks.iter().map(count).sum::<usize>();
            let mut detail = format!(
                "{}, {}",
                counted(checks.len(), "variant"),
                counted(total(|check| check.outcomes.as_ref().map_or(0, Vec::len)), "outcome")
            );
            detail += &match total(|check| check.unreached.len()) {
                0 => ", all that the model allows".to_owned(),
                unreached => format!("; the model allows {} more", grouped(unreached as u64)),
            };
            detail.extend(
                Some(total(|check| check.unconfirmed.len()))
                    .filter(|&count| count > 0)
                    .map(|count| format!(" ({count} allowed but unconfirmed)")),
            );
            detail
        }
        _ => format!(
            "{reason} after {states}, with {} of {} unfinished",
            with(Verdict::Incomplete),
            counted(checks.len(), "variant")
        ),
    };
    (worst.verdict, name, detail + &fallbacks(checks))
}

fn fallbacks(checks: &[Check]) -> String {
    let mut reasons = checks.iter().filter_map(|check| check.fallback.as_ref());
    let Some(first) = reasons.next() else { return String::new() };
    let some = if checks.len() > 1 { format!("{} ", 1 + reasons.count()) } else { String::new() };
    format!("; {some}searched whole, since {first}")
}

/// Each group with its description. Tests of one name are told apart by their files.
pub(super) fn described_groups(report: &Report) -> impl Iterator<Item = (&[Check], (Verdict, String, String))> {
    let files = report.checks.iter().map(|check| (&check.family, &check.file)).unique().counts_by(|(family, _)| family);
    groups(report).map(move |checks| {
        let (verdict, mut name, detail) = describe_group(checks);
        name.extend(
            checks[0]
                .file
                .iter()
                .filter(|_| checks[0].family.is_some() && files[&checks[0].family] > 1)
                .map(|file| format!(" ({file})")),
        );
        (checks, (verdict, name, detail))
    })
}

/// Such as `52 passed in 1.2 s`.
pub(super) fn totals(report: &Report) -> String {
    let words = [
        (Verdict::Fail, "failed"),
        (Verdict::Incomplete, "incomplete"),
        (Verdict::Pass, "passed"),
        (Verdict::Skipped, "skipped"),
    ];
    let counts = words
        .into_iter()
        .map(|(verdict, word)| (report.checks.iter().filter(|check| check.verdict == verdict).count(), word));
    let counts = counts.chain([(report.not_run, "not run (--keep-going runs them)")]).filter(|&(count, _)| count > 0);
    let mut line = format!(
        "{} in {}",
        counts.map(|(count, word)| format!("{} {word}", grouped(count as u64))).join(", "),
        seconds(report.seconds)
    );
    let risk: f64 = report.checks.iter().map(|check| check.collision_probability).sum();
    if report.verdict == Verdict::Pass && risk > 0.0 {
        let _ = write!(line, "; chance that a fingerprint hid a state: {risk:.0e}");
    }
    line
}
