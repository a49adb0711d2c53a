//! `mutate`: checks the system once for each injected fault, and lists the faults that go unnoticed.

use std::cell::LazyCell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use serde_json::json;

use super::arguments::{Checks, Input};
use super::check::{interrupt, rerun, verify_with_progress};
use super::{Exit, print, print_json};
use crate::context::{Monitor, Options};
use crate::explore::Limit;
use crate::fsm::{Member, members_named};
use crate::mutate::{Baseline, Fate, Mutant, Originals, Trial, default_targets, mutants, system_with};
use crate::report;
use crate::results::{Check, CheckKind, Verdict};
use crate::source::Error;
use crate::system::System;
use crate::verify;
use crate::verify::Plan;

/// A fault can make the states endless. A mutant's checks get this many times their usual time, and a little more.
const PATIENCE: f64 = 8.0;
const LEAST_TIME: Duration = Duration::from_secs(10);

const EXAMPLES: &str = "\
Without --litmus, `all` is run. Exits with 0 once every mutant is settled, whether or not some survive.

Examples:
  shimcheck mutate system.toml                    every shim
  shimcheck mutate system.toml --only gpu.l2 --litmus MP,SB";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    #[command(flatten)]
    input: Input,
    /// The controllers to change, such as gpu.l2, cpu.l1 or dir [default: the shims]
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    only: Vec<String>,
    /// Change one handler at a time, not every handler that comes from one source line
    #[arg(long)]
    each: bool,
    /// Write every mutant and its fate as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    checks: Checks,
}

pub fn run(arguments: &Arguments) -> Result<Exit, Error> {
    let mut options = Options { keep_going: false, inputs: false, ..arguments.checks.options() };
    if options.litmus.is_empty() {
        options.litmus.push("all".to_owned());
    }
    // Mutants share the abstractions of their unchanged parts, but must not crowd the user's cache.
    let scratch = options.cache.as_ref().and_then(|_| tempfile::tempdir().ok());
    options.cache = scratch.as_ref().map(|folder| folder.path().to_owned());
    let (started, monitor) = (Instant::now(), interrupt::monitor(&options));
    let system = arguments.input.load_within(&monitor.budget)?;
    let targets = match arguments.only.as_slice() {
        [] => default_targets(&system.hierarchy),
        names => members_named(&system.hierarchy, names)?,
    };
    let plan = Plan::new(&system, &options, &monitor.budget)?;
    let mut baseline = verify_with_progress(&system, &plan, &Options { coverage: true, ..options.clone() }, &monitor)?;
    if baseline.verdict != Verdict::Pass {
        baseline.coverage = None;
        if arguments.json {
            print_json(&baseline)?;
        } else {
            let results = report::results(&baseline, &rerun(&arguments.input, arguments.checks.words()), false);
            print(&format!("{results}No mutant was tried, since the system does not pass as it is.\n"))?;
        }
        return Ok(baseline.verdict.into());
    }

    // A mutant's counts are held against these, and coverage does without partial-order reduction.
    baseline.checks = verify_with_progress(&system, &plan, &options, &monitor)?.checks;
    let mut all: Vec<(&Member<'_>, Mutant<'_>)> = Vec::new();
    for target in &targets {
        for mutant in mutants(target.controller, target.vocabularies) {
            let parts = if arguments.each { mutant.split().collect() } else { vec![mutant] };
            all.extend(parts.into_iter().map(|part| (target, part)));
        }
    }
    let stages = [
        Options { protocol: true, litmus: Vec::new(), ..options.clone() },
        Options { protocol: false, ..options.clone() },
    ];
    let stages = stages.into_iter().filter(|stage| baseline.checks.iter().any(|check| is_in(stage, check)));
    let stages = stages.map(|stage| Ok((Plan::new(&system, &stage, &monitor.budget)?, stage)));
    let stages = stages.collect::<Result<_, Error>>()?;
    let campaign = Campaign { system: &system, stages, baseline: Baseline(&baseline), monitor: &monitor, started };
    let done = AtomicUsize::new(0);
    let try_all = || {
        let originals = Originals::new(&system, &options, &monitor);
        let trials = all.iter().map(|(target, mutant)| campaign.try_one(target, mutant, &originals));
        trials.inspect(|_| _ = done.fetch_add(1, Relaxed)).collect::<Result<Vec<_>, Error>>()
    };
    let trials = report::with_progress(&monitor, all.len(), "mutants", || done.load(Relaxed), try_all)?;
    let verdict =
        if trials.iter().any(|trial| trial.fate == Fate::Incomplete) { Verdict::Incomplete } else { Verdict::Pass };
    let seconds = started.elapsed().as_secs_f64();
    if arguments.json {
        print_json(
            &json!({ "schema": 1, "verdict": verdict, "system": baseline.system, "mutants": trials, "seconds": seconds }),
        )?;
    } else {
        print(
            &(report::system(&baseline.system) + &report::mutation_results(&trials, baseline.checks.len(), seconds)),
        )?;
    }
    Ok(verdict.into())
}

