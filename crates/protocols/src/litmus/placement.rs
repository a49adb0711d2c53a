//! Places a user's test on clusters, in every way that its groups, models and labels allow.

use std::fmt;

use itertools::Itertools;

use super::variants::placed;
use super::{SupportedAccesses, Test, Variant};
use crate::sorted::InOrder;

const MAX_PLACEMENTS: usize = 10_000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Unplaced {
    /// The system cannot run the test, for this reason.
    FitsNowhere(String),
    TooManyPlacements,
}

impl fmt::Display for Unplaced {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Unplaced::FitsNowhere(reason) => f.write_str(reason),
            Unplaced::TooManyPlacements => write!(
                f,
                "the threads can be placed on the clusters in more than {MAX_PLACEMENTS} ways; \
                 group them with a `scopes:` line"
            ),
        }
    }
}

/// One variant for each placement, with the test's own labels; never none. `fits` says whether the
/// cluster at an index of `supported` can run the instruction at a thread and place, or why not.
pub fn place(
    test: &Test,
    supported: &[SupportedAccesses],
    fits: impl Fn(usize, (usize, usize)) -> Result<(), String>,
) -> Result<Vec<Variant>, Unplaced> {
    let grouped = test.clusters.is_some();
    let group_of = test.clusters.clone().unwrap_or_else(|| (0..test.threads.len()).collect());
    let groups = group_of.iter().copied().distinct().collect_vec();
    if grouped && groups.len() > supported.len() {
        let reason = format!("the test needs {} clusters, and the system has {}", groups.len(), supported.len());
        return Err(Unplaced::FitsNowhere(reason));
    }

    let runs = |cluster: usize, thread: usize| {
        let SupportedAccesses { name, model, .. } = &supported[cluster];
        if let Some(needed) = test.models.as_ref().map(|models| models[thread]).filter(|needed| needed != model) {
            return Err(format!("P{thread} is {needed} but {name} is {model}, and would need `model = \"{needed}\"`"));
        }
        (0..test.threads[thread].len()).try_for_each(|index| {
            fits(cluster, (thread, index))
                .map_err(|reason| format!("{name} cannot run `{}`: {reason}", test.display(thread, index)))
        })
    };
    let (mut candidates, mut obstacle) = (Vec::new(), None);
    for group in &groups {
        let threads = group_of.iter().positions(|other| other == group).collect_vec();
        let (clusters, reasons): (Vec<usize>, Vec<String>) = (0..supported.len())
            .map(|cluster| threads.iter().try_for_each(|&thread| runs(cluster, thread)).map(|()| cluster))
            .partition_result();
        if clusters.is_empty() {
            let names = threads.iter().map(|thread| format!("P{thread}")).join(", ");
            return Err(Unplaced::FitsNowhere(format!("no cluster can take {names}: {}", reasons.join("; "))));
        }
        obstacle = obstacle.or(reasons.into_iter().next());
        candidates.push(clusters);
    }

    let mut assignments = vec![Vec::new()];
    for clusters in &candidates {
        assignments = (assignments.iter().cartesian_product(clusters))
            .filter(|(assigned, cluster)| !grouped || !assigned.contains(*cluster))
            .map(|(assigned, &cluster)| [&assigned[..], &[cluster]].concat())
            .take(MAX_PLACEMENTS + 1)
            .collect();
        if assignments.len() > MAX_PLACEMENTS {
            return Err(Unplaced::TooManyPlacements);
        }
    }
    if assignments.is_empty() {
        let (count, obstacle) = (groups.len(), obstacle.unwrap_or_default());
        let reason =
            format!("each of the test's {count} groups needs a cluster of its own, and too few fit: {obstacle}");
        return Err(Unplaced::FitsNowhere(reason));
    }

    let stem = test.name.replace(|c: char| !c.is_ascii_alphanumeric() && !"_+-.".contains(c), "_");
    let variant = |assigned: Vec<usize>| {
        let cluster_of = |group| assigned[groups.iter().take_while(|&other| other != group).count()];
        let placement = group_of.iter().map(cluster_of).collect_vec();
        let name = format!("{stem}+{}", placement.iter().map(|&cluster| &supported[cluster].name).format("+"));
        let placed = Test { name: name.clone(), ..placed(test, &placement, supported) };
        Variant { name, family: test.name.clone(), test: placed, placement }
    };
    Ok(assignments.into_iter().map(variant).collect())
}
