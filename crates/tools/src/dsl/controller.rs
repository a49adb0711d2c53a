//! One controller's declaration and its `Architecture`.

use itertools::Itertools;

use super::Notes;
use super::words::{Words, name};
use crate::fsm::{AccessKind, FieldId, VarId};
use crate::fsm::{
    Action, Body, Destination, Exit, Expr, Handler, Message, MessageId, Operator, Send, StateId, Trigger,
};
use crate::label::{Order, Scope};
use crate::sorted::SortedSet;

const INDENT: &str = "    ";

pub struct Writer<'a> {
    pub words: Words<'a>,
    /// The messages that a transient state stalls unless it says otherwise.
    pub requests: Vec<MessageId>,
    pub unsent: &'a SortedSet<MessageId>,
    pub notes: &'a Notes,
}

fn indented(lines: Vec<String>) -> impl Iterator<Item = String> {
    lines.into_iter().map(|line| format!("{INDENT}{line}"))
}

impl Writer<'_> {
    fn state(&self, state: StateId) -> String {
        name(&self.words.controller[state].name)
    }

    pub fn declaration(&self, role: &str, count: &str) -> String {
        let (words, controller) = (&self.words, self.words.controller);
        let variables = controller.variables.iter().enumerate().map(|(index, variable)| {
            let initial = match &variable.initial {
                Expr::Undefined | Expr::EmptySet => String::new(),
                value => format!(" = {}", words.typed(value, Some(&variable.ty), None)),
            };
            format!("{INDENT}{} {}{initial};\n", words.ty(&variable.ty), words.variable(VarId(index)))
        });
        let (initial, variables) = (self.state(StateId::INITIAL), variables.collect::<String>());
        format!("{role} {{\n{INDENT}State {initial};\n{variables}}} {count}{};\n", name(&controller.name))
    }

    /// The declarations of the accesses and the events.
    pub fn triggers(&self) -> String {
        let controller = self.words.controller;
        let accesses = controller.accesses.iter().map(|access| {
            let label = access.label;
            let order = Order::WORDS.iter().find(|(_, order)| *order == label.order && *order != Order::Sc);
            let labels = [access.kind.name()].into_iter().chain(order.map(|(word, _)| *word));
            let scope = (label.scope != Scope::System).then_some("cluster");
            let extent =
                (access.kind == AccessKind::Write).then_some(if access.is_partial() { "partial" } else { "whole" });
            let labels = labels.chain(scope).chain(label.non_temporal.then_some("nt")).chain(extent).join(", ");
            format!("Access {}: {labels};\n", name(&access.name))
        });
        let text: String =
            accesses.chain(controller.events.iter().map(|one| format!("Event {};\n", name(one)))).collect();
        if text.is_empty() { text } else { text + "\n" }
    }

    pub fn architecture(&self) -> String {
        let controller = self.words.controller;
        let mut lines = Vec::new();
        let (stable, transient): (Vec<_>, Vec<_>) = controller.state_ids().partition(|&state| controller[state].stable);
        for (keyword, states) in [("Stable", &stable), ("Transient", &transient)] {
            if !states.is_empty() {
                let names = states.iter().map(|&state| self.state(state)).join(&format!(",\n{INDENT}{INDENT}"));
                lines.push(format!("{keyword} {{\n{INDENT}{INDENT}{names}\n{INDENT}}}"));
            }
        }
        for &state in stable.iter().chain(&transient) {
            lines.extend([String::new(), format!("// ---- {} ----", controller[state].name)]);
            lines.extend(self.processes(state));
        }
        let lines = indented(lines).map(|line| format!("{}\n", line.trim_end())).collect::<String>();
        format!("Architecture {} {{\n{lines}}}\n", name(&controller.name))
    }

    fn processes(&self, state: StateId) -> Vec<String> {
        let owner = &self.words.controller[state];
        let is_sent = |trigger: &Trigger| trigger.message().is_none_or(|message| !self.unsent.contains(&message));
        let is_implied = |trigger: &Trigger| {
            !owner.stable && trigger.message().is_some_and(|message| self.requests.contains(&message))
        };
        let (mut lines, mut stalled) = (Vec::new(), Vec::new());
        for (&trigger, handler) in owner.handlers.iter().filter(|(trigger, _)| is_sent(trigger)) {
            if handler.body.exit != Exit::Stall {
                lines.extend(self.process(state, trigger, handler));
            } else if !is_implied(&trigger) {
                stalled.push(trigger);
            }
        }
        // The reader would make up a handler for each of these.
        let requests = self.requests.iter().map(|&request| Trigger::Message(request)).filter(is_sent);
        let unhandled = requests.filter(|request| !owner.handlers.contains_key(request)).collect();
        for (triggers, statement) in [(stalled, "stall"), (unhandled, "unhandled")] {
            let names = triggers.iter().map(|&trigger| self.words.trigger(trigger)).join(", ");
            match triggers.len() {
                0 => {}
                1 => lines.push(format!("Process({}, {names}) {{ {statement}; }}", self.state(state))),
                _ => lines.push(format!("Process({}, {{{names}}}) {{ {statement}; }}", self.state(state))),
            }
        }
        lines
    }

    fn process(&self, state: StateId, trigger: Trigger, handler: &Handler) -> Vec<String> {
        let note = self.notes.get(&trigger).filter(|_| self.words.controller[state].stable).cloned();
        let origin = handler.rule.map(|rule| format!("{rule} ({})", handler.span));
        let comments = note.into_iter().chain(origin).map(|text| format!("// {}", text.replace(char::is_control, " ")));
        let end = handler.body.targets().all_equal_value().unwrap_or(state);
        let suffix = if end == state { String::new() } else { format!(", {}", self.state(end)) };
        let head = format!("Process({}, {}{suffix})", self.state(state), self.words.trigger(trigger));
        let body = self.body(&handler.body, trigger, end);
        if body.is_empty() {
            return comments.chain([format!("{head} {{}}")]).collect();
        }
        comments.chain([format!("{head} {{")]).chain(indented(body)).chain(["}".to_owned()]).collect()
    }

    /// `end` is the state that needs no statement.
    fn body(&self, body: &Body, trigger: Trigger, end: StateId) -> Vec<String> {
        let mut lines = Vec::new();
        // What comes before a stall has no effect.
        for statement in body.statements.iter().filter(|_| body.exit != Exit::Stall) {
            self.action(&statement.action, trigger, &mut lines);
        }
        match &body.exit {
            Exit::Goto(next) if *next == end => {}
            Exit::Goto(next) => lines.push(format!("State = {};", self.state(*next))),
            Exit::Stall => lines.push("stall;".to_owned()),
            Exit::Unhandled => lines.push("unhandled;".to_owned()),
            Exit::Branch(Expr::Choice, first, rest) => {
                lines.push("either {".to_owned());
                lines.extend(indented(self.body(first, trigger, end)));
                lines.push("} or {".to_owned());
                lines.extend(indented(self.body(rest, trigger, end)));
                lines.push("}".to_owned());
            }
            Exit::Branch(condition, yes, no) => {
                lines.push(format!("if {} {{", self.words.expr(condition, trigger.message())));
                lines.extend(indented(self.body(yes, trigger, end)));
                let otherwise = self.body(no, trigger, end);
                lines.extend((!otherwise.is_empty()).then(|| "} else {".to_owned()));
                lines.extend(indented(otherwise));
                lines.push("}".to_owned());
            }
        }
        lines
    }

    fn action(&self, action: &Action, trigger: Trigger, lines: &mut Vec<String>) {
        match action {
            Action::Assign(variable, value) => self.assign(*variable, value, trigger.message(), lines),
            Action::Send(send) => lines.extend(self.send(send, trigger.message())),
            Action::Perform => lines.push("complete;".to_owned()),
            Action::Assert(condition, text) => {
                lines.push(format!("assert {} \"{text}\";", self.words.expr(condition, trigger.message())));
            }
            Action::Visited => {
                // Any event's name ends the block's part in whichever event is visiting it.
                let event = if let Trigger::Event(event) = trigger { event.0 } else { 0 };
                lines.push(format!("{};", name(&self.words.controller.events[event])));
            }
        }
    }

    fn assign(&self, variable: VarId, value: &Expr, handled: Option<MessageId>, lines: &mut Vec<String>) {
        let target = self.words.variable(variable);
        match value {
            Expr::Var(same) if *same == variable => {}
            Expr::Undefined => lines.push(format!("undefine {target};")),
            Expr::EmptySet => lines.push(format!("{target}.clear();")),
            Expr::Binary(operator @ (Operator::With | Operator::Without), set, member) => {
                self.assign(variable, set, handled, lines);
                let method = if *operator == Operator::With { "add" } else { "del" };
                lines.push(format!("{target}.{method}({});", self.words.expr(member, handled)));
            }
            _ => {
                let ty = &self.words.controller[variable].ty;
                lines.push(format!("{target} = {};", self.words.typed(value, Some(ty), handled)));
            }
        }
    }

    fn send(&self, send: &Send, handled: Option<MessageId>) -> [String; 2] {
        let (words, holder) = (&self.words, &self.words.holder);
        let message = words.vocabularies.message(send.message);
        let given = || message.fields.iter().zip(&send.fields).filter(|(_, value)| **value != Expr::Undefined);
        let fits = |format: &&Message| {
            format.fields.iter().all(|field| message.fields.contains(field))
                && given().all(|(field, _)| format.fields.contains(field))
        };
        // The widest format keeps every field that a receiver reads.
        let formats = words.vocabularies.side(send.message.0).formats.iter().rev();
        let format = formats.filter(fits).max_by_key(|format| format.fields.len()).expect("one of them built it");
        let value = |field: FieldId| words.typed(&send.fields[field.0], Some(&message.fields[field.0].ty), handled);
        let payload = format.fields[1..].iter().filter_map(|field| message.field(&field.name)).map(value);
        let (to, call) = match &send.to {
            Destination::One(to) => (words.expr(to, handled), format!("send({holder})")),
            Destination::Each(set) => ("ID".to_owned(), format!("mcast({holder}, {})", words.expr(set, handled))),
        };
        let arguments = [words.message(send.message), value(FieldId::SOURCE), to].into_iter().chain(payload).join(", ");
        let network = name(&words.vocabularies.network(send.network).name);
        [format!("{holder} = {}({arguments});", name(&format.name)), format!("{network}.{call};")]
    }
}
