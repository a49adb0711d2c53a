//! The threads of a litmus test, as the cores run them: which instruction may go next, and with what.
//!
//! `sc` has one access in flight. `tso` lets loads pass earlier stores, which drain in order and
//! forward their values. `rc` overlaps whatever addresses, dependencies and labels leave unordered.
//! Once all threads have ended, any of them reads each location whose final value the test asks for.

use super::accesses::{access_at, final_read};
use super::placement::{WordOfBlock, place};
use crate::explore::Word;
use crate::fsm::AccessId;
use crate::label::MemoryModel;
use crate::litmus::{self, Instruction, LocationId, Operation, Outcome, Variant};
use crate::semantics::{NodeId, Topology, Value};
use crate::sorted::InOrder;

/// The layout of the cores' words: two sets of instructions, the thread that is reading a final
/// value plus one, the number of final values read, and then each value read.
const ISSUED: usize = 0;
const DONE: usize = 2;
const ASKER: usize = 4;
const ANSWERS: usize = 5;
const VALUES: usize = 6;

fn set(words: &[Word], at: usize) -> u64 {
    u64::from(words[at]) | u64::from(words[at + 1]) << 32
}

fn insert(words: &mut [Word], at: usize, member: usize) {
    words[at + member / 32] |= 1 << (member % 32);
}

/// One instruction. Sets of instructions are bit masks over all threads.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Op {
    pub thread: usize,
    /// The first instruction of its thread, which operands count from.
    pub first: usize,
    pub operation: Operation,
    pub cache: NodeId,
    pub address: usize,
    word: WordOfBlock,
    pub access: Option<AccessId>,
    /// Must have completed before this is issued.
    pub waits: u64,
    /// Must not be in flight when this is issued.
    pub excludes: u64,
    /// The store in whose place this load ends, while that store is in the buffer.
    pub forwards: Option<usize>,
    /// The word that keeps what it reads.
    value: Option<usize>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ready {
    Access {
        cache: NodeId,
        address: usize,
        access: AccessId,
        operand: Value,
    },
    /// An instruction that ends inside the core.
    Core(usize),
}

#[derive(Clone)]
pub struct Cores<'a> {
    pub test: &'a litmus::Test,
    pub ops: Vec<Op>,
    /// Each thread's cache, and the access with which it reads final values.
    pub threads: Vec<(NodeId, AccessId)>,
    /// The test's locations, and one more for fences if any reaches a cache.
    pub addresses: usize,
    finals: usize,
    /// Where each location lies.
    places: Vec<(usize, WordOfBlock)>,
}

/// Whether `later` has to wait for `earlier`, of the same thread, to complete.
fn is_ordered(test: &litmus::Test, model: MemoryModel, earlier: &Instruction, later: &Instruction) -> bool {
    use Operation::{Fence, Load, Store};
    // A block has one access pending.
    let locations = earlier.operation.location().zip(later.operation.location());
    let are_neighbours =
        |(one, other)| one != other && test.sharers(one).is_some_and(|sharers| sharers.contains(&other));
    match (model, earlier.operation, later.operation) {
        _ if locations.is_some_and(are_neighbours) => true,
        (MemoryModel::Tso, Store { .. }, Load { .. }) => false,
        (MemoryModel::Sc | MemoryModel::Tso, ..) | (_, Fence, _) | (_, _, Fence) => true,
        (MemoryModel::Rc, first, second) => {
            let [reads_first, reads_second] = [first, second].map(|operation| !matches!(operation, Store { .. }));
            let [writes_first, writes_second] = [first, second].map(|operation| !matches!(operation, Load { .. }));
            let (before, after) = (earlier.label.order, later.label.order);
            let is_fenced = (reads_first && reads_second && after.acquires())
                || (writes_first && writes_second && before.releases());
            first.location() == second.location()
                || (reads_first && before.acquires())
                || (writes_second && after.releases())
                || (test.labels_act_as_fences && is_fenced)
        }
    }
}

impl<'a> Cores<'a> {
    /// How many threads the variant puts on each cluster.
    pub fn counts(variant: &Variant, clusters: usize) -> Vec<usize> {
        (0..clusters).map(|cluster| variant.placement.iter().filter(|&&placed| placed == cluster).count()).collect()
    }

