//! Accesses that differ from an earlier one only in their data, such as a store and an atomic that both obtain the block.
//!
//! A run with such an access is matched, step for step, by one with the earlier access in its place.
//! The states that the two lead to are compared by bisimulation, refined from the stable states.

use indexmap::{IndexMap, IndexSet};

use super::machine::Machine;
use crate::fsm::{AccessId, AccessKind, Action, Body, Controller, Exit, Expr, Trigger};

/// Each round takes time in proportion to the controller. After this many, no two states count as alike.
const MOST_ROUNDS: usize = 64;

/// A handler, with a number for the class of each state that it leads to.
#[derive(PartialEq, Eq, Hash)]
enum Token<'a> {
    Action(&'a Action),
    Goto(usize),
    Branch(&'a Expr),
    Stall,
    Unhandled,
}

fn tokens<'a>(body: &'a Body, classes: &[usize]) -> Vec<Token<'a>> {
    let mut all = Vec::from_iter(body.statements.iter().map(|statement| Token::Action(&statement.action)));
    match &body.exit {
        Exit::Goto(next) => all.push(Token::Goto(classes[next.0])),
        Exit::Branch(condition, yes, no) => {
            all.push(Token::Branch(condition));
            all.extend(tokens(yes, classes).into_iter().chain(tokens(no, classes)));
        }
        Exit::Stall => all.push(Token::Stall),
        Exit::Unhandled => all.push(Token::Unhandled),
    }
    all
}

/// For each state, a number that it shares with the transient states that behave as it does.
fn classes(controller: &Controller) -> Vec<usize> {
    let mut classes =
        Vec::from_iter((1..).zip(&controller.states).map(|(number, state)| if state.stable { number } else { 0 }));
    let mut count = 0;
    for _ in 0..MOST_ROUNDS {
        let mut signatures = IndexSet::new();
        let refined = controller.states.iter().zip(&classes).map(|(state, &class)| {
            let handlers = state.handlers.iter().map(|(trigger, handler)| (trigger, tokens(&handler.body, &classes)));
            signatures.insert_full((class, Vec::from_iter(handlers))).0
        });
        classes = refined.collect();
        if std::mem::replace(&mut count, signatures.len()) == count {
            return classes;
        }
    }
    (0..controller.states.len()).collect()
}

/// For each access, the first that differs from it only in its data. That may be itself.
pub fn first_alike(machine: &Machine<'_>) -> Vec<AccessId> {
    let controller = machine.controller;
    if controller.accesses.len() < 2 {
        return controller.access_ids().collect();
    }
    let (classes, mut seen) = (classes(controller), IndexMap::new());
    let first = |access: AccessId| {
        let handlers = controller.state_ids().map(|state| controller.handler(state, Trigger::Access(access)));
        let bodies = Vec::from_iter(handlers.map(|handler| handler.map(|handler| tokens(&handler.body, &classes))));
        // Only a write has an operand, and an eviction is never pending.
        let (kind, raises_event) = (controller[access].kind, machine.accesses[access.0].raises_event);
        *seen.entry((bodies, kind.writes(), kind == AccessKind::Evict, raises_event)).or_insert(access)
    };
    controller.access_ids().map(first).collect()
}
