//! The cut by address: abstract each address by itself, compose, and replay what is found.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Instant;

use dashmap::DashMap;
use foldhash::HashMap;

use super::product::Product;
use super::replay::replay;
use crate::compose::{Automaton, Lts, Observable, Pace, Symbol};
use crate::context::Context;
use crate::cores::Cores;
use crate::cut::shim::{ClusterComponents, Joined};
use crate::cut::{AbstractedPart, Effort};
use crate::environment::{AddressEnvironment, AddressKey, EventSync, Program, VisibleAction};
use crate::explore::{Ending, Label, Limit, Model, Problem, Settings, Successors, follow, search, why_stuck};
use crate::explore::{Trace, Word};
use crate::semantics::Fault;
use crate::semantics::{NodeId, Permutation};
use crate::tables::{Fabric, Move};

/// How many more runs of the product to try for an outcome whose first run does not replay.
const OTHER_RUNS: u64 = 64;

impl Observable for AddressEnvironment<'_> {
    type VisibleAction = VisibleAction;

    #[inline]
    fn is_visible(label: Label) -> bool {
        AddressEnvironment::is_visible(label)
    }

    fn visible_action(&self, label: Label) -> VisibleAction {
        AddressEnvironment::visible_action(self, label)
    }
}

/// What an engine found out about one variant.
pub struct Findings {
    pub ending: Ending<Fault>,
    /// What the cores read in each way to end, with a run of the concrete system that ends so.
    pub reached: BTreeMap<Vec<Word>, Trace>,
    /// What they read in an abstraction, in ways that did not replay.
    pub unconfirmed: BTreeSet<Vec<Word>>,
}

type Witness = Option<Arc<[Move]>>;

/// One environment's graph and automaton.
pub struct Abstraction<'a> {
    pub environment: AddressEnvironment<'a>,
    /// What the graph is of, unless that is the environment itself.
    joined: Option<Joined<'a>>,
    pub lts: Lts<VisibleAction>,
    pub automaton: Automaton,
    /// The symbol with which the address follows another's event at a node.
    followers: HashMap<(NodeId, EventSync), Symbol>,
    runs: DashMap<(Vec<Symbol>, Pace), Witness, foldhash::fast::RandomState>,
    /// The time that it took, divided among the checks that use it.
    seconds_each: f64,
}

impl<'a> Abstraction<'a> {
    /// Without `components`, the environment is explored whole.
    pub fn new<'r: 'a>(
        context: Context<'r>,
        components: Option<&ClusterComponents<'r>>,
        fabric: &'a Fabric<'a>,
        key: &'a AddressKey,
        users: usize,
    ) -> Result<Abstraction<'a>, Limit> {
        let started = Instant::now();
        let (environment, budget) = (AddressEnvironment::new(fabric, key), &context.monitor.budget);
        let (joined, lts) =
            components.map_or(Ok(None), |components| Joined::new(context, components, fabric, key))?.unzip();
        let lts = lts.map_or_else(|| Lts::explore(&environment, context.settings(1), budget), Ok)?;
        let followers = lts.symbols().filter_map(|(symbol, visible_action)| match visible_action.sync {
            Some((sync, false)) => Some(((visible_action.node, sync), symbol)),
            _ => None,
        });
        Ok(Abstraction {
            followers: followers.collect(),
            automaton: lts.automaton(budget)?,
            lts,
            environment,
            joined,
            runs: DashMap::default(),
            seconds_each: started.elapsed().as_secs_f64() / users as f64,
        })
    }

    /// The product has each address follow an event with one symbol, and complete nothing as it does.
    fn follows_plainly(&self) -> bool {
        self.lts.symbols().all(|(_, visible_action)| {
            visible_action.completes.is_none() || !matches!(visible_action.sync, Some((_, false)))
        })
    }

    /// A run of the address that shows these symbols.
    pub fn run(&self, symbols: Vec<Symbol>, pace: Pace) -> Witness {
        let key = (symbols, pace);
        if let Some(known) = self.runs.get(&key) {
            return known.clone();
        }
        let moves = self.lts.witness(&key.0, pace).and_then(|ordinals| match &self.joined {
            Some(joined) => joined.run(ordinals, pace, self.environment.fabric),
            None => Some(
                follow(&self.environment, &mut self.environment.worker(), ordinals)
                    .labels
                    .into_iter()
                    .map(Move::of)
                    .collect(),
            ),
        });
        self.runs.entry(key).or_insert(moves.map(Arc::from)).clone()
    }
}

