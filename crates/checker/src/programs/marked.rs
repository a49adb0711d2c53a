//! One address in one cluster, under every program at once.
//!
//! Each cache may issue any declared access at any time, and the events of other addresses may visit at any time.
//! Controllers cannot look at data, so one write is given a mark by which it can be followed, and all others write one
//! unmarked value. Nothing here knows which write matters: the observers decide that, each from its own view.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use itertools::{Either, Itertools};

use super::action::{BlockStep, MarkedAction, Reading, Writing};
use super::promise::{Promise, Strength};
use super::schedule::{Focus, Irregular, Schedule, Turn};
use crate::compose::Observable;
use crate::cut::shim::{Boundary, InterfaceMessage, OpenWorker};
use crate::environment::EventSync;
use crate::explore::{Label, Model, Recipe, Status, Successors, Word};
use crate::fsm::{AccessId, AccessKind, MessageId};
use crate::semantics::{Choices, Fault, Input, Machines, NodeId, Permutation, Role, Topology, Value, members};
use crate::tables::{
    Cause, Change, Draft, Driver, Effect, Expansion, Fabric, InputId, MOST_EVENT_STEPS, Memo, Move, Part, Predicted,
    Purpose, Regime,
};

/// What a step does with a cache's pending access.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Note {
    /// An index into [`MarkedCluster::strong`].
    access: Word,
    chooses: bool,
    reads: Option<Reading>,
}

/// A move's detail is the write's choice, plus this many times the index of its note.
const CHOICES: u8 = (Choices::ELSEWHERE + 1).next_power_of_two();

/// The moves that no block makes, as the inputs of [`Cause::Core`].
const OWN_MOVES: [MarkedAction; 2] = [MarkedAction::Unmarks, MarkedAction::Starts];

/// After the fabric's words, each cache has the access that it has pending, as an index into `strong`.
pub struct MarkedCluster<'h> {
    pub fabric: Fabric<'h>,
    boundary: Boundary,
    /// `None` for a weak access or none, and then each strong one that moves data.
    strong: Vec<Option<Promise>>,
    notes: Vec<Note>,
    operands: Vec<(AccessId, Value)>,
    accesses: Vec<InputId>,
    evictions: Vec<InputId>,
    /// For each block that takes events, their inputs, and whether any takes more than one step.
    events: Vec<(usize, Vec<InputId>, bool)>,
    initial: Vec<Word>,
    /// The directory at first, with the mark in memory.
    marked_memory: Word,
    schedule: Option<&'h Schedule>,
    /// Set if the schedule turns out not to fit, which ends the search and makes its LTS worthless.
    pub is_irregular: AtomicBool,
}

pub struct MarkedWorker<'a> {
    open: OpenWorker<'a>,
    parts: Vec<PartTraits>,
    /// For each part. Every state asks, so this is kept small.
    has_mark: Vec<bool>,
}

/// What the search needs to know of a block or an inbox.
#[derive(Default)]
struct PartTraits {
    turn: Turn,
    messages: Vec<MessageId>,
    /// Each packet that is a cache's request, with that cache.
    requests: Vec<(InputId, NodeId)>,
}

/// The guards that hold in a state, as sets of nodes.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Guards {
    idle: u64,
    quiet: u64,
}

