//! The handlers that a state could have: those of like states and like triggers, the synthesized shim's, and the simplest.

use itertools::Itertools;

use super::likeness::{IDENTICAL, generalized, specialized};
use super::{Context, GLARING, PLAUSIBLE, REMOTE};
use crate::dsl::name;
use crate::fsm::StateId;
use crate::repair::edit::{Splice, one_line, process_head};
use crate::repair::outline::{Clause, ClauseKind, Outline, bare};
use crate::sorted::InOrder;

/// How many end states are tried for one handler.
const MOST_ENDS: usize = 8;

pub struct Offer {
    pub cost: i32,
    pub description: String,
    pub handler: Handler,
}

pub enum Handler {
    /// A process of its own. `braces` is all that follows its head.
    Own { end: Option<String>, braces: String },
    /// The change to another process that makes it serve here too.
    Shared(Splice),
}

/// The handlers to be given, in place of `old` if they have one.
#[derive(Clone, Copy)]
struct Vacancy<'v> {
    states: &'v [String],
    triggers: &'v [String],
    old: Option<&'v Clause>,
}

impl Vacancy<'_> {
    fn suits(&self, donor: &Clause) -> bool {
        donor.kind == ClauseKind::Process && self.triggers.iter().all(|trigger| donor.triggers.contains(trigger))
    }

    fn is_old(&self, clause: &Clause) -> bool {
        self.old.is_some_and(|old| std::ptr::eq(old, clause))
    }
}

pub fn braces(outline: &Outline, clause: &Clause) -> String {
    outline.code(&clause.bytes)[outline.code(&clause.head).len()..].to_owned()
}

/// The handler of a process, for other states or triggers.
pub fn copy(outline: &Outline, clause: &Clause) -> Handler {
    Handler::Own { end: clause.end.clone(), braces: braces(outline, clause) }
}

