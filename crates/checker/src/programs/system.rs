//! Composes the clusters' automata with the global directory and a supervisor, once for each property.

pub mod probes;

use std::sync::Arc;

use dashmap::DashMap;
use itertools::Itertools;
use serde::{Deserialize, Serialize};

use super::cluster::{ClusterAutomata, ExploredCluster, Interface, Watch, is_reducible};
use super::counterexample::Suspect;
use super::supervisor::supervise;
use super::token::Pickups;
use super::witness;
use crate::compose::Pace;
use crate::context::{Context, Digest, digest};
use crate::cut::shim::{Abstracted, Composition, CompositionMove, Coordination, Finding, InterfaceMessage, MAX_ROUNDS};
use crate::explore::{Ending, Exhaustive, Limit, Problem, Settings, search};
use crate::fsm::{Cluster, Hierarchy};
use crate::parallel;
use crate::results::{Check, CheckKind, Component, Engine, Violation};
use crate::semantics::{AccessTraits, Value};
use crate::sorted::InOrder;

/// With two, a thread can synchronise inside its cluster, and race with a neighbour.
const MOST_THREADS: usize = 2;

pub enum Conclusion {
    Proved(Exhaustive),
    Confirmed(Box<Violation>),
    /// A monitor sees a violation, and this program should have shown it, but does not.
    Unconfirmed(Option<Suspect>),
    Unsettled(&'static str),
}

/// Finds the violation that one of these programs shows, trying the first first.
pub type Confirm<'a> = &'a (dyn Fn(&[Suspect]) -> Result<Option<Violation>, Limit> + Sync);

/// How many of a cluster's caches run a thread.
pub fn threads(cluster: &Cluster) -> usize {
    cluster.caches.min(MOST_THREADS)
}

/// Whether the protocol check already shows that memory is sequentially consistent: every access takes effect in its own
/// cache, at the instant when it completes, and there reads the last write.
pub fn is_implied(hierarchy: &Hierarchy) -> bool {
    hierarchy.clusters.iter().all(|Cluster { protocol, .. }| {
        let (cache, permissions) = (&protocol.cache, protocol.is_swmr().then(|| protocol.cache.permissions()));
        let traits = AccessTraits::of(cache, &cache.opening(), permissions.as_deref());
        let mut moving_data =
            cache.accesses.iter().zip(traits).filter(|(one, _)| one.kind.reads() || one.kind.writes());
        moving_data.all(|(_, traits)| traits.is_strong && !traits.floats)
    })
}

/// One search of the composition.
#[derive(Clone, Copy, Debug, Hash)]
struct Search {
    watch: Watch,
    /// Whether the mark is on memory's first value.
    starts_marked: bool,
}

impl Search {
    /// Those that fail in the fewest steps come first. A flat protocol's memory is inside its cluster, which chooses the
    /// first value for itself.
    fn all(is_flat: bool) -> impl Iterator<Item = Search> {
        let all = [true, false]
            .into_iter()
            .cartesian_product(Watch::ALL)
            .map(|(starts_marked, watch)| Search { watch, starts_marked });
        all.filter(
            move |search| {
                if is_flat { !search.starts_marked } else { search.starts_marked || search.watch != Watch::Latest }
            },
        )
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Effort {
    states: u64,
    transitions: u64,
    depth: usize,
}

/// Of one search.
enum Outcome {
    Concluded(Conclusion),
    /// A shim met these interface messages, which it did not expect.
    Unexpected(Vec<InterfaceMessage>),
    Suspected(Vec<CompositionMove>),
}

/// The clusters' automata that a run has built. Each serves in every pair that its cluster is in.
#[derive(Default)]
pub struct Automata(DashMap<Digest, Arc<ClusterAutomata>>);

struct Prover<'a> {
    context: Context<'a>,
    known: &'a Automata,
    confirm: Confirm<'a>,
    alphabet: Vec<InterfaceMessage>,
    pickups: Pickups,
    /// For each cluster, whether it is explored with reduction. That can give a proof, but no program.
    is_reduced: Vec<bool>,
}

/// Adds its counts to `check`.
pub fn check(
    context: Context<'_>,
    known: &Automata,
    confirm: Confirm<'_>,
    check: &mut Check,
) -> Result<Conclusion, Limit> {
    let mut prover = Prover::new(context, known, confirm);
    let conclusion = prover.conclude(check)?;
    // The run that was found may rest on a pickup that the memory model does not have, while another run does not.
    for pickups in [Pickups::Never, Pickups::OfSystemScope]
        .into_iter()
        .filter(|_| matches!(conclusion, Conclusion::Unconfirmed(_)))
    {
        prover.pickups = pickups;
        if let confirmed @ Conclusion::Confirmed(_) = prover.conclude(&mut check.clone())? {
            return Ok(confirmed);
        }
    }
    Ok(conclusion)
}

/// Every global message that can reach a shim.
pub(super) fn alphabet(context: Context<'_>) -> Result<Vec<InterfaceMessage>, Limit> {
    let known = Automata::default();
    let mut prover = Prover::new(context, &known, &|_| Ok(None));
    prover.conclude(&mut Check::new(CheckKind::Programs, "", Engine::Compositional))?;
    Ok(prover.alphabet)
}

impl<'a> Prover<'a> {
    fn new(context: Context<'a>, known: &'a Automata, confirm: Confirm<'a>) -> Prover<'a> {
        let values = [Value::UNMARKED, Value::MARK].map(|value| value.data().unwrap_or_default());
        let is_flat = context.machines.shims.is_empty();
        let alphabet = if is_flat { Vec::new() } else { InterfaceMessage::expected(context.machines, &values) };
        let is_reduced = (0..context.machines.caches.len()).map(|cluster| is_reducible(context, cluster)).collect();
        Prover { context, known, confirm, alphabet, pickups: Pickups::Any, is_reduced }
    }

    fn conclude(&mut self, check: &mut Check) -> Result<Conclusion, Limit> {
        let blank = check.clone();
        for _ in 0..MAX_ROUNDS {
            *check = blank.clone();
            match self.round(check)? {
                Ok(conclusion) if matches!(conclusion, Conclusion::Proved(_)) || !self.is_reduced.contains(&true) => {
                    return Ok(conclusion);
                }
                Ok(_) => self.is_reduced.fill(false),
                Err(unexpected) => {
                    self.alphabet = self.alphabet.drain(..).chain(unexpected).in_order().dedup().collect()
                }
            }
        }
        Ok(Conclusion::Unsettled("the shims keep meeting global messages that were not expected"))
    }

    fn explored(&self, cluster: usize) -> Result<ExploredCluster<'_>, Limit> {
        let caches = threads(&self.context.machines.hierarchy.clusters[cluster]);
        ExploredCluster::new(self.context, (cluster, caches), &self.alphabet, self.pickups, self.is_reduced[cluster])
    }

