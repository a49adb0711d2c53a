//! Edits that give a state a handler which it lacks.

use itertools::Itertools;

use super::offers::{Handler, Offer, copy};
use super::{Context, PLAUSIBLE};
use crate::dsl::name;
use crate::fsm::{AccessKind, State, Trigger, Type};
use crate::repair::edit::{Edit, Splice, one_line, process_head};
use crate::repair::outline::{Bytes, ClauseKind, bare};
use crate::repair::site::Gap;

/// Where an edit stands, its cost, its description and its change.
type Filling = (Bytes, i32, String, Splice);

impl Context<'_> {
    pub(super) fn fill(&self, gap: &Gap<'_>, edits: &mut Vec<Edit>) {
        let (subject, state) = (self.subject, &self.subject.controller[gap.state]);
        let trigger = match gap.trigger {
            Trigger::Message(message) => subject.spell(message),
            other => name(subject.controller.trigger_name(other, subject.vocabularies())),
        };
        let fillings = if state.wait.is_some() { self.whens(state, &trigger) } else { self.processes(gap, trigger) };
        for (place, cost, description, splice) in fillings {
            let (is_addition, description) = (splice.bytes.is_empty(), format!("in {}, {description}", state.name));
            edits.push(Edit { is_addition, ..self.edit(&place, gap.step, cost + gap.cost, description, vec![splice]) });
        }
    }

    /// For a state that an `await` makes.
    fn whens(&self, state: &State, trigger: &String) -> Vec<Filling> {
        let (subject, outline) = (self.subject, self.subject.outline);
        let mut whens = subject.clauses.iter().filter(|clause| clause.kind == ClauseKind::When);
        let first = whens.find(|when| when.bytes.start > state.span.bytes.start);
        let Some(first) = first.filter(|_| state.span.source.name == outline.source.name) else { return Vec::new() };
        let donors = subject.clauses.iter().filter(|clause| clause.triggers.contains(trigger));
        let borrowed = donors.map(|donor| donor.body.statements.iter().map(|one| outline.code(&one.bytes)).join(" "));
        let counts = subject.variables().filter(|(_, ty)| matches!(ty, Type::Int { .. }));
        let counted = counts.map(|(count, _)| format!("{count} = {count} + 1;"));
        let filling = |body: String| {
            let when = format!("when {trigger}: {}", one_line(&body));
            (first.head.clone(), PLAUSIBLE, format!("add `{when}`"), outline.insert_before(&first.bytes, &when))
        };
        borrowed.chain(["stall;", "break;"].map(str::to_owned)).chain(counted).map(filling).collect()
    }

    /// For a declared state.
    fn processes(&self, gap: &Gap<'_>, trigger: String) -> Vec<Filling> {
        let (subject, outline) = (self.subject, self.subject.outline);
        let (states, triggers) = ([subject.spell_state(gap.state)], [trigger]);
        let all = subject.clauses.iter().filter(|clause| clause.kind == ClauseKind::Process);
        let beside =
            all.max_by_key(|clause| (clause.triggers.contains(&triggers[0]), clause.states.contains(&states[0])));
        let mut offers = self.offers(&states, &triggers, None);
        if let Trigger::Event(_) = gap.trigger {
            offers.extend(self.evictions(&states[0], &triggers[0]));
        }
        let filling = |Offer { cost, description, handler }| match handler {
            Handler::Shared(splice) => Some((splice.bytes.clone(), cost, description, splice)),
            Handler::Own { end, braces } => {
                let process = process_head(&states, &triggers, end.as_deref()) + &braces;
                Some((beside?.head.clone(), cost, description, outline.insert_after(&beside?.bytes, &process)))
            }
        };
        offers.into_iter().filter_map(filling).collect()
    }

    /// Has an event flush or drop the block, as its eviction does.
    fn evictions(&self, state: &String, event: &String) -> Vec<Offer> {
        let (subject, outline, controller) = (self.subject, self.subject.outline, self.subject.controller);
        let is_eviction = |spelt: &String| {
            controller.access_named(bare(spelt)).is_some_and(|one| controller[one].kind == AccessKind::Evict)
        };
        let donors =
            subject.clauses.iter().filter(|one| one.states.contains(state) && one.triggers.iter().any(is_eviction));
        let offers = donors.map(|donor| {
            let triggers = [&donor.triggers[..], std::slice::from_ref(event)].concat();
            let head = process_head(&donor.states, &triggers, donor.end.as_deref());
            let handler = match donor.states.len() {
                1 => Handler::Shared(outline.replace(&donor.head, &head)),
                _ => copy(outline, donor),
            };
            Offer { cost: PLAUSIBLE, description: format!("take {event} as an eviction"), handler }
        });
        offers.collect()
    }
}
