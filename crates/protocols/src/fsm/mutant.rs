//! The small faults that can be put into a controller.
//!
//! Race completion and fusion copy one statement into many handlers. A mutant changes every copy,
//! as an edit of that line would, unless it is [split](Mutant::split).

use indexmap::IndexMap;
use serde::Serialize;

use super::{Action, Body, Controller, Exit, Expr, Handler, StateId, Trigger, Type, Vocabularies};
use crate::source::Span;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    DropSend,
    /// Sends, or goes on, before what it waits for has come.
    DropWait,
    DropCopy,
    /// Stays in a stable state, or ends a transaction in another one.
    NextState,
}

#[derive(Clone, Copy)]
enum Edit {
    /// A statement, by its part of the body and its place there.
    Remove(usize, usize),
    /// The exit of a part of the body.
    Redirect(usize, StateId),
    /// Runs the handler on entering its state.
    Skip,
    /// Runs the handler's statements on entering its state, and still waits there.
    Hoist,
}

/// One handler, and what changes in it.
#[derive(Clone, Copy)]
pub struct Site {
    pub state: StateId,
    pub trigger: Trigger,
    edit: Edit,
}

#[derive(Clone)]
pub struct Mutant<'c> {
    pub kind: Kind,
    pub description: String,
    pub span: Span,
    pub sites: Vec<Site>,
    original: &'c Controller,
}

/// Each way to drop a send, a wait or a copy of data, or to change a next state.
pub fn mutants<'c>(controller: &'c Controller, vocabularies: Vocabularies<'_>) -> Vec<Mutant<'c>> {
    let mut found = IndexMap::new();
    for (state, trigger, handler) in controller.handlers() {
        let on = controller.trigger_name(trigger, vocabularies);
        let mut add = |kind, description: String, span: &Span, edit| {
            let key = (span.source.name.clone(), span.bytes.start, description.clone());
            let new = || Mutant { kind, description, span: span.clone(), sites: Vec::new(), original: controller };
            found.entry(key).or_insert_with(new).sites.push(Site { state, trigger, edit });
        };
        for (part, body) in handler.body.parts().enumerate() {
            for (index, statement) in body.statements.iter().enumerate() {
                let (kind, description) = match &statement.action {
                    Action::Send(send) => {
                        (Kind::DropSend, format!("does not send {}", vocabularies.message(send.message).name))
                    }
                    Action::Assign(variable, value)
                        if controller[*variable].ty == Type::Data && *value != Expr::Undefined =>
                    {
                        (Kind::DropCopy, format!("does not copy data to `{}`", controller[*variable].name))
                    }
                    _ => continue,
                };
                add(kind, description, &statement.span, Edit::Remove(part, index));
            }
            if let Exit::Goto(next) = body.exit
                && let Some(wrong) = wrong_state(controller, state, next)
            {
                let description = if wrong == state {
                    format!("does not change state on {on}")
                } else {
                    format!("goes to {} on {on}", controller[wrong].name)
                };
                add(Kind::NextState, description, &handler.span, Edit::Redirect(part, wrong));
            }
        }
        if is_bare_wait(controller, state, trigger, handler) {
            // A message that nothing waits for fails at once, whether or not the wait matters. An early answer is the subtler fault.
            let answers = trigger.message().is_some()
                && matches!(handler.body.exit, Exit::Goto(_))
                && handler.body.sends().next().is_some();
            let (verb, edit) =
                if answers { ("answers before", Edit::Hoist) } else { ("does not wait for", Edit::Skip) };
            add(Kind::DropWait, format!("{verb} {on}"), &handler.span, edit);
        }
    }
    found.into_values().collect()
}

fn wrong_state(controller: &Controller, state: StateId, next: StateId) -> Option<StateId> {
    if next == state || !controller[next].stable {
        None
    } else if controller[state].stable {
        Some(state)
    } else {
        controller.stable_states().find(|&other| other != next)
    }
}

/// Whether the state waits for the trigger only to know that it has come.
fn is_bare_wait(controller: &Controller, state: StateId, trigger: Trigger, handler: &Handler) -> bool {
    let is_awaited = match trigger {
        Trigger::Message(message) => !controller.begins_with(message),
        other => matches!(other, Trigger::Raised(_)),
    };
    let mut reads_message = false;
    for expr in handler.body.exprs() {
        expr.for_each_leaf(&mut |leaf| reads_message |= matches!(leaf, Expr::Field(_) | Expr::Receiver));
    }
    is_awaited && !reads_message && !controller[state].stable && handler.body.targets().any(|next| next != state)
}

impl<'c> Mutant<'c> {
    /// The controller with the fault in it.
    pub fn controller(&self) -> Controller {
        let mut changed = self.original.clone();
        // From the back, so that a removal moves no statement that is still to be removed.
        for &Site { state, trigger, edit } in self.sites.iter().rev() {
            let handler = changed.states[state.0].handlers.get_mut(&trigger).expect("the site is a handler");
            match edit {
                Edit::Remove(part, index) => {
                    edit_part(&mut handler.body, part, |body| drop(body.statements.remove(index)))
                }
                Edit::Redirect(part, next) => edit_part(&mut handler.body, part, |body| body.exit = Exit::Goto(next)),
                Edit::Skip => {
                    let sequel = handler.body.clone();
                    on_entry(&mut changed, state, &sequel, |_| true);
                }
                Edit::Hoist => {
                    let sequel =
                        Body { statements: std::mem::take(&mut handler.body.statements), exit: Exit::Goto(state) };
                    // A race moves a block between states that wait for the same thing, and must not answer again.
                    on_entry(&mut changed, state, &sequel, |from| {
                        self.original.acting_handler(from, trigger).is_none()
                    });
                }
            }
        }
        changed
    }

    /// One mutant for each copy of the line.
    pub fn split(&self) -> impl Iterator<Item = Mutant<'c>> {
        self.sites.iter().map(|&site| Mutant {
            description: self.description.clone(),
            sites: vec![site],
            span: self.span.clone(),
            ..*self
        })
    }
}

fn edit_part(body: &mut Body, wanted: usize, edit: impl Fn(&mut Body)) {
    let mut parts = 0..;
    body.for_each_part_mut(&mut |part| {
        if parts.next() == Some(wanted) {
            edit(part);
        }
    });
}

/// Runs `sequel` in place of entering `entered` from another state that `is_changed`.
fn on_entry(controller: &mut Controller, entered: StateId, sequel: &Body, is_changed: impl Fn(StateId) -> bool) {
    for from in controller.state_ids().filter(|&from| from != entered && is_changed(from)) {
        controller.states[from.0].handlers.values_mut().for_each(|handler| splice(&mut handler.body, entered, sequel));
    }
}

/// Runs `sequel` wherever `body` would enter `state`.
fn splice(body: &mut Body, state: StateId, sequel: &Body) {
    match &mut body.exit {
        Exit::Goto(next) if *next == state => *body = sequel.clone().after(std::mem::take(&mut body.statements)),
        Exit::Branch(_, yes, no) => [yes, no].into_iter().for_each(|side| splice(side, state, sequel)),
        _ => {}
    }
}
