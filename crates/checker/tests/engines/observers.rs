//! Each observer of the check of every program, by itself.

use crate::context::{Cache, Contents, Context, Monitor, Options};
use crate::programs::{Watch, probes};
use crate::semantics::Machines;
use crate::system::System;

/// The observers that suspect `viper` with these processes.
fn suspecting(processes: &str) -> Vec<Watch> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("p.pcc");
    std::fs::write(&path, format!("extends viper; Architecture tcp {{ {processes} }}")).unwrap();
    let (system, options) = (System::load(path).unwrap(), Options::default());
    let (machines, monitor) = (Machines::new(&system.hierarchy), Monitor::new(&options));
    let (cache, contents) = (&Cache::new(None), &Contents::new(&machines));
    let context = Context { machines: &machines, options: &options, monitor: &monitor, cache, contents };
    probes::suspecting(context).unwrap()
}

#[test]
fn each_observer_suspects_a_bug_of_its_kind() {
    assert_eq!(suspecting(""), []);
    let keeps_stale_copies = "Process(V, invalidate, V) {}";
    assert_eq!(suspecting(keeps_stale_copies), [Watch::Overwritten, Watch::Latest]);
    let in_two_steps = "Transient { Reading }
            Process({I, V}, atomic, Reading) { Event(written); req.send(Control(RdBlk, ID, tcc.ID)); }
            Process(Reading, TDSysResp, Invalidating) {
                cl = TDSysResp.cl;
                req.send(Block(WriteThrough, ID, tcc.ID, update(cl, access.value)));
                await { when TDSysWBAck: break; }
            }";
    assert!(suspecting(in_two_steps).contains(&Watch::Atomicity));
}
