//! Bad input exits with 2, and says where and why on standard error.

use crate::debugging::{MSI, edited, line_of};
use crate::run::{Folder, system_text};

#[track_caller]
fn assert_refused(folder: &Folder, arguments: &[&str], expected: &[&str]) {
    let output = folder.run(arguments);
    assert!(output.code == 2 && output.stdout.is_empty(), "{arguments:?}: {output:?}");
    assert!(expected.iter().all(|part| output.stderr.contains(part)), "{expected:?} is not in:\n{}", output.stderr);
}

#[test]
fn a_bad_system_file_is_refused_at_its_line() {
    let cluster = |more| system_text("msi", &[("msi", more)]);
    let cases = [
        (cluster("cachse = 2"), ["s.toml:6", "did you mean `caches`?"]),
        (cluster("caches = 0"), ["s.toml:6", "must be from 1"]),
        (cluster("caches = 1000000"), ["s.toml:6", "must be from 1"]),
        (cluster("caches = 'two'"), ["s.toml:6", "expected"]),
        (cluster("model = 'tos'"), ["s.toml:6", "tso"]),
        (cluster("shim = 'gone.pcc'"), ["s.toml:6", "cannot read gone.pcc"]),
        (cluster("map = { GetMM = 'GetM' }"), ["s.toml:6", "did you mean `GetM`?"]),
        (cluster("map = { GetM = 'GetS' }"), ["s.toml:6", "GetS"]),
        (cluster("[check"), ["s.toml:6", "error"]),
        (system_text("meesi", &[("msi", "")]), ["s.toml:2", "did you mean `mesi`?"]),
        (system_text("msi", &[("gone.pcc", "")]), ["s.toml:5", "cannot read gone.pcc"]),
        (system_text("msi", &[("msi", "caches = 1"); 9]), ["s.toml:", "at most 8 clusters"]),
        (system_text("msi", &[]), ["s.toml:1", "[[cluster]]"]),
        (String::new(), ["s.toml", "[global]"]),
    ];
    for (text, expected) in cases {
        assert_refused(Folder::new().write("s.toml", text), &["s.toml"], &expected);
    }
}

#[test]
fn a_bad_protocol_is_refused_at_its_line() {
    let cases = [
        ("Process(S, Inv, I)", "Process(S, Inv, Gone)", "unknown state `Gone`"),
        ("sharers.clear();", "sharres.clear();", "did you mean `sharers`?"),
        ("sharers.clear();", "sharers.clear(;", "expected"),
        ("expected = DataM.acks;", "expected = DataM.cl;", "expected"),
    ];
    for (old, new, cause) in cases {
        let place = format!("p.pcc:{}:", line_of(MSI, old));
        assert_refused(Folder::new().write("p.pcc", edited(MSI, old, new)), &["p.pcc"], &[&place, cause]);
    }
}

#[test]
fn a_bad_litmus_test_is_refused_before_any_check_runs() {
    let folder = Folder::new();
    folder.write("t.litmus", "LISA T\n{ }\n P0 ;\n w[] x ;\nexists (x=1)\n");
    assert_refused(&folder, &["msi", "--litmus", "t.litmus"], &["t.litmus:4"]);
    assert_refused(&folder, &["msi", "--litmus", "IRWI"], &["did you mean `IRIW`?"]);
    assert_refused(&folder, &["msi", "--litmus", "gone.litmus"], &["cannot read gone.litmus"]);
}

#[test]
fn bad_usage_and_unreadable_files_are_refused() {
    let folder = Folder::new();
    folder
        .write("binary.pcc", [0, 159, 146, 150])
        .write("huge.pcc", vec![b' '; (16 << 20) + 1])
        .write("folder.toml/x", "");
    assert_refused(&folder, &["gone.toml"], &["cannot read gone.toml"]);
    assert_refused(&folder, &["folder.toml"], &["cannot read folder.toml"]);
    assert_refused(&folder, &["binary.pcc"], &["not a text file"]);
    assert_refused(&folder, &["huge.pcc"], &["16 MiB"]);
    assert_refused(&folder, &["msi", "--skip-protocol"], &["nothing to check"]);
    assert_refused(&folder, &["msi", "--caches", "0"], &["at least 1 cache"]);
    assert_refused(&folder, &["msi", "--timeout", "soon"], &["seconds"]);
    assert_refused(&folder, &["msi", "--max-memory", "lots"], &["8G"]);
    assert_refused(&folder, &["mutate", "msi", "--only", "l3"], &["no controller `l3`"]);
}

#[test]
fn no_output_replaces_a_file_of_the_user() {
    let folder = Folder::new();
    folder.write("p.pcc", MSI).write("mine.dot", "mine");
    assert_refused(&folder, &["p.pcc", "--html", "p.pcc"], &["shimcheck did not write it"]);
    assert_refused(&folder, &["emit", "dot", "p.pcc", "-o", "mine.dot"], &["shimcheck did not write it"]);
    assert_eq!([folder.read("p.pcc"), folder.read("mine.dot")], [MSI, "mine"]);
}

#[test]
fn deep_nesting_is_refused_and_overflows_no_stack() {
    let deep = |open: &str, inner: &str, close: &str| open.repeat(100_000) + inner + &close.repeat(100_000);
    let statements = [
        format!("received = {};", deep("(", "0", ")")),
        format!("received = 0{};", " + 0".repeat(100_000)),
        format!("if {} {{}}", deep("!", "true", "")),
        deep("if true {", "", "}"),
        deep("await { when InvAck: ", "break;", "}"),
        deep("if true {} else ", "{}", ""),
    ];
    let folder = Folder::new();
    for statement in statements {
        assert_refused(folder.write("p.pcc", edited(MSI, "received = 0;", &statement)), &["p.pcc"], &["p.pcc:"]);
    }
    assert_refused(folder.write("s.toml", format!("x = {}", deep("[", "", "]"))), &["s.toml"], &["s.toml:1"]);
    for condition in [deep("(", "x=1", ")"), deep("~", "x=1", "")] {
        folder.write("t.litmus", format!("LISA T\n{{ }}\n P0 ;\n w[] x 1 ;\nexists {condition}\n"));
        assert_refused(&folder, &["oracle", "t.litmus"], &["t.litmus:5"]);
    }
}

/// The files are read side by side, and the later ones are quicker to fail.
#[test]
fn of_several_bad_protocols_the_first_is_shown() {
    let folder = Folder::new();
    let slow = "// A long comment.\n".repeat(20_000);
    folder.write("first.pcc", format!("{slow}?"));
    folder.write("second.pcc", "?");
    for (global, cluster) in [("first.pcc", "msi"), ("msi", "first.pcc")] {
        folder.write("s.toml", system_text(global, &[(cluster, ""), ("second.pcc", ""), ("missing.pcc", "")]));
        assert_refused(&folder, &["s.toml"], &["first.pcc:20001"]);
    }
}
