//! Level-synchronous breadth-first search. Threads take blocks of the current level from a queue,
//! and write the states that they find first into blocks of the next.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use super::block::{Block, Packed};
use super::links::{BLOCK_STATES, BlockLinks, Links, Position, position};
use super::liveness::{ProgressEdges, ProgressGraph, why_stuck};
use super::{
    Budget, Ending, Identities, Label, Limit, Model, Problem, Search, Settings, Store, Successors, Word, follow,
};
use crate::parallel;

/// How many successors have their slots prefetched before the first is probed.
const BATCH: usize = 128;
/// A batch that fills the model's tables can take a millisecond, and a megabyte.
const BATCHES_PER_CHECK: usize = 16;
/// Free slots kept for each thread, since it looks at the load only between batches.
const SLACK: usize = 8192;
/// A new thread has to fill tables of its own, which pays only on a wide level.
const BLOCKS_PER_NEW_THREAD: usize = 2;

/// The size of the table after this one. While it is small, growing seldom is worth more than the memory.
fn grown(slots: usize) -> usize {
    match slots.ilog2() {
        ..18 => 4 * slots,
        18..23 => 2 * slots,
        23 => slots + slots / 2,
        _ => slots + slots / 3,
    }
}

pub fn search<M: Model>(model: &M, settings: Settings, budget: &Budget) -> Search<M> {
    match Exploration::new(model, settings, budget) {
        Ok(mut exploration) => {
            let progress = exploration.advance(settings.max_states, settings.threads);
            exploration.finish(progress)
        }
        Err(limit) => {
            Search { states: 0, transitions: 0, depth: 0, ending: Ending::Stopped(limit), marks: BTreeMap::new() }
        }
    }
}

/// A search that can pause, and go on from there.
pub struct Exploration<'a, M: Model> {
    shared: Shared<'a, M>,
    threads: Vec<Thread<'a, M>>,
    links: Links,
    progress_edges: Vec<ProgressEdges>,
    marks: BTreeMap<M::Mark, Position>,
    /// The blocks of the next level so far.
    next: Vec<Block<Packed>>,
    is_level_done: bool,
}

impl<'a, M: Model> Exploration<'a, M> {
    pub fn new(model: &'a M, settings: Settings, budget: &'a Budget) -> Result<Self, Limit> {
        let mut worker = model.worker();
        let identities = Identities::new(settings.exact);
        let (words, fingerprint) = identities.initial(model, &mut worker);
        let shared = Shared {
            model,
            settings,
            budget,
            identities,
            width: words.len(),
            depth: 0,
            store: Store::with_slots(2 * SLACK * settings.threads).ok_or(Limit::Memory)?,
            states: AtomicU64::new(1),
            blocks: AtomicUsize::new(1),
            queue: Mutex::new(vec![Block { number: 0, words, fingerprints: vec![fingerprint] }.pack()]),
        };
        shared.store.insert(fingerprint);
        Ok(Exploration {
            threads: vec![Thread::new(worker, &shared)],
            shared,
            links: Links::default(),
            progress_edges: Vec::new(),
            marks: BTreeMap::new(),
            next: Vec::new(),
            is_level_done: false,
        })
    }

    /// Goes on, with at most this many threads, until there is a violation or no new state. It pauses with
    /// [`Limit::States`] at the first end of a level past `max_states`, which does not depend on the threads.
    pub fn advance(&mut self, max_states: u64, threads: usize) -> Result<(), Limit> {
        loop {
            if !self.is_level_done {
                let level = self.shared.expand_level(&mut self.threads, threads);
                self.collect();
                level?;
                self.is_level_done = true;
            }
            // A faulty move ties with a faulty state of the next level, which may be more telling.
            if self.next.is_empty() || self.finding().is_some_and(|finding| finding.steps <= self.shared.depth) {
                return Ok(());
            } else if self.shared.states.load(Relaxed) > max_states {
                return Err(Limit::States);
            }
            self.shared.depth += 1;
            self.next.sort_unstable_by_key(|block| std::cmp::Reverse(block.number));
            (self.shared.queue, self.is_level_done) = (Mutex::new(std::mem::take(&mut self.next)), false);
        }
    }

