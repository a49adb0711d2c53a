//! Partial writes as Ruby has them: beside each `DataBlock` lies a `WriteMask` of the bytes that it holds.
//!
//! A system in which no controller merges data has no masks at all.

use super::unit::Unit;
use crate::fsm::{Expr, Hierarchy, MessageId, Operator, VarId, members};
use crate::semantics::Role;

pub fn are_needed(hierarchy: &Hierarchy) -> bool {
    fn merges(expr: &Expr) -> bool {
        matches!(expr, Expr::Binary(operator, left, right) if *operator == Operator::Merge || merges(left) || merges(right))
    }
    let members = members(hierarchy);
    members.iter().flat_map(|member| member.controller.handlers()).any(|(.., handler)| handler.body.exprs().any(merges))
}

/// The mask beside a variable or a field. No name that [`Names`](super::names::Names) gives out ends like this.
pub fn beside(data: &str) -> String {
    format!("{data}{SUFFIX}")
}

pub const SUFFIX: &str = "_mask";

impl Unit<'_> {
    pub fn has_masks(&self) -> bool {
        self.place.levels[0].has_masks
    }

    /// The bytes that the data holds. Memory holds them all.
    pub fn mask(&self, data: &Expr, message: Option<MessageId>) -> String {
        let of_same_size = beside(&self.variable(VarId::DATA));
        match data {
            _ if self.is_undefined(data) => format!("shimcheckNoBytes({of_same_size})"),
            Expr::Var(VarId::DATA) if self.place.role == Role::Directory => {
                format!("shimcheckAllBytes({of_same_size})")
            }
            Expr::Binary(_, old, new) => {
                format!("shimcheckUnion({}, {})", self.mask(old, message), self.mask(new, message))
            }
            held => beside(&self.expression(held, message)),
        }
    }

    /// The statements that give `target` the value. Data is set before its mask, since a merge reads the old masks.
    pub fn assignment(&self, target: &str, is_data: bool, value: &Expr, message: Option<MessageId>) -> String {
        let own = (!self.is_undefined(value)).then(|| format!("{target} := {};", self.expression(value, message)));
        let mask =
            (is_data && self.has_masks()).then(|| format!("{} := {};", beside(target), self.mask(value, message)));
        own.into_iter().chain(mask).collect::<Vec<_>>().join("\n")
    }
}
