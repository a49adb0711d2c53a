//! A test's allowed outcomes in the layout of herd's log.

use std::collections::BTreeSet;

use itertools::Itertools;

use crate::litmus::{Outcome, Quantifier, Test};

/// Where herd counts executions, this counts outcomes.
pub fn herd_report(test: &Test, outcomes: &BTreeSet<Outcome>) -> String {
    let satisfying = outcomes.iter().filter(|outcome| test.satisfies(outcome)).count();
    let others = outcomes.len() - satisfying;
    let (kind, positive, negative) = match test.condition.quantifier {
        Quantifier::Exists => ("Allowed", satisfying, others),
        Quantifier::NotExists => ("Forbidden", others, satisfying),
        Quantifier::Forall => ("Required", satisfying, others),
    };
    let frequency = match (satisfying, others) {
        (0, _) => "Never",
        (_, 0) => "Always",
        _ => "Sometimes",
    };
    let state = |outcome: &Outcome| {
        let entry = |(name, value): (&String, _)| match name.contains(':') {
            true => format!("{name}={value};"),
            false => format!("[{name}]={value};"),
        };
        test.observed().iter().zip(outcome).map(entry).join(" ")
    };

    let mut lines = vec![format!("Test {} {kind}", test.name), format!("States {}", outcomes.len())];
    lines.extend(outcomes.iter().map(state));
    lines.extend([
        if test.holds(outcomes) { "Ok" } else { "No" }.to_owned(),
        "Witnesses".to_owned(),
        format!("Positive: {positive} Negative: {negative}"),
        format!("Condition {}", test.condition.text),
        format!("Observation {} {frequency} {satisfying} {others}", test.name),
    ]);
    lines.join("\n") + "\n"
}
