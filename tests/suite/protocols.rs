//! The built-in protocols against their specifications: each rule that a model relies on is dropped, and missed.

use serde_json::Value;

use crate::run::{Folder, NO_OTHER_CHECKS, project, system_text};

/// Those that follow a specification or gem5's source.
const SPECIFIED: [&str; 8] = ["cxl", "cxl-mem", "chi", "tilelink", "spandex", "amd-moesi", "viper", "dma"];

fn violation(report: &Value) -> &Value {
    report["checks"].as_array().unwrap().iter().map(|check| &check["violation"]).find(|one| !one.is_null()).unwrap()
}

/// The kind of violation that the built-in has with this change.
#[track_caller]
fn broken_with(protocol: &str, change: &str, options: &[&str]) -> String {
    let folder = Folder::new();
    folder.write("p.pcc", format!("extends {protocol};\n{change}\n"));
    let report = folder.json(&[&["p.pcc", "--caches", "2"], options].concat(), 1);
    violation(&report)["kind"].as_str().unwrap().to_owned()
}

#[track_caller]
fn broken(protocol: &str, controller: &str, processes: &str) -> String {
    broken_with(protocol, &format!("Architecture {controller} {{ {processes} }}"), &[])
}

#[track_caller]
fn unordered(protocol: &str, network: &str) -> String {
    broken_with(protocol, &format!("Network {{ Unordered {network}; }};"), &[])
}

#[test]
fn every_handler_fires_with_two_caches() {
    for protocol in SPECIFIED {
        let report = Folder::new().json(&[&[protocol, "--caches", "2", "--coverage"], NO_OTHER_CHECKS].concat(), 0);
        let controllers = report["coverage"].as_array().unwrap();
        assert!(controllers.len() == 2, "{protocol}");
        assert!(controllers.iter().all(|one| one["unfired"] == serde_json::json!([])), "{protocol}: {controllers:?}");
    }
}

#[test]
#[ignore = "needs about a minute"]
fn the_large_protocols_pass_with_three_caches() {
    for protocol in ["cxl", "chi", "tilelink"] {
        Folder::new().json(&[protocol, "--caches", "3"], 0);
    }
}

#[test]
#[ignore = "needs several minutes"]
fn each_passes_as_the_global_protocol_and_as_a_cluster_at_length() {
    let folder = Folder::new();
    for protocol in ["cxl", "cxl-mem", "chi", "tilelink", "spandex"] {
        for system in
            [system_text(protocol, &[("mesi", ""), ("rcc", "")]), system_text("msi", &[(protocol, ""), ("msi", "")])]
        {
            folder.write("s.toml", system).json(&["s.toml", "--litmus", "all"], 0);
        }
    }
    for example in ["two-hosts", "chi-soc"] {
        folder.json(&[&project(&format!("protocols/systems/{example}.toml")), "--litmus", "all"], 0);
    }
}

#[test]
fn a_cxl_snoop_pushes_a_go() {
    assert_eq!(unordered("cxl", "h2d"), "unhandled-message");
    let answers =
        "Architecture device { Process({IS_G, IA_G, IM_G}, {SnpData, SnpInv, SnpCur}) { respond(RspIHitI); } }";
    assert_eq!(broken_with("cxl", &format!("Network {{ Unordered h2d; }}; {answers}"), &[]), "swmr");
}

#[test]
fn a_cxl_device_that_has_its_go_holds_a_snoop_back() {
    assert_eq!(broken("cxl", "device", "Process(IM_D, SnpInv) { respond(RspIHitI); }"), "swmr");
}

#[test]
fn a_cxl_host_grants_only_once_it_has_the_snooped_data() {
    let hasty = "Procedure wait() { if snooped.count() > 0 { break; } } Process({I, S, M}, RspData) {}";
    assert_eq!(broken("cxl", "host", hasty), "stale-data");
}

#[test]
fn a_snooped_cxl_victim_is_bogus() {
    let unmarked = "Process(II_Bogus, GO_WritePull, I) { pulled(cl, false); }";
    assert_eq!(broken("cxl", "device", unmarked), "stale-data");
}

