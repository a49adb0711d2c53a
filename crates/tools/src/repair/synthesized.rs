//! Holds a hand-written shim against the one that synthesis makes of the same two protocols.

use itertools::Itertools;
use serde::Serialize;

use super::outline::{Outline, bare};
use crate::context::load_within;
use crate::dsl;
use crate::explore::Budget;
use crate::fsm::{Action, Controller, MessageId, Side, StateId, Trigger, Vocabularies, members};
use crate::results::Violation;
use crate::sorted::{SortedMap, SortedSet};
use crate::source::{Source, Span};
use crate::system::System;
use crate::trace::TraceStep;

pub struct Synthesized {
    cluster: usize,
    /// The system with this shim in place of the written one.
    pub system: System,
    /// The shim as `.pcc` text.
    pub outline: Outline,
    written: std::sync::Arc<Controller>,
}

/// A step in which the written shim tells the global protocol less than the synthesized one would.
#[derive(Clone, Serialize)]
pub struct Omission {
    /// Counted from 1.
    pub step: usize,
    /// The message that it does not send.
    pub message: String,
    /// The written handler, as `file:line`, and its text.
    pub source: String,
    pub written: String,
    /// The text of the synthesized handler.
    pub synthesized: String,
}

impl Synthesized {
    /// One for each hand-written shim that takes a step, where synthesis succeeds.
    pub fn all(system: &System, violation: &Violation, budget: &Budget) -> Vec<Synthesized> {
        let clusters = &system.hierarchy.clusters;
        let acts = |&index: &usize| steps(system, index, violation).next().is_some();
        let written = (0..clusters.len()).filter(|&index| system.selections[index].is_none()).filter(acts);
        let synthesize = |cluster: usize| {
            let (written, old) = (clusters[cluster].shim.clone()?, system.clone());
            let system = load_within(budget, move || Ok(old.with_synthesized_shim(cluster))).ok()??;
            let new = &system.hierarchy.clusters[cluster];
            let text = dsl::shim(new.shim.as_ref()?, &new.protocol, system.hierarchy.root());
            Some(Synthesized { cluster, outline: Outline::new(&Source::new("", &text)), system, written })
        };
        written.filter_map(synthesize).collect()
    }

    pub fn replaces(&self, controller: &Controller) -> bool {
        std::ptr::eq(&*self.written, controller)
    }

    /// Gives the synthesized shim the triggers that the written one had, for as long as it can take them. Conditions
    /// are not evaluated: of the ways through a handler, those are followed that send what the written shim sent.
    pub fn omission(&self, system: &System, violation: &Violation) -> Option<Omission> {
        let shim = self.system.hierarchy.clusters[self.cluster].shim.as_deref()?;
        let vocabularies = system.hierarchy.vocabularies(self.cluster);
        let mut blocks: SortedMap<usize, SortedSet<StateId>> = SortedMap::new();
        for (index, step) in steps(system, self.cluster, violation) {
            let origin = step.origin?;
            let states = blocks.entry(origin.slot).or_insert_with(|| [StateId::INITIAL].into());
            let Some(trigger) = self.translate(origin.trigger, shim, vocabularies) else { continue };
            let ways = states.iter().flat_map(|&state| ways(shim, state, trigger, shim.events.len())).collect_vec();
            let is_sent = |message: &&MessageId| {
                step.sends.iter().any(|sent| sent.name() == vocabularies.message(**message).name)
            };
            let global = step.sends.iter().filter(|sent| !sent.to.starts_with(step.controller.trim_end_matches("l2")));
            let sent = global.filter_map(|sent| vocabularies.global.message_named(sent.name())).collect_vec();
            let is_answer = trigger.message().is_some_and(|message| message.0 == Side::Global);
            if !is_answer && (origin.is_spontaneous || !sent.is_empty()) && ways.iter().all(|(sends, _)| *sends != sent)
            {
                // The two map a request or an eviction differently, so what follows says nothing of either.
                states.clear();
                continue;
            }
            let omitted = ways.iter().map(|(sends, _)| {
                let has_data = |message: &MessageId| vocabularies.message(*message).data_field().is_some();
                let is_more = |message: &&MessageId| {
                    sent.len() < sends.len() || (has_data(message) && !sent.iter().any(has_data))
                };
                sends.iter().filter(|message| !is_sent(message)).find(is_more)
            });
            if let Some(&&message) = omitted.collect::<Option<Vec<_>>>().as_ref().and_then(|omitted| omitted.first()) {
                let before = self.written.state_ids().find(|&state| self.written[state].name == step.before)?;
                let span = &self.written.handler(before, origin.trigger)?.span;
                let state = states.iter().find(|&&state| shim.acting_handler(state, trigger).is_some())?;
                return Some(Omission {
                    step: index + 1,
                    message: vocabularies.message(message).name.clone(),
                    source: span.to_string(),
                    written: text_at(span)?,
                    synthesized: self.text(&shim[*state].name, shim.trigger_name(trigger, vocabularies))?,
                });
            }
            let agreement = |(sends, _): &&(Vec<MessageId>, StateId)| {
                (sends.iter().filter(is_sent).count(), sends.len() == sent.len())
            };
            *states = ways.iter().max_set_by_key(agreement).into_iter().map(|(_, next)| *next).collect();
        }
        None
    }

