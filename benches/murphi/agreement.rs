//! Cross-checks small models of every built-in protocol and every seeded bug. Nothing here is timed.

use std::path::Path;

use serde_json::Value;

use crate::model::{self, Model, NOTATION, cmurphi, grouped, number, table, version};
use crate::suite::cases::Case;

const MODELS: &[Model] = &[
    Model("msi --caches 2"),
    Model("msi-nt --caches 2"),
    Model("mesi --caches 2"),
    Model("moesi --caches 2"),
    Model("rcc --caches 2"),
    Model("rcc-o --caches 2"),
    Model("denovo --caches 3"),
    Model("hmg --caches 2"),
    Model("cxl --caches 2"),
    Model("chi --caches 2"),
    Model("spandex --caches 2"),
    Model("viper --caches 3"),
    Model("viper-scoped --caches 2"),
    Model("amd-moesi --caches 2"),
    Model("rcc-o --caches 1 --addresses 2"),
    Model("mesi/rcc:1 --addresses 2"),
    Model("cxl/msi:1,viper:1"),
    Model("spandex/denovo:1,msi:1"),
    Model("msi --model tso --litmus CoWR+msi+msi"),
    Model("viper --litmus MP+viper+viper"),
    Model("cpu-gpu.toml --litmus CoWR+gpu+gpu"),
    Model("cpu-gpu.toml --litmus CoWR+cpu+gpu"),
];

const WITH_CMURPHI: &[Model] = &[
    Model("msi --caches 2"),
    Model("msi-nt --caches 2"),
    Model("rcc-o --caches 1 --addresses 2"),
    Model("viper --litmus MP+viper+viper"),
    Model("cpu-gpu.toml --litmus CoWR+gpu+gpu"),
];

const HEADS: &str = "shimcheck | states | outcomes | Murphi | states | outcomes | agreement";

/// The checks that have been compared so far, each with its name.
#[derive(Default)]
struct Findings {
    models: Vec<(String, Value)>,
    with_cmurphi: Vec<(String, Value)>,
    bugs: Vec<(String, Value)>,
}

pub fn measure(folder: &Path, is_quick: bool) {
    let most = if is_quick { 1 } else { usize::MAX };
    let mut findings = Findings::default();
    let mut record = |list: fn(&mut Findings) -> &mut Vec<(String, Value)>, name: &str, mut report: Value| {
        println!("agreement, {name}: {}", report["agreement"]);
        list(&mut findings).push((name.to_owned(), report["checks"][0].take()));
        std::fs::write(folder.join("agreement.md"), findings.page()).expect("the results are writable");
    };
    for model in MODELS.iter().take(most) {
        record(|all| &mut all.models, model.0, model.run(Some("crosscheck"), &["--threads", "1"]).1);
    }
    for case in Case::all().iter().take(most) {
        record(|all| &mut all.bugs, &case.name, seeded(case));
    }
    if let Some(path) = cmurphi() {
        for model in WITH_CMURPHI.iter().take(most) {
            record(|all| &mut all.with_cmurphi, model.0, model.run(Some("crosscheck"), &["--cmurphi", &path]).1);
        }
    }
}

/// Cross-checks the one check that finds the bug.
fn seeded(case: &Case) -> Value {
    let (folder, arguments) = (case.broken(), case.arguments());
    let (_, report) = model::run(&folder, &arguments);
    let failed = report["checks"].as_array().and_then(|checks| checks.iter().find(|check| check["verdict"] == "fail"));
    let failed = failed.unwrap_or_else(|| panic!("{} is not caught", case.name));
    let system = arguments.iter().copied().take_while(|&word| word != "--litmus" && word != "--skip-protocol");
    let name = failed["name"].as_str().unwrap_or_default();
    let variant = failed["file"].as_str().map_or(name.to_owned(), |file| format!("{file}#{name}"));
    let litmus = ["--skip-protocol", "--litmus", &variant].into_iter().filter(|_| failed["kind"] == "litmus");
    // Such a graph is searched to its end, and Rumur's liveness check of the largest takes over half an hour.
    let safety = (failed["violation"]["kind"] == "forbidden-outcome").then_some("--no-liveness");
    let words = ["crosscheck", "--threads", "1"].into_iter().chain(system).chain(litmus).chain(safety);
    model::run(&folder, &words.collect::<Vec<_>>()).1
}

fn row((name, check): &(String, Value)) -> String {
    let murphi = &check["murphi"];
    let side = |side: &Value, violation: &Value| {
        let verdict = violation.as_str().or(side["verdict"].as_str()).unwrap_or_default();
        let outcomes = side["outcomes"].as_array().map(|outcomes| outcomes.len().to_string());
        match murphi["exhaustive"].as_bool() {
            Some(true) => {
                format!("{verdict} | {} | {}", grouped(number(&side["states"]) as u64), outcomes.unwrap_or_default())
            }
            _ => format!("{verdict} | | "),
        }
    };
    let agreement = murphi["agreement"].as_str().unwrap_or_default();
    format!(
        "`{name}` | {} | {} | {agreement}",
        side(check, &check["violation"]["kind"]),
        side(murphi, &murphi["violation"])
    )
}

impl Findings {
    fn page(&self) -> String {
        let section = |title: &str, noun: &str, checks: &[(String, Value)]| {
            let matches = checks.iter().filter(|(_, check)| check["murphi"]["agreement"] == "match").count();
            let rows = table(&format!("{noun} | {HEADS}"), checks.iter().map(row));
            if checks.is_empty() {
                String::new()
            } else {
                format!("\n## {title}: {matches} of {} match\n\n{rows}", checks.len())
            }
        };
        format!(
            "# Agreement with Murphi

Command: `CMURPHI=PATH cargo bench --bench murphi -- agreement`, which runs `shimcheck crosscheck` for each
row. Tools: {}, and CMurphi 5.4.9. No figure here depends on the hardware.

{NOTATION}
Symmetry is off, and Rumur checks liveness too, unless the bug is a forbidden outcome.
A match is the same verdict and, where Murphi saw every
state, the same number of states and the same set of outcomes. A search that stops at a violation has
no count to compare, and may name another violation that is as near.
{}{}{}",
            version("rumur"),
            section("Models under Rumur", "model", &self.models),
            section("Seeded bugs of `tests/cases` under Rumur", "bug", &self.bugs),
            section("Models under CMurphi", "model", &self.with_cmurphi),
        )
    }
}
