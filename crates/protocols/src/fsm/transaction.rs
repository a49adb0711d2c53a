//! Transactions: a handler, and all the handlers that can follow it before a stable state.

use super::{AccessId, Action, Controller, EventId, Handler, MessageId, Send, StateId, Trigger};
use crate::sorted::SortedSet;

#[derive(Default)]
pub struct Transaction<'a> {
    pub steps: Vec<(StateId, Trigger, &'a Handler)>,
    pub ends: SortedSet<StateId>,
    seen: SortedSet<StateId>,
}

impl<'a> Transaction<'a> {
    pub fn actions(&self) -> impl Iterator<Item = &'a Action> {
        self.steps.iter().flat_map(|(_, _, handler)| handler.body.actions())
    }

    pub fn sends(&self) -> impl Iterator<Item = &'a Send> {
        self.steps.iter().flat_map(|(_, _, handler)| handler.body.sends())
    }

    pub fn raises_event(&self) -> bool {
        self.steps.iter().any(|(_, trigger, _)| matches!(trigger, Trigger::Raised(_)))
    }
}

/// The messages that a controller's stable states take, which begin a transaction and never continue one. Finding them
/// takes a pass over the controller, so whoever follows many transactions keeps them.
#[derive(Clone)]
pub struct Opening(SortedSet<MessageId>);

impl Opening {
    pub fn contains(&self, message: MessageId) -> bool {
        self.0.contains(&message)
    }

    pub fn iter(&self) -> impl Iterator<Item = MessageId> {
        self.0.iter().copied()
    }

    /// As [`Controller::transaction`].
    pub fn transaction<'a>(&self, controller: &'a Controller, start: StateId, trigger: Trigger) -> Transaction<'a> {
        controller.begun([start], trigger, &|message| !self.contains(message))
    }

    /// What remains of a transaction in `state`, along the messages that `arrives` admits.
    pub fn remainder<'a>(
        &self,
        controller: &'a Controller,
        state: StateId,
        arrives: impl Fn(MessageId) -> bool,
    ) -> Transaction<'a> {
        let mut transaction = Transaction::default();
        controller.follow(&mut transaction, vec![state], &|message| arrives(message) && !self.contains(message));
        transaction
    }
}

type Continues<'c> = &'c dyn Fn(MessageId) -> bool;

impl Controller {
    pub fn opening(&self) -> Opening {
        Opening(
            self.stable_states()
                .flat_map(|state| self[state].handlers.keys())
                .filter_map(|one| one.message())
                .collect(),
        )
    }

    /// The transaction that `trigger` begins in `start`, when nothing races with it.
    pub fn transaction(&self, start: StateId, trigger: Trigger) -> Transaction<'_> {
        self.begun([start], trigger, &|message| !self.begins_with(message))
    }

    fn begun(
        &self,
        starts: impl IntoIterator<Item = StateId>,
        trigger: Trigger,
        continues: Continues<'_>,
    ) -> Transaction<'_> {
        let mut found = Transaction::default();
        for (start, handler) in starts.into_iter().filter_map(|one| Some((one, self.acting_handler(one, trigger)?))) {
            found.steps.push((start, trigger, handler));
            self.follow(&mut found, handler.body.targets().collect(), continues);
        }
        found
    }

    fn follow<'a>(&'a self, found: &mut Transaction<'a>, mut stack: Vec<StateId>, continues: Continues<'_>) {
        while let Some(state) = stack.pop() {
            if self[state].stable {
                found.ends.insert(state);
            } else if found.seen.insert(state) {
                for &trigger in self[state].handlers.keys() {
                    let continues = match trigger {
                        Trigger::Message(message) => continues(message),
                        Trigger::Raised(_) => true,
                        Trigger::Access(_) | Trigger::Event(_) => false,
                    };
                    if let Some(handler) = self.acting_handler(state, trigger).filter(|_| continues) {
                        found.steps.push((state, trigger, handler));
                        stack.extend(handler.body.targets());
                    }
                }
            }
        }
    }

    /// The transactions that `trigger` begins, each with its start state.
    pub fn transactions(&self, trigger: Trigger) -> impl Iterator<Item = (StateId, Transaction<'_>)> {
        let opening = self.opening();
        let all = self.stable_states().map(move |start| (start, opening.transaction(self, start, trigger)));
        all.filter(|(_, transaction)| !transaction.steps.is_empty())
    }

    /// The transactions that `trigger` begins in all stable states, as one.
    pub fn all_transactions(&self, trigger: Trigger) -> Transaction<'_> {
        let opening = self.opening();
        self.begun(self.stable_states(), trigger, &|message| !opening.contains(message))
    }

    pub fn may_raise_event(&self, access: AccessId) -> bool {
        self.all_transactions(Trigger::Access(access)).raises_event()
    }

    /// Whether every block handles the event in one step.
    pub fn is_instant(&self, event: EventId) -> bool {
        self.all_transactions(Trigger::Event(event)).seen.is_empty()
    }
}
