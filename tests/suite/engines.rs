//! The engines, the threads and the cache change no result.

use serde_json::Value;

use crate::run::{Folder, project, system_text};

const ONE: &str = "caches = 1";

fn column(report: &Value, field: &str) -> Vec<Value> {
    report["checks"].as_array().unwrap().iter().map(|check| check[field].clone()).collect()
}

fn protocol(name: &str) -> String {
    std::fs::read_to_string(project(&format!("protocols/{name}.pcc"))).unwrap()
}

#[test]
fn the_readme_system_passes_every_check() {
    let report = Folder::new().json(&[&project("protocols/systems/cpu-gpu.toml"), "--litmus", "all"], 0);
    assert!(column(&report, "verdict").iter().all(|verdict| verdict == "pass"));
    assert!(column(&report, "unconfirmed").iter().all(Value::is_null));
    assert!(column(&report, "name").len() > 1800);
    for component in report["checks"][0]["components"].as_array().unwrap() {
        assert!(component["abstract_states"].as_u64().unwrap() * 10 < component["states"].as_u64().unwrap());
    }
}

#[test]
fn both_engines_reach_the_same_outcomes() {
    let folder = Folder::new();
    let tests = "CoWR+cpu+cpu,CoWR+gpu-rel-acq+cpu,MP+gpu+gpu,MP+gpu-rel.cluster+gpu-acq.cluster,MP+cpu+cpu";
    let system = project("protocols/systems/cpu-gpu.toml");
    let [concrete, composed] = ["concrete", "compositional"].map(|engine| {
        let report = folder.json(&[&system, "--skip-protocol", "--litmus", tests, "--engine", engine], 0);
        assert!(column(&report, "engine").iter().all(|used| used == engine));
        (column(&report, "name"), column(&report, "outcomes"))
    });
    assert_eq!(concrete, composed);
}

#[test]
fn counts_depend_neither_on_threads_nor_on_fingerprints() {
    let folder = Folder::new();
    folder.write("s.toml", system_text("msi", &[("mesi", ONE), ("mesi", ONE)]));
    for engine in ["concrete", "compositional"] {
        let counts = [&["--threads", "1"][..], &["--threads", "2"], &["--threads", "5"], &["--exact"]].map(|more| {
            let report =
                folder.json(&[&["s.toml", "--litmus", "CoWR", "--no-cache", "--engine", engine], more].concat(), 0);
            ["states", "transitions", "depth"].map(|field| column(&report, field))
        });
        assert!(counts.iter().all(|one| *one == counts[0]), "{counts:?}");
    }
}

/// With one thread the first checks take turns, and with one for every core they run side by side.
#[test]
fn checks_that_run_side_by_side_report_what_they_do_in_turn() {
    let folder = Folder::new();
    folder.write("stale.pcc", protocol("msi").replace("cl = PutM.cl;", ""));
    folder.write("keeps.pcc", "extends viper; Architecture tcp { Process(V, invalidate, V) {} }");
    folder.write("good.toml", system_text("msi", &[("mesi", ""), ("rcc", ONE)]));
    folder.write("stale.toml", system_text("msi", &[("stale.pcc", ""), ("rcc", ONE)]));
    let runs = [
        ("good.toml", "pass pass pass pass pass pass"),
        ("stale.toml", "fail pass fail pass"),
        ("stale.toml --keep-going", "fail skipped pass fail pass skipped"),
        ("msi-nt --homes 2 --queues shared --caches 3", "pass fail"),
        ("keeps.pcc", "pass pass fail"),
    ];
    let all = (1 + std::thread::available_parallelism().unwrap().get()).to_string();
    for (command, verdicts) in runs {
        let code = i32::from(verdicts.contains("fail"));
        let [in_turn, together] = ["1", &all].map(|threads| {
            let arguments = Vec::from_iter(command.split(' ').chain(["--no-cache", "--threads", threads]));
            let report = folder.json(&arguments, code);
            ["verdict", "name", "engine", "states", "components"].map(|field| column(&report, field))
        });
        assert_eq!(in_turn, together, "{command}");
        assert_eq!(together[0], Vec::from_iter(verdicts.split(' ')), "{command}");
    }
}

/// A write that another cluster performs away from its cache can bring a new value before it completes.
#[test]
fn a_cluster_is_abstracted_again_beside_one_whose_writes_float() {
    let folder = Folder::new();
    let [plain, floating] = ["msi", "msi-nt"].map(|other| {
        folder.write("s.toml", system_text("msi-nt", &[("mesi", ""), (other, ONE)]));
        let report = folder.json(&["s.toml", "--skip-deadlock", "--skip-programs"], 0);
        let data = &report["checks"][0]["components"][2];
        assert_eq!(data["name"], "c0 (data)");
        data["states"].as_u64().unwrap()
    });
    assert!(plain < floating, "{plain} {floating}");
}

