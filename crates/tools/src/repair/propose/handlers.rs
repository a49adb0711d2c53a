//! Edits of whole handlers: remove one, or put another in its place.

use itertools::Itertools;

use super::offers::{Handler, Offer};
use super::{GLARING, LIKELY, PLAUSIBLE, Proposer};
use crate::repair::edit::{Splice, process_head};
use crate::repair::outline::{ClauseKind, bare};

/// Some of the handlers that one process stands for.
pub(super) struct Part {
    pub states: Vec<String>,
    pub triggers: Vec<String>,
    /// Such as `in S`.
    pub name: String,
    /// Leaves the process with the rest.
    pub removal: Splice,
}

impl Proposer<'_, '_> {
    /// The parts that the step may have run, if the process has others too.
    pub(super) fn parts(&self) -> Vec<Part> {
        let (outline, site, clause) = (self.context.subject.outline, self.site, self.site.clause);
        let without = |all: &[String], one: &String| all.iter().filter(|other| *other != one).cloned().collect_vec();
        let rest = |states: &[String], triggers: &[String]| {
            outline.replace(&clause.head, &process_head(states, triggers, clause.end.as_deref()))
        };
        let by_state = site.states.iter().filter(|_| clause.states.len() > 1).map(|state| Part {
            states: vec![state.clone()],
            triggers: clause.triggers.clone(),
            name: format!("in {}", bare(state)),
            removal: rest(&without(&clause.states, state), &clause.triggers),
        });
        let is_split = clause.kind == ClauseKind::Process && clause.triggers.len() > 1;
        let by_trigger = site.triggers.iter().filter(|_| is_split).map(|trigger| Part {
            states: clause.states.clone(),
            triggers: vec![trigger.clone()],
            name: format!("on {}", bare(trigger)),
            removal: rest(&clause.states, &without(&clause.triggers, trigger)),
        });
        by_state.chain(by_trigger).collect()
    }

    pub(super) fn handlers(&mut self) {
        let (context, clause) = (self.context, self.site.clause);
        let outline = context.subject.outline;
        let stalls = clause.body.statements.first().is_some_and(|first| outline.first_word(&first.head) == "stall");
        let removal = if stalls { LIKELY - 2 } else { PLAUSIBLE };
        let (states, triggers) = (clause.states.clone(), clause.triggers.clone());
        let whole = Part { states, triggers, name: String::new(), removal: outline.remove(&clause.bytes) };
        if clause.kind != ClauseKind::Process {
            return self.propose(removal, format!("remove `{}`", outline.code(&clause.head)), [whole.removal]);
        }
        for part in self.parts().into_iter().chain([whole]) {
            let description = format!("remove the handler {}", part.name);
            self.propose(removal, description.trim_end().to_owned(), [part.removal.clone()]);
            for Offer { cost, description, handler } in context.offers(&part.states, &part.triggers, Some(clause)) {
                let splices = match handler {
                    Handler::Shared(joined) => vec![part.removal.clone(), joined],
                    Handler::Own { end, braces } => {
                        let process = process_head(&part.states, &part.triggers, end.as_deref()) + &braces;
                        match part.name.is_empty() {
                            true => vec![outline.replace(&clause.bytes, &process)],
                            false => vec![part.removal.clone(), outline.insert_after(&clause.bytes, &process)],
                        }
                    }
                };
                let extra = if cost == GLARING || stalls { 0 } else { 4 };
                self.propose(cost + extra, format!("{description} {}", part.name).trim_end().to_owned(), splices);
            }
        }
    }
}
