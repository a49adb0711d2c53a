//! Where the addresses of a trace meet: in homes, in queues, in buffers and in events.

use itertools::Itertools;

use super::{Flight, Narrator, Origin, TraceStep};
use crate::explore::Word;
use crate::fsm::Trigger;
use crate::semantics::{Halt, Input, Local, NodeId, Packet, Role, react_in_every_way};
use crate::sorted::InOrder;
use crate::tables::SharedQueue;

impl Narrator<'_> {
    /// Such as `dir[1]`, where there are several homes.
    pub(super) fn node_name(&self, node: NodeId, address: usize) -> String {
        let (name, homes) = (self.fabric.topology.name(node), self.fabric.homes);
        let is_one_of_many =
            self.fabric.topology.role(node) == Role::Directory && homes.count.min(self.fabric.addresses) > 1;
        if is_one_of_many { format!("{name}[{}]", homes.of(node, address)) } else { name }
    }

    pub(super) fn node_names(&self, node: NodeId) -> Vec<String> {
        (0..self.fabric.addresses).map(|address| self.node_name(node, address)).distinct().collect()
    }

    /// The step in which a packet that cannot be taken comes to the head of its shared queue.
    pub(super) fn block_queue(&mut self, state: &[Word], slot: usize, packet: &Packet) {
        let local = self.local(state, slot);
        let handler = self.controller(&local).handler(local.state, Trigger::Message(packet.message));
        let name = self.trigger_name(&local, Trigger::Message(packet.message));
        let network = &self.fabric.topology.vocabularies(local.node).network(packet.network).name;
        let step = TraceStep {
            controller: self.node_name(local.node, local.address),
            address: self.address(local.address),
            trigger: format!("{name} stalls"),
            before: self.state(&local).to_owned(),
            after: Some(self.state(&local).to_owned()),
            source: handler.map(|handler| handler.span.to_string()),
            remark: Some(format!("blocks the queue of {network}")),
            origin: Some(Origin { slot, trigger: Trigger::Message(packet.message), is_spontaneous: false }),
            ..TraceStep::default()
        };
        self.heads.push(packet.clone());
        self.slots.push(None);
        self.narration.steps.push(step);
    }

    /// The packet that has to be taken before this one; itself, if there is none.
    pub(super) fn head_of_queue<'f>(&'f self, flight: &'f Flight) -> &'f Flight {
        let (fabric, channel) = (self.fabric, self.fabric.homes.channel(&flight.packet));
        let blocked = self.heads.iter().find(|head| fabric.shared_queue(head) == fabric.shared_queue(&flight.packet));
        let is_head = |other: &&Flight| match blocked {
            Some(head) => other.packet == *head,
            None => channel.is_some() && fabric.homes.channel(&other.packet) == channel,
        };
        self.in_flight.iter().find(is_head).unwrap_or(flight)
    }

    /// Such as `resp at dir[1]`.
    fn queue_name(&self, (network, receiver, home): SharedQueue) -> String {
        let network = &self.fabric.topology.vocabularies(receiver).network(network).name;
        format!("{network} at {}", self.node_name(receiver, home))
    }

    /// A queue without room for what the block would send on this input.
    pub(super) fn full_queue(&self, local: &Local, input: &Input) -> Option<String> {
        let fabric = self.fabric;
        let room = fabric.topology.machines.hierarchy.interconnect.buffers.filter(|_| self.cores.is_none())?;
        let mut reactions = react_in_every_way(&fabric.topology, local, input, fabric.is_alone());
        let sends = reactions.find_map(Result::ok)?.sends;
        let packets = self.in_flight.iter().map(|flight| &flight.packet).chain(&sends);
        let counts = packets.map(|packet| fabric.shared_queue(packet)).counts();
        let freed = if let Input::Packet(packet) = input { Some(fabric.shared_queue(packet)) } else { None };
        let mut queues = sends.iter().map(|packet| fabric.shared_queue(packet));
        let full = queues.find(|queue| counts[queue] > room + usize::from(Some(*queue) == freed))?;
        Some(format!("{}, where there is no room", self.queue_name(full)))
    }

    /// A line for each queue that holds anything, head first. Without shared queues, only for ordered ones with several.
    pub(super) fn queue_contents(&self) -> Vec<String> {
        let fabric = self.fabric;
        let is_shared = fabric.topology.machines.hierarchy.interconnect.is_shared() && self.cores.is_none();
        let queue = |flight: &Flight| (fabric.shared_queue(&flight.packet), flight.packet.queue.filter(|_| !is_shared));
        let queued = self.in_flight.iter().filter(|flight| is_shared || flight.packet.queue.is_some());
        let queued =
            queued.in_order_by_key(|flight| (queue(flight), !std::ptr::eq(self.head_of_queue(flight), *flight)));
        let queued = queued.collect_vec();
        let lines = queued.chunk_by(|one, other| queue(one) == queue(other)).filter(|all| is_shared || all.len() > 1);
        let line = |flights: &[&Flight]| {
            let (shared, sender) = queue(flights[0]);
            let from = sender.map(|sender| format!(" from {}", self.node_name(sender, flights[0].packet.address)));
            let named = flights.iter().map(|flight| {
                let address = self.address(flight.packet.address).map(|address| format!(" [{address}]"));
                self.flight(flight) + &address.unwrap_or_default()
            });
            let (name, from) = (self.queue_name(shared), from.unwrap_or_default());
            format!("The queue of {name}{from} holds, head first: {}.", named.format(", "))
        };
        lines.map(line).collect()
    }

    /// Each block whose event another block of its cache holds up, with that block, and a line that says so.
    pub(super) fn held_events(&self, state: &[Word]) -> Vec<(usize, usize, String)> {
        let (fabric, mut held) = (self.fabric, Vec::new());
        for (raiser, address) in (0..fabric.blocks()).cartesian_product(0..fabric.addresses) {
            let local = self.local(state, raiser);
            let (holder, event) = (fabric.slot(local.node, address), self.controller(&local)[local.state].raises());
            let Some(event) = event.filter(|_| holder != raiser) else { continue };
            let (sibling, input) = (self.local(state, holder), Input::Event(event));
            let mut reactions = react_in_every_way(&fabric.topology, &sibling, &input, false);
            if if local.raised { sibling.visiting } else { reactions.any(|one| matches!(one, Err(Halt::Stall))) } {
                let controller = self.controller(&sibling);
                let handler = controller.handler(sibling.state, Trigger::Event(event));
                let span = handler.map_or(&controller[sibling.state].span, |handler| &handler.span);
                let (name, by, state) = (&controller[event], self.block(&sibling), self.state(&sibling));
                held.push((raiser, holder, format!("{by} holds up the event {name} in {state} ({span}).")));
            }
        }
        held
    }
}
