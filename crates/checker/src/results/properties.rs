//! What a run proved of its system and what it did not, a line for each property.

use itertools::Itertools;
use serde::{Deserialize, Serialize};

use super::report::{Check, CheckKind, Verdict, ViolationKind};
use crate::fsm::{AccessId, AccessKind, Cluster};
use crate::label::Order;
use crate::semantics::Machines;

/// How a property stands after a run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Standing {
    /// It holds in every run of the model.
    Proved,
    /// A check has a counterexample.
    Violated,
    /// No check settled it.
    Unproved,
}

/// One thing that a system should do.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Property {
    /// Such as `swmr`, for scripts. Two entries have one name if the property stands differently in two clusters.
    pub name: String,
    /// Whether it was proved.
    pub standing: Standing,
    /// The property, with the sizes for which it was proved or the reason why it was not.
    pub text: String,
}

impl Property {
    pub(crate) fn new(name: &str, standing: Standing, text: String) -> Property {
        Property { name: name.to_owned(), standing, text }
    }

    /// As the check left it. Only a violation of one of these kinds is of this property.
    pub(crate) fn by(check: Option<&Check>, name: &str, claim: &str, kinds: &[ViolationKind]) -> Property {
        let why_not = match check {
            Some(check) if check.verdict == Verdict::Pass => {
                return Property::new(name, Standing::Proved, claim.to_owned());
            }
            Some(Check { violation: Some(violation), .. }) if kinds.contains(&violation.kind) => {
                return Property::new(name, Standing::Violated, claim.to_owned());
            }
            Some(check) => {
                let reason = check.reason.as_deref().and_then(|reason| reason.split(":\n").next());
                reason.unwrap_or("the check stopped at another violation")
            }
            None => "the check did not run",
        };
        Property::new(name, Standing::Unproved, format!("{claim}: {why_not}"))
    }
}

/// What the run was asked to do, beyond what its checks show.
pub struct Extent {
    pub liveness: bool,
    /// Whether the protocol check leaves nothing for the check of race-free programs to prove.
    pub implies_programs: bool,
    /// For each cluster, in that check.
    pub threads: Vec<usize>,
}

fn names<'a>(clusters: impl IntoIterator<Item = &'a Cluster>) -> String {
    clusters.into_iter().map(|cluster| &cluster.name).join(", ")
}

/// Such as `2 + 2 caches`.
fn sizes(counts: impl IntoIterator<Item = usize>, noun: &str) -> String {
    let sum = counts.into_iter().join(" + ");
    format!("{sum} {noun}{}", if sum == "1" { "" } else { "s" })
}

pub(crate) fn properties(machines: &Machines<'_>, checks: &[Check], extent: &Extent) -> Vec<Property> {
    use ViolationKind::{Assertion, BadValue, Deadlock, ForbiddenOutcome, Livelock, StaleData, Swmr, UnhandledMessage};
    let clusters = &machines.hierarchy.clusters;
    let of_kind = |kind| checks.iter().find(|check| check.kind == kind);
    let (protocol, caches) = (of_kind(CheckKind::Protocol), sizes(clusters.iter().map(|one| one.caches), "cache"));
    let stuck = if extent.liveness { "deadlock, livelock" } else { "deadlock" };
    let safety = format!("no {stuck}, unhandled message or bad value at any one address, with {caches}");
    let mut all =
        vec![Property::by(protocol, "protocol", &safety, &[Deadlock, Livelock, UnhandledMessage, BadValue, Assertion])];
    if !extent.liveness {
        all.push(Property::new("livelock", Standing::Unproved, "no livelock: that search was switched off".to_owned()));
    }
    let across = of_kind(CheckKind::Deadlock);
    let bound =
        across.and_then(|check| check.addresses).filter(|_| across.is_some_and(|check| check.verdict == Verdict::Pass));
    let addresses = bound.map_or("any number of".to_owned(), |count| count.to_string());
    all.push(Property::by(
        across,
        "deadlock",
        &format!("no deadlock across {addresses} addresses"),
        &[Deadlock, Livelock],
    ));
    all.extend(bound.map(|count| {
        Property::new("deadlock", Standing::Unproved, format!("no deadlock across more than {count} addresses"))
    }));
    let (strong, weak): (Vec<_>, Vec<_>) = clusters.iter().partition(|cluster| cluster.protocol.is_swmr());
    if !strong.is_empty() {
        let claim = format!("SWMR in {}, and strong reads there return the last strong write", names(strong));
        all.push(Property::by(protocol, "swmr", &claim, &[Swmr, StaleData]));
    }
    all.extend(weak.into_iter().map(|cluster| Property::new("swmr", Standing::Unproved, why_weak(cluster))));
    all.extend(invariants(machines, checks));
    all.extend(partial_writes(clusters));
    let is_in_pairs = of_kind(CheckKind::Programs).is_some_and(|check| check.clusters.is_some());
    let programs = if extent.implies_programs {
        let claim = "every race-free program reads the last write, which follows from SWMR and fresh data";
        Property::by(protocol, "race-free-programs", claim, &[])
    } else {
        let claim = format!(
            "in race-free programs of {}, reads return the last write, no overwritten value comes back, \
             and atomics are atomic",
            sizes(extent.threads.iter().copied(), "thread") + if is_in_pairs { ", on any two clusters" } else { "" }
        );
        Property::by(of_kind(CheckKind::Programs), "race-free-programs", &claim, &[ForbiddenOutcome])
    };
    let unchecked = unchecked_accesses(machines).filter(|_| programs.standing == Standing::Unproved);
    all.extend([programs].into_iter().chain(unchecked));
    all.extend(clusters.iter().filter_map(unordered_writes));
    let beyond = "race-free programs on three or more clusters at once, which was not asked for";
    all.extend(is_in_pairs.then(|| Property::new("race-free-programs", Standing::Unproved, beyond.to_owned())));
    all.extend(litmus(checks, extent.implies_programs && protocol.is_some_and(|check| check.verdict == Verdict::Pass)));
    all
}

