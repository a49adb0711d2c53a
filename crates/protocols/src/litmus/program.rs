//! A litmus test as plain data.
//!
//! Programs are straight-line and hold no registers: an operand is a constant, or the value that an
//! earlier instruction of the same thread read. Register names are kept only to be shown.

use std::collections::BTreeSet;

use crate::sorted::SortedMap;

pub use crate::label::{Label, MemoryModel, Order, Scope};

pub const MAX_THREADS: usize = 16;
/// Over all threads, fences included.
pub const MAX_INSTRUCTIONS: usize = 64;
pub const MAX_LOCATIONS: usize = 16;
/// In one block.
pub const MAX_WORDS: usize = 4;

pub type Value = i32;

/// One value for each name of [`Test::observed`].
pub type Outcome = Vec<Value>;

/// An index into [`Test::locations`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct LocationId(pub usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Operand {
    Constant(Value),
    /// The value that the instruction at this index of the same thread read.
    Read(usize),
}

impl Operand {
    pub fn value(self, read: impl Fn(usize) -> Value) -> Value {
        match self {
            Operand::Constant(value) => value,
            Operand::Read(instruction) => read(instruction),
        }
    }
}

/// What a read-modify-write does to the value that it reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Update {
    Exchange(Operand),
    FetchAdd(Operand),
    CompareAndSwap { expected: Operand, new: Operand },
}

