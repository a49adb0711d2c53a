//! The kinds of controller and of message that a model has.

use crate::fsm::{AccessId, AccessKind, MessageId, NetworkId, Send, Side, Trigger, VarId};
use crate::semantics::{Machine, NodeId, Role};

/// The cluster whose message this is; `None` for the global protocol's.
pub type Scope = Option<usize>;

/// All the nodes that run one controller.
pub struct Class<'a> {
    pub index: usize,
    pub title: String,
    pub origin: String,
    pub role: Role,
    pub cluster: usize,
    pub nodes: Vec<NodeId>,
    pub machine: &'a Machine<'a>,
    pub states: Vec<String>,
    /// The name of each variable's field.
    pub fields: Vec<String>,
    /// The most that any of its handlers has.
    pub alternatives: usize,
}

/// A message on one network.
pub struct Kind {
    pub name: String,
    pub scope: Scope,
    pub message: MessageId,
    pub network: NetworkId,
    pub is_ordered: bool,
}

impl Kind {
    pub fn is_of(&self, class: &Class<'_>, send: &Send) -> bool {
        (self.scope, self.message, self.network) == (class.scope(send.message.0), send.message, send.network)
    }
}

impl Class<'_> {
    pub fn scope(&self, side: Side) -> Scope {
        (side == Side::Cluster).then_some(self.cluster)
    }

    /// The accesses that some state handles.
    pub fn accesses(&self) -> impl Iterator<Item = AccessId> {
        let controller = self.machine.controller;
        let is_handled = move |&access: &AccessId| {
            controller.states.iter().any(|one| one.handlers.contains_key(&Trigger::Access(access)))
        };
        controller.access_ids().filter(is_handled)
    }

    pub fn kind(&self, access: AccessId) -> AccessKind {
        self.machine.controller[access].kind
    }

    pub fn has_pending(&self) -> bool {
        self.role == Role::Cache || self.accesses().any(|access| self.kind(access) != AccessKind::Evict)
    }

    /// Whether the variable outlives a handler, and so is part of the state.
    pub fn keeps(&self, variable: VarId) -> bool {
        let mut states = self.machine.controller.state_ids();
        variable == VarId::DATA || states.any(|state| self.machine.live_variables.is_live(state, variable))
    }

    pub fn variables(&self) -> impl Iterator<Item = VarId> + use<> {
        (0..self.fields.len()).map(VarId)
    }

    pub fn variable(&self, variable: VarId) -> String {
        format!("{}.{}", if self.keeps(variable) { "b" } else { "tmp" }, self.fields[variable.0])
    }
}
