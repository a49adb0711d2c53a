//! The protocol check, by whichever engine settles it.

use std::time::Instant;

use super::rerun::shorten_violation;
use super::{Check, CheckKind, Engine, Run, Verdict, by_shim};
use crate::explore::{Ending, Limit, Problem, Settings, Trace, search};
use crate::model::{Fault, Free};

/// How many states the concrete system, and then each cluster, may have in turn. A tiny system is
/// quickest concretely, and a shallow bug can make a cluster by itself endless.
const TURNS: [(u64, u64); 3] = [(10_000, 300_000), (SHORTEST_WITHIN, 3_000_000), (10_000_000, u64::MAX)];
/// A violation within this many states is shown by the concrete engine, whose traces are shortest.
const SHORTEST_WITHIN: u64 = 250_000;

pub(super) fn check(run: Run<'_>, addresses: usize) -> Check {
    let started = Instant::now();
    let can_cut = !run.machines.shims.is_empty() && addresses == 1;
    let settled = match run.options.engine {
        Engine::Auto if can_cut => TURNS.into_iter().find_map(|(whole, each)| {
            concrete(run, addresses, whole).or_else(|| {
                let cut = by_shim::check(run, each)?;
                let may_be_shorter = cut.verdict == Verdict::Fail && whole < SHORTEST_WITHIN;
                let shorter = may_be_shorter.then(|| concrete(run, addresses, SHORTEST_WITHIN)).flatten();
                Some(shorter.filter(|check| check.verdict == Verdict::Fail).unwrap_or(cut))
            })
        }),
        Engine::Compositional if can_cut => by_shim::check(run, u64::MAX),
        _ => None,
    };
    let check = settled.or_else(|| concrete(run, addresses, u64::MAX)).expect("the search has no limit on states");
    Check { seconds: started.elapsed().as_secs_f64(), ..check }
}

/// `None` if there are more than `max_states`.
fn concrete(run: Run<'_>, addresses: usize, max_states: u64) -> Option<Check> {
    let model = Free::new(run.machines, addresses, run.options.symmetry);
    let found =
        search(&model, Settings { max_states, ..run.settings(rayon::current_num_threads()) }, &run.monitor.budget);
    let mut check = Check::new(CheckKind::Protocol, "protocol", Engine::Concrete);
    (check.states, check.transitions, check.depth) = (found.states, found.transitions, found.depth);
    check.risk(if run.options.exact { 0 } else { found.states }, model.symmetry());
    match found.ending {
        Ending::Exhausted => {}
        Ending::Stopped(Limit::States) => return None,
        Ending::Stopped(limit) => check.stop(Verdict::Incomplete, limit),
        Ending::Violation(problem, trace) => fail(run, &model, problem, trace, &mut check),
    }
    Some(check)
}

pub(super) fn fail(run: Run<'_>, model: &Free<'_>, problem: Problem<Fault>, mut trace: Trace, check: &mut Check) {
    if problem != Problem::Fault(Fault::Overflow) {
        trace = shorten_violation(model, trace, problem, &run.monitor.budget);
    }
    check.fail(problem, model.fabric.narrate(None, &trace, Some(problem)), model.fabric.inbox_bound());
}
