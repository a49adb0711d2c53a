//! The protocol check, by whichever engine settles it.
//!
//! The cut at the shim is far quicker on most systems. But a tiny system is quickest whole, and a shallow bug can make a
//! cluster by itself endless. So `auto` keeps one concrete search going beside the cut, at a fraction of its pace, and
//! neither ever starts again. The pace is counted in states, so which engine decides does not depend on timing.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use crate::context::{Context, Monitor, Options};
use crate::cut::shim::{self, Decision};
use crate::cut::{Effort, Fallback};
use crate::environment::MostGeneralClient;
use crate::explore::{Budget, Ending, Exploration, Limit, Search, Settings, search};
use crate::fsm::{Permission, StateId};
use crate::results::{Check, CheckKind, Engine, Verdict};
use crate::semantics::Machines;

/// The full search has this many states before the cut begins,
const HEAD_START: u64 = 1_000;
/// or this many with a flat protocol or a single cluster, where the cut gains little,
const LONG_HEAD_START: u64 = 1_000_000;
/// and then one for each this many of the cut's.
const PACE: u64 = 20;
const PACING_INTERVAL: Duration = Duration::from_millis(2);
/// A violation within this many states is shown by the concrete engine, whose traces are shortest.
const SHORTEST_WITHIN: u64 = 250_000;
/// With few caches and no more states than this after reduction, the full search follows, for counts that compare with Murphi's.
const TINY: u64 = 3_000;
/// How far to look for a violation in a system whose clusters do not fit in memory.
const AFTER_MEMORY: u64 = 10_000_000;
/// Under `auto`, the most caches with which a flat protocol is cut, since that gives up their symmetry,
const MOST_CACHES_FLAT: usize = 3;
/// and with which a single cluster is, since it has more states when it is open to any message.
const MOST_CACHES_SINGLE: usize = 2;

type Whole<'a> = Exploration<'a, MostGeneralClient<'a>>;

pub(super) fn check(context: Context<'_>, addresses: usize) -> Check {
    choose_engine(context, addresses, TINY)
}

/// Of a protocol that is only part of the user's system, so that nobody compares its counts.
pub(super) fn check_part(context: Context<'_>) -> Check {
    choose_engine(context, 1, 0)
}

fn choose_engine(context: Context<'_>, addresses: usize, tiny: u64) -> Check {
    let started = Instant::now();
    let (machines, is_flat) = (context.machines, context.machines.shims.is_empty());
    let whole = || concrete(context, addresses, None);
    let both = || with_search(context, addresses, |model, whole| side_by_side(context, model, whole));
    let is_large_cluster = matches!(&machines.hierarchy.clusters[..], [only] if only.caches > MOST_CACHES_SINGLE);
    let check = match context.options.engine {
        Engine::Concrete => whole(),
        _ if addresses > 1 => concrete(context, addresses, (!is_flat).then_some(Fallback::SeveralAddresses)),
        Engine::Compositional if !is_flat || can_cut_flat(context) => {
            compositional(context).unwrap_or_else(|why| concrete(context, addresses, Some(why)))
        }
        _ if is_flat || is_large_cluster => match reduced(context, tiny) {
            Reduced::Decided(check) => *check,
            Reduced::Inapplicable if is_flat && can_cut_flat(context) => both(),
            _ => whole(),
        },
        _ => both(),
    };
    Check { seconds: started.elapsed().as_secs_f64(), ..check }
}

/// The concrete search of so many states at most, on one thread.
pub fn beginning(
    machines: &Machines<'_>,
    addresses: usize,
    max_states: u64,
    options: &Options,
    budget: &Budget,
) -> Result<Check, Limit> {
    let model = MostGeneralClient::new(machines, addresses, options.symmetry);
    let found = search(&model, Settings { max_states, liveness: options.liveness, ..Settings::default() }, budget);
    match found.ending {
        Ending::Stopped(limit) => Err(limit),
        _ => Ok(result(&model, found, false, budget)),
    }
}

/// Whether each cache of a flat protocol can be a member of its own. That fires handlers which the whole may never reach.
fn can_cut_flat(Context { machines, options, .. }: Context<'_>) -> bool {
    (machines.peers() <= MOST_CACHES_FLAT || options.engine == Engine::Compositional)
        && machines.caches[0].permissions[StateId::INITIAL.0] == Permission::None
        && machines.directory.events.is_empty()
        && !machines.has_invariants
        && !options.coverage
}

fn with_search(
    context: Context<'_>,
    addresses: usize,
    run: impl for<'a> FnOnce(&'a MostGeneralClient<'a>, Whole<'a>) -> Check,
) -> Check {
    let model = MostGeneralClient::new(context.machines, addresses, context.options.symmetry);
    let begun = Exploration::new(&model, context.settings(rayon::current_num_threads()), &context.monitor.budget);
    begun.map(|whole| run(&model, whole)).unwrap_or_else(|limit| {
        let mut check = Check::new(CheckKind::Protocol, "protocol", Engine::Concrete);
        check.stop(Verdict::Incomplete, limit);
        check
    })
}

fn concrete(context: Context<'_>, addresses: usize, fallback: Option<Fallback>) -> Check {
    let check = with_search(context, addresses, |model, mut whole| {
        let progress = whole.advance(u64::MAX, usize::MAX);
        conclude(context, model, whole.finish(progress))
    });
    Check { fallback: fallback.map(|why| why.to_string()), ..check }
}

