//! The requests of a test under LOST-POP, and the order among them that the program alone fixes.
//!
//! Fences never propagate, so they are no requests here: each becomes what it makes later requests wait for.

use itertools::Itertools;

use crate::litmus::{Label, LocationId, MemoryModel, Operation, Order, Scope, Test};
use crate::mcm::events::Kind;

/// A set of threads.
pub type Threads = u32;
/// A set of requests. An instruction makes at most two.
pub type Requests = u128;

pub struct Request {
    pub thread: usize,
    pub instruction: usize,
    pub operation: Operation,
    pub location: LocationId,
    pub is_write: bool,
    /// The other requests for its location.
    pub rivals: Requests,
    /// The writes of its location with which it is morally strong.
    pub strong: Requests,
    /// For a write, the reads that its value depends on.
    pub needs: Requests,
    /// Earlier requests of its thread, which must be satisfied or reach these threads before it propagates.
    pub waits: Vec<(usize, Threads)>,
    /// Reads of its thread, whose predecessors must reach these threads before it propagates.
    pub cumulates: Vec<(usize, Threads)>,
}

/// A read, a write or a fence.
#[derive(Clone, Copy)]
struct Event {
    kind: Kind,
    thread: usize,
    instruction: usize,
    operation: Operation,
    model: MemoryModel,
    order: Order,
    scope: Threads,
}

impl Event {
    fn new(test: &Test, thread: usize, instruction: usize, kind: Kind) -> Event {
        let model = test.models.as_ref().map_or(MemoryModel::Rc, |models| models[thread]);
        let written = test.threads[thread][instruction];
        let Label { order, scope, .. } = match (model, kind) {
            (MemoryModel::Rc, _) => written.label,
            (_, Kind::Fence) => Label::new(Order::Sc, Scope::System),
            _ => Label::new(Order::Relaxed, Scope::System),
        };
        let order = match kind {
            Kind::Read if order.acquires() => Order::Acquire,
            Kind::Write if order.releases() => Order::Release,
            Kind::Read | Kind::Write => order.min(Order::Relaxed),
            Kind::Fence => order,
        };
        let shares = |groups: &Option<Vec<usize>>, other: usize| {
            other == thread || groups.as_ref().is_some_and(|of| of[other] == of[thread])
        };
        let covered = (0..test.threads.len()).filter(|&other| match scope {
            Scope::Cta if order != Order::Weak => shares(&test.ctas, other),
            Scope::Cluster if order != Order::Weak => shares(&test.clusters, other),
            _ => true,
        });
        let scope = covered.fold(0, |scope, other| scope | 1 << other);
        Event { kind, thread, instruction, operation: written.operation, model, order, scope }
    }

    /// Whether this is a write of the other's location, and morally strong with it.
    fn is_strong_write_for(&self, other: &Event) -> bool {
        let covers = |one: &Event, other: &Event| one.order != Order::Weak && one.scope >> other.thread & 1 != 0;
        let is_rival = self.kind == Kind::Write && self.operation.location() == other.operation.location();
        is_rival && covers(self, other) && covers(other, self)
    }

    /// The scope in which this is ordered before a later event of its thread; empty if it is not.
    fn scope_before(&self, later: &Event) -> Threads {
        let is_ordered = match (self.model, self.operation, later.operation) {
            (MemoryModel::Tso, Operation::Store { .. }, Operation::Load { .. }) => false,
            (MemoryModel::Sc | MemoryModel::Tso, ..) => true,
            (MemoryModel::Rc, ..) => {
                self.order.acquires()
                    || later.order.releases()
                    || (self.kind == Kind::Read && later.order.acquires())
                    || (self.order.releases() && later.kind == Kind::Write)
            }
        };
        match (self.order.acquires(), later.order.releases()) {
            _ if !is_ordered => 0,
            (true, true) => self.scope | later.scope,
            (true, false) => self.scope,
            (false, true) => later.scope,
            (false, false) => self.scope & later.scope,
        }
    }

