//! `emit murphi` and `crosscheck`: against Rumur itself, and against stand-ins that print a chosen result.

use serde_json::{Value, json};

use crate::cases::{self, Case};
use crate::run::{Folder, system_text};

/// What no built-in protocol has: names that are Murphi's keywords, sets and flags in messages, a
/// negative range, copies of undefined values, and a stall that depends on a variable.
const ODD: &str = "
# NrCaches 2
Network { Unordered end; Ordered begin; };
Cache { State I; Data record; bool rule = false; } set[NrCaches] cache;
Directory { State I; Data record; set[NrCaches] ID state; ID var; int[-1..1] Node = 0; } directory;
Message Ask { bool for; };
Message Block { Data record; set[NrCaches] ID state; ID var; };
Access load: read, weak, cluster;
Access store: write, weak, cluster;
Architecture cache {
    Stable { I }
    Process(I, {load, store}, I) {
        msg = Ask(Get, ID, directory.ID, rule);
        end.send(msg);
        await {
            when Data:
                record = Data.record;
                rule = Data.state.contains(ID) != rule;
                msg = Block(Done, ID, directory.ID, record, Data.state, Data.var);
                end.send(msg);
                break;
        }
    }
}
Architecture directory {
    Stable { I }
    Process(I, Get) {
        if Node - 1 < 0 - 1 { stall; }
        Node = Node - 1;
        msg = Block(Data, ID, Get.src, record, state, var);
        begin.send(msg);
        if Get.for { state.del(Get.src); } else { state.add(Get.src); }
    }
    Process(I, Done) {
        Node = Node + 1;
        if Done.state.count() > 0 { var = Done.src; } else { var = Done.var; }
        if state.count() == 2 { state.del(var); var = Done.src; }
    }
}";

/// Every way in which a core or a cache touches a value: buffered, added to, swapped, and read at the end.
const UPDATES: &str = "LISA updates
{ x = 2; }
 P0                        | P1                    ;
 w[] x 1                   | rmw[] r0 (add r0 3) x ;
 r[] r0 x                  | f[sc]                 ;
 rmw[] r1 (cas 1 5) x      |                       ;
exists (x = 4)
";

/// The first check of a cross-check that must agree and exit with `code`.
#[track_caller]
fn agreed(folder: &Folder, arguments: &[&str], code: i32) -> Value {
    let output = folder.run(&[&["crosscheck", "--json", "--threads", "1"], arguments].concat());
    let mut report: Value = serde_json::from_str(&output.stdout).unwrap_or_else(|_| panic!("{}", output.stderr));
    assert_eq!((output.code, &report["agreement"]), (code, &json!("match")), "{}", report["checks"][0]["murphi"]);
    report["checks"][0].take()
}

#[track_caller]
fn assert_same_graph(check: &Value) {
    assert_eq!(check["murphi"]["exhaustive"], true);
    assert_eq!((&check["murphi"]["states"], &check["murphi"]["outcomes"]), (&check["states"], &check["outcomes"]));
}

#[test]
#[ignore = "needs rumur"]
fn rumur_finds_the_same_states() {
    let folder = cases::correct();
    folder.write("odd.pcc", ODD).write("small.toml", system_text("msi", &[("viper", "caches = 1")]));
    for arguments in
        [&["odd.pcc"][..], &["lazy.pcc", "--caches", "1", "--addresses", "2"], &["small.toml", "--no-liveness"]]
    {
        assert_same_graph(&agreed(&folder, arguments, 0));
    }
}

#[test]
#[ignore = "needs rumur"]
fn rumur_finds_the_same_outcomes() {
    let folder = Folder::new();
    folder.write("updates.litmus", UPDATES);
    let check = agreed(&folder, &["msi", "--model", "tso", "--skip-protocol", "--litmus", "updates.litmus"], 0);
    assert_same_graph(&check);
    assert!(check["outcomes"].as_array().unwrap().len() > 2);
}

#[test]
#[ignore = "needs rumur"]
fn rumur_finds_the_same_violations() {
    for kind in ["deadlock", "livelock", "forbidden-outcome"] {
        let is_one_check = |case: &Case| kind != "forbidden-outcome" || case.arguments().contains(&"RMW");
        let case = Case::all().into_iter().find(|case| case.expect == [kind] && is_one_check(case)).unwrap();
        let check = agreed(&case.broken(), &case.arguments(), 1);
        assert_eq!(check["murphi"]["violation"], kind, "{}", case.name);
    }
}

#[test]
#[ignore = "needs rumur"]
fn scalarsets_keep_the_verdict_with_fewer_states() {
    let folder = Folder::new();
    folder.write("odd.pcc", ODD);
    // Caches that send on an ordered network, and sets of caches in messages.
    for arguments in [&["odd.pcc"][..], &["viper", "--caches", "2"]] {
        let whole =
            folder.json(&[arguments, &["--engine", "concrete", "--no-symmetry", "--skip-programs"]].concat(), 0);
        let check = agreed(&folder, &[arguments, &["--scalarsets"]].concat(), 0);
        let [least, reduced, all] = [&check, &check["murphi"], &whole["checks"][0]].map(|one| one["states"].as_u64());
        assert!(least <= reduced && reduced < all, "{least:?} {reduced:?} {all:?}");
    }
    let case = Case::all().into_iter().find(|case| case.expect == ["swmr"]).unwrap();
    let check = agreed(&case.broken(), &[&case.arguments()[..], &["--scalarsets"]].concat(), 1);
    assert_eq!(check["murphi"]["violation"], "swmr", "{}", case.name);
}

