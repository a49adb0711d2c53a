//! The small edits that might mend a counterexample, the likeliest first.
//!
//! Most faults leave a handler unlike its neighbours, so an edit costs less the more it makes the handler look like
//! others of the same controller (the "plastic surgery" of program repair). Costs decide only the order of the trials.

mod conditions;
mod gaps;
mod handlers;
mod likeness;
mod mapping;
mod messages;
mod offers;
mod statements;
mod states;

use itertools::Itertools;

use self::likeness::Pool;
use super::edit::{Edit, Splice};
use super::outline::{Bytes, Outline};
use super::site::{Involved, Site};
use super::subject::Subject;
use super::synthesized::Synthesized;
use crate::results::Violation;
use crate::sorted::{Arrange, SortedSet};
use crate::system::System;

/// The scale of costs. An edit that the text all but asks for, such as sending a message that is built.
const GLARING: i32 = 0;
/// An edit that fits the kind of violation, or that other handlers suggest.
const LIKELY: i32 = 5;
const PLAUSIBLE: i32 = 9;
/// An edit that nothing speaks for.
const REMOTE: i32 = 13;

/// Whether an edit has more to speak for it than that it happens to work.
pub fn is_likely(edit: &Edit) -> bool {
    edit.cost <= LIKELY
}

pub fn edits(system: &System, violation: &Violation, synthesized: &[Synthesized]) -> Vec<Edit> {
    let outlines = system.protocol_sources().map(Outline::new).collect_vec();
    let subjects = Subject::all(system, &outlines);
    let involved = Involved::new(system, &subjects, violation);
    let mut edits = Vec::new();
    for subject in &subjects {
        let is_own = |other: &Subject<'_>| std::ptr::eq(other, subject);
        if !involved.sites.iter().any(|site| is_own(site.subject))
            && !involved.gaps.iter().any(|gap| is_own(gap.subject))
        {
            continue;
        }
        let (pool, wanted) = (Pool::new(subject), messages::wanted(subject, &involved));
        // Where a synthesized shim does not fail, the fault is most likely the written one's.
        let is_cleared = !synthesized.is_empty() && synthesized.iter().all(|one| !one.replaces(subject.controller));
        let synthesized = synthesized.iter().find(|one| one.replaces(subject.controller));
        let context = Context { subject, involved: &involved, pool: &pool, wanted: &wanted, synthesized };
        let first = edits.len();
        for site in involved.sites.iter().filter(|site| is_own(site.subject)) {
            let mut at = Proposer { context, site, edits: &mut edits };
            at.next_states();
            at.statements();
            at.messages();
            at.conditions();
            at.bounds();
            at.handlers();
        }
        involved.gaps.iter().filter(|gap| is_own(gap.subject)).for_each(|gap| context.fill(gap, &mut edits));
        edits[first..].iter_mut().for_each(|edit| edit.cost += if is_cleared { LIKELY } else { 0 });
    }
    edits.extend(mapping::edits(system));
    in_order(edits)
}

/// By cost, and each once.
fn in_order(mut edits: Vec<Edit>) -> Vec<Edit> {
    edits.arrange_by_key(|edit| edit.cost);
    let mut seen = foldhash::HashSet::default();
    let is_new = edits.iter().map(|edit| seen.insert((&edit.place.source.name, &edit.splices))).collect_vec();
    edits.into_iter().zip(is_new).filter_map(|(edit, is_new)| is_new.then_some(edit)).collect()
}

/// What the edits of one controller are made from.
#[derive(Clone, Copy)]
struct Context<'a> {
    subject: &'a Subject<'a>,
    involved: &'a Involved<'a>,
    pool: &'a Pool<'a>,
    /// The messages whose absence could be the fault.
    wanted: &'a SortedSet<crate::fsm::MessageId>,
    synthesized: Option<&'a Synthesized>,
}

impl Context<'_> {
    fn edit(&self, place: &Bytes, step: usize, cost: i32, description: String, splices: Vec<Splice>) -> Edit {
        Edit {
            place: self.subject.outline.source.span(place.clone()),
            splices,
            description,
            cost,
            step: Some(step),
            is_addition: false,
        }
    }
}

/// Makes the edits of one clause.
struct Proposer<'a, 'e> {
    context: Context<'a>,
    site: &'a Site<'a>,
    edits: &'e mut Vec<Edit>,
}

impl Proposer<'_, '_> {
    fn propose(&mut self, cost: i32, description: String, splices: impl Into<Vec<Splice>>) {
        let Site { clause, step, .. } = *self.site;
        self.edits.push(self.context.edit(&clause.head, step, cost + self.site.cost, description, splices.into()));
    }
}
