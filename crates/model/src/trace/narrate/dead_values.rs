//! Puts back the values that a search clears because nothing reads them.
//!
//! A handler that drops data makes that data dead, so these are often the very values that explain a failure.

use indexmap::IndexMap;

use super::{Flight, Narrator};
use crate::fsm::{FieldId, VarId};
use crate::semantics::{Input, Local, NodeId, Packet, Reaction, Value, react_keeping_dead_values};
use crate::tables::Move;

fn restore(cleared: &mut [Value], known: &[Value]) {
    for (value, known) in cleared.iter_mut().zip(known).filter(|(value, _)| **value == Value::Undefined) {
        *value = *known;
    }
}

impl Narrator<'_> {
    /// The block and its input as they would be if nothing had been cleared.
    pub(super) fn with_dead_values(
        &self,
        slot: usize,
        local: &Local,
        input: &Input,
        arrival: Option<&Flight>,
    ) -> (Local, Input) {
        let (mut local, mut input) = (local.clone(), input.clone());
        restore(&mut local.variables, &self.histories[slot].variables);
        if let (Input::Packet(packet), Some(flight)) = (&mut input, arrival) {
            restore(&mut packet.fields, &flight.whole.fields);
        }
        (local, input)
    }

    pub(super) fn react_in_full(&self, local: &Local, input: &Input, taken: Move) -> Option<Reaction> {
        react_keeping_dead_values(&self.fabric.topology, local, input, taken.choices(), self.fabric.is_alone()).ok()
    }

    /// The block's variables that have a value to show. Of a synthesized shim's, only its block and its sets are.
    pub(super) fn variables(&self, local: &Local) -> IndexMap<String, String> {
        let all = self.controller(local).variables.iter().zip(&local.variables).enumerate();
        let shown = all.filter(|(index, (one, value))| {
            !one.generated || *index == VarId::DATA.0 || matches!(value, Value::Set(_))
        });
        shown.filter_map(|(_, (variable, &value))| Some((variable.name.clone(), self.value(value)?))).collect()
    }

    /// A packet with all that was sent in it, but for a source that nothing reads and that is the sender's own proxy.
    pub(super) fn as_sent(&self, cleared: &Packet, mut whole: Packet, sender: NodeId) -> Packet {
        let source = FieldId::SOURCE.0;
        if matches!(whole.fields[source], Value::Node(node) if self.fabric.topology.host(node) == sender) {
            whole.fields[source] = cleared.fields[source];
        }
        whole
    }

    /// A message with all that was sent in it.
    pub(super) fn flight(&self, flight: &Flight) -> String {
        self.packet(&flight.whole, flight.sender)
    }
}
