//! What the addresses of a system share, in classes: queues that a stalled message can block, and events.
//!
//! Every other move is *private*: whether it is enabled depends on its own address alone.

use indexmap::IndexSet;

use super::groups::Groups;
use super::protocols::{may_stall, twin};
use crate::context::Context;
use crate::fsm::{Hierarchy, Interconnect, NetworkId, Side};
use crate::semantics::{Packet, Role, Topology, controllers, routes};
use crate::tables::Fabric;

/// A set of classes, by their numbers in one [`Classes`].
pub type Bits = u128;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Resource {
    /// Stands for whatever keeps an address from being quiescent. It is the last to be worked off.
    Unfinished,
    /// One network's queues at one kind of receiver. Without `from`, all senders share a queue.
    Queues { network: NetworkId, from: Option<Role>, to: Role },
    /// The same for a group of messages that are given a network of their own.
    Group { group: usize, to: Role },
    /// The events of one kind of controller. Those of exclusive transactions, of which a cache runs only one at a
    /// time, cannot be held up by another such transaction.
    Events { role: Role, is_exclusive: bool },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Class {
    /// `None` for the global protocol.
    pub cluster: Option<usize>,
    pub resource: Resource,
}

/// In which order the messages of a class can be made to reach their receivers.
#[derive(Clone, Copy)]
pub struct Discipline {
    /// Its queues keep the order of sending, so the oldest message of all is first in its queue.
    pub is_ordered: bool,
    /// Any message may have overtaken the others, and stand at the head of a shared queue.
    pub is_overtaken: bool,
}

/// How packets are put into classes.
#[derive(Clone)]
pub struct Policy<'h> {
    pub hierarchy: &'h Hierarchy,
    pub interconnect: Interconnect,
    /// Classes whose messages are taken in one order of age: the first of each pair counts as the second.
    pub merged: Vec<(Class, Class)>,
    /// In place of the declared networks, the groups of each cluster's protocol, and then of the global one.
    pub groups: Option<&'h [Groups]>,
}

impl<'h> Policy<'h> {
    pub fn new(hierarchy: &'h Hierarchy, interconnect: Interconnect) -> Policy<'h> {
        Policy { hierarchy, interconnect, merged: Vec::new(), groups: None }
    }

    /// Makes the fabric that of one address among many.
    pub fn prepare(&self, Context { options, .. }: Context<'_>, fabric: &mut Fabric<'_>) {
        fabric.imagine_siblings();
        // Partial-order reduction moves the taking of unordered messages, so that has to be private.
        if options.reduces() && !self.interconnect.is_shared() && self.groups.is_none() {
            fabric.reduce();
        }
    }

    fn is_ordered(&self, cluster: Option<usize>, network: NetworkId) -> bool {
        self.hierarchy.vocabularies(cluster.unwrap_or(0)).network(network).ordered
    }

    /// `None` if taking the packet is a private move.
    pub fn class(&self, topology: &Topology<'_>, packet: &Packet) -> Option<Class> {
        let (receiver, network) = (topology.host(packet.to), packet.network);
        let cluster = (network.0 == Side::Cluster).then(|| topology.cluster(receiver));
        let to = topology.role(receiver);
        if let Some(groups) = self.groups {
            let group = groups[cluster.unwrap_or(groups.len() - 1)].of_message[packet.message.1];
            return Some(Class { cluster, resource: Resource::Group { group, to } });
        }
        if self.interconnect.is_shared() {
            let can_block = packet.queue.is_some() || self.can_block(cluster, network, to);
            return can_block.then_some(Class { cluster, resource: Resource::Queues { network, from: None, to } });
        }
        let resource = Resource::Queues { network, from: Some(topology.role(packet.queue?)), to };
        let like = Class { cluster: cluster.map(|cluster| twin(self.hierarchy, cluster)), resource };
        let merged = self.merged.iter().fold(like, |class, &(from, into)| if class == from { into } else { class });
        Some(Class { cluster, ..merged })
    }

    /// Whether the head of a shared queue may be left waiting.
    fn can_block(&self, cluster: Option<usize>, network: NetworkId, to: Role) -> bool {
        let controllers = controllers(self.hierarchy, cluster);
        let mut sent = routes(self.hierarchy, cluster).into_iter().filter(|route| route.network == network);
        let stalls = |message| controllers.iter().any(|&(role, one)| role == to && may_stall(one, message));
        self.interconnect.buffers.is_some() || sent.any(|route| stalls(route.message))
    }

    pub fn discipline(&self, Class { cluster, resource }: Class) -> Discipline {
        let Resource::Queues { network, from, to } = resource else {
            let is_ordered = match (resource, self.groups.zip(cluster)) {
                (Resource::Group { group, to: Role::Cache }, Some((groups, cluster))) => {
                    groups[cluster].in_order.contains(&group)
                }
                _ => false,
            };
            return Discipline { is_ordered, is_overtaken: !is_ordered };
        };
        let is_ordered = self.is_ordered(cluster, network);
        let has_one_sender = || {
            let home = if cluster.is_some() && self.hierarchy.global.is_some() { Role::Shim } else { Role::Directory };
            to != home
                && (home == Role::Shim || self.interconnect.homes == 1)
                && routes(self.hierarchy, cluster).iter().all(|route| route.network != network || route.sender == home)
        };
        Discipline { is_ordered, is_overtaken: from.is_none() && !(is_ordered && has_one_sender()) }
    }
}

/// Numbers the classes that a search meets.
#[derive(Clone)]
pub struct Classes(IndexSet<Class>);

pub const UNFINISHED: Bits = 1;

impl Default for Classes {
    fn default() -> Classes {
        Classes(IndexSet::from([Class { cluster: None, resource: Resource::Unfinished }]))
    }
}

impl Classes {
    /// Once the classes [overflow](Classes::overflows), the bits mean nothing.
    pub fn bit(&mut self, class: Class) -> Bits {
        1 << (self.0.insert_full(class).0 % Bits::BITS as usize)
    }

    pub fn overflows(&self) -> bool {
        self.0.len() > Bits::BITS as usize
    }

    pub fn get(&self, bit: Bits) -> Class {
        self.0[bit.trailing_zeros() as usize]
    }

    pub fn global(&self) -> Bits {
        self.all().filter(|(_, class)| class.cluster.is_none()).fold(0, |all, (bit, _)| all | bit)
    }

    pub fn all(&self) -> impl Iterator<Item = (Bits, Class)> {
        self.0.iter().zip(0..Bits::BITS).map(|(&class, number)| (1 << number, class))
    }
}

/// Each member of a set, as a set.
pub fn each(bits: Bits) -> impl Iterator<Item = Bits> {
    std::iter::successors(Some(bits), |rest| Some(rest & rest.wrapping_sub(1)))
        .take_while(|&rest| rest != 0)
        .map(|rest| rest & rest.wrapping_neg())
}
