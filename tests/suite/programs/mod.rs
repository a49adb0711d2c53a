//! The check of every race-free program: each kind of bug that it must find, and what it shows of one.

mod generated;
mod inputs;
mod judge;
mod properties;

use serde_json::Value;

use crate::run::{Folder, project, system_text};

/// A built-in protocol with these declarations and processes added or replaced.
fn variant(base: &str, declarations: &str, controller: &str, processes: &str) -> String {
    format!("extends {base};\n{declarations}\nArchitecture {controller} {{\n{processes}\n}}\n")
}

/// With one request at a time for each block, on unordered networks, which hide no bug.
fn viper(declarations: &str, processes: &str) -> String {
    let declarations = format!("Network {{ Unordered req; Unordered resp; }};\n{declarations}");
    variant("viper", &declarations, "tcp", &format!("Process(Writing, {{load, store}}) {{ stall; }}\n{processes}"))
}

fn entry<'a>(report: &'a Value, kind: &str) -> &'a Value {
    let mut checks = report["checks"].as_array().unwrap().iter();
    checks.find(|check| check["kind"] == kind).unwrap_or_else(|| panic!("no {kind} check in {report}"))
}

/// Asserts that the check fails with a program which fails again when it is saved and run, and passes on `correct`.
#[track_caller]
fn failing_program(folder: &Folder, broken: &str, correct: &str) -> String {
    let report = folder.json(&[broken, "--skip-deadlock"], 1);
    assert_eq!(report["checks"][0]["verdict"], "pass", "the protocol check is not to see it");
    let violation = &entry(&report, "programs")["violation"];
    assert_eq!(violation["kind"], "forbidden-outcome");
    assert!(!violation["trace"].as_array().unwrap().is_empty());
    let [litmus, variant] = ["litmus", "variant"].map(|key| violation["program"][key].as_str().unwrap());
    folder.write("found.litmus", litmus);
    let again = folder.json(&[broken, "--skip-protocol", "--litmus", &format!("found.litmus#{variant}")], 1);
    assert_eq!(again["checks"][0]["violation"]["kind"], "forbidden-outcome");
    if !litmus.contains("as.") {
        folder.json(&[correct, "--skip-protocol", "--litmus", "found.litmus"], 0);
    }
    litmus.to_owned()
}

#[track_caller]
fn flat_failure(protocol: &str, base: &str) -> String {
    failing_program(Folder::new().write("broken.pcc", protocol), "broken.pcc", base)
}

#[test]
fn the_weakly_ordered_protocols_pass() {
    for protocol in ["rcc", "rcc-o", "denovo", "hmg", "viper", "viper-scoped", "msi-nt"] {
        let report = Folder::new().json(&[protocol, "--caches", "2"], 0);
        assert_eq!(entry(&report, "programs")["verdict"], "pass", "{protocol}");
    }
}

#[test]
fn an_atomic_must_release() {
    let send = "Process({I, V}, atomic, Acquiring) { req.send(Block(Atomic, ID, tcc.ID, access.value)); }";
    let program = flat_failure(&viper("", send), "viper");
    assert!(program.contains("rmw[acqrel,sys] r0 1 flag"), "{program}");
}

#[test]
fn a_release_must_wait_before_it_sends() {
    let late = "Transient { Waiting }
        Process({I, V}, release, Waiting) { req.send(Block(WriteThrough, ID, tcc.ID, access.value)); }
        Process(Waiting, TDSysWBAck) { stall; }
        Process(Waiting, Event(written), Writing) {}";
    assert!(flat_failure(&viper("", late), "viper").contains("w[rel,sys] flag 1"));
}

#[test]
fn a_bug_that_needs_a_long_history_is_found() {
    let skips = "Process(Acquiring, TDSysResp, Invalidating) {
        cl = TDSysResp.cl;
        if count == 4 { count = 0; State = I; } else { count = count + 1; }
    }";
    let program = flat_failure(&viper("Cache { int[0..4] count = 0; } tcp;", skips), "viper");
    assert_eq!(program.matches("[acq").count() - usize::from(program.contains("r0 1 flag")), 5, "{program}");
}

#[test]
fn a_thread_must_read_its_own_write() {
    let drops = variant("rcc", "", "cache", "Process(P, invalidate, I) { undefine dirty; }");
    let program = flat_failure(&drops, "rcc");
    assert!(!program.contains("P1"), "{program}");
}

#[test]
fn a_second_access_with_the_same_labels_is_issued() {
    let lost = viper("Access other_store: write, weak, cluster, partial;", "Process({I, V}, other_store, I) {}");
    assert!(flat_failure(&lost, "viper").contains("w[as.other_store] x 1"));
}

#[test]
fn an_atomic_in_two_steps_is_found() {
    let split = "Transient { Reading } Process({I, V}, atomic, Reading) {
        Event(written);
        req.send(Control(RdBlk, ID, tcc.ID));
    }
    Process(Reading, TDSysResp, Invalidating) {
        cl = TDSysResp.cl;
        req.send(Block(WriteThrough, ID, tcc.ID, update(cl, access.value)));
        await { when TDSysWBAck: break; }
    }";
    assert!(flat_failure(&viper("", split), "viper").contains("rmw["));
}

