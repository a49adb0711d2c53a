//! Numbers the parts of states, and hashes each part once under every view of the symmetry.
//!
//! A state's hash under one view is the sum of its parts' hashes, so a successor costs one addition for each
//! view and each part that changed. Where the views are all the renamings, the fingerprint comes from the least
//! sum; else see [`super::sorting`]. Hashes depend on content, never on numbers.

use std::hash::{Hash, Hasher};

use indexmap::IndexSet;

use super::homes::{Channel, Homes};
use crate::explore::{Word, mix};
use crate::semantics::{Ghost, Input, Local, NodeId, Packet, Permutation, Rewrite};

pub type InputId = u32;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Part {
    Local(Local),
    /// The packets on their way to one node: queue by queue in order of arrival, unordered ones sorted.
    Inbox(NodeId, Vec<InputId>),
    /// `None` once a write that is not strong has made the last write of any address meaningless.
    Ghost(Option<Ghost>),
    /// What a driver notes of some packets: a number for each. Their order means nothing.
    Tagged(Vec<(u8, InputId)>),
}

/// Mixes in one number at a time. Each step is a bijection of the hash so far, and every run gives the same result.
struct ContentHasher(u64);

impl Hasher for ContentHasher {
    #[inline]
    fn write_u64(&mut self, number: u64) {
        self.0 = mix((self.0 ^ number).wrapping_add(0x243f_6a88_85a3_08d3));
    }

    #[inline]
    fn write_usize(&mut self, number: usize) {
        self.write_u64(number as u64);
    }

    #[inline]
    fn write(&mut self, bytes: &[u8]) {
        for chunk in bytes.chunks(size_of::<u64>()) {
            self.write_u64(chunk.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)));
        }
    }

    fn finish(&self) -> u64 {
        mix(self.0)
    }
}

pub fn content_hash(content: impl Hash) -> u64 {
    let mut hasher = ContentHasher(0x1319_8a2e_0370_7344);
    content.hash(&mut hasher);
    hasher.finish()
}

pub fn add(sums: &mut [u64], hashes: impl Iterator<Item = u64>) {
    sums.iter_mut().zip(hashes).for_each(|(sum, hash)| *sum = sum.wrapping_add(hash));
}

pub struct Pool {
    /// The listed renamings, and then those by which an exact search has sorted caches.
    pub group: IndexSet<Permutation, foldhash::fast::RandomState>,
    views: Vec<Permutation>,
    pub parts: IndexSet<Part, foldhash::fast::RandomState>,
    /// One for each part and view.
    hashes: Vec<u64>,
    pub inputs: IndexSet<Input, foldhash::fast::RandomState>,
    input_hashes: Vec<u64>,
    /// For each input, its place in an inbox: that of its queue, or else one among the unordered packets.
    ranks: Vec<Result<Channel, u64>>,
    queues: IndexSet<Channel, foldhash::fast::RandomState>,
    homes: Homes,
    /// For each input, the number of its queue if it has one.
    queue_numbers: Vec<Option<usize>>,
    /// What the steps of an open cluster take from the global networks, and put on them.
    pub exchanges: IndexSet<(Option<InputId>, Vec<InputId>), foldhash::fast::RandomState>,
}

impl Pool {
    pub fn new(group: &[Permutation], views: Vec<Permutation>, homes: Homes) -> Pool {
        Pool {
            homes,
            group: group.iter().cloned().collect(),
            views,
            ranks: Vec::new(),
            parts: IndexSet::default(),
            hashes: Vec::new(),
            inputs: IndexSet::default(),
            input_hashes: Vec::new(),
            queues: IndexSet::default(),
            queue_numbers: Vec::new(),
            exchanges: IndexSet::default(),
        }
    }

    pub fn input(&mut self, input: Input) -> InputId {
        let (id, is_new) = self.inputs.insert_full(input);
        if is_new {
            self.input_hashes.extend(self.views.iter().map(|renaming| match &self.inputs[id] {
                Input::Packet(packet) => content_hash(Rewrite::Rename(renaming).packet(packet)),
                _ => 0,
            }));
            let packet = if let Input::Packet(packet) = &self.inputs[id] { Some(packet) } else { None };
            let channel = packet.and_then(|packet| self.homes.channel(packet));
            self.ranks.push(channel.ok_or_else(|| packet.map_or(0, content_hash)));
            self.queue_numbers.push(channel.map(|channel| self.queues.insert_full(channel).0));
        }
        id as InputId
    }

    /// The number of the packet's queue, on an ordered network.
    pub fn queue(&self, packet: InputId) -> Option<usize> {
        self.queue_numbers[packet as usize]
    }

