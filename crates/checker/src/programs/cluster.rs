//! One cluster, explored once and reduced to an interface automaton for each observer.

use std::sync::atomic::Ordering::Relaxed;

use itertools::Itertools;
use serde::{Deserialize, Serialize};

use super::action::MarkedAction;
use super::atomicity::AtomicityObserver;
use super::hops::{Flag, Hop, Segment, Stretch};
use super::latest::LatestObserver;
use super::marked::MarkedCluster;
use super::monitor::{Observation, Tabulated, tabulate};
use super::overwritten::OverwrittenObserver;
use super::promise::{Promise, Strength, promises};
use super::schedule::Schedule;
use super::token::{Pickups, Routes, Token};
use crate::compose::{Lts, Moves};
use crate::context::Context;
use crate::cut::shim::{InterfaceAction, InterfaceMessage};
use crate::explore::Limit;
use crate::fsm::AccessKind;
use crate::parallel;
use crate::results::Engine;
use crate::semantics::{Machines, NodeId};

/// Which observer watches a cluster.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Watch {
    Overwritten,
    Latest,
    Atomicity,
}

impl Watch {
    pub const ALL: [Watch; 3] = [Watch::Overwritten, Watch::Latest, Watch::Atomicity];
}

/// What the composition needs of a cluster and its observer. Observations and actions are by symbol.
#[derive(Serialize, Deserialize)]
pub struct Interface {
    pub observations: Vec<Observation>,
    pub actions: Vec<Option<InterfaceAction>>,
    pub moves: Moves,
}

#[derive(Serialize, Deserialize)]
pub struct ClusterAutomata {
    pub states: u64,
    /// One for each of [`Watch::ALL`].
    pub interfaces: Vec<Interface>,
}

pub struct ExploredCluster<'a> {
    pub context: Context<'a>,
    alphabet: &'a [InterfaceMessage],
    pickups: Pickups,
    is_swmr: bool,
    pub caches: usize,
    pub home: NodeId,
    pub promises: Vec<Promise>,
    pub data: Lts<MarkedAction>,
    /// The same address without a schedule, if a flag's events need that.
    flags: Option<Lts<MarkedAction>>,
    /// Fences have an address of their own, which nothing else touches.
    fences: Lts<MarkedAction>,
    pub segments: Vec<Segment>,
}

/// The cluster's schedule, if it has one and the options allow it.
fn schedule(Context { machines, options, .. }: Context<'_>, cluster: usize) -> Option<Schedule> {
    (options.partial_order && options.engine != Engine::Concrete).then(|| Schedule::new(machines, cluster))?
}

fn has_events(machines: &Machines<'_>, cluster: usize) -> bool {
    [&machines.caches[cluster], machines.shims.get(cluster).unwrap_or(&machines.directory)]
        .iter()
        .any(|one| !one.events.is_empty())
}

/// Whether the cluster can be explored [with reduction](MarkedCluster::reduced).
pub fn is_reducible(context: Context<'_>, cluster: usize) -> bool {
    let Context { machines, options, .. } = context;
    options.reduces()
        && !machines.has_invariants
        && !has_events(machines, cluster)
        && schedule(context, cluster).is_none()
}

