//! The memory system, compiled to look-up tables.
//!
//! Each block's state and each controller's inbox is interned as one word. The first time that a thread meets a
//! pair of a block's state and an input it runs the interpreter, and from then on the step is a table look-up.
//!
//! Invariant: the tables only memoise [`crate::semantics`]. What issues accesses is a [`Driver`], defined elsewhere.

mod draft;
mod entries;
mod excursion;
mod expansion;
mod fabric;
mod homes;
mod incremental;
mod layout;
mod lookup;
mod memo;
mod mobility;
mod moves;
mod partial_order;
mod pool;
mod reduction;
mod refinement;
mod scratch;
mod sorting;
mod spontaneous;
mod transitions;

pub use draft::{Draft, Driver, Predicted};
pub use entries::Effect;
pub use expansion::Expansion;
pub use fabric::{Fabric, Worker};
pub use homes::SharedQueue;
pub use layout::Purpose;
pub use memo::{Change, Memo};
pub use mobility::MOST_EVENT_STEPS;
pub use moves::{Cause, Move};
pub use pool::{InputId, Part};
pub use spontaneous::{NEW, OLD, Regime};