impl<'h> MarkedCluster<'h> {
    pub fn new(
        machines: &'h Machines<'h>,
        (cluster, caches): (usize, usize),
        promises: &[Promise],
        alphabet: &[InterfaceMessage],
    ) -> MarkedCluster<'h> {
        let counts = (0..machines.caches.len()).map(|index| if index == cluster { caches } else { 0 });
        let topology = Topology::new(machines, &counts.collect_vec());
        let (group, is_flat) = (vec![Permutation::identity(&topology)], topology.is_flat());
        let fabric = Fabric::new(topology, 1, Purpose::Litmus, group);
        let fabric = if is_flat { fabric } else { fabric.opened() };
        let operands = promises.iter().map(|&Promise { access, kind, strength, .. }| match kind {
            AccessKind::Rmw if strength != Strength::Weak => (access, Value::UnchosenUpdate),
            _ if machines.caches[cluster].controller[access].is_partial() => (access, Value::UnchosenWord),
            _ if kind.writes() => (access, Value::Unchosen),
            _ => (access, Value::Undefined),
        });
        let operands = operands.collect_vec();
        let (evictions, accesses) = operands.iter().zip(promises).partition_map(|(&(access, operand), promise)| {
            let input = fabric.input_id(Input::Access { access, operand, is_checked: true });
            if promise.kind == AccessKind::Evict { Either::Left(input) } else { Either::Right(input) }
        });
        let strong = promises.iter().filter(|one| one.strength != Strength::Weak && one.kind != AccessKind::Fence);
        let strong = [None].into_iter().chain(strong.copied().map(Some)).collect_vec();
        let notes = (0..).zip(&strong).flat_map(|(access, promise)| {
            let kind = promise.map_or(AccessKind::Rmw, |promise| promise.kind);
            let readings = [None, Some(Reading::Unmarked), Some(Reading::Marked), Some(Reading::Replacing)];
            let notes = [false, true].into_iter().cartesian_product(readings).map(move |(chooses, reads)| Note {
                access,
                chooses,
                reads,
            });
            notes.filter(move |note| (kind.writes() || !note.chooses) && (kind.reads() || note.reads.is_none()))
        });
        let notes = notes.collect();
        let topology = &fabric.topology;
        let events = topology.caches(cluster).chain([topology.home(cluster)]).map(|node| {
            let events = &topology.machine(node).events;
            let inputs = events.iter().map(|&(event, _)| fabric.input_id(Input::Event(event))).collect();
            (node.index(), inputs, events.iter().any(|&(_, is_instant)| !is_instant))
        });
        MarkedCluster {
            boundary: Boundary::new(&fabric, cluster, alphabet),
            events: events.collect(),
            initial: [fabric.initial(|_| Value::UNMARKED), vec![0; caches]].concat(),
            schedule: None,
            is_irregular: AtomicBool::new(false),
            marked_memory: fabric.initial(|_| Value::MARK)[topology.directory().index()],
            fabric,
            strong,
            notes,
            operands,
            accesses,
            evictions,
        }
    }

    pub fn scheduled(self, schedule: &'h Schedule) -> MarkedCluster<'h> {
        MarkedCluster { schedule: Some(schedule), ..self }
    }

    /// With the protocol check's partial-order reduction. No controller may have events. Its moves are then no longer single
    /// steps, so a run of it makes no program.
    pub fn reduced(mut self) -> MarkedCluster<'h> {
        self.fabric.issue_freely(self.operands.clone());
        self.fabric.reduce();
        self
    }

    #[cold]
    fn learn_parts(&self, MarkedWorker { parts: known, has_mark, .. }: &mut MarkedWorker<'_>) {
        let (pool, schedule) = (self.fabric.pool(), self.schedule);
        let new = &pool.parts.as_slice()[known.len()..];
        has_mark.extend(new.iter().map(|part| match part {
            Part::Local(local) => {
                local.variables.contains(&Value::MARK) || local.pending.is_some_and(|one| one.operand == Value::MARK)
            }
            Part::Inbox(_, packets) => packets.iter().any(|&one| pool.packet(one).fields.contains(&Value::MARK)),
            _ => false,
        }));
        known.extend(new.iter().map(|part| {
            match part {
                Part::Local(local) => PartTraits {
                    turn: schedule
                        .filter(|_| self.fabric.topology.role(local.node) == Role::Cache)
                        .map_or(Turn::Anything, |one| one.turn(local)),
                    ..PartTraits::default()
                },
                Part::Inbox(_, packets) => PartTraits {
                    messages: packets.iter().map(|&one| pool.packet(one).message).collect(),
                    requests: packets
                        .iter()
                        .filter_map(|&one| Some((one, schedule?.sender(pool.packet(one))?)))
                        .collect(),
                    ..PartTraits::default()
                },
                _ => PartTraits::default(),
            }
        }));
    }

    /// Adds the moves that the schedule puts before all others, and tells whether it has any such.
    fn follows_schedule(&self, expansion: &mut Expansion<'_, Marker<'_>>, parts: &[PartTraits]) -> bool {
        let (Some(schedule), state) = (self.schedule, expansion.state) else { return false };
        let inbox = |node: usize| state[self.fabric.blocks() + node];
        let (requests, mut focus) = (&parts[inbox(self.boundary.shim) as usize].requests, None);
        for cache in 0..self.fabric.topology.cache_count() {
            let sent = requests.iter().filter(|(_, sender)| sender.index() == cache).count();
            match schedule.focus(cache, parts[state[cache] as usize].turn, &parts[inbox(cache) as usize].messages, sent)
            {
                Ok(own) => focus = focus.or(own),
                Err(Irregular) => self.is_irregular.store(true, Relaxed),
            }
        }
        match focus {
            _ if self.is_irregular.load(Relaxed) => {}
            None => return false,
            Some(Focus::Delivery(cache)) => expansion.deliver(cache..cache + 1),
            Some(Focus::Event(cache)) => expansion.raise_in(cache..cache + 1),
            Some(Focus::Request(cache)) => {
                self.deliver(expansion, self.boundary.shim, |packet| requests.contains(&(packet, cache)))
            }
        }
        true
    }

    /// Delivers the wanted packets to a node, in those steps that the driver admits.
    fn deliver(&self, expansion: &mut Expansion<'_, Marker<'_>>, node: usize, is_wanted: impl Fn(InputId) -> bool) {
        let (state, driver) = (expansion.state, expansion.driver);
        for head in expansion.memo.heads(&self.fabric, state[self.fabric.blocks() + node]).indices() {
            let Some(&head) = Some(&expansion.memo.heads[head]).filter(|head| is_wanted(head.input)) else { continue };
            for step in expansion.memo.reactions(&self.fabric, state[node], head.input).indices() {
                if driver.admits(expansion.memo, state, step) {
                    expansion.take(step, Cause::Internal, true, Some(head));
                }
            }
        }
    }

    /// Every delivery and step of an event, and what the `idle` caches may begin.
    fn add_single_steps(&self, expansion: &mut Expansion<'_, Marker<'_>>, idle: u64) {
        let scheduled = self.schedule.map_or(0, |_| self.fabric.topology.cache_count());
        (0..scheduled).for_each(|cache| self.deliver(expansion, cache, |_| true));
        expansion.deliver(scheduled..self.boundary.shim + 1);
        expansion.raise();
        for cache in members(idle).map(NodeId::index) {
            self.accesses.iter().for_each(|&input| expansion.present(cache, input, Cause::Instruction, false));
            self.evictions.iter().for_each(|&input| expansion.present(cache, input, Cause::Internal, false));
        }
    }

    fn add_own_moves(&self, expansion: &mut Expansion<'_, Marker<'_>>, state: &[Word]) {
        let (has_mark, may_start) =
            (expansion.driver.has_mark, self.fabric.topology.is_flat() && state.iter().eq(&self.initial));
        for (number, action) in (0..).zip(&OWN_MOVES[..1 + usize::from(may_start)]) {
            expansion.successor(Move::new(number, 0, Cause::Core).label(), false, |next| {
                match action {
                    MarkedAction::Starts => next.set(self.boundary.shim, self.marked_memory),
                    _ if has_mark => next.rewrite(Change::Unmark),
                    _ => {}
                }
                Ok(())
            });
        }
    }

    /// What a cache's step does with the access that was pending `before` it, and what is pending after.
    #[inline]
    fn note(&self, effect: &Effect, before: Word) -> (Note, Word) {
        let place = |access| self.strong.iter().position(|promise| promise.is_some_and(|one| one.access == access));
        let access = effect.issued.map_or(before, |(access, _)| place(access).unwrap_or(0) as Word);
        // An access that only fetches the block is not checked: the hit that follows it is watched in its place.
        let reads = effect.completed.as_ref().filter(|completion| completion.is_checked).and_then(|completion| {
            Some(match (completion.read?, completion.wrote) {
                (Value::MARK, None | Some(Value::MARK)) => Reading::Marked,
                (Value::MARK, _) => Reading::Replacing,
                _ => Reading::Unmarked,
            })
        });
        (Note { access, chooses: effect.chose, reads }, if effect.completed.is_some() { 0 } else { access })
    }

    fn writing(&self, note: Note, detail: u8) -> Option<Writing> {
        let is_rmw = self.strong[note.access as usize].is_some_and(|promise| promise.kind == AccessKind::Rmw);
        match Some(detail % CHOICES).filter(|_| note.chooses)? {
            Choices::ELSEWHERE => Some(if is_rmw { Writing::Keeping } else { Writing::Elsewhere }),
            choice if Value::Data(choice.into()) == Value::MARK => Some(Writing::Marked),
            _ => Some(Writing::Unmarked),
        }
    }
}

