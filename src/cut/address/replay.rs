//! Replays a run of the product on the concrete system.
//!
//! Each address's graph gives a run of that address alone. These are interleaved, as near to the
//! product's order as the shared queues allow, and every step is checked to be a move of the whole.

use ahash::AHashSet;
use itertools::Itertools;

use super::product::{Action, Product};
use crate::compose::Pace;
use crate::environment::{AddressEnvironment, Program, ProgramWorker};
use crate::explore::{Label, Model, Successors, Trace};
use crate::tables::{Cause, Move};

/// Past this many partial interleavings, the run counts as not replayed.
const MAX_TRIED: usize = 5_000;

/// One step of an address's run, or of the instructions that end in their cores.
struct AddressStep {
    concrete: Move,
    /// The place in the product's run of the next visible step.
    due: usize,
    participation: Participation,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Participation {
    Alone,
    /// This set of addresses takes a step with it.
    Leads(u32),
    Follows,
}

/// A script for each address, then one for the cores.
fn scripts(
    program: &Program<'_>,
    product: &Product<'_>,
    labels: &[Label],
    pace: Pace,
) -> Option<Vec<Vec<AddressStep>>> {
    let mut visible = vec![Vec::new(); product.parts.len()];
    let mut in_cores = Vec::new();
    for (due, &label) in labels.iter().enumerate() {
        match Action::of(label) {
            Action::Core(op) => {
                in_cores.push(AddressStep {
                    concrete: Move::new(op as u32, 0, Cause::Core),
                    due,
                    participation: Participation::Alone,
                });
            }
            Action::Address(address, symbol) => {
                let visible_action = product.parts[address].abstraction.lts.visible_action(symbol);
                let mut followers = 0;
                for (other, symbol) in
                    visible_action.into_iter().flat_map(|visible_action| product.followers(address, visible_action))
                {
                    visible[other].push((symbol?, due, Participation::Follows));
                    followers |= 1 << other;
                }
                visible[address].push((symbol, due, Participation::Leads(followers)));
            }
        }
    }
    let mut scripts = Vec::new();
    for (address, (part, visible)) in product.parts.iter().zip(visible).enumerate() {
        let run = part.abstraction.run(visible.iter().map(|&(symbol, ..)| symbol).collect(), pace)?;
        let mut shown = 0;
        let steps = run.iter().map(|&step| {
            let (_, due, participation) = visible.get(shown).copied().unwrap_or((0, usize::MAX, Participation::Alone));
            let is_visible = AddressEnvironment::is_visible(step.label());
            shown += usize::from(is_visible);
            let concrete = part.abstraction.environment.fabric.translate(step, program.fabric, address, part.renaming);
            AddressStep { concrete, due, participation: if is_visible { participation } else { Participation::Alone } }
        });
        scripts.push(steps.collect());
    }
    scripts.push(in_cores);
    Some(scripts)
}

/// The places in the scripts after one of them has taken its next step; `None` if it has to wait.
fn advance(scripts: &[Vec<AddressStep>], places: &[usize], script: usize) -> Option<Vec<usize>> {
    let AddressStep { due, participation, .. } =
        *scripts[script].get(places[script]).filter(|step| step.participation != Participation::Follows)?;
    let mut next = places.to_vec();
    next[script] += 1;
    for other in (0..scripts.len() - 1)
        .filter(|&other| matches!(participation, Participation::Leads(followers) if followers >> other & 1 != 0))
    {
        scripts[other]
            .get(places[other])
            .filter(|step| step.participation == Participation::Follows && step.due == due)?;
        next[other] += 1;
    }
    Some(next)
}

/// A broadcast of the whole also says which alternatives the other addresses take, so each is tried.
fn is_like(step: Move, wanted: Move) -> bool {
    let alternative = if step.cause == Cause::Broadcast { step.alternative } else { wanted.alternative };
    step == Move { alternative, ..wanted }
}

pub fn replay<'a>(
    program: &'a Program<'a>,
    worker: &mut ProgramWorker<'a>,
    product: &Product<'_>,
    labels: &[Label],
    pace: Pace,
) -> Option<Trace> {
    let scripts = scripts(program, product, labels, pace)?;
    let (initial, _) = program.initial(worker);
    let mut successors = Successors::with_unbuilt(initial.len());
    let mut trace = Trace::default();
    let mut seen = AHashSet::new();
    // Each entry is a state to try, with the number of steps before it and the move into it.
    let mut stack = vec![(0usize, None::<Label>, initial, vec![0; scripts.len()])];
    while let Some((depth, label, state, places)) = stack.pop().filter(|_| seen.len() < MAX_TRIED) {
        trace.states.truncate(depth);
        trace.labels.truncate(depth.saturating_sub(1));
        trace.labels.extend(label);
        successors.clear();
        program.expand(worker, &state, &mut successors);
        trace.states.push(state);
        let unfinished = (0..scripts.len()).filter_map(|script| Some((script, scripts[script].get(places[script])?)));
        let unfinished = unfinished.sorted_by_key(|(_, step)| std::cmp::Reverse(step.due));
        if unfinished.len() == 0 {
            return Some(trace);
        }
        for (script, step) in unfinished {
            let Some(next) = advance(&scripts, &places, script) else { continue };
            for (index, successor) in successors.all().iter().enumerate() {
                if is_like(Move::of(successor.label), step.concrete)
                    && seen.insert((successor.fingerprint, next.clone()))
                {
                    let state = successors.built(index, (program, worker), &trace.states[depth]);
                    stack.push((depth + 1, Some(successor.label), state, next.clone()));
                }
            }
        }
    }
    None
}
