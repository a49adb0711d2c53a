//! Runs an earlier counterexample on a system that may have changed since.
//!
//! Steps are matched by name against the moves of the concrete system, so whatever fails here is a
//! real violation. That nothing fails says only that this one run is gone.

use std::time::Duration;

use super::judge::Judge;
use super::plan::Plan;
use super::{inputs, programs};
use crate::context::Options;
use crate::cores::Cores;
use crate::cut::address::Findings;
use crate::deadlock;
use crate::environment::{Interconnected, MostGeneralClient, Program};
use crate::fsm::MAX_HOMES;
use crate::results::{Check, CheckKind, Engine, Report, Verdict};
use crate::semantics::{Fault, Machines, Topology};
use crate::tables::Fabric;
use crate::trace::{Narrator, TraceStep};
use foldhash::HashSet;
use itertools::Itertools;
use serde::Serialize;

use crate::explore::{Budget, Ending, Label, Limit, Model, Problem, Successors, Trace, Word, why_stuck};
use crate::sorted::InOrder;
use crate::source::Error;
use crate::system::System;

/// A step names its move but for a few choices, such as the value of a write, so few runs match a trace.
const MOST_TRIED: usize = 20_000;

/// What became of one counterexample.
#[derive(Serialize)]
pub struct Replayed {
    /// A failure, with its new trace, if the run still goes wrong.
    #[serde(flatten)]
    pub check: Check,
    /// The length of the old trace.
    pub steps: usize,
    /// The first step that goes otherwise now.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub leaves: Option<Departure>,
}

#[derive(Serialize)]
pub struct Departure {
    /// Counted from 1.
    pub step: usize,
    pub was: TraceStep,
    /// `None` if the step cannot be taken at all.
    pub now: Option<TraceStep>,
}

/// The word of `--litmus` that selects just this variant.
pub fn litmus_word(check: &Check) -> Option<String> {
    let word = check.file.as_ref().map_or(check.name.clone(), |file| format!("{file}#{}", check.name));
    (check.kind == CheckKind::Litmus).then_some(word)
}

/// The report of a run that this failure ended before any other check of `plan` began.
pub fn report_of(system: &System, plan: &Plan, failure: Check, time: Duration) -> Report {
    Report::new(system, plan.checks(), vec![failure], time)
}

/// Follows the trace of a failed check. An error means that the system has no such check any more.
pub fn replay(system: &System, options: &Options, failed: &Check, budget: &Budget) -> Result<Replayed, Error> {
    let old = failed.violation.as_ref().map_or(&[][..], |violation| &violation.trace);
    let program = failed.violation.as_ref().and_then(|violation| violation.program.as_ref());
    let alone = inputs::alone(&system.hierarchy).into_iter().find(|alone| inputs::name(alone) == failed.name);
    let system = match failed.kind {
        CheckKind::Input => {
            alone.as_ref().ok_or_else(|| Error::new(format!("this system has no check `{}`", failed.name)))?
        }
        _ => system,
    };
    let machines = Machines::new(&system.hierarchy);
    let mut check = Check {
        family: failed.family.clone(),
        caches: failed.caches,
        file: failed.file.clone(),
        ..Check::new(failed.kind, &failed.name, Engine::Concrete)
    };
    let variants = match (litmus_word(failed), program) {
        (Some(word), _) => {
            let plan = Plan::new(system, &Options { litmus: vec![word], ..options.clone() }, budget)?;
            Some((&failed.name, plan.variants.into_iter().map(|planned| planned.variant).collect()))
        }
        (None, Some(program)) => {
            Some((&program.variant, programs::placements(&system.hierarchy, &program.litmus, options)))
        }
        (None, None) => None,
    };
    let followed = if let Some((name, variants)) = variants {
        match variants.iter().find(|variant| variant.name == *name) {
            Some(variant) => {
                let topology = Topology::new(&machines, &Cores::counts(variant, system.hierarchy.clusters.len()));
                let cores = Cores::new(&topology, variant);
                let fabric = Fabric::for_litmus(topology, cores.addresses).prefetching_all(options.prefetch_all);
                let steps =
                    replay_litmus(&Program { fabric: &fabric, cores: &cores }, options, old, budget, &mut check);
                check.violation.iter_mut().for_each(|violation| violation.program = program.cloned());
                steps
            }
            None => {
                Err(budget.check().err().ok_or_else(|| Error::new(format!("this system has no variant `{name}`")))?)
            }
        }
    } else if failed.kind == CheckKind::Deadlock {
        let model = Interconnected::new(&machines, failed.addresses.unwrap_or(2).clamp(1, MAX_HOMES), false);
        follow(&model, Narrator::new(model.fabric(), None), old, budget, |_| false).map(|run| {
            if let Some(Wrong::Problem(problem)) = run.wrong {
                deadlock::fail(&model, problem, run.trace, &mut check);
            }
            run.narrator.steps().to_vec()
        })
    } else {
        let model = MostGeneralClient::new(&machines, system.addresses, false);
        follow(&model, Narrator::new(&model.fabric, None), old, budget, |_| false).map(|run| {
            if let Some(Wrong::Problem(problem)) = run.wrong {
                check.fail(problem, model.fabric.narrate(None, &run.trace, Some(problem)), model.fabric.inbox_bound());
            }
            run.narrator.steps().to_vec()
        })
    };
    let leaves = match followed {
        Ok(new) => {
            if check.violation.is_none() {
                check.clear();
            }
            departure(old, &new)
        }
        Err(limit) => {
            check.stop(Verdict::Incomplete, limit);
            None
        }
    };
    Ok(Replayed { check, steps: old.len(), leaves })
}

