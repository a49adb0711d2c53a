//! Names the step of a counterexample at which a different action avoids the violation.
//!
//! The search is bounded by a count of edits and not by the clock, so the suspect is the same on every machine.

use itertools::Itertools;

use super::edit::Edit;
use super::failure::Failure;
use super::own_fault::blame_synthesis;
use super::propose::is_likely;
use super::scenario::Stage;
use super::site::step_at;
use super::trials::Trials;
use crate::context::{Monitor, Options};
use crate::explore::Budget;
use crate::parallel;
use crate::results::{Check, CheckKind, ViolationKind};
use crate::semantics::Machines;
use crate::sorted::Arrange;
use crate::system::System;
use crate::verify::{self, Plan};

/// The edits that are tried for one failure, times the handlers of its system.
const EFFORT: usize = 60_000;
const LEAST_EDITS: usize = 48;
/// Where the synthesized shim already points at a step, only the likeliest edits get to point elsewhere.
const EDITS_BESIDE_SYNTHESIS: usize = 4;
/// How many edits of a flat protocol are held against further checks, and for how long each.
const MOST_REFUTATIONS: usize = 6;
const STATES_TO_REFUTE: u64 = 400_000;
/// How many failures are searched for a cause of their own.
const MOST_CAUSES: usize = 3;

/// What was found to avoid a violation.
struct Cause {
    /// In the counterexample for which it was found.
    step: Option<usize>,
    /// As `file:line`; `None` if the step's handler is missing.
    source: Option<String>,
    /// What avoids the violation, as a sentence.
    evidence: String,
    edit: Option<Edit>,
}

/// Marks the suspect of each failed check for which there is evidence, and says what the evidence is.
pub fn name_suspects(system: &System, plan: &Plan, checks: &mut [Check], options: &Options, budget: &Budget) {
    if blame_synthesis(system, checks, options, budget) {
        return;
    }
    let length = |check: &&mut Check| check.violation.as_ref().map_or(0, |violation| violation.trace.len());
    let mut open = checks.iter_mut().filter(|check| length(check) > 0).collect_vec();
    open.arrange_by_key(|check| (check.kind != CheckKind::Input, length(check)));
    let Some(Ok(threads)) = (!open.is_empty()).then(|| super::threads(options)) else { return };
    let failure = |check: &Check| budget.check().ok().and_then(|()| Failure::of(system, plan, check, options, budget));
    threads.install(|| {
        for _ in 0..MOST_CAUSES {
            let Some(first) = (!open.is_empty()).then(|| open.remove(0)) else { break };
            let Some(cause) = failure(first).and_then(|failure| find(system, failure, options, budget)) else {
                continue;
            };
            cause.mark(first, cause.step);
            let Some((edit, source)) = cause.edit.as_ref().map(|edit| (edit, edit.source())) else { continue };
            let mended = (!open.is_empty()).then(|| system.edited(&source).ok()).flatten();
            let Some((mended, machines)) = mended.as_ref().map(|mended| (mended, Machines::new(&mended.hierarchy)))
            else {
                continue;
            };
            let step = |check: &Check| {
                let failure = failure(check).filter(|failure| failure.system.name == system.name)?;
                let step = step_at(system, &failure.violation, &edit.place)?;
                (!Stage::new(mended, &machines, options).fails(&failure.scenario)).then_some(step)
            };
            let mut steps = parallel::map(&open, |check| step(check)).into_iter();
            open.retain_mut(|check| steps.next().flatten().inspect(|&step| cause.mark(check, Some(step))).is_none());
        }
    });
}

fn find(system: &System, failure: Failure, options: &Options, budget: &Budget) -> Option<Cause> {
    let (failing, violation) = (failure.system.clone(), failure.violation.clone());
    let mut trials = Trials::new(system, failure, options, budget);
    if !trials.can_tell {
        return None;
    }
    let most = match trials.omission {
        Some(_) => trials.likely().min(EDITS_BESIDE_SYNTHESIS),
        None => LEAST_EDITS.max(EFFORT / trials.effort()),
    };
    let is_for_another_run = trials.failing_system().name != failing.name;
    let cause = |edit: &Edit, claim: &str| Cause {
        step: if is_for_another_run { step_at(&failing, &violation, &edit.place) } else { edit.step },
        source: (!edit.is_addition).then(|| edit.place.to_string()),
        evidence: format!(
            "{claim} with this edit {} {}: {}.",
            if edit.is_addition { "near" } else { "at" },
            edit.place,
            edit.description
        ),
        edit: Some(edit.clone()),
    };
    let is_weak =
        violation.kind == ViolationKind::ForbiddenOutcome && !trials.failing_system().hierarchy.root().is_swmr();
    let is_across_addresses =
        violation.kind == ViolationKind::Deadlock && violation.trace.iter().any(|step| step.address.is_some());
    let further = Options {
        oracle: options.oracle,
        programs: is_weak,
        deadlock: is_across_addresses,
        threads: Some(1),
        ..Options::default()
    };
    let mut refutations = if is_weak || is_across_addresses { MOST_REFUTATIONS } else { 0 };
    while let Some((edit, _)) = trials.next(most).ok()? {
        let flat = Some(trials.failing_system()).filter(|system| refutations > 0 && system.hierarchy.global.is_none());
        match flat.and_then(|flat| refutation(&flat.edited(&edit.source()).ok()?, &further, budget)) {
            Some(failure) => trials.refute(edit, Some(failure)),
            None => return Some(cause(&edit, "The violation is gone")),
        }
        refutations -= 1;
    }
    if let Some(omission) = trials.omission {
        let evidence = format!("A synthesized shim sends {} here, and does not fail in this way.", omission.message);
        return Some(Cause { step: Some(omission.step - 1), source: Some(omission.source), evidence, edit: None });
    }
    // A system with two faults has no single repair.
    trials
        .improvements
        .first()
        .filter(|edit| is_likely(edit))
        .map(|edit| cause(edit, "Other runs still fail, but this one does not"))
}

/// The protocol check judges neither what a weakly ordered protocol reads nor how addresses meet, so it lets many wrong
/// edits through. This runs the checks that do, for a short while.
fn refutation(system: &System, options: &Options, budget: &Budget) -> Option<Failure> {
    let mut monitor = Monitor::new(options);
    monitor.budget = Budget::cancelled_after(STATES_TO_REFUTE);
    let plan = Plan::new(system, options, budget).ok()?;
    let report = verify::run(system, &plan, options, &monitor).ok()?;
    report.checks.iter().find_map(|check| Failure::of(system, &plan, check, options, budget))
}

impl Cause {
    fn mark(&self, check: &mut Check, index: Option<usize>) {
        let Some(violation) = &mut check.violation else { return };
        let Some((index, step)) = index.and_then(|index| Some((index, violation.trace.get_mut(index)?))) else {
            return violation.notes.push(self.evidence.clone());
        };
        let sent = step.sends.iter().map(|sent| sent.name()).unique().join(", ");
        let sends = if sent.is_empty() { "nothing".to_owned() } else { format!("only {sent}") };
        let sends = if step.after.is_some() { format!(" and sends {sends}") } else { String::new() };
        let does = format!("{} takes {}{sends}", step.controller, step.trigger_name());
        violation.notes.push(format!("The suspect is step {}, in which {does}. {}", index + 1, self.evidence));
        step.remark = Some(step.remark.as_ref().map_or("suspect".to_owned(), |remark| format!("suspect; {remark}")));
        (step.suspect, step.source) = (true, self.source.clone().or(step.source.take()));
    }
}
