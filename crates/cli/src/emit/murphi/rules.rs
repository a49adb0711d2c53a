//! The start state, the rules that every check has, and the properties.
//!
//! A rule says whether it is a progress transition, and the deadlock and livelock properties are made from that.

use itertools::Itertools;

use super::block::CHOICE;
use super::buffers;
use super::expr::Context;
use super::handlers::{self, guard_word, word};
use super::layout::{Class, Layout};
use super::text::{all, any, branch, indent, inline, nest, printable, routine, when};
use super::unsure::Variables;
use crate::fsm::{AccessId, AccessKind, Body, EventId, Exit, Expr, StateId, Trigger, VarId};
use crate::semantics::Role;

pub enum Progress {
    Always,
    Never,
    When(String),
}

pub struct Rule {
    pub name: String,
    pub quantifiers: Vec<String>,
    /// What the guard and the body call `b`.
    pub block: Option<String>,
    /// The multiset from which it chooses the element `i`, and which its body may copy to `msg`.
    pub multiset: Option<String>,
    pub guard: String,
    pub body: String,
    pub progress: Progress,
}

impl Rule {
    /// For each block of a class.
    pub fn at_block(
        layout: &Layout<'_>,
        class: &Class<'_>,
        name: &str,
        guard: String,
        body: String,
        progress: Progress,
    ) -> Rule {
        let (name, block) = (format!("{} {name}", class.title), Some(layout.block(class, "self", "a")));
        Rule { name, quantifiers: layout.guard_parameters(class), block, multiset: None, guard, body, progress }
    }

    pub fn single(name: String, guard: String, body: String, progress: Progress) -> Rule {
        Rule { name, quantifiers: Vec::new(), block: None, multiset: None, guard, body, progress }
    }

    fn with_alias(&self, inner: String) -> String {
        self.block.iter().fold(inner, |inner, block| nest(&format!("alias b: {block} do"), &inner))
    }

    fn text(&self, liveness: bool) -> String {
        let is_allowed = match &self.progress {
            Progress::Always => String::new(),
            Progress::Never => "!draining".to_owned(),
            Progress::When(condition) => format!("(!draining | {condition})"),
        };
        let guard = all([when(liveness, is_allowed), self.guard.clone()]);
        let body = when(self.multiset.is_some(), "var msg: Message;\n") + &nest("begin", &self.body);
        let rule = format!("rule \"{}\"\n{}==>\n{body}", printable(&self.name), indent(&guard));
        let rule = self.multiset.iter().fold(rule, |rule, multiset| nest(&format!("choose i: {multiset} do"), &rule));
        match self.quantifiers.join("; ").as_str() {
            "" => self.with_alias(rule) + "\n",
            quantifiers => nest(&format!("ruleset {quantifiers} do"), &self.with_alias(rule)) + "\n",
        }
    }

    /// Returns true if the rule can fire as a progress transition.
    fn search(&self) -> Option<String> {
        let condition = match &self.progress {
            Progress::Always => self.guard.clone(),
            Progress::Never => return None,
            Progress::When(condition) => all([condition.clone(), self.guard.clone()]),
        };
        let condition =
            self.multiset.iter().fold(condition, |test, all| format!("MultiSetCount(i: {all}, {test}) > 0"));
        // A rule that can fire with any choice can with the first.
        let loops = self.quantifiers.iter().rev().map(|one| if one == CHOICE { "choice := 0 to 0" } else { one });
        let test = self.with_alias(branch(&condition, "return true;\n", ""));
        Some(loops.fold(test, |inner, one| inline(&format!("for {one} do"), &inner)))
    }
}

/// The states in which a read hits and changes nothing, so that it is no move unless something checks it.
pub fn idle_states(layout: &Layout<'_>, class: &Class<'_>, access: AccessId) -> Vec<StateId> {
    let controller = class.machine.controller;
    let is_idle = |&state: &StateId| {
        let handler = controller.handler(state, Trigger::Access(access));
        handler.is_some_and(|handler| handler.body == Body::from(Exit::Goto(state)))
            && !layout.unsure.at(class, state).contains(&VarId::DATA)
    };
    controller.stable_states().filter(|_| class.kind(access) == AccessKind::Read).filter(is_idle).collect()
}

/// Deliveries, and the steps of events.
pub fn of_controllers(layout: &Layout<'_>) -> Vec<Rule> {
    let mut rules = Vec::new();
    for class in &layout.classes {
        rules.push(receive(layout, class, false));
        rules.extend(layout.has_multisets().then(|| receive(layout, class, true)));
        rules.extend(layout.has_shared_queues().then(|| block_queue(layout, class)));
        rules.extend(handlers::events(class).flat_map(|(event, is_instant)| raise(layout, class, event, is_instant)));
    }
    rules
}

