//! `--watch`: checks again whenever an input is saved, and cancels a run that a save has put out of date.

use std::io::Write;
use std::path::Path;
use std::time::Instant;

use super::inputs::Inputs;
use super::{Arguments, interrupt, verify_with_progress};
use crate::cli::{Exit, print, show_error};
use crate::context::{Monitor, Options};
use crate::report::{self, html};
use crate::results::{Check, Report, Verdict};
use crate::source::Error;
use crate::system::System;
use crate::verify::Plan;
use crate::verify::rerun::{litmus_word, replay};

pub(super) fn run(arguments: &Arguments, options: &Options) -> Result<Exit, Error> {
    let (inputs, mut last_failure) = (Inputs::new(), None);
    loop {
        inputs.begin_round();
        // Files are watched as they are read. These may be folders, or may not exist yet.
        let words = options.litmus.iter().flat_map(|list| list.split(',').map(str::trim).chain([list.as_str()]));
        let words = words.filter(|word| !word.is_empty()).map(Path::new);
        words.chain(arguments.input.path.as_deref()).for_each(|path| inputs.watch(path));
        let monitor = interrupt::monitor(options);
        let began = Instant::now();
        let system = arguments.input.load_within(&monitor.budget);
        let planned = system.and_then(|system| Ok((super::plan(&system, options, &monitor)?, system)));
        if !inputs.have_settled(began) && !interrupt::was_pressed() {
            continue;
        }
        let result = planned.and_then(|planned| round(arguments, options, &monitor, planned, &mut last_failure));
        if inputs.is_stale() && !interrupt::was_pressed() {
            say(arguments, "An input was saved, so that run is out of date.\n\n")?;
            continue;
        }
        let exit = match result {
            Ok((system, report)) => arguments.show(&system, &report).map(|()| report.verdict.into()),
            Err(error) => Err(error),
        };
        let exit = exit.unwrap_or_else(|error| {
            show_error(&error);
            let _ = arguments.write_page(|| html::unfinished("shimcheck", &error.to_string()));
            Exit::from(&error)
        });
        if !interrupt::was_pressed() {
            say(arguments, "\nWaiting for an input to be saved. Ctrl-C ends.\n")?;
        }
        if !inputs.wait() {
            // A watch has no end of its own, so a script cannot take it for a pass.
            return Ok(if exit == Exit::Success { Exit::Incomplete } else { exit });
        }
        say(arguments, "\n")?;
    }
}

/// Beside JSON, remarks go to standard error.
fn say(arguments: &Arguments, text: &str) -> Result<(), Error> {
    if !arguments.json {
        return print(text);
    }
    let _ = anstream::stderr().write_all(text.as_bytes());
    Ok(())
}

fn round(
    arguments: &Arguments,
    options: &Options,
    monitor: &Monitor,
    (plan, system): (Plan, System),
    last_failure: &mut Option<Check>,
) -> Result<(System, Report), Error> {
    arguments.begin(&system)?;
    let early = last_failure.as_ref().map(|failed| retry(arguments, options, monitor, &system, &plan, failed));
    let mut report = match early.transpose()?.flatten() {
        Some(report) => report,
        None => verify_with_progress(&system, &plan, options, monitor)?,
    };
    crate::repair::name_suspects(&system, &plan, &mut report.checks, options, &monitor.budget);
    if report.verdict != Verdict::Incomplete {
        *last_failure = report.checks.iter().find(|check| check.violation.is_some()).cloned();
    }
    Ok((system, report))
}

/// Tries the last counterexample, and then the rest of its check. Returns a report if that settles the run.
fn retry(
    arguments: &Arguments,
    options: &Options,
    monitor: &Monitor,
    system: &System,
    plan: &Plan,
    failed: &Check,
) -> Result<Option<Report>, Error> {
    let started = Instant::now();
    // The edit may have taken the variant away.
    let Ok(replayed) = replay(system, options, failed, &monitor.budget) else { return Ok(None) };
    say(arguments, &(report::replayed(&replayed) + "\n"))?;
    if options.keep_going || options.coverage {
        return Ok(None);
    }
    let check = match litmus_word(failed) {
        Some(word) if replayed.check.verdict != Verdict::Fail => {
            let alone = Options { litmus: vec![word], protocol: false, ..options.clone() };
            let (plan, monitor) = (Plan::new(system, &alone, &monitor.budget)?, interrupt::monitor(&alone));
            verify_with_progress(system, &plan, &alone, &monitor)?.checks.pop()
        }
        _ => Some(replayed.check),
    };
    let failure = check.filter(|check| check.verdict == Verdict::Fail);
    Ok(failure.map(|check| crate::verify::rerun::report_of(system, plan, check, started.elapsed())))
}
