//! The built-in protocols, alone and under one another, and the paper's two case studies.

use super::{items, system, violation};
use crate::run::{Folder, NO_OTHER_CHECKS, corpus, project, system_text};

const CLUSTERS: [&str; 5] = ["msi", "msi-nt", "moesi", "rcc", "chi"];
const GLOBALS: [&str; 5] = ["msi", "moesi", "cxl", "chi", "spandex"];
/// Further pairs: the global protocol, the cluster, and the cluster beside it.
const OTHERS: [[&str; 3]; 6] = [
    ["rcc", "rcc", "rcc"],
    ["hmg", "rcc", "rcc"],
    ["cxl", "denovo", "msi"],
    ["cxl", "rcc-o", "msi"],
    ["cxl", "spandex", "msi"],
    ["cxl", "cxl", "msi"],
];

fn pairs() -> impl Iterator<Item = [&'static str; 3]> {
    GLOBALS.into_iter().flat_map(|global| CLUSTERS.map(|cluster| [global, cluster, "msi"])).chain(OTHERS)
}

fn apu(name: &str) -> String {
    project(&format!("protocols/systems/apu-{name}.toml"))
}

#[test]
fn every_built_in_protocol_passes_with_three_caches() {
    let folder = Folder::new();
    for protocol in items(&folder.json(&["list"], 0)["protocols"]) {
        let name = protocol["name"].as_str().unwrap();
        // `protocols::the_large_protocols_pass_with_three_caches` has the large ones.
        if !["cxl", "chi", "tilelink"].contains(&name) {
            folder.json(&[name, "--caches", "3"], 0);
        }
    }
}

#[test]
fn every_pair_passes_the_protocol_check_with_one_cache_each() {
    let folder = Folder::new();
    for [global, cluster, other] in pairs() {
        folder.write("system.toml", system_text(global, &[(cluster, ""), (other, "")]));
        folder.json(&[&["system.toml", "--caches", "1"], NO_OTHER_CHECKS].concat(), 0);
    }
}

#[test]
#[ignore = "needs a few minutes"]
fn the_smaller_pairs_pass_every_litmus_family_with_every_mapping() {
    let is_small = |pair: &[&str; 3]| !pair.contains(&"chi") && !["cxl", "spandex", "hmg"].contains(&pair[0]);
    assert_every_mapping_passes(pairs().filter(is_small), &["--skip-programs"]);
}

#[test]
#[ignore = "needs hours"]
fn every_pair_passes_every_litmus_family_with_every_mapping_at_length() {
    assert_every_mapping_passes(pairs(), &[]);
}

fn assert_every_mapping_passes(pairs: impl Iterator<Item = [&'static str; 3]>, options: &[&str]) {
    let (folder, arguments) = (Folder::new(), [&["system.toml", "--litmus", "all"], options].concat());
    for [global, cluster, other] in pairs {
        let write =
            |settings: &str| folder.write("system.toml", system_text(global, &[(cluster, settings), (other, "")]));
        let report = write("").json(&["map", "system.toml"], 0);
        folder.json(&arguments, 0);
        // Each round gives every request its next alternative, until none has any left.
        for round in (0..).take_while(|_| GLOBALS.contains(&global) && CLUSTERS.contains(&cluster)) {
            let entries: Vec<String> = items(&report["clusters"][0]["mappings"])
                .filter_map(|one| Some(format!("{} = {}", one["request"], one["alternatives"].get(round)?["global"])))
                .collect();
            if entries.is_empty() {
                break;
            }
            write(&format!("map = {{ {} }}", entries.join(", "))).json(&arguments, 0);
        }
    }
}

#[test]
#[ignore = "needs the corpus"]
fn heterogens_protocols_serve_on_either_side() {
    let [msi, mesi] =
        ["MSI", "MESI"].map(|name| corpus().join(format!("pcc/heterogen/{name}.pcc")).display().to_string());
    for global in [&msi, &mesi] {
        system(global, &[(&msi, ""), (&mesi, "")]).json(&["system.toml", "--litmus", "all"], 0);
    }
}

#[test]
fn the_hand_written_apu_leaves_the_cpu_a_stale_shared_copy() {
    let (folder, path) = (Folder::new(), apu("manual-wb"));
    let report = folder.json(&[&path, "--litmus", "MP"], 1);
    assert_eq!(violation(&report)["kind"], "forbidden-outcome");
    let text = folder.run(&[&path, "--skip-protocol", "--litmus", "MP"]).stdout;
    assert!(text.contains("flag=1, data=0"), "{text}");
    assert!(text.lines().any(|line| ["r1 data", "in S", "reads 0"].iter().all(|words| line.contains(words))), "{text}");
}

#[test]
fn the_synthesized_apus_pass() {
    let folder = Folder::new();
    for (name, write) in [("wt", "WriteThrough"), ("wb", "RdBlkM"), ("wb-scoped", "RdBlkM")] {
        let report = folder.json(&["map", &apu(name)], 0);
        let mapping = |cluster: usize, request: &str| {
            items(&report["clusters"][cluster]["mappings"]).find(|one| one["request"] == request).unwrap()
        };
        assert_eq!([&mapping(0, "GetS")["global"], &mapping(0, "GetM")["global"]], ["RdBlk", "RdBlkM"]);
        assert_eq!(mapping(1, "WriteThrough")["global"], write);
        assert_eq!(mapping(1, "WriteThrough")["early_ack"], name == "wb-scoped");
        folder.json(&[&[&apu(name), "--litmus", "MP,SB,CoWR"], NO_OTHER_CHECKS].concat(), 0);
    }
}

#[test]
#[ignore = "needs about half a minute"]
fn the_synthesized_apus_pass_every_litmus_family() {
    for name in ["wt", "wb", "wb-scoped"] {
        Folder::new().json(&[&apu(name), "--litmus", "all"], 0);
    }
}

#[test]
fn a_non_temporal_store_passes_as_a_write_and_as_an_obtain() {
    for target in ["WrInv", "RdOwn"] {
        let folder = system("cxl", &[("msi-nt", &format!("map = {{ WriteNT = '{target}' }}")), ("msi", "")]);
        let report = folder.json(&["system.toml", "--litmus", "all"], 0);
        let names: Vec<&str> = items(&report["checks"]).map(|check| check["name"].as_str().unwrap()).collect();
        assert!(names.iter().any(|name| name.starts_with("MP") && name.contains("-nt")), "{names:?}");
    }
}
