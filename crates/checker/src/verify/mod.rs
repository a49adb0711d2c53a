//! Plans the checks of a system, runs them, and returns the results as data.

mod ahead;
mod background;
mod inputs;
mod judge;
mod known;
mod litmus;
mod plan;
mod programs;
mod protocol;
pub mod rerun;
mod size;
mod variant;

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

pub use inputs::name as input_name;
pub use plan::{Plan, litmus_files};
pub use programs::placements;
pub use protocol::beginning;
pub use size::{Accesses, Size, size};

use self::ahead::Pools;
use self::background::Beside;
use crate::context::{Cache, Contents, Context, Monitor, Options};
use crate::deadlock;
use crate::results::{Check, Extent, Report, Verdict, ViolationKind, coverage, properties};
use crate::semantics::Machines;
use crate::source::Error;
use crate::system::System;

/// With 0 threads, one for each core.
pub fn pool(threads: usize) -> Result<rayon::ThreadPool, Error> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).stack_size(16 << 20).build();
    pool.map_err(|cause| Error::new(format!("cannot start the threads: {cause}")))
}

pub fn run(system: &System, plan: &Plan, options: &Options, monitor: &Monitor) -> Result<Report, Error> {
    let (checks, properties, coverage) = pool(options.threads.unwrap_or(0))?.install(|| {
        let (machines, pools) =
            rayon::join(|| Machines::new(&system.hierarchy), || Pools::new(options, plan, &monitor.budget));
        let machines = if options.coverage { machines.recording() } else { machines };
        // What is taken from the cache fires no handler.
        let cache = Cache::new(options.cache.as_deref().filter(|_| !options.coverage));
        let context =
            Context { machines: &machines, options, monitor, cache: &cache, contents: &Contents::new(&machines) };
        let checks = check_all(context, system, plan, pools);
        cache.trim();
        let extent = Extent {
            liveness: options.liveness,
            implies_programs: crate::programs::is_implied(&system.hierarchy),
            threads: system.hierarchy.clusters.iter().map(crate::programs::threads).collect(),
        };
        let properties = properties(&machines, &checks, &extent);
        (checks, properties, options.coverage.then(|| coverage(&machines)))
    });
    let oracle_seconds = (plan.time + Duration::from_nanos(monitor.oracle_nanoseconds.load(Relaxed))).as_secs_f64();
    let peak_memory = monitor.budget.peak_memory();
    Ok(Report {
        properties,
        coverage,
        oracle_seconds,
        peak_memory,
        ..Report::new(system, plan.checks(), checks, monitor.budget.elapsed())
    })
}

/// In the order of a report. They run from the quickest to fail to the slowest, so the litmus tests begin before the
/// check of every program.
fn check_all(context: Context<'_>, system: &System, plan: &Plan, pools: Pools) -> Vec<Check> {
    let Context { options, monitor, .. } = context;
    let goes_on = |checks: &[Check]| options.keep_going || checks.iter().all(|check| check.verdict != Verdict::Fail);
    let (mut checks, mut known_programs) = (Vec::new(), None);
    if options.protocol {
        let ahead::First { protocol, alone, deadlock, programs } = ahead::run(context, system, plan, pools);
        checks.push(monitor.count(protocol));
        if plan.has_deadlock_check && goes_on(&checks) && goes_on(&alone) {
            checks.push(monitor.count(deadlock::check(context, &checks[0], system.addresses, deadlock)));
        }
        checks.extend(alone.into_iter().map(|check| monitor.count(check)));
        known_programs = programs;
    }
    if goes_on(&checks) {
        let tests = |beside: &Beside<'_>| litmus::check_all(context, &plan.variants, beside);
        let (tests, programs) = match plan.has_programs && known_programs.is_none() {
            true => background::run(context, tests, |context| programs::check(context, checks[0].verdict), goes_on),
            false => (tests(&Beside::NOTHING), known_programs),
        };
        checks.extend(programs.map(|check| monitor.count(check)));
        checks.extend(tests.into_iter().chain(plan.unrun.iter().cloned()));
    }
    if plan.inputs > 0
        && checks.iter().flat_map(|check| &check.violation).any(|one| one.kind == ViolationKind::ForbiddenOutcome)
    {
        inputs::blame(context, system, &mut checks);
    }
    checks
}
