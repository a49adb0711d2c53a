//! Each of a system's protocols by itself, so that a fault is blamed on the file that has it, with a short trace.

use std::sync::Arc;

use itertools::Itertools;
use serde::{Deserialize, Serialize};

use super::{programs, protocol};
use crate::context::{Contents, Context, digest};
use crate::fsm::{Hierarchy, Protocol};
use crate::parallel;
use crate::results::{Check, CheckKind, Component, Engine, Verdict};
use crate::semantics::Machines;
use crate::sorted::InOrder;
use crate::system::System;

/// A protocol has as many caches alone as it has in the system, within these bounds.
const CACHES: [usize; 2] = [2, 3];

/// The flat system of each distinct protocol, the global one first; none for a system that is flat already.
pub(super) fn alone(hierarchy: &Hierarchy) -> Vec<System> {
    let Some(global) = &hierarchy.global else { return Vec::new() };
    let clusters = hierarchy.clusters.iter().map(|cluster| (&cluster.protocol, cluster.caches));
    let all = [(global, hierarchy.clusters.len())].into_iter().chain(clusters).collect_vec();
    let file = |protocol: &Protocol| (protocol.name.clone(), protocol.cache.span.source.name.clone());
    let flat = all.iter().distinct_by(|(protocol, _)| file(protocol)).map(|(protocol, _)| {
        let caches = all.iter().filter(|(other, _)| file(other) == file(protocol)).map(|&(_, caches)| caches);
        let mut system = System::flat(Arc::clone(protocol));
        system.hierarchy.clusters[0].caches = caches.fold(CACHES[0], usize::max).min(CACHES[1]);
        system
    });
    flat.collect()
}

pub fn name(system: &System) -> String {
    format!("{} alone", system.hierarchy.root().name)
}

fn run(context: Context<'_>, whole: &System, system: &System, check: fn(Context<'_>) -> Check) -> Check {
    let (machines, protocol) = (Machines::new(&system.hierarchy), system.hierarchy.root());
    let mut check = check(Context { machines: &machines, contents: &Contents::new(&machines), ..context });
    if let Some(violation) = &mut check.violation {
        let caches = system.hierarchy.clusters[0].caches;
        violation.notes.push(format!(
            "The fault is in the protocol `{}`: this is a run of it alone, with {caches} caches and no shim.",
            protocol.name
        ));
    }
    let path = whole.files.iter().find(|path| {
        path.extension().is_some_and(|one| one != "toml")
            && path.file_stem().is_some_and(|stem| *stem == *protocol.name)
    });
    let file = path.map_or(protocol.name.clone(), |path| path.display().to_string());
    Check {
        kind: CheckKind::Input,
        name: name(system),
        file: Some(file),
        caches: Some(system.hierarchy.clusters[0].caches),
        ..check
    }
}

/// The figures of a protocol check that passed.
#[derive(Serialize, Deserialize)]
struct Passed {
    engine: Engine,
    fallback: Option<String>,
    states: u64,
    transitions: u64,
    depth: usize,
    collision_probability: f64,
    components: Vec<Component>,
}

impl Passed {
    fn of(check: &Check) -> Option<Passed> {
        let Check { verdict, engine, fallback, states, transitions, depth, collision_probability, components, .. } =
            check.clone();
        (verdict == Verdict::Pass).then_some(Passed {
            engine,
            fallback,
            states,
            transitions,
            depth,
            collision_probability,
            components,
        })
    }

    fn check(self) -> Check {
        let Passed { engine, fallback, states, transitions, depth, collision_probability, components } = self;
        let blank = Check::new(CheckKind::Protocol, "protocol", engine);
        let mut check = Check { fallback, states, transitions, depth, collision_probability, components, ..blank };
        check.prove();
        check
    }
}

/// Many systems have a protocol in common, so a pass is kept.
fn protocol_check(context: Context<'_>) -> Check {
    let Context { contents, options, machines, cache, .. } = context;
    let settings = (options.exact, options.symmetry, options.liveness, options.engine == Engine::Compositional);
    let key = digest(("alone", contents.root, &contents.clusters, machines.peers(), settings, options.reduces()));
    // The concrete engine is the one to check the others by, so it takes nothing from an earlier run.
    if let Some(known) = cache.get::<Passed>(key).filter(|_| options.engine != Engine::Concrete) {
        return known.check();
    }
    let check = protocol::check_part(context);
    Passed::of(&check).into_iter().for_each(|passed| cache.put(key, &passed));
    check
}

pub(super) fn check_all(context: Context<'_>, whole: &System) -> Vec<Check> {
    parallel::map(&alone(&whole.hierarchy), |system| run(context, whole, system, protocol_check))
}

/// After a forbidden outcome of the system: has each weakly ordered protocol's entry say whether it has one by itself.
pub(super) fn blame(context: Context<'_>, whole: &System, checks: &mut [Check]) {
    for system in alone(&whole.hierarchy).iter().filter(|system| !system.hierarchy.root().is_swmr()) {
        if let Some(entry) =
            checks.iter_mut().find(|check| check.name == name(system) && check.verdict == Verdict::Pass)
            && let failed @ Check { verdict: Verdict::Fail, .. } =
                run(context, whole, system, |context| programs::check(context, Verdict::Pass))
        {
            *entry = failed;
        }
    }
}
