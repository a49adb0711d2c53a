//! Schedules litmus variants.
//!
//! Those with the fewest threads go first, so that a bug shows early and in a short trace, and of those
//! the ones whose threads are furthest apart, since they cross the most shims and cost least. Of
//! equivalent variants one is searched. Each address's abstraction is computed once, and kept for as
//! long as a later variant needs it. Which checks a report holds never depends on timing.
//!
//! Memory is the process's, so a search may reach the limit through no fault of its own. Everything is then
//! freed, and each variant that was stopped runs again by itself. Only one that fails alone is incomplete.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use foldhash::{HashMap, HashSet};
use indexmap::IndexSet;
use itertools::{Either, Itertools};

use super::background::Beside;
use super::known::{Key, Known};
use super::plan::Planned;
use super::variant::Job;
use crate::context::Context;
use crate::cores::Cores;
use crate::cut::address::{Abstraction, PlacedAbstraction};
use crate::cut::shim::ClusterComponents;
use crate::environment::{AddressKey, Program};
use crate::explore::Limit;
use crate::memory;
use crate::parallel;
use crate::results::{Check, Engine, Verdict};
use crate::semantics::{Permutation, Topology};
use crate::sorted::{Arrange, InOrder, SortedMap};
use crate::tables::Fabric;

/// How many abstractions to compute side by side for each thread.
const ABSTRACTIONS_PER_THREAD: usize = 6;
/// About a gigabyte of graphs.
const MOST_STATES_OF_COMPONENTS: u64 = 10_000_000;

struct Scheduler<'a> {
    context: Context<'a>,
    beside: &'a Beside<'a>,
    known: Known<'a>,
    /// The place, in the order of work, of the first job that has failed.
    first_failure: AtomicUsize,
}

/// A job or its check, with its place in the order of work.
type Placed<T> = (usize, T);

/// A job that has to be searched.
struct Task<'a> {
    place: usize,
    job: &'a Job<'a>,
    /// Of each address, if the job is cut by address.
    environments: Option<Vec<(AddressKey, Permutation)>>,
}

type Abstractions<'a> = HashMap<&'a AddressKey, Result<Abstraction<'a>, Limit>>;

impl Task<'_> {
    fn keys(&self) -> impl Iterator<Item = &AddressKey> {
        self.environments.iter().flatten().map(|(key, _)| key)
    }

    fn parts<'a>(&'a self, all: &'a Abstractions<'a>) -> Option<Result<Vec<PlacedAbstraction<'a>>, Limit>> {
        let part = |(key, renaming): &'a (AddressKey, Permutation)| {
            Ok(PlacedAbstraction::new(all[key].as_ref().map_err(|&limit| limit)?, renaming))
        };
        Some(self.environments.as_ref()?.iter().map(part).collect())
    }
}

/// Environments that do not fit in memory together, even with nothing beside them.
struct TooLarge<'a> {
    keys: Vec<&'a AddressKey>,
    /// How many states did fit.
    states: u64,
}

impl TooLarge<'_> {
    fn rules_out(&self, task: &Task<'_>) -> bool {
        self.keys.iter().all(|key| task.keys().contains(key))
    }
}

pub(super) fn check_all(context: Context<'_>, variants: &[Planned], beside: &Beside<'_>) -> Vec<Check> {
    let prepared = parallel::map(variants, |planned| {
        let counts = Cores::counts(&planned.variant, context.machines.hierarchy.clusters.len());
        let cores = Cores::new(&Topology::new(context.machines, &counts), &planned.variant);
        (Key::new(context, &planned.variant.placement, &cores), cores, counts)
    });
    let shapes = prepared.iter().map(|(_, cores, counts)| (counts, cores.addresses)).distinct();
    let fabrics: SortedMap<_, _> =
        shapes.map(|(counts, addresses)| ((counts, addresses), fabric(context, counts, addresses))).collect();
    let jobs = variants.iter().zip(&prepared).enumerate().map(|(index, (planned, (key, cores, counts)))| Job {
        index,
        planned,
        program: Program { fabric: &fabrics[&(counts, cores.addresses)], cores },
        key: *key,
    });
    let rank = |counts: &'_ Vec<usize>| (counts.iter().sum::<usize>(), counts.iter().copied().max(), counts.clone());
    let jobs = jobs.in_order_by_key(|job| rank(&prepared[job.index].2)).collect_vec();

    let scheduler =
        Scheduler { context, beside, known: Known::new(context), first_failure: AtomicUsize::new(usize::MAX) };
    let mut seen = HashSet::default();
    let (new, repeated): (Vec<_>, Vec<_>) =
        jobs.iter().enumerate().partition(|(_, job)| seen.insert(job.key) && scheduler.known.get(job.key).is_none());
    // What an earlier run found is taken first, so that no search can use up its time.
    let (stored, repeated): (Vec<_>, Vec<_>) =
        repeated.into_iter().partition(|(_, job)| scheduler.known.get(job.key).is_some());
    let (mut checks, mut again) = scheduler.recall(&stored);
    checks.extend(scheduler.search(&new));
    let (recalled, unknown) = scheduler.recall(&repeated);
    again.extend(unknown);
    again.arrange_by_key(|&(place, _)| place);
    checks.extend(recalled.into_iter().chain(scheduler.search(&again)));
    scheduler.known.save();
    checks.retain(|&(place, _)| scheduler.is_due(place));
    checks.arrange_by_key(|&(place, _)| jobs[place].index);
    checks.into_iter().map(|(_, check)| check).collect()
}

