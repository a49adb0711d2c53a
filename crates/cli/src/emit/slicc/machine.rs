//! The `.sm` file of one controller: its ports, its replacement and its events, around its table.

use indexmap::IndexMap;
use itertools::Itertools;

use super::level::{Channel, Level, type_name};
use super::masks;
use super::names::plain;
use super::requests::Requests;
use super::table::{Table, state_list};
use super::template::{Template, braced, when};
use super::unit::Unit;
use crate::fsm::{Side, StateId, Trigger, Type, VarId, Variable};
use crate::semantics::Role;

/// `title` says whose controller this is.
pub fn machine(unit: &Unit<'_>, title: &str) -> String {
    let (mut template, mut table) = (unit.place.levels[0].version.template(), Table::new(unit));
    let role = unit.place.role;
    template.text("title", plain(title)).text("type", unit.place.machine_type).text("role", format!("{role:?}"));
    template.flag("cache", role == Role::Cache).flag("tags", role != Role::Directory);
    template.flag("masks", unit.has_masks());
    template.flag("clustered", unit.place.cluster_types.is_some());
    template.text("home type", unit.place.cluster_types.map_or("", |(_, l2)| l2));
    if role == Role::Cache {
        let requests = Requests::new(unit.place.cluster, unit.has_masks());
        template.text("read", requests.read(&mut table)).text("write", requests.write(&mut table));
        template.lines("notes", requests.limits().iter().map(|limit| format!("// Note: {limit}.")));
    }
    blocks(unit, &mut template);
    networks(unit, &mut template);
    events(unit, &mut template, &mut table);
    let mut dispatchers = unit.place.levels.iter().map(|level| dispatcher(unit, level, &mut table)).collect_vec();
    dispatchers.extend((role != Role::Directory).then(|| victim(unit, &mut table)));
    template.text("classifiers", table.classifiers.iter().chain(&dispatchers).join("\n\n"));
    template.lines("event names", table.event_lines()).lines("actions", table.action_lines());
    template.lines("transitions", table.transition_lines()).fill(include_str!("templates/machine.sm"))
}

/// The message buffers that the machine has besides those of its networks.
pub fn queues(unit: &Unit<'_>) -> Vec<&'static str> {
    let mut queues = match unit.place.role {
        Role::Cache => vec!["mandatoryQueue", "victimQueue"],
        Role::Shim => vec!["victimQueue"],
        Role::Directory => vec!["requestToMemory", "responseFromMemory"],
    };
    queues.extend((!unit.machine.events.is_empty()).then_some("eventQueue"));
    queues
}

pub fn channels<'a>(unit: &Unit<'a>) -> Vec<(&'a Level<'a>, &'a Channel)> {
    unit.place.levels.iter().flat_map(|&level| level.channels.iter().map(move |channel| (level, channel))).collect()
}

fn blocks(unit: &Unit<'_>, template: &mut Template) {
    let (controller, states) = (unit.controller, unit.ordered_states());
    let last = |sort: &dyn Fn(StateId) -> bool| {
        &unit.states[states.iter().copied().rfind(|&state| sort(state)).unwrap_or(StateId::INITIAL).0]
    };
    let declaration = |&state: &StateId| {
        let (name, permission) = (&unit.states[state.0], unit.permission(state));
        format!("{name}, AccessPermission:{permission}, desc=\"{}\";", plain(&controller[state].name))
    };
    template.lines("states", states.iter().map(declaration)).text("all states", state_list(unit, &states));
    template.text("initial", &unit.states[StateId::INITIAL.0]).text("is initial", unit.is_initial());
    template.text("last stable", last(&|state| controller[state].stable));
    template.text("last untagged", last(&|state| !unit.takes_way(state)));

    let variables = || controller.variables.iter().zip(&unit.variables);
    let (kept, temporaries): (Vec<_>, Vec<_>) = variables().partition(|(_, path)| path.starts_with("line."));
    let member = |&(variable, path): &(&Variable, &String)| {
        let name = path.trim_start_matches("line.");
        let declare = |ty: &str, own: &str| match name == path {
            true => format!("{ty} {own};"),
            false => unit.place.levels[0].version.nested_member(ty, own),
        };
        let mask = (variable.ty == Type::Data && unit.has_masks()).then(|| declare("WriteMask", &masks::beside(name)));
        [declare(type_name(&variable.ty), name)].into_iter().chain(mask).join("\n")
    };
    let initialised = kept.iter().filter(|(variable, _)| !unit.is_undefined(&variable.initial));
    let initial =
        initialised.map(|(variable, path)| format!("tbe.{path} := {};", unit.expression(&variable.initial, None)));
    template.lines("kept", kept.iter().map(member)).lines("temporaries", temporaries.iter().map(member));
    template.lines("initial values", initial).text("data", &unit.variables[VarId::DATA.0]);
    let data = variables().filter(|(variable, _)| variable.ty == Type::Data).map(|(_, path)| path.clone());
    template.lines("kept data", data.clone().filter(|path| path.starts_with("line.")));
    template.lines("all data", data.chain((unit.place.role == Role::Cache).then(|| "operand".to_owned())));
}

