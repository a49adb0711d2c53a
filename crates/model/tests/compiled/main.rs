//! The compiled model, held against a plain interpreter state for state and step for step.

mod faulty_cores;
mod handler;
mod incremental;
mod plain;
mod symmetry;
mod view;

use std::collections::HashSet;
use std::hash::Hash;
use std::path::Path;

use indexmap::{IndexMap, IndexSet};
use shimcheck_model::{cores, cut, environment, semantics, tables};
use shimcheck_protocols::{fsm, label, litmus, source, system};
use shimcheck_search::{explore, mcm};

use self::plain::{Plain, State};
use crate::environment::MostGeneralClient;
use crate::explore::{Model, Successors};
use crate::semantics::Machines;
use crate::source::Source;
use crate::system::System;

/// The first state reached with each key, and every step as a pair of their positions.
fn explore<S, K: Eq + Hash>(
    initial: S,
    key: impl Fn(&S) -> K,
    mut next: impl FnMut(&S) -> Vec<S>,
) -> (Vec<S>, Vec<(usize, usize)>) {
    let (mut states, mut steps, mut from) = (IndexMap::from([(key(&initial), initial)]), Vec::new(), 0);
    while let Some((_, state)) = states.get_index(from) {
        for successor in next(state) {
            let entry = states.entry(key(&successor));
            steps.push((from, entry.index()));
            entry.or_insert(successor);
        }
        from += 1;
    }
    (states.into_values().collect(), steps)
}

/// A graph over the numbers of states in a table that both models share, without its loops.
#[derive(PartialEq)]
struct Graph {
    states: HashSet<usize>,
    steps: HashSet<(usize, usize)>,
}

fn graph(table: &mut IndexSet<State>, views: impl Iterator<Item = State>, steps: Vec<(usize, usize)>) -> Graph {
    let numbers: Vec<usize> = views.map(|view| table.insert_full(view).0).collect();
    let steps = steps.into_iter().map(|(from, to)| (numbers[from], numbers[to])).filter(|(from, to)| from != to);
    Graph { steps: steps.collect(), states: numbers.into_iter().collect() }
}

/// How the compiled model of one system differs from the plain model of another, if it does.
fn difference(compiled: &System, plain: &System) -> Option<String> {
    let mut table = IndexSet::new();
    let machines = Machines::new(&compiled.hierarchy);
    let model = MostGeneralClient::new(&machines, compiled.addresses, false);
    let mut worker = model.worker();
    let (initial, _) = model.initial(&mut worker);
    let mut out = Successors::new(initial.len());
    let (states, steps) = explore(initial, Vec::clone, |state| {
        out.clear();
        assert_eq!(model.expand(&mut worker, state, &mut out).fault, None);
        (0..out.all().len()).map(|index| out.state(index).to_vec()).collect()
    });
    let fast = graph(&mut table, states.iter().map(|words| view::of_compiled(&model.fabric, words)), steps);

    let machines = Machines::new(&plain.hierarchy);
    let model = Plain { hierarchy: &plain.hierarchy, addresses: plain.addresses };
    // Leftovers in dead variables would multiply the states, so one state stands for all that look alike.
    let key = |state: &State| {
        let operands = state.blocks.values().filter(|_| state.data_matters).map(|block| block.pending.clone());
        (view::of_plain(&machines, state), Vec::from_iter(operands))
    };
    let (states, steps) = explore(model.initial(), key, |state| model.successors(state));
    let slow = graph(&mut table, states.iter().map(|state| view::of_plain(&machines, state)), steps);

    assert!(slow.states.len() > 10);
    let state = fast.states.symmetric_difference(&slow.states).min().map(|&state| {
        format!(
            "only the {} model reaches {:#?}",
            if fast.states.contains(&state) { "compiled" } else { "plain" },
            table[state]
        )
    });
    let step = fast.steps.symmetric_difference(&slow.steps).min();
    state.or(step.map(|&(from, to)| format!("only one model steps from {:#?} to {:#?}", table[from], table[to])))
}

fn cases() -> &'static Path {
    Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/cases/correct"))
}

fn flat(protocol: &str, caches: usize, addresses: usize) -> System {
    let mut system =
        System::load(if protocol.contains('.') { cases().join(protocol) } else { protocol.into() }).unwrap();
    system.set_caches(caches).unwrap();
    System { addresses, ..system }
}

fn joined(global: &str, clusters: &[&str]) -> System {
    let tables = clusters.iter().map(|protocol| format!("[[cluster]]\nprotocol = '{protocol}'\ncaches = 1\n"));
    let text = format!("[global]\nprotocol = '{global}'\n{}", tables.collect::<String>());
    System::from_source(&Source::new("system.toml", &text), cases()).unwrap()
}

#[track_caller]
fn assert_models_agree(system: System) {
    if let Some(difference) = difference(&system, &system) {
        panic!("{}: {difference}", system.name);
    }
}

#[test]
fn flat_protocols_match_the_plain_interpreter() {
    for protocol in ["msi", "mesi", "rcc", "owned.pcc", "through.pcc"] {
        assert_models_agree(flat(protocol, 2, 1));
    }
}

#[test]
fn events_and_shared_queues_match_the_plain_interpreter() {
    assert_models_agree(flat("rcc", 1, 2));
    assert_models_agree(flat("lazy.pcc", 1, 2));
    assert_models_agree(flat("msi", 1, 2));
}

#[test]
fn synthesized_shims_match_the_plain_interpreter() {
    assert_models_agree(joined("msi", &["mesi"]));
    assert_models_agree(joined("mesi", &["rcc"]));
    assert_models_agree(joined("owned.pcc", &["owned.pcc", "owned.pcc"]));
    assert_models_agree(joined("owned.pcc", &["owned.pcc", "lazy.pcc"]));
}

#[test]
fn a_written_shim_matches_the_plain_interpreter() {
    let mut system = System::load(cases().join("written.toml")).unwrap();
    system.set_caches(1).unwrap();
    assert_models_agree(system);
}

#[test]
fn a_model_that_keeps_an_unordered_network_in_order_is_told_apart() {
    let plain = flat("through.pcc", 1, 2);
    let mut compiled = plain.clone();
    let protocol = std::sync::Arc::make_mut(&mut compiled.hierarchy.clusters[0].protocol);
    protocol.vocabulary.networks.iter_mut().for_each(|network| network.ordered = true);
    assert!(difference(&plain, &plain).is_none());
    assert!(difference(&compiled, &plain).is_some());
}
