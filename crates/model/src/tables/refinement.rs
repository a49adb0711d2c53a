//! A hash of coloured caches and the relations among them that is equal for just the isomorphic ones.
//!
//! The method is individualisation and refinement, as graph canonisation has it. Each cache's colour takes in the
//! colours of those that it is related to. That describes a relation in full if all its members but one have colours
//! of their own. Where two of them are tied, each cache of one tied colour is singled out in turn, and the least
//! result counts. Refinement alone would not do: it cannot tell a ring of six from two rings of three.

use crate::explore::mix;
use crate::fsm::MAX_CACHES;

/// One for each cache.
pub type Colours = [u64; MAX_CACHES];

/// A packet, or a cache's block, that names several caches.
#[derive(Clone, Copy)]
pub struct Relation {
    /// Its hash when all caches have one name.
    pub shape: u64,
    /// One bit for each cache that it names.
    pub members: u32,
    /// Where its hashes begin, one as each cache sees it. A member's tells its role in the relation.
    pub roles: u32,
}

pub struct Graph<'a> {
    pub relations: &'a [Relation],
    pub roles: &'a [u64],
}

#[inline]
fn each(mut set: u32) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let cache = (set != 0).then(|| set.trailing_zeros() as usize % MAX_CACHES)?;
        set &= set - 1;
        Some(cache)
    })
}

/// The caches of the set that have this colour.
#[inline]
fn coloured(colours: &Colours, set: u32, colour: u64) -> u32 {
    each(set).fold(0, |alike, cache| alike | u32::from(colours[cache] == colour) << cache)
}

impl Graph<'_> {
    #[inline]
    fn role(&self, relation: &Relation, cache: usize) -> u64 {
        self.roles[relation.roles as usize + cache]
    }

    #[inline]
    fn hash_of(&self, relation: &Relation, colour: impl Fn(usize) -> u64) -> u64 {
        let members = each(relation.members).map(|cache| mix(self.role(relation, cache).wrapping_add(colour(cache))));
        members.fold(0, u64::wrapping_add)
    }

    /// Whether exchanging two caches leaves every relation there.
    fn are_twins(&self, one: usize, other: usize) -> bool {
        let hash = |[one, other]: [usize; 2]| {
            let name = |cache| {
                (if cache == one {
                    other
                } else if cache == other {
                    one
                } else {
                    cache
                }) as u64
            };
            self.relations.iter().map(|relation| mix(self.hash_of(relation, name))).fold(0, u64::wrapping_add)
        };
        hash([one, other]) == hash([one, one])
    }

    /// Returns the hash. Caches that still have one colour afterwards can be exchanged.
    pub fn refine(&self, colours: &mut Colours) -> u64 {
        let related = self.relations.iter().fold(0, |set, relation| set | relation.members);
        let is_tied = |&cache: &usize| coloured(colours, related, colours[cache]) != 1 << cache;
        let tied = each(related).filter(is_tied).fold(0u32, |set, cache| set | 1 << cache);
        let (old, mut open) = (*colours, 0);
        for relation in self.relations {
            let hash = self.hash_of(relation, |cache| old[cache]);
            for cache in each(relation.members) {
                colours[cache] = colours[cache].wrapping_add(mix(hash.wrapping_add(self.role(relation, cache))));
            }
            let doubtful = relation.members & tied;
            open |= if doubtful & doubtful.wrapping_sub(1) == 0 { 0 } else { doubtful };
        }
        let classes = each(open).map(|cache| (coloured(colours, related, colours[cache]), colours[cache]));
        match classes.min_by_key(|&(class, colour)| (class.count_ones(), colour)) {
            None => each(related).map(|cache| mix(colours[cache])).fold(0, u64::wrapping_add),
            Some((class, _)) => self.individualise(class, colours),
        }
    }

    #[cold]
    fn individualise(&self, class: u32, colours: &mut Colours) -> u64 {
        let is_new = |&cache: &usize| !each(class & ((1 << cache) - 1)).any(|earlier| self.are_twins(earlier, cache));
        let results = each(class).filter(is_new).map(|cache| {
            let mut colours = *colours;
            colours[cache] = mix(colours[cache]);
            (self.refine(&mut colours), colours)
        });
        let least = results.min_by_key(|&(hash, _)| hash).expect("a class has a cache");
        *colours = least.1;
        least.0
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use itertools::Itertools;

    use super::*;

    /// Of caches that all look alike, with a relation for each arrow.
    fn hash(arrows: impl IntoIterator<Item = (usize, usize)>) -> u64 {
        let (mut relations, mut roles) = (Vec::new(), Vec::new());
        for (from, to) in arrows {
            relations.push(Relation { shape: 0, members: 1 << from | 1 << to, roles: roles.len() as u32 });
            roles.extend((0..MAX_CACHES).map(|cache| mix(if cache == from { 1 } else { 2 })));
        }
        Graph { relations: &relations, roles: &roles }.refine(&mut [7; MAX_CACHES])
    }

    #[test]
    fn the_hashes_of_all_small_graphs_are_their_isomorphism_classes() {
        let arrows = (0..4).cartesian_product(0..4).filter(|(from, to)| from != to);
        let (mut hashes, mut classes, mut pairs) = (HashSet::new(), HashSet::new(), HashSet::new());
        for graph in arrows.powerset() {
            let renamed =
                |names: Vec<usize>| graph.iter().map(|&(from, to)| 1u32 << (4 * names[from] + names[to])).sum();
            let (hash, class): (u64, Option<u32>) = (hash(graph.clone()), (0..4).permutations(4).map(renamed).min());
            hashes.insert(hash);
            classes.insert(class);
            pairs.insert((hash, class));
        }
        assert_eq!([hashes.len(), pairs.len()], [classes.len(); 2]);
    }

    #[test]
    fn rings_that_refinement_cannot_tell_apart_differ() {
        let rings = |next: [usize; 6]| hash(next.into_iter().enumerate());
        assert_eq!(rings([1, 2, 3, 4, 5, 0]), rings([2, 5, 4, 0, 1, 3]));
        assert_ne!(rings([1, 2, 3, 4, 5, 0]), rings([1, 2, 0, 4, 5, 3]));
    }

    #[test]
    fn twins_are_tried_once() {
        let all = |caches: usize| hash((0..caches).cartesian_product(0..caches).filter(|(from, to)| from != to));
        assert_ne!(all(MAX_CACHES), all(MAX_CACHES - 1));
    }
}
