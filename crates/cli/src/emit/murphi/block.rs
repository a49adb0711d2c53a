//! How the model refers to one block, what the block holds beside its variables, and what its state says of it.

use super::layout::{Checking, Class, Layout};
use super::text::{all, any, nest, routine, switch, when};
use crate::fsm::{Permission, StateId, Trigger};
use crate::semantics::Role;

/// The value that a write of the protocol check stores, or 2 for another word, as a quantifier and as a parameter.
pub const CHOICE: &str = "choice: Choice";

/// Of a block `b` with a pending access.
pub const READS: &str = "(b.pending = reading | b.pending = updating)";
pub const WRITES: &str = "(b.pending = writing | b.pending = updating)";

impl Layout<'_> {
    pub fn has_strong(&self, class: &Class<'_>) -> bool {
        self.checking != Checking::Never && class.accesses().any(|access| class.machine.accesses[access.0].is_strong)
    }

    /// Whether the class's blocks note where a partial write goes, as `word`.
    pub fn has_words(&self, class: &Class<'_>) -> bool {
        self.subject.litmus.is_none() && class.accesses().any(|access| class.machine.controller[access].is_partial())
    }

    pub fn any_has_words(&self) -> bool {
        self.classes.iter().any(|class| self.has_words(class))
    }

    /// Whether a write takes its value only when it is performed, from the rule's `choice`.
    pub fn chooses(&self, class: &Class<'_>) -> bool {
        let is_late = |access: crate::fsm::AccessId| {
            let traits = class.machine.accesses[access.0];
            class.kind(access).writes() && traits.is_strong && !traits.floats
        };
        self.checking != Checking::Never && class.accesses().any(is_late)
    }

    /// The condition under which a second value of `choice` can make a difference to `b`.
    pub fn choice_matters(&self, class: &Class<'_>) -> String {
        let is_open = format!("!isundefined(b.pending) & {WRITES} & isundefined(b.operand.value)");
        let fits = match self.has_words(class) {
            true => " & (isundefined(b.word) ? choice < 2 : b.word = anyWord)".to_owned(),
            false => when(self.any_has_words(), " & choice < 2"),
        };
        when(self.chooses(class), format!("(choice = 0 | {is_open}{fits})"))
    }

    /// The flags of events that the class needs, each with its meaning.
    pub fn flags(&self, class: &Class<'_>) -> impl Iterator<Item = (&'static str, &'static str)> + use<> {
        let machine = class.machine;
        let takes_steps = !self.is_alone() && machine.events.iter().any(|&(_, is_instant)| !is_instant);
        let visits = machine.controller.handlers().any(|(_, trigger, _)| matches!(trigger, Trigger::Event(_)));
        let raises = !self.is_alone() && class.accesses().any(|access| machine.accesses[access.0].raises_event);
        let flags = [
            takes_steps.then_some(("raised", "It has told the other blocks of its event, and waits for them.")),
            visits.then_some(("visiting", "It is handling another block's event.")),
            raises.then_some(("raising", "Its transaction may raise an event. A cache runs one such at a time.")),
        ];
        flags.into_iter().flatten()
    }

    pub fn has_flag(&self, class: &Class<'_>, flag: &str) -> bool {
        self.flags(class).any(|(name, _)| name == flag)
    }

    /// The address `a`, which a model with one address leaves out.
    pub fn address(&self) -> &'static str {
        if self.has_addresses() { "a" } else { "0" }
    }

    pub fn block(&self, class: &Class<'_>, node: &str, address: &str) -> String {
        format!("{}[{node}]{}", self.name(class, "blocks"), when(self.has_addresses(), format!("[{address}]")))
    }

    /// The statements, with `b` for the block of `self` at `a`.
    pub fn with_block(&self, class: &Class<'_>, body: &str) -> String {
        nest(&format!("alias b: {} do", self.block(class, "self", "a")), body)
    }

    /// What names one block.
    pub fn place(&self, class: &Class<'_>) -> Vec<String> {
        let address = self.has_addresses().then(|| "a: Address".to_owned());
        [format!("self: {}", self.name(class, "Id"))].into_iter().chain(address).collect()
    }

    /// The number of the alternative that a handler takes, if the class has any.
    pub fn way(&self, class: &Class<'_>) -> Vec<String> {
        let count = class.alternatives;
        Vec::from_iter((count > 1).then(|| format!("way: 0..{}", count - 1)))
    }

    /// The parameters of a guard, and the quantifiers of a rule.
    pub fn guard_parameters(&self, class: &Class<'_>) -> Vec<String> {
        [self.place(class), self.way(class)].concat()
    }

    /// Those of a handler.
    pub fn parameters(&self, class: &Class<'_>) -> Vec<String> {
        self.guard_parameters(class).into_iter().chain(self.chooses(class).then(|| CHOICE.to_owned())).collect()
    }

    /// The quantifiers of a rule that raises an event, in which the block may also go on at once.
    pub fn event_parameters(&self, class: &Class<'_>, goes_on: bool) -> Vec<String> {
        let combinations = class.alternatives.saturating_pow(self.subject.addresses as u32);
        let ways = (self.has_addresses() && combinations > 1).then(|| format!("ways: 0..{}", combinations - 1));
        if goes_on { self.parameters(class) } else { self.place(class) }.into_iter().chain(ways).collect()
    }

    /// The arguments that follow a message.
    pub fn choices(&self, class: &Class<'_>) -> String {
        when(class.alternatives > 1, ", way") + &when(self.chooses(class), ", choice")
    }

    /// A call of one of the class's guards.
    pub fn ask(&self, class: &Class<'_>, word: &str, node: &str, address: &str) -> String {
        format!("{}({})", self.name(class, word), self.arguments(class, node, address))
    }

    /// The siblings of a block that raises an event each take their digit of `ways`.
    pub fn arguments(&self, class: &Class<'_>, node: &str, address: &str) -> String {
        let count = class.alternatives;
        let weights = (0..self.subject.addresses as u32).map(|other| (other, count.saturating_pow(other)));
        let weight = weights
            .skip(1)
            .fold("1".to_owned(), |rest, (other, weight)| format!("(other = {other} ? {weight} : {rest})"));
        let way = if address == "other" { format!(", (ways / {weight}) % {count}") } else { ", way".to_owned() };
        format!("{node}{}{}", when(self.has_addresses(), format!(", {address}")), when(count > 1, way))
    }

    /// A call of one of the class's handlers.
    pub fn call(&self, class: &Class<'_>, word: &str, [node, address, choice]: [&str; 3]) -> String {
        let arguments = self.arguments(class, node, address);
        format!("{}({arguments}{});\n", self.name(class, word), when(self.chooses(class), format!(", {choice}")))
    }

    /// The condition, of every other block of the same cache, which is at `other`.
    pub fn of_siblings(&self, condition: &str) -> String {
        when(self.has_addresses(), format!("forall other: Address do other = a | {condition} end"))
    }

    pub fn is_in(&self, class: &Class<'_>, states: impl IntoIterator<Item = StateId>) -> String {
        any(states.into_iter().map(|state| format!("b.state = {}", class.states[state.0])))
    }

    /// Whether the state of the block of `self` at `a` has one of the properties that [`predicates`] defines.
    pub fn state_has(&self, class: &Class<'_>, word: &str) -> String {
        format!("{}({}.state)", self.name(class, word), self.block(class, "self", "a"))
    }

    pub fn for_all_nodes(&self, class: &Class<'_>, condition: &str) -> String {
        format!("forall self: {} do {condition} end", self.name(class, "Id"))
    }

    /// Whether the single-writer, multiple-reader invariant is claimed of the class.
    pub fn claims(&self, class: &Class<'_>) -> bool {
        self.subject.litmus.is_none()
            && class.role == Role::Cache
            && class.machine.permissions.iter().any(|&permission| permission != Permission::None)
    }

    pub fn hides_writes(&self, class: &Class<'_>) -> bool {
        self.subject.litmus.is_some() && class.machine.hides_write.contains(&true)
    }
}

