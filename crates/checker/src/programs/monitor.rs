//! A monitor in two halves, so that it can be cut at the shims.
//!
//! An [`Observer`] in each cluster knows which of its threads did what, and reports *deeds*. The supervisor, beside the
//! global directory, allows the deeds that fit together. Observers report as little as they can, since a cluster's automaton
//! grows with everything that it has to tell apart.

use std::hash::Hash;

use indexmap::IndexSet;
use serde::{Deserialize, Serialize};

use super::action::{MarkedAction, Reading, Writing};
use super::promise::{Promise, Strength};
use crate::compose::{FIRST_SYMBOL, HIDDEN, Lts, Symbol, TROUBLE, Transducer, View};
use crate::cut::shim::{InterfaceAction, InterfaceMessage};
use crate::environment::EventSync;
use crate::fsm::{AccessKind, EventId};
use crate::semantics::{NodeId, Value};

/// Something that happens to the address in one cluster, or that holds of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Fact {
    /// Another address's event visits this node.
    Visit(NodeId, EventId),
    Quiet(NodeId),
    Idle(NodeId),
    Writes(NodeId, Writing, Strength),
    /// A read completes.
    Reads(NodeId, Reading, Strength),
    /// A strong read-modify-write completes, having both read and written the mark.
    Retains,
    /// A global message brings the mark into the cluster.
    MarkArrives,
    /// The mark is taken off all data.
    Unmarks,
    /// A flat protocol's memory holds the mark from the start.
    Starts,
}

/// How much an observer cares for a fact.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Heed {
    Never,
    /// It may act on the fact, or let it pass.
    AtWill,
    Always,
    /// The observer has no use for a run with this fact.
    Refuses,
}

/// A cluster's part in a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Part {
    /// One of its threads makes the marked write.
    Marker,
    /// The mark is on memory's first value, of which every thread knows.
    Heir,
    Other,
}

/// What an observer tells the supervisor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Deed {
    /// Before all else, the cluster takes a part, and says how strong an access must be to count; `None` if none does.
    Begins(Part, Option<Strength>),
    /// A release carries knowledge of the marked write out of the cluster.
    Exports,
    /// Every cluster learns of that at once, and may acquire the knowledge at any later time.
    Imports,
    /// A thread that knows of the marked write is about to make the next one.
    Renews,
    /// A read-modify-write writes over the marked write.
    Replaces,
    /// A thread reads what it must not.
    Misreads,
}

pub trait Observer {
    type State: Copy + Default + Hash + Eq;

    fn heeds(&self, fact: Fact) -> Heed;

    /// Whether the cluster may make moves of its own. It may not before it has taken its part, nor after a violation.
    fn is_active(&self, state: Self::State) -> bool;

    /// The ways to go on from a fact, or without one the ways to go on unprompted.
    fn after(&self, state: Self::State, fact: Option<Fact>) -> Vec<(Vec<Deed>, Self::State)>;
}

/// What the rest of the system sees of a cluster's move. `None` is a move that nothing can be concluded after.
pub type Observation = (Option<InterfaceAction>, Vec<Deed>);

/// What an observer sees of a move.
pub type Letter = (Option<InterfaceAction>, Vec<Fact>);

const NO_EXCHANGE: InterfaceAction = InterfaceAction::Exchange(None, Vec::new());

/// An observer as tables.
pub struct Tabulated {
    pub view: View<Letter>,
    pub transducer: Transducer,
    /// By the symbol that the transducer says.
    pub observations: Vec<Observation>,
}

fn letter(action: &MarkedAction, promises: &[Promise], alphabet: &[InterfaceMessage]) -> Letter {
    let facts = match *action {
        MarkedAction::Inexpressible => return (None, Vec::new()),
        MarkedAction::Unmarks => return (Some(InterfaceAction::FollowsEra), vec![Fact::Unmarks]),
        MarkedAction::Idle(cache) => vec![Fact::Idle(cache)],
        MarkedAction::Quiet(node) => vec![Fact::Quiet(node)],
        MarkedAction::Starts => vec![Fact::Starts],
        MarkedAction::Step(ref step) => {
            let visit = match step.sync {
                Some((EventSync::Visit(event), false)) => Some(Fact::Visit(step.node, event)),
                _ => None,
            };
            let strength = step.access.map_or(Strength::Weak, |access| promises[access.0].strength);
            let writes = step
                .writes
                .filter(|&writing| writing != Writing::Elsewhere)
                .map(|writing| Fact::Writes(step.node, writing, strength));
            let reads = step.reads.map(|reading| Fact::Reads(step.node, reading, strength));
            let is_rmw = step.access.is_some_and(|access| promises[access.0].kind == AccessKind::Rmw);
            let retains = (is_rmw && step.reads == Some(Reading::Marked)).then_some(Fact::Retains);
            let exchange = step.exchange.clone().unwrap_or(NO_EXCHANGE);
            let brings_mark = matches!(exchange, InterfaceAction::Exchange(Some(arrival), _) if alphabet[arrival].carries(Value::MARK));
            return (
                Some(exchange),
                [brings_mark.then_some(Fact::MarkArrives), visit, writes, reads, retains]
                    .into_iter()
                    .flatten()
                    .collect(),
            );
        }
    };
    (Some(NO_EXCHANGE), facts)
}

