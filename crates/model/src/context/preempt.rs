//! Puts reading and synthesis under a run's limits, though they never look at a budget.

use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::thread::JoinHandle;
use std::time::Duration;

use crate::explore::Budget;
use crate::source::Error;

const POLL_INTERVAL: Duration = Duration::from_millis(5);
/// So that a limit which is spent from the start still lets a small system be read, and its mistakes be shown.
const GRACE: Duration = Duration::from_millis(100);
const STACK_BYTES: usize = 16 << 20;

/// A system that is being read on a thread of its own.
pub struct Loading<T> {
    receiver: Receiver<Result<T, Error>>,
    thread: JoinHandle<()>,
}

impl<T: Send + 'static> Loading<T> {
    pub fn start(load: impl FnOnce() -> Result<T, Error> + Send + 'static) -> Result<Loading<T>, Error> {
        let (sender, receiver) = channel();
        let thread = std::thread::Builder::new().stack_size(STACK_BYTES).spawn(move || drop(sender.send(load())));
        Ok(Loading { receiver, thread: thread.map_err(|cause| Error::new(format!("cannot start a thread: {cause}")))? })
    }

    /// Stops waiting at a limit. The thread then runs on, unseen, until it meets the language's limits of size or the
    /// process ends.
    pub fn wait(self, budget: &Budget) -> Result<T, Error> {
        let mut patience = GRACE;
        loop {
            match self.receiver.recv_timeout(std::mem::replace(&mut patience, POLL_INTERVAL)) {
                Ok(result) => return result,
                Err(RecvTimeoutError::Timeout) => budget
                    .check()
                    .map_err(|limit| Error::stopped(format!("{limit} while reading and synthesizing the system")))?,
                Err(RecvTimeoutError::Disconnected) => {
                    std::panic::resume_unwind(self.thread.join().expect_err("only a panic sends nothing"))
                }
            }
        }
    }
}

pub fn load_within<T: Send + 'static>(
    budget: &Budget,
    load: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    Loading::start(load)?.wait(budget)
}
