//! The memory system of a check: its blocks and inboxes, and where each lies in a state.
//!
//! A state is each node's block for each address, then each node's inbox, then the driver's words.

use std::sync::{Mutex, MutexGuard};

use itertools::Itertools;

use super::homes::{Homes, SharedQueue};
use super::moves::Move;
use super::pool::{InputId, Part, Pool};
use super::reduction::Reduction;
use crate::explore::Word;
use crate::fsm::AccessId;
use crate::fsm::{Invariant, MAX_CACHES, StateId};
use crate::semantics::initial;
use crate::semantics::{Input, NodeId, Packet, Permutation, Rewrite, Symmetry, Topology, Value};

/// What issues accesses, which decides what a cache may begin spontaneously.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// Any access, and any event from a block that is not modelled.
    Protocol,
    /// Prefetches and evictions.
    Litmus,
    /// The accesses in [`Layout::operands`], where no controller has events.
    Programs,
}

pub struct Layout<'h> {
    pub topology: Topology<'h>,
    pub addresses: usize,
    pub purpose: Purpose,
    /// Whether a cache prefetches the locations that its thread never accesses, too.
    pub prefetches_all: bool,
    /// Whether global messages come from, and go to, outside the model.
    pub is_open: bool,
    /// Whether a single address stands for one of many: it raises its events as if others had to take them.
    pub has_siblings: bool,
    /// For each node, or for none, the accesses that it never begins.
    pub left_out: Vec<Vec<AccessId>>,
    /// For [`Purpose::Programs`], each access that a cache may issue, with its operand.
    pub operands: Vec<(AccessId, Value)>,
    pub reduction: Option<Reduction>,
    pub homes: Homes,
    blocks: usize,
    width: usize,
    pub symmetry: Symmetry,
    /// Under how many [views](Symmetry::views) each part is hashed.
    pub views: usize,
    pool: Mutex<Pool>,
}

impl<'h> Layout<'h> {
    pub fn new(topology: Topology<'h>, addresses: usize, purpose: Purpose, symmetry: Symmetry) -> Layout<'h> {
        let nodes = topology.node_count();
        let views = symmetry.views(&topology);
        let homes = Homes::new(&topology);
        Layout {
            topology,
            addresses,
            purpose,
            prefetches_all: false,
            is_open: false,
            has_siblings: false,
            left_out: Vec::new(),
            operands: Vec::new(),
            reduction: None,
            homes,
            blocks: nodes * addresses,
            width: nodes * addresses + nodes,
            views: views.len(),
            pool: Mutex::new(Pool::new(&symmetry.listed, views, homes)),
            symmetry,
        }
    }

    pub fn pool(&self) -> MutexGuard<'_, Pool> {
        self.pool.lock().expect("no thread panicked")
    }

    #[inline]
    pub fn slot(&self, node: NodeId, address: usize) -> usize {
        node.index() * self.addresses + address
    }

    /// The node and the address of a block's slot.
    #[inline]
    pub fn place(&self, slot: usize) -> (NodeId, usize) {
        (NodeId((slot / self.addresses) as u8), slot % self.addresses)
    }

    /// The slot to which a renaming moves what a slot holds. The driver's stay.
    pub fn moved(&self, slot: usize, renaming: &Permutation) -> usize {
        match slot.checked_sub(self.blocks) {
            None => self.slot(renaming.node(self.place(slot).0), self.place(slot).1),
            Some(node) if slot < self.width => self.blocks + renaming.nodes[node].index(),
            Some(_) => slot,
        }
    }

    /// The number of block slots, which is also the first inbox's slot.
    #[inline]
    pub fn blocks(&self) -> usize {
        self.blocks
    }

    /// The number of block and inbox slots.
    #[inline]
    pub fn width(&self) -> usize {
        self.width
    }

    /// No correct protocol comes near this many packets on their way to one node.
    pub fn inbox_bound(&self) -> usize {
        16 + 4 * self.blocks()
    }

    /// For each node, the most packets that any search of this layout has seen on their way to it.
    pub fn longest_inboxes(&self) -> Vec<usize> {
        let mut longest = vec![0; self.topology.node_count()];
        for part in &self.pool().parts {
            if let Part::Inbox(node, packets) = part {
                longest[node.index()] = longest[node.index()].max(packets.len());
            }
        }
        longest
    }

