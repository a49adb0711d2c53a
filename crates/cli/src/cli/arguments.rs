//! The commands, and the options that several of them share.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::{Args, Parser, Subcommand, ValueEnum};

use super::{check, list, oracle};
use crate::context::{Loading, Options};
use crate::explore::Budget;
use crate::label::MemoryModel;
use crate::mcm::Oracle;
use crate::results::Engine;
use crate::source::Error;
use crate::system::System;

const MAX_THREADS: u64 = 1024;

const EXAMPLES: &str = "\
Examples:
  shimcheck system.toml --litmus all      synthesize the shims, then run every check
  shimcheck system.toml --skip-protocol --litmus MP,SB
                                          two litmus families only
  shimcheck system.toml --litmus tests/   every .litmus file in a folder
  shimcheck my_protocol.pcc --caches 3    check one flat protocol
  shimcheck oracle test.litmus            what the memory model allows

Exit codes:
  0  every check ran to its end and passed
  1  a violation was found
  2  bad input or usage, or no correct mapping exists
  3  no violation, but a limit stopped a check";

/// Synthesizes the shims between cache coherence protocols, and model-checks the result for
/// deadlock and compound consistency.
#[derive(Parser)]
#[command(name = "shimcheck", version, after_help = EXAMPLES, disable_help_subcommand = true)]
#[command(args_conflicts_with_subcommands = true, subcommand_negates_reqs = true, arg_required_else_help = true)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Option<Command>,
    #[command(flatten)]
    pub check: check::Arguments,
}

// A command's arguments are built only when it is used. A doc comment on a group of them would then replace its summary.
#[derive(Subcommand)]
#[command(defer = true)]
pub enum Command {
    /// List the built-in protocols and litmus families
    List(list::Arguments),
    /// Show what the memory model allows a litmus test; no protocol is involved
    Oracle(oracle::Arguments),
    /// Write a system in another language
    #[command(subcommand)]
    Emit(Format),
    /// Write a starter system.toml; overwrites nothing
    Init(super::init::Arguments),
    /// Show the permission of each state of a protocol, and the class of each transaction
    Classify(super::classify::Arguments),
    /// Show the chosen and the alternative mappings of each cluster, with reasons
    Map(super::map::Arguments),
    /// Run the same model under Murphi, and compare
    Crosscheck(super::crosscheck::Arguments),
    /// Check many systems, resumably and in shards
    Sweep(super::sweep::Arguments),
    /// Rerun a report's counterexamples
    Replay(super::replay::Arguments),
    /// Look for small edits to your files under which every check passes
    Fix(super::fix::Arguments),
    /// Inject faults into the shims, and list those that no check catches
    Mutate(super::mutate::Arguments),
    /// Count messages, bytes and hops for each mapping
    Traffic(super::traffic::Arguments),
    /// Find the fewest virtual networks that avoid deadlock
    Vnets(super::vnets::Arguments),
    /// Write a completion script for a shell
    Completions(super::completions::Arguments),
}

#[derive(Subcommand)]
#[command(defer = true)]
pub enum Format {
    /// The three controllers of each shim, as .pcc
    Dsl(super::emit_dsl::Arguments),
    /// The protocol check or one litmus variant, for Rumur and CMurphi
    Murphi(super::emit_murphi::Arguments),
    /// A Ruby protocol for gem5
    Slicc(super::emit_slicc::Arguments),
    /// State diagrams, for Graphviz
    Dot(super::emit_dot::Arguments),
}

// The system that a command works on.
#[derive(Args, Clone)]
pub struct Input {
    /// A system file, a .pcc protocol, or the name of a built-in protocol
    #[arg(value_name = "SYSTEM.toml|PROTOCOL.pcc", required = true)]
    pub path: Option<PathBuf>,
    /// Caches in each cluster in the protocol check, in place of what the file says
    #[arg(long, value_name = "N", help_heading = "System")]
    pub caches: Option<usize>,
    /// The cores' memory model for a flat protocol: sc, tso or rc
    #[arg(long, value_name = "M", help_heading = "System")]
    pub model: Option<MemoryModel>,
    /// Addresses in the protocol check, in place of what the file says
    #[arg(long, value_name = "N", help_heading = "System", value_parser = clap::value_parser!(u8).range(1..=4))]
    pub addresses: Option<u8>,
    #[command(flatten)]
    pub block: Block,
    /// A request that a declared transient state of a directory or shim forgets is a violation, not a stall
    #[arg(long, help_heading = "System")]
    pub strict: bool,
    #[command(flatten)]
    pub interconnect: super::interconnect::Arguments,
}

