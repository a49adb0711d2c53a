//! The statements of a process or a procedure.

use super::{Parsed, Parser};
use crate::lang::syntax::{Statement, StatementKind, When};
use crate::lang::token::Token;

impl Parser<'_> {
    pub(super) fn block(&mut self) -> Parsed<Vec<Statement>> {
        let mut block = Vec::new();
        self.braced(|parser| parser.statement().map(|statement| block.push(statement)))?;
        Ok(block)
    }

    fn statement(&mut self) -> Parsed<Statement> {
        let first = self.next;
        let kind = self.nested(|parser| match parser.peek() {
            "if" => parser.conditional(),
            "await" => parser.waiting(),
            "either" if parser.text(parser.next + 1) == "{" => parser.choice(),
            "or" if parser.text(parser.next + 1) == "{" => {
                Err(parser.span_at(first).error("this `or` has no `either`"))
            }
            "Process" | "when" | "else" => Err(parser.unexpected("a statement").help("check the braces above")),
            _ => parser.simple_statement().and_then(|kind| parser.expect(";").map(|()| kind)),
        })?;
        let compound = matches!(kind, StatementKind::If(..) | StatementKind::Either(..) | StatementKind::Await(_));
        Ok(Statement { kind, span: if compound { self.span_at(first) } else { self.span_from(first) } })
    }

    fn conditional(&mut self) -> Parsed<StatementKind> {
        self.expect("if")?;
        let (condition, yes) = (self.expression()?, self.block()?);
        let no = match (self.eat("else"), self.peek()) {
            (false, _) => Vec::new(),
            (true, "if") => vec![self.statement()?],
            (true, _) => self.block()?,
        };
        Ok(StatementKind::If(condition, yes, no))
    }

    fn choice(&mut self) -> Parsed<StatementKind> {
        self.expect("either")?;
        let first = self.block()?;
        self.alternatives_to(first)
    }

    fn alternatives_to(&mut self, first: Vec<Statement>) -> Parsed<StatementKind> {
        let span = self.span_at(self.next);
        self.expect("or")?;
        let mut rest = self.block()?;
        if (self.peek(), self.text(self.next + 1)) == ("or", "{") {
            rest = vec![Statement { kind: self.nested(|parser| parser.alternatives_to(rest))?, span }];
        }
        Ok(StatementKind::Either(first, rest))
    }

    fn waiting(&mut self) -> Parsed<StatementKind> {
        self.expect("await")?;
        let mut whens = Vec::new();
        self.braced(|parser| {
            parser.expect("when")?;
            let mut when = When { messages: parser.separated(",", Self::path)?, body: Vec::new() };
            parser.expect(":")?;
            while !matches!(parser.peek(), "when" | "}" | "") {
                when.body.push(parser.statement()?);
            }
            whens.push(when);
            Ok(())
        })?;
        Ok(StatementKind::Await(whens))
    }

    fn simple_statement(&mut self) -> Parsed<StatementKind> {
        if self.eat("undefine") {
            return self.name().map(StatementKind::Undefine);
        }
        if self.peek() == "assert" && !["=", ".", ";"].contains(&self.text(self.next + 1)) {
            return self.assertion();
        }
        if self.is_at_declaration() {
            return self.variable().map(StatementKind::Local);
        }
        let mut path = self.path().map_err(|_| self.unexpected("a statement"))?;
        if self.peek() == "(" || path.names.len() > 1 {
            return Ok(StatementKind::Call(path, self.arguments()?));
        }
        let name = path.names.remove(0);
        Ok(if self.eat("=") { StatementKind::Assign(name, self.expression()?) } else { StatementKind::Word(name) })
    }

    /// Without words of its own, an assertion is reported by its text.
    fn assertion(&mut self) -> Parsed<StatementKind> {
        self.expect("assert")?;
        let (first, condition) = (self.next, self.expression()?);
        if let Some((Token::Quoted, _)) = self.tokens.get(self.next) {
            return Ok(StatementKind::Assert(condition, self.name()?.text));
        }
        let mut text = String::new();
        for index in first..self.next {
            let is_apart = index > first && self.tokens[index - 1].1.end < self.tokens[index].1.start;
            text.extend(is_apart.then_some(' '));
            text += self.text(index).trim_matches('"');
        }
        Ok(StatementKind::Assert(condition, text))
    }
}
