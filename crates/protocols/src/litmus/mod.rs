//! Litmus tests: their types, the readers of herd's formats, the built-in families and their variants.

mod family;
mod minimal;
mod placement;
mod program;
mod read;
#[cfg(test)]
mod tests;
mod variants;

pub use family::Family;
pub use placement::{Unplaced, place};
pub use program::*;
pub use read::{ReadError, read, read_with_warnings};
pub use variants::{SupportedAccesses, Variant, variant_named, variants};
