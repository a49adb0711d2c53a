//! Looks for the edits under which every check passes.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use itertools::Itertools;

use super::admissible::Exercised;
use super::edit::Edit;
use super::failure::Failure;
use super::patch::Repair;
use super::synthesized::Omission;
use super::trials::Trials;
use crate::context::{Monitor, Options};
use crate::explore::Limit;
use crate::results::{Report, Verdict};
use crate::sorted::Arrange;
use crate::source::Error;
use crate::system::System;
use crate::verify::{self, Plan};

const MOST_REPAIRS: usize = 3;
/// Once there is a repair, so many more edits are tried, and so many more checked in full, for a smaller or another one.
const EDITS_AFTER_A_REPAIR: usize = 64;
const CHECKS_AFTER_A_REPAIR: usize = 2;
/// Where the checks take longer than this, the first repair is the only one.
const QUICK: Duration = Duration::from_secs(3);
/// Where no single edit is enough, so many of those that mend the first failure are each followed by so many others.
const FIRST_EDITS: usize = 4;
const SECOND_EDITS: usize = 400;
/// An edit can make the states endless, so one whose checks take longer than this, and than a multiple of the time
/// until the failure, waits until all others have been tried.
const LEAST_PATIENCE: Duration = Duration::from_secs(15);
const PATIENCE: u32 = 8;

#[derive(Default)]
pub struct Progress {
    pub tried: AtomicUsize,
    pub total: AtomicUsize,
}

#[derive(Default)]
pub struct Findings {
    /// The least change first.
    pub repairs: Vec<Repair>,
    /// Where a hand-written shim departs from the synthesized one.
    pub omission: Option<Omission>,
    /// Why some edit may be a repair and is not listed.
    pub unfinished: Option<String>,
}

pub struct Search<'a> {
    /// With coverage, which tells whether an edit has cut states off.
    pub options: &'a Options,
    /// Of the whole search.
    pub monitor: &'a Monitor,
    /// Makes the monitor of one run of the checks.
    pub new_monitor: &'a (dyn Fn(&Options) -> Arc<Monitor> + Sync),
    pub progress: &'a Progress,
}

/// A system that fails, after the edits that were made to it so far.
struct Failing<'a> {
    system: &'a System,
    plan: &'a Plan,
    report: &'a Report,
    earlier: Option<&'a Edit>,
    /// What the unedited system was seen to do.
    exercised: &'a Exercised,
    patience: Duration,
}

