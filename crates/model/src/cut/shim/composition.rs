//! The global level of a system: the real directory, and in place of each cluster a [`Member`].
//!
//! A member's subset stands for all that its cluster and its global queues can be after its ports so far. Members share
//! nothing else, so any choice of one configuration from each is a state of the whole system.
//!
//! The members' tables grow as states are expanded, so one thread searches a composition.

use std::sync::{Mutex, MutexGuard};

use foldhash::HashSet;

use super::boundary::InterfaceAction;
use super::coordination::{Coordination, SupervisorState};
use super::member::{Abstracted, Evidence, Member, mail, top_level, unknown_messages};
use super::message::InterfaceMessage;
use super::unfold::{CompositionMove, unfold};
use crate::compose::{Mail, Pace, Port};
use crate::explore::{Label, Model, Status, Successors, Word, hash_words};
use crate::semantics::{Machines, Value};
use crate::tables::{Cause, Change, Fabric, InputId, Memo, Move, Regime, Worker};

/// What is wrong, in the order in which it is reported.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Finding {
    /// One cluster has a fault, or two hold permissions that conflict.
    Shown([Option<(usize, Evidence)>; 2]),
    /// The directory's move is a fault.
    Directory,
    /// Every cluster can rest; [`Composition::rests`] tells how.
    Halt,
    /// The supervisor has seen a violation.
    Supervised,
}

/// A progress transition of the directory that some state has.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct DirectoryStep {
    pub from: Word,
    pub takes: InputId,
    pub sends: Vec<InputId>,
    pub to: Word,
}

/// A state is the directory's block, the packets that it has sent to itself, the era, and then each member's subset.
const BLOCK: usize = 0;
const INBOX: usize = 1;
const ERA: usize = 2;
const MEMBERS: usize = 3;

pub struct Composition<'a> {
    pub fabric: Fabric<'a>,
    /// The directory's block and inbox at first.
    directory: [Word; 2],
    pub coordination: Coordination,
    tables: Mutex<Tables>,
}

pub struct Tables {
    pub members: Vec<Member>,
    pub directory_steps: HashSet<DirectoryStep>,
    /// By packet, with the node that it is for.
    routes: Vec<Option<(Mail, usize)>>,
}

pub struct CompositionWorker<'a> {
    worker: Worker<'a>,
    /// For each of its steps, whether that is among the [`Tables::directory_steps`].
    is_noted: Vec<bool>,
    transitions: Vec<Transition>,
    ports: Vec<(usize, Port)>,
}

struct Transition {
    label: Label,
    is_progress: bool,
    /// What it is in a run with real queues, unless its ports say all.
    step: Option<CompositionMove>,
    /// The words before [`MEMBERS`] after it.
    words: [Word; MEMBERS],
    /// Where its ports end in the worker's list.
    end: usize,
}

impl<'a> Composition<'a> {
    pub fn new(
        machines: &'a Machines<'a>,
        clusters: &[Abstracted<'_>],
        (memory, coordination): (Value, Coordination),
    ) -> Composition<'a> {
        let fabric = top_level(machines, clusters.len());
        let member = |(cluster, &automaton)| Member::new(&fabric, cluster, automaton, &coordination);
        let members = clusters.iter().enumerate().map(member).collect();
        let (initial, directory) = (fabric.initial(|_| memory), fabric.topology.directory().index());
        let tables = Tables { members, directory_steps: HashSet::default(), routes: Vec::new() };
        let directory = [initial[directory], initial[fabric.blocks() + directory]];
        Composition { fabric, directory, coordination, tables: Mutex::new(tables) }
    }

