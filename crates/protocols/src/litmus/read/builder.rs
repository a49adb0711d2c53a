//! The test under construction. It runs each thread's register moves as they are read, so that no
//! register is left in the result, and it enforces the size limits.

use std::collections::BTreeMap;

use super::condition::Ending;
use super::tokens::{Cursor, Token};
use super::widths::{Widths, negative_widened};
use super::{Format, Result};
use crate::litmus::{
    Instruction, Label, LocationId, MAX_INSTRUCTIONS, MAX_LOCATIONS, MAX_THREADS, MemoryModel, Operand, Operation,
    Term, Test, Update, Value,
};
use crate::sorted::{InOrder, SortedMap};
use crate::source::Warning;

/// A register as the initial state and the condition name it: `1:r0`.
#[derive(Clone, Copy)]
pub struct ThreadRegister<'a> {
    thread: Token<'a>,
    register: Token<'a>,
}

impl<'a> ThreadRegister<'a> {
    pub fn read(cursor: &mut Cursor<'a>) -> Result<ThreadRegister<'a>> {
        let thread = cursor.next_as("a thread", |token| token.thread().map(|_| token))?;
        cursor.expect(":")?;
        Ok(ThreadRegister { thread, register: cursor.name("a register")? })
    }
}

struct Register {
    content: Operand,
    /// Whether it is in the outcome, as it is if it ever held a value from memory.
    is_observed: bool,
    /// Whether it was last written as 32 bits.
    is_narrow: bool,
    /// Whether the initial state gives it a type of 64 bits.
    is_declared_wide: bool,
}

impl Register {
    fn holding(value: Value) -> Register {
        Register { content: Operand::Constant(value), is_observed: false, is_narrow: false, is_declared_wide: false }
    }
}

#[derive(Default)]
struct Thread {
    instructions: Vec<Instruction>,
    destinations: Vec<Option<String>>,
    registers: BTreeMap<String, Register>,
}

struct Location {
    name: String,
    initial: Option<Value>,
    /// Of its accesses.
    bits: Option<u32>,
    is_declared_wide: bool,
}

pub struct Builder {
    pub format: Format,
    pub clusters: Option<Vec<usize>>,
    pub ctas: Option<Vec<usize>>,
    /// The width of the instruction that is being read, if it has one.
    pub bits: Option<u32>,
    pub widths: Widths,
    pub warnings: Vec<Warning>,
    named_accesses: SortedMap<(usize, usize), String>,
    threads: Vec<Thread>,
    locations: Vec<Location>,
}

impl Builder {
    pub fn new(format: Format) -> Builder {
        Builder {
            format,
            clusters: None,
            ctas: None,
            bits: None,
            named_accesses: SortedMap::default(),
            widths: Widths::default(),
            warnings: Vec::new(),
            threads: Vec::new(),
            locations: Vec::new(),
        }
    }

    pub fn thread_count(&self) -> usize {
        self.threads.len()
    }

    pub fn add_thread(&mut self, cursor: &Cursor) -> Result<()> {
        if self.threads.len() == MAX_THREADS {
            return Err(cursor.past_limit(MAX_THREADS, "threads"));
        }
        self.threads.push(Thread::default());
        Ok(())
    }

    pub fn thread(&self, cursor: &Cursor, token: Token) -> Result<usize> {
        let thread = token.thread().filter(|&thread| thread < self.threads.len());
        thread.ok_or_else(|| cursor.malformed(token, format!("the test has no thread `{}`", token.text)))
    }

    /// Reads the name of a location, which its first use declares.
    pub fn location(&mut self, cursor: &mut Cursor) -> Result<LocationId> {
        let name = cursor.name("a location")?;
        if self.format.register(name.text).is_some() || name.text.starts_with('%') {
            return Err(cursor.unsupported(name, "an address in register"));
        }
        if cursor.sees(0, "+") || cursor.sees(0, "[") {
            return Err(cursor.unsupported(name, "an offset into"));
        }
        if let Some(known) = self.locations.iter().position(|location| location.name == name.text) {
            return Ok(LocationId(known));
        }
        if self.locations.len() == MAX_LOCATIONS {
            return Err(cursor.past_limit(MAX_LOCATIONS, "locations"));
        }
        self.locations.push(Location {
            name: name.text.to_owned(),
            initial: None,
            bits: None,
            is_declared_wide: false,
        });
        Ok(LocationId(self.locations.len() - 1))
    }

