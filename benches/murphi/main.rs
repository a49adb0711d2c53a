//! Measures shimcheck beside Murphi, and writes the figures to `results/`.
//!
//! `cargo bench --bench murphi -- [--quick] [PART...]`. The parts are `search`, `cmurphi` and `verdict`,
//! which run by default and take 45 minutes, and `scaling`, `end-to-end`, `smallest`, `billion` and `agreement`.
//! `CMURPHI` names a built CMurphi. A part replaces its own rows only.
//! `--quick` takes tiny models and writes below `target/`.

#[path = "../../tests/suite"]
#[allow(dead_code, unused_imports, reason = "only the runner and the seeded bugs are used")]
mod suite {
    pub mod cases;
    pub mod run;
}

mod agreement;
mod model;
mod page;
mod plot;
mod speed;

use std::path::Path;

use suite::run;

const PARTS: [&str; 8] = ["search", "cmurphi", "verdict", "scaling", "end-to-end", "smallest", "billion", "agreement"];
/// How many of them run by default.
const USUAL: usize = 3;

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let has = |wanted: &str| arguments.iter().any(|argument| argument == wanted);
    let mut parts: Vec<&str> = arguments.iter().map(String::as_str).filter(|word| !word.starts_with('-')).collect();
    // `cargo test --all-targets` runs this too, with no `--bench`.
    if !has("--bench") && !has("--quick") && !has("agreement") {
        return;
    } else if parts.is_empty() {
        parts.extend(&PARTS[..USUAL]);
    }
    if let Some(unknown) = parts.iter().find(|&part| !PARTS.contains(part)) {
        eprintln!("there is no part `{unknown}`; the parts are {}", PARTS.join(", "));
        std::process::exit(2);
    }
    let is_quick = has("--quick");
    let folder = if is_quick { env!("CARGO_TARGET_TMPDIR").to_owned() } else { run::project("results") };
    std::fs::create_dir_all(&folder).expect("the folder of results is writable");
    for part in parts {
        match part {
            "agreement" => agreement::measure(Path::new(&folder), is_quick),
            _ => speed::measure(part, Path::new(&folder), is_quick),
        }
    }
    println!("The figures are in {folder}.");
}
