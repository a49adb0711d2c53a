//! Runs the controllers on one schedule: messages arrive in the order in which they were sent, one
//! hop later, and a node then does all that it can. Each core has one access in flight.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::pattern::{FENCE_BLOCK, Phase, Task};
use super::{Counts, Hops, Sizes};
use crate::fsm::{AccessKind, EventId, Side, Trigger};
use crate::semantics::{
    Halt, Input, Local, NodeId, Packet, Reaction, Role, Topology, Value, initial, react_in_every_way,
};
use crate::source::Error;

const WHOLE_BLOCK: Value = Value::Mask(u64::MAX);

/// Controllers that take this many steps for each task are in a livelock.
const MOST_STEPS_PER_TASK: u64 = 1_000;

#[derive(Default)]
struct Node {
    /// The blocks that are not as they began.
    blocks: BTreeMap<usize, Local>,
    /// Packets that have arrived, and are stalled.
    inbox: Vec<Packet>,
    /// The blocks in a state that raises an event.
    raisers: BTreeSet<usize>,
    tasks: VecDeque<Task>,
    /// When the first task came up, and whether it has been issued.
    since: u64,
    is_issued: bool,
}

struct Simulation<'a> {
    topology: &'a Topology<'a>,
    sizes: Sizes,
    nodes: Vec<Node>,
    in_flight: VecDeque<(Hops, Packet)>,
    /// The chain that led to the present step.
    now: Hops,
    steps_left: u64,
    counts: Counts,
}

/// With `evicts`, every cache is emptied at the end. That adds messages, and no hops.
pub fn run(topology: &Topology<'_>, phases: &[Phase], sizes: Sizes, evicts: bool) -> Result<Counts, Error> {
    let mut simulation = Simulation {
        topology,
        sizes,
        nodes: topology.nodes().map(|_| Node::default()).collect(),
        in_flight: VecDeque::new(),
        now: Hops::default(),
        steps_left: 0,
        counts: Counts::default(),
    };
    phases.iter().try_for_each(|phase| simulation.phase(phase))?;
    simulation.counts.critical_path = simulation.now;
    simulation.drain()?;
    for role in [Role::Cache, Role::Shim].into_iter().filter(|_| evicts) {
        simulation.phase(&simulation.evictions(role))?;
        simulation.drain()?;
    }
    Ok(simulation.counts)
}

