//! Enumerates the allowed outcomes of a test.
//!
//! An outcome is fixed by the source of each read and the last write of each location, so those are
//! enumerated, dropping each partial choice that the axioms refuse. For the rest of `co`, and for
//! `gsc`, one witness is enough. Nothing recurses, since one execution of a large test takes 10 KB.

use std::collections::BTreeSet;
use std::fmt;

use super::axioms::Execution;
use super::events::{Event, Kind, Program, events, is_compare_and_swap};
use super::relation::{Relation, Set};
use crate::litmus::{LocationId, Operation, Outcome, Test, Value};

/// How many executions are judged between two calls of `stop`.
const POLL_INTERVAL: u64 = 32;

/// The search was told to stop before it had every outcome.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stopped;

impl fmt::Display for Stopped {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a limit stopped the search for the allowed outcomes")
    }
}

impl std::error::Error for Stopped {}

/// Every outcome that the memory model allows. In a test without models each thread is `rc`, and in
/// one without clusters each thread has a cluster of its own.
pub fn allowed(test: &Test, stop: &dyn Fn() -> bool) -> Result<BTreeSet<Outcome>, Stopped> {
    let mut outcomes = BTreeSet::new();
    let swaps = test.threads.iter().flatten().filter(|instruction| is_compare_and_swap(instruction.operation)).count();
    for failed in 0..1u128 << swaps {
        let events = events(test, failed);
        let run = match events.len() {
            0..=16 => Search::<u16>::run,
            17..=32 => Search::<u32>::run,
            33..=64 => Search::<u64>::run,
            _ => Search::<u128>::run,
        };
        run(test, events, stop, &mut outcomes)?;
    }
    Ok(outcomes)
}

/// An edge that an execution must have in one direction or the other.
#[derive(Clone, Copy)]
enum Edge {
    Co(usize, usize),
    Gsc(usize, usize),
}

impl Edge {
    fn reversed(self) -> Edge {
        match self {
            Edge::Co(from, to) => Edge::Co(to, from),
            Edge::Gsc(from, to) => Edge::Gsc(to, from),
        }
    }

    fn is_open<S: Set>(self, execution: &Execution<S>) -> bool {
        let (relation, from, to) = match self {
            Edge::Co(from, to) => (&execution.co, from, to),
            Edge::Gsc(from, to) => (&execution.gsc, from, to),
        };
        !relation.has(from, to) && !relation.has(to, from)
    }

    fn added_to<S: Set>(self, mut execution: Execution<S>) -> Execution<S> {
        match self {
            Edge::Co(from, to) => execution.co.add(from, S::only(to)),
            Edge::Gsc(from, to) => execution.gsc.add(from, S::only(to)),
        }
        execution
    }
}

struct Search<'a, S: Set> {
    test: &'a Test,
    program: &'a Program<S>,
    co_edges: &'a [Edge],
    /// The edges of `co`, then those of `gsc`.
    edges: &'a [Edge],
    /// The value of each read and write, as far as the chosen sources determine it.
    values: Vec<Option<Value>>,
    /// For each thread and instruction, its read event.
    read_of: Vec<Vec<usize>>,
    judged: u64,
    stop: &'a dyn Fn() -> bool,
    outcomes: &'a mut BTreeSet<Outcome>,
}

