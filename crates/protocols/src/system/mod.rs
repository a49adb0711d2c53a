//! Reads `system.toml`, or one flat protocol, into a hierarchy with every shim in place.

mod bases;
mod builtin;
mod edited;
mod file;
mod loader;
mod parallel;
mod strict;

use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use bases::{whole_text, with_bases};
pub use builtin::{BUILT_IN, BuiltIn};
use edited::Sources;
pub use file::parse_toml;
use file::{SystemFile, WORDS};
use loader::{Loader, default_model};

use crate::fsm::MAX_CACHES;
use crate::fsm::{Cluster, Hierarchy, Protocol, Side};
use crate::source::{Error, Source, Warning};
use crate::synth::Selection;

/// Clusters of caches under a global protocol, or one flat protocol.
#[derive(Clone)]
pub struct System {
    pub name: String,
    pub hierarchy: Hierarchy,
    /// For each cluster, how its shim was synthesized; `None` if it has none, or a hand-written one.
    pub selections: Vec<Option<Arc<Selection>>>,
    /// In the protocol check.
    pub addresses: usize,
    /// 1 if every write replaces its block.
    pub words: usize,
    /// Whether a stall that a file leaves unsaid is an unhandled message.
    pub is_strict: bool,
    /// Every file that was read.
    pub files: Vec<PathBuf>,
    pub warnings: Vec<Warning>,
    pub sources: Sources,
}

impl System {
    /// Reads a system file and synthesizes its shims. A `.pcc` file, or a built-in protocol's name,
    /// gives that protocol alone.
    pub fn load(path: impl AsRef<Path>) -> Result<System, Error> {
        System::load_with_words(path.as_ref(), None)
    }

    /// With this many words in a block, in place of what the file says. Synthesis depends on it.
    pub fn load_with_words(path: &Path, words: Option<usize>) -> Result<System, Error> {
        let name = path.display().to_string();
        if !names_protocol(path) {
            let mut system = System::read(&Source::read(path)?, path.parent().unwrap_or(Path::new("")), words)?;
            system.files.insert(0, path.to_owned());
            return Ok(system);
        }
        let mut loader = Loader::new(Path::new(""), words.unwrap_or(WORDS));
        let protocol = loader.protocol(&name, Side::Cluster)?;
        let sources = Sources { system_file: None, chains: loader.chains };
        Ok(System { name, words: loader.words, files: loader.files, sources, ..System::flat(protocol) })
    }

    pub fn flat(protocol: Arc<Protocol>) -> System {
        let name = protocol.name.replace(|character: char| !character.is_alphanumeric() && character != '-', "_");
        let cluster = Cluster { name, model: default_model(&protocol), caches: protocol.caches, shim: None, protocol };
        System {
            name: cluster.name.clone(),
            hierarchy: Hierarchy { global: None, clusters: vec![cluster], interconnect: Default::default() },
            selections: vec![None],
            addresses: 1,
            words: WORDS,
            is_strict: false,
            files: Vec::new(),
            warnings: Vec::new(),
            sources: Sources::default(),
        }
    }

    /// A system file's text, whose paths are relative to `folder`.
    pub fn from_source(source: &Arc<Source>, folder: &Path) -> Result<System, Error> {
        System::read(source, folder, None)
    }

    pub fn read(source: &Arc<Source>, folder: &Path, words: Option<usize>) -> Result<System, Error> {
        let file = SystemFile::parse(source)?;
        let mut loader = Loader::new(folder, words.unwrap_or(file.words));
        let of_clusters = file.clusters.iter().map(|entry| (entry.protocol.0.as_str(), Side::Cluster));
        loader.read_protocols(&Vec::from_iter([(file.global.0.as_str(), Side::Global)].into_iter().chain(of_clusters)));
        let global = loader.protocol(&file.global.0, Side::Global).map_err(|error| error.or_at(&file.global.1))?;
        let (clusters, selections) = loader.clusters(&file.clusters, &global)?.into_iter().unzip();
        let hierarchy = Hierarchy { global: Some(global), clusters, interconnect: file.interconnect };
        Ok(System {
            name: source.name.clone(),
            hierarchy,
            selections,
            addresses: file.addresses,
            words: loader.words,
            is_strict: file.is_strict,
            files: loader.files,
            warnings: file.warnings,
            sources: Sources { system_file: Some(Arc::clone(source)), chains: loader.chains },
        }
        .enforcing_strictness())
    }

    /// Gives every cluster this many caches in the protocol check.
    pub fn set_caches(&mut self, caches: usize) -> Result<(), Error> {
        self.hierarchy.clusters.iter_mut().for_each(|cluster| cluster.caches = caches);
        self.check_size()
    }

    pub fn check_size(&self) -> Result<(), Error> {
        let caches = || self.hierarchy.clusters.iter().map(|cluster| cluster.caches);
        if caches().any(|count| count == 0) || caches().fold(0, usize::saturating_add) > MAX_CACHES {
            let error = Error::new(format!("a cluster has at least 1 cache, and a system at most {MAX_CACHES}"));
            return Err(error.help("choose another number with --caches"));
        }
        Ok(())
    }
}

fn names_protocol(path: &Path) -> bool {
    match path.extension() {
        Some(extension) => extension.eq_ignore_ascii_case("pcc"),
        None => !path.is_file() && path.components().count() == 1,
    }
}

/// A built-in protocol or a file, as its own flat system would have it.
pub fn load_protocol(name: &str) -> Result<Arc<Protocol>, Error> {
    Loader::new(Path::new(""), WORDS).protocol(name, Side::Cluster)
}