    pub fn tables(&self) -> MutexGuard<'_, Tables> {
        self.tables.lock().expect("no thread panicked")
    }

    /// The cluster and its action, if the move is one that is seen.
    #[inline]
    pub fn seen(label: Label) -> Option<(usize, usize)> {
        let step = Move::of(label);
        (step.cause == Cause::Instruction).then_some((step.slot.into(), step.input as usize))
    }

    /// The interface messages that some shim met and its automaton did not know; `None` if one cannot be written down.
    pub fn unexpected(&self) -> Option<Vec<InterfaceMessage>> {
        let tables = self.tables();
        let members = tables.members.iter().enumerate();
        let packets = members.flat_map(|(cluster, member)| member.unexpected.iter().map(move |&one| (cluster, one)));
        unknown_messages(&self.fabric, &packets.collect())
    }

    /// For a state with [`Finding::Halt`], how each cluster rests.
    pub fn rests(&self, state: &[Word]) -> Vec<(usize, Evidence)> {
        let (mut worker, mut tables) = (self.worker(), self.tables());
        let mut rest = |cluster| Some((cluster, self.rest(&mut tables, &mut worker.worker.memo, state, cluster)?.1));
        (0..state.len() - MEMBERS).filter_map(&mut rest).collect()
    }

    /// A way for the cluster to rest with nothing that can be collected, with whether it is quiescent. It is not, if it can
    /// be helped.
    fn rest(&self, tables: &mut Tables, memo: &mut Memo, state: &[Word], cluster: usize) -> Option<(bool, Evidence)> {
        let Tables { members, routes, .. } = tables;
        let (directory, Member { summaries, buffered, .. }) = (members.len(), &mut members[cluster]);
        let mut is_stalled = |packet: InputId| {
            self.route(routes, packet).1 == directory
                && memo.reactions(&self.fabric, state[BLOCK], packet).indices().all(|step| memo.steps[step].is_optional)
        };
        let rests = summaries[state[MEMBERS + cluster] as usize].rests.iter();
        let mut rests =
            rests.filter(|rest| buffered.mailboxes.heads(rest.outbox).iter().all(|one| is_stalled(one.0.message)));
        rests.next().map(|rest| (rest.is_quiescent, rest.evidence))
    }

    #[inline]
    fn route(&self, routes: &mut Vec<Option<(Mail, usize)>>, packet: InputId) -> (Mail, usize) {
        if routes.len() <= packet as usize {
            routes.resize(packet as usize + 1, None);
        }
        *routes[packet as usize].get_or_insert_with(|| {
            let to = self.fabric.pool().packet(packet).to;
            (mail(&self.fabric, packet), self.fabric.topology.host(to).index())
        })
    }

    /// The run with real queues that has these moves, and leaves the clusters in these configurations.
    pub fn unfold(&self, labels: &[Label], goals: &[(usize, Evidence)], pace: Pace) -> Option<Vec<CompositionMove>> {
        let mut worker = self.worker();
        let (mut state, _) = self.initial(&mut worker);
        let (mut tables, mut steps) = (self.tables(), Vec::new());
        for &label in labels {
            self.find_transitions(&mut tables, &mut worker, &state);
            let (transition, ports) = worker.each().find(|(transition, _)| transition.label == label)?;
            steps.push((transition.step, ports.to_vec()));
            tables.apply(transition, ports, &mut state);
        }
        unfold(&mut tables.members, steps, goals, pace)
    }

    /// Fills the worker's lists. Returns the label of a move of the directory that is a fault, if there is one.
    fn find_transitions(
        &self,
        tables: &mut Tables,
        worker: &mut CompositionWorker<'_>,
        state: &[Word],
    ) -> Option<Label> {
        worker.transitions.clear();
        worker.ports.clear();
        let (words, directory) = ([state[BLOCK], state[INBOX], state[ERA]], tables.members.len());
        let supervisor = self.coordination.supervisor(state[ERA]);
        let is_running = supervisor.is_none_or(|supervisor| supervisor.is_running);
        let mut fault = None;
        let mut take = |tables: &mut Tables, worker: &mut CompositionWorker<'_>, words, packet, from| {
            for step in worker.worker.memo.reactions(&self.fabric, state[BLOCK], packet).indices() {
                fault = fault.or(self.add_step(tables, worker, words, step, (Some(packet), from)));
            }
        };
        tables.members.iter_mut().zip(&state[MEMBERS..]).for_each(|(member, &subset)| member.summarise(subset));
        for cluster in 0..directory {
            let subset = state[MEMBERS + cluster];
            for at in 0..tables.members[cluster].summaries[subset as usize].ports.len() {
                match tables.members[cluster].summaries[subset as usize].ports[at] {
                    port @ Port::Collects(Mail { message, .. }) if is_running => {
                        match self.route(&mut tables.routes, message) {
                            (_, to) if to == directory => take(tables, worker, words, message, Some((cluster, port))),
                            (mail, to) => {
                                worker.ports.extend([(cluster, port), (to, Port::Delivers(mail))]);
                                worker.add(Move::new(message, cluster as u16, Cause::Broadcast), true, None, words);
                            }
                        }
                    }
                    Port::Sees(action) => self.add_seen(tables, worker, state, (cluster, action)),
                    Port::Collects(_) | Port::Delivers(_) => {}
                }
            }
        }
        for head in worker.worker.memo.heads(&self.fabric, state[INBOX]).indices().filter(|_| is_running) {
            let head = worker.worker.memo.heads[head];
            take(tables, worker, [words[BLOCK], head.rest, words[ERA]], head.input, None);
        }
        // Under a supervisor a flat protocol is one member, with the directory inside.
        let is_inside = supervisor.is_some() && self.fabric.topology.is_flat();
        if is_running && !is_inside && directory < self.fabric.spontaneous_blocks() {
            for step in worker.worker.memo.spontaneous(&self.fabric, state[BLOCK], Regime::Unchecked).indices() {
                fault = fault.or(self.add_step(tables, worker, words, step, (None, None)));
            }
        }
        self.end_era(tables, worker, state, supervisor);
        fault
    }

    fn add_seen(&self, tables: &Tables, worker: &mut CompositionWorker<'_>, state: &[Word], seen: (usize, u32)) {
        let (cluster, action) = (seen.0, seen.1 as usize);
        let Some(InterfaceAction::Exchange(..)) = tables.members[cluster].action(seen.1) else { return };
        let supervisor = self.coordination.supervisor(state[ERA]);
        let Some(era) = supervisor.map_or(Some(state[ERA]), |one| one.after[cluster][action]) else { return };
        if tables.members[cluster].buffered.needs_quiet(seen.1) {
            let others = (0..tables.members.len()).filter(|&other| other != cluster);
            let agreed = others.map(|other| tables.port(state, other, &InterfaceAction::IsFlushed));
            let Some(agreed) = agreed.collect::<Option<Vec<_>>>().filter(|_| worker.is_idle(state)) else { return };
            worker.ports.extend(agreed);
        }
        worker.ports.push((cluster, Port::Sees(seen.1)));
        worker.add(
            Move::new(seen.1, cluster as u16, Cause::Instruction),
            false,
            None,
            [state[BLOCK], state[INBOX], era],
        );
    }

    /// Adds a step of the directory, which may take a packet, perhaps through a member's port. Returns its label if it
    /// is a fault.
    #[inline]
    fn add_step(
        &self,
        tables: &mut Tables,
        worker: &mut CompositionWorker<'_>,
        mut words: [Word; MEMBERS],
        index: usize,
        (taken, from): (Option<InputId>, Option<(usize, Port)>),
    ) -> Option<Label> {
        let memo = &mut worker.worker.memo;
        let step = memo.steps[index];
        let (plain, mut is_faulty) = (Move::of(step.label), step.fault.is_some());
        worker.ports.extend(from);
        for send in step.sends.indices() {
            match self.route(&mut tables.routes, memo.sends[send].1) {
                (mail, to) if to < tables.members.len() => worker.ports.push((to, Port::Delivers(mail))),
                (mail, _) => match memo.push(&self.fabric, words[INBOX], mail.message) {
                    Some(longer) => words[INBOX] = longer,
                    None => is_faulty = true,
                },
            }
        }
        let is_progress = taken.is_some() && !step.is_optional;
        worker.is_noted.resize(memo.steps.len(), false);
        if let Some(takes) = taken.filter(|_| is_progress && !std::mem::replace(&mut worker.is_noted[index], true)) {
            let sends = memo.sends[step.sends.indices()].iter().map(|&(_, packet)| packet).collect();
            tables.directory_steps.insert(DirectoryStep { from: words[BLOCK], takes, sends, to: step.local });
        }
        words[BLOCK] = step.local;
        let label = from.map_or(plain, |(cluster, _)| Move { slot: cluster as u16, cause: Cause::Exchange, ..plain });
        worker.add(label, is_progress, Some(CompositionMove::Directory(plain)), words);
        is_faulty.then_some(label.label())
    }

    fn end_era(
        &self,
        tables: &Tables,
        worker: &mut CompositionWorker<'_>,
        state: &[Word],
        supervisor: Option<&SupervisorState>,
    ) {
        let clusters = tables.members.len();
        let (era, leaders) = match (&self.coordination, supervisor, state[ERA]) {
            (_, Some(&SupervisorState { after_era: Some(next), .. }), _) => (next, 0..1),
            (Coordination::Eras, _, 0) => (1, 0..1),
            (Coordination::Eras, _, 1) => (2, 1..clusters + 1),
            _ => return,
        };
        for number in leaders {
            let leader = number.checked_sub(1);
            let wanted =
                |cluster| if leader == Some(cluster) { InterfaceAction::EndsEra } else { InterfaceAction::FollowsEra };
            let ports = (0..clusters).map(|cluster| tables.port(state, cluster, &wanted(cluster)));
            let Some(ports) = ports.collect::<Option<Vec<_>>>() else { continue };
            let mut unmarked = |word| worker.worker.memo.rewritten(&self.fabric, word, Change::Unmark);
            let [block, inbox] = [state[BLOCK], state[INBOX]].map(|word| supervisor.map_or(word, |_| unmarked(word)));
            worker.ports.extend(ports);
            let step = Some(CompositionMove::Era { leader });
            worker.add(Move::new(number as u32, 0, Cause::Core), false, step, [block, inbox, era]);
        }
    }
}

