//! What issues accesses to the memory system, and so closes it into a transition system.
//!
//! [`MostGeneralClient`] issues any access, [`Program`] runs one litmus test, and [`AddressEnvironment`] does to
//! one address whatever the threads of many litmus tests could.

mod address;
mod address_key;
mod client;
mod interconnected;
mod program;

pub use address::{AddressEnvironment, EventSync, VisibleAction};
pub use address_key::AddressKey;
pub use client::MostGeneralClient;
pub use interconnected::Interconnected;
pub use program::{Program, ProgramWorker};
