//! A counterexample as a quick test of other systems: its accesses, in its order, with the messages in every order.
//!
//! Almost any edit derails a replay of the very steps. A scenario follows the edited system wherever it goes from the
//! same accesses, and is still tiny. It only ever rejects edits: no verdict rests on it.

use std::cell::OnceCell;
use std::collections::BTreeSet;

use foldhash::HashMap;
use indexmap::IndexSet;
use itertools::Itertools;

use crate::context::Options;
use crate::cores::Cores;
use crate::environment::{Interconnected, MostGeneralClient, Program};
use crate::explore::{Budget, Label, Model, Successors, Word};
use crate::fsm::members;
use crate::litmus::{Outcome, Value, Variant};
use crate::repair::site::member_of;
use crate::results::{Verdict, Violation};
use crate::semantics::{Input, Machines, Topology, trigger};
use crate::sorted::Arrange;
use crate::system::System;
use crate::tables::{Cause, Fabric, Move};
use crate::trace::TraceStep;

/// A scenario with more states counts as passed. The search follows the counterexample first, so it has seen that much.
const MOST_STATES: usize = 2_000;
/// How long to look for a written value that has not been read yet.
const MOST_STATES_FOR_A_VALUE: usize = 8_000;

/// A block, and the name of what it takes.
#[derive(Clone, PartialEq)]
struct Cue {
    slot: usize,
    trigger: String,
    is_spontaneous: bool,
}

pub struct Scenario {
    setting: Setting,
    script: Vec<Cue>,
}

/// The model in which a scenario is played: that of the check which failed.
enum Setting {
    Protocol,
    /// So many addresses, on the system's interconnect.
    Addresses(usize),
    Litmus(Box<Litmus>),
}

struct Litmus {
    variant: Variant,
    allowed: BTreeSet<Outcome>,
    /// The written values that the forbidden outcome has, each with its place in an outcome. Each must still be seen,
    /// or an edit could avoid the outcome by losing a write.
    written: Vec<(usize, Value)>,
}

/// One system, ready to play scenarios.
pub struct Stage<'a> {
    system: &'a System,
    machines: &'a Machines<'a>,
    options: &'a Options,
    client: OnceCell<MostGeneralClient<'a>>,
}

impl Scenario {
    pub fn of_protocol_check(system: &System, violation: &Violation) -> Scenario {
        let members = members(&system.hierarchy);
        let cue = |step: &TraceStep| {
            let (member, origin) = member_of(&members, step).zip(step.origin)?;
            let trigger = member.controller.trigger_name(origin.trigger, member.vocabularies).to_owned();
            Some(Cue { slot: origin.slot, trigger, is_spontaneous: origin.is_spontaneous })
        };
        Scenario { setting: Setting::Protocol, script: violation.trace.iter().filter_map(cue).collect() }
    }

    pub fn across_addresses(system: &System, violation: &Violation, addresses: usize) -> Scenario {
        Scenario { setting: Setting::Addresses(addresses), ..Scenario::of_protocol_check(system, violation) }
    }

    pub fn of_litmus(
        system: &System,
        violation: &Violation,
        variant: &Variant,
        options: &Options,
        budget: &Budget,
    ) -> Option<Scenario> {
        let allowed = options.oracle.allowed(&variant.test, budget).ok()?;
        let values = violation.outcome.iter().flat_map(|outcome| outcome.values().copied()).enumerate();
        let written =
            values.filter(|&(place, value)| value != 0 && allowed.iter().any(|outcome| outcome[place] == value));
        let litmus = Litmus { variant: variant.clone(), written: written.collect(), allowed };
        Some(Scenario { setting: Setting::Litmus(Box::new(litmus)), ..Scenario::of_protocol_check(system, violation) })
    }
}

impl<'a> Stage<'a> {
    pub fn new(system: &'a System, machines: &'a Machines<'a>, options: &'a Options) -> Stage<'a> {
        Stage { system, machines, options, client: OnceCell::new() }
    }

    pub fn fails(&self, scenario: &Scenario) -> bool {
        match &scenario.setting {
            Setting::Protocol => {
                let client =
                    self.client.get_or_init(|| MostGeneralClient::new(self.machines, self.system.addresses, false));
                self.play(client, &client.fabric, &scenario.script, |_| Verdict::Pass)
            }
            Setting::Addresses(addresses) => {
                let model = Interconnected::new(self.machines, *addresses, false);
                self.play(&model, model.fabric(), &scenario.script, |_| Verdict::Pass)
            }
            Setting::Litmus(litmus) => self.fails_litmus(litmus, &scenario.script),
        }
    }

    fn fails_litmus(&self, Litmus { variant, allowed, written }: &Litmus, script: &[Cue]) -> bool {
        let topology = Topology::new(self.machines, &Cores::counts(variant, self.system.hierarchy.clusters.len()));
        let cores = Cores::new(&topology, variant);
        let fabric = Fabric::for_litmus(topology, cores.addresses).prefetching_all(self.options.prefetch_all);
        let mut unseen = written.clone();
        self.play(&Program { fabric: &fabric, cores: &cores }, &fabric, script, |state| {
            let outcome = cores.readings(&state[fabric.width()..]).and_then(|readings| cores.outcome(readings));
            unseen.retain(|&(place, value)| outcome.as_ref().is_none_or(|outcome| outcome[place] != value));
            match outcome {
                Some(outcome) if !allowed.contains(&outcome) => Verdict::Fail,
                _ if unseen.is_empty() => Verdict::Pass,
                _ => Verdict::Incomplete,
            }
        })
    }

    /// `judge` sees each state, and says how the scenario stands with all that it has seen.
    fn play<M: Model>(
        &self,
        model: &M,
        fabric: &Fabric<'_>,
        script: &[Cue],
        mut judge: impl FnMut(&[Word]) -> Verdict,
    ) -> bool {
        let mut worker = model.worker();
        let (initial, _) = model.initial(&mut worker);
        let mut expand = |state: &[Word], successors: &mut Successors| {
            let status = model.expand(&mut worker, state, successors);
            (status.quiescent, if status.fault.is_some() { Verdict::Fail } else { judge(state) })
        };
        Play { fabric, script, cues: HashMap::default() }.fails(initial, &mut expand, self.options.liveness)
    }
}

