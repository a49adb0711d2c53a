//! Limits hold in every phase, and one check that reaches a limit costs no other its verdict.

use serde_json::Value;

use crate::debugging::{MSI, edited};
use crate::run::{Folder, project, system_text};

const LARGE: &str = "LISA large
Models=rc,rc,rc,rc
{}
 P0      | P1      | P2       | P3       ;
 w[] x 1 | w[] x 2 | r[] r0 x | r[] r0 x ;
 w[] x 3 | w[] x 4 | r[] r1 x | r[] r1 x ;
scopes: (system (cluster P0 P1 P2 P3))
exists (2:r0=1 /\\ 3:r0=2)
";

/// It has as many threads as the large one, and comes after it.
const SMALL: &str = "LISA small
Models=rc,rc,rc,rc
{}
 P0      | P1       | P2      | P3       ;
 w[] x 1 | r[] r0 x | w[] y 1 | r[] r0 y ;
scopes: (system (cluster P0 P1 P2 P3))
exists (1:r0=1)
";

fn column(report: &Value, field: &str) -> Vec<Value> {
    report["checks"].as_array().unwrap().iter().map(|check| check[field].clone()).collect()
}

#[test]
fn a_test_that_does_not_fit_costs_no_other_its_verdict() {
    let (folder, system) = (Folder::new(), project("protocols/systems/cpu-gpu.toml"));
    folder.write("t/large.litmus", LARGE).write("t/small.litmus", SMALL);
    for _cold_then_warm in 0..2 {
        let report =
            folder.json(&[&system, "--skip-protocol", "--litmus", "t", "--max-memory", "90M", "--threads", "2"], 3);
        assert_eq!(column(&report, "verdict"), ["incomplete", "pass"]);
        assert!(report["checks"][0]["states"].as_u64() > Some(10_000), "{report}");
    }
}

#[test]
fn memory_stays_within_a_tenth_of_its_limit() {
    for system in [&["chi", "--caches", "24"][..], &["msi", "--caches", "12", "--no-symmetry"]] {
        for limit in [100_000_000, 120_000_000] {
            let options = ["--max-memory", &format!("{}M", limit / 1_000_000), "--threads", "2"];
            let peak = Folder::new().json(&[system, &options].concat(), 3)["peak_memory"].as_u64().unwrap();
            assert!((limit / 2..limit + limit / 10).contains(&peak), "{system:?}: {peak} bytes of {limit}");
        }
    }
}

#[cfg(target_os = "linux")]
#[test]
fn the_default_limit_sees_the_address_space() {
    let script = "ulimit -v 400000 && exec \"$0\" mesi --caches 32 --threads 1";
    let output =
        std::process::Command::new("sh").args(["-c", script, env!("CARGO_BIN_EXE_shimcheck")]).output().unwrap();
    let text = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.code() == Some(3) && text.contains("the memory limit"), "{output:?}");
}

/// Opening a pipe that no one writes to never ends.
#[cfg(unix)]
#[test]
fn reading_obeys_the_time_limit_and_counts_in_the_total() {
    let folder = Folder::new();
    assert!(std::process::Command::new("mkfifo").arg(folder.path("p.pcc")).status().unwrap().success());
    let report = folder.json(&["p.pcc", "--timeout", "0.2"], 3);
    assert!(report["checks"][0]["reason"].as_str().unwrap().contains("(--timeout) was reached while reading"));
    assert!(report["verdict"] == "incomplete" && report["seconds"].as_f64() >= Some(0.2), "{report}");
    assert_eq!(folder.run(&["mutate", "p.pcc", "--timeout", "0.2"]).code, 3);
}

#[test]
fn a_refusal_for_size_names_the_limit() {
    let head = "Process(S, Inv, I) {";
    let states = (0..20_001).map(|number| format!("T{number}")).collect::<Vec<_>>().join(", ");
    let texts = [
        (edited(MSI, head, &format!("{head} {}", "await { when Inv: State = I; ".repeat(101))), "limit of 100"),
        (edited(MSI, head, &format!("{head} {}", "if ID == directory.ID { break; } ".repeat(121))), "120 branches"),
        (edited(MSI, "Stable {", &format!("Transient {{ {states} }} Stable {{")), "20000 states"),
    ];
    for (text, limit) in texts {
        let output = Folder::new().write("p.pcc", text).run(&["p.pcc"]);
        assert!(output.code == 2 && output.stderr.contains(limit), "{limit}: {}", &output.stderr[..200]);
    }
}

#[cfg(unix)]
#[test]
fn watch_outlives_the_folders_of_its_files() {
    let folder = Folder::new();
    folder.write("s.toml", system_text("msi", &[("sub/p.pcc", "caches = 2")])).write("sub/p.pcc", MSI);
    let mut watch = crate::debugging::Running::start(&folder, &["s.toml", "--watch"]);
    for (text, expected) in
        [(&*edited(MSI, "Process(S, Inv, I)", "Process(S, Inv, S)"), "swmr violated"), (MSI, "PASS")]
    {
        watch.read_until("Waiting");
        std::fs::remove_dir_all(folder.path("sub")).unwrap();
        watch.read_until("cannot read");
        folder.write("sub/p.pcc", text);
        watch.read_until(expected);
    }
}

#[test]
fn a_fall_back_to_the_concrete_engine_has_its_reason() {
    let folder = Folder::new();
    folder.write("s.toml", system_text("msi", &[("msi", "caches = 1")]));
    let fallback = |more: &[&str]| folder.json(&[&["s.toml"], more].concat(), 0)["checks"][0]["fallback"].clone();
    assert_eq!(fallback(&["--addresses", "2"]), "the cut at the shim is for one address");
    assert!(fallback(&["--addresses", "2", "--engine", "concrete"]).is_null() && fallback(&[]).is_null());
    assert!(folder.run(&["s.toml", "--addresses", "2"]).stdout.contains("searched whole, since the cut"));
}

#[test]
fn a_violation_that_the_concrete_search_meets_ends_a_cut_that_would_not_fit() {
    let folder = crate::debugging::broken::lost_data();
    folder.write("s.toml", system_text("msi", &[("p.pcc", "caches = 6"), ("msi", "caches = 1")]));
    let check = &folder.json(&["s.toml", "--max-memory", "1G", "--threads", "1"], 1)["checks"][0];
    assert!(check["engine"] == "concrete" && check["states"].as_u64() > Some(20_000), "{check}");
    assert!(check["fallback"].is_null(), "the cut ran out of memory");
}
