//! `--homes`, `--queues` and `--buffers`.

use super::{LAZY, LOCKING, OWNED, assert_deadlocks, assert_proved, check, check_in, edited};
use crate::run::{Folder, system_text};

#[test]
fn caches_that_stall_forwards_deadlock_with_two_homes_and_shared_queues() {
    for options in [&["--homes", "2"], &["--queues", "shared"]] {
        assert_proved(&check(OWNED, &[&["--caches", "3"], &options[..]].concat(), 0));
    }
    let found = check_in(&Folder::new(), &["msi", "--homes", "2", "--queues", "shared", "--caches", "3"], 1);
    assert!(assert_deadlocks(&found).contains("The queue of fwd at l1["));
    assert!(found["violation"]["controllers"].to_string().contains(r#""dir[0]","dir[1]""#));
}

#[test]
fn a_shared_queue_blocks_an_unordered_network_too() {
    let together = edited(LOCKING, &[("unlock.send", "req.send")]);
    assert_proved(&check(&together, &[], 0));
    assert_proved(&check(LOCKING, &["--queues", "shared", "--homes", "2"], 0));
    let found = check(&together, &["--queues", "shared"], 1);
    assert!(found["violation"]["notes"].to_string().contains("The queue of req at dir holds, head first: Lock"));
}

#[test]
fn a_handler_must_send_only_to_lower_classes() {
    let apart =
        [("Unordered unlock;", "Unordered unlock; Unordered done;"), ("src);\n                resp", "src);\n done")];
    assert_proved(&check(&edited(LOCKING, &apart), &["--buffers", "1"], 0));
    let together = edited(LOCKING, &[("unlock.send", "req.send"), ("resp.send", "req.send")]);
    let found = check(&together, &["--buffers", "1", "--caches", "1"], 1);
    assert!(assert_deadlocks(&found).contains("where there is no room"));
}

#[test]
fn the_system_file_has_the_same_keys() {
    let folder = Folder::new();
    let system = system_text("msi", &[("msi", "caches = 1"); 3]);
    folder.write("s.toml", format!("{system}[check]\nhomes = 2\nqueues = 'shared'\n"));
    assert_deadlocks(&check_in(&folder, &["s.toml"], 1));
    assert_proved(&check_in(&folder, &["s.toml", "--homes", "1"], 0));
}

#[test]
fn a_value_out_of_range_is_refused_with_the_reason() {
    let folder = Folder::new();
    let options: [(&[&str], _); 5] = [
        (&["--homes", "0"], "from 1 to 4"),
        (&["--buffers", "0"], "from 1 to 250"),
        (&["--buffers", "-1"], "from 1 to 250"),
        (&["--queues", "some"], "pairs"),
        (&["--queues", "pairs", "--buffers", "1"], "shared queues"),
    ];
    for (options, reason) in options {
        let output = folder.run(&[&["msi"], options].concat());
        assert!(output.code == 2 && output.stderr.contains(reason), "{output:?}");
    }
    for keys in ["homes = 0", "homes = 5", "buffers = 0", "queues = 'some'", "queues = 'pairs'\nbuffers = 1"] {
        let output =
            folder.write("s.toml", format!("[check]\n{keys}\n{}", system_text("msi", &[("msi", "")]))).run(&["s.toml"]);
        assert!(output.code == 2 && output.stderr.contains("s.toml:2"), "{output:?}");
    }
}

#[test]
#[ignore = "needs Rumur"]
fn murphi_has_the_same_homes_and_queues() {
    let together = edited(LOCKING, &[("unlock.send", "req.send")]);
    let shared = ["--homes", "2", "--queues", "shared"];
    for (text, options, code) in [(OWNED, &shared[..], 0), (OWNED, &shared[..2], 0), (&together, &shared[2..], 1)] {
        under_rumur(text, options, code);
    }
}

/// Rumur's side of the deadlock check, which must agree with shimcheck's.
#[track_caller]
fn under_rumur(protocol: &str, options: &[&str], code: i32) -> serde_json::Value {
    let arguments = [&["crosscheck", "p.pcc", "--threads", "1"], options].concat();
    let murphi = Folder::new().write("p.pcc", protocol).json(&arguments, code)["checks"][1]["murphi"].take();
    assert!(murphi["agreement"] == "match" && murphi["exhaustive"] == (code == 0), "{murphi}");
    murphi
}

#[test]
#[ignore = "needs Rumur"]
fn murphi_deadlocks_on_a_full_buffer_and_not_on_a_larger_one() {
    let together = edited(LOCKING, &[("unlock.send", "req.send"), ("resp.send", "req.send")]);
    assert_eq!(under_rumur(&together, &["--caches", "1", "--buffers", "1"], 1)["violation"], "deadlock");
    under_rumur(&together, &["--caches", "1", "--buffers", "250"], 0);
}

#[test]
#[ignore = "needs Rumur"]
fn murphi_loses_the_same_states_to_small_buffers() {
    let states = |room| under_rumur(LOCKING, &["--buffers", room], 0)["states"].as_u64().unwrap();
    assert!(states("2") < states("4"));
}

#[test]
#[ignore = "needs Rumur"]
fn murphi_needs_room_for_all_that_an_event_makes_the_blocks_send() {
    under_rumur(LAZY, &["--buffers", "2", "--no-liveness"], 0);
    assert_eq!(under_rumur(LAZY, &["--caches", "1", "--buffers", "1"], 1)["violation"], "deadlock");
}

#[test]
fn only_a_model_of_the_deadlock_check_has_buffers() {
    let folder = Folder::new();
    let has_buffers = |options: &[&str]| {
        let output = folder.run(&[&["emit", "murphi", "msi", "--caches", "1", "-o", "m.m"], options].concat());
        assert_eq!(output.code, 0, "{output:?}");
        folder.read("m.m").contains("BUFFERS: 2;")
    };
    assert!(has_buffers(&["--buffers", "2"]));
    assert!(!has_buffers(&["--queues", "shared"]) && !has_buffers(&["--buffers", "2", "--litmus", "CoWR+msi+msi"]));
}
