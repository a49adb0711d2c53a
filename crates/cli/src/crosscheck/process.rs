//! Runs another program within the run's limits of time and memory.

use std::fs::File;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use crate::explore::{Budget, Limit};
use crate::memory;
use crate::source::Error;

/// A wait is at most this part of the time so far, which is then as exact.
const WAITS_PER_RUN: u32 = 200;
const LONGEST_WAIT: Duration = Duration::from_millis(50);

pub struct Finished {
    pub status: Result<ExitStatus, Limit>,
    /// Standard output and standard error.
    pub output: String,
    pub seconds: f64,
}

/// Runs the command in `folder`, which also takes its output.
pub fn run(command: &mut Command, folder: &Path, budget: &Budget, max_memory: Option<u64>) -> Result<Finished, Error> {
    let program = command.get_program().display().to_string();
    let failed = |cause: std::io::Error| Error::new(format!("cannot run {program}: {cause}"));
    let log = folder.join("output.txt");
    let stdout = File::create(&log).map_err(failed)?;
    command.current_dir(folder).stdin(Stdio::null()).stderr(stdout.try_clone().map_err(failed)?).stdout(stdout);
    let started = Instant::now();
    let status = wait(&mut command.spawn().map_err(failed)?, budget, max_memory).map_err(failed)?;
    let seconds = started.elapsed().as_secs_f64();
    Ok(Finished {
        status,
        output: String::from_utf8_lossy(&std::fs::read(&log).map_err(failed)?).into_owned(),
        seconds,
    })
}

fn wait(child: &mut Child, budget: &Budget, max_memory: Option<u64>) -> std::io::Result<Result<ExitStatus, Limit>> {
    let started = Instant::now();
    let free = memory::available().map(|free| free / 10 * 9).into_iter().chain(memory::ceiling(0)).min();
    let max_memory = max_memory.or(free).unwrap_or(u64::MAX);
    loop {
        if let Some(status) = child.try_wait()? {
            return Ok(Ok(status));
        }
        let is_too_large = memory::resident(child.id()) > max_memory;
        if let Some(limit) = budget.check().err().or(is_too_large.then_some(Limit::Memory)) {
            child.kill()?;
            return child.wait().map(|_| Err(limit));
        }
        std::thread::sleep((started.elapsed() / WAITS_PER_RUN).clamp(Duration::from_millis(1), LONGEST_WAIT));
    }
}