    /// The variant must fit its clusters, and the topology must have its [`Cores::counts`].
    pub fn new(topology: &Topology<'_>, variant: &'a Variant) -> Cores<'a> {
        let test = &variant.test;
        let mut cores = Cores {
            test,
            ops: Vec::new(),
            threads: Vec::new(),
            addresses: test.locations.len().max(1),
            finals: VALUES,
            places: (0..test.locations.len()).map(|location| place(test, LocationId(location))).collect(),
        };
        for (thread, (program, &placed)) in test.threads.iter().zip(&variant.placement).enumerate() {
            let cluster = &topology.machines.hierarchy.clusters[placed];
            let rank = variant.placement[..thread].iter().filter(|&&other| other == placed).count();
            let cache = topology.caches(placed).nth(rank).expect("each thread has a cache");
            cores.threads.push((cache, final_read(cluster)));
            let first = cores.ops.len();
            let raises = |access: Option<AccessId>| {
                access.is_some_and(|one| topology.machine(cache).accesses[one.0].raises_event)
            };
            for (index, instruction) in program.iter().enumerate() {
                let operation = instruction.operation;
                let access = access_at(cluster, test, (thread, index)).expect("the variant fits");
                let ordered =
                    (0..index).filter(|&earlier| is_ordered(test, cluster.model, &program[earlier], instruction));
                let buffered = |&earlier: &usize| matches!(program[earlier].operation, Operation::Store { location, .. } if operation == Operation::Load { location });
                let (address, word) = operation
                    .location()
                    .map_or((test.locations.len(), WordOfBlock::Watched), |one| cores.places[one.0]);
                let mut op = Op {
                    thread,
                    first,
                    operation,
                    cache,
                    address,
                    word,
                    access,
                    waits: ordered.chain(operation.dependencies()).fold(0, |set, earlier| set | 1 << (first + earlier)),
                    excludes: 0,
                    forwards: (0..index)
                        .rfind(buffered)
                        .filter(|_| cluster.model == MemoryModel::Tso)
                        .map(|store| first + store),
                    value: matches!(operation, Operation::Load { .. } | Operation::Rmw { .. }).then_some(cores.finals),
                };
                for earlier in (first..first + index).filter(|_| raises(access)) {
                    if raises(cores.ops[earlier].access) {
                        cores.ops[earlier].excludes |= 1 << (first + index);
                        op.excludes |= 1 << earlier;
                    }
                }
                cores.finals += usize::from(op.value.is_some());
                cores.addresses = cores.addresses.max(if access.is_some() { op.address + 1 } else { 0 });
                cores.ops.push(op);
            }
        }
        cores
    }

    pub fn initial(&self) -> Vec<Word> {
        vec![0; self.finals + self.test.final_locations().len()]
    }

    /// What memory holds at first. The address of fences holds nothing that anyone reads.
    pub fn memory(&self, address: usize) -> litmus::Value {
        self.test.initial.get(address).copied().unwrap_or(0)
    }

    /// Whether a block has this number: a location that shares another's block has none.
    pub fn is_block(&self, address: usize) -> bool {
        self.places.get(address).is_some_and(|&(block, _)| block == address)
    }

    /// The names of a block's locations, those that are observed first.
    pub fn locations_in(&self, address: usize) -> Vec<&str> {
        let inside = self.places.iter().zip(&self.test.locations).filter(|((block, _), _)| *block == address);
        let rank = |word| match word {
            WordOfBlock::Watched => 0,
            WordOfBlock::At(word) => word,
            WordOfBlock::Unwatched => u8::MAX,
        };
        inside.in_order_by_key(|((_, word), _)| rank(*word)).map(|(_, name)| name.as_str()).collect()
    }

    /// Whether the test observes more than one word of some block.
    pub fn has_several_words(&self) -> bool {
        self.places.iter().any(|(_, word)| matches!(word, WordOfBlock::At(_)))
    }

    /// What the block's pending access finds in `data`; `None` if that lacks its word.
    pub fn word_read(&self, words: &[Word], cache: NodeId, address: usize, data: Value) -> Option<litmus::Value> {
        let Value::Words(_) = data else { return data.data() };
        match self.in_flight(words, cache, address) {
            Some(op) => self.ops[op].word.of(data),
            None if self.is_asking(words, cache, address) => self.next_asked(words)?.1.of(data),
            None => WordOfBlock::At(0).of(data),
        }
    }

    /// Where the next final value lies.
    fn next_asked(&self, words: &[Word]) -> Option<(usize, WordOfBlock)> {
        self.test.final_locations().get(words[ANSWERS] as usize).map(|location| self.places[location.0])
    }

    fn read(&self, words: &[Word], op: usize) -> litmus::Value {
        self.ops[op].value.map_or(0, |word| words[word] as litmus::Value)
    }

    /// What an instruction writes, given what each instruction has read.
    pub fn operand(&self, op: usize, read: impl Fn(usize) -> litmus::Value) -> Value {
        self.ops[op].word.operand(self.written(op, read))
    }

    fn written(&self, op: usize, read: impl Fn(usize) -> litmus::Value) -> Value {
        let read = |index| read(self.ops[op].first + index);
        match self.ops[op].operation {
            Operation::Store { value, .. } => Value::Data(value.value(read)),
            Operation::Rmw { update, .. } => Value::of_update(update, read),
            Operation::Load { .. } | Operation::Fence => Value::Undefined,
        }
    }

    pub fn ready(&self, words: &[Word]) -> impl Iterator<Item = Ready> {
        let (issued, done) = (set(words, ISSUED), set(words, DONE));
        let is_ready = move |&(index, op): &(usize, &Op)| {
            issued >> index & 1 == 0 && op.waits & !done == 0 && op.excludes & issued & !done == 0
        };
        self.ops.iter().enumerate().filter(is_ready).map(move |(index, op)| match op.access {
            Some(access) if op.forwards.is_none_or(|store| done >> store & 1 != 0) => Ready::Access {
                cache: op.cache,
                address: op.address,
                access,
                operand: self.operand(index, |one| self.read(words, one)),
            },
            _ => Ready::Core(index),
        })
    }

    fn first_outside(&self, members: u64, cache: NodeId, address: usize) -> Option<usize> {
        (0..self.ops.len()).find(|&index| {
            members >> index & 1 == 0
                && self.ops[index].cache == cache
                && self.ops[index].address == address
                && self.ops[index].access.is_some()
        })
    }

    /// The instruction that the cache's next access to the address is for.
    pub fn next_at(&self, words: &[Word], cache: NodeId, address: usize) -> Option<usize> {
        self.first_outside(set(words, ISSUED), cache, address)
    }

    /// The instruction that the block's pending access is for; `None` for a prefetch or a final read.
    pub fn in_flight(&self, words: &[Word], cache: NodeId, address: usize) -> Option<usize> {
        self.first_outside(!set(words, ISSUED) | set(words, DONE), cache, address)
    }

    pub fn issue(&self, words: &mut [Word], cache: NodeId, address: usize) {
        insert(words, ISSUED, self.next_at(words, cache, address).expect("the instruction was ready"));
    }

    fn finish(&self, words: &mut [Word], op: usize, read: Option<litmus::Value>) {
        insert(words, DONE, op);
        if let Some((word, value)) = self.ops[op].value.zip(read) {
            words[word] = value as Word;
        }
    }

    /// The value that a load takes from the store buffer.
    pub fn forwarded(&self, words: &[Word], op: usize) -> Option<litmus::Value> {
        self.ops[op].forwards.and_then(|store| self.written(store, |one| self.read(words, one)).data())
    }

    pub fn run_in_core(&self, words: &mut [Word], op: usize) {
        insert(words, ISSUED, op);
        self.finish(words, op, self.forwarded(words, op));
    }

    /// Whether the block's pending access reads a final value.
    pub fn is_asking(&self, words: &[Word], cache: NodeId, address: usize) -> bool {
        words[ASKER] == Word::from(cache.0) + 1 && self.next_asked(words).is_some_and(|(block, _)| block == address)
    }

    pub fn complete(&self, words: &mut [Word], cache: NodeId, address: usize, read: Option<litmus::Value>) {
        if let Some(op) = self.in_flight(words, cache, address) {
            self.finish(words, op, read);
        } else if self.is_asking(words, cache, address) {
            words[self.finals + words[ANSWERS] as usize] = read.unwrap_or(0) as Word;
            (words[ASKER], words[ANSWERS]) = (0, words[ANSWERS] + 1);
        }
    }

    /// The address whose final value is to be read next, if it is time for that.
    pub fn next_final(&self, words: &[Word]) -> Option<usize> {
        let (block, _) = self.next_asked(words)?;
        (self.have_ended(words) && words[ASKER] == 0).then_some(block)
    }

    pub fn ask(&self, words: &mut [Word], cache: NodeId) {
        words[ASKER] = Word::from(cache.0) + 1;
    }

    fn have_ended(&self, words: &[Word]) -> bool {
        set(words, DONE).count_ones() as usize == self.ops.len()
    }

    pub fn are_finished(&self, words: &[Word]) -> bool {
        self.have_ended(words) && words[ANSWERS] as usize == self.test.final_locations().len()
    }

    /// Everything that the cores have read, once they are finished.
    pub fn readings<'w>(&self, words: &'w [Word]) -> Option<&'w [Word]> {
        self.are_finished(words).then(|| &words[VALUES..])
    }

    /// `None` if the test's filter rejects these [`Cores::readings`].
    pub fn outcome(&self, readings: &[Word]) -> Option<Outcome> {
        let value = |word: usize| readings[word - VALUES] as litmus::Value;
        let read = |thread: usize, index: usize| {
            let first = self.ops.iter().position(|op| op.thread == thread).expect("the thread has the instruction");
            self.ops[first + index].value.map_or(0, value)
        };
        let finals = self.test.final_locations();
        self.test.outcome(read, |location| {
            value(self.finals + finals.iter().take_while(|&&other| other != location).count())
        })
    }
}
