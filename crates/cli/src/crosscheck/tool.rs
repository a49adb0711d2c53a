//! Finds Rumur or CMurphi, and has it generate, compile and run the verifier of one model.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::Command;

use itertools::Itertools;
use serde::Serialize;

use super::process::{self, Finished};
use super::transcript::Transcript;
use crate::explore::Budget;
use crate::source::Error;

pub const CMURPHI: &str = "CMurphi";

/// Rumur divides its capacity by the size of a pointer and of a state. This is enough that its table never grows.
const RUMUR_CAPACITY_PER_STATE: u64 = 2048;
/// CMurphi's table and queue are of a fixed size, which is raised until they suffice.
const CMURPHI_BYTES_PER_STATE: u64 = 256;
const CMURPHI_RETRIES: usize = 4;

pub enum Tool {
    Rumur,
    CMurphi { compiler: PathBuf, include: PathBuf, compacts_hashes: bool },
}

pub struct Build {
    pub threads: usize,
    pub has_scalarsets: bool,
    /// How many to make room for.
    pub states: u64,
    pub level: u8,
    pub max_memory: Option<u64>,
}

#[derive(Default, Serialize)]
pub struct Times {
    /// From the controllers to the verifier's source.
    pub generate_seconds: f64,
    pub compile_seconds: f64,
    pub search_seconds: f64,
}

impl Times {
    pub fn total(&self) -> f64 {
        self.generate_seconds + self.compile_seconds + self.search_seconds
    }
}

/// The level of optimisation at which compiling and searching together take least.
pub fn level_for(states: u64) -> u8 {
    match states {
        0..50_000 => 0,
        50_000..3_000_000 => 1,
        _ => 3,
    }
}

fn require(program: &str, help: &str) -> Result<(), Error> {
    match Command::new(program).arg("--version").output() {
        Ok(_) => Ok(()),
        Err(cause) if cause.kind() == ErrorKind::NotFound => {
            Err(Error::new(format!("cannot find `{program}`")).help(help))
        }
        Err(cause) => Err(Error::new(format!("cannot run `{program}`: {cause}")).help(help)),
    }
}

impl Tool {
    pub fn rumur() -> Result<Tool, Error> {
        require("rumur", "install it with `sudo apt-get install rumur`, or name a CMurphi with --cmurphi PATH")?;
        Tool::Rumur.with_compiler()
    }

    /// `path` is the `mu` program, or the folder in which CMurphi was built.
    pub fn cmurphi(path: &Path, compacts_hashes: bool) -> Result<Tool, Error> {
        let missing = |what: &str| {
            Error::new(format!("cannot find CMurphi's {what} at {}", path.display())).help(
                "install CMurphi 5.4.9 by running `make` in the `src` folder of its sources, which needs flex and \
                 byacc, and name the folder that holds `src` and `include`",
            )
        };
        let compiler = [path.to_owned(), path.join("src/mu"), path.join("mu")].into_iter().find(|one| one.is_file());
        let compiler = compiler.and_then(|one| one.canonicalize().ok()).ok_or_else(|| missing("`mu` program"))?;
        let mut folders = compiler.ancestors().skip(1).take(2).map(|folder| folder.join("include"));
        let include =
            folders.find(|one| one.join("mu_prolog.hpp").is_file()).ok_or_else(|| missing("`include` folder"))?;
        Tool::CMurphi { compiler, include, compacts_hashes }.with_compiler()
    }

    fn with_compiler(self) -> Result<Tool, Error> {
        let variable = if self.is_rumur() { "CC" } else { "CXX" };
        let help = format!("install a compiler with `sudo apt-get install build-essential`, or name one in {variable}");
        require(&self.compiler()[0], &help).map(|()| self)
    }

    /// The words of the C or C++ compiler's command; at least one.
    fn compiler(&self) -> Vec<String> {
        let (variable, usual) = if self.is_rumur() { ("CC", "cc") } else { ("CXX", "c++") };
        let words = std::env::var(variable).ok().and_then(|words| shlex::split(&words));
        words.filter(|words| !words.is_empty()).unwrap_or(vec![usual.to_owned()])
    }

    pub fn is_rumur(&self) -> bool {
        matches!(self, Tool::Rumur)
    }

