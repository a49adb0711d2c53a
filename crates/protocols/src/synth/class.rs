//! The shim API: what a transaction needs from the rest of the system, or gives to it.

use std::fmt;

use crate::fsm::{AccessKind, Permission};
use crate::label::Scope;

/// `Ord` ranks classes from the weakest to the strongest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Class {
    /// An access performed at the directory.
    OneOff { access: AccessKind, scope: Scope },
    /// A cache gains permission, with or without the data.
    Obtain { permission: Permission, data: bool },
}

impl Class {
    /// Whether a global transaction of this class can serve `needed`.
    pub fn serves(self, needed: Class) -> bool {
        use Class::{Obtain, OneOff};
        match (self, needed) {
            (Obtain { permission, data }, Obtain { permission: wanted, data: wants_data }) => {
                permission >= wanted && data >= wants_data
            }
            (OneOff { access, scope }, OneOff { access: wanted, scope: wanted_scope }) => {
                access == wanted && scope >= wanted_scope
            }
            (Obtain { permission, data }, OneOff { access, .. }) => {
                access != AccessKind::Fence && permission >= Permission::needed_by(access) && data >= access.reads()
            }
            (OneOff { .. }, Obtain { .. }) => false,
        }
    }

    /// The global permission with which the cluster can do this by itself.
    pub fn permission(self) -> Permission {
        match self {
            Class::Obtain { permission, .. } => permission,
            Class::OneOff { access, .. } => Permission::needed_by(access),
        }
    }

    pub fn one_off(self) -> Option<AccessKind> {
        match self {
            Class::OneOff { access, .. } => Some(access),
            Class::Obtain { .. } => None,
        }
    }
}

impl fmt::Display for Class {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&match self {
            Class::Obtain { permission, data: true } => format!("obtain {permission} with data"),
            Class::Obtain { permission, data: false } => format!("obtain {permission} without data"),
            Class::OneOff { access, scope: Scope::System } => format!("one-off global {}", access.name()),
            Class::OneOff { access, .. } => format!("one-off cluster {}", access.name()),
        })
    }
}
