//! What to check, and with what resources.

use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::mcm::Oracle;

/// How a check's states are searched.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Engine {
    /// Whichever is cheaper.
    #[default]
    Auto,
    /// The whole product, with no abstraction.
    Concrete,
    /// Abstractions of the parts, with each result replayed on the whole.
    Compositional,
}

/// What to check, and with what resources. The default is every check but the litmus tests.
#[derive(Clone, Debug)]
pub struct Options {
    /// Each is `all`, `extended`, a family, a variant's name, a file or a folder.
    pub litmus: Vec<String>,
    /// Whether to run the protocol check.
    pub protocol: bool,
    /// Whether the check of deadlock across addresses follows the protocol check.
    pub deadlock: bool,
    /// Whether the protocol check is joined by the check of every race-free program.
    pub programs: bool,
    /// Whether that check takes three or more clusters together, however long it needs. Otherwise it may take them in pairs.
    pub all_clusters: bool,
    /// Whether the protocol check is joined by a check of each of the system's protocols alone.
    #[doc(hidden)]
    pub inputs: bool,
    /// The memory model that judges litmus outcomes.
    pub oracle: Oracle,
    /// Whether to report the handlers that no check fired.
    pub coverage: bool,
    /// Whether that may miss handlers which fire only in the orders that partial-order reduction leaves out.
    #[doc(hidden)]
    pub rough_coverage: bool,
    /// How to search.
    pub engine: Engine,
    /// Whether to compare whole states, not fingerprints.
    pub exact: bool,
    /// Whether states that differ only by a renaming count as one.
    pub symmetry: bool,
    /// Whether to leave out orders of steps that cannot matter. [`Engine::Concrete`] never does.
    pub partial_order: bool,
    /// Whether to look for livelocks.
    pub liveness: bool,
    /// Whether a cache in a litmus test also prefetches the locations that its thread never accesses.
    pub prefetch_all: bool,
    /// A folder in which abstractions are kept from run to run.
    pub cache: Option<PathBuf>,
    /// Whether to go on after the first violation.
    pub keep_going: bool,
    /// By default, one for each core.
    pub threads: Option<usize>,
    /// In bytes; by default, most of what is free.
    pub max_memory: Option<u64>,
    /// For all checks together.
    pub timeout: Option<Duration>,
}

impl Options {
    /// Whether the protocol check and the deadlock proof use partial-order reduction.
    #[doc(hidden)]
    pub fn reduces(&self) -> bool {
        self.partial_order && (!self.coverage || self.rough_coverage) && self.engine != Engine::Concrete
    }
}

impl Default for Options {
    fn default() -> Options {
        Options {
            litmus: Vec::new(),
            protocol: true,
            deadlock: true,
            programs: true,
            all_clusters: false,
            inputs: true,
            oracle: Oracle::default(),
            coverage: false,
            rough_coverage: false,
            engine: Engine::Auto,
            exact: false,
            symmetry: true,
            partial_order: true,
            liveness: true,
            prefetch_all: false,
            cache: None,
            keep_going: false,
            threads: None,
            max_memory: None,
            timeout: None,
        }
    }
}