/// The delivery of a message from the inbox's array, or from its multiset.
fn receive(layout: &Layout<'_>, class: &Class<'_>, is_from_multiset: bool) -> Rule {
    let [id, slot, inbox, can_receive, receive, can_take, take] =
        ["Id", "Slot", "inbox", "can_receive", "receive", "can_take", "take"].map(|word| layout.name(class, word));
    let (choices, multiset) = (layout.choices(class), format!("{inbox}[self].unordered"));
    let (is_there, asking, body) = match is_from_multiset {
        true => (
            String::new(),
            format!("{can_take}(self, {multiset}[i]"),
            format!("msg := {multiset}[i];\nMultiSetRemove(i, {multiset});\n{take}(self, msg{choices});\n"),
        ),
        false => (
            format!("i < {inbox}[self].count & "),
            format!("{can_receive}(self, i"),
            format!("{receive}(self, i{choices});\n"),
        ),
    };
    let guard = all([format!("{is_there}{asking}{choices})"), buffers::fits_message(layout, class, "way")]);
    let mut quantifiers = vec![format!("self: {id}")];
    quantifiers.extend((!is_from_multiset).then(|| format!("i: {slot}")));
    quantifiers.extend(layout.way(class));
    quantifiers.extend(layout.chooses(class).then(|| CHOICE.to_owned()));
    // A block that can choose to stall may do so for ever.
    let progress = match class.machine.controller.handlers().any(|(_, _, one)| one.body.may_choose_to_stall()) {
        true => Progress::When(format!(
            "({is_there}forall each: 0..{} do {asking}{}) end)",
            class.alternatives - 1,
            choices.replace("way", "each")
        )),
        false => Progress::Always,
    };
    let name = format!("{} receives{}", class.title, when(is_from_multiset, " an unordered message"));
    Rule { quantifiers, multiset: is_from_multiset.then_some(multiset), ..Rule::single(name, guard, body, progress) }
}

/// A message that its block may stall, or whose handler has no room to send, comes to the head of its shared queue.
fn block_queue(layout: &Layout<'_>, class: &Class<'_>) -> Rule {
    let [id, slot, inbox, can_receive] = ["Id", "Slot", "inbox", "can_receive"].map(|word| layout.name(class, word));
    let taken = format!("{can_receive}(self, i{})", when(class.alternatives > 1, ", each"));
    let ways = format!("each: 0..{}", class.alternatives - 1);
    let fits = when(
        layout.buffers().is_some(),
        format!(" & exists {ways} do {} end", buffers::fits_message(layout, class, "each")),
    );
    let guard = all([
        format!("i < {inbox}[self].count & !{inbox}[self].messages[i].blocks"),
        format!("(i = 0 | precedes({inbox}[self].messages[i - 1], {inbox}[self].messages[i]))"),
        format!("!({})", super::network::is_behind(layout, class)),
        format!("!(forall {ways} do {taken} end{fits})"),
    ]);
    let (name, body) =
        (format!("{} has a queue blocked", class.title), format!("{inbox}[self].messages[i].blocks := true;\n"));
    Rule {
        quantifiers: vec![format!("self: {id}"), format!("i: {slot}")],
        ..Rule::single(name, guard, body, Progress::Never)
    }
}

/// A block tells all the others of its event at once, when each can take it, and goes on when all have finished.
fn raise(layout: &Layout<'_>, class: &Class<'_>, event: EventId, is_instant: bool) -> Vec<Rule> {
    let (controller, visit, resume) = (class.machine.controller, Trigger::Event(event), Trigger::Raised(event));
    let can_visit = layout.of_siblings(&layout.ask(class, &guard_word(class, visit), "self", "other"));
    let one_visit = branch("other != a", &layout.call(class, &word(class, visit), ["self", "other", "0"]), "");
    let visits = when(layout.has_addresses(), inline("for other: Address do", &one_visit));
    let can_resume = all([layout.ask(class, &guard_word(class, resume), "self", "a"), layout.choice_matters(class)]);
    let resumption = layout.call(class, &word(class, resume), ["self", "a", "choice"]);
    let rule = |verb: &str, guard: String, body: String| {
        Rule::at_block(layout, class, &format!("{verb} {}", controller[event]), guard, body, Progress::Always)
    };
    let fits = buffers::fits_event(layout, class, event, is_instant);
    if is_instant || layout.is_alone() {
        return vec![Rule {
            quantifiers: layout.event_parameters(class, true),
            ..rule("raises", all([can_resume, can_visit, fits]), visits + &resumption)
        }];
    }
    let raises = layout.is_in(class, controller.state_ids().filter(|&state| controller[state].raises() == Some(event)));
    let have_finished = layout.of_siblings(&format!("!{}.visiting", layout.block(class, "self", "other")));
    let have_finished = when(layout.has_flag(class, "visiting"), have_finished);
    vec![
        Rule {
            quantifiers: layout.event_parameters(class, false),
            ..rule("raises", all(["!b.raised".to_owned(), raises, can_visit, fits]), visits + "b.raised := true;\n")
        },
        Rule {
            quantifiers: layout.parameters(class),
            ..rule(
                "goes on after",
                all(["b.raised".to_owned(), can_resume, have_finished, buffers::fits(layout, class, resume)]),
                resumption,
            )
        },
    ]
}

