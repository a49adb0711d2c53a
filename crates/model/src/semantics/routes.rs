//! Who sends which message on which network, by the text of a system. A protocol is named by its cluster, and the global
//! one by `None`.

use indexmap::IndexSet;

use super::topology::Role;
use crate::fsm::{Controller, Hierarchy, MessageId, NetworkId, Vocabulary};

/// One way in which a message is sent.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Route {
    pub sender: Role,
    pub network: NetworkId,
    pub message: MessageId,
}

pub fn vocabulary(hierarchy: &Hierarchy, cluster: Option<usize>) -> &Vocabulary {
    &cluster.map_or(hierarchy.root(), |cluster| &hierarchy.clusters[cluster].protocol).vocabulary
}

/// Those that speak the protocol, each with its role, and its home last.
pub fn controllers(hierarchy: &Hierarchy, cluster: Option<usize>) -> Vec<(Role, &Controller)> {
    let directory = (Role::Directory, &hierarchy.root().directory);
    match cluster.map(|cluster| &hierarchy.clusters[cluster]) {
        Some(one) => {
            vec![(Role::Cache, &one.protocol.cache), one.shim.as_deref().map_or(directory, |shim| (Role::Shim, shim))]
        }
        None => {
            let shims = hierarchy.clusters.iter().filter_map(|one| Some((Role::Shim, one.shim.as_deref()?)));
            shims.chain([directory]).collect()
        }
    }
}

pub fn routes(hierarchy: &Hierarchy, cluster: Option<usize>) -> Vec<Route> {
    let side = vocabulary(hierarchy, cluster).side;
    let mut routes = IndexSet::<_, foldhash::fast::RandomState>::default();
    for (sender, controller) in controllers(hierarchy, cluster) {
        for handler in controller.states.iter().flat_map(|state| state.handlers.values()) {
            let sends = handler.body.sends().filter(|send| send.message.0 == side);
            sends.for_each(|send| _ = routes.insert(Route { sender, network: send.network, message: send.message }));
        }
    }
    routes.into_iter().collect()
}
