//! The groups of messages that are given a virtual network together.
//!
//! The messages of an ordered network stay together, since the protocol may rely on their order. So do those of a
//! network that nothing stalls, since it never helps to part them. Every other message is a group by itself.

use itertools::Itertools;
use petgraph::unionfind::UnionFind;

use super::protocols::may_stall;
use crate::fsm::{Hierarchy, MessageId, NetworkId};
use crate::semantics::Role;
use crate::semantics::{controllers, routes, vocabulary};

/// Of one protocol. A group has the number of one of its messages.
#[derive(Clone)]
pub struct Groups {
    pub of_message: Vec<usize>,
    /// For each group, the number of a network that the file gives it; `None` if it is never sent.
    pub declared: Vec<Option<usize>>,
    /// The groups that can stall at a cluster's caches, and reach them in the order in which the shim sent them.
    pub in_order: Vec<usize>,
}

impl Groups {
    pub fn new(hierarchy: &Hierarchy, cluster: Option<usize>) -> Groups {
        let (vocabulary, controllers) = (vocabulary(hierarchy, cluster), controllers(hierarchy, cluster));
        let routes = routes(hierarchy, cluster);
        let stalls = |message: MessageId| controllers.iter().any(|(_, receiver)| may_stall(receiver, message));
        let is_ordered = |network: NetworkId| vocabulary.networks[network.1].ordered;
        let (mut groups, mut networks) =
            (UnionFind::new(vocabulary.messages.len()), UnionFind::new(vocabulary.networks.len()));
        for (one, other) in routes.iter().cartesian_product(&routes) {
            if one.network == other.network
                && (is_ordered(one.network) || !(stalls(one.message) || stalls(other.message)))
            {
                groups.union(one.message.1, other.message.1);
            }
            if one.message == other.message {
                networks.union(one.network.1, other.network.1);
            }
        }
        let of_message = groups.into_labeling();
        let (routes, members) = (&routes, &of_message);
        let of_group = |group: usize| routes.iter().filter(move |route| members[route.message.1] == group);
        let is_in_order = |&group: &usize| {
            cluster.is_some()
                && of_group(group).all(|route| route.sender == Role::Shim && is_ordered(route.network))
                && of_group(group).map(|route| route.network).all_equal()
                && of_group(group).any(|route| stalls(route.message))
        };
        let all = 0..of_message.len();
        let declared =
            all.clone().map(|group| of_group(group).next().map(|route| networks.find(route.network.1))).collect();
        Groups { declared, in_order: all.filter(is_in_order).collect(), of_message }
    }
}
