//! Abstractions of random graphs, held against a direct enumeration of their visible sequences.

use std::collections::BTreeSet;

use super::*;
use crate::explore::{Budget, Label, Model, Settings, Status, Successors, Word, follow, hash_words};

/// Each state's moves: an interface message (0 is hidden), a target, and whether it is a progress transition. Only state 0 is quiescent.
struct Table(Vec<Vec<(u64, u32, bool)>>);

impl Model for Table {
    type Worker<'a> = ();
    type Fault = ();
    type Mark = ();

    fn worker(&self) {}

    fn initial(&self, _: &mut ()) -> (Vec<Word>, u64) {
        (vec![0], hash_words(&[0]))
    }

    fn expand(&self, _: &mut (), state: &[Word], out: &mut Successors) -> Status<Self> {
        for (index, &(message, target, is_progress)) in (0..).zip(&self.0[state[0] as usize]) {
            out.draft(state)[0] = target;
            out.commit(hash_words(&[target]), index << 8 | message, is_progress);
        }
        Status { quiescent: state[0] == 0, fault: None, mark: None }
    }
}

fn message(label: Label) -> u64 {
    label & 0xff
}

impl Observable for Table {
    type VisibleAction = u64;

    fn is_visible(label: Label) -> bool {
        message(label) != 0
    }

    fn visible_action(&self, label: Label) -> u64 {
        message(label)
    }
}

fn lts(table: &Table) -> Lts<u64> {
    Lts::explore(table, Settings::default(), &Budget::new(None, None)).unwrap()
}

fn sequences(table: &Table, length: usize) -> BTreeSet<Vec<u64>> {
    let (mut seen, mut stack) = (BTreeSet::new(), vec![(0, Vec::new())]);
    while let Some((state, sequence)) = stack.pop() {
        if sequence.len() <= length && seen.insert((state, sequence.clone())) {
            for &(message, target, _) in &table.0[state as usize] {
                stack.push((
                    target,
                    sequence.iter().copied().chain(Some(message).filter(|&message| message != 0)).collect(),
                ));
            }
        }
    }
    seen.into_iter().map(|(_, sequence)| sequence).collect()
}

#[test]
fn an_automaton_has_its_graphs_sequences_and_each_has_a_witness() {
    let mut random = fastrand::Rng::with_seed(11);
    for _ in 0..200 {
        let edge = |random: &mut fastrand::Rng| (random.u64(..6).saturating_sub(2), random.u32(..14), true);
        let table = Table((0..14).map(|_| (0..random.usize(1..4)).map(|_| edge(&mut random)).collect()).collect());
        let lts = lts(&table);
        let automaton = lts.automaton(&Budget::new(None, None)).unwrap();
        let (mut found, mut stack) = (BTreeSet::new(), vec![(0, Vec::new())]);
        while let Some((state, symbols)) = stack.pop() {
            let alphabet: Vec<u64> = symbols.iter().map(|&symbol| *lts.visible_action(symbol).unwrap()).collect();
            let run = follow(
                &table,
                &mut (),
                lts.witness(&symbols, if random.bool() { Pace::Eager } else { Pace::Lazy }).unwrap(),
            );
            assert_eq!(
                run.labels.into_iter().map(message).filter(|&message| message != 0).collect::<Vec<_>>(),
                alphabet
            );
            found.insert(alphabet);
            let moves = automaton.moves(state).filter(|&(symbol, _)| symbol != TROUBLE && symbols.len() < 4);
            stack.extend(moves.map(|(symbol, next)| (next, [&symbols[..], &[symbol]].concat())));
        }
        assert_eq!(found, sequences(&table, 4));
    }
}

