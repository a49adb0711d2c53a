//! Tells a fault of synthesis from a fault of the protocols, so that no one searches a correct file for it.

use std::sync::Arc;

use itertools::Itertools;

use crate::context::{Monitor, Options};
use crate::explore::Budget;
use crate::fsm::{Interconnect, Protocol};
use crate::results::{Check, CheckKind, Verdict, ViolationKind};
use crate::synth::{Fusion, Selection, fuse};
use crate::system::System;
use crate::verify::{self, Plan};

/// Notes on the first failure whether synthesis is to blame for it, where that can be told. Returns whether it is.
pub fn blame_synthesis(system: &System, checks: &mut [Check], options: &Options, budget: &Budget) -> bool {
    let has_faulty_input = checks.iter().any(|check| check.kind == CheckKind::Input && check.verdict != Verdict::Pass);
    let first = checks.iter_mut().find(|check| check.violation.is_some());
    let Some(check) = first.filter(|check| !has_faulty_input && is_promised(system, check)) else { return false };
    let Some(violation) = &mut check.violation else { return false };
    let verdict = |system: &System, options: &Options| {
        let monitor = Monitor::of(budget.part());
        let report = Plan::new(system, options, budget).and_then(|plan| verify::run(system, &plan, options, &monitor));
        report.map_or(Verdict::Incomplete, |report| report.verdict)
    };
    let options = Options { coverage: false, keep_going: false, ..options.clone() };
    let alone = Options { litmus: Vec::new(), protocol: true, deadlock: false, programs: false, ..options.clone() };
    for (protocol, caches) in parts(system) {
        let mut flat = System { words: system.words, ..System::flat(Arc::clone(protocol)) };
        flat.hierarchy.clusters[0].caches = caches;
        match verdict(&flat, &alone) {
            Verdict::Pass => continue,
            Verdict::Fail => violation.notes.push(format!(
                "`{}` fails by itself with {caches} caches, which is how many it has here. A shim is one more cache in \
                 its cluster, and a cache of the global protocol.",
                protocol.name
            )),
            _ => {}
        }
        return false;
    }
    let way_out = match nested(system).map(|nested| verdict(&nested, &options)) {
        Some(Verdict::Pass) => "With `fusion = \"nested\"` for each cluster, the same checks pass.",
        _ => "To get past it, mend the shim that `emit dsl` writes out, and name that file as the cluster's `shim`.",
    };
    violation.notes.push(format!(
        "Each protocol passes by itself, so the fault is shimcheck's, in a shim that it synthesized. {way_out}"
    ));
    true
}

/// Whether synthesis promises that this check passes if each protocol's own protocol check does.
fn is_promised(system: &System, check: &Check) -> bool {
    let is_accepted = |selection: &Selection| {
        selection.mappings.iter().all(|mapping| {
            let chosen = mapping.service.as_ref().map(|service| service.access);
            mapping.refused.iter().all(|(refused, _)| Some(refused.access) != chosen)
        })
    };
    let is_outcome = check.violation.as_ref().is_some_and(|one| one.kind == ViolationKind::ForbiddenOutcome);
    system.selections.iter().all(|selection| selection.as_deref().is_some_and(is_accepted))
        && system.hierarchy.interconnect == Interconnect::default()
        && match check.kind {
            CheckKind::Protocol => system.addresses == 1,
            _ => is_outcome && parts(system).all(|(protocol, _)| protocol.is_swmr()),
        }
}

/// Each protocol of a system, with the number of caches that run it.
fn parts(system: &System) -> impl Iterator<Item = (&Arc<Protocol>, usize)> {
    let clusters = &system.hierarchy.clusters;
    let global = system.hierarchy.global.iter().map(|global| (global, clusters.len()));
    let all = global.chain(clusters.iter().map(|cluster| (&cluster.protocol, cluster.caches + 1)));
    all.unique_by(|&(protocol, caches)| (Arc::as_ptr(protocol), caches))
}

/// The system with every shim fused as nested; `None` if it is that already.
fn nested(system: &System) -> Option<System> {
    let mut nested = system.clone();
    for (cluster, selection) in nested.hierarchy.clusters.iter_mut().zip(&mut nested.selections) {
        let mut changed = Selection { fusion: Fusion::Nested, ..Selection::clone(selection.as_ref()?) };
        cluster.shim = Some(Arc::new(fuse(&cluster.protocol, system.hierarchy.root(), &mut changed).ok()?));
        *selection = Some(Arc::new(changed));
    }
    system.selections.iter().flatten().any(|selection| selection.fusion != Fusion::Nested).then_some(nested)
}