impl Tables {
    fn port(&self, state: &[Word], cluster: usize, wanted: &InterfaceAction) -> Option<(usize, Port)> {
        let member = &self.members[cluster];
        let is_wanted = |port: &&Port| matches!(port, Port::Sees(action) if member.action(*action) == Some(wanted));
        Some((cluster, *member.summaries[state[MEMBERS + cluster] as usize].ports.iter().find(is_wanted)?))
    }

    #[inline]
    fn apply(&mut self, transition: &Transition, ports: &[(usize, Port)], state: &mut [Word]) {
        state[..MEMBERS].copy_from_slice(&transition.words);
        for &(cluster, port) in ports {
            state[MEMBERS + cluster] = self.members[cluster].buffered.after(state[MEMBERS + cluster], port);
        }
    }
}

impl CompositionWorker<'_> {
    /// Whether the directory is stable, with nothing that it has sent to itself.
    fn is_idle(&self, state: &[Word]) -> bool {
        [BLOCK, INBOX].iter().all(|&at| self.worker.memo.info[state[at] as usize].busy == 0)
    }

    /// The transition with the ports that were added since the last.
    #[inline]
    fn add(&mut self, label: Move, is_progress: bool, step: Option<CompositionMove>, words: [Word; MEMBERS]) {
        self.transitions.push(Transition { label: label.label(), is_progress, step, words, end: self.ports.len() });
    }

    fn each(&self) -> impl Iterator<Item = (&Transition, &[(usize, Port)])> {
        let ports = |start: &mut usize, one: &Transition| &self.ports[std::mem::replace(start, one.end)..one.end];
        self.transitions.iter().scan(0, move |start, one| Some((one, ports(start, one))))
    }
}

