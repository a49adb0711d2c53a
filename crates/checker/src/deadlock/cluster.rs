//! One address of one cluster by itself, reduced to an automaton whose states tell in which situations it can rest.

use foldhash::HashMap;
use indexmap::{IndexMap, IndexSet};

use super::classes::{Classes, Policy};
use super::graph::{Fits, Graph, Kind, Snapshot, Subject, Transition};
use super::order::{Item, Situation};
use super::parts::Parts;
use super::postponed::Postponed;
use super::survey::Obstacle;
use crate::compose::{Automaton, Edges, HIDDEN, Moves, Symbol};
use crate::context::Context;
use crate::cut::shim::{InterfaceAction, InterfaceMessage, OpenCluster, StateMark};
use crate::explore::{Limit, Word};
use crate::fsm::{Permission, StateId};
use crate::sorted::SortedSet;

/// A way in which the cluster can be at rest.
pub struct Rest {
    pub situation: Situation,
    /// The arrivals that would wait.
    pub refuses: Vec<usize>,
    /// Of one state that rests so.
    pub items: Vec<Item>,
    pub shim: StateId,
}

pub struct Abstraction {
    pub classes: Classes,
    /// With `moves`, the automaton as a composition takes it.
    pub actions: Vec<Option<InterfaceAction>>,
    pub moves: Moves,
    pub rests: Vec<Rest>,
    /// For each state of the automaton, the numbers of its rests.
    pub rests_of: Vec<Vec<usize>>,
    /// The actions on cycles of scheduled moves.
    pub recurrent: SortedSet<usize>,
    pub obstacle: Option<Obstacle>,
    pub fullest_queue: usize,
    pub states: u64,
    pub symmetry: usize,
}

/// A symbol of the automaton.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Shown {
    Hidden,
    /// A move; or what is wrong with a state, and would be wrong with arrivals in it.
    Actions(Vec<Option<InterfaceAction>>),
    Rest(usize),
}

