//! Step 3: the product of a cluster's directory, a proxy cache inside the cluster, and a global cache.
//!
//! A state of the shim is a [`Config`]. A handler runs one part's handler, then everything that this
//! makes possible in the others, so messages between the directory and the proxy cost no step.
//!
//! The invariant: no cache of the cluster holds more permission than the global cache does. So a
//! grant waits for the global protocol, and the global cache gives nothing up before the proxy has
//! taken it from the cluster.

mod arrival;
mod config;
mod events;
mod job;
mod lookahead;
mod proxy;
mod route;
mod senders;
mod serve;
mod step;

use itertools::Itertools;

use self::config::{Config, Constituent};
pub use self::proxy::proxy_request;
use self::senders::Senders;
use self::step::Failure;
use super::facts::Known;
use super::flow::Flow;
use super::refusal::{Patient, never_choose_to_stall};
use super::revoke::Revokes;
use super::service::with_fills;
use super::uses::uses;
use super::{Class, IndexSet, Selection};
use crate::fsm::{Access, AccessId, AccessKind, Controller, EventId, Expr, LiveVariables, MAX_ALTERNATIVES, MessageId};
use crate::fsm::{
    Opening, Operator, Permission, Protocol, Side, State, StateId, Type, VarId, Variable, Vocabularies, unused_name,
};
use crate::sorted::SortedMap;
use crate::source::Error;

/// A shim may have this many states, or this many for each state of its three parts.
const MAX_STATES: usize = 20_000;
const MAX_STATES_PER_PART_STATE: usize = 100;

/// Builds the shim. A read that turns out to need write permission is noted in `selection`.
pub fn fuse(cluster: &Protocol, global: &Protocol, selection: &mut Selection) -> Result<Controller, Error> {
    let flow = Flow::new(cluster);
    let Patient { directory, refusals, obstacle, .. } = Patient::new(&flow, &uses(&flow));
    obstacle.map_or(Ok(()), Err)?;
    let mut cluster = cluster.with_controllers(with_fills(cluster), directory);
    never_choose_to_stall(&mut cluster.cache);
    let (flow, global) = (Flow::new(&cluster), global.with_controllers(with_fills(global), global.directory.clone()));
    let refused = |failure| match failure {
        Failure::Refused(error) => error,
        Failure::Exceeds => unreachable!("a limit is set only within an attempt"),
    };

    let chosen = selection.clone();
    let mut fuser = Fuser::new(&flow, &refusals, &global, &chosen);
    proxy::check_invalidates(&flow, &fuser.proxy_accesses)?;
    for (index, mapping) in selection.mappings.iter_mut().enumerate() {
        let is_read = matches!(mapping.need, Class::Obtain { permission: Permission::Read, .. });
        mapping.is_widened = is_read && fuser.needs_widening(index).map_err(refused)?;
        if mapping.is_widened && mapping.service.as_ref().is_some_and(|one| one.class.permission() < Permission::Write)
        {
            mapping.service.clone_from(&selection.own);
        }
    }
    Fuser { selection, ..fuser }.build().map_err(refused)
}

struct Fuser<'a> {
    /// The two protocols, as the shim runs them.
    cluster: &'a Protocol,
    global: &'a Protocol,
    selection: &'a Selection,
    flow: &'a Flow<'a>,
    refusals: &'a SortedMap<(StateId, MessageId), bool>,
    senders: Senders<'a>,
    /// The messages that a stable directory takes.
    opening: Opening,
    /// Of the global cache.
    revokes: Revokes,
    directory_liveness: LiveVariables,
    proxy_liveness: LiveVariables,
    proxy_accesses: proxy::Accesses,
    /// The event with which a global-scoped request waits for early-acknowledged writes.
    drain: Option<EventId>,
    /// The global cache's evictions, in the order of the shim's accesses. The directory's come after them.
    evictions: Vec<AccessId>,
    /// Holds a write's data until the global protocol takes it.
    buffer: VarId,
    /// Further variables in which a stable directory keeps the block.
    directory_copies: Vec<VarId>,
    /// The cluster's caches with the proxy, and a message's receivers without it.
    everyone: VarId,
    others: VarId,
    variables: SortedMap<(Constituent, VarId), VarId>,
    temporaries: SortedMap<(&'static str, MessageId, usize), VarId>,
    shadows: SortedMap<VarId, VarId>,
    /// What each mapping's request can be granted in each state of the directory.
    grants: SortedMap<(usize, StateId), Permission>,
    configs: IndexSet<Config>,
    shim: Controller,
}

