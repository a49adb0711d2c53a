//! Surveys one address of a system that is cut at its shims: the clusters' automata, with the real directory and
//! global networks. A situation of the system is the union of the directory's and of one rest of each cluster.

use foldhash::HashSet;
use itertools::Itertools;

use super::classes::{Bits, Class, Classes, Policy, Resource, UNFINISHED};
use super::cluster::Abstraction;
use super::graph::{Fits, Graph, Kind, Snapshot, Subject, Transition};
use super::order::{Item, Situation, Situations};
use super::parts::{Head, Parts};
use super::protocols::twin;
use super::retry::{Game, Player};
use super::survey::{Obstacle, Survey};
use crate::context::Context;
use crate::cut::shim::{Abstracted, InterfaceAction, InterfaceMessage, MAX_ROUNDS, Queued, Viewpoint};
use crate::explore::{Limit, Word};
use crate::parallel;
use crate::results::Component;
use crate::semantics::{Input, Value};
use crate::sorted::{InOrder, SortedMap};
use crate::tables::{Cause, Fabric, InputId, Move};

/// A cluster in the composition.
struct Member<'a> {
    abstraction: &'a Abstraction,
    /// For each of its own classes, that of the system.
    classes: Vec<Bits>,
    /// The packet of each arrival.
    arrivals: Vec<InputId>,
}

/// As long as each graph `fits`.
pub fn survey(context: Context<'_>, policy: &Policy<'_>, fits: Fits<'_>) -> Result<Survey, Limit> {
    let hierarchy = context.machines.hierarchy;
    let twins = (0..hierarchy.clusters.len()).map(|cluster| twin(hierarchy, cluster)).collect_vec();
    let mut alphabet = InterfaceMessage::expected(context.machines, &[]);
    for _ in 0..MAX_ROUNDS {
        let abstraction = |cluster| Ok((cluster, Abstraction::new(context, policy, cluster, &alphabet, fits)?));
        let abstractions = SortedMap::from_iter(parallel::try_map(twins.iter().copied().distinct(), abstraction)?);
        let members = twins.iter().map(|twin| &abstractions[twin]).collect_vec();
        match compose(context, policy, &members, &alphabet, fits)? {
            Ok(survey) => return Ok(survey),
            Err(unexpected) => alphabet = alphabet.into_iter().chain(unexpected).in_order().dedup().collect(),
        }
    }
    Err(Limit::States)
}

/// The survey, or else the messages that reach a shim and that its automaton does not know.
fn compose(
    context: Context<'_>,
    policy: &Policy<'_>,
    abstractions: &[&Abstraction],
    alphabet: &[InterfaceMessage],
    fits: Fits<'_>,
) -> Result<Result<Survey, Vec<InterfaceMessage>>, Limit> {
    let abstracted =
        abstractions.iter().map(|Abstraction { actions, moves, .. }| Abstracted { alphabet, actions, moves });
    let composition = Queued::new(context.machines, &abstracted.collect_vec(), Value::Opaque);
    let (fabric, mut classes) = (&composition.fabric, Classes::default());
    let members = abstractions.iter().enumerate().map(|(cluster, abstraction)| {
        let own =
            |class: Class| Class { cluster: (class.resource != Resource::Unfinished).then_some(cluster), ..class };
        let view = Viewpoint { topology: &fabric.topology, cluster };
        Member {
            abstraction,
            classes: abstraction.classes.all().map(|(_, class)| classes.bit(own(class))).collect(),
            arrivals: alphabet.iter().map(|message| fabric.input_id(Input::Packet(view.packet(message)))).collect(),
        }
    });
    let members = members.collect_vec();
    let plain_move = &|label| match Queued::exchange(label) {
        None => Some(Move::of(label)),
        Some((cluster, action)) => match members[cluster].abstraction.actions[action] {
            Some(InterfaceAction::Exchange(Some(arrival), _)) => {
                Some(Move::new(members[cluster].arrivals[arrival], cluster as u16, Cause::Internal))
            }
            _ => None,
        },
    };
    let mut collector = Collector { members: &members, ..Collector::default() };
    let (mut views, mut is_overtaken) = (indexmap::IndexSet::<_, foldhash::fast::RandomState>::default(), false);
    let view = &mut |parts: &mut Parts<'_>, state: &Snapshot<'_>| {
        collector.add(parts, state);
        is_overtaken |= state.heads.iter().any(|head| head.is_overtaken);
        let pending = state.heads.iter().fold(0, |all, head| all | head.class);
        views.insert_full((pending, state.words[fabric.width()..].to_vec())).0 as u32
    };
    let mut parts = Parts::new(fabric, policy, classes);
    let subject = Subject { plain_move, view, keeps_spontaneous: true, fits };
    let graph = Graph::explore(context, &composition, &mut parts, subject)?;
    let unexpected = composition.unexpected().ok_or(Limit::States)?;
    if !unexpected.is_empty() {
        return Ok(Err(unexpected));
    }

    let recurs = |_, one: &Transition| match one.exchange.and_then(|step| Queued::exchange(step.label())) {
        Some((cluster, action)) => members[cluster].abstraction.recurrent.contains(&action),
        _ => one.kind != Kind::Spontaneous,
    };
    let retries = graph.components(&recurs).on_cycles().next().is_some();
    let (states, transitions, depth) = (graph.states().into(), graph.transition_count, graph.depth);
    let players = || members.iter().map(Member::player).collect();
    let game = retries.then(|| Game { graph, views: views.into_iter().collect(), players: players() });
    let inside = abstractions.iter().find_map(|abstraction| abstraction.obstacle);
    let clusters = context.machines.hierarchy.clusters.iter().zip(abstractions);
    let components = clusters.map(|(cluster, abstraction)| Component {
        name: cluster.name.clone(),
        states: abstraction.states,
        abstract_states: abstraction.moves.len() as u64,
    });
    Ok(Ok(Survey {
        classes: parts.classes,
        obstacle: collector.is_faulty.then_some(Obstacle::Fault).or(inside),
        situations: collector.situations,
        // Without retries no scheduled run is endless, so one that is never blocked ends in a quiescent state.
        drains: Box::new(move |order| game.as_ref().is_none_or(|game| !is_overtaken && game.scheduler_wins(order))),
        fullest_queue: abstractions.iter().map(|one| one.fullest_queue).fold(fabric.fullest_queue(), usize::max),
        states,
        transitions,
        depth,
        symmetry: abstractions.iter().map(|abstraction| abstraction.symmetry).max().unwrap_or(1),
        components: components.collect(),
    }))
}

