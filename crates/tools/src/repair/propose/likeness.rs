//! What each clause of a controller does, in a form that another clause can borrow, and how alike two clauses are.

use std::ops::Range;

use itertools::Itertools;

use crate::fsm::MessageId;
use crate::repair::edit::one_line;
use crate::repair::outline::{Block, Bytes, Clause, bare};
use crate::repair::subject::Subject;
use crate::sorted::{InOrder, SortedSet};

/// Stands in borrowed code for the name of the message being handled.
const RECEIVED: &str = "\0";
/// The likeness of two clauses with the same trigger, end state and statements.
pub const IDENTICAL: i32 = 8;

/// A statement, or a message's building with its sending.
pub struct Unit {
    pub bytes: Bytes,
    /// Of its block.
    pub statements: Range<usize>,
    pub message: Option<MessageId>,
}

pub fn units(subject: &Subject<'_>, block: &Block) -> Vec<Unit> {
    let (mut units, mut first) = (Vec::new(), 0);
    while let Some(statement) = block.statements.get(first) {
        let message = subject.build(&statement.head).map(|build| build.message);
        let is_sent_next = message.is_some()
            && subject.network(&statement.head).is_none()
            && block.statements.get(first + 1).is_some_and(|next| subject.network(&next.head).is_some());
        let last = first + usize::from(is_sent_next);
        let bytes = statement.bytes.start..block.statements[last].bytes.end;
        units.push(Unit { bytes, statements: first..last + 1, message });
        first = last + 1;
    }
    units
}

/// A clause's code, with the names of the messages that it has received left open.
pub fn generalized(subject: &Subject<'_>, clause: &Clause, mut code: String) -> String {
    for trigger in subject.outline.enclosing(clause).flat_map(|clause| &clause.triggers) {
        let found = code.match_indices(&format!("{trigger}.")).map(|(start, _)| start).collect_vec();
        for start in found.into_iter().rev() {
            if !code[..start].ends_with(|last: char| last.is_alphanumeric() || last == '_') {
                code.replace_range(start..start + trigger.len(), RECEIVED);
            }
        }
    }
    code
}

/// Generalized code for a clause that has received this message; `None` if it lacks a field that the code reads.
pub fn specialized(subject: &Subject<'_>, code: &str, received: Option<(&str, MessageId)>) -> Option<String> {
    let has_field = |rest: &str| {
        let field = rest.split(|next: char| !next.is_alphanumeric() && next != '_').nth(1).unwrap_or_default();
        received.is_some_and(|(_, message)| field == "dst" || subject.layout(message).field(field).is_some())
    };
    code.split(RECEIVED).skip(1).all(has_field).then(|| code.replace(RECEIVED, received.map_or("", |one| one.0)))
}

pub struct Entry<'a> {
    pub clause: &'a Clause,
    /// Each unit's generalized code, and the message that it builds.
    pub units: Vec<(String, Option<MessageId>)>,
    pub lines: SortedSet<String>,
    /// The states that it names as the next.
    pub ends: SortedSet<&'a str>,
}

impl Entry<'_> {
    pub fn sends(&self, message: MessageId) -> bool {
        self.units.iter().any(|(_, sent)| *sent == Some(message))
    }

    pub fn shares_trigger(&self, other: &Clause) -> bool {
        self.clause.triggers.iter().any(|trigger| other.triggers.contains(trigger))
    }

    /// From 0 to [`IDENTICAL`].
    pub fn likeness(&self, other: &Entry<'_>) -> i32 {
        let shared = self.lines.intersection(&other.lines).count();
        let overlap = 4 * shared / (self.lines.len() + other.lines.len() - shared).max(1);
        3 * i32::from(self.shares_trigger(other.clause))
            + i32::from(!self.ends.is_disjoint(&other.ends))
            + overlap as i32
    }
}

pub struct Pool<'a>(pub Vec<Entry<'a>>);

impl<'a> Pool<'a> {
    pub fn new(subject: &Subject<'a>) -> Pool<'a> {
        let outline = subject.outline;
        let entry = |&clause: &&'a Clause| {
            let all = clause.body.nested().into_iter().flat_map(|block| units(subject, block));
            let all = all.filter(|unit| outline.first_word(&unit.bytes) != "await");
            let units = all.map(|unit| (generalized(subject, clause, outline.code(&unit.bytes)), unit.message));
            let units = units.collect_vec();
            let assigned =
                clause.body.all_statements().filter_map(|statement| match outline.words(&statement.head)[..] {
                    ["State", "=", state] => Some(state),
                    _ => None,
                });
            let ends = assigned.chain(clause.end.as_deref()).map(bare).collect();
            Entry { clause, lines: units.iter().map(|(code, _)| one_line(code)).collect(), units, ends }
        };
        Pool(subject.clauses.iter().map(entry).collect())
    }

    pub fn entry(&self, clause: &Clause) -> &Entry<'a> {
        self.0.iter().find(|entry| std::ptr::eq(entry.clause, clause)).expect("the pool has every clause")
    }

    /// The other clauses, each with its likeness to this one, the most alike first.
    pub fn others(&self, clause: &Clause) -> Vec<(&Entry<'a>, i32)> {
        let own = self.entry(clause);
        let others = self.0.iter().filter(|entry| !std::ptr::eq(*entry, own));
        others.map(|entry| (entry, entry.likeness(own))).in_order_by_key(|(_, likeness)| -likeness).collect()
    }
}
