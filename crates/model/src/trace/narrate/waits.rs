//! Explains a deadlock or a livelock: who waits for what, and the cycle of those waits, or the loop that never ends them.
//!
//! A block waits for another when something that it set off is held up there.

use itertools::Itertools;

use super::{Flight, Narrator};
use crate::explore::Word;
use crate::fsm::Trigger;
use crate::semantics::{Halt, Input, Local, react_in_every_way};
use crate::sorted::InOrder;

/// A block in a transient state.
struct Waiter {
    slot: usize,
    /// The step in which it left a stable state.
    opened: usize,
    /// Such as `dir waits in M_GetS for WriteBack`.
    text: String,
    source: String,
    awaited: Vec<Trigger>,
}

impl Narrator<'_> {
    pub(super) fn explain_waits(&mut self, state: &[Word]) {
        let waiters = (0..self.fabric.blocks()).filter_map(|slot| self.waiter(slot, &self.local(state, slot)));
        let waiters = waiters.in_order_by_key(|waiter| waiter.opened).collect_vec();
        let fates = self.in_flight.iter().map(|flight| (flight, self.fate(state, flight))).collect_vec();
        let index_of = |slot| waiters.iter().position(|waiter| waiter.slot == slot);
        let held_messages = fates.iter().filter_map(|(flight, (_, holder))| Some((flight.step, index_of((*holder)?)?)));
        let openings =
            waiters.iter().enumerate().filter_map(|(index, waiter)| Some((self.step(waiter.opened).sent_at?, index)));
        let edges = held_messages
            .chain(openings)
            .filter_map(|(sent, holder)| Some((self.behind(&waiters, sent).find(|&waiter| waiter != holder)?, holder)));
        let held_events = self.held_events(state);
        let raisers = held_events.iter().filter_map(|&(raiser, holder, _)| index_of(raiser).zip(index_of(holder)));
        let edges = edges.chain(raisers).collect_vec();

        let mut notes = waiters.iter().map(|waiter| format!("{} ({}).", waiter.text, waiter.source)).collect_vec();
        notes.extend(
            fates
                .iter()
                .map(|(flight, (fate, _))| format!("{}, sent in step {}, {fate}.", self.flight(flight), flight.step)),
        );
        notes.extend(held_events.into_iter().map(|(.., note)| note).chain(self.queue_contents()));
        let moves_on = fates.iter().any(|(_, (_, holder))| holder.is_none());
        let last_in_line = (0..waiters.len()).rfind(|index| edges.iter().all(|(waiter, _)| waiter != index));
        let mut remarks = Vec::new();
        let message = match (cycle(waiters.len(), &edges), last_in_line) {
            (Some(cycle), _) => {
                let names =
                    cycle.iter().chain(&cycle[..1]).map(|&index| self.slot_name(waiters[index].slot)).collect_vec();
                notes.push(format!("The waits form a cycle: {}.", names.join(" → ")));
                remarks.extend(cycle.iter().map(|&index| (waiters[index].opened, "waits from here on".to_owned())));
                format!("{} waits for {}", names[0], names[1..].join(", which waits for "))
            }
            (None, Some(index)) => {
                let waiter = &waiters[index];
                remarks.push((waiter.opened, "waits from here on".to_owned()));
                notes.extend((!moves_on).then(|| self.unanswered(waiter)));
                waiter.text.clone()
            }
            (None, None) => match fates.iter().find(|(_, (_, holder))| holder.is_some()) {
                Some((flight, (fate, _))) => format!("{} {fate} for ever", self.flight(flight)),
                None if moves_on => "messages go round for ever".to_owned(),
                None => "no controller is busy, yet a thread cannot issue its next access".to_owned(),
            },
        };
        let last = self.steps().len();
        if let Some(first) = (1..=last).find(|&number| self.step(number).repeats) {
            let steps =
                if first == last { format!("Step {last} repeats") } else { format!("Steps {first} to {last} repeat") };
            notes.push(format!("{steps} for ever, and no other order of the messages ends the wait."));
            remarks.extend([(last, format!("back to step {first}")), (first, "the loop begins".to_owned())]);
        } else if moves_on {
            notes.push("Messages keep moving, but no order of them ends the wait.".to_owned());
        }
        (self.narration.message, self.narration.notes) = (message, notes);
        remarks.into_iter().for_each(|(step, text)| self.remark(step, text));
    }

    fn waiter(&self, slot: usize, local: &Local) -> Option<Waiter> {
        let controller = self.controller(local);
        let state = Some(&controller[local.state]).filter(|state| !state.stable)?;
        let is_awaited = |&&trigger: &&Trigger| match trigger {
            Trigger::Message(message) => {
                !controller.begins_with(message) && controller.acting_handler(local.state, trigger).is_some()
            }
            other => matches!(other, Trigger::Raised(_)),
        };
        let awaited = state.handlers.keys().filter(is_awaited).copied().collect_vec();
        let names = awaited.iter().map(|&trigger| self.trigger_name(local, trigger)).distinct().join(" or ");
        Some(Waiter {
            slot,
            opened: self.histories[slot].opened?,
            text: format!(
                "{} waits in {} for {}",
                self.block(local),
                state.name,
                if names.is_empty() { "nothing" } else { &names }
            ),
            source: state.span.to_string(),
            awaited,
        })
    }

    /// The waiters whose present transactions led to a step, the nearest first.
    fn behind(&self, waiters: &[Waiter], step: usize) -> impl Iterator<Item = usize> {
        self.causes(step).filter_map(|cause| {
            waiters.iter().position(|waiter| self.slots[cause - 1] == Some(waiter.slot) && cause >= waiter.opened)
        })
    }

    /// Why a packet is still in flight, and the block that holds it up.
    fn fate(&self, state: &[Word], flight: &Flight) -> (String, Option<usize>) {
        let (topology, packet) = (&self.fabric.topology, &flight.packet);
        let head = self.head_of_queue(flight);
        let slot = self.fabric.slot(topology.host(head.packet.to), head.packet.address);
        let local = self.local(state, slot);
        let input = Input::Packet(head.packet.clone());
        let mut reactions = react_in_every_way(topology, &local, &input, self.fabric.is_alone());
        let holder = reactions.any(|reaction| matches!(reaction, Err(Halt::Stall))).then_some(slot);
        let full = self.full_queue(&local, &input).filter(|_| holder.is_none());
        if let Some(full) = full.as_ref().filter(|_| std::ptr::eq(head, flight)) {
            return (format!("cannot be taken by {}, which has to send to {full}", self.block(&local)), Some(slot));
        }
        let holder = holder.or(full.map(|_| slot));
        let text = match holder {
            None => format!("is on its way to {}", self.node_name(topology.host(packet.to), packet.address)),
            Some(_) if std::ptr::eq(head, flight) => {
                format!("is stalled by {} in {}", self.block(&local), self.state(&local))
            }
            Some(_) => format!("is queued behind {} at {}", self.flight(head), self.block(&local)),
        };
        (text, holder)
    }

    /// What the waiter has had of the messages that it waits for.
    fn unanswered(&self, waiter: &Waiter) -> String {
        let is_awaited =
            |&&number: &&usize| self.step(number).origin.is_some_and(|one| waiter.awaited.contains(&one.trigger));
        let (block, arrivals) =
            (self.slot_name(waiter.slot), self.arrivals(waiter.slot, waiter.opened + 1..self.slots.len() + 1));
        match arrivals.iter().rfind(is_awaited) {
            Some(&number) => {
                format!("{block} took {} in step {number}, and still waits.", self.step(number).trigger_name())
            }
            None => format!("Nothing that {block} waits for has come since step {}.", waiter.opened),
        }
    }
}

/// A shortest cycle through the first node that lies on one.
fn cycle(nodes: usize, edges: &[(usize, usize)]) -> Option<Vec<usize>> {
    let graph = petgraph::graphmap::DiGraphMap::<usize, ()>::from_edges(edges.iter().copied());
    (0..nodes).filter(|&node| graph.contains_node(node)).find_map(|start| {
        petgraph::algo::astar(&graph, start, |node| graph.contains_edge(node, start), |_| 1, |_| 0)
            .map(|(_, path)| path)
    })
}
