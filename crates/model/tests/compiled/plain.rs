//! The protocol check, the slow and obvious way: whole states as plain data, with nothing cleared,
//! shared or remembered. It is for correct systems, and panics at a fault.

use std::collections::{BTreeMap, BTreeSet};

use super::handler::Handling;
use crate::fsm::{AccessId, AccessKind, Controller, EventId, Hierarchy, MessageId, NetworkId, StateId, Trigger};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Node {
    /// Its cluster, and its number there.
    Cache(usize, usize),
    Shim(usize),
    Proxy(usize),
    Directory,
}

impl Node {
    pub fn cluster(self) -> usize {
        match self {
            Node::Cache(cluster, _) | Node::Shim(cluster) | Node::Proxy(cluster) => cluster,
            Node::Directory => 0,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Value {
    Undefined,
    Int(i64),
    Bool(bool),
    Node(Node),
    Set(BTreeSet<Node>),
    Data(i32),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Block {
    pub state: StateId,
    pub variables: Vec<Value>,
    /// The access under way, and what it writes.
    pub pending: Option<(AccessKind, Value)>,
    /// Whether it has told the other blocks of its event.
    pub raised: bool,
    /// Whether it is handling another block's event.
    pub visiting: bool,
    /// Whether its transaction may raise an event.
    pub raising: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Packet {
    pub address: usize,
    pub message: MessageId,
    pub fields: Vec<Value>,
}

/// An ordered network has a queue for each sender and receiver, and an unordered one a bag for each receiver.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Channel {
    pub network: NetworkId,
    pub from: Option<Node>,
    pub to: Node,
}

/// A controller and an address.
pub type Place = (Node, usize);

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct State {
    pub blocks: BTreeMap<Place, Block>,
    pub channels: BTreeMap<Channel, Vec<Packet>>,
    /// Whether every write so far was strong, and some cache can tell.
    pub data_matters: bool,
}

impl State {
    pub fn send(&mut self, channel: Channel, packet: Packet) {
        let packets = self.channels.entry(channel).or_default();
        packets.push(packet);
        if channel.from.is_none() {
            packets.sort();
        }
    }

    pub fn block(&mut self, place: Place) -> &mut Block {
        self.blocks.get_mut(&place).unwrap()
    }
}

pub struct Plain<'h> {
    pub hierarchy: &'h Hierarchy,
    pub addresses: usize,
}

impl<'h> Plain<'h> {
    pub fn controller(&self, node: Node) -> &'h Controller {
        let cluster = &self.hierarchy.clusters[node.cluster()];
        match node {
            Node::Cache(..) => &cluster.protocol.cache,
            Node::Shim(_) | Node::Proxy(_) => cluster.shim.as_ref().unwrap(),
            Node::Directory => &self.hierarchy.root().directory,
        }
    }

    pub fn initial(&self) -> State {
        let (mut state, mut nodes) = (State::default(), vec![Node::Directory]);
        for (index, cluster) in self.hierarchy.clusters.iter().enumerate() {
            nodes.extend((0..cluster.caches).map(|cache| Node::Cache(index, cache)));
            nodes.extend(cluster.shim.iter().map(|_| Node::Shim(index)));
            state.data_matters |= cluster.protocol.is_swmr();
        }
        for place in itertools::iproduct!(nodes, 0..self.addresses) {
            let handling = Handling { model: self, place, arrived: None };
            let declared = self.controller(place.0).variables.iter();
            let mut variables: Vec<Value> = declared.map(|one| handling.evaluate(&state, &one.initial)).collect();
            if place.0 == Node::Directory {
                variables[0] = Value::Data(0);
            }
            let block =
                Block { state: StateId(0), variables, pending: None, raised: false, visiting: false, raising: false };
            state.blocks.insert(place, block);
        }
        state
    }

    pub fn successors(&self, state: &State) -> Vec<State> {
        let mut next = Vec::new();
        for (&channel, packets) in &state.channels {
            let takeable = if channel.from.is_some() { 1 } else { packets.len() };
            next.extend((0..takeable).filter_map(|index| self.deliver(state.clone(), channel, index)));
        }
        for (&place, block) in &state.blocks {
            let controller = self.controller(place.0);
            for access in controller.access_ids().filter(|_| block.pending.is_none()) {
                // An undefined operand is a write to another word.
                let is_checked = state.data_matters && self.is_strong(place, access);
                let operands = match controller[access].kind.writes() {
                    true if controller[access].is_partial() && !is_checked => vec![Value::Undefined],
                    true if controller[access].is_partial() => vec![Value::Data(0), Value::Data(1), Value::Undefined],
                    true => vec![Value::Data(0), Value::Data(1)],
                    false => vec![Value::Undefined],
                };
                next.extend(operands.into_iter().filter_map(|operand| self.begin(state, place, access, operand)));
            }
            next.extend(controller[block.state].raises().and_then(|event| self.raise(state, place, event)));
            // With one address, any event may come from a block that is not modelled.
            if self.addresses == 1 && !block.visiting {
                let events: BTreeSet<EventId> = controller.states.iter().filter_map(|one| one.raises()).collect();
                next.extend(events.into_iter().filter_map(|event| self.visit(state.clone(), place, event)));
            }
        }
        next
    }

    fn handle(&self, state: State, place: Place, trigger: Trigger) -> Option<State> {
        Handling { model: self, place, arrived: None }.run(state, trigger)
    }

    fn deliver(&self, mut state: State, channel: Channel, index: usize) -> Option<State> {
        let packet = state.channels.get_mut(&channel).unwrap().remove(index);
        state.channels.retain(|_, packets| !packets.is_empty());
        let host = if let Node::Proxy(cluster) = channel.to { Node::Shim(cluster) } else { channel.to };
        let handling = Handling { model: self, place: (host, packet.address), arrived: Some((channel.to, &packet)) };
        handling.run(state, Trigger::Message(packet.message))
    }

    fn others(&self, (node, address): Place) -> impl Iterator<Item = Place> {
        (0..self.addresses).filter(move |&other| other != address).map(move |other| (node, other))
    }

    fn is_strong(&self, (node, _): Place, access: AccessId) -> bool {
        self.controller(node)[access].is_strong() && self.hierarchy.clusters[node.cluster()].protocol.is_swmr()
    }

    fn begin(&self, state: &State, place: Place, access: AccessId, operand: Value) -> Option<State> {
        let controller = self.controller(place.0);
        controller.handler(state.blocks[&place].state, Trigger::Access(access))?;
        let raises = self.addresses > 1 && controller.may_raise_event(access);
        if raises && self.others(place).any(|other| state.blocks[&other].raising) {
            return None;
        }
        let (mut state, kind) = (state.clone(), controller[access].kind);
        state.data_matters &= self.is_strong(place, access) || operand == Value::Undefined;
        state.block(place).raising |= raises;
        state.block(place).pending = (kind != AccessKind::Evict).then_some((kind, operand));
        self.handle(state, place, Trigger::Access(access))
    }

    fn visit(&self, mut state: State, place: Place, event: EventId) -> Option<State> {
        let current = &self.controller(place.0)[state.blocks[&place].state];
        if current.stable && !current.handlers.contains_key(&Trigger::Event(event)) {
            return Some(state);
        }
        state.block(place).visiting |= current.stable;
        self.handle(state, place, Trigger::Event(event))
    }

    /// The other blocks begin to handle the event together, and this one goes on once they have all ended.
    fn raise(&self, state: &State, place: Place, event: EventId) -> Option<State> {
        let mut state = state.clone();
        if !state.blocks[&place].raised {
            state = self.others(place).try_fold(state, |state, other| self.visit(state, other, event))?;
            if self.addresses > 1 && !self.controller(place.0).is_instant(event) {
                state.block(place).raised = true;
                return Some(state);
            }
        } else if self.others(place).any(|other| state.blocks[&other].visiting) {
            return None;
        }
        state.block(place).raised = false;
        self.handle(state, place, Trigger::Raised(event))
    }
}
