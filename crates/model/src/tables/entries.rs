//! The entries of a worker's tables: what expansion needs of a part or a step, in a form that it can read fast.

use std::ops::Range;

use super::layout::Layout;
use super::mobility::{Mobility, is_passive};
use super::pool::{InputId, Part, Pool};
use super::spontaneous::{OLD, Regime};
use crate::explore::{Label, Word};
use crate::fsm::{AccessId, Permission};
use crate::semantics::{Completion, Fault, NodeId, Value};

/// Indices into one of the memo's lists.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Slice {
    pub first: u32,
    pub length: u32,
}

impl Slice {
    pub const UNKNOWN: Slice = Slice { first: 0, length: u32::MAX };

    pub fn new(range: Range<usize>) -> Slice {
        Slice { first: range.start as u32, length: range.len() as u32 }
    }

    #[inline]
    pub fn indices(self) -> Range<usize> {
        self.first as usize..self.first as usize + self.length as usize
    }
}

/// Permissions as weights, 16 bits for each address of a protocol check, so that one sum shows any conflict.
#[derive(Clone, Copy, Default)]
pub struct Claims(u64);

impl Claims {
    /// More than all readers together.
    const WRITER: u64 = 64;

    fn new(permission: Permission, address: usize) -> Claims {
        let weight = [0, 1, Claims::WRITER][permission as usize];
        Claims(weight.checked_shl(16 * address as u32).unwrap_or(0))
    }

    #[inline]
    pub fn and(self, other: Claims) -> Claims {
        Claims(self.0 + other.0)
    }

    #[inline]
    pub fn conflict(self) -> bool {
        const EACH: u64 = 0x0001_0001_0001_0001;
        (self.0 + EACH * (0x7fff - Claims::WRITER)) & (EACH * 0x8000) != 0
    }

    /// The strongest claim to the first address.
    pub fn strongest(self) -> Permission {
        match self.0 {
            0 => Permission::None,
            1..Claims::WRITER => Permission::Read,
            _ => Permission::Write,
        }
    }
}

/// What decides whether a step can be [hashed incrementally](super::incremental): for a state, the ordered queues that
/// hold packets, and for a step, those that it sends to. They must not meet. Queues may share a bit.
#[derive(Clone, Copy, Default)]
pub struct Queues(u32);

impl Queues {
    /// Every state has it, and so does a step that is never hashed incrementally.
    pub const OF_STATE: Queues = Queues(1);
    /// A step that sends has it, and so does a state with an inbox that such a step might overflow.
    const CROWDED: Queues = Queues(2);
    /// An eviction has it, and so does a state in which evictions may be progress transitions.
    pub const FLUSHING: Queues = Queues(4);
    const MOST_SENDS: usize = 8;

    fn new(pool: &Pool, packets: impl Iterator<Item = InputId>) -> Queues {
        Queues(packets.filter_map(|packet| pool.queue(packet)).fold(0, |bits, queue| bits | 8 << (queue % 29)))
    }

    fn of_inbox(layout: &Layout<'_>, pool: &Pool, packets: &[InputId]) -> Queues {
        let is_crowded = packets.len() + Queues::MOST_SENDS > layout.inbox_bound();
        Queues::new(pool, packets.iter().copied()).and(Queues::CROWDED.only_if(is_crowded))
    }

    pub fn of_step(pool: &Pool, step: &Step, sends: &[(u32, InputId)]) -> Queues {
        let is_unusual =
            step.fault.is_some() || step.is_exclusive || step.is_optional || sends.len() > Queues::MOST_SENDS;
        Queues::new(pool, sends.iter().map(|&(_, packet)| packet))
            .and(Queues::OF_STATE.only_if(is_unusual))
            .and(Queues::CROWDED.only_if(!sends.is_empty()))
            .and(Queues::FLUSHING.only_if(step.is_eviction))
    }

    #[inline]
    pub fn only_if(self, holds: bool) -> Queues {
        if holds { self } else { Queues(0) }
    }

    #[inline]
    pub fn and(self, other: Queues) -> Queues {
        Queues(self.0 | other.0)
    }

    #[inline]
    pub fn meet(self, other: Queues) -> bool {
        self.0 & other.0 != 0
    }
}

