//! Partial-order reduction against the full search, on random mutants. `SHIMCHECK_MUTANTS` asks for more than the quick sample.

use std::collections::{HashMap, HashSet};

use rayon::prelude::*;

use super::{Case, mutate, system};
use crate::compose::Lts;
use crate::context::{Cache, Contents, Context, Monitor, Options};
use crate::cut::shim::{InterfaceMessage, OpenCluster};
use crate::environment::MostGeneralClient;
use crate::explore::{Budget, Ending, Settings, search};
use crate::semantics::Machines;
use crate::system::System;
use crate::{deadlock, programs};

/// In a full search.
const MOST_STATES: u64 = 150_000;

/// Compares the cases as they are, then mutants, and then those of the `telling` seeds: few mutants tell a careless
/// reduction from a right one. `compare` gives the states of both searches and whether something is wrong, or `None` if
/// the system is too large.
fn on_mutants(cases: &[Case], telling: &[u64], compare: impl Fn(&System, &str) -> Option<([u64; 2], bool)> + Sync) {
    let count = std::env::var("SHIMCHECK_MUTANTS").map_or(5 * cases.len() as u64, |count| count.parse().unwrap());
    let originals = Vec::from_iter(cases.iter().map(system));
    let seeds = Vec::from_iter((0..count).chain(telling.iter().copied().filter(|&seed| seed >= count)));
    let compared = seeds.into_par_iter().with_max_len(1).filter_map(|seed| {
        let mut system = originals[seed as usize % originals.len()].clone();
        if seed < cases.len() as u64 {
            let ([full, reduced], _) = compare(&system, &format!("case {seed}")).expect("a case is small enough");
            assert!(reduced < full, "case {seed}");
            return None;
        }
        let fault = mutate(&mut system, &mut fastrand::Rng::with_seed(seed));
        Some(compare(&system, &format!("seed {seed}, {fault}"))?.1)
    });
    let compared: Vec<bool> = compared.collect();
    let wrong = compared.iter().filter(|&&is_wrong| is_wrong).count();
    println!("{} mutants compared, {wrong} of them with something wrong", compared.len());
    assert!(compared.len() as u64 > count / 2 && wrong > 0);
}

/// The first cluster's automaton, as the moves of each state, and the states of its graph.
fn open_cluster(system: &System, has_data: bool, is_reduced: bool) -> Option<(Vec<HashMap<String, u32>>, u64)> {
    let (machines, budget) = (Machines::new(&system.hierarchy), Budget::new(None, None));
    let alphabet = InterfaceMessage::expected(&machines, if has_data { &[0, 1] } else { &[] });
    let mut open = OpenCluster::new(&machines, 0, &alphabet, has_data, true);
    assert!(!is_reduced || open.fabric.reduce());
    let lts = Lts::explore(&open, Settings { max_states: MOST_STATES, ..Settings::default() }, &budget).ok()?;
    let automaton = lts.automaton(&budget).unwrap();
    let moves = |state| automaton.moves(state).map(|(symbol, to)| (format!("{:?}", lts.visible_action(symbol)), to));
    Some(((0..automaton.states() as u32).map(|state| moves(state).collect()).collect(), lts.states()))
}

/// Both must have trouble after the same actions. What follows trouble, nothing looks at. Tells whether there is any.
fn compare_automata(full: &[HashMap<String, u32>], reduced: &[HashMap<String, u32>], name: &str) -> bool {
    let (mut seen, mut stack) = (HashSet::new(), vec![(0, 0)]);
    while let Some((one, other)) = stack.pop() {
        let (one, other) = (&full[one as usize], &reduced[other as usize]);
        assert_eq!(one.contains_key("None"), other.contains_key("None"), "{name}");
        if !one.contains_key("None") {
            assert_eq!(HashSet::<&String>::from_iter(one.keys()), other.keys().collect(), "{name}");
            stack.extend(one.iter().map(|(action, &to)| (to, other[action])).filter(|&pair| seen.insert(pair)));
        }
    }
    full.iter().any(|one| one.contains_key("None"))
}

fn compare_sequences(system: &System, has_data: bool, name: &str) -> Option<([u64; 2], bool)> {
    let (full, states) = open_cluster(system, has_data, false)?;
    let (reduced, fewer) = open_cluster(system, has_data, true).unwrap();
    Some(([states, fewer], compare_automata(&full, &reduced, name)))
}

