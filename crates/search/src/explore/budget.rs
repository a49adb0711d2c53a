//! The time and memory that a run may use, shared by all its searches.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use crate::memory;

/// A thread touches a few megabytes of new memory in this time, at most.
const POLL_INTERVAL: Duration = Duration::from_millis(4);
/// The same when memory is nearly full, and each thread has less than [`NEAR`] bytes left.
const CLOSE_POLL_INTERVAL: Duration = Duration::from_micros(500);
const NEAR: u64 = 16 << 20;
/// A thread's tables have several arrays that grow together, and all of that must be well within a tenth of the limit.
const STEPS_IN_LIMIT: u64 = 128;

/// Why a search ended before it had seen every state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Limit {
    Time,
    Memory,
    States,
    Cancelled,
}

pub struct Budget {
    started: Instant,
    deadline: Option<Instant>,
    max_memory: u64,
    /// The resident size from which memory is nearly full.
    nearly_full: u64,
    usage: Arc<Usage>,
    /// The whole run's, and then those of the parts down to this one.
    accounts: Vec<Arc<Account>>,
    /// The run is cancelled once its searches together have found more states.
    most_states: u64,
}

#[derive(Default)]
struct Usage {
    polled: Mutex<Option<Instant>>,
    resident: AtomicU64,
    peak: AtomicU64,
}

#[derive(Default)]
struct Account {
    cancelled: AtomicBool,
    states: AtomicU64,
}

impl Budget {
    /// Without `max_memory`, the limit is most of what is free now. It is never more than the system lets the process have.
    pub fn new(timeout: Option<Duration>, max_memory: Option<u64>) -> Budget {
        let started = Instant::now();
        let wanted = max_memory.or_else(|| memory::available().map(|free| free / 10 * 9));
        let ceiling = memory::ceiling(memory::resident(std::process::id()));
        let max_memory = wanted.into_iter().chain(ceiling).min().unwrap_or(u64::MAX);
        let cores = std::thread::available_parallelism().map_or(1, usize::from) as u64;
        memory::grow_in_steps_of(max_memory / STEPS_IN_LIMIT / cores);
        Budget {
            started,
            deadline: timeout.and_then(|timeout| started.checked_add(timeout)),
            max_memory,
            nearly_full: max_memory.saturating_sub(NEAR * cores),
            usage: Arc::default(),
            accounts: vec![Arc::default()],
            most_states: u64::MAX,
        }
    }

    /// A bound that, on one thread, falls at the same place in every run and on every machine.
    pub fn cancelled_after(states: u64) -> Budget {
        Budget { most_states: states, ..Budget::new(None, None) }
    }

    /// For one part of the run, under the same limits. It counts its own states, and can be cancelled by itself.
    pub fn part(&self) -> Budget {
        let accounts = self.accounts.iter().cloned().chain([Arc::default()]).collect();
        Budget { accounts, usage: Arc::clone(&self.usage), ..*self }
    }

    fn own(&self) -> &Account {
        &self.accounts[self.accounts.len() - 1]
    }

    pub fn cancel(&self) {
        self.own().cancelled.store(true, Relaxed);
    }

    /// How many states all its searches have found so far.
    pub fn states(&self) -> u64 {
        self.own().states.load(Relaxed)
    }

    /// In bytes.
    pub fn max_memory(&self) -> u64 {
        self.max_memory
    }

    /// The time since the run began.
    pub fn elapsed(&self) -> Duration {
        self.started.elapsed()
    }

    /// The most memory that the process was seen to hold, in bytes.
    pub fn peak_memory(&self) -> u64 {
        self.usage.peak.load(Relaxed)
    }

    pub fn count(&self, states: u64) {
        for account in &self.accounts {
            account.states.fetch_add(states, Relaxed);
        }
    }

    /// Whether a search should check after every step, and not only now and then.
    #[inline]
    pub fn is_nearly_full(&self) -> bool {
        self.usage.resident.load(Relaxed) >= self.nearly_full
    }

    pub fn check(&self) -> Result<(), Limit> {
        self.reserve(0)
    }

    /// Whether the run can go on, with `bytes` more than it has now.
    pub fn reserve(&self, bytes: u64) -> Result<(), Limit> {
        let now = Instant::now();
        if self.accounts.iter().any(|account| account.cancelled.load(Relaxed))
            || self.accounts[0].states.load(Relaxed) > self.most_states
        {
            return Err(Limit::Cancelled);
        }
        if self.deadline.is_some_and(|deadline| now >= deadline) {
            return Err(Limit::Time);
        }
        let interval = if self.is_nearly_full() { CLOSE_POLL_INTERVAL } else { POLL_INTERVAL };
        if let Ok(mut polled) = self.usage.polled.try_lock()
            && polled.is_none_or(|polled| now.duration_since(polled) >= interval)
        {
            self.measure();
            *polled = Some(now);
        }
        // Any hash table may double before the next check, and that may take the process only a little past its limit.
        let needed = bytes.max((2 * memory::largest_table()).saturating_sub(self.max_memory / 20));
        let fits = || self.usage.resident.load(Relaxed).saturating_add(needed) <= self.max_memory;
        if fits() {
            return Ok(());
        }
        // What an earlier search has freed is not held against this one.
        memory::release();
        let _polling = self.usage.polled.lock().unwrap_or_else(PoisonError::into_inner);
        self.measure();
        if fits() { Ok(()) } else { Err(Limit::Memory) }
    }

    fn measure(&self) {
        let resident = memory::resident(std::process::id());
        self.usage.resident.store(resident, Relaxed);
        self.usage.peak.fetch_max(resident, Relaxed);
    }
}
