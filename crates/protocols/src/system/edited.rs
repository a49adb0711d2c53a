//! A system as it would be with one of its files changed. Nothing is read again, and what the change leaves alone is shared.

use std::path::Path;
use std::sync::Arc;

use super::bases::is_built_in;
use super::file::SystemFile;
use super::{Loader, System};
use crate::fsm::Side;
use crate::sorted::InOrder;
use crate::source::{Error, Source};

/// The user's files, as they were read.
#[derive(Clone, Default)]
pub struct Sources {
    /// `None` for a flat protocol.
    pub system_file: Option<Arc<Source>>,
    /// Each protocol's or shim's file, followed by those that it extends.
    pub chains: Vec<Vec<Arc<Source>>>,
}

impl System {
    pub fn system_source(&self) -> Option<&Arc<Source>> {
        self.sources.system_file.as_ref()
    }

    /// The user's `.pcc` files.
    pub fn protocol_sources(&self) -> impl Iterator<Item = &Arc<Source>> {
        self.sources.chains.iter().flatten().distinct_by(|source| &source.name).filter(|source| !is_built_in(source))
    }

    /// Each of the user's protocols, as a flat system.
    pub fn protocols_alone(&self) -> Vec<System> {
        let alone = |chain: &Vec<Arc<Source>>| {
            let sources = Sources { system_file: None, chains: vec![chain.clone()] };
            let protocol = sources.loader(Path::new(""), self.words).protocol(&chain[0].name, Side::Cluster).ok()?;
            Some(
                System { sources, words: self.words, is_strict: self.is_strict, ..System::flat(protocol) }
                    .enforcing_strictness(),
            )
        };
        self.sources.chains.iter().distinct_by(|chain| &chain[0].name).filter_map(alone).collect()
    }

    /// With `new` in place of the file of its name.
    pub fn edited(&self, new: &Arc<Source>) -> Result<System, Error> {
        self.reread(new).map(System::enforcing_strictness)
    }

    fn reread(&self, new: &Arc<Source>) -> Result<System, Error> {
        let mut system = self.clone();
        let all = system.sources.chains.iter_mut().flatten().chain(&mut system.sources.system_file);
        all.filter(|old| old.name == new.name).for_each(|old| *old = Arc::clone(new));
        let sources = system.sources.clone();
        let Some(system_file) = &sources.system_file else {
            let mut loader = sources.loader(Path::new(""), self.words);
            system.hierarchy.clusters[0].protocol = loader.protocol(&sources.chains[0][0].name, Side::Cluster)?;
            return Ok(system);
        };
        let (file, folder) = (SystemFile::parse(system_file)?, folder_of(system_file));
        let mut loader = sources.loader(folder, self.words);
        let has_changed = |name: &str| {
            let mut chains = sources.chains.iter().filter(|chain| Path::new(&chain[0].name) == folder.join(name));
            chains.any(|chain| chain.iter().any(|source| source.name == new.name))
        };
        if has_changed(&file.global.0) {
            system.hierarchy.global = Some(loader.protocol(&file.global.0, Side::Global)?);
        }
        for (index, entry) in file.clusters.iter().enumerate() {
            let clusters = &mut system.hierarchy.clusters;
            if has_changed(&entry.protocol.0) {
                let (protocol, global) = (loader.protocol(&entry.protocol.0, Side::Cluster)?, &system.hierarchy.global);
                let global = global.as_ref().expect("a system file names a global protocol");
                clusters[index].protocol = loader.as_served(entry, protocol, global)?;
            }
            let parts = [&file.global, &entry.protocol].into_iter().chain(&entry.shim);
            if system_file.name != new.name && !parts.into_iter().any(|(name, _)| has_changed(name)) {
                continue;
            }
            let is_twin = |other: &usize| {
                Arc::ptr_eq(&clusters[*other].protocol, &clusters[index].protocol)
                    && file.clusters[*other].has_shim_of(entry)
            };
            (clusters[index].shim, system.selections[index]) = match (0..index).find(is_twin) {
                Some(twin) => (clusters[twin].shim.clone(), system.selections[twin].clone()),
                None => {
                    let global = system.hierarchy.global.as_ref().expect("a system file names a global protocol");
                    let (shim, selection) = loader.shim(entry, &clusters[index].protocol, global)?;
                    (Some(shim), selection)
                }
            };
        }
        Ok(system)
    }

    /// With a synthesized shim in place of this cluster's hand-written one, wherever that stands.
    pub fn with_synthesized_shim(&self, index: usize) -> Option<System> {
        let (system_file, old) = (self.system_source()?, &self.hierarchy.clusters[index]);
        let mut entry = SystemFile::parse(system_file).ok()?.clusters.swap_remove(index);
        entry.shim.take()?;
        let (shim, selection) = self
            .sources
            .loader(folder_of(system_file), self.words)
            .shim(&entry, &old.protocol, self.hierarchy.root())
            .ok()?;
        let mut system = self.clone();
        for (cluster, chosen) in
            system.hierarchy.clusters.iter_mut().zip(&mut system.selections).filter(|one| one.0.is_like(old))
        {
            (cluster.shim, *chosen) = (Some(Arc::clone(&shim)), selection.clone());
        }
        Some(system)
    }
}

fn folder_of(source: &Source) -> &Path {
    Path::new(&source.name).parent().unwrap_or(Path::new(""))
}

impl Sources {
    fn loader<'a>(&self, folder: &'a Path, words: usize) -> Loader<'a> {
        let mut loader = Loader::new(folder, words);
        loader.chains.clone_from(&self.chains);
        loader
    }
}
