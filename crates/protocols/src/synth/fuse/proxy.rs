//! Revokes. The shim takes permission from its cluster by acting as one more cache in it: the proxy
//! obtains the block, which downgrades or invalidates the real caches, and evicts it again. In a protocol
//! without evictions it keeps the block, and gives it up on demand like any other cache.

use itertools::Itertools;

use super::Fuser;
use super::config::{Config, Constituent, Revoking};
use super::step::{Fused, FusedStep};
use crate::fsm::{AccessId, AccessKind, Action, Body, Controller, Destination, Expr, FieldId, MessageId, Operator};
use crate::fsm::{Permission, Protocol, Side, StateId, Trigger, VarId};
use crate::sorted::Arrange;
use crate::source::Error;
use crate::synth::flow::Flow;
use crate::synth::revoke::takes_update;
use crate::synth::{Class, services};

/// The accesses with which the proxy leaves the cluster read permission, or none.
pub struct Accesses {
    downgrade: Option<AccessId>,
    invalidate: Option<AccessId>,
    /// Whether some state that the proxy may get to has no eviction.
    may_stay: bool,
}

impl Accesses {
    pub fn new(cluster: &Protocol) -> Accesses {
        let cache = &cluster.cache;
        let most = cache.stable_states().map(|state| cache.permission(state)).max().unwrap_or(Permission::None);
        let mut services = services(cluster);
        services.arrange_by_key(|service| (service.raises_event, service.class));
        let obtaining = |permission| {
            let wanted = Class::Obtain { permission, data: true };
            services.iter().find(|service| service.class.serves(wanted)).map(|service| service.access)
        };
        Accesses {
            downgrade: obtaining(Permission::Read).filter(|_| most == Permission::Write),
            // Where no cache can own a block, the directory still invalidates readers for a write.
            invalidate: obtaining(Permission::Write).or((most > Permission::None).then_some(AccessId::STORE)),
            may_stay: cache.stable_states().skip(1).any(|state| eviction(cache, state).is_none()),
        }
    }

    fn leaving(&self, level: Permission) -> Option<AccessId> {
        if level == Permission::None { self.invalidate } else { self.downgrade }
    }
}

/// Refuses a cluster protocol in which the proxy's write would update other copies, and leave them valid.
pub fn check_invalidates(flow: &Flow<'_>, accesses: &Accesses) -> Result<(), Error> {
    let Protocol { cache, directory, vocabulary, name, .. } = flow.protocol;
    let Some(access) = accesses.invalidate else { return Ok(()) };
    let requests =
        cache.transaction(StateId::INITIAL, Trigger::Access(access)).sends().map(|send| send.message).collect_vec();
    let served = requests.into_iter().map(|request| directory.all_transactions(Trigger::Message(request)));
    for forward in served.flat_map(|served| served.sends().map(|send| send.message).collect_vec()).unique() {
        let holders = cache.stable_states().filter(|&state| flow.permission(state) > Permission::None);
        let mut handlers = holders.filter_map(|state| cache.handler(state, Trigger::Message(forward)));
        if let Some(update) = handlers.find(|handler| takes_update(&handler.body)) {
            let problem = format!(
                "`{}` updates a copy, so a shim has no way to invalidate a cluster of `{name}`",
                vocabulary[forward].name
            );
            return Err(update
                .span
                .error(problem)
                .help("add a write access whose request invalidates the other copies, or name a hand-written `shim`"));
        }
    }
    Ok(())
}

/// The access with which the proxy leaves a stable state, if it can. One that tells the directory is best.
fn eviction(cache: &Controller, state: StateId) -> Option<Trigger> {
    let evictions = cache.accesses_of(AccessKind::Evict).map(Trigger::Access).filter(|_| state != StateId::INITIAL);
    let bodies = evictions.filter_map(|trigger| Some((trigger, &cache.acting_handler(state, trigger)?.body)));
    let leaving = bodies.filter(|(_, body)| body.targets().any(|next| next != state));
    leaving.min_by_key(|(_, body)| body.sends().next().is_none()).map(|(trigger, _)| trigger)
}

/// The request with which the proxy leaves its cluster no more than `level`; `None` if no cache can hold more.
pub fn proxy_request(cluster: &Protocol, level: Permission) -> Option<MessageId> {
    let access = Accesses::new(cluster).leaving(level)?;
    let transaction = cluster.cache.transaction(StateId::INITIAL, Trigger::Access(access));
    transaction.sends().map(|send| send.message).next()
}