    /// The two shims number their accesses and events apart. A written shim's events are its own affair.
    fn translate(&self, trigger: Trigger, shim: &Controller, vocabularies: Vocabularies<'_>) -> Option<Trigger> {
        match trigger {
            Trigger::Message(_) => Some(trigger),
            Trigger::Access(_) => {
                let name = self.written.trigger_name(trigger, vocabularies);
                shim.access_named(name).or(shim.access_ids().next()).map(Trigger::Access)
            }
            Trigger::Event(_) | Trigger::Raised(_) => None,
        }
    }

    fn text(&self, state: &str, trigger: &str) -> Option<String> {
        let has = |names: &[String], wanted: &str| names.iter().any(|name| bare(name) == wanted);
        let clause = self.outline.clauses.iter().find(|one| has(&one.states, state) && has(&one.triggers, trigger))?;
        Some(self.outline.code(&clause.bytes))
    }
}

fn text_at(span: &Span) -> Option<String> {
    let outline = Outline::new(&span.source);
    Some(outline.code(&outline.clauses[outline.clause_at(span.bytes.start)?].bytes))
}

/// The steps of a cluster's shim, each with its index.
fn steps<'v>(
    system: &System,
    cluster: usize,
    violation: &'v Violation,
) -> impl Iterator<Item = (usize, &'v TraceStep)> + use<'v> {
    let shim = members(&system.hierarchy).into_iter().find(|member| member.place == crate::fsm::Place::Shim(cluster));
    let name = shim.map(|shim| shim.name);
    violation.trace.iter().enumerate().filter(move |(_, step)| Some(&step.controller) == name.as_ref())
}

/// For each way through a handler, and through the events that it raises, the global messages and the next state.
fn ways(shim: &Controller, state: StateId, trigger: Trigger, events_left: usize) -> Vec<(Vec<MessageId>, StateId)> {
    let paths = shim.acting_handler(state, trigger).map(|handler| handler.body.paths()).unwrap_or_default();
    let way = |path: crate::fsm::Path<'_>| {
        let sends = path.actions.iter().filter_map(|action| match action {
            Action::Send(send) if send.message.0 == Side::Global => Some(send.message),
            _ => None,
        });
        let rest = match shim[path.next].raises().filter(|_| events_left > 0) {
            Some(event) => ways(shim, path.next, Trigger::Raised(event), events_left - 1),
            None => vec![(Vec::new(), path.next)],
        };
        rest.into_iter().map(|(later, next)| (sends.clone().chain(later).collect(), next)).collect_vec()
    };
    paths.into_iter().flat_map(way).collect()
}
