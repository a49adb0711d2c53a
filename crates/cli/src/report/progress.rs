//! A progress bar on standard error, drawn only where that is a terminal.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};

use super::grouped;
use crate::context::Monitor;

/// Does `work`, which is `total` of the things that `noun` names.
pub fn with_progress<T>(
    monitor: &Monitor,
    total: usize,
    noun: &str,
    done: impl Fn() -> usize + Send,
    work: impl FnOnce() -> T,
) -> T {
    with_growing_progress(monitor, noun, move || (done(), total), work)
}

/// For work whose size is found as it goes. `counts` gives how much is done, and of how much.
pub fn with_growing_progress<T>(
    monitor: &Monitor,
    noun: &str,
    counts: impl Fn() -> (usize, usize) + Send,
    work: impl FnOnce() -> T,
) -> T {
    if ProgressDrawTarget::stderr().is_hidden() {
        return work();
    }
    let style = ProgressStyle::with_template("{spinner} {bar:30} {human_pos}/{human_len} {msg}, {elapsed}");
    let bar = ProgressBar::new(0).with_style(style.expect("the template is valid"));
    let (finished, finish) = channel::<()>();
    std::thread::scope(|scope| {
        scope.spawn(move || {
            while finish.recv_timeout(Duration::from_millis(100)) == Err(RecvTimeoutError::Timeout) {
                let (done, total) = counts();
                bar.set_length(total as u64);
                bar.set_position(done as u64);
                bar.set_message(format!("{noun}, {} states", grouped(monitor.budget.states())));
            }
            bar.finish_and_clear();
        });
        let _finished = finished;
        work()
    })
}
