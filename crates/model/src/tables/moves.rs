//! The moves of a fabric, and their packing into labels.

use super::pool::InputId;
use crate::explore::Label;
use crate::semantics::Choices;

/// Why a move happens.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Cause {
    /// A packet arrives, or a cache begins something spontaneously.
    Internal,
    /// A thread issues an instruction.
    Instruction,
    /// A thread reads a location's final value.
    FinalRead,
    /// A thread ends an instruction without its cache; `input` is the instruction.
    Core,
    /// A block's event visits the other blocks of its cache.
    Broadcast,
    /// A block goes on, now that the others have handled its event.
    Resume,
    /// The shim of an open cluster takes or sends global messages; `slot` is the exchange.
    Exchange,
    /// A packet that cannot be taken comes to the head of a shared queue.
    Block,
}

/// One input, taken by one block.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Move {
    pub input: InputId,
    pub slot: u16,
    pub cause: Cause,
    /// The value that a write chose, or whatever else the driver notes.
    pub detail: u8,
    /// Which alternative of its handler the block takes. In a broadcast it is a number in mixed radix, with a digit
    /// for the block and then one for each of its siblings.
    pub alternative: u8,
}

impl Move {
    /// How many inputs a label can tell apart.
    pub const INPUTS: InputId = 1 << 24;

    /// The `detail` of a step that partial-order reduction takes before all else.
    pub const CONFLUENT: u8 = u8::MAX;

    #[inline]
    pub fn new(input: InputId, slot: u16, cause: Cause) -> Move {
        Move { input, slot, cause, detail: 0, alternative: 0 }
    }

    pub fn choices(self) -> Choices {
        Choices { value: self.detail, alternative: self.alternative }
    }

    #[inline]
    pub fn label(self) -> Label {
        u64::from(self.input)
            | u64::from(self.alternative) << 24
            | u64::from(self.slot) << 32
            | (self.cause as u64) << 48
            | u64::from(self.detail) << 56
    }

    #[inline]
    pub fn is_internal(label: Label) -> bool {
        (label >> 48) as u8 == Cause::Internal as u8
    }

    #[inline]
    pub fn of(label: Label) -> Move {
        use Cause::{Block, Broadcast, Core, Exchange, FinalRead, Instruction, Internal, Resume};
        let cause = [Internal, Instruction, FinalRead, Core, Broadcast, Resume, Exchange, Block]
            [usize::from((label >> 48) as u8)];
        Move {
            input: label as u32 % Move::INPUTS,
            alternative: (label >> 24) as u8,
            slot: (label >> 32) as u16,
            cause,
            detail: (label >> 56) as u8,
        }
    }
}
