//! Follows one transaction through its requester, the directory and any other cache, by constant propagation.
//!
//! A message, once sent, may arrive any number of times and in any order, and only constants are known of variables and
//! fields. So a run finds every way in which the transaction can end, and may find more.

use super::IndexSet;
use super::facts::{Facts, Known};
use super::revoke::Revokes;
use crate::fsm::{AccessKind, Action, Body, Exit, Expr, FieldId, MessageId, Operator, Permission, Protocol};
use crate::fsm::{Send, StateId, Transaction, Trigger, VarId};
use crate::sorted::{SortedMap, SortedSet};

/// Past this many sets of constants in one state, nothing is known there. This bounds counters.
const MAX_VALUATIONS: usize = 16;

/// A message, with the fields that are constants.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Sent {
    pub message: MessageId,
    pub fields: Vec<Option<Known>>,
    is_for_directory: bool,
}

impl Sent {
    pub fn new(send: &Send, facts: &Facts) -> Sent {
        let is_for_directory = *send.to.expr() == Expr::Directory;
        Sent { is_for_directory, ..Sent::anywhere(send.message, &send.fields, facts) }
    }

    pub fn anywhere(message: MessageId, fields: &[Expr], facts: &Facts) -> Sent {
        let fields = fields.iter().map(|field| facts.value(field).filter(|known| known.is_constant()));
        Sent { message, fields: fields.collect(), is_for_directory: false }
    }
}

/// A controller's state, with the variables that are constants there.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Point {
    pub state: StateId,
    pub facts: Facts,
}

impl From<StateId> for Point {
    fn from(state: StateId) -> Point {
        Point { state, facts: Facts::default() }
    }
}

/// One way through a handler.
#[derive(Clone)]
pub struct Way<'a> {
    pub actions: Vec<&'a Action>,
    pub sent: Vec<Sent>,
    pub next: Point,
}

/// The ways through `body` that these constants allow.
pub fn ways<'a>(body: &'a Body, facts: &Facts, fields: &[Option<Known>]) -> Vec<Way<'a>> {
    let mut facts = facts.clone();
    fields.iter().enumerate().for_each(|(index, &known)| facts.learn(Expr::Field(FieldId(index)), known));
    let start = Way { actions: Vec::new(), sent: Vec::new(), next: Point { state: StateId::INITIAL, facts } };
    let (mut stack, mut found) = (vec![(body, start)], Vec::new());
    while let Some((body, mut way)) = stack.pop() {
        let facts = &mut way.next.facts;
        for statement in &body.statements {
            match &statement.action {
                Action::Assign(variable, value) => {
                    let is_counter = value.mentions(&Expr::Var(*variable));
                    facts.assign(*variable, if is_counter { &Expr::Undefined } else { value });
                }
                Action::Send(send) => way.sent.push(Sent::new(send, facts)),
                _ => {}
            }
            way.actions.push(&statement.action);
        }
        match &body.exit {
            Exit::Goto(next) => {
                facts.keep(|_, known| known.is_constant().then_some(known));
                way.next.state = *next;
                found.push(way);
            }
            Exit::Branch(condition, yes, no) => {
                let known = facts.value(condition);
                let sides = [(&**no, false), (&**yes, true)].into_iter();
                let open = sides.filter(|&(_, holds)| known != Some(Known::Bool(!holds)));
                stack.extend(open.map(|(side, _)| (side, way.clone())));
            }
            _ => {}
        }
    }
    found
}

/// Bounds the number of points in each state.
#[derive(Default)]
pub struct Widening(SortedMap<StateId, SortedSet<Facts>>);

impl Widening {
    pub fn apply(&mut self, point: Point) -> Point {
        let seen = self.0.entry(point.state).or_default();
        if seen.len() < MAX_VALUATIONS {
            seen.insert(point.facts.clone());
        }
        if seen.contains(&point.facts) { point } else { point.state.into() }
    }
}

/// The cache whose transaction is followed.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Requester {
    pub point: Point,
    /// Its permission when the transaction began, and the permission that its access needs.
    pub before: Permission,
    pub needs: Permission,
    /// Whether it has received the block's data.
    pub is_filled: bool,
}

/// A protocol, with the roles of its states and messages.
pub struct Flow<'a> {
    pub protocol: &'a Protocol,
    pub revokes: Revokes,
    /// The messages that a stable directory takes, and for whose answer a cache waits.
    pub requests: SortedSet<MessageId>,
    /// Each message that a stable cache takes, with all states that act on it.
    forwards: SortedMap<MessageId, Vec<StateId>>,
}

