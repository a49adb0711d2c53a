//! `map`: the global transaction chosen for each cluster request, the alternatives, and the reasons.

use std::path::PathBuf;

use itertools::Itertools;
use serde::Serialize;

use super::classify::revoke_class;
use super::{Exit, print, print_json};
use crate::fsm::{AccessId, Cluster, Protocol};
use crate::report::{counted, table};
use crate::source::Error;
use crate::synth::{Mapping, Selection, Service, proxy_request, revokes};

#[derive(clap::Args)]
pub struct Arguments {
    /// A system file
    #[arg(value_name = "SYSTEM.toml")]
    path: PathBuf,
    #[command(flatten)]
    block: super::arguments::Block,
    /// Write the mappings as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Report<'a> {
    schema: u32,
    global: &'a str,
    clusters: Vec<Shim<'a>>,
}

#[derive(Serialize)]
struct Shim<'a> {
    name: &'a str,
    protocol: &'a str,
    /// The file of a hand-written shim, which has no mappings.
    shim: Option<&'a str>,
    states: usize,
    mappings: Vec<Choice<'a>>,
    revokes: Vec<Revoke<'a>>,
}

#[derive(Serialize)]
struct Choice<'a> {
    request: &'a str,
    needs: String,
    /// Whether it may write only part of the block.
    partial: bool,
    /// `None` for a fence that the shim serves by itself.
    global: Option<&'a str>,
    /// The global accesses that the shim issues, fences included.
    accesses: Vec<&'a str>,
    reason: String,
    early_ack: bool,
    alternatives: Vec<Candidate<'a>>,
    refused: Vec<Candidate<'a>>,
}

#[derive(Serialize)]
struct Candidate<'a> {
    global: &'a str,
    reason: String,
}

#[derive(Serialize)]
struct Revoke<'a> {
    global: &'a str,
    class: &'static str,
    /// What the shim asks of its own cluster; `None` if no cache there can hold more.
    request: Option<&'a str>,
}

fn choice<'a>(mapping: &'a Mapping, cluster: &Protocol, global: &'a Protocol) -> Choice<'a> {
    let name = |service: &'a Service| service.name.as_str();
    let chosen = mapping.service.as_ref();
    let why_write = mapping.why_write(cluster);
    let reason = match chosen {
        None => "only writes that were acknowledged early are left to wait for".to_owned(),
        Some(service) if why_write.is_some() => {
            format!("`{}`: a read gets write permission, as {}", service.class, why_write.unwrap_or_default())
        }
        Some(service) if mapping.is_default => format!("the weakest that is correct: `{}`", service.class),
        Some(service) => match mapping.refused.iter().find(|(other, _)| other.access == service.access) {
            Some((_, fault)) if mapping.before.is_empty() && mapping.after.is_empty() => {
                format!("named in the system file, though {fault}")
            }
            _ => format!("named in the system file: `{}`", service.class),
        },
    };
    let accesses = mapping.before.iter().chain(chosen.map(|service| &service.access)).chain(&mapping.after);
    let others = mapping.options.iter().filter(|option| Some(name(option)) != chosen.map(name));
    let refused = mapping.refused.iter().filter(|(service, _)| chosen.is_some_and(|one| name(one) != name(service)));
    Choice {
        request: &mapping.request.name,
        needs: mapping.need.to_string(),
        partial: mapping.request.is_partial(cluster),
        global: chosen.map(name),
        accesses: accesses.map(|&access: &AccessId| global.cache[access].name.as_str()).collect(),
        reason,
        early_ack: mapping.early_ack,
        alternatives: others
            .map(|other| Candidate { global: name(other), reason: format!("it is `{}`", other.class) })
            .collect(),
        refused: refused.map(|(other, reason)| Candidate { global: name(other), reason: reason.clone() }).collect(),
    }
}

fn shim<'a>(cluster: &'a Cluster, global: &'a Protocol, selection: Option<&'a Selection>) -> Shim<'a> {
    let (protocol, fused) = (&*cluster.protocol, cluster.shim.as_ref().expect("a cluster under a global protocol"));
    let mappings = selection.iter().flat_map(|selection| &selection.mappings);
    let revokes = revokes(global).into_keys().filter(|_| selection.is_some()).map(|(message, leaves)| Revoke {
        global: &global.vocabulary[message].name,
        class: revoke_class(leaves),
        request: proxy_request(protocol, leaves).map(|request| protocol.vocabulary[request].name.as_str()),
    });
    Shim {
        name: &cluster.name,
        protocol: &protocol.name,
        shim: selection.is_none().then_some(&fused.span.source.name),
        states: fused.states.len(),
        mappings: mappings.map(|mapping| choice(mapping, protocol, global)).collect(),
        revokes: revokes.collect(),
    }
}

fn text(shim: &Shim<'_>, global: &str) -> String {
    let origin = shim.shim.map_or("synthesized".to_owned(), |file| format!("read from {file}"));
    let mut text =
        format!("{}: {} under {global}, {}, {origin}\n", shim.name, shim.protocol, counted(shim.states, "state"));
    for choice in &shim.mappings {
        let early = if choice.early_ack { ", and is acknowledged early" } else { "" };
        let part = if choice.partial { " of part of a block" } else { "" };
        let fenced =
            if choice.accesses.len() > 1 { format!(", as {}", choice.accesses.join(", ")) } else { String::new() };
        let row = |verdict: &str, global: &str, reason: &str| [verdict, global, reason].map(str::to_owned).to_vec();
        let mut rows = vec![row("chosen", choice.global.unwrap_or("the shim"), &(choice.reason.clone() + &fenced))];
        for (verdict, candidates) in [("also correct", &choice.alternatives), ("refused", &choice.refused)] {
            rows.extend(candidates.iter().map(|one| row(verdict, one.global, &one.reason)));
        }
        text += &format!("\n  {} needs `{}`{part}{early}\n{}", choice.request, choice.needs, table("    ", &rows));
    }
    let revokes = shim.revokes.iter().map(|revoke| {
        let action =
            revoke.request.map_or("no cache holds more".to_owned(), |request| format!("the proxy sends {request}"));
        vec![revoke.global.to_owned(), revoke.class.to_owned(), action]
    });
    if !shim.revokes.is_empty() {
        text += &format!("\n  Revokes\n{}", table("    ", &revokes.collect_vec()));
    }
    text
}

pub fn run(arguments: &Arguments) -> Result<Exit, Error> {
    let system = arguments.block.load(&arguments.path)?;
    let Some(global) = &system.hierarchy.global else {
        return Err(Error::new("a flat protocol has no shim, and so no mappings")
            .help("give a system file, or see the protocol's classes with `shimcheck classify`"));
    };
    let clusters = system.hierarchy.clusters.iter().zip(&system.selections);
    let clusters = clusters.map(|(cluster, selection)| shim(cluster, global, selection.as_deref())).collect();
    let report = Report { schema: 1, global: &global.name, clusters };
    if arguments.json {
        print_json(&report)?;
    } else {
        print(&report.clusters.iter().map(|shim| text(shim, report.global)).join("\n"))?;
    }
    Ok(Exit::Success)
}
