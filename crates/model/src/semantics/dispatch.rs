//! A controller's handlers, laid out for the interpreter, which looks one up for every step.

use crate::fsm::{Controller, EventId, Handler, MessageId, StateId, Trigger};

#[derive(Clone, Copy)]
pub struct Entry<'h> {
    pub handler: &'h Handler,
    /// As [`Body::alternatives`](crate::fsm::Body::alternatives) counts them.
    pub alternatives: usize,
}

#[derive(Clone, Default)]
pub struct Dispatch<'h> {
    /// Where each state's triggers begin, and where the last one's end.
    starts: Vec<usize>,
    triggers: Vec<u32>,
    entries: Vec<Entry<'h>>,
    raised: Vec<Option<EventId>>,
}

/// Its kind, and then its number.
#[inline]
fn key(trigger: Trigger) -> u32 {
    let (kind, number) = match trigger {
        Trigger::Access(access) => (0, access.0),
        Trigger::Event(event) => (1, event.0),
        Trigger::Raised(event) => (2, event.0),
        Trigger::Message(MessageId(side, number)) => (3 + side as u32, number),
    };
    kind << 24 | number as u32
}

impl<'h> Dispatch<'h> {
    pub fn new(controller: &'h Controller) -> Dispatch<'h> {
        let mut dispatch = Dispatch { starts: vec![0], ..Dispatch::default() };
        for state in &controller.states {
            for (&trigger, handler) in &state.handlers {
                dispatch.triggers.push(key(trigger));
                dispatch.entries.push(Entry { handler, alternatives: handler.body.alternatives() });
            }
            dispatch.starts.push(dispatch.triggers.len());
            dispatch.raised.push(state.raises());
        }
        dispatch
    }

    #[inline]
    pub fn entry(&self, state: StateId, trigger: Trigger) -> Option<Entry<'h>> {
        let (first, wanted) = (self.starts[state.0], key(trigger));
        let place = self.triggers[first..self.starts[state.0 + 1]].iter().position(|&one| one == wanted)?;
        Some(self.entries[first + place])
    }

    #[inline]
    pub fn handler(&self, state: StateId, trigger: Trigger) -> Option<&'h Handler> {
        self.entry(state, trigger).map(|entry| entry.handler)
    }

    /// The event that this state raises and waits for.
    #[inline]
    pub fn raises(&self, state: StateId) -> Option<EventId> {
        self.raised[state.0]
    }
}
