//! What each block and each inbox of one address has pending, and how to say so in the user's names.

use std::sync::Arc;

use super::classes::{Bits, Class, Classes, Discipline, Policy, Resource, each};
use super::order::{Item, Situation};
use crate::explore::{Word, mix};
use crate::fsm::{EventId, StateId, Trigger};
use crate::semantics::{Halt, Input, Local, NodeId, Role, Topology, react_in_every_way};
use crate::tables::{Fabric, InputId, Part};

/// A packet that is first in its queue, as far as its own address goes.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Head {
    pub packet: InputId,
    pub receiver: NodeId,
    /// Empty if taking it is a private move.
    pub class: Bits,
    pub is_overtaken: bool,
    /// Whether no message of its class was sent before it, or its class keeps no order.
    pub is_oldest: bool,
    pub is_taken: bool,
}

impl Head {
    pub fn situation(self) -> Situation {
        let only_if = |holds: bool| if holds { self.class } else { 0 };
        Situation {
            pending: self.class,
            stalled: only_if(self.is_overtaken && !self.is_taken),
            movable: only_if(self.is_taken && (self.is_oldest || self.is_overtaken)),
        }
    }

    /// With the state of the block that it is for.
    pub fn item(self, fabric: &Fabric<'_>, state: StateId) -> Item {
        let (topology, message) = (&fabric.topology, fabric.pool().packet(self.packet).message);
        let name = topology.vocabularies(self.receiver).message(message).name.as_str().into();
        let held = (!self.is_taken).then(|| held_by(topology, self.receiver, state, Trigger::Message(message)));
        Item { class: self.class, name, is_event: false, held }
    }
}

/// Such as `is stalled by a cache in IM_AD (msi.pcc:44)`.
fn held_by(topology: &Topology<'_>, node: NodeId, state: StateId, trigger: Trigger) -> Arc<str> {
    let controller = topology.machine(node).controller;
    let span = controller.handler(state, trigger).map_or(&controller[state].span, |handler| &handler.span);
    let verb = if trigger.message().is_some() { "stalled" } else { "held up" };
    let holder = match topology.role(node) {
        Role::Cache => "a cache",
        Role::Shim => "a shim",
        Role::Directory => "the directory",
    };
    format!("is {verb} by {holder} in {} ({span})", controller[state].name).into()
}

/// Of a block or an inbox.
#[derive(Default)]
pub struct Facts {
    pub is_busy: bool,
    /// The classes of events that a block holds up, and one of those events.
    pub holds: Bits,
    held_event: EventId,
    /// The class of the event that a block raises.
    pub raises: Bits,
    /// Each with whether its class is ordered.
    pub heads: Vec<(Head, bool)>,
    /// The packets of ordered classes, and a hash of them that adds up over the inboxes.
    pub ordered: Vec<(InputId, Bits)>,
    pub content: u64,
}

pub struct Parts<'a> {
    pub fabric: &'a Fabric<'a>,
    policy: &'a Policy<'a>,
    pub classes: Classes,
    /// By word.
    facts: Vec<Option<Facts>>,
    /// By packet.
    packets: foldhash::HashMap<InputId, Option<(Bits, Discipline)>>,
}