#[test]
fn a_device_or_host_meets_snoops_for_a_line_that_it_never_held() {
    for (protocol, cache, snoop) in [("cxl", "device", "SnpData"), ("cxl-mem", "host", "BISnpData")] {
        let folder = Folder::new();
        folder.write(
            "p.pcc",
            format!("extends {protocol}; Architecture {cache} {{ Process(I, {snoop}) {{ unhandled; }} }}"),
        );
        let report = folder.write("s.toml", system_text("p.pcc", &[("dma", "caches = 1")])).json(&["s.toml"], 1);
        assert_eq!(violation(&report)["kind"], "unhandled-message");
    }
}

#[test]
fn a_conflict_acknowledgement_pushes_a_completion() {
    assert_eq!(unordered("cxl-mem", "s2m_ndr"), "unhandled-message");
}

#[test]
fn a_cxl_mem_host_needs_the_conflict_handshake() {
    assert_eq!(broken("cxl-mem", "host", "Process(IM_CD, BISnpInv) { respond(BIRspI); }"), "swmr");
}

#[test]
fn a_cxl_mem_write_drains_while_the_device_snoops_and_before_the_response() {
    assert_eq!(broken("cxl-mem", "device", "Process(Own_R, MemWr_I) { stall; }"), "deadlock");
    let hasty = "Process(M, BISnpInv, MI_C) { write_back(MemWr_I); respond(BIRspI); }";
    assert_eq!(broken("cxl-mem", "host", hasty), "unhandled-message");
}

#[test]
fn a_chi_home_sends_no_snoop_before_comp_ack() {
    let hasty = "Process({I, S, O, Victim_R, Upgrade_R, Once_R, Write_O, Write_RD, Write_R, Write_D}, CompAck) {}
        Process(I, MakeUnique, O) {
            holders.add(MakeUnique.src);
            owner = MakeUnique.src;
            rsp.send(Control(Comp_UC, ID, owner));
        }";
    assert_eq!(broken("chi", "home", hasty), "swmr");
}

#[test]
fn a_chi_node_answers_a_snoop_while_its_request_waits() {
    assert_eq!(broken("chi", "node", "Process(SC_Clean, SnpCleanInvalid) { stall; }"), "deadlock");
}

#[test]
fn a_chi_write_back_reports_the_snoop_that_overtook_it() {
    let unmarked = "Process(I_WriteBack, CompDBIDResp, I) { respond_with_data(CopyBackWrData_PD); }";
    assert_eq!(broken("chi", "node", unmarked), "unhandled-message");
}

#[test]
fn a_chi_credit_may_come_before_its_refusal() {
    let in_order = "Process(I_Make, PCrdGrant) { if halfway { retry(MakeUnique); } else { unhandled; } }";
    assert_eq!(broken("chi", "node", in_order), "unhandled-message");
}

#[test]
fn a_chi_node_heeds_the_fields_of_a_snoop() {
    let keeps = "Process(UD, SnpShared, SD) { respond_with_data(SnpRespData_SD); }";
    assert_eq!(broken("chi", "node", keeps), "assertion");
}

#[test]
fn a_tilelink_manager_sends_no_probe_before_grant_ack() {
    let hasty = "Process({N, B, T, Read_P, Write_P, Perm_P, Get_P, Put_P, Victim_P, Idle_P}, GrantAck) {}
        Procedure grant() { d.send(Capping(Grant, ID, requester, toT)); holders.add(requester); State = T; }";
    assert_eq!(broken("tilelink", "manager", hasty), "swmr");
}

#[test]
fn a_tilelink_release_goes_before_a_probes_answer() {
    let answers = "Process(Releasing, ProbeBlock) { report(ProbeAck, NtoN); }";
    assert_eq!(broken("tilelink", "client", answers), "unhandled-message");
    assert_eq!(broken("tilelink", "manager", "Process(Write_P, ReleaseData) { stall; }"), "deadlock");
}

