//! Deadlock across addresses. Each condition of the argument in `docs/deadlock.md` has a protocol here that breaks it.

mod interconnect;
mod mutants;
mod vnets;

use serde_json::Value;

use crate::run::{Folder, system_text};

const LOCKING: &str = include_str!("locking.pcc");
const LAZY: &str = include_str!("../../cases/correct/lazy.pcc");
const OWNED: &str = include_str!("../../cases/correct/owned.pcc");

#[track_caller]
fn edited(text: &str, edits: &[(&str, &str)]) -> String {
    edits.iter().fold(text.to_owned(), |text, (old, new)| {
        assert!(text.contains(old), "{old}");
        text.replace(old, new)
    })
}

/// The deadlock check of a run whose protocol check passes.
#[track_caller]
fn check_in(folder: &Folder, arguments: &[&str], code: i32) -> Value {
    let mut report = folder.json(arguments, code);
    assert_eq!((&report["checks"][0]["verdict"], &report["checks"][1]["kind"]), (&"pass".into(), &"deadlock".into()));
    report["checks"][1].take()
}

#[track_caller]
fn check(protocol: &str, options: &[&str], code: i32) -> Value {
    check_in(Folder::new().write("p.pcc", protocol), &[&["p.pcc"], options].concat(), code)
}

#[track_caller]
fn assert_proved(check: &Value) {
    assert!(check["verdict"] == "pass" && check["addresses"].is_null() && check["doubt"].is_null(), "{check}");
}

/// The notes of its violation.
#[track_caller]
fn assert_deadlocks(check: &Value) -> String {
    let steps = check["violation"]["trace"].as_array().unwrap();
    assert_eq!(check["violation"]["kind"], "deadlock");
    assert!(["a", "b"].iter().all(|address| steps.iter().any(|step| step["address"] == *address)), "{check}");
    check["violation"]["notes"].to_string()
}

fn head_of_line() -> String {
    edited(LOCKING, &[("Unordered req", "Ordered req"), ("unlock.send", "req.send")])
}

/// An acquire locks the block at the directory, and unlocks it before or after its event.
fn unlocking(is_after_event: bool) -> String {
    let unlock = "msg = Control(Unlock, ID, directory.ID); resp.send(msg);";
    let (before, after) = if is_after_event { ("", unlock) } else { (unlock, "") };
    let acquire = format!(
        "Process({{I, V}}, acquire, V) {{
            msg = Control(Lock, ID, directory.ID); req.send(msg);
            await {{ when Value: cl = Value.cl; {before} Event(invalidate); {after} break; }}
        }}"
    );
    let lock =
        "Process(V, Lock) { msg = Block(Value, ID, Lock.src, cl); resp.send(msg); await { when Unlock: break; } }";
    let old = "Process({I, V}, acquire, Acquiring) { msg = Control(Read, ID, directory.ID); req.send(msg); }";
    edited(LAZY, &[(old, &acquire), ("Process(V, Read)", &format!("{lock}\nProcess(V, Read)"))])
}

#[test]
fn built_in_protocols_are_proved_for_any_number_of_addresses() {
    for name in ["msi", "moesi", "cxl", "chi", "spandex", "amd-moesi", "rcc", "rcc-o", "denovo", "hmg", "viper"] {
        assert_proved(&check_in(&Folder::new(), &[name, "--caches", "2", "--skip-programs"], 0));
    }
    // A forward waits for another only with three caches, and then for an older one.
    assert_proved(&check(OWNED, &["--caches", "3"], 0));
}

#[test]
fn a_system_is_proved_from_its_clusters() {
    let folder = Folder::new();
    for global in ["msi", "rcc"] {
        folder.write("s.toml", system_text(global, &[("rcc", "caches = 1"), ("rcc", "caches = 1")]));
        let check = check_in(&folder, &["s.toml"], 0);
        assert_proved(&check);
        assert_eq!((&check["engine"], check["components"].as_array().unwrap().len()), (&"compositional".into(), 2));
    }
}

