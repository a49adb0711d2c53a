//! The words and signs of a `.pcc` file.

use std::ops::Range;
use std::sync::Arc;

use logos::Logos;

use crate::source::{Error, Source};

#[derive(Logos, Clone, Copy, Debug, PartialEq, Eq)]
#[logos(skip r"\s+")]
#[logos(skip(r"//[^\n]*", allow_greedy = true))]
#[logos(skip r"/\*([^*]|\*+[^*/])*\*+/")]
pub enum Token {
    #[regex("[A-Za-z_][A-Za-z0-9_]*")]
    Word,
    /// A name that is not a word, such as a fused state's.
    #[regex(r#""[ !#-~]+""#)]
    Quoted,
    #[regex("[0-9]+")]
    Number,
    #[regex(r"\.\.|[=!<>]=|&&|\|\||[#{}()\[\];:,.=<>!&|+*-]")]
    Sign,
}

pub fn tokens(source: &Arc<Source>) -> Result<Vec<(Token, Range<usize>)>, Error> {
    let lexer = Token::lexer(&source.text).spanned();
    lexer
        .map(|(token, bytes)| match token {
            Ok(token) => Ok((token, bytes)),
            Err(()) => {
                let span = source.span(bytes.start..bytes.start + 1);
                let rest = &source.text[span.bytes.start..];
                Err(span.error(match rest.chars().next() {
                    _ if rest.starts_with("/*") => "this comment is never closed".to_owned(),
                    Some(character) => format!("unexpected character {character:?}"),
                    None => "unexpected end of file".to_owned(),
                }))
            }
        })
        .collect()
}

/// Whether a name can be written without quotes.
pub fn is_plain_name(name: &str) -> bool {
    let mut lexer = Token::lexer(name);
    lexer.next() == Some(Ok(Token::Word)) && lexer.span() == (0..name.len())
}
