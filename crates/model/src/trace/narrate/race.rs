//! Explains an unhandled message: the two transactions that raced, and where a handler would go.

use itertools::Itertools;

use super::Narrator;
use crate::fsm::Trigger;
use crate::semantics::Local;

/// How many of the states that do take the message to name.
const MOST_NAMED: usize = 6;

impl Narrator<'_> {
    /// Such as ``l1[0]'s `load` of step 1``.
    fn transaction(&self, root: usize) -> String {
        format!("{}'s `{}` of step {root}", self.step(root).controller, self.step(root).trigger)
    }

    /// The last step is the arrival of `trigger` at `local`.
    pub(super) fn explain_race(&mut self, local: &Local, trigger: Trigger) {
        let (last, controller) = (self.narration.steps.len(), self.controller(local));
        let (block, state, message) = (self.block(local), &controller[local.state], self.trigger_name(local, trigger));
        let history = &self.histories[self.fabric.slot(local.node, local.address)];
        let root = |number| self.causes(number).last().unwrap_or(number);
        let (theirs, own) = (root(last), history.opened.map(root));
        let sent = self.step(last).sent_at.map(|sent| format!(", sent in step {sent}{},", self.place(sent)));
        let mut notes = vec![format!("{message}{} belongs to {}.", sent.unwrap_or_default(), self.transaction(theirs))];
        notes.push(match (own, history.changed) {
            (Some(own), Some(changed)) if own == theirs => {
                format!("The same transaction took {block} to {} in step {changed}.", state.name)
            }
            (Some(own), Some(changed)) => {
                format!(
                    "It races with {}, which took {block} to {} in step {changed}.",
                    self.transaction(own),
                    state.name
                )
            }
            _ => format!("{block} is still in its initial state."),
        });
        notes.push(match (controller.handler(local.state, trigger), &state.wait) {
            (Some(handler), _) => format!("The handler at {} does not cover this case.", handler.span),
            (None, Some(_)) => format!("A handler would go in the `await` at {}, as `when {message}:`.", state.span),
            (None, None) => {
                let beside = state.handlers.values().map(|handler| &handler.span).next_back().unwrap_or(&state.span);
                format!("A handler would go near {beside}, as `Process({}, {message})`.", state.name)
            }
        });
        let takers = controller.state_ids().filter(|&other| controller.acting_handler(other, trigger).is_some());
        let takers = takers.filter(|&other| other != local.state).map(|other| &controller[other].name).collect_vec();
        if !takers.is_empty() {
            let more = if takers.len() > MOST_NAMED { " and others" } else { "" };
            notes.push(format!("{message} is handled in {}{more}.", takers.iter().take(MOST_NAMED).format(", ")));
        }
        self.narration.notes = notes;
        self.remark(last, "no handler");
        if let Some(own) = own.filter(|&own| own != theirs) {
            self.remark(own.min(theirs), "one side of the race");
            self.remark(own.max(theirs), "the other side of the race");
        }
    }
}