impl<'a> Fuser<'a> {
    fn new(
        flow: &'a Flow<'a>,
        refusals: &'a SortedMap<(StateId, MessageId), bool>,
        global: &'a Protocol,
        selection: &'a Selection,
    ) -> Self {
        let cluster = flow.protocol;
        let evictions: Vec<AccessId> = global.cache.accesses_of(AccessKind::Evict).collect();
        let mut shim = Controller {
            name: "l2".to_owned(),
            span: cluster.directory.span.clone(),
            variables: Vec::new(),
            states: Vec::new(),
            accesses: evictions.iter().map(|&eviction| global.cache[eviction].clone()).collect(),
            events: global.cache.events.clone(),
        };
        for eviction in cluster.directory.accesses_of(AccessKind::Evict).map(|one| &cluster.directory[one]) {
            let name = unused_name(&format!("cluster_{}", eviction.name), |name| shim.access_named(name).is_some());
            shim.accesses.push(Access { name, ..eviction.clone() });
        }
        let drain = selection.mappings.iter().any(|mapping| mapping.early_ack).then(|| {
            shim.events.push(unused_name("drain", |name| global.cache.events.iter().any(|event| event == name)));
            EventId(shim.events.len() - 1)
        });
        // All three parts share the block's data.
        shim.add_temporary(cluster.directory[VarId::DATA].name.clone(), Type::Data);
        let mut variables = SortedMap::new();
        let parts = [
            (Constituent::Directory, &cluster.directory, ""),
            (Constituent::Proxy, &cluster.cache, "proxy_"),
            (Constituent::Global, &global.cache, "global_"),
        ];
        for (part, controller, prefix) in parts {
            variables.insert((part, VarId::DATA), VarId::DATA);
            for (index, variable) in controller.variables.iter().enumerate().skip(1) {
                let ty = match &variable.ty {
                    Type::Set { capacity } => {
                        Type::Set { capacity: Expr::binary(Operator::Add, capacity.clone(), Expr::Int(1)) }
                    }
                    other => other.clone(),
                };
                let copy = Variable {
                    name: format!("{prefix}{}", variable.name),
                    ty,
                    initial: variable.initial.clone(),
                    generated: true,
                };
                variables.insert((part, VarId(index)), shim.add_variable(copy));
            }
        }
        let ([proxy_liveness, directory_liveness], _) = LiveVariables::of_protocol(cluster);
        let keeps_block = |&one: &VarId| {
            cluster.directory[one].ty == Type::Data
                && cluster.directory.stable_states().any(|state| directory_liveness.is_live(state, one))
        };
        let copies = (1..cluster.directory.variables.len()).map(VarId).filter(keeps_block);
        let caches =
            Type::Set { capacity: Expr::binary(Operator::Add, Expr::cache_count(Side::Cluster), Expr::Int(1)) };
        Fuser {
            cluster,
            global,
            selection,
            flow,
            refusals,
            senders: Senders::new(cluster),
            opening: cluster.directory.opening(),
            revokes: Revokes::new(&global.cache),
            proxy_liveness,
            proxy_accesses: proxy::Accesses::new(cluster),
            drain,
            evictions,
            buffer: shim.add_temporary("write_buffer".to_owned(), Type::Data),
            directory_copies: copies.map(|one| variables[&(Constituent::Directory, one)]).collect(),
            directory_liveness,
            everyone: shim.add_temporary("everyone".to_owned(), caches.clone()),
            others: shim.add_temporary("others".to_owned(), caches),
            variables,
            temporaries: SortedMap::new(),
            shadows: SortedMap::new(),
            grants: SortedMap::new(),
            configs: IndexSet::default(),
            shim,
        }
    }

    /// The initial state, with all that is known of the cluster's variables there.
    fn first(&self) -> Config {
        let mut first = Config::default();
        for part in [Constituent::Directory, Constituent::Proxy] {
            for (index, variable) in self.controller(part).variables.iter().enumerate() {
                let own = self.variable(part, VarId(index));
                first.facts.assign(own, &variable.initial);
                // No run uses an undefined name, so it can be taken for any.
                first.facts.learn(Expr::Var(own), (variable.ty == Type::Node).then_some(Known::Cache));
            }
        }
        first
    }

    fn build(mut self) -> Result<Controller, Failure> {
        self.intern(self.first())?;
        let mut next = 0;
        while let Some(config) = self.configs.get_index(next).cloned() {
            self.shim.states[next].handlers = self.handlers(&config)?;
            next += 1;
        }
        let mut shim = self.shim;
        shim.simplify();
        shim.states
            .iter_mut()
            .flat_map(|state| state.handlers.values_mut())
            .for_each(|one| one.body.merge_equal_branches());
        shim.simplify();
        shim.merge_namesakes();
        let mut services = self.selection.mappings.iter().flat_map(|mapping| &mapping.service);
        let only_obtains = self.drain.is_none() && services.all(|one| matches!(one.class, Class::Obtain { .. }));
        events::remove_idle_events(&mut shim, &self.global.cache, only_obtains);
        if let Some((.., handler)) = shim.handlers().find(|(.., one)| one.body.alternatives() > MAX_ALTERNATIVES) {
            let problem = format!(
                "with the choices that follow it in one step of a shim, this handler has more than {MAX_ALTERNATIVES} alternatives"
            );
            return Err(handler.span.error(problem).help("take some alternatives out of an `either`").into());
        }
        Ok(shim)
    }

