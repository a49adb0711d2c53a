//! `vnets`, against the results of Li et al. (ISCA 2024) and against the check itself.

use regex::{Captures, Regex};
use serde_json::Value;

use super::{LOCKING, OWNED, assert_proved, check, check_in, edited};
use crate::run::{Folder, project, system_text};

/// The protocol with each message on the network that `vnets` chose, or all on one.
fn assigned(text: &str, found: &Value, is_one: bool) -> String {
    let network = |message: &str| {
        let has = |network: &Value| network.as_array().unwrap().contains(&message.into());
        if is_one { 0 } else { found["networks"].as_array().unwrap().iter().position(has).unwrap() }
    };
    let declared = (0..).zip(found["ordered"].as_array().unwrap()).map(|(number, is_ordered)| {
        format!("{} vn{number}; ", if is_ordered == true { "Ordered" } else { "Unordered" })
    });
    let text =
        Regex::new(r"Network \{[^}]*").unwrap().replace(text, format!("Network {{ {}", String::from_iter(declared)));
    let mut message = String::new();
    let built_or_sent = Regex::new(r"msg = \w+\((\w+),|\w+\.(send|mcast)\(").unwrap();
    let moved = built_or_sent.replace_all(&text, |found: &Captures<'_>| match found.get(1) {
        Some(name) => {
            message = name.as_str().to_owned();
            found[0].to_owned()
        }
        None => format!("vn{}.{}(", network(&message), &found[2]),
    });
    moved.into_owned()
}

#[test]
fn protocols_whose_caches_stall_forwards_are_of_class_2() {
    let folder = Folder::new();
    for name in ["msi", "mesi", "moesi"] {
        let found = folder.json(&["vnets", name], 1);
        assert!(found["minimum"].is_null() && found["cycle"].to_string().contains("Fwd"), "{found}");
        assert_eq!(found["declared"]["enough"], false);
    }
    let text = folder.run(&["vnets", "msi", "--dot", "waits.dot"]).stdout;
    assert!(
        text.contains("class 2") && text.contains("is stalled by a cache in") && text.contains("msi.pcc:"),
        "{text}"
    );
    assert!(folder.read("waits.dot").contains("color=red"));
}

#[test]
fn the_chosen_networks_pass_and_one_network_fails() {
    let never_stalls = std::fs::read_to_string(project("tests/suite/deadlock/msi-never-stalls.pcc")).unwrap();
    // As printed, each message is built right before it is sent.
    let printed = Folder::new();
    printed.json(&["emit", "dsl", "amd-moesi", "-o", "p.pcc"], 0);
    for text in [printed.read("p.pcc"), never_stalls] {
        let found = Folder::new().write("p.pcc", &text).json(&["vnets", "p.pcc"], 0);
        assert_eq!((&found["minimum"], &found["declared"]["enough"]), (&2.into(), &true.into()));
        let options = ["--homes", "2", "--queues", "shared", "--caches", "3"];
        assert_proved(&check(&assigned(&text, &found, false), &options, 0));
        Folder::new().write("p.pcc", assigned(&text, &found, true)).json(&[&["p.pcc"], &options[..]].concat(), 1);
    }
}

#[test]
fn chi_passes_on_the_two_networks_chosen_and_fails_on_one() {
    let folder = Folder::new();
    let found = folder.json(&["vnets", "chi", "--caches", "2"], 0);
    let requests =
        "ReadShared ReadUnique CleanUnique MakeUnique WriteUniquePtl WriteUniqueFull Evict WriteBackFull ReadOnce";
    assert_eq!((&found["minimum"], &found["networks"][1]), (&2.into(), &Vec::from_iter(requests.split(' ')).into()));
    let chi = std::fs::read_to_string(project("protocols/chi.pcc")).unwrap();
    let options = ["p.pcc", "--homes", "2", "--queues", "shared", "--caches", "2", "--skip-programs"];
    let sends = Regex::new(r"\b(snp|rsp|dat)\.(send|mcast)").unwrap();
    for (others, code) in [("rsp.$2", 0), ("req.$2", 1)] {
        folder.write("p.pcc", &*sends.replace_all(&chi, others));
        assert_eq!(check_in(&folder, &options, code)["addresses"].is_null(), code == 0);
    }
}

#[test]
fn it_tells_whether_the_declared_networks_are_enough() {
    let folder = Folder::new();
    let found = folder.write("p.pcc", edited(LOCKING, &[("unlock.send", "req.send")])).json(&["vnets", "p.pcc"], 0);
    assert_eq!((&found["minimum"], &found["declared"]["enough"]), (&2.into(), &false.into()));
    assert_eq!(found["declared"]["cycle"], serde_json::json!(["Lock", "Unlock"]));
    assert_eq!(folder.json(&["vnets", "viper", "--caches", "2"], 0)["minimum"], 1);
}

#[test]
fn a_shim_adds_waits_to_its_cluster() {
    let folder = Folder::new();
    folder.write("mi.pcc", OWNED).write("s.toml", system_text("mi.pcc", &[("mi.pcc", ""), ("viper", "caches = 1")]));
    assert_eq!(folder.json(&["vnets", "mi.pcc", "--caches", "2"], 0)["minimum"], 2);
    let found = folder.json(&["vnets", "s.toml"], 0);
    let cluster = &found["clusters"][0];
    assert_eq!((&found["minimum"], &cluster["minimum"]), (&2.into(), &2.into()));
    assert!(cluster["waits"].as_array().unwrap().iter().any(|wait| wait["message"] == "GetM"), "{cluster}");
}