#[test]
fn symmetry_merges_at_most_one_state_for_each_renaming() {
    // The first is small enough to be searched in full, and the second has partial-order reduction.
    for protocol in ["msi", "msi-nt"] {
        let states = |more: &[&str]| {
            Folder::new().json(&[&[protocol, "--caches", "3"], more].concat(), 0)["checks"][0]["states"]
                .as_u64()
                .unwrap()
        };
        let (reduced, full) = (states(&[]), states(&["--no-symmetry"]));
        assert!(10 * reduced < full && full <= 12 * reduced, "{protocol}: {reduced} {full}");
    }
}

#[test]
fn a_cache_that_only_prefetches_adds_states_and_no_outcome() {
    let folder = Folder::new();
    let [own, all] = [&[][..], &["--prefetch-all"]]
        .map(|more| folder.json(&[&["mesi", "--litmus", "ISA2"], more].concat(), 0)["checks"][2].clone());
    assert_eq!(own["outcomes"], all["outcomes"]);
    assert!(own["components"][0]["states"].as_u64() < all["components"][0]["states"].as_u64());
}

#[test]
fn the_cache_redoes_what_an_edit_touches_and_trusts_no_damage() {
    let folder = Folder::new();
    folder.write("s.toml", system_text("msi", &[("mesi", ""), ("mine.pcc", "")])).write("mine.pcc", protocol("msi"));
    let arguments = ["s.toml", "--litmus", "MP", "--engine", "compositional"];
    let entries = || {
        Vec::from_iter(
            std::fs::read_dir(folder.path(".cache")).into_iter().flatten().map(|entry| entry.unwrap().path()),
        )
    };
    let results = |report: Value| ["states", "components", "outcomes"].map(|field| column(&report, field));
    let fresh = results(folder.json(&[&arguments[..], &["--no-cache"]].concat(), 0));
    assert!(entries().is_empty());

    // Two abstractions of each cluster, the proof against deadlock, the variants on either cluster and on both, and for
    // each protocol alone two abstractions and its pass.
    assert_eq!((results(folder.json(&arguments, 0)), entries().len()), (fresh.clone(), 17));
    folder.write("mine.pcc", format!("// A comment.\n{}", protocol("msi").replace("sharers", "readers")));
    assert_eq!((results(folder.json(&arguments, 0)), entries().len()), (fresh.clone(), 17));
    for entry in entries() {
        let bytes = std::fs::read(&entry).unwrap();
        std::fs::write(entry, &bytes[..bytes.len() - 1]).unwrap();
    }
    assert_eq!(results(folder.json(&arguments, 0)), fresh);
    folder.write("mine.pcc", protocol("msi").replace("int[0..NrCaches] received", "int[0..NrCaches+1] received"));
    let [states, _, outcomes] = results(folder.json(&arguments, 0));
    assert_eq!((&states, &outcomes, entries().len()), (&fresh[0], &fresh[2], 25));

    folder.write("mine.pcc", protocol("msi").replace("cl = PutM.cl;", ""));
    let failed = folder.json(&arguments, 1);
    assert_eq!(
        (&failed["checks"][0]["engine"], &failed["checks"][0]["violation"]["kind"]),
        (&"compositional".into(), &"stale-data".into())
    );
}

#[test]
fn a_protocol_that_passed_alone_is_reported_from_the_cache_as_it_was() {
    let folder = Folder::new();
    folder.write("s.toml", system_text("msi", &[("mesi", ""), ("rcc", "")]));
    let [first, again] = [(); 2].map(|()| {
        let report = folder.json(&["s.toml", "--engine", "compositional"], 0);
        Vec::from_iter(report["checks"].as_array().unwrap().iter().filter(|check| check["kind"] == "input").cloned())
    });
    assert_eq!((first.len(), again.len()), (3, 3));
    for (mut first, again) in first.into_iter().zip(again) {
        first["seconds"] = 0.0.into();
        assert_eq!(first, again);
    }
}

