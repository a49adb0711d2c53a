//! The controllers of one check, and who can talk to whom.
//!
//! Nodes are numbered caches first, cluster by cluster, then shims, then the directory. Each
//! cluster's proxy has a number after those, and its messages arrive at the shim.

use std::ops::Range;

use super::machine::{Machine, Machines};
use crate::fsm::{Side, Vocabularies};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NodeId(pub u8);

impl NodeId {
    pub fn index(self) -> usize {
        self.0.into()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Role {
    Cache,
    Shim,
    Directory,
}

#[derive(Clone)]
pub struct Topology<'h> {
    pub machines: &'h Machines<'h>,
    /// The role and the cluster of each node. The directory counts as the first cluster's.
    nodes: Vec<(Role, usize)>,
    caches: Vec<Range<u8>>,
}

impl<'h> Topology<'h> {
    /// With this many caches in each cluster.
    pub fn new(machines: &'h Machines<'h>, counts: &[usize]) -> Topology<'h> {
        let (mut nodes, mut caches) = (Vec::new(), Vec::new());
        for (cluster, &count) in counts.iter().enumerate() {
            caches.push(nodes.len() as u8..(nodes.len() + count) as u8);
            nodes.resize(nodes.len() + count, (Role::Cache, cluster));
        }
        nodes.extend((0..machines.shims.len()).map(|cluster| (Role::Shim, cluster)));
        nodes.push((Role::Directory, 0));
        Topology { machines, nodes, caches }
    }

    pub fn node_count(&self) -> usize {
        self.nodes.len()
    }

    pub fn nodes(&self) -> impl Iterator<Item = NodeId> + use<> {
        (0..self.nodes.len() as u8).map(NodeId)
    }

    pub fn cluster_count(&self) -> usize {
        self.caches.len()
    }

    pub fn cache_count(&self) -> usize {
        self.caches.last().map_or(0, |last| last.end.into())
    }

    pub fn caches(&self, cluster: usize) -> impl ExactSizeIterator<Item = NodeId> + use<> {
        self.caches[cluster].clone().map(NodeId)
    }

    pub fn role(&self, node: NodeId) -> Role {
        self.nodes[node.index()].0
    }

    pub fn cluster(&self, node: NodeId) -> usize {
        self.nodes[node.index()].1
    }

    pub fn machine(&self, node: NodeId) -> &'h Machine<'h> {
        match self.nodes[node.index()] {
            (Role::Cache, cluster) => &self.machines.caches[cluster],
            (Role::Shim, cluster) => &self.machines.shims[cluster],
            (Role::Directory, _) => &self.machines.directory,
        }
    }

    pub fn vocabularies(&self, node: NodeId) -> Vocabularies<'h> {
        self.machines.hierarchy.vocabularies(self.cluster(node))
    }

    pub fn is_flat(&self) -> bool {
        self.machines.shims.is_empty()
    }

    pub fn directory(&self) -> NodeId {
        NodeId(self.nodes.len() as u8 - 1)
    }

    /// The cluster's shim, or a flat protocol's directory.
    pub fn home(&self, cluster: usize) -> NodeId {
        NodeId((self.cache_count() + cluster) as u8)
    }

    /// One of the [peers](Machines::peers) of the directory, which is itself the last.
    pub fn peer(&self, index: usize) -> NodeId {
        if self.is_flat() { NodeId(index as u8) } else { self.home(index) }
    }

    pub fn proxy(&self, cluster: usize) -> NodeId {
        NodeId((self.nodes.len() + cluster) as u8)
    }

    /// The node at which messages for `id` arrive.
    pub fn host(&self, id: NodeId) -> NodeId {
        id.index().checked_sub(self.nodes.len()).map_or(id, |cluster| self.home(cluster))
    }

    /// What `directory.ID` means to a node.
    pub fn parent(&self, node: NodeId) -> NodeId {
        if self.role(node) == Role::Cache { self.home(self.cluster(node)) } else { self.directory() }
    }

    /// The caches of one of the node's protocols, as a set.
    pub fn all_caches(&self, node: NodeId, side: Side) -> u64 {
        let shims = self.cache_count() as u8..self.directory().0;
        let members =
            if side == Side::Global && !self.is_flat() { shims } else { self.caches[self.cluster(node)].clone() };
        members.fold(0, |set, member| set | 1 << member)
    }

    /// Whether `node` can send a message of this side to `to`.
    pub fn reaches(&self, node: NodeId, side: Side, to: NodeId) -> bool {
        let to = self.host(to);
        match side {
            // A global protocol is flat when it is checked alone.
            _ if self.is_flat() => true,
            Side::Global => self.role(to) != Role::Cache,
            Side::Cluster => self.role(to) != Role::Directory && self.cluster(to) == self.cluster(node),
        }
    }

    pub fn name(&self, id: NodeId) -> String {
        let node = self.host(id);
        let cluster = &self.machines.hierarchy.clusters[self.cluster(node)].name;
        match self.role(node) {
            Role::Cache if self.is_flat() => format!("l1[{}]", node.0),
            Role::Cache => format!("{cluster}.l1[{}]", node.0 - self.caches[self.cluster(node)].start),
            Role::Shim if node == id => format!("{cluster}.l2"),
            Role::Shim => format!("{cluster}.proxy"),
            Role::Directory => "dir".to_owned(),
        }
    }
}