fn fabric<'a>(context: Context<'a>, counts: &[usize], addresses: usize) -> Fabric<'a> {
    Fabric::for_litmus(Topology::new(context.machines, counts), addresses).prefetching_all(context.options.prefetch_all)
}

/// An environment has every labelling of its address. With a single small address, that pays only if many variants share it.
fn is_quicker_whole(job: &Job<'_>, jobs: usize) -> bool {
    let cores = job.program.cores;
    jobs <= 2 && cores.addresses == 1 && cores.threads.len() <= 2 && cores.ops.len() <= 3
}

impl Scheduler<'_> {
    fn is_due(&self, place: usize) -> bool {
        place <= self.first_failure.load(Relaxed)
    }

    fn note(&self, place: usize, check: Check) -> Placed<Check> {
        if check.verdict == Verdict::Fail && !self.context.options.keep_going {
            self.first_failure.fetch_min(place, Relaxed);
        }
        (place, self.context.monitor.count(check))
    }

    /// The checks that equivalent variants have settled, and the other jobs.
    fn recall<'j>(&self, jobs: &[Placed<&'j Job<'j>>]) -> (Vec<Placed<Check>>, Vec<Placed<&'j Job<'j>>>) {
        let recalled = parallel::map(jobs, |&(place, job)| {
            self.is_due(place).then(|| match job.recall(self.context, &self.known) {
                Some(check) => Either::Left(self.note(place, check)),
                None => Either::Right((place, job)),
            })
        });
        recalled.into_iter().flatten().partition_map(|either| either)
    }

    fn search(&self, jobs: &[Placed<&Job<'_>>]) -> Vec<Placed<Check>> {
        let context = self.context;
        let composes = context.options.engine != Engine::Concrete;
        let is_cut =
            |job: &Job<'_>| composes && !(context.options.engine == Engine::Auto && is_quicker_whole(job, jobs.len()));
        let tasks = parallel::map(jobs, |&(place, job)| Task {
            place,
            job,
            environments: is_cut(job).then(|| AddressKey::all(&job.program)).flatten(),
        });
        let (mut checks, mut rest, mut too_large) = (Vec::new(), &tasks[..], Vec::new());
        while !rest.is_empty() {
            let (taken, crowded) = match rest {
                [only] if only.keys().all_equal() => (1, vec![only]),
                _ => self.together(rest, &too_large, &mut checks),
            };
            rest = &rest[taken..];
            for task in crowded.into_iter().filter(|task| self.is_due(task.place)) {
                (self.beside.stop)();
                rayon::broadcast(|_| memory::release());
                checks.push(self.note(task.place, self.alone(task, &mut too_large)));
            }
        }
        checks
    }

    /// With tables of its own, and one address at a time. Adds to `too_large` the environments that did not fit together.
    fn alone<'t>(&self, task: &'t Task<'_>, too_large: &mut Vec<TooLarge<'t>>) -> Check {
        let (context, budget) = (self.context, &self.context.monitor.budget);
        let (whole, before) = (fabric(context, &task.job.counts(), task.job.program.cores.addresses), budget.states());
        let job = task.job.on(&whole);
        let check = |parts| job.check(context, &self.known, rayon::current_num_threads(), parts);
        if let Some(known) = too_large.iter().find(|known| known.rules_out(task)) {
            return Check { states: known.states, ..check(Some(Err(Limit::Memory))) };
        }
        let keys = task.keys().distinct().collect_vec();
        let fabrics = keys.iter().map(|key| fabric(context, &key.counts, 1)).collect_vec();
        let (components, mut abstractions) = (ClusterComponents::default(), HashMap::default());
        for (done, (&key, fabric)) in keys.iter().zip(&fabrics).enumerate() {
            components.prepare(context, [key].into_iter());
            match Abstraction::new(context, Some(&components), fabric, key, 1) {
                Ok(abstraction) => abstractions.insert(key, Ok(abstraction)),
                Err(limit) => {
                    let states = budget.states() - before;
                    too_large
                        .extend((limit == Limit::Memory).then(|| TooLarge { keys: keys[..=done].to_vec(), states }));
                    return Check { states, ..check(Some(Err(limit))) };
                }
            };
        }
        check(task.parts(&abstractions))
    }

    /// Checks the tasks in batches that share their tables and abstractions, until one batch runs out of memory.
    /// Returns how many it took, and those of them that have no verdict for lack of memory.
    fn together<'t>(
        &self,
        tasks: &'t [Task<'t>],
        too_large: &[TooLarge<'_>],
        checks: &mut Vec<Placed<Check>>,
    ) -> (usize, Vec<&'t Task<'t>>) {
        let context = self.context;
        let (mut crowded, jobs): (Vec<_>, Vec<_>) =
            tasks.iter().partition(|task| too_large.iter().any(|known| known.rules_out(task)));
        let shape = |task: &Task<'_>| (task.job.counts(), task.job.program.cores.addresses);
        let shapes = jobs.iter().map(|task| shape(task)).distinct();
        let wholes: SortedMap<_, _> = shapes.map(|shape| (shape.clone(), fabric(context, &shape.0, shape.1))).collect();
        let keys = |job: usize| jobs[job].keys();
        // For each environment, how many jobs use it, and the last of them.
        let mut uses: HashMap<&AddressKey, (usize, usize)> = HashMap::default();
        for (job, key) in (0..jobs.len()).flat_map(|job| keys(job).map(move |key| (job, key))) {
            let (count, last) = uses.entry(key).or_default();
            (*count, *last) = (*count + 1, job);
        }
        let fabrics: SortedMap<_, _> =
            uses.keys().map(|key| &key.counts).distinct().map(|counts| (counts, fabric(context, counts, 1))).collect();

        let mut abstractions: Abstractions<'_> = HashMap::default();
        let components = ClusterComponents::default();
        let (mut first, mut stopped) = (0, Vec::new());
        while stopped.is_empty() && jobs.get(first).is_some_and(|task| self.is_due(task.place)) {
            let mut missing = IndexSet::new();
            let batch = (first..jobs.len()).take_while(|&job| {
                let fits = jobs[job].job.goes_with(jobs[first].job)
                    && missing.len() < ABSTRACTIONS_PER_THREAD * rayon::current_num_threads();
                missing.extend(keys(job).filter(|key| fits && !abstractions.contains_key(key)));
                fits
            });
            let batch = first..first + batch.count();
            components.prepare(context, missing.iter().copied());
            let largest_first = missing.into_iter().in_order_by_key(|key| std::cmp::Reverse(key.threads.len()));
            abstractions.extend(parallel::map_in_turn(largest_first, |key| {
                (key, Abstraction::new(context, Some(&components), &fabrics[&key.counts], key, uses[key].0))
            }));

            // Many checks run side by side; a few each use every thread.
            let threads =
                if batch.len() >= 2 * rayon::current_num_threads() { 1 } else { rayon::current_num_threads() };
            let check = |job: usize| {
                let task = Some(jobs[job]).filter(|task| self.is_due(task.place))?;
                let check =
                    task.job.on(&wholes[&shape(task)]).check(context, &self.known, threads, task.parts(&abstractions));
                Some(match check.is_stopped_by(Limit::Memory) {
                    true => Either::Right(task),
                    false => Either::Left(self.note(task.place, check)),
                })
            };
            let results = match threads {
                1 => parallel::map_in_turn(batch.clone(), check),
                _ => batch.clone().map(check).collect(),
            };
            for result in results.into_iter().flatten() {
                result.either(|check| checks.push(check), |task| stopped.push(task));
            }
            first = batch.end;
            if self.is_due(usize::MAX) {
                (self.beside.start)();
            }
            components.trim(MOST_STATES_OF_COMPONENTS);
            abstractions.retain(|key, _| uses[key].1 >= first);
        }
        let end = jobs.get(first).filter(|_| !stopped.is_empty()).map_or(usize::MAX, |next| next.place);
        crowded.retain(|task| task.place < end);
        crowded.extend(stopped);
        crowded.arrange_by_key(|task| task.place);
        (tasks.partition_point(|task| task.place < end), crowded)
    }
}