    fn key(&self, cluster: usize) -> Digest {
        let Context { contents, options, machines, .. } = self.context;
        let own = &machines.hierarchy.clusters[cluster];
        let surroundings = (contents.root, contents.global_fields, &self.alphabet, options.exact);
        digest((
            "programs",
            contents.clusters[cluster],
            threads(own),
            own.model,
            (self.pickups, self.is_reduced[cluster]),
            options.partial_order && options.engine != Engine::Concrete,
            surroundings,
        ))
    }

    /// The conclusion, or else the interface messages that a shim met and did not expect.
    fn round(&self, check: &mut Check) -> Result<Result<Conclusion, Vec<InterfaceMessage>>, Limit> {
        let (context, clusters) = (self.context, &self.context.machines.hierarchy.clusters);
        let distinct = (0..clusters.len()).map(|cluster| (cluster, self.key(cluster))).distinct_by(|&(_, key)| key);
        let abstractions = parallel::try_map(distinct, |(cluster, key)| {
            let computed = || {
                let abstraction = self.explored(cluster)?.automata()?;
                context.cache.put(key, &abstraction);
                Ok(abstraction)
            };
            if let Some(known) = self.known.0.get(&key) {
                return Ok((key, Arc::clone(&known)));
            }
            let automata = Arc::new(context.cache.get(key).map_or_else(computed, Ok)?);
            self.known.0.insert(key, Arc::clone(&automata));
            Ok((key, automata))
        })?;
        let of_cluster = |cluster| abstractions.iter().find(|(key, _)| *key == self.key(cluster));
        let members = (0..clusters.len()).filter_map(of_cluster).map(|(_, abstraction)| &**abstraction).collect_vec();
        let risked = |states| if context.options.exact { 0 } else { states };
        for (cluster, member) in clusters.iter().zip(&members) {
            let abstract_states = member.interfaces.iter().map(|interface| interface.moves.len() as u64).sum();
            check.components.push(Component { name: cluster.name.clone(), states: member.states, abstract_states });
            check.risk(risked(member.states), 1);
            check.states += member.states;
        }
        let mut conclusion = Conclusion::Unsettled("there is no property to check");
        let properties = Search::all(context.machines.shims.is_empty()).collect_vec();
        let searches = parallel::map(&properties, |&one| self.search(one, &members));
        for (property, (effort, outcome)) in properties.into_iter().zip(searches) {
            (check.states, check.transitions) = (check.states + effort.states, check.transitions + effort.transitions);
            check.depth = check.depth.max(effort.depth);
            check.risk(risked(effort.states), 1);
            let concluded = match outcome? {
                Outcome::Concluded(conclusion) => Ok(conclusion),
                Outcome::Unexpected(messages) => Err(messages),
                Outcome::Suspected(_) if self.is_reduced.contains(&true) => {
                    return Ok(Ok(Conclusion::Unconfirmed(None)));
                }
                Outcome::Suspected(steps) => Ok(self.try_to_confirm(property.watch, &steps)?),
            };
            conclusion = match concluded {
                Ok(Conclusion::Proved(_) | Conclusion::Unconfirmed(_))
                    if matches!(conclusion, Conclusion::Unconfirmed(_)) =>
                {
                    conclusion
                }
                Ok(open @ (Conclusion::Proved(_) | Conclusion::Unconfirmed(_))) => open,
                other => return Ok(other),
            };
        }
        Ok(Ok(conclusion))
    }