fn start_class(layout: &Layout<'_>, class: &Class<'_>) -> String {
    let controller = class.machine.controller;
    // No trigger is at hand, and an initial value is a constant that needs none.
    let context = Context { layout, class, trigger: Trigger::Access(AccessId::LOAD) };
    let live = class.variables().filter(|&variable| class.machine.live_variables.is_live(StateId::INITIAL, variable));
    let values = live.map(|variable| match (&controller[variable], class.variable(variable)) {
        (_, data) if variable == VarId::DATA && class.role == Role::Directory => match layout.subject.litmus {
            Some(_) => format!("{data}.value := memory({});\n", layout.address()),
            None => format!("{data}.value := 0;\n"),
        },
        (declared, _) if declared.initial == Expr::Undefined => String::new(),
        (declared, target) => context.assign(Some(&target), &declared.ty, &declared.initial, &Variables::new()),
    });
    let flags = layout.flags(class).map(|(flag, _)| format!("b.{flag} := false;\n"));
    let block = format!("b.state := {};\n{}", class.states[StateId::INITIAL.0], values.chain(flags).join(""));
    let block = layout.with_block(class, &block);
    let [id, blocks, inbox] = ["Id", "blocks", "inbox"].map(|word| layout.name(class, word));
    let each = if layout.has_addresses() { nest("for a: Address do", &block) } else { block };
    let nodes = nest(&format!("for self: {id} do"), &format!("{inbox}[self].count := 0;\n{each}"));
    format!("undefine {blocks};\nundefine {inbox};\n{nodes}")
}

fn swmr(layout: &Layout<'_>) -> String {
    let classes = layout.classes.iter().filter(|class| layout.claims(class)).collect_vec();
    let counting = classes.iter().map(|class| {
        let body = branch(&layout.state_has(class, "may_read"), "holders := holders + 1;\n", "")
            + &branch(&layout.state_has(class, "may_write"), "written := true;\n", "");
        nest(&format!("for self: {} do", layout.name(class, "Id")), &body)
    });
    let function = routine(
        "function hasSingleWriter(a: Address): boolean",
        &format!("holders: 0..{}; written: boolean;", layout.topology.cache_count()),
        &format!("holders := 0;\nwritten := false;\n{}return !written | holders = 1;\n", counting.format("")),
    );
    when(!classes.is_empty(), function)
}

pub fn write(layout: &Layout<'_>, driver_start: &str, rules: &[Rule]) -> String {
    let liveness = layout.settings.liveness;
    let quiescent = if layout.subject.litmus.is_some() { "finished()" } else { "quiescent()" };
    let classes: String = layout.classes.iter().map(|class| start_class(layout, class)).collect();
    let start = classes + driver_start + &when(liveness, "draining := false;\n");
    let searches: String = rules.iter().filter_map(Rule::search).collect();
    let (swmr, (functions, invariants)) = (swmr(layout), super::invariants::write(layout));
    let drain = Rule::single("drain".to_owned(), String::new(), "draining := true;\n".to_owned(), Progress::Never);
    let parts = [
        "-- Whether a rule can fire that finishes what has been begun.\n".to_owned(),
        routine("function canDrain(): boolean", "", &(searches + "return false;\n")),
        swmr.clone() + &functions,
        nest("startstate begin", &start) + "\n",
        rules.iter().chain(liveness.then_some(&drain)).map(|rule| rule.text(liveness)).collect(),
        when(!swmr.is_empty(), "invariant \"swmr\" forall a: Address do hasSingleWriter(a) end;\n\n"),
        invariants,
        format!("invariant \"deadlock\" {};\n", any(["canDrain()".to_owned(), quiescent.to_owned()])),
        when(liveness, format!("\nliveness \"livelock\" !draining | {quiescent};\n")),
    ];
    parts.concat()
}
