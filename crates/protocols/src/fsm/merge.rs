//! Merges the states of a controller that have one name and one behaviour, and numbers the others.
//!
//! Synthesis tells states apart by all that it knows of them, which is more than their handlers show.

use std::hash::Hash;

use foldhash::HashMap;
use indexmap::IndexSet;

use super::{Action, Body, Controller, Exit, Expr, StateId, Trigger};

/// A body in prefix order, without the states that it leads to.
#[derive(PartialEq, Eq, Hash)]
enum Piece<'a> {
    Handler(Trigger),
    Action(&'a Action),
    Branch(&'a Expr),
    Goto,
    Stall,
    Unhandled,
}

fn pieces(body: &Body) -> impl Iterator<Item = Piece<'_>> {
    body.parts().flat_map(|part| {
        let exit = match &part.exit {
            Exit::Goto(_) => Piece::Goto,
            Exit::Branch(condition, ..) => Piece::Branch(condition),
            Exit::Stall => Piece::Stall,
            Exit::Unhandled => Piece::Unhandled,
        };
        part.statements.iter().map(|statement| Piece::Action(&statement.action)).chain([exit])
    })
}

/// Numbers the distinct keys in the order in which they first come.
fn numbered<K: Hash + Eq>(keys: impl Iterator<Item = K>) -> Vec<usize> {
    let mut seen = IndexSet::with_hasher(foldhash::fast::RandomState::default());
    keys.map(|key| seen.insert_full(key).0).collect()
}

impl Controller {
    /// The controller behaves as before, and no two of its states have the same name.
    pub fn merge_namesakes(&mut self) {
        let classes = self.equivalence_classes();
        let mut uses = HashMap::default();
        for (mut state, &class) in std::mem::take(&mut self.states).into_iter().zip(&classes) {
            if class < self.states.len() {
                continue;
            }
            for handler in state.handlers.values_mut() {
                handler.body.retarget(&mut |next| StateId(classes[next.0]));
                handler.body.merge_equal_branches();
            }
            let count = *uses.entry(state.name.clone()).and_modify(|count| *count += 1).or_insert(1);
            if count > 1 {
                state.name += &format!("#{count}");
            }
            self.states.push(state);
        }
    }

    fn equivalence_classes(&self) -> Vec<usize> {
        let mut classes = numbered(self.states.iter().map(|state| {
            let handlers = state.handlers.iter();
            let text =
                handlers.flat_map(|(&trigger, one)| [Piece::Handler(trigger)].into_iter().chain(pieces(&one.body)));
            (&state.name, state.stable, text.collect::<Vec<_>>())
        }));
        let targets = self.states.iter().map(|state| state.handlers.values().flat_map(|one| one.body.targets()));
        let targets: Vec<Vec<StateId>> = targets.map(Iterator::collect).collect();
        loop {
            let refined = numbered(
                classes
                    .iter()
                    .zip(&targets)
                    .map(|(class, targets)| (class, targets.iter().map(|next| classes[next.0]).collect::<Vec<_>>())),
            );
            if refined == classes {
                return classes;
            }
            classes = refined;
        }
    }
}
