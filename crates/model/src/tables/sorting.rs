//! Symmetry by sorting caches, at a cost that grows with their number and not with its factorial.
//!
//! A cache's *signature* is the hash of the state as that cache sees it: itself by one name, all others by another.
//! It is a sum over the parts, so it is updated like any other hash. The sum of the mixed signatures stands for their
//! sorted list, and is the same for all renamings of the state.
//!
//! The signatures tell which place each cache has in each block and packet. That fixes the state up to renaming,
//! unless two *relations*, which are packets or caches' blocks that name several caches, have the same shape. Then it is
//! open who goes with whom, and [`super::refinement`] settles that.

use std::cell::RefCell;

use foldhash::HashMap;

use super::entries::{Head, Slice};
use super::layout::Layout;
use super::pool::{InputId, Part, Pool, content_hash};
use super::refinement::{Colours, Graph, Relation};
use super::scratch::Lanes;
use crate::explore::{Word, mix};
use crate::semantics::{NodeId, Permutation, Rewrite, Role};
use crate::sorted::Arrange;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Item {
    Block(Word),
    /// With how many are ahead of it in its queue.
    Packet(InputId, u64),
}

/// One thread's tables of relations.
pub struct Sorter {
    caches: usize,
    /// For each view, a hash of the cluster in which its cache then is.
    clusters: Vec<u64>,
    /// Gives all caches one name.
    anonymous: Permutation,
    items: HashMap<Item, Option<Relation>>,
    /// For each relation, its hash under each view.
    roles: Vec<u64>,
    lists: Vec<Relation>,
    of_part: Vec<Slice>,
    /// Those of the block that the step leaves, and of the packets that it sends.
    of_step: Vec<Slice>,
    /// Those of the state that is being expanded, each with its slot.
    present: Vec<(u16, Relation)>,
    /// Room for a successor's hash under each view, and for its relations.
    pub sums: RefCell<Vec<u64>>,
    gathered: RefCell<Vec<Relation>>,
}

impl Sorter {
    pub fn new(layout: &Layout<'_>) -> Sorter {
        let (topology, caches) = (&layout.topology, layout.topology.cache_count());
        let images = layout.symmetry.listed.iter().flat_map(|renaming| &renaming.nodes[..caches]);
        Sorter {
            caches,
            clusters: images.map(|&image| content_hash(topology.cluster(image))).collect(),
            anonymous: Permutation::identity(topology).seen_from(topology, None),
            items: HashMap::default(),
            roles: Vec::new(),
            lists: Vec::new(),
            of_part: Vec::new(),
            of_step: Vec::new(),
            present: Vec::new(),
            sums: RefCell::new(vec![0; layout.views.next_multiple_of(Lanes::default().len())]),
            gathered: RefCell::default(),
        }
    }

    /// Lists the items that are relations. The block of a shim or a directory is the only one of its shape.
    fn list(&mut self, layout: &Layout<'_>, pool: &Pool, items: impl Iterator<Item = Item>) -> Slice {
        let (first, anonymous) = (self.lists.len(), Rewrite::Rename(&self.anonymous));
        for item in items {
            self.lists.extend(*self.items.entry(item).or_insert_with(|| {
                let (shape, roles) = match item {
                    Item::Block(part) if layout.topology.role(pool.local(part).node) != Role::Cache => return None,
                    Item::Block(part) => {
                        (content_hash(anonymous.local(pool.local(part))), pool.part_hashes(part).to_vec())
                    }
                    Item::Packet(packet, ahead) => (
                        Pool::placed(content_hash(anonymous.packet(pool.packet(packet))), ahead),
                        pool.packet_hashes(packet, ahead).collect(),
                    ),
                };
                // A cache that it does not name sees just its shape.
                let members = (0..self.caches).fold(0u32, |set, cache| set | u32::from(roles[cache] != shape) << cache);
                (members.count_ones() > 1).then(|| {
                    let relation = Relation { shape, members, roles: self.roles.len() as u32 };
                    self.roles.extend(roles);
                    relation
                })
            }));
        }
        Slice::new(first..self.lists.len())
    }

    /// Parts are added in the order of their numbers.
    pub fn add_part(&mut self, layout: &Layout<'_>, pool: &Pool, part: Word) {
        let list = match &pool.parts[part as usize] {
            Part::Local(_) => self.list(layout, pool, [Item::Block(part)].into_iter()),
            Part::Inbox(_, packets) => {
                let placed = packets.iter().zip(pool.places(packets));
                self.list(layout, pool, placed.map(|(&packet, ahead)| Item::Packet(packet, ahead)))
            }
            Part::Tagged(packets) => {
                self.list(layout, pool, packets.iter().map(|&(tag, packet)| Item::Packet(packet, !u64::from(tag))))
            }
            Part::Ghost(_) => Slice::new(0..0),
        };
        self.of_part.push(list);
    }

