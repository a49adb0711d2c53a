//! The `Blocks=x,y; a,b` line, which puts several locations into one block.

use super::{ReadError, Result};
use crate::litmus::{LocationId, MAX_WORDS};
use crate::source::Span;

/// The names in each group, with its line.
#[derive(Default)]
pub struct SharedBlocks(Vec<(Vec<String>, Span)>);

impl SharedBlocks {
    pub fn add(&mut self, value: &str, span: &Span) {
        for group in value.split(';') {
            let names = group.split(|one: char| one == ',' || one.is_whitespace()).filter(|name| !name.is_empty());
            self.0.push((names.map(str::to_owned).collect(), span.clone()));
        }
    }

    pub fn resolve(&self, locations: &[String]) -> Result<Vec<Vec<LocationId>>> {
        let mut blocks: Vec<Vec<LocationId>> = Vec::new();
        for (names, span) in &self.0 {
            if names.len() > MAX_WORDS {
                return Err(ReadError::Unsupported(span.error(format!("a block holds at most {MAX_WORDS} locations"))));
            }
            let mut block = Vec::new();
            for name in names {
                let unknown = || span.error(format!("the test has no location `{name}`")).suggest(name, locations);
                let location = locations.iter().position(|known| known == name).map(LocationId);
                let location = location.ok_or_else(|| ReadError::Malformed(unknown()))?;
                if blocks.iter().flatten().chain(&block).any(|&placed| placed == location) {
                    return Err(ReadError::Malformed(span.error(format!("`{name}` is put into a block twice"))));
                }
                block.push(location);
            }
            blocks.extend((block.len() > 1).then_some(block));
        }
        Ok(blocks)
    }
}
