//! What a variable or a message field holds.
//!
//! Controllers cannot look at data, so what is true of one word of a block is true of each. The model watches one word:
//! data is that word's value, and is undefined if it lacks that word.

use super::topology::NodeId;
use crate::litmus::{self, Operand, Update};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Value {
    Undefined,
    Int(i64),
    Bool(bool),
    Node(NodeId),
    /// One bit for each node.
    Set(u64),
    Data(litmus::Value),
    /// Data whose value no check looks at. Controllers cannot compare data, so it may as well be one value.
    Opaque,
    /// The operand of a write in the protocol check, which takes either value once it is performed.
    Unchosen,
    /// The same for a partial write, which may also turn out to be `Elsewhere`.
    UnchosenWord,
    /// The operand of a partial write to other words than the one that the model watches.
    Elsewhere,
    /// Data of which a litmus test observes several words.
    Words([Option<litmus::Value>; litmus::MAX_WORDS]),
    /// The operand of a read-modify-write of one of them.
    UpdateOfWord(u8, Update),
    /// Data of which only the size matters: one bit for each word that it holds.
    Mask(u64),
    /// The operand of a litmus test's read-modify-write; it holds only constants.
    Update(Update),
    /// Like `Unchosen`, for a read-modify-write that may also turn out to be `KeepMark`.
    UnchosenUpdate,
    /// The operand of a read-modify-write that leaves [`Value::MARK`] in place, and writes [`Value::UNMARKED`] over all else.
    KeepMark,
}

impl Value {
    /// What the check of race-free programs writes, except where it marks a write in order to follow it.
    pub const UNMARKED: Value = Value::Data(0);
    pub const MARK: Value = Value::Data(1);

    pub fn data(self) -> Option<litmus::Value> {
        match self {
            Value::Data(value) => Some(value),
            _ => None,
        }
    }

    /// The words that this data has, over those of `old`. Undefined data has none.
    pub fn laid_over(self, old: Value) -> Value {
        match (self, old) {
            (Value::Undefined, _) => old,
            (Value::Words(new), Value::Words(old)) => Value::Words(std::array::from_fn(|word| new[word].or(old[word]))),
            (Value::Mask(new), Value::Mask(old)) => Value::Mask(new | old),
            _ => self,
        }
    }

    /// What a read-modify-write with this operand leaves in place of `old`.
    pub fn applied_to(self, old: Value) -> Value {
        match (self, old) {
            (Value::Update(update), Value::Data(old)) => {
                Value::Data(update.apply(old, |_| unreachable!("operands are constant")).unwrap_or(old))
            }
            (Value::UpdateOfWord(word, update), Value::Words(mut words)) => {
                let word = &mut words[usize::from(word)];
                *word = word.and_then(|old| Value::Update(update).applied_to(Value::Data(old)).data());
                Value::Words(words)
            }
            (Value::KeepMark, Value::MARK) => Value::MARK,
            (Value::KeepMark, _) => Value::UNMARKED,
            _ => self.laid_over(old),
        }
    }

    /// The operand of `update`, given the values that its thread has read.
    pub fn of_update(update: Update, read: impl Fn(usize) -> litmus::Value) -> Value {
        let constant = |operand: Operand| Operand::Constant(operand.value(&read));
        match update {
            Update::Exchange(new) => Value::Data(new.value(&read)),
            Update::FetchAdd(addend) => Value::Update(Update::FetchAdd(constant(addend))),
            Update::CompareAndSwap { expected, new } => {
                Value::Update(Update::CompareAndSwap { expected: constant(expected), new: constant(new) })
            }
        }
    }
}

pub fn members(mut set: u64) -> impl Iterator<Item = NodeId> {
    std::iter::from_fn(move || {
        let lowest = (set != 0).then(|| NodeId(set.trailing_zeros() as u8));
        set &= set.wrapping_sub(1);
        lowest
    })
}
