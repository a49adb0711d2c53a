//! The cut at the shim, for one address of a litmus test: each cluster's component of the environment is
//! abstracted by itself, and their composition stands in for the environment.
//!
//! Any trouble in the composition sends the address back to its whole graph, so this only has to be
//! right about the sequences of an environment without trouble.

use std::sync::{Arc, OnceLock};

use dashmap::DashMap;
use foldhash::HashMap;
use itertools::Itertools;

use super::boundary::InterfaceAction;
use super::composition::Composition;
use super::coordination::Coordination;
use super::message::InterfaceMessage;
use super::open_address::OpenAddress;
use super::protocol::{MAX_ROUNDS, Quotient};
use super::replay::{ClusterStep, interleave};
use super::termination::is_proven;
use super::unfold::CompositionMove;
use crate::compose::{Lts, Observable, Pace, Symbol};
use crate::context::Context;
use crate::environment::{AddressEnvironment, AddressKey, VisibleAction};
use crate::explore::{Label, Limit, Model, follow};
use crate::parallel;
use crate::semantics::Value;
use crate::sorted::InOrder;
use crate::tables::{Cause, Fabric, Move};

type Seen = (Option<VisibleAction>, Option<InterfaceAction>);

impl Observable for OpenAddress<'_> {
    type VisibleAction = Seen;

    #[inline]
    fn is_visible(label: Label) -> bool {
        AddressEnvironment::is_visible(label)
    }

    fn visible_action(&self, label: Label) -> Seen {
        self.action(label)
    }

    fn shown(&self, mark: Self::Mark) -> Vec<Seen> {
        self.boundary.actions(self.environment.fabric, mark).into_iter().map(|action| (None, Some(action))).collect()
    }
}

impl Observable for Composition<'_> {
    type VisibleAction = VisibleAction;

    #[inline]
    fn is_visible(label: Label) -> bool {
        Composition::seen(label).is_some()
    }

    fn visible_action(&self, label: Label) -> VisibleAction {
        let seen =
            Composition::seen(label).and_then(|(cluster, action)| self.coordination.visible_action(cluster, action));
        seen.expect("the cores see the move")
    }
}

/// A cluster, its part of an environment, and the interface messages that it expects.
type ComponentKey = (usize, AddressKey, Vec<InterfaceMessage>);

fn is_worth_cutting(key: &AddressKey) -> bool {
    key.counts.iter().filter(|&&count| count > 0).count() > 1 && !key.values.is_empty()
}

fn component_keys(key: &AddressKey, alphabet: Vec<InterfaceMessage>) -> impl Iterator<Item = ComponentKey> {
    (0..key.counts.len()).map(move |cluster| (cluster, key.component(cluster), alphabet.clone()))
}

struct ClusterComponent<'a> {
    key: ComponentKey,
    fabric: Fabric<'a>,
    lts: Lts<Seen>,
    quotient: Quotient,
}

impl<'a> ClusterComponent<'a> {
    fn new(context: Context<'a>, key: ComponentKey) -> Result<ClusterComponent<'a>, Limit> {
        let fabric = OpenAddress::fabric(context.machines, &key.1);
        let lts = Lts::explore(
            &OpenAddress::new(&fabric, &key.1, key.0, &key.2),
            context.settings(1),
            &context.monitor.budget,
        )?;
        let quotient = Quotient::new(context, &lts, |(_, action)| action, Some(&key.2))?;
        Ok(ClusterComponent { key, fabric, lts, quotient })
    }

    fn script(&self, symbols: &[Symbol], pace: Pace, whole: &Fabric<'_>) -> Option<Vec<ClusterStep>> {
        let open = OpenAddress::new(&self.fabric, &self.key.1, self.key.0, &self.key.2);
        let labels = follow(&open, &mut open.worker(), self.lts.witness(symbols, pace)?).labels;
        let plain =
            |label| Some(open.boundary.plain_move(&self.fabric, label)).filter(|step| step.cause != Cause::Core);
        Some(
            labels
                .into_iter()
                .map(|label| ClusterStep {
                    concrete: plain(label).map(|step| self.fabric.embed(step, whole)),
                    is_visible: AddressEnvironment::is_visible(label),
                })
                .collect(),
        )
    }
}

type Computed<'a> = OnceLock<Result<Arc<ClusterComponent<'a>>, Limit>>;

/// The components that a run has abstracted. Most serve many environments.
#[derive(Default)]
pub struct ClusterComponents<'a>(DashMap<ComponentKey, Arc<Computed<'a>>, foldhash::fast::RandomState>);

