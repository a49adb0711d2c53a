//! Tries edits in turn against the counterexamples known so far, and learns a new one from each edit that gets further.
//!
//! This is counterexample-guided inductive synthesis, over a list of edits. Which edits survive does not depend on the
//! number of threads.

use std::collections::VecDeque;
use std::sync::Arc;

use itertools::Itertools;

use super::admissible::{Exercised, keeps_behaviour, keeps_masks};
use super::edit::Edit;
use super::failure::{Failure, Probe, probe};
use super::propose::{edits, is_likely};
use super::scenario::{Scenario, Stage};
use super::synthesized::{Omission, Synthesized};
use crate::context::{Options, load_within};
use crate::explore::{Budget, Limit};
use crate::parallel;
use crate::results::coverage;
use crate::semantics::Machines;
use crate::sorted::Arrange;
use crate::source::Source;
use crate::system::System;

/// How many edits are screened side by side.
const BATCH: usize = 8;
/// How far the protocol check is run on an edit that passes every scenario: well past the failure, within these bounds.
const PROBED_STATES: (u64, u64) = (20_000, 300_000);
/// How far an edited protocol is checked alone before a shim is synthesized of it, which a broken one can make very slow.
const STATES_BEFORE_SYNTHESIS: u64 = 2_000;

/// What it says of an edit that it fails a scenario, in the order in which scenarios are played.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Lesson {
    /// The failure that is to be mended is still there.
    Unmended,
    /// The unedited system passes it.
    Regression,
    /// The unedited system fails it too, perhaps by a second fault.
    Inherited,
}

/// A system, and what is known of its failures.
struct Case {
    system: System,
    scenarios: Vec<(Lesson, Scenario)>,
}

/// How an edit does in the known scenarios.
enum Screened {
    Fails,
    /// It mends the failure and breaks nothing, but the system still fails in another way, as it did before.
    Improves,
    /// With the edited system of each case.
    Passes(Vec<System>),
}

pub struct Trials<'a> {
    options: &'a Options,
    budget: &'a Budget,
    /// The system that has the failure, and then the whole system if that is another.
    cases: Vec<Case>,
    /// The protocols of which shims are synthesized, where the failure is not theirs alone.
    inputs: Vec<System>,
    /// What the counterexample does.
    exercised: Exercised,
    probed_states: u64,
    untried: VecDeque<Edit>,
    /// Those of the last batch that passed.
    survivors: VecDeque<Edit>,
    /// The least cost first.
    pub improvements: Vec<Edit>,
    pub tried: usize,
    /// Whether the unedited system fails the first scenario. If not, to pass it says nothing of an edit.
    pub can_tell: bool,
    pub omission: Option<Omission>,
}

fn fails(system: &System, scenario: &Scenario, options: &Options) -> bool {
    Stage::new(system, &Machines::new(&system.hierarchy), options).fails(scenario)
}

fn probe_alone(system: &System, max_states: u64, options: &Options, budget: &Budget) -> Probe {
    probe(system, &Machines::new(&system.hierarchy), max_states, options, budget)
}

