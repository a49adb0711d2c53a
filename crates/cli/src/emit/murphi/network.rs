//! The networks: one sorted inbox for each node.
//!
//! Messages of one queue compare equal, so they stay in the order of their sending. Unordered ones
//! are sorted by their content, which makes them a multiset. Either way, a message can be delivered
//! just when the one before it is strictly less.
//!
//! The members of a scalarset have no order. Messages that differ only in those stay in the order of their sending, unless
//! they are in a multiset, and the queues of such senders share a lane.
//!
//! Where queues are shared, a message that cannot be taken may come to block its queue, and then no other of that
//! queue is delivered. It is always the first of its copies.
//!
//! A handler fills an outbox, which is sent when it ends. Rumur copies a procedure for each call of
//! it, and would take minutes to read a shim with a call for each message.

use itertools::Itertools;

use super::layout::{Class, Kind, Layout, Scope};
use super::nodes::Node;
use super::subject::OVERFLOW;
use super::text::{branch, inline, nest, routine, switch, when};
use crate::fsm::{Action, Destination, NetworkId, Send, Side};
use crate::semantics::Role;
use crate::sorted::InOrder;

pub fn procedures(layout: &Layout<'_>) -> String {
    let inboxes = layout.classes.iter().map(|class| inbox(layout, class));
    let senders = layout.classes.iter().filter(|class| sends(class).next().is_some());
    order(layout) + &inboxes.chain(senders.map(|class| send(layout, class))).collect::<String>()
}

fn sends<'a>(class: &'a Class<'_>) -> impl Iterator<Item = &'a Send> {
    class.machine.controller.handlers().flat_map(|(_, _, handler)| handler.body.sends())
}

fn multicasts(class: &Class<'_>) -> bool {
    sends(class).any(|send| matches!(send.to, Destination::Each(_)))
}

/// The most sends that one of the class's handlers makes, and at least one.
pub fn most_sent(class: &Class<'_>) -> usize {
    let mut bodies = class.machine.controller.handlers().map(|(_, _, handler)| (&handler.body, 0)).collect_vec();
    let mut most = 1;
    while let Some((body, before)) = bodies.pop() {
        let sent = before + body.statements.iter().filter(|one| matches!(one.action, Action::Send(_))).count();
        most = most.max(sent);
        if let crate::fsm::Exit::Branch(_, yes, no) = &body.exit {
            bodies.extend([(&**yes, sent), (&**no, sent)]);
        }
    }
    most
}

/// The type of the class's outbox, which holds what any one handler sends.
pub fn outbox_type(layout: &Layout<'_>, class: &Class<'_>) -> String {
    let [sent, outbox] = ["Sent", "Outbox"].map(|word| layout.name(class, word));
    let receivers = when(multicasts(class), " receivers: NodeSet;");
    format!(
        "{sent}: 0..{};\n{outbox}: array[{sent}] of record msg: Message; receiver: Node;{receivers} end;\n",
        most_sent(class) - 1
    )
}

/// The first lane of each kind, then the number of lanes. An ordered network has one for each
/// sender, and any other network one for each of its messages. The global protocol's come first.
pub fn lanes(layout: &Layout<'_>) -> (Vec<usize>, usize) {
    let key = |kind: &Kind| (kind.scope, kind.network, (!kind.is_ordered).then_some(kind.message));
    let keys = layout.kinds.iter().map(key).in_order().dedup().collect_vec();
    let width = |key: &(_, _, Option<_>)| if key.2.is_some() { 1 } else { layout.topology.node_count() };
    let first = |kind| keys.iter().take_while(|&&other| other != key(kind)).map(width).sum();
    (layout.kinds.iter().map(first).collect(), keys.iter().map(width).sum())
}

/// Each network, in the order of its number.
fn networks(layout: &Layout<'_>) -> Vec<(Scope, NetworkId)> {
    layout.kinds.iter().map(|kind| (kind.scope, kind.network)).in_order().dedup().collect()
}

