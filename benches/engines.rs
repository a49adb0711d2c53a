//! Measures the README's run, the way from a saved edit to its counterexample, the two engines against each
//! other, and the state store against the machine's random-access limit.
//! `cargo bench --bench engines` prints a Markdown table of the figures.

#[path = "../crates/search/src/explore/store.rs"]
#[allow(dead_code, reason = "only insertion is measured")]
mod store;

use std::hint::black_box;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use serde_json::Value;
use shimcheck_search::parallel;
use store::Store;

const README_SYSTEM: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/protocols/systems/cpu-gpu.toml");

/// Three clusters, with as many caches as the concrete engine can take in about a minute.
const THREE_CLUSTERS: &str = r#"
global = { protocol = "msi" }
cluster = [{ protocol = "mesi", caches = 1 }, { protocol = "msi", caches = 1 }, { protocol = "rcc", caches = 1 }]
"#;

const PROTOCOL_CHECK_ONLY: &[&str] = &["--skip-deadlock", "--skip-programs"];

/// The checkout that `SHIMCHECK_BASELINE` names, and its release build.
fn baseline() -> Option<(String, String)> {
    let checkout = std::env::var("SHIMCHECK_BASELINE").ok()?;
    Some((checkout.clone(), format!("{checkout}/target/release/shimcheck")))
}

/// The wall time of a run that must pass, and its JSON.
fn run(cache: &Path, arguments: &[&str]) -> (f64, Value) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_shimcheck"));
    let started = Instant::now();
    let output = command.args(arguments).arg("--json").env("SHIMCHECK_CACHE", cache).output().expect("shimcheck runs");
    let seconds = started.elapsed().as_secs_f64();
    assert!(output.status.success(), "{arguments:?}: {}", String::from_utf8_lossy(&output.stderr));
    (seconds, serde_json::from_slice(&output.stdout).expect("the output is JSON"))
}

fn number(value: &Value) -> f64 {
    value.as_f64().expect("the field is a number")
}

fn readme_system(folder: &Path) {
    let arguments = [README_SYSTEM, "--litmus", "all"];
    let (cold, report) = run(folder, &arguments);
    let (warm, _) = run(folder, &arguments);
    let (synthesis, _) = run(folder, &["map", README_SYSTEM]);
    let checks = report["checks"].as_array().map_or(0, Vec::len);
    let megabytes = number(&report["peak_memory"]) / 1e6;
    println!("| `cpu-gpu.toml --litmus all`, {checks} checks, empty cache | {cold:.2} s, {megabytes:.0} MB |");
    println!("| The same again | {warm:.2} s |");
    println!("| Reading and synthesis, as a share of the first | {:.1}% |", 100.0 * synthesis / cold);
    println!("| The oracle, as a share of the first | {:.1}% |", 100.0 * number(&report["oracle_seconds"]) / cold);
}

/// What each default check adds to the README's command, and its time beside the baseline's.
fn readme_ratios() {
    let own = env!("CARGO_BIN_EXE_shimcheck");
    let baseline = baseline().map(|(_, program)| program);
    let options = [&[][..], &["--skip-programs"], &["--skip-deadlock"], &["--words", "1"], &["--threads", "1"]];
    let runs = Vec::from_iter(
        options.map(|options| (own, options)).into_iter().chain(baseline.as_deref().map(|program| (program, &[][..]))),
    );
    let time = |&(program, options): &(&str, &[&str])| {
        let (mut command, started) = (Command::new(program), Instant::now());
        let output = command.args([README_SYSTEM, "--litmus", "all", "--no-cache"]).args(options).output();
        assert!(output.expect("the program runs").status.success(), "{program} {options:?}");
        started.elapsed().as_secs_f64()
    };
    let rounds: [Vec<f64>; 7] = std::array::from_fn(|_| runs.iter().map(time).collect());
    let median = |run: usize| {
        let mut times = rounds.each_ref().map(|round| round[run]);
        times.sort_by(f64::total_cmp);
        times[times.len() / 2]
    };
    for (index, (program, options)) in runs.iter().enumerate().skip(1) {
        let what = if *program == own { format!("with `{}`", options.join(" ")) } else { "by the baseline".to_owned() };
        println!(
            "| The README's command, over the same {what} | {:.2} s / {:.2} s = {:.2} |",
            median(0),
            median(index),
            median(0) / median(index)
        );
    }
}

