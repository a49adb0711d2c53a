//! Tells a trace in the user's own names, by running each of its steps through the interpreter
//! again, and explains what is wrong at its end. Nothing here decides a verdict.

mod dead_values;
mod names;
mod queues;
mod race;
mod stale;
mod waits;

use indexmap::IndexMap;
use itertools::Itertools;
use serde::{Deserialize, Serialize};

use self::stale::Provenance;
use crate::cores::Cores;
use crate::explore::{Label, Problem, Trace, Word};
use crate::fsm::{AccessKind, Permission, Trigger};
use crate::semantics::{
    Completion, Fault, Halt, Input, LACKS_WORD, Local, NodeId, Packet, Reaction, Rewrite, Value, alternatives, react,
    trigger,
};
use crate::sorted::InOrder;
use crate::tables::{Cause, Fabric, Move};

/// One controller handling one trigger.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TraceStep {
    /// Such as `cpu.l1[0]`, `cpu.l2` or `dir`.
    pub controller: String,
    /// The location, where there is more than one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub address: Option<String>,
    /// The message, the access, the event or the instruction.
    pub trigger: String,
    /// The controller that sent the message.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub from: Option<String>,
    /// The step, counted from 1, that sent the message.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sent_at: Option<usize>,
    /// The block's state; empty for an instruction that ends in its core.
    pub before: String,
    /// `None` for a step that has no handler, or whose handler fails.
    pub after: Option<String>,
    /// In the order in which the handler sends them.
    pub sends: Vec<Sent>,
    /// The access that completes, with its value.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub completes: Option<String>,
    /// The block's declared variables after the step, other than those that are undefined.
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    pub variables: IndexMap<String, String>,
    /// The handler, as `file:line`. For the suspect, the handler to change.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source: Option<String>,
    /// The completion or synthesis rule that made the handler.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rule: Option<String>,
    /// The step's part in the failure, if it has one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub remark: Option<String>,
    /// Whether a different action in this step was found to avoid the violation.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub suspect: bool,
    /// Whether the step is part of the loop in which the trace ends.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub repeats: bool,
    /// `None` for an instruction that ends in its core, and in a trace that was read from JSON.
    #[serde(skip)]
    #[doc(hidden)]
    pub origin: Option<Origin>,
}

/// A step, in the numbers of the system that took it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Origin {
    pub slot: usize,
    pub trigger: Trigger,
    /// Whether the block began it by itself, and neither a message nor an instruction.
    pub is_spontaneous: bool,
}

/// A message that a step sends.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Sent {
    /// With its fields, such as `Data(1, acks=2)`.
    pub message: String,
    /// The controller at which it will arrive.
    pub to: String,
}

impl TraceStep {
    /// The trigger without the fields of its message.
    #[doc(hidden)]
    pub fn trigger_name(&self) -> &str {
        if self.from.is_some() { without_fields(&self.trigger) } else { &self.trigger }
    }
}

impl Sent {
    #[doc(hidden)]
    pub fn name(&self) -> &str {
        without_fields(&self.message)
    }
}

fn without_fields(message: &str) -> &str {
    message.split_once('(').map_or(message, |(name, _)| name)
}

#[derive(Clone, Default)]
pub struct Narration {
    /// Every controller, in the order in which a chart draws them.
    pub controllers: Vec<String>,
    pub steps: Vec<TraceStep>,
    /// What is wrong at the end, in one line and then in detail.
    pub message: String,
    pub notes: Vec<String>,
}

/// A packet that has been sent and not taken. Its data may be forgotten on the way.
#[derive(Clone)]
struct Flight {
    packet: Packet,
    /// With the fields that no receiver reads, too.
    whole: Packet,
    sender: NodeId,
    step: usize,
    /// For each field, the copy of data that it holds.
    copies: Vec<Option<usize>>,
}