#[test]
fn an_atomic_must_not_read_its_own_write() {
    let returns_new = variant("denovo", "", "cache", "Process(Updated, Event(invalidate), O) {}");
    assert!(flat_failure(&returns_new, "denovo").contains("rmw["));
}

#[test]
fn a_bug_that_needs_a_whole_block_write_gets_a_program_with_one_location_in_each_block() {
    let keeps = "Process(O, FwdRegister) { resp.send(Control(AckO, ID, FwdRegister.src)); }";
    let program = flat_failure(&variant("denovo", "", "cache", keeps), "denovo");
    assert!(program.contains("_line") && !program.contains("Blocks"), "{program}");
}

#[test]
fn a_chain_through_the_data_itself_is_followed() {
    // The acquire reads the new value, but its own block keeps the old one.
    let keeps = "Transient { Keeping, Kept }
        Process(V, acquire, Keeping) { old = cl; req.send(Control(RdBlk, ID, tcc.ID)); }
        Process(Keeping, TDSysResp, Kept) { cl = TDSysResp.cl; }
        Process(Kept, Event(invalidate), V) { complete; cl = old; }";
    let program = flat_failure(&viper("Cache { Data old; } tcp;", keeps), "viper");
    assert!(!program.contains("flag"), "{program}");
}

#[test]
fn declaring_an_acquire_turns_no_check_off() {
    let msi = std::fs::read_to_string(project("protocols/msi.pcc")).unwrap();
    let weak = msi.replace("I, load,", "I, {load, acquire},").replace("M}, load)", "M}, {load, acquire})");
    let folder = Folder::new();
    folder.write("weak.pcc", &weak).write("broken.pcc", weak.replace("sharers.add(owner);", ""));
    failing_program(&folder, "broken.pcc", "weak.pcc");
}

#[test]
fn a_protocol_that_needs_its_ordered_network_is_unproved_and_not_blamed() {
    let send = "Process({I, V}, atomic, Acquiring) { req.send(Block(Atomic, ID, tcc.ID, access.value)); }";
    let folder = Folder::new();
    folder.write("p.pcc", variant("viper", "", "tcp", send));
    let report = folder.json(&["p.pcc", "--caches", "2"], 3);
    assert!(entry(&report, "programs")["reason"].as_str().unwrap().contains("ordered network"));
}

#[test]
fn many_clusters_are_taken_in_pairs_unless_all_are_asked_for() {
    let folder = Folder::new();
    let (cpu, gpu) = (("msi", "caches = 1"), ("gpu.pcc", "caches = 1"));
    folder.write("gpu.pcc", viper("", "")).write("s.toml", system_text("rcc", &[gpu, gpu, gpu, gpu]));
    let output = folder.run(&["s.toml", "--skip-deadlock"]);
    assert!(output.code == 0 && output.stdout.contains("three or more clusters"), "{output:?}");
    folder.write("s.toml", system_text("rcc", &[gpu, gpu, gpu]));
    assert!(entry(&folder.json(&["s.toml", "--skip-deadlock", "--all-clusters"], 0), "programs")["clusters"].is_null());
    folder
        .write("gpu.pcc", viper("", "Process({I, V}, store, I) {}"))
        .write("s.toml", system_text("msi", &[cpu, cpu, gpu]));
    let report = folder.json(&["s.toml", "--skip-deadlock"], 1);
    assert!(entry(&report, "programs")["violation"]["program"]["variant"].as_str().unwrap().contains("c2"));
}

#[test]
fn a_bug_in_a_system_is_blamed_on_the_protocol_that_has_it_alone() {
    let folder = Folder::new();
    let system = |gpu: &str| system_text("msi", &[("msi", "caches = 1"), (gpu, "caches = 1")]);
    let send = "Process({I, V}, atomic, Acquiring) { req.send(Block(Atomic, ID, tcc.ID, access.value)); }";
    folder
        .write("gpu.pcc", viper("", send))
        .write("broken.toml", system("gpu.pcc"))
        .write("good.toml", system("viper"));
    let program = failing_program(&folder, "broken.toml", "good.toml");
    assert!(program.contains("flag"), "{program}");
    let text = folder.run(&["broken.toml"]).stdout;
    assert!(text.contains("gpu alone") && text.contains("The fault is in the protocol `gpu`"), "{text}");
    assert_eq!(entry(&folder.json(&["good.toml"], 0), "programs")["verdict"], "pass");
}

#[test]
fn a_found_program_replays() {
    let folder = Folder::new();
    let lost = viper("", "Process({I, V}, store, I) {}");
    folder.write("p.pcc", lost).write("report.json", folder.json(&["p.pcc"], 1).to_string());
    assert_eq!(folder.run(&["replay", "p.pcc", "report.json"]).code, 1);
    assert_eq!(folder.write("p.pcc", viper("", "")).run(&["replay", "p.pcc", "report.json"]).code, 0);
}

#[test]
fn a_named_access_must_exist_and_be_strong_enough() {
    for (tags, reason) in [("as.nothing", "declares no write named `nothing`"), ("rel,as.store", "weaker than")] {
        let folder = Folder::new();
        folder.write("t.litmus", format!("LISA t\n{{ }}\n P0 ;\n w[{tags}] x 1 ;\nexists (x=0)\n"));
        let output = folder.run(&["viper", "--litmus", "t.litmus"]);
        assert!(output.code == 2 && output.stderr.contains(reason), "{output:?}");
    }
}