impl<'a> Parts<'a> {
    pub fn new(fabric: &'a Fabric<'a>, policy: &'a Policy<'a>, classes: Classes) -> Parts<'a> {
        Parts { fabric, policy, classes, facts: Vec::new(), packets: Default::default() }
    }

    /// Of a part that has been [learnt](Parts::learn).
    #[inline]
    pub fn facts(&self, word: Word) -> &Facts {
        self.facts[word as usize].as_ref().expect("the part has been learnt")
    }

    #[inline]
    pub fn learn(&mut self, word: Word) -> &Facts {
        if !matches!(self.facts.get(word as usize), Some(Some(_))) {
            self.add(word);
        }
        self.facts(word)
    }

    #[cold]
    fn add(&mut self, word: Word) {
        let part = self.fabric.pool().parts[word as usize].clone();
        let facts = match part {
            Part::Local(local) => self.of_block(&local),
            Part::Inbox(node, packets) => self.of_inbox(node, &packets),
            _ => Facts::default(),
        };
        self.facts.resize_with(self.facts.len().max(word as usize + 1), || None);
        self.facts[word as usize] = Some(facts);
    }

    pub fn class(&mut self, packet: InputId) -> Option<(Bits, Discipline)> {
        *self.packets.entry(packet).or_insert_with(|| {
            let class = self.policy.class(&self.fabric.topology, self.fabric.pool().packet(packet))?;
            Some((self.classes.bit(class), self.policy.discipline(class)))
        })
    }

    fn of_inbox(&mut self, receiver: NodeId, packets: &[InputId]) -> Facts {
        let places: Vec<u64> = self.fabric.pool().places(packets).collect();
        let mut facts = Facts { is_busy: !packets.is_empty(), ..Facts::default() };
        for (&packet, place) in packets.iter().zip(places) {
            let private = (0, Discipline { is_ordered: false, is_overtaken: false });
            let (class, Discipline { is_ordered, is_overtaken }) = self.class(packet).unwrap_or(private);
            if place == 0 {
                let head = Head { packet, receiver, class, is_overtaken, is_oldest: true, is_taken: false };
                facts.heads.push((head, is_ordered));
            }
            if is_ordered {
                facts.ordered.push((packet, class));
                facts.content = facts.content.wrapping_add(mix(u64::from(packet) + 1));
            }
        }
        facts
    }

    fn of_block(&mut self, local: &Local) -> Facts {
        let topology = &self.fabric.topology;
        let machine = topology.machine(local.node);
        let (state, role) = (&machine.controller[local.state], topology.role(local.node));
        let cluster = (role != Role::Directory).then(|| topology.cluster(local.node));
        let mut class =
            |is_exclusive| self.classes.bit(Class { cluster, resource: Resource::Events { role, is_exclusive } });
        let stalls = |&event: &EventId| {
            let input = Input::Event(event);
            react_in_every_way(topology, local, &input, false).any(|reaction| matches!(reaction, Err(Halt::Stall)))
        };
        let events = || machine.events.iter().map(|&(event, _)| event);
        let handled = || machine.events.iter().min_by_key(|(_, is_instant)| is_instant).map(|&(event, _)| event);
        let held = handled().filter(|_| local.visiting).or_else(|| events().find(stalls));
        let has_exclusive = machine.accesses.iter().any(|access| access.raises_event);
        let holds_exclusive = has_exclusive && (local.visiting || !local.raising);
        Facts {
            is_busy: !state.stable,
            holds: held.map_or(0, |_| class(false) | if holds_exclusive { class(true) } else { 0 }),
            held_event: held.unwrap_or_default(),
            raises: state.raises().map_or(0, |_| class(local.raising)),
            ..Facts::default()
        }
    }

    /// The events that the blocks of a state raise and hold up, and the `heads` that are in a class.
    pub fn items(&self, state: &[Word], heads: &[Head]) -> Vec<Item> {
        let (fabric, topology) = (self.fabric, &self.fabric.topology);
        let state_of = |node: NodeId| fabric.pool().local(state[fabric.slot(node, 0)]).state;
        let heads = heads.iter().filter(|head| head.class != 0);
        let mut items = Vec::from_iter(heads.map(|head| head.item(fabric, state_of(head.receiver))));
        items.extend(topology.nodes().flat_map(|node| self.events(state[fabric.slot(node, 0)])));
        items
    }

    /// Those that one block raises and holds up.
    pub fn events(&self, block: Word) -> Vec<Item> {
        let (topology, facts) = (&self.fabric.topology, self.facts(block));
        let Local { node, state, .. } = *self.fabric.pool().local(block);
        let controller = topology.machine(node).controller;
        let item = |class, event: EventId, held| Item {
            class,
            name: format!("event {}", controller[event]).into(),
            is_event: true,
            held,
        };
        let holder = || held_by(topology, node, state, Trigger::Event(facts.held_event));
        let held = each(facts.holds).map(|class| item(class, facts.held_event, Some(holder())));
        held.chain(controller[state].raises().map(|event| item(facts.raises, event, None))).collect()
    }
}