fn replay_litmus(
    program: &Program<'_>,
    options: &Options,
    old: &[TraceStep],
    budget: &Budget,
    check: &mut Check,
) -> Result<Vec<TraceStep>, Limit> {
    let Program { fabric, cores } = *program;
    let judge = Judge { program, allowed: options.oracle.allowed(cores.test, budget)? };
    let readings = |state: &[Word]| cores.readings(&state[fabric.width()..]).map(<[Word]>::to_vec);
    let is_forbidden = |state: &[Word]| readings(state).is_some_and(|readings| judge.forbids(&readings));
    let run = follow(program, Narrator::new(fabric, Some(cores)), old, budget, is_forbidden)?;
    match run.wrong {
        Some(Wrong::Problem(problem)) => {
            check.fail(problem, fabric.narrate(Some(cores), &run.trace, Some(problem)), fabric.inbox_bound());
        }
        Some(Wrong::Outcome) => {
            let reached = readings(run.state()).map(|readings| (readings, run.trace.clone())).into_iter().collect();
            judge.judge(
                Findings { ending: Ending::Stopped(Limit::States), reached, unconfirmed: Default::default() },
                check,
            );
        }
        None => {}
    }
    // One run says nothing of the set of outcomes.
    check.outcomes = None;
    Ok(run.narrator.steps().to_vec())
}

#[derive(Clone, Copy)]
enum Wrong {
    Problem(Problem<Fault>),
    Outcome,
}

#[derive(Clone)]
struct Attempt<'a> {
    trace: Trace,
    narrator: Narrator<'a>,
    wrong: Option<Wrong>,
}

impl<'a> Attempt<'a> {
    fn state(&self) -> &[Word] {
        self.trace.states.last().expect("a trace has its initial state")
    }

    /// The attempt after one more move, if that move has the triggers that come next in `old`.
    fn then(&self, label: Label, next: Option<&[Word]>, old: &[TraceStep]) -> Option<Attempt<'a>> {
        let mut narrator = self.narrator.clone();
        narrator.tell(self.state(), label);
        let mut pairs = narrator.steps().iter().zip(old).skip(self.narrator.steps().len());
        pairs.all(|(new, old)| has_same_trigger(new, old)).then(|| {
            let mut trace = self.trace.clone();
            trace.labels.push(label);
            trace.states.extend(next.map(<[Word]>::to_vec));
            Attempt { trace, narrator, wrong: None }
        })
    }

    /// How many steps go exactly as in `old`, and then how many have its triggers.
    fn likeness(&self, old: &[TraceStep]) -> (usize, usize) {
        let new = self.narrator.steps();
        (new.iter().zip(old).take_while(|(new, old)| is_same(new, old)).count(), new.len())
    }
}

