//! A repair as a diff, and as a change to the file on disk.

use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use itertools::Itertools;
use serde::Serialize;
use similar::{ChangeTag, TextDiff};

use super::edit::Edit;
use crate::source::{Error, Source};

#[derive(Serialize)]
pub struct Repair {
    pub file: String,
    /// Of the handler or the declaration that it changes.
    pub line: usize,
    pub description: String,
    /// In the unified format.
    pub diff: String,
    #[serde(skip)]
    texts: [Arc<Source>; 2],
    /// Less is better: the statements that it changes, the handlers that never fire with it, and its cost.
    #[serde(skip)]
    pub(super) rank: (usize, usize, i32),
}

impl Repair {
    /// The edit, after the one that was made to the same file before it.
    pub(super) fn new(earlier: Option<&Edit>, edit: &Edit, unfired: usize) -> Repair {
        let (first, new) = (earlier.unwrap_or(edit), edit.source());
        let old = Arc::clone(&first.place.source);
        let diff = TextDiff::from_lines(&old.text, &new.text);
        let lines = |tag| diff.iter_all_changes().filter(|change| change.tag() == tag).count();
        // A message takes two lines, one to build it and one to send it.
        let size = lines(ChangeTag::Delete).max(lines(ChangeTag::Insert)).div_ceil(2) + usize::from(earlier.is_some());
        Repair {
            file: old.name.clone(),
            line: first.place.line(),
            description: earlier.into_iter().chain([edit]).map(|edit| &edit.description).join("; then "),
            diff: diff.unified_diff().header(&old.name, &old.name).to_string(),
            rank: (size, unfired, edit.cost),
            texts: [Arc::clone(&old), Arc::clone(&new)],
        }
    }

    /// Changes the file in one step, keeping its encoding, its line ends and its permissions.
    pub fn apply(&self) -> Result<(), Error> {
        let refuse = |cause: &dyn std::fmt::Display| Error::new(format!("cannot change {}: {cause}", self.file));
        let path = Path::new(&self.file).canonicalize().map_err(|cause| refuse(&cause))?;
        let metadata = path.metadata().map_err(|cause| refuse(&cause))?;
        if !metadata.is_file() || metadata.permissions().readonly() {
            return Err(refuse(&"it is read-only, or not a plain file"));
        }
        let bytes = std::fs::read(&path).map_err(|cause| refuse(&cause))?;
        let guess = if std::str::from_utf8(&bytes).is_ok() { UTF_8 } else { WINDOWS_1252 };
        let (encoding, mark) = Encoding::for_bom(&bytes).unwrap_or((guess, 0));
        let (text, is_malformed) = encoding.decode_without_bom_handling(&bytes[mark..]);
        if Source::new("", &text).text != self.texts[0].text {
            return Err(refuse(&"it has changed since it was read"));
        } else if is_malformed {
            return Err(refuse(&format!("some of it is not {}, and would be lost", encoding.name())));
        }
        let new = [&bytes[..mark], &encode(&self.with_line_ends_of(&text), encoding)].concat();
        let write = || {
            let mut draft = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(Path::new(".")))?;
            draft.write_all(&new)?;
            draft.as_file().set_permissions(metadata.permissions())?;
            draft.persist(&path).map(drop).map_err(|error| error.error)
        };
        write().map_err(|cause| refuse(&cause))
    }

    /// The new text. A line that stays keeps its end, and a new one gets that of the line before.
    fn with_line_ends_of(&self, raw: &str) -> String {
        let ends = raw.match_indices(['\r', '\n']).filter_map(|(at, end)| match end {
            "\r" if raw[at..].starts_with("\r\n") => Some("\r\n"),
            "\n" if raw[..at].ends_with('\r') => None,
            end => Some(end),
        });
        let (ends, mut line, mut text) = (ends.collect_vec(), 0, String::new());
        for change in TextDiff::from_lines(&self.texts[0].text, &self.texts[1].text).iter_all_changes() {
            line = change.old_index().unwrap_or(line);
            if change.tag() != ChangeTag::Delete {
                text += &change.value().replace('\n', ends.get(line).or(ends.last()).unwrap_or(&"\n"));
            }
        }
        text
    }
}

fn encode(text: &str, encoding: &'static Encoding) -> Vec<u8> {
    match encoding {
        _ if encoding == UTF_16LE => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        _ if encoding == UTF_16BE => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        _ => encoding.encode(text).0.into_owned(),
    }
}
