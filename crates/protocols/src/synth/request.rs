//! Step 1, for a cluster: what each request to the directory needs from the rest of the system.

use itertools::Itertools;

use super::Class;
use super::facts::Known;
use super::flow::{Flow, Point, Requester, Run, Sent};
use super::refusal::Patient;
use super::uses::{Use, uses};
use crate::fsm::{AccessId, AccessKind, Action, Controller, Expr, Field, FieldId, FieldUse, LiveVariables, MessageId};
use crate::fsm::{Permission, Protocol, StateId, Trigger, VarId};
use crate::label::Scope;
use crate::sorted::{SortedMap, SortedSet};

#[derive(Clone)]
pub struct Request {
    pub message: MessageId,
    /// Where one message carries requests of several classes: the field that tells them apart, and its value for this one.
    pub selector: Option<(FieldId, Expr)>,
    /// The message's name, and then its selector, as in `Acquire(grow=2)`.
    pub name: String,
    /// `None` for a request that only gives permission up, which stays inside the cluster.
    pub class: Option<Class>,
    /// The accesses that lead to it. A write-back counts as caused by the plain store.
    pub causes: SortedSet<AccessId>,
    pub scope: Scope,
    /// Whether the requester can do without the block's data, having none.
    overwrites: bool,
    /// Whether the directory may stall or refuse it even when idle.
    pub may_be_put_off: bool,
    /// Whether the directory, having refused it, may wait for the retry.
    pub is_reserved_for: bool,
    /// Whether it brings the operand of the directory's read-modify-write.
    pub carries_operand: bool,
    /// Messages that the directory can hold back while it does the rest, and without which the
    /// requester cannot finish. Empty if the transaction does not come apart like that.
    pub acknowledgements: SortedSet<MessageId>,
    /// The request as it is sent, and the requester after that.
    sent: Vec<Sent>,
    waits: Vec<Requester>,
}

pub fn requests(protocol: &Protocol) -> Vec<Request> {
    let flow = Flow::new(protocol);
    let uses = uses(&flow);
    let patient = Patient::new(&flow, &uses);
    let classifier = Classifier { flow: &flow, patient, fields: LiveVariables::of_protocol(protocol).1 };
    let of = |message| uses.get(&message).map_or(Vec::new(), |uses| uses.iter().collect());
    protocol.requests().flat_map(|message| classifier.split(message, &of(message))).collect()
}

struct Classifier<'a> {
    flow: &'a Flow<'a>,
    patient: Patient,
    fields: FieldUse,
}

