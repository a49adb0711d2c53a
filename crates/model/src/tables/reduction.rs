//! What [partial-order reduction](super::partial_order) reads from the text of each cluster's protocol.

use crate::fsm::{AccessId, Action, Body, Controller, Exit, Expr, StateId, Trigger};
use crate::semantics::{Local, Role, Route, Topology, Value, routes};
use crate::sorted::SortedSet;

pub struct Reduction {
    clusters: Vec<Cluster>,
}

#[derive(Default)]
struct Cluster {
    routes: Vec<Route>,
    /// The misses that are [fetches](only_fetches).
    fetches: SortedSet<(StateId, AccessId)>,
}

/// How a miss is issued that only brings the block in. A hit can do the rest of the access, and is checked in its place.
pub enum Fetch {
    /// Unchecked, and with an operand that changes nothing.
    With(Value),
    /// Not at all, since another access fetches in the same way.
    AsAnother,
}

impl Reduction {
    pub fn new(topology: &Topology<'_>) -> Reduction {
        let machines = topology.machines;
        let clusters = machines.caches.iter().enumerate().map(|(cluster, machine)| {
            if topology.caches(cluster).len() == 0 {
                return Cluster::default();
            }
            let cache = machine.controller;
            let is_in_place =
                |access: &AccessId| machine.accesses[access.0].is_strong && !machine.accesses[access.0].floats;
            let issues = itertools::iproduct!(
                cache.stable_states().collect::<Vec<_>>(),
                cache.access_ids().filter(is_in_place).collect::<Vec<_>>()
            );
            Cluster {
                routes: routes(machines.hierarchy, Some(cluster)),
                fetches: issues.filter(|&(state, access)| only_fetches(cache, state, access)).collect(),
            }
        });
        Reduction { clusters: clusters.collect() }
    }

    pub fn routes(&self, cluster: usize) -> &[Route] {
        &self.clusters[cluster].routes
    }

    /// `None` if the access has to be issued as it is.
    pub fn fetch(&self, topology: &Topology<'_>, local: &Local, access: AccessId) -> Option<Fetch> {
        let (cluster, machine) = (&self.clusters[topology.cluster(local.node)], topology.machine(local.node));
        let (cache, fetches) = (machine.controller, |access| cluster.fetches.contains(&(local.state, access)));
        if topology.role(local.node) != Role::Cache || !fetches(access) {
            return None;
        }
        // A write of the whole block has no operand that leaves the watched word alone.
        let operand = |access: AccessId| match cache[access].kind.writes() {
            true => cache[access].is_partial().then_some(Value::Elsewhere),
            false => Some(Value::Undefined),
        };
        let first = machine.first_alike()[access.0];
        match operand(access) {
            _ if first != access && fetches(first) && operand(first).is_some() => Some(Fetch::AsAnother),
            operand => operand.map(Fetch::With),
        }
    }
}

/// Whether the access misses in this state, and is performed only by coming to a stable state in which it is a bare hit.
fn only_fetches(cache: &Controller, state: StateId, access: AccessId) -> bool {
    let body = |state| cache.handler(state, Trigger::Access(access)).map(|handler| &handler.body);
    let Some(miss) = body(state).filter(|miss| miss.targets().all(|next| !cache[next].stable)) else { return false };
    let (mut stack, mut seen) = (vec![miss], SortedSet::new());
    while let Some(step) = stack.pop() {
        if step.mentions(&Expr::Operand) || step.actions().any(|action| *action == Action::Perform) {
            return false;
        }
        for next in step.targets().filter(|&next| seen.insert(next)) {
            if !cache[next].stable {
                let later = cache[next].handlers.iter().filter(|(trigger, _)| !matches!(trigger, Trigger::Access(_)));
                stack.extend(later.map(|(_, handler)| &handler.body));
            } else if body(next) != Some(&Body::from(Exit::Goto(next))) {
                return false;
            }
        }
    }
    true
}
