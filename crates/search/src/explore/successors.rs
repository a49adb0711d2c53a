//! The buffer into which a model writes successors. It is reused, so expanding allocates nothing.
//!
//! Most successors are states that the search has seen. So a search lets the model leave them *unbuilt*: give
//! the fingerprint, and a recipe from which to build the state if it turns out to be new.

use super::{Label, Model, Word};

/// Its meaning is the model's own.
pub type Recipe = [u32; 3];

#[derive(Clone, Copy, Debug, Default)]
pub struct Successor {
    pub fingerprint: u64,
    pub label: Label,
    /// Whether the move works off something already begun, as opposed to starting something new.
    pub is_progress: bool,
    is_unbuilt: bool,
    /// For a successor that is built, the first number is where its words start.
    recipe: Recipe,
}

impl Successor {
    #[inline(always)]
    pub fn unbuilt(fingerprint: u64, label: Label, is_progress: bool, recipe: Recipe) -> Successor {
        Successor { fingerprint, label, is_progress, is_unbuilt: true, recipe }
    }

    pub fn is_unbuilt(&self) -> bool {
        self.is_unbuilt
    }
}

pub struct Successors {
    width: usize,
    takes_unbuilt: bool,
    /// The states of the successors that are built, up to `end`, and then the draft of the next.
    words: Vec<Word>,
    end: usize,
    /// The first `count`, and then spare room.
    successors: Vec<Successor>,
    count: usize,
}

impl Successors {
    pub fn new(width: usize) -> Successors {
        Successors { width, takes_unbuilt: false, words: Vec::new(), end: 0, successors: Vec::new(), count: 0 }
    }

    /// For a reader that gets states only through [`Successors::append`] or [`Successors::built`].
    pub fn with_unbuilt(width: usize) -> Successors {
        Successors { takes_unbuilt: true, ..Successors::new(width) }
    }

    #[inline]
    pub fn takes_unbuilt(&self) -> bool {
        self.takes_unbuilt
    }

    #[inline]
    pub fn clear(&mut self) {
        (self.end, self.count) = (0, 0);
    }

    /// A copy of `state` to edit. It becomes a successor only by [`Successors::commit`].
    #[inline]
    pub fn draft(&mut self, state: &[Word]) -> &mut [Word] {
        self.words.truncate(self.end);
        self.words.extend_from_slice(state);
        &mut self.words[self.end..]
    }

    #[inline]
    pub fn commit(&mut self, fingerprint: u64, label: Label, is_progress: bool) {
        self.room(1)[0] =
            Successor { fingerprint, label, is_progress, is_unbuilt: false, recipe: [self.end as u32, 0, 0] };
        self.count += 1;
        self.end += self.width;
    }

    /// Room for this many unbuilt successors. Those at its front become successors by [`Successors::commit_unbuilt`].
    #[inline(always)]
    pub fn room(&mut self, length: usize) -> &mut [Successor] {
        if self.successors.len() < self.count + length {
            self.successors.resize(2 * (self.count + length), Successor::default());
        }
        &mut self.successors[self.count..][..length]
    }

    #[inline(always)]
    pub fn commit_unbuilt(&mut self, count: usize) {
        self.count += count;
    }

    #[inline]
    pub fn all(&self) -> &[Successor] {
        &self.successors[..self.count]
    }

    #[inline]
    pub fn state(&self, index: usize) -> &[Word] {
        let Successor { is_unbuilt, recipe: [start, ..], .. } = self.all()[index];
        assert!(!is_unbuilt, "an unbuilt successor has no words");
        &self.words[start as usize..][..self.width]
    }

    /// Adds to `states` the words of a successor of `parent`. The worker is the one that expanded it.
    #[inline(always)]
    pub fn append<M: Model>(
        &self,
        index: usize,
        (model, worker): (&M, &mut M::Worker<'_>),
        parent: &[Word],
        states: &mut Vec<Word>,
    ) {
        let (start, Successor { is_unbuilt, recipe, .. }) = (states.len(), self.successors[index]);
        if is_unbuilt {
            states.extend_from_slice(parent);
            model.build(worker, &mut states[start..], recipe);
        } else {
            states.extend_from_slice(self.state(index));
        }
    }

    /// The same, as a state by itself.
    pub fn built<M: Model>(&self, index: usize, expander: (&M, &mut M::Worker<'_>), parent: &[Word]) -> Vec<Word> {
        let mut state = Vec::with_capacity(parent.len());
        self.append(index, expander, parent, &mut state);
        state
    }

    pub fn position(&self, label: Label) -> Option<usize> {
        self.all().iter().position(|successor| successor.label == label)
    }

    pub(super) fn set_fingerprint(&mut self, index: usize, fingerprint: u64) {
        self.successors[index].fingerprint = fingerprint;
    }
}