impl<'a> Flow<'a> {
    pub fn new(protocol: &'a Protocol) -> Flow<'a> {
        let cache = &protocol.cache;
        let revokes = Revokes::new(cache);
        let mut forwards: SortedMap<_, _> = revokes.forwards.iter().map(|one| (one, Vec::new())).collect();
        let mut requests = SortedSet::new();
        for (state, trigger, handler) in cache.handlers().filter(|(.., handler)| handler.body.exit != Exit::Stall) {
            if let Some(states) = trigger.message().and_then(|message| forwards.get_mut(&message)) {
                states.push(state);
                continue;
            }
            // What a cache sends as its transaction ends is the last response, though a stable directory takes it.
            let ways = ways(&handler.body, &Facts::default(), &[]).into_iter();
            let asking = ways.filter(|way| trigger.message().is_none() || !cache[way.next.state].stable);
            requests.extend(asking.flat_map(|way| way.sent).map(|sent| sent.message));
        }
        let opening = protocol.directory.opening();
        requests.retain(|&request| opening.contains(request));
        Flow { protocol, revokes, requests, forwards }
    }

    pub fn is_forward(&self, message: MessageId) -> bool {
        self.forwards.contains_key(&message)
    }

    /// Whether a trigger takes a cache's own transaction further.
    pub fn continues(&self, trigger: Trigger) -> bool {
        match trigger {
            Trigger::Message(message) => !self.is_forward(message),
            other => matches!(other, Trigger::Raised(_)),
        }
    }

    /// What remains of a cache's transaction in `state`, along the messages that `arrives` admits.
    pub fn remainder(&self, state: StateId, arrives: impl Fn(MessageId) -> bool) -> Transaction<'a> {
        self.revokes.forwards.remainder(&self.protocol.cache, state, arrives)
    }

    pub fn permission(&self, stable: StateId) -> Permission {
        self.revokes.held(stable)
    }

    /// A cache as it begins a transaction.
    pub fn requester(&self, start: StateId, trigger: Trigger) -> Requester {
        let kind = match trigger {
            Trigger::Access(access) => self.protocol.cache[access].kind,
            _ => AccessKind::Evict,
        };
        let (before, needs) = (self.permission(start), Permission::needed_by(kind));
        Requester { point: start.into(), before, needs, is_filled: false }
    }

    /// Every end of the transactions that `trigger` begins in these states, over all of their requests.
    pub fn whole(&self, starts: impl Iterator<Item = StateId>, trigger: Trigger) -> Run<'_> {
        let mut run = Run { follows_requests: true, ..Run::new(self, None) };
        run.directories.extend(self.protocol.directory.stable_states().map(Point::from));
        starts.for_each(|start| run.step_requester(&self.requester(start, trigger), trigger, &[]));
        run.finish()
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Sender {
    Requester,
    Other,
}

pub struct Run<'a> {
    flow: &'a Flow<'a>,
    /// The request that is followed. If it is sent again, that is another transaction.
    request: Option<MessageId>,
    follows_requests: bool,
    /// The most that any other cache holds.
    pub others_hold: Permission,
    in_flight: IndexSet<(Sent, Sender)>,
    directories: IndexSet<Point>,
    requesters: IndexSet<Requester>,
    widenings: [Widening; 2],
    /// The messages that the requester takes.
    pub taken: SortedSet<MessageId>,
    pub is_resent: bool,
    /// Whether the directory uses the requester's data, and whether it performs a read-modify-write.
    pub writes: bool,
    pub updates: bool,
}

