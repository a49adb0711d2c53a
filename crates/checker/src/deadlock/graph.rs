//! The state graph of one address, with the ages of its ordered messages, and each move marked with its class.

use foldhash::HashMap;
use indexmap::IndexSet;

use super::ages::{Ages, AgesId};
use super::classes::{Bits, UNFINISHED};
use super::frontier::Frontier;
use super::order::Situation;
use super::parts::{Head, Parts};
use crate::compose::{Edges, Symbol, components};
use crate::context::Context;
use crate::explore::{Label, Limit, Model, Successors, Word, mix};
use crate::fsm::Side;
use crate::semantics::Input;
use crate::tables::{Cause, InputId, Move};

/// Edges are numbered in 32 bits.
const MAX_EDGES: usize = u32::MAX as usize - (1 << 20);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    /// No progress transition: an access, an eviction, or a step that its block may always refuse.
    Spontaneous,
    /// Another address's event visits a block.
    Visit,
    Private,
    /// A cluster by itself takes a global message.
    Arrival,
    Queue {
        class: Bits,
        is_oldest: bool,
    },
    /// A block raises its event, or goes on after it.
    Event {
        class: Bits,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Transition {
    pub kind: Kind,
    /// The move, if it crosses the cut at a shim.
    pub exchange: Option<Move>,
}

/// A state, as it is expanded.
pub struct Snapshot<'a> {
    pub words: &'a [Word],
    pub heads: &'a [Head],
    /// Of its blocks alone.
    pub blocks: Situation,
    pub has_private_move: bool,
    pub is_faulty: bool,
}

impl Snapshot<'_> {
    pub fn situation(&self) -> Situation {
        self.heads.iter().fold(self.blocks, |all, head| all.and(head.situation()))
    }
}

/// Whether a graph may have so many states.
pub type Fits<'a> = &'a (dyn Fn(u64) -> bool + Sync);

/// What a graph is made of, beside its model.
pub struct Subject<'a> {
    /// The block and the input of a move; `None` for one that has neither.
    pub plain_move: &'a dyn Fn(Label) -> Option<Move>,
    /// Gives a number to each state.
    pub view: &'a mut dyn FnMut(&mut Parts<'_>, &Snapshot<'_>) -> u32,
    pub keeps_spontaneous: bool,
    pub fits: Fits<'a>,
}

#[derive(Default)]
pub struct Graph {
    pub edges: Edges,
    /// By symbol.
    pub transitions: IndexSet<Transition, foldhash::fast::RandomState>,
    pub views: Vec<u32>,
    pub transition_count: u64,
    pub depth: usize,
}

/// What all moves with one label have in common.
#[derive(Clone, Copy)]
struct Labelled {
    taken: Option<InputId>,
    /// The class of an event's step depends on its block, and whether a message is the oldest on the ages.
    raiser: Option<usize>,
    is_ordered: bool,
    /// The usual transition.
    transition: Transition,
    symbol: Symbol,
}

type Expand<'a> = &'a mut dyn FnMut(&[Word], &mut Successors) -> bool;

impl Graph {
    pub fn explore<M: Model>(
        context: Context<'_>,
        model: &M,
        parts: &mut Parts<'_>,
        subject: Subject<'_>,
    ) -> Result<Graph, Limit> {
        let mut worker = model.worker();
        let initial = model.initial(&mut worker);
        let expand = &mut |state: &[Word], out: &mut Successors| model.expand(&mut worker, state, out).fault.is_some();
        Graph::search(context, initial, expand, parts, subject)
    }