    /// Reads `x` or `[x]`.
    pub fn address(&mut self, cursor: &mut Cursor) -> Result<LocationId> {
        let bracketed = cursor.eat("[");
        let location = self.location(cursor)?;
        if bracketed {
            cursor.expect("]")?;
        }
        Ok(location)
    }

    /// Reads the address of a location that the program or its initial state has named.
    pub fn known_address(&mut self, cursor: &mut Cursor) -> Result<LocationId> {
        let known = self.locations.len();
        let location = self.address(cursor)?;
        if location.0 < known {
            return Ok(location);
        }
        let name = &self.locations[known].name;
        let error = cursor.span(cursor.previous).error(format!("the test has no location `{name}`"));
        Err(super::ReadError::Malformed(error.suggest(name, self.locations[..known].iter().map(|other| &other.name))))
    }

    /// Notes the width of an access, and refuses a second width for the same location.
    pub fn access_width(&mut self, cursor: &Cursor, mnemonic: Token, location: LocationId, bits: u32) -> Result<()> {
        if *self.locations[location.0].bits.get_or_insert(bits) != bits {
            return Err(cursor.unsupported(mnemonic, "the mixed-size access"));
        }
        if bits == 32 && self.locations[location.0].is_declared_wide {
            self.widths.widening.get_or_insert_with(|| cursor.span(mnemonic));
        }
        Ok(())
    }

    pub fn declare_location(&mut self, location: LocationId, bits: Option<u32>) {
        self.locations[location.0].is_declared_wide |= bits == Some(64);
    }

    pub fn initialize_location(&mut self, cursor: &Cursor, location: LocationId, value: Value) -> Result<()> {
        let Location { name, initial, .. } = &mut self.locations[location.0];
        if *initial.get_or_insert(value) != value {
            return Err(cursor.malformed(cursor.previous, format!("`{name}` has two initial values")));
        }
        Ok(())
    }

    pub fn initialize_register(
        &mut self,
        cursor: &Cursor,
        named: ThreadRegister,
        value: Value,
        bits: Option<u32>,
    ) -> Result<()> {
        let (thread, name) = self.resolve(cursor, named)?;
        let register = self.threads[thread].registers.entry(name).or_insert(Register::holding(value));
        register.is_declared_wide |= bits == Some(64);
        if register.content != Operand::Constant(value) {
            return Err(cursor.malformed(named.register, format!("`{}` has two initial values", named.register.text)));
        }
        Ok(())
    }

    fn resolve(&self, cursor: &Cursor, named: ThreadRegister) -> Result<(usize, String)> {
        let name = self.format.register(named.register.text);
        let name = name.ok_or_else(|| cursor.unsupported(named.register, "the register"))?;
        Ok((self.thread(cursor, named.thread)?, name))
    }

    /// Reads `1:r0`, and gives what that register holds at the end. As in herd, one that nothing sets holds 0.
    pub fn final_register(&mut self, cursor: &mut Cursor, is_listed: bool) -> Result<Term> {
        let named = ThreadRegister::read(cursor)?;
        let (thread, name) = self.resolve(cursor, named)?;
        let register = self.threads[thread].registers.entry(name.clone()).or_insert_with(|| {
            let message = format!("thread {thread} never writes `{name}`, so it reads 0");
            self.warnings.push(Warning(cursor.span(named.register).error(message)));
            Register { is_observed: true, ..Register::holding(0) }
        });
        register.is_observed |= is_listed;
        self.bits = register.is_declared_wide.then_some(64);
        self.content(cursor, thread, name).map(|content| term(thread, content))
    }

    pub fn register(&self, cursor: &mut Cursor) -> Result<String> {
        cursor.next_as("a register such as `r0`", |token| self.format.register(token.text))
    }

    /// What a register holds at this point of its thread; zero at first.
    pub fn content(&mut self, cursor: &Cursor, thread: usize, register: String) -> Result<Operand> {
        let register = self.threads[thread].registers.entry(register).or_insert(Register::holding(0));
        if register.is_narrow && self.bits == Some(64) {
            let span = cursor.span(cursor.previous);
            match register.content {
                Operand::Constant(..0) => return Err(negative_widened(&span)),
                Operand::Constant(_) => {}
                Operand::Read(_) => self.widths.widening = self.widths.widening.take().or(Some(span)),
            }
        }
        Ok(register.content)
    }

