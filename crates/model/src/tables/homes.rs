//! Which queue a packet travels in. The directory is one node here, which stands for each address's own home.

use crate::fsm::NetworkId;
use crate::semantics::{NodeId, Packet, Topology};

/// A network, a sender and a receiver, and the home if it is one of the two.
pub type Channel = ((NetworkId, NodeId, NodeId), usize);

/// A network, the node at which its messages arrive, and the home if that is the directory.
pub type SharedQueue = (NetworkId, NodeId, usize);

#[derive(Clone, Copy)]
pub struct Homes {
    directory: NodeId,
    pub count: usize,
}

impl Homes {
    pub fn new(topology: &Topology<'_>) -> Homes {
        Homes { directory: topology.directory(), count: topology.machines.hierarchy.interconnect.homes }
    }

    /// The home that `node` is for an address; 0 for any node but the directory.
    pub fn of(self, node: NodeId, address: usize) -> usize {
        if node == self.directory { address % self.count } else { 0 }
    }

    /// On an ordered network.
    pub fn channel(self, packet: &Packet) -> Option<Channel> {
        let (_, from, to) = packet.channel()?;
        Some((packet.channel()?, self.of(from, packet.address).max(self.of(to, packet.address))))
    }
}
