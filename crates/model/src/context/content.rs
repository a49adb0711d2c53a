//! Digests of what a result depends on. Names, comments and places in files change no result, so they are left out.

use std::hash::{Hash, Hasher};

use crate::fsm::{Body, Controller, Exit, Side, Vocabulary};
use crate::semantics::Machines;

pub type Digest = [u8; blake3::OUT_LEN];

#[derive(Default)]
struct Digester(Vec<u8>);

impl Hasher for Digester {
    fn write(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }

    fn finish(&self) -> u64 {
        unreachable!("a digest is wider than a hash")
    }
}

pub fn digest(content: impl Hash) -> Digest {
    let mut digester = Digester::default();
    content.hash(&mut digester);
    blake3::hash(&digester.0).into()
}

struct Shape<'a, T>(&'a T);

impl Hash for Shape<'_, Body> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.statements.len().hash(state);
        self.0.statements.iter().for_each(|statement| statement.action.hash(state));
        std::mem::discriminant(&self.0.exit).hash(state);
        match &self.0.exit {
            Exit::Goto(next) => next.hash(state),
            Exit::Branch(condition, yes, no) => (condition, Shape(&**yes), Shape(&**no)).hash(state),
            Exit::Stall | Exit::Unhandled => {}
        }
    }
}

impl Hash for Shape<'_, Controller> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        let Controller { variables, states, accesses, events, .. } = self.0;
        Vec::from_iter(variables.iter().map(|variable| (&variable.ty, &variable.initial))).hash(state);
        Vec::from_iter(accesses.iter().map(|access| (access.kind, access.label, access.is_partial()))).hash(state);
        (Vec::from_iter(states.iter().map(|one| one.stable)), events.len()).hash(state);
        Vec::from_iter(self.0.handlers().map(|(from, trigger, handler)| (from, trigger, Shape(&handler.body))))
            .hash(state);
    }
}

impl Hash for Shape<'_, Vocabulary> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        Vec::from_iter(self.0.networks.iter().map(|network| network.ordered)).hash(state);
        Vec::from_iter(
            self.0.messages.iter().map(|message| Vec::from_iter(message.fields.iter().map(|field| &field.ty))),
        )
        .hash(state);
    }
}

pub struct Contents {
    /// The protocol whose directory holds memory, and how many clusters share it.
    pub root: Digest,
    /// Each cluster's cache and shim.
    pub clusters: Vec<Digest>,
    /// The fields of global messages that any controller reads.
    pub global_fields: Digest,
}

impl Contents {
    pub fn new(machines: &Machines<'_>) -> Contents {
        let (root, clusters) = (machines.hierarchy.root(), &machines.hierarchy.clusters);
        let cluster = |one: &crate::fsm::Cluster| {
            let invariants = Vec::from_iter(one.protocol.invariants.iter().map(|one| (&one.counted, &one.condition)));
            digest((
                invariants,
                Shape(&one.protocol.vocabulary),
                Shape(&one.protocol.cache),
                one.shim.as_deref().map(Shape),
            ))
        };
        Contents {
            root: digest((
                Shape(&root.vocabulary),
                Shape(&root.cache),
                Shape(&root.directory),
                machines.shims.len(),
                machines.hierarchy.interconnect.homes,
            )),
            clusters: clusters.iter().map(cluster).collect(),
            global_fields: digest(Vec::from_iter(
                machines.fields[0].iter().filter(|(message, _)| message.0 == Side::Global),
            )),
        }
    }
}
