//! The accesses that a cache offers.

use super::Extent;
use crate::label::{Label, Order, Scope};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum AccessKind {
    Read,
    Write,
    Rmw,
    Fence,
    Evict,
}

impl AccessKind {
    pub fn reads(self) -> bool {
        matches!(self, AccessKind::Read | AccessKind::Rmw)
    }

    pub fn writes(self) -> bool {
        matches!(self, AccessKind::Write | AccessKind::Rmw)
    }

    pub fn name(self) -> &'static str {
        match self {
            AccessKind::Read => "read",
            AccessKind::Write => "write",
            AccessKind::Rmw => "rmw",
            AccessKind::Fence => "fence",
            AccessKind::Evict => "evict",
        }
    }
}

/// Something that a core, or the replacement policy, asks of a cache.
#[derive(Clone, Debug)]
pub struct Access {
    pub name: String,
    pub kind: AccessKind,
    pub label: Label,
    pub extent: Extent,
}

impl Access {
    pub fn is_strong(&self) -> bool {
        self.label.order == Order::Sc && self.label.scope == Scope::System
    }
}
