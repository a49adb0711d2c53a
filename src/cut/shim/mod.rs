//! The cut at the shim: each cluster is explored alone and minimised, and the resulting interface automata
//! are composed with the real global directory and networks.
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

pub use boundary::{Boundary, InterfaceAction, OpenWorker, StateMark};
pub use components::{ClusterComponents, Joined};
pub use composition::{Composition, CompositionMove, Finding};
pub use coordination::{Coordination, SupervisorState};
pub use member::Abstracted;
pub use message::{InterfaceMessage, Viewpoint};
pub use open_cluster::OpenCluster;
pub use protocol::{MAX_ROUNDS, check};
pub use queued::Queued;