impl Model for Composition<'_> {
    type Worker<'a>
        = CompositionWorker<'a>
    where
        Self: 'a;
    type Fault = Finding;
    type Mark = ();

    fn worker(&self) -> CompositionWorker<'_> {
        let mut worker = self.fabric.worker();
        worker.memo.catch_up(&self.fabric, &self.fabric.pool());
        CompositionWorker { worker, is_noted: Vec::new(), transitions: Vec::new(), ports: Vec::new() }
    }

    fn initial(&self, _: &mut CompositionWorker<'_>) -> (Vec<Word>, u64) {
        let subsets = Vec::from_iter(self.tables().members.iter_mut().map(|member| member.buffered.initial()));
        let state = [&self.directory[..], &[0], &subsets].concat();
        let fingerprint = hash_words(&state);
        (state, fingerprint)
    }

    fn expand(&self, worker: &mut CompositionWorker<'_>, state: &[Word], out: &mut Successors) -> Status<Self> {
        let tables = &mut *self.tables();
        let faulty_move = self.find_transitions(tables, worker, state);
        let mut can_rest = true;
        for (transition, ports) in worker.each().filter(|(transition, _)| Some(transition.label) != faulty_move) {
            let next = out.draft(state);
            tables.apply(transition, ports, next);
            let fingerprint = hash_words(next);
            // A request that may just as well never have been sent works nothing off.
            let is_owed = match ports.first() {
                Some(&(cluster, Port::Collects(mail))) => {
                    tables.members[cluster].summaries[state[MEMBERS + cluster] as usize].owed.contains(&mail)
                }
                _ => true,
            };
            out.commit(fingerprint, transition.label, transition.is_progress && is_owed);
            can_rest &= !(transition.is_progress && Move::is_internal(transition.label));
        }
        // While everything so far can rest: whether it must then be quiescent.
        let mut halt = can_rest.then(|| worker.is_idle(state));
        let memo = &mut worker.worker.memo;
        let (mut finding, mut holder, mut writer) = (None, None, None);
        for cluster in 0..tables.members.len() {
            let summary = &tables.members[cluster].summaries[state[MEMBERS + cluster] as usize];
            let [fault, writes, holds] = [summary.fault, summary.writes, summary.writes.or(summary.reads)]
                .map(|evidence| evidence.map(|evidence| (cluster, evidence)));
            let conflict = writes.zip(holder).or(holds.zip(writer)).map(|(one, other)| [Some(one), Some(other)]);
            finding = finding.or(fault.map(|fault| [Some(fault), None]).or(conflict).map(Finding::Shown));
            (holder, writer) = (holder.or(holds), writer.or(writes));
            halt = halt.and_then(|is_quiescent| Some(self.rest(tables, memo, state, cluster)?.0 && is_quiescent));
        }
        let is_violation = self.coordination.supervisor(state[ERA]).is_some_and(|one| one.is_violation);
        let of_state = finding.or(is_violation.then_some(Finding::Supervised)).map(|finding| (finding, None));
        let of_move = faulty_move.map(|label| (Finding::Directory, Some(label)));
        let fault = of_state.or(of_move).or((halt == Some(false)).then_some((Finding::Halt, None)));
        Status { quiescent: true, fault, mark: None }
    }
}
