//! Holds a default `mutate` against further litmus tests, on every mutant of the weakly ordered protocols and shims.
//! `cargo bench --bench mutants [SUBJECT...]` prints a Markdown table, and fails if such a test catches a survivor.

#[path = "../tests/suite/programs/generated.rs"]
mod generated;

use std::path::Path;
use std::process::Command;

use serde_json::Value;

const SUBJECTS: [&str; 8] = ["rcc", "rcc-o", "denovo", "hmg", "viper", "cpu-gpu", "apu-wb", "apu-wb-scoped"];
const DEFAULT_CHECKS: [&str; 10] =
    ["protocol", "deadlock", "programs", "MP", "SB", "IRIW", "RWC", "WRC", "ISA2", "CoWR"];
const GENERATED_PROGRAMS: u64 = 40;

fn mutants(subject: &str, options: &[&str]) -> Vec<Value> {
    let system = format!("{}/protocols/systems/{subject}.toml", env!("CARGO_MANIFEST_DIR"));
    let input = if Path::new(&system).exists() { &system } else { subject };
    let mut command = Command::new(env!("CARGO_BIN_EXE_shimcheck"));
    let output = command.args(["mutate", input, "--each", "--caches", "2", "--json"]).args(options).output();
    let report: Value = serde_json::from_slice(&output.expect("shimcheck runs").stdout).expect("the output is JSON");
    report["mutants"].as_array().expect("the unchanged system passes").clone()
}

fn main() {
    let folder = tempfile::tempdir().expect("a temporary folder");
    for seed in 0..GENERATED_PROGRAMS {
        let path = folder.path().join(format!("{seed}.litmus"));
        std::fs::write(path, generated::race_free_program(seed)).expect("the folder is writable");
    }
    let tests = format!("all,extended,{}/examples/litmus,{}", env!("CARGO_MANIFEST_DIR"), folder.path().display());
    let named = Vec::from_iter(std::env::args().skip(1).filter(|word| !word.starts_with('-')));
    println!(
        "| subject | mutants | unreached | caught | of those, by `programs` | by a test of `all` | incomplete | survived \
         | of those, equivalent | caught by a further test |\n|---|---|---|---|---|---|---|---|---|---|"
    );
    let mut missed = Vec::new();
    for subject in SUBJECTS.into_iter().filter(|subject| named.is_empty() || named.iter().any(|name| name == subject)) {
        let mut all = mutants(subject, &["--litmus", &tests]);
        let is_further = |mutant: &Value| {
            mutant["check"]
                .as_str()
                .is_some_and(|name| !DEFAULT_CHECKS.contains(&name.split('+').next().unwrap_or(name)))
        };
        // A further test may only have been quicker than one of `all`.
        let before = missed.len();
        if all.iter().any(is_further) {
            let tested = std::mem::replace(&mut all, mutants(subject, &[]));
            let pairs = all.iter().zip(tested).filter(|(own, tested)| own["fate"] == "survived" && is_further(tested));
            missed.extend(pairs.map(|(_, tested)| tested));
        }
        let count = |key: &str, value: Value| all.iter().filter(|mutant| mutant[key] == value).count();
        let [unreached, caught, incomplete, survived] =
            ["unreached", "caught", "incomplete", "survived"].map(|fate| count("fate", fate.into()));
        let [protocol, deadlock, programs] =
            ["protocol", "deadlock", "programs"].map(|name| count("check", name.into()));
        let equivalent = count("equivalent", true.into());
        println!(
            "| `{subject}` | {} | {unreached} | {caught} | {programs} | {} | {incomplete} | {survived} | {equivalent} | {} |",
            all.len(),
            caught - protocol - deadlock - programs,
            missed.len() - before
        );
        all.iter().filter(|mutant| mutant["fate"] == "incomplete").for_each(|mutant| eprintln!("incomplete: {mutant}"));
    }
    missed.iter().for_each(|mutant| eprintln!("caught only by a further test: {mutant}"));
    std::process::exit(i32::from(!missed.is_empty()));
}
