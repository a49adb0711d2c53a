//! Edits that add, remove, move or change one statement.

use itertools::Itertools;

use super::likeness::{Unit, generalized, specialized, units};
use super::{GLARING, LIKELY, PLAUSIBLE, Proposer, REMOTE};
use crate::dsl::name;
use crate::fsm::Type;
use crate::repair::edit::one_line;
use crate::repair::outline::{Block, ClauseKind};
use crate::repair::subject::Role;
use crate::results::ViolationKind;

/// The statements after which nothing in their block runs.
const ENDINGS: [&str; 5] = ["break", "next", "stall", "unhandled", "await"];
/// Longer statements are not borrowed.
const MOST_LINES: usize = 8;

fn identifiers(code: &str) -> impl Iterator<Item = &str> {
    code.split(|next: char| !next.is_alphanumeric() && next != '_').filter(|word| !word.is_empty())
}

impl Proposer<'_, '_> {
    pub(super) fn statements(&mut self) {
        self.borrow();
        self.assignments();
        self.waits();
        for block in self.site.clause.body.nested() {
            let units = units(self.context.subject, block);
            for (index, unit) in units.iter().enumerate() {
                self.rework(block, unit, &units[index + 1..]);
            }
        }
    }

    /// The index of the first statement that ends the block, or else its length.
    pub(super) fn end_of(&self, block: &Block) -> usize {
        let outline = self.context.subject.outline;
        block.statements.iter().take_while(|statement| !ENDINGS.contains(&outline.first_word(&statement.head))).count()
    }

    /// Adds the code to each block, in each place at which it would act differently.
    pub(super) fn insert_anywhere(&mut self, cost: i32, description: &str, code: &str) {
        let (subject, clause) = (self.context.subject, self.site.clause);
        let outline = subject.outline;
        if self.changes_only_data(code) && !self.context.involved.may_be_about_data() {
            return;
        }
        for block in clause.body.nested() {
            let end = self.end_of(block);
            let units = units(subject, block).into_iter().filter(|unit| unit.statements.start < end).collect_vec();
            if units.iter().any(|unit| outline.text(&unit.bytes) == code)
                || block.statements.get(end).is_some_and(|last| outline.first_word(&last.head) == "stall")
            {
                continue;
            }
            let depth = i32::from(!std::ptr::eq(block, &clause.body)) - 2 * i32::from(block.statements.is_empty());
            let conflicts = units.iter().filter(|unit| self.conflict(outline.text(&unit.bytes), code));
            let places = conflicts.map(|unit| unit.statements.start).chain([end]).collect_vec();
            for (rank, index) in (0..).zip(places) {
                self.propose(cost + depth + rank.min(1), description.to_owned(), [outline.insert(block, index, code)]);
            }
        }
    }

    fn add(&mut self, cost: i32, code: &str) {
        self.insert_anywhere(cost, &format!("add `{}`", one_line(code)), code);
    }

    /// The declared variable that a simple statement changes.
    fn target(&self, code: &str) -> Option<&Type> {
        let first = identifiers(code).next()?;
        let variables = &self.context.subject.controller.variables;
        variables.iter().find(|variable| !variable.generated && variable.name == first).map(|variable| &variable.ty)
    }

    fn changes_only_data(&self, code: &str) -> bool {
        self.target(code) == Some(&Type::Data)
    }

    /// Whether the order of two statements may matter.
    fn conflict(&self, one: &str, other: &str) -> bool {
        let affects = |first: &str, second: &str| match identifiers(first).next() {
            Some("Event" | "complete" | "if" | "either") => true,
            Some(variable) => self.target(first).is_some() && identifiers(second).contains(&variable),
            None => false,
        };
        affects(one, other) || affects(other, one)
    }

