//! The clusters' automata and the real directory, with every global queue spelt out.
//!
//! This has far more states than the [composition](super::composition), and is for the arguments that ask which message
//! is taken next: deadlock across addresses, and the end of retries.

use std::sync::Mutex;

use foldhash::HashMap;

use super::boundary::InterfaceAction;
use super::member::{Abstracted, top_level, unknown_messages};
use super::message::{InterfaceMessage, Viewpoint};
use crate::explore::{Label, Model, Recipe, Status, Successors, Word};
use crate::semantics::{Fault, Input, Machines, NodeId, Value};
use crate::sorted::SortedSet;
use crate::tables::{Cause, Draft, Driver, Expansion, Fabric, InputId, Move, Regime, Worker};

#[derive(Default)]
struct Options {
    /// Sorted by arrival, those with none first. Each has its action and its target.
    exchanges: Vec<(Option<usize>, usize, Word)>,
    is_faulty: bool,
    rejects: Vec<usize>,
}

struct Member {
    arrivals: HashMap<InputId, usize>,
    /// For each action, the inboxes and packets that it sends.
    sends: Vec<Vec<(usize, InputId)>>,
    states: Vec<Options>,
}

/// After the fabric's words, a state has each automaton's state.
pub struct Queued<'a> {
    pub fabric: Fabric<'a>,
    members: Vec<Member>,
    memory: Value,
    /// Packets for a shim that its automaton knows nothing of. A search that met any proves nothing.
    unexpected: Mutex<SortedSet<(usize, InputId)>>,
}

impl Member {
    fn new(fabric: &Fabric<'_>, cluster: usize, Abstracted { alphabet, actions, moves }: Abstracted<'_>) -> Member {
        let view = Viewpoint { topology: &fabric.topology, cluster };
        let posted = |message| {
            let packet = view.packet(message);
            (fabric.blocks() + packet.to.index(), fabric.input_id(Input::Packet(packet)))
        };
        let sends = actions.iter().map(|action| match action {
            Some(InterfaceAction::Exchange(_, alphabet)) => alphabet.iter().map(posted).collect(),
            _ => Vec::new(),
        });
        let states = moves.iter().map(|moves| {
            let mut options = Options::default();
            for &(action, target) in moves {
                match actions[action] {
                    None => options.is_faulty = true,
                    Some(InterfaceAction::Exchange(arrival, _)) => options.exchanges.push((arrival, action, target)),
                    Some(InterfaceAction::Rejects(arrival)) => options.rejects.push(arrival),
                    Some(_) => {}
                }
            }
            options.exchanges.sort_unstable();
            options.rejects.sort_unstable();
            options
        });
        Member {
            arrivals: alphabet.iter().enumerate().map(|(index, message)| (posted(message).1, index)).collect(),
            sends: sends.collect(),
            states: states.collect(),
        }
    }
}

impl<'a> Queued<'a> {
    pub fn new(machines: &'a Machines<'a>, clusters: &[Abstracted<'_>], memory: Value) -> Queued<'a> {
        let fabric = top_level(machines, clusters.len());
        let members = clusters.iter().enumerate().map(|(cluster, &one)| Member::new(&fabric, cluster, one)).collect();
        Queued { fabric, members, memory, unexpected: Mutex::default() }
    }

    /// The cluster and its action, unless the move is the directory's.
    pub fn exchange(label: Label) -> Option<(usize, usize)> {
        let step = Move::of(label);
        (step.cause == Cause::Exchange).then_some((step.slot.into(), step.input as usize))
    }

    /// The interface messages that some shim met and its automaton did not know; `None` if one cannot be written down.
    pub fn unexpected(&self) -> Option<Vec<InterfaceMessage>> {
        unknown_messages(&self.fabric, &self.unexpected.lock().expect("no thread panicked"))
    }

    /// Adds the cluster's exchanges, and tells whether it may have a fault.
    #[inline]
    fn add_exchanges(&self, expansion: &mut Expansion<'_, Self>, state: &[Word], cluster: usize) -> bool {
        let (member, inbox) = (&self.members[cluster], self.fabric.blocks() + cluster);
        let options = &member.states[state[self.interned() + cluster] as usize];
        let take = |expansion: &mut Expansion<'_, Self>, wanted: Option<usize>, rest: Word| {
            let candidates = &options.exchanges[options.exchanges.partition_point(|one| one.0 < wanted)..];
            for &(_, action, target) in candidates.iter().take_while(|one| one.0 == wanted) {
                let label = Move::new(action as u32, cluster as u16, Cause::Exchange).label();
                expansion.successor(label, wanted.is_some(), |next| {
                    next.own_words()[cluster] = target;
                    next.set(inbox, rest);
                    member.sends[action].iter().try_for_each(|&(inbox, packet)| next.send(inbox, packet))
                });
            }
        };
        take(expansion, None, state[inbox]);
        let mut is_faulty = options.is_faulty;
        for head in expansion.memo.heads(&self.fabric, state[inbox]).indices() {
            let head = expansion.memo.heads[head];
            match member.arrivals.get(&head.input) {
                Some(&arrival) => {
                    take(expansion, Some(arrival), head.rest);
                    is_faulty |= options.rejects.binary_search(&arrival).is_ok();
                }
                None => drop(self.unexpected.lock().expect("no thread panicked").insert((cluster, head.input))),
            }
        }
        is_faulty
    }
}

impl Driver for Queued<'_> {
    #[inline]
    fn interned(&self) -> usize {
        self.fabric.width()
    }

    fn observe(&self, _: &mut Draft<'_>, _: usize, _: Cause) -> Result<(), Fault> {
        unreachable!("a directory only evicts")
    }
}

impl Model for Queued<'_> {
    type Worker<'a>
        = Worker<'a>
    where
        Self: 'a;
    type Fault = ();
    type Mark = ();

    fn worker(&self) -> Worker<'_> {
        self.fabric.worker()
    }

    fn initial(&self, worker: &mut Worker<'_>) -> (Vec<Word>, u64) {
        let state = self.fabric.initial(|_| self.memory);
        Expansion::initial(worker, self, [state, vec![0; self.members.len()]].concat())
    }

    #[inline(always)]
    fn build(&self, worker: &mut Worker<'_>, state: &mut [Word], recipe: Recipe) {
        worker.build(state, recipe);
    }

    fn expand(&self, worker: &mut Worker<'_>, state: &[Word], out: &mut Successors) -> Status<Self> {
        let NodeId(directory) = self.fabric.topology.directory();
        let mut expansion = Expansion::new(worker, self, state, out);
        expansion.deliver(directory.into()..usize::from(directory) + 1);
        expansion.begin_spontaneous(directory.into()..self.fabric.spontaneous_blocks(), Regime::Unchecked, None);
        let mut is_faulty = false;
        for cluster in 0..self.members.len() {
            is_faulty |= self.add_exchanges(&mut expansion, state, cluster);
        }
        Status { quiescent: true, fault: (is_faulty || expansion.fault.is_some()).then_some(((), None)), mark: None }
    }
}
