//! The protocol check: every cache may begin any access or eviction at any time.
//!
//! After the fabric's words, a state has one ghost for each address. Once a write that is not strong
//! has been issued, no read is checked any more, so all data becomes one opaque value.

use crate::explore::{Model, Recipe, Status, Successors, Word};
use crate::semantics::{Fault, Ghost, Machines, Symmetry, Topology, Value};
use crate::tables::{Cause, Change, Draft, Driver, Expansion, Fabric, Memo, Part, Predicted, Purpose, Regime, Worker};

pub struct MostGeneralClient<'h> {
    pub fabric: Fabric<'h>,
    checks_data: bool,
}

impl<'h> MostGeneralClient<'h> {
    pub fn new(machines: &'h Machines<'h>, addresses: usize, symmetry: bool) -> MostGeneralClient<'h> {
        let clusters = &machines.hierarchy.clusters;
        let topology = Topology::new(machines, &clusters.iter().map(|cluster| cluster.caches).collect::<Vec<_>>());
        let checks_data = clusters.iter().any(|cluster| cluster.protocol.is_swmr());
        let group = if symmetry {
            Symmetry::of_caches(&topology).and_of_clusters(&topology, checks_data)
        } else {
            Symmetry::none(&topology)
        };
        MostGeneralClient { fabric: Fabric::new(topology, addresses, Purpose::Protocol, group), checks_data }
    }

    /// With all data opaque from the start. No handler can tell, so it has the same control behaviour.
    pub fn without_data(fabric: Fabric<'h>) -> MostGeneralClient<'h> {
        MostGeneralClient { fabric, checks_data: false }
    }

    /// Of how many hashes a fingerprint is the least, at most.
    pub fn symmetry(&self) -> usize {
        self.fabric.views
    }
}

impl Driver for MostGeneralClient<'_> {
    #[inline]
    fn interned(&self) -> usize {
        self.fabric.width() + self.fabric.addresses
    }

    #[inline(always)]
    fn observe(&self, next: &mut Draft<'_>, step: usize, _: Cause) -> Result<(), Fault> {
        let slot = self.fabric.width() + usize::from(next.memo.steps[step].address);
        if !next.memo.info[next.words[slot] as usize].checks_data {
            return Ok(());
        }
        match next.memo.update_ghost(next.fabric, next.words[slot], step)? {
            Some(ghost) => next.set(slot, ghost),
            None => forget_data(next),
        }
        Ok(())
    }

    #[inline(always)]
    fn predict(&self, memo: &Memo, state: &[Word], step: u32) -> Predicted {
        let old = state[self.fabric.width() + usize::from(memo.steps[step as usize].address)];
        if !memo.info[old as usize].checks_data {
            return Predicted::Nothing;
        }
        memo.known_ghost(old, step).map_or(Predicted::Unknown, |new| Predicted::Ghost([old, new]))
    }
}

#[inline(never)]
fn forget_data(next: &mut Draft<'_>) {
    for slot in 0..next.words.len() {
        let opaque = next.memo.rewritten(next.fabric, next.words[slot], Change::Forget);
        next.set(slot, opaque);
    }
}

impl Model for MostGeneralClient<'_> {
    type Worker<'a>
        = Worker<'a>
    where
        Self: 'a;
    type Fault = Fault;
    type Mark = ();

    fn worker(&self) -> Worker<'_> {
        self.fabric.worker()
    }

    fn initial(&self, worker: &mut Worker<'_>) -> (Vec<Word>, u64) {
        let mut state = self.fabric.initial(|_| if self.checks_data { Value::Data(0) } else { Value::Opaque });
        let ghosts =
            (0..self.fabric.addresses).map(|address| Part::Ghost(self.checks_data.then(|| Ghost::new(address))));
        state.extend(ghosts.map(|ghost| self.fabric.pool().part(ghost)));
        Expansion::initial(worker, self, state)
    }

    #[inline(always)]
    fn build(&self, worker: &mut Worker<'_>, state: &mut [Word], recipe: Recipe) {
        worker.build(state, recipe);
    }

    fn expand(&self, worker: &mut Worker<'_>, state: &[Word], out: &mut Successors) -> Status<Self> {
        let fabric = &self.fabric;
        let mut expansion = Expansion::new(worker, self, state, out);
        let regime = if expansion.info(fabric.width()).checks_data { Regime::Checked } else { Regime::Unchecked };
        expansion.check_invariants();
        if !expansion.take_confluent() {
            expansion.progress(0..fabric.topology.node_count());
            expansion.begin(0..fabric.spontaneous_blocks(), regime);
        }
        Status { quiescent: expansion.busy == 0, fault: expansion.fault, mark: None }
    }

    fn identity(&self, worker: &mut Worker<'_>, state: &[Word]) -> Vec<Word> {
        worker.memo.canonical(&self.fabric, state, state.len())
    }
}
