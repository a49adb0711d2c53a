//! What can be seen of a cluster in which one write is marked.

use crate::cut::shim::InterfaceAction;
use crate::environment::EventSync;
use crate::fsm::AccessId;
use crate::semantics::NodeId;

/// What a write turns out to write. It chooses when its value is first used, so that pending writes are all alike.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Writing {
    Unmarked,
    Marked,
    /// A read-modify-write passes the mark on, if it reads it.
    Keeping,
    /// Other words of the block, so that it is no write at all to an observer.
    Elsewhere,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Reading {
    Unmarked,
    Marked,
    /// A read-modify-write reads the mark, and writes over it.
    Replacing,
}

/// All that an observer could want to know of one block's step.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct BlockStep {
    pub node: NodeId,
    pub issues: Option<AccessId>,
    /// The access that `writes` and `reads` are of; `None` if it is weak.
    pub access: Option<AccessId>,
    pub writes: Option<Writing>,
    /// With whether this address leads it.
    pub sync: Option<(EventSync, bool)>,
    pub reads: Option<Reading>,
    /// The global messages that a shim takes and sends.
    pub exchange: Option<InterfaceAction>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum MarkedAction {
    Step(BlockStep),
    /// A global message names a cache, which the cut at the shim cannot express.
    Inexpressible,
    /// A guard: the cache has no access pending.
    Idle(NodeId),
    /// A guard: the node is not in the midst of another block's event.
    Quiet(NodeId),
    /// The mark is taken off all data.
    Unmarks,
    /// A flat protocol's memory holds the mark from the start.
    Starts,
}