/// The APU's hand-written shim, with every edit that the tutorial makes to it.
fn mended(shim: &str, tutorial: &str) -> String {
    let blocks = tutorial.split("```").filter_map(|block| block.strip_prefix("diff\n"));
    blocks.fold(shim.to_owned(), |shim, diff| {
        let [old, new] =
            ['-', '+'].map(|sign| diff.split_inclusive('\n').filter_map(move |line| line.strip_prefix(sign)));
        shim.replacen(&String::from_iter(old), &String::from_iter(new), 1)
    })
}

/// The seconds until `--watch` passes the mended APU from an empty cache, and from saving the faulty shim until it fails.
fn pass_then_break(checkout: &str, program: &str) -> [f64; 2] {
    let read = |name: &str| std::fs::read_to_string(Path::new(checkout).join(name)).expect("the checkout has the file");
    let faulty = &read("protocols/systems/apu-manual-l2.pcc");
    let folder = tempfile::tempdir().expect("there is a temporary folder");
    let save = |name: &str, text: &str| std::fs::write(folder.path().join(name), text).expect("the folder is writable");
    save("system.toml", &read("protocols/systems/apu-manual-wb.toml"));
    save("apu-manual-l2.pcc", &mended(faulty, &read("docs/tutorial.md")));
    let mut command = Command::new(program);
    command
        .args(["system.toml", "--litmus", "all", "--watch", "--json"])
        .current_dir(&folder)
        .env("SHIMCHECK_CACHE", "cache");
    let started = Instant::now();
    let mut watch = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().expect("shimcheck runs");
    let mut reports = BufReader::new(watch.stdout.take().expect("it is piped")).lines().map_while(Result::ok);
    let mut until = |verdict: &str, since: Instant| {
        let (report, seconds) = (reports.next().unwrap_or_default(), since.elapsed().as_secs_f64());
        assert_eq!(serde_json::from_str::<Value>(&report).expect("a report is one line")["verdict"], verdict);
        seconds
    };
    let pass = until("pass", started);
    let saved = Instant::now();
    save("apu-manual-l2.pcc", faulty);
    let failure = until("fail", saved);
    watch.kill().and_then(|()| watch.wait()).expect("the watch can be ended");
    [pass, failure]
}

/// Medians of nine.
fn saved_edit_times(checkout: &str, program: &str) -> [f64; 2] {
    let runs: [[f64; 2]; 9] = std::array::from_fn(|_| pass_then_break(checkout, program));
    [0, 1].map(|which| {
        let mut times = runs.map(|run| run[which]);
        times.sort_by(f64::total_cmp);
        times[times.len() / 2]
    })
}

fn saved_edit() {
    let [pass, failure] = saved_edit_times(env!("CARGO_MANIFEST_DIR"), env!("CARGO_BIN_EXE_shimcheck"));
    println!("| The tutorial's mended APU, `--litmus all --watch`, empty cache | {pass:.2} s |");
    println!(
        "| From saving its faulty shim to the counterexample | {failure:.3} s, {:.1}% of that |",
        100.0 * failure / pass
    );
    if let Some((checkout, program)) = baseline() {
        let [_, other] = saved_edit_times(&checkout, &program);
        println!("| That, over the same by the baseline | {failure:.3} s / {other:.3} s = {:.2} |", failure / other);
    }
}

fn three_clusters(folder: &Path) {
    let path = folder.join("three.toml");
    std::fs::write(&path, THREE_CLUSTERS).expect("the folder is writable");
    let times = ["concrete", "compositional"].map(|engine| {
        let (seconds, report) =
            run(folder, &[&[&path.to_string_lossy(), "--no-cache", "--engine", engine], PROTOCOL_CHECK_ONLY].concat());
        assert_eq!(report["checks"][0]["engine"], engine);
        let (states, megabytes) = (&report["checks"][0]["states"], number(&report["peak_memory"]) / 1e6);
        println!("| Protocol check of three clusters, {engine} | {seconds:.2} s, {states} states, {megabytes:.0} MB |");
        seconds
    });
    println!("| Compositional against concrete | {:.0} times as fast |", times[0] / times[1]);
}

