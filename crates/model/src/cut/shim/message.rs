//! Global messages as one cluster sees them, in words that mean the same in any system.

use itertools::Itertools;
use serde::{Deserialize, Serialize};

use crate::fsm::{Controller, Expr, FieldId, MessageId, NetworkId, Protocol, StateId, Trigger, Type};
use crate::semantics::{Machines, NodeId, Packet, Topology, Value, members};
use crate::sorted::InOrder;

/// A shim or the directory. The cluster's own shim trades numbers with the first, and the directory is last.
type Peer = u8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
enum Field {
    Undefined,
    Int(i64),
    Bool(bool),
    Peer(Peer),
    Peers(u64),
    Data(i32),
    Opaque,
    KeepMark,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct InterfaceMessage {
    message: usize,
    network: usize,
    queue: Option<Peer>,
    to: Peer,
    fields: Vec<Field>,
}

/// Translates between a topology's packets and one cluster's interface messages.
#[derive(Clone, Copy)]
pub struct Viewpoint<'a> {
    pub topology: &'a Topology<'a>,
    pub cluster: usize,
}

impl Viewpoint<'_> {
    fn traded(self, index: u8) -> u8 {
        let own = self.cluster as u8;
        if index == own {
            0
        } else if index == 0 {
            own
        } else {
            index
        }
    }

    fn peer(self, node: NodeId) -> Option<Peer> {
        let index = node.0.checked_sub(self.topology.peer(0).0).filter(|_| node.index() < self.topology.node_count());
        index.map(|index| self.traded(index))
    }

    fn node(self, peer: Peer) -> NodeId {
        self.topology.peer(self.traded(peer).into())
    }

    /// `None` if the packet names something inside a cluster.
    pub fn message(self, packet: &Packet) -> Option<InterfaceMessage> {
        let fields = packet.fields.iter().map(|&value| match value {
            Value::Undefined => Some(Field::Undefined),
            Value::Int(number) => Some(Field::Int(number)),
            Value::Bool(flag) => Some(Field::Bool(flag)),
            Value::Node(node) => self.peer(node).map(Field::Peer),
            Value::Set(set) => {
                members(set).try_fold(0, |set, node| Some(set | 1 << self.peer(node)?)).map(Field::Peers)
            }
            Value::Data(data) => Some(Field::Data(data)),
            Value::Opaque => Some(Field::Opaque),
            Value::KeepMark => Some(Field::KeepMark),
            _ => None,
        });
        let (message, network, queue) =
            (packet.message.1, packet.network.1, packet.queue.and_then(|from| self.peer(from)));
        Some(InterfaceMessage {
            message,
            network,
            queue,
            to: self.peer(packet.to)?,
            fields: fields.collect::<Option<_>>()?,
        })
    }

    pub fn packet(self, message: &InterfaceMessage) -> Packet {
        let fields = message.fields.iter().map(|&field| match field {
            Field::Undefined => Value::Undefined,
            Field::Int(number) => Value::Int(number),
            Field::Bool(flag) => Value::Bool(flag),
            Field::Peer(peer) => Value::Node(self.node(peer)),
            Field::Peers(set) => Value::Set(members(set).fold(0, |set, peer| set | 1 << self.node(peer.0).0)),
            Field::Data(data) => Value::Data(data),
            Field::Opaque => Value::Opaque,
            Field::KeepMark => Value::KeepMark,
        });
        let root = self.topology.machines.hierarchy.root();
        Packet {
            address: 0,
            network: NetworkId(root.vocabulary.side, message.network),
            message: message.message(root),
            queue: message.queue.map(|from| self.node(from)),
            to: self.node(message.to),
            fields: fields.collect(),
        }
    }
}

impl InterfaceMessage {
    /// `root` is the protocol whose directory holds memory.
    pub fn message(&self, root: &Protocol) -> MessageId {
        MessageId(root.vocabulary.side, self.message)
    }

    pub fn carries(&self, data: Value) -> bool {
        self.fields.iter().any(|&field| matches!(field, Field::Data(own) if Value::Data(own) == data))
    }

    /// A guess at the interface messages that can reach a shim, from the global protocol's text. It need not be
    /// right: an interface message too many is never delivered, and one too few is added when it is.
    /// Without `values`, data is opaque.
    pub fn expected(machines: &Machines<'_>, values: &[i32]) -> Vec<InterfaceMessage> {
        let (global, shims) = (machines.hierarchy.root(), machines.peers() as Peer);
        let mut alphabet = Vec::new();
        let senders: [(&Controller, _); 2] = [(&global.directory, shims..shims + 1), (&global.cache, 1..shims)];
        for (controller, peers) in senders {
            let sends = controller.handlers().flat_map(|(_, _, handler)| handler.body.sends());
            let sends =
                sends.filter(|send| global.cache.handles(send.message) && *send.to.expr() != Expr::Directory).unique();
            for (send, sender) in sends.cartesian_product(peers) {
                // A directory that snoops a cache with no copy may do so for that very cache.
                let is_imprecise = global.cache.handler(StateId::INITIAL, Trigger::Message(send.message)).is_some();
                let declared = global.vocabulary[send.message].fields.iter().zip(&send.fields).enumerate();
                let choices = declared.map(|(index, (field, value))| match (value, &field.ty) {
                    _ if !machines.fields[0].contains(&(send.message, FieldId(index))) => vec![Field::Undefined],
                    (Expr::Undefined, _) => vec![Field::Undefined],
                    (Expr::Int(number), _) => vec![Field::Int(*number)],
                    (Expr::Bool(flag), _) => vec![Field::Bool(*flag)],
                    (Expr::Own, _) => vec![Field::Peer(sender)],
                    (Expr::Directory, _) => vec![Field::Peer(shims)],
                    (_, Type::Node) => (Peer::from(!is_imprecise)..shims).map(Field::Peer).collect(),
                    (_, Type::Int { .. }) => (0..shims.into()).map(Field::Int).collect(),
                    (_, Type::Enum(known)) => (0..known.members.len() as i64).map(Field::Int).collect(),
                    (_, Type::Bool) => vec![Field::Bool(false), Field::Bool(true)],
                    (_, Type::Set { .. }) => vec![Field::Peers(0)],
                    (_, Type::Data) if !values.is_empty() => values.iter().copied().map(Field::Data).collect(),
                    (_, Type::Data) => vec![Field::Opaque],
                });
                let (message, network) = (send.message.1, send.network.1);
                let queue = global.vocabulary.networks[network].ordered.then_some(sender);
                let all = choices.multi_cartesian_product().take(MOST_GUESSED);
                alphabet.extend(all.map(|fields| InterfaceMessage { message, network, queue, to: 0, fields }));
            }
        }
        alphabet.into_iter().in_order().dedup().collect()
    }
}

/// For one send statement.
const MOST_GUESSED: usize = 64;
