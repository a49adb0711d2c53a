//! Which writes may cover only part of a block.
//!
//! A file with masks says so. In any other, only a write that has the whole block in hand can be partial.

use super::{Access, AccessId, AccessKind, Expr, MessageId, Permission, Protocol, StateId, Trigger};
use crate::sorted::SortedSet;

/// How much of its block an access writes. Only a write can be other than `Whole`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Extent {
    Whole,
    /// Any of its words.
    Partial,
    /// Whole only because something on its way has no masks. A report has to say so.
    AssumedWhole,
}

impl Access {
    pub fn is_partial(&self) -> bool {
        self.extent == Extent::Partial
    }
}

impl Protocol {
    /// As if a block were one word.
    pub fn make_writes_whole(&mut self) {
        self.cache.accesses.iter_mut().for_each(|access| access.extent = Extent::Whole);
    }

    /// Leaves partial only the writes that need no mask, and tells whether there were others.
    pub fn do_without_masks(&mut self) -> bool {
        let needs_mask = |&access: &AccessId| self.cache[access].is_partial() && !self.obtains_block(access);
        let assumed: Vec<AccessId> = self.cache.access_ids().filter(needs_mask).collect();
        assumed.iter().for_each(|access| self.cache.accesses[access.0].extent = Extent::AssumedWhole);
        !assumed.is_empty()
    }

    /// The names of the writes that are only assumed to be whole.
    pub fn assumed_whole(&self) -> impl Iterator<Item = &str> {
        self.cache.accesses.iter().filter(|one| one.extent == Extent::AssumedWhole).map(|one| one.name.as_str())
    }

    /// Whether the write is performed in its cache, with write permission, and a miss is sent the data. Whether the cache
    /// keeps that data plays no part, so that a dropped fill cannot switch its own check off.
    fn obtains_block(&self, access: AccessId) -> bool {
        let cache = &self.cache;
        debug_assert_eq!(cache[access].kind, AccessKind::Write);
        cache.transactions(Trigger::Access(access)).all(|(start, transaction)| {
            let is_filled = || {
                let answers = self.answers_to(transaction.sends().map(|send| send.message));
                transaction
                    .steps
                    .iter()
                    .filter_map(|step| step.1.message())
                    .any(|one| answers.contains(&one) && self.vocabulary[one].data_field().is_some())
            };
            let gains = || transaction.ends.iter().any(|&end| cache.permission(end) == Permission::Write);
            transaction.steps.iter().all(|(.., handler)| !handler.body.mentions(&Expr::Operand))
                && (start != StateId::INITIAL && cache.permission(start) > Permission::None || gains() && is_filled())
        })
    }

    /// What the directory may send for these messages, and what caches answer to that.
    fn answers_to(&self, sent: impl Iterator<Item = MessageId>) -> SortedSet<MessageId> {
        let answers = |controller: &super::Controller, messages: &SortedSet<MessageId>| -> SortedSet<MessageId> {
            let transactions = messages.iter().flat_map(|&message| controller.transactions(Trigger::Message(message)));
            transactions.flat_map(|(_, one)| one.sends().map(|send| send.message).collect::<Vec<_>>()).collect()
        };
        let direct = answers(&self.directory, &sent.collect());
        &direct | &answers(&self.cache, &direct)
    }
}