/// What one block has done so far. Steps count from 1.
#[derive(Clone, Default)]
struct History {
    /// What its pending access was issued as.
    issued: String,
    /// The step in which it last left a stable state.
    opened: Option<usize>,
    /// The step in which it last changed state.
    changed: Option<usize>,
    /// Its variables, with the values that nothing will read.
    variables: Box<[Value]>,
}

/// A trace told so far.
#[derive(Clone)]
pub struct Narrator<'a> {
    fabric: &'a Fabric<'a>,
    cores: Option<&'a Cores<'a>>,
    in_flight: Vec<Flight>,
    /// The packets that block shared queues.
    heads: Vec<Packet>,
    histories: Vec<History>,
    /// The block of each step; `None` for an instruction that ends in its core.
    slots: Vec<Option<usize>>,
    /// The steps that take a message with a field for data.
    data_arrivals: Vec<usize>,
    /// The steps with a write to another word than the watched one.
    writes_elsewhere: Vec<usize>,
    provenance: Provenance,
    narration: Narration,
}

impl Fabric<'_> {
    /// Without a `problem`, the trace ends in a forbidden outcome.
    pub fn narrate(&self, cores: Option<&Cores<'_>>, trace: &Trace, problem: Option<Problem<Fault>>) -> Narration {
        let mut narrator = Narrator::new(self, cores);
        let last = trace.states.last().expect("a trace has its initial state");
        let is_stuck = matches!(problem, Some(Problem::Deadlock | Problem::Livelock));
        let mut before_loop = None;
        for (state, &label) in trace.states.iter().zip(&trace.labels) {
            if is_stuck && state == last {
                before_loop = Some(narrator.steps().len());
            }
            narrator.tell(state, label);
        }
        narrator
            .narration
            .steps
            .iter_mut()
            .skip(before_loop.unwrap_or(usize::MAX))
            .for_each(|step| step.repeats = true);
        narrator.conclude(last, problem)
    }

    /// The first cluster, the directory, then the other clusters, so that most arrows are short.
    fn columns(&self) -> Vec<NodeId> {
        let topology = &self.topology;
        let first = topology.caches(0).chain([topology.home(0), topology.directory()]);
        let others = (1..topology.cluster_count())
            .flat_map(|cluster| [topology.home(cluster)].into_iter().chain(topology.caches(cluster)));
        first.chain(others).distinct().collect()
    }
}

