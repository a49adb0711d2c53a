//! How large a concrete model is, for a tool that has to know before it starts.

use crate::cores::Cores;
use crate::environment::{Interconnected, MostGeneralClient, Program};
use crate::explore::{Budget, Ending, Model, Settings, search};
use crate::semantics::Topology;
use crate::tables::Fabric;

/// What issues the accesses.
pub enum Accesses<'a> {
    /// The protocol check's client.
    Any,
    /// The deadlock check's.
    Interconnected,
    Litmus {
        cores: &'a Cores<'a>,
        prefetches_all: bool,
    },
}

/// What the concrete engine finds out about the size of a model.
pub struct Size {
    /// For each node, the longest inbox met, and one more if the search did not come to an end.
    ///
    /// This keeps Murphi's states small. It cannot hide anything, since a full inbox is an error there.
    pub inboxes: Vec<usize>,
    pub states: u64,
    pub has_ended: bool,
}

/// Searches without symmetry.
pub fn size(
    topology: &Topology<'_>,
    addresses: usize,
    accesses: Accesses<'_>,
    settings: Settings,
    budget: &Budget,
) -> Size {
    fn of(model: &impl Model, fabric: &Fabric<'_>, settings: Settings, budget: &Budget) -> Size {
        let found = search(model, settings, budget);
        let has_ended = !matches!(found.ending, Ending::Stopped(_));
        let inboxes = fabric.longest_inboxes().iter().map(|longest| longest + usize::from(!has_ended)).collect();
        Size { inboxes, states: found.states, has_ended }
    }
    match accesses {
        Accesses::Litmus { cores, prefetches_all } => {
            let fabric = Fabric::for_litmus(topology.clone(), addresses).prefetching_all(prefetches_all);
            of(&Program { fabric: &fabric, cores }, &fabric, settings, budget)
        }
        Accesses::Interconnected => {
            let model = Interconnected::new(topology.machines, addresses, false);
            of(&model, model.fabric(), settings, budget)
        }
        Accesses::Any => {
            let model = MostGeneralClient::new(topology.machines, addresses, false);
            of(&model, &model.fabric, settings, budget)
        }
    }
}
