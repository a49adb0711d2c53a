//! Language inclusion between the states of one deterministic automaton, found on demand.

use foldhash::{HashMap, HashSet};

use super::Moves;

#[derive(Default)]
pub struct Inclusions(HashMap<(u32, u32), bool>);

impl Inclusions {
    /// Whether every sequence of actions from the first state is also one from the second. Each state's moves must be
    /// sorted by action.
    pub fn holds(&mut self, moves: &Moves, pair: (u32, u32)) -> bool {
        if moves[pair.0 as usize].len() > moves[pair.1 as usize].len() {
            return false;
        } else if let Some(&known) = self.0.get(&pair) {
            return known;
        }
        // Each pair with the place of the one that led to it.
        let (mut found, mut seen, mut next) = (vec![(pair, None)], HashSet::from_iter([pair]), 0);
        while let Some(&((lesser, greater), _)) = found.get(next) {
            let mut others = moves[greater as usize].iter();
            for &(action, target) in &moves[lesser as usize] {
                let pair = others.find(|other| other.0 >= action).filter(|other| other.0 == action);
                let pair = pair.map(|&(_, other)| (target, other));
                match pair.map(|pair| (pair, (pair.0 == pair.1).then_some(&true).or_else(|| self.0.get(&pair)))) {
                    Some((_, Some(true))) => {}
                    Some((pair, None)) => found.extend(seen.insert(pair).then_some((pair, Some(next)))),
                    None | Some((_, Some(false))) => {
                        let path = std::iter::successors(Some(next), |&at| found[at].1);
                        self.0.extend(path.map(|at| (found[at].0, false)));
                        return false;
                    }
                }
            }
            next += 1;
        }
        self.0.extend(found.into_iter().map(|(pair, _)| (pair, true)));
        true
    }
}
