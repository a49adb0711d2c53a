//! The options that describe the interconnect.

use clap::ValueEnum;

use crate::fsm::{self, Interconnect, MAX_BUFFERS, MAX_HOMES};
use crate::source::Error;

#[derive(clap::Args, Clone)]
#[group(skip)]
pub struct Arguments {
    /// Global directories, each the home of some addresses [default: 1]
    #[arg(long, value_name = "N", help_heading = "System", value_parser = count::<MAX_HOMES>, allow_negative_numbers = true)]
    homes: Option<usize>,
    /// What a stalled message holds up [default: pairs]
    #[arg(long, value_name = "Q", help_heading = "System", value_enum)]
    queues: Option<Queues>,
    /// Room on each network for this many messages to each receiver; implies --queues shared [default: unbounded]
    #[arg(long, value_name = "N", help_heading = "System", value_parser = count::<MAX_BUFFERS>, allow_negative_numbers = true)]
    buffers: Option<usize>,
}

fn count<const MOST: usize>(text: &str) -> Result<usize, String> {
    text.parse().ok().filter(|count| (1..=MOST).contains(count)).ok_or(format!("expected a number from 1 to {MOST}"))
}

#[derive(Clone, Copy, ValueEnum)]
enum Queues {
    /// its sender's later messages, on an ordered network
    Pairs,
    /// the one queue that its network has at the receiver
    Shared,
}

impl Arguments {
    /// What the system file says, with these options in its place.
    pub fn over(&self, file: Interconnect) -> Result<Interconnect, Error> {
        let (queues, buffers) = match (self.queues, self.buffers) {
            (Some(Queues::Pairs), Some(_)) => {
                return Err(Error::new("--buffers bounds shared queues, so it cannot go with --queues pairs"));
            }
            (Some(Queues::Pairs), None) => (fsm::Queues::Pairs, None),
            (None, None) => (file.queues, file.buffers),
            _ => (fsm::Queues::Shared, self.buffers.or(file.buffers)),
        };
        Ok(Interconnect { homes: self.homes.unwrap_or(file.homes), queues, buffers })
    }

    /// The words that give these options again.
    pub fn words(&self) -> Vec<String> {
        let queues = self.queues.and_then(|queues| queues.to_possible_value()).map(|value| value.get_name().to_owned());
        let [homes, buffers] = [self.homes, self.buffers].map(|count| count.map(|count| count.to_string()));
        let flags = [("--homes", homes), ("--queues", queues), ("--buffers", buffers)];
        flags.into_iter().filter_map(|(flag, value)| Some([flag.to_owned(), value?])).flatten().collect()
    }
}
