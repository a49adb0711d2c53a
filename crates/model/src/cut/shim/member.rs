//! One member of a composition: a cluster's automaton with its global queues, and what each of its subsets shows.

use foldhash::HashMap;
use itertools::Itertools;

use super::boundary::InterfaceAction;
use super::coordination::Coordination;
use super::message::{InterfaceMessage, Viewpoint};
use crate::compose::{Buffered, Configuration, Mail, Mailbox, Moves, Port, Rule};
use crate::semantics::{Input, Machines, Permutation, Rewrite, Topology};
use crate::sorted::{Arrange, SortedSet};
use crate::tables::{Fabric, InputId, Purpose};

/// A cluster's automaton. Actions are numbered, and `None` is a fault inside the cluster.
#[derive(Clone, Copy)]
pub struct Abstracted<'a> {
    pub alphabet: &'a [InterfaceMessage],
    pub actions: &'a [Option<InterfaceAction>],
    pub moves: &'a Moves,
}

/// The directory and those that talk to it, which are its first nodes: the shims, or a flat protocol's caches.
pub fn top_level<'a>(machines: &'a Machines<'a>, members: usize) -> Fabric<'a> {
    let counts = if machines.shims.is_empty() { vec![members] } else { vec![0; members] };
    let topology = Topology::new(machines, &counts);
    let group = vec![Permutation::identity(&topology)];
    Fabric::new(topology, 1, Purpose::Protocol, group)
}

/// Each packet as its member sees it; `None` if one cannot be written down.
pub fn unknown_messages(fabric: &Fabric<'_>, packets: &SortedSet<(usize, InputId)>) -> Option<Vec<InterfaceMessage>> {
    let pool = fabric.pool();
    let message = |&(cluster, packet)| Viewpoint { topology: &fabric.topology, cluster }.message(pool.packet(packet));
    packets.iter().map(message).collect()
}

pub fn mail(fabric: &Fabric<'_>, packet: InputId) -> Mail {
    Mail { queue: fabric.pool().queue(packet).map(|queue| queue as u32), message: packet }
}

/// A configuration, and the action with which its cluster shows something there, if it takes one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Evidence {
    pub configuration: u32,
    pub action: Option<usize>,
}

/// A way for the cluster to have no progress transition, unless its outbox is emptied.
#[derive(Clone, Copy)]
pub struct Rest {
    pub is_quiescent: bool,
    pub outbox: Mailbox,
    pub evidence: Evidence,
}

/// What holds of one configuration.
#[derive(Clone, Copy, Default)]
struct Facts {
    fault: Option<Evidence>,
    reads: Option<Evidence>,
    writes: Option<Evidence>,
    rest: Option<Rest>,
}

/// What holds of some configuration of a subset.
#[derive(Default)]
pub struct Summary {
    pub ports: Vec<Port>,
    pub fault: Option<Evidence>,
    pub reads: Option<Evidence>,
    pub writes: Option<Evidence>,
    /// Those that are not quiescent first.
    pub rests: Vec<Rest>,
    /// What it has sent when it rests with the least in its outbox.
    pub owed: Vec<Mail>,
}

pub struct Member {
    actions: Vec<Option<InterfaceAction>>,
    pub buffered: Buffered,
    /// The place of each packet in the alphabet.
    arrivals: HashMap<InputId, usize>,
    /// Packets for it that its automaton knows nothing of. A search that met any proves nothing.
    pub unexpected: SortedSet<InputId>,
    /// By configuration, and by subset.
    facts: Vec<Option<Facts>>,
    pub summaries: Vec<Summary>,
}