impl<'a> ExploredCluster<'a> {
    pub fn new(
        context: Context<'a>,
        (cluster, caches): (usize, usize),
        alphabet: &'a [InterfaceMessage],
        pickups: Pickups,
        is_reduced: bool,
    ) -> Result<ExploredCluster<'a>, Limit> {
        let (machines, budget) = (context.machines, &context.monitor.budget);
        let promises = promises(&machines.hierarchy.clusters[cluster]);
        let flag = Flag { promises: &promises, alphabet, home: NodeId((caches + cluster) as u8) };
        let model = |of_fences: bool| {
            let issued = promises.iter().copied().filter(|promise| (promise.kind == AccessKind::Fence) == of_fences);
            MarkedCluster::new(machines, (cluster, caches), &issued.collect_vec(), alphabet)
        };
        let explore = |model: &MarkedCluster<'_>| Lts::explore(model, context.settings(1), budget);
        let schedule = schedule(context, cluster);
        let mut scheduled = None;
        if let Some(schedule) = &schedule {
            let model = model(false).scheduled(schedule);
            scheduled = Some((explore(&model)?, &schedule.moved)).filter(|_| !model.is_irregular.load(Relaxed));
        }
        let (data, moved) = scheduled.unzip();
        let unscheduled = || explore(&if is_reduced { model(false).reduced() } else { model(false) });
        let (data, fences) = (data.map_or_else(unscheduled, Ok)?, explore(&model(true))?);
        let mut segments =
            if has_events(machines, cluster) { flag.segments(&data, budget)? } else { flag.silent_segments() };
        let (of_fences, mut flags) = (flag.segments(&fences, budget)?, None);
        if moved.is_some_and(|moved| !flag.are_unmoved(&segments, &of_fences, moved, caches)) {
            segments = flag.segments(flags.insert(explore(&model(false))?), budget)?;
        }
        segments.extend(of_fences);
        let (home, is_swmr) = (flag.home, machines.hierarchy.clusters[cluster].protocol.is_swmr());
        Ok(ExploredCluster {
            context,
            alphabet,
            pickups,
            is_swmr,
            caches,
            home,
            promises,
            data,
            flags,
            fences,
            segments,
        })
    }

    pub fn flag(&self) -> Flag<'_> {
        Flag { promises: &self.promises, alphabet: self.alphabet, home: self.home }
    }

    /// The LTS in which a stretch lies.
    pub fn lts_of(&self, stretch: Stretch) -> &Lts<MarkedAction> {
        let is_fence = matches!(stretch, Stretch::Done(access) if self.promises[access.0].kind == AccessKind::Fence);
        if is_fence { &self.fences } else { self.flags.as_ref().unwrap_or(&self.data) }
    }

    pub fn hops(&self) -> Vec<Hop> {
        let mut hops = self.flag().hops(&self.segments, self.caches);
        hops.retain(|hop| !self.context.machines.shims.is_empty() || hop.from.and(hop.to).is_some());
        hops
    }

    /// With where the token is in each of its states.
    pub fn observer(&self, watch: Watch, hops: &[Hop]) -> (Tabulated, Vec<Token>) {
        let ExploredCluster { context, alphabet, ref promises, ref data, pickups, is_swmr, .. } = *self;
        let is_flat = context.machines.shims.is_empty();
        match watch {
            Watch::Overwritten => {
                tabulate(&OverwrittenObserver(Routes { pickups, hops, is_flat, is_swmr }), data, promises, alphabet)
            }
            Watch::Latest => {
                tabulate(&LatestObserver(Routes { pickups, hops, is_flat, is_swmr }), data, promises, alphabet)
            }
            Watch::Atomicity => {
                let own = promises
                    .iter()
                    .any(|one| one.kind == AccessKind::Rmw && one.strength == Strength::Cluster)
                    .then_some(Some(Strength::Cluster));
                let thresholds =
                    [Some(Strength::System)].into_iter().chain(own).chain((!is_flat).then_some(None)).collect();
                let (tables, states) = tabulate(&AtomicityObserver { thresholds, is_flat }, data, promises, alphabet);
                (tables, vec![Token::Absent; states.len()])
            }
        }
    }

    pub fn automata(&self) -> Result<ClusterAutomata, Limit> {
        let (hops, budget) = (self.hops(), &self.context.monitor.budget);
        let observers = Watch::ALL.map(|watch| self.observer(watch, &hops).0);
        let joint = self.data.reduced_jointly(&observers.each_ref().map(|observer| &observer.view), budget)?;
        let interfaces = parallel::try_map(0..observers.len(), |index| {
            let Tabulated { transducer, observations, .. } = &observers[index];
            Ok(Interface {
                moves: transducer.applied_to(&joint.reduced(index, budget)?, budget)?.all_moves(),
                actions: observations.iter().map(|(action, _)| action.clone()).collect(),
                observations: observations.clone(),
            })
        })?;
        Ok(ClusterAutomata { states: self.data.states() + self.flags.as_ref().map_or(0, Lts::states), interfaces })
    }
}
