//! The states of a level while they wait to be expanded. Most of the time every word fits in half a word.

use super::Word;

/// Up to [`BLOCK_STATES`](super::links::BLOCK_STATES) states of one level.
#[derive(Default)]
pub struct Block<W = Vec<Word>> {
    pub number: usize,
    pub words: W,
    /// Kept only for the liveness check.
    pub fingerprints: Vec<u64>,
}

pub enum Packed {
    Narrow(Box<[u16]>),
    Wide(Box<[Word]>),
}

impl Block {
    /// Takes the states out, and keeps their room for the next ones.
    pub fn pack(&mut self) -> Block<Packed> {
        let words = match u16::try_from(self.words.iter().fold(0, |bits, word| bits | word)) {
            Ok(_) => Packed::Narrow(self.words.iter().map(|&word| word as u16).collect()),
            Err(_) => Packed::Wide(self.words.as_slice().into()),
        };
        self.words.clear();
        Block { number: self.number, words, fingerprints: std::mem::take(&mut self.fingerprints) }
    }

    pub fn unpack(&mut self, Block { number, words, fingerprints }: Block<Packed>) {
        (self.number, self.fingerprints) = (number, fingerprints);
        self.words.clear();
        match words {
            Packed::Narrow(words) => self.words.extend(words.iter().map(|&word| Word::from(word))),
            Packed::Wide(words) => self.words.extend_from_slice(&words),
        }
    }
}