impl<S: Set> Search<'_, S> {
    fn run(
        test: &Test,
        events: Vec<Event>,
        stop: &dyn Fn() -> bool,
        outcomes: &mut BTreeSet<Outcome>,
    ) -> Result<(), Stopped> {
        let program = &Program::<S>::new(test, events);
        let once = |pairs: Relation<S>| pairs.pairs().filter(|(from, to)| from < to);
        let co_pairs = program.rival_writes & program.strong & program.external;
        let mut edges: Vec<Edge> = once(co_pairs).map(|(from, to)| Edge::Co(from, to)).collect();
        let co_count = edges.len();
        edges.extend(once(program.gsc_pairs).map(|(from, to)| Edge::Gsc(from, to)));

        let reads: Vec<usize> = (0..program.events.len()).filter(|&at| program.events[at].kind == Kind::Read).collect();
        let mut read_of: Vec<Vec<usize>> = test.threads.iter().map(|thread| vec![0; thread.len()]).collect();
        for &read in &reads {
            read_of[program.events[read].thread][program.events[read].instruction] = read;
        }
        let mut search = Search {
            test,
            program,
            co_edges: &edges[..co_count],
            edges: &edges,
            values: vec![None; program.events.len()],
            read_of,
            judged: 0,
            stop,
            outcomes,
        };
        let none = Relation::EMPTY;
        let co = program.rival_writes & program.po;
        search.choose_sources(
            Execution { rf: none, source: none, initial_fr: none, co, gsc: none, last: S::EMPTY },
            &reads,
        )
    }

    fn judge(&mut self, execution: Execution<S>) -> Result<Option<Execution<S>>, Stopped> {
        if self.judged.is_multiple_of(POLL_INTERVAL) && (self.stop)() {
            return Err(Stopped);
        }
        self.judged += 1;
        Ok(execution.judged(self.program))
    }

    /// Tries every source for each of `reads`, which are all the reads of the program.
    fn choose_sources(&mut self, start: Execution<S>, reads: &[usize]) -> Result<(), Stopped> {
        let mut pending = vec![(start, reads)];
        while let Some((execution, unchosen)) = pending.pop() {
            let Some(execution) = self.judge(execution)? else { continue };
            if !self.evaluate(&execution, unchosen.first().copied().unwrap_or(usize::MAX)) {
                continue;
            }
            let Some((&read, later)) = unchosen.split_first() else {
                self.choose_last_writes(execution)?;
                continue;
            };
            let Some(execution) = self.with_forced(execution, self.co_edges)? else { continue };

            let writes = self.program.writes_to(self.program.events[read].location());
            let mut from_initial = execution;
            from_initial.initial_fr.add(read, writes);
            pending.push((from_initial, later));
            for write in (writes & !self.program.po.after(read)).members() {
                let mut from_write = execution;
                from_write.rf.add(write, S::only(read));
                from_write.source.add(read, S::only(write));
                pending.push((from_write, later));
            }
        }
        Ok(())
    }

    /// Works out the values, given a source for each read before event `unchosen`. False if they
    /// make a compare-and-swap succeed that is taken to fail, or the reverse.
    fn evaluate(&mut self, execution: &Execution<S>, unchosen: usize) -> bool {
        self.values.fill(None);
        let mut progress = true;
        while std::mem::take(&mut progress) {
            for (index, event) in self.program.events.iter().enumerate() {
                if self.values[index].is_some() {
                    continue;
                }
                self.values[index] = match (event.kind, event.location()) {
                    (Kind::Read, Some(location)) if index < unchosen => {
                        let source = execution.source.after(index).members().next();
                        source.map_or(Some(self.test.initial[location.0]), |write| self.values[write])
                    }
                    (Kind::Write, _) => self.written(event).flatten(),
                    _ => None,
                };
                progress |= self.values[index].is_some();
            }
        }
        self.program.events.iter().enumerate().all(|(index, event)| {
            let has_write = self.program.rmw.after(index) != S::EMPTY;
            event.kind != Kind::Read
                || !is_compare_and_swap(event.operation)
                || self.written(event).is_none_or(|written| written.is_some() == has_write)
        })
    }

    /// What the instruction of an event writes, if anything; the outer `None` while its inputs are unknown.
    fn written(&self, event: &Event) -> Option<Option<Value>> {
        let read = |instruction: usize| self.values[self.read_of[event.thread][instruction]];
        event.operation.dependencies().try_for_each(|instruction| read(instruction).map(drop))?;
        let known = |instruction| read(instruction).unwrap_or_default();
        Some(match event.operation {
            Operation::Store { value, .. } => Some(value.value(known)),
            Operation::Rmw { update, .. } => update.apply(read(event.instruction)?, known),
            Operation::Load { .. } | Operation::Fence => None,
        })
    }

    fn value(&self, event: usize) -> Value {
        self.values[event].expect("without thin air, the sources determine every value")
    }

    /// Tries every last write for each location whose final value is needed.
    fn choose_last_writes(&mut self, start: Execution<S>) -> Result<(), Stopped> {
        let mut pending = vec![(start, self.test.final_locations())];
        while let Some((execution, unchosen)) = pending.pop() {
            let Some((&location, later)) = unchosen.split_first() else {
                self.record(execution)?;
                continue;
            };
            let writes = self.program.writes_to(Some(location));
            if writes == S::EMPTY {
                pending.push((execution, later));
            }
            for last in writes.members() {
                let mut extended = Execution { last: execution.last | S::only(last), ..execution };
                for earlier in (self.program.rival_writes & self.program.strong).after(last).members() {
                    extended.co.add(earlier, S::only(last));
                }
                pending.extend(self.judge(extended)?.map(|extended| (extended, later)));
            }
        }
        Ok(())
    }

    /// Records the outcome of an execution whose sources and last writes are chosen, if it has a witness.
    fn record(&mut self, execution: Execution<S>) -> Result<(), Stopped> {
        let read = |thread: usize, instruction: usize| self.value(self.read_of[thread][instruction]);
        let last = |location: LocationId| {
            let write = execution.last.members().find(|&write| self.program.events[write].location() == Some(location));
            write.map_or(self.test.initial[location.0], |write| self.value(write))
        };
        if let Some(outcome) = self.test.outcome(read, last)
            && !self.outcomes.contains(&outcome)
            && self.can_complete(execution)?
        {
            self.outcomes.insert(outcome);
        }
        Ok(())
    }

    /// Whether the open edges of an execution that the axioms accept so far can all be oriented.
    fn can_complete(&mut self, execution: Execution<S>) -> Result<bool, Stopped> {
        if !self.edges.iter().any(|edge| edge.is_open(&execution)) {
            return Ok(true);
        }
        let mut pending = vec![execution];
        while let Some(execution) = pending.pop() {
            if self.judge(self.guess(execution))?.is_some() {
                return Ok(true);
            }
            let Some(execution) = self.with_forced(execution, self.edges)? else { continue };
            let Some(&edge) = self.edges.iter().find(|edge| edge.is_open(&execution)) else { return Ok(true) };
            for edge in [edge, edge.reversed()] {
                pending.extend(self.judge(edge.added_to(execution))?);
            }
        }
        Ok(false)
    }

    /// Orients all open edges by one interleaving of the events, which is nearly always a witness if any is.
    fn guess(&self, execution: Execution<S>) -> Execution<S> {
        let Program { kept, strong, external, .. } = *self.program;
        let communication = (execution.rf | execution.co | execution.fr()) & strong & external;
        let before = (kept | communication | execution.co | execution.gsc).plus();
        let rank = |event: usize| (std::cmp::Reverse(before.after(event).members().count()), event);
        self.edges.iter().filter(|edge| edge.is_open(&execution)).fold(execution, |guess, &edge| {
            let (Edge::Co(from, to) | Edge::Gsc(from, to)) = edge;
            if rank(from) < rank(to) { edge } else { edge.reversed() }.added_to(guess)
        })
    }

    /// Orients each of `edges` that the axioms accept in one direction only; `None` if one has neither.
    fn with_forced(&mut self, mut execution: Execution<S>, edges: &[Edge]) -> Result<Option<Execution<S>>, Stopped> {
        for &edge in edges {
            if edge.is_open(&execution) {
                match (self.judge(edge.added_to(execution))?, self.judge(edge.reversed().added_to(execution))?) {
                    (None, None) => return Ok(None),
                    (Some(forced), None) | (None, Some(forced)) => execution = forced,
                    (Some(_), Some(_)) => {}
                }
            }
        }
        Ok(Some(execution))
    }
}