    fn collect(&mut self) {
        for thread in &mut self.threads {
            thread.seal();
            for (block, block_links) in thread.sealed.drain(..) {
                self.links.add(block.number, block_links);
                self.next.push(block);
            }
            self.progress_edges.append(&mut thread.progress_edges);
            for (mark, position) in std::mem::take(&mut thread.marks) {
                self.marks.entry(mark).or_insert(position);
            }
        }
    }

    fn finding(&self) -> Option<Finding<M::Fault>> {
        self.threads.iter().filter_map(|thread| thread.finding).min()
    }

    /// The result, given what [`Exploration::advance`] returned last.
    pub fn finish(mut self, progress: Result<(), Limit>) -> Search<M> {
        let ending = self.ending(progress).unwrap_or_else(Ending::Stopped);
        let Exploration { shared, mut threads, links, marks, .. } = self;
        let transitions = threads.iter().map(|thread| thread.transitions).sum();
        let mut run = |at| follow(shared.model, &mut threads[0].worker, links.ordinals(at));
        let mut runs = BTreeMap::new();
        runs.extend(marks.into_iter().map(|(mark, at)| (mark, run(at))));
        Search { states: shared.states.load(Relaxed), transitions, depth: shared.depth, ending, marks: runs }
    }

    fn ending(&mut self, progress: Result<(), Limit>) -> Result<Ending<M::Fault>, Limit> {
        let (finding, links) = (self.finding(), &self.links);
        let Shared { model, budget, settings, ref identities, ref store, .. } = self.shared;
        let worker = &mut self.threads[0].worker;
        let (fault, label, position) = match finding {
            Some(finding) => (finding.fault.ok(), finding.label, finding.position),
            None => {
                progress?;
                assert!(self.is_level_done && self.next.is_empty(), "only a search that has ended proves anything");
                let graph = ProgressGraph { model, identities, store, links, budget };
                match graph.first_stuck(worker, std::mem::take(&mut self.progress_edges), settings.threads > 1)? {
                    Some(position) => (None, None, position),
                    None => return Ok(Ending::Exhausted(super::Exhaustive(()))),
                }
            }
        };
        let mut trace = follow(model, worker, links.ordinals(position));
        trace.labels.extend(label);
        let last = trace.states.last().expect("a trace has its initial state");
        let problem = fault.map(Problem::Fault).or_else(|| why_stuck(model, worker, last, budget));
        Ok(Ending::Violation(problem.unwrap_or(Problem::Livelock), trace))
    }
}

/// Ordered so that the least has the shortest trace, and is the same in every run.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Finding<F> {
    steps: usize,
    /// `Err` for a state that is not quiescent and has no progress transition.
    fault: Result<F, ()>,
    tie_break: u64,
    label: Option<Label>,
    position: Position,
}

struct Shared<'a, M: Model> {
    model: &'a M,
    settings: Settings,
    budget: &'a Budget,
    identities: Identities,
    width: usize,
    depth: usize,
    store: Store,
    states: AtomicU64,
    blocks: AtomicUsize,
    queue: Mutex<Vec<Block<Packed>>>,
}

enum Pause {
    LevelDone,
    TableFull,
}

