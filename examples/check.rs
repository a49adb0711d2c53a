//! Checks a system through the library, and prints each counterexample's steps.
//!
//! ```text
//! cargo run --release --example check -- protocols/systems/apu-manual-wb.toml MP
//! ```

use std::process::ExitCode;

use shimcheck::{Error, Options, System, Verdict};

fn main() -> Result<ExitCode, Box<dyn std::error::Error>> {
    let mut arguments = std::env::args().skip(1);
    let path = arguments.next().ok_or("usage: check SYSTEM.toml [LITMUS...]")?;
    let verdict = check(&path, arguments.collect()).map_err(|error| error.to_string())?;
    Ok(if verdict == Verdict::Pass { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn check(path: &str, litmus: Vec<String>) -> Result<Verdict, Error> {
    let options = Options { litmus, ..Options::default() };
    let report = shimcheck::check(&System::load(path)?, &options)?;
    for check in &report.checks {
        let Some(violation) = &check.violation else { continue };
        println!("{}: {:?}: {}", check.name, violation.kind, violation.message);
        for (number, step) in (1..).zip(&violation.trace) {
            println!("{number:>4}  {} in {} takes {}", step.controller, step.before, step.trigger);
        }
        violation.notes.iter().for_each(|note| println!("{note}"));
    }
    println!("{:?} after {} checks", report.verdict, report.checks.len());
    Ok(report.verdict)
}