/// The driver of one state.
struct Marker<'a> {
    cluster: &'a MarkedCluster<'a>,
    /// The mark names one write, so it is not given while any copy has it.
    has_mark: bool,
}

impl Driver for Marker<'_> {
    #[inline]
    fn interned(&self) -> usize {
        self.cluster.fabric.width()
    }

    #[inline]
    fn observe(&self, next: &mut Draft<'_>, step: usize, _: Cause) -> Result<(), Fault> {
        let (notes, effect) = (&self.cluster.notes, next.memo.effect(step));
        let cache = effect.node.index();
        let Some(&before) = next.words.get(self.interned() + cache) else { return Ok(()) };
        let (note, after) = self.cluster.note(effect, before);
        let writing = self.cluster.writing(note, Move::of(next.memo.steps[step].label).detail);
        next.is_refused = self.has_mark && writing == Some(Writing::Marked);
        if next.is_refused {
            return Ok(());
        }
        if note.chooses || note.reads.is_some() {
            let index = notes.iter().take_while(|&&other| other != note).count();
            next.detail = u8::try_from(index * usize::from(CHOICES)).map_err(|_| Fault::Overflow)?;
        }
        if after != before {
            next.own_words()[cache] = after;
        }
        Ok(())
    }

    #[inline]
    fn predict(&self, memo: &Memo, state: &[Word], step: u32) -> Predicted {
        let effect = memo.effect(step as usize);
        let Some(&before) = state.get(self.interned() + effect.node.index()) else { return Predicted::Nothing };
        let (note, after) = self.cluster.note(effect, before);
        if note.chooses || note.reads.is_some() || after != before { Predicted::Unknown } else { Predicted::Nothing }
    }

    /// The schedule puts off a request for a pending access until the home takes it.
    #[inline]
    fn admits(&self, memo: &mut Memo, state: &[Word], step: usize) -> bool {
        let MarkedCluster { fabric, boundary, schedule, .. } = self.cluster;
        schedule.is_none() || !memo.ends_stalled(fabric, step, state[boundary.shim], MOST_EVENT_STEPS)
    }
}