#[test]
fn a_dirty_tilelink_client_cannot_keep_the_trunk_on_an_unordered_channel() {
    let keeps = "Process(D, ProbeBlock) {
        if ProbeBlock.param == toT { report_data(ProbeAckData, TtoT); State = T; }
        else { report_data(ProbeAckData, TtoN); State = N; }
    }";
    assert_eq!(broken("tilelink", "client", keeps), "stale-data");
}

#[test]
fn spandex_needs_its_forwards_in_order() {
    assert_eq!(unordered("spandex", "fwd"), "swmr");
}

#[test]
fn a_forwarded_spandex_write_through_leaves_two_owners() {
    let report = Folder::new().json(&[&project("protocols/systems/spandex-forwarded.pcc"), "--caches", "3"], 1);
    assert_eq!(violation(&report)["kind"], "swmr");
}

#[test]
fn the_amd_directory_ignores_a_stale_victim() {
    let forgets = "Procedure invalidated_owner() { probed.del(PrbData.src); }";
    assert_eq!(broken("amd-moesi", "directory", forgets), "stale-data");
}

#[test]
fn a_viper_load_stays_behind_a_write_through() {
    assert_eq!(unordered("viper", "req"), "unhandled-message");
    assert_eq!(unordered("viper", "resp"), "unhandled-message");
}

#[test]
fn acknowledging_a_write_through_before_its_probes_breaks_message_passing() {
    let system = project("protocols/systems/apu-wt-early-ack.toml");
    let output = Folder::new().run(&[&system, "--skip-protocol", "--litmus", "MP"]);
    assert!(output.code == 1 && output.stdout.contains("flag=1, data=0"), "{output:?}");
}

#[test]
fn a_map_may_use_a_messages_alias() {
    let folder = Folder::new();
    folder.write("s.toml", system_text("chi", &[("msi-nt", "map = { WriteNT = 'WriteUnique' }")]));
    let report = folder.json(&["map", "s.toml"], 0);
    let mappings = report["clusters"][0]["mappings"].as_array().unwrap();
    assert_eq!(mappings.iter().find(|one| one["request"] == "WriteNT").unwrap()["global"], "WriteUniquePtl");
    for (alias, problem) in [("Alias GetS = GetM;", "already"), ("Alias Get = GetN;", "unknown message")] {
        let output = folder.write("p.pcc", format!("extends msi;\n{alias}")).run(&["p.pcc"]);
        assert!(output.code == 2 && output.stderr.contains(problem) && output.stderr.contains("p.pcc:2"), "{output:?}");
    }
}

/// It has WriteUnique by its alias, and leaves AllowRetry to its default.
const WRITING_SHIM: &str = "
Shim { State Idle; Data cl; ID from; } bridge;
Architecture bridge {
    Stable { Idle }
    Process(Idle, {DmaWrite, DmaWriteLine}) {
        global.req.send(Control(WriteUnique, ID, directory.ID));
        await { when DBIDResp: break; }
    }
}";

#[test]
fn a_shim_that_knows_fewer_fields_and_older_names_loads() {
    let folder = Folder::new();
    folder.write("l2.pcc", WRITING_SHIM).write("s.toml", system_text("chi", &[("dma", "shim = 'l2.pcc'")]));
    assert_eq!(violation(&folder.json(&["s.toml"], 1))["kind"], "unhandled-message");
    folder.json(&["emit", "dsl", "s.toml", "-o", "printed.pcc"], 0);
    assert!(folder.read("printed.pcc").contains("Request(WriteUniquePtl, ID, directory.ID, false)"));
}

#[test]
fn a_shim_takes_the_first_alternative_only_under_that_policy() {
    let folder = Folder::new();
    let shim = |policy: &str| {
        folder.write("p.pcc", format!("extends cxl-mem; Policy {policy};"));
        folder.write("s.toml", system_text("p.pcc", &[("p.pcc", "")]));
        folder.json(&["emit", "dsl", "s.toml", "-o", "l2.pcc"], 0);
        folder.read("l2.pcc")
    };
    assert!(!shim("first").contains("either"));
    assert!(shim("any").contains("either"));
    let output = folder.write("p.pcc", "extends msi; Policy last;").run(&["p.pcc"]);
    assert!(output.code == 2 && output.stderr.contains("`first` or `any`"), "{output:?}");
}
