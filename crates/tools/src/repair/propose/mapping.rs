//! Edits of a system file that make a synthesized shim stronger: another mapping, no early acknowledgement, nested fusion.

use toml::de::{DeTable, DeValue};

use super::PLAUSIBLE;
use crate::repair::edit::{Edit, Splice};
use crate::synth::Fusion;
use crate::system::System;

pub fn edits(system: &System) -> Vec<Edit> {
    let Some(source) = system.system_source() else { return Vec::new() };
    let Ok(file) = DeTable::parse(&source.text) else { return Vec::new() };
    let tables = file.get_ref().get("cluster").and_then(|clusters| clusters.get_ref().as_array());
    let mut edits = Vec::new();
    for ((table, cluster), selection) in
        tables.into_iter().flatten().zip(&system.hierarchy.clusters).zip(&system.selections)
    {
        let (Some(selection), Some(table)) = (selection, table.get_ref().as_table()) else { continue };
        let mut propose = |cost, description: String, path: &[&str], value: &str| {
            edits.extend(set(&source.text, table, path, value).map(|splice| Edit {
                place: source.span(splice.bytes.clone()),
                splices: vec![splice],
                description: format!("in `{}`, {description}", cluster.name),
                cost: PLAUSIBLE + cost,
                step: None,
                is_addition: false,
            }));
        };
        for mapping in &selection.mappings {
            let request = &cluster.protocol.vocabulary[mapping.request.message].name;
            let chosen = mapping.service.as_ref().map(|service| service.name.as_str());
            let stronger =
                mapping.options.iter().map(|option| option.name.as_str()).skip_while(|&name| Some(name) != chosen);
            for (rank, name) in (1..).zip(stronger.skip(1)) {
                propose(rank, format!("map {request} to {name}"), &["map", request], &format!("\"{name}\""));
            }
        }
        if selection.mappings.iter().any(|mapping| mapping.early_ack) {
            propose(1, "acknowledge no write early".to_owned(), &["early_ack"], "false");
        }
        if selection.fusion == Fusion::Parallel {
            propose(2, "let a request wait as a whole".to_owned(), &["fusion"], "\"nested\"");
        }
    }
    edits
}

/// Gives the key at `path` this value, beside a key that the table has.
fn set(text: &str, table: &DeTable<'_>, path: &[&str], value: &str) -> Option<Splice> {
    let (key, rest) = path.split_first()?;
    match table.get(*key).map(|old| (old.span(), old.get_ref())) {
        Some((_, DeValue::Table(inner))) => return set(text, inner, rest, value),
        Some((bytes, _)) => return Some(Splice { bytes, text: value.to_owned() }),
        None => {}
    }
    let spelt = |key: &str| if crate::lang::is_plain_name(key) { key.to_owned() } else { format!("\"{key}\"") };
    let value = rest.iter().rfold(value.to_owned(), |value, key| format!("{{ {} = {value} }}", spelt(key)));
    let (beside, old) = table.iter().find(|(_, old)| old.get_ref().is_str())?;
    let before = text[..beside.span().start].rsplit('\n').next().unwrap_or_default();
    let after = text[old.span().end..].split('\n').next().unwrap_or_default();
    let (at, lead) = match before.contains('{') || after.trim_start().starts_with([',', '}']) {
        true => (old.span().end, ", ".to_owned()),
        false => (old.span().end + after.len(), format!("\n{before}")),
    };
    Some(Splice { bytes: at..at, text: format!("{lead}{} = {value}", spelt(key)) })
}
