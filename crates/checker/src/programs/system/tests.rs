//! Each observer by itself.

use std::collections::HashMap;

use super::*;
use crate::context::{Cache, Contents, Monitor, Options};
use crate::semantics::Machines;
use crate::system::System;

/// The moves of each state, by name. Trouble is `None`.
type Named = Vec<HashMap<String, u32>>;

/// The first cluster's automaton for each observer, and the states of its graph.
pub fn automata(context: Context<'_>, is_reduced: bool) -> Option<(Vec<Named>, u64)> {
    let known = Automata::default();
    let mut prover = Prover::new(context, &known, &|_| Ok(None));
    prover.is_reduced[0] &= is_reduced;
    let ClusterAutomata { states, interfaces } = prover.explored(0).ok()?.automata().ok()?;
    let moves = |Interface { observations, moves, .. }: Interface| {
        let name = |symbol: usize| match &observations[symbol] {
            (None, _) => "None".to_owned(),
            observation => format!("{observation:?}"),
        };
        moves.iter().map(|all| all.iter().map(|&(symbol, to)| (name(symbol), to)).collect()).collect()
    };
    Some((interfaces.into_iter().map(moves).collect(), states))
}

/// The observers that suspect `viper` with these processes.
fn suspecting(processes: &str) -> Vec<Watch> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("p.pcc");
    std::fs::write(&path, format!("extends viper; Architecture tcp {{ {processes} }}")).unwrap();
    let (system, options) = (System::load(path).unwrap(), Options::default());
    let (machines, monitor, known) = (Machines::new(&system.hierarchy), Monitor::new(&options), Automata::default());
    let (cache, contents) = (&Cache::new(None), &Contents::new(&machines));
    let context = Context { machines: &machines, options: &options, monitor: &monitor, cache, contents };
    let prover = Prover::new(context, &known, &|_| Ok(None));
    let automata = prover.explored(0).unwrap().automata().unwrap();
    let suspects = |&search: &Search| matches!(prover.search(search, &[&automata]).1, Ok(Outcome::Suspected(_)));
    Search::all(true).filter(suspects).map(|search| search.watch).collect()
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
