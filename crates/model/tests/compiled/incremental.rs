//! Incrementally hashed successors, held against the same successors taken in full.

use std::collections::{HashSet, VecDeque};

use super::{flat, joined};
use crate::cores::{Cores, supported_accesses};
use crate::cut::shim::{InterfaceMessage, OpenCluster};
use crate::environment::{AddressEnvironment, AddressKey, MostGeneralClient, Program};
use crate::explore::{Identities, Model, Recipe, Status, Successor, Successors, Word};
use crate::litmus::{self, Family};
use crate::mcm;
use crate::semantics::{Machines, Topology};
use crate::tables::Fabric;

const MOST_STATES: usize = 4000;

#[track_caller]
fn assert_incremental_hashing_is_true<M: Model<Fault: std::fmt::Debug>>(model: &M) {
    let mut worker = model.worker();
    let (initial, fingerprint) = model.initial(&mut worker);
    let (mut full, mut incremental) =
        (Successors::new(initial.len()), Identities::new(false).successors(initial.len()));
    let (mut queue, mut seen) = (VecDeque::from([initial]), HashSet::from([fingerprint]));
    let mut unbuilt = 0;
    while let Some(state) = queue.pop_front().filter(|_| seen.len() < MOST_STATES) {
        let [one, other] = [&mut full, &mut incremental].map(|out| {
            out.clear();
            let fault = model.expand(&mut worker, &state, out).fault;
            (fault, Vec::from_iter(out.all().iter().map(|one| (one.fingerprint, one.label, one.is_progress))))
        });
        assert_eq!(one, other, "the fingerprints differ");
        for (index, &Successor { fingerprint, .. }) in full.all().iter().enumerate() {
            let mut built = Vec::new();
            incremental.append(index, (model, &mut worker), &state, &mut built);
            assert_eq!(built, full.state(index), "the states differ");
            unbuilt += usize::from(incremental.all()[index].is_unbuilt());
            queue.extend(seen.insert(fingerprint).then_some(built));
        }
    }
    assert!(unbuilt > seen.len() / 2, "only {unbuilt} unbuilt successors from {} states", seen.len());
}

#[test]
fn the_protocol_check_hashes_its_true_successors() {
    let systems = [
        flat("moesi", 3, 1),
        flat("mesi", 5, 1),
        flat("cxl", 2, 2),
        flat("rcc", 2, 2),
        joined("chi", &["mesi", "viper"]),
    ];
    for (system, symmetry) in systems.iter().flat_map(|system| [(system, false), (system, true)]) {
        assert_incremental_hashing_is_true(&MostGeneralClient::new(
            &Machines::new(&system.hierarchy),
            system.addresses,
            symmetry,
        ));
    }
}

#[test]
fn an_open_cluster_hashes_its_true_successors() {
    let mut system = joined("cxl", &["mesi", "rcc"]);
    system.set_caches(2).unwrap();
    let machines = Machines::new(&system.hierarchy);
    for (cluster, values) in [(0, &[0, 1][..]), (0, &[]), (1, &[])] {
        assert_incremental_hashing_is_true(&OpenCluster::new(
            &machines,
            cluster,
            &InterfaceMessage::expected(&machines, values),
            !values.is_empty(),
            true,
        ));
    }
}

#[test]
fn a_litmus_test_and_its_addresses_hash_their_true_successors() {
    let system = joined("msi", &["lazy.pcc", "mesi"]);
    let machines = Machines::new(&system.hierarchy);
    let offered = Vec::from_iter(system.hierarchy.clusters.iter().map(supported_accesses));
    let across = |family| {
        let variants =
            litmus::variants(&Family::select(family).unwrap()[0], &offered, |test| mcm::allowed(test, &|| false));
        variants.unwrap().into_iter().find(|one| one.placement == [0, 1]).unwrap()
    };
    for variant in &["MP", "CoWR"].map(across) {
        let topology = Topology::new(&machines, &[1, 1]);
        let cores = Cores::new(&topology, variant);
        let program = Program { fabric: &Fabric::for_litmus(topology, cores.addresses), cores: &cores };
        assert_incremental_hashing_is_true(&program);
        for (key, _) in AddressKey::all(&program).unwrap() {
            assert_incremental_hashing_is_true(&AddressEnvironment::new(
                &Fabric::for_litmus(Topology::new(&machines, &key.counts), 1),
                &key,
            ));
        }
    }
}

/// A counter whose unbuilt successors are off by these amounts.
struct Skewed {
    fingerprint: u64,
    state: Word,
}

impl Model for Skewed {
    type Worker<'a> = ();
    type Fault = ();
    type Mark = ();

    fn worker(&self) {}

    fn initial(&self, (): &mut ()) -> (Vec<Word>, u64) {
        (vec![0], 0)
    }

    fn expand(&self, (): &mut (), state: &[Word], out: &mut Successors) -> Status<Self> {
        let next = (state[0] + 1) % 10;
        if out.takes_unbuilt() {
            out.room(1)[0] = Successor::unbuilt(u64::from(next) + self.fingerprint, 0, true, [next, 0, 0]);
            out.commit_unbuilt(1);
        } else {
            out.draft(&[next]);
            out.commit(next.into(), 0, true);
        }
        Status { quiescent: true, fault: None, mark: None }
    }

    fn build(&self, (): &mut (), state: &mut [Word], [next, ..]: Recipe) {
        state[0] = next + self.state;
    }
}

#[test]
#[should_panic = "the fingerprints differ"]
fn a_wrong_increment_is_caught() {
    assert_incremental_hashing_is_true(&Skewed { fingerprint: 1, state: 0 });
}

#[test]
#[should_panic = "the states differ"]
fn a_wrongly_built_successor_is_caught() {
    assert_incremental_hashing_is_true(&Skewed { fingerprint: 0, state: 1 });
}
