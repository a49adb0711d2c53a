//! The two engines against each other, on random mutants of protocols and shims.

mod observers;
mod reduction;

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use shimcheck_checker::{deadlock, programs, results, verify};
use shimcheck_model::{context, cores, cut, environment, semantics, tables};
use shimcheck_protocols::{fsm, source, system};
use shimcheck_search::{compose, explore};

use crate::context::{Cache, Contents, Context, Monitor, Options};
use crate::cores::Cores;
use crate::cut::address::Abstraction;
use crate::cut::shim::ClusterComponents;
use crate::environment::{AddressKey, Program};
use crate::explore::{Budget, Limit};
use crate::fsm::mutant::mutants;
use crate::results::{Check, Engine, Verdict};
use crate::semantics::{Machines, Topology};
use crate::source::Source;
use crate::system::System;
use crate::tables::Fabric;
use crate::verify::Plan;

/// A global protocol (none for a flat one), clusters with their caches, and litmus tests: all small enough for the concrete engine.
type Case = (&'static str, &'static [(&'static str, usize)], &'static str);

const CASES: &[Case] = &[
    ("msi", &[("mesi", 1), ("msi", 1)], "CoWR"),
    ("mesi", &[("msi", 2)], "CoWR"),
    ("msi", &[("rcc", 1), ("msi", 1)], "CoWR+c0-rel-acq+c1,CoWR+c1+c0-rel"),
    ("moesi", &[("msi-nt", 1), ("msi", 1)], "CoWR+c0-nt-plain+c1"),
    ("cxl", &[("msi-nt", 1)], "CoWR+c0-nt-plain+c0"),
    ("cxl", &[("msi", 1), ("msi", 1)], "CoWR+c0+c1"),
    ("chi", &[("msi", 1), ("msi", 1)], "CoWR+c0+c1"),
    ("rcc", &[("rcc", 1)], "MP+c0-rel+c0-acq"),
    ("rcc-o", &[("mesi", 1), ("mesi", 1)], "CoWR+c0+c1"),
    ("", &[("mesi", 2)], "MP,SB"),
    ("", &[("moesi", 3)], "CoWR"),
    ("", &[("cxl", 2)], "CoWR"),
    ("", &[("rcc", 2)], "MP+rcc-rel+rcc-acq,MP+rcc+rcc,SB+rcc-fsc+rcc-fsc"),
];

fn system(&(global, clusters, _): &Case) -> System {
    if global.is_empty() {
        let mut system = System::load(clusters[0].0).unwrap();
        system.hierarchy.clusters[0].caches = clusters[0].1;
        return system;
    }
    let tables = (0..).zip(clusters).map(|(index, (protocol, caches))| {
        format!("[[cluster]]\nname = 'c{index}'\nprotocol = '{protocol}'\ncaches = {caches}\n")
    });
    let text = format!("global.protocol = '{global}'\n{}", tables.collect::<String>());
    System::from_source(&Source::new("case.toml", &text), Path::new("")).unwrap()
}

/// Puts one fault into a cache, a shim or the directory, and says which.
fn mutate(system: &mut System, random: &mut fastrand::Rng) -> String {
    let original = system.hierarchy.clone();
    let index = random.usize(..original.clusters.len());
    let (cluster, part) = (&mut system.hierarchy.clusters[index], random.usize(..4));
    let target = match (part, &mut cluster.shim, &mut system.hierarchy.global) {
        (0, ..) | (1, None, _) => &mut Arc::make_mut(&mut cluster.protocol).cache,
        (1 | 2, Some(shim), _) => Arc::make_mut(shim),
        (_, _, global) => &mut Arc::make_mut(global.as_mut().unwrap_or(&mut cluster.protocol)).directory,
    };
    let before = target.clone();
    let mutant = random.choice(mutants(&before, original.vocabularies(index))).unwrap();
    let mutant = if random.bool() { random.choice(mutant.split().collect::<Vec<_>>()).unwrap() } else { mutant };
    *target = mutant.controller();
    format!("{} of c{index}: {} ({})", before.name, mutant.description, mutant.span)
}

/// For all the searches of one mutant by one engine.
const MOST_STATES: u64 = 3_000_000;

/// Each check under both engines; none if the mutant is too large for either, as one with endless states is.
fn checks(system: &System, litmus: &str) -> Option<Vec<(Check, Check)>> {
    let run = |engine| {
        let options = Options {
            litmus: vec![litmus.to_owned()],
            deadlock: false,
            programs: false,
            inputs: false,
            engine,
            keep_going: true,
            threads: Some(1),
            ..Options::default()
        };
        let mut monitor = Monitor::new(&options);
        monitor.budget = Budget::cancelled_after(MOST_STATES);
        let plan = Plan::new(system, &options, &monitor.budget).unwrap();
        let is_whole = |check: &Check| check.reason != Some(Limit::Cancelled.to_string());
        Some(verify::run(system, &plan, &options, &monitor).unwrap().checks).filter(|all| all.iter().all(is_whole))
    };
    Some(run(Engine::Concrete)?.into_iter().zip(run(Engine::Compositional)?).collect())
}

/// `SHIMCHECK_MUTANTS` asks for more than the quick sample.
#[test]
fn the_engines_agree_on_random_mutants() {
    let count = std::env::var("SHIMCHECK_MUTANTS").map_or(2 * CASES.len(), |count| count.parse().unwrap());
    let systems: Vec<System> = CASES.iter().map(system).collect();
    let next_seed = AtomicUsize::new(0);
    let compare = || {
        let seeds = std::iter::repeat_with(|| next_seed.fetch_add(1, Relaxed)).take_while(|&seed| seed < count);
        Vec::from_iter(seeds.filter_map(|seed| {
            let mut system = systems[seed % CASES.len()].clone();
            let fault = mutate(&mut system, &mut fastrand::Rng::with_seed(seed as u64));
            Some((format!("seed {seed}, {fault}"), checks(&system, CASES[seed % CASES.len()].2)?))
        }))
    };
    let compared = std::thread::scope(|scope| {
        let other = scope.spawn(compare);
        [compare(), other.join().unwrap()].concat()
    });
    let (mut passes, mut failures, mut refined, mut undecided) = (0, 0, 0, 0);
    for (fault, checks) in &compared {
        for (concrete, composed) in checks {
            let context = format!("{fault}, {}", concrete.name);
            assert_eq!(concrete.verdict == Verdict::Pass, composed.verdict == Verdict::Pass, "{context}");
            match (concrete.verdict, composed.verdict) {
                _ if composed.engine == Engine::Concrete => refined += 1,
                (Verdict::Pass, _) => passes += 1,
                (Verdict::Fail, Verdict::Fail) => failures += 1,
                _ => undecided += 1,
            }
            assert!(concrete.verdict != Verdict::Pass || concrete.outcomes == composed.outcomes, "{context}");
        }
    }
    let small = compared.len();
    println!("{small} mutants: {passes} checks passed, {failures} failed, {refined} refined, {undecided} incomplete");
    assert!(2 * small > count && passes > refined && failures > refined && undecided <= refined + count / 20);
}

/// Whether two automata have the same sequences of visible actions.
fn are_equivalent(one: &Abstraction<'_>, other: &Abstraction<'_>) -> bool {
    let (mut seen, mut stack) = (HashSet::new(), vec![(0, 0)]);
    while let Some((left, right)) = stack.pop() {
        let moves = |side: &Abstraction<'_>, state| {
            HashMap::<_, _>::from_iter(
                side.automaton.moves(state).map(|(symbol, next)| (side.lts.visible_action(symbol).copied(), next)),
            )
        };
        let (left, right) = (moves(one, left), moves(other, right));
        if left.len() != right.len() || left.keys().any(|visible_action| !right.contains_key(visible_action)) {
            return false;
        }
        stack.extend(
            left.iter().map(|(visible_action, &next)| (next, right[visible_action])).filter(|&pair| seen.insert(pair)),
        );
    }
    true
}

#[test]
fn an_address_cut_at_its_shims_has_the_sequences_of_the_whole_address() {
    let cases: [Case; 6] = [
        ("msi", &[("mesi", 1), ("rcc", 1)], "WRC+c1-rel+c0+c1-acq"),
        ("amd-moesi", &[("msi-nt", 1), ("moesi", 1), ("msi", 1)], "MP+c0+c1"),
        ("spandex", &[("msi", 1), ("rcc", 1)], "MP+c1+c0"),
        ("hmg", &[("rcc", 1), ("rcc", 1)], "MP+c0-rel+c1-acq"),
        ("msi", &[("rcc", 1), ("msi", 1)], "CoWR+c0-rel-acq+c1"),
        ("rcc", &[("rcc", 1), ("rcc", 1)], "CoWR+c0-rel-acq+c1-rel"),
    ];
    let mut cut = 0;
    for (seed, case) in (0..18).zip(cases.iter().cycle()) {
        let mut system = system(case);
        let fault = (seed >= 6).then(|| mutate(&mut system, &mut fastrand::Rng::with_seed(seed)));
        let options = Options { litmus: vec![case.2.to_owned()], ..Options::default() };
        let (machines, monitor) = (Machines::new(&system.hierarchy), Monitor::new(&options));
        let context = Context {
            machines: &machines,
            options: &options,
            monitor: &monitor,
            cache: &Cache::new(None),
            contents: &Contents::new(&machines),
        };
        let variant = &Plan::new(&system, &options, &monitor.budget).unwrap().variants[0].variant;
        let topology = Topology::new(&machines, &Cores::counts(variant, case.1.len()));
        let cores = Cores::new(&topology, variant);
        for (key, _) in
            AddressKey::all(&Program { fabric: &Fabric::for_litmus(topology, cores.addresses), cores: &cores }).unwrap()
        {
            let fabric = Fabric::for_litmus(Topology::new(&machines, &key.counts), 1);
            let [joined, whole] = [Some(&ClusterComponents::default()), None]
                .map(|components| Abstraction::new(context, components, &fabric, &key, 1).unwrap());
            assert!(are_equivalent(&joined, &whole), "{case:?} {fault:?}");
            assert!(fault.is_some() || joined.lts.states() < whole.lts.states(), "{case:?} is not cut");
            cut += usize::from(joined.lts.states() != whole.lts.states());
        }
    }
    assert!(cut > 8);
}

#[test]
fn auto_searches_the_cut_once_and_little_beside_it() {
    let system = system(&("msi", &[("mesi", 2), ("msi", 2)], ""));
    let [auto, cut] = [Engine::Auto, Engine::Compositional].map(|engine| {
        let options = Options { engine, deadlock: false, ..Options::default() };
        let monitor = Monitor::new(&options);
        let plan = Plan::new(&system, &options, &monitor.budget).unwrap();
        assert_eq!(verify::run(&system, &plan, &options, &monitor).unwrap().checks[0].engine, Engine::Compositional);
        monitor.budget.states()
    });
    assert!((cut + 1_000..cut + cut / 4).contains(&auto), "{auto} states, and {cut} for the cut alone");
}
