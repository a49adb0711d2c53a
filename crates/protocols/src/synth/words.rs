//! Partial writes in synthesis: a part of a block may be passed on as a part, or merged into the block's data.

use super::request::Request;
use super::{Class, Mapping, Service};
use crate::fsm::{AccessId, AccessKind, Extent, Permission, Protocol, StateId, Trigger};

impl Request {
    /// Whether it writes, or prepares to write, what may be only part of the block, without asking for the rest.
    pub fn is_partial(&self, cluster: &Protocol) -> bool {
        let cache = &cluster.cache;
        let writes_blindly = matches!(
            self.need(),
            Some(
                Class::OneOff { access: AccessKind::Write, .. }
                    | Class::Obtain { permission: Permission::Write, data: false }
            )
        );
        // What another access writes back, plain stores have written.
        let writer = |&cause: &AccessId| if cache[cause].kind == AccessKind::Write { cause } else { AccessId::STORE };
        writes_blindly && self.causes.iter().any(|cause| cache[writer(cause)].is_partial())
    }

    /// Why the service would lose the words that this request leaves alone.
    pub(super) fn loss(&self, cluster: &Protocol, global: &Protocol, service: &Service) -> Option<String> {
        let reason = match service.class {
            Class::Obtain { data: false, .. } => "it brings no data",
            Class::OneOff { .. } if !global.cache[service.access].is_partial() => "it writes a whole block",
            _ => return None,
        };
        self.is_partial(cluster).then(|| format!("{reason}, so the rest of a partly written block would be lost"))
    }

    /// Whether the directory, in `state`, may merge this part into data that it takes from a cache.
    pub(super) fn gathers_block(&self, cluster: &Protocol, state: StateId) -> bool {
        let transaction = cluster.directory.transaction(state, Trigger::Message(self.message));
        let mut forwards = transaction.sends().filter(|send| cluster.cache.begins_with(send.message));
        self.is_partial(cluster)
            && forwards.any(|forward| {
                let mut answers = cluster.cache.transactions(Trigger::Message(forward.message));
                let is_taken = |message| transaction.steps.iter().any(|step| step.1 == Trigger::Message(message));
                answers.any(|(_, answer)| answer.sends().any(|send| send.carries_data() && is_taken(send.message)))
            })
    }
}

impl Mapping {
    /// Whether it passes a partial write to a one-off write that is whole only for want of masks.
    pub fn takes_part_for_whole(&self, cluster: &Protocol, global: &Protocol) -> bool {
        let is_unmasked =
            |one: &Service| one.class.one_off().is_some() && global.cache[one.access].extent == Extent::AssumedWhole;
        self.request.is_partial(cluster) && self.service.as_ref().is_some_and(is_unmasked)
    }
}
