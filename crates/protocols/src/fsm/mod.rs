//! Controllers made of guarded transitions: the one form in which input protocols, synthesized
//! shims and hand-written shims are analysed, checked and emitted.
//!
//! A controller describes one block. Each (state, trigger) has at most one [`Handler`], whose
//! [`Body`] runs atomically. A message without a handler is an error, never a stall.

mod access;
mod body;
mod controller;
mod hierarchy;
mod ids;
mod interconnect;
mod invariant;
mod live_variables;
mod members;
mod merge;
pub mod mutant;
mod permission;
mod protocol;
mod races;
mod simplify;
mod stale;
mod transaction;
mod types;
mod vocabulary;
mod ways;
mod words;

pub use access::{Access, AccessKind};
pub use body::{Action, Body, Destination, Exit, Expr, MAX_ALTERNATIVES, Operator, Path, Send, Statement};
pub use controller::{Controller, Handler, State, Trigger, Variable, Wait, unused_name};
pub use hierarchy::{Cluster, Hierarchy, MAX_CACHES, MAX_CLUSTERS};
pub use ids::{AccessId, EventId, FieldId, MessageId, NetworkId, Side, StateId, VarId};
pub use interconnect::{Interconnect, MAX_BUFFERS, MAX_HOMES, Queues};
pub use invariant::Invariant;
pub use live_variables::{FieldUse, LiveAnalysis, LiveVariables};
pub use members::{Member, Place, members, members_named};
pub use permission::Permission;
pub use protocol::Protocol;
pub use transaction::{Opening, Transaction};
pub use types::{Enumeration, Type};
pub use vocabulary::{Field, Message, Network, Vocabularies, Vocabulary};
pub use words::Extent;