/// A shim is no cache, so the invariants of a global protocol are checked on that protocol alone.
fn invariants(machines: &Machines<'_>, checks: &[Check]) -> Vec<Property> {
    let whole = checks.iter().find(|check| check.kind == CheckKind::Protocol);
    let clusters = machines.hierarchy.clusters.iter().map(|one| (&one.protocol, whole, format!("in {}", one.name)));
    let global = machines.hierarchy.global.iter().map(|global| {
        let alone = checks.iter().find(|check| check.kind == CheckKind::Input);
        let caches = alone.and_then(|check| check.caches).map(|count| format!(", with {count} caches"));
        (global, alone, format!("in {} alone{}", global.name, caches.unwrap_or_default()))
    });
    let stated = clusters.chain(global).flat_map(|(protocol, check, place)| {
        protocol.invariants.iter().map(move |invariant| {
            let words = format!("the invariant `{}`", invariant.name);
            let is_broken = check.and_then(|check| check.violation.as_ref()).is_some_and(|one| {
                one.message.starts_with(&words) && one.message.contains(&format!("({})", invariant.span))
            });
            let kinds = Vec::from_iter(is_broken.then_some(ViolationKind::Assertion));
            Property::by(check, "invariant", &format!("{words} {place}"), &kinds)
        })
    });
    stated.collect()
}

fn partial_writes(clusters: &[Cluster]) -> impl Iterator<Item = Property> {
    clusters.iter().filter(|cluster| cluster.protocol.assumed_whole().next().is_some()).map(|cluster| {
        let (name, writes) = (&cluster.name, cluster.protocol.assumed_whole().join(", "));
        let text = format!("partial writes in {name}: for want of masks, these are taken as whole blocks: {writes}");
        Property::new("partial-writes", Standing::Unproved, text)
    })
}

fn why_weak(cluster: &Cluster) -> String {
    let cache = &cluster.protocol.cache;
    let orders = |access: &AccessId| !cache[*access].is_strong() && cache[*access].label.order > Order::Relaxed;
    let cause = match cache.access_ids().find(orders) {
        Some(access) => format!("its plain accesses are weak beside `{}`", cache[access].name),
        None => "its plain accesses are declared weak".to_owned(),
    };
    format!("SWMR in {}: {} does not claim it, since {cause}", cluster.name, cluster.protocol.name)
}

/// A SWMR protocol's weak writes, which its cores have no release for.
fn unordered_writes(cluster: &Cluster) -> Option<Property> {
    let cache = &Some(&cluster.protocol).filter(|protocol| protocol.is_swmr())?.cache;
    let weak = cache
        .access_ids()
        .map(|access| &cache[access])
        .filter(|one| one.kind.writes() && one.label.order == Order::Weak);
    let names = Some(weak.map(|access| format!("`{}`", access.name)).join(", ")).filter(|names| !names.is_empty())?;
    let text = format!(
        "that other threads see {names} of {} in order: a SWMR protocol has no release for a weak write",
        cluster.name
    );
    Some(Property::new("weak-writes", Standing::Unproved, text))
}

/// The accesses whose data only the check of race-free programs follows.
fn unchecked_accesses(machines: &Machines<'_>) -> Option<Property> {
    let of_cluster = machines.hierarchy.clusters.iter().zip(&machines.caches).flat_map(|(cluster, machine)| {
        let cache = machine.controller;
        let weak = cache
            .access_ids()
            .filter(|&access| cache[access].kind != AccessKind::Evict && !machine.accesses[access.0].is_strong);
        Some(weak.map(|access| &cache[access].name).join(", "))
            .filter(|list| !list.is_empty())
            .map(|list| format!("{list} in {}", cluster.name))
    });
    let list = Some(of_cluster.collect_vec().join("; ")).filter(|list| !list.is_empty())?;
    Some(Property::new(
        "accesses",
        Standing::Unproved,
        format!("the data of these accesses, outside any litmus test that ran: {list}"),
    ))
}

/// Racy programs, which only litmus tests judge unless memory is sequentially consistent.
fn litmus(checks: &[Check], is_memory_sc: bool) -> Vec<Property> {
    let variants = checks.iter().filter(|check| check.kind == CheckKind::Litmus && check.verdict != Verdict::Skipped);
    let has_failed = checks.iter().any(|check| check.verdict == Verdict::Fail);
    let ran = variants.clone().max_by_key(|check| check.verdict).map(|worst| {
        let claim = "the litmus tests listed reach only outcomes that the memory model allows";
        let kinds = Vec::from_iter(worst.violation.iter().map(|violation| violation.kind));
        Property::by(Some(worst).filter(|worst| worst.verdict != Verdict::Pass || !has_failed), "litmus", claim, &kinds)
    });
    let which = if ran.is_some() { ", beyond the tests listed" } else { ": no litmus test ran" };
    let rest = format!("the order of racing accesses to several locations, as in SB and IRIW{which}");
    ran.into_iter().chain((!is_memory_sc).then(|| Property::new("racy-programs", Standing::Unproved, rest))).collect()
}