    /// Of the last step so far, which may take the number of one that was dropped.
    pub fn set_step(
        &mut self,
        layout: &Layout<'_>,
        pool: &Pool,
        step: usize,
        block: Word,
        sends: impl Iterator<Item = (InputId, u64)>,
    ) {
        let sends = sends.map(|(packet, ahead)| Item::Packet(packet, ahead));
        let list = self.list(layout, pool, sends.chain([Item::Block(block)]));
        self.of_step.truncate(step);
        self.of_step.push(list);
    }

    /// Makes this the state whose successors are hashed.
    pub fn enter(&mut self, parts: &[Word]) {
        self.present.clear();
        for (slot, &part) in (0..).zip(parts) {
            self.present.extend(self.lists[self.of_part[part as usize].indices()].iter().map(|&one| (slot, one)));
        }
    }

    fn gather(&self, parts: &[Word]) -> std::cell::RefMut<'_, Vec<Relation>> {
        let mut relations = self.gathered.borrow_mut();
        relations.clear();
        relations.extend(parts.iter().flat_map(|&part| &self.lists[self.of_part[part as usize].indices()]));
        relations
    }

    /// The same for just the states that are renamings of one another. `sums` are its hashes under each view.
    pub fn hash_of_state(&self, sums: &[u64], parts: &[Word]) -> u64 {
        self.hash(sums, &mut self.gather(parts))
    }

    /// The same, for what a step at this slot makes of the state last [entered](Sorter::enter).
    #[inline]
    pub fn hash_of_successor(&self, sums: &[u64], step: u32, slot: u16, taken: Option<&Head>) -> u64 {
        let (mut relations, inbox) = (self.gathered.borrow_mut(), taken.map_or(slot, |head| head.inbox));
        relations.clear();
        for &(at, relation) in &self.present {
            if at != slot && at != inbox {
                relations.push(relation);
            }
        }
        for list in taken.map(|head| self.of_part[head.rest as usize]).into_iter().chain([self.of_step[step as usize]])
        {
            self.lists[list.indices()].iter().for_each(|&relation| relations.push(relation));
        }
        self.hash(sums, &mut relations)
    }

    /// The hash of the sorted signatures, under the listed renaming whose views begin at `first`.
    #[inline]
    fn total(&self, sums: &[u64], first: usize) -> u64 {
        let views = sums[first..][..self.caches].iter().zip(&self.clusters[first..]);
        views.fold(0, |total, (sum, cluster)| total.wrapping_add(mix(sum.wrapping_add(*cluster))))
    }

    fn firsts(&self) -> impl Iterator<Item = usize> + use<> {
        (0..self.clusters.len()).step_by(self.caches)
    }

    #[inline]
    fn hash(&self, sums: &[u64], relations: &mut Vec<Relation>) -> u64 {
        // The least total, and the first and the last renaming that have it.
        let (mut least, mut tied) = (u64::MAX, 0..=0);
        for first in self.firsts() {
            let total = self.total(sums, first);
            tied = if total < least { first } else { *tied.start() }..=if total <= least { first } else { *tied.end() };
            least = least.min(total);
        }
        if !keep_ambiguous(relations) {
            return least;
        }
        let is_least =
            |first: usize| first == *tied.start() || tied.contains(&first) && self.total(sums, first) == least;
        let refined =
            self.firsts().filter(|&first| is_least(first)).map(|first| self.refined(sums, first, relations).0);
        least.wrapping_add(refined.min().expect("some renaming has the least total"))
    }

    #[inline]
    fn refined(&self, sums: &[u64], first: usize, relations: &[Relation]) -> (u64, Colours) {
        let mut colours = Colours::default();
        for (colour, view) in colours.iter_mut().zip(first..first + self.caches) {
            *colour = sums[view].wrapping_add(self.clusters[view]);
        }
        let hash = Graph { relations, roles: &self.roles[first.min(self.roles.len())..] }.refine(&mut colours);
        (hash, colours)
    }

    /// A renaming that gives the same state for all states that are renamings of one another.
    pub fn renaming(&self, layout: &Layout<'_>, sums: &[u64], parts: &[Word]) -> Permutation {
        let mut relations = self.gather(parts);
        keep_ambiguous(&mut relations);
        let candidates =
            self.firsts().map(|first| (self.total(sums, first), self.refined(sums, first, &relations), first));
        let (_, (_, colours), first) =
            candidates.min_by_key(|&(total, (hash, _), _)| (total, hash)).expect("the group has its identity");
        let mut renaming = layout.symmetry.listed[first / self.caches].clone();
        let mut order = Vec::from_iter(0..self.caches);
        order.arrange_by_key(|&cache| (layout.topology.cluster(renaming.nodes[cache]), colours[cache]));
        (0..).zip(order).for_each(|(place, cache)| renaming.nodes[cache] = NodeId(place));
        renaming
    }
}

/// Keeps the relations whose shape occurs more than once, and tells whether there are any.
#[inline]
fn keep_ambiguous(relations: &mut Vec<Relation>) -> bool {
    let mut kept = 0;
    for at in 0..relations.len() {
        let shape = relations[at].shape;
        if relations.iter().filter(|other| other.shape == shape).count() > 1 {
            relations.swap(kept, at);
            kept += 1;
        }
    }
    relations.truncate(kept);
    kept > 0
}
