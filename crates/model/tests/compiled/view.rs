//! What the two models' states have in common.
//!
//! The compiled model forgets what it takes to be dead, and picks the value of a write as late as it
//! can. The plain one runs on with everything, and forgets only here. So if a value was wrongly
//! taken to be dead, the two graphs differ.

use super::plain::{Block, Channel, Node, Packet, State, Value};
use crate::explore::Word;
use crate::fsm::{FieldId, VarId};
use crate::semantics;
use crate::semantics::{Machines, NodeId, Role, Topology};
use crate::tables::Fabric;

const ANY_DATA: Value = Value::Data(-1);

pub fn of_plain(machines: &Machines<'_>, state: &State) -> State {
    let kept = |value: &Value, is_live: bool| match value {
        _ if !is_live => Value::Undefined,
        Value::Data(_) if !state.data_matters => ANY_DATA,
        _ => value.clone(),
    };
    let mut view = State { data_matters: state.data_matters, ..State::default() };
    for (&place, block) in &state.blocks {
        let machine = match place.0 {
            Node::Cache(cluster, _) => &machines.caches[cluster],
            Node::Shim(cluster) | Node::Proxy(cluster) => &machines.shims[cluster],
            Node::Directory => &machines.directory,
        };
        let variables = block.variables.iter().enumerate();
        let variables =
            variables.map(|(at, value)| kept(value, machine.live_variables.is_live(block.state, VarId(at))));
        let pending = block.pending.as_ref().map(|&(kind, _)| (kind, Value::Undefined));
        view.blocks.insert(place, Block { variables: variables.collect(), pending, ..*block });
    }
    for (&channel, packets) in &state.channels {
        let read = &machines.fields[channel.to.cluster()];
        for packet in packets {
            let fields = packet.fields.iter().enumerate();
            let fields = fields.map(|(at, value)| kept(value, read.contains(&(packet.message, FieldId(at)))));
            view.send(channel, Packet { fields: fields.collect(), ..*packet });
        }
    }
    view
}

pub fn of_compiled(fabric: &Fabric<'_>, words: &[Word]) -> State {
    let (pool, topology) = (fabric.pool(), &fabric.topology);
    let values = |values: &[semantics::Value]| values.iter().map(|&one| value(topology, one)).collect();
    let mut view = State { data_matters: pool.ghost(words[fabric.width()]).is_some(), ..State::default() };
    for local in words[..fabric.blocks()].iter().map(|&word| pool.local(word)) {
        let block = Block {
            state: local.state,
            variables: values(&local.variables),
            pending: local.pending.map(|pending| (pending.kind, Value::Undefined)),
            raised: local.raised,
            visiting: local.visiting,
            raising: local.raising,
        };
        view.blocks.insert((node(topology, local.node), local.address), block);
    }
    let inboxes = words[fabric.blocks()..fabric.width()].iter().flat_map(|&word| pool.inbox(word).1);
    for packet in inboxes.map(|&packet| pool.packet(packet)) {
        let (from, to) = (packet.queue.map(|from| node(topology, from)), node(topology, packet.to));
        view.send(
            Channel { network: packet.network, from, to },
            Packet { address: packet.address, message: packet.message, fields: values(&packet.fields) },
        );
    }
    view
}

fn node(topology: &Topology<'_>, id: NodeId) -> Node {
    let host = topology.host(id);
    let cluster = topology.cluster(host);
    match topology.role(host) {
        Role::Cache => Node::Cache(cluster, topology.caches(cluster).position(|cache| cache == id).unwrap()),
        Role::Shim if host == id => Node::Shim(cluster),
        Role::Shim => Node::Proxy(cluster),
        Role::Directory => Node::Directory,
    }
}

fn value(topology: &Topology<'_>, compiled: semantics::Value) -> Value {
    match compiled {
        semantics::Value::Undefined => Value::Undefined,
        semantics::Value::Int(value) => Value::Int(value),
        semantics::Value::Bool(value) => Value::Bool(value),
        semantics::Value::Node(id) => Value::Node(node(topology, id)),
        semantics::Value::Set(set) => Value::Set(semantics::members(set).map(|id| node(topology, id)).collect()),
        semantics::Value::Data(value) => Value::Data(value),
        semantics::Value::Opaque => ANY_DATA,
        other => panic!("{other:?} is only ever an operand"),
    }
}
