//! Decides, for one state of the shim, which part takes each trigger, and which triggers wait.

use itertools::Itertools;

use super::Fuser;
use super::config::{Config, Constituent, Progress, Task};
use super::lookahead::{Lookahead, Turns, along};
use super::step::{Failure, Fused, FusedStep, Handling};
use crate::fsm::{
    AccessId, AccessKind, Action, Body, EventId, Exit, Expr, FieldId, Handler, MessageId, Operator, Trigger,
};
use crate::sorted::SortedMap;
use crate::source::Span;

type Arrival = Result<Option<Handler>, Failure>;

fn made(body: Body, span: &Span, rule: &'static str) -> Arrival {
    Ok(Some(Handler { body, span: span.clone(), rule: Some(rule) }))
}

/// One handler that does as `yes` where the condition holds, and otherwise as `no`.
fn either(condition: Expr, yes: Option<Handler>, no: Option<Handler>) -> Option<Handler> {
    let acting = [&no, &yes].into_iter().flatten().min_by_key(|handler| handler.body.exit == Exit::Stall);
    let (span, rule) = acting.map(|handler| (handler.span.clone(), handler.rule))?;
    let [yes, no] = [yes, no].map(|handler| handler.map_or(Exit::Unhandled.into(), |handler| handler.body));
    Some(Handler { body: Body::branch(condition, yes, no), span, rule })
}

