//! Reads `system.toml`, or one flat protocol, into a hierarchy with every shim in place.

mod bases;
mod builtin;
mod edited;
mod file;
mod strict;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use ahash::AHashMap;
pub use bases::{whole_text, with_bases};
pub use builtin::{BUILT_IN, BuiltIn};
use edited::Sources;
pub use file::parse_toml;
use file::{ClusterEntry, SystemFile, WORDS};

use crate::fsm::MAX_CACHES;
use crate::fsm::{Cluster, Controller, Hierarchy, Protocol, Side};
use crate::label::MemoryModel;
use crate::lang::{has_masks, read_protocol, read_shim};
use crate::source::{Error, Source, Warning};
use crate::synth::{Mapping, Selection, as_cluster, as_global, fuse, select};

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
        let global = loader.protocol(&file.global.0, Side::Global).map_err(|error| error.or_at(&file.global.1))?;
        let (mut clusters, mut selections) = (Vec::<Cluster>::new(), Vec::<Option<Arc<Selection>>>::new());
        for entry in &file.clusters {
            let protocol =
                loader.protocol(&entry.protocol.0, Side::Cluster).map_err(|error| error.or_at(&entry.protocol.1))?;
            // Clusters that share one shim count as symmetric.
            let is_twin = |index: &usize| {
                let other = &file.clusters[*index];
                key(&other.protocol.0) == key(&entry.protocol.0) && other.has_shim_of(entry)
            };
            let (protocol, shim, selection) = match (0..clusters.len()).find(is_twin) {
                Some(twin) => (clusters[twin].protocol.clone(), clusters[twin].shim.clone(), selections[twin].clone()),
                None => {
                    let protocol = loader.as_served(entry, protocol, &global)?;
                    let (shim, selection) = loader.shim(entry, &protocol, &global)?;
                    (protocol, Some(shim), selection.map(Arc::new))
                }
            };
            let model = entry.model.unwrap_or(default_model(&protocol));
            clusters.push(Cluster { name: entry.name.clone(), protocol, shim, model, caches: entry.caches });
            selections.push(selection);
        }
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

fn default_model(protocol: &Protocol) -> MemoryModel {
    if protocol.is_swmr() { MemoryModel::Sc } else { MemoryModel::Rc }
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

/// What tells one protocol of a system file from another.
fn key(name: &str) -> &str {
    BuiltIn::named(name).map_or(name, |built_in| built_in.name)
}

struct Loader<'a> {
    folder: &'a Path,
    words: usize,
    /// The cluster protocols whose masks something further out cannot take.
    unmasked: AHashMap<String, Arc<Protocol>>,
    protocols: AHashMap<(String, Side), Arc<Protocol>>,
    /// The hand-written shims, each with its cluster's protocol and its text.
    shims: Vec<(Arc<Protocol>, String, Arc<Controller>)>,
    files: Vec<PathBuf>,
    /// What has been read, and is not read again.
    chains: Vec<Vec<Arc<Source>>>,
}

impl<'a> Loader<'a> {
    fn new(folder: &'a Path, words: usize) -> Loader<'a> {
        Loader {
            folder,
            words,
            unmasked: AHashMap::new(),
            protocols: AHashMap::new(),
            shims: Vec::new(),
            files: Vec::new(),
            chains: Vec::new(),
        }
    }

    fn read(&mut self, name: &str) -> Result<Vec<Arc<Source>>, Error> {
        let path = self.folder.join(name);
        if let Some(known) = self.chains.iter().find(|chain| Path::new(&chain[0].name) == path) {
            return Ok(known.clone());
        }
        self.files.push(path.clone());
        let sources = with_bases(Source::read(&path)?)?;
        self.files
            .extend(sources[1..].iter().filter(|one| !bases::is_built_in(one)).map(|one| one.name.clone().into()));
        self.chains.push(sources.clone());
        Ok(sources)
    }

    fn protocol(&mut self, name: &str, side: Side) -> Result<Arc<Protocol>, Error> {
        let built_in = BuiltIn::named(name);
        let key = (key(name).to_owned(), side);
        if let Some(known) = self.protocols.get(&key) {
            return Ok(Arc::clone(known));
        }
        let mut protocol = match built_in {
            Some(built_in) => read_protocol(&with_bases(built_in.source())?, built_in.name, side)?,
            None if !name.contains(['.', '/', '\\']) && !self.folder.join(name).is_file() => {
                let error = Error::new(format!("unknown protocol `{name}`: it is neither built in nor a file"));
                return Err(error.suggest(name, BUILT_IN.iter().map(|built_in| built_in.name)));
            }
            None => read_protocol(
                &self.read(name)?,
                &Path::new(name).file_stem().unwrap_or_default().to_string_lossy(),
                side,
            )?,
        };
        if self.words == 1 {
            protocol.make_writes_whole();
        }
        Ok(Arc::clone(self.protocols.entry(key).or_insert(Arc::new(protocol))))
    }

    /// The cluster's protocol. If its shim has no masks, or a global protocol without them leaves no other way, its
    /// writes count as those of a file without masks.
    fn as_served(
        &mut self,
        entry: &ClusterEntry,
        cluster: Arc<Protocol>,
        global: &Protocol,
    ) -> Result<Arc<Protocol>, Error> {
        let lacks_masks = match &entry.shim {
            Some((path, span)) => !has_masks(&self.read(path).map_err(|error| error.or_at(span))?)?,
            None => {
                global.assumed_whole().next().is_some() && {
                    let is_widened = |mapping: &Mapping| mapping.takes_part_for_whole(&cluster, global);
                    select(&cluster, global, &entry.choices)
                        .map_or(true, |chosen| chosen.mappings.iter().any(is_widened))
                }
            }
        };
        let mut unmasked = Protocol::clone(&cluster);
        if !(lacks_masks && unmasked.do_without_masks()) {
            return Ok(cluster);
        }
        Ok(Arc::clone(self.unmasked.entry(key(&entry.protocol.0).to_owned()).or_insert(Arc::new(unmasked))))
    }

    fn shim(
        &mut self,
        entry: &ClusterEntry,
        cluster: &Arc<Protocol>,
        global: &Protocol,
    ) -> Result<(Arc<Controller>, Option<Selection>), Error> {
        let Some((path, span)) = &entry.shim else {
            let (cluster, global) = (as_cluster(cluster), as_global(global));
            let mut selection = select(&cluster, &global, &entry.choices)?;
            return Ok((Arc::new(fuse(&cluster, &global, &mut selection)?), Some(selection)));
        };
        let sources = self.read(path).map_err(|error| error.or_at(span))?;
        // Two copies of one file are one shim, which keeps their clusters symmetric.
        let text = whole_text(&sources);
        if let Some((.., shim)) = self.shims.iter().find(|one| Arc::ptr_eq(&one.0, cluster) && one.1 == text) {
            return Ok((Arc::clone(shim), None));
        }
        let shim = Arc::new(read_shim(&sources, cluster, global)?);
        self.shims.push((Arc::clone(cluster), text, Arc::clone(&shim)));
        Ok((shim, None))
    }
}