fn is_in(stage: &Options, check: &Check) -> bool {
    stage.protocol == (check.kind != CheckKind::Litmus)
}

struct Campaign<'a> {
    system: &'a System,
    /// The protocol check and the litmus tests, apart, so that either can catch a mutant on which the other never ends.
    stages: Vec<(Plan, Options)>,
    baseline: Baseline<'a>,
    /// Of all runs together.
    monitor: &'a Monitor,
    started: Instant,
}

impl Campaign<'_> {
    fn try_one(&self, target: &Member<'_>, mutant: &Mutant<'_>, originals: &Originals<'_>) -> Result<Trial, Error> {
        if !self.baseline.reaches(target, mutant) {
            return Ok(self.baseline.trial(target, mutant, Fate::Unreached, &[]));
        }
        let system = system_with(self.system, target.place, mutant.controller());
        let (mut checks, mut verdict, mut reason) = (Vec::new(), Verdict::Pass, None);
        let equivalent = LazyCell::new(|| originals.is_equivalent(target.place, &system));
        for (plan, stage) in &self.stages {
            // No test can catch a mutant that is equivalent.
            if verdict == Verdict::Fail || (verdict == Verdict::Pass && !checks.is_empty() && *equivalent) {
                break;
            } else if let Err(limit) = self.monitor.budget.check() {
                (verdict, reason) = (Verdict::Incomplete, Some(limit.to_string()));
                break;
            }
            let usual: f64 =
                self.baseline.0.checks.iter().filter(|check| is_in(stage, check)).map(|check| check.seconds).sum();
            let own = LEAST_TIME + Duration::from_secs_f64(PATIENCE * usual.min(self.baseline.0.seconds));
            let left = stage.timeout.map_or(own, |timeout| timeout.saturating_sub(self.started.elapsed()));
            let options = Options { timeout: Some(own.min(left)), ..stage.clone() };
            let monitor = interrupt::monitor(&options);
            let report = verify::run(&system, plan, &options, &monitor)?;
            self.monitor.budget.count(monitor.budget.states());
            if let Some(stopped) = report.checks.iter().find(|check| check.verdict == Verdict::Incomplete) {
                let is_slow = own <= left && monitor.budget.check() == Err(Limit::Time);
                let slow = format!("a check takes over {PATIENCE} times as long as on the unchanged system");
                reason = if is_slow { Some(slow) } else { stopped.reason.clone() };
            }
            verdict = verdict.max(report.verdict);
            checks.extend(report.checks);
        }
        let reason = reason.filter(|_| verdict == Verdict::Incomplete);
        let equivalent = (verdict == Verdict::Pass).then(|| *equivalent);
        Ok(Trial { reason, equivalent, ..self.baseline.trial(target, mutant, verdict.into(), &checks) })
    }
}