    /// Adds a statement of another clause.
    fn borrow(&mut self) {
        let (context, clause) = (self.context, self.site.clause);
        let (own, received) = (context.pool.entry(clause), context.subject.received(clause));
        let donors = context.pool.others(clause);
        let offers = donors.iter().flat_map(|(entry, likeness)| entry.units.iter().map(move |unit| (unit, *likeness)));
        for ((code, message), likeness) in offers.unique_by(|((code, _), _)| code) {
            let first = identifiers(code).next().unwrap_or_default();
            let is_half_a_send = code.matches(';').count() == 1 && message.is_some() != code.contains(".send(");
            if ENDINGS.contains(&first) || first == "State" || is_half_a_send || code.lines().count() > MOST_LINES {
                continue;
            }
            let need = match message {
                Some(message) if own.sends(*message) => 3,
                Some(message) if context.wanted.contains(message) => -3,
                Some(_) => 3,
                None if own.lines.contains(code) => 3,
                None => 0,
            };
            let choices = received.iter().copied().map(Some).chain(received.is_empty().then_some(None));
            for code in choices.filter_map(|received| specialized(context.subject, code, received)).unique() {
                self.add(REMOTE - 1 - likeness + need, &code);
            }
        }
    }

    /// Whether the clause, or one inside it, reads a message's field under any of the message's names.
    fn reads(&self, field: &str) -> bool {
        let (subject, clause) = (self.context.subject, self.site.clause);
        let own = generalized(subject, clause, subject.outline.code(&clause.bytes));
        own.contains(&generalized(subject, clause, field.to_owned()))
    }

    fn assignments(&mut self) {
        let (subject, clause) = (self.context.subject, self.site.clause);
        for (index, (variable, ty)) in subject.variables().enumerate() {
            let is_assigned = |line: &String| identifiers(line).next() == Some(&variable);
            let is_ever_assigned = self.context.pool.0.iter().any(|entry| entry.lines.iter().any(is_assigned));
            let is_assigned_here = self.context.pool.entry(clause).lines.iter().any(is_assigned);
            let base = REMOTE - 1 + 3 * i32::from(is_assigned_here) - 5 * i32::from(!is_ever_assigned);
            let (fields, values) = (subject.fields(clause, ty), subject.values(clause, ty));
            for value in values.iter().filter(|&value| *value != variable && !value.ends_with("ID")) {
                let is_ignored = *ty != Type::Node && fields.contains(value) && !self.reads(value);
                let cost = if is_ignored { GLARING + 2 + index.min(1) as i32 } else { base };
                self.add(cost, &format!("{variable} = {value};"));
                if *ty == Type::Data && subject.outline.source.text.contains("merge(") {
                    self.add(cost, &format!("{variable} = merge({variable}, {value});"));
                    self.add(cost + 1, &format!("{variable} = merge({value}, {variable});"));
                }
                if *ty == Type::Data && index == 0 {
                    self.add(cost + 3, &format!("{variable} = update({variable}, {value});"));
                } else if is_ignored && matches!(ty, Type::Int { .. }) {
                    self.add(cost, &format!("{variable} = {variable} + {value};"));
                }
            }
            self.add(REMOTE, &format!("undefine {variable};"));
            match ty {
                Type::Int { .. } => {
                    ["+", "-"].iter().for_each(|sign| self.add(base, &format!("{variable} = {variable} {sign} 1;")))
                }
                Type::Set { .. } => {
                    let nodes = subject.values(clause, &Type::Node).into_iter().filter(|node| !node.ends_with("ID"));
                    for (node, method) in nodes.cartesian_product(["add", "del"]) {
                        self.add(PLAUSIBLE + 1, &format!("{variable}.{method}({node});"));
                    }
                    self.add(PLAUSIBLE + 1, &format!("{variable}.clear();"));
                }
                _ => {}
            }
        }
        if subject.role == Role::Cache {
            self.add(REMOTE, "complete;");
        }
    }

