//! The search, on toy systems whose graphs are known.

use std::time::Duration;

use super::*;

/// A graph given as a function from a number to its moves, each with whether it is a progress transition.
struct Toy<F> {
    moves: F,
    quiescent: fn(u32) -> bool,
    faulty: Option<u32>,
    /// Keeps only this many bits of each fingerprint.
    bits: u32,
}

fn toy<F: Fn(u32) -> Vec<(u32, bool)> + Sync>(moves: F, quiescent: fn(u32) -> bool) -> Toy<F> {
    Toy { moves, quiescent, faulty: None, bits: 64 }
}

impl<F: Fn(u32) -> Vec<(u32, bool)> + Sync> Model for Toy<F> {
    type Worker<'a>
        = ()
    where
        F: 'a;
    type Fault = ();
    type Mark = u32;

    fn worker(&self) {}

    fn initial(&self, _: &mut ()) -> (Vec<Word>, u64) {
        (vec![0], hash_words(&[0]) << (64 - self.bits))
    }

    fn expand(&self, _: &mut (), state: &[Word], out: &mut Successors) -> Status<Self> {
        for (label, (next, is_progress)) in (0..).zip((self.moves)(state[0])) {
            out.draft(state)[0] = next;
            out.commit(hash_words(&[next]) << (64 - self.bits), label, is_progress);
        }
        let fault = (self.faulty == Some(state[0])).then_some(((), None));
        Status { quiescent: (self.quiescent)(state[0]), fault, mark: state[0].is_power_of_two().then_some(state[0]) }
    }
}

/// Setting a bit starts something, and clearing one is a progress transition.
fn cube(bits: u32) -> Toy<impl Fn(u32) -> Vec<(u32, bool)> + Sync> {
    toy(move |state| (0..bits).map(|bit| (state ^ 1 << bit, state >> bit & 1 == 1)).collect(), |state| state == 0)
}

fn run<M: Model>(model: &M, settings: Settings) -> Search<M> {
    search(model, settings, &Budget::new(None, None))
}

fn violation<M: Model<Fault = ()>>(search: Search<M>) -> (Problem<()>, Vec<u32>) {
    let Ending::Violation(problem, trace) = search.ending else { panic!("no violation") };
    (problem, trace.states.concat())
}

#[test]
fn counts_are_exact_with_any_number_of_threads() {
    for threads in [1, 2, 5] {
        let search = run(&cube(17), Settings { threads, ..Settings::default() });
        assert!(matches!(search.ending, Ending::Exhausted(_)));
        assert_eq!((search.states, search.transitions, search.depth), (1 << 17, 17 << 17, 17));
        assert_eq!(search.marks.len(), 17);
    }
}

#[test]
fn a_trace_is_shortest_and_real() {
    for threads in [1, 3] {
        let model = Toy { faulty: Some(0b1011_0111_0110_1101), ..cube(16) };
        let (problem, states) = violation(run(&model, Settings { threads, ..Settings::default() }));
        assert_eq!((problem, states.len()), (Problem::Fault(()), 12));
        assert!(states.windows(2).all(|pair| (pair[0] ^ pair[1]).is_power_of_two()));
        assert_eq!(states.last().copied(), model.faulty);
    }
}

#[test]
fn an_exact_search_survives_collisions_that_hide_states() {
    let model = Toy { bits: 6, ..cube(10) };
    assert!(run(&model, Settings { liveness: false, ..Settings::default() }).states <= 64);
    assert_eq!(run(&model, Settings { exact: true, ..Settings::default() }).states, 1 << 10);
}

#[test]
fn a_halt_is_a_deadlock_and_a_stuck_state_beside_busy_ones_is_a_livelock() {
    let halting = toy(|state| if state < 3 { vec![(state + 1, true)] } else { vec![] }, |state| state == 0);
    assert_eq!(violation(run(&halting, Settings::default())), (Problem::Deadlock, vec![0, 1, 2, 3]));
    let busy = toy(|state| vec![(state % 2 + 1, false)], |state| state == 0);
    assert_eq!(violation(run(&busy, Settings::default())), (Problem::Livelock, vec![0, 1]));
}

