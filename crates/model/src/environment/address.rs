//! One address by itself, open to everything that the cores and the other addresses could do to it.
//!
//! A thread that reads the address may do so at any time, with any access. It makes its writes in
//! program order, with any access. Other blocks' events may arrive at any time. So one environment covers
//! every labelling, and every test with the same writers.

use itertools::Itertools;

use super::address_key::AddressKey;
use crate::cores::final_read;
use crate::explore::{Label, Model, Recipe, Status, Successors, Word};
use crate::fsm::{AccessId, EventId};
use crate::litmus;
use crate::semantics::{Fault, Input, NodeId, Value};
use crate::tables::{Cause, Draft, Driver, Expansion, Fabric, InputId, Memo, Move, Predicted, Regime, Worker};

/// A move in which all addresses take part.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum EventSync {
    /// An event visits the blocks of this node.
    Visit(EventId),
    /// No block of this node is still handling an event.
    Resume,
}

impl EventSync {
    /// What a move has to do with the other addresses, and whether it leads them.
    pub fn of(cause: Cause, input: &Input) -> Option<(EventSync, bool)> {
        match (cause, input) {
            (Cause::Broadcast, &Input::Event(event)) => Some((EventSync::Visit(event), false)),
            (Cause::Broadcast, &(Input::Raise(event) | Input::Raised(event))) => Some((EventSync::Visit(event), true)),
            (Cause::Resume, input) => Some((EventSync::Resume, matches!(input, Input::Raised(_)))),
            _ => None,
        }
    }
}

/// What the cores and the other addresses see of one move.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct VisibleAction {
    pub node: NodeId,
    pub cause: Cause,
    pub issues: Option<(AccessId, Value)>,
    /// With whether this address leads it.
    pub sync: Option<(EventSync, bool)>,
    /// With the value read, if any.
    pub completes: Option<Option<litmus::Value>>,
}

/// After the fabric's words, each cache has one for its thread's [`ThreadState`].
pub struct AddressEnvironment<'a> {
    pub fabric: &'a Fabric<'a>,
    pub key: &'a AddressKey,
    /// For each cache and each number of writes issued, the accesses that its thread may issue.
    choices: Vec<Vec<Vec<InputId>>>,
    final_reads: Vec<(usize, InputId)>,
    /// The blocks that prefetch and evict.
    spontaneous: Vec<usize>,
    /// For each block that takes events, their inputs, and whether any takes more than one step.
    events: Vec<(usize, Vec<InputId>, bool)>,
}

/// How far one thread has come with this address.
#[derive(Clone, Copy)]
struct ThreadState {
    writes_issued: usize,
    /// Whether it has issued an access that has not completed.
    is_waiting: bool,
}

impl ThreadState {
    #[inline]
    fn unpack(word: Word) -> ThreadState {
        ThreadState { writes_issued: (word >> 1) as usize, is_waiting: word & 1 != 0 }
    }

    #[inline]
    fn pack(self) -> Word {
        (self.writes_issued as Word) << 1 | Word::from(self.is_waiting)
    }
}

/// What a move tells the thread that waits. It is kept in the move's detail.
#[derive(Clone, Copy)]
enum Reply {
    Nothing,
    Completed,
    /// The access completed, and read the value at this place in [`AddressKey::values`].
    Read(u8),
}

impl Reply {
    const NOTHING: u8 = 0;
    const COMPLETED: u8 = 1;
    const FIRST_READ: u8 = 2;

    fn unpack(detail: u8) -> Reply {
        match detail {
            Reply::NOTHING => Reply::Nothing,
            Reply::COMPLETED => Reply::Completed,
            read => Reply::Read(read - Reply::FIRST_READ),
        }
    }

    fn pack(self) -> u8 {
        match self {
            Reply::Nothing => Reply::NOTHING,
            Reply::Completed => Reply::COMPLETED,
            Reply::Read(place) => Reply::FIRST_READ + place,
        }
    }
}

impl<'a> AddressEnvironment<'a> {
    pub fn new(fabric: &'a Fabric<'a>, key: &'a AddressKey) -> AddressEnvironment<'a> {
        AddressEnvironment::among(fabric, key, |_| true)
    }

    /// In which only these nodes do anything.
    pub fn among(
        fabric: &'a Fabric<'a>,
        key: &'a AddressKey,
        is_active: impl Fn(NodeId) -> bool,
    ) -> AddressEnvironment<'a> {
        let topology = &fabric.topology;
        let input = |access, operand| fabric.input_id(Input::Access { access, operand, is_checked: false });
        let choices = key.threads.iter().map(|thread_use| {
            let anytime = thread_use.anytime.iter().map(|&access| input(access, Value::Undefined));
            let writes = thread_use.writes.iter().map(|(accesses, operands)| {
                accesses.iter().cartesian_product(operands).map(|(&access, &operand)| input(access, operand)).collect()
            });
            writes.chain([Vec::new()]).map(|writes| anytime.clone().chain(writes).collect()).collect()
        });
        let users = key.threads.iter().positions(|thread_use| thread_use.is_user);
        let final_reads = users.clone().filter(|_| key.has_final_read).map(|cache| {
            let cluster = &topology.machines.hierarchy.clusters[topology.cluster(NodeId(cache as u8))];
            (cache, input(final_read(cluster), Value::Undefined))
        });
        let events = topology
            .nodes()
            .filter(|&node| is_active(node))
            .map(|node| (node.index(), &topology.machine(node).events))
            .filter(|(_, events)| !events.is_empty());
        let events = events.map(|(slot, events)| {
            let inputs = events.iter().map(|&(event, _)| fabric.input_id(Input::Event(event)));
            (slot, inputs.collect(), events.iter().any(|&(_, is_instant)| !is_instant))
        });
        let spontaneous = users
            .chain(topology.cache_count()..fabric.spontaneous_blocks())
            .filter(|&slot| !key.values.is_empty() && is_active(NodeId(slot as u8)));
        AddressEnvironment {
            fabric,
            key,
            choices: choices.collect(),
            final_reads: final_reads.collect(),
            spontaneous: spontaneous.collect(),
            events: events.collect(),
        }
    }

