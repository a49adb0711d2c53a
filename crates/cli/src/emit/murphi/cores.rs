//! A litmus test: a rule for each instruction, prefetches and evictions beside them, the reads of
//! final values, and a rule that prints the outcome.

use itertools::Itertools;

use super::declarations::Declarations;
use super::handlers::{can_begin, word};
use super::layout::{Class, Layout};
use super::rules::{Progress, Rule, idle_states};
use super::subject::{Litmus, OUTCOME};
use super::text::{all, any, first_of, printable, routine, switch, when};
use crate::cores::Cores;
use crate::fsm::{AccessId, AccessKind, Trigger};
use crate::litmus::{Operand, Operation, Proposition, Term, Update};
use crate::semantics::{NodeId, Role};

pub struct Program<'a> {
    layout: &'a Layout<'a>,
    litmus: &'a Litmus<'a>,
    cores: &'a Cores<'a>,
}

impl<'a> Program<'a> {
    pub fn new(layout: &'a Layout<'a>, litmus: &'a Litmus<'a>) -> Program<'a> {
        Program { layout, litmus, cores: &litmus.cores }
    }

    fn location(&self, address: usize) -> String {
        match self.cores.test.locations.get(address) {
            Some(name) => self.layout.names.shared("at", name),
            None => "atFences".to_owned(),
        }
    }

    fn progress(&self, op: usize) -> String {
        let (thread, first) = (self.cores.ops[op].thread, self.cores.ops[op].first);
        self.layout.names.shared(&format!("P{thread}"), &format!("step{}", op - first))
    }

    /// What an instruction has read, named after its register if the outcome has it.
    fn register(&self, op: usize) -> Option<String> {
        let (test, op_facts) = (self.cores.test, &self.cores.ops[op]);
        let (thread, instruction) = (op_facts.thread, op - op_facts.first);
        let observed = test.observed_terms().iter().position(|&term| term == Term::Read { thread, instruction });
        let name = match observed {
            Some(column) => self.layout.names.shared("reg", &test.observed()[column]),
            None => self.layout.names.shared(&format!("P{thread}"), &format!("read{instruction}")),
        };
        matches!(op_facts.operation, Operation::Load { .. } | Operation::Rmw { .. }).then_some(name)
    }

    fn final_value(&self, address: usize) -> String {
        self.layout.names.shared("final", &self.cores.test.locations[address])
    }

    /// The addresses whose final values are read, in that order.
    fn finals(&self) -> impl Iterator<Item = (usize, usize)> {
        self.cores.test.final_locations().iter().map(|location| location.0).enumerate()
    }

    fn has_finals(&self) -> bool {
        self.finals().next().is_some()
    }

    fn ops(&self) -> std::ops::Range<usize> {
        0..self.cores.ops.len()
    }

    fn results(&self) -> impl Iterator<Item = String> {
        let finals = self.finals().map(|(_, address)| self.final_value(address));
        self.ops().filter_map(|op| self.register(op)).chain(finals)
    }

    pub fn variables(&self) -> Declarations {
        let locations =
            (0..self.layout.subject.addresses).map(|address| format!("{}: {address};\n", self.location(address)));
        let steps = self.ops().map(|op| format!("{}: Progress; -- {}\n", self.progress(op), printable(&self.show(op))));
        let results = self.results().map(|result| format!("{result}: Value;\n"));
        let finals = format!(
            "asker: Node; -- The cache that is reading a final value.\nanswers: 0..{};\n",
            self.finals().count()
        );
        Declarations {
            constants: format!("-- The locations.\n{}", locations.format("")),
            types: "Progress: enum {waiting, issued, done};\n".to_owned(),
            variables: steps.chain(results).join("") + &when(self.has_finals(), finals),
        }
    }

    fn show(&self, op: usize) -> String {
        let (thread, first) = (self.cores.ops[op].thread, self.cores.ops[op].first);
        format!("P{thread}: {}", self.cores.test.display(thread, op - first))
    }

    pub fn start(&self) -> String {
        let steps = self.ops().map(|op| format!("{} := waiting;\n", self.progress(op)));
        steps.chain(self.results().map(|result| format!("undefine {result};\n"))).join("")
            + &when(self.has_finals(), "undefine asker;\nanswers := 0;\n")
    }

    pub fn procedures(&self) -> String {
        let (layout, cores) = (self.layout, self.cores);
        let initial = |address| (self.location(address), format!("return {};\n", cores.memory(address)));
        let memory = switch("a", (0..layout.subject.addresses).map(initial), "return 0;\n");
        let instructions = self.ops().filter(|&op| cores.ops[op].access.is_some()).map(|op| {
            let (cache, location) = (layout.node(cores.ops[op].cache), self.location(cores.ops[op].address));
            let read = self.register(op).map(|register| format!("{register} := data.value;\n"));
            let condition = format!("{} = issued & self = {cache} & a = {location}", self.progress(op));
            (condition, format!("{} := done;\n{}", self.progress(op), read.unwrap_or_default()))
        });
        let finals = self.finals().map(|(index, address)| {
            let condition =
                format!("!isundefined(asker) & self = asker & answers = {index} & a = {}", self.location(address));
            (
                condition,
                format!("{} := data.value;\nundefine asker;\nanswers := answers + 1;\n", self.final_value(address)),
            )
        });
        let ended = all(self.ops().map(|op| format!("{} = done", self.progress(op))));
        let answered = when(self.has_finals(), format!(" & answers = {}", self.finals().count()));
        [
            routine("function memory(a: Address): Value", "", &memory),
            "-- A block has performed its access: an instruction, the read of a final value, or a prefetch.\n"
                .to_owned(),
            routine(
                "procedure complete(self: Node; a: Address; var data: Data)",
                "",
                &first_of(instructions.chain(finals), ""),
            ),
            routine("function ended(): boolean", "", &format!("return {ended};\n")),
            routine("function finished(): boolean", "", &format!("return ended(){answered} & quiescent();\n")),
            when(self.has_finals(), self.final_guards()),
        ]
        .concat()
    }

    fn final_guards(&self) -> String {
        let layout = self.layout;
        let next =
            any(self.finals().map(|(index, address)| format!("answers = {index} & a = {}", self.location(address))));
        let at_rest = layout.classes.iter().map(|class| {
            let [slot, inbox] = ["Slot", "inbox"].map(|word| layout.name(class, word));
            let empty = match layout.has_addresses() {
                true => {
                    format!("forall i: {slot} do i >= {inbox}[self].count | {inbox}[self].messages[i].address != a end")
                }
                false => format!("{inbox}[self].count = 0"),
            };
            let shown = layout.hides_writes(class).then(|| format!("!{}", layout.state_has(class, "hides_write")));
            layout.for_all_nodes(class, &all([layout.state_has(class, "is_stable"), shown.unwrap_or_default(), empty]))
        });
        let is_wanted = format!("return ended() & isundefined(asker) & {next};\n");
        format!(
            "-- Whether the final value of the location is to be read next.\n{}{}",
            routine("function isWanted(a: Address): boolean", "", &is_wanted),
            routine("function isFlushed(a: Address): boolean", "", &format!("return {};\n", all(at_rest)))
        )
    }

    pub fn rules(&self) -> Vec<Rule> {
        let mut rules = self.ops().flat_map(|op| self.instruction(op)).collect_vec();
        for (_, address) in self.finals() {
            let readers = self.cores.threads.iter().filter(|&&(cache, _)| self.uses(cache, address));
            rules.extend(readers.map(|&(cache, access)| self.final_read(cache, access, address)));
        }
        for class in self.layout.classes.iter().filter(|_| !self.cores.test.locations.is_empty()) {
            let is_spontaneous = |&access: &AccessId| {
                class.kind(access) == AccessKind::Evict || (access == AccessId::LOAD && class.role == Role::Cache)
            };
            rules.extend(class.accesses().filter(is_spontaneous).map(|access| self.spontaneous(class, access)));
        }
        rules.push(self.outcome());
        rules
    }

    /// Whether a cache prefetches the location, and may read its final value.
    fn uses(&self, cache: NodeId, address: usize) -> bool {
        let accesses = self.cores.ops.iter().filter(|op| op.address == address && op.access.is_some());
        let users = accesses.map(|op| op.cache).collect_vec();
        let is_first = self.cores.threads.first().is_some_and(|&(first, _)| first == cache);
        self.litmus.prefetches_all || users.contains(&cache) || (users.is_empty() && is_first)
    }

    fn operand(&self, op: usize, operand: Operand) -> String {
        match operand {
            Operand::Constant(value) => value.to_string(),
            Operand::Read(index) => self.register(self.cores.ops[op].first + index).unwrap_or("0".to_owned()),
        }
    }

    fn block(&self, cache: NodeId, address: usize) -> Option<String> {
        Some(self.layout.block(self.layout.class_of(cache), &self.layout.node(cache), &self.location(address)))
    }

    /// The guard and the call with which a cache begins an access.
    fn begin(&self, cache: NodeId, access: AccessId, address: usize) -> (String, String) {
        let (layout, class, trigger) = (self.layout, self.layout.class_of(cache), Trigger::Access(access));
        let (node, location) = (layout.node(cache), self.location(address));
        let guard = can_begin(layout, class, access, &node, &location);
        (guard, layout.call(class, &word(class, trigger), [&node, &location, "0"]))
    }

    /// Through the cache, and in the core for a fence that needs no cache or a load that the store buffer serves.
    fn instruction(&self, index: usize) -> Vec<Rule> {
        let (op, progress) = (&self.cores.ops[index], self.progress(index));
        let members =
            |set: u64| self.ops().filter(move |other| set >> other & 1 != 0).map(|other| self.progress(other));
        let waits = members(op.waits).map(|other| format!("{other} = done"));
        let excludes = members(op.excludes).map(|other| format!("{other} != issued"));
        let ready = all([format!("{progress} = waiting")].into_iter().chain(waits).chain(excludes));
        let rule = |suffix: &str, guard, body| Rule::single(self.show(index) + suffix, guard, body, Progress::Always);
        let Some(access) = op.access else { return vec![rule("", ready, format!("{progress} := done;\n"))] };
        let set = |field: &str, operand| format!("b.operand.{field} := {};\n", self.operand(index, operand));
        let operand = match op.operation {
            Operation::Load { .. } | Operation::Fence => String::new(),
            Operation::Store { value, .. } | Operation::Rmw { update: Update::Exchange(value), .. } => {
                set("value", value)
            }
            Operation::Rmw { update: Update::FetchAdd(addend), .. } => {
                set("value", addend) + "b.operand.operation := fetchAdd;\n"
            }
            Operation::Rmw { update: Update::CompareAndSwap { expected, new }, .. } => {
                set("value", new) + &set("expected", expected) + "b.operand.operation := compareAndSwap;\n"
            }
        };
        let (is_free, begin) = self.begin(op.cache, access, op.address);
        let drained = op.forwards.map(|store| format!("{} = done", self.progress(store)));
        let guard = all([ready.clone(), drained.unwrap_or_default(), is_free]);
        let block = self.block(op.cache, op.address);
        let quantifiers = self.layout.way(self.layout.class_of(op.cache));
        let mut rules =
            vec![Rule { block, quantifiers, ..rule("", guard, format!("{progress} := issued;\n{operand}{begin}")) }];
        if let Some((store, register)) = op.forwards.zip(self.register(index))
            && let Operation::Store { value, .. } = self.cores.ops[store].operation
        {
            let guard = all([ready, format!("{} != done", self.progress(store))]);
            let body = format!("{progress} := done;\n{register} := {};\n", self.operand(store, value));
            rules.push(rule(", from the store buffer", guard, body));
        }
        rules
    }

    fn final_read(&self, cache: NodeId, access: AccessId, address: usize) -> Rule {
        let ((is_free, begin), location) = (self.begin(cache, access, address), self.location(address));
        let name =
            format!("{} reads the final {}", self.layout.topology.name(cache), self.cores.test.locations[address]);
        let guard = format!("isWanted({location}) & isFlushed({location}) & {is_free}");
        let body = format!("asker := {};\n{begin}", self.layout.node(cache));
        let quantifiers = self.layout.way(self.layout.class_of(cache));
        Rule { block: self.block(cache, address), quantifiers, ..Rule::single(name, guard, body, Progress::Always) }
    }

    /// A prefetch or an eviction. Evicting a hidden write is a progress transition, once the final value is wanted.
    fn spontaneous(&self, class: &Class<'_>, access: AccessId) -> Rule {
        let (layout, trigger) = (self.layout, Trigger::Access(access));
        let blocks = class.nodes.iter().copied().cartesian_product(0..layout.subject.addresses).collect_vec();
        let is_active = |&&(node, address): &&(NodeId, usize)| {
            address < self.cores.test.locations.len() && (class.role != Role::Cache || self.uses(node, address))
        };
        let left_out = blocks.iter().filter(|block| !is_active(block)).map(|&(node, address)| {
            format!("!(self = {} & {} = {})", layout.node(node), layout.address(), self.location(address))
        });
        let idle = idle_states(layout, class, access);
        let is_move = when(!idle.is_empty(), format!("!({})", layout.is_in(class, idle)));
        let guard = all(left_out.chain([can_begin(layout, class, access, "self", "a"), is_move]));
        let is_eviction = class.kind(access) == AccessKind::Evict;
        let progress = match is_eviction && self.has_finals() && layout.hides_writes(class) {
            true => {
                Progress::When(format!("isWanted({}) & {}", layout.address(), layout.state_has(class, "hides_write")))
            }
            false => Progress::Never,
        };
        let name = if is_eviction { &class.machine.controller[access].name } else { "prefetch" };
        Rule::at_block(
            layout,
            class,
            name,
            guard,
            layout.call(class, &word(class, trigger), ["self", "a", "0"]),
            progress,
        )
    }

    fn term(&self, term: Term) -> String {
        match term {
            Term::Constant(value) => value.to_string(),
            Term::Final(location) => self.final_value(location.0),
            Term::Read { thread, instruction } => {
                let first = self.cores.ops.iter().position(|op| op.thread == thread);
                first.and_then(|first| self.register(first + instruction)).unwrap_or("0".to_owned())
            }
        }
    }

    fn proposition(&self, proposition: &Proposition) -> String {
        match proposition {
            Proposition::Equal(left, right) => format!("{} = {}", self.term(*left), self.term(*right)),
            Proposition::Not(inner) => format!("!({})", self.proposition(inner)),
            Proposition::All(parts) => all(parts.iter().map(|part| self.proposition(part))),
            Proposition::Any(parts) => any(parts.iter().map(|part| self.proposition(part))),
        }
    }

    /// Changes nothing. `put` shows a variable with its name, and a sum without.
    fn outcome(&self) -> Rule {
        let test = self.cores.test;
        let terms = test.observed_terms().iter().map(|&term| self.term(term)).collect_vec();
        let values = test
            .observed()
            .iter()
            .zip(&terms)
            .map(|(name, term)| format!("put \" {}=\"; put {term} + 0;\n", printable(name)));
        let mut body = format!("put \"{OUTCOME}\";\n{}put \"\\n\";\n", values.format(""));
        if self.layout.settings.stops_at_forbidden {
            let allowed = self.litmus.allowed.iter().map(|outcome| {
                format!("({})", all(terms.iter().zip(outcome).map(|(term, value)| format!("{term} = {value}"))))
            });
            body += &format!("-- What the memory model allows.\nassert {} \"forbidden-outcome\";\n", any(allowed));
        }
        let guard =
            all(["finished()".to_owned()].into_iter().chain(test.filter.iter().map(|filter| self.proposition(filter))));
        Rule::single("show the outcome".to_owned(), guard, body, Progress::Never)
    }
}
