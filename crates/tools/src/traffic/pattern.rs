//! Access patterns, as what each cache is asked to do between one barrier and the next.

use std::fmt;
use std::sync::Arc;

use super::{Sizes, trace};
use crate::cores::access_for;
use crate::fsm::AccessId;
use crate::label::{Label, Order, Scope};
use crate::litmus::{Instruction, LocationId, Operand, Operation};
use crate::semantics::{NodeId, Topology};
use crate::source::{Error, Source};

/// A fence has no address, so it runs on a block that holds no data.
pub const FENCE_BLOCK: usize = usize::MAX;
/// The flag or lock of a pattern that synchronises. Its data follows.
const FLAG_BLOCK: usize = 0;

const READ: Operation = Operation::Load { location: LocationId(0) };
const WRITE: Operation = Operation::Store { location: LocationId(0), value: Operand::Constant(1) };

#[derive(Clone)]
pub enum Pattern {
    /// Each core copies `count` elements, `stride` elements apart, between arrays of its own.
    Stream {
        count: u64,
        stride: u64,
        non_temporal: bool,
    },
    /// The first core writes the blocks and releases a flag; the others acquire it and read them.
    ProducerConsumer {
        blocks: usize,
        rounds: usize,
    },
    /// Each core in turn acquires a flag, reads and writes the blocks, and releases it.
    Migratory {
        blocks: usize,
        rounds: usize,
    },
    Trace(Arc<Source>),
}

#[derive(Clone, Copy)]
pub struct Task {
    pub node: NodeId,
    pub access: AccessId,
    pub block: usize,
    /// Of the element in its block, in bytes.
    pub offset: u64,
}

/// Each node does its tasks in order, and the next phase begins when all have ended.
pub type Phase = Vec<Task>;

impl Pattern {
    pub fn stride(&self) -> Option<u64> {
        if let Pattern::Stream { stride, .. } = self { Some(*stride) } else { None }
    }

    pub(super) fn phases(&self, topology: &Topology<'_>, sizes: Sizes) -> Result<Vec<Phase>, Error> {
        let cores = topology.nodes().take(topology.cache_count()).map(|node| Core { topology, node });
        let cores: Vec<Core<'_>> = cores.collect();
        let mut phases = Vec::new();
        match *self {
            Pattern::Stream { count, stride, non_temporal } => {
                let block = |index: u64| (index * stride * sizes.element / sizes.block) as usize;
                let (length, mut phase) = (block(count) + 1, Phase::new());
                for (index, core) in cores.iter().enumerate() {
                    let (from, to) = (2 * index * length, (2 * index + 1) * length);
                    for element in 0..count {
                        let offset = element * stride * sizes.element % sizes.block;
                        let store = core.plain(WRITE, non_temporal, to + block(element));
                        phase.extend(core.plain(READ, false, from + block(element)));
                        phase.extend(store.map(|task| Task { offset, ..task }));
                    }
                    phase.extend(core.fence());
                }
                phases.push(phase);
            }
            Pattern::ProducerConsumer { blocks, rounds } => {
                for _ in 0..rounds {
                    phases.push([cores[0].each(&[WRITE], blocks), cores[0].release()].concat());
                    let consume = |core: &Core<'_>| [core.acquire(), core.each(&[READ], blocks)].concat();
                    phases.push(cores[1..].iter().flat_map(consume).collect());
                }
            }
            Pattern::Migratory { blocks, rounds } => {
                let turn =
                    |core: &Core<'_>| [core.acquire(), core.each(&[READ, WRITE], blocks), core.release()].concat();
                phases.extend((0..rounds).flat_map(|_| cores.iter().map(turn)));
            }
            Pattern::Trace(ref source) => return trace::read(source, topology, sizes.block),
        }
        Ok(phases)
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Pattern::Stream { count, non_temporal, .. } => {
                let stores = if *non_temporal { "non-temporal" } else { "plain" };
                write!(f, "stream, {count} elements a core, {stores} stores")
            }
            Pattern::ProducerConsumer { blocks, rounds } => {
                write!(f, "producer-consumer, {blocks} blocks, {rounds} rounds")
            }
            Pattern::Migratory { blocks, rounds } => write!(f, "migratory, {blocks} blocks, {rounds} rounds"),
            Pattern::Trace(source) => write!(f, "trace {}", source.name),
        }
    }
}

/// Chooses a cache's accesses as a litmus thread does.
struct Core<'a> {
    topology: &'a Topology<'a>,
    node: NodeId,
}

impl Core<'_> {
    /// `None` if the cache has no such access, or needs none.
    fn task(&self, operation: Operation, label: Label, block: usize) -> Option<Task> {
        let cluster = &self.topology.machines.hierarchy.clusters[self.topology.cluster(self.node)];
        let access = access_for(cluster, &Instruction { operation, label }).ok()??;
        Some(Task { node: self.node, access, block, offset: 0 })
    }

    fn plain(&self, operation: Operation, non_temporal: bool, block: usize) -> Option<Task> {
        self.task(operation, Label { non_temporal, ..Label::PLAIN }, block)
    }

    fn fence(&self) -> Option<Task> {
        self.task(Operation::Fence, Label::new(Order::Sc, Scope::System), FENCE_BLOCK)
    }

    fn each(&self, operations: &[Operation], blocks: usize) -> Vec<Task> {
        let data = FLAG_BLOCK + 1..=FLAG_BLOCK + blocks;
        data.flat_map(|block| operations.iter().filter_map(move |&one| self.plain(one, false, block))).collect()
    }

    fn acquire(&self) -> Vec<Task> {
        let fenced = || self.plain(READ, false, FLAG_BLOCK).into_iter().chain(self.fence()).collect();
        let labelled = self.task(READ, Label::new(Order::Acquire, Scope::System), FLAG_BLOCK);
        labelled.map_or_else(fenced, |task| vec![task])
    }

    fn release(&self) -> Vec<Task> {
        let fenced = || self.fence().into_iter().chain(self.plain(WRITE, false, FLAG_BLOCK)).collect();
        let labelled = self.task(WRITE, Label::new(Order::Release, Scope::System), FLAG_BLOCK);
        labelled.map_or_else(fenced, |task| vec![task])
    }
}