    /// The most packets that any search of this layout has seen on their way to one shared queue.
    pub fn fullest_queue(&self) -> usize {
        let pool = self.pool();
        let inboxes =
            pool.parts.iter().filter_map(|part| if let Part::Inbox(_, packets) = part { Some(packets) } else { None });
        let counts =
            |packets: &Vec<InputId>| packets.iter().map(|&packet| self.shared_queue(pool.packet(packet))).counts();
        inboxes.flat_map(|packets| counts(packets).into_values()).max().unwrap_or(0)
    }

    /// Whether a block is its cache's only one, with no others imagined beside it that it must wait for.
    pub fn is_alone(&self) -> bool {
        self.purpose != Purpose::Litmus && self.addresses == 1 && !self.has_siblings
    }

    /// The queue that a packet joins at its receiver, where queues are shared.
    pub fn shared_queue(&self, packet: &Packet) -> SharedQueue {
        let receiver = self.topology.host(packet.to);
        (packet.network, receiver, self.homes.of(receiver, packet.address))
    }

    /// Every block in its initial state, with this value in memory at each address.
    pub fn initial(&self, memory: impl Fn(usize) -> Value) -> Vec<Word> {
        let blocks = (0..self.blocks()).map(|slot| {
            let (node, address) = self.place(slot);
            Part::Local(initial(&self.topology, node, address, memory(address)))
        });
        let mut pool = self.pool();
        blocks
            .chain(self.topology.nodes().map(|node| Part::Inbox(node, Vec::new())))
            .map(|part| pool.part(part))
            .collect()
    }

    /// The blocks up to here may begin something spontaneously. The directory's come last, and do only if it evicts.
    #[inline]
    pub fn spontaneous_blocks(&self) -> usize {
        let evicts = !self.is_open && !self.topology.machines.directory.accesses.is_empty();
        self.blocks() - if evicts { 0 } else { self.addresses }
    }

    /// An invariant that does not hold, given each block's state, with the blocks that it is about.
    pub fn broken_invariant(&self, state_of: &dyn Fn(usize) -> StateId) -> Option<(&'h Invariant, Vec<usize>)> {
        let mut states = [StateId::INITIAL; MAX_CACHES];
        let clusters = self.topology.machines.hierarchy.clusters.iter().enumerate();
        itertools::iproduct!(clusters, 0..self.addresses).find_map(|((index, cluster), address)| {
            let slots = || self.topology.caches(index).map(|cache| self.slot(cache, address));
            // The cut at the shim leaves all clusters but one without caches.
            let states = Some(&mut states[..slots().len()]).filter(|states| !states.is_empty())?;
            states.iter_mut().zip(slots()).for_each(|(state, slot)| *state = state_of(slot));
            Some((cluster.protocol.invariants.iter().find(|invariant| !invariant.holds(states))?, slots().collect()))
        })
    }

    pub fn input_id(&self, input: Input) -> InputId {
        self.pool().input(input)
    }

    pub fn input(&self, step: Move) -> Input {
        self.pool().inputs[step.input as usize].clone()
    }

    /// From the nodes of a layout with only some clusters' caches, to those of the whole.
    pub fn embedding(&self, whole: &Layout<'_>) -> Permutation {
        let (from, to) = (&self.topology, &whole.topology);
        let caches = (0..from.cluster_count()).flat_map(|cluster| to.caches(cluster).take(from.caches(cluster).len()));
        Permutation {
            nodes: caches.chain(Permutation::identity(to).nodes.into_iter().skip(to.cache_count())).collect(),
            swaps_data: false,
        }
    }

    pub fn embed(&self, step: Move, whole: &Layout<'_>) -> Move {
        Move { detail: step.detail, ..self.translate(step, whole, 0, &self.embedding(whole)) }
    }

    /// The same move in `other`, at `address` and with the nodes renamed.
    pub fn translate(&self, step: Move, other: &Layout<'_>, address: usize, renaming: &Permutation) -> Move {
        let mut input = self.input(step);
        if let Input::Packet(packet) = &mut input {
            *packet = Rewrite::Rename(renaming).packet(packet);
            packet.address = address;
        }
        let slot = other.slot(renaming.node(self.place(step.slot.into()).0), address);
        Move { slot: slot as u16, input: other.pool().input(input), detail: 0, ..step }
    }
}
