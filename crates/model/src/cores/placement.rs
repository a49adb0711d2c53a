//! Where each location of a litmus test lies: in which block, and in which of its words.
//!
//! A block has the number of one of its locations. The model holds only the words that the test can observe, so a block
//! with one such word costs no more than a block that is not shared.

use super::accesses::access_at;
use crate::fsm::Cluster;
use crate::litmus::{LocationId, MAX_WORDS, Operation, Test};
use crate::semantics::Value;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum WordOfBlock {
    /// The only one that is observed.
    Watched,
    /// It is only ever stored to.
    Unwatched,
    /// One of several that are observed.
    At(u8),
}

fn observed(test: &Test, location: LocationId) -> Vec<LocationId> {
    let is_observed = |one: &LocationId| {
        let reads =
            |operation: Operation| operation.location() == Some(*one) && !matches!(operation, Operation::Store { .. });
        test.final_locations().contains(one)
            || test.threads.iter().flatten().any(|instruction| reads(instruction.operation))
    };
    let Some(sharers) = test.sharers(location) else { return vec![location] };
    let observed: Vec<LocationId> = sharers.iter().copied().filter(is_observed).collect();
    if observed.is_empty() { vec![sharers[0]] } else { observed }
}

/// The location's block, and its word there.
pub fn place(test: &Test, location: LocationId) -> (usize, WordOfBlock) {
    let observed = observed(test, location);
    let word = match observed.iter().position(|&one| one == location) {
        None => WordOfBlock::Unwatched,
        Some(_) if observed.len() == 1 => WordOfBlock::Watched,
        Some(index) => WordOfBlock::At(index as u8),
    };
    (observed[0].0, word)
}

/// What the block holds at first.
pub fn initial_block(test: &Test, address: usize) -> Value {
    let initial = |location: &LocationId| test.initial.get(location.0).copied().unwrap_or(0);
    match &observed(test, LocationId(address))[..] {
        [only] => Value::Data(initial(only)),
        several => Value::Words(std::array::from_fn(|word| several.get(word).map(initial))),
    }
}

impl WordOfBlock {
    /// The operand of a write of `value` to this word.
    pub fn operand(self, value: Value) -> Value {
        match (self, value) {
            (WordOfBlock::Unwatched, _) => Value::Elsewhere,
            (WordOfBlock::At(word), Value::Update(update)) => Value::UpdateOfWord(word, update),
            (WordOfBlock::At(word), Value::Data(data)) => {
                let mut words = [None; MAX_WORDS];
                words[usize::from(word)] = Some(data);
                Value::Words(words)
            }
            _ => value,
        }
    }

    /// `None` if the data lacks this word.
    pub fn of(self, data: Value) -> Option<i32> {
        match (self, data) {
            (WordOfBlock::At(word), Value::Words(words)) => words[usize::from(word)],
            _ => data.data(),
        }
    }
}

/// Whether the cluster can run the instruction at this thread and place of the test, or why not.
pub fn can_run(cluster: &Cluster, test: &Test, (thread, index): (usize, usize)) -> Result<(), String> {
    let access = access_at(cluster, test, (thread, index))?.map(|access| &cluster.protocol.cache[access]);
    match (test.threads[thread][index].operation, access) {
        (Operation::Store { location, .. }, Some(access))
            if test.sharers(location).is_some() && !access.is_partial() =>
        {
            Err(format!("the location shares its block, and `{}` writes a whole block", access.name))
        }
        _ => Ok(()),
    }
}
