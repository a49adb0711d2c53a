//! Reads each protocol and shim that a system names once, and synthesizes the shims that it does not name.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use foldhash::HashMap;

use super::file::ClusterEntry;
use super::{BUILT_IN, BuiltIn, bases, parallel, whole_text, with_bases};
use crate::fsm::{Cluster, Controller, Protocol, Side};
use crate::label::MemoryModel;
use crate::lang::{has_masks, read_protocol, read_shim};
use crate::source::{Error, Source};
use crate::synth::{Mapping, Selection, as_cluster, as_global, fuse, select};

/// With how it was synthesized, if it was.
type Shim = (Arc<Controller>, Option<Arc<Selection>>);
type Loaded = (Cluster, Option<Arc<Selection>>);

pub fn default_model(protocol: &Protocol) -> MemoryModel {
    if protocol.is_swmr() { MemoryModel::Sc } else { MemoryModel::Rc }
}

fn synthesize(entry: &ClusterEntry, cluster: &Protocol, global: &Protocol) -> Result<Shim, Error> {
    let (cluster, global) = (as_cluster(cluster), as_global(global));
    let mut selection = select(&cluster, &global, &entry.choices)?;
    Ok((Arc::new(fuse(&cluster, &global, &mut selection)?), Some(Arc::new(selection))))
}

/// What tells one protocol of a system file from another.
fn key(name: &str) -> &str {
    BuiltIn::named(name).map_or(name, |built_in| built_in.name)
}

pub struct Loader<'a> {
    folder: &'a Path,
    pub words: usize,
    /// The cluster protocols whose masks something further out cannot take.
    unmasked: HashMap<String, Arc<Protocol>>,
    protocols: HashMap<(String, Side), Result<Arc<Protocol>, Error>>,
    /// The hand-written shims, each with its cluster's protocol and its text.
    shims: Vec<(Arc<Protocol>, String, Arc<Controller>)>,
    pub files: Vec<PathBuf>,
    /// What has been read, and is not read again.
    pub chains: Vec<Vec<Arc<Source>>>,
}

impl<'a> Loader<'a> {
    pub fn new(folder: &'a Path, words: usize) -> Loader<'a> {
        Loader {
            folder,
            words,
            unmasked: HashMap::default(),
            protocols: HashMap::default(),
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

    /// A protocol's own name, and its text with all that it extends.
    fn sources(&mut self, name: &str) -> Result<(String, Vec<Arc<Source>>), Error> {
        match BuiltIn::named(name) {
            Some(built_in) => Ok((built_in.name.to_owned(), with_bases(built_in.source())?)),
            None if !name.contains(['.', '/', '\\']) && !self.folder.join(name).is_file() => {
                let error = Error::new(format!("unknown protocol `{name}`: it is neither built in nor a file"));
                Err(error.suggest(name, BUILT_IN.iter().map(|built_in| built_in.name)))
            }
            None => Ok((Path::new(name).file_stem().unwrap_or_default().to_string_lossy().into(), self.read(name)?)),
        }
    }

    /// Reads those that are new, side by side. A mistake in one is kept until that one is asked for.
    pub fn read_protocols(&mut self, wanted: &[(&str, Side)]) {
        let mut new = Vec::<((String, Side), _)>::new();
        for &(name, side) in wanted {
            let key = (key(name).to_owned(), side);
            if !self.protocols.contains_key(&key) && new.iter().all(|(other, _)| *other != key) {
                new.push((key, self.sources(name)));
            }
        }
        let protocols = parallel::map(&new, &|((_, side), sources)| {
            let (name, sources) = sources.as_ref().map_err(Error::clone)?;
            let mut protocol = read_protocol(sources, name, *side)?;
            if self.words == 1 {
                protocol.make_writes_whole();
            }
            Ok(Arc::new(protocol))
        });
        self.protocols.extend(new.into_iter().map(|(key, _)| key).zip(protocols));
    }

    pub fn protocol(&mut self, name: &str, side: Side) -> Result<Arc<Protocol>, Error> {
        self.read_protocols(&[(name, side)]);
        self.protocols[&(key(name).to_owned(), side)].clone()
    }

    /// Each with how its shim was synthesized, if it was. Clusters that share one shim count as symmetric.
    pub fn clusters(&mut self, entries: &[ClusterEntry], global: &Protocol) -> Result<Vec<Loaded>, Error> {
        let twin = |index: usize| {
            let (entry, protocol) = (&entries[index], key(&entries[index].protocol.0));
            entries[..index].iter().position(|other| key(&other.protocol.0) == protocol && other.has_shim_of(entry))
        };
        let mut protocols = Vec::new();
        for (index, entry) in entries.iter().enumerate() {
            let (name, span) = &entry.protocol;
            let protocol = self.protocol(name, Side::Cluster).map_err(|error| error.or_at(span))?;
            protocols.push(match twin(index) {
                Some(twin) => Arc::clone(&protocols[twin]),
                None => self.as_served(entry, protocol, global)?,
            });
        }
        let shimless = (0..entries.len()).filter(|&index| twin(index).is_none() && entries[index].shim.is_none());
        let synthesize = |&index: &usize| synthesize(&entries[index], &protocols[index], global);
        let mut synthesized = parallel::map(&Vec::from_iter(shimless), &synthesize).into_iter();
        let mut clusters = Vec::<Loaded>::new();
        for ((index, entry), protocol) in entries.iter().enumerate().zip(protocols) {
            let (shim, selection) = match twin(index) {
                Some(twin) => (clusters[twin].0.shim.clone(), clusters[twin].1.clone()),
                None => {
                    let known = entry.shim.is_none().then(|| synthesized.next()).flatten();
                    let (shim, selection) = known.unwrap_or_else(|| self.shim(entry, &protocol, global))?;
                    (Some(shim), selection)
                }
            };
            let model = entry.model.unwrap_or(default_model(&protocol));
            clusters
                .push((Cluster { name: entry.name.clone(), protocol, shim, model, caches: entry.caches }, selection));
        }
        Ok(clusters)
    }

    /// The cluster's protocol. If its shim has no masks, or a global protocol without them leaves no other way, its
    /// writes count as those of a file without masks.
    pub fn as_served(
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
        let Some(mut unmasked) = lacks_masks.then(|| Protocol::clone(&cluster)) else { return Ok(cluster) };
        if !unmasked.do_without_masks() {
            return Ok(cluster);
        }
        Ok(Arc::clone(self.unmasked.entry(key(&entry.protocol.0).to_owned()).or_insert(Arc::new(unmasked))))
    }

    pub fn shim(&mut self, entry: &ClusterEntry, cluster: &Arc<Protocol>, global: &Protocol) -> Result<Shim, Error> {
        let Some((path, span)) = &entry.shim else { return synthesize(entry, cluster, global) };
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