#[test]
fn a_cluster_keeps_what_the_observers_of_every_program_see() {
    let cases = [
        ("msi", &[("mesi", 2), ("msi", 1)][..], ""),
        ("moesi", &[("msi-nt", 2), ("msi", 1)], ""),
        ("", &[("msi-nt", 2)], ""),
        ("", &[("tilelink", 2)], ""),
        ("", &[("cxl", 2)], ""),
    ];
    on_mutants(&cases, &[], |system, name| {
        let (machines, options) = (Machines::new(&system.hierarchy), &Options::default());
        let run = |is_reduced| {
            let monitor = &Monitor::of(Budget::cancelled_after(3 * MOST_STATES));
            let (cache, contents) = (&Cache::new(None), &Contents::new(&machines));
            let context = Context { machines: &machines, options, monitor, cache, contents };
            let (automata, states) = programs::probes::automata(context, is_reduced)?;
            let by_name = |moves: Vec<Vec<_>>| Vec::from_iter(moves.into_iter().map(HashMap::from_iter));
            Some((Vec::from_iter(automata.into_iter().map(by_name)), states))
        };
        let ((full, states), (reduced, fewer)) = (run(false)?, run(true)?);
        let troubled = full.iter().zip(&reduced).filter(|(full, reduced)| compare_automata(full, reduced, name));
        Some(([states, fewer], troubled.count() > 0))
    });
}

#[test]
fn a_cluster_keeps_its_sequences() {
    let cases = [
        ("msi", &[("mesi", 2), ("msi", 1)][..], ""),
        ("msi", &[("rcc", 2), ("msi", 1)], ""),
        ("rcc", &[("rcc", 2), ("rcc", 1)], ""),
        ("moesi", &[("msi-nt", 2), ("msi", 1)], ""),
        ("msi", &[("tilelink", 2), ("msi", 1)], ""),
    ];
    on_mutants(&cases, &[193], |system, name| compare_sequences(system, false, name));
}

#[test]
fn a_cluster_keeps_its_sequences_with_data() {
    let cases = [
        ("msi", &[("mesi", 2), ("msi", 1)][..], ""),
        ("msi", &[("rcc", 2), ("msi", 1)], ""),
        ("msi", &[("msi-nt", 2), ("msi", 1)], ""),
    ];
    on_mutants(&cases, &[], |system, name| compare_sequences(system, true, name));
}

fn compare_verdicts(system: &System, name: &str) -> Option<([u64; 2], bool)> {
    let machines = Machines::new(&system.hierarchy);
    let run = |is_reduced: bool| {
        let mut model = MostGeneralClient::new(&machines, 1, true);
        assert!(!is_reduced || model.fabric.reduce());
        let settings = Settings { max_states: 4 * MOST_STATES, ..Settings::default() };
        let found = search(&model, settings, &Budget::new(None, None));
        let is_wrong = matches!(found.ending, Ending::Violation(..));
        (!matches!(found.ending, Ending::Stopped(_))).then_some((found.states, is_wrong))
    };
    let ((full, is_wrong), reduced) = (run(false)?, run(true)?);
    assert_eq!(is_wrong, reduced.1, "{name}");
    Some(([full, reduced.0], is_wrong))
}

#[test]
fn a_whole_system_keeps_its_verdict() {
    let cases = [
        ("", &[("mesi", 3)][..], ""),
        ("", &[("moesi", 3)], ""),
        ("", &[("msi-nt", 2)], ""),
        ("", &[("tilelink", 2)], ""),
        ("", &[("rcc", 3)], ""),
        ("", &[("rcc-o", 2)], ""),
        ("", &[("cxl", 2)], ""),
        ("", &[("chi", 2)], ""),
        ("msi", &[("msi", 2)], ""),
    ];
    on_mutants(&cases, &[185], compare_verdicts);
}

#[test]
fn a_request_that_a_stable_home_leaves_waiting_is_not_put_off() {
    let system = system(&("", &[("tests/engines/refusing.pcc", 2)], ""));
    assert!(compare_verdicts(&system, "").is_some_and(|(_, is_wrong)| is_wrong));
}

#[test]
fn the_deadlock_proof_keeps_its_situations() {
    let cases = [
        ("msi", &[("rcc", 2), ("msi", 1)][..], ""),
        ("rcc", &[("rcc", 2), ("rcc", 1)], ""),
        ("msi", &[("viper", 2), ("msi", 1)], ""),
        ("msi", &[("mesi", 2), ("msi", 1)], ""),
        ("", &[("moesi", 3)], ""),
        ("", &[("rcc-o", 2)], ""),
        ("msi", &[("tests/engines/flushing.pcc", 2), ("msi", 1)], ""),
    ];
    on_mutants(&cases, &[], |system, name| {
        let machines = Machines::new(&system.hierarchy);
        let run = |partial_order| {
            let options = &Options { partial_order, ..Options::default() };
            let (monitor, cache, contents) = (&Monitor::new(options), &Cache::new(None), &Contents::new(&machines));
            deadlock::findings(Context { machines: &machines, options, monitor, cache, contents }, MOST_STATES).ok()
        };
        let ((full, states), (reduced, fewer)) = (run(false)?, run(true)?);
        assert_eq!(full, reduced, "{name}");
        Some(([states, fewer], !full.contains(&"proven: true".to_owned())))
    });
}
