//! What is known of a controller's variables, and of the message in hand, on one path through its handlers.
//!
//! Invariant: a fact holds in every run along that path. So a branch that the facts rule out can be left out.

use crate::fsm::{Expr, Operator, VarId};
use crate::sorted::SortedMap;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Known {
    Int(i64),
    /// An integer above zero.
    Positive,
    Bool(bool),
    Own,
    Proxy,
    /// Some real cache.
    Cache,
    Set {
        has_proxy: Option<bool>,
        has_others: Option<bool>,
    },
}

impl Known {
    pub const EMPTY: Known = Known::Set { has_proxy: Some(false), has_others: Some(false) };

    pub fn is_constant(self) -> bool {
        matches!(self, Known::Int(_) | Known::Bool(_))
    }

    /// The value, if it can be written down.
    pub fn literal(self) -> Option<Expr> {
        match self {
            Known::Int(value) if i32::try_from(value).is_ok() => Some(Expr::Int(value)),
            Known::Bool(value) => Some(Expr::Bool(value)),
            Known::Own => Some(Expr::Own),
            Known::Proxy => Some(Expr::Proxy),
            _ => None,
        }
    }
}

/// The keys are variables, fields, and the conditions of the branches taken.
#[derive(Clone, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Facts(SortedMap<Expr, Known>);

impl Facts {
    pub fn value(&self, expr: &Expr) -> Option<Known> {
        if let Some(&known) = self.0.get(expr) {
            return Some(known);
        }
        Some(match expr {
            Expr::Int(value) => Known::Int(*value),
            Expr::Bool(value) => Known::Bool(*value),
            Expr::Own => Known::Own,
            Expr::Proxy => Known::Proxy,
            Expr::EmptySet => Known::EMPTY,
            Expr::AllCaches(_) => Known::Set { has_proxy: Some(false), has_others: None },
            Expr::Not(inner) => Known::Bool(self.value(inner)? == Known::Bool(false)),
            Expr::Count(set) => match self.members(set) {
                (Some(has_proxy), Some(false)) => Known::Int(has_proxy.into()),
                (Some(true), _) | (_, Some(true)) => Known::Positive,
                _ => return None,
            },
            Expr::Binary(operator @ (Operator::With | Operator::Without | Operator::Contains), set, node) => {
                of_set(*operator, self.members(set), self.value(node))?
            }
            Expr::Binary(operator, left, right) => of_values(*operator, self.value(left), self.value(right))?,
            _ => return None,
        })
    }

    /// Whether a set has the proxy, and whether it has any other member.
    pub fn members(&self, set: &Expr) -> (Option<bool>, Option<bool>) {
        match self.value(set) {
            Some(Known::Set { has_proxy, has_others }) => (has_proxy, has_others),
            _ => (None, None),
        }
    }

    /// The expression, or its value where that is known and can be written down.
    pub fn fold(&self, expr: Expr) -> Expr {
        self.value(&expr).and_then(Known::literal).unwrap_or(expr)
    }

    pub fn assign(&mut self, variable: VarId, value: &Expr) {
        let (known, variable) = (self.value(value), Expr::Var(variable));
        self.0.retain(|key, _| !key.mentions(&variable));
        self.learn(variable, known);
    }

    pub fn learn(&mut self, expr: Expr, known: Option<Known>) {
        self.0.extend(known.map(|known| (expr, known)));
    }

    /// Learns from a branch taken.
    pub fn assume(&mut self, condition: &Expr, holds: bool) {
        use Operator::{And, Contains, Equal, Greater, NotEqual, Or};
        match condition {
            Expr::Choice => return,
            Expr::Not(inner) => self.assume(inner, !holds),
            Expr::Binary(operator, left, right) => match (operator, holds, &**left, &**right) {
                (And, true, ..) | (Or, false, ..) => {
                    [left, right].into_iter().for_each(|side| self.assume(side, holds));
                }
                (Equal, true, Expr::Count(set), Expr::Int(0))
                | (NotEqual | Greater, false, Expr::Count(set), Expr::Int(0)) => {
                    self.learn((**set).clone(), Some(Known::EMPTY));
                }
                (Equal, true, ..) | (NotEqual, false, ..) => {
                    let known = self.value(right).filter(|known| known.literal().is_some());
                    self.learn((**left).clone(), known);
                }
                (Contains, _, set, Expr::Proxy) => {
                    let has_others = self.members(set).1;
                    self.learn(set.clone(), Some(Known::Set { has_proxy: Some(holds), has_others }));
                }
                _ => {}
            },
            _ => {}
        }
        self.learn(condition.clone(), Some(Known::Bool(holds)));
    }

    /// Keeps only facts of single variables, and of each only what `kept` makes of it.
    pub fn keep(&mut self, kept: impl Fn(VarId, Known) -> Option<Known>) {
        self.0.retain(|key, known| match key {
            Expr::Var(variable) => kept(*variable, *known).map(|new| *known = new).is_some(),
            _ => false,
        });
    }
}

fn of_set(operator: Operator, members: (Option<bool>, Option<bool>), node: Option<Known>) -> Option<Known> {
    let (proxy, others) = members;
    let is_proxy = node.map(|node| node == Known::Proxy);
    if operator == Operator::Contains {
        let contains = match is_proxy {
            Some(true) => proxy,
            Some(false) => others.filter(|&has_others| !has_others),
            None => (members == (Some(false), Some(false))).then_some(false),
        };
        return contains.map(Known::Bool);
    }
    let adds = operator == Operator::With;
    let unless_changed = |member: Option<bool>| member.filter(|&is_member| is_member == adds);
    let (has_proxy, has_others) = match is_proxy {
        Some(true) => (Some(adds), others),
        Some(false) => (proxy, if adds { Some(true) } else { unless_changed(others) }),
        None => (unless_changed(proxy), unless_changed(others)),
    };
    Some(Known::Set { has_proxy, has_others })
}

fn of_values(operator: Operator, left: Option<Known>, right: Option<Known>) -> Option<Known> {
    use Known::{Bool, Cache, Int, Positive, Set};
    let is_equal = |left, right| match (left, right) {
        (Positive, Int(0)) | (Int(0), Positive) => Some(false),
        (Cache, Cache) | (Positive | Set { .. }, _) | (_, Positive) => None,
        _ => Some(left == right),
    };
    Some(match (operator, left, right) {
        (Operator::And, Some(Bool(false)), _) | (Operator::And, _, Some(Bool(false))) => Bool(false),
        (Operator::Or, Some(Bool(true)), _) | (Operator::Or, _, Some(Bool(true))) => Bool(true),
        (Operator::And | Operator::Or, Some(_), Some(right)) => right,
        (Operator::Equal, Some(left), Some(right)) => Bool(is_equal(left, right)?),
        (Operator::NotEqual, Some(left), Some(right)) => Bool(!is_equal(left, right)?),
        (Operator::Greater, Some(Positive), Some(Int(0))) => Bool(true),
        (_, Some(Int(left)), Some(Int(right))) => match operator {
            Operator::Add => Int(left.checked_add(right)?),
            Operator::Subtract => Int(left.checked_sub(right)?),
            Operator::Multiply => Int(left.checked_mul(right)?),
            Operator::Less => Bool(left < right),
            Operator::LessOrEqual => Bool(left <= right),
            Operator::Greater => Bool(left > right),
            Operator::GreaterOrEqual => Bool(left >= right),
            _ => return None,
        },
        _ => return None,
    })
}
