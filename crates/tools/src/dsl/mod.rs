//! Writes controllers as `.pcc` text, with every transient state and every race spelt out.
//!
//! Reading the text back gives controllers that behave in the same way.

mod controller;
mod system;
#[cfg(test)]
mod tests;
mod words;

use itertools::Itertools;
pub use system::files;

use self::controller::Writer;
pub use self::words::name;
use self::words::{Words, enumeration};
use crate::fsm::{Access, Controller, Expr, MessageId, Protocol, Trigger, Type, Vocabularies, unused_name};
use crate::sorted::{SortedMap, SortedSet};

/// A comment for each trigger, to stand above its handlers in stable states.
type Notes = SortedMap<Trigger, String>;

/// A fused controller, for `shim` in a system file.
pub fn shim(shim: &Controller, cluster: &Protocol, global: &Protocol) -> String {
    let vocabularies = Vocabularies { cluster: &cluster.vocabulary, global: &global.vocabulary };
    let words = Words::for_shim(shim, vocabularies);
    let own = shim.variables.iter().filter_map(|variable| match &variable.ty {
        Type::Enum(own) if words.side_of(own).is_none() => Some(enumeration(own)),
        _ => None,
    });
    let has_masks = cluster.cache.accesses.iter().any(Access::is_partial) && cluster.assumed_whole().next().is_none();
    let masks = if has_masks { "Masks;\n\n" } else { "" };
    let enumerations: String = own.unique().collect();
    let writer =
        Writer { words, requests: cluster.requests().collect(), unsent: &SortedSet::new(), notes: &Notes::new() };
    format!("{masks}{enumerations}{}\n{}{}", writer.declaration("Shim", ""), writer.triggers(), writer.architecture())
}

/// A whole protocol. The notes are for its cache and for its directory.
pub fn protocol(protocol: &Protocol, notes: &[Notes; 2]) -> String {
    let Protocol { vocabulary, cache, directory, .. } = protocol;
    let variables = || cache.variables.iter().chain(&directory.variables);
    let count = unused_name("NrCaches", |name| variables().any(|variable| variable.name == name));
    let unsent = unsent(protocol);
    let writer = |controller, requests, notes| Writer {
        words: Words::for_protocol(controller, protocol, &count),
        requests,
        unsent: &unsent,
        notes,
    };
    let cache = writer(cache, Vec::new(), &notes[0]);
    let directory = writer(directory, protocol.requests().collect(), &notes[1]);
    let networks = vocabulary.networks.iter().map(|network| {
        format!("    {} {};\n", if network.ordered { "Ordered" } else { "Unordered" }, name(&network.name))
    });
    let formats = vocabulary.formats.iter().map(|format| {
        let fields = format.fields[1..].iter().map(|field| {
            let default = (field.default != Expr::Undefined)
                .then(|| format!(" = {}", cache.words.typed(&field.default, Some(&field.ty), None)));
            format!(" {} {}{};", cache.words.ty(&field.ty), name(&field.name), default.unwrap_or_default())
        });
        let fields = fields.collect::<String>();
        format!("Message {} {{{fields}{}}};\n", name(&format.name), if fields.is_empty() { "" } else { " " })
    });
    let aliases = vocabulary.aliases.iter().filter(|(_, message)| !unsent.contains(message));
    let aliases = aliases.map(|(alias, to)| format!("Alias {} = {};\n", name(alias), name(&vocabulary[*to].name)));
    [
        format!("# {count} {}\n{}", protocol.caches, if protocol.takes_first { "Policy first;\n" } else { "" }),
        format!("Network {{\n{}}};\n", networks.collect::<String>())
            + &vocabulary.enumerations.iter().map(|one| enumeration(one)).join(""),
        cache.declaration("Cache", &format!("set[{count}] ")),
        directory.declaration("Directory", ""),
        formats.chain(aliases).collect(),
        cache.triggers()
            + &protocol.invariants.iter().map(|one| cache.words.invariant(one)).join("")
            + &cache.architecture(),
        directory.architecture(),
    ]
    .iter()
    .join("\n")
}

/// The messages that no run can send. The language has no way to name them, and their handlers never run.
fn unsent(protocol: &Protocol) -> SortedSet<MessageId> {
    let mut unsent = SortedSet::new();
    loop {
        let handlers = protocol.cache.handlers().chain(protocol.directory.handlers());
        let kept =
            handlers.filter(|(_, trigger, _)| trigger.message().is_none_or(|message| !unsent.contains(&message)));
        let sent: SortedSet<MessageId> =
            kept.flat_map(|(_, _, one)| one.body.sends()).map(|send| send.message).collect();
        let now: SortedSet<MessageId> = protocol.vocabulary.message_ids().filter(|one| !sent.contains(one)).collect();
        if now == unsent {
            return unsent;
        }
        unsent = now;
    }
}
