//! LOST-POP, the operational compound model, as a transition system for the explorer.
//!
//! There is no memory. A request propagates from thread to thread, and is ordered before the conflicting
//! requests of each thread that it reaches. A read is satisfied by the write just before it, once both
//! have reached the same threads. Every request is accepted at the start: one that stays in its thread
//! is ordered after whatever arrives there, just as if it had been accepted later.

mod requests;

use std::collections::BTreeSet;

use requests::{Request, Requests, Threads, requests};

use super::relation::Set;
use crate::explore::{Budget, Ending, Limit, Model, Settings, Status, Successors, Word, hash_words, search};
use crate::litmus::{LocationId, MAX_LOCATIONS, Operation, Outcome, Test, Value};

pub fn allowed(test: &Test, budget: &Budget) -> Result<BTreeSet<Outcome>, Limit> {
    let found = search(&Pop::new(test), Settings { liveness: false, ..Settings::default() }, budget);
    match found.ending {
        Ending::Stopped(limit) => Err(limit),
        Ending::Exhausted(_) => Ok(found.marks.into_keys().collect()),
        Ending::Violation(..) => unreachable!("every state is settled, and none is faulty"),
    }
}

/// How far one request has come.
#[derive(Clone, Copy, Default)]
struct Progress {
    /// Empty once it is gone: a read that is satisfied, or the write of a compare-and-swap that failed.
    reached: Threads,
    /// What a satisfied read returned.
    value: Value,
    /// The write that satisfied the read of a read-modify-write; `None` for the initial value.
    source: Option<u8>,
    /// The requests of its location that are ordered before it, transitively. A satisfied read keeps
    /// only its predecessors.
    before: Requests,
}

#[derive(Clone, Copy)]
enum Rule {
    Propagate { request: usize, thread: usize },
    Satisfy { read: usize, write: Option<usize> },
}

struct Pop<'a> {
    test: &'a Test,
    requests: Vec<Request>,
    everyone: Threads,
    writes: Requests,
    /// The reads whose predecessors some later request waits for.
    cumulated: Requests,
    /// Whether the order of writes matters once the last read is satisfied.
    must_drain: bool,
}

