//! One litmus test on the whole system: its cores, beside prefetches and evictions at any time.

use crate::cores::{Cores, Ready, initial_block};
use crate::explore::{Model, Recipe, Status, Successors, Word};
use crate::semantics::{Fault, Input, NodeId, Role, Value};
use crate::tables::{Cause, Draft, Driver, Expansion, Fabric, InputId, Memo, Move, Predicted, Regime, Worker};

pub struct Program<'a> {
    pub fabric: &'a Fabric<'a>,
    pub cores: &'a Cores<'a>,
}

impl Program<'_> {
    /// Whether the address is left over, since its location lies in another's block.
    fn is_spare(&self, address: usize) -> bool {
        address < self.cores.test.locations.len() && !self.cores.is_block(address)
    }

    /// Whether a cache prefetches the address, and may read its final value: its thread accesses
    /// the address, or it is the first thread's and no thread does.
    pub fn uses(&self, cache: NodeId, address: usize) -> bool {
        let mut users = self
            .cores
            .ops
            .iter()
            .filter(|op| op.address == address && op.access.is_some())
            .map(|op| op.cache)
            .peekable();
        let is_first = users.peek().is_none() && self.cores.threads.first().is_some_and(|&(first, _)| first == cache);
        ((self.fabric.prefetches_all && self.cores.is_block(address)) || (is_first && !self.is_spare(address)))
            || users.any(|user| user == cache)
    }
}

pub struct ProgramWorker<'a> {
    worker: Worker<'a>,
    /// The blocks that prefetch and evict.
    spontaneous: Vec<usize>,
    /// The accesses issued so far. There are few, so a list is the fastest map.
    inputs: Vec<(Ready, InputId)>,
}

impl Driver for Program<'_> {
    #[inline]
    fn interned(&self) -> usize {
        self.fabric.width()
    }

    #[inline]
    fn observe(&self, next: &mut Draft<'_>, step: usize, cause: Cause) -> Result<(), Fault> {
        let effect = *next.memo.effect(step);
        match (cause, effect.issued) {
            (Cause::Instruction, _) => self.cores.issue(next.own_words(), effect.node, effect.address),
            (Cause::FinalRead, _) => self.cores.ask(next.own_words(), effect.node),
            (_, Some(_)) => return Ok(()),
            (_, None) => {}
        }
        if let Some(completion) = effect.completed {
            let own = &next.words[self.fabric.width()..];
            let read = completion.read.map(|data| self.cores.word_read(own, effect.node, effect.address, data));
            let read = read.map(|word| word.ok_or(Fault::BadValue)).transpose()?;
            self.cores.complete(next.own_words(), effect.node, effect.address, read);
        }
        Ok(())
    }

    /// A step that issues an access spontaneously is a prefetch.
    #[inline]
    fn predict(&self, memo: &Memo, _: &[Word], step: u32) -> Predicted {
        if memo.effect(step as usize).issued.is_some() { Predicted::Nothing } else { Predicted::Unknown }
    }
}

impl Model for Program<'_> {
    type Worker<'a>
        = ProgramWorker<'a>
    where
        Self: 'a;
    type Fault = Fault;
    /// The cores' readings.
    type Mark = Vec<Word>;

    fn worker(&self) -> ProgramWorker<'_> {
        let is_active = |&slot: &usize| {
            let (node, address) = self.fabric.place(slot);
            self.cores.is_block(address)
                && match self.fabric.topology.role(node) {
                    Role::Cache => self.uses(node, address),
                    Role::Shim | Role::Directory => true,
                }
        };
        ProgramWorker {
            worker: self.fabric.worker(),
            spontaneous: (0..self.fabric.spontaneous_blocks()).filter(is_active).collect(),
            inputs: Vec::new(),
        }
    }

    fn initial(&self, worker: &mut ProgramWorker<'_>) -> (Vec<Word>, u64) {
        let mut state = self.fabric.initial(|address| initial_block(self.cores.test, address));
        state.extend(self.cores.initial());
        Expansion::initial(&mut worker.worker, self, state)
    }

    #[inline(always)]
    fn build(&self, worker: &mut ProgramWorker<'_>, state: &mut [Word], recipe: Recipe) {
        worker.worker.build(state, recipe);
    }

    fn expand(&self, worker: &mut ProgramWorker<'_>, state: &[Word], out: &mut Successors) -> Status<Self> {
        let (fabric, cores, words) = (self.fabric, self.cores, &state[self.fabric.width()..]);
        let ProgramWorker { worker, spontaneous, inputs } = worker;
        let mut expansion = Expansion::new(worker, self, state, out);
        expansion.deliver(0..fabric.topology.node_count());
        for ready in cores.ready(words) {
            match ready {
                Ready::Access { cache, address, access, operand } => {
                    let input =
                        inputs.iter().find(|(known, _)| *known == ready).map(|&(_, input)| input).unwrap_or_else(
                            || {
                                inputs.push((
                                    ready,
                                    expansion.memo.input(fabric, Input::Access { access, operand, is_checked: false }),
                                ));
                                inputs[inputs.len() - 1].1
                            },
                        );
                    expansion.present(fabric.slot(cache, address), input, Cause::Instruction, true);
                }
                Ready::Core(op) => {
                    expansion.successor(Move::new(op as u32, 0, Cause::Core).label(), true, |next| {
                        cores.run_in_core(next.own_words(), op);
                        Ok(())
                    });
                }
            }
        }
        let asked = cores.next_final(words);
        if let Some(address) = asked.filter(|&address| expansion.is_flushed(address)) {
            for &(cache, access) in cores.threads.iter().filter(|&&(cache, _)| self.uses(cache, address)) {
                let input = expansion
                    .memo
                    .input(fabric, Input::Access { access, operand: Value::Undefined, is_checked: false });
                expansion.present(fabric.slot(cache, address), input, Cause::FinalRead, true);
            }
        }
        expansion.raise();
        expansion.begin_spontaneous(spontaneous.iter().copied(), Regime::Unchecked, asked);
        let readings = cores.readings(words).filter(|_| expansion.busy == 0);
        Status { quiescent: readings.is_some(), fault: expansion.fault, mark: readings.map(<[Word]>::to_vec) }
    }
}
