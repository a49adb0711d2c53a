//! The rules of the protocol check: every cache may begin any access or eviction at any time.

use super::block::CHOICE;
use super::buffers;
use super::ghost;
use super::handlers::{self, guard_word, word};
use super::layout::{Checking, Class, Layout};
use super::rules::{Progress, Rule, idle_states};
use super::text::{all, when};
use crate::fsm::{AccessId, AccessKind, Action, EventId, StateId, Trigger};

pub fn rules(layout: &Layout<'_>) -> Vec<Rule> {
    let of_class = |class| {
        let events = handlers::events(class)
            .filter(|_| layout.is_alone())
            .filter_map(|(event, _)| foreign(layout, class, event));
        class.accesses().map(|access| begin(layout, class, access)).chain(events).collect::<Vec<_>>()
    };
    layout.classes.iter().flat_map(of_class).collect()
}

fn begin(layout: &Layout<'_>, class: &Class<'_>, access: AccessId) -> Rule {
    let (controller, trigger) = (class.machine.controller, Trigger::Access(access));
    let (kind, traits) = (class.kind(access), class.machine.accesses[access.0]);
    let is_checked = layout.checking != Checking::Never && traits.is_strong && (kind.reads() || kind.writes());
    let (has_choice, floats) = (is_checked && kind.writes(), is_checked && traits.floats);
    let completes = |&state: &StateId| {
        let paths = controller.handler(state, trigger).map(|handler| handler.body.paths()).unwrap_or_default();
        paths.iter().any(|path| controller[path.next].stable || path.actions.contains(&&Action::Perform))
    };
    let at_once = when(!floats, layout.is_in(class, controller.state_ids().filter(completes)));
    let matters = all([when(layout.checking != Checking::Always, "checking"), at_once]);
    let idle = idle_states(layout, class, access);
    let is_move = match layout.checking {
        _ if idle.is_empty() => String::new(),
        Checking::Always if is_checked => String::new(),
        _ if is_checked => format!("(checking | !({}))", layout.is_in(class, idle)),
        _ => format!("!({})", layout.is_in(class, idle)),
    };
    let guard = all([
        when(has_choice && matters != "true", format!("(choice = 0 | {matters})")),
        handlers::can_begin(layout, class, access, "self", "a"),
        is_move,
        buffers::fits(layout, class, trigger),
    ]);
    let choice = if has_choice { "choice" } else { "0" };
    let is_partial = controller[access].is_partial();
    let is_watched = if is_partial && floats { "checking & choice < 2" } else { "checking" };
    let operand = match (kind.writes(), has_choice, floats) {
        (false, ..) => "",
        (true, false, _) if is_partial => "b.word := otherWord;\n",
        (true, true, true) if is_partial => {
            "if checking & choice < 2 then b.operand.value := choice; else b.word := otherWord; end;\n"
        }
        (true, true, false) if is_partial => "b.word := checking ? anyWord : otherWord;\n",
        (true, false, _) => "b.operand.value := 0;\n",
        (true, true, true) => "b.operand.value := choice;\n",
        (true, true, false) if layout.checking == Checking::Always => "",
        (true, true, false) => "if !checking then b.operand.value := 0; end;\n",
    };
    let pending = match kind {
        AccessKind::Read => "reading",
        AccessKind::Write => "writing",
        _ => "updating",
    };
    let strong = format!("b.strong := {};\n", if is_checked { is_watched } else { "false" });
    let ends_check = layout.checking == Checking::UntilWeakWrite && kind.writes() && !traits.is_strong && !is_partial;
    let (floating, address) = (ghost::floating(layout, class, layout.address()), layout.address());
    let body = [
        operand.to_owned(),
        when(layout.has_strong(class) && kind != AccessKind::Evict, strong),
        when(floats, format!("if {is_watched} then beginFloating({floating}, {address}, {pending}, {choice}); end;\n")),
        layout.call(class, &word(class, trigger), ["self", "a", choice]),
        when(ends_check, "if checking then stopChecking(); end;\n"),
    ];
    let mut rule = Rule::at_block(layout, class, &controller[access].name, guard, body.concat(), Progress::Never);
    rule.quantifiers.extend(has_choice.then(|| if is_partial { CHOICE } else { "choice: Value" }.to_owned()));
    rule
}

/// With one address, an event comes from a block that is not modelled.
fn foreign(layout: &Layout<'_>, class: &Class<'_>, event: EventId) -> Option<Rule> {
    let trigger = Trigger::Event(event);
    let guard = all([
        "!b.visiting".to_owned(),
        layout.ask(class, &guard_word(class, trigger), "self", "a"),
        layout.choice_matters(class),
    ]);
    let name = format!("hears {} from another block", class.machine.controller[event]);
    let body = layout.call(class, &word(class, trigger), ["self", "a", "choice"]);
    let rule = Rule {
        quantifiers: layout.parameters(class),
        ..Rule::at_block(layout, class, &name, guard, body, Progress::Never)
    };
    layout.has_flag(class, "visiting").then_some(rule)
}
