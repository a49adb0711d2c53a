use std::collections::{BTreeMap, BTreeSet};

use itertools::Itertools;

use super::*;

fn random_pairs(seed: u64) -> Vec<(u8, usize)> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..random.usize(..40)).map(|place| (random.u8(..16), place)).collect()
}

#[test]
fn the_sort_is_the_standard_stable_one() {
    for pairs in (0..200).map(random_pairs) {
        let mut expected = pairs.clone();
        expected.sort_by_key(|pair| pair.0);
        assert_eq!(Vec::from_iter(pairs.iter().copied().in_order_by_key(|pair| pair.0)), expected);
        assert_eq!(Vec::from_iter(pairs.into_iter().rev().in_order()), expected);
    }
}

#[test]
fn the_first_of_equal_items_is_kept_in_its_place() {
    for pairs in (0..200).map(random_pairs) {
        let keys = || pairs.iter().map(|pair| pair.0);
        assert!(keys().distinct().eq(keys().unique()));
        assert!(pairs.iter().distinct_by(|pair| pair.0).eq(pairs.iter().unique_by(|pair| pair.0)));
    }
}

#[test]
fn a_map_behaves_as_the_standard_one() {
    for seed in 0..200 {
        let (mut own, mut standard) =
            (SortedMap::from_iter(random_pairs(seed)), BTreeMap::from_iter(random_pairs(seed)));
        for (key, value) in random_pairs(!seed) {
            assert!(own.iter().eq(&standard));
            match value % 4 {
                0 => assert_eq!(own.insert(key, value), standard.insert(key, value)),
                1 => assert_eq!(own.remove(&key), standard.remove(&key)),
                2 => assert_eq!(own.entry(key).or_insert(value), standard.entry(key).or_insert(value)),
                _ => assert_eq!(own.get(&key), standard.get(&key)),
            }
        }
    }
}

#[test]
fn a_set_behaves_as_the_standard_one() {
    let keys = |seed| random_pairs(seed).into_iter().map(|pair| pair.0);
    for seed in 0..200 {
        let (mut own, mut standard) = (SortedSet::from_iter(keys(seed)), BTreeSet::from_iter(keys(seed)));
        let (other, standard_other) = (SortedSet::from_iter(keys(!seed)), BTreeSet::from_iter(keys(!seed)));
        for key in keys(seed + 1) {
            assert!(own.difference(&other).eq(standard.difference(&standard_other)));
            assert!(own.intersection(&other).eq(standard.intersection(&standard_other)));
            assert_eq!(own.insert(key), standard.insert(key));
        }
        assert!(own.into_iter().eq(standard));
    }
}