#[test]
fn only_the_protocol_check_has_scalarsets_and_multisets() {
    let folder = Folder::new();
    let emit = |more: &[&str]| folder.run(&[&["emit", "murphi", "msi", "--caches", "2", "-o", "m.m"], more].concat());
    for (options, has) in [(&[][..], [false; 2]), (&["--scalarsets"], [true, false]), (&["--multisets"], [true; 2])] {
        assert_eq!(emit(options).code, 0);
        assert_eq!(["scalarset(2)", "multiset["].map(|text| folder.read("m.m").contains(text)), has, "{options:?}");
    }
    for options in
        [&["--scalarsets", "--litmus", "MP"][..], &["--scalarsets", "--homes", "2"], &["--multisets", "--liveness"]]
    {
        assert_eq!(emit(options).code, 2, "{options:?}");
    }
}

#[test]
fn a_model_has_the_users_names_and_replaces_only_a_model() {
    let folder = Folder::new();
    folder.write("odd.pcc", ODD).write("mine.m", "-- mine\n");
    for _ in 0..2 {
        assert_eq!(folder.run(&["emit", "murphi", "odd.pcc", "-o", "out/odd.m"]).code, 0);
    }
    let model = folder.read("out/odd.m");
    assert!(
        ["msg_Done", "l1_I", "b.record_2", "invariant \"deadlock\""].iter().all(|text| model.contains(text)),
        "{model}"
    );
    assert!(!model.contains("\nliveness"), "CMurphi could not read it");
    assert_eq!(folder.run(&["emit", "murphi", "odd.pcc", "-o", "mine.m"]).code, 2);
    assert_eq!(folder.read("mine.m"), "-- mine\n");
}

#[test]
fn a_model_is_of_one_variant() {
    let folder = Folder::new();
    let several = folder.run(&["emit", "murphi", "msi", "--litmus", "CoWR,CoRR", "-o", "model.m"]);
    assert!(several.code == 2 && several.stderr.contains("CoWR+msi+msi"), "{several:?}");
    assert!(!folder.path("model.m").exists());
    assert_eq!(folder.run(&["emit", "murphi", "msi", "--litmus", "CoWR+msi+msi", "-o", "."]).code, 0);
    assert!(folder.read("model.m").contains("\"forbidden-outcome\""));
}

#[test]
fn a_missing_tool_says_how_to_install_it() {
    let folder = Folder::new();
    let output = folder.command(&["crosscheck", "msi"]).env("PATH", folder.path("nothing")).output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("apt-get install rumur"));
    let output = folder.run(&["crosscheck", "msi", "--cmurphi", "nothing"]);
    assert!(output.code == 2 && output.stderr.contains("install CMurphi"), "{output:?}");
}

/// Cross-checks with a `rumur` that does nothing, and a compiler that makes `verifier` of this shell script.
#[cfg(unix)]
fn against(verifier: &str, arguments: &[&str]) -> (i32, String) {
    let folder = Folder::new();
    folder.write("verifier.sh", format!("#!/bin/sh\n{verifier}\n"));
    std::fs::create_dir(folder.path("bin")).unwrap();
    std::os::unix::fs::symlink("/usr/bin/true", folder.path("bin/rumur")).unwrap();
    let compiler = format!("sh -c 'cp {} verifier && chmod +x verifier' sh", folder.path("verifier.sh").display());
    let path = format!("{}:{}", folder.path("bin").display(), std::env::var("PATH").unwrap());
    let mut command = folder.command(&[&["crosscheck", "msi", "--caches", "1", "--no-liveness"], arguments].concat());
    let output = command.env("PATH", path).env("CC", compiler).output().unwrap();
    (output.status.code().unwrap(), String::from_utf8(output.stdout).unwrap())
}

#[cfg(unix)]
fn passing(states: u64) -> String {
    format!("echo 'No error found.'; echo '{states} states, 9 rules fired in 0s.'")
}

#[cfg(unix)]
fn own_states() -> u64 {
    Folder::new().json(&["msi", "--caches", "1", "--no-symmetry"], 0)["checks"][0]["states"].as_u64().unwrap()
}

#[test]
#[cfg(unix)]
fn a_mismatch_fails_with_both_figures() {
    let states = own_states();
    assert_eq!(against(&passing(states), &[]).0, 0);
    let (code, text) = against(&passing(states + 1), &[]);
    assert!(code == 1 && text.contains(&format!("states: shimcheck {states}, Rumur {}", states + 1)), "{text}");
    let (code, text) = against("echo 'invariant \"swmr\" failed'; exit 1", &[]);
    assert!(code == 1 && text.contains("verdict: shimcheck pass, Rumur fail"), "{text}");
    let litmus = ["--skip-protocol", "--litmus", "CoRR"];
    let (code, text) = against(&format!("echo 'outcome: 1:r0=0 1:r1=0'; {}", passing(1)), &litmus);
    assert!(code == 1 && text.contains("outcomes: shimcheck 3, Rumur 1; only shimcheck reaches"), "{text}");
}

#[test]
#[cfg(unix)]
fn a_verifier_that_does_not_finish_is_never_a_pass() {
    let crashed = format!("{}; exit 1", passing(own_states()));
    for verifier in ["exit 0", "echo 'overflow: raise l1_INBOX'; exit 1", &crashed] {
        assert_eq!(against(verifier, &[]).0, 3, "{verifier}");
    }
    assert_eq!(against("exec sleep 600", &["--timeout", "0.5"]).0, 3);
}

#[test]
#[cfg(unix)]
fn an_inbox_that_overflows_is_made_longer() {
    let verifier = format!(
        "grep -q 'l1_INBOX: [4-9];' model.m || {{ echo 'overflow: raise'; exit 1; }}; {}",
        passing(own_states())
    );
    assert_eq!(against(&verifier, &[]).0, 0);
}
