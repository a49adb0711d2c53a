//! Reads a hand-written or edited fused controller, in the vocabularies of its two protocols.

use std::sync::Arc;

use super::controller::{build, machine};
use super::expression::Globals;
use super::extend::read_file;
use super::protocol::{constants, enumerations};
use super::syntax::ControllerKind;
use crate::fsm::{Action, Controller, MessageId, Protocol, Send, Side};
use crate::sorted::SortedSet;
use crate::source::{Error, Source};

/// Each of the `sources` extends the next.
pub fn read_shim(sources: &[Arc<Source>], cluster: &Protocol, global: &Protocol) -> Result<Controller, Error> {
    let file = read_file(sources)?;
    let other_machines =
        file.machines.iter().filter(|machine| machine.role != ControllerKind::Shim).map(|machine| &machine.name);
    let vocabulary = file.networks.iter().map(|(name, _)| name).chain(file.formats.iter().map(|(name, _)| name));
    if let Some(name) = other_machines.chain(vocabulary).chain(file.aliases.iter().map(|(name, _)| name)).next() {
        let error = name.span.error(format!("a shim file cannot declare `{}`", name.text));
        return Err(error.help("it holds one `Shim`, and uses the networks and messages of its two protocols"));
    }
    if let Some((name, _)) = file.invariants.first() {
        return Err(name.span.error("an invariant is about caches, so it belongs in their protocol"));
    }
    let (shim, architecture) = machine(&file, ControllerKind::Shim, &sources[0].span(0..0))?;
    let globals = Globals {
        constants: constants(&file),
        enumerations: enumerations(&file)?,
        vocabularies: vec![&cluster.vocabulary, &global.vocabulary],
        directory: "directory".to_owned(),
        caches: [Side::Cluster, Side::Global].map(|side| (side.name().to_owned(), side)).into(),
    };
    let mut shim = build(&file, shim, architecture, &globals)?;
    check_fit(&shim, cluster, global)?;
    shim.stall_while_busy(&cluster.requests().collect::<Vec<_>>());
    Ok(shim)
}

/// Whether the shim in these files is written for partial writes.
pub fn has_masks(sources: &[Arc<Source>]) -> Result<bool, Error> {
    read_file(sources).map(|file| file.has_masks())
}

/// Each message that the shim sends must have a receiver, and each that it takes a sender.
fn check_fit(shim: &Controller, cluster: &Protocol, global: &Protocol) -> Result<(), Error> {
    let describe = |message: MessageId| match message.0 {
        Side::Cluster => (&cluster.vocabulary[message].name, &cluster.name, [&cluster.cache, shim]),
        Side::Global => (&global.vocabulary[message].name, &global.name, [&global.directory, &global.cache]),
    };
    let sent_by_caches: SortedSet<MessageId> =
        global.cache.handlers().flat_map(|(_, _, handler)| handler.body.sends()).map(|send| send.message).collect();
    for (_, trigger, handler) in shim.handlers() {
        for statement in handler.body.parts().flat_map(|part| &part.statements) {
            if let Action::Send(send) = &statement.action
                && let (name, protocol, peers) = describe(send.message)
                && !peers.iter().any(|peer| peer.handles(send.message))
            {
                return Err(statement.span.error(format!("nothing in `{protocol}` takes `{name}` from a shim")));
            }
            if let Action::Send(Send { message: message @ MessageId(Side::Global, _), .. }) = statement.action
                && !sent_by_caches.contains(&message)
            {
                let (name, protocol, _) = describe(message);
                return Err(statement.span.error(format!("in `{protocol}`, only the directory sends `{name}`")));
            }
        }
        if let Some(message @ MessageId(Side::Global, _)) = trigger.message()
            && !global.cache.handles(message)
        {
            let (name, protocol, _) = describe(message);
            return Err(handler.span.error(format!("in `{protocol}`, `{name}` is never sent to a cache")));
        }
    }
    Ok(())
}
