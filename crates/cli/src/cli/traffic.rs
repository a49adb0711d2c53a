//! `traffic`: the messages, bytes and hops of an access pattern under each correct mapping.

use std::path::PathBuf;

use clap::value_parser;
use itertools::Itertools;

use super::{Exit, print, print_json, show_error};
use crate::files::write_files;
use crate::report::traffic::{plot, table};
use crate::source::{Error, Source};
use crate::traffic::{Failure, Pattern, Settings, Sizes, compare};

const MAX_BYTES: u64 = 1 << 16;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
enum Name {
    /// Each core copies one array to another
    Stream,
    /// The first core writes, then all the others read
    ProducerConsumer,
    /// Each core in turn reads and writes the same blocks
    Migratory,
}

#[derive(clap::Args)]
pub struct Arguments {
    /// A system file, a .pcc protocol, or the name of a built-in protocol
    #[arg(value_name = "SYSTEM.toml|PROTOCOL.pcc")]
    path: PathBuf,
    #[command(flatten)]
    block: super::arguments::Block,
    /// Caches in each cluster, in place of what the file says; each has one core
    #[arg(long, value_name = "N")]
    caches: Option<usize>,
    /// The cluster requests and settings (fusion, early_ack) to vary [default: all that the pattern uses]
    #[arg(long, value_name = "WHAT", value_delimiter = ',')]
    vary: Vec<String>,
    /// What the cores do
    #[arg(long, value_enum, default_value = "stream", help_heading = "Pattern")]
    pattern: Name,
    /// Run the accesses in this file: lines such as `cpu.0 load 0x40`, and `barrier`
    #[arg(long, value_name = "FILE", help_heading = "Pattern")]
    #[arg(conflicts_with_all = ["pattern", "stride", "count", "rounds", "plain_stores"])]
    trace: Option<PathBuf>,
    /// A stream's strides in elements, comma-separated [default: 1]
    #[arg(long, value_name = "N", value_delimiter = ',', help_heading = "Pattern")]
    #[arg(value_parser = value_parser!(u64).range(1..=MAX_BYTES))]
    stride: Vec<u64>,
    /// Elements that each core streams [default: 64], or blocks that the cores share [default: 4]
    #[arg(long, value_name = "N", help_heading = "Pattern", value_parser = value_parser!(u16).range(1..=4096))]
    count: Option<u16>,
    /// Rounds of a pattern that shares blocks [default: 4]
    #[arg(long, value_name = "N", help_heading = "Pattern", value_parser = value_parser!(u8).range(1..=64))]
    rounds: Option<u8>,
    /// Stream with plain stores, even where a cache has a non-temporal one
    #[arg(long, help_heading = "Pattern")]
    plain_stores: bool,
    /// Leave the caches full at the end, so that no closing write-back is counted
    #[arg(long, help_heading = "Pattern")]
    no_evict: bool,
    /// What every message has
    #[arg(long, value_name = "N", default_value_t = 8, help_heading = "Sizes")]
    #[arg(value_parser = value_parser!(u64).range(0..=MAX_BYTES))]
    header_bytes: u64,
    /// A cache block
    #[arg(long, value_name = "N", default_value_t = 64, help_heading = "Sizes")]
    #[arg(value_parser = value_parser!(u64).range(1..=MAX_BYTES))]
    block_bytes: u64,
    /// An element of a stream
    #[arg(long, value_name = "N", default_value_t = 8, help_heading = "Sizes")]
    #[arg(value_parser = value_parser!(u64).range(1..=MAX_BYTES))]
    element_bytes: u64,
    /// What each element of a partial write adds to a message [default: one element]
    #[arg(long, value_name = "N", help_heading = "Sizes", value_parser = value_parser!(u64).range(1..=MAX_BYTES))]
    write_bytes: Option<u64>,
    /// Write the counts as JSON
    #[arg(long, help_heading = "Output", conflicts_with = "csv")]
    json: bool,
    /// Write the counts as CSV
    #[arg(long, help_heading = "Output")]
    csv: bool,
    /// Also draw them, in this SVG file
    #[arg(long, value_name = "FILE.svg", help_heading = "Output")]
    plot: Option<PathBuf>,
}

pub fn run(arguments: &Arguments) -> Result<Exit, Error> {
    let mut system = arguments.block.load(&arguments.path)?;
    arguments.caches.map_or(Ok(()), |caches| system.set_caches(caches))?;
    let (patterns, sizes) = (arguments.patterns()?, arguments.sizes()?);
    let settings = Settings { patterns, sizes, vary: arguments.vary.clone(), evicts: !arguments.no_evict };
    let comparison = match compare(&system, &arguments.path, &settings) {
        Ok(comparison) => comparison,
        Err(Failure::Input(error)) => return Err(error),
        Err(Failure::Violation(error)) => {
            show_error(&error);
            return Ok(Exit::Violation);
        }
    };
    if let Some(path) = &arguments.plot {
        write_files(&[(path.clone(), plot::svg(&comparison))])?;
    }
    match (arguments.json, arguments.csv) {
        (true, _) => print_json(&comparison)?,
        (_, true) => print(&table::csv(&comparison))?,
        _ => print(&table::text(&comparison))?,
    }
    Ok(Exit::Success)
}

impl Arguments {
    fn patterns(&self) -> Result<Vec<Pattern>, Error> {
        let (blocks, rounds) = (self.count.unwrap_or(4).into(), self.rounds.unwrap_or(4).into());
        match (&self.trace, self.pattern) {
            (Some(path), _) => Ok(vec![Pattern::Trace(Source::read(path)?)]),
            (_, Name::Stream) if self.rounds.is_some() => Err(Error::new("a stream has no rounds").help("use --count")),
            (_, Name::Stream) => {
                let (count, non_temporal) = (self.count.unwrap_or(64).into(), !self.plain_stores);
                let strides = if self.stride.is_empty() { &[1][..] } else { &self.stride };
                Ok(strides.iter().unique().map(|&stride| Pattern::Stream { count, stride, non_temporal }).collect())
            }
            _ if !self.stride.is_empty() || self.plain_stores => {
                Err(Error::new("--stride and --plain-stores are for `--pattern stream`"))
            }
            (_, Name::ProducerConsumer) => Ok(vec![Pattern::ProducerConsumer { blocks, rounds }]),
            (_, Name::Migratory) => Ok(vec![Pattern::Migratory { blocks, rounds }]),
        }
    }

    fn sizes(&self) -> Result<Sizes, Error> {
        let (block, element) = (self.block_bytes, self.element_bytes);
        if block % element != 0 {
            return Err(Error::new(format!("elements of {element} bytes do not fill a block of {block} bytes"))
                .help("make --block-bytes a multiple of --element-bytes"));
        }
        Ok(Sizes { header: self.header_bytes, block, element, write: self.write_bytes.unwrap_or(element) })
    }
}
