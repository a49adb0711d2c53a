//! The buffers that a worker reuses from state to state.

use super::entries::Slice;

/// Hashes are summed this many views at a time.
pub type Lanes = [u64; 4];

/// What a worker reuses from state to state.
#[derive(Default)]
pub struct Scratch {
    /// The state's hash under each view, and the draft's.
    pub sums: Vec<Lanes>,
    pub next_sums: Vec<Lanes>,
    /// Those of the step that is being added to the tables.
    pub shifts: Vec<u64>,
    pub gathered: Gathered,
    /// A step, and the head that it takes.
    pub deliveries: Vec<(u32, u32)>,
}

impl Scratch {
    pub fn new(lanes: usize) -> Scratch {
        Scratch { sums: vec![Lanes::default(); lanes], next_sums: vec![Lanes::default(); lanes], ..Scratch::default() }
    }
}

/// The indices of several runs, one after another.
#[derive(Default)]
pub struct Gathered {
    pub indices: Vec<u32>,
}

impl Gathered {
    /// Puts the run at `end`, and returns the new end. A short run costs the same whatever its length.
    #[inline(always)]
    pub fn add<const USUAL: usize>(&mut self, end: usize, run: Slice) -> usize {
        match self.indices.get_mut(end..end + USUAL).filter(|_| run.length as usize <= USUAL) {
            Some(room) => {
                room.copy_from_slice(&std::array::from_fn::<_, USUAL, _>(|at| run.first.wrapping_add(at as u32)))
            }
            None => self.add_slowly(end, run, USUAL),
        }
        end + run.length as usize
    }

    #[inline(never)]
    fn add_slowly(&mut self, end: usize, run: Slice, spare: usize) {
        self.indices.resize(self.indices.len().max(end + run.length as usize + spare), 0);
        self.indices[end..].iter_mut().zip(run.indices()).for_each(|(room, index)| *room = index as u32);
    }
}
