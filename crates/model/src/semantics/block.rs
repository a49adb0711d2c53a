//! The pieces of a global state, spelt out. The search sees each only as a number.

use super::symmetry::Permutation;
use super::topology::NodeId;
use super::value::Value;
use crate::fsm::{AccessId, AccessKind, EventId, MessageId, NetworkId, StateId};

/// One controller's state for one block. Variables that can no longer matter are undefined.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Local {
    pub node: NodeId,
    pub address: usize,
    pub state: StateId,
    pub variables: Box<[Value]>,
    pub pending: Option<Pending>,
    /// The block has told the others of its event, and waits for them.
    pub raised: bool,
    /// The block has begun to handle another's event.
    pub visiting: bool,
    /// The block is in a transaction that may raise an event. A cache runs only one such at a time.
    pub raising: bool,
}

/// An access that has been issued and has not completed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Pending {
    pub kind: AccessKind,
    pub operand: Value,
    /// Whether the protocol check holds what it reads against the last write.
    pub is_checked: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Packet {
    pub address: usize,
    pub network: NetworkId,
    pub message: MessageId,
    /// The sending node, on an ordered network. With `network` and `to`, it names the queue.
    pub queue: Option<NodeId>,
    pub to: NodeId,
    pub fields: Box<[Value]>,
}

impl Packet {
    pub fn channel(&self) -> Option<(NetworkId, NodeId, NodeId)> {
        self.queue.map(|from| (self.network, from, self.to))
    }
}

/// What a block can be asked to handle.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Input {
    Packet(Packet),
    Access {
        access: AccessId,
        operand: Value,
        is_checked: bool,
    },
    /// Another block's event.
    Event(EventId),
    /// Tell the other blocks of this block's event.
    Raise(EventId),
    /// The other blocks have handled this block's event.
    Raised(EventId),
}

/// A change to every node and value of a part.
#[derive(Clone, Copy)]
pub enum Rewrite<'a> {
    Rename(&'a Permutation),
    /// Makes all data opaque, once nothing checks it any more.
    Forget,
    /// Stops checking a write that has its operand already.
    Uncheck,
    /// Takes [`Value::MARK`] off every copy that has it.
    Unmark,
}

impl Rewrite<'_> {
    pub fn node(self, node: NodeId) -> NodeId {
        match self {
            Rewrite::Rename(permutation) => permutation.node(node),
            Rewrite::Forget | Rewrite::Uncheck | Rewrite::Unmark => node,
        }
    }

    pub fn value(self, value: Value) -> Value {
        match (self, value) {
            (Rewrite::Rename(permutation), _) => permutation.value(value),
            (Rewrite::Forget, Value::Data(_) | Value::Unchosen) => Value::Opaque,
            (Rewrite::Forget, Value::UnchosenWord) => Value::Elsewhere,
            (Rewrite::Unmark, Value::MARK) => Value::UNMARKED,
            _ => value,
        }
    }

    fn values(self, values: &[Value]) -> Box<[Value]> {
        values.iter().map(|&value| self.value(value)).collect()
    }

    pub fn local(self, local: &Local) -> Local {
        let pending = local.pending.map(|Pending { kind, operand, is_checked }| Pending {
            kind,
            operand: self.value(operand),
            is_checked: is_checked
                && !matches!((self, operand), (Rewrite::Forget, _) | (Rewrite::Uncheck, Value::Data(_))),
        });
        Local { node: self.node(local.node), variables: self.values(&local.variables), pending, ..*local }
    }

    pub fn packet(self, packet: &Packet) -> Packet {
        let queue = packet.queue.map(|from| self.node(from));
        Packet { queue, to: self.node(packet.to), fields: self.values(&packet.fields), ..*packet }
    }
}
