//! What every check of one run shares: the options, the limits, and the cache on disk.

mod cache;
mod content;
mod options;
mod preempt;
mod words;

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

pub use cache::Cache;
pub use content::{Contents, Digest, digest};
pub use options::{Engine, Options};
pub use preempt::{Loading, load_within};

use crate::explore::{Budget, Settings};
use crate::semantics::Machines;

/// A run's limits and progress, for another thread to watch or cancel.
pub struct Monitor {
    pub budget: Budget,
    done: AtomicUsize,
    pub oracle_nanoseconds: AtomicU64,
}

impl Monitor {
    pub fn new(options: &Options) -> Monitor {
        Monitor::of(Budget::new(options.timeout, options.max_memory))
    }

    pub fn of(budget: Budget) -> Monitor {
        Monitor { budget, done: AtomicUsize::new(0), oracle_nanoseconds: AtomicU64::new(0) }
    }

    /// How many checks have ended.
    pub fn done(&self) -> usize {
        self.done.load(Relaxed)
    }

    /// Adds the oracle's time in a part of the run.
    pub fn add_time_of(&self, part: &Monitor) {
        self.oracle_nanoseconds.fetch_add(part.oracle_nanoseconds.load(Relaxed), Relaxed);
    }

    /// Notes that a check has ended, and passes it on.
    pub fn count<C>(&self, check: C) -> C {
        self.done.fetch_add(1, Relaxed);
        check
    }
}

/// What every check of one run shares.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub machines: &'a Machines<'a>,
    pub options: &'a Options,
    pub monitor: &'a Monitor,
    pub cache: &'a Cache,
    pub contents: &'a Contents,
}

impl Context<'_> {
    pub fn settings(&self, threads: usize) -> Settings {
        Settings { threads, exact: self.options.exact, liveness: self.options.liveness, ..Settings::default() }
    }
}