impl Classifier<'_> {
    /// One request for the message, or one for each value of the field on which its class depends most.
    fn split(&self, message: MessageId, uses: &[&Use]) -> Vec<Request> {
        let declared = &self.flow.protocol.vocabulary[message];
        let by_field = |(index, field): (usize, &Field)| {
            let mut groups = SortedMap::<Known, Vec<&Use>>::new();
            for &used in uses {
                groups.entry(used.sent.fields[index]?).or_default().push(used);
            }
            let request = |(known, uses): (&Known, &Vec<&Use>)| {
                let value = match known {
                    Known::Int(number) => field.ty.member(*number).map_or_else(|| number.to_string(), str::to_owned),
                    other => (*other == Known::Bool(true)).to_string(),
                };
                Some(Request {
                    selector: Some((FieldId(index), known.literal()?)),
                    name: format!("{}({}={value})", declared.name, field.name),
                    ..self.classify(message, uses)
                })
            };
            let requests: Vec<Request> =
                groups.iter().filter(|_| groups.len() > 1).map(request).collect::<Option<_>>()?;
            Some((requests.iter().map(Request::need).collect::<SortedSet<_>>().len(), requests))
        };
        let splits = declared.fields.iter().enumerate().filter_map(by_field).filter(|(classes, _)| *classes > 1);
        let finest = splits.min_by_key(|(classes, _)| std::cmp::Reverse(*classes));
        finest.map_or_else(|| vec![self.classify(message, uses)], |(_, requests)| requests)
    }

    fn classify(&self, message: MessageId, uses: &[&Use]) -> Request {
        let protocol = self.flow.protocol;
        let causes: SortedSet<AccessId> = uses.iter().map(|used| used.access.unwrap_or(AccessId::STORE)).collect();
        let starts_empty = |used: &&&Use| used.waits.before == Permission::None && !used.is_raced;
        let from_nothing: SortedSet<_> = uses.iter().filter(starts_empty).map(|used| used.access).collect();
        let is_special_write = |one: AccessId| one != AccessId::STORE && protocol.cache[one].kind == AccessKind::Write;
        let replaces_block = |one: Option<AccessId>| from_nothing.contains(&one) || one.is_some_and(is_special_write);
        let mut request = Request {
            message,
            selector: None,
            name: protocol.vocabulary[message].name.clone(),
            class: None,
            scope: causes.iter().map(|&cause| protocol.cache[cause].label.scope).max().unwrap_or(Scope::System),
            causes,
            overwrites: !from_nothing.is_empty() && uses.iter().all(|used| replaces_block(used.access)),
            may_be_put_off: self.patient.may_put_off(message),
            is_reserved_for: self.patient.reserving.contains(&message),
            carries_operand: false,
            acknowledgements: SortedSet::new(),
            sent: uses.iter().map(|used| used.sent.clone()).unique().collect(),
            waits: uses.iter().map(|used| used.waits.clone()).unique().collect(),
        };
        let run = request.run(self.flow, protocol.directory.stable_states());
        request.class = self.class(&run, uses, request.scope);
        request.carries_operand = run.updates && protocol.vocabulary[message].data_field().is_some();
        request.acknowledgements = self.acknowledgements(&request, &run.taken).unwrap_or_default();
        request
    }

    fn class(&self, run: &Run<'_>, uses: &[&Use], scope: Scope) -> Option<Class> {
        let vocabulary = &self.flow.protocol.vocabulary;
        let data_fields = run.taken.iter().filter_map(|&answer| Some((answer, vocabulary[answer].data_field()?)));
        let data_fields = data_fields.collect_vec();
        let obtain = |gained| Class::Obtain {
            permission: if run.writes { Permission::Write } else { gained },
            data: !data_fields.is_empty(),
        };
        if let Some(gained) = gain(run.ends()) {
            return Some(obtain(gained));
        }
        let is_eviction = |used: &&Use| used.access.is_none() && (!run.writes || used.waits.before > Permission::None);
        let is_response = !run.writes && run.taken.is_empty() && uses.iter().all(|used| used.is_follow_up);
        if uses.is_empty() || is_response || uses.iter().any(is_eviction) {
            return None;
        }
        let access = match (data_fields.iter().any(|field| self.fields.contains(field)), run.writes) {
            _ if run.updates => AccessKind::Rmw,
            (true, true) => AccessKind::Rmw,
            (true, false) => AccessKind::Read,
            (false, true) => AccessKind::Write,
            (false, false) => AccessKind::Fence,
        };
        // The first of several requests takes part in whatever the last one gains.
        let unfinished = uses.iter().filter(|_| run.ends().next().is_none());
        let ends = unfinished.flat_map(|used| {
            let ends = self.flow.remainder(used.waits.point.state, |_| true).ends;
            ends.into_iter().map(|end| (&used.waits, self.flow.permission(end)))
        });
        Some(gain(ends).map_or(Class::OneOff { access, scope }, obtain))
    }

    fn acknowledgements(&self, request: &Request, awaited: &SortedSet<MessageId>) -> Option<SortedSet<MessageId>> {
        let (Protocol { vocabulary, cache, .. }, directory) = (self.flow.protocol, &self.patient.directory);
        let trigger = Trigger::Message(request.message);
        let (mut last, mut earlier) = (SortedSet::new(), SortedSet::new());
        for (_, transaction) in directory.transactions(trigger) {
            for path in transaction.steps.iter().flat_map(|(_, _, handler)| handler.body.paths()) {
                let sent = path.actions.iter().filter_map(|action| match action {
                    Action::Send(send) if awaited.contains(&send.message) => Some(send.message),
                    _ => None,
                });
                if directory[path.next].stable { &mut last } else { &mut earlier }.extend(sent);
            }
        }
        let held: SortedSet<MessageId> = match request.class.filter(|_| !request.may_be_put_off)? {
            Class::OneOff { access: AccessKind::Write, .. } => {
                let mut seen = SortedSet::new();
                let always_writes =
                    directory.stable_states().all(|start| must_write(directory, start, trigger, &mut seen));
                (always_writes && last.is_disjoint(&earlier)).then_some(last)?
            }
            Class::Obtain { data: true, .. } => {
                // The shim cannot hold back what another cache sends.
                let sends = cache.handlers().flat_map(|(.., handler)| handler.body.sends());
                let by_caches: SortedSet<MessageId> = sends.map(|send| send.message).collect();
                let is_bare = |message: &MessageId| vocabulary[*message].data_field().is_none();
                (&last | &earlier).difference(&by_caches).copied().filter(is_bare).collect()
            }
            _ => return None,
        };
        let is_blocked = |wait: StateId| {
            let rest = self.flow.remainder(wait, |message| !held.contains(&message));
            let is_write = request.class.and_then(Class::one_off).is_some();
            rest.ends.is_empty() && (is_write || rest.actions().all(|action| *action != Action::Perform))
        };
        request.waits.iter().map(|one| one.point.state).unique().all(is_blocked).then_some(held)
    }
}

