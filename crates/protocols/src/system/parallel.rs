//! Reads protocols, and synthesizes shims, side by side. There are only a few of each, so each has a thread.

/// As much as the deepest input that the language allows needs.
const STACK_BYTES: usize = 16 << 20;

/// The result for each item, in order. The first is worked on here, and so is any for which there is no thread.
pub fn map<I: Sync, T: Send>(items: &[I], work: &(dyn Fn(&I) -> T + Sync)) -> Vec<T> {
    std::thread::scope(|scope| {
        let start = |item| std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, move || work(item));
        let threads = Vec::from_iter(items.iter().skip(1).map(|item| start(item).ok()));
        let results = items.iter().zip([None].into_iter().chain(threads)).map(|(item, thread)| match thread {
            Some(thread) => thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
            None => work(item),
        });
        results.collect()
    })
}