impl<'a> Pop<'a> {
    fn new(test: &'a Test) -> Pop<'a> {
        let requests = requests(test);
        let numbered = || requests.iter().enumerate();
        let cumulated = numbered().flat_map(|(number, request)| {
            request.cumulates.iter().map(|&(read, _)| read).filter(move |&read| read != number)
        });
        Pop {
            test,
            everyone: (1 << test.threads.len()) - 1,
            writes: Set::of(numbered().filter(|(_, request)| request.is_write).map(|(number, _)| number)),
            cumulated: Set::of(cumulated),
            must_drain: !test.final_locations().is_empty() || requests.iter().any(is_atomic),
            requests,
        }
    }

    /// How many words a request takes: where it is and its source, its value, and a set.
    fn stride(&self) -> usize {
        2 + self.requests.len().div_ceil(Word::BITS as usize)
    }

    fn pack(&self, state: &[Progress], words: &mut [Word]) {
        for (progress, words) in state.iter().zip(words.chunks_mut(self.stride())) {
            words[0] = progress.reached | progress.source.map_or(0, |source| Word::from(source) + 1) << 16;
            words[1] = progress.value as Word;
            words[2..].iter_mut().enumerate().for_each(|(at, word)| *word = (progress.before >> (32 * at)) as Word);
        }
    }

    fn unpack(&self, words: &[Word]) -> impl Iterator<Item = Progress> {
        words.chunks_exact(self.stride()).map(|words| Progress {
            reached: words[0] & 0xffff,
            source: ((words[0] >> 16) as u8).checked_sub(1),
            value: words[1] as Value,
            before: words[2..].iter().rfold(0, |set, &word| set << 32 | Requests::from(word)),
        })
    }

    fn read_by(&self, state: &[Progress], thread: usize, instruction: usize) -> Value {
        let is_it = |request: &Request| (request.thread, request.instruction) == (thread, instruction);
        state[self.requests.iter().position(is_it).expect("the instruction reads")].value
    }

    /// What a write writes, once the reads that it needs are satisfied; `None` if it is a compare-and-swap that fails.
    fn written(&self, state: &[Progress], write: usize) -> Option<Value> {
        let read = |instruction| self.read_by(state, self.requests[write].thread, instruction);
        match self.requests[write].operation {
            Operation::Store { value, .. } => Some(value.value(read)),
            Operation::Rmw { update, .. } => update.apply(state[write - 1].value, read),
            Operation::Load { .. } | Operation::Fence => None,
        }
    }

    /// What a read has seen, and its thread must pass on: the strong writes before it, and whatever
    /// those waited for in a scope that holds its thread.
    fn predecessors(&self, state: &[Progress], read: usize) -> Requests {
        let direct = |read: usize| match state[read] {
            Progress { reached: 0, before, .. } => before,
            Progress { before, .. } => before & self.requests[read].strong,
        };
        let (mut found, mut fresh) = (0, direct(read));
        while let Some(next) = fresh.members().next() {
            let Request { waits, cumulates, .. } = &self.requests[next];
            let holds_reader = |&&(_, scope): &&(usize, Threads)| scope >> self.requests[read].thread & 1 != 0;
            found |= Requests::only(next);
            fresh |= Requests::of(waits.iter().filter(holds_reader).map(|&(earlier, _)| earlier));
            fresh |= cumulates.iter().filter(holds_reader).fold(0, |seen, &(earlier, _)| seen | direct(earlier));
            fresh &= !found;
        }
        found
    }

    /// Whether nothing earlier in its thread holds the request back. A read that takes its value
    /// without leaving its thread need not wait for the writes that it has seen itself.
    fn is_free(&self, state: &[Progress], number: usize, leaves: bool) -> bool {
        let request = &self.requests[number];
        let covers = |other: usize, scope: Threads| state[other].reached == 0 || scope & !state[other].reached == 0;
        let is_passed_on = |&(read, scope): &(usize, Threads)| {
            (read == number && !leaves) || self.predecessors(state, read).members().all(|seen| covers(seen, scope))
        };
        let mut own_rivals =
            state[number].before.members().filter(|&other| self.requests[other].thread == request.thread);
        request.needs.members().all(|read| state[read].reached == 0)
            && request.waits.iter().all(|&(other, scope)| covers(other, scope))
            && request.cumulates.iter().all(is_passed_on)
            && (!leaves || own_rivals.all(|other| covers(other, self.everyone)))
    }

    /// The possible steps, or just one if it commutes with all that can follow and only ever unblocks.
    fn steps(&self, state: &[Progress], live: Requests, steps: &mut Vec<Rule>) {
        for number in live.members() {
            let (request, Progress { reached, before, .. }) = (&self.requests[number], state[number]);
            let is_decided = |write: usize| self.requests[write].needs & live == 0;
            let is_source = |&write: &usize| {
                before & !state[write].before == Set::only(write)
                    && state[write].reached == reached
                    && is_decided(write)
            };
            let source = match before {
                _ if request.is_write => None,
                0 => (reached == self.everyone).then_some(None),
                _ => (before & self.writes).members().find(is_source).map(Some),
            };
            if let Some(write) = source.filter(|_| reached != 1 << request.thread || self.is_free(state, number, false))
            {
                if reached == self.everyone {
                    return *steps = vec![Rule::Satisfy { read: number, write }];
                }
                steps.push(Rule::Satisfy { read: number, write });
            }
            if reached == self.everyone || !self.is_free(state, number, true) {
                continue;
            }
            let open = before.members().fold(self.everyone & !reached, |open, other| open & state[other].reached);
            let is_settled = request.is_write
                && (request.rivals & live)
                    .members()
                    .all(|other| self.requests[other].is_write && are_ordered(state, number, other));
            for thread in u64::from(open).members() {
                if is_settled {
                    return *steps = vec![Rule::Propagate { request: number, thread }];
                }
                steps.push(Rule::Propagate { request: number, thread });
            }
        }
    }

    fn take(&self, state: &mut [Progress], live: Requests, step: Rule) {
        match step {
            Rule::Propagate { request, thread } => {
                state[request].reached |= 1 << thread;
                let rivals = self.requests[request].rivals & live;
                let conflicts = if self.requests[request].is_write { rivals } else { rivals & self.writes };
                for met in conflicts.members().filter(|&other| self.requests[other].thread == thread) {
                    if !are_ordered(state, request, met) {
                        let earlier = state[request].before | Requests::only(request);
                        for later in rivals.members() {
                            if later == met || state[later].before >> met & 1 != 0 {
                                state[later].before |= earlier;
                            }
                        }
                    }
                }
            }
            Rule::Satisfy { read, write } => {
                let request = &self.requests[read];
                let value = write.and_then(|write| self.written(state, write));
                let kept = if self.cumulated >> read & 1 != 0 { self.predecessors(state, read) } else { 0 };
                remove(state, read);
                state[read] = Progress {
                    reached: 0,
                    value: value.unwrap_or(self.test.initial[request.location.0]),
                    source: write.filter(|_| is_atomic(request)).map(|write| write as u8),
                    before: kept,
                };
                let live = live & !Requests::only(read);
                for write in (live & self.writes).members().filter(|&write| self.requests[write].needs >> read & 1 != 0)
                {
                    if self.requests[write].needs & live == 0 && self.written(state, write).is_none() {
                        remove(state, write);
                    }
                }
            }
        }
    }

    /// Merges states that differ in nothing that an outcome can show. A request that has left its
    /// thread goes at once to each thread in which it has nothing to be ordered with, and a
    /// predecessor that has reached everyone is forgotten.
    fn simplify(&self, state: &mut [Progress]) {
        let mut concerned: [Threads; MAX_LOCATIONS] = [0; MAX_LOCATIONS];
        for (request, progress) in self.requests.iter().zip(&*state) {
            if progress.reached != 0 && !(request.is_write && progress.reached == self.everyone) {
                concerned[request.location.0] |= 1 << request.thread;
            }
        }
        let mut done = 0;
        for (number, (request, progress)) in self.requests.iter().zip(&mut *state).enumerate() {
            if progress.reached & !(1 << request.thread) != 0 {
                progress.reached |= self.everyone & !concerned[request.location.0];
            }
            done |= Requests::from(progress.reached == 0 || progress.reached == self.everyone) << number;
        }
        state.iter_mut().filter(|progress| progress.reached == 0).for_each(|gone| gone.before &= !done);
    }

    /// Whether a strong write has come between the halves of a read-modify-write.
    fn breaks_atomicity(&self, state: &[Progress]) -> bool {
        self.writes.members().filter(|&write| is_atomic(&self.requests[write])).any(|write| {
            let Progress { reached, source, .. } = state[write - 1];
            let mut earlier = (state[write].before & self.requests[write].strong).members();
            reached == 0 && earlier.any(|other| source.is_none_or(|source| state[other].before >> source & 1 != 0))
        })
    }

    fn outcome(&self, state: &[Progress], live: Requests) -> Option<Outcome> {
        let last = |location: LocationId| {
            let writes = live.members().filter(|&write| self.requests[write].location == location);
            let last = writes.max_by_key(|&write| state[write].before.count_ones());
            last.and_then(|write| self.written(state, write)).unwrap_or(self.test.initial[location.0])
        };
        self.test.outcome(|thread, instruction| self.read_by(state, thread, instruction), last)
    }
}

fn is_atomic(request: &Request) -> bool {
    matches!(request.operation, Operation::Rmw { .. })
}

fn are_ordered(state: &[Progress], one: usize, other: usize) -> bool {
    (state[one].before >> other | state[other].before >> one) & 1 != 0
}

fn remove(state: &mut [Progress], request: usize) {
    state[request] = Progress::default();
    state.iter_mut().for_each(|other| other.before &= !Requests::only(request));
}

#[derive(Default)]
struct Scratch {
    state: Vec<Progress>,
    next: Vec<Progress>,
    steps: Vec<Rule>,
}

impl Model for Pop<'_> {
    type Worker<'a>
        = Scratch
    where
        Self: 'a;
    type Fault = ();
    type Mark = Outcome;

