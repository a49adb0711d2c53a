//! Follows each copy of data from where it was written to where it is read, to explain a stale read.
//!
//! Controllers only copy data and never look at it. So each handler is run a second time with every
//! value replaced by the number of its copy, and the result shows where each copy went.

use foldhash::HashMap;
use itertools::Itertools;

use super::{Flight, Narrator};
use crate::explore::Word;
use crate::semantics::{Input, Local, Reaction, Value};
use crate::tables::Move;

/// Numbers of copies lie far from any test's values and far apart, so that arithmetic on one gives no other.
const FIRST_NUMBER: i32 = 1 << 28;
const NUMBER_SPACING: i32 = 4099;
/// More stale reads than this explain nothing more.
const MOST_EXPLAINED: usize = 2;

/// A value, at one block.
#[derive(Clone, Copy)]
struct Held {
    value: i32,
    slot: usize,
    /// The step that brought or wrote it; 0 for what memory holds at first.
    step: usize,
    /// The copy that a message brought it from.
    parent: Option<usize>,
}

#[derive(Clone, Default)]
pub(super) struct Provenance {
    copies: Vec<Held>,
    /// The copy in each variable of each block.
    variables: HashMap<(usize, usize), usize>,
    /// The steps that completed a read, with the copy.
    reads: Vec<(usize, usize)>,
    /// The steps that completed a write, with the copy in which its value first appeared.
    writes: Vec<(usize, usize)>,
    /// For each block, the copy of its pending write's value, once that has been sent or stored.
    operands: HashMap<usize, usize>,
}

impl Provenance {
    fn add(&mut self, held: Held) -> usize {
        self.copies.push(held);
        self.copies.len() - 1
    }

    fn numbered(copy: usize) -> Value {
        Value::Data(FIRST_NUMBER.wrapping_add((copy as i32).wrapping_mul(NUMBER_SPACING)))
    }

    /// The copy that `shadow` is the number of. Anything else is the value of the block's pending write.
    fn resolve(&mut self, real: Value, shadow: Value, slot: usize, step: usize) -> Option<usize> {
        let value = real.data()?;
        let is_it = |&copy: &usize| self.copies[copy].value == value;
        let copied = (0..self.copies.len()).find(|&copy| Provenance::numbered(copy) == shadow).filter(is_it);
        copied.or(self.operands.get(&slot).copied().filter(is_it)).or_else(|| {
            let copy = self.add(Held { value, slot, step, parent: None });
            self.operands.insert(slot, copy);
            Some(copy)
        })
    }

    /// A copy's ancestors, from the write or the initial value down to itself.
    fn trail(&self, copy: usize) -> Vec<usize> {
        let mut trail = std::iter::successors(Some(copy), |&copy| self.copies[copy].parent).collect_vec();
        trail.reverse();
        trail
    }
}

