//! Finds an access that can be refused and retried without bound. The system can still drain, so this is no violation.
//!
//! A controller's text tells whether it may retry at all. If so, a small system is searched for a loop in which one
//! of its blocks stays transient and sends a request again. The search is bounded, so no note is no proof.

use indexmap::IndexSet;
use itertools::Itertools;
use petgraph::algo::{astar, kosaraju_scc};
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::graphmap::DiGraphMap;

use super::protocols::twin;
use crate::context::Context;
use crate::environment::MostGeneralClient;
use crate::explore::{Label, Model, Successors, Word};
use crate::fsm::{Action, Controller, MessageId, Side, StateId, Trigger};
use crate::semantics::{Input, NodeId, Role, Symmetry, Topology, react};
use crate::sorted::InOrder;
use crate::tables::{Fabric, Move, Purpose};
use crate::trace::Narrator;

const MOST_STATES: usize = 40_000;

/// A note for each cache and shim that has such a loop.
pub fn notes(context: Context<'_>) -> Vec<String> {
    let hierarchy = context.machines.hierarchy;
    let mut notes = Vec::new();
    for (index, cluster) in hierarchy.clusters.iter().enumerate().filter(|&(index, _)| twin(hierarchy, index) == index)
    {
        let neighbour = (index + 1) % hierarchy.clusters.len();
        let sizes = [(2, 0), (1, 1), (3, 0)].map(|(own, other)| {
            let mut counts = vec![0; hierarchy.clusters.len()];
            (counts[neighbour], counts[index]) = (other, cluster.caches.min(own));
            counts
        });
        let requesters = [(Role::Cache, &cluster.protocol.cache, &*cluster.protocol)].into_iter();
        let shim = cluster.shim.as_deref().map(|shim| (Role::Shim, shim, hierarchy.root()));
        for (role, controller, protocol) in requesters.chain(shim) {
            let side = if role == Role::Cache { Side::Cluster } else { Side::Global };
            let is_request = |message: MessageId| message.0 == side && protocol.directory.begins_with(message);
            // A shim races with another cluster, and more caches of its own add nothing to that.
            let sizes = if role == Role::Cache { &sizes[..] } else { &sizes[1..2] };
            let sizes = sizes.iter().distinct().filter(|_| may_retry(controller, &is_request));
            notes.extend(sizes.into_iter().find_map(|counts| {
                let topology = Topology::new(context.machines, counts);
                let node = if role == Role::Cache { topology.caches(index).next()? } else { topology.home(index) };
                search(context, topology, node, &is_request)
            }));
        }
    }
    notes
}

/// Whether a cycle of transient states sends a request on taking a message.
fn may_retry(controller: &Controller, is_request: &dyn Fn(MessageId) -> bool) -> bool {
    let (mut graph, mut requests) = (DiGraphMap::<StateId, ()>::new(), Vec::new());
    for (state, trigger, handler) in controller.handlers().filter(|&(state, ..)| !controller[state].stable) {
        for path in handler.body.paths() {
            graph.add_edge(state, path.next, ());
            let asks =
                path.actions.iter().any(|action| matches!(action, Action::Send(send) if is_request(send.message)));
            requests.extend((asks && matches!(trigger, Trigger::Message(_))).then_some((state, path.next)));
        }
    }
    kosaraju_scc(&graph)
        .iter()
        .any(|cycle| requests.iter().any(|(from, to)| cycle.contains(from) && cycle.contains(to)))
}

fn search(
    context: Context<'_>,
    topology: Topology<'_>,
    node: NodeId,
    is_request: &dyn Fn(MessageId) -> bool,
) -> Option<String> {
    let group = Symmetry::none(&topology);
    let model = MostGeneralClient::without_data(Fabric::new(topology, 1, Purpose::Protocol, group));
    let (fabric, mut worker) = (&model.fabric, model.worker());
    let slot = fabric.slot(node, 0);
    let mut states = IndexSet::<Vec<Word>, foldhash::fast::RandomState>::from_iter([model.initial(&mut worker).0]);
    let mut successors = Successors::new(states[0].len());
    // How each state was first reached, and the moves during which the block stays transient.
    let (mut parents, mut waiting) = (vec![(0, 0)], Vec::<(u32, u32, Label)>::new());
    for at in 0..MOST_STATES {
        let Some(state) = states.get_index(at).filter(|_| at % 1024 != 0 || context.monitor.budget.check().is_ok())
        else {
            break;
        };
        successors.clear();
        model.expand(&mut worker, state, &mut successors);
        let is_transient = |state: &[Word]| worker.memo.info[state[slot] as usize].busy != 0;
        let was_transient = is_transient(state);
        for (index, successor) in successors.all().iter().enumerate() {
            let next = successors.state(index);
            let number = states.get_index_of(next).unwrap_or_else(|| {
                parents.push((at, successor.label));
                states.insert_full(next.to_vec()).0
            });
            waiting.extend((was_transient && is_transient(next)).then_some((
                at as u32,
                number as u32,
                successor.label,
            )));
        }
    }

    let graph = DiGraph::<(), Label>::from_edges(&waiting);
    let mut component = vec![0; graph.node_count()];
    for (number, members) in kosaraju_scc(&graph).into_iter().enumerate() {
        members.into_iter().for_each(|member| component[member.index()] = number);
    }
    let asks_again = |state: &[Word], step: Move| {
        let (input, local) = (fabric.input(step), fabric.pool().local(state[slot]).clone());
        let reaction = react(&fabric.topology, &local, &input, step.choices(), fabric.is_alone());
        matches!(input, Input::Packet(_))
            && reaction.is_ok_and(|one| one.sends.iter().any(|sent| is_request(sent.message)))
    };
    let &(from, to, label) = waiting.iter().find(|&&(from, to, label)| {
        component[from as usize] == component[to as usize]
            && usize::from(Move::of(label).slot) == slot
            && asks_again(&states[from as usize], Move::of(label))
    })?;
    let (_, back) = astar(&graph, NodeIndex::from(to), |node| node == NodeIndex::from(from), |_| 1, |_| 0)?;

    let mut narrator = Narrator::new(fabric, None);
    let way =
        std::iter::successors(Some(from as usize), |&state| Some(parents[state].0)).take_while(|&state| state != 0);
    way.collect_vec().into_iter().rev().for_each(|state| narrator.tell(&states[parents[state].0], parents[state].1));
    let first = narrator.steps().len();
    narrator.tell(&states[from as usize], label);
    for pair in back.windows(2) {
        narrator.tell(&states[pair[0].index()], graph[graph.find_edge(pair[0], pair[1])?]);
    }
    let (name, (before, looped)) = (fabric.topology.name(node), narrator.steps().split_at(first));
    let began = before.iter().rfind(|step| step.controller == name && is_stable(fabric, node, &step.before))?;
    let steps = looped.iter().map(|step| {
        let sent = step.sends.iter().map(|sent| sent.name()).distinct().join(" and ");
        let sent = if sent.is_empty() { sent } else { format!(", sends {sent}") };
        let file = step.source.as_ref().and_then(|source| source.rsplit(std::path::is_separator).next());
        let source = file.map_or(String::new(), |source| format!(" ({source})"));
        format!("{} takes {}{sent}{source}", step.controller, step.trigger_name())
    });
    Some(format!(
        "starvation is possible: the {} of {name} can be refused and retried without bound. The loop: {}.",
        began.trigger_name(),
        steps.format("; ")
    ))
}

fn is_stable(fabric: &Fabric<'_>, node: NodeId, state: &str) -> bool {
    fabric.topology.machine(node).controller.states.iter().any(|one| one.stable && one.name == state)
}
