//! One cluster of the protocol check by itself, with any of a list of global messages free to arrive at any time.
//! Of a flat protocol it is one cache, with every message crossing the cut.
//!
//! The protocol check is split in two. The *control* check has every access, and no data values. The
//! *data* check has only strong writes and those to other words, and goes through three eras, the same in all clusters:
//!
//! 1. Memory holds `OLD`, and so do writes. The era can end when no write of `OLD` is pending.
//! 2. Writes hold `NEW`. The era can end once a write that began in it has completed.
//! 3. A read that begins now must not return `OLD`.
//!
//! Controllers cannot look at data. So if any read returns a write that was overwritten before the
//! read began, there is a run with that write last in the first era, and it is caught. The clusters
//! share only the two changes of era, not their accesses.
//!
//! Where no write [floats](crate::semantics::AccessTraits), the second era ends as soon as it can, and there is no `NEW` before.
//! It then does the work of the first as well, which is empty.

use super::boundary::{Boundary, InterfaceAction, OpenWorker, StateMark};
use super::message::InterfaceMessage;
use crate::explore::{Label, Model, Recipe, Status, Successors, Word};
use crate::semantics::{Fault, Machines, Symmetry, Topology, Value};
use crate::tables::{
    Cause, Change, Draft, Driver, Expansion, Fabric, Memo, Move, NEW, OLD, Predicted, Purpose, Regime,
};

/// After the fabric's words, a state has the era, counted from 0, and whether a write has completed in the second.
pub struct OpenCluster<'h> {
    pub fabric: Fabric<'h>,
    pub boundary: Boundary,
    has_data: bool,
    /// Where no write floats, the boundary of the second era, at which no `NEW` arrives.
    early: Option<Boundary>,
}

const ERA: usize = 0;
const HAS_WRITTEN: usize = 1;
/// In place of the era. The fault belongs to the state after the read, since the read may rest on an arrival that never comes.
const HAS_MISREAD: Word = 3;
const ERAS: [Regime; 3] = [Regime::Old, Regime::Changing, Regime::New];

impl<'h> OpenCluster<'h> {
    pub fn new(
        machines: &'h Machines<'h>,
        cluster: usize,
        alphabet: &[InterfaceMessage],
        has_data: bool,
        symmetry: bool,
    ) -> OpenCluster<'h> {
        let (clusters, is_flat) = (machines.hierarchy.clusters.iter().enumerate(), machines.shims.is_empty());
        let counts = clusters.map(|(index, one)| if index == cluster || is_flat { one.caches } else { 0 });
        let topology = Topology::new(machines, &Vec::from_iter(counts));
        let group = if symmetry && !is_flat { Symmetry::of_caches(&topology) } else { Symmetry::none(&topology) };
        let fabric = Fabric::new(topology, 1, Purpose::Protocol, group).opened();
        let boundary = Boundary::new(&fabric, cluster, alphabet);
        let early = (has_data && !machines.has_floating_writes()).then(|| {
            Boundary::new(&fabric, cluster, &Vec::from_iter(alphabet.iter().filter(|one| !one.carries(NEW)).cloned()))
        });
        OpenCluster { boundary, fabric, has_data, early }
    }

    /// Of how many hashes a fingerprint is the least, at most.
    pub fn symmetry(&self) -> usize {
        self.fabric.views
    }

    #[inline]
    pub fn is_visible(label: Label) -> bool {
        matches!(Move::of(label).cause, Cause::Exchange | Cause::Core)
    }

    pub fn action(&self, label: Label) -> Option<InterfaceAction> {
        match Move::of(label) {
            Move { cause: Cause::Core, input, .. } => {
                Some(if input == 0 { InterfaceAction::FollowsEra } else { InterfaceAction::EndsEra })
            }
            step => self.boundary.exchange(&self.fabric, step),
        }
    }

    /// The move as the whole system makes it, in this fabric's terms; `None` for a change of era.
    pub fn plain_move(&self, label: Label) -> Option<Move> {
        Some(self.boundary.plain_move(&self.fabric, label)).filter(|step| step.cause != Cause::Core)
    }

    fn end_era(&self, expansion: &mut Expansion<'_, Self>, own: &[Word]) {
        let caches = 0..self.fabric.topology.cache_count();
        let ways = match own[ERA] {
            0 => u32::from(caches.clone().all(|cache| !expansion.info(cache).writes_old)),
            1 => 1 + own[HAS_WRITTEN],
            _ => 0,
        };
        for input in 0..ways {
            expansion.successor(Move::new(input, 0, Cause::Core).label(), false, |next| {
                for cache in caches.clone() {
                    let unchecked = next.memo.rewritten(next.fabric, next.words[cache], Change::Uncheck);
                    next.set(cache, unchecked);
                }
                next.own_words().copy_from_slice(&[own[ERA] + 1, 0]);
                Ok(())
            });
        }
    }
}

