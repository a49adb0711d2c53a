//! Puts reading and synthesis under a run's limits, though they never look at a budget.

use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use crate::explore::Budget;
use crate::source::Error;

const POLL_INTERVAL: Duration = Duration::from_millis(5);
/// So that a limit which is spent from the start still lets a small system be read, and its mistakes be shown.
const GRACE: Duration = Duration::from_millis(100);
const STACK_BYTES: usize = 16 << 20;

/// Does `load` on a thread of its own, and stops waiting for it at a limit. The thread then runs on, unseen,
/// until it meets the language's limits of size or the process ends.
pub fn load_within<T: Send + 'static>(
    budget: &Budget,
    load: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    let (sender, receiver) = channel();
    let thread = std::thread::Builder::new().stack_size(STACK_BYTES).spawn(move || drop(sender.send(load())));
    let thread = thread.map_err(|cause| Error::new(format!("cannot start a thread: {cause}")))?;
    let mut patience = GRACE;
    loop {
        match receiver.recv_timeout(std::mem::replace(&mut patience, POLL_INTERVAL)) {
            Ok(result) => return result,
            Err(RecvTimeoutError::Timeout) => budget
                .check()
                .map_err(|limit| Error::stopped(format!("{limit} while reading and synthesizing the system")))?,
            Err(RecvTimeoutError::Disconnected) => {
                std::panic::resume_unwind(thread.join().expect_err("only a panic sends nothing"))
            }
        }
    }
}
