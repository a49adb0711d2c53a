//! LOST-POP against the axioms and against store buffers, on random programs and where the two models part.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::operational::{self, random_test};
use super::{STALE, lisa};
use crate::explore::Budget;
use crate::litmus::{Label, MemoryModel, Operation, Order, Outcome, Scope, Test};
use crate::mcm::Oracle;

fn outcomes(test: &Test) -> BTreeSet<Outcome> {
    Oracle::LostPop.allowed(test, &Budget::new(None, None)).unwrap()
}

/// Whether the condition holds under the axioms, and under LOST-POP.
fn verdicts(metadata: &str, program: &str, ending: &str) -> [bool; 2] {
    let test = lisa(metadata, program, ending);
    [super::outcomes(&test), outcomes(&test)].map(|outcomes| test.holds(&outcomes))
}

/// The search grows steeply with the number of threads that meet at one location.
fn small_tests(seed: u64, models: &[MemoryModel]) -> impl Iterator<Item = Test> {
    let mut random = Rng::with_seed(seed);
    let size = |test: &Test| test.threads.iter().map(Vec::len).sum::<usize>();
    std::iter::repeat_with(move || random_test(&mut random, models)).filter(move |test| size(test) <= 7)
}

#[test]
fn sc_and_tso_threads_have_exactly_the_store_buffer_outcomes() {
    for test in small_tests(6, &[MemoryModel::Tso, MemoryModel::Tso, MemoryModel::Sc]).take(200) {
        assert_eq!(outcomes(&test), operational::outcomes(&test), "{test:?}");
    }
}

#[test]
fn outcomes_lie_between_the_interleavings_and_the_axioms() {
    let (mut random, mut stricter, mut weak) = (Rng::with_seed(7), 0, 0);
    for mut test in small_tests(8, &[MemoryModel::Rc, MemoryModel::Rc, MemoryModel::Tso]).take(300) {
        test.clusters = Some(test.threads.iter().map(|_| random.usize(..2)).collect());
        for instruction in test.threads.iter_mut().flatten() {
            let weakest = if instruction.operation == Operation::Fence { 2 } else { 0 };
            let scope = [Scope::Cta, Scope::Cluster, Scope::System, Scope::System][random.usize(..4)];
            instruction.label = Label::new(Order::WORDS[random.usize(weakest..6)].1, scope);
        }
        let (interleaved, found, axiomatic) = (operational::outcomes(&test), outcomes(&test), super::outcomes(&test));
        assert!(interleaved.is_subset(&found) && found.is_subset(&axiomatic), "{test:?}");
        stricter += usize::from(found != axiomatic);
        weak += usize::from(found != interleaved);
    }
    assert!(stricter > 10 && weak > 10, "{stricter} {weak}");
}

#[test]
fn labels_act_as_fences() {
    assert_eq!(verdicts("", "w[rel] x 1; w[] y 1 | r[] r0 y; r[acq] r1 x", STALE), [true, false]);
    assert_eq!(verdicts("", "w[rel] x 1; w[] y 1 | r[] r0 y; r[] r1 x", STALE), [true, true]);
    assert_eq!(verdicts("", "w[] x 1; w[] y 1 | r[] r0 y; r[acq] r1 x", STALE), [true, true]);
}

#[test]
fn weak_accesses_are_coherent() {
    assert_eq!(verdicts("", "w[] x 1 | r[] r0 x; r[] r1 x", STALE), [true, false]);
}

#[test]
fn only_sc_fences_make_writes_atomic() {
    let iriw = |fence: &str| {
        let reader = |first, second| format!("r[rlx] r0 {first}; f[{fence}]; r[rlx] r1 {second}");
        let program = format!("w[rlx] x 1 | {} | {} | w[rlx] y 1", reader("x", "y"), reader("y", "x"));
        verdicts("", &program, "exists 1:r0=1 /\\ 1:r1=0 /\\ 2:r0=1 /\\ 2:r1=0")
    };
    assert_eq!(iriw("sc"), [false, false]);
    assert_eq!(iriw("acqrel"), [true, true]);
}

#[test]
fn a_release_passes_on_what_a_narrower_one_gave_it() {
    let relay = |scope: &str| {
        let program =
            format!("w[] x 1; w[rel,cluster] y 1 | r[acq,cluster] r0 y; w[rel,{scope}] z 1 | r[acq] r0 z; r[] r1 x");
        let ending = "scopes: (system (cluster P0 P1) (cluster P2)) exists 1:r0=1 /\\ 2:r0=1 /\\ 2:r1=0";
        verdicts("", &program, ending)
    };
    assert_eq!(relay("sys"), [false, false]);
    assert_eq!(relay("cluster"), [true, true]);
}

#[test]
fn a_narrow_release_passes_on_a_write_from_outside() {
    let program = "w[rlx] x 1 | r[rlx] r0 x; w[rel,cluster] y 1 | r[acq,cluster] r0 y; r[] r1 x";
    let ending = |groups| format!("scopes: (system {groups}) exists 1:r0=1 /\\ 2:r0=1 /\\ 2:r1=0");
    assert_eq!(verdicts("", program, &ending("(cluster P0) (cluster P1 P2)")), [false, false]);
    assert_eq!(verdicts("", program, &ending("(cluster P0 P1) (cluster P2)")), [true, true]);
}

#[test]
fn a_forwarded_read_keeps_its_place() {
    let ending = "exists 0:r0=1 /\\ 0:r1=1 /\\ x=2";
    let program = "w[] x 1; r[] r0 y; r[] r1 x | w[] x 2; w[rel] y 1";
    assert_eq!(verdicts("Models=tso,tso", program, ending), [false, false]);
    assert_eq!(verdicts("Models=rc,tso", program, ending), [true, true]);
}

#[test]
fn the_longest_thread_is_judged() {
    let counter = vec!["rmw[] r0 (add r0 1) x"; 64].join(";");
    assert_eq!(outcomes(&lisa("Models=sc", &counter, "exists x=64")), [vec![63, 64]].into());
}