impl Fuser<'_> {
    /// Whether the cluster may hold more than `level`.
    pub(super) fn exceeds(&self, config: &Config, level: Permission) -> bool {
        config.ceiling.unwrap_or(self.revokes.held(config.global)) > level
    }

    /// Starts a revoke in a quiet cluster.
    pub(super) fn revoke(
        &mut self,
        leaves: Permission,
        spared: Option<(VarId, StateId)>,
        mut step: FusedStep,
    ) -> Fused {
        step.config.job.iter_mut().for_each(|job| (job.is_accompanied, job.is_stalled) = (false, false));
        self.obtain(Revoking { leaves, spared }, step)
    }

    /// Has the proxy read the block, and keep it until the job's request is served.
    pub(super) fn accompany(&mut self, mut step: FusedStep) -> Fused {
        step.config.job.iter_mut().for_each(|job| job.is_accompanied = true);
        self.obtain(Revoking { leaves: Permission::Read, spared: None }, step)
    }

    /// A directory that asks every cache would have to ask them for the proxy's copy too, which costs more than it saves.
    pub(super) fn can_accompany(&self) -> bool {
        let all = Expr::AllCaches(Side::Cluster);
        self.proxy_accesses.downgrade.is_some()
            && self.cluster.directory.handlers().all(|one| !one.2.body.mentions(&all))
    }

    fn obtain(&mut self, revoking: Revoking, mut step: FusedStep) -> Fused {
        step.config.revoking = Some(revoking);
        match self.proxy_accesses.leaving(revoking.leaves) {
            Some(access) => self.handle(Constituent::Proxy, Trigger::Access(access), &[], step),
            None => self.advance(step),
        }
    }

    /// Whether the proxy is one of "all caches". Between revokes it holds nothing, so the cluster has one cache less.
    pub(super) fn has_proxy(&self, config: &Config) -> bool {
        config.revoking.is_some() || self.proxy_accesses.may_stay
    }

    /// Makes the set of all caches ready for a handler that needs it with the proxy.
    pub(super) fn count_proxy(&self, part: Constituent, body: &Body, step: &mut FusedStep) {
        let all = Expr::AllCaches(Side::Cluster);
        if part != Constituent::Global && self.has_proxy(&step.config) && body.mentions(&all) {
            step.emit(Action::Assign(self.everyone, all));
            step.change_set(self.everyone, Operator::With, Expr::Proxy);
        }
    }

    /// The eviction that a stable proxy has yet to begin.
    pub(super) fn due_eviction(&self, config: &Config) -> Option<Trigger> {
        let is_needed = config.job.as_ref().is_some_and(|job| job.is_accompanied);
        eviction(&self.cluster.cache, config.proxy).filter(|_| !is_needed)
    }

    /// Takes the proxy further, and the job once no revoke is under way.
    pub(super) fn advance_proxy(&mut self, mut step: FusedStep) -> Fused {
        let (config, proxy) = (&step.config, &self.cluster.cache[step.config.proxy]);
        // The proxy has no other blocks for an event to visit.
        if let Some(event) = proxy.raises() {
            return self.handle(Constituent::Proxy, Trigger::Raised(event), &[], step);
        }
        let is_idle = proxy.stable && config.internal.is_empty() && self.cluster.directory[config.directory].stable;
        if let Some(eviction) = self.due_eviction(config).filter(|_| is_idle) {
            return self.handle(Constituent::Proxy, eviction, &[], step);
        }
        let Some(Revoking { leaves, spared }) = config.revoking else { return self.advance_job(step) };
        if !is_idle {
            return self.wait(step);
        }
        step.config.revoking = None;
        match (spared, &step.config.job) {
            (Some((sharers, shared)), Some(job)) => {
                let requester =
                    self.restore(self.mapping(job).request.message, &mut step).swap_remove(FieldId::SOURCE.0);
                step.emit(Action::Assign(sharers, Expr::EmptySet));
                step.change_set(sharers, Operator::With, requester);
                step.config.directory = shared;
            }
            _ => step.config.ceiling = Some(step.config.ceiling.map_or(leaves, |ceiling| ceiling.min(leaves))),
        }
        match step.config.revoked_for.take() {
            Some(trigger) => self.answer(trigger, step),
            None => self.advance(step),
        }
    }

    /// The sharers that `request` would invalidate in `state` just as a revoke would. These can go at
    /// once, since every global trace needs it. Not so if they are to answer the requester: a revoke
    /// that overtook the request would want their answers itself.
    pub(super) fn sharers_to_invalidate(&self, state: StateId, request: MessageId) -> Option<VarId> {
        let directory = &self.cluster.directory;
        let multicast = |request: MessageId| {
            let mut sends = directory.handler(state, Trigger::Message(request))?.body.sends();
            sends.find(|send| matches!(send.to, Destination::Each(_)))
        };
        let access = self.proxy_accesses.invalidate.filter(|_| !self.proxy_accesses.may_stay)?;
        let proxy = self.cluster.cache.transaction(StateId::INITIAL, Trigger::Access(access));
        let (wanted, revoke) = (multicast(request)?, multicast(proxy.sends().next()?.message)?);
        let Expr::Var(sharers) = *wanted.to.expr() else { return None };
        let live = (1..directory.variables.len()).map(VarId).filter(|&one| self.directory_liveness.is_live(state, one));
        let is_same = wanted == revoke && wanted.fields[FieldId::SOURCE.0] == Expr::Own;
        (is_same && live.eq([sharers])).then(|| self.variable(Constituent::Directory, sharers))
    }

    /// Invalidates `sharers` but for the job's requester, while the global request is in flight. The directory is never
    /// left without a sharer, which its protocol may not allow.
    pub(super) fn invalidate_others(&mut self, sharers: VarId, request: MessageId, mut step: FusedStep) -> Fused {
        let requester = self.restore(request, &mut step).swap_remove(FieldId::SOURCE.0);
        let (shared, count) = (step.config.directory, Expr::Count(Box::new(Expr::Var(sharers))));
        step.branch(Expr::binary(Operator::Contains, Expr::Var(sharers), requester.clone()), |step, is_sharer| {
            if !is_sharer {
                return self.revoke(Permission::None, None, step);
            }
            step.branch(Expr::binary(Operator::Equal, count.clone(), Expr::Int(1)), |mut step, is_alone| {
                if is_alone {
                    return self.advance(step);
                }
                step.change_set(sharers, Operator::Without, requester.clone());
                self.revoke(Permission::None, Some((sharers, shared)), step)
            })
        })
    }
}
