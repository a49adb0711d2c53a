//! Runs each check again under Rumur or CMurphi, and compares the verdict, the outcomes and the number of states.

mod process;
mod subject;
mod tool;
mod transcript;

use std::collections::BTreeSet;
use std::time::Instant;

use itertools::Itertools;
use serde::Serialize;
pub use subject::{STATES_TO_MEASURE, deadlock_subject, measure, subject};
pub use tool::Tool;
use tool::{Build, Times};
use transcript::{Ending, Transcript};

use crate::context::Options;
use crate::emit::murphi::{self, Settings, Subject, Symmetry};
use crate::explore::Budget;
use crate::report::grouped;
use crate::results::{Check, CheckKind, Engine, Outcome, Verdict, ViolationKind};
use crate::semantics::Machines;
use crate::source::Error;
use crate::system::System;
use crate::verify::{Plan, Size};

/// How often the bounds of the inboxes are doubled before the result is incomplete.
const MOST_DOUBLINGS: usize = 3;

/// What Murphi made of one check.
#[derive(Serialize)]
pub struct Murphi {
    pub tool: &'static str,
    pub verdict: Verdict,
    pub states: u64,
    /// Generating, compiling and searching together.
    pub seconds: f64,
    #[serde(flatten)]
    pub times: Times,
    pub threads: usize,
    /// Whether it looked for states that can move but never become quiescent.
    pub liveness: bool,
    /// Whether it reduced symmetry. It does so in its own way, so its count is not compared.
    pub scalarsets: bool,
    /// Whether it saw every state, so that its count and its outcomes are whole.
    pub exhaustive: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub violation: Option<ViolationKind>,
    /// Its own words for the violation, or why it stopped.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub outcomes: Option<Vec<Outcome>>,
    pub agreement: Agreement,
    /// Each difference, with both figures.
    pub mismatches: Vec<String>,
}

/// The worst last.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Agreement {
    Match,
    /// One side was stopped, or cannot look for what the other found.
    Unknown,
    Mismatch,
}

pub struct Crosscheck<'a> {
    pub system: &'a System,
    pub plan: &'a Plan,
    pub options: &'a Options,
    pub budget: &'a Budget,
    pub tool: &'a Tool,
    /// The compiler's level of optimisation; by default, what the number of states pays for.
    pub level: Option<u8>,
    /// Whether Murphi reduces the symmetry of the protocol check.
    pub has_scalarsets: bool,
}

impl Crosscheck<'_> {
    /// One for each check; `None` for a test that never ran, and for a check that has no Murphi model.
    pub fn run(&self, checks: &[Check]) -> Result<Vec<Option<Murphi>>, Error> {
        let machines = Machines::new(&self.system.hierarchy);
        let one = |check: &Check| {
            let mut variants = self.plan.variants.iter();
            let planned = variants.find(|planned| planned.variant.name == check.name && planned.file == check.file);
            let variant = planned.filter(|_| check.kind == CheckKind::Litmus).map(|planned| &planned.variant);
            let subject = match check.kind {
                // Two addresses take Murphi long, so it searches them only for an interconnect that was asked for, or to
                // confirm a failure.
                CheckKind::Deadlock
                    if check.verdict == Verdict::Fail
                        || (check.verdict != Verdict::Skipped && !self.system.hierarchy.interconnect.is_default()) =>
                {
                    // A pass may hold for more addresses than any search could have, if buffers are large.
                    let addresses = check.addresses.filter(|_| check.verdict == Verdict::Fail);
                    Ok(deadlock_subject(self.system, &machines, addresses))
                }
                kind if kind != CheckKind::Protocol
                    && variant.is_none_or(|variant| !variant.test.blocks.is_empty()) =>
                {
                    return Ok(None);
                }
                _ => subject(self.system, &machines, variant, self.options, self.budget),
            };
            let (mut murphi, mut check) = (self.unfinished(check), check.clone());
            match subject {
                _ if check.verdict == Verdict::Incomplete => {
                    murphi.reason = Some("not run, since shimcheck's own search is incomplete".to_owned());
                }
                Ok(subject) => {
                    let states = self.search(&subject, &check, &mut murphi)?;
                    // The states of a proof are those of one address, so it is the concrete count that has to agree.
                    if check.kind == CheckKind::Deadlock {
                        (check.engine, check.states) = (Engine::Concrete, states);
                    }
                }
                Err(limit) => murphi.reason = Some(limit.to_string()),
            }
            murphi.seconds = murphi.times.total();
            compare(&check, &mut murphi);
            Ok(Some(murphi))
        };
        checks.iter().map(one).collect()
    }

    fn unfinished(&self, check: &Check) -> Murphi {
        // Rumur's `put`, which prints the outcomes, is not safe between threads.
        let is_parallel = self.tool.is_rumur() && check.kind != CheckKind::Litmus;
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        Murphi {
            tool: self.tool.name(),
            verdict: Verdict::Incomplete,
            states: 0,
            seconds: 0.0,
            times: Times::default(),
            threads: if is_parallel { self.options.threads.unwrap_or_else(cores) } else { 1 },
            liveness: self.options.liveness && self.tool.is_rumur(),
            scalarsets: self.has_scalarsets && check.kind == CheckKind::Protocol,
            exhaustive: false,
            violation: None,
            reason: None,
            outcomes: None,
            agreement: Agreement::Unknown,
            mismatches: Vec::new(),
        }
    }

    /// Returns how many states the concrete engine finds in the same model.
    fn search(&self, subject: &Subject<'_>, check: &Check, murphi: &mut Murphi) -> Result<u64, Error> {
        // Only a check that was concrete is known to be small enough to search again in full.
        let is_small = (check.engine == Engine::Concrete && !self.has_scalarsets) || subject.is_deadlock_check;
        let max_states = if is_small { u64::MAX } else { STATES_TO_MEASURE };
        let symmetry = match (murphi.scalarsets, self.tool.is_rumur()) {
            (false, _) => Symmetry::None,
            (true, true) => Symmetry::Scalarsets,
            (true, false) => Symmetry::Multisets,
        };
        let Size { inboxes, states: measured, .. } = measure(subject, max_states, self.options.threads, self.budget);
        let mut settings = Settings { symmetry, inboxes, liveness: murphi.liveness, stops_at_forbidden: false };
        let states = measured << u8::from(murphi.liveness);
        let build = Build {
            threads: murphi.threads,
            has_scalarsets: murphi.scalarsets,
            states,
            level: self.level.unwrap_or(tool::level_for(states)),
            max_memory: self.options.max_memory,
        };
        for doublings in 0..=MOST_DOUBLINGS {
            let started = Instant::now();
            let model = murphi::model(subject, &settings)?;
            murphi.times = Times { generate_seconds: started.elapsed().as_secs_f64(), ..Times::default() };
            let transcript = self.tool.check(&model, &build, self.budget, &mut murphi.times)?;
            if !matches!(transcript.ending, Ending::Overflow) || doublings == MOST_DOUBLINGS {
                judge(subject, transcript, murphi);
                break;
            }
            settings.inboxes.iter_mut().for_each(|bound| *bound = 2 * (*bound).max(1));
        }
        Ok(measured)
    }
}

