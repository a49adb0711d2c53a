//! What litmus variants have been found to reach, so that equivalent variants share one run, also across runs.
//!
//! Two variants are equivalent if their cores do the same on clusters with the same controllers.

use std::collections::BTreeMap;

use dashmap::DashMap;
use itertools::Itertools;
use serde::{Deserialize, Serialize};

use crate::context::{Context, Digest, digest};
use crate::cores::Cores;
use crate::explore::{Exhaustive, Word};
use crate::results::Engine;
use crate::semantics::NodeId;
use crate::sorted::InOrder;

/// A search that ran to its end without a fault.
#[derive(Clone, Serialize, Deserialize)]
pub struct Summary {
    pub proof: Exhaustive,
    pub reached: Vec<Vec<Word>>,
    pub unconfirmed: Vec<Vec<Word>>,
    pub engine: Engine,
    pub fallback: Option<String>,
    pub states: u64,
    pub transitions: u64,
    pub depth: usize,
    pub collision_probability: f64,
    /// Each address's states, before and after abstraction.
    pub components: Vec<(u64, u64)>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Key {
    /// Variants on the same clusters share an entry of the cache.
    entry: Digest,
    variant: Digest,
}

impl Key {
    pub fn new(context: Context<'_>, placement: &[usize], cores: &Cores<'_>) -> Key {
        let (contents, options) = (context.contents, context.options);
        let involved: Vec<usize> = match context.machines.idle_clusters_vanish {
            true => placement.iter().copied().distinct().collect(),
            false => (0..contents.clusters.len()).collect(),
        };
        let settings = (options.exact, options.liveness, options.prefetch_all, options.engine == Engine::Concrete);
        let clusters = involved.iter().map(|&cluster| contents.clusters[cluster]).collect_vec();
        let threads = placement
            .iter()
            .zip(&cores.threads)
            .map(|(placed, (_, read))| (involved.iter().position(|one| one == placed), read));
        let mut ops = cores.ops.clone();
        ops.iter_mut().for_each(|op| op.cache = NodeId(0));
        Key {
            entry: digest(("litmus", settings, contents.root, clusters.iter().in_order().collect_vec())),
            variant: digest((
                &clusters,
                threads.collect_vec(),
                ops,
                (&cores.test.initial, &cores.test.blocks),
                cores.test.final_locations(),
            )),
        }
    }
}

pub struct Known<'a> {
    context: Context<'a>,
    /// Each with whether it has more than the cache's.
    entries: DashMap<Digest, (BTreeMap<Digest, Summary>, bool), foldhash::fast::RandomState>,
}

impl<'a> Known<'a> {
    pub fn new(context: Context<'a>) -> Known<'a> {
        Known { context, entries: DashMap::default() }
    }

    /// The concrete engine is the one to check the others by, so it takes nothing from an earlier run.
    fn uses_cache(&self) -> bool {
        self.context.options.engine != Engine::Concrete
    }

    pub fn get(&self, key: Key) -> Option<Summary> {
        let stored =
            || (self.uses_cache().then(|| self.context.cache.get(key.entry)).flatten().unwrap_or_default(), false);
        self.entries.entry(key.entry).or_insert_with(stored).0.get(&key.variant).cloned()
    }

    pub fn insert(&self, key: Key, summary: Summary) {
        let mut entry = self.entries.entry(key.entry).or_default();
        entry.0.insert(key.variant, summary);
        entry.1 = true;
    }

    pub fn save(&self) {
        for entry in self.entries.iter().filter(|entry| entry.1 && self.uses_cache()) {
            self.context.cache.put(*entry.key(), &entry.0);
        }
    }
}
