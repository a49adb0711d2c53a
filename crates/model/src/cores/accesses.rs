//! Which access of its cache a core uses for each instruction.

use crate::fsm::{AccessId, AccessKind, Cluster};
use crate::label::{Label, MemoryModel, Order, Scope};
use crate::litmus::{Instruction, Operation, SupportedAccesses, Test};
use crate::sorted::InOrder;

fn kind(operation: Operation) -> AccessKind {
    match operation {
        Operation::Load { .. } => AccessKind::Read,
        Operation::Store { .. } => AccessKind::Write,
        Operation::Rmw { .. } => AccessKind::Rmw,
        Operation::Fence => AccessKind::Fence,
    }
}

/// The part of a label that an access of this kind can honour: an `sc` read acquires, and an `sc` write releases.
pub fn effective(kind: AccessKind, label: Label) -> Label {
    let order = match (kind, label.order) {
        (AccessKind::Read, Order::AcqRel | Order::Sc) => Order::Acquire,
        (AccessKind::Write, Order::AcqRel | Order::Sc) => Order::Release,
        (AccessKind::Read, Order::Release) | (AccessKind::Write, Order::Acquire) => Order::Relaxed,
        (AccessKind::Rmw, Order::Sc) => Order::AcqRel,
        (_, order) => order,
    };
    Label { order, ..label }
}

/// The weakest declared access that is at least as strong as the instruction; `None` for a fence
/// that the core alone enforces.
pub fn access_for(cluster: &Cluster, instruction: &Instruction) -> Result<Option<AccessId>, String> {
    access_of_kind(cluster, kind(instruction.operation), instruction.label)
}

/// The access of a test's instruction: the one that it names, or else the one that its label selects.
pub fn access_at(cluster: &Cluster, test: &Test, (thread, index): (usize, usize)) -> Result<Option<AccessId>, String> {
    let (cache, instruction) = (&cluster.protocol.cache, &test.threads[thread][index]);
    let Some(name) = test.named_accesses.get(&(thread, index)) else { return access_for(cluster, instruction) };
    let kind = kind(instruction.operation);
    let access = cache.accesses_of(kind).find(|&access| cache[access].name == *name);
    let access =
        access.ok_or_else(|| format!("`{}` declares no {} named `{name}`", cluster.protocol.name, kind.name()))?;
    if cluster.model == MemoryModel::Rc
        && !serves(effective(kind, cache[access].label), effective(kind, instruction.label))
    {
        return Err(format!("`{name}` is weaker than the instruction's tags"));
    }
    Ok(Some(access))
}

fn serves(offered: Label, wanted: Label) -> bool {
    offered.order.at_least(wanted.order) && (wanted.order == Order::Weak || offered.scope >= wanted.scope)
}

pub fn access_of_kind(cluster: &Cluster, kind: AccessKind, label: Label) -> Result<Option<AccessId>, String> {
    let (cache, is_swmr) = (&cluster.protocol.cache, cluster.protocol.is_swmr());
    if kind == AccessKind::Fence && is_swmr {
        return Ok(None);
    }
    // Outside `rc`, labels say nothing. A core orders strong accesses by itself, and over a protocol
    // that has none it takes the plain ones at their word, for the litmus tests to judge.
    let wanted = match (is_swmr, cluster.model, kind) {
        (false, MemoryModel::Rc, _) => effective(kind, label),
        (false, _, AccessKind::Read | AccessKind::Write) => Label::PLAIN,
        _ => effective(kind, Label::new(Order::Sc, Scope::System)),
    };
    let strong_enough = cache.accesses_of(kind).filter(|&access| serves(effective(kind, cache[access].label), wanted));
    let weakest = strong_enough.min_by_key(|&access| {
        let offered = cache[access].label;
        (offered.non_temporal != label.non_temporal, offered.order, offered.scope, !cache[access].is_partial())
    });
    weakest.map(Some).ok_or_else(|| {
        let strength = if cache.accesses_of(kind).next().is_some() { " that is strong enough" } else { "" };
        format!("`{}` declares no {}{strength}", cluster.protocol.name, kind.name())
    })
}

/// The access that reads a location's final value: a system-scope acquire, or the nearest to one.
pub fn final_read(cluster: &Cluster) -> AccessId {
    let acquire = access_of_kind(cluster, AccessKind::Read, Label::new(Order::Acquire, Scope::System));
    acquire.ok().flatten().unwrap_or(AccessId::LOAD)
}

/// The labellings that make a difference on this cluster.
pub fn supported_accesses(cluster: &Cluster) -> SupportedAccesses {
    let cache = &cluster.protocol.cache;
    let labels = |kind: AccessKind, strongest: Order| {
        let declared = || cache.accesses_of(kind).map(|access| cache[access].label);
        let weakest = if kind == AccessKind::Rmw { Label::new(Order::Relaxed, Scope::System) } else { Label::PLAIN };
        let strongest = Label::new(strongest, Scope::System);
        let streaming = declared().any(|label| label.non_temporal).then_some(Label { non_temporal: true, ..weakest });
        let labels: Vec<Label> = match (cluster.model, cluster.protocol.is_swmr(), kind) {
            (MemoryModel::Rc, false, _) => declared().map(|label| effective(kind, label)).collect(),
            (MemoryModel::Sc, _, AccessKind::Fence) => Vec::new(),
            (_, _, AccessKind::Fence) => vec![strongest],
            (MemoryModel::Rc, true, _) => [weakest, strongest].into_iter().chain(streaming).collect(),
            _ => [weakest].into_iter().chain(streaming).collect(),
        };
        let runs = |label: &Label| {
            // A variant that is named for its non-temporal store must run one.
            let is_honoured = |access: Option<AccessId>| {
                !label.non_temporal || access.is_some_and(|one| cache[one].label.non_temporal)
            };
            access_of_kind(cluster, kind, *label).is_ok_and(is_honoured)
                && (kind != AccessKind::Rmw || label.order != Order::Weak)
        };
        labels.into_iter().filter(runs).distinct().collect()
    };
    SupportedAccesses {
        name: cluster.name.clone(),
        model: cluster.model,
        reads: labels(AccessKind::Read, Order::Acquire),
        writes: labels(AccessKind::Write, Order::Release),
        rmws: labels(AccessKind::Rmw, Order::AcqRel),
        fences: labels(AccessKind::Fence, Order::Sc),
    }
}
