//! The command line. Each command returns its exit code, or an error that is shown with its place and exits with 2.

mod arguments;
mod check;
mod classify;
mod completions;
mod crosscheck;
mod emit_dot;
mod emit_dsl;
mod emit_murphi;
mod emit_slicc;
mod fix;
mod init;
mod interconnect;
mod list;
mod map;
mod mutate;
mod oracle;
mod replay;
mod sweep;
mod traffic;
mod vnets;

use std::io::Write;
use std::process::ExitCode;

use arguments::{Arguments, Command, Format};
use clap::Parser;

use crate::report::diagnostic;
use crate::results::Verdict;
use crate::source::{Error, Warning};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Exit {
    Success = 0,
    Violation = 1,
    BadInput = 2,
    Incomplete = 3,
}

impl From<Verdict> for Exit {
    fn from(verdict: Verdict) -> Exit {
        match verdict {
            Verdict::Pass => Exit::Success,
            Verdict::Fail => Exit::Violation,
            Verdict::Skipped => Exit::BadInput,
            _ => Exit::Incomplete,
        }
    }
}

impl From<&Error> for Exit {
    fn from(error: &Error) -> Exit {
        if error.is_limit { Exit::Incomplete } else { Exit::BadInput }
    }
}

/// The last resort, for when the system refuses memory before a search has seen its limit coming.
pub fn exit_for_lack_of_memory() -> ! {
    let message = "error: the system has no more memory to give, so the run is incomplete\n\
                   help: a lower --max-memory stops a search in time to show its results\n";
    let _ = std::io::stderr().write_all(message.as_bytes());
    std::process::exit(Exit::Incomplete as i32)
}

pub fn main() -> ExitCode {
    crate::memory::share_one_c_heap();
    let Arguments { command, check } = Arguments::parse();
    let result = match command {
        None => check::run(&check),
        Some(Command::List(arguments)) => list::run(&arguments),
        Some(Command::Oracle(arguments)) => oracle::run(&arguments),
        Some(Command::Init(arguments)) => init::run(&arguments),
        Some(Command::Classify(arguments)) => classify::run(&arguments),
        Some(Command::Map(arguments)) => map::run(&arguments),
        Some(Command::Crosscheck(arguments)) => crosscheck::run(&arguments),
        Some(Command::Sweep(arguments)) => sweep::run(&arguments),
        Some(Command::Replay(arguments)) => replay::run(&arguments),
        Some(Command::Fix(arguments)) => fix::run(&arguments),
        Some(Command::Mutate(arguments)) => mutate::run(&arguments),
        Some(Command::Traffic(arguments)) => traffic::run(&arguments),
        Some(Command::Vnets(arguments)) => vnets::run(&arguments),
        Some(Command::Completions(arguments)) => completions::run(&arguments),
        Some(Command::Emit(Format::Dsl(arguments))) => emit_dsl::run(&arguments),
        Some(Command::Emit(Format::Murphi(arguments))) => emit_murphi::run(&arguments),
        Some(Command::Emit(Format::Slicc(arguments))) => emit_slicc::run(&arguments),
        Some(Command::Emit(Format::Dot(arguments))) => emit_dot::run(&arguments),
    };
    let exit = result.unwrap_or_else(|error| {
        show_error(&error);
        Exit::from(&error)
    });
    ExitCode::from(exit as u8)
}

fn show_error(error: &Error) {
    let _ = writeln!(anstream::stderr(), "{}", diagnostic(error));
}

fn warn(warnings: &[Warning]) {
    for warning in warnings {
        let _ = writeln!(anstream::stderr(), "{}\n", crate::report::warning(warning));
    }
}

/// Writes to standard output. A reader that has gone away is no error, and changes no exit code.
fn print(text: &str) -> Result<(), Error> {
    let mut stdout = anstream::stdout().lock();
    match stdout.write_all(text.as_bytes()).and_then(|()| stdout.flush()) {
        Err(cause) if cause.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Error::new(format!("cannot write the output: {cause}")))
        }
        _ => Ok(()),
    }
}

fn print_json(value: &impl serde::Serialize) -> Result<(), Error> {
    print(&(serde_json::to_string_pretty(value).expect("reports have string keys") + "\n"))
}