// How many words a block has. Synthesis depends on it, so every command that reads a system takes it.
#[derive(Args, Clone)]
pub struct Block {
    /// 1: every write replaces its block. 2: a write may cover part of it [default: 2]
    #[arg(long, value_name = "N", help_heading = "System", value_parser = clap::value_parser!(u8).range(1..=2))]
    pub words: Option<u8>,
}

impl Block {
    pub fn load(&self, path: &Path) -> Result<System, Error> {
        System::load_with_words(path, self.words.map(usize::from))
    }
}

impl Input {
    /// Stops at the budget's limits.
    pub fn load_within(&self, budget: &Budget) -> Result<System, Error> {
        self.start_loading()?.wait(budget)
    }

    pub fn start_loading(&self) -> Result<Loading<System>, Error> {
        let input = self.clone();
        Loading::start(move || input.load())
    }

    pub fn load(&self) -> Result<System, Error> {
        let mut system = self.block.load(self.path.as_ref().expect("the argument is required"))?;
        super::warn(&system.warnings);
        self.caches.map_or(Ok(()), |caches| system.set_caches(caches))?;
        system.addresses = self.addresses.map_or(system.addresses, usize::from);
        system.hierarchy.interconnect = self.interconnect.over(system.hierarchy.interconnect)?;
        match (self.model, &system.hierarchy.global) {
            (Some(_), Some(_)) => {
                return Err(Error::new("--model is for a flat protocol")
                    .help("set `model` for each cluster in the system file"));
            }
            (Some(model), None) => system.hierarchy.clusters[0].model = model,
            (None, _) => {}
        }
        system.is_strict |= self.strict;
        Ok(system.enforcing_strictness())
    }

    /// The words that name this system again.
    pub fn words(&self) -> Vec<String> {
        let flag = |name: &str, value: Option<String>| value.map(|value| [name.to_owned(), value]);
        let flags = [
            flag("--caches", self.caches.map(|caches| caches.to_string())),
            flag("--model", self.model.map(|model| model.to_string())),
            flag("--addresses", self.addresses.map(|addresses| addresses.to_string())),
            flag("--words", self.block.words.map(|words| words.to_string())),
        ];
        self.path
            .iter()
            .map(|path| path.display().to_string())
            .chain(flags.into_iter().flatten().flatten())
            .chain(self.strict.then(|| "--strict".to_owned()))
            .chain(self.interconnect.words())
            .collect()
    }
}

