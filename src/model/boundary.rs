//! Where a cluster that is explored by itself meets the global networks: any of a list of letters may
//! arrive at its shim at any time, and what the shim sends leaves the model.

use ahash::AHashMap;
use serde::{Deserialize, Serialize};

use super::expansion::{Cause, Driver, Expansion, Move};
use super::fabric::{Fabric, Worker};
use super::interpret::{Halt, react};
use super::letter::{Letter, Viewpoint};
use super::pool::InputId;
use super::{Fault, Input};
use crate::explore::{Label, Word};
use crate::fsm::Permission;

/// What the rest of the system can tell of a cluster: a move, or something about its present state.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Signal {
    /// The shim takes an arrival, sends letters, or both. A move that only a core sees does neither.
    Exchange(Option<usize>, Vec<Letter>),
    /// The cluster agrees to the end of the era.
    FollowsEra,
    /// The cluster ends the second era, having completed a write in it.
    EndsEra,
    /// This arrival would be a fault.
    Rejects(usize),
    /// A cache can read, or write.
    Holds { writes: bool },
    /// Nothing drains without an arrival, and these arrivals would wait.
    Rests { refuses: Vec<usize>, is_settled: bool },
}

/// All that a state's own signals depend on.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Posture {
    pub(super) shim: Word,
    pub(super) claim: Permission,
    /// If nothing drains without an arrival, whether the cluster is settled.
    pub(super) rests: Option<bool>,
}

pub struct Boundary {
    cluster: usize,
    /// The slot of the shim's block.
    pub(super) shim: usize,
    arrivals: Vec<InputId>,
}

pub struct OpenWorker<'a> {
    pub(super) worker: Worker<'a>,
    /// For each state of the shim, the steps that arrivals can be.
    pub(super) arrivals: AHashMap<Word, Vec<u32>>,
}

impl<'a> OpenWorker<'a> {
    pub(super) fn new(fabric: &'a Fabric<'a>) -> OpenWorker<'a> {
        OpenWorker { worker: fabric.worker(), arrivals: AHashMap::new() }
    }
}

impl Boundary {
    pub(super) fn new(fabric: &Fabric<'_>, cluster: usize, letters: &[Letter]) -> Boundary {
        let view = Viewpoint { topology: &fabric.topology, cluster };
        let arrivals = letters.iter().map(|letter| fabric.input_id(Input::Packet(view.packet(letter)))).collect();
        Boundary { cluster, shim: fabric.topology.home(cluster).index(), arrivals }
    }

    /// Adds every arrival that the shim takes without a fault.
    pub(super) fn arrive<D: Driver>(
        &self,
        fabric: &Fabric<'_>,
        expansion: &mut Expansion<'_, D>,
        known: &mut AHashMap<Word, Vec<u32>>,
        state: &[Word],
    ) {
        let steps = known.entry(state[self.shim]).or_insert_with(|| {
            let steps = Vec::from_iter(
                self.arrivals
                    .iter()
                    .flat_map(|&input| expansion.memo.reactions(fabric, state[self.shim], input).indices()),
            );
            let is_rejected =
                |&index: &usize| expansion.memo.steps[index].fault.is_some_and(|fault| fault != Fault::Overflow);
            steps.into_iter().filter(|index| !is_rejected(index)).map(|index| index as u32).collect()
        });
        expansion.take_each(
            steps.len(),
            true,
            |_, at| (steps[at], None),
            |expansion, step, _| expansion.take(step, Cause::Internal, true, None),
        );
    }

    /// `None` for a global message that names something inside the cluster, which no signal can say.
    pub(super) fn exchange(&self, fabric: &Fabric<'_>, step: Move) -> Option<Signal> {
        if step.cause != Cause::Exchange {
            return Some(Signal::Exchange(None, Vec::new()));
        }
        let (pool, view) = (fabric.pool(), Viewpoint { topology: &fabric.topology, cluster: self.cluster });
        let (arrived, left) = &pool.exchanges[usize::from(step.slot)];
        let letters = left.iter().map(|&packet| view.letter(pool.packet(packet))).collect::<Option<_>>()?;
        Some(Signal::Exchange(self.arrivals.iter().position(|&arrival| Some(arrival) == *arrived), letters))
    }

    pub fn signals(&self, fabric: &Fabric<'_>, Posture { shim, claim, rests }: Posture) -> Vec<Signal> {
        let pool = fabric.pool();
        let (mut signals, mut refuses) = (Vec::new(), Vec::new());
        for (index, &arrival) in self.arrivals.iter().enumerate() {
            match react(&fabric.topology, pool.local(shim), &pool.inputs[arrival as usize], 0, fabric.is_alone()) {
                Ok(_) => {}
                Err(Halt::Stall) => refuses.push(index),
                Err(Halt::Fault(..)) => signals.push(Signal::Rejects(index)),
            }
        }
        signals.extend((claim > Permission::None).then_some(Signal::Holds { writes: claim == Permission::Write }));
        signals.extend(rests.map(|is_settled| Signal::Rests { refuses, is_settled }));
        signals
    }

    /// The move as a closed system would make it.
    pub fn plain_move(&self, fabric: &Fabric<'_>, label: Label) -> Move {
        let step = Move::of(label);
        if step.cause != Cause::Exchange {
            return step;
        }
        let events = &fabric.topology.machines.shims[self.cluster].events;
        let cause = match fabric.input(step) {
            Input::Packet(_) | Input::Access { .. } => Cause::Internal,
            Input::Raised(event) if events.contains(&(event, false)) => Cause::Resume,
            Input::Event(_) | Input::Raise(_) | Input::Raised(_) => Cause::Broadcast,
        };
        Move { slot: self.shim as u16, cause, ..step }
    }
}
