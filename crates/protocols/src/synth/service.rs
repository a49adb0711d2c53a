//! Step 1, for a cache: what each access provides to a shim that issues it.

use itertools::Itertools;

use super::Class;
use super::flow::Flow;
use super::request::requests;
use crate::fsm::{AccessId, AccessKind, Action, Controller, Expr, MessageId, Permission, Protocol, StateId};
use crate::fsm::{Statement, Trigger, Type, VarId};
use crate::label::{Order, Scope};
use crate::sorted::{InOrder, SortedSet};

#[derive(Clone, Debug)]
pub struct Service {
    pub access: AccessId,
    /// Its first request or, if it sends none, the access.
    pub name: String,
    pub class: Class,
    /// The requests that the access sends, those from the initial state first.
    pub requests: Vec<MessageId>,
    /// Whether it can hit in a copy that the rest of the system knows nothing of.
    pub is_lazy: bool,
    pub raises_event: bool,
    /// Whether a forward that overtakes it can be answered with the block before the cache is stable again.
    pub hands_on: bool,
}

pub fn services(protocol: &Protocol) -> Vec<Service> {
    let protocol = &protocol.with_controllers(with_fills(protocol), protocol.directory.clone());
    let (cache, flow) = (&protocol.cache, Flow::new(protocol));
    let has_fields = |&request: &MessageId| {
        protocol.vocabulary[request].fields.iter().any(|one| !matches!(one.ty, Type::Node | Type::Data))
    };
    let classified = if flow.requests.iter().any(has_fields) { requests(protocol) } else { Vec::new() };
    let accesses = cache.access_ids().filter(|&access| cache[access].kind != AccessKind::Evict);
    accesses
        .map(|access| {
            let (label, kind) = (cache[access].label, cache[access].kind);
            let all = cache.all_transactions(Trigger::Access(access));
            let sends_operand = all.steps.iter().any(|step| step.2.body.mentions(&Expr::Operand));
            // A weak access is ordered with nothing beyond its own cache, whatever its scope.
            let scope = if label.order == Order::Weak { Scope::Cluster } else { label.scope };
            let obtained = (!sends_operand).then(|| obtain(&flow, access, &all.ends)).flatten();
            let sent = all.sends().map(|send| send.message);
            let sent = sent.filter(|message| flow.requests.contains(message)).distinct().collect_vec();
            let name = sent.first().map_or(&cache[access].name, |&first| {
                let own = classified.iter().find(|one| one.message == first && one.is_caused_by(access));
                own.map_or(&protocol.vocabulary[first].name, |request| &request.name)
            });
            Service {
                access,
                name: name.clone(),
                class: obtained.unwrap_or(Class::OneOff { access: kind, scope }),
                requests: sent,
                is_lazy: cache
                    .stable_states()
                    .any(|state| flow.permission(state) < Permission::needed_by(kind) && cache.hits(state, access)),
                raises_event: all.raises_event(),
                hands_on: hands_on(cache, access),
            }
        })
        .collect()
}

/// What the access obtains, if it always leaves the cache with the permission that it needs. `ends` are the states in
/// which the cache's handlers alone let it end. Where that is too many, the directory's answers narrow them down.
fn obtain(flow: &Flow<'_>, access: AccessId, ends: &SortedSet<StateId>) -> Option<Class> {
    let (cache, trigger) = (&flow.protocol.cache, Trigger::Access(access));
    let needed = Permission::needed_by(cache[access].kind).max(Permission::Read);
    let miss = flow.whole([StateId::INITIAL].into_iter(), trigger);
    let granted = || miss.ends().filter(|(_, permission)| *permission >= needed);
    let is_plain = access == AccessId::LOAD || access == AccessId::STORE;
    let by_answers = || flow.whole(cache.stable_states(), trigger).ends().map(|(_, permission)| permission).min();
    let permission = match ends.iter().map(|&end| flow.permission(end)).min()? {
        least if least >= needed => least,
        // Such an access that ended with less would break the invariant that its protocol claims.
        _ if is_plain && flow.protocol.is_swmr() => granted().map(|(_, permission)| permission).min()?,
        _ => granted().next().and_then(|_| by_answers()).filter(|&least| least >= needed)?,
    };
    // A directory may leave the data out for a requester that it knows to have it, which this one has not.
    let is_filled = if is_plain || cache[access].kind.reads() {
        granted().any(|(end, _)| end.is_filled)
    } else {
        granted().next().is_some() && granted().all(|(end, _)| end.is_filled)
    };
    Some(Class::Obtain { permission, data: is_filled || must_fill(flow, trigger) })
}

/// The end state and the actions of each path that can run from a miss in the initial state on, as far as `follows` admits.
fn after_miss(
    cache: &Controller,
    trigger: Trigger,
    follows: impl Fn(Trigger, &[&Action]) -> bool,
) -> Vec<(StateId, Vec<&Action>)> {
    let (mut stack, mut seen, mut found) = (vec![(StateId::INITIAL, trigger)], SortedSet::new(), Vec::new());
    while let Some((state, trigger)) = stack.pop() {
        let paths = cache.handler(state, trigger).map(|handler| handler.body.paths()).unwrap_or_default();
        for path in paths.into_iter().filter(|path| follows(trigger, &path.actions)) {
            if !cache[path.next].stable && seen.insert(path.next) {
                stack.extend(cache[path.next].handlers.keys().map(|&trigger| (path.next, trigger)));
            }
            found.push((path.next, path.actions));
        }
    }
    found
}

/// Whether every way on from a miss receives the block's data before a stable state.
fn must_fill(flow: &Flow<'_>, access: Trigger) -> bool {
    let cache = &flow.protocol.cache;
    let unfilled = after_miss(cache, access, |trigger, actions| {
        (trigger == access || flow.continues(trigger))
            && !actions.iter().any(|action| matches!(action, Action::Assign(VarId::DATA, _)))
    });
    unfilled.iter().all(|(next, _)| !cache[*next].stable)
}

fn hands_on(cache: &Controller, access: AccessId) -> bool {
    let paths = after_miss(cache, Trigger::Access(access), |_, _| true);
    paths.iter().flat_map(|(_, actions)| actions).any(|one| matches!(one, Action::Send(send) if send.carries_data()))
}

/// The cache as a shim runs it. A store miss may ignore the data in its answer, since the store
/// overwrites the block. A shim stores nothing, so it has to keep that data.
pub(super) fn with_fills(protocol: &Protocol) -> Controller {
    let cache = &protocol.cache;
    let mut filled = cache.clone();
    let first = cache.handler(StateId::INITIAL, Trigger::Access(AccessId::STORE));
    for wait in first.into_iter().flat_map(|handler| handler.body.targets()).filter(|&wait| !cache[wait].stable) {
        for (&trigger, handler) in &cache[wait].handlers {
            if let Some(message) = trigger.message().filter(|&message| !cache.begins_with(message))
                && let Some(field) = protocol.vocabulary[message].data_field()
                && !handler.body.mentions(&Expr::Field(field))
                && !handler.body.may_stall()
                && handler.body.targets().all(|next| next != wait)
            {
                let fill =
                    Statement { action: Action::Assign(VarId::DATA, Expr::Field(field)), span: handler.span.clone() };
                let handler = filled.states[wait.0].handlers.get_mut(&trigger).expect("it is a copy");
                handler.body.statements.insert(0, fill);
            }
        }
    }
    filled
}
