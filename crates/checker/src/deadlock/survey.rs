//! What a search of one address learns: its situations, and what else stands between them and a proof.

use super::classes::{Bits, Classes};
use super::order::Situations;
use crate::results::Component;

/// Why the situations, though they may have an order, prove nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Obstacle {
    /// With events from other addresses at any time, a fault is reached.
    Fault,
    /// Events can be raised for ever without a new access.
    EndlessEvents,
    /// Messages may go round for ever when they are taken in the order of their classes and ages.
    EndlessRetries,
}

/// Whether an address becomes quiescent when its classes are served in this order.
pub type Drains = Box<dyn Fn(&[Bits]) -> bool>;

pub struct Survey {
    pub classes: Classes,
    pub situations: Situations,
    pub obstacle: Option<Obstacle>,
    pub drains: Drains,
    /// The most messages that one address has on their way to one shared queue.
    pub fullest_queue: usize,
    pub states: u64,
    pub transitions: u64,
    pub depth: usize,
    /// How many states, at most, count as one.
    pub symmetry: usize,
    /// Empty unless the system was cut at its shims.
    pub components: Vec<Component>,
}
