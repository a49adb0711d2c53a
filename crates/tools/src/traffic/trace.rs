//! Reads a trace: lines of `CACHE ACCESS ADDRESS`, with `barrier` lines between its phases.

use std::sync::Arc;

use super::pattern::{FENCE_BLOCK, Phase, Task};
use crate::fsm::AccessKind;
use crate::semantics::{NodeId, Topology};
use crate::source::{Error, Source, Span};

type Word<'a> = (&'a str, Span);

pub fn read(source: &Arc<Source>, topology: &Topology<'_>, block_bytes: u64) -> Result<Vec<Phase>, Error> {
    let caches = topology.nodes().take(topology.cache_count());
    let caches: Vec<(String, NodeId)> = caches.map(|node| (cache_name(topology, node), node)).collect();
    let (mut phases, mut phase) = (Vec::new(), Phase::new());
    for line in source.text.lines() {
        let text = line.split('#').next().unwrap_or(line);
        let words = text.split(|one: char| one.is_whitespace() || one == ',').filter(|word| !word.is_empty());
        let words = words.map(|word| {
            let start = word.as_ptr().addr() - source.text.as_ptr().addr();
            (word, source.span(start..start + word.len()))
        });
        match &words.collect::<Vec<Word<'_>>>()[..] {
            [] => {}
            [("barrier", _)] => phases.push(std::mem::take(&mut phase)),
            [(cache, span), access, address @ ..] if address.len() <= 1 => {
                let Some(&(_, node)) = caches.iter().find(|(name, _)| name == cache) else {
                    let names = caches.iter().map(|(name, _)| name);
                    return Err(span.error(format!("the system has no cache `{cache}`")).suggest(cache, names));
                };
                phase.push(task(topology, node, access, address.first(), block_bytes)?);
            }
            [.., (_, span)] => {
                return Err(span.error("expected `CACHE ACCESS ADDRESS` or `barrier`").help("as in `cpu.0 load 0x40`"));
            }
        }
    }
    phases.push(phase);
    if phases.iter().all(Vec::is_empty) {
        return Err(source.span(0..0).error("the trace has no access").help("write lines such as `cpu.0 load 0x40`"));
    }
    Ok(phases)
}

fn cache_name(topology: &Topology<'_>, node: NodeId) -> String {
    let cluster = topology.cluster(node);
    let name =
        topology.machines.hierarchy.clusters[cluster].name.replace(|one: char| one.is_whitespace() || one == '#', "_");
    format!("{name}.{}", topology.caches(cluster).take_while(|&other| other != node).count())
}

fn task(
    topology: &Topology<'_>,
    node: NodeId,
    (name, span): &Word<'_>,
    address: Option<&Word<'_>>,
    block_bytes: u64,
) -> Result<Task, Error> {
    let cache = topology.machine(node).controller;
    let access = cache.access_named(name).ok_or_else(|| {
        let known = cache.accesses.iter().map(|access| &access.name);
        span.error(format!("this cache has no access `{name}`")).suggest(name, known)
    })?;
    let (block, offset) = match (cache[access].kind, address) {
        (AccessKind::Fence, None) => (FENCE_BLOCK, 0),
        (AccessKind::Fence, Some((_, span))) => return Err(span.error("a fence takes no address")),
        (_, None) => return Err(span.error(format!("`{name}` needs an address"))),
        (_, Some((text, span))) => {
            let digits = text.strip_prefix("0x").or(text.strip_prefix("0X"));
            let address = digits.map_or_else(|| text.parse(), |digits| u64::from_str_radix(digits, 16));
            let block = address
                .ok()
                .and_then(|address| Some((usize::try_from(address / block_bytes).ok()?, address % block_bytes)));
            let block = block.filter(|&(block, _)| block != FENCE_BLOCK);
            block.ok_or_else(|| span.error("expected a byte address, such as 64 or 0x40"))?
        }
    };
    Ok(Task { node, access, block, offset })
}
