//! Builds the successors of one state from the memo's tables.

use super::draft::{Draft, Driver, combine};
use super::entries::{Claims, Head, Info, Queues};
use super::fabric::{Fabric, Worker};
use super::memo::Memo;
use super::moves::{Cause, Move};
use super::scratch::{Lanes, Scratch};
use crate::explore::{Label, Successors, Word, hash_words, mix};
use crate::fsm::StateId;
use crate::semantics::Fault;

pub struct Expansion<'a, D> {
    pub(super) fabric: &'a Fabric<'a>,
    pub memo: &'a mut Memo,
    pub driver: &'a D,
    pub state: &'a [Word],
    pub out: &'a mut Successors,
    /// The hash of the parts under the identity, and that of the driver's plain words.
    pub sum: u64,
    pub own_hash: u64,
    pub is_incremental: bool,
    pub occupied: Queues,
    /// The addresses at which anything is under way.
    pub busy: u32,
    pub claims: Claims,
    pub fault: Option<(Fault, Option<Label>)>,
}

#[inline(always)]
fn fingerprint(memo: &Memo, parts: &[Word], sum: u64, sums: &[Lanes], own_hash: u64) -> u64 {
    let least = match (sums, &memo.sorter) {
        ([], _) => sum,
        (_, Some(sorter)) => sorter.hash_of_state(sums.as_flattened(), parts),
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
        if let Some(sorter) = &mut memo.sorter {
            sorter.enter(parts);
        }
        let (own_hash, is_incremental) = (hash_words(own), out.takes_unbuilt());
        Expansion {
            fabric,
            memo,
            driver,
            state,
            out,
            sum,
            own_hash,
            is_incremental,
            occupied,
            busy,
            claims,
            fault: None,
        }
    }

    pub fn initial(worker: &mut Worker<'_>, driver: &D, state: Vec<Word>) -> (Vec<Word>, u64) {
        let mut out = Successors::new(state.len());
        let expansion = Expansion::new(worker, driver, &state, &mut out);
        let fingerprint = fingerprint(
            expansion.memo,
            &state[..driver.interned()],
            expansion.sum,
            &expansion.memo.scratch.sums,
            expansion.own_hash,
        );
        (state, fingerprint)
    }

    #[inline(always)]
    pub fn info(&self, slot: usize) -> &Info {
        &self.memo.info[self.state[slot] as usize]
    }

    /// Reports a state in which the caches break single-writer, multiple-reader, or an invariant of their protocol.
    #[inline(always)]
    pub fn check_invariants(&mut self) {
        if self.claims.conflict() {
            self.report(Fault::Swmr, None);
        }
        if self.fabric.topology.machines.has_invariants
            && self.fabric.broken_invariant(&|slot| StateId(self.info(slot).state.into())).is_some()
        {
            self.report(Fault::Assertion, None);
        }
    }

    /// Whether the address is at rest, with every write flushed.
    pub fn is_flushed(&self, address: usize) -> bool {
        self.busy >> address & 1 == 0
            && self.fabric.topology.nodes().all(|node| !self.info(self.fabric.slot(node, address)).hides_write)
    }

    /// Whether a progress transition is among the successors from the `first` on.
    #[inline]
    pub fn makes_progress(&self, first: usize) -> bool {
        self.out.all()[first..].iter().any(|successor| successor.is_progress)
    }

    #[cold]
    pub fn report(&mut self, fault: Fault, label: Option<Label>) {
        if self.fault.is_none_or(|(known, known_label)| (label.is_some(), fault) < (known_label.is_some(), known)) {
            self.fault = Some((fault, label));
        }
    }

    /// Adds the successor that `edit` makes. A spontaneous step that changes nothing, and that the driver does not note, is no move.
    #[inline(always)]
    pub fn successor(
        &mut self,
        label: Label,
        is_progress: bool,
        edit: impl FnOnce(&mut Draft<'_>) -> Result<(), Fault>,
    ) {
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
        let is_seen = next.detail != 0 || !Move::is_internal(label);
        if (is_progress || next.difference != 0 || next.is_touched || is_seen) && !next.is_refused {
            let own_hash =
                if next.is_touched { hash_words(&next.words[self.driver.interned()..]) } else { self.own_hash };
            let fingerprint = fingerprint(
                next.memo,
                &next.words[..self.driver.interned()],
                next.sum,
                &next.memo.scratch.next_sums,
                own_hash,
            );
            let label = label | Move { detail: next.detail, ..Move::new(0, 0, Cause::Internal) }.label();
            self.out.commit(fingerprint, label, is_progress);
        }
    }

    /// Adds a step's successor in full.
    #[inline(never)]
    pub fn take(&mut self, index: usize, cause: Cause, is_progress: bool, consumed: Option<Head>) {
        let (driver, label) = (self.driver, self.memo.steps[index].label);
        let label = if Move::is_internal(label) { label | Move::new(0, 0, cause).label() } else { label };
        self.successor(
            label,
            is_progress && !self.memo.steps[index].is_optional,
            #[inline(always)]
            |next| {
                if let Some(Head { inbox, rest, .. }) = consumed {
                    next.set(inbox.into(), rest);
                }
                next.apply(driver, index, cause)
            },
        );
    }
}

/// The driver of a state that is only hashed.
struct Idle(usize);

impl Driver for Idle {
    fn interned(&self) -> usize {
        self.0
    }

    fn observe(&self, _: &mut Draft<'_>, _: usize, _: Cause) -> Result<(), Fault> {
        Ok(())
    }
}

impl Worker<'_> {
    /// Of a state whose first `interned` words are parts.
    pub fn fingerprint(&mut self, state: &mut Vec<Word>, interned: usize) -> u64 {
        let fingerprint;
        (*state, fingerprint) = Expansion::initial(self, &Idle(interned), std::mem::take(state));
        fingerprint
    }
}
