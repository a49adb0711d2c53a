//! What a handler does: a tree of statements whose leaves name the next state.

use super::{FieldId, MessageId, NetworkId, Side, StateId, VarId};
use crate::source::Span;

/// How many alternatives of one step a search can tell apart.
pub const MAX_ALTERNATIVES: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    And,
    Or,
    /// Set, node.
    Contains,
    /// Set, node: the set with the node.
    With,
    /// Set, node: the set without the node.
    Without,
    /// Old data, operand: what a read-modify-write leaves behind.
    Update,
    /// Old data, new data: the words that the new has, and the old one's where it has none. Undefined data has no words.
    Merge,
}

impl Operator {
    /// How C and the protocol language write it, if it stands between its operands.
    pub fn sign(self) -> Option<&'static str> {
        Some(match self {
            Operator::Add => "+",
            Operator::Subtract => "-",
            Operator::Multiply => "*",
            Operator::Equal => "==",
            Operator::NotEqual => "!=",
            Operator::Less => "<",
            Operator::LessOrEqual => "<=",
            Operator::Greater => ">",
            Operator::GreaterOrEqual => ">=",
            Operator::And => "&&",
            Operator::Or => "||",
            Operator::Contains | Operator::With | Operator::Without | Operator::Update | Operator::Merge => {
                return None;
            }
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Expr {
    Undefined,
    Int(i64),
    Bool(bool),
    EmptySet,
    Var(VarId),
    /// A field of the message being handled.
    Field(FieldId),
    /// Whom the message being handled was sent to.
    Receiver,
    /// What the pending access writes.
    Operand,
    Own,
    Directory,
    /// The cache through which a shim acts inside its cluster. Its messages arrive at the shim.
    Proxy,
    AllCaches(Side),
    /// True or false, at will. It stands only as the whole condition of a branch.
    Choice,
    Count(Box<Expr>),
    Not(Box<Expr>),
    Binary(Operator, Box<Expr>, Box<Expr>),
}

impl Expr {
    pub fn binary(operator: Operator, left: Expr, right: Expr) -> Expr {
        Expr::Binary(operator, Box::new(left), Box::new(right))
    }

    pub fn cache_count(side: Side) -> Expr {
        Expr::Count(Box::new(Expr::AllCaches(side)))
    }

    pub fn for_each_leaf(&self, visit: &mut impl FnMut(&Expr)) {
        match self {
            Expr::Count(inner) | Expr::Not(inner) => inner.for_each_leaf(visit),
            Expr::Binary(_, left, right) => {
                left.for_each_leaf(visit);
                right.for_each_leaf(visit);
            }
            leaf => visit(leaf),
        }
    }

    pub fn for_each_leaf_mut(&mut self, visit: &mut dyn FnMut(&mut Expr)) {
        match self {
            Expr::Count(inner) | Expr::Not(inner) => inner.for_each_leaf_mut(visit),
            Expr::Binary(_, left, right) => {
                left.for_each_leaf_mut(visit);
                right.for_each_leaf_mut(visit);
            }
            leaf => visit(leaf),
        }
    }

    /// Whether computing it may be a `bad-value` violation. Copying or merging never is.
    pub fn can_fault(&self) -> bool {
        match self {
            Expr::Binary(Operator::Merge, old, new) => old.can_fault() || new.can_fault(),
            other => matches!(other, Expr::Binary(..) | Expr::Not(_)),
        }
    }

    pub fn mentions(&self, wanted: &Expr) -> bool {
        match self {
            Expr::Count(inner) | Expr::Not(inner) => inner.mentions(wanted),
            Expr::Binary(_, left, right) => left.mentions(wanted) || right.mentions(wanted),
            leaf => leaf == wanted,
        }
    }

    pub fn map_leaves(&self, replace: &mut impl FnMut(&Expr) -> Expr) -> Expr {
        match self {
            Expr::Count(inner) => Expr::Count(Box::new(inner.map_leaves(replace))),
            Expr::Not(inner) => Expr::Not(Box::new(inner.map_leaves(replace))),
            Expr::Binary(operator, left, right) => {
                Expr::binary(*operator, left.map_leaves(replace), right.map_leaves(replace))
            }
            leaf => replace(leaf),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Destination {
    One(Expr),
    /// Every member of a set.
    Each(Expr),
}

impl Destination {
    pub fn expr(&self) -> &Expr {
        let (Destination::One(expr) | Destination::Each(expr)) = self;
        expr
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Send {
    pub network: NetworkId,
    pub message: MessageId,
    pub to: Destination,
    /// One for each field of the message.
    pub fields: Vec<Expr>,
}

impl Send {
    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        self.fields.iter().chain([self.to.expr()])
    }

    pub fn exprs_mut(&mut self) -> impl Iterator<Item = &mut Expr> {
        let (Destination::One(to) | Destination::Each(to)) = &mut self.to;
        self.fields.iter_mut().chain([to])
    }

    pub fn carries_data(&self) -> bool {
        self.fields.iter().any(|field| field.mentions(&Expr::Var(VarId::DATA)))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Action {
    Assign(VarId, Expr),
    Send(Send),
    /// Completes the pending access on the block's data. Reaching a stable state does so too.
    Perform,
    /// Ends this block's part in an event. Reaching a stable state does so too.
    Visited,
    /// A condition that must hold here, and the words that report it if it does not.
    Assert(Expr, String),
}

impl Action {
    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        let (first, last) = match self {
            Action::Assign(_, value) | Action::Assert(value, _) => (&[][..], Some(value)),
            Action::Send(send) => (&send.fields[..], Some(send.to.expr())),
            Action::Perform | Action::Visited => (&[][..], None),
        };
        first.iter().chain(last)
    }

    pub fn for_each_leaf_mut(&mut self, visit: &mut dyn FnMut(&mut Expr)) {
        match self {
            Action::Assign(_, value) | Action::Assert(value, _) => value.for_each_leaf_mut(visit),
            Action::Send(send) => send.exprs_mut().for_each(|expr| expr.for_each_leaf_mut(visit)),
            Action::Perform | Action::Visited => {}
        }
    }
}

/// An action and its place in the source. Statements are equal when their actions are.
#[derive(Clone, Debug)]
pub struct Statement {
    pub action: Action,
    pub span: Span,
}

impl PartialEq for Statement {
    fn eq(&self, other: &Statement) -> bool {
        self.action == other.action
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Exit {
    Goto(StateId),
    /// The condition, then the bodies for true and for false.
    Branch(Expr, Box<Body>, Box<Body>),
    /// The trigger stays where it is, and the handler has no effect.
    Stall,
    Unhandled,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Body {
    pub statements: Vec<Statement>,
    pub exit: Exit,
}

/// One way through a body.
pub struct Path<'a> {
    pub actions: Vec<&'a Action>,
    pub next: StateId,
}

impl From<Exit> for Body {
    fn from(exit: Exit) -> Body {
        Body { statements: Vec::new(), exit }
    }
}

impl Body {
    pub fn branch(condition: Expr, yes: Body, no: Body) -> Body {
        Exit::Branch(condition, Box::new(yes), Box::new(no)).into()
    }

    /// This body, after some statements.
    pub fn after(mut self, mut statements: Vec<Statement>) -> Body {
        statements.append(&mut self.statements);
        Body { statements, exit: self.exit }
    }

    /// This body and every branch below it.
    pub fn parts(&self) -> impl Iterator<Item = &Body> {
        // Most bodies have no branch, and then nothing is allocated.
        let (mut next, mut stack) = (Some(self), Vec::new());
        std::iter::from_fn(move || {
            let body = next.take().or_else(|| stack.pop())?;
            if let Exit::Branch(_, yes, no) = &body.exit {
                next = Some(yes);
                stack.push(&**no);
            }
            Some(body)
        })
    }

    pub fn for_each_part_mut(&mut self, visit: &mut impl FnMut(&mut Body)) {
        visit(self);
        if let Exit::Branch(_, yes, no) = &mut self.exit {
            yes.for_each_part_mut(visit);
            no.for_each_part_mut(visit);
        }
    }

    pub fn actions(&self) -> impl Iterator<Item = &Action> {
        self.parts().flat_map(|part| &part.statements).map(|statement| &statement.action)
    }

    pub fn sends(&self) -> impl Iterator<Item = &Send> {
        self.actions().filter_map(|action| match action {
            Action::Send(send) => Some(send),
            _ => None,
        })
    }

    pub fn exprs(&self) -> impl Iterator<Item = &Expr> {
        let conditions = self.parts().filter_map(|part| match &part.exit {
            Exit::Branch(condition, ..) => Some(condition),
            _ => None,
        });
        self.actions().flat_map(Action::exprs).chain(conditions)
    }

    pub fn mentions(&self, leaf: &Expr) -> bool {
        self.statements.iter().any(|statement| statement.action.exprs().any(|expr| expr.mentions(leaf)))
            || matches!(&self.exit, Exit::Branch(condition, yes, no)
                if condition.mentions(leaf) || yes.mentions(leaf) || no.mentions(leaf))
    }

    pub fn targets(&self) -> impl Iterator<Item = StateId> {
        self.parts().filter_map(|part| match part.exit {
            Exit::Goto(state) => Some(state),
            _ => None,
        })
    }

    pub fn may_stall(&self) -> bool {
        self.parts().any(|part| part.exit == Exit::Stall)
    }

    /// Whether one alternative of a choice may stall.
    pub fn may_choose_to_stall(&self) -> bool {
        self.parts().any(|part| matches!(part.exit, Exit::Branch(Expr::Choice, ..)) && part.may_stall())
    }

    /// How many alternatives the body has at most, whatever its conditions come to. They are numbered from 0, those on
    /// a choice's first side first.
    pub fn alternatives(&self) -> usize {
        match &self.exit {
            Exit::Branch(Expr::Choice, yes, no) => yes.alternatives() + no.alternatives(),
            Exit::Branch(_, yes, no) => yes.alternatives().max(no.alternatives()),
            _ => 1,
        }
    }

    /// The ways through the body that reach a state.
    pub fn paths(&self) -> Vec<Path<'_>> {
        let mut paths = match &self.exit {
            Exit::Goto(next) => vec![Path { actions: Vec::new(), next: *next }],
            Exit::Branch(_, yes, no) => yes.paths().into_iter().chain(no.paths()).collect(),
            Exit::Stall | Exit::Unhandled => Vec::new(),
        };
        for path in &mut paths {
            path.actions.splice(0..0, self.statements.iter().map(|statement| &statement.action));
        }
        paths
    }

    pub fn for_each_leaf_mut(&mut self, visit: &mut dyn FnMut(&mut Expr)) {
        self.statements.iter_mut().for_each(|statement| statement.action.for_each_leaf_mut(visit));
        if let Exit::Branch(condition, yes, no) = &mut self.exit {
            condition.for_each_leaf_mut(visit);
            yes.for_each_leaf_mut(visit);
            no.for_each_leaf_mut(visit);
        }
    }

    pub fn map_leaves(&mut self, replace: &mut impl FnMut(&Expr) -> Expr) {
        self.for_each_leaf_mut(&mut |leaf| *leaf = replace(leaf));
    }

    pub fn retarget(&mut self, replace: &mut impl FnMut(StateId) -> StateId) {
        self.for_each_part_mut(&mut |part| {
            if let Exit::Goto(state) = &mut part.exit {
                *state = replace(*state);
            }
        });
    }

    /// Removes each branch whose two sides do the same.
    pub fn merge_equal_branches(&mut self) {
        if let Exit::Branch(_, yes, no) = &mut self.exit {
            yes.merge_equal_branches();
            no.merge_equal_branches();
            if yes == no {
                let statements = std::mem::take(&mut self.statements);
                *self = std::mem::replace(&mut **yes, Exit::Stall.into()).after(statements);
            }
        }
    }
}
