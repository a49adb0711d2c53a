//! One controller: its variables, its states, and each state's handlers.

use std::ops::Index;

use super::{
    Access, AccessId, AccessKind, Body, EventId, Exit, Expr, Message, MessageId, StateId, Type, VarId, Vocabularies,
};
use crate::sorted::SortedMap;
use crate::source::Span;

#[derive(Clone, Debug)]
pub struct Variable {
    pub name: String,
    pub ty: Type,
    pub initial: Expr,
    /// Made by the tool, so it may be optimised away.
    pub generated: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Trigger {
    Access(AccessId),
    Message(MessageId),
    /// Another block of the same cache raised this event. Without a handler, a stable state
    /// ignores the event and a transient state holds it up.
    Event(EventId),
    /// This block raised the event, and every other block has handled it. A state with such a
    /// handler raises the event.
    Raised(EventId),
}

impl Trigger {
    pub fn message(self) -> Option<MessageId> {
        match self {
            Trigger::Message(message) => Some(message),
            _ => None,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Handler {
    pub body: Body,
    pub span: Span,
    /// The completion or synthesis rule that made this handler out of the one at `span`.
    pub rule: Option<&'static str>,
}

/// Where an `await` stands in its process. Only such states have their races completed.
#[derive(Clone, Debug)]
pub struct Wait {
    pub start: StateId,
    pub trigger: Trigger,
    /// The `when` clauses taken since the process began.
    pub trail: Vec<Trigger>,
}

#[derive(Clone, Debug)]
pub struct State {
    pub name: String,
    pub stable: bool,
    pub span: Span,
    pub wait: Option<Wait>,
    pub handlers: SortedMap<Trigger, Handler>,
}

impl State {
    pub fn new(name: String, stable: bool, span: Span) -> State {
        State { name, stable, span, wait: None, handlers: SortedMap::new() }
    }

    /// The event that this state raises and waits for.
    pub fn raises(&self) -> Option<EventId> {
        // Such triggers sort after all others.
        let raised = self.handlers.keys().rev().map_while(|trigger| match trigger {
            Trigger::Raised(event) => Some(*event),
            _ => None,
        });
        raised.last()
    }
}

#[derive(Clone, Debug)]
pub struct Controller {
    pub name: String,
    pub span: Span,
    pub variables: Vec<Variable>,
    pub states: Vec<State>,
    pub accesses: Vec<Access>,
    pub events: Vec<String>,
}

impl Controller {
    pub fn state_ids(&self) -> impl Iterator<Item = StateId> + use<> {
        (0..self.states.len()).map(StateId)
    }

    pub fn stable_states(&self) -> impl Iterator<Item = StateId> {
        self.state_ids().filter(|&state| self[state].stable)
    }

    pub fn access_ids(&self) -> impl Iterator<Item = AccessId> + use<> {
        (0..self.accesses.len()).map(AccessId)
    }

    pub fn accesses_of(&self, kind: AccessKind) -> impl Iterator<Item = AccessId> {
        self.access_ids().filter(move |&access| self[access].kind == kind)
    }

    pub fn access_named(&self, name: &str) -> Option<AccessId> {
        self.access_ids().find(|&access| self[access].name == name)
    }

    pub fn handler(&self, state: StateId, trigger: Trigger) -> Option<&Handler> {
        self[state].handlers.get(&trigger)
    }

    /// The handler, unless all that it does is stall.
    pub fn acting_handler(&self, state: StateId, trigger: Trigger) -> Option<&Handler> {
        self.handler(state, trigger).filter(|handler| handler.body.exit != Exit::Stall)
    }

    pub fn handlers(&self) -> impl Iterator<Item = (StateId, Trigger, &Handler)> {
        self.state_ids().flat_map(move |state| {
            self[state].handlers.iter().map(move |(&trigger, handler)| (state, trigger, handler))
        })
    }

    pub fn trigger_name<'a>(&'a self, trigger: Trigger, vocabularies: Vocabularies<'a>) -> &'a str {
        match trigger {
            Trigger::Access(access) => &self[access].name,
            Trigger::Message(message) => &vocabularies.message(message).name,
            Trigger::Event(event) | Trigger::Raised(event) => &self[event],
        }
    }

    /// The type of a variable, or of a field of the message being handled.
    pub fn declared_type<'a>(&'a self, expr: &Expr, handled: Option<&'a Message>) -> Option<&'a Type> {
        match expr {
            Expr::Var(variable) => Some(&self[*variable].ty),
            Expr::Field(field) => handled.map(|message| &message.fields[field.0].ty),
            _ => None,
        }
    }

    pub fn handles(&self, message: MessageId) -> bool {
        self.state_ids().any(|state| self.handler(state, Trigger::Message(message)).is_some())
    }

    /// Whether a stable state takes the message: a request at a directory, a forward at a cache.
    pub fn begins_with(&self, message: MessageId) -> bool {
        self.stable_states().any(|state| self.handler(state, Trigger::Message(message)).is_some())
    }

    pub fn add_state(&mut self, mut state: State) -> StateId {
        state.name = unused_name(&state.name, |name| self.states.iter().any(|other| other.name == name));
        self.states.push(state);
        StateId(self.states.len() - 1)
    }

    pub fn add_variable(&mut self, mut variable: Variable) -> VarId {
        variable.name = unused_name(&variable.name, |name| self.variables.iter().any(|other| other.name == name));
        self.variables.push(variable);
        VarId(self.variables.len() - 1)
    }

    /// A generated variable that holds a message's field, or another short-lived value.
    pub fn add_temporary(&mut self, name: String, ty: Type) -> VarId {
        self.add_variable(Variable { name, ty, initial: Expr::Undefined, generated: true })
    }

    pub(super) fn bodies_mut(&mut self) -> impl Iterator<Item = &mut Body> {
        self.states.iter_mut().flat_map(|state| state.handlers.values_mut()).map(|handler| &mut handler.body)
    }
}

pub fn unused_name(wanted: &str, taken: impl Fn(&str) -> bool) -> String {
    let numbered = (2..).map(|number| format!("{wanted}_{number}"));
    std::iter::once(wanted.to_owned()).chain(numbered).find(|name| !taken(name)).expect("the numbers never end")
}

macro_rules! index_controller {
    ($($id:ty => $field:ident: $item:ty),*) => {$(
        impl Index<$id> for Controller {
            type Output = $item;

            fn index(&self, id: $id) -> &$item {
                &self.$field[id.0]
            }
        }
    )*};
}
index_controller!(StateId => states: State, VarId => variables: Variable, AccessId => accesses: Access, EventId => events: String);