    /// Breadth first. After the model's words, a state has the number of its ages.
    fn search(
        context: Context<'_>,
        (initial, fingerprint): (Vec<Word>, u64),
        expand: Expand<'_>,
        parts: &mut Parts<'_>,
        subject: Subject<'_>,
    ) -> Result<Graph, Limit> {
        let (fabric, budget, width) = (parts.fabric, &context.monitor.budget, initial.len());
        let (mut graph, mut ages, mut hasher) = (Graph::default(), Ages::default(), fabric.worker());
        let (mut successors, mut labels) = (Successors::new(width), HashMap::default());
        let (mut heads, mut words) = (Vec::<Head>::new(), Vec::new());
        // An exact search has no symmetry, and numbers whole states.
        let mut wholes = context.options.exact.then(|| IndexSet::<_>::from_iter([[&initial[..], &[0]].concat()]));
        let mut frontier =
            Frontier::new([initial, vec![0]].concat(), if wholes.is_some() { mix(0) } else { fingerprint });
        while let Some(level) = frontier.take_level(&mut graph.edges) {
            graph.depth += 1;
            for state in level.chunks_exact(width + 1) {
                if graph.views.len() % 1024 == 0 {
                    budget.check()?;
                    budget.count(graph.views.len().min(1024) as u64);
                    if graph.edges.count() > MAX_EDGES || !(subject.fits)(frontier.count()) {
                        return Err(Limit::States);
                    }
                }
                let (state, age): (_, AgesId) = (&state[..width], state[width]);
                let (mut blocks, mut has_private_move, mut content) = (Situation::default(), false, 0u64);
                heads.clear();
                for &word in &state[..fabric.width()] {
                    let facts = parts.learn(word);
                    blocks.pending |= facts.holds | if facts.is_busy { UNFINISHED } else { 0 };
                    content = content.wrapping_add(facts.content);
                    heads.extend(facts.heads.iter().map(|&(head, is_ordered)| Head {
                        is_oldest: !is_ordered || ages.is_oldest(age, head.packet),
                        ..head
                    }));
                }
                blocks.stalled = blocks.pending;
                successors.clear();
                let is_faulty = expand(state, &mut successors);
                for (index, successor) in successors.all().iter().enumerate() {
                    let key = (successor.label, successor.is_progress);
                    let labelled: &Labelled =
                        labels.entry(key).or_insert_with(|| graph.labelled(parts, subject.plain_move, key));
                    let kind = match (labelled.transition.kind, labelled.raiser, labelled.taken) {
                        (Kind::Event { .. }, Some(slot), _) => Kind::Event { class: parts.facts(state[slot]).raises },
                        (Kind::Queue { class, .. }, _, Some(packet)) if labelled.is_ordered => {
                            Kind::Queue { class, is_oldest: ages.is_oldest(age, packet) }
                        }
                        (kind, ..) => kind,
                    };
                    match kind {
                        Kind::Private => has_private_move = true,
                        Kind::Event { class } => blocks.movable |= class,
                        _ => {}
                    }
                    if labelled.taken.is_some() && successor.is_progress {
                        heads.iter_mut().for_each(|head| head.is_taken |= Some(head.packet) == labelled.taken);
                    }

                    let next = successors.state(index);
                    let inboxes = &next[fabric.blocks()..fabric.width()];
                    let after = inboxes.iter().fold(0u64, |sum, &inbox| sum.wrapping_add(parts.learn(inbox).content));
                    let taken = labelled.taken.filter(|_| labelled.is_ordered);
                    let packets = || inboxes.iter().flat_map(|&inbox| parts.facts(inbox).ordered.clone()).collect();
                    let is_same = after == content && taken.is_none();
                    let age = if is_same { age } else { ages.after(fabric, (age, taken, after), packets) };
                    let fingerprint = match (&mut wholes, ages.part(age)) {
                        (Some(wholes), _) => mix(wholes.insert_full([next, &[age]].concat()).0 as u64),
                        (None, None) => successor.fingerprint,
                        (None, Some(part)) => {
                            words.clear();
                            words.extend(next[..fabric.width()].iter().chain([&part]).chain(&next[fabric.width()..]));
                            hasher.fingerprint(&mut words, fabric.width() + 1)
                        }
                    };
                    let symbol = (subject.keeps_spontaneous || kind != Kind::Spontaneous).then(|| {
                        let is_usual = kind == labelled.transition.kind;
                        if is_usual {
                            labelled.symbol
                        } else {
                            graph.symbol(Transition { kind, ..labelled.transition })
                        }
                    });
                    frontier.add(symbol, fingerprint, next, age);
                }
                frontier.end_state(&mut graph.edges);
                graph.transition_count += successors.all().len() as u64;
                let snapshot = Snapshot { words: state, heads: &heads, blocks, has_private_move, is_faulty };
                graph.views.push((subject.view)(parts, &snapshot));
            }
        }
        let overflows = parts.classes.overflows() || graph.transitions.len() > usize::from(Symbol::MAX);
        if overflows { Err(Limit::States) } else { Ok(graph) }
    }

    fn symbol(&mut self, transition: Transition) -> Symbol {
        self.transitions.insert_full(transition).0 as Symbol
    }