impl<'a, M: Model> Shared<'a, M> {
    fn expand_level(&mut self, threads: &mut Vec<Thread<'a, M>>, most_threads: usize) -> Result<(), Limit> {
        let blocks = self.queue.get_mut().expect("no thread panicked").len();
        // A thread that a limit stopped within a block has to finish it.
        let unfinished = threads.iter().rposition(|thread| thread.done.is_some()).unwrap_or(0);
        let useful = blocks.min(threads.len()).max(blocks / BLOCKS_PER_NEW_THREAD);
        let active = self.settings.threads.min(most_threads).min(useful).max(unfinished + 1);
        while threads.len() < active {
            threads.push(Thread::new(self.model.worker(), self));
        }
        loop {
            let pauses: Vec<Pause> = match &mut threads[..active] {
                [only] => vec![only.work(self)?],
                several => parallel::try_map(several, |thread| thread.work(self))?,
            };
            if pauses.iter().all(|pause| matches!(pause, Pause::LevelDone)) {
                return Ok(());
            }
            let slots = self.store.capacity();
            let more = grown(slots) - if Store::SHRINKS_AS_IT_MOVES { slots } else { 0 };
            self.budget.reserve((more * size_of::<u64>()) as u64)?;
            self.store.move_to(Store::with_slots(grown(slots)).ok_or(Limit::Memory)?, active > 1);
        }
    }

    fn most_states(&self) -> u64 {
        let slots = self.store.capacity();
        (slots / 5 * 4).min(slots - SLACK * self.settings.threads) as u64
    }
}

#[repr(align(128))]
struct Thread<'a, M: Model + 'a> {
    worker: M::Worker<'a>,
    successors: Successors,
    /// For each successor, which state of the batch it is of, and which of that state's.
    origins: Vec<(u32, u32)>,
    /// The successors that no thread had found before.
    new: Vec<u32>,
    input: Block,
    /// How many of the input's states have been expanded, while it has more.
    done: Option<usize>,
    /// For each expanded state of the input, one successor by a progress transition.
    nexts: Vec<u64>,
    output: Block,
    links: BlockLinks,
    sealed: Vec<(Block<Packed>, Box<[u8]>)>,
    progress_edges: Vec<ProgressEdges>,
    marks: BTreeMap<M::Mark, Position>,
    finding: Option<Finding<M::Fault>>,
    transitions: u64,
}

impl<'a, M: Model> Thread<'a, M> {
    fn new(worker: M::Worker<'a>, shared: &Shared<'a, M>) -> Self {
        Thread {
            worker,
            successors: shared.identities.successors(shared.width),
            origins: Vec::new(),
            new: Vec::new(),
            input: Block::default(),
            done: None,
            nexts: Vec::new(),
            output: Block::default(),
            links: BlockLinks::default(),
            sealed: Vec::new(),
            progress_edges: Vec::new(),
            marks: BTreeMap::new(),
            finding: None,
            transitions: 0,
        }
    }

    fn seal(&mut self) {
        if !self.output.words.is_empty() {
            self.sealed.push((self.output.pack(), self.links.take()));
        }
    }

    /// How far the input has been expanded, which is a new one if need be; `None` if the level has no more.
    fn resume(&mut self, shared: &Shared<'a, M>) -> Option<usize> {
        self.done.take().or_else(|| {
            let block = shared.queue.lock().expect("no thread panicked").pop()?;
            self.input.unpack(block);
            Some(0)
        })
    }

    fn work(&mut self, shared: &Shared<'a, M>) -> Result<Pause, Limit> {
        let most = shared.most_states();
        while let Some(mut done) = self.resume(shared) {
            let block = std::mem::take(&mut self.input);
            let mut states = shared.states.load(Relaxed);
            let (mut unreported, mut found, mut unchecked, mut allowed) = (0, 0, 0, Ok(()));
            let is_finished = |done| done * shared.width == block.words.len();
            while !is_finished(done) && states + unreported <= most {
                if unchecked == 0 {
                    allowed = shared.budget.check();
                    if allowed.is_err() {
                        break;
                    }
                    unchecked = if shared.budget.is_nearly_full() { 1 } else { BATCHES_PER_CHECK };
                }
                unchecked -= 1;
                let first = position(block.number, done);
                let words = &block.words[done * shared.width..];
                done += self.expand_batch(shared, words, first);
                unreported += self.insert_batch(shared, words, first);
                if unreported >= SLACK as u64 / 4 {
                    states = shared.states.fetch_add(unreported, Relaxed) + unreported;
                    found += std::mem::take(&mut unreported);
                }
            }
            shared.states.fetch_add(unreported, Relaxed);
            shared.budget.count(found + unreported);
            self.done = Some(done).filter(|&done| !is_finished(done));
            self.input = block;
            if self.done.is_some() {
                return allowed.map(|()| Pause::TableFull);
            }
            if shared.settings.liveness {
                self.progress_edges.push(ProgressEdges::new(self.input.number, &self.input.fingerprints, &self.nexts));
                self.nexts.clear();
            }
        }
        Ok(Pause::LevelDone)
    }

