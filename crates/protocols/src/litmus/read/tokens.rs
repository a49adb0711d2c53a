//! Splits the body of a litmus file into tokens, and walks over them.

use std::sync::Arc;

use super::{ReadError, Result};
use crate::litmus::Value;
use crate::source::{Source, Span};

/// Bounds the memory that a file can claim; the longest generated conditions are far shorter.
const MAX_TOKENS: usize = 1 << 20;

#[derive(Clone, Copy)]
pub struct Token<'a> {
    pub text: &'a str,
    pub start: usize,
}

impl Token<'_> {
    pub fn is(self, text: &str) -> bool {
        self.text.eq_ignore_ascii_case(text)
    }

    pub fn is_name(self) -> bool {
        self.text.starts_with(|first: char| first.is_ascii_alphabetic() || first == '_' || first == '%')
    }

    /// The number of a thread written as `1` or `P1`.
    pub fn thread(self) -> Option<usize> {
        self.text.strip_prefix(['P', 'p']).unwrap_or(self.text).parse().ok()
    }

    pub fn end(self) -> usize {
        self.start + self.text.len()
    }
}

/// The first offset from `at` on that is neither white space nor inside a comment.
pub fn skip_blank(source: &Arc<Source>, mut at: usize) -> Result<usize> {
    loop {
        let rest = source.text[at..].trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}');
        at = source.text.len() - rest.len();
        let length = match rest.get(..2) {
            Some("//" | "# " | "#(") => Some(rest.find('\n').unwrap_or(rest.len())),
            Some("/*") => rest[2..].find("*/").map(|end| end + 4),
            // Old files end with commands for herd's drawings between these marks.
            Some("<<") => rest.find(">>").map(|end| end + 2),
            Some("(*") => nested_comment_length(rest.as_bytes()),
            _ => return Ok(at),
        };
        at += length.ok_or_else(|| ReadError::Malformed(source.span(at..at + 2).error("this comment never ends")))?;
    }
}

fn nested_comment_length(text: &[u8]) -> Option<usize> {
    let (mut at, mut depth) = (2, 1);
    while depth > 0 {
        match text.get(at..at + 2)? {
            b"(*" => (at, depth) = (at + 2, depth + 1),
            b"*)" => (at, depth) = (at + 2, depth - 1),
            _ => at += 1,
        }
    }
    Some(at)
}

pub fn split(source: &Arc<Source>, mut start: usize) -> Result<Vec<Token<'_>>> {
    let in_word = |c: char| c.is_ascii_alphanumeric() || matches!(c, '_' | '.' | '%');
    let mut tokens = Vec::new();
    loop {
        start = skip_blank(source, start)?;
        let rest = &source.text[start..];
        let Some(first) = rest.chars().next() else { return Ok(tokens) };
        if tokens.len() == MAX_TOKENS {
            let message = format!("the test is longer than the limit of {MAX_TOKENS} words and signs");
            return Err(ReadError::Unsupported(source.span(start..start).error(message)));
        }
        let length = match rest.get(..2) {
            _ if in_word(first) => rest.find(|c| !in_word(c)).unwrap_or(rest.len()),
            Some("/\\" | "\\/" | "==" | "!=" | "<>" | "=>") => 2,
            _ => first.len_utf8(),
        };
        tokens.push(Token { text: &rest[..length], start });
        start += length;
    }
}

#[derive(Clone)]
pub struct Cursor<'a> {
    source: &'a Arc<Source>,
    pub rest: &'a [Token<'a>],
    /// The token taken last, at which an error points when none is left.
    pub previous: Token<'a>,
}

impl<'a> Cursor<'a> {
    pub fn new(source: &'a Arc<Source>, tokens: &'a [Token<'a>]) -> Cursor<'a> {
        Cursor { source, rest: tokens, previous: Token { text: "", start: source.text.trim_end().len() } }
    }

    pub fn peek(&self) -> Option<Token<'a>> {
        self.rest.first().copied()
    }

    /// Whether the token that many places ahead is `text`, in any letter case.
    pub fn sees(&self, ahead: usize, text: &str) -> bool {
        self.rest.get(ahead).is_some_and(|token| token.is(text))
    }

    /// Splits off the next `count` tokens.
    pub fn take(&mut self, count: usize) -> Cursor<'a> {
        let (taken, rest) = self.rest.split_at(count);
        let part = Cursor { rest: taken, ..*self };
        self.rest = rest;
        self.previous = taken.last().copied().unwrap_or(self.previous);
        part
    }

    pub fn eat(&mut self, text: &str) -> bool {
        let found = self.sees(0, text);
        self.take(usize::from(found));
        found
    }

    pub fn expect(&mut self, text: &str) -> Result<()> {
        if self.eat(text) { Ok(()) } else { Err(self.expected(&format!("`{text}`"))) }
    }

    /// Takes the next token, if `convert` makes something of it.
    pub fn next_as<T>(&mut self, what: &str, convert: impl FnOnce(Token<'a>) -> Option<T>) -> Result<T> {
        let converted = self.peek().and_then(convert).ok_or_else(|| self.expected(what))?;
        self.take(1);
        Ok(converted)
    }

    pub fn name(&mut self, what: &str) -> Result<Token<'a>> {
        self.next_as(what, |token| token.is_name().then_some(token))
    }

    pub fn value(&mut self) -> Result<Value> {
        let sign = if self.eat("-") { "-" } else { "" };
        let (digits, radix) = self.next_as("a number", |token| {
            let hexadecimal = token.text.strip_prefix("0x").or(token.text.strip_prefix("0X"));
            let (digits, radix) = hexadecimal.map_or((token.text, 10), |digits| (digits, 16));
            (!digits.is_empty() && digits.chars().all(|digit| digit.is_digit(radix))).then_some((digits, radix))
        })?;
        Value::from_str_radix(&format!("{sign}{digits}"), radix).map_err(|_| {
            let message = format!("the value {sign}{} does not fit in a signed 32-bit integer", self.previous.text);
            ReadError::Unsupported(self.span(self.previous).error(message))
        })
    }

    pub fn span(&self, token: Token<'_>) -> Span {
        self.source.span(token.start..token.end())
    }

    pub fn expected(&self, what: &str) -> ReadError {
        match self.peek() {
            Some(token) => self.malformed(token, format!("expected {what}, found `{}`", token.text)),
            None if self.previous.text.is_empty() => self.malformed(self.previous, format!("expected {what}")),
            None => self.malformed(self.previous, format!("expected {what} after `{}`", self.previous.text)),
        }
    }

    pub fn malformed(&self, token: Token<'_>, message: impl Into<String>) -> ReadError {
        ReadError::Malformed(self.span(token).error(message))
    }

    /// Refuses `token`, which is an instance of `what`.
    pub fn unsupported(&self, token: Token<'_>, what: &str) -> ReadError {
        ReadError::Unsupported(self.span(token).error(format!("{what} `{}` is not supported", token.text)))
    }

    /// Refuses the token taken last as one too many of `what`.
    pub fn past_limit(&self, limit: usize, what: &str) -> ReadError {
        ReadError::Unsupported(self.span(self.previous).error(format!("a test may have at most {limit} {what}")))
    }
}
