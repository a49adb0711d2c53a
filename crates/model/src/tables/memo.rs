//! One thread's tables: what each part is like, and what each input does to it.
//!
//! A look-up takes no lock. A miss runs the interpreter under the pool's lock, once for each thread.

use foldhash::HashMap;

use super::entries::{Effect, Head, Info, Queues, Slice, Step};
use super::layout::Layout;
use super::lookup::Lookup;
use super::mobility::Mobility;
use super::moves::{Cause, Move};
use super::pool::{InputId, Part, Pool, add};
use super::scratch::{Lanes, Scratch};
use super::sorting::Sorter;
use super::spontaneous;
use super::spontaneous::Regime;
use crate::explore::Word;
use crate::fsm::{AccessKind, EventId, MAX_ALTERNATIVES, Side};
use crate::semantics::{
    Choices, Fault, Halt, Input, Local, Packet, Permutation, Reaction, Rewrite, Value, alternatives, react, trigger,
};

/// The last lanes are filled up with the first hashes again.
fn in_lanes(hashes: &[u64], lanes: usize) -> impl Iterator<Item = Lanes> {
    let mut repeated = hashes.iter().copied().cycle();
    (0..lanes).map(move |_| std::array::from_fn(|_| repeated.next().unwrap_or_default()))
}

/// What a step adds to a state's hash under each renaming, if the queues that it sends to are empty.
fn find_shifts(pool: &Pool, [before, after]: [Word; 2], sends: &[(u32, InputId)], shifts: &mut Vec<u64>) {
    shifts.clear();
    shifts
        .extend(pool.part_hashes(after).iter().zip(pool.part_hashes(before)).map(|(new, old)| new.wrapping_sub(*old)));
    placed(pool, sends).for_each(|(packet, ahead)| add(shifts, pool.packet_hashes(packet, ahead)));
}

/// Each packet of a step, with how many of the others are ahead of it in its queue.
fn placed(pool: &Pool, sends: &[(u32, InputId)]) -> impl Iterator<Item = (InputId, u64)> {
    sends.iter().enumerate().map(|(index, &(_, packet))| {
        let is_ahead =
            |&&(_, other): &&(u32, InputId)| pool.queue(other).is_some() && pool.queue(other) == pool.queue(packet);
        (packet, sends[..index].iter().filter(is_ahead).count() as u64)
    })
}

struct Alternative {
    choices: Choices,
    outcome: Result<Reaction, Fault>,
    mobility: Mobility,
}

/// The distinct results of an input, each with the first choices that give it, and whether some alternative stalls.
fn outcomes(layout: &Layout<'_>, local: &Local, input: &Input) -> (Vec<Alternative>, bool) {
    let count = alternatives(&layout.topology, local, input);
    let immobile = |choices, outcome| Alternative { choices, outcome, mobility: Mobility::default() };
    if count > MAX_ALTERNATIVES {
        return (vec![immobile(Choices::default(), Err(Fault::Overflow))], false);
    }
    let (mut outcomes, mut stalls) = (Vec::<Alternative>::new(), false);
    for alternative in (0..=u8::MAX).take(count) {
        for value in 0..=Choices::ELSEWHERE {
            let choices = Choices { value, alternative };
            let outcome = match react(&layout.topology, local, input, choices, layout.is_alone()) {
                Ok(reaction) => Ok(reaction),
                Err(Halt::Fault(fault, ..)) => Err(fault),
                Err(Halt::Stall) => {
                    stalls = true;
                    break;
                }
            };
            let chose = outcome.as_ref().is_ok_and(|reaction| reaction.chose);
            if outcomes.iter().all(|known| known.outcome != outcome) {
                outcomes.push(immobile(choices, outcome));
            }
            if !chose {
                break;
            }
        }
    }
    for Alternative { outcome, mobility, .. } in outcomes.iter_mut().filter(|_| !stalls) {
        outcome.iter().for_each(|reaction| *mobility = Mobility::of(layout, local, input, reaction));
    }
    (outcomes, stalls)
}

/// A rewrite by number, as a key.
#[derive(Clone, Copy)]
pub enum Change {
    Rename(usize),
    Forget,
    Uncheck,
    Unmark,
}

#[derive(Default)]
pub struct Memo {
    /// How many [`Lanes`] each part has; none without symmetry.
    pub lanes: usize,
    pub hashes: Vec<Lanes>,
    pub info: Vec<Info>,
    pub heads: Vec<Head>,
    pub steps: Vec<Step>,
    effects: Vec<Effect>,
    /// Each step's [`Step::shift`] under every renaming.
    pub shifts: Vec<Lanes>,
    /// An inbox's slot, and the packet for it.
    pub sends: Vec<(u32, InputId)>,
    pub scratch: Scratch,
    /// If the symmetry sorts caches.
    pub sorter: Option<Sorter>,
    /// Whether an issue commutes with all that an inbox can deliver.
    pub(super) commuting: Lookup<bool>,
    reactions: Lookup<Slice>,
    pushes: Lookup<Option<Word>>,
    ghosts: Lookup<Result<Option<Word>, Fault>>,
    rewrites: Lookup<Word>,
    /// For each event, the inputs by which it visits, is raised, and is done.
    events: Vec<[InputId; 3]>,
    inputs: HashMap<Input, InputId>,
}