    /// What a packet adds to its inbox's hash under each view, with this many ahead of it in its queue.
    pub fn packet_hashes(&self, packet: InputId, ahead: u64) -> impl Iterator<Item = u64> {
        let size = self.views.len();
        self.input_hashes[packet as usize * size..][..size].iter().map(move |&hash| Pool::placed(hash, ahead))
    }

    /// The same for one hash of a packet.
    pub fn placed(hash: u64, ahead: u64) -> u64 {
        mix(hash.wrapping_add(ahead))
    }

    pub fn part_hashes(&self, part: Word) -> &[u64] {
        &self.hashes[part as usize * self.views.len()..][..self.views.len()]
    }

    pub fn packet(&self, input: InputId) -> &Packet {
        let Input::Packet(packet) = &self.inputs[input as usize] else { unreachable!("inboxes hold packets") };
        packet
    }

    pub fn local(&self, word: Word) -> &Local {
        let Part::Local(local) = &self.parts[word as usize] else { unreachable!("the slot holds a block") };
        local
    }

    pub fn inbox(&self, word: Word) -> (NodeId, &[InputId]) {
        let Part::Inbox(node, packets) = &self.parts[word as usize] else { unreachable!("the slot holds an inbox") };
        (*node, packets)
    }

    pub fn ghost(&self, word: Word) -> Option<&Ghost> {
        let Part::Ghost(ghost) = &self.parts[word as usize] else { unreachable!("the slot holds a ghost") };
        ghost.as_ref()
    }

    pub fn tagged(&self, word: Word) -> &[(u8, InputId)] {
        let Part::Tagged(packets) = &self.parts[word as usize] else { unreachable!("the slot holds tagged packets") };
        packets
    }

    /// Whether each packet is behind another in its queue, and so how many are ahead of it.
    pub fn places<'a>(&'a self, packets: &'a [InputId]) -> impl Iterator<Item = u64> + 'a {
        packets.iter().scan((None, 0), |(previous, place), &packet| {
            let channel = self.queue(packet);
            *place = if channel.is_some() && channel == *previous { *place + 1 } else { 0 };
            *previous = channel;
            Some(*place)
        })
    }

    pub fn part(&mut self, mut part: Part) -> Word {
        let size = self.views.len();
        if let Part::Inbox(_, packets) = &mut part {
            packets.sort_by_key(|&packet| self.ranks[packet as usize]);
        }
        if let Part::Tagged(packets) = &mut part {
            packets.sort_unstable();
        }
        let (id, is_new) = self.parts.insert_full(part);
        if is_new {
            let renamings = self.views.iter().map(Rewrite::Rename);
            let mut hashes = std::mem::take(&mut self.hashes);
            hashes.resize((id + 1) * size, 0);
            let sums = &mut hashes[id * size..];
            match &self.parts[id] {
                Part::Local(local) => add(sums, renamings.map(|renaming| content_hash(renaming.local(local)))),
                Part::Ghost(ghost) => {
                    add(sums, renamings.map(|renaming| content_hash(ghost.as_ref().map(|one| one.rewritten(renaming)))))
                }
                Part::Inbox(_, packets) => {
                    for (&packet, place) in packets.iter().zip(self.places(packets)) {
                        add(sums, self.packet_hashes(packet, place));
                    }
                }
                // No packet has that many ahead of it.
                Part::Tagged(packets) => {
                    packets.iter().for_each(|&(tag, packet)| add(sums, self.packet_hashes(packet, !u64::from(tag))))
                }
            }
            self.hashes = hashes;
        }
        id as Word
    }

    pub fn rewritten(&mut self, word: Word, rewrite: Rewrite<'_>) -> Word {
        let part = match self.parts[word as usize].clone() {
            Part::Local(local) => Part::Local(rewrite.local(&local)),
            Part::Inbox(node, packets) => {
                let rewritten =
                    packets.into_iter().map(|packet| self.input(Input::Packet(rewrite.packet(self.packet(packet)))));
                Part::Inbox(rewrite.node(node), rewritten.collect())
            }
            Part::Tagged(packets) => {
                let rewritten = |(tag, packet)| (tag, self.input(Input::Packet(rewrite.packet(self.packet(packet)))));
                Part::Tagged(packets.into_iter().map(rewritten).collect())
            }
            Part::Ghost(ghost) => {
                Part::Ghost(ghost.filter(|_| !matches!(rewrite, Rewrite::Forget)).map(|one| one.rewritten(rewrite)))
            }
        };
        self.part(part)
    }
}