impl Search<'_> {
    /// `report` is the system's own, and has a failure.
    pub fn run(&self, system: &System, plan: &Plan, report: &Report) -> Result<Findings, Error> {
        let patience = LEAST_PATIENCE.max(PATIENCE * Duration::from_secs_f64(report.seconds));
        let failing =
            Failing { system, plan, report, earlier: None, exercised: &Exercised::by_report(system, report), patience };
        let mut findings = Findings::default();
        if let Err(limit) = super::threads(self.options)?.install(|| self.mend(&failing, &mut findings)) {
            findings.unfinished = Some(limit.to_string());
        }
        findings.repairs.arrange_by_key(|repair| repair.rank);
        let distinct = findings.repairs.drain(..).unique_by(|repair| (repair.line, repair.description.clone()));
        findings.repairs = distinct.take(MOST_REPAIRS).collect();
        Ok(findings)
    }

    fn mend(&self, failing: &Failing<'_>, findings: &mut Findings) -> Result<(), Limit> {
        let Some(failure) = self.failure(failing.system, failing.plan, failing.report) else {
            return self.monitor.budget.check();
        };
        let mut trials = Trials::new(failing.system, failure, self.options, &self.monitor.budget);
        findings.omission = findings.omission.take().or(trials.omission.clone().filter(|_| failing.earlier.is_none()));
        let mut most = if failing.earlier.is_some() { SECOND_EDITS } else { usize::MAX }.min(trials.total());
        self.progress.total.fetch_add(most, Relaxed);
        let (mut slow, mut checks_left) = (Vec::new(), usize::MAX);
        while checks_left > 0 {
            let Some((edit, edited)) = self.next(&mut trials, most)? else { break };
            if failing.earlier.is_some_and(|earlier| earlier.place.source.name != edit.place.source.name) {
                continue;
            }
            if findings
                .repairs
                .iter()
                .any(|known| (known.line, &known.description) == (edit.place.line(), &edit.description))
            {
                continue;
            }
            checks_left -= 1;
            let started = Instant::now();
            match self.check(&edited, Some(failing.patience))? {
                Some((plan, report)) if report.verdict == Verdict::Fail => {
                    trials.refute(edit, self.failure(&edited, &plan, &report))
                }
                Some((_, report)) if report.verdict == Verdict::Pass => {
                    failing.accept(&edit, &edited, &report, findings)
                }
                Some(_) => slow.push((edit, edited)),
                None => {}
            }
            if !findings.repairs.is_empty() {
                most = most.min(trials.tried + EDITS_AFTER_A_REPAIR);
                checks_left = checks_left.min(if started.elapsed() < QUICK { CHECKS_AFTER_A_REPAIR } else { 0 });
            }
        }
        for (edit, edited) in slow {
            match findings.repairs.is_empty().then(|| self.check(&edited, None)).transpose()?.flatten() {
                Some((_, report)) if report.verdict == Verdict::Pass => {
                    failing.accept(&edit, &edited, &report, findings)
                }
                Some((_, report)) if report.verdict == Verdict::Incomplete => {
                    let reason = report
                        .checks
                        .iter()
                        .find(|check| check.verdict == Verdict::Incomplete)
                        .and_then(|check| check.reason.as_ref());
                    findings.unfinished = reason
                        .map(|reason| format!("with the edit at {} ({}), {reason}", edit.place, edit.description));
                }
                _ => {}
            }
        }
        let firsts = trials.improvements.iter().unique_by(|edit| (edit.place.to_string(), edit.cost)).take(FIRST_EDITS);
        for edit in firsts.filter(|_| failing.earlier.is_none()) {
            let Some(edited) = failing.system.edited(&edit.source()).ok().filter(|_| findings.repairs.is_empty())
            else {
                continue;
            };
            if let Some((plan, report)) = self.check(&edited, Some(failing.patience))? {
                self.mend(
                    &Failing { system: &edited, plan: &plan, report: &report, earlier: Some(edit), ..*failing },
                    findings,
                )?;
            }
        }
        Ok(())
    }

    /// The failure with the shortest counterexample.
    fn failure(&self, system: &System, plan: &Plan, report: &Report) -> Option<Failure> {
        let failures = report
            .checks
            .iter()
            .filter_map(|check| Failure::of(system, plan, check, self.options, &self.monitor.budget));
        failures.min_by_key(|failure| (failure.system.hierarchy.global.is_some(), failure.violation.trace.len()))
    }

    /// As [`Trials::next`], in steps that the progress shows.
    fn next(&self, trials: &mut Trials<'_>, most: usize) -> Result<Option<(Edit, System)>, Limit> {
        const STEP: usize = 32;
        loop {
            let before = trials.tried;
            let next = trials.next(most.min(before + STEP))?;
            self.progress.tried.fetch_add(trials.tried - before, Relaxed);
            if next.is_some() || trials.tried >= most {
                return Ok(next);
            }
        }
    }

    /// Runs every check. `None` if the edited system cannot run them.
    fn check(&self, system: &System, patience: Option<Duration>) -> Result<Option<(Plan, Report)>, Limit> {
        let left = self.options.timeout.map(|timeout| timeout.saturating_sub(self.monitor.budget.elapsed()));
        let options = Options { timeout: patience.into_iter().chain(left).min(), ..self.options.clone() };
        let monitor = (self.new_monitor)(&options);
        let Ok(plan) = Plan::new(system, &options, &monitor.budget) else { return Ok(None) };
        let report = verify::run(system, &plan, &options, &monitor).ok();
        self.monitor.budget.count(monitor.budget.states());
        if report.as_ref().is_none_or(|report| report.verdict != Verdict::Pass) {
            self.monitor.budget.check()?;
        }
        Ok(report.map(|report| (plan, report)))
    }
}

impl Failing<'_> {
    /// Takes an edit under which every check has passed, unless the system now does less.
    fn accept(&self, edit: &Edit, edited: &System, report: &Report, findings: &mut Findings) {
        if self.exercised.is_kept_by(&Exercised::by_report(edited, report), true) {
            let unfired = report.coverage.iter().flatten().map(|coverage| coverage.unfired.len()).sum();
            findings.repairs.push(Repair::new(self.earlier, edit, unfired));
        }
    }
}
