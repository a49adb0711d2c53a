//! The places in the user's files that a counterexample involves.

use itertools::Itertools;

use super::outline::{Clause, Outline, bare};
use super::subject::{Role, Subject};
use crate::fsm::{Handler, Member, MessageId, StateId, Trigger, members};
use crate::results::{Violation, ViolationKind};
use crate::sorted::{InOrder, SortedSet};
use crate::source::Span;
use crate::system::System;
use crate::trace::TraceStep;

/// The cost of a clause that a synthesized handler may have been made of, though none of its statements shows it.
const BY_NAME_ONLY: i32 = 3;
const UNLIKELY_GAP: i32 = 4;
/// Faults tend to lie near the end of a shortest counterexample, so earlier clauses cost up to this much more.
const EARLIEST: i32 = 3;

/// A clause that a step ran, or that holds a message up at the end.
pub struct Site<'a> {
    pub subject: &'a Subject<'a>,
    pub clause: &'a Clause,
    pub step: usize,
    /// The clause's states and triggers that the step may have been for.
    pub states: Vec<String>,
    pub triggers: Vec<String>,
    pub cost: i32,
}

/// A state in which a message, or an event, meets no handler that the file states.
pub struct Gap<'a> {
    pub subject: &'a Subject<'a>,
    pub state: StateId,
    pub trigger: Trigger,
    pub step: usize,
    pub cost: i32,
}

pub struct Involved<'a> {
    pub sites: Vec<Site<'a>>,
    pub gaps: Vec<Gap<'a>>,
    /// The names of the messages that a busy block waits for at the end.
    pub awaited: SortedSet<&'a str>,
    pub kind: ViolationKind,
}

/// The controller that takes a step.
pub fn member_of<'m, 'h>(members: &'m [Member<'h>], step: &TraceStep) -> Option<&'m Member<'h>> {
    let unnumbered = step.controller.strip_suffix(']').and_then(|name| Some(name.rsplit_once('[')?.0));
    members.iter().find(|member| member.name == unnumbered.unwrap_or(&step.controller))
}

pub fn state_named(member: &Member<'_>, name: &str) -> Option<StateId> {
    member.controller.state_ids().find(|&state| member.controller[state].name == name)
}