impl Narrator<'_> {
    /// Notes where the coming step takes data, and returns the copies in each packet that it sends.
    pub(super) fn follow_data(
        &mut self,
        local: &Local,
        input: &Input,
        taken: Move,
        arrival: Option<&Flight>,
        real: &Reaction,
    ) -> Vec<Vec<Option<usize>>> {
        let (slot, step, known) = (usize::from(taken.slot), self.narration.steps.len() + 1, &mut self.provenance);
        let (mut local, mut input) = (local.clone(), input.clone());
        for (index, variable) in local.variables.iter_mut().enumerate() {
            if let Some(value) = variable.data() {
                let copy = known.variables.get(&(slot, index)).copied();
                *variable = Provenance::numbered(
                    copy.unwrap_or_else(|| known.add(Held { value, slot, step: 0, parent: None })),
                );
            }
        }
        match (&mut input, arrival) {
            (Input::Packet(packet), Some(flight)) => {
                for (field, &parent) in packet.fields.iter_mut().zip(&flight.copies) {
                    if let Some(value) = field.data() {
                        *field = Provenance::numbered(known.add(Held { value, slot, step, parent }));
                    }
                }
            }
            (Input::Access { .. }, _) => drop(known.operands.remove(&slot)),
            _ => {}
        }
        let shadow = self.react_in_full(&local, &input, taken);
        let (shadow, known) = (shadow.as_ref().unwrap_or(real), &mut self.provenance);
        for (index, (&real, &shadow)) in real.local.variables.iter().zip(&shadow.local.variables).enumerate() {
            match known.resolve(real, shadow, slot, step) {
                Some(copy) => known.variables.insert((slot, index), copy),
                None => known.variables.remove(&(slot, index)),
            };
        }
        if let Some((real, shadow)) = real.completed.zip(shadow.completed) {
            let [read, wrote] = [real.read.zip(shadow.read), real.wrote.zip(shadow.wrote)]
                .map(|pair| pair.and_then(|(real, shadow)| known.resolve(real, shadow, slot, step)));
            known.reads.extend(read.filter(|_| self.histories[slot].issued != "prefetch").map(|copy| (step, copy)));
            known.writes.extend(wrote.map(|copy| (step, copy)));
        }
        let sends = real.sends.iter().zip(&shadow.sends).map(|(real, shadow)| {
            real.fields
                .iter()
                .zip(&shadow.fields)
                .map(|(&real, &shadow)| known.resolve(real, shadow, slot, step))
                .collect()
        });
        sends.collect()
    }

    pub(super) fn explain_stale_data(&mut self, state: &[Word]) {
        let Some(&Some(slot)) = self.slots.last() else { return };
        let ghost = self.fabric.pool().ghost(state[self.fabric.width() + self.fabric.place(slot).1]).cloned();
        let last = ghost.iter().flat_map(|ghost| ghost.last_values()).join(" or ");
        let read = self.step(self.slots.len()).completes.as_deref().unwrap_or_default();
        self.narration.message = format!("{}: {read}, but the last write was {last}", self.slot_name(slot));
        if let Some(&read) = self.provenance.reads.last() {
            self.explain_read(read);
        }
    }

    /// Explains the last reads that return a value which had been overwritten by then.
    pub(super) fn explain_stale_reads(&mut self) {
        let stale = self.provenance.reads.iter().copied().filter(|&read| self.missed_write(read).is_some());
        for read in stale.tail(MOST_EXPLAINED).collect_vec() {
            self.explain_read(read);
        }
        if self.cores.is_some_and(|cores| cores.has_several_words()) {
            let note = "Data shows each word of a shared block, and `_` for a word that it lacks. Follow the word that goes wrong.";
            self.narration.notes.push(note.to_owned());
        }
        if self.narration.notes.is_empty() {
            let note = "No read returns a value that a completed write had replaced: look at the order in which accesses complete.";
            self.narration.notes.push(note.to_owned());
        }
    }

    /// The last write that completed before the read did, if the read's value is an older one.
    fn missed_write(&self, (step, copy): (usize, usize)) -> Option<(usize, usize)> {
        let Provenance { copies, writes, .. } = &self.provenance;
        let address = |copy: usize| self.fabric.place(copies[copy].slot).1;
        let origin = self.provenance.trail(copy)[0];
        // A value whose own write has not completed is newer than any that has.
        let written = writes.iter().find(|&&(_, write)| write == origin).map(|&(step, _)| step);
        let written = written.or((copies[origin].step == 0).then_some(0))?;
        let last = writes.iter().copied().rfind(|&(at, write)| at < step && address(write) == address(copy));
        last.filter(|&(at, write)| at > written && copies[write].value != copies[copy].value)
    }

    fn explain_read(&mut self, (step, copy): (usize, usize)) {
        let Some((write_step, write)) = self.missed_write((step, copy)) else { return };
        let copies = &self.provenance.copies;
        let (old, new, trail) = (copies[copy].value, copies[write].value, self.provenance.trail(copy));
        let of = self.step(step).address.as_ref().map_or(String::new(), |address| format!("{address}="));
        let (reader, writer) = (&self.step(step).controller, &self.step(write_step).controller);
        let mut notes = vec![
            format!("{reader} reads {of}{old} in step {step}, though {writer} wrote {of}{new} in step {write_step}."),
            format!("  The old value: {}.", self.route(&trail)),
        ];
        let is_new = |&other: &usize| self.provenance.trail(other)[0] == write;
        let furthest = (write..copies.len()).rfind(is_new).filter(|&furthest| furthest != write);
        notes.push(match furthest {
            Some(furthest) => {
                format!("  The new value: {}, and no further.", self.route(&self.provenance.trail(furthest)))
            }
            None => format!("  The new value is held by {writer} alone."),
        });
        // The copy that should have gone is the one that the old value had got to when the write completed.
        let position = trail.iter().rposition(|&copy| copies[copy].step < write_step).unwrap_or(0);
        let (kept, next) = (copies[trail[position]], trail.get(position + 1).map(|&next| copies[next].step));
        let used = next.and_then(|arrived| self.step(arrived).sent_at).unwrap_or(step);
        let arrivals = self.arrivals(kept.slot, kept.step + 1..used);
        let with_data =
            arrivals.iter().rfind(|&&arrival| arrival > write_step && self.data_arrivals.contains(&arrival));
        let root = |number| self.causes(number).last();
        let of_write = arrivals.iter().rfind(|&&arrival| kept.step > 0 && root(arrival) == root(write_step));
        let missed = with_data.or(of_write).copied();
        let name = self.fabric.topology.name(self.fabric.place(kept.slot).0);
        let held = if kept.step == 0 {
            "held the old value from the start".to_owned()
        } else {
            format!("got the old value in step {}", kept.step)
        };
        match missed {
            Some(missed) => notes.push(format!("  {name} {held}, and {}.", self.kept_through(missed))),
            None if kept.step > 0 && used > write_step => {
                notes.push(format!("  {name} {held}, and had heard nothing of the write by step {used}."))
            }
            None => {}
        }
        self.narration.notes.extend(notes);
        self.remark(step, "stale read");
        self.remark(write_step, "the missed write");
        if let Some(cached) = [kept.step, self.provenance.copies[copy].step].into_iter().find(|&step| step > 0) {
            self.remark(cached, "old value cached");
        }
    }

    /// Such as `memory at dir → cpu.l2 (Data, step 3)`.
    fn route(&self, trail: &[usize]) -> String {
        let hop = |&copy: &usize| {
            let Held { slot, step, parent, .. } = self.provenance.copies[copy];
            let name = self.fabric.topology.name(self.fabric.place(slot).0);
            match (step, parent) {
                (0, _) => format!("memory at {name}"),
                (_, None) => format!("{name} (written in step {step})"),
                (_, Some(_)) => format!("{name} ({}, step {step})", self.step(step).trigger_name()),
            }
        };
        trail.iter().map(hop).join(" → ")
    }
}
