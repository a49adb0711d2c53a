//! The types of variables and of message fields.

use std::sync::Arc;

use super::Expr;

/// Bounds are constant expressions, which may count the caches.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Type {
    Data,
    Node,
    Bool,
    Int {
        low: Expr,
        high: Expr,
    },
    Set {
        capacity: Expr,
    },
    /// A member is the [`Expr::Int`] of its position.
    Enum(Arc<Enumeration>),
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Enumeration {
    pub name: String,
    pub members: Vec<String>,
}

impl Type {
    /// Whether the two have the same sort of values, whatever their bounds.
    pub fn is_like(&self, other: &Type) -> bool {
        matches!((self, other), (Type::Int { .. }, Type::Int { .. }) | (Type::Set { .. }, Type::Set { .. }))
            || self == other
    }

    /// The name that an enumeration gives to the number.
    pub fn member(&self, number: i64) -> Option<&str> {
        let Type::Enum(enumeration) = self else { return None };
        enumeration.members.get(usize::try_from(number).ok()?).map(String::as_str)
    }
}