/// How many shared queues a node can have: one for each network and home.
pub fn queue_count(layout: &Layout<'_>) -> usize {
    networks(layout).len().max(1) * layout.homes()
}

/// The shared queue that a message joins at a cache, a shim or the first home. Those of the other homes follow it.
pub fn first_queue(layout: &Layout<'_>, kind: &Kind) -> usize {
    networks(layout).iter().position(|&one| one == (kind.scope, kind.network)).unwrap_or_default() * layout.homes()
}

fn has_channels(layout: &Layout<'_>) -> bool {
    layout.homes() > 1 && layout.has_ordered()
}

/// What a message needs for several homes, and for shared queues.
pub fn interconnect_fields(layout: &Layout<'_>) -> String {
    let (homes, queues) = (layout.homes(), queue_count(layout));
    when(has_channels(layout), format!("channel: 0..{}; -- The home at either end of an ordered queue.\n", homes - 1))
        + &when(
            layout.has_shared_queues(),
            format!("queue: 0..{}; -- Its network, and its home if it goes there.\nblocks: boolean;\n", queues - 1),
        )
}

/// Whether a message other than `msg`, in slot `i` of the inbox of `self`, blocks its shared queue.
pub fn is_behind(layout: &Layout<'_>, class: &Class<'_>) -> String {
    let [slot, inbox] = ["Slot", "inbox"].map(|word| layout.name(class, word));
    let other = format!("{inbox}[self].messages[j]");
    format!(
        "exists j: {slot} do j < {inbox}[self].count & j != i & {other}.blocks & {other}.queue = {inbox}[self].messages[i].queue end"
    )
}

/// Whether the members of a scalarset send on an ordered network, so that a message has to name its sender.
pub fn has_senders(layout: &Layout<'_>) -> bool {
    let sends_in_order = |class: &Class<'_>| sends(class).any(|send| layout.kind_of(class, send).is_ordered);
    layout.classes.iter().any(|class| layout.is_scalarset(class) && sends_in_order(class))
}

/// Whether `msg`, in slot `i` of the inbox of `self`, is first in its queue.
pub fn is_head(layout: &Layout<'_>, class: &Class<'_>) -> String {
    let [slot, inbox] = ["Slot", "inbox"].map(|word| layout.name(class, word));
    let is_after = |slot: &str| format!("precedes({inbox}[self].messages[{slot}], msg)");
    let of_others = format!(
        " | !isundefined(msg.sender.number) & forall j: {slot} do\n    j >= i | {} | {} end",
        is_after("j"),
        layout.compare_nodes(
            &Node::Held(format!("{inbox}[self].messages[j].sender")),
            "!=",
            &Node::Held("msg.sender".to_owned())
        )
    );
    let is_unordered = match (layout.has_scalarsets(), layout.has_ordered()) {
        (true, false) => return String::new(),
        (has_ties, _) => when(has_ties, " | !msg.inOrder"),
    };
    format!("(i = 0{is_unordered} | {}{})", is_after("i - 1"), when(has_senders(layout), of_others))
}

