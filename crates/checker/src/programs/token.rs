//! How knowledge of a write travels between threads, through other addresses.
//!
//! A violation is witnessed by one chain of happens-before, so one *token* in a cluster is enough. It is with the thread that
//! the chain has reached, and it moves when the events of a [`Hop`] have visited this address in order.

use super::hops::Hop;
use super::monitor::{Deed, Fact, Heed, Part};
use super::promise::Strength;
use crate::environment::EventSync;
use crate::semantics::NodeId;

/// The caches are interchangeable, so where a chain begins in a cluster's first step, this one stands for all.
pub const FIRST: NodeId = NodeId(0);

/// Where the token is in one cluster.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Token {
    #[default]
    Unbegun,
    /// A flat protocol's memory is about to be given the mark.
    Starting,
    /// The marked write is still to be made here.
    Due,
    /// It is being made. If it is a read-modify-write, it has yet to read the older value.
    Marking,
    Absent,
    /// Some cluster has released it, so a thread here may acquire it.
    Released,
    /// The thread has written or read the marked write. It has the token once it learns that this is overwritten.
    Near(NodeId),
    /// The thread has written or acquired. It has the token once it has no access pending.
    Arriving(NodeId),
    Held(NodeId),
    /// The same two, after a write that no release orders. The thread's own accesses are judged, but the token stays.
    Settling(NodeId),
    Confined(NodeId),
    /// The thread is to make the next write, and the mark is not yet off, or is off.
    Renewing(NodeId),
    Renewed(NodeId),
    /// The chain ends with the read-modify-write that the thread has pending.
    Ending(NodeId),
    /// On a hop, with this many of its events behind it.
    Travelling {
        hop: usize,
        seen: usize,
    },
    Ended,
}

impl Token {
    /// The thread whose next access comes after all that the token stands for.
    pub fn holder(self) -> Option<NodeId> {
        match self {
            Token::Held(cache) | Token::Confined(cache) => Some(cache),
            _ => None,
        }
    }

    pub fn is_active(self) -> bool {
        !matches!(self, Token::Unbegun | Token::Renewing(_) | Token::Ended)
    }
}

pub type Ways = Vec<(Vec<Deed>, Token)>;

pub fn silently(token: Token) -> Ways {
    vec![(Vec::new(), token)]
}

pub fn begins(part: Part, token: Token) -> (Vec<Deed>, Token) {
    (vec![Deed::Begins(part, Some(Strength::System))], token)
}

/// Which strong reads of the marked write give their thread the token.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Pickups {
    /// All, though in another cluster the write may have been too weak for that. This covers every chain.
    Any,
    /// The other two cover only some chains, but each of those is one that the memory model has.
    Never,
    OfSystemScope,
}

impl Pickups {
    pub fn may_mark(self, write: Strength) -> bool {
        self != Pickups::OfSystemScope || write == Strength::System
    }

    /// Whether an access may be at either end of a pickup.
    pub fn admits(self, strength: Strength) -> bool {
        self != Pickups::Never && strength != Strength::Weak && self.may_mark(strength)
    }
}

pub struct Routes<'a> {
    pub pickups: Pickups,
    pub hops: &'a [Hop],
    pub is_flat: bool,
    /// The cores of a SWMR protocol issue no release, so nothing orders a weak write there.
    pub is_swmr: bool,
}

impl Routes<'_> {
    /// The token of a thread that has just made a write.
    pub fn after_write(&self, cache: NodeId, strength: Strength) -> Token {
        if self.is_swmr && strength == Strength::Weak { Token::Settling(cache) } else { Token::Arriving(cache) }
    }

    /// After a marked write its thread keeps the token, in this state, or leaves it for a reader to pick up.
    pub fn after_marking(&self, strength: Strength, kept: Token) -> Ways {
        let ways =
            [self.pickups.may_mark(strength).then_some(kept), self.pickups.admits(strength).then_some(Token::Absent)];
        ways.into_iter().flatten().flat_map(silently).collect()
    }

    /// For the facts that move the token, whichever write is marked.
    pub fn heeds(&self, fact: Fact) -> Heed {
        let awaits = |event| self.hops.iter().any(|hop| hop.events.contains(&event));
        match fact {
            Fact::Starts => Heed::Always,
            Fact::Idle(_) => Heed::AtWill,
            Fact::Visit(node, event) if awaits((node, EventSync::Visit(event))) => Heed::AtWill,
            Fact::Quiet(node) if awaits((node, EventSync::Resume)) => Heed::AtWill,
            _ => Heed::Never,
        }
    }

    pub fn after(&self, token: Token, fact: Option<Fact>) -> Ways {
        let event = match (fact, token) {
            (None, _) => return self.travel(token),
            (Some(Fact::Idle(idle)), Token::Arriving(cache)) if idle == cache => return silently(Token::Held(cache)),
            (Some(Fact::Idle(idle)), Token::Settling(cache)) if idle == cache => {
                return silently(Token::Confined(cache));
            }
            (Some(Fact::Visit(node, event)), _) => (node, EventSync::Visit(event)),
            (Some(Fact::Quiet(node)), _) => (node, EventSync::Resume),
            _ => return Vec::new(),
        };
        match token {
            Token::Travelling { hop, seen } if self.hops[hop].events.get(seen) == Some(&event) => {
                silently(Token::Travelling { hop, seen: seen + 1 })
            }
            _ => Vec::new(),
        }
    }

    fn travel(&self, token: Token) -> Ways {
        let leaving = |from: Option<NodeId>| -> Ways {
            let hops = self.hops.iter().enumerate().filter(move |(_, hop)| hop.from == from);
            hops.map(move |(hop, _)| (Vec::new(), Token::Travelling { hop, seen: 0 })).collect()
        };
        match token {
            Token::Absent if !self.is_flat => vec![(vec![Deed::Imports], Token::Released)],
            Token::Released => [silently(Token::Absent), leaving(None)].concat(),
            Token::Held(cache) => leaving(Some(cache)),
            Token::Travelling { hop, seen } if seen == self.hops[hop].events.len() => match self.hops[hop].to {
                Some(cache) => {
                    let onward: Ways = leaving(Some(cache));
                    [silently(Token::Arriving(cache)), onward].concat()
                }
                None => vec![(vec![Deed::Exports], Token::Absent)],
            },
            _ => Vec::new(),
        }
    }
}
