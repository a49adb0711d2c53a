//! The report of a run. Its JSON form is schema 1, to which fields may be added.

use std::time::Duration;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::coverage::Coverage;
use super::properties::Property;
use crate::context::Engine;
use crate::cut::{AbstractedPart, Effort};
use crate::environment::MostGeneralClient;
use crate::explore::{Budget, Exhaustive, Limit, Problem, Trace};
use crate::fsm::Interconnect;
use crate::semantics::Fault;
use crate::system::System;
use crate::trace::shorten_violation;
use crate::trace::{Narration, TraceStep};

/// How a check, or a whole run, ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Verdict {
    /// The system cannot run this litmus test.
    Skipped,
    /// Every state was seen, and none is wrong.
    Pass,
    /// A limit stopped the search before it found a violation.
    Incomplete,
    /// There is a violation.
    Fail,
}

/// The results of all checks of one system.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Report {
    /// The version of the JSON form.
    pub schema: u32,
    /// The worst verdict of any check.
    pub verdict: Verdict,
    /// What was checked.
    pub system: SystemSummary,
    /// The protocol check first, and the litmus variants last.
    pub checks: Vec<Check>,
    /// What the checks proved of this system, and what they did not.
    #[serde(default)]
    pub properties: Vec<Property>,
    /// For each controller, if it was asked for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub coverage: Option<Vec<Coverage>>,
    /// How many checks a violation left unrun.
    pub not_run: usize,
    /// The time of the whole run. The command counts reading and synthesis too.
    pub seconds: f64,
    /// The time spent on the memory model and on choosing variants by it, summed over the threads.
    #[serde(default)]
    pub oracle_seconds: f64,
    /// The most memory that the process was seen to hold, in bytes.
    #[serde(default)]
    pub peak_memory: u64,
}

/// The protocols and mappings of a system.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SystemSummary {
    /// The file that it came from.
    pub name: String,
    /// The global protocol; `None` for a flat one.
    pub global: Option<String>,
    /// In the order of the system file.
    pub clusters: Vec<ClusterSummary>,
    /// 1 if every write replaces its block, and 2 if a write may cover part of it.
    #[serde(default = "one_word")]
    pub words: usize,
    /// Its homes, queues and buffers.
    #[serde(default, skip_serializing_if = "Interconnect::is_default")]
    #[doc(hidden)]
    pub interconnect: Interconnect,
}

fn one_word() -> usize {
    1
}

/// One cluster and its shim.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ClusterSummary {
    /// From the system file.
    pub name: String,
    /// The protocol's name.
    pub protocol: String,
    /// `sc`, `tso` or `rc`.
    pub model: String,
    /// In the protocol check.
    pub caches: usize,
    /// The file of a hand-written shim.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub shim: Option<String>,
    /// The writes that are taken as whole only because a file has no masks. Their partial forms are not checked.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub assumed_whole: Vec<String>,
    /// One for each request that can leave the cluster.
    pub mappings: Vec<MappingSummary>,
}

/// The global transaction that serves one cluster request.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MappingSummary {
    /// The cluster's request.
    pub request: String,
    /// `None` for a fence that the shim answers by itself.
    pub global: Option<String>,
    /// Whether the cluster is answered before the global protocol has done its part.
    pub early_ack: bool,
    /// If a read has to be served with write permission, why.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub write_for_read: Option<String>,
}

/// What a check is of.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum CheckKind {
    /// Every cache issues any access at any time.
    Protocol,
    /// No address can keep another waiting for ever, through queues, buffers or events.
    Deadlock,
    /// One variant of a litmus test.
    Litmus,
    /// The protocol check of one of a system's protocols by itself.
    Input,
    /// Every race-free program.
    Programs,
}

/// Each loaded register (`1:r0`) and each observed location (`x`), with its value.
pub type Outcome = IndexMap<String, i32>;

/// The result of one check.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Check {
    /// What it is of.
    pub kind: CheckKind,
    /// `--litmus` takes a variant's name.
    pub name: String,
    /// A variant's family, or the name of its test.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub family: Option<String>,
    /// Of the check of race-free programs, how many clusters took part at a time, if not all.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub clusters: Option<usize>,
    /// Of a protocol alone, how many caches it had.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub caches: Option<usize>,
    /// The litmus file, unless the test is built in. Of a protocol alone, its file or built-in name.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub file: Option<String>,
    /// How it ended.
    pub verdict: Verdict,
    /// Why it is incomplete or skipped.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    /// The engine that gave the verdict.
    pub engine: Engine,
    /// Why that is the concrete one, where the compositional one was tried or asked for and could not decide.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub fallback: Option<String>,
    /// Of the concrete system, or of the product of its abstractions.
    pub states: u64,
    /// Likewise.
    pub transitions: u64,
    /// The number of levels that the search went through.
    pub depth: usize,
    /// With the check's share of the abstractions that it uses.
    pub seconds: f64,
    /// A bound on the chance that two states had one fingerprint, so that one was hidden.
    pub collision_probability: f64,
    /// The parts that the compositional engine abstracted.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub components: Vec<Component>,
    /// Every outcome that the concrete system was seen to reach.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub outcomes: Option<Vec<Outcome>>,
    /// Outcomes that the memory model allows, and that the system never reaches.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unreached: Vec<Outcome>,
    /// Outcomes that an abstraction reaches, and that the concrete system was too large to confirm or
    /// rule out. In a pass, the memory model allows them all.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unconfirmed: Vec<Outcome>,
    /// The number of addresses for which a deadlock check holds, or fails; `None` for a proof that holds for any.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub addresses: Option<usize>,
    /// The cycle of waits, or whatever else, that kept a deadlock check from such a proof.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub doubt: Option<String>,
    /// What a pass does not rule out, such as an access that is retried for ever.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub notes: Vec<String>,
    /// What is wrong, if the verdict is a failure.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub violation: Option<Violation>,
}