fn order(layout: &Layout<'_>) -> String {
    let compare = |field: &str, is_flag: bool| {
        let less = if is_flag { format!("y.{field}") } else { format!("x.{field} < y.{field}") };
        format!("if x.{field} != y.{field} then return {less}; end;\n")
    };
    let if_defined = |field: &str, is_flag: bool| {
        let less = if is_flag { format!("y.{field}") } else { format!("x.{field} < y.{field}") };
        format!(
            "if isundefined(x.{field}) != isundefined(y.{field}) then return isundefined(x.{field});
elsif !isundefined(x.{field}) & x.{field} != y.{field} then return {less}; end;\n"
        )
    };
    let content = layout.fields.iter().map(|((_, ty), name)| match ty.as_str() {
        "NodeSet" => nest(
            &format!("for n: {} do", layout.number_type()),
            &if_defined(&format!("{}[n]", layout.by_number(name)), true),
        ),
        "Node" => if_defined(&layout.number_in(name), false),
        "Data" if layout.has_updates() => {
            let operations = format!(
                "if isundefined(x.{name}.operation) != isundefined(y.{name}.operation) then
  return isundefined(x.{name}.operation);\nend;\n"
            );
            operations + &if_defined(&format!("{name}.expected"), false) + &if_defined(&format!("{name}.value"), false)
        }
        "Data" => if_defined(&format!("{name}.value"), false),
        _ => if_defined(name, ty == "boolean"),
    });
    let body = [
        compare("lane", false),
        when(layout.has_proxies, compare("toProxy", true)),
        when(has_channels(layout), compare("channel", false)),
        when(layout.has_ordered(), "if x.inOrder then return false; end;\n"),
        when(layout.has_addresses(), compare("address", false)),
        content.collect(),
        "return false;\n".to_owned(),
    ];
    "-- Messages of one queue are equal in this order, and so are copies of one unordered message.\n".to_owned()
        + &routine("function precedes(var x: Message; var y: Message): boolean", "", &body.concat())
}

fn inbox(layout: &Layout<'_>, class: &Class<'_>) -> String {
    let [id, slot, bound, inbox, insert, remove] =
        ["Id", "Slot", "INBOX", "inbox", "insert", "remove"].map(|word| layout.name(class, word));
    let with_inbox = |body: &str| nest(&format!("alias inbox: {inbox}[self] do"), body);
    let has_room = |count: &str| format!("if {count} = {bound} then error \"{OVERFLOW} raise {bound}\"; end;\n");
    let addition =
        has_room("MultiSetCount(j: inbox.unordered, true)") + "MultiSetAdd(msg, inbox.unordered);\nreturn;\n";
    let addition = branch(if layout.has_ordered() { "!msg.inOrder" } else { "true" }, &addition, "");
    let insertion = format!(
        "{}{}i := inbox.count;
while i > 0 & precedes(msg, inbox.messages[i - 1]) do
  inbox.messages[i] := inbox.messages[i - 1];
  i := i - 1;
end;
inbox.messages[i] := msg;
inbox.count := inbox.count + 1;
",
        when(layout.has_multisets(), addition),
        has_room("inbox.count")
    );
    let removal = "msg := inbox.messages[slot];
inbox.count := inbox.count - 1;
i := slot;
while i < inbox.count do
  inbox.messages[i] := inbox.messages[i + 1];
  i := i + 1;
end;
undefine inbox.messages[i];
";
    let locals = format!("i: {slot};");
    routine(&format!("procedure {insert}(self: {id}; var msg: Message)"), &locals, &with_inbox(&insertion))
        + &routine(
            &format!("procedure {remove}(self: {id}; slot: {slot}; var msg: Message)"),
            &locals,
            &with_inbox(removal),
        )
}