impl<'a> Involved<'a> {
    pub fn new(system: &'a System, subjects: &'a [Subject<'a>], violation: &Violation) -> Involved<'a> {
        let mut involved = Involved { sites: vec![], gaps: vec![], awaited: SortedSet::new(), kind: violation.kind };
        let (members, steps) = (members(&system.hierarchy), &violation.trace);
        let mut blocks = SortedSet::new();
        for (index, step) in steps.iter().enumerate().rev() {
            let Some((member, origin)) = member_of(&members, step).zip(step.origin) else { continue };
            let Some(before) = state_named(member, &step.before) else { continue };
            let at = Visit { subjects, member, step: index };
            let after = step.after.as_ref().and_then(|after| state_named(member, after));
            if let Some(after) = after.filter(|_| blocks.insert(origin.slot) && involved.is_stuck()) {
                involved.add_waits(at, after, &undelivered(steps, step));
            }
            let handler = member.controller.handler(before, origin.trigger);
            handler.into_iter().for_each(|handler| involved.add_handler(at, before, origin.trigger, handler));
            if step.after.is_none() && involved.kind == ViolationKind::UnhandledMessage {
                let root = std::iter::successors(Some(step), |step| steps.get(step.sent_at? - 1)).last();
                // What a block's own transaction brings it is no race: the handler is seldom what is missing.
                let is_race = root.is_some_and(|root| root.controller != step.controller);
                involved.add_gap(at, before, origin.trigger, if is_race { 0 } else { UNLIKELY_GAP });
            } else if handler.is_some_and(|handler| handler.rule.is_some()) && member.controller[before].wait.is_none()
            {
                involved.add_gap(at, before, origin.trigger, UNLIKELY_GAP);
            }
            if let Trigger::Raised(event) = origin.trigger {
                let ignoring = member.controller.stable_states();
                let ignoring =
                    ignoring.filter(|&state| member.controller.handler(state, Trigger::Event(event)).is_none());
                ignoring.for_each(|state| involved.add_gap(at, state, Trigger::Event(event), 0));
            }
        }
        let sites = std::mem::take(&mut involved.sites).into_iter().in_order_by_key(|site| site.cost);
        let key = |site: &Site<'_>| (std::ptr::from_ref(site.clause), site.states.clone(), site.triggers.clone());
        involved.sites = sites.unique_by(key).collect();
        for site in &mut involved.sites {
            site.cost += EARLIEST - (EARLIEST + 1) * site.step as i32 / steps.len() as i32;
        }
        involved
    }

    pub fn is_stuck(&self) -> bool {
        matches!(self.kind, ViolationKind::Deadlock | ViolationKind::Livelock)
    }

    /// Controllers cannot look at data, so a change to data alone mends only a wrong or a missing value.
    pub fn may_be_about_data(&self) -> bool {
        !self.is_stuck() && !matches!(self.kind, ViolationKind::Swmr | ViolationKind::UnhandledMessage)
    }

    fn add_handler(&mut self, at: Visit<'a, '_>, state: StateId, trigger: Trigger, handler: &Handler) {
        let (controller, step) = (at.member.controller, at.step);
        let (state, name) = (&controller[state].name, controller.trigger_name(trigger, at.member.vocabularies));
        let mut add = |subject, clause: &'a Clause, cost| {
            let only = |all: &[String], wanted: &str| match all.iter().find(|one| bare(one) == wanted) {
                Some(one) => vec![one.clone()],
                None => all.to_vec(),
            };
            let (states, triggers) = (only(&clause.states, state), only(&clause.triggers, name));
            self.sites.push(Site { subject, clause, step, states, triggers, cost });
        };
        let statements = handler.body.parts().flat_map(|part| &part.statements).map(|statement| &statement.span);
        let clauses = std::iter::once(&handler.span).chain(statements).filter_map(|span| clause_at(at.subjects, span));
        clauses
            .unique_by(|(_, clause)| std::ptr::from_ref(*clause))
            .for_each(|(subject, clause)| add(subject, clause, 0));
        if matches!(at.member.place, crate::fsm::Place::Shim(_)) && handler.rule.is_some() {
            for subject in at.subjects.iter().filter(|subject| subject.role != Role::Shim) {
                let named = subject.clauses.iter().filter(|clause| clause.triggers.iter().any(|one| bare(one) == name));
                named.for_each(|clause| add(subject, clause, BY_NAME_ONLY));
            }
        }
    }

    /// For the state in which a block ends: what it waits for, and what it holds up.
    fn add_waits(&mut self, at: Visit<'a, '_>, state: StateId, undelivered: &[&str]) {
        let controller = at.member.controller;
        for (&trigger, handler) in &controller[state].handlers {
            let name = controller.trigger_name(trigger, at.member.vocabularies);
            let is_reply = |message: MessageId| !controller[state].stable && !controller.begins_with(message);
            if !handler.body.may_stall() {
                self.awaited.extend(trigger.message().is_some_and(is_reply).then_some(name));
            } else if undelivered.contains(&name) || matches!(trigger, Trigger::Event(_)) {
                match handler.rule {
                    None => self.add_handler(at, state, trigger, handler),
                    Some(_) => self.add_gap(at, state, trigger, 0),
                }
            }
        }
    }

    fn add_gap(&mut self, at: Visit<'a, '_>, state: StateId, trigger: Trigger, cost: i32) {
        let is_it = |subject: &&Subject<'_>| std::ptr::eq(subject.controller, at.member.controller);
        self.gaps.extend(at.subjects.iter().find(is_it).map(|subject| Gap {
            subject,
            state,
            trigger,
            step: at.step,
            cost,
        }));
    }
}

/// One step, and the controller that takes it.
#[derive(Clone, Copy)]
struct Visit<'a, 'm> {
    subjects: &'a [Subject<'a>],
    member: &'m Member<'a>,
    step: usize,
}

pub fn clause_at<'a>(subjects: &'a [Subject<'a>], span: &Span) -> Option<(&'a Subject<'a>, &'a Clause)> {
    let mut in_file = subjects.iter().filter(|subject| subject.outline.source.name == span.source.name);
    in_file.find_map(|subject| {
        let clause = &subject.outline.clauses[subject.outline.clause_at(span.bytes.start)?];
        (clause.architecture == subject.controller.name).then_some((subject, clause))
    })
}

/// The last step of a counterexample that the clause at `place` has a part in.
pub fn step_at(system: &System, violation: &Violation, place: &Span) -> Option<usize> {
    let outlines = [Outline::new(&place.source)];
    let subjects = Subject::all(system, &outlines);
    let (_, clause) = clause_at(&subjects, place)?;
    let sites =
        Involved::new(system, &subjects, violation).sites.into_iter().filter(|site| std::ptr::eq(site.clause, clause));
    sites.min_by_key(|site| site.cost).map(|site| site.step)
}

/// The names of the messages that are sent to the step's controller more often than it takes them.
fn undelivered<'t>(steps: &'t [TraceStep], step: &TraceStep) -> Vec<&'t str> {
    let sent = steps.iter().flat_map(|step| &step.sends).filter(|sent| sent.to == step.controller);
    let taken = steps.iter().filter(|other| other.controller == step.controller).map(TraceStep::trigger_name).counts();
    let sent = sent.map(|sent| sent.name()).counts();
    sent.into_iter()
        .filter(|(name, count)| taken.get(name).is_none_or(|taken| taken < count))
        .map(|one| one.0)
        .collect()
}
