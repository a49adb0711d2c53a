//! What the model needs to know of each controller, worked out once for all checks of a system.

use std::sync::OnceLock;

use dashmap::DashSet;

use super::alike::first_alike;
use super::dispatch::Dispatch;
use super::idle;
use crate::fsm::{AccessId, Action, Controller, EventId, Expr, FieldUse, Hierarchy, LiveVariables, Permission};
use crate::fsm::{LiveAnalysis, Opening, Side, StateId, Trigger};
use crate::sorted::SortedSet;

#[derive(Clone)]
pub struct Machine<'h> {
    pub controller: &'h Controller,
    pub dispatch: Dispatch<'h>,
    pub live_variables: LiveVariables,
    /// Each state's claim under the single-writer, multiple-reader invariant; none outside SWMR caches.
    pub permissions: Vec<Permission>,
    /// The states that hold a write which only an eviction makes visible.
    pub hides_write: Vec<bool>,
    pub accesses: Vec<AccessTraits>,
    /// The events that some state raises, each with whether every block handles it in one step.
    pub events: Vec<(EventId, bool)>,
    /// Only of [recording](Machines::recording) machines.
    pub record: Option<Record>,
    first_alike: OnceLock<Vec<AccessId>>,
}

/// What the searches so far have seen of a controller.
#[derive(Clone, Default)]
pub struct Record {
    /// The handlers that have run.
    pub fired: DashSet<(StateId, Trigger), foldhash::fast::RandomState>,
    /// Where a message has stalled.
    pub stalled: DashSet<(StateId, Trigger), foldhash::fast::RandomState>,
}

#[derive(Clone, Copy)]
pub struct AccessTraits {
    /// Whether it promises to read the last write, and to be the last write once it completes.
    pub is_strong: bool,
    /// Whether it may take effect away from the cache, at any time between its issue and its completion.
    pub floats: bool,
    pub raises_event: bool,
}

pub struct Machines<'h> {
    pub hierarchy: &'h Hierarchy,
    pub caches: Vec<Machine<'h>>,
    /// Empty for a flat protocol.
    pub shims: Vec<Machine<'h>>,
    pub directory: Machine<'h>,
    /// For each cluster, the fields that are read, of its own messages and of global ones.
    pub fields: Vec<FieldUse>,
    /// For each cluster, whether a cache that nobody uses can be left out.
    pub idle_caches_vanish: Vec<bool>,
    pub idle_clusters_vanish: bool,
    /// Whether any cluster's protocol states an invariant.
    pub has_invariants: bool,
}

impl<'h> Machines<'h> {
    pub fn new(hierarchy: &'h Hierarchy) -> Machines<'h> {
        let clusters = &hierarchy.clusters;
        let mut fields = vec![FieldUse::new(); clusters.len()];
        let analysis = |controller, cluster| LiveAnalysis::new(controller, hierarchy.vocabularies(cluster));
        let (mut caches, mut shims) = (Vec::new(), Vec::new());
        for (index, cluster) in clusters.iter().enumerate() {
            caches.push(analysis(&cluster.protocol.cache, index));
            shims.extend(cluster.shim.as_deref().map(|shim| analysis(shim, index)));
        }
        let mut directory = analysis(&hierarchy.root().directory, 0);
        loop {
            let known: usize = fields.iter().map(FieldUse::len).sum();
            directory.update(&mut fields[0]);
            for analyses in [&mut caches, &mut shims] {
                analyses.iter_mut().zip(&mut fields).for_each(|(analysis, fields)| analysis.update(fields));
            }
            let global: FieldUse =
                fields.iter().flatten().copied().filter(|(message, _)| message.0 == Side::Global).collect();
            fields.iter_mut().for_each(|fields| fields.extend(&global));
            if fields.iter().map(FieldUse::len).sum::<usize>() == known {
                break;
            }
        }
        let root = &hierarchy.root().cache;
        let opening = root.opening();
        let has_lazy_writes = root.stable_states().any(|state| root.hides_write(state, &opening));
        let caches = clusters.iter().zip(caches).map(|(cluster, analysis)| {
            Machine::new(&cluster.protocol.cache, analysis.into(), cluster.protocol.is_swmr(), true)
        });
        let shims = clusters.iter().flat_map(|cluster| &cluster.shim).zip(shims);
        Machines {
            hierarchy,
            caches: caches.collect(),
            shims: shims.map(|(shim, analysis)| Machine::new(shim, analysis.into(), false, has_lazy_writes)).collect(),
            directory: Machine::new(&hierarchy.root().directory, directory.into(), false, false),
            fields,
            idle_caches_vanish: (0..clusters.len()).map(|cluster| idle::caches_vanish(hierarchy, cluster)).collect(),
            idle_clusters_vanish: idle::clusters_vanish(hierarchy),
            has_invariants: clusters.iter().any(|cluster| !cluster.protocol.invariants.is_empty()),
        }
    }
}

impl Machines<'_> {
    /// With a record for each controller, from which coverage is read.
    pub fn recording(mut self) -> Self {
        let all = self.caches.iter_mut().chain(&mut self.shims).chain([&mut self.directory]);
        all.for_each(|machine| machine.record = Some(Record::default()));
        self
    }

