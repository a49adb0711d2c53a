//! The order in which the messages in ordered queues were sent, as a ghost variable of a search.
//!
//! Each such message has a rank among those of its class, from 0 for the oldest. Those of one step have one rank.

use foldhash::HashMap;
use indexmap::IndexSet;
use itertools::Itertools;

use super::classes::Bits;
use crate::explore::Word;
use crate::tables::{Fabric, InputId, Part};

/// The number of a list of ranks. The empty list is 0.
pub type AgesId = u32;

pub struct Ages {
    /// Sorted.
    lists: IndexSet<Vec<(u8, InputId)>, foldhash::fast::RandomState>,
    /// Each list as a part of a state; `None` if all its ranks are 0, so that the rest of the state implies it.
    parts: Vec<Option<Word>>,
    /// By the list, the packet taken, and a hash of the packets that there are afterwards.
    steps: HashMap<(AgesId, Option<InputId>, u64), AgesId>,
}

impl Default for Ages {
    fn default() -> Ages {
        Ages { lists: IndexSet::from_iter([Vec::new()]), parts: vec![None], steps: HashMap::default() }
    }
}

impl Ages {
    pub fn is_oldest(&self, ages: AgesId, packet: InputId) -> bool {
        self.lists[ages as usize].contains(&(0, packet))
    }

    pub fn part(&self, ages: AgesId) -> Option<Word> {
        self.parts[ages as usize]
    }

    /// The ranks after a step that takes one packet, perhaps, and leaves these, whose hash is `content`.
    pub fn after(
        &mut self,
        fabric: &Fabric<'_>,
        (ages, taken, content): (AgesId, Option<InputId>, u64),
        packets: impl FnOnce() -> Vec<(InputId, Bits)>,
    ) -> AgesId {
        *self.steps.entry((ages, taken, content)).or_insert_with(|| {
            let mut old = self.lists[ages as usize].clone();
            if let Some(index) = old.iter().position(|&(_, packet)| Some(packet) == taken) {
                old.remove(index);
            }
            let ranked = packets().into_iter().map(|(packet, class)| {
                let kept = old.iter().position(|&(_, other)| other == packet);
                (class, kept.map_or(u8::MAX, |index| old.remove(index).0), packet)
            });
            let ranked = ranked.collect_vec();
            let renumbered = ranked.iter().map(|&(class, rank, packet)| {
                let older = ranked.iter().filter(|other| other.0 == class && other.1 < rank);
                (older.map(|other| other.1).unique().count() as u8, packet)
            });
            let (id, is_new) = self.lists.insert_full(renumbered.sorted_unstable().collect());
            if is_new {
                let list = &self.lists[id];
                let is_implied = list.iter().all(|&(rank, _)| rank == 0);
                self.parts.push((!is_implied).then(|| fabric.pool().part(Part::Tagged(list.clone()))));
            }
            id as AgesId
        })
    }
}
