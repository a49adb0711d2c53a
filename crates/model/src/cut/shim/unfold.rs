//! From a run of the composition, in which queues are hidden, to one with real queues.

use super::member::{Evidence, Member};
use crate::compose::{Pace, Port};
use crate::tables::Move;

/// A move of the directory or of an automaton, in a run with real queues.
#[derive(Clone, Copy)]
pub enum CompositionMove {
    Directory(Move),
    Exchange {
        cluster: usize,
        action: usize,
    },
    /// With the cluster that ends the era, if it is the second.
    Era {
        leader: Option<usize>,
    },
}

/// A move of the composition: what it is with real queues, unless its ports say all, and each port with its member.
pub type PortedMove = (Option<CompositionMove>, Vec<(usize, Port)>);

/// Puts the members' hidden actions between the steps, so that the members end in the `goals`.
pub fn unfold(
    members: &mut [Member],
    steps: Vec<PortedMove>,
    goals: &[(usize, Evidence)],
    pace: Pace,
) -> Option<Vec<CompositionMove>> {
    let mut runs = Vec::new();
    for (cluster, member) in members.iter_mut().enumerate() {
        let ports = steps.iter().flat_map(|(_, ports)| ports).filter(|one| one.0 == cluster).map(|one| one.1);
        let goal = goals.iter().find(|goal| goal.0 == cluster).map(|goal| goal.1.configuration);
        runs.push(member.buffered.run(&Vec::from_iter(ports), goal, pace)?.into_iter());
    }
    let (mut moves, clusters) = (Vec::new(), 0..runs.len());
    let mut catch_up = |cluster: usize, moves: &mut Vec<_>| {
        let actions = runs[cluster].next().into_iter().flatten();
        moves.extend(actions.map(|action| CompositionMove::Exchange { cluster, action: action as usize }));
    };
    // Hidden actions come just before their member's next port, or at an eager pace just after its last.
    let is_eager = pace == Pace::Eager;
    clusters.clone().filter(|_| is_eager).for_each(|cluster| catch_up(cluster, &mut moves));
    for (step, ports) in steps {
        // Those before a delivery may need an earlier delivery of the same move.
        let deliveries = ports.iter().take_while(|port| !is_eager && !matches!(port.1, Port::Delivers(_))).count();
        let (before, after) = ports.split_at(deliveries);
        before.iter().for_each(|&(cluster, _)| catch_up(cluster, &mut moves));
        moves.extend(step);
        moves.extend(ports.iter().filter(|_| step.is_none()).filter_map(|&(cluster, port)| match port {
            Port::Sees(action) => Some(CompositionMove::Exchange { cluster, action: action as usize }),
            Port::Collects(_) | Port::Delivers(_) => None,
        }));
        after.iter().for_each(|&(cluster, _)| catch_up(cluster, &mut moves));
    }
    clusters.for_each(|cluster| catch_up(cluster, &mut moves));
    Some(moves)
}
