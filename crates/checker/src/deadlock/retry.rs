//! Shows that the schedule ends in a system that is cut at its shims, though its global protocol retries.
//!
//! This is a reachability game on the composition. The scheduler picks the directory's moves and the messages that a
//! resting cluster takes, within the order of the classes. Its opponent picks the state that a cluster is in, and so its
//! answer. The scheduler wins when a cluster takes an action that lies on none of its cycles, which can happen only
//! finitely often, and when no move is left.

use itertools::Itertools;

use super::classes::Bits;
use super::graph::{Graph, Kind};
use super::order::Situation;
use crate::cut::shim::Queued;
use crate::explore::Word;

/// What the game needs of a cluster.
pub struct Player {
    /// For each action, the arrival that it takes, and whether it lies on a cycle.
    pub actions: Vec<(Option<usize>, bool)>,
    /// For each state of its automaton, the situation of each rest, and the arrivals that it refuses.
    pub rests: Vec<Vec<(Situation, Vec<usize>)>>,
}

pub struct Game {
    pub graph: Graph,
    /// For each view of the graph, the global classes that are pending, and the state of each automaton.
    pub views: Vec<(Bits, Vec<Word>)>,
    pub players: Vec<Player>,
}

struct Play {
    /// `None` for the directory.
    cluster: Option<usize>,
    arrival: Option<usize>,
    kind: Kind,
    wins: bool,
}

impl Game {
    pub fn scheduler_wins(&self, order: &[Bits]) -> bool {
        let mut is_won = vec![false; self.graph.states() as usize];
        let mut open = (0..self.graph.states()).rev().collect_vec();
        loop {
            let before = open.len();
            open.retain(|&state| {
                is_won[state as usize] = self.can_win(state, order, &is_won);
                !is_won[state as usize]
            });
            if open.is_empty() || open.len() == before {
                return open.is_empty();
            }
            // Moves lead both up and down the order of the search.
            open.reverse();
        }
    }

    fn plays(&self, state: u32, is_won: &[bool]) -> Vec<Play> {
        let plays = self.graph.moves(state).map(|(transition, target)| {
            let (kind, wins) = (transition.kind, is_won[target as usize]);
            match transition.exchange.and_then(|step| Queued::exchange(step.label())) {
                Some((cluster, action)) => {
                    let (arrival, recurs) = self.players[cluster].actions[action];
                    Play { cluster: Some(cluster), arrival, kind, wins: wins || !recurs }
                }
                _ => Play { cluster: None, arrival: None, kind, wins },
            }
        });
        plays.collect()
    }

    fn can_win(&self, state: u32, order: &[Bits], is_won: &[bool]) -> bool {
        let (plays, (pending, automata)) =
            (self.plays(state, is_won), &self.views[self.graph.views[state as usize] as usize]);
        let of = |cluster: Option<usize>| plays.iter().filter(move |play| play.cluster == cluster);
        let rests = |cluster: usize| self.players[cluster].rests[automata[cluster] as usize].iter();
        let mut clusters = 0..self.players.len();
        // On its way to a rest, a cluster may send by itself.
        let may_rest = |cluster| of(Some(cluster)).all(|play| play.arrival.is_some() || play.wins);
        let all_may_rest = clusters.clone().all(may_rest);

        // The lowest global class has its turn once the clusters have worked off the classes below it.
        let turn = order.iter().position(|class| pending & class != 0);
        let below = &order[..turn.unwrap_or(0)];
        let lowest = |rest: &Situation| below.iter().copied().find(|class| rest.pending & class != 0);
        let is_clear = all_may_rest
            && clusters
                .clone()
                .flat_map(rests)
                .all(|(rest, _)| lowest(rest).is_none_or(|class| rest.blocked() & class == 0));
        let in_turn = turn.filter(|_| is_clear).map(|turn| Kind::Queue { class: order[turn], is_oldest: true });
        let taken = |cluster, refuses: &[usize], kind: Option<Kind>| {
            let is_taken =
                |play: &&Play| Some(play.kind) == kind && play.arrival.is_some_and(|one| !refuses.contains(&one));
            of(Some(cluster)).filter(is_taken).map(|play| play.arrival).collect_vec()
        };
        let has_sure = |cluster, refuses: &[usize], kind| {
            let is_sure = |arrival| of(Some(cluster)).all(|play| play.arrival != arrival || play.wins);
            taken(cluster, refuses, kind).into_iter().any(is_sure)
        };
        let private = Some(Kind::Private);
        let wins_with = |cluster| {
            may_rest(cluster)
                && rests(cluster).all(|(rest, refuses)| {
                    has_sure(cluster, refuses, private)
                        || (in_turn.is_some() && (lowest(rest).is_some() || has_sure(cluster, refuses, in_turn)))
                })
        };
        if of(None).any(|play| play.wins && [private, in_turn].contains(&Some(play.kind)))
            || clusters.clone().any(wins_with)
        {
            return true;
        }
        // Otherwise the system may come to one of its situations, where any class may have its turn.
        all_may_rest
            && of(None).all(|play| play.kind != Kind::Private)
            && plays.iter().all(|play| play.wins || !matches!(play.kind, Kind::Queue { is_oldest: true, .. }))
            && clusters.all(|cluster| {
                rests(cluster).all(|(_, refuses)| {
                    has_sure(cluster, refuses, private) || taken(cluster, refuses, private).is_empty()
                })
            })
    }
}
