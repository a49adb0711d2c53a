//! Replays a violation of the composition on the concrete system.
//!
//! Each cluster's graph gives a run with that cluster's actions, ending in a state that shows what
//! the violation needs. The composition unfolds into a run with the real global queues, so its order is one that works.

use itertools::Itertools;

use super::boundary::InterfaceAction;
use super::composition::{Composition, Finding};
use super::open_cluster::OpenCluster;
use super::protocol::{Cut, Quotient};
use super::unfold::CompositionMove;
use crate::compose::{Lts, Pace, TROUBLE};
use crate::environment::MostGeneralClient;
use crate::explore::{Limit, Model, Problem, Successors, Trace, follow, why_stuck};
use crate::semantics::{Choices, Fault, Input, Rewrite, Value};
use crate::tables::{Fabric, Move};

/// One step of a cluster's run, as a move of the whole system unless it only changes the era.
pub struct ClusterStep {
    pub concrete: Option<Move>,
    pub is_visible: bool,
}

/// A run of the whole system that goes wrong. Its states are numbers of this client's parts, and mean nothing to another.
pub struct Counterexample<'a> {
    pub client: MostGeneralClient<'a>,
    pub problem: Problem<Fault>,
    pub trace: Trace,
}

/// `None` unless the violation is real.
pub fn replay<'a>(
    cut: &Cut<'a>,
    composition: &Composition<'_>,
    members: &[&Quotient],
    problem: Problem<Finding>,
    trace: &Trace,
) -> Result<Option<Counterexample<'a>>, Limit> {
    let client = MostGeneralClient::new(cut.context.machines, 1, false);
    let shown = match (problem, trace.states.last()) {
        (Problem::Fault(Finding::Shown(shown)), _) => shown.into_iter().flatten().collect(),
        (Problem::Fault(Finding::Halt), Some(last)) => composition.rests(last),
        _ => Vec::new(),
    };
    let Some(steps) = composition.unfold(&trace.labels, &shown, Pace::Lazy) else { return Ok(None) };
    let mut scripts = Vec::new();
    for (cluster, member) in members.iter().enumerate() {
        let actions = steps.iter().filter_map(|&step| match step {
            CompositionMove::Exchange { cluster: mover, action } if mover == cluster => {
                Some(member.actions[action].clone())
            }
            CompositionMove::Era { leader } => {
                Some(Some(if leader == Some(cluster) { InterfaceAction::EndsEra } else { InterfaceAction::FollowsEra }))
            }
            _ => None,
        });
        let last =
            shown.iter().filter(|one| one.0 == cluster).filter_map(|one| Some(member.actions[one.1.action?].clone()));
        let Some(script) = script(cut, cluster, &client.fabric, actions.chain(last).collect())? else {
            return Ok(None);
        };
        scripts.push(script);
    }
    let moves = interleave(composition, &steps, scripts, Pace::Lazy, &client.fabric);
    Ok(run(cut, &client, &moves).map(|(problem, trace)| Counterexample { client, problem, trace }))
}

/// A run of the cluster with these actions, where `None` is trouble.
fn script(
    cut: &Cut<'_>,
    cluster: usize,
    whole: &Fabric<'_>,
    actions: Vec<Option<InterfaceAction>>,
) -> Result<Option<Vec<ClusterStep>>, Limit> {
    if actions.is_empty() {
        return Ok(Some(Vec::new()));
    }
    // A path through a graph reduced by symmetry would jump between renamings.
    let open = cut.open(cluster, false);
    let lts = Lts::explore(&open, cut.context.settings(1), &cut.context.monitor.budget)?;
    let symbols: Option<Vec<_>> =
        actions.iter().map(|action| if action.is_some() { lts.symbol(action) } else { Some(TROUBLE) }).collect();
    let Some(ordinals) = symbols.and_then(|symbols| lts.witness(&symbols, Pace::Lazy)) else { return Ok(None) };
    let step = |label| ClusterStep {
        concrete: open.plain_move(label).map(|step| open.fabric.embed(step, whole)),
        is_visible: OpenCluster::is_visible(label),
    };
    Ok(Some(follow(&open, &mut open.worker(), ordinals).labels.into_iter().map(step).collect()))
}

/// The clusters' runs and the directory's moves in the composition's order. A cluster's hidden moves
/// come as late as they can, or at an eager pace as soon.
pub fn interleave(
    composition: &Composition<'_>,
    steps: &[CompositionMove],
    mut scripts: Vec<Vec<ClusterStep>>,
    pace: Pace,
    whole: &Fabric<'_>,
) -> Vec<Move> {
    let mut moves = Vec::new();
    for &step in steps {
        let movers = match step {
            CompositionMove::Directory(step) => {
                moves.push(composition.fabric.embed(step, whole));
                continue;
            }
            CompositionMove::Exchange { cluster, .. } => cluster..cluster + 1,
            CompositionMove::Era { .. } => 0..scripts.len(),
        };
        for script in &mut scripts[movers] {
            let mut visible = script.iter().positions(|step| step.is_visible);
            let (this, next) = (visible.next().map_or(0, |at| at + 1), visible.next().unwrap_or(script.len()));
            moves
                .extend(script.drain(..if pace == Pace::Eager { next } else { this }).filter_map(|step| step.concrete));
        }
    }
    moves.extend(scripts.into_iter().flatten().filter_map(|step| step.concrete));
    moves
}

/// Takes the moves until something is wrong. Where the cut had no data, a whole write is of the initial value, and a partial
/// one goes to other words, which is the last of its choices.
fn run(
    cut: &Cut<'_>,
    client: &MostGeneralClient<'_>,
    moves: &[Move],
) -> Option<(Problem<crate::semantics::Fault>, Trace)> {
    let essence = |step: Move| {
        let input = match client.fabric.input(step) {
            Input::Access { access, operand, .. } => {
                let operand = if operand == Value::Data(1) || cut.has_data && operand == Value::Elsewhere {
                    operand
                } else {
                    Value::Opaque
                };
                Input::Access { access, operand, is_checked: false }
            }
            Input::Packet(packet) if !cut.has_data => Input::Packet(Rewrite::Forget.packet(&packet)),
            other => other,
        };
        let is_first = !cut.has_data && step.detail == Choices::ELSEWHERE;
        (step.slot, Choices { value: if is_first { 0 } else { step.detail }, ..step.choices() }, input)
    };
    let mut worker = client.worker();
    let mut trace = Trace { states: vec![client.initial(&mut worker).0], labels: Vec::new() };
    let mut successors = Successors::new(trace.states[0].len());
    for step in moves.iter().map(Some).chain([None]) {
        successors.clear();
        if let Some((fault, label)) = client.expand(&mut worker, trace.states.last()?, &mut successors).fault {
            trace.labels.extend(label);
            return Some((Problem::Fault(fault), trace));
        }
        let Some(wanted) = step.map(|&step| essence(step)) else { break };
        match successors.all().iter().rposition(|successor| essence(Move::of(successor.label)) == wanted) {
            Some(index) => {
                trace.labels.push(successors.all()[index].label);
                trace.states.push(successors.state(index).to_vec());
            }
            // A hit that only the eras noticed changes nothing here.
            None if matches!(wanted.2, Input::Access { .. }) => {}
            None => return None,
        }
    }
    Some((why_stuck(client, &mut worker, trace.states.last()?, &cut.context.monitor.budget)?, trace))
}
