//! The timed parts. Each measurement is a row of `murphi.csv`, from which the page and the plot are made.

use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::model::{Model, cmurphi, commit, number};
use crate::{page, plot};

/// A short run of shimcheck is repeated, and the median taken.
const REPEATS: usize = 11;
const SHORT_SECONDS: f64 = 2.0;

/// Rumur takes hours over most litmus variants of a whole system, so a sampled one is stopped after this long.
pub const PATIENCE_SECONDS: u32 = 40;

const SAME_GRAPH: [&str; 4] = ["--engine", "concrete", "--no-symmetry", "--no-liveness"];

struct Models {
    /// Protocol checks, small enough for every tool to finish.
    checks: &'static [Model<'static>],
    /// The second has about ten times the states of the first.
    scaling: [Model<'static>; 2],
    /// A system with the families of which a sample is taken, and the size of the sample.
    sample: (Model<'static>, usize),
    smallest: &'static [Model<'static>],
    billion: Model<'static>,
}

const FULL: Models = Models {
    checks: &[
        Model("msi-nt --caches 3"),
        Model("cxl --caches 2"),
        Model("cxl/msi:1,msi:1"),
        Model("msi/msi:2,msi:1"),
        Model("moesi/moesi:2,msi:1"),
        Model("msi/mesi:2,rcc:1"),
        Model("cxl/msi:2,msi:1"),
    ],
    scaling: [Model("msi --caches 4"), Model("msi-nt --caches 4")],
    sample: (Model("cpu-gpu.toml --litmus MP,SB,CoWR"), 12),
    smallest: &[Model("cpu-gpu.toml --litmus CoWR+cpu+cpu"), Model("cpu-gpu.toml --litmus CoWR+cpu+gpu")],
    billion: Model("mesi/msi:2,msi:1,msi:1"),
};

const QUICK: Models = Models {
    checks: &[Model("msi --caches 2")],
    scaling: [Model("msi --caches 2"), Model("cxl --caches 2")],
    sample: (Model("msi --litmus CoWR"), 1),
    smallest: &[Model("viper --litmus CoWR+viper+viper")],
    billion: Model("msi --caches 3"),
};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Row {
    pub part: String,
    pub model: String,
    pub threads: usize,
    pub liveness: bool,
    pub states: u64,
    /// shimcheck's search; from the file to the verdict, its whole process.
    pub seconds: f64,
    pub peak_bytes: u64,
    pub murphi_generate_seconds: f64,
    pub murphi_compile_seconds: f64,
    pub murphi_search_seconds: f64,
    /// Whether Murphi was stopped before its verdict, so that the ratio is only a lower bound.
    pub murphi_was_stopped: bool,
    pub tool: String,
    pub commit: String,
}

impl Row {
    /// How many times faster shimcheck is.
    pub fn ratio(&self) -> f64 {
        let building = self.murphi_generate_seconds + self.murphi_compile_seconds;
        (self.murphi_search_seconds + if ["search", "cmurphi"].contains(&&*self.part) { 0.0 } else { building })
            / self.seconds
    }
}

pub fn measure(part: &str, folder: &Path, is_quick: bool) {
    let models = if is_quick { QUICK } else { FULL };
    let level = if is_quick { "0" } else { "3" };
    let path = folder.join("murphi.csv");
    let known = csv::Reader::from_path(&path).into_iter().flat_map(|reader| reader.into_deserialize::<Row>());
    let mut rows: Vec<Row> = known.flatten().filter(|row| row.part != part).collect();
    let mut record = |row: Row| {
        println!("{part}, {}: {} states in {:.3} s", row.model, row.states, row.seconds);
        rows.push(Row { part: part.to_owned(), commit: commit(), ..row });
        let mut writer = csv::Writer::from_path(&path).expect("the results are writable");
        rows.iter().for_each(|row| writer.serialize(row).expect("the results are writable"));
        for (name, text) in [("murphi.md", page::page(&rows)), ("murphi.svg", plot::plot(&rows))] {
            std::fs::write(folder.join(name), text).expect("the results are writable");
        }
    };
    match (part, cmurphi()) {
        ("search", _) => models.checks.iter().for_each(|&model| record(beside(model, &["--optimize", level]))),
        ("cmurphi" | "verdict", None) => println!("{part}: left out, since CMURPHI is not set"),
        ("cmurphi", Some(path)) => {
            let options = ["--optimize", level, "--cmurphi", &path, "--hash-compaction"];
            models.checks.iter().for_each(|&model| record(beside(model, &options)));
        }
        ("verdict", Some(path)) => models.checks.iter().flat_map(|&model| verdicts(model, &path)).for_each(record),
        ("scaling", _) => {
            let [small, large] = models.scaling;
            for (model, threads, liveness) in
                [(small, 2, false), (large, 2, false), (large, 1, false), (large, 2, true)]
            {
                record(alone(model, threads, liveness));
            }
        }
        ("billion", _) => record(alone(models.billion, 2, false)),
        ("smallest", _) => models.smallest.iter().for_each(|&model| record(end_to_end(model))),
        _ => sample(models.sample).iter().for_each(|model| record(end_to_end(Model(model)))),
    }
}