#[test]
fn a_cycle_of_progress_transitions_is_a_livelock_only_without_a_way_out() {
    let ring = |exit: u32| {
        let moves = move |state| {
            [(state % 50 + 1, state != 0)].into_iter().chain((state == exit).then_some((0, true))).collect()
        };
        toy(moves, |state| state == 0)
    };
    assert_eq!(violation(run(&ring(99), Settings::default())), (Problem::Livelock, vec![0, 1]));
    assert!(matches!(run(&ring(99), Settings { liveness: false, ..Settings::default() }).ending, Ending::Exhausted(_)));
    for exit in 1..=50 {
        assert!(matches!(run(&ring(exit), Settings::default()).ending, Ending::Exhausted(_)));
    }
}

#[test]
fn liveness_agrees_with_backward_reachability_on_random_graphs() {
    let mut random = fastrand::Rng::with_seed(7);
    let mut stuck_graphs = 0;
    for _ in 0..300 {
        let edges: Vec<Vec<(u32, bool)>> = (0..40)
            .map(|_| (0..3).map(|index| (random.u32(..40), index == 0 || random.u8(..4) > 0)).collect())
            .collect();
        let (mut live, mut reached) = ([false; 40], [false; 40]);
        (live[0], reached[0]) = (true, true);
        for state in (0..40).cycle().take(1600) {
            live[state] |= edges[state].iter().any(|&(next, is_progress)| is_progress && live[next as usize]);
            for &(next, _) in &edges[state] {
                reached[next as usize] |= reached[state];
            }
        }
        let is_stuck = (0..40).any(|state| reached[state] && !live[state]);
        let search = run(&toy(|state| edges[state as usize].clone(), |state| state == 0), Settings::default());
        assert_eq!(matches!(search.ending, Ending::Violation(..)), is_stuck);
        stuck_graphs += usize::from(is_stuck);
    }
    assert!((30..270).contains(&stuck_graphs), "{stuck_graphs}");
}

#[test]
fn a_limit_stops_the_search_and_says_so() {
    let stopped =
        |budget: Budget, max_states| match search(&cube(20), Settings { max_states, ..Settings::default() }, &budget)
            .ending
        {
            Ending::Stopped(limit) => limit,
            _ => panic!("the search went on"),
        };
    assert_eq!(stopped(Budget::new(Some(Duration::ZERO), None), u64::MAX), Limit::Time);
    assert_eq!(stopped(Budget::new(None, Some(1)), u64::MAX), Limit::Memory);
    assert_eq!(stopped(Budget::new(None, None), 100), Limit::States);
}

#[test]
fn the_store_keeps_every_fingerprint_as_it_grows() {
    let mut store = Store::with_slots(300_000).unwrap();
    assert!((1..200_000).all(|number| store.insert(mix(number))));
    store.move_to(Store::with_slots(900_000).unwrap(), true);
    assert!((1..200_000).all(|number| !store.insert(mix(number)) && store.find(mix(number)).is_some()));
    assert_eq!(store.find(mix(200_000)), None);
}

#[test]
fn a_trace_survives_large_words_and_many_successors() {
    let moves = |state: u32| (1..=200).filter(|_| state <= 200).map(|child| (state * 200 + child, true)).collect();
    let far = |state: u32| if state == 40_000 { vec![(u32::MAX, true)] } else { moves(state) };
    for threads in [1, 2] {
        let model = Toy { faulty: Some(u32::MAX), ..toy(far, |_| true) };
        let found = violation(run(&model, Settings { threads, ..Settings::default() }));
        assert_eq!(found, (Problem::Fault(()), vec![0, 199, 40_000, u32::MAX]));
    }
}

#[test]
fn a_search_that_pauses_ends_as_one_that_does_not() {
    let (model, settings, budget) = (cube(15), Settings { threads: 2, ..Settings::default() }, Budget::new(None, None));
    let mut exploration = Exploration::new(&model, settings, &budget).unwrap();
    for (max_states, threads) in [(10, 2), (10, 1), (3000, 2), (9000, 1)] {
        assert_eq!(exploration.advance(max_states, threads), Err(Limit::States));
    }
    let progress = exploration.advance(u64::MAX, 2);
    let (paused, found) = (exploration.finish(progress), budget.states());
    let whole = search(&model, settings, &budget);
    assert!(matches!(paused.ending, Ending::Exhausted(_)));
    assert_eq!((paused.states, paused.transitions, paused.depth), (whole.states, whole.transitions, whole.depth));
    assert_eq!(found + 1, whole.states, "no state is found twice");
}