/// Also returns the observer's states, by number.
pub fn tabulate<O: Observer>(
    observer: &O,
    lts: &Lts<MarkedAction>,
    promises: &[Promise],
    alphabet: &[InterfaceMessage],
) -> (Tabulated, Vec<O::State>) {
    let view = View::new(lts, |action| {
        let (exchange, mut facts) = letter(action, promises, alphabet);
        facts.retain(|&fact| observer.heeds(fact) != Heed::Never);
        if facts.iter().any(|&fact| observer.heeds(fact) == Heed::Refuses) {
            return Vec::new();
        }
        let is_internal = exchange == Some(NO_EXCHANGE);
        let may_hide = is_internal && facts.iter().all(|&fact| observer.heeds(fact) == Heed::AtWill);
        let shown = (!is_internal || !facts.is_empty()).then_some(Some((exchange, facts)));
        may_hide.then_some(None).into_iter().chain(shown).collect()
    });
    let (mut states, mut observations) = (IndexSet::from([O::State::default()]), IndexSet::<Observation>::new());
    let mut transducer = Transducer::default();
    while let Some(&state) = states.get_index(transducer.reading.len()) {
        let mut numbered = |exchange: &Option<InterfaceAction>, ways: Vec<(Vec<Deed>, O::State)>| {
            let moves = ways.into_iter().map(|(deeds, next)| {
                let is_hidden = *exchange == Some(NO_EXCHANGE) && deeds.is_empty();
                let said = (!is_hidden)
                    .then(|| FIRST_SYMBOL + observations.insert_full((exchange.clone(), deeds)).0 as Symbol);
                (said.unwrap_or(HIDDEN), states.insert_full(next).0 as u32)
            });
            moves.collect::<Vec<_>>()
        };
        let own = transducer.reading.len() as u32;
        let mut reading = vec![Vec::new(), vec![(TROUBLE, own)]];
        for (exchange, facts) in &view.letters {
            let mut ways = Vec::from_iter(
                (observer.is_active(state) || facts[..] == [Fact::Unmarks]).then_some((Vec::new(), state)),
            );
            for &fact in facts {
                let heeded = ways.iter().flat_map(|(earlier, state)| {
                    observer
                        .after(*state, Some(fact))
                        .into_iter()
                        .map(|(deeds, next)| ([earlier.clone(), deeds].concat(), next))
                });
                let passed = ways.iter().filter(|_| observer.heeds(fact) == Heed::AtWill).cloned();
                ways = heeded.chain(passed).collect();
            }
            // The view hides such a move as well.
            let may_hide =
                *exchange == Some(NO_EXCHANGE) && facts.iter().all(|&fact| observer.heeds(fact) == Heed::AtWill);
            ways.retain(|(deeds, next)| !(may_hide && deeds.is_empty() && *next == state));
            reading.push(numbered(exchange, ways));
        }
        transducer.spontaneous.push(numbered(&Some(NO_EXCHANGE), observer.after(state, None)));
        transducer.reading.push(reading);
        transducer.lets_pass.push(observer.is_active(state));
    }
    let misreads = (FIRST_SYMBOL..)
        .zip(&observations)
        .filter(|(_, (action, deeds))| *action == Some(NO_EXCHANGE) && deeds[..] == [Deed::Misreads]);
    transducer.endings = misreads.map(|(symbol, _)| symbol).chain([TROUBLE]).collect();
    let unnamed = std::iter::repeat_n((None, Vec::new()), FIRST_SYMBOL.into());
    (Tabulated { view, transducer, observations: unnamed.chain(observations).collect() }, states.into_iter().collect())
}