/// One part of a system, before and after abstraction.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Component {
    /// An address, or a side of a shim.
    pub name: String,
    /// Before.
    pub states: u64,
    /// After.
    pub abstract_states: u64,
}

/// The ways in which a system can be wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum ViolationKind {
    /// Something waits for ever, and the whole system can come to a halt.
    Deadlock,
    /// Something waits for ever, though the system keeps moving.
    Livelock,
    /// A message arrives in a state that has no handler for it.
    UnhandledMessage,
    /// One cache can write a block while another can read it.
    Swmr,
    /// A load returns other than the last write.
    StaleData,
    /// An undefined value is used, or a value leaves its range.
    BadValue,
    /// A litmus test ends in a way that the memory model forbids.
    ForbiddenOutcome,
    /// An `assert` or an `Invariant` of the protocol does not hold.
    Assertion,
}

/// A counterexample.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Violation {
    /// Which check failed.
    pub kind: ViolationKind,
    /// What is wrong, in one line.
    pub message: String,
    /// More on the last state, such as who waits for what.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub notes: Vec<String>,
    /// The forbidden outcome.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub outcome: Option<Outcome>,
    /// The program that has this outcome, if a check found it and no user wrote it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub program: Option<FailingProgram>,
    /// Every controller, in the order of a chart's columns.
    pub controllers: Vec<String>,
    /// A run of the concrete system from its initial state.
    pub trace: Vec<TraceStep>,
}

/// A litmus test that shows a violation.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FailingProgram {
    /// The text of the file.
    pub litmus: String,
    /// The placement on the system's clusters that fails.
    pub variant: String,
}

impl Violation {
    pub(crate) fn new(kind: ViolationKind, Narration { controllers, steps, message, notes }: Narration) -> Violation {
        Violation { kind, message, notes, outcome: None, program: None, controllers, trace: steps }
    }
}

impl Check {
    /// A check that has proved nothing yet.
    pub(crate) fn new(kind: CheckKind, name: &str, engine: Engine) -> Check {
        Check {
            kind,
            name: name.to_owned(),
            family: None,
            clusters: None,
            caches: None,
            file: None,
            verdict: Verdict::Incomplete,
            reason: Some("the check ended without a verdict".to_owned()),
            engine,
            fallback: None,
            states: 0,
            transitions: 0,
            depth: 0,
            seconds: 0.0,
            collision_probability: 0.0,
            components: Vec::new(),
            outcomes: (kind == CheckKind::Litmus).then(Vec::new),
            unreached: Vec::new(),
            unconfirmed: Vec::new(),
            addresses: None,
            doubt: None,
            notes: Vec::new(),
            violation: None,
        }
    }

    pub(crate) fn pass(&mut self, _: Exhaustive) {
        (self.verdict, self.reason) = (Verdict::Pass, None);
    }

    /// For a check whose verdict follows by an argument from searches that ran to their end.
    pub(crate) fn prove(&mut self) {
        (self.verdict, self.reason) = (Verdict::Pass, None);
    }

    /// For a replay, which proves nothing of the system: the one run that it followed no longer goes wrong.
    pub(crate) fn clear(&mut self) {
        (self.verdict, self.reason) = (Verdict::Pass, None);
    }

    pub(crate) fn violate(&mut self, violation: Violation) {
        (self.verdict, self.reason, self.violation) = (Verdict::Fail, None, Some(violation));
    }

    pub(crate) fn stop(&mut self, verdict: Verdict, reason: impl ToString) {
        (self.verdict, self.reason) = (verdict, Some(reason.to_string()));
    }

    pub(crate) fn is_stopped_by(&self, limit: Limit) -> bool {
        self.verdict == Verdict::Incomplete && self.reason == Some(limit.to_string())
    }

    /// Adds the chance of a collision among this many states, each the least of `symmetry` hashes.
    pub(crate) fn risk(&mut self, states: u64, symmetry: usize) {
        let pairs = (states as f64).powi(2) / 2.0;
        self.collision_probability = (self.collision_probability + pairs * symmetry as f64 / 2f64.powi(64)).min(1.0);
    }