/// Adds a state's successors, and tells whether it is quiescent and how the scenario stands.
type Expand<'a> = &'a mut dyn FnMut(&[Word], &mut Successors) -> (bool, Verdict);

struct Play<'a> {
    fabric: &'a Fabric<'a>,
    script: &'a [Cue],
    /// For each move, whether it is spontaneous, and its places in the script.
    cues: HashMap<Label, (bool, Vec<usize>)>,
}

impl Play<'_> {
    fn cue(&mut self, label: Label) -> &(bool, Vec<usize>) {
        self.cues.entry(label).or_insert_with(|| {
            let step = Move::of(label);
            if step.cause == Cause::Core {
                return (false, Vec::new());
            }
            let (input, slot, topology) = (self.fabric.input(step), usize::from(step.slot), &self.fabric.topology);
            let node = self.fabric.place(slot).0;
            let name = topology.machine(node).controller.trigger_name(trigger(&input), topology.vocabularies(node));
            let is_spontaneous =
                step.cause == Cause::Internal && matches!(input, Input::Access { .. } | Input::Event(_));
            let cue = Cue { slot, trigger: name.to_owned(), is_spontaneous };
            (is_spontaneous, self.script.iter().positions(|other| *other == cue).collect())
        })
    }

    /// A depth-first search. A state's last word is the place in the script from which spontaneous moves remain.
    fn fails(&mut self, mut initial: Vec<Word>, expand: Expand<'_>, checks_liveness: bool) -> bool {
        let (width, mut successors) = (initial.len(), Successors::new(initial.len()));
        initial.push(0);
        let mut states: IndexSet<Vec<Word>, foldhash::fast::RandomState> = [initial].into_iter().collect();
        // Each state to expand, with how far the way to it has followed the script.
        let mut stack = vec![(0, 0)];
        let (mut progress, mut settled, mut moves, mut expanded) = (Vec::new(), Vec::new(), Vec::new(), vec![false]);
        let (mut count, mut verdict) = (0, Verdict::Pass);
        while let Some((index, followed)) = stack.pop() {
            if count >= if verdict == Verdict::Pass { MOST_STATES } else { MOST_STATES_FOR_A_VALUE } {
                break;
            }
            if std::mem::replace(&mut expanded[index], true) {
                continue;
            }
            count += 1;
            successors.clear();
            let is_quiescent;
            (is_quiescent, verdict) = expand(&states[index][..width], &mut successors);
            if verdict == Verdict::Fail {
                return true;
            } else if is_quiescent {
                settled.push(index);
            } else if !successors.all().iter().any(|successor| successor.is_progress) {
                return true;
            }
            let issued = states[index][width] as usize;
            for (ordinal, successor) in successors.all().iter().enumerate() {
                let (is_spontaneous, places) = self.cue(successor.label);
                let place_from = |first: usize| places.iter().copied().find(|&place| place >= first);
                let issued = match place_from(issued) {
                    _ if !is_spontaneous || successor.is_progress => issued,
                    Some(place) => place + 1,
                    None => continue,
                };
                let (next, _) = states.insert_full([successors.state(ordinal), &[issued as Word]].concat());
                progress.extend(successor.is_progress.then_some((next, index)));
                moves.push((place_from(followed), next));
            }
            expanded.resize(states.len(), false);
            moves.arrange_by_key(|&(place, _)| std::cmp::Reverse(place.unwrap_or(usize::MAX)));
            stack.extend(moves.drain(..).map(|(place, next)| (next, place.map_or(followed, |place| place + 1))));
        }
        settled.extend(expanded.iter().positions(|is_expanded| !is_expanded));
        verdict != Verdict::Pass || checks_liveness && !all_reach(states.len(), progress, settled)
    }
}

/// Whether every state has a way to one of the goals. Each edge is given from its end to its start.
fn all_reach(states: usize, mut edges: Vec<(usize, usize)>, mut goals: Vec<usize>) -> bool {
    edges.sort_unstable();
    let mut reaches = vec![false; states];
    while let Some(state) = goals.pop() {
        if !std::mem::replace(&mut reaches[state], true) {
            let into = edges[edges.partition_point(|edge| edge.0 < state)..].iter().take_while(|edge| edge.0 == state);
            goals.extend(into.map(|edge| edge.1));
        }
    }
    reaches.into_iter().all(|reaches| reaches)
}
