//! Checks generated protocols alone, as a cluster and as the global protocol, and measures how the time of synthesis grows.
//! `cargo bench --bench synthesis -- COUNT SECONDS` writes the counts to `results/synthesis.md`, and prints the times.
//! After SECONDS, if given, it begins no further protocol. With the word `times` it checks nothing.

#[path = "../tests/generator/mod.rs"]
mod generator;

use std::collections::HashSet;
use std::fmt::Write;
use std::path::Path;
use std::time::Instant;

use generator::large::{GROWTHS, Growth, large};
use generator::{Design, designs, systems};
use shimcheck::{Engine, Options, System, Verdict};

const SEED: u64 = 1;
const DEFAULT_COUNT: usize = 500;
const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/results/synthesis.md");

/// The system in this file, and the seconds that reading and synthesis took.
fn load(folder: &Path, name: &str, text: &str) -> (Result<System, shimcheck::Error>, f64) {
    std::fs::write(folder.join(name), text).expect("the folder is writable");
    let started = Instant::now();
    (System::load(folder.join(name)), started.elapsed().as_secs_f64())
}

/// The engine with which the system passes, or why it does not.
fn check(folder: &Path, system: Result<System, shimcheck::Error>) -> Result<Engine, String> {
    let mut options = Options::default();
    (options.engine, options.threads, options.deadlock) = (Engine::Compositional, Some(1), false);
    (options.programs, options.cache) = (false, Some(folder.join("cache")));
    let report = system.and_then(|system| shimcheck::check(&system, &options)).map_err(|error| error.to_string())?;
    (report.verdict == Verdict::Pass).then_some(report.checks[0].engine).ok_or(format!("{:?}", report.verdict))
}

/// A protocol's text without the first line, which only names its design.
fn body(design: &Design) -> String {
    design.text().lines().skip(1).collect()
}

fn distinct_designs() -> Vec<Design> {
    let mut seen = HashSet::new();
    designs(SEED).into_iter().filter(|design| seen.insert(body(design))).collect()
}

fn time_designs(folder: &Path, count: usize) {
    let mut slowest = 0.0f64;
    for design in distinct_designs().iter().take(count) {
        std::fs::write(folder.join("p.pcc"), design.text()).expect("the folder is writable");
        slowest = systems("p.pcc").iter().map(|(_, text)| load(folder, "system.toml", text).1).fold(slowest, f64::max);
    }
    println!("The slowest reading and synthesis of one system took {slowest:.3} s.\n");
}

fn check_designs(folder: &Path, most: usize, seconds: usize) -> bool {
    let (started, mut count) = (Instant::now(), 0);
    let all = distinct_designs();
    let (mut flat, mut passed, mut cut) = (0, [0; 4], [0; 4]);
    let mut failures = String::new();
    for design in all.iter().take(most).take_while(|_| started.elapsed().as_secs() < seconds as u64) {
        count += 1;
        let mut fail =
            |role: &str, why: String| writeln!(failures, "- {role}: {why}, `{design:?}`").expect("it is a string");
        if let Err(why) = check(folder, load(folder, "p.pcc", &design.text()).0) {
            fail("alone", why);
            continue;
        }
        flat += 1;
        for (index, (role, text)) in systems("p.pcc").into_iter().enumerate() {
            match check(folder, load(folder, "system.toml", &text).0) {
                Ok(engine) => {
                    passed[index] += 1;
                    cut[index] += usize::from(engine == Engine::Compositional);
                }
                Err(why) => fail(role, why),
            }
        }
    }
    let rows = systems("p.pcc").into_iter().enumerate();
    let rows = rows.map(|(index, (role, _))| format!("| {role} | {} | {} |\n", passed[index], cut[index]));
    let page = format!(
        "# Generated protocols

`cargo bench --bench synthesis -- {count}` checks the first {count} of {} distinct protocols, in a seeded order.
[Synthesis](../docs/synthesis.md#generated-protocols) lists the choices that they are built from. Each system gets the
protocol check, with two caches in a generated cluster and one in any other, and no other check.

| checked | pass | of these, decided by the cut at the shim |
|---|---|---|
| alone, with three caches | {flat} | |
{}{}{failures}",
        all.len(),
        String::from_iter(rows),
        if failures.is_empty() { "" } else { "\nThese do not pass:\n\n" },
    );
    std::fs::write(PAGE, &page).expect("the results are writable");
    println!("{page}");
    failures.is_empty()
}

fn measure_growth(folder: &Path) {
    println!("| grown by | size | as a cluster | as the global protocol |\n|---|---|---|---|");
    for growth in GROWTHS {
        let sizes: &[usize] = if matches!(growth, Growth::StableStates) { &[10, 100, 1000] } else { &[3, 30] };
        for &size in sizes {
            std::fs::write(folder.join("p.pcc"), large(growth, size)).expect("the folder is writable");
            let [cluster, _, global, _] = systems("p.pcc").map(|(_, text)| {
                let seconds = |_| match load(folder, "system.toml", &text) {
                    (Ok(_), seconds) => seconds,
                    (Err(error), _) => panic!("{growth:?} of {size}: {error}"),
                };
                (0..3).map(seconds).fold(f64::MAX, f64::min)
            });
            println!("| {growth:?} | {size} | {cluster:.3} s | {global:.3} s |");
        }
    }
}

fn main() {
    let mut numbers = std::env::args().filter_map(|argument| argument.parse().ok());
    let (count, seconds) = (numbers.next().unwrap_or(DEFAULT_COUNT), numbers.next().unwrap_or(usize::MAX));
    let folder = tempfile::tempdir().expect("there is a temporary folder");
    let has_passed = std::env::args().any(|word| word == "times") || check_designs(folder.path(), count, seconds);
    time_designs(folder.path(), count);
    measure_growth(folder.path());
    assert!(has_passed, "some generated protocols do not pass");
}