    pub fn name(&self) -> &'static str {
        if self.is_rumur() { "Rumur" } else { CMURPHI }
    }

    fn generate(&self, build: &Build) -> Command {
        match self {
            Tool::Rumur => {
                let capacity = build.states.max(1 << 12).saturating_mul(RUMUR_CAPACITY_PER_STATE);
                let mut command = Command::new("rumur");
                command.args(["--quiet", "--colour", "off", "--deadlock-detection", "off", "--value-type", "int32_t"]);
                command.args([
                    "--symmetry-reduction",
                    if build.has_scalarsets { "heuristic" } else { "off" },
                    "--scalarset-schedules",
                    "off",
                ]);
                command.args(["--counterexample-trace", "off", "--pack-state", "off"]);
                command.args(["--threads", &build.threads.to_string(), "--set-capacity", &capacity.to_string()]);
                command.args(["--output", "model.c", "model.m"]);
                command
            }
            Tool::CMurphi { compiler, compacts_hashes, .. } => {
                let mut command = Command::new(compiler);
                command.args(compacts_hashes.then_some("-c")).arg("model.m");
                command
            }
        }
    }

    fn compile(&self, build: &Build) -> Command {
        let words = self.compiler();
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]).args(["-w", "-o", "verifier", &format!("-O{}", build.level)]);
        command.args((build.level == 3).then_some("-march=native"));
        match self {
            Tool::Rumur => {
                command.args(cfg!(target_arch = "x86_64").then_some("-mcx16"));
                command.args(["-std=c11", "-fwhole-program", "model.c", "-lpthread"]);
                command.args(cfg!(all(target_os = "linux", not(target_arch = "x86_64"))).then_some("-latomic"))
            }
            Tool::CMurphi { include, .. } => command.arg("-I").arg(include).args(["model.cpp", "-lm"]),
        };
        command
    }

    /// Adds to `times` as it goes.
    pub fn check(&self, model: &str, build: &Build, budget: &Budget, times: &mut Times) -> Result<Transcript, Error> {
        let unwritable = |cause| Error::new(format!("cannot write the model to a temporary folder: {cause}"));
        let folder = tempfile::tempdir().map_err(unwritable)?;
        std::fs::write(folder.path().join("model.m"), model).map_err(unwritable)?;
        let steps =
            [(self.generate(build), &mut times.generate_seconds), (self.compile(build), &mut times.compile_seconds)];
        for (mut command, time) in steps {
            let Finished { status, output, seconds } = process::run(&mut command, folder.path(), budget, None)?;
            *time += seconds;
            match status {
                Ok(status) if status.success() => {}
                Ok(_) => return Err(refusal(&command, &output)),
                Err(limit) => return Ok(Transcript::stopped(limit.to_string())),
            }
        }
        let mut megabytes = 16 + (build.states.saturating_mul(CMURPHI_BYTES_PER_STATE) >> 20);
        for _ in 0..CMURPHI_RETRIES {
            let mut command = Command::new(folder.path().join("verifier"));
            if !self.is_rumur() {
                command.args(["-ndl", "-pn", &format!("-m{megabytes}")]);
            }
            let Finished { status, output, seconds } =
                process::run(&mut command, folder.path(), budget, build.max_memory)?;
            times.search_seconds = seconds;
            match status {
                Ok(_) if ["hash table full", "Too many active states"].iter().any(|sign| output.contains(sign)) => {
                    megabytes *= 4
                }
                Ok(status) => return Ok(Transcript::read(&output, status.success())),
                Err(limit) => return Ok(Transcript::stopped(limit.to_string())),
            }
        }
        Ok(Transcript::stopped("its table of states kept filling up".to_owned()))
    }
}

fn refusal(command: &Command, output: &str) -> Error {
    const LINES_SHOWN: usize = 8;
    let lines = output.lines().filter(|line| !line.trim().is_empty()).collect_vec();
    let last = lines[lines.len().saturating_sub(LINES_SHOWN)..].iter().map(|line| format!("\n  {line}")).join("");
    Error::new(format!("`{}` failed on the model:{last}", command.get_program().display()))
        .help("`shimcheck emit murphi` writes the model to a file")
}
