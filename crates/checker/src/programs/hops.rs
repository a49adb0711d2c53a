//! What synchronising through another address does to this one.
//!
//! Addresses meet only in events. So when a thread releases a flag and another acquires it, all that the data's blocks
//! notice is a word of events, in real-time order. This finds the least such words, under the subsequence order, over
//! every history of the flag's block. Further events may come at any time, so the least words stand for all.
//!
//! The flag is the same LTS as the data, with the releasing write marked. Cache 0 writes it, and cache 1 reads it
//! within the cluster. The caches of a cluster are interchangeable, so the words hold for any two.

use std::collections::VecDeque;

use foldhash::{HashMap, HashSet};
use indexmap::IndexSet;
use itertools::Itertools;

use super::action::{BlockStep, MarkedAction, Reading, Writing};
use super::promise::{Promise, Strength};
use super::schedule::Moved;
use crate::compose::{Lts, View};
use crate::cut::shim::{InterfaceAction, InterfaceMessage};
use crate::environment::EventSync;
use crate::explore::{Budget, Limit};
use crate::fsm::{AccessId, AccessKind};
use crate::semantics::{NodeId, Value};
use crate::sorted::Arrange;

const FIRST: NodeId = NodeId(0);
const SECOND: NodeId = NodeId(1);

pub type EventWord = Vec<(NodeId, EventSync)>;

/// A stretch of time in the life of a flag.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Stretch {
    /// From an access's issue to its completion.
    Done(AccessId),
    /// From a write's issue until its value first leaves the cluster.
    Exported(AccessId),
    /// From a value's first arrival in the cluster until a read returns it.
    Imported(AccessId),
    /// From a write's issue until a read in another cache of the cluster returns it.
    Passed(AccessId, AccessId),
}

/// A stretch, and the events that the flag's blocks raise in it.
pub type Segment = (Stretch, EventWord);

/// One way for a release to synchronise with an acquire, or the half of one that lies in this cluster.
#[derive(Clone, Debug)]
pub struct Hop {
    /// The releasing cache; `None` in another cluster.
    pub from: Option<NodeId>,
    pub to: Option<NodeId>,
    pub events: EventWord,
    /// What it is made of, each in terms of caches 0 and 1.
    pub segments: Vec<Segment>,
}

/// What the search for words sees of a step.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Sign {
    Imports,
    Writes(AccessId),
    Issues(AccessId),
    Raises(NodeId, EventSync),
    Exports,
    Reads(NodeId, AccessId),
    Idle,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Phase {
    Before,
    Doing(AccessId),
    Written { access: AccessId, has_left: bool },
    Imported,
    Ended(Stretch),
}

pub struct Flag<'a> {
    pub promises: &'a [Promise],
    pub alphabet: &'a [InterfaceMessage],
    pub home: NodeId,
}

fn is_subsequence(short: &EventWord, long: &EventWord) -> bool {
    let mut rest = long.iter();
    short.iter().all(|letter| rest.any(|other| other == letter))
}