/// The permission that these ends of a transaction are sure to gain, if they gain any: the least for each start and
/// access, and the most of those. No access ends with less than it needs, if it can end with enough.
fn gain<'a>(ends: impl Iterator<Item = (&'a Requester, Permission)>) -> Option<Permission> {
    let gains = ends.filter(|(end, permission)| *permission > end.before);
    let by_start = gains.map(|(end, permission)| ((end.before, end.needs), permission)).into_group_map();
    let least = |((_, needs), gains): ((Permission, Permission), Vec<Permission>)| {
        gains.into_iter().min_by_key(|&gained| (gained < needs, gained))
    };
    by_start.into_iter().filter_map(least).max()
}

impl Request {
    /// What a global transaction must provide. An upgrade brings no data, but its requester relies
    /// on the cluster having it, so only a whole-block write may go without.
    pub fn need(&self) -> Option<Class> {
        self.class.map(|class| match class {
            Class::Obtain { permission, data } => Class::Obtain { permission, data: data || !self.overwrites },
            one_off => one_off,
        })
    }

    pub(super) fn is_caused_by(&self, access: AccessId) -> bool {
        self.class.is_some() && self.causes.contains(&access)
    }

    fn waiting<'a>(&self, flow: &'a Flow<'a>) -> Run<'a> {
        let mut run = Run::new(flow, Some(self.message));
        self.waits.iter().for_each(|waits| run.add_requester(waits.clone()));
        run
    }

    /// What can follow when the directory takes the request in one of these states.
    pub(super) fn run<'a>(&self, flow: &'a Flow<'a>, states: impl Iterator<Item = StateId>) -> Run<'a> {
        let mut run = self.waiting(flow);
        for handler in states.filter_map(|state| flow.protocol.directory.handler(state, Trigger::Message(self.message)))
        {
            self.sent.iter().for_each(|sent| run.serve(&handler.body, sent));
        }
        run.finish()
    }

    /// Whether the requester can come to hold more than `limit`, which no other cache does, once the directory has
    /// sent these messages and is at `point`.
    pub(super) fn may_exceed(&self, flow: &Flow<'_>, point: Point, sent: Vec<Sent>, limit: Permission) -> bool {
        let mut run = self.waiting(flow);
        run.others_hold = limit;
        run.add_directory(point, sent);
        run.finish().most_granted() > limit
    }
}

/// Whether every way on from this directory handler writes the block before a stable state.
fn must_write(directory: &Controller, state: StateId, trigger: Trigger, seen: &mut SortedSet<StateId>) -> bool {
    let paths = directory.handler(state, trigger).map(|handler| handler.body.paths()).unwrap_or_default();
    paths.iter().all(|path| {
        path.actions.iter().any(|action| matches!(action, Action::Assign(VarId::DATA, _)))
            || (!directory[path.next].stable
                && (!seen.insert(path.next)
                    || directory[path.next].handlers.keys().all(|&next| must_write(directory, path.next, next, seen))))
    })
}
