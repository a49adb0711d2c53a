//! Reads what a verifier of Rumur or CMurphi has printed. Whatever is not understood is never a pass.

use std::collections::BTreeSet;

use crate::emit::murphi::{OUT_OF_VALUES, OUTCOME, OVERFLOW};
use crate::litmus::Outcome;
use crate::results::ViolationKind;

pub enum Ending {
    Exhausted,
    /// With the verifier's words.
    Violation(ViolationKind, String),
    /// An inbox was too short.
    Overflow,
    Stopped(String),
}

pub struct Transcript {
    pub ending: Ending,
    pub states: u64,
    pub outcomes: BTreeSet<Outcome>,
}

/// The model's own errors, then the tools' words for an undefined read and for a value outside its range.
const SIGNS: [(&str, ViolationKind); 11] = [
    ("assertion: ", ViolationKind::Assertion),
    ("unhandled-message at ", ViolationKind::UnhandledMessage),
    ("stale-data", ViolationKind::StaleData),
    ("bad-value: ", ViolationKind::BadValue),
    ("\"swmr\" failed", ViolationKind::Swmr),
    ("\"deadlock\" failed", ViolationKind::Deadlock),
    ("\"livelock\" violated", ViolationKind::Livelock),
    ("undefined value", ViolationKind::BadValue),
    ("out-of-range value", ViolationKind::BadValue),
    ("not in range for", ViolationKind::BadValue),
    ("integer overflow", ViolationKind::BadValue),
];

impl Transcript {
    pub fn stopped(reason: String) -> Transcript {
        Transcript { ending: Ending::Stopped(reason), states: 0, outcomes: BTreeSet::new() }
    }

    pub fn read(output: &str, has_succeeded: bool) -> Transcript {
        let lines = || output.lines().map(str::trim).filter(|line| !line.is_empty());
        let outcome =
            |pairs: &str| pairs.split_whitespace().map(|pair| pair.rsplit_once('=')?.1.parse().ok()).collect();
        let outcomes = lines().filter_map(|line| outcome(line.split_once(OUTCOME)?.1)).collect();
        let total = lines().rfind(|line| line.contains("rules fired in"));
        let states = total.and_then(|line| line.split_once(" states,")?.0.parse().ok());
        let violation = lines().find_map(|line| {
            let &(_, kind) = SIGNS.iter().find(|(sign, _)| line.contains(sign))?;
            Some(Ending::Violation(kind, line.to_owned()))
        });
        let ending = match violation {
            Some(violation) => violation,
            None if output.contains(OVERFLOW) => Ending::Overflow,
            None if output.contains(OUT_OF_VALUES) => Ending::Stopped("a sum leaves the values of the test".to_owned()),
            None if has_succeeded && states.is_some() && output.contains("No error found") => Ending::Exhausted,
            None => {
                Ending::Stopped(format!("the verifier ended without a verdict: {}", lines().next_back().unwrap_or("")))
            }
        };
        Transcript { ending, states: states.unwrap_or(0), outcomes }
    }
}
