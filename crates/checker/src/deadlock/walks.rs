//! Looks for a deadlock by random walks, which reach states far deeper than a breadth-first search of several addresses.
//!
//! As in swarm testing (Groce et al., ISSTA 2012), each walk uses only some of the accesses. It also holds some
//! messages back. It then drains the system, and a drain that cannot end is a counterexample.

use fastrand::Rng;

use crate::environment::Interconnected;
use crate::explore::{Budget, Limit, Model, Problem, Successor, Successors, Trace, mix, why_stuck};
use crate::semantics::Fault;
use crate::tables::{Cause, Move};

/// A drain that takes longer may be a livelock.
const LONGEST_DRAIN: usize = 400;
/// How many such drains are examined by a search.
const MOST_EXAMINED: usize = 4;

pub struct Walker<'a> {
    model: &'a Interconnected<'a>,
    worker: <Interconnected<'a> as Model>::Worker<'a>,
    random: Rng,
    examined: usize,
}

/// How one walk chooses its moves.
struct Bias {
    salt: u64,
    /// Of every four accesses, how many are used.
    accesses: u64,
    /// The weight of a new access, where a message that is not held back has [`Bias::USUAL`].
    eagerness: u64,
    /// Whether messages are held back by their block, or one by one.
    holds_blocks: bool,
}

impl Bias {
    const USUAL: u64 = 32;

    fn weight(&self, successor: &Successor, is_draining: bool) -> u64 {
        let step = Move::of(successor.label);
        let luck = |key: u64| mix(self.salt ^ key) % 4;
        let held = if self.holds_blocks { u64::from(step.slot) << 32 } else { step.input.into() };
        match successor.is_progress {
            _ if step.cause == Cause::Block => 8 * Bias::USUAL,
            true if luck(held) == 0 => 1,
            true => Bias::USUAL,
            false if !is_draining && luck(step.input.into()) < self.accesses => self.eagerness,
            false => 0,
        }
    }
}

impl<'a> Walker<'a> {
    pub fn new(model: &'a Interconnected<'a>) -> Walker<'a> {
        Walker { model, worker: model.worker(), random: Rng::with_seed(0), examined: 0 }
    }

    /// A run to a state that cannot become quiescent, if this walk finds one.
    pub fn walk(&mut self, budget: &Budget) -> Result<Option<(Problem<Fault>, Trace)>, Limit> {
        budget.check()?;
        let random = &mut self.random;
        let bias = Bias {
            salt: random.u64(..),
            accesses: random.u64(1..=4),
            eagerness: 1 << random.u32(1..8),
            holds_blocks: random.bool(),
        };
        let length = random.usize(4..12 * self.model.fabric().blocks());
        let mut trace = Trace { states: vec![self.model.initial(&mut self.worker).0], labels: Vec::new() };
        let mut successors = Successors::new(trace.states[0].len());
        for step in 0..length + LONGEST_DRAIN {
            successors.clear();
            let status = self.model.expand(&mut self.worker, &trace.states[step], &mut successors);
            if let Some((fault, label)) = status.fault {
                trace.labels.extend(label);
                return Ok((fault != Fault::Overflow).then_some((Problem::Fault(fault), trace)));
            }
            if !status.quiescent && successors.all().iter().all(|one| !one.is_progress) {
                return Ok(Some((Problem::Deadlock, trace)));
            }
            let weights = || successors.all().iter().map(|one| bias.weight(one, step >= length));
            let Some(mut left) = Some(weights().sum::<u64>()).filter(|&sum| sum > 0).map(|sum| random.u64(..sum))
            else {
                return Ok(None);
            };
            let is_chosen = |weight: u64| left.checked_sub(weight).map(|rest| left = rest).is_none();
            let chosen = weights().position(is_chosen).expect("the number is below the sum");
            trace.labels.push(successors.all()[chosen].label);
            trace.states.push(successors.state(chosen).to_vec());
        }
        self.examined += 1;
        trace.states.truncate(length + LONGEST_DRAIN / 2 + 1);
        trace.labels.truncate(length + LONGEST_DRAIN / 2);
        let last = trace.states.last().filter(|_| self.examined <= MOST_EXAMINED);
        Ok(last.and_then(|last| why_stuck(self.model, &mut self.worker, last, budget)).map(|problem| (problem, trace)))
    }
}
