//! Controllers, networks and cores, compiled to transition systems.
//!
//! A [`Fabric`] is the memory system. Each block's local state and each controller's inbox is interned
//! as one word, and every handler runs through the interpreter once, after which a step is a few
//! table look-ups. Three drivers issue accesses to it: [`Free`] for the protocol check, [`Program`]
//! for a litmus test, and [`Menu`] for one address of many litmus tests.

mod boundary;
mod cores;
mod expansion;
mod fabric;
mod free;
mod ghost;
mod idle;
pub mod interpret;
mod junction;
mod letter;
mod lookup;
mod machine;
mod memo;
mod menu;
mod menu_key;
mod moves;
pub mod narrate;
mod offer;
mod open;
mod open_menu;
pub mod part;
mod pool;
mod program;
mod sketch;
mod symmetry;
mod tables;
#[cfg(test)]
mod tests;
mod topology;
mod unasked;
mod value;

pub use boundary::Signal;
pub use cores::{Cores, Ready};
pub use fabric::{Fabric, Worker};
pub use free::Free;
pub use junction::{Abstracted, Finding, Junction, Stride};
pub use letter::Letter;
pub use machine::{Machine, Machines};
pub use menu::{Menu, Sight, Sync as EventSync};
pub use menu_key::MenuKey;
pub use moves::{Cause, Move};
pub use narrate::{Narration, Sent, TraceStep};
pub use offer::{access_for, offer};
pub use open::Open;
pub use open_menu::OpenMenu;
pub use part::Input;
pub use program::{Program, ProgramWorker};
pub use symmetry::Permutation;
pub use topology::{MAX_CACHES, MAX_CLUSTERS, NodeId, Role, Topology};
pub use value::Value;

/// What can be wrong with a state or a step, the most telling first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    Swmr,
    StaleData,
    UnhandledMessage,
    BadValue,
    /// Not a violation: the step leaves what the model can represent, so the search is incomplete.
    Overflow,
}
