//! Sets of events as machine words, and relations as square bit matrices.
//!
//! The word type is a parameter, so that a small test's relation fits in a vector register or two.

use std::ops::{BitAnd, BitOr, Not, Sub};

/// A set of events, numbered from 0.
pub trait Set: Copy + Eq + BitOr<Output = Self> + BitAnd<Output = Self> + Not<Output = Self> {
    /// One set for each event that a set can hold.
    type Rows: Copy + Eq + AsRef<[Self]> + AsMut<[Self]>;
    const CAPACITY: usize;
    const EMPTY: Self;
    const EMPTY_ROWS: Self::Rows;

    fn only(event: usize) -> Self;

    fn members(self) -> impl Iterator<Item = usize>;

    fn contains(self, event: usize) -> bool {
        self & Self::only(event) != Self::EMPTY
    }

    fn of(events: impl IntoIterator<Item = usize>) -> Self {
        events.into_iter().fold(Self::EMPTY, |set, event| set | Self::only(event))
    }
}

macro_rules! words_are_sets {
    ($($word:ty),*) => {$(
        impl Set for $word {
            type Rows = [$word; <$word>::BITS as usize];
            const CAPACITY: usize = <$word>::BITS as usize;
            const EMPTY: Self = 0;
            const EMPTY_ROWS: Self::Rows = [0; <$word>::BITS as usize];

            fn only(event: usize) -> Self {
                1 << event
            }

            fn members(mut self) -> impl Iterator<Item = usize> {
                std::iter::from_fn(move || {
                    let first = (self != 0).then(|| self.trailing_zeros() as usize)?;
                    self &= self - 1;
                    Some(first)
                })
            }
        }
    )*};
}
words_are_sets!(u16, u32, u64, u128);

/// Row `a` holds each `b` that `a` is related to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Relation<S: Set>(S::Rows);

impl<S: Set> Relation<S> {
    pub const EMPTY: Self = Relation(S::EMPTY_ROWS);

    /// The pairs among the first `events` events for which `related` is true.
    pub fn from_fn(events: usize, related: impl Fn(usize, usize) -> bool) -> Self {
        let mut relation = Self::EMPTY;
        for from in 0..events {
            relation.add(from, S::of((0..events).filter(|&to| related(from, to))));
        }
        relation
    }

    pub fn after(&self, event: usize) -> S {
        self.0.as_ref()[event]
    }

    pub fn has(&self, from: usize, to: usize) -> bool {
        self.after(from).contains(to)
    }

    pub fn add(&mut self, from: usize, to: S) {
        self.0.as_mut()[from] = self.after(from) | to;
    }

    pub fn is_empty(&self) -> bool {
        *self == Self::EMPTY
    }

    pub fn pairs(self) -> impl Iterator<Item = (usize, usize)> {
        (0..S::CAPACITY).flat_map(move |from| self.after(from).members().map(move |to| (from, to)))
    }

    pub fn inverse(self) -> Self {
        let mut inverse = Self::EMPTY;
        self.pairs().for_each(|(from, to)| inverse.add(to, S::only(from)));
        inverse
    }

    /// The events that something is related to.
    fn range(&self) -> S {
        self.0.as_ref().iter().fold(S::EMPTY, |range, &row| range | row)
    }

    /// Adds `added` to each row in which `through` holds `event`, without a branch.
    fn extend_rows(&mut self, through: &Self, event: usize, added: S) {
        for (row, through) in self.0.as_mut().iter_mut().zip(through.0.as_ref()) {
            *row = *row | if through.contains(event) { added } else { S::EMPTY };
        }
    }

    /// `self ; next`
    pub fn then(self, next: Self) -> Self {
        let mut composed = Self::EMPTY;
        for middle in self.range().members() {
            composed.extend_rows(&self, middle, next.after(middle));
        }
        composed
    }

    /// `self+`, by Warshall's algorithm.
    pub fn plus(mut self) -> Self {
        for middle in self.range().members() {
            let before = self;
            self.extend_rows(&before, middle, before.after(middle));
        }
        self
    }

    pub fn is_irreflexive(&self) -> bool {
        (0..S::CAPACITY).all(|event| !self.has(event, event))
    }

    pub fn is_acyclic(self) -> bool {
        self.plus().is_irreflexive()
    }

    fn combine(mut self, other: Self, combine: impl Fn(S, S) -> S) -> Self {
        for (row, &other) in self.0.as_mut().iter_mut().zip(other.0.as_ref()) {
            *row = combine(*row, other);
        }
        self
    }
}

impl<S: Set> BitOr for Relation<S> {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        self.combine(other, S::bitor)
    }
}

impl<S: Set> BitAnd for Relation<S> {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        self.combine(other, S::bitand)
    }
}

impl<S: Set> Sub for Relation<S> {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.combine(other, |row, other| row & !other)
    }
}
