//! The cut at the shim, for one address of a litmus test: each cluster's share of the menu is
//! abstracted by itself, and their junction stands in for the menu.
//!
//! Any trouble in the junction sends the address back to its whole graph, so this only has to be
//! right about the sequences of a menu without trouble.

use std::sync::{Arc, OnceLock};

use dashmap::DashMap;
use itertools::Itertools;
use rayon::prelude::*;

use super::Run;
use super::by_shim::{MAX_ROUNDS, Quotient};
use super::shim_replay::{Step, interleave};
use super::termination::is_proven;
use crate::compose::{Graph, Lens, Pace, Symbol};
use crate::explore::{Label, Limit, Model, follow};
use crate::model::{Fabric, Junction, Letter, Menu, MenuKey, Move, OpenMenu, Sight, Signal, Stride, Value};

type Seen = (Option<Sight>, Option<Signal>);

impl Lens for OpenMenu<'_> {
    type Sight = Seen;

    #[inline]
    fn is_visible(label: Label) -> bool {
        Menu::is_visible(label)
    }

    fn sight(&self, label: Label) -> Seen {
        self.signal(label)
    }

    fn shown(&self, mark: Self::Mark) -> Vec<Seen> {
        self.boundary.signals(self.menu.fabric, mark).into_iter().map(|signal| (None, Some(signal))).collect()
    }
}

impl Lens for Junction<'_> {
    type Sight = Sight;

    #[inline]
    fn is_visible(label: Label) -> bool {
        Junction::is_visible(label)
    }

    fn sight(&self, label: Label) -> Sight {
        Junction::sight(self, label)
    }
}

/// A cluster, its share of a menu, and the letters that it expects.
type ShareKey = (usize, MenuKey, Vec<Letter>);

fn is_worth_cutting(key: &MenuKey) -> bool {
    key.counts.iter().filter(|&&count| count > 0).count() > 1 && !key.values.is_empty() && !key.has_final_read
}

fn share_keys(key: &MenuKey, letters: Vec<Letter>) -> impl Iterator<Item = ShareKey> {
    (0..key.counts.len()).map(move |cluster| (cluster, key.share(cluster), letters.clone()))
}

struct Share<'a> {
    key: ShareKey,
    fabric: Fabric<'a>,
    graph: Graph<Seen>,
    quotient: Quotient,
}

impl<'a> Share<'a> {
    fn new(run: Run<'a>, key: ShareKey) -> Result<Share<'a>, Limit> {
        let fabric = OpenMenu::fabric(run.machines, &key.1);
        let graph =
            Graph::explore(&OpenMenu::new(&fabric, &key.1, key.0, &key.2), run.settings(1), &run.monitor.budget)?;
        let quotient = Quotient::new(run, &graph, |(_, signal)| signal, Some(&key.2))?;
        Ok(Share { key, fabric, graph, quotient })
    }

    fn script(&self, symbols: &[Symbol], pace: Pace, whole: &Fabric<'_>) -> Option<Vec<Step>> {
        let open = OpenMenu::new(&self.fabric, &self.key.1, self.key.0, &self.key.2);
        let labels = follow(&open, &mut open.worker(), self.graph.witness(symbols, pace)?).labels;
        let concrete = |label| self.fabric.embed(open.boundary.plain_move(&self.fabric, label), whole);
        Some(
            labels
                .into_iter()
                .map(|label| Step { concrete: Some(concrete(label)), is_visible: Menu::is_visible(label) })
                .collect(),
        )
    }
}

type Computed<'a> = OnceLock<Result<Arc<Share<'a>>, Limit>>;

/// The shares that a run has abstracted. Most serve many menus.
#[derive(Default)]
pub(super) struct Shares<'a>(DashMap<ShareKey, Arc<Computed<'a>>, ahash::RandomState>);

