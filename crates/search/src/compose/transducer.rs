//! A finite-state transducer, which follows the moves of an LTS and says what they amount to.

use super::{Automaton, Edges, HIDDEN, Reduced, Symbol};
use crate::explore::{Budget, Limit};

/// What the transducer says, and its next state.
type Moves = Vec<(Symbol, u32)>;

/// State 0 is the initial one.
#[derive(Default)]
pub struct Transducer {
    /// For each state, by the symbol that it reads.
    pub reading: Vec<Vec<Moves>>,
    /// For each state, whether the LTS may make hidden moves meanwhile.
    pub lets_pass: Vec<bool>,
    /// For each state, the moves that read nothing.
    pub spontaneous: Vec<Moves>,
    /// What it says when nothing more matters. Wherever it can say one of these, the automaton has no other move.
    pub endings: Vec<Symbol>,
}

impl Transducer {
    /// The smallest deterministic automaton for what the transducer can say of the LTS.
    pub fn applied_to(&self, lts: &Reduced, budget: &Budget) -> Result<Automaton, Limit> {
        const UNSEEN: u32 = u32::MAX;
        let index = |(state, own): (u32, u32)| state as usize * self.reading.len() + own as usize;
        let (mut found, mut edges) = (vec![(lts.initial, 0)], Edges::default());
        let mut numbers = vec![UNSEEN; lts.states() * self.reading.len()];
        numbers[index(found[0])] = 0;
        while let Some(&(state, own)) = found.get(edges.nodes()) {
            if edges.nodes() % 4096 == 0 {
                budget.check()?;
            }
            let mut add = |said: Symbol, target: (u32, u32)| {
                let number = &mut numbers[index(target)];
                if *number == UNSEEN {
                    *number = found.len() as u32;
                    found.push(target);
                }
                edges.push(said, *number);
            };
            let reading = &self.reading[own as usize];
            for (symbol, target) in lts.moves(state) {
                match symbol {
                    HIDDEN if self.lets_pass[own as usize] => add(HIDDEN, (target, own)),
                    _ => reading[usize::from(symbol)].iter().for_each(|&(said, next)| add(said, (target, next))),
                }
            }
            self.spontaneous[own as usize].iter().for_each(|&(said, next)| add(said, (state, next)));
            edges.end_node();
        }
        drop((numbers, found));
        Automaton::ending_at(&edges, &self.endings, budget)
    }
}
