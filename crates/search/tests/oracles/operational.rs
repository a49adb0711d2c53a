//! Plain interleaving, with a store buffer for each `tso` thread, held against the axioms on random programs.

use std::collections::{BTreeSet, HashSet, VecDeque};

use fastrand::Rng;
use itertools::Itertools;

use super::lisa;
use crate::litmus::{LocationId, MemoryModel, Operation, Order, Outcome, Scope, Test, Value};

#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct Core {
    /// What each finished instruction read.
    results: Vec<Value>,
    buffer: VecDeque<(LocationId, Value)>,
}

pub fn outcomes(test: &Test) -> BTreeSet<Outcome> {
    let mut pending = vec![(test.initial.clone(), vec![Core::default(); test.threads.len()])];
    let (mut seen, mut outcomes) = (HashSet::new(), BTreeSet::new());
    while let Some((memory, cores)) = pending.pop() {
        if !seen.insert((memory.clone(), cores.clone())) {
            continue;
        }
        let before = pending.len();
        for (thread, step) in (0..cores.len()).cartesian_product([drain, execute]) {
            let (mut memory, mut cores) = (memory.clone(), cores.clone());
            if step(test, thread, &mut cores[thread], &mut memory).is_some() {
                pending.push((memory, cores));
            }
        }
        if pending.len() == before {
            outcomes.extend(test.outcome(|thread, at| cores[thread].results[at], |location| memory[location.0]));
        }
    }
    outcomes
}

fn drain(_: &Test, _: usize, core: &mut Core, memory: &mut [Value]) -> Option<()> {
    core.buffer.pop_front().map(|(location, value)| memory[location.0] = value)
}

fn execute(test: &Test, thread: usize, core: &mut Core, memory: &mut [Value]) -> Option<()> {
    let read = |instruction: usize| core.results[instruction];
    let mut result = 0;
    match test.threads[thread].get(core.results.len())?.operation {
        Operation::Load { location } => {
            let forwarded = core.buffer.iter().rfind(|entry| entry.0 == location);
            result = forwarded.map_or(memory[location.0], |entry| entry.1);
        }
        Operation::Store { location, value } if test.models.as_ref()?[thread] == MemoryModel::Tso => {
            core.buffer.push_back((location, value.value(read)));
        }
        Operation::Store { location, value } => memory[location.0] = value.value(read),
        _ if !core.buffer.is_empty() => return None,
        Operation::Fence => {}
        Operation::Rmw { location, update } => {
            result = memory[location.0];
            memory[location.0] = update.apply(result, read).unwrap_or(result);
        }
    }
    core.results.push(result);
    Some(())
}

pub fn random_test(random: &mut Rng, models: &[MemoryModel]) -> Test {
    let threads = random.usize(2..=4);
    let longest = 6 - threads;
    let instruction = |random: &mut Rng, index: usize| {
        let location = ["x", "y", "x", "y", "z"][random.usize(..5)];
        let mut operand = || match random.u8(..5) {
            0 if index > 0 => format!("r{}", random.usize(..index)),
            _ => random.u8(1..4).to_string(),
        };
        let (first, second) = (operand(), operand());
        match random.u8(..16) {
            0..=5 => format!("r[] r{index} {location}"),
            6..=11 => format!("w[] {location} {first}"),
            12 => "f[sc]".to_owned(),
            13 => format!("rmw[] r{index} {first} {location}"),
            14 => format!("rmw[] r{index} (add r{index} {first}) {location}"),
            _ => format!("rmw[] r{index} (cas {} {second}) {location}", if random.bool() { "0" } else { &first }),
        }
    };
    let thread = |_| (0..random.usize(2..=longest)).map(|index| instruction(random, index)).join(";");
    let program = (0..threads).map(thread).join("|");
    let listed = ["x", "y", "z"].into_iter().filter(|name| program.contains(name) && random.bool()).join(";");
    let models = (0..threads).map(|_| models[random.usize(..models.len())]).join(",");
    lisa(&format!("Models={models}"), &program, &format!("locations [{listed}]"))
}

#[test]
fn sc_threads_have_exactly_the_interleavings() {
    let mut random = Rng::with_seed(3);
    for _ in 0..300 {
        let test = random_test(&mut random, &[MemoryModel::Sc]);
        assert_eq!(super::outcomes(&test), outcomes(&test), "{test:?}");
    }
}

#[test]
fn tso_threads_have_exactly_the_store_buffer_outcomes() {
    let mut random = Rng::with_seed(4);
    let mut weaker_than_sc = 0;
    for _ in 0..300 {
        let mut test = random_test(&mut random, &[MemoryModel::Tso, MemoryModel::Tso, MemoryModel::Sc]);
        let expected = outcomes(&test);
        assert_eq!(super::outcomes(&test), expected, "{test:?}");
        test.models = Some(vec![MemoryModel::Sc; test.threads.len()]);
        weaker_than_sc += usize::from(super::outcomes(&test) != expected);
    }
    assert!(weaker_than_sc > 0);
}

/// The search for minimal labellings relies on this.
#[test]
fn stronger_labels_allow_less_but_never_less_than_the_interleavings() {
    let mut random = Rng::with_seed(5);
    let mut shrunk = 0;
    for _ in 0..150 {
        let mut test = random_test(&mut random, &[MemoryModel::Rc, MemoryModel::Rc, MemoryModel::Tso]);
        test.clusters = Some(test.threads.iter().map(|_| random.usize(..2)).collect());
        let mut previous = super::outcomes(&test);
        for (order, scope) in
            [(Order::Relaxed, Scope::Cluster), (Order::Sc, Scope::Cluster), (Order::Sc, Scope::System)]
        {
            for instruction in test.threads.iter_mut().flatten().filter(|_| random.u8(..4) > 0) {
                instruction.label.scope =
                    if instruction.label.order == Order::Weak { scope } else { scope.max(instruction.label.scope) };
                instruction.label.order = order.max(instruction.label.order);
            }
            let next = super::outcomes(&test);
            assert!(next.is_subset(&previous), "{test:?}");
            shrunk += usize::from(next != previous);
            previous = next;
        }
        assert!(outcomes(&test).is_subset(&previous), "{test:?}");
    }
    assert!(shrunk > 50);
}
