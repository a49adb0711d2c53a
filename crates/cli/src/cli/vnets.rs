//! `vnets`: the fewest virtual networks that avoid deadlock, and each message's network.

use std::path::PathBuf;

use itertools::Itertools;
use serde_json::{Value, json};

use super::arguments::Resources;
use super::check::interrupt;
use super::{Exit, print, print_json};
use crate::context::{Cache, Contents, Context};
use crate::deadlock::{Cycle, Networks, networks};
use crate::explore::Limit;
use crate::files::{MARK, write_files};
use crate::fsm::Hierarchy;
use crate::report::{counted, table};
use crate::semantics::Machines;
use crate::source::Error;
use crate::system::System;

/// Some waits take an old owner, a new one, and a third cache that asks after them.
const LEAST_CACHES: usize = 3;

/// Past this many states, a flat protocol gets two caches unless more are asked for.
const MOST_STATES_BY_DEFAULT: u64 = 500_000;
/// A cluster by itself can be endless.
const MOST_STATES: u64 = 100_000_000;

const EXIT_CODES: &str = "\
The networks are for --queues shared and any number of homes and addresses, with unbounded buffers.
Exits with 0 if every protocol has an assignment, with 1 if one has none, and with 3 if a limit stopped the search.";

#[derive(clap::Args)]
#[command(after_help = EXIT_CODES)]
pub struct Arguments {
    /// A system file, a .pcc protocol, or the name of a built-in protocol
    #[arg(value_name = "SYSTEM.toml|PROTOCOL")]
    path: PathBuf,
    /// Caches in each cluster [default: what the file says, and 3 for a flat protocol that is not too large]
    #[arg(long, value_name = "N")]
    caches: Option<usize>,
    /// Draw what waits for what, for Graphviz
    #[arg(long, value_name = "FILE.dot")]
    dot: Option<PathBuf>,
    /// Write the assignment as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    resources: Resources,
}

pub fn run(arguments: &Arguments) -> Result<Exit, Error> {
    let options = arguments.resources.options();
    let monitor = interrupt::monitor(&options);
    let path = arguments.path.clone();
    let mut system = crate::context::load_within(&monitor.budget, move || System::load(path))?;
    let least = system.hierarchy.global.is_none().then(|| system.hierarchy.clusters[0].caches.max(LEAST_CACHES));
    arguments.caches.or(least).map_or(Ok(()), |caches| system.set_caches(caches))?;
    let search = |system: &System, max_states| {
        let machines = &Machines::new(&system.hierarchy);
        let (cache, contents) = (&Cache::new(None), &Contents::new(machines));
        networks(Context { machines, options: &options, monitor: &monitor, cache, contents }, max_states)
    };
    let may_shrink = arguments.caches.is_none() && least.is_some();
    let mut found = search(&system, if may_shrink { MOST_STATES_BY_DEFAULT } else { MOST_STATES });
    let is_shrunk = may_shrink && matches!(found, Err(Limit::States));
    if is_shrunk {
        system.set_caches(LEAST_CACHES - 1)?;
        found = search(&system, MOST_STATES);
    }
    let hierarchy = &system.hierarchy;
    let found = match found {
        Ok(found) => found,
        Err(limit) if arguments.json => {
            return print_json(&json!({ "schema": 1, "verdict": "incomplete", "reason": limit.to_string() }))
                .map(|()| Exit::Incomplete);
        }
        Err(limit) => return print(&format!("INCOMPLETE  {limit}\n")).map(|()| Exit::Incomplete),
    };
    let found = found.ok_or_else(|| {
        Error::new(format!("{} goes wrong with a single address, so no choice of networks helps", system.name))
            .help(format!("`shimcheck {} --caches {}` shows how", system.name, hierarchy.clusters[0].caches))
    })?;
    if let Some(path) = &arguments.dot {
        write_files(&[(path.clone(), graph(hierarchy, &found))])?;
    }
    let (top, clusters) = found.split_last().expect("a system has a protocol");
    if arguments.json {
        let caches = hierarchy.clusters.iter().map(|cluster| cluster.caches).collect_vec();
        let mut json = json!({ "schema": 1, "caches": caches });
        json.as_object_mut().into_iter().for_each(|all| all.extend(fields(hierarchy, top)));
        if !clusters.is_empty() {
            json["clusters"] = clusters.iter().map(|one| Value::Object(fields(hierarchy, one))).collect();
        }
        print_json(&json)?;
    } else {
        print(&[top].into_iter().chain(clusters).map(|one| text(hierarchy, one)).join("\n"))?;
        if is_shrunk {
            print("\nnote: this holds for 2 caches. More may add waits, and take long: `--caches 3` searches them.\n")?;
        }
    }
    Ok(if found.iter().all(|one| one.fewest.is_ok()) { Exit::Success } else { Exit::Violation })
}