    fn worker(&self) -> Scratch {
        Scratch::default()
    }

    fn initial(&self, _: &mut Scratch) -> (Vec<Word>, u64) {
        let accepted = |(number, request): (usize, &Request)| {
            let is_earlier = |&other: &usize| other < number && self.requests[other].thread == request.thread;
            let before = Set::of(request.rivals.members().filter(is_earlier));
            Progress { reached: 1 << request.thread, before, ..Progress::default() }
        };
        // The explorer needs at least one word.
        let mut words = vec![0; (self.requests.len() * self.stride()).max(1)];
        self.pack(&Vec::from_iter(self.requests.iter().enumerate().map(accepted)), &mut words);
        let fingerprint = hash_words(&words);
        (words, fingerprint)
    }

    /// A run that gets stuck has no outcome, and is no error.
    fn expand(
        &self,
        Scratch { state, next, steps }: &mut Scratch,
        words: &[Word],
        out: &mut Successors,
    ) -> Status<Self> {
        state.clear();
        state.extend(self.unpack(words));
        let live: Requests = Set::of((0..state.len()).filter(|&request| state[request].reached != 0));
        let is_drained = || live.members().all(|write| state[write].reached == self.everyone);
        if live & !self.writes == 0 && (!self.must_drain || is_drained()) {
            return Status { quiescent: true, fault: None, mark: self.outcome(state, live) };
        }
        steps.clear();
        self.steps(state, live, steps);
        for (label, &step) in (0..).zip(&*steps) {
            next.clone_from(state);
            self.take(next, live, step);
            if !self.breaks_atomicity(next) {
                self.simplify(next);
                let draft = out.draft(words);
                self.pack(next, draft);
                let fingerprint = hash_words(draft);
                out.commit(fingerprint, label, true);
            }
        }
        Status { quiescent: true, fault: None, mark: None }
    }
}
