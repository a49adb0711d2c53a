//! Refuses the edits that pass by checking less: those that disable an access or caching, lose a write, drop an
//! assertion or cut a state off.
//!
//! No edit touches the declaration of an access, so none can weaken a label.

use super::site::{member_of, state_named};
use super::subject::{reachable, written};
use crate::fsm::{AccessId, AccessKind, Action, Controller, Exit, Extent, Member, Place, StateId, Trigger, members};
use crate::results::{Coverage, Report, Verdict};
use crate::sorted::SortedSet;
use crate::source::Source;
use crate::system::System;
use crate::trace::TraceStep;

/// Something that a controller offers to a check, which an edit must not take away.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Offer<'a> {
    State(&'a str),
    /// A state, and an access that it never stalls.
    Access(&'a str, &'a str),
    /// A state, and an eviction that can leave it.
    Eviction(&'a str, &'a str),
    /// A load that completes in some state without a message.
    Hit(&'a str),
    /// A write that may cover part of its block.
    PartialWrite(&'a str),
    Assertion(&'a str),
}

fn offers(controller: &Controller) -> SortedSet<Offer<'_>> {
    let partial = controller.accesses.iter().filter(|access| access.extent == Extent::Partial);
    let mut offers = SortedSet::from_iter(partial.map(|access| Offer::PartialWrite(&access.name)));
    for id in reachable(controller) {
        let state = &controller[id];
        offers.extend(state.wait.is_none().then_some(Offer::State(&state.name)));
        for (&trigger, handler) in &state.handlers {
            offers.extend(handler.body.actions().filter_map(|action| match action {
                Action::Assert(_, words) => Some(Offer::Assertion(words)),
                _ => None,
            }));
            let Trigger::Access(access) = trigger else { continue };
            let name = &controller[access].name;
            let is_eviction = controller[access].kind == AccessKind::Evict;
            offers.extend((!is_eviction && !handler.body.may_stall()).then_some(Offer::Access(&state.name, name)));
            offers.extend(
                (trigger == Trigger::Access(AccessId::LOAD) && controller.hits(id, access)).then_some(Offer::Hit(name)),
            );
            let leaves = || controller.transaction(id, trigger).ends.iter().any(|&end| end != id);
            offers.extend((is_eviction && leaves()).then_some(Offer::Eviction(&state.name, name)));
        }
    }
    offers
}

/// A file that never merges data has no masks, and its writes are then taken as whole.
pub fn keeps_masks(old: &Source, new: &Source) -> bool {
    old.text.contains("merge(") == new.text.contains("merge(")
}

/// As far as the text shows.
pub fn keeps_behaviour(old: &System, new: &System) -> bool {
    let mut pairs = written(old).into_iter().zip(written(new)).map(|(old, new)| (old.controller, new.controller));
    pairs.all(|(old, new)| std::ptr::eq(old, new) || offers(old).is_subset(&offers(new)))
}

/// What runs of a system were seen to do, each fact as the name of a controller or a check and one more name.
#[derive(Default)]
pub struct Exercised {
    /// The declared states in which a handler of a written controller fired.
    states: SortedSet<(String, String)>,
    accesses: SortedSet<(String, String)>,
    /// Such as `1:r0=1`, in the litmus variants that passed. An edit that loses a write takes one away.
    readings: SortedSet<(String, String)>,
}

impl Exercised {
    fn add(&mut self, system: &System, member: &Member<'_>, state: StateId, trigger: Trigger) {
        let controller = member.controller;
        if matches!(member.place, Place::Shim(cluster) if system.selections[cluster].is_some()) {
            return;
        }
        if controller[state].wait.is_none() {
            self.states.insert((member.name.clone(), controller[state].name.clone()));
        }
        if let Trigger::Access(access) = trigger {
            self.accesses.insert((member.name.clone(), controller[access].name.clone()));
        }
    }

    pub fn by_trace(system: &System, trace: &[TraceStep]) -> Exercised {
        let (mut exercised, members) = (Exercised::default(), members(&system.hierarchy));
        for step in trace.iter().filter(|step| step.after.is_some()) {
            let Some((member, origin)) = member_of(&members, step).zip(step.origin) else { continue };
            state_named(member, &step.before)
                .into_iter()
                .for_each(|state| exercised.add(system, member, state, origin.trigger));
        }
        exercised
    }

    pub fn by_checks(system: &System, coverage: &[Coverage]) -> Exercised {
        let mut exercised = Exercised::default();
        for (member, coverage) in members(&system.hierarchy).iter().zip(coverage) {
            let unfired: SortedSet<_> = coverage.unfired.iter().filter_map(|handler| handler.key).collect();
            for (state, trigger, handler) in member.controller.handlers() {
                if handler.body.exit != Exit::Stall && !unfired.contains(&(state, trigger)) {
                    exercised.add(system, member, state, trigger);
                }
            }
        }
        exercised
    }

    /// Of a run with coverage.
    pub fn by_report(system: &System, report: &Report) -> Exercised {
        let readings = report.checks.iter().filter(|check| check.verdict == Verdict::Pass).flat_map(|check| {
            let all = check.outcomes.iter().flatten().chain(&check.unconfirmed).flatten();
            all.map(|(name, value)| (check.name.clone(), format!("{name}={value}")))
        });
        Exercised {
            readings: readings.collect(),
            ..Exercised::by_checks(system, report.coverage.as_deref().unwrap_or_default())
        }
    }

    /// Whether an edited system does all this too. A search that is not exhaustive may have missed a state.
    pub fn is_kept_by(&self, edited: &Exercised, is_exhaustive: bool) -> bool {
        self.accesses.is_subset(&edited.accesses)
            && self.readings.is_subset(&edited.readings)
            && (!is_exhaustive || self.states.is_subset(&edited.states))
    }
}