    /// Waits for an event, or for a message that is otherwise unhandled.
    fn waits(&mut self) {
        let (context, clause) = (self.context, self.site.clause);
        let (subject, outline) = (context.subject, context.subject.outline);
        for event in subject.controller.events.iter().map(|event| name(event)) {
            let cost = if context.involved.kind == ViolationKind::ForbiddenOutcome { PLAUSIBLE - 1 } else { REMOTE };
            self.insert_anywhere(cost, &format!("wait for the event {event}"), &format!("Event({event});"));
        }
        let gaps = context.involved.gaps.iter().filter(|gap| std::ptr::eq(gap.subject, subject));
        for message in gaps.filter_map(|gap| gap.trigger.message()).filter(|&one| !subject.controller.begins_with(one))
        {
            let (spelt, data) = (subject.spell(message), name(&subject.controller.variables[0].name));
            let copy = subject.layout(message).data_field().map(|field| &subject.layout(message).fields[field.0].name);
            for copy in copy.map(|field| format!("{data} = {spelt}.{field}; ")).into_iter().chain([String::new()]) {
                let wait = format!("await {{ when {spelt}: {copy}break; }}");
                let splice = outline.insert(&clause.body, self.end_of(&clause.body), &wait);
                self.propose(LIKELY + 1, format!("wait for {spelt}"), [splice]);
            }
        }
    }

    /// Removes a statement, gives it another value, or does it later.
    fn rework(&mut self, block: &Block, unit: &Unit, later: &[Unit]) {
        let (subject, clause) = (self.context.subject, self.site.clause);
        let outline = subject.outline;
        let (code, first) = (outline.code(&unit.bytes), outline.first_word(&unit.bytes));
        if first == "await" || (self.changes_only_data(&code) && !self.context.involved.may_be_about_data()) {
            return;
        }
        let (shown, removal) = (one_line(&code), outline.remove(&unit.bytes));
        let is_common = self.context.pool.others(clause).iter().any(|(entry, _)| {
            entry.shares_trigger(clause) && entry.lines.contains(&generalized(subject, clause, shown.clone()))
        });
        self.propose(PLAUSIBLE + 3 * i32::from(is_common), format!("remove `{shown}`"), [removal.clone()]);
        if let (Some(ty), [_, sign, value @ .., _]) = (self.target(&code).cloned(), outline.tokens(&unit.bytes))
            && let ("=", Some((start, end))) = (outline.text(sign), value.first().zip(value.last()))
        {
            let old = outline.text(&(start.start..end.end));
            let merges = [format!("merge({first}, {old})"), format!("merge({old}, {first})")].into_iter();
            let merges =
                merges.filter(|_| ty == Type::Data && !old.contains('(') && outline.source.text.contains("merge("));
            for other in merges.chain(subject.values(clause, &ty)).filter(|other| other != first).collect_vec() {
                let splice = outline.replace(&(start.start..end.end), &other);
                self.propose(PLAUSIBLE + 2, format!("set `{first}` to `{other}`"), [splice]);
            }
        }
        if ENDINGS.contains(&first) {
            return;
        }
        let end = self.end_of(block);
        for other in later.iter().filter(|other| other.statements.start < end) {
            if self.conflict(&code, outline.text(&other.bytes)) || unit.message.and(other.message).is_some() {
                let description = format!("move `{shown}` after `{}`", one_line(&outline.code(&other.bytes)));
                self.propose(PLAUSIBLE, description, [removal.clone(), outline.insert_after(&other.bytes, &code)]);
            }
        }
        let follows = |next: &&&crate::repair::outline::Clause| match next.kind {
            ClauseKind::When => outline.enclosing(next).skip(1).any(|outer| std::ptr::eq(outer, clause)),
            _ => !std::ptr::eq(**next, clause) && clause.end.as_ref().is_some_and(|end| next.states.contains(end)),
        };
        let is_busy = |state: &String| subject.state(state).is_some_and(|state| !subject.controller[state].stable);
        for next in subject.clauses.iter().filter(follows).filter(|next| next.states.iter().all(is_busy)) {
            for block in next.body.nested().into_iter().filter(|_| unit.message.is_some() || first == "complete") {
                let description = format!("wait for {} before `{shown}`", next.triggers.join(" or "));
                self.propose(
                    PLAUSIBLE,
                    description,
                    [removal.clone(), outline.insert(block, self.end_of(block), &code)],
                );
            }
        }
    }
}
