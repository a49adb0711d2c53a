//! The files of a whole system: three controllers for each shim, and a system file that reads them back.

use itertools::Itertools;

use super::{Notes, protocol, shim};
use crate::files::MARK;
use crate::fsm::{Cluster, Protocol, Trigger, unused_name};
use crate::synth::{Selection, proxy_request, revokes};
use crate::system::System;

pub struct File {
    pub name: String,
    pub text: String,
    /// The cluster whose fused controller this is, or whose flat protocol.
    pub main_for: Option<usize>,
}

fn headed(comment: &str, about: &str, text: &str) -> String {
    let about = about.replace(char::is_control, " ");
    format!("{comment} {about}\n{comment} {MARK}. Delete this line to keep your edits from being replaced.\n\n{text}")
}

pub fn files(system: &System) -> Vec<File> {
    let clusters = &system.hierarchy.clusters;
    let mut stems: Vec<String> = Vec::new();
    for cluster in clusters {
        let safe = cluster.name.replace(|character: char| !character.is_ascii_alphanumeric() && character != '-', "_");
        stems.push(unused_name(&safe, |name| stems.iter().any(|stem| stem.eq_ignore_ascii_case(name))));
    }
    let Some(global) = &system.hierarchy.global else {
        let flat = &clusters[0].protocol;
        let text =
            headed("//", &format!("{}, with its races completed.", flat.name), &protocol(flat, &Default::default()));
        return vec![File { name: format!("{}.pcc", stems[0]), text, main_for: Some(0) }];
    };
    let mut files = Vec::new();
    let mut toml = format!("[global]\nprotocol = \"{}.global-cache.pcc\"\n", stems[0]);
    for (index, (cluster, stem)) in clusters.iter().zip(&stems).enumerate() {
        let texts = controllers(cluster, global, system.selections[index].as_deref());
        files.extend(["directory", "global-cache", "fused"].into_iter().zip(texts).map(|(part, text)| File {
            name: format!("{stem}.{part}.pcc"),
            text,
            main_for: (part == "fused").then_some(index),
        }));
        // Clusters count as symmetric only if they name one protocol.
        let first = clusters.iter().position(|other| std::sync::Arc::ptr_eq(&other.protocol, &cluster.protocol));
        toml += &format!(
            "\n[[cluster]]\nname = {}\nprotocol = \"{}.directory.pcc\"\nshim = \"{stem}.fused.pcc\"\ncaches = {}\nmodel = \"{}\"\n",
            toml::Value::from(cluster.name.as_str()),
            stems[first.unwrap_or(index)],
            cluster.caches,
            cluster.model,
        );
    }
    toml += &format!("\n[check]\naddresses = {}\n", system.addresses);
    toml.extend((system.words == 1).then_some("words = 1\n"));
    for (key, value) in system.hierarchy.interconnect.keys() {
        toml += &format!("{key} = {}\n", value.parse::<i64>().map_or(toml::Value::from(value), toml::Value::from));
    }
    let text = headed("#", "The same system, with the controllers in this folder in place of synthesis.", &toml);
    files.push(File { name: "fused.toml".to_owned(), text, main_for: None });
    files
}

/// The cluster directory, the global cache and their product.
fn controllers(cluster: &Cluster, global: &Protocol, selection: Option<&Selection>) -> [String; 3] {
    let (local, fused) = (&*cluster.protocol, cluster.shim.as_ref().expect("a cluster under a global protocol"));
    let (directory, cache) = selection.map(|selection| notes(local, global, selection)).unwrap_or_default();
    let (inner, outer) = (&local.name, &global.name);
    [
        headed(
            "//",
            &format!("{inner}, with its races completed. Its directory is the cluster's half of the shim."),
            &protocol(local, &[Notes::new(), directory]),
        ),
        headed(
            "//",
            &format!("{outer}, with its races completed. Its cache is the global half of the shim."),
            &protocol(global, &[cache, Notes::new()]),
        ),
        headed(
            "//",
            &format!(
                "The shim between {inner} and {outer}. A transient state stalls the requests that it does not name."
            ),
            &shim(fused, local, global),
        ),
    ]
}

/// Where the two halves meet: notes for the cluster directory, and for the global cache.
fn notes(cluster: &Protocol, global: &Protocol, selection: &Selection) -> (Notes, Notes) {
    let directory = selection.mappings.iter().map(|mapping| {
        let by = mapping.service.as_ref().map_or("the shim alone", |service| &service.name);
        let early = if mapping.early_ack { ", acknowledged early" } else { "" };
        (Trigger::Message(mapping.request.message), format!("shim API: {}, served by {by}{early}", mapping.need))
    });
    let served = selection.mappings.iter().filter_map(|mapping| {
        Some((Trigger::Access(mapping.service.as_ref()?.access), &cluster.vocabulary[mapping.request.message].name))
    });
    let served = served.into_group_map().into_iter().map(|(access, requests)| {
        (access, format!("shim API: issued for the cluster's {}", requests.iter().join(", ")))
    });
    let revoked = revokes(global).into_keys().map(|(message, leaves)| {
        let by = proxy_request(cluster, leaves).map(|one| format!(" by the proxy's {}", cluster.vocabulary[one].name));
        (Trigger::Message(message), format!("revoke to {leaves}{}", by.unwrap_or_default()))
    });
    let revoked = revoked
        .into_group_map()
        .into_iter()
        .map(|(message, ways)| (message, format!("shim API: {}", ways.join(", or "))));
    (directory.collect(), served.chain(revoked).collect())
}
