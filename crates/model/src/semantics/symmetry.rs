//! The renamings under which a protocol check behaves the same: of the caches of a cluster, of
//! clusters that are alike, and of the two data values.

use itertools::Itertools;

use super::topology::{NodeId, Topology};
use super::value::{Value, members};

/// Each successor costs one addition for each view, so of many like clusters only some are renamed.
const MAX_VIEWS: usize = 768;
/// Listing a renaming is about this many times as cheap as sorting a cache.
const RENAMINGS_PER_SORTED_CACHE: usize = 3;

/// In a view from one cache, that cache and all the others. No node has these numbers.
const SELF: NodeId = NodeId(63);
const OTHER: NodeId = NodeId(62);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Permutation {
    /// The image of each node and proxy.
    pub nodes: Vec<NodeId>,
    pub swaps_data: bool,
}

impl Permutation {
    pub fn identity(topology: &Topology<'_>) -> Permutation {
        let ids = topology.node_count() + topology.cluster_count();
        Permutation { nodes: (0..ids as u8).map(NodeId).collect(), swaps_data: false }
    }

    pub fn node(&self, node: NodeId) -> NodeId {
        self.nodes[node.index()]
    }

    /// The same, except that every cache but `viewer` gets one name. So it is no longer one-to-one.
    pub fn seen_from(&self, topology: &Topology<'_>, viewer: Option<usize>) -> Permutation {
        let mut view = self.clone();
        view.nodes[..topology.cache_count()].fill(OTHER);
        viewer.into_iter().for_each(|cache| view.nodes[cache] = SELF);
        view
    }

    pub fn value(&self, value: Value) -> Value {
        match value {
            Value::Node(node) => Value::Node(self.node(node)),
            Value::Set(set) => Value::Set(members(set).fold(0, |set, member| set | 1 << self.node(member).0)),
            Value::Data(data) if self.swaps_data => Value::Data(1 - data),
            other => other,
        }
    }
}

/// The renamings under which states count as one.
pub struct Symmetry {
    /// A group, the identity first.
    pub listed: Vec<Permutation>,
    /// Whether each stands also for all that differ from it by the order of the caches within their clusters.
    pub sorts_caches: bool,
}

impl From<Vec<Permutation>> for Symmetry {
    fn from(listed: Vec<Permutation>) -> Symmetry {
        Symmetry { listed, sorts_caches: false }
    }
}

fn factorial(count: usize) -> usize {
    (1..=count).fold(1, usize::saturating_mul)
}

impl Symmetry {
    pub fn none(topology: &Topology<'_>) -> Symmetry {
        vec![Permutation::identity(topology)].into()
    }

    /// Of the caches within each cluster, in whichever way is cheaper.
    pub fn of_caches(topology: &Topology<'_>) -> Symmetry {
        let orders = (0..topology.cluster_count()).map(|cluster| factorial(topology.caches(cluster).len()));
        if orders.fold(1, usize::saturating_mul) > RENAMINGS_PER_SORTED_CACHE * topology.cache_count().max(1) {
            Symmetry::sorting_caches(topology)
        } else {
            Symmetry::listing_caches(topology)
        }
    }

    pub fn sorting_caches(topology: &Topology<'_>) -> Symmetry {
        Symmetry { sorts_caches: true, ..Symmetry::none(topology) }
    }

    pub fn listing_caches(topology: &Topology<'_>) -> Symmetry {
        let mut group = vec![Permutation::identity(topology)];
        for cluster in 0..topology.cluster_count() {
            extend(&mut group, &topology.caches(cluster).map(|cache| vec![cache]).collect_vec());
        }
        group.into()
    }

    /// Adds the renamings of whole clusters, and perhaps of the data values.
    pub fn and_of_clusters(mut self, topology: &Topology<'_>, with_data: bool) -> Symmetry {
        let most = MAX_VIEWS / if self.sorts_caches { topology.cache_count() } else { 1 };
        let (clusters, group) = (&topology.machines.hierarchy.clusters, &mut self.listed);
        let is_like = |one: usize, other: usize| {
            clusters[one].is_like(&clusters[other]) && topology.caches(one).len() == topology.caches(other).len()
        };
        for first in (0..clusters.len())
            .filter(|&first| !topology.is_flat() && (0..first).all(|earlier| !is_like(first, earlier)))
        {
            let ids = |cluster| {
                topology.caches(cluster).chain([topology.home(cluster), topology.proxy(cluster)]).collect_vec()
            };
            let mut alike = (first..clusters.len()).filter(|&other| is_like(first, other)).map(ids).collect_vec();
            while alike.len() > 1 && group.len() * factorial(alike.len()) > most {
                alike.pop();
            }
            extend(group, &alike);
        }
        if with_data && 2 * group.len() <= most {
            group.extend(group.clone().into_iter().map(|renaming| Permutation { swaps_data: true, ..renaming }));
        }
        self
    }

    /// The maps under which a state is hashed: each listed renaming, or else each as each cache sees it.
    pub fn views(&self, topology: &Topology<'_>) -> Vec<Permutation> {
        if !self.sorts_caches {
            return self.listed.clone();
        }
        assert!(self.listed[0].nodes.len() <= OTHER.index(), "the names in a view are no node's");
        let pairs = self.listed.iter().cartesian_product(0..topology.cache_count());
        pairs.map(|(renaming, cache)| renaming.seen_from(topology, Some(cache))).collect()
    }
}

/// Follows each renaming with every reordering of these equally long lists of nodes.
fn extend(group: &mut Vec<Permutation>, units: &[Vec<NodeId>]) {
    let orders = units
        .iter()
        .permutations(units.len())
        .map(|order| units.iter().flatten().copied().zip(order.into_iter().flatten().copied()).collect_vec());
    let followed = orders.cartesian_product(group.iter()).map(|(pairs, renaming)| {
        let image = |node: &NodeId| pairs.iter().find(|(from, _)| from == node).map_or(*node, |&(_, to)| to);
        Permutation { nodes: renaming.nodes.iter().map(image).collect(), swaps_data: renaming.swaps_data }
    });
    *group = followed.collect();
}
