//! `emit slicc`: its output, its refusals, and gem5's verdict on it.

use std::path::Path;
use std::process::Command;

use super::{MI, mi_with};
use crate::run::{Folder, project, system_text};

#[track_caller]
fn emit(folder: &Folder, system: &str) -> serde_json::Value {
    folder.json(&["emit", "slicc", system, "-o", "out"], 0)
}

/// The parts of a machine that come from the handlers.
fn table(machine: &str) -> String {
    let is_wanted = |part: &&str| {
        ["  Event on_", "  action(send_", "  action(assign_", "  transition("]
            .iter()
            .any(|start| part.starts_with(start))
    };
    machine.split("\n\n").filter(is_wanted).map(|part| format!("{}\n", part.trim_end_matches("\n}\n"))).collect()
}

/// `SHIMCHECK_BLESS=1` rewrites the snapshots.
#[test]
fn the_tables_match_their_snapshots() {
    let folder = Folder::new();
    emit(folder.write("mi.pcc", MI), "mi.pcc");
    for machine in ["L1Cache", "Directory"] {
        let path = project(&format!("tests/suite/gem5/snapshots/{machine}.txt"));
        let table = table(&folder.read(&format!("out/Shimcheck-{machine}.sm")));
        if std::env::var_os("SHIMCHECK_BLESS").is_some() {
            std::fs::write(&path, &table).unwrap();
        }
        assert_eq!(table, std::fs::read_to_string(path).unwrap(), "{machine}");
    }
}

#[test]
fn a_condition_is_rewritten_past_the_assignments_before_it() {
    let folder = Folder::new();
    let protocol = mi_with("if owner == Put.src {", "owner = Put.src; if owner != ID {");
    emit(folder.write("mi.pcc", protocol), "mi.pcc");
    assert!(folder.read("out/Shimcheck-Directory.sm").contains("if ((inCluster0.src != machineID)) {"));
}

#[test]
fn like_clusters_share_their_machines_and_each_network_is_a_virtual_one() {
    let folder = Folder::new();
    let system = system_text("mi.pcc", &[("mi.pcc", ""), ("rcc", ""), ("mi.pcc", "caches = 3")]);
    let report = emit(folder.write("mi.pcc", MI).write("system.toml", system), "system.toml");
    let types: Vec<_> =
        report["machines"].as_array().unwrap().iter().map(|one| one["type"].as_str().unwrap()).collect();
    assert_eq!(types, ["L1Cache", "L2Cache", "TCP", "TCC", "Directory"]);
    let wiring = folder.read("out/Shimcheck.py");
    for line in ["(\"L1Cache\", \"L2Cache\", 3),", "\"global_fwd\": True,", "VIRTUAL_NETWORKS = 8"] {
        assert!(wiring.contains(line), "{line}");
    }
}

#[test]
fn what_the_sequencer_cannot_ask_for_is_named() {
    let folder = Folder::new();
    let notes = emit(&folder, "rcc")["notes"].to_string();
    for name in ["acquire_cluster", "fence"] {
        assert!(notes.contains(name), "{notes}");
    }
    assert!(!notes.contains("--widen-writes") && folder.read("out/Shimcheck-L1Cache.sm").contains("shimcheckBytesOf"));
    let notes = emit(&folder, &project("tests/cases/correct/lazy.pcc"))["notes"].to_string();
    assert!(notes.contains("--widen-writes"), "{notes}");
    assert_eq!(emit(&folder, "msi")["notes"], serde_json::json!([]));
}

#[test]
fn an_event_that_acts_on_uncached_blocks_is_refused() {
    let folder = Folder::new();
    let rcc = std::fs::read_to_string(project("protocols/rcc.pcc")).unwrap();
    let handler = "Architecture cache { Process(I, invalidate, D) {}";
    let output = folder
        .write("odd.pcc", rcc.replace("Architecture cache {", handler))
        .run(&["emit", "slicc", "odd.pcc", "-o", "out"]);
    assert_eq!(output.code, 2);
    assert!(output.stderr.contains("not cached") && output.stderr.contains("odd.pcc:"), "{}", output.stderr);
    assert!(!folder.path("out").exists());
}

#[test]
fn it_replaces_its_own_files_and_no_others() {
    let folder = Folder::new();
    emit(&folder, "msi");
    emit(&folder, "mesi");
    let before = folder.write("out/Kconfig", "mine").read("out/Shimcheck-L1Cache.sm");
    let output = folder.run(&["emit", "slicc", "msi", "-o", "out"]);
    assert_eq!((output.code, folder.read("out/Kconfig").as_str()), (2, "mine"));
    assert_eq!(folder.read("out/Shimcheck-L1Cache.sm"), before);
}