#[test]
fn shims_that_can_take_a_block_from_each_other_for_a_while_are_cut_and_for_ever_are_caught() {
    let folder = Folder::new();
    folder.write("s.toml", system_text("rcc-o", &[("mesi", ONE), ("mesi", ONE)]));
    let report = folder.json(&["s.toml", "--engine", "compositional", "--skip-deadlock"], 0);
    assert_eq!(report["checks"][0]["engine"], "compositional");

    // A shim that no cache needs the block for gives it up, and asks for it back at once.
    let greedy = r#"
        Process(Greedy, DataO, "I/O") { cl = DataO.cl; }
        Process(Greedy, {FwdGetV, FwdGetO, FwdGetOData}) { stall; }
        Process("I/O", FwdGetOData, Greedy) {
            msg = Control(GetOData, ID, directory.ID);
            req.send(msg);"#;
    folder.json(&["emit", "dsl", "s.toml", "-o", "out"], 0);
    for file in ["out/c0.fused.pcc", "out/c1.fused.pcc"] {
        let shim = folder.read(file).replace("Transient {", "Transient { Greedy,");
        folder.write(file, shim.replace(r#"Process("I/O", FwdGetOData, "I/I") {"#, greedy));
    }
    let report = folder.json(&["out/fused.toml", "--engine", "compositional"], 1);
    assert_eq!(report["checks"][0]["violation"]["kind"], "livelock");
}

#[test]
fn a_tiny_variant_by_itself_is_searched_whole() {
    let (folder, system) = (Folder::new(), project("protocols/systems/cpu-gpu.toml"));
    let first =
        |tests| folder.json(&[&system, "--skip-protocol", "--no-cache", "--litmus", tests], 0)["checks"][0].clone();
    let (alone, among_many) = (first("CoWR+cpu+cpu"), first("CoWR"));
    assert_eq!([&alone["engine"], &among_many["engine"]], ["concrete", "compositional"]);
    assert_eq!((&alone["name"], &alone["outcomes"]), (&among_many["name"], &among_many["outcomes"]));
}

/// Stores are posted without an acknowledgement, so only the order of `req` keeps two of them in order.
const POSTED_WRITES: &str = "
Network { Ordered req; Unordered resp; };
Cache { State I; Data cl; } set[2] cache;
Directory { State V; Data cl; } directory;
Message Control {};
Message Block { Data cl; };
Architecture cache {
    Stable { I }
    Process(I, store) { msg = Block(Write, ID, directory.ID, access.value); req.send(msg); }
    Process(I, load) {
        msg = Control(Read, ID, directory.ID);
        req.send(msg);
        await { when Reply: cl = Reply.cl; break; }
    }
}
Architecture directory {
    Stable { V }
    Process(V, Write) { cl = Write.cl; }
    Process(V, Read) { msg = Block(Reply, ID, Read.src, cl); resp.send(msg); }
}";

#[test]
fn refinement_removes_a_counterexample_that_only_separate_queues_allow() {
    let folder = Folder::new();
    let check = |text: &str, code| {
        let arguments = ["posted.pcc", "--skip-protocol", "--litmus", "MP", "--engine", "compositional"];
        folder.write("posted.pcc", text).json(&arguments, code)["checks"][0].clone()
    };
    let ordered = check(POSTED_WRITES, 0);
    assert_eq!((&ordered["engine"], ordered["outcomes"].as_array().unwrap().len()), (&"concrete".into(), 3));
    let unordered = check(&POSTED_WRITES.replace("Ordered req", "Unordered req"), 1);
    assert_eq!(unordered["engine"], "compositional");
    assert_eq!(unordered["violation"]["kind"], "forbidden-outcome");
}

#[test]
fn a_flat_protocol_is_cut_at_its_caches_and_a_retry_must_come_to_an_end() {
    let folder = Folder::new();
    let check = |change: &str, code| {
        folder.write("p.pcc", format!("extends chi; {change}"));
        let arguments = ["p.pcc", "--caches", "2", "--engine", "compositional", "--skip-programs"];
        folder.json(&arguments, code)["checks"][0].clone()
    };
    let passed = check("", 0);
    assert_eq!(
        (&passed["engine"], &passed["components"][1]["name"]),
        (&"compositional".into(), &"l1[1] (control)".into())
    );
    let stale = check(
        "Architecture home { Process(O_CopyBack, CopyBackWrData_PD, O) { forget_owned(CopyBackWrData_PD.src); } }",
        1,
    );
    assert_eq!((&stale["engine"], &stale["violation"]["kind"]), (&"compositional".into(), &"stale-data".into()));
    let refuses = "Architecture home { Process(I, MakeUnique) {
        rsp.send(Control(RetryAck, ID, MakeUnique.src));
        rsp.send(Control(PCrdGrant, ID, MakeUnique.src));
    } }";
    assert_eq!(check(refuses, 1)["violation"]["kind"], "livelock");
}