    fn labelled(
        &mut self,
        parts: &mut Parts<'_>,
        plain_move: &dyn Fn(Label) -> Option<Move>,
        (label, is_progress): (Label, bool),
    ) -> Labelled {
        let (mut taken, mut raiser, mut is_ordered) = (None, None, false);
        let kind = match plain_move(label).map(|step| (step, parts.fabric.input(step))) {
            Some((_, Input::Packet(packet))) if parts.fabric.is_open && packet.message.0 == Side::Global => {
                Kind::Arrival
            }
            Some((step, Input::Packet(_))) => {
                let class = parts.class(step.input);
                (taken, is_ordered) = (Some(step.input), class.is_some_and(|(_, discipline)| discipline.is_ordered));
                let class = class.filter(|_| step.detail != Move::CONFLUENT);
                class.map_or(Kind::Private, |(class, _)| Kind::Queue { class, is_oldest: true })
            }
            Some((step, Input::Raise(_) | Input::Raised(_))) => {
                raiser = Some(step.slot.into());
                Kind::Event { class: 0 }
            }
            Some((_, Input::Event(_))) => Kind::Visit,
            _ => Kind::Spontaneous,
        };
        let kind = if is_progress || kind == Kind::Visit { kind } else { Kind::Spontaneous };
        let step = Move::of(label);
        let transition = Transition { kind, exchange: (step.cause == Cause::Exchange).then_some(step) };
        Labelled { taken, raiser, is_ordered, transition, symbol: self.symbol(transition) }
    }

    pub fn states(&self) -> u32 {
        self.views.len() as u32
    }

    /// The strongly connected components of the edges that count, given their source and their transition.
    pub fn components(&self, counts: &dyn Fn(u32, &Transition) -> bool) -> Components<'_> {
        let mut is_counted = Vec::with_capacity(self.edges.count());
        for state in 0..self.states() {
            is_counted.extend(self.moves(state).map(|(transition, _)| counts(state, transition)));
        }
        let (of_state, ..) = components(&self.edges, |edge| is_counted[edge]);
        Components { graph: self, of_state, is_counted }
    }

    pub fn moves(&self, state: u32) -> impl Iterator<Item = (&Transition, u32)> {
        self.edges.of(state).map(|(symbol, target)| (&self.transitions[usize::from(symbol)], target))
    }

    /// For each state, whether its private moves have nothing more to give: there is none, or they only go round in
    /// circles, and send nothing across the cut.
    pub fn at_rest(&self) -> Vec<bool> {
        let private = self.components(&|_, one| one.kind == Kind::Private && one.exchange.is_none());
        let mut is_left = private.are_left();
        for state in 0..self.states() {
            is_left[private.of_state[state as usize] as usize] |=
                self.moves(state).any(|(one, _)| one.kind == Kind::Private && one.exchange.is_some());
        }
        private.of_state.iter().map(|&component| !is_left[component as usize]).collect()
    }

    /// Whether progress transitions and visits can raise events for ever.
    pub fn raises_for_ever(&self) -> bool {
        let is_event = |one: &Transition| matches!(one.kind, Kind::Event { .. });
        self.transitions.iter().any(is_event)
            && self.components(&|_, one| one.kind != Kind::Spontaneous).on_cycles().any(is_event)
    }
}

pub struct Components<'a> {
    graph: &'a Graph,
    pub of_state: Vec<u32>,
    is_counted: Vec<bool>,
}

impl Components<'_> {
    /// Each edge that counts, with the components at its two ends.
    fn edges(&self) -> impl Iterator<Item = (u32, &Transition, u32)> {
        let all = (0..self.graph.states()).flat_map(|state| {
            let of = |state: u32| self.of_state[state as usize];
            self.graph.moves(state).map(move |(transition, target)| (of(state), transition, of(target)))
        });
        all.zip(&self.is_counted).filter(|(_, is_counted)| **is_counted).map(|(edge, _)| edge)
    }

    pub fn on_cycles(&self) -> impl Iterator<Item = &Transition> {
        self.edges().filter(|(from, _, to)| from == to).map(|(_, transition, _)| transition)
    }

    /// For each component, whether an edge leaves it.
    pub fn are_left(&self) -> Vec<bool> {
        let mut is_left = vec![false; self.of_state.len()];
        self.edges().for_each(|(from, _, to)| is_left[from as usize] |= from != to);
        is_left
    }
}
