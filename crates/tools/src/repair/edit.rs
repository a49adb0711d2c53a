//! Changes to the text of one file, laid out as the text around them is. No change removes a comment.

use std::sync::Arc;

use itertools::Itertools;

use super::outline::{Block, Bytes, Outline};
use crate::sorted::InOrder;
use crate::source::{Source, Span};

/// One stretch of text, and what takes its place.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Splice {
    pub bytes: Bytes,
    pub text: String,
}

#[derive(Clone)]
pub struct Edit {
    /// The handler or the declaration that it changes.
    pub place: Span,
    /// They do not overlap.
    pub splices: Vec<Splice>,
    /// In the imperative, such as ``add `cl = Data.cl;` ``.
    pub description: String,
    /// How unlikely it is to be the repair. Edits are tried from the least cost up.
    pub cost: i32,
    /// The step of the counterexample that it changes, counted from 0.
    pub step: Option<usize>,
    /// Whether it adds a handler, so that `place` is only a neighbour.
    pub is_addition: bool,
}

impl Edit {
    /// The file with the edit made.
    pub fn source(&self) -> Arc<Source> {
        let old = &self.place.source;
        let mut text = old.text.clone();
        for splice in self.splices.iter().in_order_by_key(|splice| (splice.bytes.start, splice.bytes.end)).rev() {
            text.replace_range(splice.bytes.clone(), &splice.text);
        }
        Source::new(&old.name, &text)
    }
}

pub fn one_line(code: &str) -> String {
    code.lines().map(str::trim).join(" ")
}

fn indented(code: &str, indentation: &str) -> String {
    code.replace('\n', &format!("\n{indentation}"))
}

impl Outline {
    fn begins_line(&self, offset: usize) -> bool {
        self.line_start(offset) + self.indentation(offset).len() == offset
    }

    fn rest_of_line(&self, offset: usize) -> &str {
        self.source.text[offset..].split('\n').next().unwrap_or_default()
    }

    pub fn replace(&self, bytes: &Bytes, code: &str) -> Splice {
        let indentation = self.indentation(bytes.start);
        let comments = self.comments(bytes).map(|comment| format!("{comment}\n{indentation}"));
        Splice { bytes: bytes.clone(), text: comments.chain([indented(code, indentation)]).collect() }
    }

    pub fn remove(&self, bytes: &Bytes) -> Splice {
        let (Splice { text, .. }, rest) = (self.replace(bytes, ""), self.rest_of_line(bytes.end));
        let end = bytes.end + rest.len() - rest.trim_start().len();
        if !rest.trim().is_empty() {
            Splice { bytes: bytes.start..end, text }
        } else if text.is_empty() && self.begins_line(bytes.start) {
            Splice { bytes: self.line_start(bytes.start)..(end + 1).min(self.source.text.len()), text }
        } else {
            let start = if text.is_empty() { self.source.text[..bytes.start].trim_end().len() } else { bytes.start };
            Splice { bytes: start..end, text: text.trim_end().to_owned() }
        }
    }

    /// On lines of its own, if `earlier` has its lines to itself.
    pub fn insert_after(&self, earlier: &Bytes, code: &str) -> Splice {
        let rest = self.rest_of_line(earlier.end);
        if self.begins_line(earlier.start) && (rest.trim().is_empty() || rest.trim().starts_with("//")) {
            let end = earlier.end + rest.len();
            Splice { bytes: end..end, text: indented(&format!("\n{code}"), self.indentation(earlier.start)) }
        } else {
            Splice { bytes: earlier.end..earlier.end, text: format!(" {}", one_line(code)) }
        }
    }

    pub fn insert_before(&self, later: &Bytes, code: &str) -> Splice {
        let text = match self.begins_line(later.start) {
            true => indented(&format!("{code}\n"), self.indentation(later.start)),
            false => format!("{} ", one_line(code)),
        };
        Splice { bytes: later.start..later.start, text }
    }

    /// Before the block's statement of this index.
    pub fn insert(&self, block: &Block, index: usize, code: &str) -> Splice {
        let (start, inside) = (block.inside.start, self.text(&block.inside));
        match (index.checked_sub(1).map(|earlier| &block.statements[earlier]), block.statements.get(index)) {
            (Some(earlier), _) => self.insert_after(&earlier.bytes, code),
            (None, Some(later)) => self.insert_before(&later.bytes, code),
            (None, None) if inside.contains('\n') => {
                let indentation = format!("{}    ", self.indentation(start));
                Splice { bytes: start..start, text: indented(&format!("\n{code}"), &indentation) }
            }
            (None, None) => {
                let space = if self.source.text[start..].starts_with('}') { " " } else { "" };
                Splice { bytes: start..start, text: format!(" {}{space}", one_line(code)) }
            }
        }
    }
}

/// Such as `Process({I, S}, load, V)`.
pub fn process_head(states: &[String], triggers: &[String], end: Option<&str>) -> String {
    let group = |names: &[String]| if let [name] = names { name.clone() } else { format!("{{{}}}", names.join(", ")) };
    format!("Process({}, {}{})", group(states), group(triggers), end.map_or(String::new(), |end| format!(", {end}")))
}
