//! Edits of conditions, of arithmetic and of bounds.

use itertools::Itertools;

use super::likeness::{generalized, specialized, units};
use super::{LIKELY, PLAUSIBLE, Proposer, REMOTE};
use crate::fsm::Type;
use crate::repair::edit::one_line;
use crate::repair::outline::Statement;
use crate::repair::subject::Role;
use crate::results::ViolationKind;

/// Each word, with those that it is easily written for.
const SLIPS: [(&str, &[&str]); 17] = [
    ("==", &["!=", ">", "<"]),
    ("!=", &["=="]),
    ("<", &["<=", ">=", ">"]),
    ("<=", &["<", ">", "=="]),
    (">", &[">=", "<=", "=="]),
    (">=", &[">", "<", "=="]),
    ("&&", &["||"]),
    ("||", &["&&"]),
    ("!", &[""]),
    ("+", &["-"]),
    ("-", &["+"]),
    ("add", &["del"]),
    ("del", &["add"]),
    ("true", &["false"]),
    ("false", &["true"]),
    ("0", &["1"]),
    ("1", &["0", "2"]),
];

impl Proposer<'_, '_> {
    pub(super) fn conditions(&mut self) {
        let outline = self.context.subject.outline;
        for statement in self.site.clause.body.all_statements() {
            let is_if = outline.first_word(&statement.head) == "if";
            // An assertion is a check, and to change it mends nothing.
            for token in
                outline.tokens(&statement.head).iter().filter(|_| outline.first_word(&statement.head) != "assert")
            {
                let slips =
                    SLIPS.iter().filter(|(word, _)| *word == outline.text(token)).flat_map(|(_, others)| *others);
                for (rank, other) in (0..).zip(slips) {
                    let (before, after) = (statement.head.start..token.start, token.end..statement.head.end);
                    let new = one_line(&format!("{}{other}{}", outline.text(&before), outline.text(&after)));
                    let cost = PLAUSIBLE - 3 * i32::from(matches!(*other, "==" | "!=")) + rank;
                    self.propose(cost, format!("write `{new}`"), [outline.replace(token, other)]);
                }
            }
            if is_if {
                self.other_conditions(statement);
            }
        }
        self.guards();
        self.stalls();
    }

    /// Widens the declared range of a variable or a field that the failing step sets.
    pub(super) fn bounds(&mut self) {
        let (outline, site) = (self.context.subject.outline, self.site);
        if self.context.involved.kind != ViolationKind::BadValue {
            return;
        }
        let tokens = outline.tokens(&(0..outline.source.text.len()));
        let constants =
            tokens.windows(2).filter(|pair| outline.text(&pair[0]) == "#").map(|pair| outline.text(&pair[1]));
        for four in tokens.windows(4).filter(|four| outline.text(&four[1]) == "]") {
            let name = four[2..].iter().map(|token| outline.text(token)).find(|&word| word != "ID").unwrap_or_default();
            let Ok(bound) = outline.text(&four[0]).parse::<u32>() else { continue };
            for (rank, wider) in (0..).zip(constants.clone().map(str::to_owned).chain([(bound + 1).to_string()])) {
                let (description, splice) =
                    (format!("let `{name}` hold up to {wider}"), outline.replace(&four[0], &wider));
                self.edits.push(self.context.edit(&four[0], site.step, LIKELY + rank, description, vec![splice]));
            }
        }
    }

    /// The conditions of other clauses, and whether the sender is one that a variable holds.
    fn known_conditions(&self) -> Vec<String> {
        let (subject, clause) = (self.context.subject, self.site.clause);
        let (outline, received) = (subject.outline, subject.received(clause).first().copied());
        let borrowed = self.context.pool.others(clause).into_iter().flat_map(|(entry, _)| {
            let heads = entry.clause.body.all_statements().map(|statement| outline.code(&statement.head));
            heads.filter_map(move |head| Some(generalized(subject, entry.clause, head.strip_prefix("if ")?.to_owned())))
        });
        let senders = subject.variables().filter_map(|(variable, ty)| match ty {
            Type::Node => Some(format!("{variable} == {}.src", received?.0)),
            Type::Set { .. } => Some(format!("{variable}.contains({}.src)", received?.0)),
            _ => None,
        });
        borrowed.filter_map(|condition| specialized(subject, &condition, received)).chain(senders).unique().collect()
    }

    fn other_conditions(&mut self, statement: &Statement) {
        let outline = self.context.subject.outline;
        let [_, first, ..] = outline.tokens(&statement.head) else { return };
        let bytes = first.start..statement.head.end;
        let old = outline.code(&bytes);
        if !old.contains(['=', '<', '>', '!']) {
            let negated = if old.contains(' ') { format!("!({old})") } else { format!("!{old}") };
            self.propose(PLAUSIBLE - 2, format!("test `{negated}`"), [outline.replace(&bytes, &negated)]);
        }
        for new in self.known_conditions().into_iter().filter(|new| *new != old) {
            self.propose(REMOTE - 1, format!("test `{new}`, not `{old}`"), [outline.replace(&bytes, &new)]);
        }
        if let [only] = &statement.blocks[..] {
            let code = only.statements.iter().map(|inner| outline.code(&inner.bytes)).join("\n");
            let cost = if old == "false" { 0 } else { PLAUSIBLE + 1 };
            self.propose(cost, format!("drop the test `{old}`"), [outline.replace(&statement.bytes, &code)]);
        }
    }

    /// Holds a message or an eviction back while a set has members, or while a known condition holds.
    fn stalls(&mut self) {
        let (subject, body) = (self.context.subject, &self.site.clause.body);
        let sets = subject.variables().filter(|(_, ty)| matches!(ty, Type::Set { .. }));
        let conditions = sets.map(|(set, _)| format!("{set}.count() > 0")).chain(self.known_conditions());
        for condition in conditions.filter(|_| subject.role != Role::Cache).collect_vec() {
            let splice = subject.outline.insert(body, 0, &format!("if {condition} {{ stall; }}"));
            self.propose(REMOTE - 1, format!("stall while `{condition}`"), [splice]);
        }
    }

    /// Puts a statement, or all from it to the end, under a condition.
    fn guards(&mut self) {
        let (subject, body) = (self.context.subject, &self.site.clause.body);
        let (outline, end) = (subject.outline, self.end_of(body));
        let units = units(subject, body).into_iter().filter(|unit| unit.statements.start < end).collect_vec();
        let Some(last) = units.last() else { return };
        for (condition, unit) in self.known_conditions().iter().cartesian_product(&units) {
            for bytes in [unit.bytes.start..last.bytes.end, unit.bytes.clone()] {
                let code = one_line(&outline.code(&bytes));
                let cost = if code.contains("State =") { PLAUSIBLE } else { REMOTE + 1 };
                let splice = outline.replace(&bytes, &format!("if {condition} {{ {code} }}"));
                self.propose(cost, format!("do `{code}` only if `{condition}`"), [splice]);
            }
        }
    }
}