impl Abstraction {
    pub fn new(
        context: Context<'_>,
        policy: &Policy<'_>,
        cluster: usize,
        alphabet: &[InterfaceMessage],
        fits: Fits<'_>,
    ) -> Result<Abstraction, Limit> {
        let has_symmetry = context.options.symmetry && !context.options.exact;
        let mut open = OpenCluster::new(context.machines, cluster, alphabet, false, has_symmetry);
        policy.prepare(context, &mut open.fabric);
        let (fabric, boundary) = (&open.fabric, &open.boundary);
        let mut parts = Parts::new(fabric, policy, Classes::default());
        let mut views = IndexMap::<_, _, foldhash::fast::RandomState>::default();
        let mut postponed = Postponed::new(fabric, boundary.shim);
        let view = &mut |parts: &mut Parts<'_>, state: &Snapshot<'_>| {
            let added = postponed.add(parts, state.words);
            let entry = views.entry((state.situation(), added, state.words[boundary.shim], state.is_faulty));
            let index = entry.index() as u32;
            entry.or_insert_with(|| (state.words.to_vec(), state.heads.to_vec()));
            index
        };
        let subject = Subject { plain_move: &|label| open.plain_move(label), view, keeps_spontaneous: true, fits };
        let graph = Graph::explore(context, &open, &mut parts, subject)?;
        let at_rest = graph.at_rest();

        let mut symbols = IndexSet::from([Shown::Hidden]);
        let mut number = |shown| symbols.insert_full(shown).0 as Symbol;
        let action = |one: &Transition| one.exchange.map(|step| boundary.exchange(fabric, step));
        let of_transition = graph.transitions.iter().map(|one| action(one).map(|action| Shown::Actions(vec![action])));
        let of_transition = Vec::from_iter(of_transition.map(|shown| shown.map_or(HIDDEN, &mut number)));
        let (mut rests, mut of_shim) = (IndexMap::new(), HashMap::default());
        let mut of_view = vec![[None, None]; views.len()];
        let mut edges = Edges::default();
        for (state, (&view, &is_at_rest)) in (0..).zip(graph.views.iter().zip(&at_rest)) {
            let shown: &Vec<Symbol> = of_view[view as usize][usize::from(is_at_rest)].get_or_insert_with(|| {
                let (&(situation, added, shim, is_faulty), (words, heads)) =
                    views.get_index(view as usize).expect("each view has its number");
                let (rejects, refuses) = &*of_shim.entry(shim).or_insert_with(|| arrivals(&open, shim));
                let mut shown = Vec::new();
                for (added, more) in postponed.situations(added).iter().filter(|_| is_at_rest) {
                    let situation = situation.and(*added);
                    let entry = rests.entry((situation, refuses.clone()));
                    shown.push(number(Shown::Rest(entry.index())));
                    entry.or_insert_with(|| {
                        let items = [parts.items(words, heads), more.clone()].concat();
                        Rest { situation, refuses: refuses.clone(), items, shim: fabric.pool().local(shim).state }
                    });
                }
                let wrong = Vec::from_iter(rejects.iter().cloned().map(Some).chain(is_faulty.then_some(None)));
                shown.extend((!wrong.is_empty()).then(|| number(Shown::Actions(wrong))));
                shown
            });
            graph.edges.of(state).for_each(|(symbol, target)| edges.push(of_transition[usize::from(symbol)], target));
            // What a state shows of itself leads to one more state, which has no moves.
            shown.iter().for_each(|&symbol| edges.push(symbol, graph.states()));
            edges.end_node();
        }
        edges.end_node();
        if symbols.len() > usize::from(Symbol::MAX) {
            return Err(Limit::States);
        }
        let automaton = Automaton::of(&edges, &context.monitor.budget)?;
        drop(edges);

        let (mut actions, mut all_moves, mut rests_of) = (IndexSet::new(), Vec::new(), Vec::new());
        for state in 0..automaton.states() as u32 {
            let (mut moves, mut rests) = (Vec::new(), Vec::new());
            for (symbol, target) in automaton.moves(state) {
                match &symbols[usize::from(symbol)] {
                    Shown::Actions(all) => {
                        moves.extend(all.iter().map(|one| (actions.insert_full(one.clone()).0, target)))
                    }
                    Shown::Rest(rest) => rests.push(*rest),
                    Shown::Hidden => {}
                }
            }
            all_moves.push(moves);
            rests_of.push(rests);
        }
        let is_scheduled = |state: u32, one: &Transition| match one.kind {
            Kind::Private => true,
            Kind::Arrival | Kind::Event { .. } | Kind::Queue { is_oldest: true, .. } => at_rest[state as usize],
            Kind::Spontaneous | Kind::Visit | Kind::Queue { .. } => false,
        };
        let recurrent: IndexSet<Transition> = graph.components(&is_scheduled).on_cycles().copied().collect();
        let is_shared = |one: &Transition| matches!(one.kind, Kind::Event { .. } | Kind::Queue { .. });
        let retries_inside = recurrent.iter().any(is_shared)
            && graph
                .components(&|state, one| one.exchange.is_none() && is_scheduled(state, one))
                .on_cycles()
                .any(is_shared);
        let endless = graph.raises_for_ever().then_some(Obstacle::EndlessEvents);
        Ok(Abstraction {
            classes: parts.classes,
            recurrent: recurrent.iter().filter_map(|one| actions.get_index_of(&action(one)?)).collect(),
            actions: actions.into_iter().collect(),
            rests: rests.into_values().collect(),
            obstacle: endless.or(retries_inside.then_some(Obstacle::EndlessRetries)),
            states: graph.states().into(),
            fullest_queue: fabric.fullest_queue(),
            symmetry: open.symmetry(),
            moves: all_moves,
            rests_of,
        })
    }
}

/// The arrivals that would be a fault in this state of the shim, as actions, and those that would wait.
fn arrivals(open: &OpenCluster<'_>, shim: Word) -> (Vec<InterfaceAction>, Vec<usize>) {
    let mut actions =
        open.boundary.actions(&open.fabric, StateMark { shim, claim: Permission::None, rests: Some(false) });
    let Some(InterfaceAction::Rests { refuses, .. }) = actions.pop() else { unreachable!("the mark is of a rest") };
    (actions, refuses)
}
