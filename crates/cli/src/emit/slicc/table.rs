//! Handlers as SLICC transitions.
//!
//! A SLICC transition cannot branch, so each way through a handler becomes an event of its own. A
//! classifier picks the event beforehand, from the handler's conditions rewritten in terms of the
//! block as it is before the handler.

use indexmap::IndexMap;
use itertools::Itertools;

use super::names::{Names, plain};
use super::template::{braced, when};
use super::unit::Unit;
use crate::fsm::{AccessId, AccessKind, Action, Body, Destination, Exit, Expr, Handler, Operator, Send, Side, StateId};
use crate::fsm::{Trigger, Type, VarId};
use crate::semantics::Role;
use crate::sorted::{InOrder, SortedMap};

const STALL: &str = "return Event:Stall;";

/// An event, the next state if it is another, and the actions.
type Effect = (String, Option<StateId>, Vec<String>);

pub struct Table<'a> {
    unit: &'a Unit<'a>,
    event_names: Names,
    action_names: Names,
    /// By trigger, and by the number of the way through its handler.
    events: IndexMap<(Trigger, usize), String>,
    /// Each action's name, by its code.
    actions: IndexMap<String, String>,
    /// The states that have each effect, and where the first of them has it from.
    transitions: IndexMap<Effect, (Vec<StateId>, String)>,
    pub classifiers: Vec<String>,
    choices: SortedMap<Trigger, String>,
}

/// A way through a handler, so far.
#[derive(Clone)]
struct Way<'a> {
    state: StateId,
    trigger: Trigger,
    handler: &'a Handler,
    actions: Vec<&'a Action>,
    /// What the variables hold by now, in terms of what they held at first.
    values: SortedMap<VarId, Expr>,
}

impl Way<'_> {
    fn at_first(&self, expr: &Expr) -> Expr {
        expr.map_leaves(&mut |leaf| match leaf {
            Expr::Var(variable) => self.values.get(variable).unwrap_or(leaf).clone(),
            _ => leaf.clone(),
        })
    }
}

