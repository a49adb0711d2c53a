//! The fewest virtual networks that avoid deadlock with shared queues and many homes, after Li, Goens, Oswald,
//! Nagarajan and Sorin, "Determining the Minimum Number of Virtual Networks for Different Coherence Protocols" (ISCA 2024).
//!
//! One survey gives each [group](super::groups) of messages a network of its own. An assignment merges classes, and is
//! good if they still have an order. If they have none to begin with, the protocol is of their class 2.

use itertools::Itertools;

use super::classes::{Bits, Class, Classes, Policy, Resource};
use super::groups::Groups;
use super::order::{Item, Situations, Wait, clauses};
use super::survey::Obstacle;
use super::{proof, protocols, whole};
use crate::context::Context;
use crate::explore::Limit;
use crate::fsm::{Interconnect, Queues};
use crate::semantics::{routes, vocabulary};
use crate::sorted::InOrder;

/// Messages or events that wait for each other.
#[derive(Clone)]
pub struct Cycle {
    pub names: Vec<String>,
    /// One for each link, with its states and lines.
    pub clauses: Vec<String>,
}

/// A message or event that is held up until others move.
#[derive(Clone)]
pub struct Dependency {
    pub held: String,
    /// Such as `is stalled by a cache in IM_AD (msi.pcc:44)`.
    pub how: String,
    /// What can move meanwhile. Another protocol's names have its cluster before them, as in `global: Data`.
    pub awaited: Vec<String>,
}

/// Of one protocol.
pub struct Networks {
    /// `None` for the global protocol.
    pub cluster: Option<usize>,
    /// The messages of each of the fewest networks, with whether it must be ordered. Those that are waited for come first.
    pub fewest: Result<Vec<(Vec<String>, bool)>, Cycle>,
    pub declared: usize,
    /// Why the declared networks are not enough.
    pub declared_cycle: Option<Cycle>,
    pub dependencies: Vec<Dependency>,
}

/// For each protocol, the network of each group that has one so far.
type Assignment = Vec<Vec<Option<usize>>>;

struct Analysis<'a> {
    classes: &'a Classes,
    situations: &'a Situations,
    groups: &'a [Groups],
}

/// For each cluster and then the global protocol; `None` if one address goes wrong by itself.
pub fn networks(context: Context<'_>, max_states: u64) -> Result<Option<Vec<Networks>>, Limit> {
    let hierarchy = context.machines.hierarchy;
    let groups = protocols::all(hierarchy).map(|cluster| Groups::new(hierarchy, cluster)).collect_vec();
    let interconnect = Interconnect { homes: 2, queues: Queues::Shared, buffers: None };
    let policy = Policy { groups: Some(&groups), ..Policy::new(hierarchy, interconnect) };
    let survey = if hierarchy.global.is_some() { proof::survey } else { whole::survey }(context, &policy, &|states| {
        states <= max_states
    })?;
    let analysis = Analysis { classes: &survey.classes, situations: &survey.situations, groups: &groups };
    let mut assignment: Assignment = groups.iter().map(|groups| vec![None; groups.declared.len()]).collect();
    let declared = groups.iter().map(|groups| groups.declared.clone()).collect();
    let (Some((granted, cycles)), Some((_, declared_cycles))) =
        (analysis.cycles(&assignment), analysis.cycles(&declared))
    else {
        return Ok(None);
    };
    if survey.obstacle == Some(Obstacle::Fault) {
        return Ok(None);
    }
    let order = survey.situations.order(granted, 0).unwrap_or_default();
    let names = hierarchy.clusters.iter().map(|cluster| cluster.name.as_str()).chain(["global"]).collect_vec();
    let blocked = survey.situations.0.iter().fold(0, |all, (situation, _)| all | situation.blocked());
    let mut all = Vec::new();
    // The global protocol chooses first.
    for (index, cluster) in protocols::all(hierarchy).enumerate().collect_vec().into_iter().rev() {
        let vocabulary = vocabulary(hierarchy, cluster);
        let routes = routes(hierarchy, cluster);
        let fewest = cycles[index].clone().map_or(Ok(()), Err).map(|()| {
            let rank = |&group: &usize| {
                order.iter().rposition(|&class| class & blocked != 0 && analysis.group(class) == Some((index, group)))
            };
            let sent = groups[index].declared.iter().positions(Option::is_some).in_order_by_key(rank).collect_vec();
            let count = (0..=sent.len()).find(|&count| analysis.colour(&mut assignment, granted, index, &sent, count));
            let network = |number: usize| {
                let routes = routes
                    .iter()
                    .filter(|route| assignment[index][groups[index].of_message[route.message.1]] == Some(number));
                let names = routes
                    .clone()
                    .map(|route| route.message)
                    .in_order()
                    .dedup()
                    .map(|one| vocabulary[one].name.clone());
                (names.collect(), routes.clone().any(|route| vocabulary.networks[route.network.1].ordered))
            };
            (0..count.expect("a network for each group is enough")).map(network).collect()
        });
        all.push(Networks {
            cluster,
            fewest,
            declared: routes.iter().map(|route| route.network).distinct().count(),
            declared_cycle: cycles[index].clone().or(declared_cycles[index].clone()),
            dependencies: analysis.dependencies(index, &names),
        });
    }
    all.reverse();
    Ok(Some(all))
}

