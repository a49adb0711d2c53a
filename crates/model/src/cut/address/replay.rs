//! Replays a run of the product on the concrete system.
//!
//! Each address's graph gives a run of that address alone. These are interleaved, as near to the
//! product's order as the shared queues allow, and every step is checked to be a move of the whole.

use std::cmp::Reverse;

use foldhash::HashSet;

use super::product::{Action, Product};
use crate::compose::Pace;
use crate::environment::{AddressEnvironment, Program, ProgramWorker};
use crate::explore::{Label, Model, Successors, Trace, Word, hash_words};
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
fn advance(scripts: &[Vec<AddressStep>], places: &[Word], script: usize) -> Option<Vec<Word>> {
    let AddressStep { due, participation, .. } =
        *scripts[script].get(places[script] as usize).filter(|step| step.participation != Participation::Follows)?;
    let mut next = places.to_vec();
    next[script] += 1;
    for other in (0..scripts.len() - 1)
        .filter(|&other| matches!(participation, Participation::Leads(followers) if followers >> other & 1 != 0))
    {
        scripts[other]
            .get(places[other] as usize)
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
    let mut trace = Trace { states: vec![initial], labels: Vec::new() };
    let (mut seen, mut order) = (HashSet::default(), Vec::new());
    // A depth-first search, which seldom turns back. For each state of the trace, it has the places in the scripts.
    let mut path = vec![vec![0; scripts.len()]];
    while let Some((places, state)) = path.last().zip(trace.states.last()).filter(|_| seen.len() < MAX_TRIED) {
        order.clear();
        order.extend(
            (0..scripts.len()).filter_map(|script| Some((script, scripts[script].get(places[script] as usize)?))),
        );
        if order.is_empty() {
            return Some(trace);
        }
        order.sort_unstable_by_key(|&(script, step)| (step.due, Reverse(script)));
        successors.clear();
        program.expand(worker, state, &mut successors);
        let next = order.iter().find_map(|&(script, step)| {
            let next = advance(&scripts, places, script)?;
            let index = successors.all().iter().rposition(|one| {
                is_like(Move::of(one.label), step.concrete) && seen.insert((one.fingerprint, hash_words(&next)))
            })?;
            Some((index, next))
        });
        match next {
            Some((index, next)) => {
                let state = successors.built(index, (program, worker), state);
                trace.states.push(state);
                trace.labels.push(successors.all()[index].label);
                path.push(next);
            }
            None => drop((path.pop(), trace.states.pop(), trace.labels.pop())),
        }
    }
    None
}
