//! An automaton together with the messages that are on their way to it and from it.
//!
//! To take a message from its inbox, or to put one into its outbox, is a hidden move. The environment sees only that it
//! hands a message over, or collects one. The subset construction, done on demand, then merges all that the environment
//! cannot tell apart: a cache that is idle and one whose request is still on its way are one state.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use foldhash::HashMap;
use indexmap::IndexSet;

use super::inclusion::Inclusions;
use super::mailbox::{Mail, Mailbox, Mailboxes};
use super::{Moves, Pace};

/// What an action of the automaton does.
#[derive(Clone, Default)]
pub struct Rule {
    pub takes: Option<Mail>,
    pub sends: Vec<Mail>,
    /// Whether the environment has to agree to it.
    pub is_seen: bool,
    /// Whether it waits until both buffers are empty.
    pub needs_quiet: bool,
    /// Whether it also applies [`Buffered::rewrites`] to every buffered message.
    pub rewrites: bool,
}

/// A step in which the environment takes part.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Port {
    Collects(Mail),
    Delivers(Mail),
    Sees(u32),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Configuration {
    pub state: u32,
    pub inbox: Mailbox,
    pub outbox: Mailbox,
}

#[derive(Clone, Copy)]
struct Edge {
    /// `None` for a hidden move.
    port: Option<Port>,
    action: Option<u32>,
    target: u32,
}

/// The move of a state that takes this message, or none: its action and its target.
type Choice = (Option<Mail>, u32, u32);

/// The automaton must be deterministic and minimal. Configurations and subsets are numbered as they are found, from the initial ones on.
pub struct Buffered {
    pub moves: Moves,
    /// By action; `None` for one that is no move.
    rules: Vec<Option<Rule>>,
    pub rewrites: HashMap<Mail, Mail>,
    /// A configuration with more messages in a buffer has no moves, and ends the subset that it is in.
    capacity: usize,
    pub mailboxes: Mailboxes,
    /// For each state that has been met, sorted.
    choices: Vec<Option<Vec<Choice>>>,
    configurations: IndexSet<Configuration, foldhash::fast::RandomState>,
    /// For each configuration, its edges once they are known, the hidden ones first.
    ranges: Vec<Option<Range<u32>>>,
    edges: Vec<Edge>,
    subsets: IndexSet<Box<[u32]>, foldhash::fast::RandomState>,
    /// The subset that hidden moves lead to from these configurations.
    closures: HashMap<Box<[u32]>, u32>,
    steps: HashMap<(u32, Port), u32>,
    is_member: Vec<bool>,
    inclusions: Inclusions,
    /// For each action, whether any configuration has it.
    is_used: Vec<bool>,
}

impl Buffered {
    pub fn new(moves: Moves, rules: Vec<Option<Rule>>, capacity: usize) -> Buffered {
        let mut buffered = Buffered {
            is_used: vec![false; rules.len()],
            rules,
            rewrites: HashMap::default(),
            capacity,
            mailboxes: Mailboxes::default(),
            choices: vec![None; moves.len()],
            moves,
            configurations: IndexSet::default(),
            ranges: Vec::new(),
            edges: Vec::new(),
            subsets: IndexSet::default(),
            closures: HashMap::default(),
            steps: HashMap::default(),
            is_member: Vec::new(),
            inclusions: Inclusions::default(),
        };
        buffered.number(Configuration { state: 0, inbox: Mailbox::EMPTY, outbox: Mailbox::EMPTY });
        buffered
    }

    pub fn initial(&mut self) -> u32 {
        self.closure(vec![0])
    }

    #[inline]
    pub fn configuration(&self, number: u32) -> Configuration {
        self.configurations[number as usize]
    }

    /// The configurations of a subset.
    #[inline]
    pub fn members(&self, subset: u32) -> &[u32] {
        &self.subsets[subset as usize]
    }

    pub fn overflows(&self, number: u32) -> bool {
        let Configuration { inbox, outbox, .. } = self.configuration(number);
        [inbox, outbox].iter().any(|&mailbox| self.mailboxes.contents(mailbox).len() > self.capacity)
    }

    /// How many configurations have been met.
    pub fn size(&self) -> usize {
        self.configurations.len()
    }

    /// Each action that some configuration has.
    pub fn used_rules(&self) -> impl Iterator<Item = (usize, &Rule)> {
        let rules = self.rules.iter().enumerate().filter(|&(action, _)| self.is_used[action]);
        rules.filter_map(|(action, rule)| Some((action, rule.as_ref()?)))
    }