#[test]
fn each_view_sees_the_same_in_a_joint_reduction_as_in_its_own() {
    let (mut random, budget) = (fastrand::Rng::with_seed(7), Budget::new(None, None));
    for _ in 0..500 {
        let moves = |_| (0..random.usize(..4)).map(|_| (random.u64(..5), random.u32(..12), random.bool())).collect();
        let lts = lts(&Table((0..12).map(moves).collect()));
        // Each view may drop a message, hide it, merge it with another, or see it in several of these ways.
        let views = [(); 3].map(|()| {
            let ways = [(); 5].map(|()| Vec::from_iter([None, Some(1), Some(2)].into_iter().filter(|_| random.bool())));
            View::new(&lts, |&message| ways[message as usize].clone())
        });
        let joint = lts.reduced_jointly(&views.each_ref(), &budget).unwrap();
        for (index, view) in views.iter().enumerate() {
            let [own, shared] = [lts.reduced(view, &budget), joint.reduced(index, &budget)].map(Result::unwrap);
            assert!(own.states() == shared.states() && own.is_bisimilar(&shared, |symbol| symbol, &budget).unwrap());
        }
    }
}

#[test]
fn an_automaton_is_minimal() {
    let ring = Table((0..12).map(|state| vec![([0, 1, 0, 2][state % 4], (state as u32 + 1) % 12, true)]).collect());
    assert_eq!(lts(&ring).automaton(&Budget::new(None, None)).unwrap().states(), 2);
}

#[test]
fn a_state_that_cannot_settle_shows_trouble() {
    for is_progress in [true, false] {
        let lts = lts(&Table(vec![vec![(1, 1, false)], vec![(0, 2, true)], vec![(0, 0, is_progress)]]));
        let automaton = lts.automaton(&Budget::new(None, None)).unwrap();
        let (first, after) = automaton.moves(0).next().unwrap();
        assert_eq!(automaton.next(after, TROUBLE).is_none(), is_progress);
        assert_eq!(lts.witness(&[first, TROUBLE], Pace::Lazy).is_none(), is_progress);
    }
}

#[test]
fn only_admitted_progress_transitions_make_a_cycle() {
    let lts = lts(&Table(vec![vec![(1, 1, true), (3, 0, false)], vec![(2, 0, true), (0, 2, true)], vec![]]));
    let all = lts.schedule(|_| false);
    assert_eq!(lts.on_cycles(&all, |_| true), [lts.symbol(&1), lts.symbol(&2)].into());
    assert!(lts.on_cycles(&all, |&message| message != 2).is_empty());
}

#[test]
fn a_move_that_waits_makes_a_cycle_only_where_no_other_makes_progress() {
    for is_progress in [true, false] {
        let lts = lts(&Table(vec![vec![(1, 1, true)], vec![(2, 0, true), (0, 2, is_progress)], vec![]]));
        assert_eq!(lts.on_cycles(&lts.schedule(|&message| message == 2), |_| true).is_empty(), is_progress);
    }
}

/// Two messages share a queue, and two keep no order.
const MAIL: [Mail; 4] = [
    Mail { queue: Some(0), message: 0 },
    Mail { queue: Some(0), message: 1 },
    Mail { queue: None, message: 2 },
    Mail { queue: None, message: 3 },
];

/// A state, an inbox and an outbox, each in the order of arrival.
type Plain = (u32, Vec<Mail>, Vec<Mail>);

fn without(buffer: &[Mail], mail: Mail) -> Option<Vec<Mail>> {
    let at = buffer.iter().position(|one| if mail.queue.is_some() { one.queue == mail.queue } else { *one == mail })?;
    (buffer[at] == mail).then(|| [&buffer[..at], &buffer[at + 1..]].concat())
}

fn after_action(moves: &Moves, rules: &[Rule], (state, inbox, outbox): &Plain, action: usize) -> Option<Plain> {
    let &(_, target) = moves[*state as usize].iter().find(|one| one.0 == action)?;
    let inbox = rules[action].takes.map_or(Some(inbox.clone()), |mail| without(inbox, mail))?;
    Some((target, inbox, [&outbox[..], &rules[action].sends].concat()))
}

