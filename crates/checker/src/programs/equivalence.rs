//! Whether two versions of a cluster behave alike, for all that their cores, other addresses and the global networks can tell.

use foldhash::HashMap;

use super::action::MarkedAction;
use super::marked::MarkedCluster;
use super::promise::promises;
use super::system::alphabet;
use crate::compose::{FIRST_SYMBOL, Lts, Reduced, Symbol, View};
use crate::context::Context;
use crate::cut::shim::InterfaceMessage;
use crate::explore::{Limit, Settings};

/// A cluster with more states is not compared.
const MOST_STATES: u64 = 8_000_000;

/// One cluster with all its caches under every program, with every action visible, reduced by branching bisimulation.
pub struct Behaviour {
    cluster: usize,
    alphabet: Vec<InterfaceMessage>,
    reduced: Reduced,
    actions: Vec<MarkedAction>,
}

impl Behaviour {
    pub fn of(context: Context<'_>, cluster: usize) -> Result<Behaviour, Limit> {
        Behaviour::with(context, cluster, alphabet(context)?)
    }

    fn with(context: Context<'_>, cluster: usize, alphabet: Vec<InterfaceMessage>) -> Result<Behaviour, Limit> {
        let (own, budget) = (&context.machines.hierarchy.clusters[cluster], &context.monitor.budget);
        let model = MarkedCluster::new(context.machines, (cluster, own.caches), &promises(own), &alphabet);
        let lts = Lts::explore(&model, Settings { max_states: MOST_STATES, ..context.settings(1) }, budget)?;
        let view = View::new(&lts, |action| vec![Some(action.clone())]);
        Ok(Behaviour { cluster, alphabet, reduced: lts.reduced(&view, budget)?, actions: view.letters })
    }

    /// Whether the same cluster of another system is bisimilar, so that no program can tell the two apart.
    pub fn is_matched_in(&self, context: Context<'_>) -> Result<bool, Limit> {
        let other = Behaviour::with(context, self.cluster, self.alphabet.clone())?;
        let symbols: HashMap<_, _> = self.actions.iter().zip(FIRST_SYMBOL..).collect();
        let renamed: Option<Vec<Symbol>> = other.actions.iter().map(|action| symbols.get(action).copied()).collect();
        let Some(renamed) = renamed else { return Ok(false) };
        let renamed =
            |symbol: Symbol| symbol.checked_sub(FIRST_SYMBOL).map_or(symbol, |index| renamed[usize::from(index)]);
        self.reduced.is_bisimilar(&other.reduced, renamed, &context.monitor.budget)
    }
}