impl<'a> Table<'a> {
    pub fn new(unit: &'a Unit<'a>) -> Table<'a> {
        Table {
            unit,
            event_names: Names::new("Stall Unhandled NoRoom Fetch MemoryData MemoryAck Pass Drop"),
            action_names: Names::new(""),
            events: IndexMap::new(),
            actions: IndexMap::new(),
            transitions: IndexMap::new(),
            classifiers: Vec::new(),
            choices: SortedMap::new(),
        }
    }

    /// The expression that gives the trigger's event for the open block. Adds all the trigger's transitions.
    pub fn choice(&mut self, trigger: Trigger) -> String {
        if let Some(known) = self.choices.get(&trigger) {
            return known.clone();
        }
        let (unit, event) = (self.unit, self.event(trigger, 0));
        let usual =
            if matches!(trigger, Trigger::Event(_)) { STALL.to_owned() } else { format!("return Event:{event};") };
        let mut cases = IndexMap::<String, Vec<StateId>>::new();
        for state in unit.controller.state_ids() {
            if let Some(code) = self.case(state, trigger).filter(|code| *code != usual) {
                cases.entry(code).or_default().push(state);
            }
        }
        let mut lines =
            cases.iter().map(|(code, states)| when(&unit.is_in("tbe.line.state", states), code)).collect_vec();
        if self.is_exclusive(trigger) {
            lines.insert(0, when("raisers > 0", "return waitForOthers();"));
        }
        let choice = if lines.is_empty() && usual != STALL {
            format!("Event:{event}")
        } else {
            lines.push(usual);
            self.classifiers.push(braced(&format!("Event on_{event}(Addr address, TBE tbe)"), &lines.join("\n")));
            format!("on_{event}(address, tbe)")
        };
        self.choices.entry(trigger).or_insert(choice).clone()
    }

    /// A cache runs only one access at a time that may raise an event.
    fn is_exclusive(&self, trigger: Trigger) -> bool {
        matches!(trigger, Trigger::Access(access) if self.unit.machine.accesses[access.0].raises_event)
    }

    /// The code that picks the event in one state; `None` if the trigger's own event will do.
    fn case(&mut self, state: StateId, trigger: Trigger) -> Option<String> {
        let controller = self.unit.controller;
        match (controller.acting_handler(state, trigger), trigger) {
            (Some(handler), _) => {
                let way = Way { state, trigger, handler, actions: Vec::new(), values: SortedMap::new() };
                Some(self.walk(&handler.body, way, &mut 0))
            }
            (None, Trigger::Event(_)) => controller[state].stable.then(|| "return Event:Pass;".to_owned()),
            (None, _) => {
                if matches!(trigger, Trigger::Access(_)) || controller.handler(state, trigger).is_some() {
                    let effect = (self.event(trigger, 0), None, vec!["stall".to_owned()]);
                    self.transitions.entry(effect).or_default().0.push(state);
                }
                None
            }
        }
    }

    fn walk(&mut self, body: &'a Body, mut way: Way<'a>, ways: &mut usize) -> String {
        for statement in &body.statements {
            match &statement.action {
                Action::Assign(variable, value) if self.unit.is_undefined(value) && !self.keeps_mask(*variable) => {
                    continue;
                }
                Action::Assign(variable, value) if self.unit.controller[*variable].ty != Type::Data => {
                    way.values.insert(*variable, way.at_first(value));
                }
                _ => {}
            }
            way.actions.push(&statement.action);
        }
        match &body.exit {
            Exit::Stall => STALL.to_owned(),
            Exit::Unhandled => "return Event:Unhandled;".to_owned(),
            Exit::Branch(condition, yes, no) => {
                let condition = self.unit.expression(&way.at_first(condition), way.trigger.message());
                let yes = self.walk(yes, way.clone(), ways);
                format!("{}\n{}", when(&condition, &yes), self.walk(no, way, ways))
            }
            Exit::Goto(next) => {
                *ways += 1;
                self.leaf(&way, *next, *ways - 1)
            }
        }
    }

    /// Whether it matters that the variable becomes undefined: data then holds no bytes.
    fn keeps_mask(&self, variable: VarId) -> bool {
        let is_memory = variable == VarId::DATA && self.unit.place.role == Role::Directory;
        self.unit.has_masks() && self.unit.controller[variable].ty == Type::Data && !is_memory
    }

    fn leaf(&mut self, way: &Way<'a>, next: StateId, number: usize) -> String {
        let (unit, event) = (self.unit, self.event(way.trigger, number));
        let effect = (event.clone(), (next != way.state).then_some(next), self.steps(way, next));
        let origin = || way.handler.rule.iter().fold(way.handler.span.to_string(), |at, rule| format!("{at}, {rule}"));
        self.transitions.entry(effect).or_insert_with(|| (Vec::new(), plain(&origin()))).0.push(way.state);
        let guard = if unit.place.role == Role::Directory && reads_data(&way.actions) {
            when("!tbe.hasData", "return Event:Fetch;") + "\n"
        } else if unit.takes_way(next) && !unit.takes_way(way.state) {
            when("!hasRoom(address)", "return Event:NoRoom;") + "\n"
        } else {
            String::new()
        };
        format!("{guard}return Event:{event};")
    }

    /// The handler's own actions, with what the interpreter does around them.
    fn steps(&mut self, way: &Way<'a>, next: StateId) -> Vec<String> {
        let (unit, controller) = (self.unit, self.unit.controller);
        let (is_cache, was_stable) = (unit.place.role == Role::Cache, controller[way.state].stable);
        let (is_access, is_request, is_recall) = match way.trigger {
            Trigger::Access(access) => {
                let evicts = controller[access].kind == AccessKind::Evict;
                (!evicts, !evicts, evicts)
            }
            Trigger::Message(message) if controller.begins_with(message) => {
                (false, !is_cache && message.0 == Side::Cluster, true)
            }
            other => (false, false, matches!(other, Trigger::Event(_))),
        };
        let before = [
            ("begin", is_access, "tbe.pending := asked;\ntbe.isFilled := false;"),
            ("beginRaising", self.is_exclusive(way.trigger), "tbe.isRaising := true;"),
            ("beginVisit", matches!(way.trigger, Trigger::Event(_)) && was_stable, "tbe.isVisiting := true;"),
        ];
        let writes_data = way.actions.iter().any(|action| matches!(action, Action::Assign(VarId::DATA, _)));
        let loses_copy = is_cache && is_recall && !controller.hits(next, AccessId::LOAD);
        let data = unit.variable(VarId::DATA);
        let after = [
            ("complete", is_cache && controller[next].stable && (is_access || !was_stable), &*self.complete()),
            ("writeMemory", unit.place.role == Role::Directory && writes_data, &*WRITE_MEMORY.replace('$', &data)),
            ("touch", is_request && unit.takes_way(way.state), "cacheMemory.setMRU(address);"),
            ("tellCore", loses_copy, &*when("send_evictions", "sequencer.evictionCallback(address);")),
        ]
        .map(|(name, applies, code)| applies.then(|| (name.to_owned(), code.to_owned())));
        let before = before.map(|(name, applies, code)| applies.then(|| (name.to_owned(), code.to_owned())));
        let own = way.actions.iter().map(|action| self.statement(action, way.trigger)).collect_vec();
        let steps = before.into_iter().chain(own).chain(after).flatten();
        let names =
            steps.map(|(name, code)| self.actions.entry(code).or_insert_with(|| self.action_names.add(&name)).clone());
        names.chain(["finish".to_owned()]).collect()
    }

    fn complete(&self) -> String {
        // Only under SWMR may the sequencer serve the accesses queued behind a write from the same data.
        let write = match self.unit.place.cluster.protocol.is_swmr() {
            true => "writeCallback(address, $, !isStable(tbe.line.state))",
            false => "writeUniqueCallback(address, $)",
        };
        let written = Expr::binary(Operator::Merge, Expr::Var(VarId::DATA), Expr::Operand);
        let written = if self.unit.has_masks() { &written } else { &Expr::Operand };
        let replace = self.unit.assignment("$", true, written, None).replace('\n', "\n  ");
        COMPLETE.replace('@', write).replace('%', &replace).replace('$', &self.unit.variable(VarId::DATA))
    }

    /// An action's name and code.
    fn statement(&self, action: &Action, trigger: Trigger) -> Option<(String, String)> {
        let unit = self.unit;
        match action {
            Action::Assign(variable, value) => {
                let code =
                    unit.assignment(&unit.variable(*variable), self.keeps_mask(*variable), value, trigger.message());
                Some((format!("assign_{}", unit.controller[*variable].name), code))
            }
            Action::Send(send) => Some(self.send(send, trigger)),
            Action::Perform => (unit.place.role == Role::Cache).then(|| ("complete".to_owned(), self.complete())),
            Action::Assert(condition, text) => {
                let fails = format!("{} == false", unit.expression(condition, trigger.message()));
                Some(("check".to_owned(), when(&fails, &format!("error(\"assertion: {}\");", plain(text)))))
            }
            Action::Visited if unit.machine.events.is_empty() => None,
            Action::Visited => Some(("endVisit".to_owned(), "tbe.isVisiting := false;".to_owned())),
        }
    }

    fn send(&self, send: &Send, trigger: Trigger) -> (String, String) {
        let (unit, level) = (self.unit, self.unit.level(send.message.0));
        let (name, value) = (&level.name, |expr: &Expr| unit.expression(expr, trigger.message()));
        let fields = itertools::izip!(
            &level.fields[send.message.1],
            &level.protocol.vocabulary[send.message].fields,
            &send.fields
        );
        let fields = fields.map(|(member, field, expr)| {
            unit.assignment(&format!("out{name}.{member}"), field.ty == Type::Data, expr, trigger.message())
        });
        let fields: String = fields.filter(|code| !code.is_empty()).map(|code| code + "\n").collect();
        let to = match &send.to {
            Destination::One(node) => format!("shimcheckOnly({})", value(node)),
            Destination::Each(nodes) => value(nodes),
        };
        let data = level.protocol.vocabulary[send.message].data_field();
        let size = if data.is_some_and(|field| send.fields[field.0] != Expr::Undefined) { "Data" } else { "Control" };
        let (channel, message) = (&level.channels[send.network.1].name, &level.types[send.message.1]);
        let call = format!("via_{channel}(address, {name}Type:{message}, MessageSizeType:{size}, {to});");
        (format!("send_{message}"), fields + &call)
    }

    fn event(&mut self, trigger: Trigger, number: usize) -> String {
        let unit = self.unit;
        let name = match trigger {
            Trigger::Message(message) if unit.place.role == Role::Shim && message.0 == Side::Global => {
                format!("Global_{}", unit.level(message.0).types[message.1])
            }
            Trigger::Message(message) => unit.level(message.0).types[message.1].clone(),
            Trigger::Access(access) => unit.controller[access].name.clone(),
            Trigger::Event(event) => format!("Visit_{}", unit.controller[event]),
            Trigger::Raised(event) => format!("Raised_{}", unit.controller[event]),
        };
        self.events.entry((trigger, number)).or_insert_with(|| self.event_names.add(&name)).clone()
    }

    pub fn event_lines(&self) -> impl Iterator<Item = String> {
        self.events.values().map(|name| format!("{name}, desc=\"{name}\";"))
    }

    pub fn action_lines(&self) -> impl Iterator<Item = String> {
        self.actions
            .iter()
            .map(|(code, name)| braced(&format!("action({name}, \"{name}\", desc=\"{name}\")"), code) + "\n")
    }

    pub fn transition_lines(&self) -> impl Iterator<Item = String> {
        let states = &self.unit.states;
        let sorted = self.transitions.iter().in_order_by_key(|(_, (from, origin))| (origin.is_empty(), from[0]));
        sorted.map(move |((event, next, actions), (from, origin))| {
            let next = next.map_or(String::new(), |next| format!(", {}", states[next.0]));
            let origin = if origin.is_empty() { String::new() } else { format!("  // {origin}") };
            format!("transition({}, {event}{next}) {{ {}; }}{origin}", state_list(self.unit, from), actions.join("; "))
        })
    }
}

