//! The check of one litmus variant, by whichever engine settles it.

use std::collections::BTreeSet;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use super::judge::Judge;
use super::known::{Key, Known, Summary};
use super::plan::Planned;
use crate::context::Context;
use crate::cut::address::{Findings, PlacedAbstraction, compose};
use crate::cut::{Effort, Fallback};
use crate::environment::{AddressKey, Program};
use crate::explore::{Ending, Exhaustive, Limit, Problem, Settings, Trace, search};
use crate::results::{Check, CheckKind, Component, Engine, Verdict};
use crate::semantics::Fault;
use crate::tables::Fabric;
use crate::trace::shorten_violation;

/// How far to search the concrete system just to confirm outcomes that cannot change the verdict.
const MAX_STATES_TO_CONFIRM: u64 = 20_000;

pub(super) struct Job<'a> {
    /// Its place in the report.
    pub index: usize,
    pub planned: &'a Planned,
    pub program: Program<'a>,
    pub key: Key,
}

impl Job<'_> {
    /// Whether this one's abstractions may be computed before `first` is checked. Most bugs show with two
    /// threads, so there a check waits for no other family.
    pub fn goes_with(&self, first: &Job<'_>) -> bool {
        let [threads, first_threads] = [self, first].map(|job| job.program.cores.threads.len());
        threads == first_threads
            && (threads > 2
                || self.planned.file.is_some()
                || self.planned.variant.family == first.planned.variant.family)
    }

    /// The number of its threads in each cluster.
    pub fn counts(&self) -> Vec<usize> {
        let topology = &self.program.fabric.topology;
        (0..topology.cluster_count()).map(|cluster| topology.caches(cluster).len()).collect()
    }

    /// The same job with other tables, which can be freed before this one's.
    pub fn on<'f>(&'f self, fabric: &'f Fabric<'f>) -> Job<'f> {
        Job { program: Program { fabric, ..self.program }, ..*self }
    }

    fn blank(&self, engine: Engine) -> Check {
        let Planned { variant, file } = self.planned;
        Check {
            family: Some(variant.family.clone()),
            file: file.clone(),
            ..Check::new(CheckKind::Litmus, &variant.name, engine)
        }
    }

    fn judge(&self, context: Context<'_>) -> Result<Judge<'_>, Limit> {
        let started = Instant::now();
        let allowed = context.options.oracle.allowed(self.program.cores.test, &context.monitor.budget)?;
        context.monitor.oracle_nanoseconds.fetch_add(started.elapsed().as_nanos() as u64, Relaxed);
        Ok(Judge { program: &self.program, allowed })
    }

    /// The check from an equivalent variant's run; `None` if there is none, or if a failure needs a trace of its own.
    pub fn recall(&self, context: Context<'_>, known: &Known<'_>) -> Option<Check> {
        let started = Instant::now();
        let Summary {
            proof,
            reached,
            unconfirmed,
            engine,
            fallback,
            states,
            transitions,
            depth,
            collision_probability,
            components,
        } = known.get(self.key)?;
        let judge = self
            .judge(context)
            .ok()
            .filter(|judge| !reached.iter().chain(&unconfirmed).any(|readings| judge.forbids(readings)))?;
        let components = components.into_iter().enumerate().map(|(address, (states, abstract_states))| Component {
            name: crate::cut::address::address_name(self.program.cores, address),
            states,
            abstract_states,
        });
        let mut check = Check {
            states,
            transitions,
            depth,
            collision_probability,
            fallback,
            components: components.collect(),
            ..self.blank(engine)
        };
        let reached = reached.into_iter().map(|readings| (readings, Trace::default())).collect();
        judge.judge(
            Findings { ending: Ending::Exhausted(proof), reached, unconfirmed: unconfirmed.into_iter().collect() },
            &mut check,
        );
        Some(Check { seconds: started.elapsed().as_secs_f64(), ..check })
    }

    /// Without `parts`, the concrete engine does it.
    pub fn check(
        &self,
        context: Context<'_>,
        known: &Known<'_>,
        threads: usize,
        parts: Option<Result<Vec<PlacedAbstraction<'_>>, Limit>>,
    ) -> Check {
        let started = Instant::now();
        let mut check = self.blank(if parts.is_some() { Engine::Compositional } else { Engine::Concrete });
        match (parts.transpose(), self.judge(context)) {
            (Ok(parts), Ok(judge)) => {
                let mut findings =
                    self.explore(context, context.settings(threads), parts.as_deref(), &judge, &mut check);
                match &mut findings.ending {
                    &mut Ending::Exhausted(proof) => known.insert(self.key, summary(proof, &findings, &check)),
                    Ending::Violation(Problem::Fault(Fault::Overflow), _) | Ending::Stopped(_) => {}
                    Ending::Violation(problem, trace) => {
                        *trace =
                            shorten_violation(&self.program, std::mem::take(trace), *problem, &context.monitor.budget);
                    }
                }
                judge.judge(findings, &mut check);
            }
            (Err(limit), _) | (_, Err(limit)) => check.stop(Verdict::Incomplete, limit),
        }
        check.seconds += started.elapsed().as_secs_f64();
        check
    }

    /// Why the variant is searched whole, unless that was asked for or is quicker.
    fn fallback(&self, context: Context<'_>, was_cut: bool) -> Option<Fallback> {
        if context.options.engine == Engine::Concrete {
            None
        } else if was_cut {
            Some(Fallback::Spurious)
        } else {
            AddressKey::all(&self.program).is_none().then_some(Fallback::TooManyValues)
        }
    }

    /// Composes the parts, and refines to the concrete system if that leaves anything in doubt.
    fn explore(
        &self,
        context: Context<'_>,
        mut settings: Settings,
        parts: Option<&[PlacedAbstraction<'_>]>,
        judge: &Judge<'_>,
        check: &mut Check,
    ) -> Findings {
        let settles_verdict = |Findings { reached, unconfirmed, .. }: &Findings| {
            reached.keys().any(|readings| judge.forbids(readings))
                || !unconfirmed.iter().any(|readings| judge.forbids(readings))
        };
        let mut effort = Effort::default();
        let composed = parts.and_then(|parts| compose(context, &self.program, parts, &mut effort));
        check.add_effort(effort);
        let composed = match composed {
            Some(findings) if findings.unconfirmed.is_empty() || !matches!(findings.ending, Ending::Exhausted(_)) => {
                return findings;
            }
            composed => composed.filter(settles_verdict),
        };
        if composed.is_some() {
            (settings.max_states, settings.liveness) = (MAX_STATES_TO_CONFIRM, false);
        }
        let found = search(&self.program, settings, &context.monitor.budget);
        if let (Some(mut findings), Ending::Stopped(_)) = (composed, &found.ending) {
            findings.unconfirmed.retain(|readings| !found.marks.contains_key(readings));
            findings.reached.extend(found.marks);
            return findings;
        }
        check.fallback = self.fallback(context, parts.is_some()).map(|why| why.to_string());
        (check.engine, check.components, check.collision_probability) = (Engine::Concrete, Vec::new(), 0.0);
        (check.states, check.transitions, check.depth) = (found.states, found.transitions, found.depth);
        check.risk(if settings.exact { 0 } else { found.states }, 1);
        Findings { ending: found.ending, reached: found.marks, unconfirmed: BTreeSet::new() }
    }
}

fn summary(proof: Exhaustive, findings: &Findings, check: &Check) -> Summary {
    Summary {
        proof,
        reached: findings.reached.keys().cloned().collect(),
        unconfirmed: findings.unconfirmed.iter().cloned().collect(),
        engine: check.engine,
        fallback: check.fallback.clone(),
        states: check.states,
        transitions: check.transitions,
        depth: check.depth,
        collision_probability: check.collision_probability,
        components: check.components.iter().map(|component| (component.states, component.abstract_states)).collect(),
    }
}