impl Update {
    /// The value written over `old`. A compare-and-swap that fails writes nothing; addition wraps.
    pub fn apply(self, old: Value, read: impl Fn(usize) -> Value) -> Option<Value> {
        match self {
            Update::Exchange(new) => Some(new.value(read)),
            Update::FetchAdd(addend) => Some(old.wrapping_add(addend.value(read))),
            Update::CompareAndSwap { expected, new } => (old == expected.value(&read)).then(|| new.value(&read)),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Operation {
    Load { location: LocationId },
    Store { location: LocationId, value: Operand },
    Rmw { location: LocationId, update: Update },
    Fence,
}

impl Operation {
    pub fn location(self) -> Option<LocationId> {
        match self {
            Operation::Load { location } | Operation::Store { location, .. } | Operation::Rmw { location, .. } => {
                Some(location)
            }
            Operation::Fence => None,
        }
    }

    /// The earlier instructions of the thread whose values this one needs.
    pub fn dependencies(self) -> impl Iterator<Item = usize> {
        let operands = match self {
            Operation::Load { .. } | Operation::Fence => [None, None],
            Operation::Store { value, .. }
            | Operation::Rmw { update: Update::Exchange(value) | Update::FetchAdd(value), .. } => [Some(value), None],
            Operation::Rmw { update: Update::CompareAndSwap { expected, new }, .. } => [Some(expected), Some(new)],
        };
        operands.into_iter().filter_map(|operand| match operand? {
            Operand::Constant(_) => None,
            Operand::Read(instruction) => Some(instruction),
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Instruction {
    pub operation: Operation,
    pub label: Label,
}

/// A value that is known once a run has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Term {
    Constant(Value),
    Read { thread: usize, instruction: usize },
    Final(LocationId),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Proposition {
    Equal(Term, Term),
    Not(Box<Proposition>),
    /// True when empty.
    All(Vec<Proposition>),
    /// False when empty.
    Any(Vec<Proposition>),
}

impl Proposition {
    fn is_true(&self, value: &impl Fn(Term) -> Value) -> bool {
        match self {
            Proposition::Equal(left, right) => value(*left) == value(*right),
            Proposition::Not(inner) => !inner.is_true(value),
            Proposition::All(parts) => parts.iter().all(|part| part.is_true(value)),
            Proposition::Any(parts) => parts.iter().any(|part| part.is_true(value)),
        }
    }

    pub(super) fn for_each_term(&mut self, visit: &mut impl FnMut(&mut Term)) {
        match self {
            Proposition::Equal(left, right) => [left, right].into_iter().for_each(visit),
            Proposition::Not(inner) => inner.for_each_term(visit),
            Proposition::All(parts) | Proposition::Any(parts) => {
                parts.iter_mut().for_each(|part| part.for_each_term(visit));
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Quantifier {
    Exists,
    NotExists,
    Forall,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Condition {
    pub quantifier: Quantifier,
    /// Each of its terms is a constant or is observed.
    pub proposition: Proposition,
    /// The whole condition as the user wrote it, on one line.
    pub text: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Test {
    pub name: String,
    pub file: String,
    pub threads: Vec<Vec<Instruction>>,
    pub locations: Vec<String>,
    /// The initial value of each location.
    pub initial: Vec<Value>,
    /// The groups of locations that share a block. Any other has a block to itself.
    pub blocks: Vec<Vec<LocationId>>,
    /// The model of each thread.
    pub models: Option<Vec<MemoryModel>>,
    /// For each thread, a number that it shares with just the threads of its cluster.
    pub clusters: Option<Vec<usize>>,
    /// Likewise for ctas, each of which lies inside one cluster. Without it, each thread is alone in its cta.
    pub ctas: Option<Vec<usize>>,
    pub filter: Option<Proposition>,
    pub condition: Condition,
    /// Whether `rc` cores also keep a read before a later acquire, and a release before a later write.
    pub labels_act_as_fences: bool,
    /// By thread and place, the instructions that name the protocol's access that they run.
    pub named_accesses: SortedMap<(usize, usize), String>,
    /// The register into which each instruction of each thread reads.
    pub(super) destinations: Vec<Vec<Option<String>>>,
    pub(super) observed_names: Vec<String>,
    pub(super) observed_terms: Vec<Term>,
    pub(super) final_locations: Vec<LocationId>,
}

impl Test {
    /// The locations of this one's block, if it shares it.
    pub fn sharers(&self, location: LocationId) -> Option<&[LocationId]> {
        self.blocks.iter().find(|block| block.contains(&location)).map(Vec::as_slice)
    }

    /// What an outcome holds: the loaded registers (`1:r0`), then the locations (`x`) that the test asks about.
    pub fn observed(&self) -> &[String] {
        &self.observed_names
    }

    /// What each name of [`Test::observed`] stands for.
    pub fn observed_terms(&self) -> &[Term] {
        &self.observed_terms
    }

    /// For each name of [`Test::observed`], the location that its value was read from.
    pub fn observed_locations(&self) -> Vec<String> {
        let name = |(term, observed): (&Term, &String)| {
            let location = match *term {
                Term::Read { thread, instruction } => self.threads[thread][instruction].operation.location(),
                Term::Final(_) | Term::Constant(_) => None,
            };
            location.map_or(observed, |location| &self.locations[location.0]).clone()
        };
        self.observed_terms.iter().zip(&self.observed_names).map(name).collect()
    }

    /// The locations whose final value [`Test::outcome`] needs, in ascending order.
    pub fn final_locations(&self) -> &[LocationId] {
        &self.final_locations
    }

    /// The outcome of a run, given what each instruction of each thread read and each location's final
    /// value; `None` if the filter rejects the run.
    pub fn outcome(&self, read: impl Fn(usize, usize) -> Value, last: impl Fn(LocationId) -> Value) -> Option<Outcome> {
        let value = |term| match term {
            Term::Constant(value) => value,
            Term::Read { thread, instruction } => read(thread, instruction),
            Term::Final(location) => last(location),
        };
        let kept = self.filter.as_ref().is_none_or(|filter| filter.is_true(&value));
        kept.then(|| self.observed_terms.iter().copied().map(value).collect())
    }

    /// Whether the condition's proposition is true of one outcome.
    pub fn satisfies(&self, outcome: &[Value]) -> bool {
        self.condition.proposition.is_true(&|term| match term {
            Term::Constant(value) => value,
            _ => {
                let column = self.observed_terms.iter().position(|&observed| observed == term);
                outcome[column.expect("the terms of a condition are observed")]
            }
        })
    }

    /// Whether the condition, quantifier included, holds of these outcomes: herd's `Ok`.
    pub fn holds(&self, outcomes: &BTreeSet<Outcome>) -> bool {
        let mut verdicts = outcomes.iter().map(|outcome| self.satisfies(outcome));
        match self.condition.quantifier {
            Quantifier::Exists => verdicts.any(|satisfied| satisfied),
            Quantifier::NotExists => !verdicts.any(|satisfied| satisfied),
            Quantifier::Forall => verdicts.all(|satisfied| satisfied),
        }
    }

    /// One instruction in LISA syntax with the user's names, such as `r[acq,sys] r0 flag`.
    pub fn display(&self, thread: usize, instruction: usize) -> String {
        let register = |index: usize| self.destinations[thread][index].as_deref().unwrap_or("_");
        let operand = |operand| match operand {
            Operand::Constant(value) => value.to_string(),
            Operand::Read(index) => register(index).to_owned(),
        };
        let Instruction { operation, label } = self.threads[thread][instruction];
        let name = self.named_accesses.get(&(thread, instruction)).map(|name| format!("as.{name}"));
        let tags = Vec::from_iter([label.to_string()].into_iter().filter(|tags| !tags.is_empty()).chain(name));
        let (label, target) = (tags.join(","), register(instruction));
        match operation {
            Operation::Load { location } => format!("r[{label}] {target} {}", self.locations[location.0]),
            Operation::Store { location, value } => {
                format!("w[{label}] {} {}", self.locations[location.0], operand(value))
            }
            Operation::Rmw { location, update } => {
                let update = match update {
                    Update::Exchange(new) => operand(new),
                    Update::FetchAdd(addend) => format!("(add {target} {})", operand(addend)),
                    Update::CompareAndSwap { expected, new } => format!("(cas {} {})", operand(expected), operand(new)),
                };
                format!("rmw[{label}] {target} {update} {}", self.locations[location.0])
            }
            Operation::Fence => format!("f[{label}]"),
        }
    }
}
