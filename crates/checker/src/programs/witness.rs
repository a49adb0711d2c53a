//! From a violating run of the composition to the instructions that each thread ran in it.
//!
//! Each cluster's LTS gives the run with that cluster's reports that has the fewest accesses. A hop in it becomes a release
//! and an acquire of a flag of its own, after whatever history that flag needs in order to raise so few events.

use std::collections::VecDeque;

use foldhash::HashMap;
use indexmap::IndexSet;
use itertools::Itertools;

use super::action::{BlockStep, MarkedAction, Writing};
use super::cluster::{ExploredCluster, Watch};
use super::counterexample::{Location, Need, Outline, PlannedAccess, Thread};
use super::hops::{EventWord, Hop, Phase, Segment, Stretch};
use super::monitor::{Deed, Tabulated};
use super::token::Token;
use crate::compose::{HIDDEN, Lts, Symbol};
use crate::cut::shim::{CompositionMove, InterfaceAction};
use crate::environment::EventSync;
use crate::explore::Limit;
use crate::semantics::NodeId;
use crate::sorted::InOrder;

/// What a step adds to a run's cost. An event that no hop accounts for takes an instruction that may order too much.
const STEP: u32 = 1;
const ACCESS: u32 = 12;
const STRAY_EVENT: u32 = 60;
/// A write to another word puts two locations in one block, which a test with a whole-block write cannot have.
const OTHER_WORD: u32 = 40;

fn block_step(lts: &Lts<MarkedAction>, symbol: Option<Symbol>) -> Option<&BlockStep> {
    match lts.visible_action(symbol?)? {
        MarkedAction::Step(step) => Some(step),
        _ => None,
    }
}

fn cost(step: Option<&BlockStep>, is_on_hop: bool) -> u32 {
    let own = match step {
        Some(BlockStep { issues: Some(_), .. }) => ACCESS,
        Some(BlockStep { sync: Some((_, false)), .. }) if !is_on_hop => STRAY_EVENT,
        _ => STEP,
    };
    own + if step.is_some_and(|step| step.writes == Some(Writing::Elsewhere)) { OTHER_WORD } else { 0 }
}

pub fn outline(clusters: &[ExploredCluster<'_>], watch: Watch, steps: &[CompositionMove]) -> Result<Outline, Limit> {
    let mut writers = Vec::new();
    for (index, cluster) in clusters.iter().enumerate() {
        let hops = cluster.hops();
        let (tables, tokens) = cluster.observer(watch, &hops);
        writers.push(Writer {
            index,
            cluster,
            hops,
            tables,
            tokens,
            said: Vec::new(),
            exports: VecDeque::new(),
            imports: VecDeque::new(),
            released: 0,
        });
    }
    let mut outline = Outline::default();
    for &step in steps {
        match step {
            CompositionMove::Exchange { cluster, action } => {
                let writer = &mut writers[cluster];
                writer.said.push(action as Symbol);
                for deed in &writer.tables.observations[action].1 {
                    outline.flags += usize::from(*deed == Deed::Exports);
                    writer.exports.extend((*deed == Deed::Exports).then(|| outline.flags - 1));
                    writer.imports.extend((*deed == Deed::Imports).then(|| outline.flags - 1));
                }
            }
            CompositionMove::Era { .. } => writers.iter_mut().for_each(|writer| {
                let era = writer
                    .tables
                    .observations
                    .iter()
                    .position(|(action, _)| *action == Some(InterfaceAction::FollowsEra));
                writer.said.extend(era.map(|symbol| symbol as Symbol));
            }),
            CompositionMove::Directory(_) => {}
        }
    }
    writers.into_iter().try_for_each(|writer| writer.write(&mut outline))?;
    Ok(outline)
}

/// Writes one cluster's threads.
struct Writer<'a> {
    index: usize,
    cluster: &'a ExploredCluster<'a>,
    hops: Vec<Hop>,
    tables: Tabulated,
    tokens: Vec<Token>,
    /// What the cluster reports in the run.
    said: Vec<Symbol>,
    /// The flag of each release that leaves the cluster, and of each that it learns of, from now on.
    exports: VecDeque<usize>,
    imports: VecDeque<usize>,
    /// The flag of the last release that it has learnt of.
    released: usize,
}