    /// Reads a constant or a register.
    pub fn operand(&mut self, cursor: &mut Cursor, thread: usize) -> Result<Operand> {
        match cursor.peek() {
            Some(token) if token.is("(") => Err(cursor.unsupported(token, "the arithmetic that starts at")),
            Some(token) if token.is_name() && self.format.register(token.text).is_none() => {
                Err(cursor.unsupported(token, "taking the address of"))
            }
            Some(token) if token.is_name() => {
                let register = self.register(cursor)?;
                self.content(cursor, thread, register)
            }
            _ => cursor.value().map(Operand::Constant),
        }
    }

    pub fn assign(&mut self, thread: usize, register: String, content: Operand) {
        let register = self.threads[thread].registers.entry(register).or_insert(Register::holding(0));
        (register.content, register.is_narrow) = (content, self.bits == Some(32));
        register.is_observed |= matches!(content, Operand::Read(_));
    }

    /// Has the thread's next instruction run the protocol's access of this name.
    pub fn name_access(&mut self, thread: usize, name: &str) {
        self.named_accesses.insert((thread, self.threads[thread].instructions.len()), name.to_owned());
    }

    /// Appends an instruction, whose result goes to `destination`.
    pub fn push(
        &mut self,
        cursor: &Cursor,
        thread: usize,
        operation: Operation,
        label: Label,
        destination: Option<String>,
    ) -> Result<()> {
        if self.threads.iter().map(|thread| thread.instructions.len()).sum::<usize>() == MAX_INSTRUCTIONS {
            return Err(cursor.past_limit(MAX_INSTRUCTIONS, "instructions"));
        }
        if let Operation::Rmw { location, update: Update::FetchAdd(_) } = operation
            && self.bits.map_or(self.locations[location.0].is_declared_wide, |bits| bits == 64)
        {
            self.widths.wide_sum.get_or_insert_with(|| cursor.span(cursor.previous));
        }
        if let Some(register) = destination.clone() {
            self.assign(thread, register, Operand::Read(self.threads[thread].instructions.len()));
        }
        self.threads[thread].instructions.push(Instruction { operation, label });
        self.threads[thread].destinations.push(destination);
        Ok(())
    }

    pub fn finish(self, name: String, file: String, models: Option<Vec<MemoryModel>>, ending: Ending) -> Test {
        let Ending { mut condition, mut filter, mut listed } = ending;
        condition.proposition.for_each_term(&mut |term| listed.extend(location_of(*term)));
        let mut needed = listed.clone();
        if let Some(filter) = &mut filter {
            filter.for_each_term(&mut |term| needed.extend(location_of(*term)));
        }

        let registers = self.threads.iter().enumerate().flat_map(|(index, thread)| {
            let observed = thread.registers.iter().filter(|(_, register)| register.is_observed);
            observed
                .in_order_by_key(|(name, _)| name.len())
                .map(move |(name, register)| (format!("{index}:{name}"), term(index, register.content)))
        });
        let locations = listed.into_iter().map(|id| (self.locations[id.0].name.clone(), Term::Final(id)));
        let (observed_names, observed_terms) =
            registers.chain(locations.in_order_by_key(|(name, _)| name.clone())).unzip();
        let (threads, destinations) =
            self.threads.into_iter().map(|thread| (thread.instructions, thread.destinations)).unzip();
        let (locations, initial) =
            self.locations.into_iter().map(|location| (location.name, location.initial.unwrap_or(0))).unzip();
        Test {
            name,
            file,
            threads,
            locations,
            initial,
            blocks: Vec::new(),
            models,
            clusters: self.clusters,
            ctas: self.ctas,
            filter,
            condition,
            labels_act_as_fences: false,
            named_accesses: self.named_accesses,
            destinations,
            observed_names,
            observed_terms,
            final_locations: needed.into_iter().collect(),
        }
    }
}

fn term(thread: usize, content: Operand) -> Term {
    match content {
        Operand::Constant(value) => Term::Constant(value),
        Operand::Read(instruction) => Term::Read { thread, instruction },
    }
}

pub fn location_of(term: Term) -> Option<LocationId> {
    match term {
        Term::Final(location) => Some(location),
        Term::Constant(_) | Term::Read { .. } => None,
    }
}
