//! How each state was first reached, in about one byte: its parent, and which successor it was.
//!
//! States are found in blocks. Neighbours in a block have nearby parents, so a link holds the distance
//! from the previous parent. Each of its two numbers takes half a byte; one that is too large follows in full.

use itertools::Itertools;

/// The half byte of a number that follows in full.
const FOLLOWS: u64 = 0xf;

pub const BLOCK_STATES: usize = 1024;

/// A block's number times [`BLOCK_STATES`], plus the state's place in it. Deeper states have higher blocks.
pub type Position = u64;

/// The initial state, which has no link.
pub const ROOT: Position = 0;

#[inline]
pub fn position(block: usize, offset: usize) -> Position {
    (block * BLOCK_STATES + offset) as Position
}

#[derive(Default)]
pub struct BlockLinks {
    bytes: Vec<u8>,
    last_parent: Position,
}

impl BlockLinks {
    #[inline]
    pub fn push(&mut self, parent: Position, ordinal: usize) {
        let numbers = [parent.wrapping_sub(std::mem::replace(&mut self.last_parent, parent)), ordinal as u64];
        self.bytes.push((numbers[0].min(FOLLOWS) << 4 | numbers[1].min(FOLLOWS)) as u8);
        for mut number in numbers.into_iter().filter(|&number| number >= FOLLOWS) {
            while number >= 0x80 {
                self.bytes.push(number as u8 | 0x80);
                number >>= 7;
            }
            self.bytes.push(number as u8);
        }
    }

    /// The links so far. The next ones begin a new block.
    pub fn take(&mut self) -> Box<[u8]> {
        self.last_parent = 0;
        self.bytes.drain(..).as_slice().into()
    }
}

fn in_full(bytes: &mut impl Iterator<Item = u64>) -> u64 {
    let pieces = bytes.take_while_inclusive(|byte| byte & 0x80 != 0);
    pieces.enumerate().map(|(place, byte)| (byte & 0x7f) << (7 * place)).sum()
}

#[derive(Default)]
pub struct Links {
    blocks: Vec<Box<[u8]>>,
}

impl Links {
    pub fn add(&mut self, block: usize, links: Box<[u8]>) {
        if self.blocks.len() <= block {
            self.blocks.resize_with(block + 1, Box::default);
        }
        self.blocks[block] = links;
    }

    /// The successors to take, one after another, from the initial state to this one.
    pub fn ordinals(&self, mut state: Position) -> Vec<usize> {
        let mut ordinals = Vec::new();
        while state != ROOT {
            let mut bytes = self.blocks[state as usize / BLOCK_STATES].iter().map(|&byte| u64::from(byte));
            let (mut parent, mut ordinal) = (0u64, 0);
            for _ in 0..=state as usize % BLOCK_STATES {
                let halves = bytes.next().expect("each state of a block has a link");
                let [distance, number] =
                    [halves >> 4, halves & 0xf].map(|half| if half == FOLLOWS { in_full(&mut bytes) } else { half });
                (parent, ordinal) = (parent.wrapping_add(distance), number as usize);
            }
            ordinals.push(ordinal);
            state = parent;
        }
        ordinals.reverse();
        ordinals
    }
}
