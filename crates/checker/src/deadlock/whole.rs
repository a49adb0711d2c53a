//! Surveys one address of a system in a single graph. This is for a flat protocol, and for what cannot be cut.

use indexmap::IndexMap;
use itertools::Itertools;

use super::classes::{Bits, Classes, Policy, UNFINISHED};
use super::graph::{Fits, Graph, Kind, Snapshot, Subject};
use super::order::{Situation, Situations};
use super::parts::Parts;
use super::survey::{Obstacle, Survey};
use crate::context::Context;
use crate::environment::MostGeneralClient;
use crate::explore::Limit;
use crate::semantics::{Symmetry, Topology};
use crate::tables::{Fabric, Move, Purpose};

pub fn survey(context: Context<'_>, policy: &Policy<'_>, fits: Fits<'_>) -> Result<Survey, Limit> {
    let counts = context.machines.hierarchy.clusters.iter().map(|cluster| cluster.caches).collect_vec();
    let topology = Topology::new(context.machines, &counts);
    // Classes tell clusters apart, so those are not renamed.
    let has_symmetry = context.options.symmetry && !context.options.exact;
    let group = if has_symmetry { Symmetry::of_caches(&topology) } else { Symmetry::none(&topology) };
    let mut fabric = Fabric::new(topology, 1, Purpose::Protocol, group);
    policy.prepare(context, &mut fabric);
    let model = MostGeneralClient::without_data(fabric);
    let mut parts = Parts::new(&model.fabric, policy, Classes::default());
    let (mut views, mut is_faulty) = (IndexMap::<_, _, foldhash::fast::RandomState>::default(), false);
    let view = &mut |parts: &mut Parts<'_>, state: &Snapshot<'_>| {
        is_faulty |= state.is_faulty;
        let entry = views.entry((state.situation(), state.has_private_move));
        let index = entry.index() as u32;
        entry.or_insert_with(|| parts.items(state.words, state.heads));
        index
    };
    let subject = Subject { plain_move: &|label| Some(Move::of(label)), view, keeps_spontaneous: false, fits };
    let graph = Graph::explore(context, &model, &mut parts, subject)?;

    let (at_rest, mut situations) = (graph.at_rest(), Situations::default());
    for &view in graph.views.iter().zip(&at_rest).filter(|(_, rests)| **rests).map(|(view, _)| view).unique() {
        let (&(situation, _), items) = views.get_index(view as usize).expect("each view has its number");
        situations.insert(situation, || items.clone());
    }
    let views = views.keys().map(|&(situation, _)| situation).collect_vec();
    Ok(Survey {
        classes: parts.classes,
        situations,
        obstacle: is_faulty.then_some(Obstacle::Fault).or(graph.raises_for_ever().then_some(Obstacle::EndlessEvents)),
        states: graph.states().into(),
        fullest_queue: model.fabric.fullest_queue(),
        transitions: graph.transition_count,
        depth: graph.depth,
        symmetry: model.symmetry(),
        components: Vec::new(),
        drains: Box::new(move |order| drains(&graph, &views, &at_rest, order)),
    })
}

/// Whether, under the schedule that `order` gives, every bottom component of the graph is a quiescent state.
fn drains(graph: &Graph, views: &[Situation], at_rest: &[bool], order: &[Bits]) -> bool {
    // For each view, its lowest pending class and the classes below that.
    let turns = views.iter().map(|view| {
        let lowest = order.iter().position(|class| view.pending & class != 0).unwrap_or(order.len());
        (order.get(lowest).copied(), order[..lowest].iter().fold(0, |all, class| all | class))
    });
    let turns = turns.collect_vec();
    let scheduled = graph.components(&|state, transition| {
        let (lowest, below) = turns[graph.views[state as usize] as usize];
        match transition.kind {
            Kind::Private => true,
            Kind::Queue { class, is_oldest } => at_rest[state as usize] && is_oldest && Some(class) == lowest,
            Kind::Event { class } => at_rest[state as usize] && class & below != 0,
            Kind::Spontaneous | Kind::Visit | Kind::Arrival => false,
        }
    });
    let is_left = scheduled.are_left();
    let mut states = scheduled.of_state.iter().zip(&graph.views);
    states.all(|(&component, &view)| is_left[component as usize] || views[view as usize].pending & UNFINISHED == 0)
}