    /// Whether this keeps a `later` event back until the `earlier` ones that are ordered before it are done.
    /// Predecessors count as earlier writes.
    fn blocks(&self, earlier: Kind, later: Kind) -> bool {
        match (earlier, later) {
            (Kind::Read, Kind::Read) => self.order.acquires(),
            (Kind::Read, _) => self.order.acquires() || self.order.releases(),
            (_, Kind::Read) => self.order == Order::Sc,
            _ => self.order.releases(),
        }
    }
}

fn events(test: &Test) -> Vec<Event> {
    let mut events = Vec::new();
    for (thread, instructions) in test.threads.iter().enumerate() {
        for (index, instruction) in instructions.iter().enumerate() {
            let kinds: &[Kind] = match instruction.operation {
                Operation::Load { .. } => &[Kind::Read],
                Operation::Store { .. } => &[Kind::Write],
                Operation::Rmw { .. } => &[Kind::Read, Kind::Write],
                Operation::Fence => &[Kind::Fence],
            };
            events.extend(kinds.iter().map(|&kind| Event::new(test, thread, index, kind)));
        }
    }
    events
}

/// Thread by thread, in program order.
pub fn requests(test: &Test) -> Vec<Request> {
    let events = events(test);
    let accesses = (0..events.len()).filter(|&event| events[event].kind != Kind::Fence).collect_vec();
    let everyone: Threads = (1 << test.threads.len()) - 1;
    let request = |(number, &at): (usize, &usize)| {
        let this = &events[at];
        let others = || accesses.iter().copied().enumerate().filter(move |&(other, _)| other != number);
        let set = |member: &dyn Fn(&Event) -> bool| {
            others().filter(|&(_, other)| member(&events[other])).fold(0, |set, (other, _)| set | 1 << other)
        };
        let is_rival = |other: &Event| other.operation.location() == this.operation.location();
        let is_needed = |other: &Event| {
            other.instruction == this.instruction || this.operation.dependencies().contains(&other.instruction)
        };
        let is_write = this.kind == Kind::Write;
        let (mut waits, mut cumulates) = (Vec::new(), Vec::new());
        for (other, from) in others().filter(|&(_, from)| from < at && events[from].thread == this.thread) {
            let earlier = &events[from];
            let mut scope = earlier.scope_before(this);
            let mut cumulative = 0;
            let between = events[from + 1..at].iter().filter(|fence| fence.scope_before(this) != 0);
            for fence in between.chain([this]) {
                if fence.blocks(earlier.kind, this.kind) {
                    scope |= earlier.scope_before(fence);
                }
                if earlier.kind == Kind::Read && fence.blocks(Kind::Write, this.kind) {
                    cumulative |= fence.scope;
                }
            }
            // What a read passes on to other threads is known only once it has met each write that it could see.
            if cumulative & !(1 << this.thread) != 0 {
                let writes = events.iter().filter(|write| write.is_strong_write_for(earlier));
                scope = writes.fold(scope, |scope, write| scope | 1 << write.thread);
            }
            waits.extend((scope != 0).then_some((other, scope)));
            cumulates.extend((cumulative != 0).then_some((other, cumulative)));
        }
        // This is what makes writes atomic for a `tso` or an `sc` thread.
        cumulates.extend((this.model != MemoryModel::Rc && !is_write).then_some((number, everyone)));
        Request {
            thread: this.thread,
            instruction: this.instruction,
            operation: this.operation,
            location: this.operation.location().expect("an access has a location"),
            is_write,
            rivals: set(&is_rival),
            strong: set(&|other| other.is_strong_write_for(this)),
            needs: set(&|other| {
                is_write && other.kind == Kind::Read && other.thread == this.thread && is_needed(other)
            }),
            waits,
            cumulates,
        }
    };
    accesses.iter().enumerate().map(request).collect()
}