/// The name of the cluster, or `global`, and that of its protocol.
fn names<'a>(hierarchy: &'a Hierarchy, networks: &Networks) -> (&'a str, &'a str) {
    let cluster = networks.cluster.map(|cluster| &hierarchy.clusters[cluster]);
    cluster.map_or(("global", &hierarchy.root().name), |cluster| (&cluster.name, &cluster.protocol.name))
}

fn fields(hierarchy: &Hierarchy, networks: &Networks) -> serde_json::Map<String, Value> {
    let (name, protocol) = names(hierarchy, networks);
    let fewest = networks.fewest.as_ref();
    let cycle = |cycle: Option<&Cycle>| cycle.map(|cycle| cycle.names.clone()).unwrap_or_default();
    let waits =
        networks.dependencies.iter().map(|one| json!({ "message": one.held, "how": one.how, "for": one.awaited }));
    let declared = networks.declared_cycle.as_ref();
    let fields = [
        ("name", json!(name)),
        ("protocol", json!(protocol)),
        ("minimum", json!(fewest.ok().map(Vec::len))),
        ("networks", fewest.into_iter().flatten().map(|(messages, _)| json!(messages)).collect()),
        ("ordered", fewest.into_iter().flatten().map(|&(_, is_ordered)| is_ordered).collect()),
        ("cycle", json!(cycle(fewest.err()))),
        ("declared", json!({ "networks": networks.declared, "enough": declared.is_none(), "cycle": cycle(declared) })),
        ("waits", waits.collect()),
    ];
    fields.into_iter().map(|(key, value)| (key.to_owned(), value)).collect()
}

fn text(hierarchy: &Hierarchy, networks: &Networks) -> String {
    let (name, protocol) = names(hierarchy, networks);
    let title = if hierarchy.global.is_some() { format!("{name} ({protocol})") } else { protocol.to_owned() };
    let lines = |cycle: &Cycle| cycle.clauses.iter().map(|clause| format!("  {clause}\n")).join("");
    let declared = format!("The file declares {}", counted(networks.declared, "network"));
    let mut text = match &networks.fewest {
        Ok(fewest) => {
            let rows = (1..).zip(fewest).map(|(number, (messages, is_ordered)): (usize, _)| {
                vec![
                    number.to_string(),
                    if *is_ordered { "ordered" } else { "unordered" }.to_owned(),
                    messages.join(", "),
                ]
            });
            let verdict = match &networks.declared_cycle {
                Some(cycle) => format!("{declared}, which is not enough as it uses them:\n{}", lines(cycle)),
                None => format!("{declared}, which is enough as it uses them.\n"),
            };
            format!(
                "{title}: {}\n{}{verdict}",
                counted(fewest.len(), "virtual network"),
                table("  ", &rows.collect_vec())
            )
        }
        Err(cycle) => format!(
            "{title}: no assignment of networks avoids deadlock (class 2)\n{}{declared}, which is not enough.\n",
            lines(cycle)
        ),
    };
    let waits = networks.dependencies.iter().unique_by(|one| &one.held).map(|one| {
        let until = if one.awaited.is_empty() { "ever".to_owned() } else { one.awaited.join(" or ") };
        vec![one.held.clone(), format!("waits for {until}"), one.how.clone()]
    });
    let waits = waits.collect_vec();
    text.extend((!waits.is_empty()).then(|| format!("An example of each wait:\n{}", table("  ", &waits))));
    text
}

/// A box for each network, and an arrow from each message to those that it waits for. A cycle is red.
fn graph(hierarchy: &Hierarchy, found: &[Networks]) -> String {
    let mut lines = vec![format!("// {MARK}"), "digraph waits {".to_owned()];
    for (index, networks) in found.iter().enumerate() {
        let (name, _) = names(hierarchy, networks);
        let node =
            |message: &str| if message.contains(": ") { json!(message) } else { json!(format!("{name}: {message}")) };
        for (number, (messages, _)) in (1..).zip(networks.fewest.iter().flatten()) {
            let nodes =
                messages.iter().map(|message| format!("{} [label={}];", node(message), json!(message))).join(" ");
            let label = json!(format!("{name}, network {number}"));
            lines.push(format!("  subgraph cluster_{index}_{number} {{ label={label}; {nodes} }}"));
        }
        let cycle = networks.fewest.as_ref().err().map_or(&[][..], |cycle| &cycle.names);
        for (held, awaited) in networks.dependencies.iter().flat_map(|one| one.awaited.iter().map(|to| (&one.held, to)))
        {
            let colour = if cycle.contains(held) && cycle.contains(awaited) { " [color=red]" } else { "" };
            lines.push(format!("  {} -> {}{colour};", node(held), node(awaited)));
        }
    }
    lines.join("\n") + "\n}\n"
}
