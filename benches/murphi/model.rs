//! The systems that are measured, and how the command is run on them.

use std::time::Instant;

use serde_json::Value;

use crate::run::{Folder, project, system_text};

/// A system, then the options that choose one check of it.
///
/// The system is a built-in protocol, a file of `protocols/systems`, or `GLOBAL/PROTOCOL:CACHES,…`.
#[derive(Clone, Copy)]
pub struct Model<'a>(pub &'a str);

impl Model<'_> {
    /// The wall time of one run of the command on this model, and its JSON.
    pub fn run(self, command: Option<&str>, options: &[&str]) -> (f64, Value) {
        let folder = Folder::new();
        let mut words: Vec<String> = self.0.split(' ').map(str::to_owned).collect();
        if let Some((global, clusters)) = words[0].split_once('/') {
            let clusters = clusters.split(',').map(|cluster| cluster.split_once(':').expect("it has its caches"));
            let clusters: Vec<_> =
                clusters.map(|(protocol, caches)| (protocol, format!("caches = {caches}"))).collect();
            let clusters: Vec<_> = clusters.iter().map(|(protocol, more)| (*protocol, more.as_str())).collect();
            folder.write("system.toml", system_text(global, &clusters));
            words[0] = "system.toml".to_owned();
        } else if words[0].ends_with(".toml") {
            words[0] = project(&format!("protocols/systems/{}", words[0]));
        }
        let skips = self.0.contains("--litmus").then_some("--skip-protocol");
        let words = command.into_iter().chain(words.iter().map(String::as_str)).chain(skips);
        run(&folder, &words.chain(options.iter().copied()).collect::<Vec<_>>())
    }
}

pub fn run(folder: &Folder, arguments: &[&str]) -> (f64, Value) {
    let started = Instant::now();
    let output = folder.run(&[arguments, &["--no-cache", "--json"]].concat());
    let seconds = started.elapsed().as_secs_f64();
    (seconds, serde_json::from_str(&output.stdout).unwrap_or_else(|_| panic!("{arguments:?}: {}", output.stderr)))
}

pub fn cmurphi() -> Option<String> {
    let path = std::fs::canonicalize(std::env::var_os("CMURPHI")?).expect("CMURPHI names a built CMurphi");
    Some(path.display().to_string())
}

pub fn number(value: &Value) -> f64 {
    value.as_f64().expect("the field is a number")
}

pub fn grouped(number: u64) -> String {
    indicatif::HumanCount(number).to_string()
}

/// The first line that a program prints about its version.
pub fn version(program: &str) -> String {
    let output = std::process::Command::new(program).arg("--version").output().map(|output| output.stdout);
    String::from_utf8_lossy(&output.unwrap_or_default()).lines().next().unwrap_or(program).to_owned()
}

/// The checkout's last commit.
pub fn commit() -> String {
    let output = std::process::Command::new("git").args(["-C", &project(""), "rev-parse", "--short", "HEAD"]).output();
    String::from_utf8_lossy(&output.map(|output| output.stdout).unwrap_or_default()).trim().to_owned()
}

pub fn table(heads: &str, rows: impl IntoIterator<Item = String>) -> String {
    let rows: String = rows.into_iter().map(|row| format!("| {row} |\n")).collect();
    format!("| {heads} |\n|{}\n{rows}", "---|".repeat(heads.split('|').count()))
}

pub const NOTATION: &str = "`msi/mesi:1,rcc:1` is a system whose global protocol is `msi`, with a `mesi` and an `rcc` \
    cluster of one cache each.\nA model with `--litmus` is that variant alone, and any other is the protocol check.";