    pub fn initial_state(&self) -> Vec<Word> {
        let mut state = self.fabric.initial(|_| Value::Data(self.key.values.first().copied().unwrap_or(0)));
        state.resize(state.len() + self.key.threads.len(), 0);
        state
    }

    pub fn make_progress(&self, expansion: &mut Expansion<'_, Self>) {
        expansion.deliver(0..self.fabric.topology.node_count());
        expansion.raise();
    }

    /// Adds the moves that start something, and tells whether the state is quiescent.
    pub fn begin(&self, expansion: &mut Expansion<'_, Self>, state: &[Word]) -> bool {
        for (cache, (choices, &word)) in self.choices.iter().zip(&state[self.interned()..]).enumerate() {
            if !expansion.info(cache).is_pending {
                choices[ThreadState::unpack(word).writes_issued]
                    .iter()
                    .for_each(|&input| expansion.present(cache, input, Cause::Instruction, false));
            }
        }
        let quiescent = if self.key.has_final_read { expansion.is_flushed(0) } else { expansion.busy == 0 };
        for &(cache, input) in self.final_reads.iter().filter(|_| quiescent) {
            expansion.present(cache, input, Cause::FinalRead, false);
        }
        expansion.begin_spontaneous(
            self.spontaneous.iter().copied(),
            Regime::Unchecked,
            self.key.has_final_read.then_some(0),
        );
        for &(slot, ref inputs, takes_steps) in &self.events {
            inputs.iter().for_each(|&input| expansion.present(slot, input, Cause::Broadcast, false));
            if takes_steps && !expansion.info(slot).visiting {
                let resume = Move::new(inputs[0], slot as u16, Cause::Resume);
                expansion.successor(resume.label(), false, |_| Ok(()));
            }
        }
        quiescent
    }

    #[inline]
    pub fn is_visible(label: Label) -> bool {
        label >= Move::new(0, 0, Cause::Instruction).label()
    }

    pub fn visible_action(&self, label: Label) -> VisibleAction {
        let step = Move::of(label);
        let input = self.fabric.input(step);
        let sync = EventSync::of(step.cause, &input);
        let issues = match (step.cause, input) {
            (Cause::Instruction | Cause::FinalRead, Input::Access { access, operand, .. }) => Some((access, operand)),
            _ => None,
        };
        let completes = match Reply::unpack(step.detail) {
            Reply::Nothing => None,
            Reply::Completed => Some(None),
            Reply::Read(place) => Some(Some(self.key.values[usize::from(place)])),
        };
        VisibleAction { node: NodeId(step.slot as u8), cause: step.cause, issues, sync, completes }
    }
}

impl Driver for AddressEnvironment<'_> {
    #[inline]
    fn interned(&self) -> usize {
        self.fabric.width()
    }

    fn observe(&self, next: &mut Draft<'_>, step: usize, cause: Cause) -> Result<(), Fault> {
        let effect = *next.memo.effect(step);
        let cache = effect.node.index();
        if let (Cause::Instruction | Cause::FinalRead, Some((_, operand))) = (cause, effect.issued) {
            let thread = ThreadState::unpack(next.own_words()[cache]);
            let writes_issued = thread.writes_issued + usize::from(operand != Value::Undefined);
            next.own_words()[cache] = ThreadState { writes_issued, is_waiting: true }.pack();
        }
        if let Some(completion) = effect.completed
            && let thread @ ThreadState { is_waiting: true, .. } =
                ThreadState::unpack(next.words[self.interned() + cache])
        {
            next.own_words()[cache] = ThreadState { is_waiting: false, ..thread }.pack();
            let place = |read: Value| {
                self.key.values.iter().position(|&value| Value::Data(value) == read).ok_or(Fault::Overflow)
            };
            let place = completion.read.map(place).transpose()?;
            next.detail = place.map_or(Reply::Completed, |place| Reply::Read(place as u8)).pack();
        }
        Ok(())
    }

    #[inline]
    fn predict(&self, memo: &Memo, state: &[Word], step: u32) -> Predicted {
        let effect = memo.effect(step as usize);
        let is_awaited =
            effect.completed.is_some() && ThreadState::unpack(state[self.interned() + effect.node.index()]).is_waiting;
        if is_awaited { Predicted::Unknown } else { Predicted::Nothing }
    }
}

impl Model for AddressEnvironment<'_> {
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
        Expansion::initial(worker, self, self.initial_state())
    }

    #[inline(always)]
    fn build(&self, worker: &mut Worker<'_>, state: &mut [Word], recipe: Recipe) {
        worker.build(state, recipe);
    }

    fn expand(&self, worker: &mut Worker<'_>, state: &[Word], out: &mut Successors) -> Status<Self> {
        let mut expansion = Expansion::new(worker, self, state, out);
        self.make_progress(&mut expansion);
        let quiescent = self.begin(&mut expansion, state);
        Status { quiescent, fault: expansion.fault, mark: None }
    }
}
