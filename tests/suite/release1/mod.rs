//! What release 1 wrote still opens, and its state counts still hold.
//!
//! Release 1's own binary wrote the reports, the system files, `dsl/` and `sweep/out/`, so none of them may be written
//! again. The one edit is that `sweep/out/` names `p.pcc` without its folder.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use serde_json::{Value, json};

use crate::debugging::{MSI, broken};
use crate::run::{Folder, NO_OTHER_CHECKS, project, system_text};

/// The text of each file in and below a folder, by its path from there.
fn files(root: &Path) -> BTreeMap<String, String> {
    let entries = walkdir::WalkDir::new(root).into_iter().map(Result::unwrap).filter(|one| one.file_type().is_file());
    let name = |path: &Path| path.strip_prefix(root).unwrap().display().to_string();
    entries.map(|entry| (name(entry.path()), std::fs::read_to_string(entry.path()).unwrap())).collect()
}

/// A copy of one folder of the fixtures, beside a `p.pcc` that breaks SWMR.
fn fixture(name: &str) -> Folder {
    let folder = broken::kept_copy();
    for (path, text) in files(Path::new(&project(&format!("tests/suite/release1/{name}")))) {
        folder.write(&path, text);
    }
    folder
}

/// `init --example apu`, whose hand-written shim is still the same.
fn apu() -> Folder {
    let folder = fixture("apu");
    folder.write("apu-manual-l2.pcc", include_str!("../../../protocols/systems/apu-manual-l2.pcc"));
    folder
}

/// Each key with its type, such as `.checks[].states: integer`.
fn shape(path: &str, value: &Value) -> BTreeSet<String> {
    let (kind, inner): (_, Vec<_>) = match value {
        Value::Null => ("null", Vec::new()),
        Value::Bool(_) => ("boolean", Vec::new()),
        Value::Number(number) => (if number.is_f64() { "number" } else { "integer" }, Vec::new()),
        Value::String(_) => ("string", Vec::new()),
        Value::Array(items) => ("array", items.iter().flat_map(|item| shape(&format!("{path}[]"), item)).collect()),
        Value::Object(fields) => {
            ("object", fields.iter().flat_map(|(key, field)| shape(&format!("{path}.{key}"), field)).collect())
        }
    };
    inner.into_iter().chain([format!("{path}: {kind}")]).collect()
}

fn lost(old: &Value, new: &Value) -> Vec<String> {
    Vec::from_iter(&shape("", old) - &shape("", new))
}

#[test]
fn a_report_has_every_key_that_it_had() {
    let pass = "system.toml --caches 1 --engine compositional --coverage --litmus CoWR+cpu+gpu,tso.litmus";
    let runs = [
        (fixture("init"), "pass.json", pass, 0),
        (fixture("flat"), "failure.json", "p.pcc --caches 2", 1),
        (apu(), "failure.json", "system.toml --skip-protocol --litmus MP+gpu-rel+cpu", 1),
    ];
    for (folder, file, command, code) in runs {
        let old: Value = serde_json::from_str(&folder.read(file)).unwrap();
        let new = folder.json(&Vec::from_iter(command.split(' ')), code);
        assert_eq!(lost(&old, &new), [""; 0], "{command}");
        for key in ["/schema", "/verdict", "/checks/0/kind", "/checks/0/violation/kind"] {
            assert_eq!(old.pointer(key), new.pointer(key), "{command}: {key}");
        }
        let read: shimcheck::Report = serde_json::from_value(old.clone()).unwrap();
        assert_eq!(lost(&old, &json!(read)), [""; 0], "the library drops part of {file}");
    }
}

#[test]
fn a_key_that_is_gone_or_has_another_type_is_noticed() {
    let old = json!({ "checks": [{ "states": 1, "name": "a" }] });
    let new = json!({ "checks": [{ "states": "1", "more": 2 }] });
    assert_eq!(lost(&old, &new), [".checks[].name: string", ".checks[].states: integer"]);
}

#[test]
fn a_saved_counterexample_replays() {
    let flat = fixture("flat");
    for (folder, system) in [(&flat, "p.pcc"), (&apu(), "system.toml")] {
        let output = folder.run(&["replay", system, "failure.json"]);
        assert!(output.code == 1 && output.stdout.contains("still fails in the same way"), "{output:?}");
    }
    assert_eq!(flat.write("p.pcc", MSI).run(&["replay", "p.pcc", "failure.json"]).code, 0);
    let output = fixture("init").run(&["replay", "system.toml", "pass.json"]);
    assert!(output.code == 2 && output.stderr.contains("holds no counterexample"), "{output:?}");
}

