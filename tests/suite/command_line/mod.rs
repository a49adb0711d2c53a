//! Exit codes, output, limits and the small commands.

mod bad_input;
mod herd_habits;
mod limits;
mod readers;

use crate::debugging::{MSI, broken};
use crate::run::{Folder, system_text};

/// Far too many states for any test to see them all.
pub const ENDLESS: [&str; 6] = ["msi", "--caches", "16", "--no-symmetry", "--threads", "1"];

#[test]
fn a_pass_has_the_fields_of_schema_1() {
    let report = Folder::new().json(&["msi", "--caches", "2", "--litmus", "MP"], 0);
    assert_eq!((&report["schema"], &report["verdict"]), (&1.into(), &"pass".into()));
    let [protocol, deadlock, litmus] = report["checks"].as_array().unwrap().as_slice() else { panic!("{report}") };
    for (check, kind) in [(protocol, "protocol"), (deadlock, "deadlock"), (litmus, "litmus")] {
        assert_eq!((&check["kind"], &check["verdict"]), (&kind.into(), &"pass".into()));
        assert!(check["name"].is_string() && check["engine"].is_string() && check["seconds"].is_f64());
        assert!(check["states"].as_u64() > Some(1) && check["transitions"].as_u64() > Some(1));
    }
    assert_eq!(litmus["family"], "MP");
    assert_eq!(litmus["outcomes"].as_array().unwrap().len(), 3);
}

#[test]
fn a_violation_stops_the_run_unless_it_keeps_going() {
    let folder = broken::kept_copy();
    let stopped = folder.json(&["p.pcc", "--litmus", "MP,SB"], 1);
    assert_eq!((&stopped["verdict"], stopped["checks"].as_array().unwrap().len()), (&"fail".into(), 1));
    assert_eq!(stopped["not_run"], 3);
    let all = folder.json(&["p.pcc", "--litmus", "MP,SB", "--keep-going", "--skip-deadlock"], 1);
    let kinds =
        Vec::from_iter(all["checks"].as_array().unwrap().iter().map(|check| check["violation"]["kind"].clone()));
    assert_eq!(kinds, ["swmr", "forbidden-outcome", "forbidden-outcome"]);
}

#[test]
fn a_limit_is_never_a_pass() {
    for limit in [["--timeout", "0.05"], ["--max-memory", "1M"]] {
        let arguments = [&ENDLESS[..], &limit].concat();
        let report = Folder::new().json(&arguments, 3);
        assert_eq!((&report["verdict"], &report["checks"][0]["verdict"]), (&"incomplete".into(), &"incomplete".into()));
        let text = Folder::new().run(&arguments).stdout;
        assert!(text.contains(limit[0]) && text.contains("at depth") && !text.contains("PASS"), "{text}");
    }
}

#[cfg(unix)]
#[test]
fn ctrl_c_shows_the_results_so_far() {
    let folder = Folder::new();
    let mut running = crate::debugging::Running::start(&folder, &[&ENDLESS[..], &["--timeout", "60"]].concat());
    running.read_until("16 caches");
    assert_eq!(running.interrupt(), 3);
    assert!(running.read_until("the run was interrupted").contains("INCOMPLETE"));
}

#[test]
fn styles_appear_only_where_they_are_wanted() {
    let folder = broken::kept_copy();
    let is_styled = |variables: &[(&str, &str)]| {
        let mut command = folder.command(&["p.pcc"]);
        let output =
            command.env_remove("NO_COLOR").env_remove("CLICOLOR_FORCE").envs(variables.to_vec()).output().unwrap();
        assert!(output.stderr.is_empty(), "a pipe gets no progress bar");
        output.stdout.contains(&0x1b)
    };
    assert!(!is_styled(&[]));
    assert!(is_styled(&[("CLICOLOR_FORCE", "1")]));
    assert!(!is_styled(&[("CLICOLOR_FORCE", "1"), ("NO_COLOR", "1")]));
}

#[test]
fn a_closed_pipe_changes_no_exit_code() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let folder = broken::kept_copy();
    let output = folder.command(&["p.pcc"]).stdout(writer).output().unwrap();
    assert_eq!((output.status.code(), output.stderr.len()), (Some(1), 0));
}

