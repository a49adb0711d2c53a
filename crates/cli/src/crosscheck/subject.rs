//! What a Murphi model is of, and how long its inboxes need to be.

use crate::context::Options;
use crate::cores::Cores;
use crate::emit::murphi::{Litmus, Subject};
use crate::explore::{Budget, Limit, Settings};
use crate::litmus::Variant;
use crate::semantics::{Machines, Topology};
use crate::system::System;
use crate::verify::{Accesses, Size, size};

/// One litmus variant or, without one, the protocol check.
pub fn subject<'a>(
    system: &System,
    machines: &'a Machines<'a>,
    variant: Option<&'a Variant>,
    options: &Options,
    budget: &Budget,
) -> Result<Subject<'a>, Limit> {
    let clusters = &system.hierarchy.clusters;
    let Some(variant) = variant else {
        let topology = Topology::new(machines, &clusters.iter().map(|cluster| cluster.caches).collect::<Vec<_>>());
        let title = format!("the protocol check of {}", system.name);
        return Ok(Subject { title, topology, addresses: system.addresses, is_deadlock_check: false, litmus: None });
    };
    let topology = Topology::new(machines, &Cores::counts(variant, clusters.len()));
    let (cores, allowed) = (Cores::new(&topology, variant), options.oracle.allowed(&variant.test, budget)?);
    Ok(Subject {
        title: format!("the litmus test {} on {}", variant.name, system.name),
        topology,
        addresses: cores.addresses,
        is_deadlock_check: false,
        litmus: Some(Litmus { cores, allowed, prefetches_all: options.prefetch_all }),
    })
}

/// The concrete system of the deadlock check, with this many addresses or else the fewest that it searches.
pub fn deadlock_subject<'a>(system: &System, machines: &'a Machines<'a>, addresses: Option<usize>) -> Subject<'a> {
    let (hierarchy, title) = (&system.hierarchy, format!("the deadlock check of {}", system.name));
    let topology =
        Topology::new(machines, &hierarchy.clusters.iter().map(|cluster| cluster.caches).collect::<Vec<_>>());
    let addresses = addresses.unwrap_or(hierarchy.interconnect.addresses(system.addresses));
    Subject { title, topology, addresses, is_deadlock_check: true, litmus: None }
}

/// How far a short search goes: about a second.
pub const STATES_TO_MEASURE: u64 = 4_000_000;

pub fn measure(subject: &Subject<'_>, max_states: u64, threads: Option<usize>, budget: &Budget) -> Size {
    let accesses = match &subject.litmus {
        Some(Litmus { cores, prefetches_all, .. }) => Accesses::Litmus { cores, prefetches_all: *prefetches_all },
        None if subject.is_deadlock_check => Accesses::Interconnected,
        None => Accesses::Any,
    };
    let threads = threads.unwrap_or_else(rayon::current_num_threads);
    let settings = Settings { threads, liveness: false, max_states, ..Settings::default() };
    size(&subject.topology, subject.addresses, accesses, settings, budget)
}
