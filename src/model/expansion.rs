//! Builds the successors of one state from the memo's tables.
//!
//! How many moves each inbox and block has is unpredictable, so they are first gathered into one
//! list without branching, and then made in a single loop.

use super::Fault;
use super::fabric::{Fabric, Worker};
use super::memo::{Lanes, Memo};
pub(super) use super::moves::{Cause, Move};
use super::pool::InputId;
use super::sketch::Foreseen;
use super::tables::{Claims, Head, Info, Queues, Run, Step};
use super::unasked::Regime;
use crate::explore::{Label, Successors, Word, hash_words, mix};
use crate::fsm::EventId;

/// The part of a model that issues accesses and watches them complete.
pub(super) trait Driver {
    /// How many words of a state are interned parts. The rest are the driver's plain numbers.
    fn interned(&self) -> usize;

    /// Sees a step that issues or completes an access.
    fn observe(&self, next: &mut Draft<'_>, step: usize, cause: Cause) -> Result<(), Fault>;

    /// What [`Driver::observe`] would do, for a step that no thread asked for.
    fn foresee(&self, _memo: &Memo, _state: &[Word], _step: u32) -> Foreseen {
        Foreseen::Unknown
    }
}

/// What a worker reuses from state to state.
#[derive(Default)]
pub struct Scratch {
    /// The state's hash under each renaming, and the draft's.
    pub(super) sums: Vec<Lanes>,
    next_sums: Vec<Lanes>,
    gathered: Gathered,
    /// A step, and the head that it takes.
    deliveries: Vec<(u32, u32)>,
}

impl Scratch {
    pub fn new(lanes: usize) -> Scratch {
        Scratch { sums: vec![Lanes::default(); lanes], next_sums: vec![Lanes::default(); lanes], ..Scratch::default() }
    }
}

/// The indices of several runs, one after another.
#[derive(Default)]
struct Gathered {
    indices: Vec<u32>,
}

impl Gathered {
    /// Puts the run at `end`, and returns the new end. A short run costs the same whatever its length.
    #[inline(always)]
    fn add<const USUAL: usize>(&mut self, end: usize, run: Run) -> usize {
        match self.indices.get_mut(end..end + USUAL).filter(|_| run.length as usize <= USUAL) {
            Some(room) => {
                room.copy_from_slice(&std::array::from_fn::<_, USUAL, _>(|at| run.first.wrapping_add(at as u32)))
            }
            None => self.add_slowly(end, run, USUAL),
        }
        end + run.length as usize
    }

    #[inline(never)]
    fn add_slowly(&mut self, end: usize, run: Run, spare: usize) {
        self.indices.resize(self.indices.len().max(end + run.length as usize + spare), 0);
        self.indices[end..].iter_mut().zip(run.indices()).for_each(|(room, index)| *room = index as u32);
    }
}

/// A successor under construction.
pub(super) struct Draft<'a> {
    pub fabric: &'a Fabric<'a>,
    pub memo: &'a mut Memo,
    pub words: &'a mut [Word],
    /// For the driver to add to the move's detail.
    pub detail: u8,
    /// Set by a driver for which this step does not exist.
    pub is_refused: bool,
    /// Whether the driver has changed its plain words.
    is_touched: bool,
    /// Zero while no part has changed.
    difference: Word,
    /// The parts' hash under the identity.
    sum: u64,
}

#[inline(always)]
fn combine(one: Lanes, other: Lanes, operation: impl Fn(u64, u64) -> u64) -> Lanes {
    std::array::from_fn(|lane| operation(one[lane], other[lane]))
}

