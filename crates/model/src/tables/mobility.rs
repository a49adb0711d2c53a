//! Which steps of a cache [partial-order reduction](super::partial_order) may move, and which way.

use super::layout::Layout;
use super::spontaneous::{self, Regime};
use crate::fsm::{Controller, Exit, FieldId, StateId, Trigger};
use crate::semantics::{Choices, Halt, Input, Local, Packet, Reaction, Role, Route, Value};
use crate::semantics::{alternatives, react, react_in_every_way};

/// The most steps of events that are followed in a row.
pub const MOST_EVENT_STEPS: usize = 8;
/// How many pairs of orders are compared for one step.
const MOST_DIAMONDS: usize = 256;

/// How a step can be moved in a run, as far as the step alone decides.
#[derive(Clone, Copy, Default)]
pub struct Mobility {
    /// It can be taken before all else.
    pub is_confluent: bool,
    /// It can be part of an [excursion](super::excursion), and so be taken later.
    pub is_quiet: bool,
}

/// Whether a reduced cache can do nothing but take messages and go on with its own event.
pub fn is_passive(layout: &Layout<'_>, local: &Local) -> bool {
    let does_nothing = |input: &Input| {
        react_in_every_way(&layout.topology, local, input, layout.is_alone()).all(|outcome| match outcome {
            Ok(reaction) => matches!(input, Input::Event(_)) && reaction.local == *local && reaction.sends.is_empty(),
            Err(halt) => matches!(halt, Halt::Stall),
        })
    };
    layout.reduction.is_some()
        && layout.topology.role(local.node) == Role::Cache
        && spontaneous::inputs(layout, local, Regime::Unchecked).iter().all(does_nothing)
}

fn is_unchecked(reaction: &Reaction) -> bool {
    !reaction.chose && reaction.completed.is_none_or(|completion| !completion.is_checked)
}

/// Whether the events that a state raises, one after another, come to an end.
fn stops_raising(cache: &Controller, state: StateId, steps_left: usize) -> bool {
    let handler = cache[state].raises().and_then(|event| cache.handler(state, Trigger::Raised(event)));
    handler
        .is_none_or(|one| steps_left > 0 && one.body.targets().all(|next| stops_raising(cache, next, steps_left - 1)))
}

/// One input of a cache.
struct Candidate<'a> {
    layout: &'a Layout<'a>,
    routes: &'a [Route],
    input: &'a Input,
}

impl Mobility {
    pub fn of(layout: &Layout<'_>, local: &Local, input: &Input, reaction: &Reaction) -> Mobility {
        let topology = &layout.topology;
        let Some(reduction) = layout.reduction.as_ref().filter(|_| topology.role(local.node) == Role::Cache) else {
            return Mobility::default();
        };
        let candidate = Candidate { layout, routes: reduction.routes(topology.cluster(local.node)), input };
        Mobility {
            is_confluent: candidate.is_confluent(local, reaction, &mut MOST_DIAMONDS.clone()),
            is_quiet: candidate.is_quiet(local, reaction),
        }
    }
}

