//! Completes a directory: requests that a race made stale, and requests that arrive while it is busy.

use super::races::{Overtaken, Roles};
use super::{AccessKind, Action, Body, Controller, Exit, Expr, FieldId, Handler, MessageId, Operator, Protocol};
use super::{StateId, Trigger, VarId};
use crate::sorted::SortedSet;

pub(super) fn complete_directory(protocol: &mut Protocol, overtaken: &Overtaken) {
    let requests: Vec<MessageId> = protocol.requests().collect();
    let roles = Roles::new(protocol);
    let evictions = caused_by(protocol, &roles, AccessKind::Evict, |start| {
        protocol.cache[start].handlers.keys().any(|trigger| trigger.message().is_some())
    });
    let fences = caused_by(protocol, &roles, AccessKind::Fence, |_| true);
    // A cache that lost its copy may still upgrade; one that never had it cannot evict it.
    let reversed = overtaken.iter().filter(|(sent, _)| !evictions.contains(sent)).map(|&(sent, now)| (now, sent));
    let stand_ins: Overtaken = overtaken.iter().copied().chain(reversed).collect();

    let mut added = Vec::new();
    for state in protocol.directory.stable_states() {
        for &request in &requests {
            if protocol.directory.handler(state, Trigger::Message(request)).is_none() {
                let handler = after_silent_change(protocol, &roles, state, request)
                    .or_else(|| stand_in(protocol, state, request, &stand_ins))
                    .or_else(|| evictions.contains(&request).then(|| acknowledge(protocol, state, request))?)
                    .or_else(|| {
                        fences.contains(&request).then(|| answer_fence(&protocol.directory, state, request))?
                    });
                added.extend(handler.map(|handler| (state, request, handler)));
            }
        }
    }
    for (state, request, handler) in added {
        protocol.directory.states[state.0].handlers.insert(Trigger::Message(request), handler);
    }
    protocol.directory.stall_while_busy(&requests);
}

const BUSY: &str = "busy, so it waits";

impl Controller {
    /// The stalls that the file leaves unsaid, in the transient states that it declares.
    pub fn implied_stalls(&self) -> impl Iterator<Item = (StateId, Trigger)> {
        let implied =
            self.handlers().filter(|&(state, _, handler)| handler.rule == Some(BUSY) && self[state].wait.is_none());
        implied.map(|(state, trigger, _)| (state, trigger))
    }

    /// Makes each transient state stall the requests for which it has no handler.
    pub fn stall_while_busy(&mut self, requests: &[MessageId]) {
        for state in self.states.iter_mut().filter(|state| !state.stable) {
            for &request in requests {
                let stall = Handler { body: Exit::Stall.into(), span: state.span.clone(), rule: Some(BUSY) };
                state.handlers.entry(Trigger::Message(request)).or_insert(stall);
            }
        }
    }
}

fn caused_by(
    protocol: &Protocol,
    roles: &Roles,
    kind: AccessKind,
    from: impl Fn(StateId) -> bool,
) -> SortedSet<MessageId> {
    let starts = protocol.cache.stable_states().filter(|&start| from(start));
    starts
        .flat_map(|start| protocol.cache.accesses_of(kind).map(move |access| (start, access)))
        .flat_map(|(start, access)| roles.requests_of(&protocol.cache, start, Trigger::Access(access)))
        .collect()
}

/// A cache can change state without a message, and then sends the new state's request to a directory
/// that still expects the old one's. The request's written handler serves there too.
fn after_silent_change(protocol: &Protocol, roles: &Roles, state: StateId, request: MessageId) -> Option<Handler> {
    let (cache, directory) = (&protocol.cache, &protocol.directory);
    let changes = cache.handlers().filter(|(from, trigger, handler)| {
        cache[*from].stable && trigger.message().is_none() && handler.body.sends().next().is_none()
    });
    let mut changes = changes.flat_map(|(from, _, handler)| handler.body.targets().map(move |to| (from, to)));
    let is_expected = changes.any(|(from, to)| {
        cache.accesses_of(AccessKind::Evict).map(Trigger::Access).any(|eviction| {
            let is_handled = |&old: &MessageId| directory.handler(state, Trigger::Message(old)).is_some();
            roles.requests_of(cache, to, eviction).contains(&request)
                && roles.requests_of(cache, from, eviction).iter().any(is_handled)
        })
    });
    let written = directory
        .stable_states()
        .find_map(|other| Some((other, directory.acting_handler(other, Trigger::Message(request))?)));
    let (written_for, handler) = written.filter(|_| is_expected)?;
    let mut handler = Handler { rule: Some("race: the cache changed state silently"), ..handler.clone() };
    handler.body.retarget(&mut |next| if next == written_for { state } else { next });
    Some(handler)
}