#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct Info {
    /// Under the identity.
    pub hash: u64,
    pub claims: Claims,
    /// The addresses at which a block is unstable or an inbox has packets, and [`Info::RAISES`].
    pub busy: u32,
    pub queues: Queues,
    /// The event that the block raises, and whether every block handles that in one step.
    pub event: Option<(u8, bool)>,
    /// Of a block.
    pub state: u16,
    pub hides_write: bool,
    pub is_pending: bool,
    pub writes_old: bool,
    pub raised: bool,
    pub visiting: bool,
    pub raising: bool,
    /// Under partial-order reduction, whether it is a cache's and can begin nothing.
    pub is_passive: bool,
    /// Of a ghost.
    pub checks_data: bool,
    /// Of an inbox, its [`Head`]s. Of a block, the [`Step`]s that it may begin spontaneously under each regime.
    pub moves: [Slice; Regime::COUNT],
}

impl Info {
    pub const RAISES: u32 = 1 << 31;

    pub fn new(layout: &Layout<'_>, pool: &Pool, id: usize) -> Info {
        let blank = Info {
            hash: pool.part_hashes(id as Word)[0],
            claims: Claims::default(),
            busy: 0,
            queues: Queues::default(),
            event: None,
            state: 0,
            hides_write: false,
            is_pending: false,
            writes_old: false,
            raised: false,
            visiting: false,
            raising: false,
            is_passive: false,
            checks_data: false,
            moves: [Slice::UNKNOWN; Regime::COUNT],
        };
        match &pool.parts[id] {
            Part::Local(local) => {
                let machine = layout.topology.machine(local.node);
                let state = &machine.controller[local.state];
                let raised =
                    machine.events.iter().find(|(event, _)| Some(*event) == machine.dispatch.raises(local.state));
                Info {
                    claims: Claims::new(machine.permissions[local.state.0], local.address),
                    busy: u32::from(!state.stable) << local.address | raised.map_or(0, |_| Info::RAISES),
                    event: raised.map(|&(event, is_instant)| (event.0 as u8, is_instant)),
                    state: local.state.0 as u16,
                    hides_write: machine.hides_write[local.state.0],
                    is_pending: local.pending.is_some(),
                    writes_old: local.pending.is_some_and(|pending| pending.operand == OLD),
                    raised: local.raised,
                    visiting: local.visiting,
                    raising: local.raising,
                    is_passive: is_passive(layout, local),
                    ..blank
                }
            }
            Part::Inbox(_, packets) => Info {
                busy: packets.iter().fold(0, |busy, &one| busy | 1 << pool.packet(one).address),
                queues: Queues::of_inbox(layout, pool, packets),
                ..blank
            },
            Part::Ghost(ghost) => Info { checks_data: ghost.is_some(), ..blank },
            Part::Tagged(_) => blank,
        }
    }
}

/// A packet that is first in its queue.
#[derive(Clone, Copy, Default)]
pub struct Head {
    /// What taking it adds to the hash under the identity.
    pub shift: u64,
    pub input: InputId,
    /// The inbox without it.
    pub rest: Word,
    /// The slots of the block that it is for, and of the inbox.
    pub block: u16,
    pub inbox: u16,
}

/// What one input does to one block.
#[derive(Clone, Copy)]
pub struct Step {
    /// As an internal move, or as an exchange if it takes or sends a global message of an open cluster.
    pub label: Label,
    /// What it adds to the hash under the identity, if its `queues` are empty.
    pub shift: u64,
    pub queues: Queues,
    pub local: Word,
    pub sends: Slice,
    pub slot: u16,
    pub address: u8,
    /// Whether it changes the block, or takes or sends anything.
    pub changes: bool,
    pub fault: Option<Fault>,
    /// Whether it issues or completes an access, and so has an [`Effect`] that the driver must see.
    pub has_effect: bool,
    pub(super) effect: u32,
    pub is_eviction: bool,
    /// Whether another alternative stalls. The block may then never take this step, so it is no progress transition.
    pub is_optional: bool,
    /// Whether it may raise an event, so that no other block of the cache may be doing so.
    pub is_exclusive: bool,
    pub mobility: Mobility,
}

#[derive(Clone, Copy)]
pub struct Effect {
    pub node: NodeId,
    pub address: usize,
    pub issued: Option<(AccessId, Value)>,
    pub completed: Option<Completion>,
    /// Whether a write took its value only now.
    pub chose: bool,
}
