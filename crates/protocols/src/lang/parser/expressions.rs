//! Expressions, by the precedence of their operators.

use super::{Parsed, Parser};
use crate::fsm::Operator;
use crate::lang::syntax::{Expression, ExpressionKind};

/// Binary operators, from the loosest to the tightest.
const PRECEDENCE: [&[(&str, Operator)]; 5] = [
    &[("|", Operator::Or), ("||", Operator::Or)],
    &[("&", Operator::And), ("&&", Operator::And)],
    &[
        ("==", Operator::Equal),
        ("!=", Operator::NotEqual),
        ("<", Operator::Less),
        ("<=", Operator::LessOrEqual),
        (">", Operator::Greater),
        (">=", Operator::GreaterOrEqual),
    ],
    &[("+", Operator::Add), ("-", Operator::Subtract)],
    &[("*", Operator::Multiply)],
];

impl Parser<'_> {
    pub(super) fn arguments(&mut self) -> Parsed<Vec<Expression>> {
        self.expect("(")?;
        let arguments = if self.peek() == ")" { Vec::new() } else { self.separated(",", Self::expression)? };
        self.expect(")")?;
        Ok(arguments)
    }

    pub(super) fn expression(&mut self) -> Parsed<Expression> {
        self.nested(|parser| parser.binary(0))
    }

    fn binary(&mut self, level: usize) -> Parsed<Expression> {
        let Some(operators) = PRECEDENCE.get(level) else { return self.operand() };
        let first = self.next;
        let mut left = self.binary(level + 1)?;
        while let Some(&(_, operator)) = operators.iter().find(|(sign, _)| self.eat(sign)) {
            self.deeper()?;
            let kind = ExpressionKind::Binary(operator, Box::new(left), Box::new(self.binary(level + 1)?));
            left = Expression { kind, span: self.span_from(first) };
        }
        Ok(left)
    }

    fn operand(&mut self) -> Parsed<Expression> {
        let first = self.next;
        let kind = if self.eat("(") {
            let inner = self.expression()?;
            self.expect(")")?;
            inner.kind
        } else if self.eat("!") {
            ExpressionKind::Not(Box::new(self.nested(Self::operand)?))
        } else if self.eat("-") {
            ExpressionKind::Number(-self.number()?)
        } else if self.peek().starts_with(|first: char| first.is_ascii_digit()) {
            ExpressionKind::Number(self.number()?)
        } else {
            let path = self.path().map_err(|_| self.unexpected("a value"))?;
            if self.peek() == "(" { ExpressionKind::Call(path, self.arguments()?) } else { ExpressionKind::Path(path) }
        };
        Ok(Expression { kind, span: self.span_from(first) })
    }
}
