//! Writes the controllers that were checked in other languages.

pub mod dot;
pub mod murphi;
pub mod slicc;