#[test]
fn a_shim_raises_no_idle_event_in_which_it_could_lose_a_block() {
    let folder = Folder::new();
    for global in ["rcc-o", "denovo"] {
        folder.write("s.toml", system_text(global, &[("mesi", ""), ("rcc", "")]));
        assert_proved(&check_in(&folder, &["s.toml", "--skip-programs"], 0));
    }
}

#[test]
fn a_message_must_not_wait_for_a_younger_one_of_its_queues() {
    assert_proved(&check(&edited(LOCKING, &[("Unordered", "Ordered")]), &[], 0));
    let notes = assert_deadlocks(&check(&head_of_line(), &[], 1));
    assert!(notes.contains("is queued behind Lock") && notes.contains("head first: Lock"), "{notes}");
}

#[test]
fn a_cluster_or_a_global_protocol_that_blocks_its_queue_fails_in_a_system() {
    let folder = Folder::new();
    let unblocks = [
        ("cl = DataM.cl; break;", "cl = DataM.cl; msg = Control(Unblock, ID, directory.ID); req.send(msg); break;"),
        ("GetM.src, cl);\n        resp.send(msg);", "GetM.src, cl); resp.send(msg); await { when Unblock: break; }"),
        (
            "fwd.send(msg);\n        owner = GetM.src;",
            "fwd.send(msg); owner = GetM.src; await { when Unblock: break; }",
        ),
    ];
    for (network, code) in [("Unordered req", 0), ("Ordered req", 1)] {
        folder.write("p.pcc", edited(OWNED, &unblocks).replace("Unordered req", network)).write("mi.pcc", OWNED);
        let systems = [system_text("p.pcc", &[("mi.pcc", "caches = 1"); 2]), system_text("mi.pcc", &[("p.pcc", "")])];
        for system in systems {
            let check = check_in(folder.write("s.toml", system), &["s.toml"], code);
            if code == 0 { assert_proved(&check) } else { drop(assert_deadlocks(&check)) }
        }
    }
}

#[test]
fn queues_that_wait_for_each_other_are_proved_if_the_older_message_goes_first() {
    let forward = "msg = Control(Fwd, GetM.src, owner);\n        fwd.send(msg);";
    let either = "msg = Control(Fwd, GetM.src, owner); either { fwd.send(msg); } or { other.send(msg); }";
    // An eviction relies on the order of the forwards, so no cache may begin one.
    let never = [
        (
            "Stable { I, M }\n\n    Process(I, {load",
            "Stable { I, M, X } Process(X, {load, store, atomic}) {} Process(I, {load",
        ),
        ("Process(M, evict", "Process(X, evict"),
    ];
    let edits = [&[("Ordered fwd;", "Ordered fwd; Ordered other;"), (forward, either)][..], &never].concat();
    assert_proved(&check(&edited(OWNED, &edits), &["--caches", "3"], 0));
}

#[test]
fn a_block_that_holds_up_an_event_must_not_wait_for_one() {
    assert_proved(&check(&unlocking(false), &[], 0));
    assert!(assert_deadlocks(&check(&unlocking(true), &[], 1)).contains("holds up the event invalidate"));
}

#[test]
fn a_stable_state_must_not_stall_an_event() {
    let stalls = edited(LAZY, &[("Process({V, D}, load) {}", "Process({V, D}, load) {} Process(V, flush) { stall; }")]);
    assert!(assert_deadlocks(&check(&stalls, &["--caches", "1"], 1)).contains("holds up the event flush in V"));
}

/// A pass for two addresses only, with why.
#[track_caller]
fn assert_doubted(check: &Value, why: &str) {
    assert!(check["addresses"] == 2 && check["doubt"].as_str().unwrap().contains(why), "{check}");
}

