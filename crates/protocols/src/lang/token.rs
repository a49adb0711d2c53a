//! The words and signs of a `.pcc` file.

use std::ops::Range;
use std::sync::Arc;

use crate::source::{Error, Source};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Token {
    Word,
    /// A name that is not a word, such as a fused state's.
    Quoted,
    Number,
    Sign,
}

pub fn tokens(source: &Arc<Source>) -> Result<Vec<(Token, Range<usize>)>, Error> {
    let (mut tokens, mut rest) = (Vec::new(), skip_blanks(&source.text));
    while let Some(character) = rest.chars().next() {
        let start = source.text.len() - rest.len();
        let Some((token, length)) = first_token(rest.as_bytes()) else {
            return Err(source.span(start..start + 1).error(match rest.starts_with("/*") {
                true => "this comment is never closed".to_owned(),
                false => format!("unexpected character {character:?}"),
            }));
        };
        tokens.push((token, start..start + length));
        rest = skip_blanks(&rest[length..]);
    }
    Ok(tokens)
}

/// Whether a name can be written without quotes.
pub fn is_plain_name(name: &str) -> bool {
    first_token(name.as_bytes()) == Some((Token::Word, name.len()))
}

/// The text after any white space and whole comments.
fn skip_blanks(mut text: &str) -> &str {
    loop {
        text = text.trim_start();
        if text.starts_with("//") {
            text = text.split_once('\n').map_or("", |(_, rest)| rest);
        } else if let Some((_, rest)) = text.strip_prefix("/*").and_then(|comment| comment.split_once("*/")) {
            text = rest;
        } else {
            return text;
        }
    }
}

/// The longest token with which the text begins, and its length.
fn first_token(text: &[u8]) -> Option<(Token, usize)> {
    let end = |belongs: fn(&u8) -> bool| 1 + text[1..].iter().take_while(|byte| belongs(byte)).count();
    match text {
        [b'A'..=b'Z' | b'a'..=b'z' | b'_', ..] => {
            Some((Token::Word, end(|&byte| byte.is_ascii_alphanumeric() || byte == b'_')))
        }
        [b'0'..=b'9', ..] => Some((Token::Number, end(u8::is_ascii_digit))),
        [b'"', ..] => {
            let end = end(|&byte| matches!(byte, b' '..=b'~') && byte != b'"');
            (end > 1 && text.get(end) == Some(&b'"')).then_some((Token::Quoted, end + 1))
        }
        [b'.', b'.', ..] | [b'=' | b'!' | b'<' | b'>', b'=', ..] | [b'&', b'&', ..] | [b'|', b'|', ..] => {
            Some((Token::Sign, 2))
        }
        [sign, ..] if b"#{}()[];:,.=<>!&|+*-".contains(sign) => Some((Token::Sign, 1)),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The tokens with a bar between them, or the error and its offset.
    fn split(text: &str) -> Result<String, (String, usize)> {
        match tokens(&Source::new("test.pcc", text)) {
            Ok(tokens) => Ok(Vec::from_iter(tokens.into_iter().map(|(_, bytes)| &text[bytes])).join("¦")),
            Err(error) => Err((error.message, error.span.unwrap().bytes.start)),
        }
    }

    #[test]
    fn each_token_is_the_longest_and_blanks_and_comments_are_none() {
        for (text, expected) in [
            ("", ""),
            ("_a1 9b[0...n]", "_a1¦9¦b¦[¦0¦..¦.¦n¦]"),
            ("a<==b&&&c|||!=-1", "a¦<=¦=¦b¦&&¦&¦c¦||¦|¦!=¦-¦1"),
            (r#""I // S"x"#, r#""I // S"¦x"#),
            ("a/**/b/*/ é // **/c\u{a0}d // /* e\nf // g", "a¦b¦c¦d¦f"),
        ] {
            assert_eq!(split(text).unwrap(), expected);
        }
    }

    #[test]
    fn what_is_no_token_is_an_error_at_its_start() {
        let quote = "unexpected character '\"'";
        for (text, message) in [
            ("a /*/", "this comment is never closed"),
            ("a / b", "unexpected character '/'"),
            ("abé", "unexpected character 'é'"),
            ("a \"\"", quote),
            ("a \"b", quote),
            ("a \"b\nc\"", quote),
        ] {
            assert_eq!(split(text), Err((message.to_owned(), 2)), "{text}");
        }
    }

    #[test]
    fn only_one_whole_word_is_a_plain_name() {
        assert!(is_plain_name("I_2"));
        assert!(!["", "2I", "I.S", " I", "I ", "\"I\""].into_iter().any(is_plain_name));
    }
}
