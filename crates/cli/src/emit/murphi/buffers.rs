//! Finite buffers: a rule can fire only if every queue has room for all that the rule sends.
//!
//! A guard may change nothing, so it runs the handler on a copy of the block and counts the messages for each queue.
//! That dry run leaves out data, which no handler can test.

use itertools::Itertools;

use super::declarations::Declarations;
use super::expr::Context;
use super::handlers::{self, bodies, numbered, word};
use super::layout::{Class, Layout};
use super::network;
use super::text::{branch, inline, nest, routine, switch, when};
use super::unsure::Variables;
use crate::fsm::{Action, Body, Destination, EventId, Exit, Send, StateId, Trigger, Type};
use crate::semantics::Role;

/// The most messages that one rule sends to one node.
fn most_sent(layout: &Layout<'_>) -> usize {
    layout.classes.iter().map(network::most_sent).fold(1, usize::max) * layout.subject.addresses
}

pub fn declare(layout: &Layout<'_>, declarations: &mut Declarations) {
    let Some(room) = layout.buffers() else { return };
    declarations.constants += &format!("BUFFERS: {room}; -- How many messages each shared queue has room for.\n");
    declarations.types += &format!(
        "Queue: 0..{};
-- What one rule would put into each queue, and take from it.
Flow: array[Node] of array[Queue] of record sent: 0..{}; taken: 0..1; end;
",
        network::queue_count(layout) - 1,
        most_sent(layout)
    );
}

/// The function `hasRoom`. A proxy shares the queues of its shim.
fn has_room(layout: &Layout<'_>) -> String {
    let classes = layout.classes.iter().map(|class| {
        let [id, slot, inbox] = ["Id", "Slot", "inbox"].map(|word| layout.name(class, word));
        let proxy = (layout.has_proxies && class.role == Role::Shim)
            .then(|| format!(" + flow[{}][q].sent", layout.node(layout.topology.proxy(class.cluster))));
        let is_waiting = format!("i < {inbox}[self].count & {inbox}[self].messages[i].queue = q");
        let test = nest(&format!("for i: {slot} do"), &branch(&is_waiting, "length := length + 1;\n", ""))
            + &branch("length > BUFFERS + flow[self][q].taken", "return false;\n", "");
        let queue =
            format!("length := flow[self][q].sent{};\n", proxy.unwrap_or_default()) + &branch("length > 0", &test, "");
        nest(&format!("for self: {id} do"), &nest("for q: Queue do", &queue))
    });
    let locals = format!("length: 0..BUFFERS + {};", 2 * most_sent(layout));
    routine("function hasRoom(var flow: Flow): boolean", &locals, &(classes.collect::<String>() + "return true;\n"))
}

/// The condition that there is room for what the trigger's handler sends at the block of `self` at `a`.
pub fn fits(layout: &Layout<'_>, class: &Class<'_>, trigger: Trigger) -> String {
    when(layout.buffers().is_some(), layout.ask(class, &format!("fits_{}", word(class, trigger)), "self", "a"))
}

/// The same for the message in slot `i` of the inbox, with the alternative of this name.
pub fn fits_message(layout: &Layout<'_>, class: &Class<'_>, way: &str) -> String {
    let call =
        format!("{}(self, i{})", layout.name(class, "fits_receive"), when(class.alternatives > 1, format!(", {way}")));
    when(layout.buffers().is_some(), call)
}

/// The same for an event's visits to all other blocks and, if it is instant, for the block that raises it.
pub fn fits_event(layout: &Layout<'_>, class: &Class<'_>, event: EventId, is_instant: bool) -> String {
    let parameters = layout.event_parameters(class, is_instant);
    let arguments = parameters.iter().filter_map(|parameter| parameter.split(':').next()).join(", ");
    when(layout.buffers().is_some(), format!("{}({arguments})", layout.name(class, &event_word(class, event))))
}

fn event_word(class: &Class<'_>, event: EventId) -> String {
    format!("fits_raise_{}", class.machine.controller[event])
}

/// The functions that those conditions call.
pub fn functions(layout: &Layout<'_>) -> String {
    if layout.buffers().is_none() {
        return String::new();
    }
    has_room(layout) + &layout.classes.iter().map(|class| of_class(layout, class)).collect::<String>()
}