impl<'a> Run<'a> {
    pub fn new(flow: &'a Flow<'a>, request: Option<MessageId>) -> Run<'a> {
        Run {
            flow,
            request,
            follows_requests: false,
            others_hold: Permission::Write,
            in_flight: IndexSet::default(),
            directories: IndexSet::default(),
            requesters: IndexSet::default(),
            widenings: Default::default(),
            taken: SortedSet::new(),
            is_resent: false,
            writes: false,
            updates: false,
        }
    }

    pub fn add_requester(&mut self, requester: Requester) {
        let point = self.widenings[0].apply(requester.point);
        self.requesters.insert(Requester { point, ..requester });
    }

    /// The directory is at `point`, and has sent these messages.
    pub fn add_directory(&mut self, point: Point, sent: impl IntoIterator<Item = Sent>) {
        self.directories.insert(self.widenings[1].apply(point));
        self.in_flight.extend(sent.into_iter().map(|sent| (sent, Sender::Other)));
    }

    /// The directory takes a message of the requester's with this handler.
    pub fn serve(&mut self, body: &Body, request: &Sent) {
        self.step_directory(body, &Facts::default(), request, Sender::Requester);
    }

    fn step_directory(&mut self, body: &Body, facts: &Facts, sent: &Sent, sender: Sender) {
        let data = self.flow.protocol.vocabulary[sent.message].data_field().filter(|_| sender == Sender::Requester);
        for way in ways(body, facts, &sent.fields) {
            for expr in way.actions.iter().flat_map(|action| action.exprs()) {
                self.writes |= data.is_some_and(|field| expr.mentions(&Expr::Field(field)));
                self.updates |= matches!(expr, Expr::Binary(Operator::Update, ..));
            }
            self.add_directory(way.next, way.sent);
        }
    }

    fn step_requester(&mut self, requester: &Requester, trigger: Trigger, fields: &[Option<Known>]) {
        let Some(handler) = self.flow.protocol.cache.handler(requester.point.state, trigger) else { return };
        for way in ways(&handler.body, &requester.point.facts, fields) {
            self.taken.extend(trigger.message());
            self.is_resent |= way.sent.iter().any(|sent| Some(sent.message) == self.request);
            let sent = way.sent.into_iter().filter(|sent| Some(sent.message) != self.request);
            self.in_flight.extend(sent.map(|sent| (sent, Sender::Requester)));
            let fills = way.actions.iter().any(|action| matches!(action, Action::Assign(VarId::DATA, _)));
            self.add_requester(Requester { point: way.next, is_filled: requester.is_filled || fills, ..*requester });
        }
    }

    fn answer_forward(&mut self, forward: &Sent) {
        let (flow, cache) = (self.flow, &self.flow.protocol.cache);
        let states = flow.forwards.get(&forward.message).into_iter().flatten();
        for &state in states.filter(|&&state| flow.revokes.held(state) <= self.others_hold) {
            let body = &cache[state].handlers[&Trigger::Message(forward.message)].body;
            for way in ways(body, &Facts::default(), &forward.fields) {
                let is_unfinished = cache[state].stable && !cache[way.next.state].stable;
                let rest = is_unfinished.then(|| flow.remainder(way.next.state, |_| true));
                let later = rest.iter().flat_map(|rest| rest.sends()).map(|send| Sent::new(send, &Facts::default()));
                self.in_flight.extend(way.sent.into_iter().chain(later).map(|sent| (sent, Sender::Other)));
            }
        }
    }

    fn offer_to_directory(&mut self, point: &Point, (sent, sender): (Sent, Sender)) {
        let directory = &self.flow.protocol.directory;
        let begins_another = directory[point.state].stable && self.flow.requests.contains(&sent.message);
        if (!begins_another || (self.follows_requests && sender == Sender::Requester))
            && let Some(handler) = directory.handler(point.state, Trigger::Message(sent.message))
        {
            self.step_directory(&handler.body, &point.facts, &sent, sender);
        }
    }

    fn offer_to_requester(&mut self, requester: &Requester, (sent, sender): (Sent, Sender)) {
        if sender == Sender::Other && !sent.is_for_directory && !self.flow.is_forward(sent.message) {
            self.step_requester(requester, Trigger::Message(sent.message), &sent.fields);
        }
    }

    /// Offers every message to every point, until nothing new turns up.
    pub fn finish(mut self) -> Run<'a> {
        let cache = &self.flow.protocol.cache;
        // How many messages, directory points and requesters have met each other.
        let mut met = (0, 0, 0);
        loop {
            let (messages, directories, requesters) = met;
            if let Some(requester) = self.requesters.get_index(requesters).cloned() {
                met.2 += 1;
                if let Some(event) = cache[requester.point.state].raises() {
                    self.step_requester(&requester, Trigger::Raised(event), &[]);
                }
                (0..messages).for_each(|index| self.offer_to_requester(&requester, self.in_flight[index].clone()));
            } else if let Some(point) = self.directories.get_index(directories).cloned() {
                met.1 += 1;
                (0..messages).for_each(|index| self.offer_to_directory(&point, self.in_flight[index].clone()));
            } else if let Some(message) = self.in_flight.get_index(messages).cloned() {
                met.0 += 1;
                self.answer_forward(&message.0);
                for index in 0..directories {
                    self.offer_to_directory(&self.directories[index].clone(), message.clone());
                }
                for index in 0..requesters {
                    self.offer_to_requester(&self.requesters[index].clone(), message.clone());
                }
            } else {
                return self;
            }
        }
    }

    pub fn requesters(&self) -> impl Iterator<Item = &Requester> {
        self.requesters.iter()
    }

    /// The requesters whose transaction is over, each with its permission.
    pub fn ends(&self) -> impl Iterator<Item = (&Requester, Permission)> {
        let ends = self.requesters().filter(|one| self.flow.protocol.cache[one.point.state].stable);
        ends.map(|one| (one, self.flow.permission(one.point.state)))
    }

    /// The most permission that the requester can gain.
    pub fn most_granted(&self) -> Permission {
        let gains = self.ends().filter(|(end, permission)| *permission > end.before);
        gains.map(|(_, permission)| permission).max().unwrap_or(Permission::None)
    }
}