impl Draft<'_> {
    #[inline(always)]
    pub fn set(&mut self, slot: usize, part: Word) {
        let old = std::mem::replace(&mut self.words[slot], part);
        self.difference |= old ^ part;
        let Memo { lanes, hashes, info, scratch, .. } = self.memo;
        if *lanes == 0 {
            self.sum = self.sum.wrapping_add(info[part as usize].hash).wrapping_sub(info[old as usize].hash);
            return;
        }
        let [new, old] = [part, old].map(|word| &hashes[word as usize * *lanes..][..*lanes]);
        for ((sum, &new), &old) in scratch.next_sums.iter_mut().zip(new).zip(old) {
            *sum = combine(combine(*sum, new, u64::wrapping_add), old, u64::wrapping_sub);
        }
    }

    /// The words after the fabric's.
    #[inline]
    pub fn own_words(&mut self) -> &mut [Word] {
        self.is_touched = true;
        &mut self.words[self.fabric.width()..]
    }

    #[inline(always)]
    pub fn send(&mut self, inbox: usize, packet: InputId) -> Result<(), Fault> {
        let longer = self.memo.push(self.fabric, self.words[inbox], packet).ok_or(Fault::Overflow)?;
        self.set(inbox, longer);
        Ok(())
    }

    #[inline(always)]
    fn apply(&mut self, driver: &impl Driver, index: usize, cause: Cause) -> Result<(), Fault> {
        let Step { local, sends, slot, fault, has_effect, .. } = self.memo.steps[index];
        fault.map_or(Ok(()), Err)?;
        self.set(slot.into(), local);
        for send in sends.indices() {
            let (inbox, packet) = self.memo.sends[send];
            self.send(inbox as usize, packet)?;
        }
        if has_effect { driver.observe(self, index, cause) } else { Ok(()) }
    }
}

pub(super) struct Expansion<'a, D> {
    fabric: &'a Fabric<'a>,
    pub memo: &'a mut Memo,
    pub(super) driver: &'a D,
    pub(super) state: &'a [Word],
    pub out: &'a mut Successors,
    /// The hash of the parts under the identity, and that of the driver's plain words.
    pub(super) sum: u64,
    pub(super) own_hash: u64,
    pub(super) sketches: bool,
    pub(super) occupied: Queues,
    /// The addresses at which anything is under way.
    pub busy: u32,
    pub claims: Claims,
    pub fault: Option<(Fault, Option<Label>)>,
}

#[inline(always)]
fn fingerprint(sum: u64, sums: &[Lanes], own_hash: u64) -> u64 {
    let least = match sums {
        [] => sum,
        _ => sums
            .iter()
            .fold([u64::MAX; 4], |least, &sums| combine(least, sums, u64::min))
            .into_iter()
            .fold(u64::MAX, u64::min),
    };
    mix(least.wrapping_add(own_hash))
}

impl<'a, D: Driver> Expansion<'a, D> {
    #[inline(always)]
    pub fn new(worker: &'a mut Worker<'_>, driver: &'a D, state: &'a [Word], out: &'a mut Successors) -> Self {
        let Worker { fabric, memo } = worker;
        let (parts, own) = state.split_at(driver.interned());
        let summed = |info: &[Info]| {
            parts.iter().try_fold(
                (0u64, 0, Claims::default(), Queues::OF_STATE),
                |(sum, busy, claims, queues), &word| {
                    let one = info.get(word as usize)?;
                    Some((sum.wrapping_add(one.hash), busy | one.busy, claims.and(one.claims), queues.and(one.queues)))
                },
            )
        };
        let (sum, busy, claims, occupied) = loop {
            match summed(&memo.info) {
                Some(sums) => break sums,
                None => memo.catch_up(fabric, &fabric.pool()),
            }
        };
        for (lane, sum) in memo.scratch.sums.iter_mut().enumerate() {
            let hashes = parts.iter().map(|&word| memo.hashes[word as usize * memo.lanes + lane]);
            *sum = hashes.fold(Lanes::default(), |sum, hash| combine(sum, hash, u64::wrapping_add));
        }
        let (own_hash, sketches) = (hash_words(own), out.takes_sketches());
        Expansion { fabric, memo, driver, state, out, sum, own_hash, sketches, occupied, busy, claims, fault: None }
    }

