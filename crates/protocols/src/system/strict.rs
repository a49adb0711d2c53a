//! Turns implied stalls into unhandled messages, so that a forgotten transition shows.

use std::sync::Arc;

use super::System;
use crate::fsm::{Controller, Protocol};

fn without_implied_stalls(controller: &Controller) -> Controller {
    let mut strict = controller.clone();
    for (state, trigger) in controller.implied_stalls() {
        strict.states[state.0].handlers.remove(&trigger);
    }
    strict
}

fn strict_protocol(protocol: &Protocol) -> Arc<Protocol> {
    Arc::new(Protocol { directory: without_implied_stalls(&protocol.directory), ..protocol.clone() })
}

impl System {
    /// If the system is strict, takes the implied stalls out of its directories and its hand-written shims. A cluster's
    /// directory runs only in the check of its protocol alone.
    pub fn enforcing_strictness(mut self) -> System {
        if !self.is_strict {
            return self;
        }
        let before = self.hierarchy.clusters.clone();
        let hierarchy = &mut self.hierarchy;
        hierarchy.global = hierarchy.global.as_deref().map(strict_protocol);
        for (index, (cluster, selection)) in before.iter().zip(&self.selections).enumerate() {
            // Clusters that share their controllers count as symmetric, so they go on sharing them.
            let (protocol, shim) = match before[..index].iter().position(|other| other.is_like(cluster)) {
                Some(twin) => (hierarchy.clusters[twin].protocol.clone(), hierarchy.clusters[twin].shim.clone()),
                None => {
                    let by_hand = cluster.shim.as_deref().filter(|_| selection.is_none());
                    (
                        strict_protocol(&cluster.protocol),
                        by_hand.map(without_implied_stalls).map(Arc::new).or(cluster.shim.clone()),
                    )
                }
            };
            (hierarchy.clusters[index].protocol, hierarchy.clusters[index].shim) = (protocol, shim);
        }
        self
    }
}
