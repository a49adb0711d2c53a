//! Sorting caches, held against listing all their renamings and against no symmetry at all.

use std::sync::Arc;

use super::{flat, joined};
use crate::environment::MostGeneralClient;
use crate::explore::{Budget, Ending, Problem, Settings, search};
use crate::fsm::mutant::mutants;
use crate::semantics::{Fault, Machines, Symmetry, Topology};
use crate::system::System;
use crate::tables::{Fabric, Purpose};

type OfCaches = fn(&Topology<'_>) -> Symmetry;

/// The states and transitions up to the first level past `max_states`, the depth, and any violation with its length.
fn searched(system: &System, of_caches: OfCaches, exact: bool, max_states: u64) -> (u64, u64, usize, Finding) {
    let machines = Machines::new(&system.hierarchy);
    let mut model = MostGeneralClient::new(&machines, system.addresses, false);
    let topology = model.fabric.topology.clone();
    let symmetry = of_caches(&topology).and_of_clusters(&topology, true);
    model.fabric = Fabric::new(topology, system.addresses, Purpose::Protocol, symmetry);
    let found = search(&model, Settings { exact, max_states, ..Settings::default() }, &Budget::new(None, None));
    let finding = match found.ending {
        Ending::Exhausted(_) => Finding::Nothing,
        Ending::Stopped(_) => Finding::Unknown,
        Ending::Violation(Problem::Fault(fault), trace) => Finding::Fault(fault, trace.labels.len()),
        Ending::Violation(_, trace) => Finding::Stuck(trace.labels.len()),
    };
    (found.states, found.transitions, found.depth, finding)
}

#[derive(Debug, PartialEq)]
enum Finding {
    Nothing,
    Unknown,
    Fault(Fault, usize),
    Stuck(usize),
}

#[test]
fn sorting_merges_just_the_states_that_some_renaming_does() {
    let mut twins = joined("msi", &["mesi", "mesi"]);
    twins.set_caches(2).unwrap();
    let systems = [flat("moesi", 4, 1), flat("msi", 3, 2), flat("rcc", 3, 1), flat("through.pcc", 4, 1), twins];
    for system in &systems {
        let listed = searched(system, Symmetry::listing_caches, false, 30_000);
        assert_eq!(searched(system, Symmetry::sorting_caches, false, 30_000), listed, "{}", system.name);
        assert_ne!(searched(system, Symmetry::none, false, 30_000).0, listed.0, "{}", system.name);
    }
}

/// An exact search renames whole states, so it cannot merge two that are not alike, whatever the hashes say.
#[test]
fn sorting_is_exact_where_the_renamings_are_too_many_to_list() {
    for system in [flat("msi", 9, 1), flat("owned.pcc", 7, 1)] {
        let [hashed, exact] = [false, true].map(|exact| searched(&system, Symmetry::sorting_caches, exact, 4000));
        assert_eq!(hashed, exact, "{}", system.name);
    }
}

#[test]
fn sorting_keeps_the_verdict_and_the_shortest_trace_of_random_mutants() {
    let (mut passes, mut failures) = (0, 0);
    let originals = [flat("owned.pcc", 4, 1), flat("msi", 3, 1), flat("through.pcc", 3, 1)];
    for (seed, original) in (0..36).zip(originals.iter().cycle()) {
        let (mut system, mut random) = (original.clone(), fastrand::Rng::with_seed(seed));
        let protocol = Arc::make_mut(&mut system.hierarchy.clusters[0].protocol);
        let target = if random.bool() { &mut protocol.cache } else { &mut protocol.directory };
        if seed >= 3 {
            let before = target.clone();
            *target = random.choice(mutants(&before, original.hierarchy.vocabularies(0))).unwrap().controller();
        }
        let (.., unreduced) = searched(&system, Symmetry::none, false, 100_000);
        if unreduced != Finding::Unknown {
            assert_eq!(searched(&system, Symmetry::sorting_caches, false, 100_000).3, unreduced, "seed {seed}");
            *if unreduced == Finding::Nothing { &mut passes } else { &mut failures } += 1;
        }
    }
    assert!(passes >= 3 && failures >= 15, "{passes} passes, {failures} failures");
}
