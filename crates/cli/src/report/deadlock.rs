//! How the check of deadlock across addresses went, and what it leaves open.

use super::{counted, grouped};
use crate::results::{Check, Verdict};

/// For the check's line, without its time.
pub(super) fn detail(check: &Check) -> String {
    let states = check.components.iter().map(|component| component.states).sum::<u64>() + check.states;
    let (reason, addresses) = (check.reason.as_deref().unwrap_or_default(), check.addresses);
    match (check.verdict, addresses) {
        (Verdict::Pass, None) if states == 0 => {
            "none for any number of addresses: no queue or event can block".to_owned()
        }
        (Verdict::Pass, None) => format!("none for any number of addresses, from {} states of one", grouped(states)),
        (Verdict::Pass, Some(count)) => format!("none for up to {count} addresses, from {} states", grouped(states)),
        (Verdict::Fail, count) => format!("with {} addresses", count.unwrap_or(2)),
        (_, Some(count)) => format!("{reason} after {} of {count} addresses", counted(states as usize, "state")),
        (_, None) => reason.to_owned(),
    }
}

/// The cycle in doubt, and each note of a check.
pub(super) fn notes(checks: &[Check]) -> impl Iterator<Item = String> {
    let doubts = checks.iter().filter_map(|check| {
        let doubt = check.doubt.as_ref()?;
        Some(match (check.verdict, check.addresses) {
            (Verdict::Pass, Some(count)) => format!("deadlock among more than {count} addresses is unproved: {doubt}."),
            _ => format!("deadlock across addresses is in doubt: {doubt}."),
        })
    });
    doubts.chain(checks.iter().flat_map(|check| check.notes.clone()))
}
