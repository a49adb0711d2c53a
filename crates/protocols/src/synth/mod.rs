//! Shim synthesis in the three steps of ShimGen (Rydell et al.): classify each protocol's
//! transactions, select a global transaction for each cluster request, and fuse the controllers.
//!
//! Everything here follows from the controllers and the labels of their accesses. No name means anything.

mod class;
mod facts;
mod flow;
mod fuse;
mod policy;
mod refusal;
mod request;
mod revoke;
mod select;
mod service;
mod uses;
mod words;

pub use class::Class;
pub use fuse::{fuse, proxy_request};
pub use policy::{as_cluster, as_global};
pub use request::requests;
pub use revoke::revokes;
pub use select::{Choices, Fusion, Mapping, Named, Selection, select};
pub use service::{Service, services};

type IndexSet<T> = indexmap::IndexSet<T, foldhash::fast::RandomState>;