impl Member {
    pub fn new(fabric: &Fabric<'_>, cluster: usize, automaton: Abstracted<'_>, coordination: &Coordination) -> Member {
        let unmarks = matches!(coordination, Coordination::Supervisor(..));
        let view = Viewpoint { topology: &fabric.topology, cluster };
        let posted = |message| mail(fabric, fabric.input_id(Input::Packet(view.packet(message))));
        let arrivals = automaton.alphabet.iter().map(posted).collect_vec();
        let rules = automaton.actions.iter().enumerate().map(|(index, action)| match action.as_ref()? {
            InterfaceAction::Exchange(arrival, sent) => Some(Rule {
                takes: arrival.map(|arrival| arrivals[arrival]),
                sends: sent.iter().map(posted).collect(),
                is_seen: coordination.sees(cluster, index),
                needs_quiet: coordination.is_final_read(cluster, index),
                rewrites: false,
            }),
            InterfaceAction::FollowsEra | InterfaceAction::EndsEra => {
                Some(Rule { is_seen: true, rewrites: unmarks, ..Rule::default() })
            }
            InterfaceAction::IsFlushed => Some(Rule { is_seen: true, needs_quiet: true, ..Rule::default() }),
            _ => None,
        });
        let rules = rules.collect_vec();
        let all = rules.iter().flatten().flat_map(|rule| &rule.sends).chain(&arrivals).filter(|_| unmarks).unique();
        let rewrites = all.map(|&marked| {
            let packet = Rewrite::Unmark.packet(fabric.pool().packet(marked.message));
            (marked, mail(fabric, fabric.input_id(Input::Packet(packet))))
        });
        let rewrites = rewrites.collect();
        let mut buffered = Buffered::new(automaton.moves.clone(), rules, fabric.inbox_bound());
        buffered.rewrites = rewrites;
        let arrivals = arrivals.iter().enumerate().map(|(index, mail)| (mail.message, index)).collect();
        Member {
            actions: automaton.actions.to_vec(),
            buffered,
            arrivals,
            unexpected: SortedSet::new(),
            facts: Vec::new(),
            summaries: Vec::new(),
        }
    }

    pub fn action(&self, action: u32) -> Option<&InterfaceAction> {
        self.actions[action as usize].as_ref()
    }

    /// Adds the summaries up to that of this subset.
    #[inline]
    pub fn summarise(&mut self, subset: u32) {
        while self.summaries.len() <= subset as usize {
            let summary = self.summary(self.summaries.len() as u32);
            self.summaries.push(summary);
        }
    }

    fn summary(&mut self, subset: u32) -> Summary {
        let mut summary = Summary::default();
        self.facts.resize(self.buffered.size(), None);
        for at in 0..self.buffered.members(subset).len() {
            let configuration = self.buffered.members(subset)[at];
            let facts = self.facts[configuration as usize].unwrap_or_else(|| self.learn(configuration));
            summary.fault = summary.fault.or(facts.fault);
            summary.reads = summary.reads.or(facts.reads);
            summary.writes = summary.writes.or(facts.writes);
            summary.rests.extend(facts.rest);
        }
        summary.rests.arrange_by_key(|rest| (rest.is_quiescent, rest.outbox));
        summary.rests.dedup_by_key(|rest| (rest.is_quiescent, rest.outbox));
        let outboxes = summary.rests.iter().map(|rest| self.buffered.mailboxes.contents(rest.outbox));
        summary.owed = outboxes.min_set_by_key(|outbox| outbox.len()).concat();
        Summary { ports: if summary.fault.is_some() { Vec::new() } else { self.buffered.ports(subset) }, ..summary }
    }

    fn learn(&mut self, configuration: u32) -> Facts {
        let Configuration { state, inbox, outbox } = self.buffered.configuration(configuration);
        let overflow = self.buffered.overflows(configuration).then_some(Evidence { configuration, action: None });
        let heads = self.buffered.mailboxes.heads(inbox).iter().map(|(mail, _)| mail.message);
        self.unexpected.extend(heads.clone().filter(|packet| !self.arrivals.contains_key(packet)));
        // No cluster is known to refuse a packet that it does not expect.
        let waiting = heads.map(|packet| self.arrivals.get(&packet).copied()).collect_vec();
        let mut facts = Facts { fault: overflow, ..Facts::default() };
        for &(action, _) in &self.buffered.moves[state as usize] {
            let evidence = Evidence { configuration, action: Some(action) };
            match &self.actions[action] {
                None => facts.fault = Some(evidence),
                Some(InterfaceAction::Rejects(arrival)) if waiting.contains(&Some(*arrival)) => {
                    facts.fault = facts.fault.or(Some(evidence));
                }
                Some(InterfaceAction::Holds { writes: true }) => facts.writes = Some(evidence),
                Some(InterfaceAction::Holds { writes: false }) => facts.reads = Some(evidence),
                Some(InterfaceAction::Rests { refuses, is_quiescent })
                    if facts.rest.is_none_or(|rest| rest.is_quiescent)
                        && waiting.iter().all(|one| one.is_some_and(|one| refuses.contains(&one))) =>
                {
                    let is_quiescent = *is_quiescent && inbox == Mailbox::EMPTY && outbox == Mailbox::EMPTY;
                    facts.rest = Some(Rest { is_quiescent, outbox, evidence });
                }
                Some(_) => {}
            }
        }
        *self.facts[configuration as usize].insert(facts)
    }
}
