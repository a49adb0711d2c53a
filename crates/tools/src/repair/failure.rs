//! A failed check, as something to test edits against.

use super::scenario::Scenario;
use crate::context::Options;
use crate::explore::Budget;
use crate::fsm::{MessageId, Side, Trigger};
use crate::results::{Check, CheckKind, Verdict, Violation};
use crate::semantics::Machines;
use crate::system::System;
use crate::verify::{Plan, beginning, input_name, placements};

pub struct Failure {
    /// The system of which the trace is a run: the whole, or one of its protocols alone.
    pub system: System,
    pub violation: Violation,
    pub scenario: Scenario,
    /// How many states the check had seen.
    pub states: u64,
}

impl Failure {
    /// `None` if the check has no counterexample that an edit could mend.
    pub fn of(system: &System, plan: &Plan, check: &Check, options: &Options, budget: &Budget) -> Option<Failure> {
        let mut violation = check.violation.clone().filter(|violation| !violation.trace.is_empty())?;
        let mut alone = None;
        if check.kind == CheckKind::Input {
            alone = Some(system.protocols_alone().into_iter().find(|alone| input_name(alone) == check.name)?);
            // The check ran a global protocol as such, and read by itself it is a cluster's.
            for origin in violation.trace.iter_mut().flat_map(|step| &mut step.origin) {
                if let Trigger::Message(MessageId(side, _)) = &mut origin.trigger {
                    *side = Side::Cluster;
                }
            }
        }
        alone.iter_mut().zip(check.caches).for_each(|(alone, caches)| alone.hierarchy.clusters[0].caches = caches);
        let (system, violation) = (alone.as_ref().unwrap_or(system), &violation);
        let scenario = match (check.kind, &violation.program) {
            (_, Some(program)) => {
                let variants = placements(&system.hierarchy, &program.litmus, options);
                let variant = variants.iter().find(|variant| variant.name == program.variant)?;
                Scenario::of_litmus(system, violation, variant, options, budget)?
            }
            (CheckKind::Protocol | CheckKind::Input, _) => Scenario::of_protocol_check(system, violation),
            (CheckKind::Deadlock, _) => Scenario::across_addresses(system, violation, check.addresses?),
            _ => {
                let planned =
                    plan.variants.iter().find(|one| one.variant.name == check.name && one.file == check.file)?;
                Scenario::of_litmus(system, violation, &planned.variant, options, budget)?
            }
        };
        Some(Failure { system: system.clone(), violation: violation.clone(), scenario, states: check.states })
    }
}

/// How the beginning of the protocol check ends.
pub enum Probe {
    Passes,
    /// The states or the budget ran out first.
    Unfinished,
    /// Without a failure, more messages are in flight than the model can hold.
    Fails(Option<Box<Failure>>),
}

/// Runs the protocol check on so many states at most.
pub fn probe(system: &System, machines: &Machines<'_>, max_states: u64, options: &Options, budget: &Budget) -> Probe {
    let check = match beginning(machines, system.addresses, max_states, options, budget) {
        Ok(check) if check.verdict == Verdict::Pass => return Probe::Passes,
        Ok(check) => check,
        Err(_) => return Probe::Unfinished,
    };
    Probe::Fails(check.violation.map(|violation| {
        let scenario = Scenario::of_protocol_check(system, &violation);
        Box::new(Failure { system: system.clone(), violation, scenario, states: check.states })
    }))
}
