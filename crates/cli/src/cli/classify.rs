//! `classify`: the permission of each state of a protocol, and the class of each transaction.

use itertools::Itertools;
use serde::Serialize;

use super::{Exit, print, print_json};
use crate::fsm::{Permission, Protocol};
use crate::report::table;
use crate::source::Error;
use crate::synth::{requests, revokes, services};
use crate::system::load_protocol;

#[derive(clap::Args)]
pub struct Arguments {
    /// A .pcc file, or the name of a built-in protocol
    #[arg(value_name = "PROTOCOL")]
    protocol: String,
    /// Write the classification as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Classification<'a> {
    schema: u32,
    protocol: &'a str,
    swmr: bool,
    states: Vec<State<'a>>,
    requests: Vec<Request<'a>>,
    accesses: Vec<Access<'a>>,
    revokes: Vec<Revoke<'a>>,
}

#[derive(Serialize)]
struct State<'a> {
    name: &'a str,
    permission: String,
}

#[derive(Serialize)]
struct Request<'a> {
    name: String,
    /// `None` for a request that stays inside the cluster.
    class: Option<String>,
    /// Whether it may write only part of the block, without asking for the rest.
    partial: bool,
    caused_by: Vec<&'a str>,
}

#[derive(Serialize)]
struct Access<'a> {
    name: &'a str,
    class: String,
    /// Whether it may write only part of the block.
    partial: bool,
    sends: Vec<&'a str>,
}

#[derive(Serialize)]
struct Revoke<'a> {
    name: &'a str,
    class: &'static str,
    states: Vec<&'a str>,
}

pub(super) fn revoke_class(leaves: Permission) -> &'static str {
    if leaves == Permission::None { "revoke all" } else { "downgrade to read" }
}

fn classify(protocol: &Protocol) -> Classification<'_> {
    let Protocol { cache, vocabulary, .. } = protocol;
    let states = cache
        .stable_states()
        .map(|state| State { name: &cache[state].name, permission: cache.permission(state).to_string() });
    let requests = requests(protocol).into_iter().map(|request| Request {
        partial: request.is_partial(protocol),
        name: request.name,
        class: request.class.map(|class| class.to_string()),
        caused_by: request.class.iter().flat_map(|_| &request.causes).map(|&one| cache[one].name.as_str()).collect(),
    });
    let accesses = services(protocol).into_iter().map(|service| Access {
        name: &cache[service.access].name,
        class: service.class.to_string(),
        partial: cache[service.access].is_partial(),
        sends: service.requests.iter().map(|&request| vocabulary[request].name.as_str()).collect(),
    });
    let revokes = revokes(protocol).into_iter().map(|((message, leaves), states)| Revoke {
        name: &vocabulary[message].name,
        class: revoke_class(leaves),
        states: states.iter().map(|&state| cache[state].name.as_str()).collect(),
    });
    Classification {
        schema: 1,
        protocol: &protocol.name,
        swmr: protocol.is_swmr(),
        states: states.collect(),
        requests: requests.collect(),
        accesses: accesses.collect(),
        revokes: revokes.collect(),
    }
}

fn text(found: &Classification<'_>) -> String {
    let row = |name: &str, class: &str, word: &str, names: &[&str]| {
        let detail = if names.is_empty() { String::new() } else { format!("{word} {}", names.join(", ")) };
        vec![name.to_owned(), class.to_owned(), detail]
    };
    let class = |class: &str, is_partial: bool| format!("{class}{}", if is_partial { " (partial)" } else { "" });
    let states = found.states.iter().map(|one| row(one.name, &one.permission, "", &[]));
    let requests = found.requests.iter().map(|one| {
        row(
            &one.name,
            &class(one.class.as_deref().unwrap_or("stays in the cluster"), one.partial),
            "for",
            &one.caused_by,
        )
    });
    let accesses = found.accesses.iter().map(|one| row(one.name, &class(&one.class, one.partial), "sends", &one.sends));
    let revokes = found.revokes.iter().map(|one| row(one.name, one.class, "in", &one.states));
    let sections: [(&str, Vec<_>); 4] = [
        ("Permission of each stable cache state", states.collect()),
        ("As a cluster protocol: what each request needs", requests.collect()),
        ("As a global protocol: what each access provides", accesses.collect()),
        ("As a global protocol: what each forward takes away", revokes.collect()),
    ];
    let sections = sections.iter().map(|(title, rows)| {
        format!("\n{title}\n{}", if rows.is_empty() { "  nothing\n".to_owned() } else { table("  ", rows) })
    });
    let kind = if found.swmr { "single writer, multiple readers" } else { "weakly ordered" };
    format!("{}: {kind}\n{}", found.protocol, sections.format(""))
}

pub fn run(arguments: &Arguments) -> Result<Exit, Error> {
    let protocol = load_protocol(&arguments.protocol)?;
    let found = classify(&protocol);
    if arguments.json { print_json(&found) } else { print(&text(&found)) }?;
    Ok(Exit::Success)
}
