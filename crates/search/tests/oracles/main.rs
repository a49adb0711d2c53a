//! The oracle against known verdicts, against operational models, and as the judge of variants.

mod operational;
mod pop;
mod variants;

use std::cell::Cell;
use std::collections::BTreeSet;
use std::path::PathBuf;

use itertools::Itertools;

use shimcheck_protocols::litmus;
use shimcheck_search::{explore, mcm};

use crate::litmus::{Family, MemoryModel, Outcome, Test, read};
use crate::mcm::{Stopped, allowed, herd_report};
use shimcheck_protocols::source::Source;

fn outcomes(test: &Test) -> BTreeSet<Outcome> {
    allowed(test, &|| false).unwrap()
}

/// A LISA test from threads written as `instruction; instruction | instruction`.
fn lisa(metadata: &str, program: &str, ending: &str) -> Test {
    let threads = program.split('|').map(|thread| thread.split(';').collect_vec()).collect_vec();
    let names = (0..threads.len()).map(|thread| format!("P{thread}")).join("|");
    let row = |row| threads.iter().map(|thread| thread.get(row).copied().unwrap_or("")).join("|");
    let rows = (0..threads.iter().map(Vec::len).max().unwrap()).map(row).join(";\n");
    read(&Source::new("test.litmus", &format!("LISA t\n{metadata}\n{{}}\n{names};\n{rows};\n{ending}"))).unwrap()
}

fn holds(metadata: &str, program: &str, ending: &str) -> bool {
    let test = lisa(metadata, program, ending);
    test.holds(&outcomes(&test))
}

const STALE: &str = "exists 1:r0=1 /\\ 1:r1=0";

#[test]
fn synchronization_needs_both_labels_and_covering_scopes() {
    let mp = |write: &str, read: &str| format!("w[] x 1; w[{write}] y 1 | r[{read}] r0 y; r[] r1 x");
    assert!(!holds("", &mp("rel", "acq"), STALE));
    assert!(holds("", &mp("rlx", "acq"), STALE));
    assert!(holds("", &mp("rel", "rlx"), STALE));
    assert!(!holds("Models=tso,rc", &mp("", "acq"), STALE));
    assert!(holds("Models=tso,rc", &mp("", "acq,cluster"), STALE));

    let grouped =
        |scope: &str, tree: &str| holds("", &mp(&format!("rel,{scope}"), "acq"), &format!("scopes: {tree} {STALE}"));
    assert!(!grouped("cluster", "(system (cluster P0 P1))"));
    assert!(grouped("cluster", "(system (cluster P0) (cluster P1))"));
    assert!(!grouped("cta", "(cluster (cta P0 P1))"));
    assert!(grouped("cta", "(cluster P0 P1)"));
}

#[test]
fn only_sc_fences_order_a_write_before_a_read() {
    let sb = |fence: &str| format!("w[] x 1; f[{fence}]; r[] r0 y | w[] y 1; f[{fence}]; r[] r0 x");
    let both_miss = "exists 0:r0=0 /\\ 1:r0=0";
    assert!(!holds("", &sb("sc"), both_miss));
    assert!(holds("", &sb("acqrel"), both_miss));
    assert!(holds("", &sb("sc,cluster"), both_miss));
}

#[test]
fn an_rmw_is_atomic_within_its_scope_and_passes_a_release_on() {
    let increments = |tags: &str| format!("rmw[{tags}] r0 (add r0 1) x | rmw[{tags}] r0 (add r0 1) x");
    assert!(!holds("", &increments("rlx"), "exists x=1"));
    assert!(holds("", &increments("rlx,cluster"), "exists x=1"));

    let relay = |middle: &str| format!("w[] x 1; w[rel] y 1 | r[acq] r0 y; r[] r1 x | {middle}");
    let stale = "exists 2:r0=1 /\\ 1:r0=2 /\\ 1:r1=0";
    assert!(!holds("", &relay("rmw[rlx] r0 2 y"), stale));
    assert!(holds("", &relay("r[rlx] r0 y; w[rlx] y 2"), stale));
}

