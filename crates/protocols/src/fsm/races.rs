//! Completes a cache's races as ProtoGen (ISCA 2018) does, in its stalling form.
//!
//! A forward that a transaction's start state handles was ordered first: it is handled now, and the
//! transaction goes on as if it had begun in the resulting state. A forward that only an end state
//! handles was ordered later, and stalls. A written handler always wins.

use super::{
    Action, Controller, Exit, Handler, MessageId, Opening, Protocol, State, StateId, Trigger, Wait, unused_name,
};
use crate::sorted::{SortedMap, SortedSet};

/// A request that a race overtook, and the request that the cache would send now.
pub(super) type Overtaken = SortedSet<(MessageId, MessageId)>;

pub(super) fn complete_cache(protocol: &mut Protocol) -> Overtaken {
    let senders = split_ambiguous_forwards(protocol);
    let mut written = SortedMap::<_, Vec<StateId>>::new();
    for (state, wait) in protocol.cache.state_ids().filter_map(|one| Some((one, protocol.cache[one].wait.as_ref()?))) {
        written.entry((wait.start, wait.trigger)).or_default().push(state);
    }
    let (roles, overtaken, origins, copies) =
        (Roles::new(protocol), Overtaken::new(), SortedMap::new(), SortedMap::new());
    let forwards: Vec<MessageId> = roles.forwards.iter().collect();
    let mut races = Races { roles, senders, overtaken, written, origins, copies };
    // Completion adds states, which need completing in turn.
    let mut state = StateId::INITIAL;
    while state.0 < protocol.cache.states.len() {
        for &message in &forwards {
            if let Some(handler) = races.handler(protocol, state, message) {
                protocol.cache.states[state.0].handlers.insert(Trigger::Message(message), handler);
            }
        }
        state.0 += 1;
    }
    races.overtaken
}

/// The messages that begin a transaction, in a cache and in the directory.
pub(super) struct Roles {
    forwards: Opening,
    requests: Opening,
}

impl Roles {
    pub fn new(protocol: &Protocol) -> Roles {
        Roles { forwards: protocol.cache.opening(), requests: protocol.directory.opening() }
    }

    /// The requests that a cache's transaction sends.
    pub fn requests_of(&self, cache: &Controller, start: StateId, trigger: Trigger) -> Vec<MessageId> {
        let transaction = self.forwards.transaction(cache, start, trigger);
        transaction.sends().map(|send| send.message).filter(|&message| self.requests.contains(message)).collect()
    }

    /// The states in which ordering this transaction can leave the directory.
    fn ordered_in(&self, protocol: &Protocol, wait: &Wait) -> SortedSet<StateId> {
        let requests = self.requests_of(&protocol.cache, wait.start, wait.trigger).into_iter();
        requests.flat_map(|request| protocol.directory.all_transactions(Trigger::Message(request)).ends).collect()
    }
}

#[derive(PartialEq)]
enum Ordered {
    First,
    Later,
    /// Only the sender knows.
    Either,
}

fn ordering(roles: &Roles, cache: &Controller, state: StateId, start: StateId, message: MessageId) -> Option<Ordered> {
    let trigger = Trigger::Message(message);
    let at_start = cache.acting_handler(start, trigger);
    // A transaction that gains nothing over its start, or over what the forward leaves, has no
    // later order to protect.
    let gains = |end: &StateId| *end != start && at_start.is_none_or(|first| first.body.targets().all(|to| to != *end));
    let ends = roles.forwards.remainder(cache, state, |_| true).ends;
    match (at_start.is_some(), ends.iter().filter(|end| gains(end)).any(|&end| cache.handler(end, trigger).is_some())) {
        (true, true) => Some(Ordered::Either),
        (true, false) => Some(Ordered::First),
        (false, true) => Some(Ordered::Later),
        (false, false) => None,
    }
}

/// For each forward, the stable directory states whose transactions send it.
type Senders = SortedMap<MessageId, SortedSet<StateId>>;

/// What begins a transaction of the directory: a request, or its own eviction.
fn directory_triggers(protocol: &Protocol) -> impl Iterator<Item = Trigger> {
    protocol.requests().map(Trigger::Message).chain(protocol.directory.access_ids().map(Trigger::Access))
}

fn senders(protocol: &Protocol) -> Senders {
    let mut senders = Senders::new();
    for trigger in directory_triggers(protocol) {
        for (start, transaction) in protocol.directory.transactions(trigger) {
            transaction.sends().for_each(|send| senders.entry(send.message).or_default().extend([start]));
        }
    }
    senders
}

/// Gives a forward one name for each directory state that sends it after ordering a transaction
/// whose start and end both handle it.
fn split_ambiguous_forwards(protocol: &mut Protocol) -> Senders {
    let before = senders(protocol);
    let mut splits = SortedSet::new();
    let roles = Roles::new(protocol);
    for message in roles.forwards.iter() {
        let Some(sent_from) = before.get(&message) else { continue };
        for state in protocol.cache.state_ids() {
            if let Some(wait) = &protocol.cache[state].wait
                && protocol.cache.handler(state, Trigger::Message(message)).is_none()
                && ordering(&roles, &protocol.cache, state, wait.start, message) == Some(Ordered::Either)
            {
                let later = roles.ordered_in(protocol, wait);
                if !sent_from.is_subset(&later) {
                    splits.extend(sent_from.intersection(&later).map(|&sender| (message, sender)));
                }
            }
        }
    }
    splits.into_iter().for_each(|(message, sender)| split(protocol, message, sender));
    senders(protocol)
}

