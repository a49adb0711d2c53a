//! Work on a list of items, shared among the threads of the current rayon pool. Results are in the order of the items.
//!
//! A parallel iterator is compiled anew, as some 300 functions, at each place that has one. Here rayon sees only numbers.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rayon::prelude::*;

/// Does the work once for each number below a count.
type Schedule = fn(usize, &(dyn Fn(usize) + Sync));

/// Halves the numbers for each thread that is idle, so a thread keeps to neighbouring ones.
pub fn for_each(count: usize, work: &(dyn Fn(usize) + Sync)) {
    (0..count).into_par_iter().with_max_len(1).for_each(work);
}

/// Each thread takes the least number that is left.
fn in_turn(count: usize, work: &(dyn Fn(usize) + Sync)) {
    let next = AtomicUsize::new(0);
    let take = || Some(next.fetch_add(1, Relaxed)).filter(|&index| index < count);
    for_each(count.min(rayon::current_num_threads()), &|_| std::iter::from_fn(take).for_each(work));
}

fn lock<T>(slot: &Mutex<T>) -> MutexGuard<'_, T> {
    slot.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Leaves out the items for which `work` gives nothing.
fn run<T: Send, R: Send>(
    schedule: Schedule,
    items: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> Option<R> + Sync,
) -> Vec<R> {
    let mut slots = Vec::new();
    for item in items {
        slots.push(Mutex::new((Some(item), None)));
    }
    schedule(slots.len(), &|index| {
        let (item, result) = &mut *lock(&slots[index]);
        *result = item.take().and_then(&work);
    });
    let mut results = Vec::with_capacity(slots.len());
    for slot in &slots {
        if let Some(result) = lock(slot).1.take() {
            results.push(result);
        }
    }
    results
}

pub fn map<T: Send, R: Send>(items: impl IntoIterator<Item = T>, work: impl Fn(T) -> R + Sync) -> Vec<R> {
    run(for_each, items, |item| Some(work(item)))
}

/// Begins the items in their order, for when the first ones are the longest or may make the others needless.
pub fn map_in_turn<T: Send, R: Send>(items: impl IntoIterator<Item = T>, work: impl Fn(T) -> R + Sync) -> Vec<R> {
    run(in_turn, items, |item| Some(work(item)))
}

/// Begins no more items once one has failed.
pub fn try_map<T: Send, R: Send, E: Send>(
    items: impl IntoIterator<Item = T>,
    work: impl Fn(T) -> Result<R, E> + Sync,
) -> Result<Vec<R>, E> {
    let failure = Mutex::new(None);
    let results = run(for_each, items, |item| {
        if lock(&failure).is_some() {
            return None;
        }
        work(item).map_err(|error| _ = lock(&failure).get_or_insert(error)).ok()
    });
    lock(&failure).take().map_or(Ok(results), Err)
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::channel;
    use std::time::Duration;

    use super::*;

    fn on<T: Send>(threads: usize, work: impl FnOnce() -> T + Send) -> T {
        rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(work)
    }

    #[test]
    fn every_item_has_its_result_in_its_place() {
        for (threads, count) in [(1, 0), (1, 5), (4, 0), (4, 1), (4, 3), (4, 1000)] {
            let squares = Vec::from_iter((0..count).map(|item| item * item));
            assert_eq!(on(threads, || map(0..count, |item| item * item)), squares);
            assert_eq!(on(threads, || map_in_turn(0..count, |item| item * item)), squares);
            assert_eq!(on(threads, || try_map(0..count, |item| Ok::<_, ()>(item * item))), Ok(squares));
        }
    }

    #[test]
    fn a_failure_is_never_a_shorter_list_and_ends_the_work() {
        let begun = AtomicUsize::new(0);
        let work = |item| {
            begun.fetch_add(1, Relaxed);
            if item == 3 { Err(item) } else { Ok(item) }
        };
        assert_eq!((on(1, || try_map(0..100, work)), begun.load(Relaxed)), (Err(3), 4));
        assert_eq!(on(4, || try_map(0..100, work)), Err(3));
    }

    #[test]
    fn while_one_thread_has_the_first_item_another_begins_the_second() {
        let (sender, receiver) = channel();
        let receiver = Mutex::new(receiver);
        let work = |item| match item {
            0 => lock(&receiver).recv_timeout(Duration::from_secs(60)).ok(),
            _ => sender.send(item).ok().and(None),
        };
        assert_eq!(on(2, || map_in_turn(0..8, work))[0], Some(1));
    }
}