#[test]
fn the_schedule_must_reach_a_quiescent_state() {
    assert_doubted(&check(include_str!("robbing.pcc"), &[], 0), "taken oldest first may be retried for ever");
    assert_proved(&check(include_str!("robbing.pcc"), &["--caches", "1"], 0));
}

#[test]
fn events_must_not_be_raised_for_ever() {
    let again = "Process(Invalidating, Event(invalidate), V) { either {} or { State = Invalidating; } }";
    let text = edited(LAZY, &[("Process(Invalidating, Event(invalidate), V) {}", again)]);
    assert_doubted(&check(&text, &["--caches", "1"], 0), "events may be raised for ever");
}

#[test]
fn a_cycle_that_no_run_closes_passes_only_for_the_addresses_searched() {
    let (folder, arguments) = (Folder::new(), ["p.pcc", "--buffers", "3"]);
    assert_doubted(&check_in(folder.write("p.pcc", LOCKING), &arguments, 0), "needs room on");
    assert!(folder.run(&arguments).stdout.contains("more than 2 addresses is unproved"));
    // Each address puts at most two messages in a queue.
    assert_eq!(check(LOCKING, &["--buffers", "20"], 0)["addresses"], 10);
}

#[test]
fn a_system_whose_global_protocol_retries_is_proved_from_its_clusters() {
    let folder = Folder::new();
    let retry = "await { when Nack: msg = Control(GetM, ID, directory.ID); req.send(msg); when DataM:";
    let refuse = "Process(M, GetM) { either { msg = Control(Nack, ID, GetM.src); resp.send(msg); break; } or {}";
    folder.write("g.pcc", edited(OWNED, &[("await { when DataM:", retry), ("Process(M, GetM) {", refuse)]));
    let found = check_in(folder.write("s.toml", system_text("g.pcc", &[("msi", "caches = 1"); 2])), &["s.toml"], 0);
    assert_proved(&found);
    assert!(found["engine"] == "compositional" && found["notes"].to_string().contains("c0.l2 takes Nack"), "{found}");
}

#[test]
fn a_limit_leaves_the_check_incomplete_and_names_the_cycle() {
    let found = check(LOCKING, &["--caches", "3", "--buffers", "3", "--homes", "4", "--timeout", "2"], 3);
    assert!(found["verdict"] == "incomplete" && found["doubt"].as_str().unwrap().contains("p.pcc:"), "{found}");
}

#[test]
fn a_deadlock_replays_until_it_is_mended() {
    let folder = Folder::new();
    let shared = edited(LOCKING, &[("unlock.send", "req.send")]);
    for (broken, options) in [(head_of_line(), &[][..]), (shared, &["--queues", "shared", "--homes", "2"])] {
        folder.write("r.json", folder.write("p.pcc", broken).json(&[&["p.pcc"], options].concat(), 1).to_string());
        assert_eq!(folder.json(&["replay", "p.pcc", "r.json"], 1)["checks"][0]["violation"]["kind"], "deadlock");
        folder.write("p.pcc", LOCKING).json(&["replay", "p.pcc", "r.json"], 0);
    }
}

/// The directory refuses a request while the block is locked, and the cache asks again.
fn refusing() -> String {
    let retry = "when Nack: msg = Control(Lock, ID, directory.ID); req.send(msg);\n when Grant:";
    let refuse = "when Lock: msg = Control(Nack, ID, Lock.src); resp.send(msg);\n when Unlock:";
    edited(LOCKING, &[("when Grant:", retry), ("when Unlock:", refuse)])
}

#[test]
fn an_endless_retry_is_a_pass_with_a_note_that_has_the_loop() {
    let notes = check(&refusing(), &[], 0)["notes"].to_string();
    assert!(notes.contains("starvation") && notes.contains("takes Nack, sends Lock (p.pcc:"), "{notes}");
    assert!(check(LOCKING, &[], 0)["notes"].is_null());
}
