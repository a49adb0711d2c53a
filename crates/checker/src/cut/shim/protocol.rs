//! The cut at the shim, for the protocol check: abstract each cluster by itself, and compose the
//! abstractions with the real global directory and networks.
//!
//! The cut runs between each shim and the global networks, so a hand-written shim needs nothing special.

use itertools::Itertools;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::boundary::InterfaceAction;
use super::composition::Composition;
use super::coordination::Coordination;
use super::member::Abstracted;
use super::message::InterfaceMessage;
use super::open_cluster::OpenCluster;
use super::replay;
use super::termination;
use super::termination::Recurrence;
use crate::compose::{Lts, Moves, Observable};
use crate::context::{Context, Digest, digest};
use crate::explore::{Ending, Label, Limit, Settings, Word, search};
use crate::results::{Check, CheckKind, Component, Engine, Fallback, Verdict};
use crate::semantics::Value;
use crate::sorted::InOrder;

/// Each round learns of more messages. A protocol that needs more rounds than this is not worth cutting.
pub const MAX_ROUNDS: usize = 24;

impl Observable for OpenCluster<'_> {
    type VisibleAction = Option<InterfaceAction>;

    #[inline]
    fn is_visible(label: Label) -> bool {
        OpenCluster::is_visible(label)
    }

    fn visible_action(&self, label: Label) -> Option<InterfaceAction> {
        self.action(label)
    }

    fn shown(&self, mark: Self::Mark) -> Vec<Option<InterfaceAction>> {
        self.boundary.actions(&self.fabric, mark).into_iter().map(Some).collect()
    }
}

/// A cluster's graph, reduced to what a composition needs.
#[derive(Serialize, Deserialize)]
pub struct Quotient {
    states: u64,
    /// By symbol. Trouble, and a move that no action can say, are `None`.
    pub actions: Vec<Option<InterfaceAction>>,
    moves: Moves,
    pub recurrence: Recurrence,
}

impl Quotient {
    /// With the `alphabet` that the graph's arrivals are, it can help to prove that progress ends.
    pub fn new<S>(
        context: Context<'_>,
        lts: &Lts<S>,
        action: fn(&S) -> &Option<InterfaceAction>,
        alphabet: Option<&[InterfaceMessage]>,
    ) -> Result<Quotient, Limit> {
        let automaton = lts.automaton(&context.monitor.budget)?;
        let mut actions = vec![None; lts.symbol_count()];
        lts.symbols().for_each(|(symbol, seen)| actions[usize::from(symbol)].clone_from(action(seen)));
        Ok(Quotient {
            states: lts.states(),
            actions,
            moves: automaton.all_moves(),
            recurrence: alphabet.map(|alphabet| Recurrence::new(context, lts, action, alphabet)).unwrap_or_default(),
        })
    }

    /// For each way in which the cluster can rest in a state of its automaton, the arrivals that it then leaves waiting.
    pub fn refusals_at_rest(&self, state: Word) -> impl Iterator<Item = &[usize]> {
        self.moves[state as usize].iter().filter_map(|&(action, _)| match &self.actions[action] {
            Some(InterfaceAction::Rests { refuses, .. }) => Some(&refuses[..]),
            _ => None,
        })
    }

    pub fn abstracted<'a>(&'a self, alphabet: &'a [InterfaceMessage]) -> Abstracted<'a> {
        Abstracted { alphabet, actions: &self.actions, moves: &self.moves }
    }
}

/// The control check or the data check.
pub struct Cut<'a> {
    pub context: Context<'a>,
    pub has_data: bool,
    pub alphabet: Vec<InterfaceMessage>,
}

/// An error if the abstractions can neither prove the system right nor show it wrong.
pub fn check(context: Context<'_>) -> Result<Check, Fallback> {
    let mut check = Check::new(CheckKind::Protocol, "protocol", Engine::Compositional);
    let has_swmr = context.machines.hierarchy.clusters.iter().any(|cluster| cluster.protocol.is_swmr());
    let cuts = [false, true].into_iter().filter(|&has_data| has_swmr || !has_data);
    let cuts = cuts
        .map(|has_data| Cut {
            context,
            has_data,
            alphabet: InterfaceMessage::expected(context.machines, if has_data { &[0, 1] } else { &[] }),
        })
        .collect_vec();
    let prepared: Vec<_> = cuts.into_par_iter().map(|cut| (cut.abstractions(), cut)).collect();
    for (abstractions, mut cut) in prepared {
        match abstractions.and_then(|abstractions| cut.settle(abstractions, &mut check)) {
            Ok(None) if check.verdict == Verdict::Pass => continue,
            Ok(None) => {}
            Ok(Some(fallback)) => return Err(fallback),
            Err(Limit::States) => return Err(Fallback::TooLarge),
            Err(limit) => {
                check.states = check.states.max(context.monitor.budget.states());
                check.stop(Verdict::Incomplete, limit);
            }
        }
        break;
    }
    Ok(check)
}

/// The abstractions of a system's clusters, one for all that are alike, each with its number of renamings.
type Abstractions = Vec<(Digest, (Quotient, usize))>;