fn split(protocol: &mut Protocol, message: MessageId, sender: StateId) {
    let steps: Vec<(StateId, Trigger)> = directory_triggers(protocol)
        .flat_map(|trigger| protocol.directory.transaction(sender, trigger).steps)
        .map(|(state, trigger, _)| (state, trigger))
        .collect();
    let Protocol { vocabulary, cache, directory, .. } = protocol;
    let mut copy = vocabulary[message].clone();
    let name = format!("{}_{}", copy.name, directory[sender].name);
    copy.name = unused_name(&name, |name| vocabulary.message_named(name).is_some());
    let copy_id = MessageId(vocabulary.side, vocabulary.messages.len());
    vocabulary.messages.push(copy);
    for state in &mut cache.states {
        if let Some(handler) = state.handlers.get(&Trigger::Message(message)).cloned() {
            state.handlers.insert(Trigger::Message(copy_id), handler);
        }
    }
    for (state, trigger) in steps {
        let handler = directory.states[state.0].handlers.get_mut(&trigger).expect("it is a step");
        handler.body.for_each_part_mut(&mut |part| {
            for statement in &mut part.statements {
                if let Action::Send(send) = &mut statement.action
                    && send.message == message
                {
                    send.message = copy_id;
                }
            }
        });
    }
}

struct Races {
    roles: Roles,
    senders: Senders,
    overtaken: Overtaken,
    /// The written waiting states of each process.
    written: SortedMap<(StateId, Trigger), Vec<StateId>>,
    /// For each copied state, the written one, and where its transaction now counts as having begun.
    origins: SortedMap<StateId, (StateId, StateId)>,
    /// The copy of a written state for each new start.
    copies: SortedMap<(StateId, StateId), StateId>,
}

impl Races {
    /// The stable state whose forwards a waiting state still has to answer.
    fn start(&self, cache: &Controller, state: StateId, wait: &Wait) -> StateId {
        let after = |start, &trigger| {
            let next = cache.acting_handler(start, trigger).and_then(|handler| handler.body.targets().next());
            next.filter(|&next| cache[next].stable).unwrap_or(start)
        };
        self.origins.get(&state).map_or_else(|| wait.trail.iter().fold(wait.start, after), |&(_, start)| start)
    }

    fn handler(&mut self, protocol: &mut Protocol, state: StateId, message: MessageId) -> Option<Handler> {
        let cache = &protocol.cache;
        let trigger = Trigger::Message(message);
        let wait = cache[state].wait.clone().filter(|wait| cache[wait.start].stable)?;
        if cache.handler(state, trigger).is_some() {
            return None;
        }
        let start = self.start(cache, state, &wait);
        // A forward that is being answered in several steps holds up the next one.
        let answering = wait.trigger.message().is_some();
        let later = match ordering(&self.roles, cache, state, start, message)? {
            Ordered::First => answering,
            Ordered::Later => true,
            Ordered::Either => {
                answering || self.senders.get(&message)?.is_subset(&self.roles.ordered_in(protocol, &wait))
            }
        };
        if later {
            let span = cache[state].span.clone();
            return Some(Handler { body: Exit::Stall.into(), span, rule: Some("race: ordered later, so it waits") });
        }
        let mut handler = cache.handler(start, trigger)?.clone();
        if handler.body.targets().any(|next| !cache[next].stable) {
            return None;
        }
        handler.rule = Some("race: ordered first");
        handler
            .body
            .retarget(&mut |next| if next == start { state } else { self.rebase(protocol, state, start, next) });
        Some(handler)
    }

    /// The state in which a transaction would be waiting, had it begun in `new`.
    fn rebase(&mut self, protocol: &mut Protocol, state: StateId, old: StateId, new: StateId) -> StateId {
        let cache = &protocol.cache;
        let wait = cache[state].wait.as_ref().expect("only waiting states race");
        let awaits_same = |other: StateId| {
            let is_answer =
                |trigger: &&Trigger| trigger.message().is_none_or(|message| !self.roles.forwards.contains(message));
            cache[state].handlers.keys().filter(is_answer).any(|trigger| cache[other].handlers.contains_key(trigger))
        };
        let twin = self.written.get(&(new, wait.trigger)).into_iter().flatten().copied().find(|&other| {
            cache[other].wait.as_ref().is_some_and(|twin| twin.trail == wait.trail) && awaits_same(other)
        });
        match twin {
            Some(twin) => {
                let sent = self.roles.requests_of(cache, wait.start, wait.trigger);
                self.overtaken.extend(sent.into_iter().zip(self.roles.requests_of(cache, new, wait.trigger)));
                twin
            }
            None => self.copy(&mut protocol.cache, state, old, new),
        }
    }

    /// Copies what is written of a transaction from `state` on, for a cache that is now in `new`.
    fn copy(&mut self, cache: &mut Controller, state: StateId, old: StateId, new: StateId) -> StateId {
        if cache[state].wait.is_none() {
            return if state == old { new } else { state };
        }
        let original = self.origins.get(&state).map_or(state, |&(original, _)| original);
        if let Some(&copy) = self.copies.get(&(original, new)) {
            return copy;
        }
        let name = format!("{}_as_{}", cache[original].name, cache[new].name);
        let mut handlers = cache[state].handlers.clone();
        handlers.retain(|_, handler| handler.rule.is_none());
        let copy = cache.add_state(State { name, ..cache[state].clone() });
        self.copies.insert((original, new), copy);
        self.origins.insert(copy, (original, new));
        for handler in handlers.values_mut() {
            handler.body.retarget(&mut |next| self.copy(cache, next, old, new));
        }
        cache.states[copy.0].handlers = handlers;
        copy
    }
}
