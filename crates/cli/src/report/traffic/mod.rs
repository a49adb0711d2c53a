//! The cost of mappings, as `shimcheck traffic` shows it.

pub mod plot;
pub mod table;
