//! The events of a test, and the relations between them that are the same in every execution.
//!
//! Events are numbered thread by thread in program order. An instruction makes at most two.

use super::relation::{Relation, Set};
use crate::litmus::{Label, LocationId, MemoryModel, Operation, Order, Scope, Test, Update};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Read,
    Write,
    Fence,
}

#[derive(Clone, Copy)]
pub struct Event {
    pub kind: Kind,
    pub thread: usize,
    /// The index of its instruction in the thread.
    pub instruction: usize,
    pub operation: Operation,
    label: Label,
    /// Whether its thread is `tso`, or `sc`, which is `tso` with fences.
    tso: bool,
}

impl Event {
    pub fn location(&self) -> Option<LocationId> {
        self.operation.location()
    }

    /// In a `tso` thread, both halves of a read-modify-write act as fences.
    fn is_tso_fence(&self) -> bool {
        self.tso && matches!(self.operation, Operation::Fence | Operation::Rmw { .. })
    }

    fn is_in_gsc(&self) -> bool {
        match self.tso {
            true => self.kind == Kind::Read || self.is_tso_fence(),
            false => self.kind == Kind::Fence && self.label.order == Order::Sc,
        }
    }

    fn covers(&self, thread: usize, test: &Test) -> bool {
        let shares = |groups: &Option<Vec<usize>>| groups.as_ref().is_some_and(|of| of[thread] == of[self.thread]);
        match self.label {
            _ if self.tso || thread == self.thread => true,
            Label { order: Order::Weak, .. } => false,
            Label { scope: Scope::Cta, .. } => shares(&test.ctas),
            Label { scope: Scope::Cluster, .. } => shares(&test.clusters),
            Label { scope: Scope::System, .. } => true,
        }
    }
}

pub fn is_compare_and_swap(operation: Operation) -> bool {
    matches!(operation, Operation::Rmw { update: Update::CompareAndSwap { .. }, .. })
}

/// The events of a test. Bit `n` of `failed` is set if its `n`th compare-and-swap fails, and so has no write.
pub fn events(test: &Test, mut failed: u128) -> Vec<Event> {
    let mut events = Vec::new();
    for (thread, instructions) in test.threads.iter().enumerate() {
        let model = test.models.as_ref().map_or(MemoryModel::Rc, |models| models[thread]);
        let is_plain = |operation| matches!(operation, Operation::Load { .. } | Operation::Store { .. });
        for (index, instruction) in instructions.iter().enumerate() {
            let operation = instruction.operation;
            let mut push = |kind, operation| {
                let tso = model != MemoryModel::Rc;
                events.push(Event { kind, thread, instruction: index, operation, label: instruction.label, tso });
            };
            if model == MemoryModel::Sc
                && index > 0
                && is_plain(operation)
                && is_plain(instructions[index - 1].operation)
            {
                push(Kind::Fence, Operation::Fence);
            }
            match operation {
                Operation::Load { .. } => push(Kind::Read, operation),
                Operation::Store { .. } => push(Kind::Write, operation),
                Operation::Fence => push(Kind::Fence, operation),
                Operation::Rmw { .. } => {
                    push(Kind::Read, operation);
                    if !is_compare_and_swap(operation) || failed & 1 == 0 {
                        push(Kind::Write, operation);
                    }
                    failed >>= u32::from(is_compare_and_swap(operation));
                }
            }
        }
    }
    events
}

pub struct Program<S: Set> {
    pub events: Vec<Event>,
    pub po: Relation<S>,
    pub po_loc: Relation<S>,
    pub ppo: Relation<S>,
    pub kept: Relation<S>,
    /// From the read of a read-modify-write to its write.
    pub rmw: Relation<S>,
    /// From a read to each write whose value depends on it.
    pub dependency: Relation<S>,
    pub strong: Relation<S>,
    pub release: Relation<S>,
    pub acquire: Relation<S>,
    /// Events of different threads.
    pub external: Relation<S>,
    pub both_tso: Relation<S>,
    pub rc_to_tso: Relation<S>,
    /// Two different writes of one location.
    pub rival_writes: Relation<S>,
    /// The pairs that `gsc` orients, each in both directions.
    pub gsc_pairs: Relation<S>,
}

impl<S: Set> Program<S> {
    pub fn new(test: &Test, events: Vec<Event>) -> Program<S> {
        use Kind::{Fence, Read, Write};

        let count = events.len();
        let set = |member: &dyn Fn(&Event) -> bool| S::of((0..count).filter(|&event| member(&events[event])));
        let product = |from: S, to: S| {
            let mut product = Relation::EMPTY;
            from.members().for_each(|event| product.add(event, to));
            product
        };
        let [reads, writes, fences] = [Read, Write, Fence].map(|kind| set(&|event| event.kind == kind));
        let (tso, rc) = (set(&|event| event.tso), set(&|event| !event.tso));
        let tso_fences = set(&Event::is_tso_fence);
        let releasing = rc & set(&|event| event.label.order.releases());
        let acquiring = rc & set(&|event| event.label.order.acquires());
        let in_gsc = set(&Event::is_in_gsc);

        let identity = Relation::from_fn(count, |a, b| a == b);
        let external = Relation::from_fn(count, |a, b| events[a].thread != events[b].thread);
        let po = Relation::from_fn(count, |a, b| a < b) - external;
        let at_or_before = identity | po;
        let loc = Relation::from_fn(count, |a, b| events[a].location() == events[b].location())
            & product(reads | writes, reads | writes);
        let covers = Relation::from_fn(count, |a, b| events[a].covers(events[b].thread, test));
        let strong = covers & covers.inverse();

        let both_tso = product(tso, tso);
        let ppo = ((po & both_tso) - product(writes & !tso_fences, reads & !tso_fences)).plus();
        let read_to_write = po & product(reads, writes);
        let rmw = read_to_write & Relation::from_fn(count, |a, b| events[a].instruction == events[b].instruction);
        let mut dependency = rmw;
        for (read, write) in read_to_write.pairs() {
            if events[write].operation.dependencies().any(|needed| needed == events[read].instruction) {
                dependency.add(read, S::only(write));
            }
        }
        let release = at_or_before
            & ((loc & product(releasing & writes, writes))
                | product((releasing & fences) | (tso & writes) | tso_fences, writes));
        let acquire = at_or_before
            & ((loc & product(reads, acquiring & reads))
                | product(reads, (acquiring & fences) | (tso & reads) | tso_fences));

        Program {
            po,
            po_loc: po & loc,
            ppo,
            kept: identity | ppo | (po & product(rc, rc)),
            rmw,
            dependency,
            strong,
            release,
            acquire,
            external,
            both_tso,
            rc_to_tso: product(rc, tso),
            rival_writes: (loc & product(writes, writes)) - identity,
            gsc_pairs: strong & external & product(in_gsc, in_gsc),
            events,
        }
    }

    pub fn writes_to(&self, location: Option<LocationId>) -> S {
        let writes = |event: &Event| event.kind == Kind::Write && event.location() == location;
        S::of((0..self.events.len()).filter(|&event| writes(&self.events[event])))
    }
}
