//! Holds what a litmus variant reaches against what its memory model allows.

use std::collections::BTreeSet;

use itertools::Itertools;

use crate::cores::Cores;
use crate::cut::address::Findings;
use crate::environment::Program;
use crate::explore::{Ending, Problem, Trace, Word};
use crate::litmus::{self, Test};
use crate::results::{Check, Outcome, Verdict, Violation, ViolationKind};
use crate::semantics::Fault;
use crate::tables::Fabric;
use crate::trace::{Narration, shorten};

pub(super) struct Judge<'a> {
    pub program: &'a Program<'a>,
    pub allowed: BTreeSet<litmus::Outcome>,
}

impl Judge<'_> {
    pub fn forbids(&self, readings: &[Word]) -> bool {
        self.program.cores.outcome(readings).is_some_and(|outcome| !self.allowed.contains(&outcome))
    }

    pub fn judge(&self, Findings { ending, reached, unconfirmed }: Findings, check: &mut Check) {
        let Program { fabric, cores } = *self.program;
        let outcomes = |all: &mut dyn Iterator<Item = &Vec<Word>>| {
            all.filter_map(|readings| cores.outcome(readings)).collect::<BTreeSet<_>>()
        };
        let certain = outcomes(&mut reached.keys());
        let doubtful = &outcomes(&mut unconfirmed.iter()) - &certain;
        let all_named =
            |outcomes: &BTreeSet<litmus::Outcome>| outcomes.iter().map(|outcome| named(cores.test, outcome)).collect();
        (check.outcomes, check.unconfirmed) = (Some(all_named(&certain)), all_named(&doubtful));
        let forbidden = reached.iter().filter(|(readings, _)| self.forbids(readings));
        let forbidden = forbidden.filter_map(|(readings, trace)| Some((cores.outcome(readings)?, trace)));
        match (ending, forbidden.min_by_key(|(outcome, trace)| (!cores.test.satisfies(outcome), trace.labels.len()))) {
            (Ending::Violation(problem, trace), forbidden)
                if forbidden.is_none() || problem != Problem::Fault(Fault::Overflow) =>
            {
                check.fail(problem, fabric.narrate(Some(cores), &trace, Some(problem)), fabric.inbox_bound());
            }
            (_, Some((outcome, trace))) => {
                let ends_so = |state: &[Word]| {
                    cores.readings(&state[fabric.width()..]).and_then(|read| cores.outcome(read)).as_ref()
                        == Some(&outcome)
                };
                let trace = shorten(self.program, until_finished(fabric, cores, trace), ends_so);
                let mut narration = fabric.narrate(Some(cores), &trace, None);
                narration.message = describe(cores.test, &outcome);
                let violation = Violation::new(ViolationKind::ForbiddenOutcome, narration);
                check.violate(Violation { outcome: Some(named(cores.test, &outcome)), ..violation });
            }
            (Ending::Stopped(limit), None) => check.stop(Verdict::Incomplete, limit),
            _ if reached.is_empty() && unconfirmed.is_empty() => {
                let narration =
                    Narration { message: "no run of the test ever ends".to_owned(), ..Narration::default() };
                check.violate(Violation::new(ViolationKind::Livelock, narration));
            }
            _ if reached.is_empty() => {
                check.stop(Verdict::Incomplete, "no outcome could be confirmed on the concrete system")
            }
            _ if certain.is_empty() && doubtful.is_empty() => {
                check.stop(Verdict::Skipped, "the test's filter rejects every run")
            }
            (Ending::Exhausted(proof), None) => {
                check.unreached = all_named(&(&(&self.allowed - &certain) - &doubtful));
                check.pass(proof);
            }
            (Ending::Violation(..), None) => unreachable!("the first arm takes every violation"),
        }
    }
}

fn named(test: &Test, outcome: &litmus::Outcome) -> Outcome {
    test.observed().iter().cloned().zip(outcome.iter().copied()).collect()
}

/// Such as `flag=1, data=0 (1:r0=1, 1:r1=0)`: first by the locations that were read, then as the test names them.
fn describe(test: &Test, outcome: &litmus::Outcome) -> String {
    let pairs = |names: &[String]| names.iter().zip(outcome).map(|(name, value)| format!("{name}={value}")).join(", ");
    let locations = test.observed_locations();
    if locations == test.observed() {
        pairs(&locations)
    } else {
        format!("{} ({})", pairs(&locations), pairs(test.observed()))
    }
}

/// The run without the progress that follows its last read.
fn until_finished(fabric: &Fabric<'_>, cores: &Cores<'_>, trace: &Trace) -> Trace {
    let steps = trace.states.iter().take_while(|state| !cores.are_finished(&state[fabric.width()..])).count();
    Trace { states: trace.states[..=steps].to_vec(), labels: trace.labels[..steps].to_vec() }
}
