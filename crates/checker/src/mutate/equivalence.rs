//! Settles a survivor: it is equivalent if the cluster that it changes is bisimilar to the original.

use std::cell::RefCell;

use foldhash::HashMap;

use crate::context::{Cache, Contents, Context, Monitor, Options};
use crate::fsm::Place;
use crate::programs::Behaviour;
use crate::semantics::Machines;
use crate::system::System;

pub struct Originals<'a> {
    system: &'a System,
    options: &'a Options,
    monitor: &'a Monitor,
    /// `None` for a cluster that is too large.
    behaviours: RefCell<HashMap<usize, Option<Behaviour>>>,
}

impl<'a> Originals<'a> {
    pub fn new(system: &'a System, options: &'a Options, monitor: &'a Monitor) -> Originals<'a> {
        Originals { system, options, monitor, behaviours: RefCell::default() }
    }

    fn within<T>(&self, system: &System, work: impl FnOnce(Context<'_>) -> T) -> T {
        let (machines, cache) = (Machines::new(&system.hierarchy), Cache::new(self.options.cache.as_deref()));
        let (options, monitor) = (self.options, self.monitor);
        work(Context { machines: &machines, options, monitor, cache: &cache, contents: &Contents::new(&machines) })
    }

    /// False also where that is not known: for a global directory, and for a cluster that is too large.
    pub fn is_equivalent(&self, place: Place, mutant: &System) -> bool {
        let cluster = match place {
            Place::Cache(cluster) | Place::Shim(cluster) => cluster,
            Place::Directory if self.system.hierarchy.global.is_none() => 0,
            Place::Directory => return false,
        };
        let mut behaviours = self.behaviours.borrow_mut();
        let original = behaviours
            .entry(cluster)
            .or_insert_with(|| self.within(self.system, |context| Behaviour::of(context, cluster).ok()));
        original
            .as_ref()
            .is_some_and(|original| self.within(mutant, |context| original.is_matched_in(context)) == Ok(true))
    }
}
