//! Branching bisimulation, by signature refinement.
//!
//! A hidden move inside a class is *inert*. A node does not inherit the moves that lie beyond its inert
//! ones. It names the classes that those lead to in this round, and joins one of them if that class has all
//! its other moves. So a signature is no longer than a node's edges, and a split travels along
//! hidden moves in one round.
//!
//! A class is looked at again only if it was split in the last round, or has an edge into a piece of a class that was,
//! other than the largest.

use hashbrown::HashTable;

use super::{Edges, HIDDEN, Symbol};
use crate::explore::{Budget, Limit, mix};

/// A symbol and a class. Inert moves sort last.
type Move = u64;

const INERT: Move = 1 << 63;
/// A multiplier that spreads bits well: 2⁶⁴ over the golden ratio.
const ODD: u64 = 0x9e37_79b9_7f4a_7c15;

fn move_to(symbol: Symbol, class: u32) -> Move {
    u64::from(symbol) << 32 | u64::from(class)
}

/// The classes of one round, numbered as they are found.
#[derive(Default)]
struct Classes {
    /// For each class, the class that it is split from, and then its sorted moves.
    signatures: Vec<Move>,
    ends: Vec<usize>,
    numbers: HashTable<(u64, u32)>,
}

fn signature_at<'a>(signatures: &'a [Move], ends: &[usize], class: u32) -> &'a [Move] {
    &signatures[class.checked_sub(1).map_or(0, |previous| ends[previous as usize])..ends[class as usize]]
}

impl Classes {
    fn clear(&mut self) {
        self.signatures.clear();
        self.ends.clear();
        self.numbers.clear();
    }

    fn moves(&self, class: u32) -> &[Move] {
        &signature_at(&self.signatures, &self.ends, class)[1..]
    }

    /// The class that an inert move leads to, if it has all the other moves. Only the latest can.
    fn joined(&self, moves: &[Move]) -> Option<u32> {
        let (&last, others) = moves.split_last().filter(|(last, _)| *last & INERT != 0)?;
        let mut known = self.moves(last as u32).iter();
        others.iter().all(|wanted| known.find(|&one| one >= wanted) == Some(wanted)).then_some(last as u32)
    }

    fn number(&mut self, signature: &[Move]) -> u32 {
        let Classes { signatures, ends, numbers } = self;
        let hash = mix(signature.iter().fold(0, |hash: u64, &one| (hash.rotate_left(23) ^ one).wrapping_mul(ODD)));
        let is_same =
            |&(known, class): &(u64, u32)| known == hash && signature_at(signatures, ends, class) == signature;
        let entry = numbers.entry(hash, is_same, |&(hash, _)| hash).or_insert_with(|| {
            signatures.extend_from_slice(signature);
            ends.push(signatures.len());
            (hash, ends.len() as u32 - 1)
        });
        entry.get().1
    }
}

/// For each new class, whether it can be split in the next round.
fn unsettled(lts: &Edges, classes: &[u32], found: &Classes) -> Vec<bool> {
    let parent = |class: usize| signature_at(&found.signatures, &found.ends, class as u32)[0] as usize;
    let count = found.ends.len();
    let (mut sizes, mut pieces, mut largest) = (vec![0u32; count], vec![0u32; count], vec![None; count]);
    classes.iter().for_each(|&class| sizes[class as usize] += 1);
    for class in 0..count {
        pieces[parent(class)] += 1;
        largest[parent(class)] = largest[parent(class)].max(Some((sizes[class], class)));
    }
    let has_moved = Vec::from_iter((0..count).map(|class| largest[parent(class)] != Some((sizes[class], class))));
    let has_moved = Vec::from_iter(classes.iter().map(|&class| has_moved[class as usize]));
    let mut is_unsettled = Vec::from_iter((0..count).map(|class| pieces[parent(class)] > 1 && sizes[class] > 1));
    for (node, &class) in (0..).zip(classes) {
        if !is_unsettled[class as usize] && sizes[class as usize] > 1 {
            is_unsettled[class as usize] = lts.targets[lts.range(node)].iter().any(|&to| has_moved[to as usize]);
        }
    }
    is_unsettled
}

/// The classes of branching bisimilarity, and the graph between them.
/// Hidden edges must lead to lower nodes. Classes are numbered in the order of their first nodes.
pub(super) fn quotient(lts: &Edges, budget: &Budget) -> Result<(Vec<u32>, Edges), Limit> {
    const UNNUMBERED: u32 = u32::MAX;
    let (mut classes, mut refined) = (vec![0u32; lts.nodes()], vec![0u32; lts.nodes()]);
    let (mut found, mut signature, mut is_unsettled) = (Classes::default(), Vec::new(), vec![true]);
    loop {
        // The last round takes the moves of each class from its first node, which has no inert move.
        let is_last = !is_unsettled.contains(&true);
        let mut renumbered = vec![UNNUMBERED; is_unsettled.len()];
        for node in 0..lts.nodes() {
            if node % 4096 == 0 {
                budget.check()?;
            }
            let own = classes[node];
            if renumbered[own as usize] != UNNUMBERED {
                refined[node] = renumbered[own as usize];
                continue;
            }
            signature.clear();
            signature.push(own.into());
            if is_last || is_unsettled[own as usize] {
                signature.extend(lts.of(node as u32).map(|(symbol, target)| match classes[target as usize] {
                    class if symbol == HIDDEN && class == own => INERT | u64::from(refined[target as usize]),
                    class => move_to(symbol, class),
                }));
            }
            let length = 1 + sort_and_dedup(&mut signature[1..]);
            refined[node] = found.joined(&signature[1..length]).unwrap_or_else(|| found.number(&signature[..length]));
            if !is_unsettled[own as usize] {
                renumbered[own as usize] = refined[node];
            }
        }
        if is_last {
            let mut edges = Edges::default();
            for class in 0..found.ends.len() as u32 {
                found.moves(class).iter().for_each(|&one| edges.push((one >> 32) as Symbol, one as u32));
                edges.end_node();
            }
            return Ok((classes, edges));
        }
        std::mem::swap(&mut classes, &mut refined);
        is_unsettled = unsettled(lts, &classes, &found);
        found.clear();
    }
}

/// Returns how many are left, at the front.
#[inline]
fn sort_and_dedup(moves: &mut [Move]) -> usize {
    moves.sort_unstable();
    let mut kept = moves.len().min(1);
    for index in 1..moves.len() {
        moves[kept] = moves[index];
        kept += usize::from(moves[kept] != moves[kept - 1]);
    }
    kept
}
