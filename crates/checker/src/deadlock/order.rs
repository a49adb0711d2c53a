//! Ranks the classes so that the lowest one with work pending can always move, or finds the cycle that prevents it.

use std::sync::Arc;

use super::classes::{Bits, UNFINISHED, each};

/// What one address has pending in a state with no private move left. The situations of its parts add up by union.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Situation {
    /// The classes in which it may be in another address's way: it has messages in their queues, or holds up their events.
    pub pending: Bits,
    /// Those in which it is in the way for certain, if the address has the worst of luck.
    pub stalled: Bits,
    /// Those in which it has a move: a message that can be taken in its turn, or a step of its own event.
    pub movable: Bits,
}

impl Situation {
    pub fn and(self, other: Situation) -> Situation {
        Situation {
            pending: self.pending | other.pending,
            stalled: self.stalled | other.stalled,
            movable: self.movable | other.movable,
        }
    }

    pub fn map(self, rename: impl Fn(Bits) -> Bits) -> Situation {
        let renamed = |bits| each(bits).fold(0, |all, bit| all | rename(bit));
        Situation { pending: renamed(self.pending), stalled: renamed(self.stalled), movable: renamed(self.movable) }
    }

    /// The classes that cannot move.
    pub fn blocked(self) -> Bits {
        self.stalled | self.pending & !self.movable
    }

    /// The classes that a blocked one may be waiting for.
    fn active(self) -> Bits {
        self.pending | self.movable
    }

    /// Whether it rules out every order that `other` does, whatever is added to both.
    fn is_as_hard_as(self, other: Situation) -> bool {
        self.pending & !other.pending == 0
            && self.movable & !other.movable == 0
            && other.blocked() & !self.blocked() == 0
    }
}

/// A message or an event of a situation, in the user's names.
#[derive(Clone, Debug)]
pub struct Item {
    pub class: Bits,
    pub name: Arc<str>,
    pub is_event: bool,
    /// What holds it up, such as `is stalled by a cache in IM_AD (msi.pcc:44)`.
    pub held: Option<Arc<str>>,
}

/// The hardest situations seen, each with the items of one state that is in it.
#[derive(Clone, Default)]
pub struct Situations(pub Vec<(Situation, Vec<Item>)>);

/// One link of a cycle: something is held up, until something of the next link's class moves.
#[derive(Clone, Debug)]
pub struct Wait {
    pub held: Item,
    /// `None` if nothing is under way that could end the wait.
    pub awaited: Option<Item>,
}

/// A clause for each link of a cycle.
pub fn clauses(cycle: &[Wait]) -> Vec<String> {
    let clause = |(Wait { held, awaited }, next): (&Wait, &Wait)| {
        let how = format!("{} {}", held.name, held.held.as_deref().unwrap_or_default());
        match awaited {
            Some(awaited) if awaited.is_event => format!("{how} until {} is done", awaited.name),
            Some(awaited) => {
                format!("{how} until {} is taken, which can be queued behind {}", awaited.name, next.held.name)
            }
            None => format!("{how}, with nothing under way to end that"),
        }
    };
    cycle.iter().zip(cycle.iter().cycle().skip(1)).map(clause).collect()
}

impl Situations {
    pub fn insert(&mut self, situation: Situation, items: impl FnOnce() -> Vec<Item>) {
        if !self.0.iter().any(|(known, _)| known.is_as_hard_as(situation)) {
            self.0.retain(|&(known, _)| !situation.is_as_hard_as(known));
            self.0.push((situation, items()));
        }
    }

    pub fn extend(&mut self, other: Situations) {
        other.0.into_iter().for_each(|(situation, items)| self.insert(situation, || items));
    }

    /// The situations of two parts together.
    pub fn product(&self, other: &Situations) -> Situations {
        let mut product = Situations::default();
        for ((one, items), (other, more)) in itertools::iproduct!(&self.0, &other.0) {
            product.insert(one.and(*other), || [items.as_slice(), more].concat());
        }
        product
    }

    pub fn map(&self, rename: impl Fn(Bits) -> Bits) -> Situations {
        let renamed = self.0.iter().map(|(situation, items)| {
            let items = items.iter().map(|item| Item { class: rename(item.class), ..item.clone() });
            (situation.map(&rename), items.collect())
        });
        Situations(renamed.collect())
    }

    /// The situations in which `class` is blocked, and none of the `lower` classes can help.
    fn blocking(&self, class: Bits, lower: Bits) -> impl Iterator<Item = &(Situation, Vec<Item>)> {
        self.0.iter().filter(move |(situation, _)| situation.blocked() & class != 0 && situation.active() & lower == 0)
    }

    /// The classes from the lowest to the highest, above those that are `granted` to move, and with the `preferred` as
    /// low as they can be.
    ///
    /// A lower class only ever helps a higher one, so if there is an order, taking any class that fits next finds one.
    pub fn order(&self, granted: Bits, preferred: Bits) -> Result<Vec<Bits>, Vec<Wait>> {
        let all = self.0.iter().fold(0, |all, (situation, _)| all | situation.active());
        let (mut order, mut lower) = (Vec::new(), granted);
        let candidates = |rest: Bits| each(rest & preferred).chain(each(rest & !preferred));
        while let Some(class) =
            candidates(all & !lower & !UNFINISHED).find(|&class| self.blocking(class, lower).next().is_none())
        {
            order.push(class);
            lower |= class;
        }
        match each(all & !lower & !UNFINISHED).map(|start| self.cycle(start, lower)).min_by_key(Vec::len) {
            Some(cycle) => Err(cycle),
            None if self.blocking(UNFINISHED, lower).next().is_some() => Err(Vec::new()),
            None => Ok(order),
        }
    }

    /// Follows the waits from a class that no order has a place for, until they come round.
    fn cycle(&self, mut class: Bits, lower: Bits) -> Vec<Wait> {
        let mut waits: Vec<Wait> = Vec::new();
        loop {
            if let Some(first) = waits.iter().position(|wait| wait.held.class == class) {
                return waits.split_off(first);
            }
            let simplest =
                self.blocking(class, lower).min_by_key(|(one, items)| (one.active().count_ones(), items.len()));
            let items = simplest.map_or(&[][..], |(_, items)| items);
            let Some(held) = items.iter().find(|item| item.class == class && item.held.is_some()) else { return waits };
            let awaited = items.iter().filter(|item| item.held.is_none()).min_by_key(|item| item.class != class);
            let wait = Wait { held: held.clone(), awaited: awaited.cloned() };
            match awaited {
                Some(awaited) => class = awaited.class,
                None => return vec![wait],
            }
            waits.push(wait);
        }
    }
}