    /// Whether any cache has a write that [floats](AccessTraits::floats).
    pub fn has_floating_writes(&self) -> bool {
        let mut accesses = self.caches.iter().flat_map(|cache| cache.controller.accesses.iter().zip(&cache.accesses));
        accesses.any(|(access, traits)| access.kind.writes() && traits.floats)
    }

    /// How many controllers talk to the directory: the shims, or a flat protocol's caches.
    pub fn peers(&self) -> usize {
        if self.shims.is_empty() { self.hierarchy.clusters[0].caches } else { self.shims.len() }
    }
}

impl<'h> Machine<'h> {
    fn new(controller: &'h Controller, live_variables: LiveVariables, is_swmr: bool, may_hide: bool) -> Machine<'h> {
        let permissions =
            if is_swmr { controller.permissions() } else { vec![Permission::None; controller.states.len()] };
        let opening = controller.opening();
        let raised: SortedSet<EventId> = controller.states.iter().filter_map(|state| state.raises()).collect();
        let hides = |state: StateId| may_hide && controller[state].stable && controller.hides_write(state, &opening);
        Machine {
            controller,
            dispatch: Dispatch::new(controller),
            live_variables,
            hides_write: controller.state_ids().map(hides).collect(),
            accesses: AccessTraits::of(controller, &opening, is_swmr.then_some(&permissions)),
            events: raised.into_iter().map(|event| (event, controller.is_instant(event))).collect(),
            permissions,
            record: None,
            first_alike: OnceLock::new(),
        }
    }

    /// For each access, the first that differs from it only in its data. That may be itself.
    pub fn first_alike(&self) -> &[AccessId] {
        self.first_alike.get_or_init(|| first_alike(self.controller, &|access| self.accesses[access.0].raises_event))
    }
}

impl AccessTraits {
    /// For each access of a controller. Only a SWMR cache has `permissions`.
    pub fn of(controller: &Controller, opening: &Opening, permissions: Option<&[Permission]>) -> Vec<AccessTraits> {
        let traits = |access: AccessId| {
            let permissions = permissions.filter(|_| controller[access].is_strong());
            let moves_data = controller[access].kind.reads() || controller[access].kind.writes();
            AccessTraits {
                is_strong: permissions.is_some(),
                floats: moves_data && permissions.is_some_and(|all| floats(controller, opening, access, all)),
                raises_event: controller.may_raise_event(access),
            }
        };
        controller.access_ids().map(traits).collect()
    }
}

/// Whether the access may send its operand off, or complete in a cache that is left without permission.
fn floats(cache: &Controller, opening: &Opening, access: AccessId, permissions: &[Permission]) -> bool {
    let mut stack: Vec<_> =
        cache.state_ids().filter_map(|state| cache.handler(state, Trigger::Access(access))).collect();
    let (mut seen, mut completed) = (SortedSet::new(), SortedSet::new());
    while let Some(handler) = stack.pop() {
        if handler.body.mentions(&Expr::Operand) {
            return true;
        }
        for path in handler.body.paths() {
            if cache[path.next].stable || path.actions.contains(&&Action::Perform) {
                let ends = || opening.remainder(cache, path.next, |_| true).ends;
                if completed.insert(path.next) && ends().iter().all(|end| permissions[end.0] == Permission::None) {
                    return true;
                }
            } else if seen.insert(path.next) {
                let handlers = cache[path.next].handlers.iter();
                stack
                    .extend(handlers.filter(|(trigger, _)| !matches!(trigger, Trigger::Access(_))).map(|(_, one)| one));
            }
        }
    }
    false
}
