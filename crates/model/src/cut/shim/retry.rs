//! Proves that progress ends in a system whose global protocol retries, by solving a reachability game on the composition.
//!
//! The scheduler picks each move of the directory, and each message that a resting cluster takes. Its opponent picks the
//! state that a cluster is in, and so its answer. The scheduler wins at a halt, and whenever a cluster takes an action
//! that lies on none of its cycles, since that can happen only finitely often. If it can win from every state, some order
//! of progress transitions ends from every state of the system.

use std::ops::Range;

use foldhash::HashMap;

use super::boundary::InterfaceAction;
use super::protocol::Quotient;
use super::queued::Queued;
use crate::context::Context;
use crate::explore::{Identities, Limit, Model, Word};
use crate::tables::Driver;

/// A move that may recur for ever.
#[derive(Clone, Copy)]
enum Mover {
    Directory,
    /// A cluster sends by itself.
    Cluster(u8),
    /// A cluster takes this arrival.
    Arrival(u8, u32),
}

/// The target of an action that lies on no cycle.
const WON: u32 = u32::MAX;

#[derive(Default)]
struct Game {
    moves: Vec<(Mover, u32)>,
    /// For each state, its moves.
    ranges: Vec<Range<usize>>,
    /// For each state, the state of each cluster's automaton.
    automata: Vec<Word>,
}

/// What the scheduler can do with one cluster, whichever state the cluster is in.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Prospect {
    Loses,
    /// It wins, unless the cluster comes to rest with nothing to take.
    WinsOrRests,
    Wins,
}

pub fn scheduler_wins(context: Context<'_>, composition: &Queued<'_>, members: &[&Quotient]) -> Result<bool, Limit> {
    let game = Game::explore(context, composition, members)?;
    let mut is_won = vec![false; game.ranges.len()];
    let mut open: Vec<usize> = (0..is_won.len()).rev().collect();
    loop {
        context.monitor.budget.check()?;
        let before = open.len();
        open.retain(|&state| {
            is_won[state] = game.can_win(state, members, &is_won);
            !is_won[state]
        });
        if open.is_empty() || open.len() == before {
            return Ok(open.is_empty());
        }
        // Moves lead both up and down the order of the search.
        open.reverse();
    }
}

impl Game {
    fn explore(context: Context<'_>, composition: &Queued<'_>, members: &[&Quotient]) -> Result<Game, Limit> {
        let (mut worker, identities) = (composition.worker(), Identities::new(context.options.exact));
        let (mut level, fingerprint) = identities.initial(composition, &mut worker);
        let (width, mut successors) = (level.len(), identities.successors(level.len()));
        let (mut game, mut numbers) = (Game::default(), HashMap::from_iter([(fingerprint, 0)]));
        while !level.is_empty() {
            for state in std::mem::take(&mut level).chunks_exact(width) {
                if game.ranges.len() % 1024 == 0 {
                    context.monitor.budget.check()?;
                }
                successors.clear();
                identities.expand(composition, &mut worker, state, &mut successors);
                let first = game.moves.len();
                for (index, successor) in successors.all().iter().enumerate() {
                    let next = u32::try_from(numbers.len()).ok().filter(|&next| next != WON).ok_or(Limit::States)?;
                    let target = *numbers.entry(successor.fingerprint).or_insert_with(|| {
                        successors.append(index, (composition, &mut worker), state, &mut level);
                        next
                    });
                    match Queued::exchange(successor.label) {
                        None if successor.is_progress => {
                            game.moves.push((Mover::Directory, target));
                        }
                        Some((cluster, action)) => {
                            let recurs = members[cluster].recurrence.on_any.contains(&action);
                            game.moves.extend(match members[cluster].actions[action] {
                                Some(InterfaceAction::Exchange(Some(arrival), _)) => Some((
                                    Mover::Arrival(cluster as u8, arrival as u32),
                                    if recurs { target } else { WON },
                                )),
                                _ => recurs.then_some((Mover::Cluster(cluster as u8), target)),
                            });
                        }
                        None => {}
                    }
                }
                game.ranges.push(first..game.moves.len());
                game.automata.extend(&state[composition.interned()..][..members.len()]);
            }
        }
        Ok(game)
    }

    /// Whether the scheduler can force a halt, or a move to a state that is won.
    fn can_win(&self, state: usize, members: &[&Quotient], is_won: &[bool]) -> bool {
        let moves = &self.moves[self.ranges[state].clone()];
        let wins = |target: u32| target == WON || is_won[target as usize];
        let directory = || moves.iter().filter(|(mover, _)| matches!(mover, Mover::Directory));
        if directory().any(|&(_, target)| wins(target)) {
            return true;
        }
        let prospect = |cluster: usize| {
            let is_own = |one: u8| usize::from(one) == cluster;
            if moves.iter().any(|&(mover, target)| matches!(mover, Mover::Cluster(one) if is_own(one)) && !wins(target))
            {
                return Prospect::Loses;
            }
            let arrivals = moves.iter().filter_map(|&(mover, target)| match mover {
                Mover::Arrival(one, arrival) if is_own(one) => Some((arrival as usize, target)),
                _ => None,
            });
            let at_rest = |refused: &[usize]| {
                let taken = arrivals.clone().filter(|(arrival, _)| !refused.contains(arrival));
                let is_sure = |arrival| arrivals.clone().all(|(other, target)| other != arrival || wins(target));
                let outcome = |(arrival, _)| if is_sure(arrival) { Prospect::Wins } else { Prospect::Loses };
                taken.map(outcome).max().unwrap_or(Prospect::WinsOrRests)
            };
            let rests = members[cluster].refusals_at_rest(self.automata[state * members.len() + cluster]);
            rests.map(at_rest).min().unwrap_or(Prospect::Wins)
        };
        let prospects = || (0..members.len()).map(prospect);
        prospects().any(|one| one == Prospect::Wins)
            || (directory().next().is_none() && prospects().all(|one| one == Prospect::WinsOrRests))
    }
}