fn has_same_trigger(one: &TraceStep, other: &TraceStep) -> bool {
    (&one.controller, &one.address, &one.from, one.trigger_name())
        == (&other.controller, &other.address, &other.from, other.trigger_name())
}

/// Lines move as a file is edited, so sources are not compared.
fn is_same(new: &TraceStep, old: &TraceStep) -> bool {
    let sends = || new.sends.iter().zip(&old.sends);
    has_same_trigger(new, old)
        && has_fields_of(&new.trigger, &old.trigger)
        && (&new.after, new.sends.len(), &new.completes) == (&old.after, old.sends.len(), &old.completes)
        && sends().all(|(new, old)| new.to == old.to && has_fields_of(&new.message, &old.message))
}

/// A report of release 1 leaves out the fields that nothing reads.
fn has_fields_of(new: &str, old: &str) -> bool {
    let mut parts = new.split(['(', ',', ')']).map(str::trim);
    old.split(['(', ',', ')']).map(str::trim).filter(|part| !part.is_empty()).all(|part| parts.contains(&part))
}

fn departure(old: &[TraceStep], new: &[TraceStep]) -> Option<Departure> {
    let index = (0..old.len()).find(|&index| new.get(index).is_none_or(|new| !is_same(new, &old[index])))?;
    Some(Departure { step: index + 1, was: old[index].clone(), now: new.get(index).cloned() })
}

/// A run with the triggers of `old` that goes wrong, or else the run that is most like `old`.
fn follow<'a, M: Model<Fault = Fault>>(
    model: &M,
    narrator: Narrator<'a>,
    old: &[TraceStep],
    budget: &Budget,
    is_forbidden: impl Fn(&[Word]) -> bool,
) -> Result<Attempt<'a>, Limit> {
    let mut worker = model.worker();
    let (initial, _) = model.initial(&mut worker);
    let mut successors = Successors::new(initial.len());
    let mut best = Attempt { trace: Trace { states: vec![initial], labels: Vec::new() }, narrator, wrong: None };
    let (mut stack, mut seen) = (vec![best.clone()], HashSet::default());
    while let Some(attempt) = stack.pop() {
        budget.check()?;
        if seen.len() > MOST_TRIED {
            return Err(Limit::States);
        }
        let is_at_end = attempt.narrator.steps().len() >= old.len();
        successors.clear();
        let status = model.expand(&mut worker, attempt.state(), &mut successors);
        if let Some((fault, label)) = status.fault.filter(|&(fault, _)| fault != Fault::Overflow)
            && let Some(faulty) = label.map_or(Some(attempt.clone()), |label| attempt.then(label, None, old))
        {
            return Ok(Attempt { wrong: Some(Wrong::Problem(Problem::Fault(fault))), ..faulty });
        }
        if is_forbidden(attempt.state()) {
            return Ok(Attempt { wrong: Some(Wrong::Outcome), ..attempt });
        }
        if is_at_end && let Some(problem) = why_stuck(model, &mut worker, attempt.state(), budget) {
            return Ok(Attempt { wrong: Some(Wrong::Problem(problem)), ..attempt });
        }
        if !is_at_end {
            let moves = successors.all().iter().enumerate();
            let next = moves.filter_map(|(index, one)| attempt.then(one.label, Some(successors.state(index)), old));
            let next = next.in_order_by_key(|next| std::cmp::Reverse(next.likeness(old)));
            let unseen = next.filter(|next| seen.insert((next.state().to_vec(), next.narrator.steps().len())));
            stack.extend(unseen.collect_vec().into_iter().rev());
        }
        if attempt.likeness(old) > best.likeness(old) {
            best = attempt;
        }
    }
    budget.check().map(|()| best)
}