fn send(layout: &Layout<'_>, class: &Class<'_>) -> String {
    let (topology, node) = (layout.topology, class.nodes[0]);
    let (firsts, count) = lanes(layout);
    let kinds = layout.kinds.iter().zip(&firsts);
    let own = kinds.clone().filter(|(kind, _)| sends(class).any(|send| kind.is_of(class, send)));
    let lanes = own.map(|(kind, first)| {
        let order = when(layout.has_ordered(), format!(" msg.inOrder := {};", kind.is_ordered));
        let queue = format!(" msg.queue := {}; msg.blocks := false;", first_queue(layout, kind));
        let queue = when(layout.has_shared_queues(), queue);
        let sender = match layout.is_scalarset(class) {
            true => {
                let naming = layout.assign_node("msg.sender", &layout.node_of_id(class, "self"));
                format!(" + {}; {}", layout.node(node), naming.trim_end_matches([';', '\n']))
            }
            false => " + self".to_owned(),
        };
        (kind.name.clone(), format!("msg.lane := {first}{};{order}{queue}\n", when(kind.is_ordered, sender)))
    });
    let sides = sends(class).map(|send| send.message.0).unique().collect_vec();
    let reached = |side| layout.ids().filter(move |&id| topology.reaches(node, side, id));
    let receiver = layout.held("receiver".to_owned());
    let is_reached = |side| layout.is_among(&receiver, reached(side));
    let number = layout.number_in("receiver");
    let receivers = sides.iter().flat_map(|&side| reached(side)).in_order().unique_by(|&id| layout.shared_number(id));
    let cases = receivers.map(|id| {
        let (host, insert) = (topology.host(id), layout.name(layout.class_of(id), "insert"));
        let mark =
            when(layout.has_proxies, format!("msg.toProxy := {number} > {};\n", layout.node(topology.directory())));
        let receiver = match layout.class_of(id) {
            class if layout.is_scalarset(class) => format!("receiver.{}", layout.member_field(class)),
            class if class.role == Role::Cache => number.clone(),
            _ => layout.node(host),
        };
        let (homes, to_home) = (layout.homes(), topology.role(host) == Role::Directory);
        let home = |is_at_end| if is_at_end { format!("msg.address % {homes}") } else { "0".to_owned() };
        let channel = format!("msg.channel := msg.inOrder ? {} : 0;\n", home(to_home || class.role == Role::Directory));
        let queue = format!("msg.queue := msg.queue / {homes} * {homes} + {};\n", home(to_home));
        let ends = when(has_channels(layout), channel) + &when(layout.has_shared_queues() && homes > 1, queue);
        (layout.node(id), format!("{mark}{ends}{insert}({receiver}, msg);\n"))
    });
    let astray = "\"bad-value: the receiver is not on this network\"";
    let globals = kinds.filter(|(kind, _)| kind.scope.is_some()).map(|(_, &first)| first).min().unwrap_or(count);
    let (global, local) = (is_reached(Side::Global), is_reached(Side::Cluster));
    let routing = when(sides.len() > 1, format!("assert (msg.lane < {globals} ? {global} : {local})\n  {astray};\n"))
        + &switch(&number, cases, &format!("error {astray};\n"));
    let [route, send, sent, outbox] = ["route", "send", "Sent", "Outbox"].map(|word| layout.name(class, word));
    let mut routes = format!("{route}(msg, out[i].receiver);\n");
    if multicasts(class) {
        let each = layout.for_each_node(|node| {
            let one = match layout.has_scalarsets() {
                true => layout.assign_node("out[i].receiver", node) + &routes,
                false => format!("{route}(msg, n);\n"),
            };
            branch(&layout.is_member("out[i].receivers", node), &one, "")
        });
        routes = branch(&format!("isundefined({})", layout.number_in("out[i].receiver")), &each, &routes);
    }
    let each = "if isundefined(msg.kind) then return; end;\n".to_owned()
        + &when(layout.has_addresses(), "msg.address := a;\n")
        + &switch("msg.kind", lanes, "")
        + &routes;
    let body = nest(&format!("for i: {sent} do"), &nest("alias msg: out[i].msg do", &each));
    routine(&format!("procedure {route}(var msg: Message; receiver: Node)"), "", &routing)
        + &routine(&format!("procedure {send}({}; var out: {outbox})", layout.place(class).join("; ")), "", &body)
}

/// Has `edit` change each message `msg` of the inbox of `self`, and sorts them again. It needs a variable `old`.
pub fn rewrite(layout: &Layout<'_>, class: &Class<'_>, old: &str, edit: &str) -> String {
    let [slot, inbox, insert] = ["Slot", "inbox", "insert"].map(|word| layout.name(class, word));
    let each = nest(&format!("alias msg: {old}.messages[i] do"), &format!("{edit}{insert}(self, msg);\n"));
    format!(
        "{old} := {inbox}[self];\nundefine {inbox}[self];\n{inbox}[self].count := 0;\n{}",
        inline(&format!("for i: {slot} do"), &branch(&format!("i < {old}.count"), &each, ""))
    )
}