/// The properties of each class's states, and `quiescent()`.
pub fn predicates(layout: &Layout<'_>) -> String {
    let mut text = String::new();
    for class in &layout.classes {
        let machine = class.machine;
        let predicate = |word: &str, holds: &dyn Fn(usize) -> bool| {
            let head =
                format!("function {}(var s: {}): boolean", layout.name(class, word), layout.name(class, "State"));
            let states = (0..class.states.len()).filter(|&state| holds(state));
            let cases = states.map(|state| (class.states[state].clone(), "return true;\n".to_owned()));
            routine(&head, "", &switch("s", cases, "return false;\n"))
        };
        text += &predicate("is_stable", &|state| machine.controller.states[state].stable);
        if layout.claims(class) {
            text += &predicate("may_read", &|state| machine.permissions[state] >= Permission::Read);
            text += &predicate("may_write", &|state| machine.permissions[state] == Permission::Write);
        }
        if layout.hides_writes(class) {
            text += &predicate("hides_write", &|state| machine.hides_write[state]);
        }
    }
    let at_rest = layout.classes.iter().map(|class| {
        let stable = layout.state_has(class, "is_stable");
        let stable = if layout.has_addresses() { format!("forall a: Address do {stable} end") } else { stable };
        let inbox = layout.name(class, "inbox");
        let unordered = when(layout.has_multisets(), format!(" & MultiSetCount(i: {inbox}[self].unordered, true) = 0"));
        layout.for_all_nodes(class, &format!("{inbox}[self].count = 0{unordered} & {stable}"))
    });
    text + &routine("function quiescent(): boolean", "", &format!("return {};\n", all(at_rest)))
}
