//! How messages travel between the controllers, beyond what a protocol says of its networks.

use serde::{Deserialize, Serialize};

use crate::source::Error;

/// Each home needs an address of its own, and a check has at most this many.
pub const MAX_HOMES: usize = 4;
pub const MAX_BUFFERS: usize = 250;

/// What a stalled message holds up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Queues {
    /// The later messages of its own sender, and only on an ordered network.
    #[default]
    Pairs,
    /// Every message that joins its network's queue at the receiver after it.
    Shared,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Interconnect {
    /// The global directories. The addresses are dealt out to them in turn.
    pub homes: usize,
    pub queues: Queues,
    /// How many messages each network has room for, to each receiver. Only shared queues are bounded.
    pub buffers: Option<usize>,
}

impl Default for Interconnect {
    fn default() -> Interconnect {
        Interconnect { homes: 1, queues: Queues::Pairs, buffers: None }
    }
}

impl Interconnect {
    pub fn is_shared(self) -> bool {
        self.queues == Queues::Shared
    }

    /// How many addresses a search for deadlock has, if the protocol check has this many.
    pub fn addresses(self, checked: usize) -> usize {
        checked.max(self.homes).max(2)
    }

    /// For one that has been read from a report.
    pub fn checked(self) -> Result<Interconnect, Error> {
        let is_bounded = |buffers| self.is_shared() && (1..=MAX_BUFFERS).contains(&buffers);
        let is_valid = (1..=MAX_HOMES).contains(&self.homes) && self.buffers.is_none_or(is_bounded);
        is_valid.then_some(self).ok_or_else(|| Error::new("the report's interconnect is out of range"))
    }

    pub fn is_default(&self) -> bool {
        *self == Interconnect::default()
    }

    /// The keys of the system file that differ from the default, each with its value.
    pub fn keys(self) -> Vec<(&'static str, String)> {
        let keys = [
            (self.homes > 1).then(|| ("homes", self.homes.to_string())),
            self.is_shared().then(|| ("queues", "shared".to_owned())),
            self.buffers.map(|buffers| ("buffers", buffers.to_string())),
        ];
        keys.into_iter().flatten().collect()
    }
}
