//! All that a protocol says, as lines that do not depend on how its states and messages are numbered.
//! Nothing here uses the printer.

use itertools::Itertools;

use crate::fsm::{Action, Body, Controller, Destination, Exit, Expr, MessageId, Operator, Protocol, Trigger};
use crate::fsm::{VarId, Vocabularies};

pub fn of_protocol(protocol: &Protocol) -> Vec<String> {
    let Protocol { vocabulary, cache, directory, caches, .. } = protocol;
    let controllers = [cache, directory].map(|controller| of_controller(controller, Vocabularies::only(vocabulary)));
    let invariants = protocol.invariants.iter().map(|one| {
        let counted = one.counted.iter().map(|states| states.iter().map(|&state| &cache[state].name).collect_vec());
        format!("{}: {:?} of {:?}", one.name, one.condition, counted.collect_vec())
    });
    [
        invariants.collect(),
        vec![format!("{caches} caches, {:?}, {:?}", vocabulary.networks, vocabulary.formats)],
        controllers.concat(),
    ]
    .concat()
}

pub fn of_controller(controller: &Controller, vocabularies: Vocabularies<'_>) -> Vec<String> {
    let variables = controller.variables.iter().map(|variable| (&variable.ty, &variable.initial)).collect_vec();
    let head = format!("starts in {}, {variables:?}, {:?}", controller.states[0].name, controller.events);
    let accesses = controller
        .accesses
        .iter()
        .map(|access| format!("{:?}", (&access.name, access.kind, access.label, access.is_partial())));
    let states = controller.states.iter().map(|state| format!("{} is stable: {}", state.name, state.stable));
    // No handler and one that says so are the same.
    let handlers = controller.handlers().filter(|(_, _, handler)| handler.body.exit != Exit::Unhandled);
    let handlers = handlers.map(|(state, trigger, handler)| {
        let reader = Reader { controller, vocabularies, handled: trigger.message() };
        let on = match trigger {
            Trigger::Message(message) => reader.message(message),
            Trigger::Access(access) => controller[access].name.clone(),
            event => format!("{event:?}"),
        };
        format!("{} on {on}: {}", controller[state].name, reader.body(&handler.body))
    });
    [head]
        .into_iter()
        .chain(accesses)
        .chain(states)
        .chain(handlers)
        .map(|line| format!("{}: {line}", controller.name))
        .collect()
}

struct Reader<'a> {
    controller: &'a Controller,
    vocabularies: Vocabularies<'a>,
    handled: Option<MessageId>,
}

impl Reader<'_> {
    fn message(&self, message: MessageId) -> String {
        format!("{:?} {}", message.0, self.vocabularies.message(message).name)
    }

    fn body(&self, body: &Body) -> String {
        let statements: String = body.statements.iter().map(|statement| self.action(&statement.action)).collect();
        match &body.exit {
            Exit::Stall => "stall".to_owned(),
            Exit::Unhandled => statements + "unhandled",
            Exit::Goto(next) => statements + &self.controller[*next].name,
            Exit::Branch(condition, yes, no) => {
                format!("{statements}if {} [{}] [{}]", self.expr(condition), self.body(yes), self.body(no))
            }
        }
    }

    fn action(&self, action: &Action) -> String {
        match action {
            Action::Assign(variable, value) => self.assignment(*variable, value),
            Action::Send(send) => {
                let declared = &self.vocabularies.message(send.message).fields;
                let given = declared.iter().zip(&send.fields).filter(|(_, value)| **value != Expr::Undefined);
                let fields = given.map(|(field, value)| format!("{field:?} = {}", self.expr(value))).sorted();
                let (to, is_multicast) = (self.expr(send.to.expr()), matches!(send.to, Destination::Each(_)));
                format!("{} {fields:?} on {:?} to {to} {is_multicast}; ", self.message(send.message), send.network)
            }
            other => format!("{other:?}; "),
        }
    }

    /// A set that changes by several members is the same as several changes.
    fn assignment(&self, variable: VarId, value: &Expr) -> String {
        match value {
            Expr::Var(same) if *same == variable => String::new(),
            Expr::Binary(operator @ (Operator::With | Operator::Without), set, member) => {
                format!("{}{variable:?} {operator:?} {}; ", self.assignment(variable, set), self.expr(member))
            }
            _ => format!("{variable:?} = {}; ", self.expr(value)),
        }
    }

    fn expr(&self, expr: &Expr) -> String {
        match expr {
            Expr::Field(field) => self.vocabularies.message(self.handled.unwrap()).fields[field.0].name.clone(),
            Expr::Count(inner) => format!("Count({})", self.expr(inner)),
            Expr::Not(inner) => format!("Not({})", self.expr(inner)),
            Expr::Binary(operator, left, right) => format!("{operator:?}({}, {})", self.expr(left), self.expr(right)),
            leaf => format!("{leaf:?}"),
        }
    }
}
