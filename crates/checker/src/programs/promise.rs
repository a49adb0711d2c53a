//! What the memory model asks of each access that a cluster's protocol declares.

use serde::{Deserialize, Serialize};

use crate::cores::{access_of_kind, effective};
use crate::fsm::{AccessId, AccessKind, Cluster};
use crate::label::{Label, MemoryModel, Order, Scope};

/// The other threads with which an access can be morally strong. Each thread has a cache and a cta to itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Strength {
    Weak,
    Cluster,
    System,
}

#[derive(Clone, Copy, Debug)]
pub struct Promise {
    pub access: AccessId,
    pub kind: AccessKind,
    pub strength: Strength,
    pub acquires: bool,
    pub releases: bool,
}

/// One for each of the cache's accesses, by number.
pub fn promises(cluster: &Cluster) -> Vec<Promise> {
    let cache = &cluster.protocol.cache;
    let promise = |access: AccessId| {
        let kind = cache[access].kind;
        // Every access of an `sc` or `tso` thread is strong, whatever label its protocol gave it.
        let is_used_by_core =
            |non_temporal| access_of_kind(cluster, kind, Label { non_temporal, ..Label::PLAIN }) == Ok(Some(access));
        let Label { order, scope, .. } = match kind {
            AccessKind::Evict => Label::PLAIN,
            AccessKind::Fence if cluster.protocol.is_swmr() => Label::PLAIN,
            _ if cluster.model != MemoryModel::Rc && (is_used_by_core(false) || is_used_by_core(true)) => {
                effective(kind, Label::new(Order::Sc, Scope::System))
            }
            _ => effective(kind, cache[access].label),
        };
        let strength = match (order, scope) {
            (Order::Weak, _) | (_, Scope::Cta) => Strength::Weak,
            (_, Scope::Cluster) => Strength::Cluster,
            (_, Scope::System) => Strength::System,
        };
        let is_strong = strength != Strength::Weak;
        Promise {
            access,
            kind,
            strength,
            acquires: is_strong && order.acquires(),
            releases: is_strong && order.releases(),
        }
    };
    cache.access_ids().map(promise).collect()
}
