//! The `stale-data` check: what a strong read of one address may return.
//!
//! An access that a cache performs takes effect when it completes, so such a read must return the
//! last write. An access performed elsewhere *floats*: it takes effect at some time between its
//! issue and its completion, and while it does, more than one value can be the last.

use super::Fault;
use super::block::Rewrite;
use super::interpret::Completion;
use super::topology::NodeId;
use super::value::Value;

/// A set of the two data values.
type Values = [bool; 2];

fn only(value: Option<Value>) -> Values {
    [0, 1].map(|data| value == Some(Value::Data(data)))
}

fn union(one: Values, other: Values) -> Values {
    [one[0] || other[0], one[1] || other[1]]
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Ghost {
    pub address: usize,
    /// The values that may be the last write's.
    last: Values,
    /// In the order of their nodes.
    floating: Vec<Floating>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
struct Floating {
    node: NodeId,
    /// For a read, each value that may have been the last since its issue.
    may_read: Option<Values>,
    writes: Values,
    /// Whether another write has completed since this write's issue.
    is_overlapped: bool,
}

impl Ghost {
    pub fn new(address: usize) -> Ghost {
        Ghost { address, last: only(Some(Value::Data(0))), floating: Vec::new() }
    }

    pub fn last_values(&self) -> impl Iterator<Item = usize> {
        (0..2).filter(|&value| self.last[value])
    }

    pub fn float(&mut self, node: NodeId, reads: bool, operand: Value) {
        let floating =
            Floating { node, may_read: reads.then_some(self.last), writes: only(Some(operand)), is_overlapped: false };
        self.admit(floating.writes);
        self.floating.push(floating);
        self.floating.sort_unstable();
    }

    fn admit(&mut self, values: Values) {
        self.last = union(self.last, values);
        self.floating.iter_mut().flat_map(|other| &mut other.may_read).for_each(|seen| *seen = union(*seen, values));
    }

    pub fn complete(&mut self, node: NodeId, completion: Completion) -> Result<(), Fault> {
        let floated = self.floating.iter().position(|one| one.node == node).map(|index| self.floating.remove(index));
        let may_read = floated.and_then(|one| one.may_read).unwrap_or(self.last);
        if completion.read.is_some() && union(may_read, only(completion.read)) != may_read {
            return Err(Fault::StaleData);
        }
        if completion.wrote.is_some() {
            if !floated.is_some_and(|one| one.is_overlapped) {
                self.last = self.floating.iter().fold(Values::default(), |last, other| union(last, other.writes));
            }
            self.admit(only(completion.wrote));
            self.floating.iter_mut().for_each(|other| other.is_overlapped = other.writes != Values::default());
        }
        Ok(())
    }

    pub fn rewritten(&self, rewrite: Rewrite<'_>) -> Ghost {
        let is_swapped = rewrite.value(Value::Data(0)) == Value::Data(1);
        let values = |[zero, one]: Values| if is_swapped { [one, zero] } else { [zero, one] };
        let rewritten = |one: &Floating| Floating {
            node: rewrite.node(one.node),
            may_read: one.may_read.map(values),
            writes: values(one.writes),
            ..*one
        };
        let mut floating: Vec<Floating> = self.floating.iter().map(rewritten).collect();
        floating.sort_unstable();
        Ghost { address: self.address, last: values(self.last), floating }
    }
}
