//! The permission that each state of a cache implies, from its handlers alone.

use std::fmt;

use super::{AccessId, AccessKind, Action, Controller, Expr, MessageId, Opening, StateId, Trigger, Type};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Permission {
    None,
    Read,
    Write,
}

impl Permission {
    pub fn needed_by(kind: AccessKind) -> Permission {
        match kind {
            AccessKind::Read => Permission::Read,
            AccessKind::Write | AccessKind::Rmw => Permission::Write,
            AccessKind::Fence | AccessKind::Evict => Permission::None,
        }
    }
}

impl fmt::Display for Permission {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Permission::None => "none",
            Permission::Read => "read",
            Permission::Write => "write",
        })
    }
}

impl Controller {
    /// Whether the access can complete in this state without a message.
    pub fn hits(&self, state: StateId, access: AccessId) -> bool {
        self.completes_silently(state, Trigger::Access(access), self.states.len())
    }

    fn completes_silently(&self, state: StateId, trigger: Trigger, steps_left: usize) -> bool {
        let paths = self.handler(state, trigger).map(|handler| handler.body.paths()).unwrap_or_default();
        paths.iter().filter(|path| !path.actions.iter().any(|action| matches!(action, Action::Send(_)))).any(|path| {
            let after_event = |event| self.completes_silently(path.next, Trigger::Raised(event), steps_left - 1);
            self[path.next].stable
                || path.actions.contains(&&Action::Perform)
                || (steps_left > 0 && self[path.next].raises().is_some_and(after_event))
        })
    }

    /// A hit by a strong access always claims permission. A hit by a weaker one shows permission
    /// only where the rest of the system can see it: the state answers a forward, and is left.
    pub fn permission(&self, state: StateId) -> Permission {
        self.permission_given(state, &|message| self.begins_with(message))
    }

    /// The permission of each state.
    pub fn permissions(&self) -> Vec<Permission> {
        let opening = self.opening();
        self.state_ids().map(|state| self.permission_given(state, &|message| opening.contains(message))).collect()
    }

    fn permission_given(&self, state: StateId, is_forward: &dyn Fn(MessageId) -> bool) -> Permission {
        let recalled = self[state].handlers.iter().any(|(trigger, handler)| {
            trigger.message().is_some_and(|message| self[state].stable || is_forward(message))
                && handler.body.sends().next().is_some()
                && handler.body.targets().any(|next| next != state)
        });
        let hits =
            self.access_ids().filter(|&access| self.hits(state, access) && (recalled || self[access].is_strong()));
        hits.map(|access| Permission::needed_by(self[access].kind)).max().unwrap_or(Permission::None)
    }

    /// Whether a stable state holds a write that no one else can see or recall.
    pub fn hides_write(&self, state: StateId, opening: &Opening) -> bool {
        let holds_data = |field: &Expr| {
            let mut found = false;
            field.for_each_leaf(&mut |leaf| found |= matches!(leaf, Expr::Var(one) if self[*one].ty == Type::Data));
            found
        };
        let writes_back = |access| {
            opening
                .transaction(self, state, Trigger::Access(access))
                .sends()
                .any(|send| send.fields.iter().any(holds_data))
        };
        self.permission(state) == Permission::None && self.accesses_of(AccessKind::Evict).any(writes_back)
    }
}