impl Context<'_> {
    pub(super) fn offers(&self, states: &[String], triggers: &[String], old: Option<&Clause>) -> Vec<Offer> {
        let (vacancy, mut offers) = (Vacancy { states, triggers, old }, Vec::new());
        self.of_like_states(vacancy, &mut offers);
        self.of_like_triggers(vacancy, &mut offers);
        self.of_synthesis(vacancy, &mut offers);
        self.simplest(vacancy, &mut offers);
        offers
    }

    fn of_like_states(&self, vacancy: Vacancy<'_>, offers: &mut Vec<Offer>) {
        let (subject, outline, Vacancy { states, triggers, old }) = (self.subject, self.subject.outline, vacancy);
        for donor in self.pool.0.iter().filter(|entry| vacancy.suits(entry.clause) && !vacancy.is_old(entry.clause)) {
            let clause = donor.clause;
            let cost = PLAUSIBLE - old.map_or(IDENTICAL / 2, |old| self.pool.entry(old).likeness(donor)) / 2;
            let description = format!("handle {} as {} does", triggers.join(", "), bare(&clause.states[0]));
            let head = process_head(&[&clause.states, states].concat(), &clause.triggers, clause.end.as_deref());
            let handler = match clause.triggers.len() == triggers.len() {
                true => Handler::Shared(outline.replace(&clause.head, &head)),
                false => copy(outline, clause),
            };
            let breadth = i32::from(clause.states.len() > 1 && clause.end.is_none());
            offers.push(Offer { cost: cost - breadth, description: description.clone(), handler });
            let ends = subject.states().filter(|_| old.is_none() || donor.lines.len() < 3);
            let ends = ends.map(|end| (self.end_cost(end, &states[0]), subject.spell_state(end))).in_order();
            for (extra, end) in ends.take(MOST_ENDS).filter(|(_, end)| Some(end) != clause.end.as_ref()) {
                let description = format!("{description}, but end in {}", bare(&end));
                let handler =
                    Handler::Own { end: Some(end).filter(|end| *end != states[0]), braces: braces(outline, clause) };
                offers.push(Offer { cost: cost + extra, description, handler });
            }
        }
    }

    /// What the same state does for another access of the same kind, or another message with the same fields. And where
    /// it makes a request and waits for one answer, that exchange before the old handler.
    fn of_like_triggers(&self, vacancy: Vacancy<'_>, offers: &mut Vec<Offer>) {
        let (subject, outline, trigger) = (self.subject, self.subject.outline, &vacancy.triggers[0]);
        let kind = |spelt: &str| subject.controller.access_named(bare(spelt)).map(|one| subject.controller[one].kind);
        let fields = |spelt: &str| subject.message(spelt).map(|message| (message.0, &subject.layout(message).fields));
        let is_alike = |other: &&String| {
            (kind(other), fields(other)) == (kind(trigger), fields(trigger))
                && (kind(other).is_some() || fields(other).is_some())
        };
        let received = subject.message(trigger).map(|message| (trigger.as_str(), message));
        let donors =
            subject.clauses.iter().filter(|donor| donor.states.contains(&vacancy.states[0]) && !vacancy.is_old(donor));
        for donor in donors {
            let borrowed = |code: String| specialized(subject, &generalized(subject, donor, code), received);
            if let Some((other, braces)) = donor.triggers.iter().find(is_alike).zip(borrowed(braces(outline, donor))) {
                let cost = if kind(trigger).is_some() { PLAUSIBLE - 3 } else { PLAUSIBLE + 1 };
                let handler = Handler::Own { end: donor.end.clone(), braces };
                offers.push(Offer { cost, description: format!("handle {trigger} as {other}"), handler });
            }
            let mut whens = subject
                .clauses
                .iter()
                .filter(|when| when.parent.is_some_and(|parent| std::ptr::eq(&outline.clauses[parent], *donor)));
            let (Some(old), Some(when), None) = (vacancy.old, whens.next(), whens.next()) else { continue };
            let lines = |clause: &Clause| {
                let statements = clause.body.statements.iter().map(|statement| outline.code(&statement.bytes));
                statements.collect_vec()
            };
            let Some(request) =
                borrowed(lines(donor).iter().dropping_back(1).join("\n")).filter(|code| !code.is_empty())
            else {
                continue;
            };
            let rest = lines(old).into_iter().chain(["break;".to_owned()]).join("\n").replace('\n', "\n        ");
            let code = format!("{request}\nawait {{\n    {}\n        {rest}\n}}", outline.code(&when.head));
            let handler =
                Handler::Own { end: old.end.clone(), braces: format!(" {{\n    {}\n}}", code.replace('\n', "\n    ")) };
            let description = format!("first wait for {}, as {} does", when.triggers.join(" or "), donor.triggers[0]);
            offers.push(Offer { cost: PLAUSIBLE - 3, description, handler });
        }
    }

    /// The handler of the state of the same name or, where there is none, of any state.
    fn of_synthesis(&self, vacancy: Vacancy<'_>, offers: &mut Vec<Offer>) {
        let Some(synthesized) = self.synthesized else { return };
        let (outline, old) = (self.subject.outline, vacancy.old);
        let donors = synthesized.outline.clauses.iter().filter(|clause| vacancy.suits(clause));
        let (same, others): (Vec<_>, Vec<_>) = donors.partition(|clause| clause.states == vacancy.states);
        for clause in if same.is_empty() { &others } else { &same } {
            let end = if same.is_empty() { old.and_then(|old| old.end.clone()) } else { clause.end.clone() };
            let new = braces(&synthesized.outline, clause);
            if old.is_none_or(|old| (&old.end, one_line(&braces(outline, old))) != (&end, one_line(&new))) {
                offers.push(Offer {
                    cost: if same.is_empty() { REMOTE - 2 } else { GLARING },
                    description: "do as the synthesized shim does".to_owned(),
                    handler: Handler::Own { end, braces: new },
                });
            }
        }
    }

    /// Stalls a message, ignores it, or takes it as the end of a transaction.
    fn simplest(&self, Vacancy { states, triggers, .. }: Vacancy<'_>, offers: &mut Vec<Offer>) {
        let (subject, controller, names) = (self.subject, self.subject.controller, triggers.join(", "));
        let Some(messages) = triggers.iter().map(|trigger| subject.message(trigger)).collect::<Option<Vec<_>>>() else {
            return;
        };
        let is_stable = states.iter().filter_map(|state| subject.state(state)).any(|state| controller[state].stable);
        let mut offer = |cost, description, end, braces| {
            offers.push(Offer { cost, description, handler: Handler::Own { end, braces } })
        };
        offer(if is_stable { REMOTE } else { PLAUSIBLE - 2 }, format!("stall {names}"), None, " { stall; }".to_owned());
        offer(REMOTE, format!("ignore {names}"), None, " {}".to_owned());
        let (layout, variable) = (subject.layout(messages[0]), name(&controller.variables[0].name));
        let copy = layout
            .data_field()
            .map(|field| format!(" {variable} = {}.{}; ", triggers[0], name(&layout.fields[field.0].name)));
        for end in controller.stable_states().filter(|_| !is_stable).take(MOST_ENDS) {
            let description = format!("only take {names}, and end in {}", controller[end].name);
            let braces = format!(" {{{}}}", copy.as_deref().unwrap_or_default());
            offer(
                PLAUSIBLE + self.end_cost(end, &states[0]).min(1),
                description,
                Some(subject.spell_state(end)),
                braces,
            );
        }
    }

    /// The further cost of a borrowed handler that ends in another state than its donor's.
    fn end_cost(&self, end: StateId, start: &str) -> i32 {
        let kinship = strsim::normalized_levenshtein(&self.subject.controller[end].name, bare(start));
        if self.subject.reachable.contains(&end) { 4 - (3.0 * kinship) as i32 } else { -3 }
    }
}