impl Flag<'_> {
    pub fn view(&self, lts: &Lts<MarkedAction>) -> View<Vec<Sign>> {
        View::new(lts, |action| {
            let signs = match action {
                MarkedAction::Step(step) => self.signs(step),
                MarkedAction::Idle(FIRST) => Some(vec![Sign::Idle]),
                _ => None,
            };
            let Some(signs) = signs else { return Vec::new() };
            let may_hide = signs.iter().all(|sign| matches!(sign, Sign::Issues(_) | Sign::Reads(..) | Sign::Idle));
            may_hide.then_some(None).into_iter().chain((!signs.is_empty()).then_some(Some(signs))).collect()
        })
    }

    /// `None` for a step that the flag has no use for.
    fn signs(&self, step: &BlockStep) -> Option<Vec<Sign>> {
        let (arrival, sent) = match &step.exchange {
            Some(InterfaceAction::Exchange(arrival, sent)) => (arrival.map(|index| &self.alphabet[index]), &sent[..]),
            _ => (None, &[][..]),
        };
        let imports = arrival.filter(|message| message.carries(Value::MARK)).map(|_| Sign::Imports);
        let is_followed = |access: &AccessId| {
            let promise = self.promises[access.0];
            step.node == FIRST
                && promise.strength != Strength::Weak
                && (promise.kind.writes() || promise.acquires || promise.releases)
        };
        let issues = step.issues.filter(is_followed).map(Sign::Issues);
        let writes = match step.writes {
            Some(Writing::Marked) => Some(Sign::Writes(step.access.filter(is_followed)?)),
            _ => None,
        };
        let is_heeded = step.node <= SECOND || step.node == self.home;
        let raises = step.sync.filter(|&(_, leads)| leads && is_heeded).map(|(sync, _)| Sign::Raises(step.node, sync));
        let exports = sent.iter().any(|message| message.carries(Value::MARK)).then_some(Sign::Exports);
        let reads = step
            .reads
            .filter(|&reading| is_heeded && reading != Reading::Unmarked)
            .and(step.access)
            .map(|access| Sign::Reads(step.node, access));
        Some([imports, issues, raises, writes, exports, reads].into_iter().flatten().collect())
    }

    /// The phases that can follow a step, each with the event that the step adds to the word.
    pub fn advance(&self, phase: Phase, signs: &[Sign]) -> Vec<(Phase, Option<(NodeId, EventSync)>)> {
        let mut ways = vec![(phase, None)];
        for &sign in signs {
            let next = ways.into_iter().flat_map(|(phase, event)| {
                let both = |other: Phase| vec![(phase, event), (other, event)];
                match (phase, sign) {
                    (Phase::Before, Sign::Imports) => vec![(Phase::Imported, event)],
                    (Phase::Doing(access), Sign::Writes(writer)) if writer == access => {
                        vec![(Phase::Written { access, has_left: false }, event)]
                    }
                    (_, Sign::Writes(_)) => Vec::new(),
                    (Phase::Before, Sign::Issues(access)) => both(Phase::Doing(access)),
                    (Phase::Before | Phase::Ended(_), _) => vec![(phase, event)],
                    (Phase::Doing(_) | Phase::Written { has_left: false, .. }, Sign::Imports) => Vec::new(),
                    (_, Sign::Raises(node, sync)) => vec![(phase, Some((node, sync)))],
                    (Phase::Doing(access), Sign::Idle) => vec![(Phase::Ended(Stretch::Done(access)), event)],
                    (Phase::Written { access, has_left: false }, Sign::Exports) => {
                        let next = [Phase::Written { access, has_left: true }, Phase::Ended(Stretch::Exported(access))];
                        next.map(|phase| (phase, event)).into()
                    }
                    (Phase::Written { access, .. }, Sign::Reads(SECOND, read)) => {
                        both(Phase::Ended(Stretch::Passed(access, read)))
                    }
                    (Phase::Imported, Sign::Reads(FIRST, read)) => both(Phase::Ended(Stretch::Imported(read))),
                    _ => vec![(phase, event)],
                }
            });
            ways = next.collect();
        }
        ways
    }

    /// For each stretch, its least words. Shorter words are taken first, so a word that is kept is never undercut later.
    pub fn segments(&self, lts: &Lts<MarkedAction>, budget: &Budget) -> Result<Vec<Segment>, Limit> {
        let view = self.view(lts);
        let reduced = lts.reduced(&view, budget)?;
        let mut words = IndexSet::<EventWord>::from([Vec::new()]);
        let mut least = HashMap::<(u32, Phase), Vec<usize>>::default();
        let (mut steps, mut segments) = (HashMap::default(), Vec::new());
        let mut queue = VecDeque::from([(reduced.initial, Phase::Before, 0)]);
        while let Some((state, phase, word)) = queue.pop_front() {
            let known = least.entry((if matches!(phase, Phase::Ended(_)) { 0 } else { state }, phase)).or_default();
            if known.iter().any(|&other| other == word || is_subsequence(&words[other], &words[word])) {
                continue;
            }
            known.push(word);
            if let Phase::Ended(stretch) = phase {
                budget.check()?;
                segments.push((stretch, words[word].clone()));
                continue;
            }
            for (symbol, target) in reduced.moves(state) {
                let signs = view.letter(symbol).map_or(&[][..], Vec::as_slice);
                for &(phase, event) in &*steps.entry((phase, symbol)).or_insert_with(|| self.advance(phase, signs)) {
                    match event {
                        None => queue.push_front((target, phase, word)),
                        Some(event) => {
                            queue.push_back((target, phase, words.insert_full([&words[word][..], &[event]].concat()).0))
                        }
                    }
                }
            }
        }
        Ok(segments)
    }

    /// Whether the hops would be the same without a schedule. A step that it moved may really have lain on the other side of
    /// another node's step, or outside the stretch. Leaving such a step out gives a word that is less than any of those.
    pub fn are_unmoved(&self, segments: &[Segment], fences: &[Segment], moved: &Moved, caches: usize) -> bool {
        let least = |(stretch, word): &Segment| {
            let (first, last) = match stretch {
                Stretch::Done(_) => (Some(FIRST), Some(FIRST)),
                Stretch::Exported(_) => (Some(FIRST), None),
                Stretch::Imported(_) => (None, Some(FIRST)),
                Stretch::Passed(..) => (Some(FIRST), Some(SECOND)),
            };
            let is_loose = |word: &EventWord, at: usize| {
                let (before, after) =
                    (word[..at].last().map(|one| one.0).or(first), word.get(at + 1).map(|one| one.0).or(last));
                let (node, sync) = word[at];
                let may_cross = |moves: &[EventSync], neighbour| moves.contains(&sync) && neighbour != Some(node);
                node != self.home && (may_cross(&moved.later, before) || may_cross(&moved.sooner, after))
            };
            let mut word = word.clone();
            while let Some(at) = (0..word.len()).find(|&at| is_loose(&word, at)) {
                word.remove(at);
            }
            (*stretch, word)
        };
        let words = |segments: &[Segment]| {
            HashSet::from_iter(
                self.hops(&[segments, fences].concat(), caches).into_iter().map(|hop| (hop.from, hop.to, hop.events)),
            )
        };
        words(segments) == words(&segments.iter().map(least).collect_vec())
    }

    /// For a cluster without events, in which every word is empty.
    pub fn silent_segments(&self) -> Vec<Segment> {
        let strong = || self.promises.iter().filter(|promise| promise.strength != Strength::Weak);
        let writes = strong().filter(|promise| promise.kind.writes()).map(|promise| promise.access);
        let reads = strong().filter(|promise| promise.kind.reads()).map(|promise| promise.access);
        let passed = writes.clone().cartesian_product(reads.clone()).map(|(write, read)| Stretch::Passed(write, read));
        let stretches = strong().map(|promise| Stretch::Done(promise.access));
        let stretches =
            stretches.chain(writes.map(Stretch::Exported)).chain(reads.map(Stretch::Imported)).chain(passed);
        stretches.map(|stretch| (stretch, Vec::new())).collect()
    }

    /// The release and acquire patterns of the memory model, with the least words of each kind, for all caches.
    ///
    /// A release is a releasing write, or a strong write after a releasing fence or after a releasing write of the flag.
    /// An acquire is the mirror image.
    pub fn hops(&self, segments: &[Segment], caches: usize) -> Vec<Hop> {
        let mut patterns: Vec<(bool, bool, EventWord, Vec<Segment>)> = Vec::new();
        for middle in segments {
            let (write, read, needed) = match middle.0 {
                Stretch::Done(_) => continue,
                Stretch::Exported(write) => (Some(write), None, Strength::System),
                Stretch::Imported(read) => (None, Some(read), Strength::System),
                Stretch::Passed(write, read) => (Some(write), Some(read), Strength::Cluster),
            };
            let side = |access: Option<AccessId>, orders: fn(&Promise) -> bool, is_like: fn(AccessKind) -> bool| {
                let Some(own) = access.map(|access| &self.promises[access.0]) else { return vec![None] };
                let serves = |promise: &Promise| promise.strength >= needed && orders(promise);
                let beside = segments.iter().filter(|(stretch, _)| {
                    let Stretch::Done(other) = stretch else { return false };
                    let other = &self.promises[other.0];
                    serves(other) && (other.kind == AccessKind::Fence || is_like(other.kind))
                });
                let ways = serves(own).then_some(None).into_iter().chain(beside.map(Some));
                ways.filter(|_| own.strength >= needed).collect()
            };
            let befores = side(write, |promise| promise.releases, |kind| kind.writes());
            let afters = side(read, |promise| promise.acquires, |kind| kind.reads());
            let (is_passed, reader) = (write.and(read).is_some(), if write.is_some() { SECOND } else { FIRST });
            // Events in caches that take no part are left out, which can only make a word less.
            let of_cache = |word: &EventWord, cache: NodeId| {
                let own = word.iter().filter(|&&(node, _)| node == FIRST || node == self.home);
                own.map(|&(node, sync)| (if node == FIRST { cache } else { node }, sync)).collect_vec()
            };
            for (before, after) in befores.into_iter().cartesian_product(afters) {
                let events = [
                    before.map_or(Vec::new(), |(_, word)| of_cache(word, FIRST)),
                    if is_passed { middle.1.clone() } else { of_cache(&middle.1, FIRST) },
                    after.map_or(Vec::new(), |(_, word)| of_cache(word, reader)),
                ];
                let parts = before.into_iter().chain([middle]).chain(after).cloned().collect();
                patterns.push((write.is_some(), read.is_some(), events.concat(), parts));
            }
        }
        patterns.arrange_by_key(|(.., events, parts)| (events.len(), parts.len()));
        let mut hops = Vec::new();
        for (index, (releases, acquires, events, segments)) in patterns.iter().enumerate() {
            let undercuts = |other: &(bool, bool, EventWord, _)| {
                (other.0, other.1) == (*releases, *acquires) && is_subsequence(&other.2, events)
            };
            if patterns[..index].iter().any(undercuts) {
                continue;
            }
            let is_passed = *releases && *acquires;
            for chosen in (0..caches as u8).map(NodeId).permutations(1 + usize::from(is_passed)) {
                let renamed = |node: NodeId| if node == self.home { node } else { chosen[node.index()] };
                hops.push(Hop {
                    from: releases.then_some(chosen[0]),
                    to: chosen.last().copied().filter(|_| *acquires),
                    events: events.iter().map(|&(node, sync)| (renamed(node), sync)).collect(),
                    segments: segments.clone(),
                });
            }
        }
        hops
    }
}
