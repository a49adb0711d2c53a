//! What the text of a system says of each of its protocols. A protocol is named by its cluster, and the global one by `None`.

use crate::fsm::{Controller, Hierarchy, MessageId, Trigger};

/// The clusters' protocols, and then the global one if there is one.
pub fn all(hierarchy: &Hierarchy) -> impl Iterator<Item = Option<usize>> {
    (0..hierarchy.clusters.len()).map(Some).chain(hierarchy.global.iter().map(|_| None))
}

pub fn may_stall(controller: &Controller, message: MessageId) -> bool {
    let mut handlers = controller.states.iter().filter_map(|state| state.handlers.get(&Trigger::Message(message)));
    handlers.any(|handler| handler.body.may_stall())
}

/// The first cluster that is the same as this one in every way.
pub fn twin(hierarchy: &Hierarchy, cluster: usize) -> usize {
    let own = &hierarchy.clusters[cluster];
    hierarchy.clusters.iter().position(|other| other.is_like(own) && other.caches == own.caches).unwrap_or(cluster)
}
