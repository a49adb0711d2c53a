//! The programs that a violating run suggests, and their text as litmus tests.

use std::fmt::Write;

use itertools::Itertools;

use super::promise::{Strength, promises};
use crate::cores::{access_of_kind, effective};
use crate::fsm::{AccessId, AccessKind, Cluster, Hierarchy};
use crate::label::{Label, MemoryModel, Order};
use crate::sorted::InOrder;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Thread {
    pub cluster: usize,
    pub cache: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Location {
    Data,
    Flag(usize),
    /// Accessed only for the events that this raises.
    Scratch,
}

/// Why an instruction is in the program.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Need {
    /// It is a link in the chain of the violation.
    Essential,
    /// It brings the data's blocks into some state, which a prefetch or an eviction may do as well.
    Noise,
    /// It does so for a flag.
    History,
    /// It has another cluster ask for a flag, by a read or by a read-modify-write.
    Sharing,
    Stealing,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PlannedAccess {
    pub access: AccessId,
    pub location: Location,
    /// Whether it writes another word of the location's block.
    pub is_beside: bool,
    pub need: Need,
}

impl PlannedAccess {
    pub fn new(access: AccessId, location: Location, need: Need) -> PlannedAccess {
        PlannedAccess { access, location, is_beside: false, need }
    }
}

/// Every instruction that the violation may need. Each thread's are in program order.
#[derive(Default)]
pub struct Outline {
    pub instructions: Vec<(Thread, PlannedAccess)>,
    pub flags: usize,
}

impl Outline {
    pub fn push(&mut self, thread: Thread, instruction: PlannedAccess) -> usize {
        self.instructions.push((thread, instruction));
        self.instructions.len() - 1
    }

    /// Has a thread outside the cluster touch the flag.
    pub fn interfere(&mut self, hierarchy: &Hierarchy, cluster: usize, flag: usize) {
        let Some(other) = (0..hierarchy.clusters.len()).find(|&other| other != cluster) else { return };
        for (kind, need) in [(AccessKind::Read, Need::Sharing), (AccessKind::Rmw, Need::Stealing)] {
            let promise = promises(&hierarchy.clusters[other])
                .into_iter()
                .find(|one| one.kind == kind && one.strength == Strength::System);
            let instruction = promise.map(|one| PlannedAccess::new(one.access, Location::Flag(flag), need));
            self.instructions.extend(instruction.map(|instruction| (Thread { cluster: other, cache: 1 }, instruction)));
        }
    }

    /// With ever more of the instructions. A flag's history stands beside its hop, or at the start of each thread.
    pub fn suspects(&self) -> Vec<Suspect> {
        let with = |most: Need, is_history_first: bool| {
            let is_kept = |need: Need| need <= most.min(Need::History) || need == most;
            let kept = self.instructions.iter().copied().filter(|(_, instruction)| is_kept(instruction.need));
            Suspect(
                kept.in_order_by_key(|(_, instruction)| is_history_first && instruction.need != Need::History)
                    .collect(),
            )
        };
        let needs = [Need::Essential, Need::Noise, Need::History, Need::Sharing, Need::Stealing];
        let suspects = needs.into_iter().cartesian_product([false, true]).map(|(most, is_first)| with(most, is_first));
        suspects.filter(|suspect| !suspect.0.is_empty()).distinct_by(Suspect::threads).collect()
    }
}

/// A program that may end in a way that the memory model forbids.
#[derive(Clone)]
pub struct Suspect(Vec<(Thread, PlannedAccess)>);

impl Suspect {
    fn threads(&self) -> Vec<(usize, Vec<PlannedAccess>)> {
        let threads = self.0.iter().map(|&(thread, _)| thread).distinct();
        let program = |thread: Thread| self.0.iter().filter(|one| one.0 == thread).map(|one| one.1).collect_vec();
        let threads = threads.map(|thread| (thread.cluster, program(thread)));
        // The thread that begins with the data is the likeliest to begin the story.
        threads.in_order_by_key(|(_, program)| program[0].location != Location::Data).collect()
    }

    /// For a larger system, in which its clusters have these numbers.
    pub fn on_clusters(&self, clusters: &[usize]) -> Suspect {
        Suspect(
            self.0
                .iter()
                .map(|&(thread, access)| (Thread { cluster: clusters[thread.cluster], ..thread }, access))
                .collect(),
        )
    }

    /// The cluster of each thread.
    pub fn placement(&self) -> Vec<usize> {
        self.threads().into_iter().map(|(cluster, _)| cluster).collect()
    }

    /// The instructions that the violation may do without, the last first.
    pub fn dispensable(&self) -> Vec<usize> {
        self.0.iter().positions(|(_, instruction)| instruction.need != Need::Essential).rev().collect()
    }

    pub fn without(&self, instruction: usize) -> Suspect {
        Suspect([&self.0[..instruction], &self.0[instruction + 1..]].concat())
    }

    /// In LISA, with each write's value its own.
    pub fn litmus(&self, hierarchy: &Hierarchy, name: &str, condition: &str) -> String {
        let threads = self.threads();
        let flags = self
            .0
            .iter()
            .map(|(_, one)| one.location)
            .filter(|one| matches!(one, Location::Flag(_)))
            .distinct()
            .collect_vec();
        let (mut written, mut blocks) = (Vec::new(), Vec::new());
        let columns = threads.iter().enumerate().map(|(number, (cluster, program))| {
            let (cluster, mut registers) = (&hierarchy.clusters[*cluster], 0..);
            let cells = program.iter().map(|&PlannedAccess { access, location, is_beside, .. }| {
                let (kind, tags) = (cluster.protocol.cache[access].kind, tags(cluster, access));
                let name = match location {
                    Location::Data => "x".to_owned(),
                    Location::Scratch => "other".to_owned(),
                    Location::Flag(_) if flags.len() == 1 => "flag".to_owned(),
                    Location::Flag(_) => {
                        format!("flag{}", 1 + flags.iter().take_while(|&&flag| flag != location).count())
                    }
                };
                blocks.extend(is_beside.then(|| format!("{name},{name}_next")));
                let name = if is_beside { name + "_next" } else { name };
                written.extend(kind.writes().then(|| name.clone()));
                let value = written.iter().filter(|&other| *other == name).count();
                let mut register = || format!("r{}", registers.next().unwrap_or_default());
                match kind {
                    AccessKind::Read => format!("r[{tags}] {} {name}", register()),
                    AccessKind::Write => format!("w[{tags}] {name} {value}"),
                    AccessKind::Rmw => format!("rmw[{tags}] {} {value} {name}", register()),
                    AccessKind::Fence | AccessKind::Evict => format!("f[{tags}]"),
                }
            });
            [format!("P{number}")].into_iter().chain(cells).collect_vec()
        });
        let columns = columns.collect_vec();
        let models = threads.iter().map(|(cluster, _)| hierarchy.clusters[*cluster].model).format(",");
        let blocks = Some(blocks.iter().distinct().join("; ")).filter(|blocks| !blocks.is_empty());
        let blocks = blocks.map(|blocks| format!("Blocks={blocks}\n")).unwrap_or_default();
        let mut text = format!("LISA {name}\nModels={models}\n{blocks}{{ }}\n");
        for row in 0..columns.iter().map(Vec::len).max().unwrap_or(0) {
            let cells = columns.iter().map(|column| {
                let width = column.iter().map(String::len).max().unwrap_or(0);
                format!("{:width$}", column.get(row).map_or("", String::as_str))
            });
            let _ = writeln!(text, " {} ;", cells.format(" | "));
        }
        let placement = self.placement();
        let members = |cluster| {
            placement.iter().positions(move |other| other == cluster).map(|thread| format!("P{thread}")).join(" ")
        };
        let groups = placement.iter().distinct().map(|cluster| format!("(cluster {})", members(cluster))).join(" ");
        format!("{text}scopes: (system {groups})\nexists ({condition})\n")
    }
}

/// The tags that select the access, with its name if its labels alone would select another.
fn tags(cluster: &Cluster, access: AccessId) -> String {
    let declared = &cluster.protocol.cache[access];
    let non_temporal = declared.label.non_temporal && declared.kind == AccessKind::Write;
    let label = match cluster.model {
        MemoryModel::Rc if declared.label.order != Order::Weak => effective(declared.kind, declared.label),
        _ => Label::PLAIN,
    };
    let label = Label { non_temporal, ..label };
    let name =
        (access_of_kind(cluster, declared.kind, label) != Ok(Some(access))).then(|| format!("as.{}", declared.name));
    [label.to_string()].into_iter().chain(name).filter(|tag| !tag.is_empty()).join(",")
}