impl Analysis<'_> {
    /// The number of the protocol that a class belongs to.
    fn protocol(&self, class: Bits) -> usize {
        self.classes.get(class).cluster.unwrap_or(self.groups.len() - 1)
    }

    fn group(&self, class: Bits) -> Option<(usize, usize)> {
        let Resource::Group { group, .. } = self.classes.get(class).resource else { return None };
        Some((self.protocol(class), group))
    }

    /// The first class that shares its queues with this one.
    fn merged(&self, assignment: &Assignment, class: Bits) -> Bits {
        let queue = |bit: Bits, Class { cluster, resource }| match resource {
            Resource::Group { group, to } => Some((cluster, to, assignment[self.protocol(bit)][group]?)),
            _ => None,
        };
        let own = queue(class, self.classes.get(class));
        self.classes.all().find(|&(bit, other)| own.is_some() && queue(bit, other) == own).map_or(class, |(bit, _)| bit)
    }

    fn situations(&self, assignment: &Assignment) -> Situations {
        let merged = self.classes.all().map(|(class, _)| self.merged(assignment, class)).collect_vec();
        self.situations.map(|class| merged[class.trailing_zeros() as usize])
    }

    /// Whether each group that relies on the order of its queues has them to itself.
    fn keeps_orders(&self, assignment: &Assignment) -> bool {
        let is_in_order =
            |class| self.group(class).is_some_and(|(index, group)| self.groups[index].in_order.contains(&group));
        self.classes.all().all(|(class, _)| {
            let merged = self.merged(assignment, class);
            merged == class || !(is_in_order(class) || is_in_order(merged))
        })
    }

    /// The classes on cycles, and the first cycle of each protocol; `None` if there is a halt that no class explains.
    fn cycles(&self, assignment: &Assignment) -> Option<(Bits, Vec<Option<Cycle>>)> {
        let (situations, mut granted, mut cycles) = (self.situations(assignment), 0, vec![None; self.groups.len()]);
        while let Err(waits) = situations.order(granted, 0) {
            let items = waits.iter().flat_map(|Wait { held, awaited }| [Some(held), awaited.as_ref()]).flatten();
            let cycle =
                Cycle { names: items.map(|item| item.name.to_string()).distinct().collect(), clauses: clauses(&waits) };
            waits.first()?;
            for wait in &waits {
                cycles[self.protocol(wait.held.class)].get_or_insert_with(|| cycle.clone());
                granted |= wait.held.class;
            }
        }
        Some((granted, cycles))
    }

    /// Gives each of the `rest` of a protocol's groups one of `count` networks, by backtracking.
    fn colour(
        &self,
        assignment: &mut Assignment,
        granted: Bits,
        protocol: usize,
        rest: &[usize],
        count: usize,
    ) -> bool {
        let Some((&group, rest)) = rest.split_first() else { return true };
        let unused = assignment[protocol].iter().flatten().max().map_or(0, |highest| highest + 1);
        for network in 0..count.min(unused + 1) {
            assignment[protocol][group] = Some(network);
            if self.keeps_orders(assignment)
                && self.situations(assignment).order(granted, 0).is_ok()
                && self.colour(assignment, granted, protocol, rest, count)
            {
                return true;
            }
        }
        assignment[protocol][group] = None;
        false
    }

    /// For each message or event of a protocol that is held up, the simplest situations in which it is.
    fn dependencies(&self, protocol: usize, protocol_names: &[&str]) -> Vec<Dependency> {
        let named = |item: &Item| match self.protocol(item.class) {
            other if other == protocol => item.name.to_string(),
            other => format!("{}: {}", protocol_names[other], item.name),
        };
        let all = self.situations.0.iter().flat_map(|(situation, items)| {
            let is_own =
                move |item: &&Item| item.class & situation.blocked() != 0 && self.protocol(item.class) == protocol;
            let awaited = move || items.iter().filter(|item| item.held.is_none()).map(named).distinct().collect();
            items.iter().filter(is_own).filter_map(move |item| {
                let how = item.held.as_deref()?.to_owned();
                Some((items.len(), Dependency { held: item.name.to_string(), how, awaited: awaited() }))
            })
        });
        let all = all.in_order_by_key(|(size, one)| (one.held.clone(), *size)).collect_vec();
        let alike = all.chunk_by(|one, other| one.1.held == other.1.held);
        let simplest = alike.flat_map(|alike| alike.iter().take_while(|(size, _)| *size == alike[0].0));
        simplest.map(|(_, one)| one.clone()).distinct_by(|one| (one.held.clone(), one.awaited.clone())).collect()
    }
}
