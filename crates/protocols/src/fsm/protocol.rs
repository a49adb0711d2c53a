//! A cache and a directory that speak one vocabulary.

use super::{AccessId, Controller, Expr, Invariant, MessageId, Trigger, Vocabulary, races, stale};
use crate::sorted::SortedSet;

#[derive(Clone, Debug)]
pub struct Protocol {
    pub name: String,
    pub vocabulary: Vocabulary,
    pub cache: Controller,
    pub directory: Controller,
    pub invariants: Vec<Invariant>,
    /// The number of caches that the file asks for.
    pub caches: usize,
    /// Whether a synthesized shim takes only the first alternative of each choice that is its own to make.
    pub takes_first: bool,
}

impl Protocol {
    pub fn with_controllers(&self, cache: Controller, directory: Controller) -> Protocol {
        let (name, vocabulary, invariants) = (self.name.clone(), self.vocabulary.clone(), self.invariants.clone());
        Protocol { name, vocabulary, cache, directory, invariants, ..*self }
    }

    /// Adds the handlers that a stable-state description leaves out.
    pub fn complete(&mut self) {
        let overtaken = races::complete_cache(self);
        stale::complete_directory(self, &overtaken);
    }

    /// Removes the handlers of messages that nothing sends any more, and then of those that only these sent.
    pub fn remove_orphaned_handlers(&mut self) {
        let mut has_changed = true;
        while std::mem::take(&mut has_changed) {
            let handlers = self.cache.handlers().chain(self.directory.handlers());
            let sent: SortedSet<MessageId> =
                handlers.flat_map(|(.., one)| one.body.sends()).map(|one| one.message).collect();
            let states = self.cache.states.iter_mut().chain(&mut self.directory.states);
            for handlers in states.filter(|state| state.wait.is_none()).map(|state| &mut state.handlers) {
                let count = handlers.len();
                handlers.retain(|trigger, _| !matches!(trigger, Trigger::Message(message) if !sent.contains(message)));
                has_changed |= handlers.len() < count;
            }
        }
    }

    /// Whether the message has a data field in which some handler puts anything.
    pub fn has_payload(&self, message: MessageId) -> bool {
        let mut sends = self.cache.handlers().chain(self.directory.handlers()).flat_map(|(.., one)| one.body.sends());
        let field = self.vocabulary[message].data_field();
        field.is_some_and(|field| sends.any(|send| send.message == message && send.fields[field.0] != Expr::Undefined))
    }

    pub fn requests(&self) -> impl Iterator<Item = MessageId> {
        self.vocabulary.message_ids().filter(|&message| self.directory.begins_with(message))
    }

    /// Whether plain loads and stores claim the single-writer, multiple-reader invariant.
    ///
    /// This follows the labels and never the handlers, so that a bug cannot switch its own check off.
    pub fn is_swmr(&self) -> bool {
        [AccessId::LOAD, AccessId::STORE].iter().all(|&access| self.cache[access].is_strong())
    }
}