impl Writer<'_> {
    fn thread(&self, cache: NodeId) -> Thread {
        Thread { cluster: self.index, cache: cache.index() }
    }

    /// Each step has its symbol, how much has been said, and the observer's state.
    fn run(&self) -> Result<Vec<(Option<Symbol>, usize, Token)>, Limit> {
        let (lts, Tabulated { view, transducer, .. }) = (&self.cluster.data, &self.tables);
        let states = self.tokens.len() as u32;
        let mut follow = |at: u32, symbol: Option<Symbol>, next: &mut Vec<(u32, u32)>| {
            let (position, own, step) = (at / states, at % states, block_step(lts, symbol));
            let mut add = |&(said, state): &(Symbol, u32)| {
                if said == HIDDEN || self.said.get(position as usize) == Some(&said) {
                    next.push(((position + u32::from(said != HIDDEN)) * states + state, cost(step, state != own)));
                }
            };
            let Some(symbol) = symbol else { return transducer.spontaneous[own as usize].iter().for_each(add) };
            for &image in view.images(symbol) {
                match image {
                    HIDDEN if transducer.lets_pass[own as usize] => add(&(HIDDEN, own)),
                    _ => transducer.reading[own as usize][usize::from(image)].iter().for_each(&mut add),
                }
            }
        };
        let is_goal = |at: u32| (at / states) as usize == self.said.len();
        let run = lts.cheapest_run(&mut follow, &is_goal, &self.cluster.context.monitor.budget)?;
        let decoded = |(symbol, at): (_, u32)| (symbol, (at / states) as usize, self.tokens[(at % states) as usize]);
        Ok(run.into_iter().flatten().map(decoded).collect())
    }

    fn write(mut self, outline: &mut Outline) -> Result<(), Limit> {
        let (mut position, mut token) = (0, Token::Unbegun);
        let (mut pending, mut on_arrival) = (HashMap::default(), Vec::new());
        for (symbol, next_position, next_token) in self.run()? {
            let has_deed =
                next_position > position && !self.tables.observations[usize::from(self.said[position])].1.is_empty();
            if let Some(step) = block_step(&self.cluster.data, symbol) {
                if let Some(access) = step.issues {
                    let instruction = PlannedAccess::new(access, Location::Data, Need::Noise);
                    pending.insert(step.node, outline.push(self.thread(step.node), instruction));
                }
                let is_link = step.writes == Some(Writing::Marked)
                    || ((step.writes.is_some() || step.reads.is_some()) && (has_deed || next_token != token));
                if let Some(&index) = pending.get(&step.node).filter(|_| is_link) {
                    outline.instructions[index].1.need = Need::Essential;
                }
                if let Some(&index) = pending.get(&step.node).filter(|_| step.writes == Some(Writing::Elsewhere)) {
                    outline.instructions[index].1.is_beside = true;
                }
                if let Some((sync, false)) = step.sync.filter(|_| next_token == token) {
                    self.raise(step.node, sync, outline);
                }
            }
            match (token, next_token) {
                (Token::Travelling { .. }, Token::Travelling { hop, seen: 0 }) if symbol.is_none() => {
                    outline.instructions.append(&mut on_arrival);
                    on_arrival = self.begin_hop(hop, outline)?;
                }
                (Token::Absent, Token::Released) => self.released = self.imports.pop_front().unwrap_or_default(),
                (Token::Travelling { .. }, Token::Travelling { .. }) => {}
                (Token::Travelling { .. }, _) => outline.instructions.append(&mut on_arrival),
                (_, Token::Travelling { hop, .. }) => on_arrival = self.begin_hop(hop, outline)?,
                _ => {}
            }
            (position, token) = (next_position, next_token);
        }
        Ok(())
    }

    /// Adds an access to a location of its own, which raises this event.
    fn raise(&self, node: NodeId, sync: EventSync, outline: &mut Outline) {
        let (cache, raiser) = if node == self.cluster.home { (NodeId(0), node) } else { (node, NodeId(0)) };
        let raising = self.cluster.segments.iter().filter(|(_, word)| word.contains(&(raiser, sync)));
        let access = raising.in_order_by_key(|(_, word)| word.len()).find_map(|(stretch, _)| match *stretch {
            Stretch::Done(access) => Some(access),
            _ => None,
        });
        if let Some(access) = access {
            outline.push(self.thread(cache), PlannedAccess::new(access, Location::Scratch, Need::Noise));
        }
    }

    /// Adds the instructions of a hop, but for those of the acquiring thread, which it returns.
    fn begin_hop(&mut self, hop: usize, outline: &mut Outline) -> Result<Vec<(Thread, PlannedAccess)>, Limit> {
        let Hop { from, to, ref segments, .. } = self.hops[hop];
        let crossing = if to.is_none() { self.exports.pop_front() } else { from.is_none().then_some(self.released) };
        let flag = crossing.unwrap_or(outline.flags);
        outline.flags = outline.flags.max(flag + 1);
        let (mut on_arrival, mut first) = (Vec::new(), from.or(to));
        for segment in segments {
            let caches = [first, (0..self.cluster.caches as u8).map(NodeId).find(|&other| Some(other) != first)];
            let (accesses, is_snooped) = self.history(segment, Location::Flag(flag))?;
            for (role, access) in accesses {
                let Some(&Some(cache)) = caches.get(role.index()) else { continue };
                let list = if Some(cache) == to { &mut on_arrival } else { &mut outline.instructions };
                list.push((self.thread(cache), access));
            }
            if is_snooped {
                outline.interfere(self.cluster.context.machines.hierarchy, self.index, flag);
            }
            if matches!(segment.0, Stretch::Passed(..)) {
                first = to;
            }
        }
        Ok(on_arrival)
    }

    /// The fewest accesses to a flag that give this segment, and whether another cluster has to touch the flag too.
    fn history(
        &self,
        (stretch, word): &Segment,
        location: Location,
    ) -> Result<(Vec<(NodeId, PlannedAccess)>, bool), Limit> {
        let (flag, lts) = (self.cluster.flag(), self.cluster.lts_of(*stretch));
        let view = flag.view(lts);
        let goal = (Phase::Ended(*stretch), word.clone());
        let mut states = IndexSet::<(Phase, EventWord)>::from([(Phase::Before, Vec::new()), goal]);
        let mut follow = |at: u32, symbol: Option<Symbol>, next: &mut Vec<(u32, u32)>| {
            for &image in symbol.map_or(&[][..], |symbol| view.images(symbol)) {
                let (phase, so_far) = states[at as usize].clone();
                for (phase, event) in flag.advance(phase, view.letter(image).map_or(&[], Vec::as_slice)) {
                    let longer = so_far.iter().copied().chain(event).collect_vec();
                    if word.starts_with(&longer) && !matches!(phase, Phase::Ended(other) if other != *stretch) {
                        next.push((states.insert_full((phase, longer)).0 as u32, cost(block_step(lts, symbol), false)));
                    }
                }
            }
        };
        let run =
            lts.cheapest_run(&mut follow, &|at| at == 1, &self.cluster.context.monitor.budget)?.unwrap_or_default();
        let (mut accesses, mut is_snooped, mut has_begun) = (Vec::new(), false, false);
        for (symbol, at) in run {
            let begins = !has_begun && at != 0;
            has_begun |= begins;
            let Some(step) = block_step(lts, symbol) else { continue };
            let need = if begins { Need::Essential } else { Need::History };
            accesses.extend(step.issues.map(|access| (step.node, PlannedAccess::new(access, location, need))));
            if let Some((_, access)) = accesses.iter_mut().rfind(|(node, _)| *node == step.node) {
                access.is_beside |= step.writes == Some(Writing::Elsewhere);
            }
            if let Some(InterfaceAction::Exchange(Some(arrival), _)) = step.exchange {
                let root = self.cluster.context.machines.hierarchy.root();
                is_snooped |= root.cache.begins_with(flag.alphabet[arrival].message(root));
            }
        }
        let reader = match stretch {
            Stretch::Imported(_) => Some(NodeId(0)),
            Stretch::Passed(..) => Some(NodeId(1)),
            Stretch::Done(_) | Stretch::Exported(_) => None,
        };
        if let Some((_, read)) = accesses.iter_mut().rfind(|(node, _)| Some(*node) == reader) {
            read.need = Need::Essential;
        }
        Ok((accesses, is_snooped))
    }
}