/// Gathers the situations of the composition's states.
#[derive(Default)]
struct Collector<'a> {
    members: &'a [Member<'a>],
    /// The situations of a cluster, by the state of its automaton and the heads of its shim's global queues.
    of_cluster: indexmap::IndexMap<(usize, Word, Vec<Head>), Situations, foldhash::fast::RandomState>,
    seen: HashSet<(Situation, Vec<usize>)>,
    situations: Situations,
    is_faulty: bool,
}

impl Collector<'_> {
    fn add(&mut self, parts: &Parts<'_>, state: &Snapshot<'_>) {
        let (fabric, directory) = (parts.fabric, parts.fabric.topology.directory());
        let heads = |node| state.heads.iter().filter(move |head| head.receiver == node).copied();
        self.is_faulty |= state.is_faulty;
        if heads(directory).any(|head| head.class == 0 && head.is_taken) {
            return;
        }
        let mut chosen = Vec::new();
        for (cluster, member) in self.members.iter().enumerate() {
            let at = state.words[fabric.width() + cluster];
            let heads = heads(fabric.topology.home(cluster)).map(|head| Head { is_taken: false, ..head });
            let entry = self.of_cluster.entry((cluster, at, heads.collect()));
            chosen.push(entry.index());
            if let indexmap::map::Entry::Vacant(vacant) = entry {
                let situations = member.situations(fabric, at, &vacant.key().2);
                vacant.insert(situations);
            }
            if self.of_cluster[chosen[cluster]].0.is_empty() {
                return;
            }
        }
        let busy = state.blocks.pending & UNFINISHED;
        let own = Situation { pending: busy, stalled: busy, movable: 0 };
        let own = heads(directory).fold(own, |all, head| all.and(head.situation()));
        if self.seen.insert((own, chosen.clone())) {
            let block = fabric.pool().local(state.words[fabric.slot(directory, 0)]).state;
            let items = heads(directory).filter(|head| head.class != 0).map(|head| head.item(fabric, block));
            let own = Situations(vec![(own, items.collect())]);
            self.situations.extend(chosen.iter().fold(own, |all, &index| all.product(&self.of_cluster[index])));
        }
    }
}

impl Member<'_> {
    fn rename(&self, class: Bits) -> Bits {
        self.classes[class.trailing_zeros() as usize]
    }

    fn player(&self) -> Player {
        let Abstraction { actions, recurrent, rests, rests_of, .. } = self.abstraction;
        let actions = actions.iter().enumerate().map(|(index, action)| match action {
            Some(InterfaceAction::Exchange(arrival, _)) => (*arrival, recurrent.contains(&index)),
            _ => (None, false),
        });
        let rest = |&rest: &usize| (rests[rest].situation.map(|class| self.rename(class)), rests[rest].refuses.clone());
        Player {
            actions: actions.collect(),
            rests: rests_of.iter().map(|all| all.iter().map(rest).collect()).collect(),
        }
    }

    /// Those of its rests in which the shim takes none of the private `heads`, each with what it does with the others.
    fn situations(&self, fabric: &Fabric<'_>, at: Word, heads: &[Head]) -> Situations {
        let mut situations = Situations::default();
        for rest in self.abstraction.rests_of[at as usize].iter().map(|&rest| &self.abstraction.rests[rest]) {
            let is_refused = |head: &Head| rest.refuses.iter().any(|&arrival| self.arrivals[arrival] == head.packet);
            let heads = heads.iter().map(|head| Head { is_taken: !is_refused(head), ..*head }).collect_vec();
            if heads.iter().all(|head| head.class != 0 || !head.is_taken) {
                let rename = |class| self.rename(class);
                let situation = heads.iter().fold(rest.situation.map(rename), |all, head| all.and(head.situation()));
                situations.insert(situation, || {
                    let own = rest.items.iter().map(|item| Item { class: rename(item.class), ..item.clone() });
                    let global = heads.iter().filter(|head| head.class != 0).map(|head| head.item(fabric, rest.shim));
                    own.chain(global).collect()
                });
            }
        }
        situations
    }
}
