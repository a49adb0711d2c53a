//! The systems that differ from the written one in one choice of synthesis.
//!
//! A variant is the system file with one key changed, read again. So it is held to every rule of
//! selection, and the user gets the same shim by writing that key.

use std::path::Path;
use std::sync::Arc;

use itertools::Itertools;
use toml::{Table, Value};

use crate::source::{Error, Source};
use crate::synth::{Fusion, Selection};
use crate::system::{System, parse_toml};

const FUSION: &str = "fusion";
const EARLY_ACK: &str = "early_ack";

/// One choice of the clusters that share a shim.
struct Choice {
    /// A request, or a key of the cluster's table.
    key: String,
    is_request: bool,
    written: Value,
    others: Vec<Value>,
}

/// The written choices that have alternatives, and each alternative with its system.
type Variants = (Vec<String>, Vec<(String, System)>);

/// Unless `vary` names it, a request is left alone if `is_sent` denies that the pattern sends it.
pub fn variants(
    system: &System,
    path: &Path,
    vary: &[String],
    is_sent: impl Fn(&str) -> bool,
) -> Result<Variants, Error> {
    let shims = system.selections.iter().flatten().unique_by(|selection| Arc::as_ptr(selection)).collect_vec();
    let file: Table = if shims.is_empty() { Table::new() } else { parse_toml(&Source::read(path)?)? };
    let (mut written, mut variants, mut keys) = (Vec::new(), Vec::new(), Vec::new());
    for &selection in &shims {
        let has_it = |other: &Option<Arc<Selection>>| other.as_ref().is_some_and(|other| Arc::ptr_eq(other, selection));
        let members = system.selections.iter().positions(has_it).collect_vec();
        let clusters = &system.hierarchy.clusters;
        let names = members.iter().map(|&member| &clusters[member].name).join("+");
        let prefix = if members.len() == clusters.len() { String::new() } else { format!("{names}: ") };
        for choice in choices(selection) {
            keys.push(choice.key.clone());
            let matters =
                !choice.is_request || is_sent(&format!("{}.{}", clusters[members[0]].protocol.name, choice.key));
            if !(if vary.is_empty() { matters } else { vary.contains(&choice.key) }) {
                continue;
            }
            let name = |value: &Value| {
                format!("{prefix}{} = {}", choice.key, value.as_str().map_or_else(|| value.to_string(), str::to_owned))
            };
            let known = variants.len();
            for value in &choice.others {
                let text = with_choice(file.clone(), &members, &choice, value).to_string();
                let source = Source::new(format!("{} with {}", system.name, name(value)), &text);
                let variant = System::read(&source, path.parent().unwrap_or(Path::new("")), Some(system.words))?;
                let is_early = |other: &Arc<Selection>| acknowledges_early(other);
                if choice.key != EARLY_ACK || variant.selections[members[0]].iter().any(is_early) != is_early(selection)
                {
                    variants.push((name(value), variant));
                }
            }
            written.extend((variants.len() > known).then(|| name(&choice.written)));
        }
    }
    match vary.iter().find(|key| !keys.contains(key)) {
        Some(key) => Err(Error::new(format!("no synthesized shim of this system has a choice `{key}` to vary"))
            .suggest(key, keys.iter().unique())),
        None => Ok((written, variants)),
    }
}

fn acknowledges_early(selection: &Selection) -> bool {
    selection.mappings.iter().any(|mapping| mapping.early_ack)
}

fn choices(selection: &Selection) -> Vec<Choice> {
    let requests = selection.mappings.iter().filter_map(|mapping| {
        let chosen = mapping.service.as_ref()?.name.as_str();
        let others = mapping.options.iter().map(|option| option.name.as_str()).filter(|&name| name != chosen);
        let key = mapping.request.name.clone();
        Some(Choice { key, is_request: true, written: chosen.into(), others: others.map(Value::from).collect() })
    });
    let setting =
        |key: &str, written, other| Choice { key: key.to_owned(), is_request: false, written, others: vec![other] };
    let [fusion, other] =
        if selection.fusion == Fusion::Parallel { ["parallel", "nested"] } else { ["nested", "parallel"] };
    let is_early = acknowledges_early(selection);
    let settings =
        [setting(FUSION, fusion.into(), other.into()), setting(EARLY_ACK, is_early.into(), (!is_early).into())];
    requests.chain(settings).collect()
}

fn with_choice(mut file: Table, members: &[usize], choice: &Choice, value: &Value) -> Table {
    for &member in members {
        let cluster = file.get_mut("cluster").and_then(|clusters| clusters.get_mut(member)?.as_table_mut());
        let table = cluster.and_then(|cluster| match choice.is_request {
            true => cluster.entry("map").or_insert_with(|| Table::new().into()).as_table_mut(),
            false => Some(cluster),
        });
        if let Some(table) = table {
            table.insert(choice.key.clone(), value.clone());
        }
    }
    file
}
