//! The keys of `system.toml`, checked for range and sense.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Deserialize;
use toml::Spanned;

use crate::fsm::{Interconnect, MAX_BUFFERS, MAX_CACHES, MAX_CLUSTERS, MAX_HOMES, Queues};
use crate::label::MemoryModel;
use crate::source::{Error, Source, Warning};
use crate::synth::{Choices, Fusion, Named};

const MAX_ADDRESSES: usize = 4;
/// In a block, by default: the one that the model watches, and one that stands for the rest.
pub const WORDS: usize = 2;

type Text = Spanned<String>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RawFile {
    global: Option<RawGlobal>,
    #[serde(default)]
    cluster: Vec<RawCluster>,
    #[serde(default)]
    check: RawCheck,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table with `protocol`")]
struct RawGlobal {
    protocol: Text,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = "a `[[cluster]]` table")]
struct RawCluster {
    name: Option<Text>,
    protocol: Text,
    caches: Option<Spanned<i64>>,
    model: Option<Text>,
    early_ack: Option<bool>,
    fusion: Option<Fusion>,
    #[serde(default)]
    map: BTreeMap<Text, Text>,
    #[serde(default)]
    access_map: BTreeMap<Text, Vec<Text>>,
    shim: Option<Text>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a `[check]` table")]
struct RawCheck {
    addresses: Option<Spanned<i64>>,
    words: Option<Spanned<i64>>,
    #[serde(default)]
    strict: bool,
    homes: Option<Spanned<i64>>,
    queues: Option<Spanned<Queues>>,
    buffers: Option<Spanned<i64>>,
}

impl RawCheck {
    fn interconnect(&self, source: &Arc<Source>) -> Result<Interconnect, Error> {
        let buffers = self.buffers.is_some().then(|| count(source, "buffers", &self.buffers, 1, MAX_BUFFERS));
        let queues = match &self.queues {
            Some(queues) if *queues.get_ref() == Queues::Pairs && buffers.is_some() => {
                return Err(source.span(queues.span()).error("`buffers` bounds shared queues, and these are `pairs`"));
            }
            Some(queues) => *queues.get_ref(),
            None if buffers.is_some() => Queues::Shared,
            None => Queues::Pairs,
        };
        let homes = count(source, "homes", &self.homes, 1, MAX_HOMES)?;
        Ok(Interconnect { homes, queues, buffers: buffers.transpose()? })
    }
}

pub struct SystemFile {
    pub global: Named,
    pub clusters: Vec<ClusterEntry>,
    pub warnings: Vec<Warning>,
    pub addresses: usize,
    pub words: usize,
    pub is_strict: bool,
    pub interconnect: Interconnect,
}

pub struct ClusterEntry {
    pub name: String,
    pub protocol: Named,
    pub caches: usize,
    pub model: Option<MemoryModel>,
    pub shim: Option<Named>,
    pub choices: Choices,
}

impl ClusterEntry {
    /// Whether, over one protocol, the two entries ask for the same shim.
    pub fn has_shim_of(&self, other: &ClusterEntry) -> bool {
        let text = |named: &Named| named.0.clone();
        let settings = |ClusterEntry { shim, choices, .. }: &ClusterEntry| {
            let map: Vec<_> = choices.map.iter().map(|(from, to)| (text(from), text(to))).collect();
            let accesses =
                choices.access_map.iter().map(|(from, to)| (text(from), to.iter().map(text).collect::<Vec<_>>()));
            (shim.as_ref().map(text), map, accesses.collect::<Vec<_>>(), choices.early_ack, choices.fusion)
        };
        settings(self) == settings(other)
    }
}

/// Reads TOML, with the place of any error and a suggestion for a misspelt key.
pub fn parse_toml<T: serde::de::DeserializeOwned>(source: &Arc<Source>) -> Result<T, Error> {
    toml::from_str(&source.text).map_err(|error| {
        let (span, message) = (source.span(error.span().unwrap_or(0..0)), error.message());
        let mut quoted = message.split('`').skip(1).step_by(2);
        match quoted.next() {
            Some(key) if message.starts_with("unknown field") => {
                span.error(format!("unknown key `{key}`")).suggest(key, quoted)
            }
            Some(key) if message.starts_with("missing field") => span.error(format!("the key `{key}` is missing")),
            _ => span.error(message.trim_end()),
        }
    })
}

impl SystemFile {
    pub fn parse(source: &Arc<Source>) -> Result<SystemFile, Error> {
        let raw: RawFile = parse_toml(source)?;
        let whole = source.span(0..0);
        let missing = |table: &str| {
            whole.error(format!("the file has no `{table}`")).help(format!("add `{table}` with `protocol = \"msi\"`"))
        };
        let global = named(source, &raw.global.ok_or_else(|| missing("[global]"))?.protocol);
        let mut clusters: Vec<ClusterEntry> = Vec::new();
        for cluster in &raw.cluster {
            let entry = cluster.entry(source, clusters.len())?;
            let place = cluster.name.as_ref().map_or(entry.protocol.1.clone(), |name| source.span(name.span()));
            if clusters.iter().any(|other| other.name.eq_ignore_ascii_case(&entry.name)) {
                return Err(place.error(format!("two clusters are named `{}`", entry.name)));
            }
            clusters.push(entry);
            if clusters.len() > MAX_CLUSTERS
                || clusters.iter().map(|cluster| cluster.caches).sum::<usize>() > MAX_CACHES
            {
                return Err(
                    place.error(format!("a system has at most {MAX_CLUSTERS} clusters and {MAX_CACHES} caches"))
                );
            }
        }
        if clusters.is_empty() {
            return Err(missing("[[cluster]]"));
        }
        Ok(SystemFile {
            global,
            clusters,
            warnings: raw.cluster.iter().filter_map(|one| source.span(one.name.as_ref()?.span()).doubt()).collect(),
            addresses: count(source, "addresses", &raw.check.addresses, 1, MAX_ADDRESSES)?,
            is_strict: raw.check.strict,
            words: count(source, "words", &raw.check.words, WORDS, WORDS)?,
            interconnect: raw.check.interconnect(source)?,
        })
    }
}

fn named(source: &Arc<Source>, text: &Text) -> Named {
    (text.get_ref().clone(), source.span(text.span()))
}

fn count(
    source: &Arc<Source>,
    key: &str,
    value: &Option<Spanned<i64>>,
    default: usize,
    most: usize,
) -> Result<usize, Error> {
    let Some(value) = value else { return Ok(default) };
    let valid = usize::try_from(*value.get_ref()).ok().filter(|count| (1..=most).contains(count));
    valid.ok_or_else(|| source.span(value.span()).error(format!("`{key}` must be from 1 to {most}")))
}

impl RawCluster {
    fn entry(&self, source: &Arc<Source>, index: usize) -> Result<ClusterEntry, Error> {
        let named = |text| named(source, text);
        let name = self.name.as_ref().map(named);
        if let Some((name, span)) = &name
            && (name.is_empty() || name.contains(|character: char| character.is_control() || "+,".contains(character)))
        {
            return Err(span
                .error("a cluster's name cannot be empty or hold `+` or `,`")
                .help("it becomes part of the names of litmus variants"));
        }
        let model = self
            .model
            .as_ref()
            .map(named)
            .map(|(model, span)| model.parse().map_err(|error: Error| error.or_at(&span)));
        Ok(ClusterEntry {
            name: name.map_or(format!("cluster{index}"), |(name, _)| name),
            protocol: named(&self.protocol),
            caches: count(source, "caches", &self.caches, 2, MAX_CACHES)?,
            model: model.transpose()?,
            shim: self.shim.as_ref().map(named),
            choices: Choices {
                span: source.span(self.protocol.span()),
                map: self.map.iter().map(|(from, to)| (named(from), named(to))).collect(),
                access_map: self
                    .access_map
                    .iter()
                    .map(|(from, to)| (named(from), to.iter().map(named).collect()))
                    .collect(),
                early_ack: self.early_ack.unwrap_or(true),
                fusion: self.fusion.unwrap_or_default(),
            },
        })
    }
}