    pub fn needs_quiet(&self, action: u32) -> bool {
        self.rules[action as usize].as_ref().is_some_and(|rule| rule.needs_quiet)
    }

    fn number(&mut self, configuration: Configuration) -> u32 {
        let (number, is_new) = self.configurations.insert_full(configuration);
        if is_new {
            self.ranges.push(None);
            self.is_member.push(false);
        }
        number as u32
    }

    #[inline]
    fn edges_of(&mut self, number: u32) -> Range<usize> {
        let range = self.ranges[number as usize].clone().unwrap_or_else(|| self.expand(number));
        range.start as usize..range.end as usize
    }

    #[cold]
    fn expand(&mut self, number: u32) -> Range<u32> {
        let (from, first) = (self.configuration(number), self.edges.len());
        if !self.overflows(number) {
            let choices = self.choices[from.state as usize].take().unwrap_or_else(|| self.sorted_choices(from.state));
            let heads = self.mailboxes.heads(from.inbox).iter().map(|&(mail, rest)| (Some(mail), rest));
            for (taken, inbox) in Vec::from_iter(heads.chain([(None, from.inbox)])) {
                let candidates = &choices[choices.partition_point(|choice| choice.0 < taken)..];
                for &(_, action, state) in candidates.iter().take_while(|choice| choice.0 == taken) {
                    self.add_edge(action, Configuration { state, inbox, ..from });
                }
            }
            self.choices[from.state as usize] = Some(choices);
            for (mail, outbox) in self.mailboxes.heads(from.outbox).to_vec() {
                let target = self.number(Configuration { outbox, ..from });
                self.edges.push(Edge { port: Some(Port::Collects(mail)), action: None, target });
            }
            self.edges[first..].sort_by_key(|edge| edge.port);
        }
        self.ranges[number as usize].insert(first as u32..self.edges.len() as u32).clone()
    }

    fn sorted_choices(&self, state: u32) -> Vec<Choice> {
        let choice =
            |&(action, target): &(usize, u32)| Some((self.rules[action].as_ref()?.takes, action as u32, target));
        let mut choices = Vec::from_iter(self.moves[state as usize].iter().filter_map(choice));
        choices.sort_unstable();
        choices
    }

    /// `next` does not yet have what the action sends.
    fn add_edge(&mut self, action: u32, mut next: Configuration) {
        let rule = self.rules[action as usize].as_ref().expect("a choice has a rule");
        if rule.needs_quiet && (next.inbox, next.outbox) != (Mailbox::EMPTY, Mailbox::EMPTY) {
            return;
        }
        next.outbox = rule.sends.iter().fold(next.outbox, |outbox, &mail| self.mailboxes.with(outbox, mail));
        if rule.rewrites {
            let rewrite = |mail| self.rewrites.get(&mail).copied().unwrap_or(mail);
            [next.inbox, next.outbox] = [next.inbox, next.outbox].map(|one| self.mailboxes.rewritten(one, rewrite));
        }
        let port = rule.is_seen.then_some(Port::Sees(action));
        self.is_used[action as usize] = true;
        let target = self.number(next);
        self.edges.push(Edge { port, action: Some(action), target });
    }

    /// Where the port leads from one configuration.
    #[inline]
    fn add_targets(&mut self, number: u32, port: Port, targets: &mut Vec<u32>) {
        if let Port::Delivers(mail) = port {
            let from = self.configuration(number);
            let inbox = self.mailboxes.with(from.inbox, mail);
            targets.push(self.number(Configuration { inbox, ..from }));
        } else {
            let range = self.edges_of(number);
            targets.extend(self.edges[range].iter().filter(|edge| edge.port == Some(port)).map(|edge| edge.target));
        }
    }

    /// Depth first, so that a buffer which can grow for ever soon overflows.
    fn closure(&mut self, mut seeds: Vec<u32>) -> u32 {
        seeds.sort_unstable();
        seeds.dedup();
        if let Some(&known) = self.closures.get(&seeds[..]) {
            return known;
        }
        let (mut members, mut open) = (seeds.clone(), seeds.clone());
        seeds.iter().for_each(|&seed| self.is_member[seed as usize] = true);
        while let Some(member) = open.pop() {
            let range = self.edges_of(member);
            if range.is_empty() && self.overflows(member) {
                break;
            }
            for edge in self.edges[range].iter().take_while(|edge| edge.port.is_none()) {
                if !std::mem::replace(&mut self.is_member[edge.target as usize], true) {
                    members.push(edge.target);
                    open.push(edge.target);
                }
            }
        }
        members.iter().for_each(|&member| self.is_member[member as usize] = false);
        self.keep_greatest(&mut members);
        members.sort_unstable();
        let subset = self.subsets.insert_full(members.into()).0 as u32;
        self.closures.insert(seeds.into(), subset);
        subset
    }

