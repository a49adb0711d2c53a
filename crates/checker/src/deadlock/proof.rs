//! Tries to prove that no number of addresses can deadlock, from the behaviour of one.

use itertools::Itertools;

use super::classes::{Class, Policy, Resource};
use super::graph::Fits;
use super::order::{Wait, clauses};
use super::protocols::{self, may_stall, twin};
use super::survey::{Obstacle, Survey};
use super::{buffers, composed, whole};
use crate::context::Context;
use crate::explore::Limit;
use crate::fsm::Interconnect;
use crate::results::Engine;
use crate::semantics::{controllers, routes, vocabulary};
use crate::sorted::InOrder;

/// How large a system with shims may be, if it has to be surveyed whole.
const MOST_WHOLE: u64 = 5_000_000;

/// Why there is no proof.
pub enum Doubt {
    Cycle(Vec<Wait>),
    Obstacle(Obstacle),
}

impl Doubt {
    /// One clause for each link of the cycle.
    pub fn clauses(&self) -> Vec<String> {
        let only = match self {
            Doubt::Cycle(waits) if !waits.is_empty() => return clauses(waits),
            Doubt::Cycle(_) => "an address may come to a halt among the events of others",
            Doubt::Obstacle(Obstacle::Fault) => "an event that visits a block during another may cause a fault",
            Doubt::Obstacle(Obstacle::EndlessEvents) => {
                "events may be raised for ever, each disturbing the other addresses"
            }
            Doubt::Obstacle(Obstacle::EndlessRetries) => "messages that are taken oldest first may be retried for ever",
        };
        vec![only.to_owned()]
    }
}

/// Whether no address can ever be in another's way: there is no event, and no queue whose head may have to wait.
pub fn shares_nothing(context: Context<'_>, interconnect: Interconnect) -> bool {
    let (machines, hierarchy) = (context.machines, context.machines.hierarchy);
    let never_blocks = |cluster: Option<usize>| {
        routes(hierarchy, cluster).iter().all(|route| {
            let is_queued =
                interconnect.is_shared() || vocabulary(hierarchy, cluster).networks[route.network.1].ordered;
            !is_queued
                || controllers(hierarchy, cluster).iter().all(|(_, receiver)| !may_stall(receiver, route.message))
        })
    };
    interconnect.buffers.is_none()
        && machines.caches.iter().chain(&machines.shims).chain([&machines.directory]).all(|one| one.events.is_empty())
        && protocols::all(hierarchy).all(never_blocks)
}

/// Surveys a system cut at its shims, as long as each graph `fits`, or else whole.
pub fn survey(context: Context<'_>, policy: &Policy<'_>, fits: Fits<'_>) -> Result<Survey, Limit> {
    let machines = context.machines;
    if machines.shims.is_empty() || context.options.engine == Engine::Concrete {
        return whole::survey(context, policy, &|_| true);
    }
    let can_cut = machines.directory.events.is_empty();
    let cut = if can_cut { composed::survey(context, policy, fits) } else { Err(Limit::States) };
    match cut {
        Err(Limit::States) => whole::survey(context, policy, &|states| states <= MOST_WHOLE || fits(states)),
        cut => cut,
    }
}

fn doubt(policy: &Policy<'_>, survey: &mut Survey) -> Result<Option<Doubt>, Limit> {
    if let Some(room) = policy.interconnect.buffers {
        buffers::add_waits(policy.hierarchy, room, &mut survey.classes, &mut survey.situations);
    }
    Ok(match survey.situations.order(0, survey.classes.global()) {
        _ if survey.classes.overflows() => return Err(Limit::States),
        Ok(order) => {
            let retries = || (!(survey.drains)(&order)).then_some(Obstacle::EndlessRetries);
            survey.obstacle.or_else(retries).map(Doubt::Obstacle)
        }
        Err(cycle) => Some(Doubt::Cycle(cycle)),
    })
}

/// The last survey, and what it leaves in doubt.
pub fn prove(
    context: Context<'_>,
    interconnect: Interconnect,
    fits: Fits<'_>,
) -> Result<(Survey, Option<Doubt>), Limit> {
    let hierarchy = context.machines.hierarchy;
    let (mut policy, mut first_cycle) = (Policy::new(hierarchy, interconnect), None);
    loop {
        let mut survey = survey(context, &policy, fits)?;
        let mut found = doubt(&policy, &mut survey)?;
        // A cut has to show that every run ends, where a whole graph only needs one that does.
        if matches!(found, Some(Doubt::Obstacle(_))) && !survey.components.is_empty() {
            match whole::survey(context, &policy, &|states| states <= MOST_WHOLE) {
                Ok(whole) => {
                    survey = whole;
                    found = doubt(&policy, &mut survey)?;
                }
                Err(Limit::States) => {}
                Err(limit) => return Err(limit),
            }
        }
        let Some(Doubt::Cycle(cycle)) = found else { return Ok((survey, found)) };
        // Queues that wait for each other may still do so only for older messages.
        let classes = cycle.iter().map(|wait| survey.classes.get(wait.held.class));
        let classes = classes.map(|class| Class { cluster: class.cluster.map(|one| twin(hierarchy, one)), ..class });
        let classes = classes.distinct().collect_vec();
        let is_pairs = |class: &Class| matches!(class.resource, Resource::Queues { from: Some(_), .. });
        let cycle = first_cycle.get_or_insert(cycle);
        if classes.len() < 2 || !classes.iter().all(|class| is_pairs(class) && class.cluster == classes[0].cluster) {
            return Ok((survey, Some(Doubt::Cycle(std::mem::take(cycle)))));
        }
        policy.merged.extend(classes[1..].iter().map(|&class| (class, classes[0])));
    }
}

/// All that a proof rests on, in a form that does not depend on the order of the search, and the states that it took.
/// Only tests call it, to hold partial-order reduction against the full search.
pub fn findings(context: Context<'_>, max_states: u64) -> Result<(Vec<String>, u64), Limit> {
    let fits = &|states| states <= max_states;
    let policy = Policy::new(context.machines.hierarchy, context.machines.hierarchy.interconnect);
    let mut survey = match context.machines.shims.is_empty() {
        true => whole::survey(context, &policy, fits)?,
        false => composed::survey(context, &policy, fits)?,
    };
    let states = survey.components.first().map_or(survey.states, |cluster| cluster.states);
    if survey.obstacle == Some(Obstacle::Fault) {
        return Ok((vec!["a fault".to_owned()], states));
    }
    let is_proven = doubt(&policy, &mut survey)?.is_none();
    let names =
        |bits| super::classes::each(bits).map(|bit| format!("{:?}", survey.classes.get(bit))).sorted().join(" ");
    let situations = survey.situations.0.iter().filter(|(one, _)| one.blocked() & !super::classes::UNFINISHED != 0);
    let situations = situations.map(|(one, _)| [one.pending, one.blocked(), one.movable].map(names).join(" / "));
    Ok((situations.sorted().chain([format!("proven: {is_proven}")]).collect(), states))
}
