//! Accesses that differ from an earlier one only in their data, such as a store and an atomic that both obtain the block.
//!
//! A run with such an access is matched, step for step, by one with the earlier access in its place.
//! The states that the two lead to are compared by bisimulation, refined from the stable states.

use foldhash::fast::RandomState;
use indexmap::{IndexMap, IndexSet};

use crate::fsm::{AccessId, AccessKind, Action, Body, Controller, Exit, Expr, Trigger};

/// Each round takes time in proportion to the controller. After this many, no two states count as alike.
const MOST_ROUNDS: usize = 64;

/// A handler, with a number for the class of each state that it leads to.
#[derive(PartialEq, Eq, Hash)]
enum Token<'a> {
    Trigger(Trigger),
    Missing,
    Action(&'a Action),
    Goto(usize),
    Branch(&'a Expr),
    Stall,
    Unhandled,
}

/// Adds the tokens of a body. No list of them is the beginning of another.
fn add_tokens<'a>(body: &'a Body, classes: &[usize], all: &mut Vec<Token<'a>>) {
    all.extend(body.statements.iter().map(|statement| Token::Action(&statement.action)));
    match &body.exit {
        Exit::Goto(next) => all.push(Token::Goto(classes[next.0])),
        Exit::Branch(condition, yes, no) => {
            all.push(Token::Branch(condition));
            add_tokens(yes, classes, all);
            add_tokens(no, classes, all);
        }
        Exit::Stall => all.push(Token::Stall),
        Exit::Unhandled => all.push(Token::Unhandled),
    }
}

/// For each state, a number that it shares with the transient states that behave as it does.
fn classes(controller: &Controller) -> Vec<usize> {
    let mut classes =
        Vec::from_iter((1..).zip(&controller.states).map(|(number, state)| if state.stable { number } else { 0 }));
    let mut count = 0;
    for _ in 0..MOST_ROUNDS {
        let mut signatures = IndexSet::<_, RandomState>::default();
        let refined = controller.states.iter().zip(&classes).map(|(state, &class)| {
            let mut tokens = Vec::new();
            // A stable state has a class to itself already.
            for (&trigger, handler) in state.handlers.iter().filter(|_| !state.stable) {
                tokens.push(Token::Trigger(trigger));
                add_tokens(&handler.body, &classes, &mut tokens);
            }
            signatures.insert_full((class, tokens)).0
        });
        classes = refined.collect();
        if std::mem::replace(&mut count, signatures.len()) == count {
            return classes;
        }
    }
    (0..controller.states.len()).collect()
}

pub fn first_alike(controller: &Controller, raises_event: &dyn Fn(AccessId) -> bool) -> Vec<AccessId> {
    if controller.accesses.len() < 2 {
        return controller.access_ids().collect();
    }
    let (classes, mut seen) = (classes(controller), IndexMap::<_, _, RandomState>::default());
    let first = |access: AccessId| {
        let mut bodies = Vec::new();
        for state in controller.state_ids() {
            match controller.handler(state, Trigger::Access(access)) {
                Some(handler) => add_tokens(&handler.body, &classes, &mut bodies),
                None => bodies.push(Token::Missing),
            }
        }
        // Only a write has an operand, and an eviction is never pending.
        let kind = controller[access].kind;
        *seen.entry((bodies, kind.writes(), kind == AccessKind::Evict, raises_event(access))).or_insert(access)
    };
    controller.access_ids().map(first).collect()
}
