//! Hands a saved request to the directory, which must grant no more than the global cache holds.
//!
//! A directory may answer a read with write permission when no other cache has the block. The shim then keeps only the
//! alternatives that do not. If there are none, the proxy reads the block first, so that the requester is not alone.
//! If that does not help either, the shim obtains write permission.

use super::Fuser;
use super::config::{Config, Constituent, Internal, Job, Progress, Purpose, Task};
use super::step::{Failure, Fused, FusedStep, Handling};
use crate::fsm::{AccessId, Exit, Expr, Permission, StateId, Trigger, VarId};
use crate::synth::facts::Facts;
use crate::synth::flow::{Point, Sent};

/// The most that a request may be granted, with all that the cluster has been sent since it was handed over.
#[derive(Clone)]
pub struct Limit {
    mapping: usize,
    permission: Permission,
    pub sent: Vec<Sent>,
}

impl Fuser<'_> {
    /// The most that the directory can grant for a job's request in `state`.
    pub(super) fn most_granted(&mut self, mapping: usize, state: StateId) -> Permission {
        let request = &self.selection.mappings[mapping].request;
        let run = || request.run(self.flow, [state].into_iter()).most_granted();
        *self.grants.entry((mapping, state)).or_insert_with(run)
    }

    /// Has the directory take the job's request. The job then ends, unless it `is_watched` until the directory is done.
    pub(super) fn serve(&mut self, held: Permission, is_watched: bool, mut step: FusedStep) -> Fused {
        let (index, state) = (step.config.job.as_ref().expect("a job is served").mapping, step.config.directory);
        let request = &self.selection.mappings[index].request;
        let fields = self.restore(request.message, &mut step);
        if let Some((field, value)) = &request.selector {
            step.config.facts.learn(fields[field.0].clone(), step.config.facts.value(value));
        }
        let Some(handler) = self.cluster.directory.handler(state, Trigger::Message(request.message)) else {
            return Ok(step.end(Exit::Unhandled));
        };
        let is_limited = self.most_granted(index, state) > held;
        let handling = Handling::new(Constituent::Directory, &fields);
        step.span = handler.span.clone();
        self.unless_stalled(handling, &handler.body, step, &mut |fuser, body, mut step| {
            let job = step.config.job.as_mut().expect("a job is served");
            (job.is_stalled, job.is_accompanied) = (body.is_none(), job.is_accompanied && body.is_none());
            let Some(body) = body else { return fuser.wait(step) };
            job.directory = Progress::Running;
            step.config.job.take_if(|_| !is_watched);
            step.config.ceiling = None;
            step.limit = is_limited.then(|| Limit { mapping: index, permission: held, sent: Vec::new() });
            fuser.run(handling, body, step)
        })
    }

    /// As `serve`, at the end of a job, and by whatever means keep the grant within `held`.
    pub(super) fn serve_within(&mut self, held: Permission, mut step: FusedStep) -> Fused {
        let is_buffered = step.config.job.as_ref().is_some_and(|job| job.buffered);
        if let Some(body) = self.attempt(|fuser| fuser.serve(held, is_buffered, step.clone()))? {
            return Ok(body);
        }
        let job = step.config.job.as_mut().expect("a job is served");
        if !job.is_accompanied && held == Permission::Read && self.can_accompany() {
            return self.accompany(step);
        }
        let access = self.access_for(self.mapping(job), Permission::Write, &step.span)?;
        job.is_accompanied = false;
        job.tasks.push(Task::Access(access, Purpose::Obtain));
        self.advance(step)
    }

    /// Whether the directory may be waiting for this request, having refused it once, and the global cache has all that
    /// it can be granted. It got that when the request first came, and has lost nothing, as the cluster has not been quiet.
    pub(super) fn may_be_awaited(&mut self, index: usize, config: &Config) -> bool {
        let (mapping, held) = (&self.selection.mappings[index], self.revokes.held(config.global));
        let is_mapped = |kept: &Internal| self.selection.mappings.iter().any(|one| one.request.message == kept.message);
        let is_busy = match config.revoking {
            Some(_) => config.internal.iter().any(is_mapped),
            None => !self.cluster.directory[config.directory].stable,
        };
        if !(mapping.request.is_reserved_for
            && is_busy
            && config.job.is_none()
            && self.global.cache[config.global].stable)
        {
            return false;
        }
        let needed = self.most_granted(index, config.directory).max(mapping.permission());
        let store = self.global.cache.handler(config.global, Trigger::Access(AccessId::STORE));
        let is_dirty = store.is_some_and(|store| store.body.targets().all(|next| next == config.global));
        needed <= held && (needed < Permission::Write || is_dirty)
    }

    pub(super) fn may_exceed(&self, Limit { mapping, permission, mut sent }: Limit, config: &Config) -> bool {
        let mut facts = Facts::default();
        for variable in (0..self.cluster.directory.variables.len()).map(VarId) {
            let known = config.facts.value(&Expr::Var(self.variable(Constituent::Directory, variable)));
            facts.learn(Expr::Var(variable), known.filter(|known| known.is_constant()));
        }
        sent.extend(config.internal.iter().map(|kept| Sent::anywhere(kept.message, &kept.fields, &config.facts)));
        let point = Point { state: config.directory, facts };
        self.selection.mappings[mapping].request.may_exceed(self.flow, point, sent, permission)
    }

    /// Whether a shim with read permission and an empty cluster needs more than one step to serve this read. It then
    /// had better ask for write permission from the start.
    pub(super) fn needs_widening(&mut self, mapping: usize) -> Result<bool, Failure> {
        let mut states = self.cluster.directory.state_ids();
        if self.selection.mappings[mapping].request.is_reserved_for {
            return Ok(states.any(|state| self.most_granted(mapping, state) == Permission::Write));
        }
        let reads = |&state: &StateId| self.revokes.held(state) == Permission::Read;
        let Some(global) = self.global.cache.stable_states().find(reads) else { return Ok(false) };
        let config = Config { global, job: Some(Job::new(mapping, Vec::new())), ..self.first() };
        let known = self.configs.len();
        self.serve_within(Permission::Read, FusedStep::new(config, self.cluster.directory.span.clone()))?;
        let is_unserved = self.configs[known..].iter().any(|one| one.job.as_ref().is_some_and(|job| !job.is_stalled));
        self.forget_states(known);
        Ok(is_unserved)
    }
}