impl Cut<'_> {
    fn key(&self, cluster: usize) -> Digest {
        let Context { contents, options, machines, .. } = self.context;
        let cluster = cluster.min(machines.hierarchy.clusters.len() - 1);
        let own = (contents.clusters[cluster], machines.hierarchy.clusters[cluster].caches);
        digest((
            "cluster",
            own,
            contents.root,
            contents.global_fields,
            &self.alphabet,
            self.has_data.then(|| machines.has_floating_writes()),
            options.exact,
            (options.symmetry, options.reduces()),
        ))
    }

    fn abstractions(&self) -> Result<Abstractions, Limit> {
        let distinct =
            (0..self.context.machines.peers()).map(|cluster| (cluster, self.key(cluster))).unique_by(|&(_, key)| key);
        let abstractions = distinct.collect_vec().into_par_iter().with_max_len(1).map(|(cluster, key)| {
            let computed = || self.abstraction(cluster).inspect(|abstraction| self.context.cache.put(key, abstraction));
            Ok((key, self.context.cache.get(key).map_or_else(computed, Ok)?))
        });
        abstractions.collect()
    }

    pub fn open(&self, cluster: usize, symmetry: bool) -> OpenCluster<'_> {
        OpenCluster::new(self.context.machines, cluster, &self.alphabet, self.has_data, symmetry)
    }

    fn abstraction(&self, cluster: usize) -> Result<(Quotient, usize), Limit> {
        let mut open = self.open(cluster, self.context.options.symmetry);
        if self.context.options.reduces() {
            open.fabric.reduce();
        }
        let lts = Lts::explore(&open, self.context.settings(1), &self.context.monitor.budget)?;
        Ok((
            Quotient::new(self.context, &lts, |action| action, (!self.has_data).then_some(&self.alphabet))?,
            open.symmetry(),
        ))
    }

    /// Composes, and abstracts again for as long as a shim meets messages that were not expected.
    /// Tells why that did not decide the check, if it did not.
    fn settle(&mut self, mut abstractions: Abstractions, check: &mut Check) -> Result<Option<Fallback>, Limit> {
        for _ in 0..MAX_ROUNDS {
            match self.compose(&abstractions, check)? {
                Err(unexpected) => {
                    self.alphabet = self.alphabet.drain(..).chain(unexpected).in_order().dedup().collect()
                }
                Ok(fallback) => return Ok(fallback),
            }
            abstractions = self.abstractions()?;
        }
        Ok(Some(Fallback::TooManyRounds))
    }

    /// Why the composition does not decide the check, if so; or else the interface messages that it met and did not expect.
    fn compose(
        &self,
        abstractions: &Abstractions,
        check: &mut Check,
    ) -> Result<Result<Option<Fallback>, Vec<InterfaceMessage>>, Limit> {
        let context = self.context;
        let of_key = |key| abstractions.iter().find(|(known, _)| *known == key).map(|(_, abstraction)| abstraction);
        let members =
            (0..context.machines.peers()).map(|cluster| of_key(self.key(cluster)).expect("each cluster has one"));
        let (members, symmetries): (Vec<&Quotient>, Vec<usize>) =
            members.map(|(quotient, symmetry)| (quotient, *symmetry)).unzip();
        let abstracted = members.iter().map(|member| member.abstracted(&self.alphabet)).collect_vec();
        let start =
            if self.has_data { (Value::Data(0), Coordination::Eras) } else { (Value::Opaque, Coordination::None) };
        let composition = Composition::new(context.machines, &abstracted, start);
        let found = search(&composition, Settings { liveness: false, ..context.settings(1) }, &context.monitor.budget);
        match (composition.unexpected(), &found.ending) {
            (None, _) => return Ok(Ok(Some(Fallback::InnerName))),
            (Some(unexpected), Ending::Exhausted(_)) if !unexpected.is_empty() => return Ok(Err(unexpected)),
            _ => {}
        }
        check.states += found.states;
        check.transitions += found.transitions;
        check.depth = check.depth.max(found.depth);
        let risked = |states| if context.options.exact { 0 } else { states };
        check.risk(risked(found.states), 1);
        for (node, member, symmetry) in itertools::izip!(composition.fabric.topology.nodes(), &members, symmetries) {
            let name = match context.machines.shims.is_empty() {
                true => composition.fabric.topology.name(node),
                false => context.machines.hierarchy.clusters[node.index()].name.clone(),
            };
            let name = format!("{name} ({})", if self.has_data { "data" } else { "control" });
            check.components.push(Component {
                name,
                states: member.states,
                abstract_states: member.moves.len() as u64,
            });
            check.risk(risked(member.states), symmetry);
        }
        Ok(Ok(match found.ending {
            Ending::Stopped(limit) => return Err(limit),
            Ending::Exhausted(proof) => {
                check.pass(proof);
                let ends = self.has_data
                    || !context.options.liveness
                    || termination::is_proven(context, &composition, &members, (&self.alphabet, Value::Opaque))?;
                (!ends).then_some(Fallback::Termination)
            }
            Ending::Violation(problem, trace) => {
                (!replay::replay(self, &composition, &members, problem, &trace, check)?).then_some(Fallback::Spurious)
            }
        }))
    }
}