impl Memo {
    pub fn new(layout: &Layout<'_>) -> Memo {
        let lanes = if layout.views == 1 && !layout.symmetry.sorts_caches {
            0
        } else {
            layout.views.div_ceil(Lanes::default().len())
        };
        let sorter = layout.symmetry.sorts_caches.then(|| Sorter::new(layout));
        Memo { lanes, sorter, scratch: Scratch::new(lanes), ..Memo::default() }
    }

    /// Learns of the parts that other threads, or this one, have added.
    #[cold]
    pub fn catch_up(&mut self, layout: &Layout<'_>, pool: &Pool) {
        for id in self.info.len()..pool.parts.len() {
            self.hashes.extend(in_lanes(pool.part_hashes(id as Word), self.lanes));
            self.info.push(Info::new(layout, pool, id));
            self.sorter.iter_mut().for_each(|sorter| sorter.add_part(layout, pool, id as Word));
        }
    }

    /// Runs `compute` on the pool, and catches up with what it adds.
    fn slowly<T>(&mut self, layout: &Layout<'_>, compute: impl FnOnce(&mut Memo, &mut Pool) -> T) -> T {
        let mut pool = layout.pool();
        let result = compute(self, &mut pool);
        self.catch_up(layout, &pool);
        result
    }

    /// Of a step that [has one](Step::has_effect).
    #[inline(always)]
    pub fn effect(&self, step: usize) -> &Effect {
        debug_assert!(self.steps[step].has_effect);
        &self.effects[self.steps[step].effect as usize]
    }

    pub fn input(&mut self, layout: &Layout<'_>, input: Input) -> InputId {
        *self.inputs.entry(input).or_insert_with_key(|input| layout.input_id(input.clone()))
    }

    /// The inputs by which an event visits a block, is raised, and is done.
    #[inline]
    pub fn event_inputs(&mut self, layout: &Layout<'_>, event: EventId) -> [InputId; 3] {
        while self.events.len() <= event.0 {
            let next = EventId(self.events.len());
            self.events.push(
                [Input::Event(next), Input::Raise(next), Input::Raised(next)].map(|input| layout.input_id(input)),
            );
        }
        self.events[event.0]
    }

    #[inline(always)]
    pub fn heads(&mut self, layout: &Layout<'_>, inbox: Word) -> Slice {
        let known = self.info[inbox as usize].moves[0];
        if known.length == Slice::UNKNOWN.length { self.find_heads(layout, inbox) } else { known }
    }

    #[cold]
    fn find_heads(&mut self, layout: &Layout<'_>, word: Word) -> Slice {
        let first = self.heads.len();
        self.slowly(layout, |memo, pool| {
            let (node, packets) = pool.inbox(word);
            let (places, packets): (Vec<u64>, _) = (pool.places(packets).collect(), packets.to_vec());
            for (index, &input) in packets.iter().enumerate() {
                if places[index] == 0 && !packets[..index].contains(&input) {
                    let rest = pool.part(Part::Inbox(node, [&packets[..index], &packets[index + 1..]].concat()));
                    let (block, inbox) =
                        (layout.slot(node, pool.packet(input).address), layout.blocks() + node.index());
                    let shift = pool.part_hashes(rest)[0].wrapping_sub(pool.part_hashes(word)[0]);
                    memo.heads.push(Head { shift, input, rest, block: block as u16, inbox: inbox as u16 });
                }
            }
        });
        self.info[word as usize].moves[0] = Slice::new(first..self.heads.len());
        self.info[word as usize].moves[0]
    }

    /// The steps that the input can be: one for each alternative that does not stall, and for each value that a write chooses.
    #[inline(always)]
    pub fn reactions(&mut self, layout: &Layout<'_>, local: Word, input: InputId) -> Slice {
        match self.reactions.get(local, input) {
            Some(known) => known,
            None => self.find_reactions(layout, local, input),
        }
    }

    #[cold]
    fn find_reactions(&mut self, layout: &Layout<'_>, local: Word, input: InputId) -> Slice {
        let first = self.steps.len();
        self.slowly(layout, |memo, pool| memo.add_steps(layout, pool, local, input));
        self.reactions.insert(local, input, Slice::new(first..self.steps.len()))
    }