/// Variants drawn at random, each as likely as any other, and the same in every run.
fn sample((all, size): (Model, usize)) -> Vec<String> {
    let (system, _) = all.0.split_once(' ').expect("it names its families");
    let (_, report) = all.run(None, &[]);
    let names = report["checks"].as_array().into_iter().flatten().filter_map(|check| check["name"].as_str());
    let mut names: Vec<String> = names.map(|name| format!("{system} --litmus {name}")).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut names);
    names.truncate(size);
    names
}

fn median(mut measure: impl FnMut() -> Row) -> Row {
    let mut rows = vec![measure()];
    while rows.len() < REPEATS && rows[0].seconds < SHORT_SECONDS {
        rows.push(measure());
    }
    rows.sort_by(|one, other| one.seconds.total_cmp(&other.seconds));
    rows.swap_remove(rows.len() / 2)
}

/// The concrete engine, without symmetry.
fn alone(model: Model, threads: usize, liveness: bool) -> Row {
    let count = threads.to_string();
    let options = [
        &SAME_GRAPH[..SAME_GRAPH.len() - usize::from(liveness)],
        &["--threads", &count, "--skip-deadlock", "--skip-programs"],
    ]
    .concat();
    median(|| {
        let (_, report) = model.run(None, &options);
        assert_eq!(report["verdict"], "pass", "{}", model.0);
        let [states, seconds] = ["states", "seconds"].map(|key| number(&report["checks"][0][key]));
        let peak_bytes = number(&report["peak_memory"]) as u64;
        Row {
            model: model.0.to_owned(),
            threads,
            liveness,
            states: states as u64,
            seconds,
            peak_bytes,
            ..Row::default()
        }
    })
}

/// Murphi's half of a row. It counts only if Murphi agrees, or ran out of time.
fn murphi(model: Model, options: &[&str]) -> Row {
    let (_, report) = model.run(Some("crosscheck"), &[&["--no-liveness"], options].concat());
    let murphi = &report["checks"][0]["murphi"];
    let murphi_was_stopped = murphi["reason"].as_str().is_some_and(|reason| reason.contains("--timeout"));
    assert!(
        murphi_was_stopped || (murphi["agreement"] == "match" && murphi["exhaustive"] == true),
        "{}: {murphi}",
        model.0
    );
    Row {
        model: model.0.to_owned(),
        threads: number(&murphi["threads"]) as usize,
        states: number(&murphi["states"]) as u64,
        murphi_generate_seconds: number(&murphi["generate_seconds"]),
        murphi_compile_seconds: number(&murphi["compile_seconds"]),
        murphi_search_seconds: number(&murphi["search_seconds"]),
        murphi_was_stopped,
        tool: murphi["tool"].as_str().unwrap_or_default().to_owned(),
        ..Row::default()
    }
}

/// Both on one graph, with one thread.
fn beside(model: Model, options: &[&str]) -> Row {
    let murphi = murphi(model, &[&["--threads", "1", "--skip-deadlock"], options].concat());
    let Row { seconds, peak_bytes, .. } = alone(model, 1, false);
    Row { seconds, peak_bytes, ..murphi }
}

/// Murphi's half of a row, with the time of shimcheck's whole process by default.
fn with_default_run(model: Model, murphi: &Row) -> Row {
    median(|| {
        let (seconds, report) = model.run(None, &[]);
        assert_eq!(report["verdict"], "pass", "{}", model.0);
        Row { seconds, ..murphi.clone() }
    })
}

/// From the system's file to the verdict of a litmus test, each in its own best way.
fn end_to_end(model: Model) -> Row {
    with_default_run(model, &murphi(model, &["--engine", "compositional", "--timeout", &PATIENCE_SECONDS.to_string()]))
}

/// The same of a protocol check, by CMurphi and by Rumur, with the symmetry that each can use.
fn verdicts(model: Model, cmurphi: &str) -> [Row; 2] {
    let common = ["--scalarsets", "--skip-deadlock", "--optimize", "1"];
    let first = murphi(model, &[&common[..], &["--cmurphi", cmurphi, "--hash-compaction"]].concat());
    let second = murphi(model, &common);
    let first = with_default_run(model, &first);
    [Row { seconds: first.seconds, ..second }, first]
}