fn of_class(layout: &Layout<'_>, class: &Class<'_>) -> String {
    let guard = |word: &str, parameters: &[String], counts: &str| {
        let head = format!("function {}({}): boolean", layout.name(class, word), parameters.join("; "));
        routine(&head, "flow: Flow;", &format!("clear flow;\n{counts}return hasRoom(flow);\n"))
    };
    let count = |trigger, address| {
        let name = layout.name(class, &format!("count_{}", word(class, trigger)));
        format!("{name}({}, flow);\n", layout.arguments(class, "self", address))
    };
    let parameters = layout.guard_parameters(class);
    let counter = |trigger| {
        let cases = bodies(class, trigger).map(|(state, body)| {
            (class.states[state.0].clone(), dry_run(Context { layout, class, trigger }, state, body))
        });
        counting(layout, class, &word(class, trigger), &parameters, &switch("b.state", cases, ""))
    };
    let alone = |trigger| guard(&format!("fits_{}", word(class, trigger)), &parameters, &count(trigger, "a"));
    let mut text = String::new();
    for trigger in class.accesses().map(Trigger::Access) {
        text += &(counter(trigger) + &alone(trigger));
    }
    for (event, is_instant) in handlers::events(class) {
        let (visit, resume) = (Trigger::Event(event), Trigger::Raised(event));
        let visits = inline("for other: Address do", &branch("other != a", &count(visit, "other"), ""));
        let counts = visits + &when(is_instant, count(resume, "a"));
        text += &(counter(visit) + &counter(resume) + &when(!is_instant, alone(resume)));
        text += &guard(&event_word(class, event), &layout.event_parameters(class, is_instant), &counts);
    }
    let handlers = class.machine.controller.state_ids().map(|state| {
        let cases = handlers::deliveries(layout, class, state);
        let cases = cases.map(|(kind, context, body)| (kind, dry_run(context, state, body)));
        (class.states[state.0].clone(), switch("msg.kind", cases, ""))
    });
    let with_message = [parameters, vec!["var msg: Message".to_owned()]].concat();
    text += &counting(layout, class, "receive", &with_message, &switch("b.state", handlers, ""));
    let [id, slot, inbox, count] = ["Id", "Slot", "inbox", "count_receive"].map(|word| layout.name(class, word));
    let way = when(class.alternatives > 1, ", way");
    let counts = format!("flow[self][msg.queue].taken := 1;\n{count}(self, msg.address{way}, msg, flow);\n");
    let parameters = [vec![format!("self: {id}"), format!("i: {slot}")], layout.way(class)].concat();
    text + &guard("fits_receive", &parameters, &nest(&format!("alias msg: {inbox}[self].messages[i] do"), &counts))
}

/// A procedure that runs the handlers on a copy of the block, and adds what they send to `flow`.
fn counting(layout: &Layout<'_>, class: &Class<'_>, word: &str, parameters: &[String], handlers: &str) -> String {
    let name = layout.name(class, &format!("count_{word}"));
    let locals = [format!("b: {}; receiver: Node;", layout.name(class, "Block"))];
    let locals = locals.into_iter().chain(handlers::temporaries(layout, class, handlers)).join(" ");
    let body = format!("b := {};\n{handlers}", layout.block(class, "self", "a"));
    routine(&format!("procedure {name}({}; var flow: Flow)", parameters.join("; ")), &locals, &body)
}

fn dry_run(context: Context<'_>, state: StateId, body: &Body) -> String {
    sending(context, &numbered(body, 0), context.layout.unsure.at(context.class, state))
}

fn sending(context: Context<'_>, body: &Body, mut unsure: Variables) -> String {
    let (Context { layout, class, trigger }, mut text) = (context, String::new());
    if body.sends().next().is_none() {
        return text;
    }
    for statement in &body.statements {
        match &statement.action {
            Action::Assign(variable, value) if class.machine.controller[*variable].ty != Type::Data => {
                let ty = &class.machine.controller[*variable].ty;
                text += &context.assign(Some(&class.variable(*variable)), ty, value, &unsure);
            }
            Action::Send(send) => text += &count_send(context, send),
            _ => {}
        }
        layout.unsure.step(layout.topology, class, trigger, &mut unsure, &statement.action);
    }
    let Exit::Branch(condition, yes, no) = &body.exit else { return text };
    text + &branch(&context.condition(condition), &sending(context, yes, unsure.clone()), &sending(context, no, unsure))
}

fn count_send(context: Context<'_>, send: &Send) -> String {
    let Context { layout, class, .. } = context;
    let (homes, directory) = (layout.homes(), layout.node(layout.topology.directory()));
    let first = network::first_queue(layout, layout.kind_of(class, send));
    let add = |node: &str| {
        let home = when(homes > 1, format!(" + ({node} = {directory} ? a % {homes} : 0)"));
        format!("alias sent: flow[{node}][{first}{home}].sent do sent := sent + 1; end;\n")
    };
    match &send.to {
        Destination::One(to) => layout.assign_node("receiver", &context.node(to)) + &add("receiver"),
        Destination::Each(set) => {
            layout.for_each_node(|node| branch(&context.contains(set, node), &add(&layout.number_of(node)), ""))
        }
    }
}
