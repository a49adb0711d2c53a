//! Finds the files that a `.pcc` file extends.

use std::path::Path;
use std::sync::Arc;

use super::{BUILT_IN, BuiltIn};
use crate::lang::base_of;
use crate::source::{Error, Source};

const MAX_BASES: usize = 16;

/// The file, then the one that it extends, and so on. A path is relative to the file that names it.
pub fn with_bases(source: Arc<Source>) -> Result<Vec<Arc<Source>>, Error> {
    let mut sources = vec![source];
    while let Some((name, span)) = base_of(&sources[sources.len() - 1])? {
        let path = Path::new(&span.source.name).with_file_name(&name);
        if sources.len() > MAX_BASES {
            return Err(span.error(format!("these files extend each other in a circle, or over {MAX_BASES} deep")));
        }
        sources.push(match BuiltIn::named(&name) {
            Some(built_in) => built_in.source(),
            None if !name.contains(['.', '/', '\\']) && !path.is_file() => {
                let error = span.error(format!("unknown protocol `{name}`: it is neither built in nor a file"));
                return Err(error.suggest(&name, BUILT_IN.iter().map(|built_in| built_in.name)));
            }
            None => Source::read(&path).map_err(|error| error.or_at(&span))?,
        });
    }
    Ok(sources)
}

/// Whether the text is a built-in protocol's own, and so comes from no file.
pub fn is_built_in(source: &Source) -> bool {
    BUILT_IN.iter().any(|one| source.name.strip_suffix(".pcc") == Some(one.name) && source.text == one.text)
        && !Path::new(&source.name).is_file()
}

/// All the text on which the protocol or the shim in this file depends.
pub fn whole_text(sources: &[Arc<Source>]) -> String {
    sources.iter().map(|source| source.text.as_str()).collect()
}