#[test]
fn later_versions_of_gem5_get_their_own_build_files_and_sized_blocks() {
    let folder = Folder::new();
    let differences = [
        ("Shimcheck.slicc", "RubySlicc_interfaces", false),
        ("Shimcheck.hh", "RubySystem::getBlockSizeBytes", false),
        ("defconfig", "RUBY_PROTOCOL_Shimcheck=y", true),
        ("Shimcheck.py", "Shimcheck_{machine}_Controller", true),
        ("Shimcheck-L1Cache.sm", "DataBlock cl, default=\"DataBlock(64)\";", true),
    ];
    for (version, is_later) in [("24.0", false), ("24.1", true)] {
        folder.json(&["emit", "slicc", "msi", "-o", "out", "--gem5", version], 0);
        for (file, text, is_new) in differences {
            assert_eq!(folder.read(&format!("out/{file}")).contains(text), is_new == is_later, "{version}: {text}");
        }
    }
    assert_eq!(folder.run(&["emit", "slicc", "msi", "-o", "out", "--gem5", "23.1"]).code, 2);
}

#[test]
fn a_parameter_decides_what_the_protocol_leaves_open() {
    let folder = Folder::new();
    emit(&folder, "cxl");
    let machine = folder.read("out/Shimcheck-Directory.sm");
    assert!(
        machine.contains("int choice_percent := 50;")
            && machine.contains("shimcheckChoice(choice_percent, choice_seed)")
    );
    assert!(folder.read("out/Shimcheck.py").contains("controller.choice_percent = CHOICE_PERCENT[options.choices]"));
}

#[test]
fn the_build_file_names_every_driver_and_each_has_its_header() {
    let folder = Folder::new();
    emit(&folder, "rcc");
    let (objects, build) = (folder.read("out/ShimcheckDriver.py"), folder.read("out/SConscript"));
    let drivers = Vec::from_iter(objects.lines().filter_map(|line| line.strip_prefix("class ")?.split('(').next()));
    assert_eq!(drivers.len(), 3);
    for driver in drivers {
        assert!(build.contains(&format!("'{driver}'")), "{driver}");
        assert!(folder.read(&format!("out/{driver}.hh")).contains(&format!("class {driver} : public")), "{driver}");
    }
}

const RUN_SLICC: &str = "
import sys
gem5: str = sys.argv[1]
sys.path[:0] = [f'{gem5}/{part}' for part in ('src/mem', 'src/python', 'ext/ply', 'build_tools')]
from slicc.parser import SLICC
base: str = f'{gem5}/src/mem/ruby/protocol'
shared: list[list[str]] = [] if sys.argv[2] == '24.0' else [[f'{base}/RubySlicc_interfaces.slicc']]
slicc: SLICC = SLICC('out/Shimcheck.slicc', *shared, base, verbose=False)
slicc.process()
slicc.writeCodeFiles('generated', [])
";

fn compile(gem5: &Path, version: &str, folder: &Folder) -> Result<(), String> {
    let mut python = Command::new("python3");
    let output =
        python.args(["-B", "-c", RUN_SLICC]).arg(gem5).arg(version).current_dir(folder.path("")).output().unwrap();
    if output.status.success() { Ok(()) } else { Err(String::from_utf8_lossy(&output.stderr).into_owned()) }
}

/// `.ci/run` leaves out the tests with `of_gem5` in their names unless `SHIMCHECK_GEM5` is set.
#[test]
#[ignore = "needs a gem5 source tree, named by SHIMCHECK_GEM5"]
fn the_slicc_compiler_of_gem5_accepts_the_output() {
    let gem5 = std::env::var_os("SHIMCHECK_GEM5").expect("SHIMCHECK_GEM5 names a gem5 source tree");
    let (gem5, folder) = (std::fs::canonicalize(gem5).unwrap(), Folder::new());
    let version = if gem5.join("src/mem/ruby/slicc_interface/ProtocolInfo.hh").exists() { "24.1" } else { "24.0" };
    // Names that SLICC or the machine around the handlers has a use for.
    let awkward = MI.replace("owner", "state").replace("Recall", "Stall").replace("Grant", "peek");
    folder.write("awkward.pcc", awkward);
    let systems = [
        system_text("moesi", &[("msi", ""), ("moesi", "")]),
        system_text("cxl", &[("msi-nt", ""), ("msi-nt", "")]),
        system_text("rcc-o", &[("denovo", ""), ("rcc-o", "")]),
        system_text("chi", &[("chi", ""), ("chi", "")]),
        system_text("awkward.pcc", &[("awkward.pcc", ""), ("rcc", "")]),
    ];
    let written = systems.iter().enumerate().map(|(index, text)| {
        folder.write(&format!("{index}.toml"), text);
        format!("{index}.toml")
    });
    let apus = ["wb", "wt", "wb-scoped"].map(|mode| project(&format!("protocols/systems/apu-{mode}.toml")));
    for system in written.chain(apus).chain(["msi".to_owned()]) {
        folder.json(&["emit", "slicc", &system, "-o", "out", "--gem5", version], 0);
        assert_eq!(compile(&gem5, version, &folder), Ok(()), "{system}");
    }
    let broken = folder.read("out/Shimcheck-L1Cache.sm").replace("Event:Stall", "Event:Missing");
    assert!(compile(&gem5, version, folder.write("out/Shimcheck-L1Cache.sm", broken)).unwrap_err().contains("Missing"));
}
