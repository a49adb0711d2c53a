//! The free-form lines before the initial state: format, name, description and `Key=value` metadata.

use std::sync::Arc;

use super::blocks::SharedBlocks;
use super::tokens::skip_blank;
use super::{Format, ReadError, Result};
use crate::litmus::MemoryModel;
use crate::source::{Source, Span, Warning};

const FORMATS: &str = "a test starts with LISA, X86, X86_64 or PTX, and its name";

pub struct Header {
    pub format: Format,
    pub name: String,
    /// About the name's encoding.
    pub doubt: Option<Warning>,
    /// The offset at which the body starts.
    pub end: usize,
    models: Option<(Vec<MemoryModel>, Span)>,
    pub blocks: SharedBlocks,
}

impl Header {
    /// The models that the `Models=` line gives, or else those that the format implies.
    pub fn models(&self, threads: usize) -> Result<Option<Vec<MemoryModel>>> {
        match (&self.models, self.format) {
            (Some((models, _)), _) if models.len() == threads => Ok(Some(models.clone())),
            (Some((models, span)), _) => Err(ReadError::Malformed(
                span.error(format!("`Models` needs one model for each of {threads} threads, not {}", models.len())),
            )),
            (None, Format::X86 | Format::X86_64) => Ok(Some(vec![MemoryModel::Tso; threads])),
            (None, Format::Ptx) => Ok(Some(vec![MemoryModel::Rc; threads])),
            (None, Format::Lisa) => Ok(None),
        }
    }
}

pub fn read(source: &Arc<Source>) -> Result<Header> {
    let text = source.text.as_str();
    let word_at =
        |at: usize| text[at..].split(|c: char| c.is_whitespace() || c == '{' || c == '"').next().unwrap_or("");
    let line_end = |at: usize| text[at..].find('\n').map_or(text.len(), |length| at + length);

    let mut at = skip_blank(source, 0)?;
    let format = format(word_at(at), source.span(at..at + word_at(at).len()))?;
    let title_end = line_end(at);
    let format_end = at + word_at(at).len();
    at = skip_blank(source, format_end)?;
    let name = word_at(at);
    if at >= title_end || name.is_empty() {
        return Err(ReadError::Malformed(source.span(0..format_end).error("the test has no name").help(FORMATS)));
    }
    let doubt = source.span(at..at + name.len()).doubt();
    at += name.len();

    let (mut models, mut blocks) = (None, SharedBlocks::default());
    loop {
        at = skip_blank(source, at)?;
        let rest = &text[at..];
        let key = rest.split(|c: char| !c.is_ascii_alphanumeric() && c != '_' && c != '-').next().unwrap_or("");
        if let Some(description) = rest.strip_prefix('"') {
            let unclosed = || ReadError::Malformed(source.span(at..at + 1).error("this description never ends"));
            at += description_length(description).ok_or_else(unclosed)? + 2;
        } else if let Some(value) = rest[key.len()..].trim_start_matches([' ', '\t']).strip_prefix('=') {
            let end = line_end(at);
            let (value, span) = (&text[text.len() - value.len()..end], source.span(at..end));
            match key.to_ascii_lowercase().as_str() {
                "models" | "model" if models.is_some() => {
                    return Err(ReadError::Malformed(span.error("the models are given twice")));
                }
                "models" | "model" => models = Some((model_list(value, &span)?, span)),
                "blocks" => blocks.add(without_comment(value), &span),
                // These change what herd takes the program to mean: memory types, and its own variants.
                "mt" | "variant" => {
                    return Err(ReadError::Unsupported(span.error(format!("the setting `{key}` is not supported"))));
                }
                _ => {}
            }
            at = end;
        } else if at < title_end && !word_at(at).is_empty() {
            at += word_at(at).len();
        } else {
            return Ok(Header { format, name: name.to_owned(), doubt, end: at, blocks, models });
        }
    }
}

/// How far it is to the closing quote. Between two lines that hold only a quote, other quotes are text.
fn description_length(text: &str) -> Option<usize> {
    let is_block = text.lines().next().is_some_and(|rest| rest.trim().is_empty());
    let closes_block =
        |at: &usize| text[..*at].ends_with('\n') && text[*at..].lines().next().map(str::trim) == Some("\"");
    let mut quotes = text.match_indices('"').map(|(at, _)| at);
    quotes.clone().find(|at| is_block && closes_block(at)).or(quotes.next())
}

fn format(word: &str, span: Span) -> Result<Format> {
    match word.to_ascii_uppercase().as_str() {
        "LISA" | "BELL" => Ok(Format::Lisa),
        "X86" => Ok(Format::X86),
        "X86_64" => Ok(Format::X86_64),
        "PTX" => Ok(Format::Ptx),
        _ if word.starts_with(|c: char| c.is_ascii_alphabetic()) && span.source.text.contains('{') => {
            Err(ReadError::Unsupported(span.error(format!("the architecture `{word}` is not supported")).help(FORMATS)))
        }
        _ => Err(ReadError::Malformed(span.error("this is not a litmus test").help(FORMATS))),
    }
}

fn without_comment(value: &str) -> &str {
    let before_comment = ["(*", "//", "/*"].iter().filter_map(|mark| value.find(mark)).min().unwrap_or(value.len());
    &value[..before_comment]
}

fn model_list(value: &str, span: &Span) -> Result<Vec<MemoryModel>> {
    without_comment(value)
        .split(|c: char| c == ',' || c == ';' || c.is_whitespace())
        .filter(|name| !name.is_empty())
        .map(|name| name.parse::<MemoryModel>().map_err(|error| ReadError::Malformed(error.or_at(span))))
        .collect()
}