impl Fuser<'_> {
    pub(super) fn handlers(&mut self, config: &Config) -> Result<SortedMap<Trigger, Handler>, Failure> {
        let mut handlers = SortedMap::new();
        let mut add = |trigger, handler: Option<Handler>| handlers.extend(handler.map(|handler| (trigger, handler)));
        for message in self.senders.messages() {
            add(Trigger::Message(message), self.cluster_message(config, message)?);
        }
        for message in self.global.vocabulary.message_ids() {
            add(Trigger::Message(message), self.global_message(config, message)?);
        }
        for (index, eviction) in self.evictions.clone().into_iter().enumerate() {
            add(
                Trigger::Access(AccessId(index)),
                self.when_idle(config, Trigger::Access(eviction), "shim: L2 eviction")?,
            );
        }
        for (index, eviction) in self.cluster.directory.accesses_of(AccessKind::Evict).enumerate() {
            add(Trigger::Access(AccessId(self.evictions.len() + index)), self.back_invalidation(config, eviction)?);
        }
        for event in (0..self.shim.events.len()).map(EventId) {
            add(Trigger::Event(event), self.event(config, event)?);
            add(Trigger::Raised(event), self.raised(config, event)?);
        }
        Ok(handlers)
    }

    fn arriving_fields(&self, message: MessageId) -> Vec<Expr> {
        (0..self.vocabularies().message(message).fields.len()).map(|index| Expr::Field(FieldId(index))).collect()
    }

    /// Keeps the arriving message's fields.
    pub(super) fn save(&mut self, message: MessageId, step: &mut FusedStep) {
        for (variable, field) in self.saved(message).into_iter().zip(self.arriving_fields(message)) {
            step.emit(Action::Assign(variable, field));
        }
    }

    /// The fields of a message that was kept.
    pub(super) fn restore(&mut self, message: MessageId, step: &mut FusedStep) -> Vec<Expr> {
        let fields: Vec<Expr> = self.saved(message).into_iter().map(Expr::Var).collect();
        self.senders.describe(message, &fields, &mut step.config.facts);
        fields
    }

    /// Passes a message straight to a part.
    fn pass(&mut self, part: Constituent, config: &Config, message: MessageId, rule: &'static str) -> Arrival {
        let Some(handler) = self.controller(part).handler(config.state(part), Trigger::Message(message)) else {
            return Ok(None);
        };
        let (step, fields) = (FusedStep::new(config.clone(), handler.span.clone()), self.arriving_fields(message));
        made(self.run(Handling::new(part, &fields), &handler.body, step)?, &handler.span, rule)
    }

    fn cluster_message(&mut self, config: &Config, message: MessageId) -> Arrival {
        let mut config = config.clone();
        self.senders.describe(message, &self.arriving_fields(message), &mut config.facts);
        let directory = self.directory_message(&config, message)?;
        if !self.senders.may_reach_proxy(message) {
            return Ok(directory);
        }
        let proxy = self.pass(Constituent::Proxy, &config, message, "shim: proxy cache")?;
        if !self.cluster.directory.handles(message) {
            return Ok(proxy);
        }
        Ok(either(Expr::binary(Operator::Equal, Expr::Receiver, Expr::Proxy), proxy, directory))
    }

    /// Tells apart the requests that one message carries.
    fn directory_message(&mut self, config: &Config, message: MessageId) -> Arrival {
        let mappings = self.selection.mappings.iter().enumerate().filter(|(_, one)| one.request.message == message);
        let mappings = mappings.map(|(index, mapping)| (mapping.request.selector.clone(), index)).collect_vec();
        let Some((Some((field, _)), _)) = mappings.first().cloned() else {
            return self.request(config, message, mappings.first().map(|&(_, index)| index));
        };
        let mapping = |value: &Expr| mappings.iter().find(|(selector, _)| *selector == Some((field, value.clone())));
        let written = self.senders.values(message, field);
        let is_open = written.iter().any(|value| config.facts.value(value).is_none_or(|known| !known.is_constant()));
        let mapped = mappings.iter().filter_map(|(selector, _)| Some(selector.clone()?.1));
        let values = mapped.chain(written.into_iter().filter(|_| !is_open)).unique().collect_vec();
        let mut handler = if is_open { self.request(config, message, None)? } else { None };
        for value in values.into_iter().rev() {
            let condition = Expr::binary(Operator::Equal, Expr::Field(field), value.clone());
            let mut config = config.clone();
            config.facts.assume(&condition, true);
            let own = self.request(&config, message, mapping(&value).map(|&(_, index)| index))?;
            handler = either(condition, own, handler);
        }
        Ok(handler)
    }

    /// A message for the directory, with its mapping if it may need the global protocol.
    fn request(&mut self, config: &Config, message: MessageId, mapping: Option<usize>) -> Arrival {
        let directory = &self.cluster.directory;
        let job = config.job.as_ref();
        let may_pass = match mapping {
            Some(index) => {
                // A refusal that reserves the block is a promise, for which the shim needs the permission first.
                let is_promise =
                    directory[config.directory].stable && self.selection.mappings[index].request.is_reserved_for;
                let is_refused = !is_promise && self.refusals.get(&(config.directory, message)) == Some(&true);
                (is_refused && job.is_none_or(|job| job.directory != Progress::Running))
                    || self.may_be_awaited(index, config)
            }
            // The cluster may be waiting for a cache that is waiting for its eviction to be acknowledged.
            None => {
                !self.opening.contains(message)
                    || !self.cluster_is_quiet(config)
                    || job.is_some_and(|job| job.is_stalled)
            }
        };
        if !may_pass && !self.is_stable(config) {
            return made(Exit::Stall.into(), &directory[config.directory].span, "shim: busy, so it waits");
        }
        let handler = directory.acting_handler(config.directory, Trigger::Message(message));
        let Some((index, handler)) = mapping.zip(handler).filter(|_| !may_pass) else {
            return self.pass(Constituent::Directory, config, message, "shim: cluster directory");
        };
        let (step, fields) = (FusedStep::new(config.clone(), handler.span.clone()), self.arriving_fields(message));
        let handling = Handling::new(Constituent::Directory, &fields);
        let body = self.unless_stalled(handling, &handler.body, step, &mut |fuser, body, step| match body {
            Some(_) => fuser.begin(index, step),
            None => Ok(Exit::Stall.into()),
        })?;
        made(body, &handler.span, "shim: cluster request")
    }

    fn back_invalidation(&mut self, config: &Config, eviction: AccessId) -> Arrival {
        let handler = self.cluster.directory.acting_handler(config.directory, Trigger::Access(eviction));
        let Some(handler) = handler.filter(|_| self.is_stable(config)) else { return Ok(None) };
        let step = FusedStep::new(config.clone(), handler.span.clone());
        let body = self.run(Handling::new(Constituent::Directory, &[]), &handler.body, step)?;
        made(body, &handler.span, "shim: cluster directory")
    }

    fn global_message(&mut self, config: &Config, message: MessageId) -> Arrival {
        let trigger = Trigger::Message(message);
        let Some(handler) = self.global.cache.handler(config.global, trigger) else {
            // The revoke under way may lead to a state that takes it.
            let may_be_taken = config.revoked_for.is_some() && self.global.cache.handles(message);
            let span = &self.global.cache[config.global].span;
            return if may_be_taken { made(Exit::Stall.into(), span, "shim: waits for the revoke") } else { Ok(None) };
        };
        let stall = |rule| made(Exit::Stall.into(), &handler.span, rule);
        if handler.body.exit == Exit::Stall {
            return Ok(Some(handler.clone()));
        }
        if config.revoked_for.is_some() {
            return stall("shim: waits for the revoke");
        }
        let level = self.revokes.level(&self.global.cache, config.global, trigger);
        if level.is_some_and(|level| self.exceeds(config, level)) {
            let is_serving = config.job.as_ref().is_some_and(|job| job.directory == Progress::Running);
            if is_serving || !self.cluster_is_quiet(config) {
                return stall("shim: waits for the cluster's transaction");
            }
            let step = FusedStep::new(config.clone(), handler.span.clone());
            let body = self.recall_for_message(message, &handler.body, step)?;
            return made(body, &handler.span, "shim: revoke, then answer");
        }
        if self.is_premature(config, &handler.body) && !self.revokes.forwards.contains(message) {
            return stall("shim: waits for the cluster's data");
        }
        self.pass(Constituent::Global, config, message, "shim: global cache")
    }

    /// As `recall`, but takes no more from the cluster than this very message asks for.
    fn recall_for_message(&mut self, message: MessageId, body: &Body, step: FusedStep) -> Fused {
        let (cache, state, trigger) = (&self.global.cache, step.config.global, Trigger::Message(message));
        let is_open = &|fuser: &Self, rest: &Body| {
            rest.may_stall() || (cache[state].stable && fuser.revokes.levels(cache, state, rest).len() > 1)
        };
        let then = &mut |fuser: &mut Self, turns: &Turns, mut step: FusedStep| {
            let rest = along(body, turns);
            let level = match rest.exit {
                Exit::Stall | Exit::Unhandled => return Ok(rest.exit.into()),
                _ if cache[state].stable => fuser.revokes.level_after(cache, state, &rest),
                _ => fuser.revokes.level(cache, state, trigger),
            };
            fuser.save(message, &mut step);
            step.config.turns.clone_from(turns);
            let Some(level) = level.filter(|&level| fuser.exceeds(&step.config, level)) else {
                return fuser.answer(trigger, step);
            };
            step.config.revoked_for = Some(trigger);
            fuser.revoke(level, None, step)
        };
        let fields = self.arriving_fields(message);
        self.look_ahead(Lookahead { handling: Handling::new(Constituent::Global, &fields), body, is_open, then }, step)
    }

    /// Has the global cache handle what the cluster has made way for.
    pub(super) fn answer(&mut self, trigger: Trigger, mut step: FusedStep) -> Fused {
        let (Some(message), Some(handler)) =
            (trigger.message(), self.global.cache.handler(step.config.global, trigger))
        else {
            return self.handle(Constituent::Global, trigger, &[], step);
        };
        let (fields, turns) = (self.restore(message, &mut step), std::mem::take(&mut step.config.turns));
        step.span = handler.span.clone();
        self.run(Handling::new(Constituent::Global, &fields), &along(&handler.body, &turns), step)
    }

    /// Has the global cache handle `trigger`, once the cluster has given up what that costs.
    pub(super) fn recall(&mut self, trigger: Trigger, mut step: FusedStep) -> Fused {
        match self.revokes.level(&self.global.cache, step.config.global, trigger) {
            Some(level) => {
                step.config.revoked_for = Some(trigger);
                self.revoke(level, None, step)
            }
            None if self.global.cache.handler(step.config.global, trigger).is_none() => self.advance(step),
            None => self.handle(Constituent::Global, trigger, &[], step),
        }
    }

    fn when_idle(&mut self, config: &Config, trigger: Trigger, rule: &'static str) -> Arrival {
        let handler = self.global.cache.acting_handler(config.global, trigger).filter(|_| self.is_stable(config));
        let Some(span) = handler.map(|handler| handler.span.clone()) else { return Ok(None) };
        made(self.recall(trigger, FusedStep::new(config.clone(), span.clone()))?, &span, rule)
    }

    /// The event that the shim raises in this state.
    fn raises(&self, config: &Config) -> Option<EventId> {
        let is_draining =
            config.job.as_ref().is_some_and(|job| job.running.is_none() && job.tasks.last() == Some(&Task::Drain));
        let event = if is_draining { self.drain } else { self.global.cache[config.global].raises() };
        event.filter(|_| config.revoking.is_none())
    }

    fn event(&mut self, config: &Config, event: EventId) -> Arrival {
        let is_drain = Some(event) == self.drain;
        if self.is_stable(config) {
            return if is_drain {
                Ok(None)
            } else {
                self.when_idle(config, Trigger::Event(event), "shim: global cache")
            };
        }
        // Two blocks that each wait for an event must not wait for each other.
        let passes = if is_drain {
            !config.job.as_ref().is_some_and(|job| job.early_ack)
        } else {
            self.raises(config).is_some()
        };
        if !passes {
            return Ok(None);
        }
        let mut next = config.clone();
        next.deferred.extend((!is_drain && self.global.cache.is_instant(event)).then_some(event));
        let span = &self.global.cache[config.global].span;
        made(Exit::Goto(self.intern(next)?).into(), span, "shim: nothing to wait for in this block")
    }

    fn raised(&mut self, config: &Config, event: EventId) -> Arrival {
        if self.raises(config) != Some(event) {
            return Ok(None);
        }
        let span = &self.global.cache[config.global].span;
        let mut step = FusedStep::new(config.clone(), span.clone());
        if Some(event) != self.drain {
            return made(
                self.handle(Constituent::Global, Trigger::Raised(event), &[], step)?,
                span,
                "shim: global cache",
            );
        }
        step.config.job.iter_mut().for_each(|job| job.tasks.truncate(job.tasks.len() - 1));
        made(self.advance(step)?, span, "shim: early-acknowledged writes have drained")
    }
}
