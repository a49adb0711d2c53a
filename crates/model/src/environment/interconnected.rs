//! The most general client without data, on the system's own interconnect: shared queues and finite buffers.
//!
//! A shared queue is first in, first out, and a message joins it after any delay. So its order matters only while its
//! head cannot be taken: a message behind the head might as well be still on its way. After the client's words, a
//! state therefore has just one more, which names the blocked head of each queue that has one.

use foldhash::HashMap;
use itertools::Itertools;

use super::MostGeneralClient;
use crate::explore::{Model, Recipe, Status, Successors, Word};
use crate::fsm::Interconnect;
use crate::semantics::{Fault, Input, Machines, Symmetry, Topology};
use crate::tables::{Cause, Fabric, InputId, Move, Part, Purpose, SharedQueue, Worker};

pub struct Interconnected<'h> {
    client: MostGeneralClient<'h>,
    interconnect: Interconnect,
}

pub struct InterconnectedWorker<'a> {
    client: &'a MostGeneralClient<'a>,
    worker: Worker<'a>,
    /// What the client could do if nothing were in its way.
    unhindered: Option<Successors>,
    words: Vec<Word>,
    /// Whether an inbox is within the buffers.
    fits: HashMap<Word, bool>,
    /// The queue of each input that is a packet.
    queues: HashMap<InputId, Option<SharedQueue>>,
    /// The packets that a word of blocked heads names.
    blocked: HashMap<Word, Vec<(InputId, SharedQueue)>>,
    /// That word, with one packet added or taken away.
    toggled: HashMap<(Word, InputId), Word>,
}

impl<'h> Interconnected<'h> {
    pub fn new(machines: &'h Machines<'h>, addresses: usize, symmetry: bool) -> Interconnected<'h> {
        let hierarchy = machines.hierarchy;
        let topology = Topology::new(machines, &hierarchy.clusters.iter().map(|cluster| cluster.caches).collect_vec());
        let group = if symmetry {
            Symmetry::of_caches(&topology).and_of_clusters(&topology, false)
        } else {
            Symmetry::none(&topology)
        };
        let fabric = Fabric::new(topology, addresses, Purpose::Protocol, group);
        Interconnected { client: MostGeneralClient::without_data(fabric), interconnect: hierarchy.interconnect }
    }

    pub fn fabric(&self) -> &Fabric<'h> {
        &self.client.fabric
    }
}

impl InterconnectedWorker<'_> {
    fn queue(&mut self, input: InputId) -> Option<SharedQueue> {
        let fabric = self.worker.fabric;
        *self.queues.entry(input).or_insert_with(|| match &fabric.pool().inputs[input as usize] {
            Input::Packet(packet) => Some(fabric.shared_queue(packet)),
            _ => None,
        })
    }

    fn blocked_head(&mut self, blocked: Word, queue: SharedQueue) -> Option<InputId> {
        let fabric = self.worker.fabric;
        let heads = self.blocked.entry(blocked).or_insert_with(|| {
            let pool = fabric.pool();
            pool.tagged(blocked).iter().map(|&(_, packet)| (packet, fabric.shared_queue(pool.packet(packet)))).collect()
        });
        heads.iter().find(|&&(_, other)| other == queue).map(|&(packet, _)| packet)
    }

    fn toggle(&mut self, blocked: Word, packet: InputId) -> Word {
        let fabric = self.worker.fabric;
        *self.toggled.entry((blocked, packet)).or_insert_with(|| {
            let mut pool = fabric.pool();
            let mut heads = pool.tagged(blocked).to_vec();
            match heads.iter().position(|&(_, head)| head == packet) {
                Some(index) => drop(heads.remove(index)),
                None => heads.push((0, packet)),
            }
            pool.part(Part::Tagged(heads))
        })
    }

    fn fits(&mut self, inbox: Word, buffers: usize) -> bool {
        let fabric = self.worker.fabric;
        *self.fits.entry(inbox).or_insert_with(|| {
            let pool = fabric.pool();
            let queues = pool.inbox(inbox).1.iter().map(|&packet| fabric.shared_queue(pool.packet(packet)));
            queues.counts().into_values().all(|count| count <= buffers)
        })
    }

    /// Drafts the state with these words of the client, and returns its fingerprint.
    fn draft(&mut self, out: &mut Successors, client: &[Word], blocked: Word) -> u64 {
        self.words.clear();
        self.words.extend(client.iter().chain([&blocked]));
        out.draft(&self.words);
        self.worker.fingerprint(&mut self.words, client.len() + 1)
    }
}

