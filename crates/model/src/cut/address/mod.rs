//! The cut by address: each address is explored alone and minimised, and the automata are composed with the cores.
//!
//! Invariant: the product has every run of the system. What it finds is replayed before it is believed.

mod abstraction;
mod product;
mod replay;

pub use abstraction::address_name;
pub use abstraction::{Abstraction, Findings, PlacedAbstraction, compose};
