//! A whole system of controllers: clusters under a global protocol, or one flat protocol.

use std::sync::Arc;

use super::{Controller, Interconnect, Protocol, Vocabularies};
use crate::label::MemoryModel;

/// Sets of nodes are 64 bits wide, proxies included.
pub const MAX_CACHES: usize = 32;
pub const MAX_CLUSTERS: usize = 8;

#[derive(Clone, Debug)]
pub struct Hierarchy {
    /// `None` for a flat protocol: one cluster, whose own directory holds memory.
    pub global: Option<Arc<Protocol>>,
    pub clusters: Vec<Cluster>,
    pub interconnect: Interconnect,
}

#[derive(Clone, Debug)]
pub struct Cluster {
    pub name: String,
    pub protocol: Arc<Protocol>,
    /// Stands in for the cluster's directory under a global protocol.
    pub shim: Option<Arc<Controller>>,
    pub model: MemoryModel,
    /// In the protocol check.
    pub caches: usize,
}

impl Hierarchy {
    /// The protocol whose directory holds memory.
    pub fn root(&self) -> &Protocol {
        self.global.as_ref().unwrap_or(&self.clusters[0].protocol)
    }

    pub fn vocabularies(&self, cluster: usize) -> Vocabularies<'_> {
        Vocabularies { cluster: &self.clusters[cluster].protocol.vocabulary, global: &self.root().vocabulary }
    }
}

impl Cluster {
    /// Whether the two run the very same controllers.
    pub fn is_like(&self, other: &Cluster) -> bool {
        Arc::ptr_eq(&self.protocol, &other.protocol)
            && self.shim.as_ref().map(Arc::as_ptr) == other.shim.as_ref().map(Arc::as_ptr)
    }
}
