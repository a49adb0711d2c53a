//! The control state of a shim.

use super::lookahead::Turns;
use crate::fsm::{AccessId, EventId, Expr, MessageId, NetworkId, Permission, Send, StateId, Trigger, VarId};
use crate::sorted::SortedSet;
use crate::synth::facts::Facts;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Constituent {
    Directory,
    Proxy,
    Global,
}

#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Config {
    pub directory: StateId,
    pub proxy: StateId,
    pub global: StateId,
    /// Messages between the directory and the proxy that their receiver has stalled.
    pub internal: Vec<Internal>,
    pub revoking: Option<Revoking>,
    /// What the global cache will handle once the revoke has ended.
    pub revoked_for: Option<Trigger>,
    /// The way through that handler, as far as the revoke depended on it.
    pub turns: Turns,
    /// The most that a revoke has left to the cluster, if that is less than the global cache holds.
    pub ceiling: Option<Permission>,
    /// The one cluster request that is waiting for the global protocol.
    pub job: Option<Job>,
    /// Global events to apply to the block when the job ends.
    pub deferred: SortedSet<EventId>,
    pub facts: Facts,
}

impl Config {
    pub fn state_mut(&mut self, part: Constituent) -> &mut StateId {
        match part {
            Constituent::Directory => &mut self.directory,
            Constituent::Proxy => &mut self.proxy,
            Constituent::Global => &mut self.global,
        }
    }

    pub fn state(&self, part: Constituent) -> StateId {
        match part {
            Constituent::Directory => self.directory,
            Constituent::Proxy => self.proxy,
            Constituent::Global => self.global,
        }
    }
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Internal {
    pub to: Constituent,
    pub message: MessageId,
    pub network: NetworkId,
    /// Which of the message's sets of variables holds its fields.
    pub slot: &'static str,
    pub fields: Vec<Expr>,
}

/// The proxy is taking permission from the cluster's caches.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Revoking {
    pub leaves: Permission,
    /// A requester is left out: the set to put it back into, and the directory's state then.
    pub spared: Option<(VarId, StateId)>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Job {
    /// The request's place among the selection's mappings.
    pub mapping: usize,
    /// What remains to be done, next task last.
    pub tasks: Vec<Task>,
    pub running: Option<Running>,
    pub directory: Progress,
    /// Whether the directory works on the write buffer in place of the block.
    pub buffered: bool,
    /// Whether the write buffer, or else the block, has received its data.
    pub filled: bool,
    /// Whether caches of the cluster may hold the old value until the directory has finished.
    pub has_readers: bool,
    /// Acknowledgements that the directory has sent too soon, and that wait for the global protocol.
    pub withheld: Vec<Send>,
    /// Whether the requester may be acknowledged while the write is still outstanding.
    pub early_ack: bool,
    /// Whether the proxy holds a copy until the request is served, so that the requester is not granted an exclusive one.
    pub is_accompanied: bool,
    /// Whether only the directory holds the request up.
    pub is_stalled: bool,
}

impl Job {
    pub fn new(mapping: usize, tasks: Vec<Task>) -> Job {
        Job {
            mapping,
            tasks,
            running: None,
            directory: Progress::Waiting,
            buffered: false,
            filled: false,
            has_readers: false,
            withheld: Vec::new(),
            early_ack: false,
            is_accompanied: false,
            is_stalled: false,
        }
    }
}

/// How far the cluster directory is with the job's request.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Progress {
    Waiting,
    Running,
    Done,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Task {
    /// Write back what the global cache hides, so that no other block's flush need wait for this one.
    WriteBack,
    /// Evict the block from the global cache, since a fence visits only the other blocks.
    Vacate,
    /// Wait for every block's early-acknowledged writes.
    Drain,
    /// Choose how to serve the request, from what the global cache holds by now.
    Decide,
    Access(AccessId, Purpose),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Purpose {
    /// A fence or an eviction.
    Order,
    /// Gain permission. The access itself is not performed.
    Obtain,
    /// Perform the cluster's access.
    Perform,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Running {
    pub purpose: Purpose,
    pub performed: bool,
}