// Which checks to run, and how.
#[derive(Args)]
pub struct Checks {
    /// all, extended, none, a family, a variant's name, a file or a folder; repeatable, or comma-separated
    #[arg(long, value_name = "WHAT", help_heading = "Checks")]
    litmus: Vec<String>,
    /// Run the litmus tests only
    #[arg(long, help_heading = "Checks")]
    skip_protocol: bool,
    /// Leave deadlock across addresses unproved
    #[arg(long, help_heading = "Checks")]
    skip_deadlock: bool,
    /// Leave out the check of every race-free program; the summary names it as unproved
    #[arg(long, help_heading = "Checks")]
    skip_programs: bool,
    /// Check race-free programs on all clusters together, however long that takes, and not on each two
    #[arg(long, help_heading = "Checks", conflicts_with = "skip_programs")]
    all_clusters: bool,
    /// Go on after the first violation
    #[arg(long, help_heading = "Checks")]
    keep_going: bool,
    /// The memory model that judges litmus outcomes
    #[arg(long, value_name = "MODEL", value_enum, default_value_t, help_heading = "Checks")]
    oracle: Oracle,
    /// Let each cache prefetch every location of a litmus test, not only those that its thread accesses
    #[arg(long, help_heading = "Checks")]
    prefetch_all: bool,
    /// How to search
    #[arg(long, value_name = "E", value_enum, default_value_t, help_heading = "Search")]
    engine: Engine,
    /// Compare whole states, not fingerprints
    #[arg(long, help_heading = "Search")]
    exact: bool,
    /// Keep states apart that differ only by a renaming of caches or values
    #[arg(long, help_heading = "Search")]
    no_symmetry: bool,
    /// Try every order of steps, also those that cannot matter
    #[arg(long, help_heading = "Search")]
    no_partial_order: bool,
    /// Do not look for livelocks, which saves memory
    #[arg(long, help_heading = "Search")]
    no_liveness: bool,
    /// Neither read nor write the abstractions on disk (in $SHIMCHECK_CACHE, or ~/.cache/shimcheck)
    #[arg(long, help_heading = "Search")]
    no_cache: bool,
    #[command(flatten)]
    resources: Resources,
}

#[derive(Args)]
pub struct Resources {
    /// Threads to search with [default: one for each core]
    #[arg(long, value_name = "N", help_heading = "Resources", value_parser = clap::value_parser!(u64).range(1..=MAX_THREADS))]
    threads: Option<u64>,
    /// Stop, as incomplete, at this much memory, such as 8G [default: most of what is free]
    #[arg(long, value_name = "SIZE", help_heading = "Resources", value_parser = size)]
    max_memory: Option<u64>,
    /// Stop, as incomplete, after this long
    #[arg(long, value_name = "SECONDS", help_heading = "Resources", value_parser = duration)]
    timeout: Option<Duration>,
}

fn size(text: &str) -> Result<u64, String> {
    let bytes = text.parse::<bytesize::ByteSize>().ok().map(|size| size.as_u64()).filter(|&bytes| bytes > 0);
    bytes.ok_or("expected a size, such as 500M or 8G".to_owned())
}

fn duration(text: &str) -> Result<Duration, String> {
    text.parse()
        .ok()
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .ok_or("expected a number of seconds".to_owned())
}

/// `SHIMCHECK_CACHE`, or else the user's cache folder.
fn cache_folder() -> Option<PathBuf> {
    let variable = |name| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let shared = variable("XDG_CACHE_HOME")
        .or(variable("LOCALAPPDATA"))
        .or(std::env::home_dir().map(|home| home.join(".cache")));
    variable("SHIMCHECK_CACHE").or(shared.map(|folder| folder.join("shimcheck")))
}

impl Resources {
    pub fn options(&self) -> Options {
        let threads = self.threads.map(|threads| threads as usize);
        Options { threads, max_memory: self.max_memory, timeout: self.timeout, ..Options::default() }
    }
}

impl Checks {
    pub fn options(&self) -> Options {
        Options {
            litmus: self.litmus.clone(),
            protocol: !self.skip_protocol,
            deadlock: !self.skip_deadlock,
            programs: !self.skip_programs,
            all_clusters: self.all_clusters,
            oracle: self.oracle,
            prefetch_all: self.prefetch_all,
            cache: cache_folder().filter(|_| !self.no_cache),
            engine: self.engine,
            exact: self.exact,
            symmetry: !self.no_symmetry,
            partial_order: !self.no_partial_order,
            liveness: !self.no_liveness,
            keep_going: self.keep_going,
            ..self.resources.options()
        }
    }

    /// The words that choose the same model, oracle and engine again.
    pub fn words(&self) -> Vec<String> {
        let oracle = self.oracle.to_possible_value().filter(|_| self.oracle != Oracle::default());
        let oracle = oracle.iter().flat_map(|oracle| ["--oracle", oracle.get_name()]);
        let engine = ["--engine", "concrete"].into_iter().filter(|_| self.engine == Engine::Concrete);
        oracle.chain(engine).chain(self.prefetch_all.then_some("--prefetch-all")).map(str::to_owned).collect()
    }
}