#[test]
fn dependencies_forbid_load_buffering() {
    let both_see = "exists 0:r0=1 /\\ 1:r0=1";
    assert!(holds("", "r[] r0 x; w[] y r0 | r[] r0 y; w[] x 1", both_see));
    assert!(!holds("", "r[] r0 x; w[] y r0 | r[] r0 y; w[] x r0", both_see));
}

#[test]
fn racing_weak_writes_are_unordered_until_they_synchronize() {
    let race = |tags: &str| format!("w[{tags}] x 1; r[{tags}] r0 x | w[{tags}] x 2; r[{tags}] r0 x");
    assert!(holds("", &race(""), "exists 0:r0=2 /\\ 1:r0=1"));
    assert!(!holds("", &race("rlx"), "exists 0:r0=2 /\\ 1:r0=1"));
    let handover = |tags: &str| format!("w[] x 1; w[rel] y 1 | r[{tags}] r0 y; w[] x 2");
    assert!(!holds("", &handover("acq"), "filter 1:r0=1 exists x=1"));
    assert!(holds("", &handover("rlx"), "filter 1:r0=1 exists x=1"));
}

#[test]
fn each_family_asks_for_an_outcome_that_sc_forbids() {
    for family in Family::ALL.iter().chain(Family::EXTENDED) {
        let mut test = family.test();
        assert_eq!(test.holds(&outcomes(&test)), !["CoWW", "FS"].contains(&family.name), "{} under rc", family.name);
        test.models = Some(vec![MemoryModel::Sc; test.threads.len()]);
        assert!(!test.holds(&outcomes(&test)), "{} under sc", family.name);
    }
}

#[test]
fn the_largest_tests_are_judged_or_stopped() {
    let counter = vec!["rmw[] r0 (add r0 1) x"; 64].join(";");
    assert_eq!(outcomes(&lisa("Models=sc", &counter, "exists x=64")), [vec![63, 64]].into());

    for thread in ["w[] x 1; r[] r0 x; w[] x 2; r[] r1 x", "rmw[] r0 (cas 0 1) x; rmw[] r1 (cas 1 0) x; r[] r2 x"] {
        let huge = lisa(&format!("Models={}", ["sc"; 16].join(",")), &[thread; 16].join("|"), "exists x=1");
        let polls = Cell::new(0);
        assert_eq!(allowed(&huge, &|| polls.replace(polls.get() + 1) == 20), Err(Stopped));
        assert_eq!(polls.get(), 21);
    }
}

#[test]
fn the_report_has_herds_layout() {
    let test = lisa("Models=sc,sc", "w[] x 1 | r[] r0 x", "~exists\n(1:r0=1  /\\ x=1)");
    let expected = "Test t Forbidden\nStates 2\n1:r0=0; [x]=1;\n1:r0=1; [x]=1;\nNo\nWitnesses\n\
        Positive: 1 Negative: 1\nCondition ~exists (1:r0=1 /\\ x=1)\nObservation t Sometimes 1 1\n";
    assert_eq!(herd_report(&test, &outcomes(&test)), expected);
}

#[test]
#[ignore = "needs the corpus folder, named by SHIMCHECK_CORPUS"]
fn the_corpus_verdicts_are_met() {
    let folder = PathBuf::from(std::env::var_os("SHIMCHECK_CORPUS").expect("SHIMCHECK_CORPUS is unset")).join("litmus");
    let table = std::fs::read_to_string(folder.join("expected.tsv")).unwrap();
    let disagreement = |line: &str| {
        let (file, verdict) = line.split_once('\t').unwrap();
        let test = match read(&Source::read(&folder.join(file)).unwrap()) {
            Ok(test) => test,
            Err(error) => return Some(error.to_string()),
        };
        let outcomes = outcomes(&test);
        let exactly_tso = !file.starts_with("x86") || outcomes == operational::outcomes(&test);
        (test.holds(&outcomes) != (verdict == "Ok") || !exactly_tso).then(|| line.to_owned())
    };
    assert!(!table.is_empty());
    assert_eq!(table.lines().filter_map(disagreement).collect_vec(), Vec::<String>::new());
}
