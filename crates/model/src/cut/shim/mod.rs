//! The cut at the shim: each cluster is explored alone and minimised, and the resulting interface automata
//! are composed, each with its global queues, with the real global directory.
//!
//! Invariant: the composition has exactly the system's sequences of visible actions.

mod boundary;
mod components;
mod composition;
mod coordination;
mod member;
mod message;
mod open_address;
mod open_cluster;
mod protocol;
mod queued;
mod replay;
mod retry;
mod termination;
mod unfold;

pub use boundary::{Boundary, InterfaceAction, OpenWorker, StateMark};
pub use components::{ClusterComponents, Joined};
pub use composition::{Composition, Finding};
pub use coordination::{Coordination, SupervisorState};
pub use member::Abstracted;
pub use message::{InterfaceMessage, Viewpoint};
pub use open_cluster::OpenCluster;
pub use protocol::{Decision, MAX_ROUNDS, decide};
pub use queued::Queued;
pub use replay::Counterexample;
pub use unfold::CompositionMove;