    pub fn initial(worker: &mut Worker<'_>, driver: &D, state: Vec<Word>) -> (Vec<Word>, u64) {
        let mut out = Successors::new(state.len());
        let expansion = Expansion::new(worker, driver, &state, &mut out);
        let fingerprint = fingerprint(expansion.sum, &expansion.memo.scratch.sums, expansion.own_hash);
        (state, fingerprint)
    }

    #[inline(always)]
    pub fn info(&self, slot: usize) -> &Info {
        &self.memo.info[self.state[slot] as usize]
    }

    /// Whether the address is at rest, with every write flushed.
    pub fn is_flushed(&self, address: usize) -> bool {
        self.busy >> address & 1 == 0
            && self.fabric.topology.nodes().all(|node| !self.info(self.fabric.slot(node, address)).hides_write)
    }

    #[cold]
    pub fn report(&mut self, fault: Fault, label: Option<Label>) {
        if self.fault.is_none_or(|(known, known_label)| (label.is_some(), fault) < (known_label.is_some(), known)) {
            self.fault = Some((fault, label));
        }
    }

    /// Adds the successor that `edit` makes. An unasked step that changes nothing is no move.
    #[inline(always)]
    pub fn successor(&mut self, label: Label, drains: bool, edit: impl FnOnce(&mut Draft<'_>) -> Result<(), Fault>) {
        let Scratch { sums, next_sums, .. } = &mut self.memo.scratch;
        next_sums.iter_mut().zip(&*sums).for_each(|(next, &sum)| *next = sum);
        let words = self.out.draft(self.state);
        let (fabric, sum) = (self.fabric, self.sum);
        let mut next = Draft {
            fabric,
            memo: self.memo,
            words,
            detail: 0,
            is_refused: false,
            is_touched: false,
            difference: 0,
            sum,
        };
        if let Err(fault) = edit(&mut next) {
            return self.report(fault, Some(label));
        }
        if (drains || next.difference != 0 || next.is_touched || !Move::is_internal(label)) && !next.is_refused {
            let own_hash =
                if next.is_touched { hash_words(&next.words[self.driver.interned()..]) } else { self.own_hash };
            let fingerprint = fingerprint(next.sum, &next.memo.scratch.next_sums, own_hash);
            let label = label | Move { input: 0, slot: 0, cause: Cause::Internal, detail: next.detail }.label();
            self.out.commit(fingerprint, label, drains);
        }
    }

    /// Adds a step's successor in full.
    #[inline(never)]
    pub fn take(&mut self, index: usize, cause: Cause, drains: bool, consumed: Option<Head>) {
        let (driver, label) = (self.driver, self.memo.steps[index].label);
        let label =
            if Move::is_internal(label) { label | Move { input: 0, slot: 0, cause, detail: 0 }.label() } else { label };
        self.successor(
            label,
            drains,
            #[inline(always)]
            |next| {
                if let Some(Head { inbox, rest, .. }) = consumed {
                    next.set(inbox.into(), rest);
                }
                next.apply(driver, index, cause)
            },
        );
    }

    /// Every packet that can be taken by these nodes.
    #[inline(always)]
    pub fn deliver(&mut self, nodes: std::ops::Range<usize>) {
        let (fabric, state, memo) = (self.fabric, self.state, &mut *self.memo);
        let mut heads = 0;
        for &inbox in &state[fabric.blocks()..][nodes] {
            let run = memo.heads(fabric, inbox);
            heads = memo.scratch.gathered.add::<4>(heads, run);
        }
        if memo.scratch.deliveries.len() < 2 * heads {
            memo.scratch.deliveries.resize(2 * heads, Default::default());
        }
        let mut deliveries = 0;
        for at in 0..heads {
            let head = memo.scratch.gathered.indices[at];
            let Head { block, input, .. } = memo.heads[head as usize];
            let run = memo.reactions(fabric, state[usize::from(block)], input);
            memo.scratch.deliveries[deliveries..][..2].copy_from_slice(&[(run.first, head), (run.first + 1, head)]);
            deliveries += run.length as usize;
        }
        let choice = |scratch: &Scratch, at: usize| (scratch.deliveries[at].0, Some(scratch.deliveries[at].1));
        self.take_each(deliveries, true, choice, |all, step, head| all.take(step, Cause::Internal, true, head));
    }

    fn siblings(&self, slot: usize) -> impl Iterator<Item = usize> + use<D> {
        let first = slot - slot % self.fabric.addresses;
        (first..first + self.fabric.addresses).filter(move |&other| other != slot)
    }

    #[inline(always)]
    fn may_begin(&self, index: usize) -> bool {
        let Step { slot, is_exclusive, .. } = self.memo.steps[index];
        !is_exclusive || self.siblings(slot.into()).all(|other| !self.info(other).raising)
    }

    /// Everything that these blocks may begin unasked. At the addresses in `flushed`, evicting a hidden write drains.
    #[inline(always)]
    pub fn begin_unasked(&mut self, slots: impl IntoIterator<Item = usize>, regime: Regime, flushed: Option<usize>) {
        let mut count = 0;
        for slot in slots {
            let run = self.memo.unasked(self.fabric, self.state[slot], regime);
            count = self.memo.scratch.gathered.add::<8>(count, run);
        }
        self.occupied = self.occupied.and(Queues::FLUSHING.only_if(flushed.is_some()));
        let choice = |scratch: &Scratch, at: usize| (scratch.gathered.indices[at], None);
        self.take_each(count, false, choice, |all, index, _| {
            if all.may_begin(index) {
                let Step { slot, address, is_eviction, .. } = all.memo.steps[index];
                let drains = flushed == Some(address.into()) && is_eviction && all.info(slot.into()).hides_write;
                all.take(index, Cause::Internal, drains, None);
            }
        });
    }

    /// Has the block take this input, if it can.
    pub fn offer(&mut self, slot: usize, input: InputId, cause: Cause, drains: bool) {
        for index in self.memo.reactions(self.fabric, self.state[slot], input).indices() {
            if self.may_begin(index) {
                self.take(index, cause, drains, None);
            }
        }
    }

    /// Moves the event of each block that raises one.
    #[inline(always)]
    pub fn raise(&mut self) {
        for slot in 0..if self.busy & Info::RAISES == 0 { 0 } else { self.fabric.blocks() } {
            if let Some((event, is_instant)) = self.info(slot).event {
                self.move_event(slot, EventId(event.into()), is_instant);
            }
        }
    }

    /// Tells all the block's siblings at once, when each can take it, and goes on when all have
    /// finished. If they finish at once, so does the block.
    #[inline(never)]
    fn move_event(&mut self, slot: usize, event: EventId, is_instant: bool) {
        let [visit, raise, done] = self.memo.event_inputs(self.fabric, event);
        if self.info(slot).raised {
            if self.siblings(slot).all(|other| !self.info(other).visiting) {
                self.offer(slot, done, Cause::Resume, true);
            }
            return;
        }
        let input = if is_instant || self.fabric.is_alone() { done } else { raise };
        if self.fabric.addresses == 1 {
            return self.offer(slot, input, Cause::Broadcast, true);
        }
        let (driver, state, siblings) = (self.driver, self.state, self.siblings(slot));
        let mut visits = 0;
        for other in siblings {
            match self.memo.reactions(self.fabric, state[other], visit) {
                Run { length: 0, .. } => return,
                run => visits = self.memo.scratch.gathered.add::<1>(visits, Run { length: 1, ..run }),
            }
        }
        for index in self.memo.reactions(self.fabric, state[slot], input).indices() {
            let label = Move { cause: Cause::Broadcast, ..Move::of(self.memo.steps[index].label) }.label();
            self.successor(label, true, |next| {
                (0..visits).try_for_each(|at| {
                    next.apply(driver, next.memo.scratch.gathered.indices[at] as usize, Cause::Broadcast)
                })?;
                next.apply(driver, index, Cause::Broadcast)
            });
        }
    }
}