    fn add_steps(&mut self, layout: &Layout<'_>, pool: &mut Pool, word: Word, id: InputId) {
        let (local, input) = (pool.local(word), &pool.inputs[id as usize]);
        let (machine, slot) = (layout.topology.machine(local.node), layout.slot(local.node, local.address) as u16);
        let (outcomes, is_optional) = outcomes(layout, local, input);
        match &machine.record {
            Some(record) if !outcomes.is_empty() => _ = record.fired.insert((local.state, trigger(input))),
            Some(record) if matches!(input, Input::Packet(_)) => {
                _ = record.stalled.insert((local.state, trigger(input)))
            }
            _ => {}
        }
        if outcomes.is_empty() {
            return;
        }
        let (node, address) = (local.node, local.address);
        let access = if let Input::Access { access, operand, .. } = *input { Some((access, operand)) } else { None };
        let is_eviction = access.is_some_and(|(access, _)| machine.controller[access].kind == AccessKind::Evict);
        let is_exclusive =
            layout.addresses > 1 && access.is_some_and(|(access, _)| machine.accesses[access.0].raises_event);
        let crosses =
            |packet: &Packet| layout.is_open && (packet.message.0 == Side::Global || layout.topology.is_flat());
        let arrived = matches!(input, Input::Packet(packet) if crosses(packet)).then_some(id);
        for Alternative { choices: Choices { value: detail, alternative }, outcome, mobility } in outcomes {
            let (first, mut left) = (self.sends.len(), Vec::new());
            let issued = access.filter(|_| !is_eviction);
            let mut effect = Effect { node, address, issued, completed: None, chose: false };
            let (next, mut fault) = match outcome {
                Err(fault) => (word, Some(fault)),
                Ok(reaction) => {
                    for packet in reaction.sends {
                        let (inbox, leaves) =
                            (layout.blocks() + layout.topology.host(packet.to).index(), crosses(&packet));
                        let packet = pool.input(Input::Packet(packet));
                        if leaves { left.push(packet) } else { self.sends.push((inbox as u32, packet)) }
                    }
                    (effect.completed, effect.chose) = (reaction.completed, reaction.chose);
                    (pool.part(Part::Local(reaction.local)), None)
                }
            };
            let exchange =
                (arrived.is_some() || !left.is_empty()).then(|| pool.exchanges.insert_full((arrived, left)).0);
            fault = fault.or(exchange.filter(|&exchange| exchange > u16::MAX.into()).map(|_| Fault::Overflow));
            fault = fault.or((id >= Move::INPUTS).then_some(Fault::Overflow));
            find_shifts(pool, [word, next], &self.sends[first..], &mut self.scratch.shifts);
            self.shifts.extend(in_lanes(&self.scratch.shifts, self.lanes));
            if let Some(sorter) = &mut self.sorter {
                sorter.set_step(layout, pool, self.steps.len(), next, placed(pool, &self.sends[first..]));
            }
            let (place, cause) =
                exchange.map_or((slot, Cause::Internal), |exchange| (exchange as u16, Cause::Exchange));
            let step = Step {
                label: Move { input: id, slot: place, cause, detail, alternative }.label(),
                shift: self.scratch.shifts[0],
                queues: Queues::default(),
                local: next,
                sends: Slice::new(first..self.sends.len()),
                slot,
                address: address as u8,
                changes: next != word || self.sends.len() > first || exchange.is_some(),
                fault,
                has_effect: effect.issued.is_some() || effect.completed.is_some() || effect.chose,
                effect: self.effects.len() as u32,
                is_eviction,
                is_optional,
                is_exclusive,
                mobility,
            };
            self.steps.push(Step { queues: Queues::of_step(pool, &step, &self.sends[first..]), ..step });
            self.effects.extend(step.has_effect.then_some(effect));
        }
    }

    /// The steps that a block may begin spontaneously.
    #[inline(always)]
    pub fn spontaneous(&mut self, layout: &Layout<'_>, local: Word, regime: Regime) -> Slice {
        let known = self.info[local as usize].moves[regime.index()];
        if known.length == Slice::UNKNOWN.length { self.find_spontaneous(layout, local, regime) } else { known }
    }

    #[cold]
    fn find_spontaneous(&mut self, layout: &Layout<'_>, local: Word, regime: Regime) -> Slice {
        let first = self.steps.len();
        self.slowly(layout, |memo, pool| {
            for input in spontaneous::inputs(layout, pool.local(local), regime) {
                let (input, known) = (pool.input(input), memo.steps.len());
                memo.add_steps(layout, pool, local, input);
                // A hit that changes nothing, and that nothing checks, is no move.
                let is_idle = |step: &Step| {
                    let is_checked = step.has_effect && regime != Regime::Unchecked;
                    !step.changes && step.fault.is_none() && !is_checked
                };
                if memo.steps[known..].iter().all(is_idle) {
                    memo.steps.truncate(known);
                    memo.shifts.truncate(known * memo.lanes);
                }
            }
        });
        let run = Slice::new(first..self.steps.len());
        self.info[local as usize].moves[regime.index()] = run;
        run
    }

