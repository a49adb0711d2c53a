//! Runs the protocol check, and beside it the checks that do not need its result until they end.
//!
//! Much of each check is serial, so together they keep more cores busy. Each has a pool of threads to itself: in
//! one pool a thread could take up a long check while it waits within a short one, and so hold back a failure.
//!
//! No result depends on this. A check that was stopped for another's sake, or ran out of memory beside it, runs again.

use std::sync::OnceLock;

use rayon::ThreadPool;

use super::background::is_final;
use super::plan::Plan;
use super::{inputs, programs, protocol};
use crate::context::{Context, Monitor, Options};
use crate::deadlock;
use crate::explore::{Budget, Limit};
use crate::results::{Check, Verdict};
use crate::system::System;

/// With a lower limit on memory, the checks take turns.
const LEAST_MEMORY: u64 = 2 << 30;

pub(super) struct First {
    pub protocol: Check,
    /// Of each protocol by itself.
    pub alone: Vec<Check>,
    /// These two assume that the protocol check passes, and are `None` if they have still to be run.
    pub deadlock: Option<Check>,
    pub programs: Option<Check>,
}

/// Releases the checks that wait for the size of the protocol check, and stops them unless it passed. It does so on a panic too.
struct Release<'a> {
    size: &'a OnceLock<u64>,
    budget: &'a Budget,
}

impl Drop for Release<'_> {
    fn drop(&mut self) {
        self.size.get_or_init(|| {
            self.budget.cancel();
            0
        });
    }
}

/// Does `work` here, and `other` in the pool if there is one. Returns when both have ended.
fn beside<T>(pool: Option<&ThreadPool>, other: impl FnOnce() + Send, work: impl FnOnce() -> T) -> T {
    let Some(pool) = pool else { return work() };
    pool.in_place_scope(|scope| {
        scope.spawn(|_| other());
        work()
    })
}

/// The threads for the checks that run beside the protocol check, where that is worthwhile.
pub(super) struct Pools {
    alone_and_deadlock: Option<ThreadPool>,
    programs: Option<ThreadPool>,
}

impl Pools {
    pub fn new(options: &Options, plan: &Plan, budget: &Budget) -> Pools {
        let threads = rayon::current_num_threads();
        // More pools would overrun a limit that spares some cores.
        let cores = || std::thread::available_parallelism().map_or(usize::MAX, usize::from);
        let has_all_cores = options.threads.is_none_or(|_| threads >= cores());
        // A check whose result is dropped must fire no handler.
        let is_worthwhile = options.protocol
            && threads > 1
            && has_all_cores
            && !options.coverage
            && budget.max_memory() >= LEAST_MEMORY;
        let pool = || is_worthwhile.then(|| super::pool(threads).ok()).flatten();
        // Litmus tests fail sooner than the check of every program, so they begin before it.
        Pools {
            alone_and_deadlock: pool(),
            programs: (plan.has_programs && plan.variants.is_empty()).then(pool).flatten(),
        }
    }
}

pub(super) fn run(context: Context<'_>, system: &System, plan: &Plan, pools: Pools) -> First {
    let check_alone = || if plan.inputs > 0 { inputs::check_all(context, system) } else { Vec::new() };
    let check_protocol = || protocol::check(context, system.addresses);
    let Pools { alone_and_deadlock: Some(first), programs: second } = pools else {
        return First { alone: check_alone(), protocol: check_protocol(), deadlock: None, programs: None };
    };

    let (monitor, size) = (Monitor::of(context.monitor.budget.part()), OnceLock::new());
    let assuming = Context { monitor: &monitor, ..context };
    let stop_after = |check: &Check| {
        if check.verdict == Verdict::Fail && !context.options.keep_going {
            monitor.budget.cancel();
        }
    };
    let (mut alone, mut deadlock, mut programs) = (Vec::new(), None, None);
    let alone_and_deadlock = || {
        let check = || deadlock::assuming_pass(assuming, &|| *size.wait(), system.addresses);
        // The second of a pair is the first to be stolen, so the thread that runs the short one is free of the long one.
        (alone, deadlock) = rayon::join(
            || check_alone().into_iter().inspect(stop_after).collect(),
            || plan.has_deadlock_check.then(check).inspect(stop_after),
        );
    };
    let protocol = beside(Some(&first), alone_and_deadlock, || {
        beside(
            second.as_ref(),
            || programs = Some(programs::check(assuming, Verdict::Pass)),
            || {
                let (_release, protocol) = (Release { size: &size, budget: &monitor.budget }, check_protocol());
                if protocol.verdict == Verdict::Pass {
                    size.get_or_init(|| deadlock::size_of_protocol_check(&protocol));
                }
                protocol
            },
        )
    });
    context.monitor.add_time_of(&monitor);
    let lacked_memory = |check: &Check| check.is_stopped_by(Limit::Memory);
    let has_passed = protocol.verdict == Verdict::Pass;
    First {
        alone: if alone.iter().any(lacked_memory) { check_alone() } else { alone },
        protocol: if lacked_memory(&protocol) { check_protocol() } else { protocol },
        deadlock: deadlock.filter(|check| has_passed && is_final(check)),
        programs: programs.filter(|check| has_passed && is_final(check)),
    }
}
