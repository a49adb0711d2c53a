//! What `fix` prints: the failure, and then its repairs as diffs, or why there are none.

use std::fmt::Write;

use anstyle::{AnsiColor, Style};
use itertools::{EitherOrBoth, Itertools};

use super::failure::headline;
use super::{BOLD, DIM, LINE_WIDTH, counted, paragraph, styled, table, verdict_word, width};
use crate::repair::{Findings, Omission, Repair};
use crate::results::{Report, Verdict};

pub fn failure_to_mend(report: &Report) -> String {
    let failed = report.checks.iter().find_map(|check| Some((check, check.violation.as_ref()?)));
    let line = failed.map(|(check, violation)| {
        format!("{}  {}  {}\n", verdict_word(Verdict::Fail), check.name, headline(violation))
    });
    line.unwrap_or_default()
}

/// `has_files` tells whether any protocol or shim is the user's own.
pub fn repairs(findings: &Findings, tried: usize, has_files: bool, is_applied: bool) -> String {
    let mut text = String::from_iter((1..).zip(&findings.repairs).map(|(number, one)| repair(number, one))) + "\n";
    let tried = counted(tried, "edit");
    let conclusion = match (&findings.repairs[..], &findings.unfinished) {
        ([], Some(reason)) => format!("{}  No repair among {tried} so far: {reason}.", verdict_word(Verdict::Incomplete)),
        ([], None) if !has_files => {
            "No small edit mends it. Built-in protocols are never edited: `shimcheck list NAME` prints one to save and change.".to_owned()
        }
        ([], None) => format!("No small edit mends it: {tried} were tried."),
        ([first, ..], _) if is_applied => format!("Made repair 1 in {}. Every check passes with it.", first.file),
        (all, _) => format!("{} of {tried} tried. Every check passes with each; --apply makes the first.", counted(all.len(), "repair")),
    };
    text += &paragraph("", &conclusion);
    text.extend(findings.omission.iter().filter(|_| findings.repairs.is_empty()).map(comparison));
    text
}

fn repair(number: usize, repair: &Repair) -> String {
    let title = styled(BOLD, format!("Repair {number}"));
    let mut text =
        format!("\n{}", paragraph("", &format!("{title}  {}:{}  {}", repair.file, repair.line, repair.description)));
    for line in repair.diff.lines().skip(2) {
        let style = match line.chars().next() {
            Some('+') => AnsiColor::Green.on_default(),
            Some('-') => AnsiColor::Red.on_default(),
            Some('@') => DIM,
            _ => Style::new(),
        };
        let _ = writeln!(text, "  {}", styled(style, line.trim_end()));
    }
    text
}

/// The two handlers side by side, or one above the other where they are too wide.
fn comparison(Omission { step, message, source, written, synthesized }: &Omission) -> String {
    let file = source.rsplit(['/', '\\']).next().unwrap_or_default();
    let columns = [(format!("written ({file})"), written), ("synthesized".to_owned(), synthesized)]
        .map(|(title, code)| [styled(BOLD, title)].into_iter().chain(code.lines().map(str::to_owned)).collect_vec());
    let widest = |column: &Vec<String>| column.iter().map(|line| width(line) + 2).max().unwrap_or(0);
    let is_narrow = columns.iter().map(widest).sum::<usize>() <= LINE_WIDTH + 8;
    let [left, right] = columns;
    let rows = match is_narrow {
        true => left
            .into_iter()
            .zip_longest(right)
            .map(EitherOrBoth::or_default)
            .map(|(left, right)| vec![left, right])
            .collect_vec(),
        false => left.into_iter().chain([String::new()]).chain(right).map(|line| vec![line]).collect(),
    };
    let lead =
        format!("In step {step} of the counterexample, a synthesized shim sends {message}, and so does not fail:");
    format!(
        "\n{}\n{}\nWithout its `shim` key, the cluster gets the synthesized shim. `shimcheck emit dsl` writes that out.\n",
        paragraph("", &lead),
        table("  ", &rows).lines().map(|line| format!("{}\n", line.trim_end())).collect::<String>()
    )
}