    pub(crate) fn add_effort(&mut self, effort: Effort) {
        self.states += effort.states;
        self.transitions += effort.transitions;
        self.depth = self.depth.max(effort.depth);
        self.seconds += effort.seconds;
        effort.hashed.into_iter().for_each(|(states, symmetry)| self.risk(states, symmetry));
        for AbstractedPart { name, states, abstract_states } in effort.parts {
            self.components.push(Component { name, states, abstract_states });
        }
    }

    /// Fails the check with a shortened form of the trace.
    pub(crate) fn fail_with_trace(
        &mut self,
        model: &MostGeneralClient<'_>,
        problem: Problem<Fault>,
        mut trace: Trace,
        budget: &Budget,
    ) {
        if problem != Problem::Fault(Fault::Overflow) {
            trace = shorten_violation(model, trace, problem, budget);
        }
        self.fail(problem, model.fabric.narrate(None, &trace, Some(problem)), model.fabric.inbox_bound());
    }

    pub(crate) fn fail(&mut self, problem: Problem<Fault>, narration: Narration, inbox_bound: usize) {
        let kind = match problem {
            Problem::Deadlock => ViolationKind::Deadlock,
            Problem::Livelock => ViolationKind::Livelock,
            Problem::Fault(Fault::Swmr) => ViolationKind::Swmr,
            Problem::Fault(Fault::StaleData) => ViolationKind::StaleData,
            Problem::Fault(Fault::UnhandledMessage) => ViolationKind::UnhandledMessage,
            Problem::Fault(Fault::BadValue) => ViolationKind::BadValue,
            Problem::Fault(Fault::Assertion) => ViolationKind::Assertion,
            Problem::Fault(Fault::Overflow) => {
                let sent = narration.steps.last().and_then(|step| Some((step.sends.first()?, step.source.as_ref()?)));
                let culprit = sent
                    .map(|(sent, source)| format!("; the last was {} to {}, sent at {source}", sent.message, sent.to));
                let reason = format!(
                    "over {inbox_bound} messages can be on their way to one controller{}",
                    culprit.unwrap_or_default()
                );
                return self.stop(Verdict::Incomplete, reason);
            }
        };
        self.violate(Violation::new(kind, narration));
    }
}

impl Report {
    /// Of a run that a limit stopped before its system was ready.
    #[doc(hidden)]
    pub fn unstarted(name: String, reason: &str, budget: &Budget) -> Report {
        let mut check = Check::new(CheckKind::Protocol, "protocol", Engine::Concrete);
        check.stop(Verdict::Incomplete, reason);
        let system =
            SystemSummary { name, global: None, clusters: Vec::new(), words: 2, interconnect: Interconnect::default() };
        Report { peak_memory: budget.peak_memory(), ..Report::of(system, 1, vec![check], budget.elapsed()) }
    }

    pub(crate) fn new(system: &System, planned: usize, checks: Vec<Check>, time: Duration) -> Report {
        Report::of(SystemSummary::new(system), planned, checks, time)
    }

    fn of(system: SystemSummary, planned: usize, checks: Vec<Check>, time: Duration) -> Report {
        Report {
            schema: 1,
            verdict: checks.iter().map(|check| check.verdict).max().unwrap_or(Verdict::Skipped),
            system,
            properties: Vec::new(),
            coverage: None,
            not_run: planned.saturating_sub(checks.len()),
            checks,
            seconds: time.as_secs_f64(),
            oracle_seconds: 0.0,
            peak_memory: 0,
        }
    }
}

impl SystemSummary {
    #[doc(hidden)]
    pub fn new(system: &System) -> SystemSummary {
        let clusters = system.hierarchy.clusters.iter().zip(&system.selections).map(|(cluster, selection)| {
            let mappings = selection.iter().flat_map(|selection| &selection.mappings).map(|mapping| MappingSummary {
                request: mapping.request.name.clone(),
                global: mapping.service.as_ref().map(|service| service.name.clone()),
                write_for_read: mapping.why_write(&cluster.protocol).map(str::to_owned),
                early_ack: mapping.early_ack,
            });
            ClusterSummary {
                name: cluster.name.clone(),
                protocol: cluster.protocol.name.clone(),
                model: cluster.model.to_string(),
                caches: cluster.caches,
                shim: cluster.shim.as_ref().filter(|_| selection.is_none()).map(|shim| shim.span.source.name.clone()),
                assumed_whole: cluster.protocol.assumed_whole().map(str::to_owned).collect(),
                mappings: mappings.collect(),
            }
        });
        let global = system.hierarchy.global.as_ref().map(|global| global.name.clone());
        SystemSummary {
            name: system.name.clone(),
            global,
            clusters: clusters.collect(),
            words: system.words,
            interconnect: system.hierarchy.interconnect,
        }
    }
}
