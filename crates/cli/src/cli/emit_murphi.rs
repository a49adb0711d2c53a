//! Writes the protocol check, or one litmus variant, as a Murphi model.

use std::path::PathBuf;

use itertools::Itertools;
use serde_json::json;

use super::arguments::Input;
use super::{Exit, print, print_json};
use crate::context::{Monitor, Options};
use crate::crosscheck::{STATES_TO_MEASURE, deadlock_subject, measure, subject};
use crate::emit::murphi::{self, Settings, Symmetry};
use crate::files::write_files;
use crate::litmus::Variant;
use crate::semantics::Machines;
use crate::source::Error;
use crate::verify::Plan;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    input: Input,
    /// The file to write, or a folder to write model.m into
    #[arg(short, long, value_name = "PATH")]
    output: PathBuf,
    /// One variant's name, or FILE.litmus, or FILE.litmus#VARIANT [default: the protocol check]
    #[arg(long, value_name = "VARIANT")]
    litmus: Option<String>,
    /// Let each cache prefetch every location, not only those that its thread accesses
    #[arg(long)]
    prefetch_all: bool,
    /// Add the property that finds livelocks; only Rumur reads it, and it doubles the states
    #[arg(long)]
    liveness: bool,
    /// Make each cluster's caches a scalarset, so that Murphi reduces their symmetry; for the protocol check
    #[arg(long, conflicts_with = "litmus")]
    scalarsets: bool,
    /// As --scalarsets, and keep unordered messages in multisets; only CMurphi reads them
    #[arg(long, conflicts_with_all = ["litmus", "liveness"])]
    multisets: bool,
    /// Room for this many messages to each node [default: the most that a short search meets]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=250))]
    inbox: Option<u8>,
    /// Say what was written, as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: &Arguments) -> Result<Exit, Error> {
    let litmus = arguments.litmus.iter().cloned().collect();
    let options = Options { litmus, prefetch_all: arguments.prefetch_all, ..Options::default() };
    let budget = Monitor::new(&options).budget;
    let system = arguments.input.load()?;
    let plan = Plan::new(&system, &options, &budget)?;
    let machines = Machines::new(&system.hierarchy);
    let subject = match only_variant(&plan)? {
        None if !system.hierarchy.interconnect.is_default() => Ok(deadlock_subject(&system, &machines, None)),
        variant => subject(&system, &machines, variant, &options, &budget),
    };
    let subject = subject.map_err(|limit| Error::new(format!("cannot list the test's outcomes: {limit}")))?;
    let (inboxes, are_measured) = match arguments.inbox {
        Some(bound) => (vec![bound.into(); subject.topology.node_count()], false),
        None => {
            let size = measure(&subject, STATES_TO_MEASURE, None, &budget);
            (size.inboxes, size.has_ended)
        }
    };
    let symmetry = match (arguments.multisets, arguments.scalarsets) {
        (true, _) => Symmetry::Multisets,
        (_, true) => Symmetry::Scalarsets,
        _ => Symmetry::None,
    };
    let settings = Settings { symmetry, inboxes, liveness: arguments.liveness, stops_at_forbidden: true };
    let model = murphi::model(&subject, &settings)?;
    let is_folder = arguments.output.is_dir() || arguments.output.to_string_lossy().ends_with(std::path::is_separator);
    let path = if is_folder { arguments.output.join("model.m") } else { arguments.output.clone() };
    write_files(&[(path.clone(), model)])?;
    if arguments.json {
        print_json(&json!({ "schema": 1, "files": [path.display().to_string()], "inboxes_measured": are_measured }))?;
    } else {
        let guess = if are_measured { "" } else { "; if an inbox overflows, the error names the constant to raise" };
        print(&format!("wrote {}: {}{guess}\n", path.display(), subject.title))?;
    }
    Ok(Exit::Success)
}

fn only_variant(plan: &Plan) -> Result<Option<&Variant>, Error> {
    const MOST_NAMED: usize = 8;
    let names = plan.variants.iter().take(MOST_NAMED).map(|planned| match &planned.file {
        Some(file) => format!("{file}#{}", planned.variant.name),
        None => planned.variant.name.clone(),
    });
    match plan.variants.as_slice() {
        [] => Ok(None),
        [only] => Ok(Some(&only.variant)),
        several => Err(Error::new(format!("a model holds one litmus variant, and --litmus names {}", several.len()))
            .help(format!("choose one, such as {}", names.format(", ")))),
    }
}
