//! No strong write comes between the halves of a strong read-modify-write.
//!
//! Read-modify-writes may pass the mark on, so that it stands for a run of writes which nothing may come between. A thread
//! that has seen the mark and written over it must not see it again. Nor may two read-modify-writes both write over it.

use super::action::{Reading, Writing};
use super::monitor::{Deed, Fact, Heed, Observer, Part};
use super::promise::Strength;
use super::token::FIRST;
use crate::semantics::NodeId;

/// The thread whose write is to come between.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub enum Rival {
    #[default]
    Unbegun,
    /// A flat protocol's memory is about to be given the mark.
    Starting,
    /// The marked write is still to be made here.
    Due,
    Nobody,
    Saw(NodeId),
    Overwrote(NodeId),
    Ended,
}

pub struct AtomicityObserver {
    /// The strengths from which on an access may count, with `None` for no access at all.
    pub thresholds: Vec<Option<Strength>>,
    pub is_flat: bool,
}

impl AtomicityObserver {
    fn parts(&self, least: Option<Strength>) -> Vec<(Part, Rival)> {
        match least {
            None => vec![(Part::Heir, Rival::Nobody), (Part::Other, Rival::Nobody)],
            Some(_) if self.is_flat => vec![(Part::Heir, Rival::Starting), (Part::Marker, Rival::Due)],
            Some(_) => vec![(Part::Heir, Rival::Saw(FIRST)), (Part::Marker, Rival::Due), (Part::Other, Rival::Nobody)],
        }
    }
}

impl Observer for AtomicityObserver {
    type State = (Rival, Option<Strength>);

    fn heeds(&self, fact: Fact) -> Heed {
        match fact {
            Fact::Writes(_, Writing::Marked, Strength::Weak) | Fact::Unmarks => Heed::Refuses,
            Fact::Writes(_, Writing::Marked | Writing::Keeping, _) | Fact::Starts | Fact::MarkArrives => Heed::Always,
            Fact::Writes(.., Strength::Weak) | Fact::Reads(_, Reading::Unmarked, _) => Heed::Never,
            Fact::Writes(..) | Fact::Reads(..) => Heed::AtWill,
            Fact::Visit(..) | Fact::Quiet(_) | Fact::Idle(_) | Fact::Retains => Heed::Never,
        }
    }

    fn is_active(&self, (rival, _): Self::State) -> bool {
        !matches!(rival, Rival::Unbegun | Rival::Ended)
    }

    fn after(&self, (rival, least): Self::State, fact: Option<Fact>) -> Vec<(Vec<Deed>, Self::State)> {
        let counts = |strength: Strength| least.is_some_and(|least| strength >= least);
        let (deed, next) = match (fact, rival) {
            (None, Rival::Unbegun) => {
                let begin = |least| {
                    self.parts(least)
                        .into_iter()
                        .map(move |(part, rival)| (vec![Deed::Begins(part, least)], (rival, least)))
                };
                return self.thresholds.iter().copied().flat_map(begin).collect();
            }
            (None, Rival::Saw(_)) => (None, Rival::Nobody),
            (Some(Fact::Starts), Rival::Starting) => (None, Rival::Saw(FIRST)),
            (Some(Fact::MarkArrives), _) if rival != Rival::Due => (None, rival),
            (Some(Fact::Writes(.., strength)), _) if !counts(strength) => return Vec::new(),
            (Some(Fact::Writes(FIRST, Writing::Marked, _)), Rival::Due) => (None, Rival::Saw(FIRST)),
            (Some(Fact::Writes(_, Writing::Keeping, _)), _) => (None, rival),
            (Some(Fact::Writes(writer, Writing::Unmarked, _)), Rival::Saw(cache)) if writer == cache => {
                (None, Rival::Overwrote(cache))
            }
            (Some(Fact::Reads(reader, Reading::Marked, _)), Rival::Overwrote(cache)) if reader == cache => {
                (Some(Deed::Misreads), Rival::Ended)
            }
            (Some(Fact::Reads(reader, Reading::Marked, strength)), Rival::Nobody) if counts(strength) => {
                (None, Rival::Saw(reader))
            }
            (Some(Fact::Reads(_, Reading::Replacing, strength)), Rival::Nobody) if counts(strength) => {
                (Some(Deed::Replaces), rival)
            }
            _ => return Vec::new(),
        };
        vec![(Vec::from_iter(deed), (next, least))]
    }
}
