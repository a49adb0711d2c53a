//! One cluster's component of an [`AddressEnvironment`], by itself.
//!
//! A final read waits until every cluster has flushed its writes. So a cluster that has done so offers to agree to one, in a
//! move that changes nothing.

use super::boundary::{Boundary, InterfaceAction, OpenWorker, StateMark};
use super::message::InterfaceMessage;
use crate::environment::{AddressEnvironment, AddressKey, VisibleAction};
use crate::explore::{Label, Model, Recipe, Status, Successors, Word};
use crate::fsm::Permission;
use crate::semantics::{Fault, Machines, Permutation, Topology};
use crate::tables::{Cause, Expansion, Fabric, Move, Purpose};

pub struct OpenAddress<'a> {
    pub environment: AddressEnvironment<'a>,
    pub boundary: Boundary,
}

impl AddressKey {
    /// The environment with the caches of one cluster only.
    pub fn component(&self, cluster: usize) -> AddressKey {
        let first = self.counts[..cluster].iter().sum();
        AddressKey {
            counts: (0..self.counts.len())
                .map(|other| if other == cluster { self.counts[cluster] } else { 0 })
                .collect(),
            threads: self.threads[first..][..self.counts[cluster]].to_vec(),
            ..self.clone()
        }
    }
}

impl<'a> OpenAddress<'a> {
    pub fn fabric(machines: &'a Machines<'a>, component: &AddressKey) -> Fabric<'a> {
        let topology = Topology::new(machines, &component.counts);
        let group = vec![Permutation::identity(&topology)];
        Fabric::new(topology, 1, Purpose::Litmus, group).opened()
    }

    pub fn new(
        fabric: &'a Fabric<'a>,
        component: &'a AddressKey,
        cluster: usize,
        alphabet: &[InterfaceMessage],
    ) -> OpenAddress<'a> {
        let environment = AddressEnvironment::among(fabric, component, |node| fabric.topology.cluster(node) == cluster);
        OpenAddress { environment, boundary: Boundary::new(fabric, cluster, alphabet) }
    }

    /// What the cores see of a visible move, and what the global networks do.
    pub fn action(&self, label: Label) -> (Option<VisibleAction>, Option<InterfaceAction>) {
        let (fabric, step) = (self.environment.fabric, Move::of(label));
        if step.cause == Cause::Core {
            return (None, Some(InterfaceAction::IsFlushed));
        }
        let plain = Some(self.boundary.plain_move(fabric, label).label())
            .filter(|&plain| AddressEnvironment::is_visible(plain));
        debug_assert!(plain.is_some() || step.cause == Cause::Exchange);
        (plain.map(|plain| self.environment.visible_action(plain)), self.boundary.exchange(fabric, step))
    }
}

impl Model for OpenAddress<'_> {
    type Worker<'a>
        = OpenWorker<'a>
    where
        Self: 'a;
    type Fault = Fault;
    type Mark = StateMark;

    fn worker(&self) -> OpenWorker<'_> {
        OpenWorker::new(self.environment.fabric)
    }

    fn initial(&self, worker: &mut OpenWorker<'_>) -> (Vec<Word>, u64) {
        Expansion::initial(&mut worker.worker, &self.environment, self.environment.initial_state())
    }

    #[inline(always)]
    fn build(&self, worker: &mut OpenWorker<'_>, state: &mut [Word], recipe: Recipe) {
        worker.worker.build(state, recipe);
    }

    fn expand(&self, worker: &mut OpenWorker<'_>, state: &[Word], out: &mut Successors) -> Status<Self> {
        let first = out.all().len();
        let mut expansion = Expansion::new(&mut worker.worker, &self.environment, state, out);
        self.environment.make_progress(&mut expansion);
        let is_quiescent = self.environment.begin(&mut expansion, state);
        let rests = (!expansion.makes_progress(first)).then_some(is_quiescent);
        if is_quiescent && self.environment.key.has_final_read {
            expansion.successor(Move::new(0, 0, Cause::Core).label(), false, |_| Ok(()));
        }
        self.boundary.arrive(self.environment.fabric, &mut expansion, &mut worker.arrivals, state);
        Status {
            quiescent: true,
            fault: expansion.fault,
            mark: Some(StateMark { shim: state[self.boundary.shim], claim: Permission::None, rests }),
        }
    }
}
