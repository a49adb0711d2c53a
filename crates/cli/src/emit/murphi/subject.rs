//! What a model is written of: one check of one system.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use crate::cores::Cores;
use crate::litmus::{Operand, Operation, Outcome, Update};
use crate::semantics::Topology;
use crate::sorted::InOrder;

/// How a model begins the line of an outcome, and the error of a bound that is too small.
pub const OUTCOME: &str = "outcome:";
pub const OVERFLOW: &str = "overflow:";
/// How it begins the error of a sum that no correct run of the test can make.
pub const OUT_OF_VALUES: &str = "values:";

/// One check of one system.
pub struct Subject<'a> {
    pub title: String,
    pub topology: Topology<'a>,
    pub addresses: usize,
    /// Whether this is the deadlock check, which has no data, and has the system's shared queues if it has any.
    pub is_deadlock_check: bool,
    /// `None` for the protocol check and the deadlock check.
    pub litmus: Option<Litmus<'a>>,
}

impl Subject<'_> {
    pub fn is_protocol_check(&self) -> bool {
        self.litmus.is_none() && !self.is_deadlock_check
    }
}

pub struct Litmus<'a> {
    pub cores: Cores<'a>,
    pub allowed: BTreeSet<Outcome>,
    pub prefetches_all: bool,
}

/// What the model tells Murphi may be renamed or reordered.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Symmetry {
    None,
    /// The caches of each cluster.
    Scalarsets,
    /// Those, and the messages on unordered networks. Only CMurphi has multisets.
    Multisets,
}

pub struct Settings {
    pub symmetry: Symmetry,
    /// For each node, how many messages can be on their way to it.
    pub inboxes: Vec<usize>,
    /// Whether to state that the system can always become quiescent. Only Rumur can, and it has twice the states then.
    pub liveness: bool,
    /// Whether a forbidden outcome is an error, or only printed.
    pub stops_at_forbidden: bool,
}

pub fn has_updates(cores: &Cores<'_>) -> bool {
    let is_update =
        |operation| matches!(operation, Operation::Rmw { update, .. } if !matches!(update, Update::Exchange(_)));
    cores.ops.iter().any(|op| is_update(op.operation))
}

/// A range with every constant of the test, and every sum that its fetch-and-adds can make.
pub fn values(cores: &Cores<'_>) -> RangeInclusive<i64> {
    let operands = cores.ops.iter().flat_map(|op| match op.operation {
        Operation::Store { value, .. }
        | Operation::Rmw { update: Update::Exchange(value) | Update::FetchAdd(value), .. } => {
            vec![value]
        }
        Operation::Rmw { update: Update::CompareAndSwap { expected, new }, .. } => vec![expected, new],
        Operation::Load { .. } | Operation::Fence => Vec::new(),
    });
    let constants = operands.map(|operand| operand.value(|_| 0)).chain(cores.test.initial.iter().copied());
    let (low, high) = constants.map(i64::from).fold((0, 0), |(low, high), one| (one.min(low), one.max(high)));
    let addends = cores.ops.iter().filter_map(|op| match op.operation {
        Operation::Rmw { update: Update::FetchAdd(addend), .. } => Some(addend),
        _ => None,
    });
    // Constants sort first, which is the order that makes the largest sums.
    let (low, high) = addends.in_order().fold((low, high), |(low, high): (i64, i64), addend| match addend {
        Operand::Constant(addend) => {
            (low.saturating_add(addend.min(0).into()), high.saturating_add(addend.max(0).into()))
        }
        Operand::Read(_) => (low.saturating_mul(2), high.saturating_mul(2)),
    });
    low..=high
}