    fn search(&self, property: Search, members: &[&ClusterAutomata]) -> (Effort, Result<Outcome, Limit>) {
        const NAMES_A_CACHE: &str =
            "a global message names a cache inside a cluster, so the system cannot be cut at its shims";
        const HAS_FAULT: &str = "a cluster meets a fault, or sends a global message that names one of its caches";
        let (context, alphabet) = (self.context, &self.alphabet);
        let keys = (0..members.len()).map(|cluster| self.key(cluster)).collect_vec();
        let key = digest(("composed programs", keys, property));
        if let Some((effort, proof)) = context.cache.get(key) {
            return (effort, Ok(Outcome::Concluded(Conclusion::Proved(proof))));
        }
        let interfaces = members.iter().map(|member| &member.interfaces[property.watch as usize]).collect_vec();
        let starts_marked = (!context.machines.shims.is_empty()).then_some(property.starts_marked);
        let supervisor = supervise(&interfaces.iter().map(|one| &one.observations[..]).collect_vec(), starts_marked);
        let members = interfaces.iter().map(|Interface { actions, moves, .. }| Abstracted { alphabet, actions, moves });
        let memory = if property.starts_marked { Value::MARK } else { Value::UNMARKED };
        let has_deeds = |one: &&Interface| one.observations.iter().map(|(_, deeds)| !deeds.is_empty()).collect();
        let start = (memory, Coordination::Supervisor(supervisor, interfaces.iter().map(has_deeds).collect()));
        let composition = Composition::new(context.machines, &members.collect_vec(), start);
        let found = search(&composition, Settings { liveness: false, ..context.settings(1) }, &context.monitor.budget);
        let effort = Effort { states: found.states, transitions: found.transitions, depth: found.depth };
        let outcome = match (found.ending, composition.unexpected()) {
            (Ending::Stopped(limit), _) => return (effort, Err(limit)),
            (Ending::Violation(Problem::Fault(Finding::Supervised), trace), _) => {
                Outcome::Suspected(composition.unfold(&trace.labels, &[], Pace::Lazy).unwrap_or_default())
            }
            (Ending::Violation(..), _) => Outcome::Concluded(Conclusion::Unsettled(HAS_FAULT)),
            (Ending::Exhausted(_), None) => Outcome::Concluded(Conclusion::Unsettled(NAMES_A_CACHE)),
            (Ending::Exhausted(_), Some(unexpected)) if !unexpected.is_empty() => Outcome::Unexpected(unexpected),
            (Ending::Exhausted(proof), Some(_)) => {
                context.cache.put(key, &(effort, proof));
                Outcome::Concluded(Conclusion::Proved(proof))
            }
        };
        (effort, Ok(outcome))
    }

    fn try_to_confirm(&self, watch: Watch, steps: &[CompositionMove]) -> Result<Conclusion, Limit> {
        let clusters = 0..self.context.machines.hierarchy.clusters.len();
        let explored = parallel::try_map(clusters, |cluster| self.explored(cluster))?;
        let mut suspects = witness::outline(&explored, watch, steps)?.suspects();
        drop(explored);
        let confirmed = (self.confirm)(&suspects)?.map(Box::new);
        Ok(confirmed.map_or_else(|| Conclusion::Unconfirmed(suspects.pop()), Conclusion::Confirmed))
    }
}
