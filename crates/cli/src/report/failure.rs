//! Failures in full: grouped by their likely cause, each with its chart, its explanation and the command that reruns it.

use std::fmt::Write;

use indexmap::IndexMap;
use itertools::Itertools;

use super::chart::{change, chart, short_source};
use super::{BOLD, counted, paragraph, shell_word, styled, verdict_word};
use crate::results::{Check, CheckKind, Verdict, Violation, ViolationKind};
use crate::sorted::{Arrange, InOrder};
use crate::trace::TraceStep;
use crate::verify::rerun::{Departure, Replayed, litmus_word};

/// Groups after this many are named, not drawn.
const MOST_CHARTS: usize = 3;
/// How many of a group's other failures to name.
const MOST_NAMED: usize = 3;

/// The name under which to save a program that a check found.
pub(super) const PROGRAM_FILE: &str = "found.litmus";

/// The words of the command that checks the same system again.
pub struct Rerun(pub Vec<String>);

const VARIABLES: &str = "--variables";

impl Rerun {
    /// Has charts show the controllers' variables, here and when the command is run again.
    pub fn with_variables(mut self, is_wanted: bool) -> Rerun {
        self.0.extend(is_wanted.then(|| VARIABLES.to_owned()));
        self
    }

    pub fn command(&self, check: &Check) -> String {
        let program = check.violation.as_ref().and_then(|violation| violation.program.as_ref());
        let word = litmus_word(check).or(program.map(|program| format!("{PROGRAM_FILE}#{}", program.variant)));
        let litmus = word.map(|word| ["--skip-protocol".to_owned(), "--litmus".to_owned(), word]);
        let alone = check.file.clone().zip(check.caches);
        let alone =
            alone.map(|(file, caches)| vec![self.0[0].clone(), file, "--caches".to_owned(), caches.to_string()]);
        let strict = self.0.iter().filter(|word| *word == "--strict").cloned();
        let alone = alone.map(|words| words.into_iter().chain(strict).collect());
        alone.as_ref().unwrap_or(&self.0).iter().chain(litmus.iter().flatten()).map(|word| shell_word(word)).join(" ")
    }
}

/// The failed checks, with those together that most likely have one cause, and the shortest of them first.
pub(super) fn by_cause<'a>(checks: impl IntoIterator<Item = &'a Check>) -> Vec<Vec<(&'a Check, &'a Violation)>> {
    let mut groups: IndexMap<_, Vec<_>> = IndexMap::new();
    for (check, violation) in checks.into_iter().filter_map(|check| Some((check, check.violation.as_ref()?))) {
        let suspect = violation.trace.iter().find(|step| step.suspect);
        let last = violation.trace.last().filter(|_| violation.kind != ViolationKind::ForbiddenOutcome);
        let cause = suspect.or(last).and_then(|step| step.source.as_ref()).or(check.family.as_ref());
        groups.entry((violation.kind, cause)).or_default().push((check, violation));
    }
    groups.values_mut().for_each(|alike| {
        alike.arrange_by_key(|(check, violation)| (check.kind != CheckKind::Input, violation.trace.len()))
    });
    // A protocol that is wrong by itself explains the rest.
    groups.into_values().in_order_by_key(|alike| alike[0].0.kind != CheckKind::Input).collect()
}

/// Such as `deadlock: dir waits in M_GetS for WriteBack`.
pub(super) fn headline(violation: &Violation) -> String {
    format!("{}: {}", violation.kind.word(), violation.message)
}

pub(super) fn failures<'a>(checks: impl IntoIterator<Item = &'a Check>, rerun: &Rerun) -> String {
    by_cause(checks).iter().enumerate().map(|(number, alike)| failure(alike, rerun, number < MOST_CHARTS)).collect()
}

