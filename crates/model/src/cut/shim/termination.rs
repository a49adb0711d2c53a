//! Proves that progress can always be brought to an end, so that a system without a halt has no livelock.
//!
//! One order of progress transitions is enough, so let a shim take a global message only when no other progress transition
//! is enabled in its cluster. Suppose that this went on for ever. The moves that are taken infinitely often lie on cycles of
//! such moves in their cluster or in the directory, and take only messages that such moves send. So start with every move,
//! and strike out those that break either rule until none does. If no move is left, progress ends.
//!
//! A protocol that can refuse a request any number of times has moves left. It takes the longer proof in
//! [`retry`](super::retry), and if that fails too, the concrete engine decides.

use foldhash::{HashMap, HashSet};
use itertools::Itertools;
use petgraph::algo::tarjan_scc;
use petgraph::graphmap::DiGraphMap;
use serde::{Deserialize, Serialize};

use super::boundary::InterfaceAction;
use super::composition::{Composition, DirectoryStep};
use super::message::InterfaceMessage;
use super::protocol::Quotient;
use super::queued::Queued;
use super::retry::scheduler_wins;
use crate::compose::{Lts, Rule};
use crate::context::Context;
use crate::explore::Limit;
use crate::semantics::Value;
use crate::sorted::SortedSet;
use crate::tables::InputId;

/// The actions on cycles of one cluster's progress transitions, in that order.
#[derive(Default, Serialize, Deserialize)]
pub struct Recurrence {
    pub on_any: SortedSet<usize>,
    /// A *forward* is a global message that a stable cache takes.
    without_forwards: SortedSet<usize>,
    without_arrivals: SortedSet<usize>,
    /// Whether there is a cycle with no action at all.
    is_divergent: bool,
}

impl Recurrence {
    pub fn new<S>(
        context: Context<'_>,
        graph: &Lts<S>,
        action: fn(&S) -> &Option<InterfaceAction>,
        alphabet: &[InterfaceMessage],
    ) -> Recurrence {
        let root = context.machines.hierarchy.root();
        let takes_forward = |action: &Option<InterfaceAction>| matches!(action, Some(InterfaceAction::Exchange(Some(arrival), _)) if root.cache.begins_with(alphabet[*arrival].message(root)));
        let actions =
            |symbols: &SortedSet<Option<u16>>| symbols.iter().flatten().map(|&symbol| symbol.into()).collect();
        let is_arrival = |seen: &S| matches!(action(seen), Some(InterfaceAction::Exchange(Some(_), _)));
        let mut schedule = graph.schedule(is_arrival);
        let mut without_forwards = graph.on_cycles(&schedule, |seen| !takes_forward(action(seen)));
        let mut is_divergent = without_forwards.contains(&None) && !graph.on_cycles(&schedule, |_| false).is_empty();
        // A cluster that retries inside has cycles with a way out, and one order that takes the way out is enough.
        if is_divergent {
            graph.head_for_rest(&mut schedule, is_arrival);
            without_forwards = graph.on_cycles(&schedule, |seen| !takes_forward(action(seen)));
            is_divergent = !graph.on_cycles(&schedule, |_| false).is_empty();
        }
        let without_arrivals = match without_forwards.is_empty() {
            true => SortedSet::new(),
            false => actions(&graph.on_cycles(&schedule, |seen| !is_arrival(seen))),
        };
        Recurrence {
            without_arrivals,
            on_any: actions(&graph.on_cycles(&schedule, |_| true)),
            is_divergent,
            without_forwards: actions(&without_forwards),
        }
    }
}

/// The composition, of these members with this alphabet and memory, must have been searched to its end.
pub fn is_proven(
    context: Context<'_>,
    composition: &Composition<'_>,
    members: &[&Quotient],
    (alphabet, memory): (&[InterfaceMessage], Value),
) -> Result<bool, Limit> {
    if members.iter().any(|member| member.recurrence.is_divergent) {
        return Ok(false);
    } else if nothing_recurs(composition, members) {
        return Ok(true);
    }
    let automata = members.iter().map(|member| member.abstracted(alphabet)).collect_vec();
    scheduler_wins(context, &Queued::new(context.machines, &automata, memory), members)
}

impl Recurrence {
    /// Of these actions, those that may lie on a cycle of which every action is among them. A cycle takes no message, or
    /// takes some but no forward, or takes a forward.
    fn keep_cyclic(&self, actions: &mut Vec<(usize, &Rule)>) {
        let takes = |is_forward: bool| {
            actions
                .iter()
                .any(|(action, rule)| rule.takes.is_some() && self.without_forwards.contains(action) != is_forward)
        };
        let cyclic = match (takes(true), takes(false)) {
            (true, _) => &self.on_any,
            (_, true) => &self.without_forwards,
            _ => &self.without_arrivals,
        };
        actions.retain(|(action, _)| cyclic.contains(action));
    }
}

fn nothing_recurs(composition: &Composition<'_>, members: &[&Quotient]) -> bool {
    let tables = composition.tables();
    let mut clusters = tables.members.iter().map(|member| member.buffered.used_rules().collect_vec()).collect_vec();
    let mut directory = tables.directory_steps.iter().collect_vec();
    let mut before = usize::MAX;
    loop {
        keep_cyclic(&mut directory);
        clusters.iter_mut().zip(members).for_each(|(actions, member)| member.recurrence.keep_cyclic(actions));
        let left = directory.len() + clusters.iter().map(Vec::len).sum::<usize>();
        if left == 0 || std::mem::replace(&mut before, left) == left {
            return left == 0;
        }
        let of_clusters = clusters.iter().flatten().flat_map(|(_, rule)| &rule.sends).map(|mail| &mail.message);
        let sent: HashSet<InputId> =
            directory.iter().flat_map(|step| &step.sends).chain(of_clusters).copied().collect();
        directory.retain(|step| sent.contains(&step.takes));
        for actions in &mut clusters {
            actions.retain(|(_, rule)| rule.takes.is_none_or(|mail| sent.contains(&mail.message)));
        }
    }
}

fn keep_cyclic(steps: &mut Vec<&DirectoryStep>) {
    let graph: DiGraphMap<_, ()> = steps.iter().map(|step| (step.from, step.to)).collect();
    let components = tarjan_scc(&graph).into_iter().enumerate();
    let component: HashMap<_, _> =
        components.flat_map(|(number, all)| all.into_iter().map(move |one| (one, number))).collect();
    steps.retain(|step| component[&step.from] == component[&step.to]);
}
