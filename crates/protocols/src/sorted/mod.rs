//! Maps and sets as sorted lists, one stable sort for all types, and a filter of repeats that needs no hash table.
//!
//! The standard B-trees and sorts are compiled anew for each type, at 10 to 20 kB each, which came to a fifth of the build.
//! Nearly all collections here hold a few numbers, and for those a list is also quicker to search and to copy.
//! An insertion moves all later entries, so what can grow large in any order belongs in a standard collection.

mod map;
mod set;
#[cfg(test)]
mod tests;

use std::cmp::Ordering;

pub use map::SortedMap;
pub use set::SortedSet;

/// The numbers below `count`, in a stable order.
#[inline(never)]
fn order(count: usize, compare: &dyn Fn(usize, usize) -> Ordering) -> Vec<usize> {
    let mut order = Vec::from_iter(0..count);
    order.sort_by(|&one, &other| compare(one, other));
    order
}

/// Puts the item at `order[place]` at each place.
fn arrange<T>(items: &mut [T], mut order: Vec<usize>) {
    for start in 0..order.len() {
        let mut place = start;
        while order[place] != start {
            let from = std::mem::replace(&mut order[place], place);
            items.swap(place, from);
            place = from;
        }
        order[place] = place;
    }
}

pub trait Arrange<T> {
    /// A stable sort, which computes each key once.
    fn arrange_by_key<K: Ord>(&mut self, key: impl FnMut(&T) -> K);
}

impl<T> Arrange<T> for [T] {
    fn arrange_by_key<K: Ord>(&mut self, key: impl FnMut(&T) -> K) {
        let keys = Vec::from_iter(self.iter().map(key));
        arrange(self, order(keys.len(), &|one, other| keys[one].cmp(&keys[other])));
    }
}

pub trait InOrder: Iterator + Sized {
    fn in_order(self) -> std::vec::IntoIter<Self::Item>
    where
        Self::Item: Ord,
    {
        let mut items = Vec::from_iter(self);
        let order = order(items.len(), &|one, other| items[one].cmp(&items[other]));
        arrange(&mut items, order);
        items.into_iter()
    }

    /// Items with equal keys keep their order.
    fn in_order_by_key<K: Ord>(self, key: impl FnMut(&Self::Item) -> K) -> std::vec::IntoIter<Self::Item> {
        let mut items = Vec::from_iter(self);
        items.arrange_by_key(key);
        items.into_iter()
    }

    /// The first of each set of equal items. Each item is compared with all that were kept, so those should be few.
    fn distinct(self) -> std::vec::IntoIter<Self::Item>
    where
        Self::Item: PartialEq,
    {
        let mut kept = Vec::new();
        for item in self {
            if !kept.contains(&item) {
                kept.push(item);
            }
        }
        kept.into_iter()
    }

    /// The same for items with equal keys.
    fn distinct_by<K: PartialEq>(self, mut key: impl FnMut(&Self::Item) -> K) -> std::vec::IntoIter<Self::Item> {
        let (mut kept, mut keys) = (Vec::new(), Vec::new());
        for item in self {
            let key = key(&item);
            if !keys.contains(&key) {
                keys.push(key);
                kept.push(item);
            }
        }
        kept.into_iter()
    }
}

impl<I: Iterator> InOrder for I {}
