//! A partial-order reduction for caches that only ever ask and wait, after Lipton's movers.
//!
//! Such a cache can do just one thing in each transient state, and is sent nothing but one answer to each request. So
//! its steps commute with all others. Those that lead to no request are taken at once (left movers), and those that lead
//! to one are put off until its home takes the request (right movers). The text of the cache shows the first condition,
//! and the search checks the second in every state. `docs/race-free.md` says why no observer loses anything.

use itertools::Itertools;

use crate::environment::EventSync;
use crate::fsm::{AccessKind, Action, Body, Controller, Destination, Exit, Expr, FieldId, MessageId, StateId, Trigger};
use crate::semantics::{Local, Machines, NodeId, Packet, Value};
use crate::sorted::SortedSet;

/// What a cache's block can do next.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Turn {
    #[default]
    Anything,
    Takes {
        message: MessageId,
        is_silent: bool,
        is_pending: bool,
    },
    Raises {
        is_at_once: bool,
    },
}

/// The only moves to explore in a state.
#[derive(Clone, Copy)]
pub enum Focus {
    Delivery(usize),
    Event(usize),
    /// The home takes this cache's request. If it cannot, the state is a dead end: the cache could have sent it later.
    Request(NodeId),
}

/// A cache is sent a message that it does not wait for, or has two requests under way.
pub struct Irregular;

/// The steps of a cache's events that the schedule moves.
#[derive(Default)]
pub struct Moved {
    pub sooner: Vec<EventSync>,
    pub later: Vec<EventSync>,
}

pub struct Schedule {
    /// For each state of the cache, its one trigger and whether that leads to no request; `None` if it is stable.
    triggers: Vec<Option<(Trigger, bool)>>,
    requests: SortedSet<MessageId>,
    /// How the steps of events are moved, outside fences.
    pub moved: Moved,
}

impl Schedule {
    /// `None` if the cluster's caches do more than ask and wait.
    pub fn new(machines: &Machines<'_>, cluster: usize) -> Option<Schedule> {
        let machine = &machines.caches[cluster];
        let cache = machine.controller;
        let (mut triggers, mut moved) = (Vec::new(), Moved::default());
        let in_data_blocks = outside_fences(cache);
        for (id, state) in cache.state_ids().zip(&cache.states) {
            let mut acting = state
                .handlers
                .iter()
                .filter(|(_, handler)| !matches!(handler.body.exit, Exit::Stall | Exit::Unhandled));
            let is_instant = state.raises().is_some_and(|event| machine.events.contains(&(event, true)));
            if state.stable {
                triggers.push(acting.all(|(trigger, _)| trigger.message().is_none()).then_some(None)?);
                continue;
            }
            let (&trigger, handler) = acting.exactly_one().ok()?;
            let bodies = with_events(cache, &handler.body);
            let sends = |body: &Body| body.sends().next().is_some();
            let is_silent = !bodies.iter().any(|body| sends(body));
            let awaits_message = |next: StateId| cache[next].handlers.keys().any(|trigger| trigger.message().is_some());
            match trigger {
                _ if handler.body.may_stall()
                    || (!sends(&handler.body) && handler.body.targets().any(awaits_message)) =>
                {
                    return None;
                }
                Trigger::Access(_) | Trigger::Event(_) => return None,
                Trigger::Raised(event) if in_data_blocks.contains(&id) => {
                    let steps = [Some(EventSync::Visit(event)), (!is_instant).then_some(EventSync::Resume)];
                    let completes = |body: &&Body| {
                        body.targets().any(|next| cache[next].stable) || body.actions().contains(&Action::Perform)
                    };
                    moved.sooner.extend(steps.iter().flatten().filter(|_| is_silent || bodies.iter().any(completes)));
                    moved.later.extend(steps.iter().flatten().filter(|_| !is_silent));
                }
                Trigger::Raised(_) | Trigger::Message(_) => {}
            }
            triggers.push(Some((trigger, is_silent)));
        }
        let mut requests = SortedSet::new();
        for send in cache.handlers().flat_map(|(.., handler)| handler.body.sends()) {
            let names_sender = send.fields[FieldId::SOURCE.0] == Expr::Own
                && machines.fields[cluster].contains(&(send.message, FieldId::SOURCE));
            requests.insert((names_sender && send.to == Destination::One(Expr::Directory)).then_some(send.message)?);
        }
        Some(Schedule { triggers, requests, moved })
    }

    pub fn turn(&self, local: &Local) -> Turn {
        match self.triggers[local.state.0] {
            Some((Trigger::Message(message), is_silent)) => {
                Turn::Takes { message, is_silent, is_pending: local.pending.is_some() }
            }
            // What led here has been put off, so the request follows at once.
            Some((_, is_silent)) => Turn::Raises { is_at_once: is_silent || local.pending.is_some() },
            None => Turn::Anything,
        }
    }

    /// The cache whose request this is.
    pub fn sender(&self, packet: &Packet) -> Option<NodeId> {
        match packet.fields[FieldId::SOURCE.0] {
            Value::Node(node) if self.requests.contains(&packet.message) => Some(node),
            _ => None,
        }
    }

    /// Given a cache's turn, the messages on their way to it, and how many of its requests are on their way home.
    pub fn focus(
        &self,
        cache: usize,
        turn: Turn,
        inbox: &[MessageId],
        requests: usize,
    ) -> Result<Option<Focus>, Irregular> {
        match (turn, inbox, requests) {
            (Turn::Takes { message, is_silent, .. }, &[answer], 0) if answer == message => {
                Ok(is_silent.then_some(Focus::Delivery(cache)))
            }
            // Without a pending access the thread may go on, which an observer can see, so that request is not put off.
            (Turn::Takes { is_pending, .. }, [], 1) => Ok(is_pending.then_some(Focus::Request(NodeId(cache as u8)))),
            (Turn::Raises { is_at_once }, [], 0) => Ok(is_at_once.then_some(Focus::Event(cache))),
            (_, [], 0) => Ok(None),
            _ => Err(Irregular),
        }
    }
}

/// The body, and the handlers of the events that the block may go on to raise, one after another.
fn with_events<'a>(cache: &'a Controller, first: &'a Body) -> Vec<&'a Body> {
    let (mut bodies, mut seen, mut next) = (vec![first], SortedSet::new(), 0);
    while let Some(&body) = bodies.get(next) {
        let raised = |state: StateId| Some(&cache.handler(state, Trigger::Raised(cache[state].raises()?))?.body);
        bodies.extend(body.targets().filter(|&state| seen.insert(state)).filter_map(raised));
        next += 1;
    }
    bodies
}

/// The states of a block that no fence is issued to.
fn outside_fences(cache: &Controller) -> SortedSet<StateId> {
    let (mut reached, mut stack) = (SortedSet::from([StateId::INITIAL]), vec![StateId::INITIAL]);
    while let Some(state) = stack.pop() {
        let is_fence =
            |trigger: &Trigger| matches!(*trigger, Trigger::Access(access) if cache[access].kind == AccessKind::Fence);
        let handlers = cache[state].handlers.iter().filter(|(trigger, _)| !is_fence(trigger));
        stack.extend(handlers.flat_map(|(_, handler)| handler.body.targets()).filter(|&next| reached.insert(next)));
    }
    reached
}
