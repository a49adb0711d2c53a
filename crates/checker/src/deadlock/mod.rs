//! Deadlock across addresses, which meet in queues, in buffers and in events. `docs/deadlock.md` has the argument.
//!
//! Invariant: a pass is a proof for any number of addresses, or else says for how many it holds. A failure is a run of
//! the concrete system.

mod ages;
mod buffers;
mod classes;
mod cluster;
mod composed;
mod concrete;
mod frontier;
mod graph;
mod groups;
mod order;
mod parts;
mod postponed;
mod proof;
mod protocols;
mod retry;
mod starvation;
mod survey;
mod vnets;
mod walks;
mod whole;

use std::time::Instant;

pub use concrete::fail;
pub use proof::findings;
pub use vnets::{Cycle, Networks, networks};

use crate::context::{Context, digest};
use crate::explore::Limit;
use crate::fsm::Interconnect;
use crate::results::{Check, CheckKind, Component, Engine, Verdict};

/// A cluster by itself can be endless though the system is not. Its graph may be this many times the largest that the
/// protocol check needed, which partial-order reduction shrinks more, and at least [`LEAST_ALLOWED`].
const GROWTH_ALLOWED: u64 = 128;
const LEAST_ALLOWED: u64 = 1_000_000;

/// Gives the [size](size_of_protocol_check) of the protocol check, and may have to wait for it.
pub type ProtocolSize<'a> = &'a (dyn Fn() -> u64 + Sync);

/// The states of its largest graph.
pub fn size_of_protocol_check(protocol: &Check) -> u64 {
    protocol.components.iter().map(|component| component.states).fold(protocol.states, u64::max)
}

/// Settles deadlock across addresses, given the `protocol` check of this many `addresses`, and the result of
/// [`assuming_pass`] if there is one already.
pub fn check(context: Context<'_>, protocol: &Check, addresses: usize, known: Option<Check>) -> Check {
    let mut check = Check::new(CheckKind::Deadlock, "deadlock", Engine::Auto);
    match protocol.verdict {
        Verdict::Pass => {
            check = known.unwrap_or_else(|| assuming_pass(context, &|| size_of_protocol_check(protocol), addresses))
        }
        Verdict::Incomplete => check.stop(Verdict::Incomplete, "the protocol check, which it builds on, is incomplete"),
        _ => check.stop(Verdict::Skipped, "one address fails by itself"),
    }
    Check { engine: if check.engine == Engine::Auto { protocol.engine } else { check.engine }, ..check }
}

/// The result means nothing unless the protocol check passes.
pub fn assuming_pass(context: Context<'_>, protocol: ProtocolSize<'_>, addresses: usize) -> Check {
    let (started, mut check) = (Instant::now(), Check::new(CheckKind::Deadlock, "deadlock", Engine::Auto));
    settle(context, protocol, addresses, &mut check);
    if check.verdict == Verdict::Pass {
        check.notes = starvation::notes(context);
    }
    Check { seconds: started.elapsed().as_secs_f64(), ..check }
}

fn settle(context: Context<'_>, protocol: ProtocolSize<'_>, addresses: usize, check: &mut Check) {
    let interconnect = context.machines.hierarchy.interconnect;
    let fits = &|states| states <= LEAST_ALLOWED || states <= protocol().saturating_mul(GROWTH_ALLOWED);
    let searched = interconnect.addresses(addresses);
    let doubt = match prove(context, interconnect, fits, check) {
        Ok(None) => return check.prove(),
        Ok(Some((doubt, fullest_queue))) => {
            // So few addresses never fill a buffer, and for them the buffers might as well be unbounded.
            let fitting =
                interconnect.buffers.map(|room| room / fullest_queue.max(1)).filter(|&count| count >= searched);
            let unbounded = Interconnect { buffers: None, ..interconnect };
            if fitting.is_some() && matches!(prove(context, unbounded, fits, check), Ok(None)) {
                (check.addresses, check.doubt) = (fitting, Some(doubt));
                return check.prove();
            }
            doubt
        }
        Err(Limit::States) => "one address has too many states for the proof".to_owned(),
        Err(limit) => return check.stop(Verdict::Incomplete, limit),
    };
    check.addresses = Some(searched);
    // The search takes every thread, and is of no use if one address fails by itself.
    protocol();
    match concrete::settle(context, searched, addresses > 1, check) {
        Ok(()) if check.verdict == Verdict::Fail => {}
        Ok(()) => check.doubt = Some(doubt),
        Err(limit) => {
            check.stop(Verdict::Incomplete, limit);
            check.doubt = Some(doubt);
        }
    }
}

/// What a proof took: states, transitions, depth, renamings, and each cluster's states before and after abstraction.
type Effort = (u64, u64, usize, usize, Vec<(u64, u64)>);

/// `None` for a proof. Otherwise what is in doubt, and the most messages that one address puts in one queue.
fn prove(
    context: Context<'_>,
    interconnect: Interconnect,
    fits: graph::Fits<'_>,
    check: &mut Check,
) -> Result<Option<(String, usize)>, Limit> {
    let Context { machines, contents, options, cache, .. } = context;
    let clusters = &machines.hierarchy.clusters;
    if proof::shares_nothing(context, interconnect) {
        return Ok(None);
    }
    let sizes = Vec::from_iter(clusters.iter().map(|cluster| cluster.caches));
    let key = digest((
        "deadlock",
        contents.root,
        &contents.clusters,
        sizes,
        interconnect,
        options.exact,
        options.symmetry,
        options.reduces(),
    ));
    // The concrete engine is the one to check the others by, so it takes nothing from an earlier run.
    let is_cached = !machines.shims.is_empty() && options.engine != Engine::Concrete;
    let (effort, doubt): (Effort, _) = match is_cached.then(|| cache.get(key)).flatten() {
        Some(effort) => (effort, None),
        None => {
            let (survey, doubt) = proof::prove(context, interconnect, fits)?;
            let components = survey.components.iter().map(|one| (one.states, one.abstract_states)).collect();
            let effort = (survey.states, survey.transitions, survey.depth, survey.symmetry, components);
            if is_cached && doubt.is_none() {
                cache.put(key, &effort);
            }
            (effort, doubt.map(|doubt| (doubt.clauses().join("; "), survey.fullest_queue)))
        }
    };
    let (symmetry, components);
    (check.states, check.transitions, check.depth, symmetry, components) = effort;
    check.engine = if components.is_empty() { Engine::Concrete } else { Engine::Compositional };
    let named = clusters.iter().zip(components);
    check.components = Vec::from_iter(named.map(|(cluster, (states, abstract_states))| Component {
        name: cluster.name.clone(),
        states,
        abstract_states,
    }));
    let all = check.components.iter().map(|component| component.states).sum::<u64>() + check.states;
    check.risk(if options.exact { 0 } else { all }, symmetry);
    Ok(doubt)
}
