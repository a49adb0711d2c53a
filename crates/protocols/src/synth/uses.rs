//! The places where a cache sends a request, and what it knows there.

use super::IndexSet;
use super::flow::{Flow, Requester, Sent, Widening, ways};
use crate::fsm::{AccessId, AccessKind, MessageId, Permission, Trigger};
use crate::sorted::{SortedMap, SortedSet};

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Use {
    pub sent: Sent,
    /// The access that began the transaction; `None` for an eviction or an event.
    pub access: Option<AccessId>,
    /// The cache, once it has sent the request.
    pub waits: Requester,
    /// Whether it is sent in answer to a message, so in the midst of a transaction.
    pub is_follow_up: bool,
    /// Whether it is sent only after a forward has overtaken the transaction.
    pub is_raced: bool,
}

/// The uses of each request. Those after a race count only for a request that has no others.
pub fn uses(flow: &Flow<'_>) -> SortedMap<MessageId, Vec<Use>> {
    let mut uses = search(flow, false);
    let plain: SortedSet<Sent> = uses.iter().map(|used| used.sent.clone()).collect();
    uses.extend(search(flow, true).into_iter().filter(|used| !plain.contains(&used.sent)));
    let mut all = SortedMap::<_, Vec<Use>>::new();
    uses.into_iter().for_each(|used| all.entry(used.sent.message).or_default().push(used));
    all
}

fn search(flow: &Flow<'_>, is_raced: bool) -> IndexSet<Use> {
    let cache = &flow.protocol.cache;
    let starts = cache.handlers().filter(|(start, trigger, _)| cache[*start].stable && trigger.message().is_none());
    let mut steps = IndexSet::<_>::from_iter(starts.map(|(start, trigger, _)| {
        let access = match trigger {
            Trigger::Access(access) if cache[access].kind != AccessKind::Evict => Some(access),
            _ => None,
        };
        let mut requester = flow.requester(start, trigger);
        if is_raced && access.is_some() {
            requester.before = Permission::None;
        }
        (requester, access, trigger)
    }));
    let (mut uses, mut widening, mut next) = (IndexSet::default(), Widening::default(), 0);
    while let Some((requester, access, trigger)) = steps.get_index(next).cloned() {
        next += 1;
        let is_answer = trigger.message().is_some_and(|message| flow.is_forward(message));
        for way in ways(&cache[requester.point.state].handlers[&trigger].body, &requester.point.facts, &[]) {
            let state = &cache[way.next.state];
            let waits = Requester { point: widening.apply(way.next), ..requester };
            let is_follow_up = trigger.message().is_some();
            let requests = way.sent.into_iter().filter(|sent| !is_answer && flow.requests.contains(&sent.message));
            uses.extend(requests.map(|sent| Use { sent, access, waits: waits.clone(), is_follow_up, is_raced }));
            let goes_on = |next: &&Trigger| flow.continues(**next) || (is_raced && next.message().is_some());
            let triggers = state.handlers.keys().filter(|_| !state.stable).filter(goes_on);
            steps.extend(triggers.map(|&trigger| (waits.clone(), access, trigger)));
        }
    }
    uses
}
