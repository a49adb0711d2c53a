//! Settles what the proof leaves in doubt, on the concrete system with several addresses and no data.

use super::walks::Walker;
use crate::context::Context;
use crate::environment::Interconnected;
use crate::explore::{Ending, Limit, Model, Problem, Settings, Successors, Trace, search};
use crate::results::{Check, Engine};
use crate::semantics::Fault;
use crate::trace::shorten_violation;

/// How many states a breadth-first search may have, and how many walks follow it, in turn.
const TURNS: [(u64, usize); 3] = [(30_000, 4_000), (1_000_000, 20_000), (20_000_000, 0)];
/// A cycle may need one address more than are searched to the end. This many walks look for one.
const WALKS_WITH_MORE: usize = 2_000;
const MAX_ADDRESSES: usize = 4;
/// Of this many counterexamples by walks, the shortest is shown.
const MOST_FOUND: usize = 8;

/// Gives the check a verdict for this many addresses. With `is_asked_for`, only the user's limits stop the search.
pub fn settle(context: Context<'_>, addresses: usize, is_asked_for: bool, check: &mut Check) -> Result<(), Limit> {
    let (machines, budget) = (context.machines, &context.monitor.budget);
    let searched = Interconnected::new(machines, addresses, context.options.symmetry);
    let walked = Interconnected::new(machines, addresses, false);
    let mut walker = Walker::new(&walked);
    // An event makes all blocks of a cache send at once, so finite buffers bound the addresses that can be modelled.
    let may_have_more = addresses < MAX_ADDRESSES && machines.hierarchy.interconnect.buffers.is_none();
    let fails_with_more = |check: &mut Check| {
        let larger = may_have_more.then(|| Interconnected::new(machines, addresses + 1, false));
        larger.map_or(Ok(false), |larger| walk(context, &larger, &mut Walker::new(&larger), WALKS_WITH_MORE, check))
    };
    (check.engine, check.components) = (Engine::Concrete, Vec::new());
    for (max_states, walks) in TURNS {
        if walks == 0 && fails_with_more(check)? {
            return Ok(());
        }
        let max_states = if walks == 0 && is_asked_for { u64::MAX } else { max_states };
        let settings = Settings { max_states, ..context.settings(rayon::current_num_threads()) };
        let found = search(&searched, settings, budget);
        (check.states, check.transitions, check.depth) = (found.states, found.transitions, found.depth);
        match found.ending {
            Ending::Exhausted(proof) => {
                check.risk(if context.options.exact { 0 } else { found.states }, searched.fabric().views);
                if walks == 0 || !fails_with_more(check)? {
                    check.pass(proof);
                }
                return Ok(());
            }
            Ending::Violation(problem, trace) => {
                fail(&searched, problem, shortened(context, &searched, problem, trace), check);
                return Ok(());
            }
            Ending::Stopped(Limit::States) if walk(context, &walked, &mut walker, walks, check)? => return Ok(()),
            Ending::Stopped(Limit::States) => {}
            Ending::Stopped(limit) => return Err(limit),
        }
    }
    Err(Limit::States)
}

/// Fails the check and returns true, if one of this many walks goes wrong.
fn walk(
    context: Context<'_>,
    model: &Interconnected<'_>,
    walker: &mut Walker<'_>,
    walks: usize,
    check: &mut Check,
) -> Result<bool, Limit> {
    let mut found = Vec::new();
    for _ in 0..walks {
        match walker.walk(&context.monitor.budget) {
            Ok(run) => found.extend(run.map(|(problem, trace)| (problem, shortened(context, model, problem, trace)))),
            Err(limit) if found.is_empty() => return Err(limit),
            Err(_) => break,
        }
        if found.len() == MOST_FOUND {
            break;
        }
    }
    let shortest = found.into_iter().min_by_key(|(_, trace)| trace.labels.len());
    Ok(shortest.map(|(problem, trace)| fail(model, problem, trace, check)).is_some())
}

fn shortened(context: Context<'_>, model: &Interconnected<'_>, problem: Problem<Fault>, trace: Trace) -> Trace {
    let is_overflow = problem == Problem::Fault(Fault::Overflow);
    if is_overflow { trace } else { shorten_violation(model, trace, problem, &context.monitor.budget) }
}

/// Other addresses can always go on, so a deadlock here is a run that ends with no progress transition left.
pub fn fail(model: &Interconnected<'_>, problem: Problem<Fault>, trace: Trace, check: &mut Check) {
    let last = trace.states.last().expect("a trace has its initial state");
    let mut successors = Successors::new(last.len());
    model.expand(&mut model.worker(), last, &mut successors);
    let problem = match problem {
        Problem::Fault(_) => problem,
        _ if successors.all().iter().any(|successor| successor.is_progress) => Problem::Livelock,
        _ => Problem::Deadlock,
    };
    let fabric = model.fabric();
    check.addresses = Some(fabric.addresses);
    check.fail(problem, fabric.narrate(None, &trace, Some(problem)), fabric.inbox_bound());
}