/// The handler of the nearest request that the cache would send now.
fn stand_in(protocol: &Protocol, state: StateId, request: MessageId, stand_ins: &Overtaken) -> Option<Handler> {
    let mut candidates = vec![request];
    let mut next = 0;
    while let Some(&candidate) = candidates.get(next) {
        if let Some(handler) = protocol.directory.handler(state, Trigger::Message(candidate)) {
            return Some(adapt(protocol, handler, candidate, request));
        }
        let further = stand_ins.iter().filter(|(sent, now)| *sent == candidate && !candidates.contains(now));
        candidates.append(&mut further.map(|&(_, now)| now).collect());
        next += 1;
    }
    None
}

fn adapt(protocol: &Protocol, handler: &Handler, written_for: MessageId, request: MessageId) -> Handler {
    let (written, actual) = (&protocol.vocabulary[written_for], &protocol.vocabulary[request]);
    let mut body = handler.body.clone();
    body.map_leaves(&mut |leaf| match leaf {
        // A field of the same name and another type is another field.
        Expr::Field(field) => {
            let wanted = &written.fields[field.0];
            let is_alike = |one: &FieldId| wanted.ty.is_like(&actual.fields[one.0].ty);
            actual.field(&wanted.name).filter(is_alike).map_or(Expr::Undefined, Expr::Field)
        }
        other => other.clone(),
    });
    // A clean eviction brings no data, and the directory's own copy is good.
    body.for_each_part_mut(&mut |part| {
        part.statements.retain(|statement| statement.action != Action::Assign(VarId::DATA, Expr::Undefined));
    });
    Handler { body, span: handler.span.clone(), rule: Some("race: taken as the request that the cache would send now") }
}

/// A written handler of the eviction, cut down to what it does for a cache that owns nothing.
fn acknowledge(protocol: &Protocol, state: StateId, request: MessageId) -> Option<Handler> {
    let directory = &protocol.directory;
    let written =
        directory.stable_states().filter_map(|other| directory.acting_handler(other, Trigger::Message(request)));
    written.into_iter().find_map(|handler| {
        let mut body = for_stale_sender(&handler.body, directory, state)?;
        body.merge_equal_branches();
        Some(Handler { body, span: handler.span.clone(), rule: Some("race: stale eviction, only acknowledged") })
    })
}

fn for_stale_sender(body: &Body, directory: &Controller, state: StateId) -> Option<Body> {
    let sender = Expr::Field(FieldId::SOURCE);
    let rest = match &body.exit {
        Exit::Goto(next) if directory[*next].stable => Exit::Goto(state).into(),
        Exit::Branch(Expr::Binary(operator @ (Operator::Equal | Operator::NotEqual), left, right), yes, no)
            if **left == sender || **right == sender =>
        {
            for_stale_sender(if *operator == Operator::Equal { no } else { yes }, directory, state)?
        }
        Exit::Branch(condition, yes, no) => Body::branch(
            condition.clone(),
            for_stale_sender(yes, directory, state)?,
            for_stale_sender(no, directory, state)?,
        ),
        _ => return None,
    };
    let kept = body.statements.iter().filter(|statement| match &statement.action {
        Action::Send(send) => *send.to.expr() == sender,
        Action::Assign(_, Expr::Binary(Operator::Without, _, member)) => **member == sender,
        // What is kept may read a local variable.
        Action::Assign(variable, _) => directory[*variable].generated,
        _ => false,
    });
    Some(rest.after(kept.cloned().collect()))
}

/// A fence concerns no block, so every state answers it as the initial one does.
fn answer_fence(directory: &Controller, state: StateId, request: MessageId) -> Option<Handler> {
    let mut handler = directory.handler(StateId::INITIAL, Trigger::Message(request))?.clone();
    if handler.body.targets().any(|next| next != StateId::INITIAL) {
        return None;
    }
    handler.body.retarget(&mut |_| state);
    Some(handler)
}