pub fn state_list(unit: &Unit<'_>, states: &[StateId]) -> String {
    let names = |states: &[StateId]| states.iter().map(|state| &unit.states[state.0]).join(", ");
    if states.len() == 1 { names(states) } else { format!("{{{}}}", states.chunks(6).map(names).join(",\n    ")) }
}

/// Whether the actions use the block's data before they replace it.
fn reads_data(actions: &[&Action]) -> bool {
    let reads = |action: &Action| action.exprs().any(|expr| expr.mentions(&Expr::Var(VarId::DATA)));
    let first = actions.iter().find(|action| reads(action) || matches!(action, Action::Assign(VarId::DATA, _)));
    first.is_some_and(|action| reads(action))
}

/// `$` is the block's data, `@` the callback of a write in place, and `%` the write of the operand.
const COMPLETE: &str = "\
if (tbe.pending != ShimcheckPending:None) {
  if (isStable(tbe.line.state)) {
    cacheMemory.profileDemandHit();
  } else {
    cacheMemory.profileDemandMiss();
  }
}
if (tbe.pending == ShimcheckPending:Read) {
  sequencer.readCallback(address, $, !isStable(tbe.line.state));
} else if (tbe.pending == ShimcheckPending:Modify) {
  sequencer.@;
} else if (tbe.pending == ShimcheckPending:Replace) {
  %
  sequencer.writeUniqueCallback(address, tbe.operand);
} else if (tbe.pending == ShimcheckPending:Fill) {
  tbe.operand := $;
  tbe.isFilled := true;
}
tbe.pending := ShimcheckPending:None;";

const WRITE_MEMORY: &str = "\
tbe.hasData := true;
tbe.memoryRequests := tbe.memoryRequests + 1;
enqueue(requestToMemory_out, MemoryMsg, latency) {
  out_msg.addr := address;
  out_msg.Type := MemoryRequestType:MEMORY_WB;
  out_msg.Sender := machineID;
  out_msg.MessageSize := MessageSizeType:Writeback_Data;
  out_msg.DataBlk := $;
}";