    /// The inbox with one more packet; `None` past the bound.
    #[inline(always)]
    pub fn push(&mut self, layout: &Layout<'_>, inbox: Word, packet: InputId) -> Option<Word> {
        match self.pushes.get(inbox, packet) {
            Some(known) => known,
            None => self.find_push(layout, inbox, packet),
        }
    }

    #[cold]
    fn find_push(&mut self, layout: &Layout<'_>, inbox: Word, packet: InputId) -> Option<Word> {
        let longer = self.slowly(layout, |_, pool| {
            let (node, packets) = pool.inbox(inbox);
            let longer =
                (packets.len() < layout.inbox_bound()).then(|| Part::Inbox(node, [packets, &[packet]].concat()));
            longer.map(|part| pool.part(part))
        });
        self.pushes.insert(inbox, packet, longer)
    }

    /// The ghost after a step; `None` if the step is a write that ends the check of data.
    #[inline(always)]
    pub fn update_ghost(&mut self, layout: &Layout<'_>, ghost: Word, step: usize) -> Result<Option<Word>, Fault> {
        match self.ghosts.get(ghost, step as u32) {
            Some(known) => known,
            None => self.find_ghost(layout, ghost, step),
        }
    }

    /// The same, if it is known and is just another ghost.
    #[inline(always)]
    pub fn known_ghost(&self, ghost: Word, step: u32) -> Option<Word> {
        self.ghosts.get(ghost, step)?.ok()?
    }

    #[cold]
    fn find_ghost(&mut self, layout: &Layout<'_>, word: Word, step: usize) -> Result<Option<Word>, Fault> {
        let Effect { node, issued, completed, .. } = *self.effect(step);
        let machine = layout.topology.machine(node);
        let result = self.slowly(layout, |_, pool| {
            let mut ghost = pool.ghost(word).expect("data is being checked").clone();
            if let Some((access, operand)) = issued.filter(|&(_, operand)| operand != Value::Elsewhere) {
                let (kind, traits) = (machine.controller[access].kind, machine.accesses[access.0]);
                if kind.writes() && !traits.is_strong {
                    return Ok(None);
                } else if traits.floats {
                    ghost.float(node, kind.reads(), operand);
                }
            }
            completed
                .filter(|completion| completion.is_checked)
                .map_or(Ok(()), |completion| ghost.complete(node, completion))?;
            Ok(Some(pool.part(Part::Ghost(Some(ghost)))))
        });
        self.ghosts.insert(word, step as u32, result)
    }

    #[inline]
    pub fn rewritten(&mut self, layout: &Layout<'_>, word: Word, change: Change) -> Word {
        let number = match change {
            Change::Forget => 0,
            Change::Uncheck => 1,
            Change::Unmark => 2,
            Change::Rename(index) => 3 + index as u32,
        };
        if let Some(known) = self.rewrites.get(word, number) {
            return known;
        }
        let rewritten = self.slowly(layout, |_, pool| match change {
            Change::Rename(index) => pool.rewritten(word, Rewrite::Rename(&pool.group[index].clone())),
            Change::Forget => pool.rewritten(word, Rewrite::Forget),
            Change::Uncheck => pool.rewritten(word, Rewrite::Uncheck),
            Change::Unmark => pool.rewritten(word, Rewrite::Unmark),
        });
        self.rewrites.insert(word, number, rewritten)
    }

    /// The one renaming of the state that stands for all. `interned` words are parts, which move with their nodes.
    pub fn canonical(&mut self, layout: &Layout<'_>, state: &[Word], interned: usize) -> Vec<Word> {
        let sorted = self.sorter.as_ref().map(|sorter| {
            let mut sums = vec![0; layout.views];
            for &part in &state[..interned] {
                add(&mut sums, self.hashes[part as usize * self.lanes..].as_flattened().iter().copied());
            }
            let renaming = sorter.renaming(layout, &sums, &state[..interned]);
            (layout.pool().group.insert_full(renaming.clone()).0, renaming)
        });
        let mut renamed = |number: usize, renaming: &Permutation| {
            let mut renamed = state.to_vec();
            for (slot, &word) in state[..interned].iter().enumerate() {
                renamed[layout.moved(slot, renaming)] = self.rewritten(layout, word, Change::Rename(number));
            }
            renamed
        };
        match sorted {
            Some((number, renaming)) => renamed(number, &renaming),
            None => {
                let listed = layout.symmetry.listed.iter().enumerate();
                listed.map(|(number, renaming)| renamed(number, renaming)).min().expect("the group has its identity")
            }
        }
    }
}
