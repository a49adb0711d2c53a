//! The cut at the shim, for the protocol check: abstract each cluster by itself, and compose the
//! abstractions with the real global directory and networks.
//!
//! The cut runs between each shim and the global networks, so a hand-written shim needs nothing special.

use itertools::Itertools;
use serde::{Deserialize, Serialize};

use super::boundary::InterfaceAction;
use super::composition::Composition;
use super::coordination::Coordination;
use super::member::Abstracted;
use super::message::InterfaceMessage;
use super::open_cluster::OpenCluster;
use super::replay::{self, Counterexample};
use super::termination;
use super::termination::Recurrence;
use crate::compose::{Lts, Moves, Observable};
use crate::context::{Context, Digest, digest};
use crate::cut::{AbstractedPart, Effort, Fallback};
use crate::explore::{Ending, Exhaustive, Label, Limit, Settings, Word, search};
use crate::parallel;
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

pub enum Decision<'a> {
    Proved(Exhaustive),
    Violated(Box<Counterexample<'a>>),
    Stopped(Limit),
    /// The abstractions can neither prove the system right nor show it wrong.
    Undecided(Fallback),
}

/// The control check, and then the data check where that applies.
pub fn decide<'a>(context: Context<'a>, effort: &mut Effort) -> Decision<'a> {
    let has_swmr = context.machines.hierarchy.clusters.iter().any(|cluster| cluster.protocol.is_swmr());
    let cuts = [false, true].into_iter().filter(|&has_data| has_swmr || !has_data);
    let cuts = cuts.map(|has_data| Cut {
        context,
        has_data,
        alphabet: InterfaceMessage::expected(context.machines, if has_data { &[0, 1] } else { &[] }),
    });
    let mut proof = None;
    for (abstractions, mut cut) in parallel::map(cuts, |cut| (cut.abstractions(), cut)) {
        match abstractions.and_then(|abstractions| cut.settle(abstractions, effort)) {
            Ok(Decision::Proved(latest)) => proof = Some(latest),
            Ok(decision) => return decision,
            Err(Limit::States) => return Decision::Undecided(Fallback::TooLarge),
            Err(limit) => {
                effort.states = effort.states.max(context.monitor.budget.states());
                return Decision::Stopped(limit);
            }
        }
    }
    Decision::Proved(proof.expect("there is always a control check"))
}

/// The abstractions of a system's clusters, one for all that are alike, each with its number of renamings.
type Abstractions = Vec<(Digest, (Quotient, usize))>;

impl<'a> Cut<'a> {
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
            (0..self.context.machines.peers()).map(|cluster| (cluster, self.key(cluster))).distinct_by(|&(_, key)| key);
        parallel::try_map(distinct, |(cluster, key)| {
            let computed = || self.abstraction(cluster).inspect(|abstraction| self.context.cache.put(key, abstraction));
            Ok((key, self.context.cache.get(key).map_or_else(computed, Ok)?))
        })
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
    fn settle(&mut self, mut abstractions: Abstractions, effort: &mut Effort) -> Result<Decision<'a>, Limit> {
        for _ in 0..MAX_ROUNDS {
            match self.compose(&abstractions, effort)? {
                Err(unexpected) => {
                    self.alphabet = self.alphabet.drain(..).chain(unexpected).in_order().dedup().collect()
                }
                Ok(decision) => return Ok(decision),
            }
            abstractions = self.abstractions()?;
        }
        Ok(Decision::Undecided(Fallback::TooManyRounds))
    }

    /// What the composition decides, or else the interface messages that it met and did not expect.
    fn compose(
        &self,
        abstractions: &Abstractions,
        effort: &mut Effort,
    ) -> Result<Result<Decision<'a>, Vec<InterfaceMessage>>, Limit> {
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
            (None, _) => return Ok(Ok(Decision::Undecided(Fallback::InnerName))),
            (Some(unexpected), Ending::Exhausted(_)) if !unexpected.is_empty() => return Ok(Err(unexpected)),
            _ => {}
        }
        effort.add_composition(&found, context.options);
        for (node, member, symmetry) in itertools::izip!(composition.fabric.topology.nodes(), &members, symmetries) {
            let name = match context.machines.shims.is_empty() {
                true => composition.fabric.topology.name(node),
                false => context.machines.hierarchy.clusters[node.index()].name.clone(),
            };
            let name = format!("{name} ({})", if self.has_data { "data" } else { "control" });
            let part = AbstractedPart { name, states: member.states, abstract_states: member.moves.len() as u64 };
            effort.add_part(part, symmetry, context.options);
        }
        Ok(Ok(match found.ending {
            Ending::Stopped(limit) => return Err(limit),
            Ending::Exhausted(proof) => {
                let ends = self.has_data
                    || !context.options.liveness
                    || termination::is_proven(context, &composition, &members, (&self.alphabet, Value::Opaque))?;
                if ends { Decision::Proved(proof) } else { Decision::Undecided(Fallback::Termination) }
            }
            Ending::Violation(problem, trace) => {
                let replayed = replay::replay(self, &composition, &members, problem, &trace)?;
                replayed.map_or(Decision::Undecided(Fallback::Spurious), |run| Decision::Violated(Box::new(run)))
            }
        }))
    }
}
