//! The output of `mutate`: counts for each controller, then every mutant that no check caught.

use std::fmt::Write;

use itertools::Itertools;

use super::{BOLD, counted, in_states, paragraph, styled, table};
use crate::mutate::{Fate, Trial};
use crate::sorted::InOrder;

const FATES: [(Fate, &str); 4] = [
    (Fate::Caught, "caught"),
    (Fate::Survived, "survived"),
    (Fate::Unreached, "unreached"),
    (Fate::Incomplete, "incomplete"),
];

pub fn mutation_results(trials: &[Trial], checks: usize, seconds: f64) -> String {
    let count = |trials: &[Trial], fate| trials.iter().filter(|trial| trial.fate == fate).count();
    let header = ["", "mutants"].into_iter().chain(FATES.map(|(_, word)| word)).map(|word| styled(BOLD, word));
    let rows = trials.chunk_by(|one, other| one.controller == other.controller).map(|own| {
        let counts = FATES.map(|(fate, _)| count(own, fate).to_string());
        [own[0].controller.clone(), own.len().to_string()].into_iter().chain(counts).collect()
    });
    let mut text = table("  ", &[header.collect()].into_iter().chain(rows).collect_vec());
    let kinds = trials.iter().filter_map(|trial| trial.violation).map(|kind| kind.word()).in_order().dedup_with_count();
    let kinds = kinds
        .in_order_by_key(|&(count, _)| std::cmp::Reverse(count))
        .map(|(count, kind)| format!("{count} {kind}"))
        .join(", ");
    if !kinds.is_empty() {
        text += &format!("\n{}", paragraph("  ", &format!("Caught as: {kinds}")));
    }
    let sections = [
        (Fate::Survived, Some(false), "Survived: every check passes, though the behaviour may differ"),
        (Fate::Survived, Some(true), "Survived, and equivalent: the cluster is bisimilar to the original"),
        (Fate::Unreached, None, "Unreached: no check fires these handlers"),
    ];
    for (fate, equivalent, title) in sections {
        text += &section(title, trials.iter().filter(|trial| (trial.fate, trial.equivalent) == (fate, equivalent)));
    }
    for reason in trials.iter().filter_map(|trial| trial.reason.as_ref()).unique() {
        text += &section(
            &format!("Incomplete: {reason}"),
            trials.iter().filter(|trial| trial.reason.as_ref() == Some(reason)),
        );
    }
    let totals = FATES.iter().map(|&(fate, word)| (count(trials, fate), word)).filter(|&(count, _)| count > 0);
    let totals = String::from_iter(totals.map(|(count, word)| format!(", {count} {word}")));
    let equivalent = trials.iter().filter(|trial| trial.equivalent == Some(true)).count();
    let equivalent = if equivalent == 0 { String::new() } else { format!("; {equivalent} proved equivalent") };
    let _ = writeln!(
        text,
        "\n{} against {}{totals}{equivalent} in {seconds:.1} s",
        counted(trials.len(), "mutant"),
        counted(checks, "check")
    );
    text
}

fn section<'a>(title: &str, trials: impl Iterator<Item = &'a Trial>) -> String {
    let row = |trial: &Trial| {
        vec![trial.controller.clone(), trial.source.clone(), trial.description.clone(), in_states(&trial.states)]
    };
    let rows = trials.map(row).collect_vec();
    if rows.is_empty() { String::new() } else { format!("\n{}\n{}", styled(BOLD, title), table("  ", &rows)) }
}