fn failure(alike: &[(&Check, &Violation)], rerun: &Rerun, has_chart: bool) -> String {
    let (check, violation) = alike[0];
    let mut text =
        format!("\n{}  {}  {}\n", verdict_word(Verdict::Fail), check.name, styled(BOLD, headline(violation)));
    if let Some(program) = &violation.program {
        let lines = program.litmus.lines().format_with("", |line, write| write(&format_args!("    {line}\n")));
        let _ = write!(text, "\n  This program shows it. Save it as {PROGRAM_FILE} to run it again.\n\n{lines}");
    }
    if has_chart {
        let notes = violation.notes.iter().map(|note| paragraph("  ", note)).collect();
        let chart = chart(violation, rerun.0.iter().any(|word| word == VARIABLES));
        text.extend([chart, notes].iter().filter(|part| !part.is_empty()).map(|part| format!("\n{part}")));
        text += "\n";
    }
    if let [_, others @ ..] = alike
        && !others.is_empty()
    {
        let named = others.iter().take(MOST_NAMED).map(|(check, _)| &check.name).format(", ");
        let more = if others.len() > MOST_NAMED { ", …" } else { "" };
        let _ = writeln!(text, "  {} alike: {named}{more}", counted(others.len(), "more failure"));
    }
    text + "  rerun: " + &rerun.command(check) + "\n"
}

/// What a step does, in one line.
fn effects(step: &TraceStep) -> String {
    let sends = step.sends.iter().map(|sent| format!("sends {} to {}", sent.message, sent.to));
    let failed = step.after.is_none().then(|| "fails".to_owned());
    let parts =
        [step.trigger.clone()].into_iter().chain(change(step)).chain(sends).chain(step.completes.clone()).chain(failed);
    format!("{}  {}", parts.format("; "), short_source(step))
}

/// What became of an old counterexample, in a few lines.
pub fn replayed(Replayed { check, steps, leaves }: &Replayed) -> String {
    let mut text = match (check.verdict, leaves) {
        (Verdict::Incomplete, _) => format!("could not be replayed: {}.", check.reason.as_deref().unwrap_or_default()),
        (Verdict::Fail, None) => "still fails in the same way.".to_owned(),
        (Verdict::Fail, Some(Departure { step, .. })) => {
            format!("still fails, though step {step} of {steps} goes otherwise now:")
        }
        (_, Some(Departure { step, .. })) => format!("is gone. The system leaves it at step {step} of {steps}:"),
        (_, None) => {
            format!("is gone. All {} can still be taken, but nothing is wrong after them.", counted(*steps, "step"))
        }
    } + "\n";
    if let Some(Departure { was, now, .. }) = leaves {
        let at =
            was.address.as_ref().map_or(was.controller.clone(), |address| format!("{} ({address})", was.controller));
        let now = now.as_ref().map_or(format!("cannot take {} at this point", was.trigger), effects);
        text += &(paragraph("  ", &format!("was  {at}: {}", effects(was)))
            + &paragraph("  ", &format!("now  {at}: {now}")));
    }
    format!("The counterexample of {} {text}", styled(BOLD, &check.name))
}

/// The output of `replay`.
pub fn replays(results: &[Replayed], rerun: &Rerun) -> String {
    let text =
        String::from_iter(results.iter().map(replayed)) + &failures(results.iter().map(|result| &result.check), rerun);
    let with = |verdict| results.iter().filter(|result| result.check.verdict == verdict).count();
    let all = counted(results.len(), "counterexample");
    let last = match (with(Verdict::Fail), with(Verdict::Incomplete)) {
        (0, 0) => {
            let command = rerun.command(&results[0].check);
            format!("{all} replayed, and none fails now. Other runs may, so check again:\n  {command}")
        }
        (0, stopped) => format!("{}  {stopped} of {all} not replayed", verdict_word(Verdict::Incomplete)),
        (failed, _) => format!("{}  {failed} of {all} reproduced", verdict_word(Verdict::Fail)),
    };
    format!("{text}\n{last}\n")
}