/// An abstraction as one address of one test.
pub struct PlacedAbstraction<'a> {
    pub abstraction: &'a Abstraction<'a>,
    /// From the environment's nodes to the test's.
    pub renaming: &'a Permutation,
}

impl<'a> PlacedAbstraction<'a> {
    pub fn new(abstraction: &'a Abstraction<'a>, renaming: &'a Permutation) -> PlacedAbstraction<'a> {
        PlacedAbstraction { abstraction, renaming }
    }

    /// The environment's number for a node of the test; `None` for a cache that it leaves out.
    pub fn own_node(&self, node: NodeId) -> Option<NodeId> {
        self.renaming.nodes.iter().position(|&image| image == node).map(|own| NodeId(own as u8))
    }

    /// The symbol with which this address follows another's move at one of its nodes.
    pub fn follower(&self, own: NodeId, sync: EventSync) -> Option<Symbol> {
        self.abstraction.followers.get(&(own, sync)).copied()
    }
}

pub fn address_name(cores: &Cores<'_>, address: usize) -> String {
    cores.test.locations.get(address).map_or("fences", String::as_str).to_owned()
}

/// `None` if the abstractions show trouble that the concrete system does not, so that they prove nothing.
pub fn compose(
    context: Context<'_>,
    program: &Program<'_>,
    parts: &[PlacedAbstraction<'_>],
    effort: &mut Effort,
) -> Option<Findings> {
    let (cores, budget) = (program.cores, &context.monitor.budget);
    if !parts.iter().all(|part| part.abstraction.follows_plainly()) {
        return None;
    }
    let product = Product { cores, parts };
    let found = search(&product, Settings { liveness: false, ..context.settings(1) }, budget);
    effort.add_composition(&found, context.options);
    for (address, PlacedAbstraction { abstraction, .. }) in parts.iter().enumerate() {
        let name = address_name(cores, address);
        let states = abstraction.lts.states() + abstraction.joined.as_ref().map_or(0, Joined::states);
        let abstract_states = abstraction.automaton.states() as u64;
        effort.add_part(AbstractedPart { name, states, abstract_states }, 1, context.options);
        effort.seconds += abstraction.seconds_each;
    }
    let mut worker = program.worker();
    let (mut reached, mut unconfirmed) = (BTreeMap::new(), BTreeSet::new());
    for (readings, abstract_run) in found.marks {
        let is_wanted = |state: &Vec<_>| cores.readings(&state[program.fabric.width()..]) == Some(&readings);
        let other_runs = (0..OTHER_RUNS).filter_map(|seed| product.another_run(&readings, seed));
        let replayed = [abstract_run.labels].into_iter().chain(other_runs).find_map(|labels| {
            let mut replays = [Pace::Lazy, Pace::Eager]
                .into_iter()
                .flat_map(|pace| replay(program, &mut worker, &product, &labels, pace));
            replays.find(|trace| trace.states.last().is_some_and(is_wanted))
        });
        match replayed {
            Some(trace) => drop(reached.insert(readings, trace)),
            None => drop(unconfirmed.insert(readings)),
        }
    }
    let ending = match found.ending {
        Ending::Exhausted(proof) => Ending::Exhausted(proof),
        Ending::Stopped(limit) => Ending::Stopped(limit),
        Ending::Violation(_, abstract_run) => {
            let paces = [Pace::Lazy, Pace::Eager];
            let mut trace = paces
                .into_iter()
                .find_map(|pace| replay(program, &mut worker, &product, &abstract_run.labels, pace))?;
            let last = trace.states.last()?;
            let problem = match program.expand(&mut worker, last, &mut Successors::new(last.len())).fault {
                Some((fault, label)) => {
                    trace.labels.extend(label);
                    Problem::Fault(fault)
                }
                None => why_stuck(program, &mut worker, last, budget)?,
            };
            Ending::Violation(problem, trace)
        }
    };
    Some(Findings { ending, reached, unconfirmed })
}