impl Simulation<'_> {
    fn phase(&mut self, phase: &Phase) -> Result<(), Error> {
        self.steps_left += MOST_STEPS_PER_TASK * phase.len() as u64;
        phase.iter().for_each(|task| self.nodes[task.node.index()].tasks.push_back(*task));
        for node in self.topology.nodes() {
            self.nodes[node.index()].since = self.now.total;
            self.settle(node)?;
        }
        while self.nodes.iter().any(|node| !node.tasks.is_empty()) {
            if !self.deliver()? {
                return Err(self.stuck().expect("a task is left"));
            }
        }
        Ok(())
    }

    fn drain(&mut self) -> Result<(), Error> {
        while self.deliver()? {}
        self.stuck().map_or(Ok(()), Err)
    }

    /// What is left undone, now that no message is in flight.
    fn stuck(&self) -> Option<Error> {
        let place = |node: NodeId, block: usize| {
            let state = &self.topology.machine(node).controller[self.block(node, block).state];
            let problem = format!("deadlock: {} can never go on in state {}", self.topology.name(node), state.name);
            state.span.error(problem).help("check the system, to see how it gets there")
        };
        self.topology.nodes().zip(&self.nodes).find_map(|(id, node)| {
            let controller = self.topology.machine(id).controller;
            let waiting =
                node.blocks.values().filter(|local| !controller[local.state].stable).map(|local| local.address);
            let asked = node.inbox.iter().map(|packet| packet.address).chain(node.tasks.iter().map(|task| task.block));
            waiting.chain(asked).next().map(|block| place(id, block))
        })
    }

    fn evictions(&self, role: Role) -> Phase {
        let nodes = self.topology.nodes().filter(|&node| self.topology.role(node) == role);
        let tasks = nodes.flat_map(|node| {
            let controller = self.topology.machine(node).controller;
            self.nodes[node.index()].blocks.values().filter(|local| local.address != FENCE_BLOCK).filter_map(
                move |local| {
                    let applies =
                        |&access: &_| controller.acting_handler(local.state, Trigger::Access(access)).is_some();
                    let access = controller.accesses_of(AccessKind::Evict).find(applies)?;
                    Some(Task { node, access, block: local.address, offset: 0 })
                },
            )
        });
        tasks.collect()
    }

    fn deliver(&mut self) -> Result<bool, Error> {
        let Some((hops, packet)) = self.in_flight.pop_front() else { return Ok(false) };
        let node = self.topology.host(packet.to);
        self.now = hops;
        self.nodes[node.index()].inbox.push(packet);
        self.settle(node).map(|()| true)
    }

    fn settle(&mut self, node: NodeId) -> Result<(), Error> {
        while self.take_packet(node)? || self.move_events(node)? || self.issue(node)? {
            let livelock = || Error::new(format!("livelock: {} never comes to rest", self.topology.name(node)));
            self.steps_left = self.steps_left.checked_sub(1).ok_or_else(livelock)?;
        }
        Ok(())
    }

    fn take_packet(&mut self, node: NodeId) -> Result<bool, Error> {
        let mut blocked = BTreeSet::new();
        for (index, packet) in self.nodes[node.index()].inbox.iter().enumerate() {
            if packet.channel().is_some_and(|channel| !blocked.insert(channel)) {
                continue;
            }
            if let Some(reaction) = self.react(node, packet.address, &Input::Packet(packet.clone()))? {
                self.nodes[node.index()].inbox.remove(index);
                self.apply(reaction);
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn move_events(&mut self, node: NodeId) -> Result<bool, Error> {
        for block in self.nodes[node.index()].raisers.clone() {
            let local = self.block(node, block);
            let event = self.topology.machine(node).controller[local.state].raises().expect("it is a raiser");
            if let Some(reactions) = self.event_step(&local, event)? {
                reactions.into_iter().for_each(|reaction| self.apply(reaction));
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// As in the checker: a block tells all the others at once, and goes on when all have finished.
    fn event_step(&self, local: &Local, event: EventId) -> Result<Option<Vec<Reaction>>, Error> {
        let others = self.nodes[local.node.index()].blocks.values().filter(|other| other.address != local.address);
        if local.raised && others.clone().any(|other| other.visiting) {
            return Ok(None);
        }
        let is_last = local.raised || self.topology.machine(local.node).events.contains(&(event, true));
        let own = if is_last { Input::Raised(event) } else { Input::Raise(event) };
        let visits = others.filter(|_| !local.raised).map(|other| (other.address, Input::Event(event)));
        let inputs = visits.chain([(local.address, own)]);
        inputs.map(|(block, input)| self.react(local.node, block, &input)).collect()
    }

    fn issue(&mut self, id: NodeId) -> Result<bool, Error> {
        let (node, machine) = (&self.nodes[id.index()], self.topology.machine(id));
        let Some(&Task { access, block, offset, .. }) = node.tasks.front().filter(|_| !node.is_issued) else {
            return Ok(false);
        };
        if machine.accesses[access.0].raises_event && node.blocks.values().any(|local| local.raising) {
            return Ok(false);
        }
        let kind = machine.controller[access].kind;
        // A block of more words than a mask has bits is counted in as many equal parts.
        let word = (offset / self.sizes.element).min(offset * u64::from(u64::BITS) / self.sizes.block);
        let operand = match kind {
            AccessKind::Write if !machine.controller[access].is_partial() => WHOLE_BLOCK,
            AccessKind::Write | AccessKind::Rmw => Value::Mask(1 << word),
            _ => Value::Undefined,
        };
        let reaction = self.react(id, block, &Input::Access { access, operand, is_checked: false })?;
        let is_absent = kind == AccessKind::Evict && machine.controller[self.block(id, block).state].stable;
        if reaction.is_none() && !is_absent {
            return Ok(false);
        }
        // Nothing waits for an eviction.
        let node = &mut self.nodes[id.index()];
        node.is_issued = kind != AccessKind::Evict;
        if !node.is_issued {
            node.tasks.pop_front();
        }
        reaction.into_iter().for_each(|reaction| self.apply(reaction));
        Ok(true)
    }

    fn block(&self, node: NodeId, block: usize) -> Local {
        let known = self.nodes[node.index()].blocks.get(&block).cloned();
        known.unwrap_or_else(|| initial(self.topology, node, block, WHOLE_BLOCK))
    }

    /// The first alternative that does not stall; `None` if the input has to wait.
    fn react(&self, node: NodeId, block: usize, input: &Input) -> Result<Option<Reaction>, Error> {
        let local = self.block(node, block);
        let taken = react_in_every_way(self.topology, &local, input, false).find_map(|reaction| match reaction {
            Ok(reaction) => Some(Ok(reaction)),
            Err(Halt::Stall) => None,
            Err(Halt::Fault(_, cause)) => {
                let (span, problem) = *cause;
                Some(Err(span.error(format!("{} {problem}", self.topology.name(node)))))
            }
        });
        taken.transpose()
    }

    fn apply(&mut self, Reaction { local, sends, completed, .. }: Reaction) {
        let (id, block) = (local.node, local.address);
        let state = &self.topology.machine(id).controller[local.state];
        sends.into_iter().for_each(|packet| self.send(id, packet));
        let node = &mut self.nodes[id.index()];
        if completed.is_some() {
            self.counts.accesses += 1;
            self.counts.access_hops += self.now.total - node.since;
            (node.since, node.is_issued) = (self.now.total, false);
            node.tasks.pop_front();
        }
        if state.raises().is_some() {
            node.raisers.insert(block);
        } else {
            node.raisers.remove(&block);
        }
        if local == initial(self.topology, id, block, WHOLE_BLOCK) {
            node.blocks.remove(&block);
        } else {
            node.blocks.insert(block, local);
        }
    }

    fn send(&mut self, from: NodeId, packet: Packet) {
        let (vocabularies, is_global) = (self.topology.vocabularies(from), packet.message.0 == Side::Global);
        let message = vocabularies.message(packet.message);
        let hierarchy = self.topology.machines.hierarchy;
        let cluster = &hierarchy.clusters[self.topology.cluster(from)];
        let protocol = if is_global { hierarchy.root() } else { &cluster.protocol };
        let payload = message.data_field().map_or(0, |field| match packet.fields[field.0] {
            Value::Undefined if !protocol.has_payload(packet.message) => 0,
            Value::Mask(words) if words != u64::MAX => {
                self.sizes.block.min(u64::from(words.count_ones()) * self.sizes.write)
            }
            _ => self.sizes.block,
        });
        let (counts, bytes) = (&mut self.counts, self.sizes.header + payload);
        let (level, total) = if is_global {
            ("global", &mut counts.global)
        } else {
            (cluster.protocol.name.as_str(), &mut counts.cluster)
        };
        total.add(bytes);
        counts.networks.entry(format!("{level}.{}", vocabularies.network(packet.network).name)).or_default().add(bytes);
        counts.messages.entry(format!("{level}.{}", message.name)).or_default().add(bytes);
        let hops = Hops { total: self.now.total + 1, global: self.now.global + u64::from(is_global) };
        self.in_flight.push_back((hops, packet));
    }
}