impl<'a> Trials<'a> {
    pub fn new(whole: &System, mut failure: Failure, options: &'a Options, budget: &'a Budget) -> Trials<'a> {
        let mut synthesized = Synthesized::all(&failure.system, &failure.violation, budget);
        synthesized.retain(|one| !fails(&one.system, &failure.scenario, options));
        let (mut cases, mut inputs) = (Vec::new(), Vec::new());
        if failure.system.selections.iter().any(Option::is_some) {
            inputs = whole.protocols_alone();
        } else if whole.hierarchy.global.is_some() && failure.system.hierarchy.global.is_none() {
            cases.push(Case { system: whole.clone(), scenarios: Vec::new() });
        }
        // A protocol that fails by itself has a shorter counterexample, and needs no synthesis for each edit.
        let own_failure = |input| match probe_alone(input, PROBED_STATES.0, options, budget) {
            Probe::Fails(failure) => failure,
            _ => None,
        };
        if let Some(own) = inputs.iter().filter(|_| synthesized.is_empty()).find_map(own_failure) {
            let Failure { system, scenario, .. } = std::mem::replace(&mut failure, *own);
            cases.push(Case { system, scenarios: vec![(Lesson::Unmended, scenario)] });
            inputs.clear();
        }
        let Failure { system, violation, scenario, states } = failure;
        let untried = edits(&system, &violation, &synthesized).into();
        let omission = synthesized.iter().find_map(|one| one.omission(&system, &violation));
        let can_tell = fails(&system, &scenario, options);
        let exercised = Exercised::by_trace(&system, &violation.trace);
        cases.insert(0, Case { system, scenarios: vec![(Lesson::Unmended, scenario)] });
        Trials {
            options,
            budget,
            cases,
            inputs,
            exercised,
            probed_states: (4 * states).clamp(PROBED_STATES.0, PROBED_STATES.1),
            untried,
            survivors: VecDeque::new(),
            improvements: Vec::new(),
            tried: 0,
            can_tell,
            omission,
        }
    }

    /// The system of whose counterexample the edits' steps are.
    pub fn failing_system(&self) -> &System {
        &self.cases[0].system
    }

    pub fn total(&self) -> usize {
        self.tried + self.untried.len()
    }

    /// How many of the edits have more to speak for them than a trial.
    pub fn likely(&self) -> usize {
        self.untried.iter().take_while(|edit| is_likely(edit)).count()
    }

    /// What one trial costs, in the handlers that are analysed for it.
    pub fn effort(&self) -> usize {
        let members = crate::fsm::members(&self.cases[0].system.hierarchy);
        members.iter().map(|member| member.controller.handlers().count()).sum()
    }

    fn breaks_an_input(&self, source: &Arc<Source>) -> bool {
        let mut inputs = self.inputs.iter().filter(|input| input.protocol_sources().any(|one| one.name == source.name));
        inputs.any(|input| {
            let probed = input
                .edited(source)
                .map(|edited| probe_alone(&edited, STATES_BEFORE_SYNTHESIS, self.options, self.budget));
            matches!(probed, Err(_) | Ok(Probe::Fails(_)))
        })
    }

    fn edited(&self, system: &System, source: &Arc<Source>) -> Option<System> {
        if system.selections.iter().all(Option::is_none) {
            return system.edited(source).ok();
        }
        let (system, source) = (system.clone(), Arc::clone(source));
        load_within(self.budget, move || system.edited(&source)).ok()
    }

    fn screen(&self, edit: &Edit) -> Screened {
        let (source, mut systems) = (edit.source(), Vec::new());
        if self.budget.check().is_err() || !keeps_masks(&edit.place.source, &source) || self.breaks_an_input(&source) {
            return Screened::Fails;
        }
        for case in &self.cases {
            if systems.last().is_some_and(|alone| {
                matches!(probe_alone(alone, STATES_BEFORE_SYNTHESIS, self.options, self.budget), Probe::Fails(_))
            }) {
                break;
            }
            let edited = self.edited(&case.system, &source).filter(|edited| keeps_behaviour(&case.system, edited));
            let Some(edited) = edited else { return Screened::Fails };
            let failed = {
                let machines = Machines::new(&edited.hierarchy);
                let stage = Stage::new(&edited, &machines, self.options);
                case.scenarios.iter().find(|(_, scenario)| stage.fails(scenario))
            };
            match failed {
                Some((Lesson::Inherited, _)) => return Screened::Improves,
                Some(_) => return Screened::Fails,
                None => systems.push(edited),
            }
        }
        Screened::Passes(systems)
    }

    /// The next edit that passes every scenario and the beginning of the protocol check, with the edited system.
    /// There is none once `most` edits have been tried.
    pub fn next(&mut self, most: usize) -> Result<Option<(Edit, System)>, Limit> {
        loop {
            self.budget.check()?;
            if let Some(edit) = self.survivors.pop_front() {
                match self.confirm(&edit) {
                    Screened::Passes(mut systems) => {
                        return self.budget.check().map(|()| systems.pop().map(|whole| (edit, whole)));
                    }
                    Screened::Improves => self.improvements.push(edit),
                    Screened::Fails => {}
                }
                continue;
            }
            let batch =
                self.untried.drain(..BATCH.min(most.saturating_sub(self.tried)).min(self.untried.len())).collect_vec();
            if batch.is_empty() {
                self.improvements.arrange_by_key(|edit| edit.cost);
                return Ok(None);
            }
            self.tried += batch.len();
            let results = parallel::map(&batch, |edit| self.screen(edit));
            for (edit, result) in batch.into_iter().zip(results) {
                match result {
                    Screened::Passes(_) => self.survivors.push_back(edit),
                    Screened::Improves => self.improvements.push(edit),
                    Screened::Fails => {}
                }
            }
        }
    }

    /// Screens an edit again, since more may be known by now, and then probes the system that has the failure.
    fn confirm(&mut self, edit: &Edit) -> Screened {
        let screened = self.screen(edit);
        let Screened::Passes(systems) = &screened else { return screened };
        let machines = Machines::new(&systems[0].hierarchy).recording();
        let probed = probe(&systems[0], &machines, self.probed_states, self.options, self.budget);
        let is_exhaustive = matches!(probed, Probe::Passes);
        if let Probe::Fails(failure) = probed {
            let Some(Failure { scenario, .. }) = failure.map(|failure| *failure) else { return Screened::Fails };
            if self.options.protocol || !fails(&self.cases[0].system, &scenario, self.options) {
                return if self.learn(0, scenario) { Screened::Improves } else { Screened::Fails };
            }
        }
        Stage::new(&systems[0], &machines, self.options).fails(&self.cases[0].scenarios[0].1);
        let is_kept =
            self.exercised.is_kept_by(&Exercised::by_checks(&systems[0], &coverage(&machines)), is_exhaustive);
        drop(machines);
        if is_kept && systems.len() == self.cases.len() { screened } else { Screened::Fails }
    }

    /// Adds a scenario that an edit has failed, and tells whether the unedited system fails it too.
    fn learn(&mut self, case: usize, scenario: Scenario) -> bool {
        let case = &mut self.cases[case];
        let is_inherited = fails(&case.system, &scenario, self.options);
        case.scenarios.push((if is_inherited { Lesson::Inherited } else { Lesson::Regression }, scenario));
        case.scenarios.arrange_by_key(|&(lesson, _)| lesson);
        is_inherited
    }

    /// Takes note that a check fails even with this edit.
    pub fn refute(&mut self, edit: Edit, failure: Option<Failure>) {
        let shape = |system: &System| {
            (system.name.clone(), Vec::from_iter(system.hierarchy.clusters.iter().map(|one| one.caches)))
        };
        let case = |failure: &Failure| self.cases.iter().position(|case| shape(&case.system) == shape(&failure.system));
        let known = failure.and_then(|failure| Some((case(&failure)?, failure.scenario)));
        if known.is_some_and(|(case, scenario)| self.learn(case, scenario)) {
            self.improvements.push(edit);
        }
    }
}