/// Port 0 is the victims' or memory's. The networks follow, then the core's and the events'.
fn networks(unit: &Unit<'_>, template: &mut Template) {
    let (channels, role) = (channels(unit), unit.place.role);
    let [mut buffers, mut senders, mut in_ports, mut stalls, mut pops, mut queues] = [const { Vec::new() }; 6];
    for (port, &(level, channel)) in (1..).zip(&channels) {
        let (name, number) = (&channel.name, channel.virtual_network);
        let kind = if channel.has_data { "response" } else { "request" };
        buffers.extend(["To", "From"].map(|way| {
            let buffer = format!("MessageBuffer * {name}_{}", way.to_lowercase());
            format!("{buffer}, network=\"{way}\", virtual_network=\"{number}\", vnet_type=\"{kind}\";")
        }));
        // A stalled message holds up those behind it from the same sender. An L2 is two receivers.
        let is_proxied = unit.place.cluster_types.is_some() && level.protocol.vocabulary.side == Side::Cluster;
        let receivers: &[(&str, &str)] = match (channel.is_ordered, is_proxied && role == Role::Shim) {
            (false, _) => &[],
            (true, false) => &[("stalled", "")],
            (true, true) => &[("stalled", "!toProxy && "), ("stalledAtProxy", "toProxy && ")],
        };
        let mut waits = vec!["isBlocked(in_msg.addr)".to_owned()];
        for (prefix, condition) in receivers {
            queues.push(format!("{prefix}_{name}"));
            waits.push(format!("({condition}tbe.{prefix}_{name}.isElement(sender))"));
            stalls.push(when(&format!("{condition}port == {port}"), &format!("tbe.{prefix}_{name}.add(sender);")));
        }
        stalls.push(when(&format!("port == {port}"), &format!("stall_and_wait({name}_in, address);")));
        pops.push(when(&format!("port == {port}"), &format!("{name}_in.dequeue(clockEdge());")));
        let mut network = Template::new();
        network.text("name", name).text("level", &level.name).text("port", port).text("send", format!("via_{name}"));
        network.text("must wait", waits.join(" || ")).flag("proxied", is_proxied);
        senders.push(network.flag("sender", true).fill(include_str!("templates/network.sm")));
        in_ports.push(network.flag("sender", false).fill(include_str!("templates/network.sm")));
    }
    let out_port = |(level, Channel { name, .. }): &(&Level<'_>, &Channel)| {
        format!("out_port({name}_out, {}Msg, {name}_to);", level.name)
    };
    let scratch = unit.place.levels.iter().map(|level| format!("{0}Fields in{0};\n{0}Fields out{0};", level.name));
    template.lines("buffers", buffers).lines("senders", senders).lines("in ports", in_ports);
    template.lines("out ports", channels.iter().map(out_port)).lines("scratch", scratch);
    template.lines("stalls", stalls).lines("pops", pops).flag("ordered", !queues.is_empty()).lines("queues", queues);
    template
        .text("core port", channels.len() + 1)
        .text("event port", channels.len() + 1 + usize::from(role == Role::Cache));
}

fn events(unit: &Unit<'_>, template: &mut Template, table: &mut Table<'_>) {
    let [mut raises, mut counters, mut counts, mut visits, mut resumes, mut held] = [const { Vec::new() }; 6];
    for (number, &(event, _)) in (1..).zip(&unit.machine.events) {
        let states = unit.controller.state_ids().filter(|&state| unit.controller[state].raises() == Some(event));
        let (visit, resume) = (table.choice(Trigger::Event(event)), table.choice(Trigger::Raised(event)));
        raises.push(when(&unit.is_in("state", &states.collect_vec()), &format!("return {number};")));
        counters.push(format!("holdUps{number}"));
        counts.push(format!("holdUps{number} := holdUps{number} + sign * ({visit} == Event:Stall);"));
        visits.push(when(&format!("sweptEvent == {number}"), &format!("return {visit};")));
        resumes.push(when(&format!("raised == {number}"), &format!("return {resume};")));
        held.push(format!("(raised == {number} && holdUps{number} > 0)"));
    }
    template.flag("events", !raises.is_empty()).lines("raises", raises).text("is held up", held.join(" || "));
    template
        .lines("hold-ups", counters)
        .lines("count hold-ups", counts)
        .lines("visit", visits)
        .lines("resume", resumes);
}

fn dispatcher(unit: &Unit<'_>, level: &Level<'_>, table: &mut Table<'_>) -> String {
    let handled = level.protocol.vocabulary.message_ids().filter(|&message| unit.controller.handles(message));
    let cases = handled.map(|message| {
        let is_it = format!("type == {}Type:{}", level.name, level.types[message.1]);
        when(&is_it, &format!("return {};", table.choice(Trigger::Message(message))))
    });
    let body = cases.chain(["return Event:Unhandled;".to_owned()]).join("\n");
    braced(&format!("Event on{0}(Addr address, TBE tbe, {0}Type type)", level.name), &body)
}

fn victim(unit: &Unit<'_>, table: &mut Table<'_>) -> String {
    let mut evictions = IndexMap::<_, Vec<StateId>>::new();
    for state in unit.controller.stable_states().filter(|&state| unit.takes_way(state)) {
        evictions.entry(unit.eviction(state).expect("it takes a way")).or_default().push(state);
    }
    let cases = evictions.iter().map(|(&access, states)| {
        when(&unit.is_in("tbe.line.state", states), &format!("return {};", table.choice(Trigger::Access(access))))
    });
    let stall = "return Event:Stall;";
    let body = [when("isBlocked(address)", stall)].into_iter().chain(cases).chain([stall.to_owned()]).join("\n");
    braced("Event onVictim(Addr address, TBE tbe)", &body)
}
