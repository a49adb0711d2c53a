//! Refusal and retry in a cluster's directory.
//!
//! A shim has to hold requests up anyway, while it waits for the global protocol. So it also holds up those that its
//! directory would refuse. A network may delay any request, so each run of the cluster is still one of its flat protocol.

use itertools::Itertools;

use super::facts::Facts;
use super::flow::{Flow, Run, ways};
use super::uses::Use;
use crate::fsm::{Action, Body, Controller, Exit, Expr, MessageId, StateId, Statement, Trigger};
use crate::sorted::{SortedMap, SortedSet};
use crate::source::Error;

/// A cluster's directory as a shim runs it: a choice is never made for a stall, or for a refusal, if the
/// message can be served; and a request that would have to wait for a credit stalls.
pub struct Patient {
    pub directory: Controller,
    /// The handlers that still refuse on some path, each with whether it serves on none.
    pub refusals: SortedMap<(StateId, MessageId), bool>,
    /// The requests whose refusal an idle directory notes, so that it may then wait for the retry.
    pub reserving: SortedSet<MessageId>,
    /// Why no shim can be built, if a busy directory has to refuse a request and may then wait for the retry.
    pub obstacle: Option<Error>,
}

/// What one path through a handler does with its request.
#[derive(Clone, Copy, PartialEq)]
enum Answer {
    Serves,
    /// The requester asks again, with no further help from the directory.
    Refuses,
    /// The requester asks again once a later step of the directory tells it to.
    Defers,
}

/// An answer, and whether the directory remembers it.
type Noted = (Answer, bool);

impl Patient {
    pub fn new(flow: &Flow<'_>, uses: &SortedMap<MessageId, Vec<Use>>) -> Patient {
        let original = &flow.protocol.directory;
        let mut patient = Patient {
            directory: original.clone(),
            refusals: SortedMap::new(),
            reserving: SortedSet::new(),
            obstacle: None,
        };
        let mut noted = Vec::new();
        let retried = uses.iter().filter(|(_, uses)| uses.iter().any(|used| used.is_follow_up));
        let retried: SortedMap<_, _> = retried.map(|(&message, uses)| (message, Retried::new(flow, uses))).collect();
        for (state, trigger, handler) in original.handlers() {
            let request = trigger.message().and_then(|message| retried.get(&message));
            let waits = |path: &Body, answer| match request {
                _ if answer == Answer::Serves => false,
                Some(request) if !original[state].stable => !request.must_be_refused(is_noted(state, path)),
                _ => answer == Answer::Defers,
            };
            let (body, answers) = prune(&handler.body, &[], &|path| {
                let answer = request.map_or(Answer::Serves, |request| request.answer(path));
                (!waits(path, answer)).then_some((answer, is_noted(state, path)))
            });
            let serves = answers.iter().any(|&(answer, _)| answer == Answer::Serves);
            for (message, &(_, is_noted)) in
                trigger.message().into_iter().cartesian_product(&answers).filter(|one| one.1.0 != Answer::Serves)
            {
                patient.refusals.insert((state, message), !serves);
                noted.extend(is_noted.then_some((state, message, &handler.span)));
            }
            patient.directory.states[state.0].handlers.entry(trigger).and_modify(|handler| handler.body = body);
        }
        for (state, message, span) in noted {
            let is_awaited = |other: StateId| {
                !original[other].stable
                    && patient.directory.acting_handler(other, Trigger::Message(message)).is_some()
                    && patient.refusals.get(&(other, message)) != Some(&true)
            };
            if original[state].stable {
                patient.reserving.insert(message);
            } else if original.state_ids().any(is_awaited) {
                let name = &flow.protocol.vocabulary[message].name;
                let error = span.error(format!("the directory reserves the block for a `{name}` that it refuses here, and a shim may lack the permission to keep that promise"));
                patient.obstacle = Some(error.help(format!(
                    "send `{name}` on a network that carries no responses, so that a shim can stall it"
                )));
            }
        }
        patient
    }

    /// Whether a stable directory may fail to serve the request when the shim hands it over.
    pub fn may_put_off(&self, request: MessageId) -> bool {
        self.directory.stable_states().any(|state| {
            self.refusals.contains_key(&(state, request))
                || self.directory.handler(state, Trigger::Message(request)).is_some_and(|one| one.body.may_stall())
        })
    }
}

/// Whether the directory remembers having taken this path.
fn is_noted(state: StateId, path: &Body) -> bool {
    path.exit != Exit::Goto(state) || path.actions().any(|action| matches!(action, Action::Assign(..)))
}