fn compositional(context: Context<'_>) -> Result<Check, Fallback> {
    let mut effort = Effort::default();
    let decision = shim::decide(context, &mut effort);
    let mut check = Check::new(CheckKind::Protocol, "protocol", Engine::Compositional);
    check.add_effort(effort);
    match decision {
        Decision::Proved(proof) => check.pass(proof),
        Decision::Violated(run) => check.fail_with_trace(&run.client, run.problem, run.trace, &context.monitor.budget),
        Decision::Stopped(limit) => check.stop(Verdict::Incomplete, limit),
        Decision::Undecided(why) => return Err(why),
    }
    Ok(check)
}

enum Reduced {
    Inapplicable,
    /// The full search has to follow.
    Undecided,
    Decided(Box<Check>),
}

/// The whole system with partial-order reduction, if that applies. It decides only a pass: a violation is shown by the full
/// search, whose moves are single steps and whose traces are shortest.
fn reduced(context: Context<'_>, tiny: u64) -> Reduced {
    let Context { machines, options, monitor, .. } = context;
    let mut model = MostGeneralClient::new(machines, 1, options.symmetry);
    if !(options.reduces() && model.fabric.reduce()) {
        return Reduced::Inapplicable;
    }
    let found = search(&model, context.settings(rayon::current_num_threads()), &monitor.budget);
    let is_tiny = |states: u64| {
        // With symmetry and without, the two counts should be of the same search.
        let renamings = if options.symmetry { 1 } else { MostGeneralClient::new(machines, 1, true).symmetry() };
        machines.hierarchy.clusters[0].caches <= MOST_CACHES_FLAT && states <= tiny * renamings as u64
    };
    match found.ending {
        Ending::Violation(..) => Reduced::Undecided,
        Ending::Exhausted(_) if is_tiny(found.states) => Reduced::Undecided,
        _ => Reduced::Decided(Box::new(conclude(context, &model, found))),
    }
}

fn side_by_side(context: Context<'_>, model: &MostGeneralClient<'_>, mut whole: Whole<'_>) -> Check {
    let head_start = if context.machines.hierarchy.clusters.len() == 1 { LONG_HEAD_START } else { HEAD_START };
    let progress = whole.advance(head_start, usize::MAX);
    if progress != Err(Limit::States) {
        return conclude(context, model, whole.finish(progress));
    }
    let monitor = Monitor::of(context.monitor.budget.part());
    let cut = keeping_pace(&mut whole, &monitor.budget, || compositional(Context { monitor: &monitor, ..context }));
    let most_states = match &cut {
        Err(_) => u64::MAX,
        Ok(cut) if cut.verdict == Verdict::Fail => SHORTEST_WITHIN,
        Ok(cut) if cut.is_stopped_by(Limit::Memory) => AFTER_MEMORY,
        Ok(_) => 0,
    };
    let progress = whole.advance(most_states.max(allowance(&monitor.budget)), usize::MAX);
    let found = whole.finish(progress);
    let is_settled = !matches!(found.ending, Ending::Stopped(_));
    let check = conclude(context, model, found);
    match cut {
        Err(why) => Check { fallback: Some(why.to_string()), ..check },
        Ok(cut) if cut.verdict == Verdict::Fail && check.verdict != Verdict::Fail => cut,
        Ok(cut) if is_settled || (progress.is_ok() && cut.verdict == Verdict::Incomplete) => {
            Check { fallback: cut.is_stopped_by(Limit::Memory).then(|| Fallback::Memory.to_string()), ..check }
        }
        Ok(cut) => cut,
    }
}

fn allowance(cut: &Budget) -> u64 {
    HEAD_START + cut.states() / PACE
}

/// Runs `cut`, which spends `budget`, while one more thread advances the search. If the search ends, that cancels the cut.
fn keeping_pace<T>(whole: &mut Whole<'_>, budget: &Budget, cut: impl FnOnce() -> T) -> T {
    let (running, end) = channel::<()>();
    std::thread::scope(|scope| {
        // Without the thread, the search catches up when the cut has ended.
        let _ = std::thread::Builder::new().stack_size(16 << 20).spawn_scoped(scope, move || {
            while end.recv_timeout(PACING_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                match whole.advance(allowance(budget), 1) {
                    Err(Limit::States) => {}
                    Err(_) => return,
                    Ok(()) => return budget.cancel(),
                }
            }
        });
        let _running = running;
        cut()
    })
}

fn conclude(context: Context<'_>, model: &MostGeneralClient<'_>, found: Search<MostGeneralClient<'_>>) -> Check {
    result(model, found, context.options.exact, &context.monitor.budget)
}

fn result(
    model: &MostGeneralClient<'_>,
    found: Search<MostGeneralClient<'_>>,
    is_exact: bool,
    budget: &Budget,
) -> Check {
    let mut check = Check::new(CheckKind::Protocol, "protocol", Engine::Concrete);
    (check.states, check.transitions, check.depth) = (found.states, found.transitions, found.depth);
    check.risk(if is_exact { 0 } else { found.states }, model.symmetry());
    match found.ending {
        Ending::Exhausted(proof) => check.pass(proof),
        Ending::Stopped(limit) => check.stop(Verdict::Incomplete, limit),
        Ending::Violation(problem, trace) => check.fail_with_trace(model, problem, trace, budget),
    }
    check
}
