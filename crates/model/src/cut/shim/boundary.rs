//! Where a cluster that is explored by itself meets the global networks: any of a list of interface messages may
//! arrive at its shim at any time, and what the shim sends leaves the model.

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::message::{InterfaceMessage, Viewpoint};
use crate::explore::{Label, Word};
use crate::fsm::{Body, Exit, MessageId, Permission, StateId, Trigger};
use crate::semantics::{Fault, Halt, Input, NodeId, react_in_every_way};
use crate::tables::{Cause, Driver, Expansion, Fabric, InputId, Move, Worker};

/// What the rest of the system can tell of a cluster: a move, or something about its present state.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum InterfaceAction {
    /// The shim takes an arrival, sends interface messages, or both. A move that only a core sees does neither.
    Exchange(Option<usize>, Vec<InterfaceMessage>),
    /// The cluster agrees to the end of the era.
    FollowsEra,
    /// The cluster ends the second era, having completed a write in it.
    EndsEra,
    /// The cluster is quiescent with every write flushed, so another may read a final value.
    IsFlushed,
    /// This arrival would be a fault.
    Rejects(usize),
    /// A cache can read, or write.
    Holds { writes: bool },
    /// No progress transition is enabled without an arrival, and these arrivals would wait.
    Rests { refuses: Vec<usize>, is_quiescent: bool },
}

/// All that a state's own actions depend on.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct StateMark {
    pub shim: Word,
    pub claim: Permission,
    /// If no progress transition is enabled without an arrival, whether the cluster is quiescent.
    pub rests: Option<bool>,
}

pub struct Boundary {
    cluster: usize,
    /// The slot of the shim's block. Where a flat protocol is cut, one of its caches takes that part.
    pub shim: usize,
    arrivals: Vec<InputId>,
    /// Of each arrival.
    messages: Vec<MessageId>,
}

pub struct OpenWorker<'a> {
    pub worker: Worker<'a>,
    /// For each state of the shim, the steps that arrivals can be.
    pub arrivals: HashMap<Word, Vec<u32>>,
    /// The same for a model with a second boundary.
    pub early_arrivals: HashMap<Word, Vec<u32>>,
}

impl<'a> OpenWorker<'a> {
    pub fn new(fabric: &'a Fabric<'a>) -> OpenWorker<'a> {
        OpenWorker { worker: fabric.worker(), arrivals: HashMap::default(), early_arrivals: HashMap::default() }
    }
}

impl Boundary {
    pub fn new(fabric: &Fabric<'_>, cluster: usize, alphabet: &[InterfaceMessage]) -> Boundary {
        let view = Viewpoint { topology: &fabric.topology, cluster };
        let arrivals = alphabet.iter().map(|message| fabric.input_id(Input::Packet(view.packet(message)))).collect();
        let shim = if fabric.is_open { fabric.topology.peer(cluster) } else { fabric.topology.home(cluster) };
        let root = fabric.topology.machines.hierarchy.root();
        Boundary {
            cluster,
            shim: shim.index(),
            arrivals,
            messages: alphabet.iter().map(|one| one.message(root)).collect(),
        }
    }

    /// Whether the shim has a handler for each arrival. Most states have few, and the others need no interpreter.
    fn are_handled(&self, fabric: &Fabric<'_>, state: StateId) -> impl Iterator<Item = bool> {
        let shim = &fabric.topology.machine(NodeId(self.shim as u8)).dispatch;
        let is_unhandled = |body: &Body| body.statements.is_empty() && matches!(body.exit, Exit::Unhandled);
        self.messages.iter().map(move |&message| {
            shim.handler(state, Trigger::Message(message)).is_some_and(|one| !is_unhandled(&one.body))
        })
    }

    /// Adds every arrival that the shim takes without a fault.
    pub fn arrive<D: Driver>(
        &self,
        fabric: &Fabric<'_>,
        expansion: &mut Expansion<'_, D>,
        known: &mut HashMap<Word, Vec<u32>>,
        state: &[Word],
    ) {
        let steps = known.entry(state[self.shim]).or_insert_with(|| {
            let are_handled = self.are_handled(fabric, StateId(expansion.info(self.shim).state.into()));
            let mut steps = Vec::new();
            for (&input, _) in self.arrivals.iter().zip(are_handled).filter(|&(_, is_handled)| is_handled) {
                let all = expansion.memo.reactions(fabric, state[self.shim], input).indices();
                let is_taken =
                    |&step: &usize| expansion.memo.steps[step].fault.is_none_or(|one| one == Fault::Overflow);
                steps.extend(all.filter(is_taken).map(|step| step as u32));
            }
            steps
        });
        expansion.take_each(
            steps.len(),
            true,
            |_, at| (steps[at], None),
            |expansion, step, _| expansion.take(step, Cause::Internal, true, None),
        );
    }

    /// `None` for a global message that names something inside the cluster, which no action can say.
    pub fn exchange(&self, fabric: &Fabric<'_>, step: Move) -> Option<InterfaceAction> {
        if step.cause != Cause::Exchange {
            return Some(InterfaceAction::Exchange(None, Vec::new()));
        }
        let (pool, view) = (fabric.pool(), Viewpoint { topology: &fabric.topology, cluster: self.cluster });
        let (arrived, left) = &pool.exchanges[usize::from(step.slot)];
        let alphabet = left.iter().map(|&packet| view.message(pool.packet(packet))).collect::<Option<_>>()?;
        Some(InterfaceAction::Exchange(self.arrivals.iter().position(|&arrival| Some(arrival) == *arrived), alphabet))
    }

    pub fn actions(&self, fabric: &Fabric<'_>, StateMark { shim, claim, rests }: StateMark) -> Vec<InterfaceAction> {
        let pool = fabric.pool();
        let (mut actions, mut refuses) = (Vec::new(), Vec::new());
        let local = pool.local(shim);
        for (index, is_handled) in self.are_handled(fabric, local.state).enumerate() {
            let input = &pool.inputs[self.arrivals[index] as usize];
            let ways = is_handled.then(|| react_in_every_way(&fabric.topology, local, input, fabric.is_alone()));
            let halts = Vec::from_iter(ways.into_iter().flatten().filter_map(Result::err));
            if !is_handled || halts.iter().any(|halt| matches!(halt, Halt::Fault(..))) {
                actions.push(InterfaceAction::Rejects(index));
            } else if !halts.is_empty() {
                refuses.push(index);
            }
        }
        actions.extend(
            (claim > Permission::None).then_some(InterfaceAction::Holds { writes: claim == Permission::Write }),
        );
        actions.extend(rests.map(|is_quiescent| InterfaceAction::Rests { refuses, is_quiescent }));
        actions
    }

    /// The move as a closed system would make it.
    pub fn plain_move(&self, fabric: &Fabric<'_>, label: Label) -> Move {
        let step = Move::of(label);
        if step.cause != Cause::Exchange {
            return step;
        }
        let events = &fabric.topology.machine(NodeId(self.shim as u8)).events;
        let cause = match fabric.input(step) {
            Input::Packet(_) | Input::Access { .. } => Cause::Internal,
            Input::Raised(event) if events.contains(&(event, false)) => Cause::Resume,
            Input::Event(_) | Input::Raise(_) | Input::Raised(_) => Cause::Broadcast,
        };
        Move { slot: self.shim as u16, cause, ..step }
    }
}
