//! A bug in the cores themselves, which no protocol file can seed.

use std::collections::BTreeSet;

use super::flat;
use crate::cores::{Cores, supported_accesses};
use crate::environment::Program;
use crate::explore::{Budget, Ending, Settings, search};
use crate::label::MemoryModel;
use crate::litmus::{self, Family, Outcome};
use crate::mcm;
use crate::semantics::{Machines, Topology};
use crate::tables::Fabric;

/// The outcomes of message passing on `tso` cores that TSO forbids.
fn forbidden(tamper: impl Fn(&mut Cores<'_>)) -> BTreeSet<Outcome> {
    let mut system = flat("msi", 2, 1);
    system.hierarchy.clusters[0].model = MemoryModel::Tso;
    let test = Family::select("MP").unwrap()[0].test();
    let variant =
        &litmus::place(&test, &[supported_accesses(&system.hierarchy.clusters[0])], |_, _| Ok(())).unwrap()[0];
    let machines = Machines::new(&system.hierarchy);
    let topology = Topology::new(&machines, &Cores::counts(variant, 1));
    let mut cores = Cores::new(&topology, variant);
    tamper(&mut cores);
    let fabric = Fabric::for_litmus(topology, cores.addresses);
    let found = search(&Program { fabric: &fabric, cores: &cores }, Settings::default(), &Budget::new(None, None));
    assert!(matches!(found.ending, Ending::Exhausted(_)));
    let reached: BTreeSet<Outcome> = found.marks.keys().filter_map(|readings| cores.outcome(readings)).collect();
    &reached - &mcm::allowed(&variant.test, &|| false).unwrap()
}

#[test]
fn a_store_buffer_that_drains_out_of_order_is_caught() {
    assert_eq!(forbidden(|_| {}), BTreeSet::new());
    assert_eq!(forbidden(|cores| cores.ops[1].waits = 0), BTreeSet::from([vec![1, 0]]));
}
