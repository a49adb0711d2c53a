//! A check that runs beside the litmus tests. Much of each is serial, so together they keep more threads busy.
//!
//! Its result never depends on that: if it was stopped for their sake, or ran out of memory beside them, it runs again.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use crate::context::{Context, Monitor};
use crate::explore::Limit;
use crate::results::{Check, Verdict};

/// How the litmus tests steer whatever runs beside them.
pub(super) struct Beside<'a> {
    /// Called once the first tests have passed, so that a shallow bug has all the threads.
    pub start: &'a (dyn Fn() + Sync),
    /// Returns once its memory is free.
    pub stop: &'a (dyn Fn() + Sync),
}

impl Beside<'static> {
    pub const NOTHING: Beside<'static> = Beside { start: &|| {}, stop: &|| {} };
}

/// The results of the tests, and of the other check if `is_wanted` says so of those.
pub(super) fn run(
    context: Context<'_>,
    tests: impl FnOnce(&Beside<'_>) -> Vec<Check>,
    other: impl Fn(Context<'_>) -> Check + Sync,
    is_wanted: impl Fn(&[Check]) -> bool,
) -> (Vec<Check>, Option<Check>) {
    let monitor = Monitor::of(context.monitor.budget.part());
    let (has_started, early) = (AtomicBool::new(rayon::current_num_threads() == 1), Mutex::new(None));
    let lock = || early.lock().unwrap_or_else(PoisonError::into_inner);
    let checks = rayon::in_place_scope(|scope| {
        let start = &|| {
            if !has_started.swap(true, Relaxed) {
                scope.spawn(|_| {
                    let mut result = lock();
                    *result = Some(other(Context { monitor: &monitor, ..context }));
                });
            }
        };
        let stop = &|| {
            monitor.budget.cancel();
            drop(lock());
        };
        let checks = tests(&Beside { start, stop });
        if !is_wanted(&checks) {
            monitor.budget.cancel();
        }
        checks
    });
    context.monitor.add_time_of(&monitor);
    let early = lock().take().filter(is_final);
    let other = is_wanted(&checks).then(|| early.unwrap_or_else(|| other(context)));
    (checks, other)
}

/// Whether a check would end no better by itself. A suspicion that could not be confirmed may also have lacked memory.
pub(super) fn is_final(check: &Check) -> bool {
    check.verdict != Verdict::Incomplete || check.is_stopped_by(Limit::Time)
}
