//! A protocol's own invariants: conditions on how many of its caches hold one block in which states.
//!
//! They only count, so they treat all caches alike and hold under symmetry reduction.

use super::{Expr, Operator, StateId};
use crate::source::Span;

#[derive(Clone, Debug)]
pub struct Invariant {
    pub name: String,
    pub span: Span,
    /// `Expr::Var(n)` in the condition is the number of caches in any of the n-th states.
    pub counted: Vec<Vec<StateId>>,
    pub condition: Expr,
}

impl Invariant {
    /// Given the block's state in each cache.
    pub fn holds(&self, states: &[StateId]) -> bool {
        self.value(&self.condition, states) != 0
    }

    fn value(&self, expr: &Expr, states: &[StateId]) -> i64 {
        let (operator, left, right) = match expr {
            Expr::Int(value) => return *value,
            Expr::Bool(value) => return i64::from(*value),
            Expr::Var(count) => return states.iter().filter(|one| self.counted[count.0].contains(one)).count() as i64,
            Expr::Not(inner) => return i64::from(self.value(inner, states) == 0),
            Expr::Binary(operator, left, right) => (operator, self.value(left, states), self.value(right, states)),
            // The reader lets nothing else through but the number of all caches.
            _ => return states.len() as i64,
        };
        match operator {
            Operator::Add => left.saturating_add(right),
            Operator::Subtract => left.saturating_sub(right),
            Operator::Multiply | Operator::And => left.saturating_mul(right),
            Operator::Or => left.max(right),
            Operator::Equal => i64::from(left == right),
            Operator::NotEqual => i64::from(left != right),
            Operator::Less => i64::from(left < right),
            Operator::LessOrEqual => i64::from(left <= right),
            Operator::Greater => i64::from(left > right),
            Operator::GreaterOrEqual => i64::from(left >= right),
            _ => unreachable!("an invariant has neither sets nor data"),
        }
    }
}