impl Candidate<'_> {
    fn goes_home(&self, local: &Local, packet: &Packet) -> bool {
        self.layout.topology.host(packet.to) == self.layout.topology.parent(local.node)
    }

    fn is_quiet(&self, local: &Local, reaction: &Reaction) -> bool {
        let (layout, machine) = (self.layout, self.layout.topology.machine(local.node));
        let holds_up = |event| {
            let visit = Input::Event(event);
            react_in_every_way(&layout.topology, local, &visit, false).any(|one| matches!(one, Err(Halt::Stall)))
        };
        let may_begin = match self.input {
            // On its way it may hold up the events of other addresses. Only a cluster's proof makes up for that.
            Input::Access { .. } => {
                let is_covered = |&(event, _): &_| layout.is_open && !holds_up(event);
                machine.controller[local.state].stable
                    && (!layout.has_siblings || machine.events.iter().all(is_covered))
            }
            Input::Packet(_) => layout.is_alone(),
            Input::Raise(_) | Input::Raised(_) => true,
            Input::Event(_) => false,
        };
        may_begin
            && is_unchecked(reaction)
            && machine.permissions[reaction.local.state.0] <= machine.permissions[local.state.0]
            && reaction.sends.len() <= 1
            && reaction.sends.iter().all(|request| request.queue.is_none() && self.goes_home(local, request))
    }

    fn is_confluent(&self, local: &Local, reaction: &Reaction, diamonds_left: &mut usize) -> bool {
        let (layout, machine) = (self.layout, self.layout.topology.machine(local.node));
        let (cache, sends) = (machine.controller, &reaction.sends);
        let stays_finite =
            |is_from_home: bool| is_from_home || sends.iter().all(|packet| self.goes_home(local, packet));
        let routes_of = |message| self.routes.iter().filter(move |route| route.message == message);
        // Among other addresses, an ordered message may have to wait its turn, and its age is part of the state. It can
        // only be treated as taken if nothing at all waits for that.
        let is_queued = |packet: &Packet| !layout.is_alone() && packet.queue.is_some();
        let may_wait = matches!(self.input, Input::Packet(taken) if is_queued(taken));
        let may_go_first = match self.input {
            Input::Packet(taken) => {
                machine.dispatch.raises(local.state).is_none()
                    && !sends.iter().any(is_queued)
                    && (!may_wait || (sends.is_empty() && machine.events.is_empty()))
                    && stays_finite(routes_of(taken.message).all(|route| route.sender != Role::Cache))
            }
            Input::Raised(_) => {
                layout.is_alone() && stays_finite(false) && stops_raising(cache, local.state, MOST_EVENT_STEPS)
            }
            _ => false,
        };
        let exit = |state, message| {
            machine.dispatch.handler(state, Trigger::Message(message)).map(|handler| &handler.body.exit)
        };
        may_go_first
            && is_unchecked(reaction)
            && machine.permissions[local.state.0] <= machine.permissions[reaction.local.state.0]
            && is_passive(layout, local)
            && self.routes.iter().filter(|route| !self.is_behind(local, route)).all(|route| {
                exit(reaction.local.state, route.message).is_none_or(|exit| matches!(exit, Exit::Unhandled))
                    || (!may_wait
                        && (matches!(exit(local.state, route.message), Some(Exit::Stall))
                            || self.commutes(local, reaction, route, diamonds_left).is_some()))
            })
    }

    /// Whether all that comes by this route has to wait for the input, in the same queue.
    fn is_behind(&self, local: &Local, route: &Route) -> bool {
        let home = self.layout.topology.parent(local.node);
        matches!(self.input, Input::Packet(taken) if taken.queue == Some(home) && taken.network == route.network)
            && route.sender != Role::Cache
    }

    /// Whether the input and the route's message give the same in both orders, unless the message is a fault after the
    /// input. That is tried only if no field of the message is ever read, so that one packet stands for all.
    fn commutes(&self, local: &Local, reaction: &Reaction, route: &Route, diamonds_left: &mut usize) -> Option<()> {
        *diamonds_left = diamonds_left.checked_sub(1)?;
        let other = &Input::Packet(self.blank(local, route)?);
        let topology = &self.layout.topology;
        let step = |local: &Local, input| {
            (alternatives(topology, local, input) == 1)
                .then(|| react(topology, local, input, Choices::default(), self.layout.is_alone()))
        };
        let other_second = match step(&reaction.local, other)? {
            Err(Halt::Fault(..)) => return Some(()),
            outcome => outcome.ok()?,
        };
        let other_first = step(local, other)?.ok()?;
        let own_second = step(&other_first.local, self.input)?.ok()?;
        let is_silent = |reaction: &Reaction| reaction.sends.is_empty() && is_unchecked(reaction);
        let is_same = (&own_second.local, &own_second.sends) == (&other_second.local, &reaction.sends);
        (is_same
            && is_silent(&other_first)
            && is_silent(&other_second)
            && self.is_confluent(&other_first.local, &own_second, diamonds_left))
        .then_some(())
    }

    fn blank(&self, local: &Local, &Route { message, network, .. }: &Route) -> Option<Packet> {
        let topology = &self.layout.topology;
        let count = topology.vocabularies(local.node).message(message).fields.len();
        let is_read =
            |field| topology.machines.fields[topology.cluster(local.node)].contains(&(message, FieldId(field)));
        (!(0..count).any(is_read)).then(|| Packet {
            address: local.address,
            network,
            message,
            queue: None,
            to: local.node,
            fields: vec![Value::Undefined; count].into(),
        })
    }
}
