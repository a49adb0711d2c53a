//! One cluster's share of a [`Menu`], by itself. A menu with a final read cannot be shared out, since
//! that read waits for every cluster at once.

use super::boundary::{Boundary, OpenWorker, Posture};
use super::expansion::{Cause, Expansion, Move};
use super::fabric::Purpose;
use super::{Fabric, Fault, Letter, Machines, Menu, MenuKey, Permutation, Sight, Signal, Topology};
use crate::explore::{Label, Model, Recipe, Status, Successors, Word};
use crate::fsm::Permission;

pub struct OpenMenu<'a> {
    pub menu: Menu<'a>,
    pub boundary: Boundary,
}

impl MenuKey {
    /// The menu with the caches of one cluster only.
    pub fn share(&self, cluster: usize) -> MenuKey {
        let first = self.counts[..cluster].iter().sum();
        MenuKey {
            counts: (0..self.counts.len())
                .map(|other| if other == cluster { self.counts[cluster] } else { 0 })
                .collect(),
            roles: self.roles[first..][..self.counts[cluster]].to_vec(),
            ..self.clone()
        }
    }
}

impl<'a> OpenMenu<'a> {
    pub fn fabric(machines: &'a Machines<'a>, share: &MenuKey) -> Fabric<'a> {
        let topology = Topology::new(machines, &share.counts);
        let group = vec![Permutation::identity(&topology)];
        Fabric::new(topology, 1, Purpose::Litmus, group).opened()
    }

    pub fn new(fabric: &'a Fabric<'a>, share: &'a MenuKey, cluster: usize, letters: &[Letter]) -> OpenMenu<'a> {
        let menu = Menu::among(fabric, share, |node| fabric.topology.cluster(node) == cluster);
        OpenMenu { menu, boundary: Boundary::new(fabric, cluster, letters) }
    }

    /// What the cores see of a visible move, and what the global networks do.
    pub fn signal(&self, label: Label) -> (Option<Sight>, Option<Signal>) {
        let (fabric, step) = (self.menu.fabric, Move::of(label));
        let plain = Some(self.boundary.plain_move(fabric, label).label()).filter(|&plain| Menu::is_visible(plain));
        debug_assert!(plain.is_some() || step.cause == Cause::Exchange);
        (plain.map(|plain| self.menu.sight(plain)), self.boundary.exchange(fabric, step))
    }
}

impl Model for OpenMenu<'_> {
    type Worker<'a>
        = OpenWorker<'a>
    where
        Self: 'a;
    type Fault = Fault;
    type Mark = Posture;

    fn worker(&self) -> OpenWorker<'_> {
        OpenWorker::new(self.menu.fabric)
    }

    fn initial(&self, worker: &mut OpenWorker<'_>) -> (Vec<Word>, u64) {
        Expansion::initial(&mut worker.worker, &self.menu, self.menu.initial_state())
    }

    #[inline(always)]
    fn build(&self, worker: &mut OpenWorker<'_>, state: &mut [Word], recipe: Recipe) {
        worker.worker.build(state, recipe);
    }

    fn expand(&self, worker: &mut OpenWorker<'_>, state: &[Word], out: &mut Successors) -> Status<Self> {
        let first = out.all().len();
        let mut expansion = Expansion::new(&mut worker.worker, &self.menu, state, out);
        self.menu.drain(&mut expansion);
        let rests = (expansion.out.all().len() == first).then_some(expansion.busy == 0);
        self.menu.begin(&mut expansion, state);
        self.boundary.arrive(self.menu.fabric, &mut expansion, &mut worker.arrivals, state);
        Status {
            settled: true,
            fault: expansion.fault,
            mark: Some(Posture { shim: state[self.boundary.shim], claim: Permission::None, rests }),
        }
    }
}