impl Model for MarkedCluster<'_> {
    type Worker<'a>
        = MarkedWorker<'a>
    where
        Self: 'a;
    type Fault = Fault;
    type Mark = Guards;

    fn worker(&self) -> MarkedWorker<'_> {
        MarkedWorker { open: OpenWorker::new(&self.fabric), parts: Vec::new(), has_mark: Vec::new() }
    }

    fn initial(&self, worker: &mut MarkedWorker<'_>) -> (Vec<Word>, u64) {
        Expansion::initial(&mut worker.open.worker, &Marker { cluster: self, has_mark: false }, self.initial.clone())
    }

    #[inline(always)]
    fn build(&self, worker: &mut MarkedWorker<'_>, state: &mut [Word], recipe: Recipe) {
        worker.open.worker.build(state, recipe);
    }

    fn expand(&self, worker: &mut MarkedWorker<'_>, state: &[Word], out: &mut Successors) -> Status<Self> {
        let (parts, home) = (&state[..self.fabric.width()], self.boundary.shim);
        if parts.iter().any(|&part| part as usize >= worker.parts.len()) {
            self.learn_parts(worker);
        }
        let has_mark = parts.iter().fold(false, |any, &part| any | worker.has_mark[part as usize]);
        let marker = Marker { cluster: self, has_mark };
        let mut expansion = Expansion::new(&mut worker.open.worker, &marker, state, out);
        let mut guards = Guards { idle: 0, quiet: 0 };
        // What such a state shows, those after it show too.
        if expansion.take_confluent() || self.follows_schedule(&mut expansion, &worker.parts) {
            return Status { quiescent: true, fault: expansion.fault, mark: Some(guards) };
        }
        let caches = self.fabric.topology.cache_count();
        let idle = (0..caches).filter(|&cache| !expansion.info(cache).is_pending);
        guards.idle = idle.fold(0, |idle, cache| idle | 1 << cache);
        if self.fabric.reduction.is_some() {
            expansion.progress(0..home + 1);
            expansion.begin(0..caches, Regime::Checked);
        } else {
            self.add_single_steps(&mut expansion, guards.idle);
        }
        expansion.begin_spontaneous(home..self.fabric.spontaneous_blocks().min(home + 1), Regime::Unchecked, None);
        for &(slot, ref inputs, takes_steps) in &self.events {
            inputs.iter().for_each(|&input| expansion.present(slot, input, Cause::Broadcast, false));
            guards.quiet |= u64::from(takes_steps && !expansion.info(slot).visiting) << slot;
        }
        self.boundary.arrive(&self.fabric, &mut expansion, &mut worker.open.arrivals, state);
        self.add_own_moves(&mut expansion, state);
        Status { quiescent: true, fault: expansion.fault, mark: Some(guards) }
    }
}