    fn vocabularies(&self) -> Vocabularies<'a> {
        Vocabularies { cluster: &self.cluster.vocabulary, global: &self.global.vocabulary }
    }

    fn controller(&self, part: Constituent) -> &'a Controller {
        match part {
            Constituent::Directory => &self.cluster.directory,
            Constituent::Proxy => &self.cluster.cache,
            Constituent::Global => &self.global.cache,
        }
    }

    fn variable(&self, part: Constituent, variable: VarId) -> VarId {
        self.variables[&(part, variable)]
    }

    /// The variable that keeps one field of a message for some `purpose`. One past the last field is its receiver.
    fn temporary(&mut self, purpose: &'static str, message: MessageId, index: usize) -> VarId {
        let declared = self.vocabularies().message(message);
        let (field, ty) =
            declared.fields.get(index).map_or(("dst", Type::Node), |field| (&field.name, field.ty.clone()));
        let name = format!("{purpose}_{}_{field}", declared.name);
        *self.temporaries.entry((purpose, message, index)).or_insert_with(|| self.shim.add_temporary(name, ty))
    }

    /// The variables in which the shim keeps a message that it has taken but not yet handled.
    fn saved(&mut self, message: MessageId) -> Vec<VarId> {
        (0..self.vocabularies().message(message).fields.len())
            .map(|index| self.temporary("saved", message, index))
            .collect()
    }

    fn is_stable(&self, config: &Config) -> bool {
        self.cluster_is_quiet(config)
            && config.job.is_none()
            && config.revoked_for.is_none()
            && self.global.cache[config.global].stable
    }

    /// Whether nothing is under way between the shim and its cluster.
    fn cluster_is_quiet(&self, config: &Config) -> bool {
        self.cluster.directory[config.directory].stable
            && self.cluster.cache[config.proxy].stable
            && config.revoking.is_none()
            && config.internal.is_empty()
            && self.due_eviction(config).is_none()
    }

    fn intern(&mut self, mut config: Config) -> Result<StateId, Error> {
        let stable = self.is_stable(&config);
        if stable || config.ceiling >= Some(self.revokes.held(config.global)) {
            config.ceiling = None;
        }
        self.forget_facts(&mut config);
        let (index, is_new) = self.configs.insert_full(config);
        let parts =
            self.cluster.directory.states.len() + self.cluster.cache.states.len() + self.global.cache.states.len();
        if index >= MAX_STATES.max(MAX_STATES_PER_PART_STATE * parts) {
            return Err(self.too_large(index));
        }
        if is_new {
            let config = &self.configs[index];
            let span = self.cluster.directory[config.directory].span.clone();
            self.shim.states.push(State::new(self.name(config), stable, span));
        }
        Ok(StateId(index))
    }

    /// Keeps only where the proxy is, and which sets are empty. Counters would unroll loops into states.
    fn forget_facts(&self, config: &mut Config) {
        let parts = [(Constituent::Directory, &self.directory_liveness), (Constituent::Proxy, &self.proxy_liveness)];
        let mut live: Vec<Expr> = config.internal.iter().flat_map(|kept| kept.fields.clone()).collect();
        for (part, liveness) in parts {
            let own = (0..self.controller(part).variables.len()).map(VarId);
            let own = own.filter(|&one| liveness.is_live(config.state(part), one));
            live.extend(own.map(|one| Expr::Var(self.variable(part, one))));
        }
        config.facts.keep(|variable, known| match known {
            _ if !live.contains(&Expr::Var(variable)) => None,
            Known::Set { has_proxy, has_others } => {
                Some(Known::Set { has_proxy, has_others: has_others.filter(|&has_others| !has_others) })
            }
            Known::Own | Known::Proxy | Known::Cache => Some(known),
            Known::Int(_) | Known::Positive | Known::Bool(_) => None,
        });
    }

    fn forget_states(&mut self, kept: usize) {
        self.configs.truncate(kept);
        self.shim.states.truncate(kept);
    }

    fn too_large(&self, limit: usize) -> Error {
        let counts = self.configs.iter().map(|config| config.directory).counts();
        let (commonest, count) = counts.into_iter().max_by_key(|&(state, count)| (count, state)).unwrap_or_default();
        let state = &self.cluster.directory[commonest];
        let problem =
            format!("the shim would have over {limit} states, {count} of them with the directory in `{}`", state.name);
        state.span.error(problem).help("try `fusion = \"nested\"`, or write the shim by hand and name it with `shim`")
    }

    /// `directory/global`, then whatever the shim is in the midst of. Several states may share it.
    fn name(&self, config: &Config) -> String {
        let mut name =
            format!("{}/{}", self.cluster.directory[config.directory].name, self.global.cache[config.global].name);
        if let Some(job) = &config.job {
            name += &format!("+{}", self.cluster.vocabulary[self.mapping(job).request.message].name);
        }
        if let Some(trigger) = config.revoked_for {
            name += &format!("+{}", self.global.cache.trigger_name(trigger, self.vocabularies()));
        }
        if config.proxy != StateId::INITIAL {
            name += &format!("+proxy:{}", self.cluster.cache[config.proxy].name);
        }
        name
    }
}