impl<'a> Narrator<'a> {
    pub fn new(fabric: &'a Fabric<'a>, cores: Option<&'a Cores<'a>>) -> Narrator<'a> {
        Narrator {
            fabric,
            cores,
            in_flight: Vec::new(),
            heads: Vec::new(),
            histories: vec![History::default(); fabric.blocks()],
            slots: Vec::new(),
            data_arrivals: Vec::new(),
            writes_elsewhere: Vec::new(),
            provenance: Provenance::default(),
            narration: Narration::default(),
        }
    }

    pub fn steps(&self) -> &[TraceStep] {
        &self.narration.steps
    }

    /// Adds the steps of one move: none if it changes nothing that shows, several for an event.
    pub fn tell(&mut self, state: &[Word], label: Label) {
        let step = Move::of(label);
        if let (Cause::Core, Some(cores)) = (step.cause, self.cores) {
            let op = step.input as usize;
            let forwarded = cores.forwarded(&state[self.fabric.width()..], op);
            self.slots.push(None);
            return self.narration.steps.push(TraceStep {
                controller: self.fabric.topology.name(cores.ops[op].cache),
                trigger: self.instruction(cores, op),
                after: Some(String::new()),
                completes: forwarded.map(|value| format!("reads {value} from the store buffer")),
                ..TraceStep::default()
            });
        }
        let (slot, input) = (usize::from(step.slot), self.fabric.input(step));
        if let (Cause::Block, Input::Packet(packet)) = (step.cause, &input) {
            return self.block_queue(state, slot, packet);
        }
        let mut digits = usize::from(step.alternative);
        let mut next_digit = |narrator: &Self, slot: usize, input: &Input| {
            let radix = alternatives(&narrator.fabric.topology, &narrator.local(state, slot), input);
            let digit = digits % radix;
            digits /= radix;
            digit as u8
        };
        let own = Move { alternative: next_digit(self, slot, &input), ..step };
        if let (Cause::Broadcast, Input::Raise(event) | Input::Raised(event)) = (step.cause, &input) {
            let first = slot - slot % self.fabric.addresses;
            for other in (first..first + self.fabric.addresses).filter(|&other| other != slot) {
                let alternative = next_digit(self, other, &Input::Event(*event));
                self.handle(state, Move { slot: other as u16, detail: 0, alternative, ..step }, &Input::Event(*event));
            }
        }
        self.handle(state, own, &input);
    }

    /// Explains `problem`, which `last` has or which the last step ran into.
    pub fn conclude(mut self, last: &[Word], problem: Option<Problem<Fault>>) -> Narration {
        match problem {
            Some(Problem::Fault(Fault::Swmr)) => self.explain_swmr(last),
            Some(Problem::Fault(Fault::StaleData)) => self.explain_stale_data(last),
            Some(Problem::Deadlock | Problem::Livelock) => self.explain_waits(last),
            Some(Problem::Fault(Fault::Assertion)) if self.narration.message.is_empty() => self.explain_invariant(last),
            Some(Problem::Fault(_)) if self.narration.message.is_empty() => {
                self.narration.message = "a read returns something that is not a value".to_owned();
            }
            Some(Problem::Fault(_)) => {}
            None => self.explain_stale_reads(),
        }
        self.explain_partial_writes(problem);
        let controllers = self.fabric.columns().into_iter().flat_map(|node| self.node_names(node)).collect();
        Narration { controllers, ..self.narration }
    }

    /// Where data went wrong, it matters that a write left the watched word alone.
    fn explain_partial_writes(&mut self, problem: Option<Problem<Fault>>) {
        let concerns_data = match problem {
            Some(Problem::Fault(Fault::BadValue)) => self.narration.message.contains(LACKS_WORD),
            other => matches!(other, None | Some(Problem::Fault(Fault::StaleData))),
        };
        let Some(&last) = self.writes_elsewhere.last().filter(|_| concerns_data) else { return };
        self.writes_elsewhere.clone().into_iter().for_each(|number| self.remark(number, "writes another word"));
        let (writer, place) = (&self.step(last).controller, self.place(last));
        self.narration.notes.push(format!(
            "In step {last}{place}, {writer} writes only part of the block. The word that is read lies outside that part, \
             so it had to be kept: look for a dropped fill, or a part that is taken for the whole."
        ));
    }

    fn local(&self, state: &[Word], slot: usize) -> Local {
        self.fabric.pool().local(state[slot]).clone()
    }

    fn step(&self, number: usize) -> &TraceStep {
        &self.narration.steps[number - 1]
    }

    fn remark(&mut self, number: usize, text: impl Into<String>) {
        self.narration.steps[number - 1].remark.get_or_insert(text.into());
    }

    /// A step, the one that sent its message, and so on back to the access that began it all.
    fn causes(&self, number: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(number), |&number| self.step(number).sent_at)
    }

    /// Such as ` (msi.pcc:41)`.
    fn place(&self, number: usize) -> String {
        self.step(number).source.as_ref().map_or(String::new(), |source| format!(" ({source})"))
    }

    fn handle(&mut self, state: &[Word], step: Move, input: &Input) {
        let (topology, slot) = (&self.fabric.topology, usize::from(step.slot));
        let (local, number) = (&self.local(state, slot), self.narration.steps.len() + 1);
        let handler = self.controller(local).handler(local.state, trigger(input));
        let reaction = react(topology, local, input, step.choices(), self.fabric.is_alone());
        let is_idle = |reaction: &Reaction| reaction.local.state == local.state && reaction.sends.is_empty();
        if matches!(input, Input::Event(_) | Input::Raise(_)) && reaction.as_ref().is_ok_and(is_idle) {
            return;
        }
        let arrival = if let Input::Packet(packet) = input { self.take_in_flight(packet) } else { None };
        let mut told = TraceStep {
            controller: self.node_name(local.node, local.address),
            address: self.address(local.address),
            trigger: self.name_trigger(state, step, local, input, arrival.as_ref()),
            from: arrival.as_ref().map(|flight| self.node_name(flight.sender, local.address)),
            sent_at: arrival.as_ref().map(|flight| flight.step),
            before: self.state(local).to_owned(),
            source: handler.map(|handler| handler.span.to_string()),
            rule: handler.and_then(|handler| handler.rule).map(str::to_owned),
            origin: Some(Origin {
                slot,
                trigger: trigger(input),
                is_spontaneous: step.cause == Cause::Internal
                    && matches!(input, Input::Access { .. } | Input::Event(_)),
            }),
            ..TraceStep::default()
        };
        self.slots.push(Some(slot));
        if matches!(input, Input::Packet(packet) if topology.vocabularies(local.node).message(packet.message).data_field().is_some())
        {
            self.data_arrivals.push(number);
        }
        match reaction {
            Ok(reaction) => {
                let (before, input) = self.with_dead_values(slot, local, input, arrival.as_ref());
                let whole = self.react_in_full(&before, &input, step);
                let whole = whole.as_ref().unwrap_or(&reaction);
                let copies = self.follow_data(&before, &input, step, arrival.as_ref(), whole);
                let wholes = whole.sends.clone();
                told.variables = self.variables(&whole.local);
                self.histories[slot].variables = whole.local.variables.clone();
                told.after = Some(self.state(&reaction.local).to_owned());
                told.completes = reaction.completed.map(|completion| self.completion(slot, completion));
                // Such a write is told where it becomes one: at its issue, or else when it is performed.
                let is_elsewhere = |local: &Local| local.pending.is_some_and(|one| one.operand == Value::Elsewhere);
                let is_now = is_elsewhere(&reaction.local) || reaction.completed.is_some_and(|one| one.is_elsewhere);
                self.writes_elsewhere.extend((is_now && !is_elsewhere(local)).then_some(number));
                if reaction.local.state != local.state {
                    let was_stable = self.controller(local)[local.state].stable;
                    let history = &mut self.histories[slot];
                    history.changed = Some(number);
                    history.opened = if was_stable { Some(number) } else { history.opened };
                }
                for ((packet, whole), copies) in reaction.sends.into_iter().zip(wholes).zip(copies) {
                    let whole = self.as_sent(&packet, whole, local.node);
                    let to = self.node_name(topology.host(packet.to), packet.address);
                    told.sends.push(Sent { message: self.packet(&whole, local.node), to });
                    self.in_flight.push(Flight { packet, whole, sender: local.node, step: number, copies });
                }
                self.narration.steps.push(told);
            }
            Err(Halt::Fault(fault, cause)) => {
                let (span, problem) = *cause;
                self.narration.steps.push(TraceStep { source: Some(span.to_string()), ..told });
                self.narration.message = format!("{} {problem}", self.block(local));
                if fault == Fault::UnhandledMessage {
                    self.explain_race(local, trigger(input));
                }
            }
            Err(Halt::Stall) => unreachable!("a trace takes no stalled input"),
        }
    }

    fn name_trigger(
        &mut self,
        state: &[Word],
        step: Move,
        local: &Local,
        input: &Input,
        arrival: Option<&Flight>,
    ) -> String {
        let name = self.trigger_name(local, trigger(input));
        let text = match (input, self.cores) {
            (Input::Packet(packet), _) => {
                arrival.map_or_else(|| self.packet(packet, local.node), |flight| self.flight(flight))
            }
            (Input::Access { .. }, Some(cores)) if step.cause == Cause::Instruction => {
                let op = cores.next_at(&state[self.fabric.width()..], local.node, local.address);
                self.instruction(cores, op.expect("the instruction was ready"))
            }
            (Input::Access { .. }, Some(_)) if step.cause == Cause::FinalRead => "final read".to_owned(),
            (Input::Access { access, .. }, Some(_)) if self.controller(local)[*access].kind != AccessKind::Evict => {
                "prefetch".to_owned()
            }
            (Input::Access { operand, .. }, _) => {
                self.value(*operand).map_or(name.to_owned(), |value| format!("{name} {value}"))
            }
            (Input::Event(_), _) => format!("event {name}"),
            (Input::Raise(_) | Input::Raised(_), _) => format!("event {name} done"),
        };
        if let Input::Access { .. } = input {
            let issued = if self.cores.is_some() { text.split(':').next().unwrap_or_default() } else { name };
            self.histories[usize::from(step.slot)].issued = issued.to_owned();
        }
        text
    }

    fn take_in_flight(&mut self, packet: &Packet) -> Option<Flight> {
        self.heads.retain(|head| head != packet);
        let exact = self.in_flight.iter().position(|flight| flight.packet == *packet);
        let forgotten = || self.in_flight.iter().position(|flight| Rewrite::Forget.packet(&flight.packet) == *packet);
        exact.or_else(forgotten).map(|index| self.in_flight.remove(index))
    }

    fn completion(&self, slot: usize, completion: Completion) -> String {
        let part = |verb: &str, value: Option<Value>| Some(format!("{verb} {}", self.value(value?)?));
        let parts = [part("reads", completion.read), part("writes", completion.wrote)].into_iter().flatten().join(", ");
        format!("{} {}", self.histories[slot].issued, if parts.is_empty() { "completes" } else { &parts })
    }

    fn explain_invariant(&mut self, state: &[Word]) {
        let Some((invariant, slots)) = self.fabric.broken_invariant(&|slot| self.local(state, slot).state) else {
            return;
        };
        let place = |&slot: &usize| format!("{} in {}", self.slot_name(slot), self.state(&self.local(state, slot)));
        let (name, span, places) = (&invariant.name, &invariant.span, slots.iter().map(place).join(", "));
        self.narration.message = format!("the invariant `{name}` ({span}) does not hold with {places}");
    }

    fn explain_swmr(&mut self, state: &[Word]) {
        let (fabric, topology) = (self.fabric, &self.fabric.topology);
        let claim = |local: &Local| topology.machine(local.node).permissions[local.state.0];
        let conflict = (0..fabric.addresses).find_map(|address| {
            let blocks = topology.nodes().map(|node| self.local(state, fabric.slot(node, address)));
            let holders = blocks.filter(|local| claim(local) > Permission::None);
            let mut holders = holders.in_order_by_key(|local| std::cmp::Reverse(claim(local)));
            Some([holders.next().filter(|writer| claim(writer) == Permission::Write)?, holders.next()?])
        });
        let Some(holders) = conflict else { return };
        let holds = |local: &Local| format!("{} can {} in {}", self.block(local), claim(local), self.state(local));
        self.narration.message = holders.iter().map(holds).join(" while ");
        let gains = holders.iter().filter_map(|local| {
            let slot = fabric.slot(local.node, local.address);
            Some((self.histories[slot].changed?, slot, claim(local)))
        });
        let gains = gains.in_order().collect_vec();
        for &(step, _, permission) in &gains {
            self.remark(step, format!("can {permission} from here on"));
        }
        if let [(gained, slot, _), (granted, ..)] = gains[..] {
            let kept = self.arrivals(slot, gained + 1..granted).last().copied();
            let how = kept.map_or("no message has reached it since".to_owned(), |kept| self.kept_through(kept));
            self.narration
                .notes
                .push(format!("{} has held the block since step {gained}, and {how}.", self.slot_name(slot)));
        }
    }

    /// Those of the steps in which the block takes a message.
    fn arrivals(&self, slot: usize, steps: std::ops::Range<usize>) -> Vec<usize> {
        steps.filter(|&number| self.slots[number - 1] == Some(slot) && self.step(number).from.is_some()).collect()
    }

    fn kept_through(&self, number: usize) -> String {
        format!("kept it through {} in step {number}", self.step(number).trigger_name())
    }
}