impl Model for Interconnected<'_> {
    type Worker<'a>
        = InterconnectedWorker<'a>
    where
        Self: 'a;
    type Fault = Fault;
    type Mark = ();

    fn worker(&self) -> InterconnectedWorker<'_> {
        InterconnectedWorker {
            client: &self.client,
            worker: self.client.worker(),
            unhindered: None,
            words: Vec::new(),
            fits: HashMap::default(),
            queues: HashMap::default(),
            blocked: HashMap::default(),
            toggled: HashMap::default(),
        }
    }

    fn initial(&self, own: &mut InterconnectedWorker<'_>) -> (Vec<Word>, u64) {
        let (mut state, mut fingerprint) = own.client.initial(&mut own.worker);
        if self.interconnect.is_shared() {
            state.push(self.fabric().pool().part(Part::Tagged(Vec::new())));
            let parts = state.len();
            fingerprint = own.worker.fingerprint(&mut state, parts);
        }
        (state, fingerprint)
    }

    fn build(&self, own: &mut InterconnectedWorker<'_>, state: &mut [Word], recipe: Recipe) {
        own.worker.build(state, recipe);
    }

    fn expand(&self, own: &mut InterconnectedWorker<'_>, state: &[Word], out: &mut Successors) -> Status<Self> {
        let Some((&blocked, state)) = state.split_last().filter(|_| self.interconnect.is_shared()) else {
            let Status { quiescent, fault, mark } = own.client.expand(&mut own.worker, state, out);
            return Status { quiescent, fault, mark };
        };
        let (fabric, first) = (self.fabric(), out.all().len());
        let inboxes = fabric.blocks()..fabric.width();
        let mut unhindered = own.unhindered.take().unwrap_or_else(|| Successors::new(state.len()));
        unhindered.clear();
        let Status { quiescent, fault, mark } = own.client.expand(&mut own.worker, state, &mut unhindered);
        for (index, successor) in unhindered.all().iter().enumerate() {
            let (next, input) = (unhindered.state(index), Move::of(successor.label).input);
            let has_room = self.interconnect.buffers.is_none_or(|buffers| {
                inboxes.clone().all(|inbox| next[inbox] == state[inbox] || own.fits(next[inbox], buffers))
            });
            let blocked = match own.queue(input).and_then(|queue| own.blocked_head(blocked, queue)) {
                _ if !has_room => continue,
                Some(head) if head != input => continue,
                Some(head) => own.toggle(blocked, head),
                None => blocked,
            };
            let fingerprint = own.draft(out, next, blocked);
            out.commit(fingerprint, successor.label, successor.is_progress);
        }
        own.unhindered = Some(unhindered);
        for inbox in inboxes {
            for head in own.worker.memo.heads(fabric, state[inbox]).indices() {
                let (input, block) = (own.worker.memo.heads[head].input, own.worker.memo.heads[head].block);
                let is_taken =
                    out.all()[first..].iter().any(|next| next.is_progress && Move::of(next.label).input == input);
                if !is_taken && own.queue(input).is_some_and(|queue| own.blocked_head(blocked, queue).is_none()) {
                    let blocked = own.toggle(blocked, input);
                    let fingerprint = own.draft(out, state, blocked);
                    out.commit(fingerprint, Move::new(input, block, Cause::Block).label(), false);
                }
            }
        }
        Status { quiescent, fault, mark }
    }

    fn identity(&self, own: &mut InterconnectedWorker<'_>, state: &[Word]) -> Vec<Word> {
        own.client.identity(&mut own.worker, state)
    }
}