    /// Drops each configuration that can do nothing which another with the same buffers cannot.
    fn keep_greatest(&mut self, members: &mut Vec<u32>) {
        let Buffered { configurations, inclusions, moves, .. } = self;
        let buffers = |member: u32| (configurations[member as usize].inbox, configurations[member as usize].outbox);
        let state = |member: u32| configurations[member as usize].state;
        members.sort_unstable_by_key(|&member| buffers(member));
        let mut kept = Vec::with_capacity(members.len());
        for alike in members.chunk_by(|&one, &other| buffers(one) == buffers(other)) {
            let mut is_covered = |one: u32| {
                alike.iter().any(|&other| other != one && inclusions.holds(moves, (state(one), state(other))))
            };
            kept.extend(alike.iter().filter(|&&one| !is_covered(one)));
        }
        *members = kept;
    }

    /// What the environment can collect or see next, sorted. It can always deliver.
    pub fn ports(&mut self, subset: u32) -> Vec<Port> {
        let mut ports = Vec::new();
        for at in 0..self.members(subset).len() {
            let range = self.edges_of(self.members(subset)[at]);
            ports.extend(self.edges[range].iter().filter_map(|edge| edge.port));
        }
        ports.sort_unstable();
        ports.dedup();
        ports
    }

    #[inline]
    pub fn after(&mut self, subset: u32, port: Port) -> u32 {
        self.steps.get(&(subset, port)).copied().unwrap_or_else(|| self.find_step(subset, port))
    }

    #[cold]
    fn find_step(&mut self, subset: u32, port: Port) -> u32 {
        let mut seeds = Vec::new();
        (0..self.members(subset).len()).for_each(|at| self.add_targets(self.members(subset)[at], port, &mut seeds));
        let target = self.closure(seeds);
        *self.steps.entry((subset, port)).or_insert(target)
    }

    /// A run with these ports, which ends in the `goal` if there is one: the hidden actions before each port, and then
    /// those after the last. At an eager pace it leaves as few messages as it can in the inbox.
    pub fn run(&mut self, ports: &[Port], goal: Option<u32>, pace: Pace) -> Option<Vec<Vec<u32>>> {
        /// What it costs to leave one message waiting over one port, where an action costs 1.
        const WAITING: usize = 16;
        type Node = (usize, u32);
        let mut best = HashMap::<Node, (usize, Option<(Node, Option<u32>)>)>::from_iter([((0, 0), (0, None))]);
        let (mut queue, mut targets) = (BinaryHeap::from([Reverse((0, (0, 0)))]), Vec::new());
        let last = loop {
            let Reverse((cost, node @ (place, number))) = queue.pop()?;
            if cost > best[&node].0 {
                continue;
            } else if place > ports.len() {
                break node;
            }
            let waiting = self.mailboxes.contents(self.configuration(number).inbox).len();
            let delay = if pace == Pace::Eager { WAITING * waiting } else { 0 };
            match ports.get(place) {
                Some(&port) => self.add_targets(number, port, &mut targets),
                None => targets.extend(goal.is_none_or(|goal| goal == number).then_some(number)),
            }
            let range = self.edges_of(number);
            let hidden = self.edges[range].iter().take_while(|edge| edge.port.is_none());
            let hidden = hidden.map(|edge| ((place, edge.target), edge.action, 1));
            for (next, action, more) in hidden.chain(targets.drain(..).map(|to| ((place + 1, to), None, delay))) {
                let known = best.entry(next).or_insert((usize::MAX, None));
                if cost + more < known.0 {
                    *known = (cost + more, Some((node, action)));
                    queue.push(Reverse((cost + more, next)));
                }
            }
        };
        let mut actions = vec![Vec::new(); ports.len() + 1];
        for ((place, _), action) in std::iter::successors(best[&last].1, |(node, _)| best[node].1) {
            actions[place].splice(0..0, action);
        }
        Some(actions)
    }
}
