//! Reads `.pcc` text into controllers: parse, merge with the files that it extends, inline procedures,
//! resolve names, check types, complete races.
//!
//! Whatever this module returns is well typed, and every statement keeps its place in the source.

mod controller;
mod expression;
mod extend;
mod inline;
mod invariant;
mod parser;
mod process;
mod protocol;
mod shim;
mod syntax;
mod token;

pub use parser::base_of;
pub use protocol::read_protocol;
pub use shim::{has_masks, read_shim};
pub use token::{is_plain_name, tokens};