/// Removes the alternatives that stall from a controller's choices.
pub fn never_choose_to_stall(controller: &mut Controller) {
    let handlers = controller.states.iter_mut().flat_map(|state| state.handlers.values_mut());
    for handler in handlers.filter(|handler| handler.body.may_choose_to_stall()) {
        handler.body = prune(&handler.body, &[], &|_| Some((Answer::Serves, false))).0;
    }
}

/// The body with each path stalled for which `answer` has none, and with no alternative that never serves beside one
/// that does. Also the answers of the paths that are left.
fn prune(body: &Body, before: &[Statement], answer: &dyn Fn(&Body) -> Option<Noted>) -> (Body, Vec<Noted>) {
    let Exit::Branch(condition, yes, no) = &body.exit else {
        let answer = matches!(body.exit, Exit::Goto(_)).then(|| answer(&body.clone().after(before.to_vec())));
        return match answer {
            Some(None) => (Exit::Stall.into(), Vec::new()),
            _ => (body.clone(), answer.flatten().into_iter().collect()),
        };
    };
    let before = [before, &body.statements].concat();
    let [yes, no] = [yes, no].map(|side| prune(side, &before, answer));
    let serves =
        |side: &(Body, Vec<Noted>)| side.1.iter().any(|one| one.0 == Answer::Serves) || side.0.exit == Exit::Unhandled;
    let (rest, answers) = match (*condition == Expr::Choice, serves(&yes), serves(&no)) {
        (true, true, false) => yes,
        (true, false, true) => no,
        _ if yes.0.exit == Exit::Stall && no.0.exit == Exit::Stall => return (Exit::Stall.into(), Vec::new()),
        _ => (Body::branch(condition.clone(), yes.0, no.0), [yes.1, no.1].concat()),
    };
    (rest.after(body.statements.clone()), answers)
}

/// A request that a cache may send more than once.
struct Retried<'a> {
    flow: &'a Flow<'a>,
    uses: &'a [Use],
    /// Whether a response to the directory can be queued behind it.
    shares_network: bool,
    is_ordered: bool,
    /// Whether its sender holds a forward up until it has an answer.
    holds_forward: bool,
}

impl<'a> Retried<'a> {
    fn new(flow: &'a Flow<'a>, uses: &'a [Use]) -> Retried<'a> {
        let (cache, message) = (&flow.protocol.cache, uses[0].sent.message);
        let sends = || cache.handlers().flat_map(|(.., handler)| handler.body.sends());
        let networks = SortedSet::from_iter(sends().filter(|send| send.message == message).map(|send| send.network));
        let waiting = uses.iter().flat_map(|used| &cache[used.waits.point.state].handlers);
        Retried {
            flow,
            uses,
            shares_network: sends().any(|one| networks.contains(&one.network) && !flow.requests.contains(&one.message)),
            is_ordered: networks.iter().any(|network| flow.protocol.vocabulary.networks[network.1].ordered),
            holds_forward: { waiting }.any(|(&trigger, one)| !flow.continues(trigger) && one.body.may_stall()),
        }
    }

    /// Whether a busy directory's refusal cannot give way to a stall, since something may be waiting behind the request.
    /// A refusal that the directory notes is avoided if at all possible: it may reserve the block for the retry.
    fn must_be_refused(&self, is_noted: bool) -> bool {
        if is_noted { self.shares_network && self.is_ordered } else { self.shares_network || self.holds_forward }
    }

    fn answer(&self, path: &Body) -> Answer {
        let mut request = self.uses[0].sent.clone();
        request.fields.fill(None);
        let mut run = Run::new(self.flow, Some(request.message));
        self.uses.iter().for_each(|used| run.add_requester(used.waits.clone()));
        run.serve(path, &request);
        let run = run.finish();
        if run.ends().next().is_some() {
            Answer::Serves
        } else if run.is_resent {
            Answer::Refuses
        } else if run.requesters().any(|one| self.must_resend(one.point.state)) {
            Answer::Defers
        } else {
            Answer::Serves
        }
    }

    /// Whether a cache in this state can finish only by sending the request again.
    fn must_resend(&self, state: StateId) -> bool {
        let (cache, message) = (&self.flow.protocol.cache, self.uses[0].sent.message);
        let (mut stack, mut seen, mut resends) = (vec![state], SortedSet::from([state]), false);
        while let Some(state) = stack.pop() {
            if cache[state].stable {
                return false;
            }
            let handlers = cache[state].handlers.iter().filter(|(trigger, _)| self.flow.continues(**trigger));
            for way in handlers.flat_map(|(_, handler)| ways(&handler.body, &Facts::default(), &[])) {
                if way.sent.iter().any(|sent| sent.message == message) {
                    resends = true;
                } else if seen.insert(way.next.state) {
                    stack.push(way.next.state);
                }
            }
        }
        resends
    }
}