impl Driver for OpenCluster<'_> {
    #[inline]
    fn interned(&self) -> usize {
        self.fabric.width()
    }

    #[inline]
    fn observe(&self, next: &mut Draft<'_>, step: usize, _: Cause) -> Result<(), Fault> {
        let (effect, era) = (*next.memo.effect(step), next.words[self.interned() + ERA]);
        let Some(completion) = effect.completed.filter(|completion| completion.is_checked) else { return Ok(()) };
        let is_early = era == 1 && self.early.is_some() && completion.wrote == Some(OLD);
        next.is_refused = effect.chose && !is_early && completion.wrote == Some(if era == 0 { NEW } else { OLD });
        match era {
            1 if completion.wrote.is_some() && !is_early && next.words[self.interned() + HAS_WRITTEN] == 0 => {
                next.own_words()[HAS_WRITTEN] = 1
            }
            2 if completion.read == Some(OLD) => next.own_words()[ERA] = HAS_MISREAD,
            _ => {}
        }
        Ok(())
    }

    #[inline]
    fn predict(&self, memo: &Memo, _: &[Word], step: u32) -> Predicted {
        let is_checked = memo.effect(step as usize).completed.is_some_and(|completion| completion.is_checked);
        if is_checked { Predicted::Unknown } else { Predicted::Nothing }
    }
}

impl Model for OpenCluster<'_> {
    type Worker<'a>
        = OpenWorker<'a>
    where
        Self: 'a;
    type Fault = Fault;
    type Mark = StateMark;

    fn worker(&self) -> OpenWorker<'_> {
        OpenWorker::new(&self.fabric)
    }

    fn initial(&self, worker: &mut OpenWorker<'_>) -> (Vec<Word>, u64) {
        let state = [self.fabric.initial(|_| Value::Opaque), vec![0, 0]].concat();
        Expansion::initial(&mut worker.worker, self, state)
    }

    #[inline(always)]
    fn build(&self, worker: &mut OpenWorker<'_>, state: &mut [Word], recipe: Recipe) {
        worker.worker.build(state, recipe);
    }

    fn expand(&self, worker: &mut OpenWorker<'_>, state: &[Word], out: &mut Successors) -> Status<Self> {
        let (own, shim, first) = (&state[self.interned()..], self.boundary.shim, out.all().len());
        if own[ERA] == HAS_MISREAD {
            return Status { quiescent: true, fault: Some((Fault::StaleData, None)), mark: None };
        }
        let mut expansion = Expansion::new(&mut worker.worker, self, state, out);
        expansion.check_invariants();
        if self.early.is_some() && (own[ERA] == 0 || own[HAS_WRITTEN] == 1) {
            self.end_era(&mut expansion, own);
            return Status { quiescent: true, fault: expansion.fault, mark: None };
        }
        let regime = if self.has_data { ERAS[own[ERA] as usize] } else { Regime::Unchecked };
        let caches = if self.fabric.topology.is_flat() { 0 } else { self.fabric.topology.cache_count() };
        // What such a state shows, those after it show too.
        if expansion.take_confluent() {
            return Status { quiescent: true, fault: expansion.fault, mark: None };
        }
        expansion.progress(0..shim + 1);
        let rests = (!expansion.makes_progress(first)).then_some(expansion.busy == 0);
        expansion.begin((0..caches).chain([shim]), regime);
        match self.early.as_ref().filter(|_| own[ERA] == 1) {
            Some(early) => early.arrive(&self.fabric, &mut expansion, &mut worker.early_arrivals, state),
            None => self.boundary.arrive(&self.fabric, &mut expansion, &mut worker.arrivals, state),
        }
        if self.has_data {
            self.end_era(&mut expansion, own);
        }
        // The control check has every run of the data check, so it alone looks for other faults.
        let mark =
            (!self.has_data).then_some(StateMark { shim: state[shim], claim: expansion.claims.strongest(), rests });
        // Whether an open cluster becomes quiescent depends on what arrives, so that is for the whole system to say.
        Status { quiescent: true, fault: expansion.fault, mark }
    }

    fn identity(&self, worker: &mut OpenWorker<'_>, state: &[Word]) -> Vec<Word> {
        worker.worker.memo.canonical(&self.fabric, state, self.interned())
    }
}