/// The protocol check by `auto`, beside the better of the two engines. Each is the least of five runs.
fn auto_engine() {
    const PATIENCE: f64 = 4.0;
    let sizes = [(README_SYSTEM, 1..=4), ("mesi", 3..=6)];
    for (system, caches) in sizes.into_iter().flat_map(|(system, all)| all.map(move |caches| (system, caches))) {
        let time = |engine: &str, limit: f64| {
            let (mut command, started) = (Command::new(env!("CARGO_BIN_EXE_shimcheck")), Instant::now());
            command.args([system, "--no-cache", "--engine", engine, "--caches", &caches.to_string()]);
            let output = command.args(PROTOCOL_CHECK_ONLY).args(["--timeout", &limit.to_string()]).output();
            if output.expect("shimcheck runs").status.success() {
                started.elapsed().as_secs_f64()
            } else {
                f64::INFINITY
            }
        };
        let mut least = [f64::INFINITY; 3];
        for round in 0..5 {
            least[0] = least[0].min(time("auto", 600.0));
            for (index, engine) in [(1, "concrete"), (2, "compositional")] {
                if round == 0 || least[index].is_finite() {
                    least[index] = least[index].min(time(engine, PATIENCE * least[0].max(0.1)));
                }
            }
        }
        let (name, [auto, concrete, cut]) = (system.rsplit('/').next().unwrap_or(system), least);
        let figure = match concrete.min(cut) {
            better if better.is_finite() => format!("{auto:.3} s / {better:.3} s = {:.2}", auto / better),
            _ => format!("{auto:.3} s; under {:.2}", 1.0 / PATIENCE),
        };
        println!("| `{name} --caches {caches}`, `auto` over the better engine | {figure} |");
    }
}

/// Nanoseconds for each of `count` random fingerprints, given to `visit` in batches as the search gives them.
fn time_batches(seed: u64, count: usize, store: &Store, mut visit: impl FnMut(&[u64])) -> f64 {
    let mut random = fastrand::Rng::with_seed(seed);
    let started = Instant::now();
    for _ in 0..count / 128 {
        let batch: [u64; 128] = std::array::from_fn(|_| random.u64(..));
        batch.iter().for_each(|&fingerprint| store.prefetch(fingerprint));
        visit(&batch);
    }
    started.elapsed().as_secs_f64() * 1e9 / count as f64
}

fn state_store() {
    const SLOTS: usize = 1 << 27;
    let store = Store::with_slots(SLOTS).expect("there is a gigabyte of memory");
    let mut new = Vec::new();
    let mut insert = |batch: &[u64]| store.insert_all(|index| batch[index], batch.len(), &mut new);
    // A large table is between 53% and 80% full.
    time_batches(1, SLOTS / 100 * 53, &store, &mut insert);
    let fresh = time_batches(2, SLOTS / 100 * 27, &store, &mut insert);
    let known = time_batches(2, SLOTS / 100 * 27, &store, &mut insert);
    let limit = time_batches(3, SLOTS / 4, &store, |batch| {
        black_box(
            batch.iter().fold(0, |sum, &fingerprint| sum ^ store.buckets()[store.home(fingerprint)][0].load(Relaxed)),
        );
    });
    println!("| One prefetched random read of a 1 GiB table | {limit:.1} ns |");
    println!("| Inserting a new state, at 53% to 80% full | {fresh:.1} ns, {:.1} times that |", fresh / limit);
    println!("| Finding one of those again, at 80% full | {known:.1} ns, {:.1} times that |", known / limit);
}

fn main() {
    let folder = tempfile::tempdir().expect("there is a temporary folder");
    println!("| measure | figure |\n|---|---|");
    readme_system(folder.path());
    readme_ratios();
    saved_edit();
    three_clusters(folder.path());
    auto_engine();
    state_store();
}