impl<'a> ClusterComponents<'a> {
    fn get(&self, context: Context<'a>, key: ComponentKey) -> Result<Arc<ClusterComponent<'a>>, Limit> {
        let computed = Arc::clone(&self.0.entry(key.clone()).or_default());
        computed.get_or_init(|| ClusterComponent::new(context, key).map(Arc::new)).clone()
    }

    /// Abstracts side by side the components that these environments begin with, so that no thread waits for another's.
    pub fn prepare<'k>(&self, context: Context<'a>, environments: impl Iterator<Item = &'k AddressKey>) {
        let keys = environments.filter(|key| is_worth_cutting(key));
        let keys = keys
            .flat_map(|key| component_keys(key, InterfaceMessage::expected(context.machines, &key.values)))
            .unique();
        let largest_first = keys.in_order_by_key(|(_, component, _)| std::cmp::Reverse(component.threads.len()));
        parallel::map_in_turn(largest_first, |key| drop(self.get(context, key)));
    }

    /// Forgets the components, once they hold more than this many states.
    pub fn trim(&self, most_states: u64) {
        let component = |computed: &Computed<'a>| computed.get().and_then(|result| result.clone().ok());
        if self
            .0
            .iter()
            .filter_map(|entry| component(entry.value()))
            .map(|component| component.lts.states())
            .sum::<u64>()
            > most_states
        {
            self.0.clear();
        }
    }
}

/// An environment as the composition of its components.
pub struct Joined<'a> {
    composition: Composition<'a>,
    components: Vec<Arc<ClusterComponent<'a>>>,
}

impl<'a> Joined<'a> {
    /// `None` if the environment is better explored whole, or has to be.
    pub fn new(
        context: Context<'a>,
        known: &ClusterComponents<'a>,
        whole: &Fabric<'_>,
        key: &AddressKey,
    ) -> Result<Option<(Joined<'a>, Lts<VisibleAction>)>, Limit> {
        if !is_worth_cutting(key) {
            return Ok(None);
        }
        let mut alphabet = InterfaceMessage::expected(context.machines, &key.values);
        for _ in 0..MAX_ROUNDS {
            let components = component_keys(key, alphabet.clone()).map(|key| known.get(context, key));
            let components: Vec<_> = components.collect::<Result<_, _>>()?;
            let quotients = components.iter().map(|component| &component.quotient).collect_vec();
            let members = quotients.iter().map(|quotient| quotient.abstracted(&alphabet)).collect_vec();
            let mut visible_actions = HashMap::default();
            for (cluster, component) in components.iter().enumerate() {
                let embedding = component.fabric.embedding(whole);
                for (symbol, &(seen, _)) in component.lts.symbols() {
                    let embedded = |seen: VisibleAction| VisibleAction { node: embedding.node(seen.node), ..seen };
                    visible_actions.extend(seen.map(|seen| ((cluster, usize::from(symbol)), embedded(seen))));
                }
            }
            let memory = Value::Data(key.values[0]);
            let start = (memory, Coordination::Cores(visible_actions));
            let composition = Composition::new(context.machines, &members, start);
            let lts = Lts::explore(&composition, context.settings(1), &context.monitor.budget)?;
            match composition.unexpected().filter(|_| !lts.has_trouble()) {
                Some(unexpected) if unexpected.is_empty() => {
                    let ends = is_proven(context, &composition, &quotients, (&alphabet, memory))?;
                    return Ok(ends.then_some((Joined { composition, components }, lts)));
                }
                Some(unexpected) => alphabet = alphabet.into_iter().chain(unexpected).in_order().dedup().collect(),
                None => break,
            }
        }
        Ok(None)
    }

    /// The states of the components' graphs.
    pub fn states(&self) -> u64 {
        self.components.iter().map(|component| component.lts.states()).sum()
    }

    /// A run of the whole environment along this path of the composition.
    pub fn run(&self, ordinals: Vec<usize>, pace: Pace, whole: &Fabric<'_>) -> Option<Vec<Move>> {
        let labels = follow(&self.composition, &mut self.composition.worker(), ordinals).labels;
        let steps = self.composition.unfold(&labels, &[], pace)?;
        let scripts = self.components.iter().enumerate().map(|(cluster, component)| {
            let symbols = steps.iter().filter_map(|&step| match step {
                CompositionMove::Exchange { cluster: mover, action } if mover == cluster => Some(action as Symbol),
                _ => None,
            });
            component.script(&symbols.collect_vec(), pace, whole)
        });
        Some(interleave(&self.composition, &steps, scripts.collect::<Option<_>>()?, pace, whole))
    }
}