impl Observable for MarkedCluster<'_> {
    type VisibleAction = MarkedAction;
    const IS_ONLY_VIEWED: bool = true;

    #[inline]
    fn is_visible(label: Label) -> bool {
        label >= Move::new(0, 0, Cause::Instruction).label() && Move::of(label).detail != Move::CONFLUENT
    }

    fn visible_action(&self, label: Label) -> MarkedAction {
        let (labelled, step) = (Move::of(label), self.boundary.plain_move(&self.fabric, label));
        if step.cause == Cause::Core {
            return OWN_MOVES[step.input as usize].clone();
        }
        let Some(exchange) = self.boundary.exchange(&self.fabric, labelled) else { return MarkedAction::Inexpressible };
        let input = self.fabric.input(step);
        let note = self.notes[usize::from(step.detail / CHOICES)];
        MarkedAction::Step(BlockStep {
            node: NodeId(step.slot as u8),
            issues: match input {
                Input::Access { access, .. } if step.cause == Cause::Instruction => Some(access),
                _ => None,
            },
            sync: EventSync::of(step.cause, &input),
            access: self.strong[note.access as usize].map(|promise| promise.access),
            writes: self.writing(note, step.detail),
            reads: note.reads,
            exchange: (labelled.cause == Cause::Exchange).then_some(exchange),
        })
    }

    fn shown(&self, Guards { idle, quiet }: Guards) -> Vec<MarkedAction> {
        members(idle).map(MarkedAction::Idle).chain(members(quiet).map(MarkedAction::Quiet)).collect()
    }
}