#[test]
fn an_emitted_shim_passes_and_its_missing_masks_are_reported() {
    let folder = fixture("dsl");
    folder.json(&["fused.toml"], 0);
    folder.write("s.toml", system_text("msi", &[("viper", "shim = 'gpu.fused.pcc'")]));
    let report = folder.json(&["s.toml"], 0);
    assert!(report["system"]["clusters"][0]["assumed_whole"].as_array().unwrap().contains(&json!("store")), "{report}");
}

#[test]
fn the_counts_are_the_same_where_writes_are_whole() {
    let folder = fixture("dsl");
    folder.write("s.toml", system_text("msi", &[("mesi", "caches = 1"), ("moesi", "caches = 1")]));
    // States, transitions and depth, as release 1 printed them.
    let counts = [
        ("msi --caches 3", [8_257, 29_597, 33]),
        ("msi --caches 4 --no-partial-order", [103_733, 466_584, 44]),
        ("mesi --caches 2 --no-symmetry", [2_488, 6_872, 23]),
        ("moesi --caches 2", [754, 2_076, 20]),
        ("gpu.directory.pcc --caches 3", [3_276, 15_498, 18]),
        ("fused.toml --engine concrete", [2_747, 9_528, 21]),
        ("s.toml --engine concrete", [40_514, 136_407, 49]),
    ];
    for (command, expected) in counts {
        let arguments = [&Vec::from_iter(command.split(' ')), NO_OTHER_CHECKS, &["--words", "1"]].concat();
        let check = &folder.json(&arguments, 0)["checks"][0];
        assert_eq!(["states", "transitions", "depth"].map(|key| check[key].as_u64().unwrap()), expected, "{command}");
    }
}

/// A sweep of three systems. That of `locking.pcc` passed, though two addresses deadlock it.
fn sweep() -> (Folder, BTreeMap<String, String>) {
    let folder = fixture("sweep");
    let written = files(&folder.path("out"));
    (folder, written)
}

fn results(merged: &Value) -> Vec<String> {
    let rows = merged["systems"].as_array().unwrap().iter();
    rows.map(|row| format!("{} in {}", row["verdict"].as_str().unwrap(), row["release"])).collect()
}

#[test]
fn a_merge_shows_every_result_and_says_which_release_passed_it() {
    let (folder, written) = sweep();
    let merged = folder.json(&["sweep", "--merge", "out"], 1);
    assert_eq!(results(&merged), ["pass in 1", "fail in 1", "pass in 1"]);
    let table = Vec::from_iter(written["results.csv"].lines().zip(["release", "1", "1", "1"]));
    let table: String = table.iter().map(|(line, release)| format!("{line},{release}\n")).collect();
    assert_eq!(folder.read("out/results.csv"), table);
    assert!(folder.run(&["sweep", "--merge", "out"]).stdout.contains("Release 1 wrote 2 of the passes"));
    assert_eq!(folder.read("out/results.md").matches("pass in release 1").count(), 2);
    let mut records = written.iter().filter(|(name, _)| !name.starts_with("results"));
    assert!(records.all(|(name, text)| folder.read(&format!("out/{name}")) == *text));
}

#[test]
fn a_resumed_sweep_checks_every_system_again_and_keeps_what_was_there() {
    let (folder, written) = sweep();
    assert_eq!(results(&folder.json(&["sweep", "sweep.toml", "-o", "out", "--shard", "1/3"], 0)), ["pass in 2"]);
    assert_eq!(folder.json(&["sweep", "--merge", "out"], 3)["missing_shards"], json!(["2/3", "3/3"]));
    let resumed = folder.json(&["sweep", "sweep.toml", "-o", "out"], 1);
    assert_eq!(results(&resumed), ["pass in 2", "fail in 2", "fail in 2"]);
    assert!(!folder.read("out/results.md").contains("elease"));
    assert_eq!(files(&folder.path("out/release-1")), written);
    assert_eq!(
        results(&folder.json(&["sweep", "--merge", "out/release-1"], 1)),
        ["pass in 1", "fail in 1", "pass in 1"]
    );
}
