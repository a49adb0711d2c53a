//! A memory system, with the tables that its threads have filled so far.

use std::ops::Deref;
use std::sync::Mutex;

use super::layout::{Layout, Purpose};
use super::memo::Memo;
use super::reduction::Reduction;
use crate::fsm::AccessId;
use crate::semantics::{Permutation, Symmetry, Topology, Value};

pub struct Fabric<'h> {
    layout: Layout<'h>,
    /// The tables of workers that have ended, so that the next search starts warm.
    spare: Mutex<Vec<Memo>>,
}

impl<'h> Deref for Fabric<'h> {
    type Target = Layout<'h>;

    #[inline(always)]
    fn deref(&self) -> &Layout<'h> {
        &self.layout
    }
}

impl<'h> Fabric<'h> {
    pub fn new(
        topology: Topology<'h>,
        addresses: usize,
        purpose: Purpose,
        symmetry: impl Into<Symmetry>,
    ) -> Fabric<'h> {
        Fabric { layout: Layout::new(topology, addresses, purpose, symmetry.into()), spare: Mutex::default() }
    }

    /// For any number of litmus tests with this many threads on each cluster.
    pub fn for_litmus(topology: Topology<'h>, addresses: usize) -> Fabric<'h> {
        let group = vec![Permutation::identity(&topology)];
        Fabric::new(topology, addresses, Purpose::Litmus, group)
    }

    pub fn prefetching_all(mut self, prefetches_all: bool) -> Fabric<'h> {
        self.layout.prefetches_all = prefetches_all;
        self
    }

    /// With global messages that come from, and go to, outside the model.
    pub fn opened(mut self) -> Fabric<'h> {
        self.layout.is_open = true;
        self
    }

    /// Lets its one address stand for one of many. No search may have begun, and none will look at data, so of accesses
    /// that are alike only the first is kept.
    pub fn imagine_siblings(&mut self) {
        let left_out = |node| {
            let first = self.topology.machine(node).first_alike();
            (0..first.len()).map(AccessId).filter(|&access| first[access.0] != access).collect()
        };
        (self.layout.has_siblings, self.layout.left_out) = (true, self.topology.nodes().map(left_out).collect());
    }

    /// Lets the caches issue these accesses of their own accord. No search may have begun, and no controller may have events.
    pub fn issue_freely(&mut self, operands: Vec<(AccessId, Value)>) {
        (self.layout.purpose, self.layout.operands) = (Purpose::Programs, operands);
    }

    /// Turns [partial-order reduction](super::partial_order) on, and tells whether it applies. No search may have begun.
    pub fn reduce(&mut self) -> bool {
        // Invariants see every state of a cache, and a cache that is cut off has no home to wait for.
        let machines = self.topology.machines;
        let applies = self.addresses == 1 && !machines.has_invariants && !(self.is_open && self.topology.is_flat());
        self.layout.reduction = applies.then(|| Reduction::new(&self.topology));
        applies
    }

    pub fn worker(&self) -> Worker<'_> {
        let memo = self.spare.lock().expect("no thread panicked").pop();
        Worker { fabric: self, memo: memo.unwrap_or_else(|| Memo::new(self)) }
    }
}

/// One thread's view of a fabric.
pub struct Worker<'f> {
    pub fabric: &'f Fabric<'f>,
    pub memo: Memo,
}

impl Drop for Worker<'_> {
    fn drop(&mut self) {
        if let Ok(mut spare) = self.fabric.spare.lock() {
            spare.push(std::mem::take(&mut self.memo));
        }
    }
}
