//! What the states that partial-order reduction leaves out of a cluster's graph add to its situations.
//!
//! They are the graph's states with some idle caches part of the way through an excursion, where each may raise an event
//! or hold one up. The caches do that independently, so a state's situations are a product.

use foldhash::HashMap;
use indexmap::IndexMap;

use super::classes::UNFINISHED;
use super::order::{Item, Situation, Situations};
use super::parts::Parts;
use crate::explore::Word;
use crate::tables::{Fabric, Worker};

/// The number of a set of situations.
pub type SetId = usize;
/// The set that adds nothing.
const NOTHING: SetId = 0;

pub struct Postponed<'a> {
    worker: Worker<'a>,
    shim: usize,
    /// How many caches may have excursions that matter.
    caches: usize,
    sets: IndexMap<Vec<Situation>, Situations>,
    /// By the blocks of a cache and of the shim.
    of_cache: HashMap<[Word; 2], SetId>,
    products: HashMap<[SetId; 2], SetId>,
}

fn nothing() -> Situations {
    Situations(vec![Default::default()])
}

impl<'a> Postponed<'a> {
    pub fn new(fabric: &'a Fabric<'a>, shim: usize) -> Postponed<'a> {
        let topology = &fabric.topology;
        let has_events =
            topology.nodes().take(topology.cache_count()).any(|one| !topology.machine(one).events.is_empty());
        Postponed {
            worker: fabric.worker(),
            shim,
            caches: if has_events && fabric.reduction.is_some() { topology.cache_count() } else { 0 },
            sets: IndexMap::from([(vec![Situation::default()], nothing())]),
            of_cache: HashMap::default(),
            products: HashMap::default(),
        }
    }

    pub fn situations(&self, set: SetId) -> &[(Situation, Vec<Item>)] {
        &self.sets[set].0
    }

    /// The set of all that the caches of this state can add to its situation.
    pub fn add(&mut self, parts: &mut Parts<'_>, state: &[Word]) -> SetId {
        let mut set = NOTHING;
        for cache in 0..self.caches {
            if !parts.facts(state[cache]).is_busy && !parts.facts(state[parts.fabric.blocks() + cache]).is_busy {
                let own = self.of_cache(parts, [state[cache], state[self.shim]]);
                set = self.product([set, own]);
            }
        }
        set
    }

    fn of_cache(&mut self, parts: &mut Parts<'_>, blocks @ [cache, shim]: [Word; 2]) -> SetId {
        if let Some(&known) = self.of_cache.get(&blocks) {
            return known;
        }
        let mut situations = nothing();
        for block in self.worker.memo.halts_of_excursions(self.worker.fabric, cache, shim) {
            let facts = parts.learn(block);
            let pending = facts.holds | UNFINISHED;
            situations.insert(Situation { pending, stalled: pending, movable: facts.raises }, || parts.events(block));
        }
        let set = self.number(situations);
        *self.of_cache.entry(blocks).or_insert(set)
    }

    fn product(&mut self, sets @ [one, other]: [SetId; 2]) -> SetId {
        if let Some(&known) = self.products.get(&sets) {
            return known;
        }
        let set = self.number(self.sets[one].product(&self.sets[other]));
        *self.products.entry(sets).or_insert(set)
    }

    fn number(&mut self, situations: Situations) -> SetId {
        let mut key = Vec::from_iter(situations.0.iter().map(|&(situation, _)| situation));
        key.sort_unstable();
        let entry = self.sets.entry(key);
        let set = entry.index();
        entry.or_insert(situations);
        set
    }
}
