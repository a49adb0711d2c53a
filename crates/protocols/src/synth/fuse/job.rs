//! Serving one cluster request that may need the global protocol.
//!
//! The request is taken and saved. The directory handles it as soon as that is safe: at once if the
//! global cache has the permission, at once but with the acknowledgement held back if it is a
//! write, and otherwise when the global access has ended. Until then the directory stays in a
//! stable state, so a revoke can be handled as if it had come first.

use super::Fuser;
use super::config::{Config, Constituent, Job, Progress, Purpose, Running, Task};
use super::step::{Fused, FusedStep};
use crate::fsm::{AccessId, AccessKind, Action, Body, Exit, Expr, Permission, Send, StateId, Trigger, VarId};
use crate::label::Scope;
use crate::source::{Error, Span};
use crate::synth::select::{Fusion, Mapping};

impl<'a> Fuser<'a> {
    pub(super) fn mapping(&self, job: &Job) -> &'a Mapping {
        &self.selection.mappings[job.mapping]
    }

    pub(super) fn begin(&mut self, index: usize, mut step: FusedStep) -> Fused {
        let mapping = &self.selection.mappings[index];
        self.save(mapping.request.message, &mut step);
        let drains = self.drain.is_some() && mapping.request.scope == Scope::System;
        let mut tasks = Vec::new();
        tasks.extend((drains || raises_event(mapping)).then_some(Task::WriteBack));
        tasks.extend(drains.then_some(Task::Drain));
        tasks.extend(fences(&mapping.before));
        tasks.push(Task::Decide);
        tasks.reverse();
        step.config.job = Some(Job::new(index, tasks));
        self.advance(step)
    }

    pub(super) fn advance_job(&mut self, mut step: FusedStep) -> Fused {
        let is_global_stable = self.global.cache[step.config.global].stable;
        if is_global_stable {
            self.perform(&mut step);
        }
        let is_quiet = self.cluster_is_quiet(&step.config);
        let Some(job) = &mut step.config.job else { return self.apply_deferred(step) };
        job.is_stalled = false;
        if job.directory == Progress::Running && is_quiet {
            job.directory = Progress::Done;
        }
        if !is_global_stable {
            return if is_quiet { self.overlap(step) } else { self.wait(step) };
        }
        job.running = None;
        match job.tasks.last().copied() {
            Some(Task::Drain) => self.wait(step),
            Some(Task::Access(access, purpose)) => self.start_access(access, purpose, step),
            Some(_) if !is_quiet => self.wait(step),
            Some(Task::Decide) => self.decide(step),
            Some(task) => {
                job.tasks.pop();
                let state = step.config.global;
                let is_due = if task == Task::Vacate {
                    state != StateId::INITIAL
                } else {
                    self.global.cache.hides_write(state, &self.revokes.forwards)
                };
                let can = |&&eviction: &&AccessId| {
                    self.global.cache.acting_handler(state, Trigger::Access(eviction)).is_some()
                };
                job.tasks.extend(
                    self.evictions.iter().find(can).filter(|_| is_due).map(|&one| Task::Access(one, Purpose::Order)),
                );
                self.advance(step)
            }
            None => self.finish(step),
        }
    }

    fn decide(&mut self, mut step: FusedStep) -> Fused {
        let held = self.revokes.held(step.config.global);
        let job = step.config.job.as_mut().expect("a job is deciding");
        job.tasks.pop();
        let mapping = self.mapping(job);
        let needed = mapping.permission();
        let is_fence = mapping.need.one_off() == Some(AccessKind::Fence);
        let Some(service) = mapping.service.as_ref().filter(|_| held < needed || is_fence || raises_event(mapping))
        else {
            return self.advance(step);
        };
        let is_obtain = service.class.one_off().is_none();
        let purpose = if is_fence {
            Purpose::Order
        } else if is_obtain {
            Purpose::Obtain
        } else {
            Purpose::Perform
        };
        job.tasks.extend(fences(&mapping.after).rev());
        job.tasks.push(Task::Access(self.access_for(mapping, needed, &step.span)?, purpose));
        job.tasks.extend(is_fence.then_some(Task::Vacate));
        let is_write =
            mapping.need.one_off() == Some(AccessKind::Write) && !mapping.request.acknowledgements.is_empty();
        let overlaps =
            !is_obtain || (held < needed && (mapping.early_ack || self.selection.fusion == Fusion::Parallel));
        if !(is_write && overlaps) {
            return self.advance(step);
        }
        // An owner's data must not land in the write buffer, where it could be lost to a revoke.
        // Nor may it be passed on with a partial write, as if the cluster had written all of it.
        let has_owner = held == Permission::Write || mapping.request.gathers_block(self.cluster, step.config.directory);
        if mapping.request.is_partial(self.cluster) {
            step.emit(Action::Assign(self.buffer, Expr::Undefined));
        }
        if has_owner && self.exceeds(&step.config, Permission::None) {
            step.config.job.as_mut().expect("a job is deciding").tasks = vec![Task::Decide];
            return self.revoke(Permission::None, None, step);
        }
        let job = step.config.job.as_mut().expect("a job is deciding");
        (job.buffered, job.has_readers, job.early_ack) = (true, held == Permission::Read, mapping.early_ack);
        self.serve(Permission::Write, true, step)
    }

    /// The mapped access, unless that obtains less than is needed.
    pub(super) fn access_for(&self, mapping: &Mapping, needed: Permission, span: &Span) -> Result<AccessId, Error> {
        let mapped = mapping.service.as_ref().filter(|service| service.class.permission() >= needed);
        mapped.or(self.selection.own.as_ref()).map(|service| service.access).ok_or_else(|| {
            let (request, global) = (&mapping.request.name, &self.global.name);
            span.error(format!(
                "no correct mapping: `{request}` can grant write permission, which `{global}` cannot obtain"
            ))
            .help("give this handler an alternative that grants read permission, or choose another global protocol")
        })
    }

    fn start_access(&mut self, access: AccessId, purpose: Purpose, mut step: FusedStep) -> Fused {
        let (cache, state) = (&self.global.cache, step.config.global);
        let trigger = Trigger::Access(access);
        let job = step.config.job.as_ref().expect("a job has a task");
        let transaction = self.revokes.forwards.transaction(cache, state, trigger);
        let kept = transaction.ends.iter().map(|&end| self.revokes.held(end)).min().unwrap_or(Permission::None);
        let gives_up = (purpose == Purpose::Perform && cache[access].kind.writes()) || self.evicts_first(state, access);
        let level = if gives_up { Permission::None } else { kept };
        // The directory invalidates the readers for a buffered write by itself.
        if !job.buffered && self.exceeds(&step.config, level) {
            return if self.cluster_is_quiet(&step.config) { self.revoke(level, None, step) } else { self.wait(step) };
        }
        let first = cache.handler(state, trigger).map(|handler| &handler.body);
        // Nor may the global cache report its copy gone while the cluster's readers have theirs.
        let needs_data = transaction.raises_event()
            || self.evicts_first(state, access)
            || first.is_some_and(|body| self.publishes(body));
        if purpose == Purpose::Perform && needs_data && !may_publish(job) {
            return self.wait(step);
        }
        let job = step.config.job.as_mut().expect("a job has a task");
        job.tasks.pop();
        job.running = Some(Running { purpose, performed: false });
        job.filled &= job.buffered;
        // The state that it waits in may also be reached with more permission.
        step.config.ceiling = step.config.ceiling.or(Some(self.revokes.held(state)));
        self.handle(Constituent::Global, trigger, &[], step)
    }

    /// Whether the global cache begins the access as it would an eviction.
    fn evicts_first(&self, state: StateId, access: AccessId) -> bool {
        let sends = |access| {
            self.global.cache.handler(state, Trigger::Access(access)).into_iter().flat_map(|one| one.body.sends())
        };
        let plain = |send: &'a Send| (send.message, send.fields.get(1..));
        let evictions: Vec<_> = self.evictions.iter().flat_map(|&eviction| sends(eviction)).map(plain).collect();
        sends(access).any(|send| evictions.contains(&plain(send)))
    }

    /// Whether a handler of the global cache passes the cluster's write on.
    fn publishes(&self, body: &Body) -> bool {
        body.mentions(&Expr::Operand)
            || body.actions().any(|action| *action == Action::Perform)
            || body.targets().any(|next| self.global.cache[next].stable)
    }

    /// Whether this handler of the global cache has to wait for the cluster's half of a write.
    pub(super) fn is_premature(&self, config: &Config, body: &Body) -> bool {
        let is_writing = |job: &&Job| job.running == Some(Running { purpose: Purpose::Perform, performed: false });
        config.job.as_ref().filter(is_writing).is_some_and(|job| !may_publish(job) && self.publishes(body))
    }

    /// Does the part of an obtain that need not wait for the global transaction to end.
    fn overlap(&mut self, mut step: FusedStep) -> Fused {
        let (directory, global) = (step.config.directory, step.config.global);
        let has_readers = self.exceeds(&step.config, Permission::None);
        let job = step.config.job.as_mut().expect("a job is waiting");
        let mapping = self.mapping(job);
        let is_obtaining = job.running.is_some_and(|running| running.purpose == Purpose::Obtain);
        if self.selection.fusion == Fusion::Nested
            || !is_obtaining
            || job.directory != Progress::Waiting
            || mapping.need.one_off().is_some()
        {
            return self.wait(step);
        }
        if has_readers
            && !job.has_readers
            && let Some(sharers) = self.sharers_to_invalidate(directory, mapping.request.message)
        {
            job.has_readers = true;
            return self.invalidate_others(sharers, mapping.request.message, step);
        }
        // The data has come, and nothing can overtake the request now: only the grant has to wait.
        let is_certain = job.filled
            && !mapping.request.acknowledgements.is_empty()
            && self.certain_permission(global) >= Some(mapping.permission());
        let served = match is_certain {
            true => self.attempt(|fuser| fuser.serve(mapping.permission(), true, step.clone()))?,
            false => None,
        };
        served.map_or_else(|| self.wait(step), Ok)
    }

    /// The permission that the global cache will reach from `state`, if no forward and no other data can come between.
    fn certain_permission(&self, state: StateId) -> Option<Permission> {
        let cache = &self.global.cache;
        let rest = self.revokes.forwards.remainder(cache, state, |_| true);
        let takes_forward = |state: StateId| {
            let acting = cache[state].handlers.iter().filter(|(_, handler)| handler.body.exit != Exit::Stall);
            acting.filter_map(|(trigger, _)| trigger.message()).any(|message| self.revokes.forwards.contains(message))
        };
        let is_open = rest.steps.iter().any(|&(state, ..)| takes_forward(state))
            || rest.actions().any(|action| matches!(action, Action::Assign(VarId::DATA, _)));
        rest.ends.iter().map(|&end| self.revokes.held(end)).min().filter(|_| !is_open)
    }

    /// The global protocol has done its part.
    fn finish(&mut self, mut step: FusedStep) -> Fused {
        let (directory, global) = (step.config.directory, step.config.global);
        let is_quiet = self.cluster_is_quiet(&step.config);
        let job = step.config.job.as_mut().expect("a job is ending");
        let mapping = self.mapping(job);
        if !is_quiet && (job.buffered || job.directory == Progress::Waiting) {
            return self.wait(step);
        }
        let (held, needed) = (self.revokes.held(global), mapping.permission());
        let is_performed = mapping.service.as_ref().is_none_or(|service| service.class.one_off().is_some());
        // A forward can take the permission away again in the very transaction that obtained it.
        if !is_performed && held < needed {
            job.tasks.push(Task::Access(self.access_for(mapping, needed, &step.span)?, Purpose::Obtain));
            return self.advance(step);
        }
        // Whatever the cluster writes will have to be written back, so the global copy counts as dirty from now.
        let is_waiting = job.directory == Progress::Waiting;
        let may_write = needed == Permission::Write
            || (is_waiting && self.most_granted(job.mapping, directory) == Permission::Write);
        if held == Permission::Write && may_write && !step.has_dirtied && self.notes_write(global) {
            step.has_dirtied = true;
            return self.handle(Constituent::Global, Trigger::Access(AccessId::STORE), &[], step);
        }
        if is_waiting {
            return self.serve_within(held, step);
        }
        let Job { buffered, withheld, .. } = step.config.job.take().expect("a job is ending");
        if buffered && !is_performed {
            step.emit(self.write(mapping, Expr::Var(self.buffer)));
        }
        withheld.into_iter().for_each(|send| step.emit(Action::Send(send)));
        step.config.ceiling = None;
        self.advance(step)
    }

    /// Whether a store hits in this state of the global cache, and leaves a mark.
    fn notes_write(&self, state: StateId) -> bool {
        let cache = &self.global.cache;
        let Some(body) = cache.handler(state, Trigger::Access(AccessId::STORE)).map(|one| &one.body) else {
            return false;
        };
        let sets_flag =
            body.actions().any(|one| matches!(one, Action::Assign(variable, _) if *variable != VarId::DATA));
        body.sends().next().is_none()
            && body.targets().all(|next| cache[next].stable)
            && (sets_flag || body.targets().any(|next| next != state))
    }

    /// An invalidation that passed while the job was waiting takes effect now.
    fn apply_deferred(&mut self, mut step: FusedStep) -> Fused {
        let is_idle = self.is_stable(&step.config);
        match step.config.deferred.first().copied().filter(|_| is_idle) {
            Some(event) => {
                step.config.deferred.remove(&event);
                self.recall(Trigger::Event(event), step)
            }
            None => self.wait(step),
        }
    }
}

impl Fuser<'_> {
    /// Puts what the cluster has written into the block.
    pub(super) fn write(&self, mapping: &Mapping, written: Expr) -> Action {
        let merged = Expr::binary(crate::fsm::Operator::Merge, Expr::Var(VarId::DATA), written.clone());
        Action::Assign(VarId::DATA, if mapping.request.is_partial(self.cluster) { merged } else { written })
    }
}

fn raises_event(mapping: &Mapping) -> bool {
    mapping.service.as_ref().is_some_and(|service| service.raises_event)
        || !mapping.before.is_empty()
        || !mapping.after.is_empty()
}

fn fences(accesses: &[AccessId]) -> impl DoubleEndedIterator<Item = Task> {
    accesses.iter().flat_map(|&fence| [Task::Vacate, Task::Access(fence, Purpose::Order)])
}

/// Whether other clusters may see the job's write: it has arrived, and no cache here can still read the old value.
fn may_publish(job: &Job) -> bool {
    !job.buffered || (job.filled && (job.directory == Progress::Done || !job.has_readers))
}