fn judge(subject: &Subject<'_>, Transcript { ending, states, outcomes }: Transcript, murphi: &mut Murphi) {
    murphi.exhaustive = matches!(ending, Ending::Exhausted | Ending::Violation(ViolationKind::Livelock, _));
    // The model has each state twice: before it is confined to progress transitions, and after.
    murphi.states = if murphi.liveness { states.div_ceil(2) } else { states };
    (murphi.verdict, murphi.violation, murphi.reason) = match ending {
        Ending::Exhausted => (Verdict::Pass, None, None),
        Ending::Violation(kind, words) => (Verdict::Fail, Some(kind), Some(words)),
        Ending::Overflow => (Verdict::Incomplete, None, Some("its inboxes kept overflowing".to_owned())),
        Ending::Stopped(reason) => (Verdict::Incomplete, None, Some(reason)),
    };
    let Some(litmus) = &subject.litmus else { return };
    if murphi.verdict != Verdict::Fail && !outcomes.is_subset(&litmus.allowed) {
        (murphi.verdict, murphi.violation) = (Verdict::Fail, Some(ViolationKind::ForbiddenOutcome));
    } else if murphi.verdict == Verdict::Pass && outcomes.is_empty() {
        (murphi.verdict, murphi.violation) = match litmus.cores.test.filter {
            Some(_) => (Verdict::Skipped, None),
            None => (Verdict::Fail, Some(ViolationKind::Livelock)),
        };
    }
    let named = |values: Vec<i32>| litmus.cores.test.observed().iter().cloned().zip(values).collect();
    murphi.outcomes = Some(outcomes.into_iter().map(named).collect());
}

fn compare(check: &Check, murphi: &mut Murphi) {
    let tool = murphi.tool;
    let is_stuck = |kind| matches!(kind, ViolationKind::Deadlock | ViolationKind::Livelock);
    let needs_liveness = check.violation.as_ref().is_some_and(|violation| is_stuck(violation.kind));
    if check.verdict == Verdict::Incomplete || murphi.verdict == Verdict::Incomplete {
        return;
    } else if needs_liveness && !murphi.liveness && murphi.verdict == Verdict::Pass && tool == tool::CMURPHI {
        murphi.reason = Some("it cannot look for a state that moves but never becomes quiescent".to_owned());
        return;
    }
    let word = |verdict: Verdict| format!("{verdict:?}").to_lowercase();
    if check.verdict != murphi.verdict {
        let words = murphi.reason.as_ref().map(|words| format!(" ({words})")).unwrap_or_default();
        murphi.mismatches.push(format!(
            "verdict: shimcheck {}, {tool} {}{words}",
            word(check.verdict),
            word(murphi.verdict)
        ));
    }
    if murphi.exhaustive && !murphi.scalarsets && check.engine == Engine::Concrete && check.states != murphi.states {
        murphi.mismatches.push(format!(
            "states: shimcheck {}, {tool} {}",
            grouped(check.states),
            grouped(murphi.states)
        ));
    }
    let [own, theirs] = [&check.outcomes, &murphi.outcomes].map(|outcomes| shown(outcomes.iter().flatten()));
    let theirs = &theirs - &shown(&check.unconfirmed);
    if murphi.exhaustive && own != theirs {
        let only = |one: &BTreeSet<String>, other| one.difference(other).map(|one| format!("{{{one}}}")).join(" ");
        let sides = [("shimcheck", only(&own, &theirs)), (tool, only(&theirs, &own))];
        let extra =
            sides.iter().filter(|(_, only)| !only.is_empty()).map(|(who, only)| format!("; only {who} reaches {only}"));
        murphi.mismatches.push(format!(
            "outcomes: shimcheck {}, {tool} {}{}",
            own.len(),
            theirs.len(),
            extra.format("")
        ));
    }
    murphi.agreement = if murphi.mismatches.is_empty() { Agreement::Match } else { Agreement::Mismatch };
}

fn shown<'a>(outcomes: impl IntoIterator<Item = &'a Outcome>) -> BTreeSet<String> {
    let show = |outcome: &Outcome| outcome.iter().map(|(name, value)| format!("{name}={value}")).join(", ");
    outcomes.into_iter().map(show).collect()
}
