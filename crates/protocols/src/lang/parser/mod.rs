//! Recursive descent over the tokens of a `.pcc` file. Nesting is bounded, so no input can exhaust the stack.
//!
//! This file moves through the tokens. Each of the others has one level of the grammar.

mod declarations;
mod expressions;
mod statements;

use std::ops::Range;
use std::sync::Arc;

pub use declarations::TYPES;

use super::syntax::{File, Name, Path};
use super::token::{Token, tokens};
use crate::source::{Error, Source, Span};

pub const MAX_NESTING: usize = 100;

type Parsed<T> = Result<T, Error>;

pub fn parse(source: &Arc<Source>) -> Parsed<File> {
    let mut parser = Parser { source, tokens: tokens(source)?, next: 0, depth: 0 };
    let mut file = File::default();
    parser.base()?;
    while parser.next < parser.tokens.len() {
        parser.item(&mut file)?;
    }
    Ok(file)
}

/// The protocol or the file that this one extends, and where it says so.
pub fn base_of(source: &Arc<Source>) -> Parsed<Option<(String, Span)>> {
    if !source.text.contains("extends") {
        return Ok(None);
    }
    Parser { source, tokens: tokens(source)?, next: 0, depth: 0 }.base()
}

struct Parser<'a> {
    source: &'a Arc<Source>,
    tokens: Vec<(Token, Range<usize>)>,
    next: usize,
    depth: usize,
}

impl<'a> Parser<'a> {
    fn text(&self, index: usize) -> &'a str {
        self.tokens.get(index).map_or("", |(_, bytes)| &self.source.text[bytes.clone()])
    }

    fn peek(&self) -> &'a str {
        self.text(self.next)
    }

    fn span_at(&self, index: usize) -> Span {
        self.source.span(self.bytes_at(index))
    }

    fn bytes_at(&self, index: usize) -> Range<usize> {
        self.tokens.get(index).or(self.tokens.last()).map_or(0..0, |(_, bytes)| bytes.clone())
    }

    fn span_from(&self, first: usize) -> Span {
        self.source.span(self.bytes_at(first).start..self.bytes_at(self.next - 1).end)
    }

    fn eat(&mut self, text: &str) -> bool {
        let found = self.peek() == text;
        self.next += usize::from(found);
        found
    }

    fn unexpected(&self, wanted: &str) -> Error {
        let found = if self.peek().is_empty() { "the end of the file".into() } else { format!("`{}`", self.peek()) };
        self.span_at(self.next).error(format!("expected {wanted}, found {found}"))
    }

    fn expect(&mut self, text: &str) -> Parsed<()> {
        if self.eat(text) {
            return Ok(());
        }
        let mut error = self.unexpected(&format!("`{text}`"));
        // A missing semicolon belongs to the line that lacks it.
        if text == ";" {
            error.span = Some(self.span_at(self.next - 1));
        }
        Err(error)
    }

    fn deeper(&mut self) -> Parsed<()> {
        self.depth += 1;
        if self.depth > MAX_NESTING {
            return Err(self
                .span_at(self.next)
                .error(format!("this is nested deeper than the limit of {MAX_NESTING}")));
        }
        Ok(())
    }

    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        let depth = self.depth;
        self.deeper()?;
        let result = parse(self);
        self.depth = depth;
        result
    }

    fn name(&mut self) -> Parsed<Name> {
        let Some((Token::Word | Token::Quoted, _)) = self.tokens.get(self.next) else {
            return Err(self.unexpected("a name"));
        };
        self.next += 1;
        Ok(Name { text: self.text(self.next - 1).trim_matches('"').to_owned(), span: self.span_at(self.next - 1) })
    }

    fn number(&mut self) -> Parsed<i64> {
        let Some((Token::Number, _)) = self.tokens.get(self.next) else { return Err(self.unexpected("a number")) };
        let value: i32 = self.peek().parse().map_err(|_| self.span_at(self.next).error("this number is too large"))?;
        self.next += 1;
        Ok(value.into())
    }

    fn separated<T>(&mut self, separator: &str, item: impl Fn(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(separator) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// One item, or several in braces.
    fn group<T>(&mut self, item: impl Fn(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        if !self.eat("{") {
            return Ok(vec![item(self)?]);
        }
        let items = self.separated(",", item)?;
        self.expect("}")?;
        Ok(items)
    }

    fn braced(&mut self, mut item: impl FnMut(&mut Self) -> Parsed<()>) -> Parsed<()> {
        let opening = self.span_at(self.next);
        self.expect("{")?;
        while !self.eat("}") {
            if self.peek().is_empty() {
                return Err(opening.error("this `{` is never closed"));
            }
            item(self)?;
        }
        self.eat(";");
        Ok(())
    }

    fn path(&mut self) -> Parsed<Path> {
        let first = self.next;
        Ok(Path { names: self.separated(".", Self::name)?, span: self.span_from(first) })
    }
}