impl<'a> Shares<'a> {
    fn get(&self, run: Run<'a>, key: ShareKey) -> Result<Arc<Share<'a>>, Limit> {
        let computed = Arc::clone(&self.0.entry(key.clone()).or_default());
        computed.get_or_init(|| Share::new(run, key).map(Arc::new)).clone()
    }

    /// Abstracts side by side the shares that these menus begin with, so that no thread waits for another's.
    pub fn prepare<'k>(&self, run: Run<'a>, menus: impl Iterator<Item = &'k MenuKey>) {
        let keys = menus.filter(|key| is_worth_cutting(key));
        let keys = keys.flat_map(|key| share_keys(key, Letter::expected(run.machines, &key.values))).unique();
        let largest_first = keys.sorted_by_key(|(_, share, _)| std::cmp::Reverse(share.roles.len()));
        largest_first.par_bridge().for_each(|key| drop(self.get(run, key)));
    }

    /// Forgets the shares, once they hold more than this many states.
    pub fn trim(&self, most_states: u64) {
        let share = |computed: &Computed<'a>| computed.get().and_then(|result| result.clone().ok());
        if self.0.iter().filter_map(|entry| share(entry.value())).map(|share| share.graph.states()).sum::<u64>()
            > most_states
        {
            self.0.clear();
        }
    }
}

/// A menu as the junction of its shares.
pub(super) struct Joined<'a> {
    junction: Junction<'a>,
    shares: Vec<Arc<Share<'a>>>,
}

impl<'a> Joined<'a> {
    /// `None` if the menu is better explored whole, or has to be.
    pub fn new(
        run: Run<'a>,
        known: &Shares<'a>,
        whole: &Fabric<'_>,
        key: &MenuKey,
    ) -> Result<Option<(Joined<'a>, Graph<Sight>)>, Limit> {
        if !is_worth_cutting(key) {
            return Ok(None);
        }
        let mut letters = Letter::expected(run.machines, &key.values);
        for _ in 0..MAX_ROUNDS {
            let shares = share_keys(key, letters.clone()).map(|key| known.get(run, key));
            let shares: Vec<_> = shares.collect::<Result<_, _>>()?;
            let members = shares.iter().map(|share| {
                let embedded = |sight: Sight| Sight { node: share.fabric.embedding(whole).node(sight.node), ..sight };
                let sights = share
                    .graph
                    .symbols()
                    .filter_map(|(symbol, (sight, _))| Some((usize::from(symbol), embedded((*sight)?))));
                share.quotient.abstracted(&letters, sights.collect())
            });
            let junction = Junction::new(run.machines, members.collect(), Value::Data(key.values[0]), false);
            let graph = Graph::explore(&junction, run.settings(1), &run.monitor.budget)?;
            match junction.unexpected().filter(|_| !graph.has_trouble()) {
                Some(unexpected) if unexpected.is_empty() => {
                    let drains = is_proven(run, &junction, &shares.iter().map(|share| &share.quotient).collect_vec());
                    return Ok(drains.then_some((Joined { junction, shares }, graph)));
                }
                Some(unexpected) => letters = letters.into_iter().chain(unexpected).sorted().dedup().collect(),
                None => break,
            }
        }
        Ok(None)
    }

    /// The states of the shares' graphs.
    pub fn states(&self) -> u64 {
        self.shares.iter().map(|share| share.graph.states()).sum()
    }

    /// A run of the whole menu along this path of the junction.
    pub fn run(&self, ordinals: Vec<usize>, pace: Pace, whole: &Fabric<'_>) -> Option<Vec<Move>> {
        let labels = follow(&self.junction, &mut self.junction.worker(), ordinals).labels;
        let strides = labels.into_iter().map(Junction::stride).collect_vec();
        let scripts = self.shares.iter().enumerate().map(|(cluster, share)| {
            let symbols = strides.iter().filter_map(|&stride| match stride {
                Stride::Exchange { cluster: mover, signal } if mover == cluster => Some(signal as Symbol),
                _ => None,
            });
            share.script(&symbols.collect_vec(), pace, whole)
        });
        Some(interleave(&self.junction, &strides, scripts.collect::<Option<_>>()?, pace, whole))
    }
}
