//! Which steps [partial-order reduction](super::partial_order) may move, and which way.

use super::layout::Layout;
use crate::fsm::{AccessKind, Exit, Trigger};
use crate::semantics::{Input, Local, Reaction, Role};

/// How a step can be moved in a run, as far as the step alone decides.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mobility {
    Fixed,
    Sooner,
    Later,
}

impl Mobility {
    pub fn of(layout: &Layout<'_>, local: &Local, input: &Input, reaction: &Reaction) -> Mobility {
        let (topology, machine) = (&layout.topology, layout.topology.machine(local.node));
        if topology.role(local.node) != Role::Cache || topology.machines.has_invariants {
            return Mobility::Fixed;
        }
        let [before, after] = [local.state, reaction.local.state].map(|state| &machine.controller[state]);
        let [held, holds] = [local.state, reaction.local.state].map(|state| machine.permissions[state.0]);
        let handler = |state, trigger| machine.controller.handler(state, trigger).map(|handler| &handler.body);
        let stalls = |trigger| handler(local.state, trigger).is_some_and(|body| body.exit == Exit::Stall);
        match (input, &reaction.sends[..]) {
            (Input::Packet(packet), []) => {
                let mut others = topology.machines.hierarchy.clusters[topology.cluster(local.node)]
                    .protocol
                    .vocabulary
                    .message_ids()
                    .map(Trigger::Message);
                let commutes = |other| {
                    stalls(other)
                        || (handler(reaction.local.state, other).is_none()
                            && (other == Trigger::Message(packet.message) || handler(local.state, other).is_none()))
                };
                let is_unchecked = !reaction.chose && reaction.completed.is_none_or(|one| !one.is_checked);
                let is_confluent = packet.queue.is_none() && is_unchecked && held <= holds && before.raises().is_none();
                if is_confluent && others.all(commutes) { Mobility::Sooner } else { Mobility::Fixed }
            }
            (Input::Access { access, .. }, [request]) => {
                let is_eviction = machine.controller[*access].kind == AccessKind::Evict;
                let is_silent = !reaction.chose && (is_eviction || reaction.completed.is_none());
                let waits = before.stable && !after.stable && after.raises().is_none() && holds <= held;
                let goes_home = request.queue.is_none() && request.to == topology.parent(local.node);
                // Its transient state may hold up the events of other addresses.
                let is_private = !layout.has_siblings || machine.events.is_empty();
                if is_silent && waits && goes_home && is_private { Mobility::Later } else { Mobility::Fixed }
            }
            _ => Mobility::Fixed,
        }
    }
}
