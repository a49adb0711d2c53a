//! Reads herd's litmus formats: LISA, X86, X86_64, and PTX as Dartagnan writes it.
//!
//! The formats share their layout (header, initial state, a table of threads, final condition) and
//! differ in their instructions. Whatever a reader does not understand, it refuses.

mod blocks;
mod builder;
mod condition;
mod header;
mod layout;
mod lisa;
mod ptx;
#[cfg(test)]
mod tests;
mod tokens;
mod widths;
mod x86;

use std::fmt;
use std::sync::Arc;

use super::Test;
use crate::source::{Error, Source, Warning};
use builder::Builder;
use tokens::Cursor;

#[derive(Clone, Debug)]
pub enum ReadError {
    /// The file may be a valid test, but needs a feature that is missing here or is past a limit.
    Unsupported(Error),
    Malformed(Error),
}

impl From<ReadError> for Error {
    fn from(error: ReadError) -> Error {
        let (ReadError::Unsupported(error) | ReadError::Malformed(error)) = error;
        error
    }
}

impl fmt::Display for ReadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (ReadError::Unsupported(error) | ReadError::Malformed(error)) = self;
        error.fmt(f)
    }
}

impl std::error::Error for ReadError {}

type Result<T> = std::result::Result<T, ReadError>;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Format {
    Lisa,
    X86,
    X86_64,
    Ptx,
}

impl Format {
    /// The name under which outcomes show a register, or `None` if the word names no register.
    fn register(self, word: &str) -> Option<String> {
        match self {
            Format::X86 | Format::X86_64 => x86::register(self, word).map(|(name, _)| name),
            Format::Lisa | Format::Ptx => {
                let name = word.strip_prefix('%').unwrap_or(word).to_ascii_lowercase();
                let number = name.strip_prefix('r')?;
                (!number.is_empty() && number.bytes().all(|byte| byte.is_ascii_digit())).then_some(name)
            }
        }
    }
}

pub fn read(source: &Arc<Source>) -> Result<Test> {
    read_with_warnings(source, &mut Vec::new())
}

/// Adds to `warnings` those of a test that can be read.
pub fn read_with_warnings(source: &Arc<Source>, warnings: &mut Vec<Warning>) -> Result<Test> {
    let header = header::read(source)?;
    let tokens = tokens::split(source, header.end)?;
    let mut cursor = Cursor::new(source, &tokens);
    let mut builder = Builder::new(header.format);

    let registers = layout::initial_state(&mut cursor, &mut builder)?;
    layout::thread_names(&mut cursor, &mut builder)?;
    for (register, value, bits) in registers {
        builder.initialize_register(&cursor, register, value, bits)?;
    }
    layout::instructions(&mut cursor, &mut builder)?;
    let ending = condition::read(&mut cursor, &mut builder)?;
    let models = header.models(builder.thread_count())?;
    let widths = std::mem::take(&mut builder.widths);
    let noted = std::mem::take(&mut builder.warnings);
    let mut test = builder.finish(header.name, source.name.clone(), models, ending);
    test.blocks = header.blocks.resolve(&test.locations)?;
    widths.check(&test)?;
    warnings.extend(header.doubt.into_iter().chain(noted));
    Ok(test)
}
