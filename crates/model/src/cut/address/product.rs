//! The cores of a litmus test, composed with the automaton of each address.
//!
//! A state is the cores' words, then each automaton's state. It has every run of the concrete
//! system, and perhaps more, since each address has queues of its own here.

use foldhash::HashSet;

use super::abstraction::PlacedAbstraction;
use crate::compose::{Symbol, TROUBLE};
use crate::cores::{Cores, Ready};
use crate::environment::VisibleAction;
use crate::explore::{Label, Model, Status, Successors, Word, hash_words};
use crate::sorted::Arrange;
use crate::tables::Cause;

pub struct Product<'a> {
    pub cores: &'a Cores<'a>,
    pub parts: &'a [PlacedAbstraction<'a>],
}

#[derive(Clone, Copy)]
pub enum Action {
    /// An instruction that ends inside its core.
    Core(usize),
    Address(usize, Symbol),
}

impl Action {
    fn label(self) -> Label {
        match self {
            Action::Core(op) => op as Label,
            Action::Address(address, symbol) => (address as Label + 1) << Symbol::BITS | Label::from(symbol),
        }
    }

    pub fn of(label: Label) -> Action {
        match (label >> Symbol::BITS).checked_sub(1) {
            Some(address) => Action::Address(address as usize, label as Symbol),
            None => Action::Core(label as usize),
        }
    }
}

impl Product<'_> {
    /// The other addresses, each with the symbol by which it takes part in this move, if it has one.
    pub fn followers(
        &self,
        address: usize,
        visible_action: &VisibleAction,
    ) -> impl Iterator<Item = (usize, Option<Symbol>)> {
        let node = self.parts[address].renaming.node(visible_action.node);
        let others = self.parts.iter().enumerate().filter(move |&(other, _)| other != address);
        visible_action.sync.into_iter().flat_map(move |(sync, _)| {
            others.clone().filter_map(move |(other, part)| Some((other, part.follower(part.own_node(node)?, sync))))
        })
    }

    /// A random run that ends with these readings. For an even seed it ends what it has begun before it
    /// begins more, wherever it can: messages then seldom have to overtake one another.
    pub fn another_run(&self, readings: &[Word], seed: u64) -> Option<Vec<Label>> {
        let (mut random, mut ready) = (fastrand::Rng::with_seed(seed), Vec::new());
        let (initial, fingerprint) = self.initial(&mut ready);
        let mut successors = Successors::new(initial.len());
        let (mut seen, mut run) = (HashSet::default(), Vec::new());
        let mut stack = vec![(0, None, initial, fingerprint)];
        while let Some((depth, label, state, fingerprint)) = stack.pop() {
            if !seen.insert(fingerprint) {
                continue;
            }
            run.truncate(depth);
            run.extend(label);
            successors.clear();
            if self.expand(&mut ready, &state, &mut successors).mark.is_some_and(|mark| mark == readings) {
                return Some(run);
            }
            let begins = |label| match Action::of(label) {
                Action::Address(address, symbol) => self.parts[address]
                    .abstraction
                    .lts
                    .visible_action(symbol)
                    .is_some_and(|visible_action| visible_action.issues.is_some()),
                Action::Core(_) => false,
            };
            let mut moves = Vec::from_iter(successors.all().iter().enumerate());
            random.shuffle(&mut moves);
            moves.arrange_by_key(|(_, next)| seed.is_multiple_of(2) && !begins(next.label));
            stack.extend(moves.into_iter().map(|(index, next)| {
                (run.len(), Some(next.label), successors.state(index).to_vec(), next.fingerprint)
            }));
        }
        None
    }

    fn is_enabled(&self, words: &[Word], ready: &[Ready], address: usize, visible_action: &VisibleAction) -> bool {
        let node = self.parts[address].renaming.node(visible_action.node);
        match (visible_action.cause, visible_action.issues) {
            (Cause::Instruction, Some((access, operand))) => {
                ready.contains(&Ready::Access { cache: node, address, access, operand })
            }
            (Cause::FinalRead, _) => self.cores.next_final(words) == Some(address),
            _ => visible_action.sync.is_none_or(|(_, leads)| leads),
        }
    }

    /// Applies a move to a draft; `None` if another address cannot follow it.
    fn apply(&self, next: &mut [Word], address: usize, visible_action: &VisibleAction, target: u32) -> Option<()> {
        let (words, automata) = next.split_at_mut(next.len() - self.parts.len());
        automata[address] = target;
        for (other, symbol) in self.followers(address, visible_action) {
            automata[other] = self.parts[other].abstraction.automaton.next(automata[other], symbol?)?;
        }
        let node = self.parts[address].renaming.node(visible_action.node);
        match visible_action.cause {
            Cause::Instruction => self.cores.issue(words, node, address),
            Cause::FinalRead => self.cores.ask(words, node),
            _ => {}
        }
        visible_action.completes.into_iter().for_each(|read| self.cores.complete(words, node, address, read));
        Some(())
    }
}

impl Model for Product<'_> {
    type Worker<'a>
        = Vec<Ready>
    where
        Self: 'a;
    /// Trouble at an address.
    type Fault = ();
    type Mark = Vec<Word>;

    fn worker(&self) -> Vec<Ready> {
        Vec::new()
    }

    fn initial(&self, _: &mut Vec<Ready>) -> (Vec<Word>, u64) {
        let state = [self.cores.initial(), vec![0; self.parts.len()]].concat();
        let fingerprint = hash_words(&state);
        (state, fingerprint)
    }

    fn expand(&self, ready: &mut Vec<Ready>, state: &[Word], out: &mut Successors) -> Status<Self> {
        let (words, automata) = state.split_at(state.len() - self.parts.len());
        ready.clear();
        ready.extend(self.cores.ready(words));
        let mut add = |action: Action, edit: &dyn Fn(&mut [Word]) -> Option<()>| {
            let next = out.draft(state);
            if let Some(fingerprint) = edit(next).map(|()| hash_words(next)) {
                out.commit(fingerprint, action.label(), true);
            }
        };
        for &one in ready.iter() {
            if let Ready::Core(op) = one {
                add(Action::Core(op), &|next| {
                    self.cores.run_in_core(next, op);
                    Some(())
                });
            }
        }
        let mut fault = None;
        for (address, (part, &at)) in self.parts.iter().zip(automata).enumerate() {
            for (symbol, target) in part.abstraction.automaton.moves(at) {
                match part.abstraction.lts.visible_action(symbol) {
                    None => fault = Some(((), Some(Action::Address(address, TROUBLE).label()))),
                    Some(visible_action) if self.is_enabled(words, ready, address, visible_action) => {
                        add(Action::Address(address, symbol), &|next| {
                            self.apply(next, address, visible_action, target)
                        });
                    }
                    Some(_) => {}
                }
            }
        }
        let readings = self.cores.readings(words);
        Status { quiescent: readings.is_some(), fault, mark: readings.map(<[Word]>::to_vec) }
    }
}