fn after_port(moves: &Moves, rules: &[Rule], from: &Plain, port: Port) -> Option<Plain> {
    let (state, inbox, outbox) = from.clone();
    match port {
        Port::Delivers(mail) => Some((state, [inbox, vec![mail]].concat(), outbox)),
        Port::Collects(mail) => Some((state, inbox, without(&outbox, mail)?)),
        Port::Sees(action) => {
            after_action(moves, rules, from, action as usize).filter(|_| rules[action as usize].is_seen)
        }
    }
}

#[test]
fn a_buffered_automaton_has_the_ports_of_a_plain_simulation_and_a_run_for_them() {
    let (mut random, mut refused) = (fastrand::Rng::with_seed(5), 0);
    for _ in 0..300 {
        // A hidden action takes a message, so that no buffer grows for ever.
        let rule = |action: usize| Rule {
            takes: MAIL.get(action).copied(),
            sends: (0..random.usize(..3)).map(|_| MAIL[random.usize(..4)]).collect(),
            is_seen: action >= MAIL.len(),
            ..Rule::default()
        };
        let rules = Vec::from_iter((0..6).map(rule));
        let mut edges = Edges::default();
        for _ in 0..5 {
            (0..6).for_each(|action| (0..random.usize(..3)).for_each(|_| edges.push(action + 1, random.u32(..5))));
            edges.end_node();
        }
        let automaton = Automaton::of(&edges, &Budget::new(None, None)).unwrap();
        let renumbered = |all: Vec<(usize, u32)>| all.into_iter().map(|(symbol, to)| (symbol - 1, to)).collect();
        let moves: Moves = automaton.all_moves().into_iter().map(renumbered).collect();
        let mut buffered = Buffered::new(moves.clone(), rules.iter().cloned().map(Some).collect(), 100);
        let (mut subset, mut ports) = (buffered.initial(), Vec::new());
        let mut plain: Vec<Plain> = vec![(0, Vec::new(), Vec::new())];
        for _ in 0..7 {
            let mut all = BTreeSet::new();
            while let Some(one) = plain.pop() {
                let hidden = Vec::from_iter((0..MAIL.len()).filter_map(|at| after_action(&moves, &rules, &one, at)));
                plain.extend(all.insert(one).then_some(hidden).into_iter().flatten());
            }
            let after = |port| Vec::from_iter(all.iter().filter_map(|one| after_port(&moves, &rules, one, port)));
            let candidates = MAIL.map(Port::Collects).into_iter().chain([4, 5].map(Port::Sees));
            let mut possible = Vec::from_iter(candidates.filter(|&port| !after(port).is_empty()));
            possible.sort();
            assert_eq!(buffered.ports(subset), possible);
            refused += 6 - possible.len();
            possible.push(Port::Delivers(MAIL[random.usize(..4)]));
            let port = possible[random.usize(..possible.len())];
            ports.push(port);
            (subset, plain) = (buffered.after(subset, port), after(port));
        }
        let pace = if random.bool() { Pace::Eager } else { Pace::Lazy };
        let mut state: Plain = (0, Vec::new(), Vec::new());
        for (hidden, &port) in buffered.run(&ports, None, pace).unwrap().into_iter().zip(&ports) {
            state =
                hidden.iter().fold(state, |at, &action| after_action(&moves, &rules, &at, action as usize).unwrap());
            state = after_port(&moves, &rules, &state, port).unwrap();
        }
    }
    assert!(refused > 1000);
}

#[test]
fn one_state_includes_another_only_if_it_has_all_its_sequences() {
    // From 0: a, and then b for ever. From 2: a, and then b or c for ever. From 4: a, and then one b.
    let moves =
        vec![vec![(0, 1)], vec![(1, 1)], vec![(0, 3)], vec![(1, 3), (2, 3)], vec![(0, 5)], vec![(1, 6)], vec![]];
    let mut inclusions = inclusion::Inclusions::default();
    let found = [(0, 2), (2, 0), (4, 0), (0, 4), (1, 5), (1, 3)].map(|pair| inclusions.holds(&moves, pair));
    assert_eq!(found, [true, false, true, false, false, true]);
}