#[test]
fn init_writes_a_system_that_passes_and_overwrites_nothing() {
    let folder = Folder::new();
    folder.write("mine.pcc", MSI);
    let init = ["init", "my soc", "--global", "MSI", "--clusters", "mine.pcc,msi"];
    assert!(folder.run(&init).stdout.contains("shimcheck 'my soc/system.toml' --litmus all"));
    let report = folder.json(&["my soc/system.toml", "--caches", "1"], 0);
    assert_eq!(
        (&report["system"]["clusters"][0]["protocol"], &report["system"]["clusters"][1]["name"]),
        (&"mine".into(), &"cpu1".into())
    );

    folder.write("my soc/system.toml", "mine").write("apu/apu-manual-l2.pcc", "mine");
    assert_eq!([folder.run(&init).code, folder.run(&["init", "apu", "--example", "apu"]).code], [2, 2]);
    assert_eq!([folder.read("my soc/system.toml"), folder.read("apu/apu-manual-l2.pcc")], ["mine", "mine"]);
    assert!(!folder.path("apu/system.toml").exists());
}

#[test]
fn init_leaves_nothing_behind_when_it_refuses() {
    let folder = Folder::new();
    let output = folder.run(&["init", "new", "--clusters", "msi,meesi"]);
    assert!(output.code == 2 && output.stderr.contains("did you mean `mesi`?"), "{output:?}");
    assert_eq!(folder.run(&["init", "new", "--clusters", &["msi"; 9].join(",")]).code, 2);
    assert!(!folder.path("new").exists());
}

#[test]
fn list_names_the_protocols_and_prints_one() {
    let folder = Folder::new();
    let lists = folder.json(&["list"], 0);
    let has = |list: &str, name: &str| lists[list].as_array().unwrap().iter().any(|entry| entry["name"] == name);
    assert!(has("protocols", "mesi") && has("families", "IRIW"));
    assert_eq!(folder.run(&["list", "MSI"]).stdout, MSI);
    assert_eq!(folder.run(&["list", "nothing"]).code, 2);
}

#[test]
fn completions_know_the_commands_and_options() {
    for shell in ["bash", "zsh", "fish", "powershell", "elvish"] {
        let output = Folder::new().run(&["completions", shell]);
        assert!(
            output.code == 0 && output.stdout.contains("replay") && output.stdout.contains("keep-going"),
            "{shell}"
        );
    }
}

#[test]
fn files_as_people_save_them_give_the_clean_result() {
    const LITMUS: &str = include_str!("../../../litmus/MP.litmus");
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| format!("\u{feff}{text}").encode_utf16().flat_map(bytes).collect();
    type Form<'a> = &'a dyn Fn(&str) -> Vec<u8>;
    let forms: [Form<'_>; 8] = [
        &|text| text.into(),
        &|text| format!("\u{feff}{text}").into(),
        &|text| utf16(text, u16::to_le_bytes),
        &|text| utf16(text, u16::to_be_bytes),
        &|text| text.replace('\n', "\r\n").into(),
        &|text| text.replace("    ", "\t").replace(" = ", "\t=\t").into(),
        &|text| text.trim_end().into(),
        &|text| text.chars().map(|character| u8::try_from(character).unwrap()).collect(),
    ];
    let system = "# café\n".to_owned() + &system_text("MSI", &[("mes protocoles/été.pcc", "caches = 1")]);
    let results = forms.map(|form| {
        let folder = Folder::new();
        folder.write("à b/system.toml", form(&system));
        folder
            .write("à b/mes protocoles/été.pcc", form(&format!("// café\n{MSI}")))
            .write("à b/t é.litmus", form(LITMUS));
        let report = folder.json(&["à b/system.toml", "--litmus", "à b/t é.litmus", "--threads", "1"], 0);
        Vec::from_iter(
            report["checks"]
                .as_array()
                .unwrap()
                .iter()
                .map(|check| (check["states"].clone(), check["outcomes"].clone())),
        )
    });
    assert!(results[0].len() == 5 && results.iter().all(|result| *result == results[0]), "{results:?}");
}

#[test]
fn the_help_of_each_command_begins_with_its_summary() {
    let (folder, mut count) = (Folder::new(), 0);
    for parent in [&[][..], &["emit"]] {
        let help = |words: &[&str]| folder.run(&[parent, words, &["-h"]].concat()).stdout;
        let listing = help(&[]);
        for line in listing.lines().skip_while(|line| *line != "Commands:").skip(1).take_while(|line| !line.is_empty())
        {
            let Some((command, summary)) = line.trim().split_once("  ") else { continue };
            assert!(help(&[command]).starts_with(summary.trim()), "{line}");
            count += 1;
        }
    }
    assert!(count > 15);
}
