//! Compositional verification: a system is cut into parts, each part is explored alone and minimised, and
//! the minimal automata are composed in place of the parts.

pub mod address;
mod effort;
mod fallback;
pub mod shim;

pub use effort::{AbstractedPart, Effort};
pub use fallback::Fallback;
