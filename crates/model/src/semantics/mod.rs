//! What a handler does to one block: the meaning of a controller, with no thought for speed.
//!
//! Invariant: every state of a search is made by [`interpret::react`]. Nothing here knows of searches or of cores.

mod alike;
mod block;
mod dispatch;
mod ghost;
mod idle;
mod interpret;
mod machine;
mod routes;
mod symmetry;
mod topology;
mod value;

pub use block::{Input, Local, Packet, Rewrite};
pub use ghost::Ghost;
pub use interpret::react_keeping_dead_values;
pub use interpret::{
    Choices, Completion, Halt, LACKS_WORD, Reaction, alternatives, initial, react, react_in_every_way, trigger,
};
pub use machine::{AccessTraits, Machine, Machines, Record};
pub use routes::{Route, controllers, routes, vocabulary};
pub use symmetry::{Permutation, Symmetry};
pub use topology::{NodeId, Role, Topology};
pub use value::{Value, members};

/// What can be wrong with a state or a step, the most telling first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    Swmr,
    StaleData,
    UnhandledMessage,
    BadValue,
    Assertion,
    /// Not a violation: the step leaves what the model can represent, so the search is incomplete.
    Overflow,
}