    /// Expands states until the batch is full, and tells how many.
    fn expand_batch(&mut self, shared: &Shared<'a, M>, words: &[Word], first: Position) -> usize {
        self.successors.clear();
        let mut expanded = 0;
        for (position, state) in (first..).zip(words.chunks_exact(shared.width)) {
            let start = self.successors.all().len();
            let status = shared.identities.expand(shared.model, &mut self.worker, state, &mut self.successors);
            let successors = &self.successors.all()[start..];
            // The least fingerprint is an arbitrary choice, so it seldom follows a retry loop for ever.
            let mut next = u64::MAX;
            let mut can_progress = false;
            if self.origins.len() < start + successors.len() {
                self.origins.resize(2 * (start + successors.len()), (0, 0));
            }
            for (ordinal, (successor, origin)) in successors.iter().zip(&mut self.origins[start..]).enumerate() {
                *origin = (expanded, ordinal as u32);
                shared.store.prefetch(successor.fingerprint);
                next = next.min(if successor.is_progress { successor.fingerprint } else { u64::MAX });
                can_progress |= successor.is_progress;
            }
            if status.fault.is_some() || !(status.quiescent || can_progress) {
                let label = status.fault.and_then(|(_, label)| label);
                let finding = Finding {
                    steps: shared.depth + usize::from(label.is_some()),
                    fault: status.fault.map(|(fault, _)| fault).ok_or(()),
                    tie_break: successors.iter().fold(0, |sum, one| sum ^ one.fingerprint),
                    label,
                    position,
                };
                self.finding = Some(self.finding.map_or(finding, |known| known.min(finding)));
            }
            if let Some(mark) = status.mark {
                self.marks.entry(mark).or_insert(position);
            }
            if shared.settings.liveness {
                self.nexts.push(if status.quiescent {
                    ProgressEdges::QUIESCENT
                } else {
                    next.max(ProgressEdges::QUIESCENT + 1)
                });
            }
            expanded += 1;
            if self.successors.all().len() >= BATCH {
                break;
            }
        }
        self.transitions += self.successors.all().len() as u64;
        expanded as usize
    }

    /// Keeps the batch's new states, and tells how many.
    fn insert_batch(&mut self, shared: &Shared<'a, M>, words: &[Word], first: Position) -> u64 {
        let successors = self.successors.all();
        shared.store.insert_all(|index| successors[index].fingerprint, successors.len(), &mut self.new);
        for at in 0..self.new.len() {
            let index = self.new[at] as usize;
            if self.output.words.is_empty() {
                self.output.number = shared.blocks.fetch_add(1, Relaxed);
            }
            let (parent, ordinal) = self.origins[index];
            let state = &words[parent as usize * shared.width..][..shared.width];
            self.successors.append(index, (shared.model, &mut self.worker), state, &mut self.output.words);
            if shared.settings.liveness {
                self.output.fingerprints.push(self.successors.all()[index].fingerprint);
            }
            self.links.push(first + Position::from(parent), ordinal as usize);
            if self.output.words.len() == BLOCK_STATES * shared.width {
                self.seal();
            }
        }
        self.new.len() as u64
    }
}
