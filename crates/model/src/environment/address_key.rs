//! What the threads of a litmus test may do to each address, in a form that many tests share.

use itertools::Itertools;

use super::program::Program;
use crate::cores::{Cores, supported_accesses};
use crate::fsm::{AccessId, AccessKind};
use crate::litmus::{self, Operation};
use crate::semantics::{NodeId, Permutation, Value};
use crate::sorted::{InOrder, SortedSet};

/// With more values than this, the address alone is no smaller than the test.
const MAX_VALUES: usize = 24;

/// What one thread does to the address.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct ThreadUse {
    /// Whether its cache prefetches the address, and may read its final value.
    pub is_user: bool,
    /// The reads and fences that it may issue at any time.
    pub anytime: Vec<AccessId>,
    /// For each of its writes in turn, the accesses and the operands that it may have.
    pub writes: Vec<(Vec<AccessId>, Vec<Value>)>,
}

/// All that an environment depends on.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct AddressKey {
    /// The number of caches in each cluster, less those that can be left out for never touching the address.
    pub counts: Vec<usize>,
    /// One for each cache.
    pub threads: Vec<ThreadUse>,
    /// What the address can hold, its initial value first. Empty for the address of fences.
    pub values: Vec<litmus::Value>,
    pub has_final_read: bool,
}

impl AddressKey {
    /// The environment of each address, with the renaming from its nodes to the test's. `None` if the test has too
    /// many values, or observes several words of one block.
    pub fn all(program: &Program<'_>) -> Option<Vec<(AddressKey, Permutation)>> {
        let (topology, cores) = (&program.fabric.topology, program.cores);
        let values = possible_values(cores).filter(|_| !cores.has_several_words())?;
        let environments = (0..cores.addresses).map(|address| {
            let (mut counts, mut threads, mut nodes) = (Vec::new(), Vec::new(), Vec::new());
            for cluster in 0..topology.cluster_count() {
                let caches = topology
                    .caches(cluster)
                    .filter(|&cache| program.uses(cache, address) || !topology.machines.idle_caches_vanish[cluster]);
                let unsorted = caches.map(|cache| (thread_use(program, &values, cache, address), cache));
                let rank = |thread_use: &ThreadUse| {
                    (
                        thread_use.writes.len(),
                        thread_use.anytime.len(),
                        thread_use.writes.first().map(|write| write.1[0].data()),
                    )
                };
                let sorted = unsorted.in_order_by_key(|(thread_use, _)| rank(thread_use));
                counts.push(sorted.len());
                for (thread_use, cache) in sorted {
                    nodes.push(cache);
                    threads.push(thread_use);
                }
            }
            nodes.extend(Permutation::identity(topology).nodes.into_iter().skip(topology.cache_count()));
            let key = AddressKey {
                counts,
                threads,
                values: values.get(address).cloned().unwrap_or_default(),
                has_final_read: cores.test.final_locations().iter().any(|location| location.0 == address),
            };
            (key, Permutation { nodes, swaps_data: false })
        });
        Some(environments.collect())
    }
}

fn operands(cores: &Cores<'_>, values: &[Vec<litmus::Value>], op: usize) -> Vec<Value> {
    let sources = cores.ops[op].operation.dependencies().map(|index| cores.ops[op].first + index).collect_vec();
    let readings = sources.iter().map(|&source| &values[cores.ops[source].address]).multi_cartesian_product();
    let operand = |read: Vec<&litmus::Value>| {
        cores.operand(op, |source| *read[sources.iter().take_while(|&&other| other != source).count()])
    };
    readings.map(operand).unique().collect()
}

fn is_write(operation: Operation) -> bool {
    matches!(operation, Operation::Store { .. } | Operation::Rmw { .. })
}

/// For each location, the values that any chain of the test's writes could leave there.
fn possible_values(cores: &Cores<'_>) -> Option<Vec<Vec<litmus::Value>>> {
    let mut values = cores.test.initial.iter().map(|&initial| vec![initial]).collect_vec();
    let writes = (0..cores.ops.len()).filter(|&op| is_write(cores.ops[op].operation)).collect_vec();
    for _ in &writes {
        let before = values.clone();
        for &op in &writes {
            let address = cores.ops[op].address;
            let written = operands(cores, &before, op).into_iter().cartesian_product(&before[address]);
            let written = written.filter_map(|(operand, &old)| operand.applied_to(Value::Data(old)).data());
            let others: SortedSet<_> =
                written.chain(values[address].iter().copied()).filter(|&one| one != before[address][0]).collect();
            values[address].splice(1.., others);
            if values[address].len() > MAX_VALUES {
                return None;
            }
        }
    }
    Some(values)
}

fn thread_use(program: &Program<'_>, values: &[Vec<litmus::Value>], cache: NodeId, address: usize) -> ThreadUse {
    let (topology, cores) = (&program.fabric.topology, program.cores);
    let cluster = &topology.machines.hierarchy.clusters[topology.cluster(cache)];
    let offered = supported_accesses(cluster);
    let like = |access: AccessId| {
        let kind = cluster.protocol.cache[access].kind;
        let labels = match kind {
            AccessKind::Read => &offered.reads,
            AccessKind::Write => &offered.writes,
            AccessKind::Rmw => &offered.rmws,
            AccessKind::Fence | AccessKind::Evict => &offered.fences,
        };
        let accesses =
            labels.iter().filter_map(move |&label| crate::cores::access_of_kind(cluster, kind, label).ok()?);
        accesses.chain([access])
    };
    let mut thread_use = ThreadUse { is_user: program.uses(cache, address), ..ThreadUse::default() };
    for (index, op) in cores.ops.iter().enumerate().filter(|(_, op)| op.cache == cache && op.address == address) {
        match op.access {
            Some(access) if is_write(op.operation) => {
                let operands = operands(cores, values, index);
                let fits =
                    |&one: &AccessId| operands[0] != Value::Elsewhere || cluster.protocol.cache[one].is_partial();
                thread_use.writes.push((like(access).filter(fits).in_order().dedup().collect(), operands));
            }
            Some(access) => thread_use.anytime.extend(like(access)),
            None => {}
        }
    }
    thread_use.anytime = thread_use.anytime.into_iter().in_order().dedup().collect();
    thread_use
}
