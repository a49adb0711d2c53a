//! `init`: writes a starter system file, once it is known to load.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use itertools::Itertools;

use super::{Exit, print, print_json};
use crate::report::shell_word;
use crate::source::{Error, Source, Span};
use crate::system::{BuiltIn, System, load_protocol};

const EXAMPLES: &str = "\
Examples:
  shimcheck init                                   a MESI CPU and an RCC GPU over MSI
  shimcheck init soc --global mesi --clusters msi,my_gpu.pcc
  shimcheck init apu --example apu                 the system of the tutorial";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// The folder for system.toml; it is made if need be
    #[arg(value_name = "DIR")]
    folder: Option<PathBuf>,
    /// The protocol between the clusters: a built-in one, or a .pcc file
    #[arg(long, value_name = "P", default_value = "msi")]
    global: String,
    /// The protocol of each cluster
    #[arg(long, value_name = "P,P", value_delimiter = ',', default_value = "mesi,rcc")]
    clusters: Vec<String>,
    /// Write an example in place of a system of your own
    #[arg(long, value_name = "NAME", conflicts_with_all = ["global", "clusters"])]
    example: Option<Example>,
    /// List the written files as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Example {
    /// gem5's APU with a hand-written GPU L2, and the bug that the tutorial finds in it
    Apu,
}

const SYSTEM_FILE: &str = "system.toml";

pub fn run(arguments: &Arguments) -> Result<Exit, Error> {
    let folder = arguments.folder.as_deref().unwrap_or(Path::new(""));
    let files = match arguments.example {
        None => vec![(SYSTEM_FILE, loadable(starter(arguments, folder)?, folder)?)],
        Some(Example::Apu) => vec![
            (
                SYSTEM_FILE,
                include_str!("../../../../protocols/systems/apu-manual-wb.toml")
                    .replace("apu-manual-wb.toml", SYSTEM_FILE),
            ),
            ("apu-manual-l2.pcc", include_str!("../../../../protocols/systems/apu-manual-l2.pcc").to_owned()),
        ],
    };
    let paths = files.iter().map(|(name, _)| folder.join(name)).collect_vec();
    if let Some(taken) = paths.iter().find(|path| path.symlink_metadata().is_ok()) {
        return Err(Error::new(format!("{} exists already", taken.display())).help("name another folder"));
    }
    for (path, (_, text)) in paths.iter().zip(&files) {
        let written =
            std::fs::create_dir_all(folder).and_then(|()| std::fs::File::create_new(path)?.write_all(text.as_bytes()));
        written.map_err(|cause| Error::new(format!("cannot write {}: {cause}", path.display())))?;
    }
    let names = paths.iter().map(|path| path.display().to_string()).collect_vec();
    if arguments.json {
        print_json(&serde_json::json!({ "schema": 1, "files": names }))?;
    } else {
        let command = format!("shimcheck {} --litmus all", shell_word(&names[0]));
        print(&format!("Wrote {}. Check the system with:\n\n  {command}\n", names.join(" and ")))?;
    }
    Ok(Exit::Success)
}

fn loadable(text: String, folder: &Path) -> Result<String, Error> {
    let own = Source::new(SYSTEM_FILE, &text);
    // An error cannot point into a file that is never written.
    let is_elsewhere = |span: &Span| !Arc::ptr_eq(&span.source, &own);
    System::from_source(&own, folder).map_err(|error| Error { span: error.span.filter(is_elsewhere), ..error })?;
    Ok(text)
}

fn starter(arguments: &Arguments, folder: &Path) -> Result<String, Error> {
    let mut text = format!(
        "# Clusters of caches that share memory through a global protocol. shimcheck synthesizes each cluster's shim.\n\
         # A protocol is a name from `shimcheck list`, or the path of a .pcc file from this folder.\n\n\
         [global]\nprotocol = {}\n",
        protocol_value(arguments.global.trim(), folder)?
    );
    let protocols = arguments.clusters.iter().map(|protocol| protocol.trim()).collect_vec();
    let kinds = protocols.iter().map(|protocol| Ok(if load_protocol(protocol)?.is_swmr() { "cpu" } else { "gpu" }));
    let kinds = kinds.collect::<Result<Vec<_>, Error>>()?;
    for (index, (protocol, kind)) in protocols.iter().zip(&kinds).enumerate() {
        let alike = |kinds: &[&str]| kinds.iter().filter(|&other| other == kind).count();
        let name = if alike(&kinds) == 1 { kind.to_string() } else { format!("{kind}{}", alike(&kinds[..index])) };
        text += &format!("\n[[cluster]]\nname = \"{name}\"\nprotocol = {}\n", protocol_value(protocol, folder)?);
        text += if index > 0 { "caches = 2\n" } else { FIRST_CLUSTER };
    }
    Ok(text)
}

const FIRST_CLUSTER: &str = "\
caches = 2              # in the protocol check; a litmus thread always gets its own cache
# model = \"tso\"         # the cores: sc, tso or rc
# early_ack = false     # make cluster-scoped writes wait for the global protocol
# shim = \"my_l2.pcc\"    # a controller of your own in place of synthesis; `shimcheck emit dsl` writes one to start from
";

/// A protocol as TOML. A path was given from the current folder, and the file needs it from its own.
fn protocol_value(protocol: &str, folder: &Path) -> Result<toml::Value, Error> {
    load_protocol(protocol)?;
    if let Some(built_in) = BuiltIn::named(protocol) {
        return Ok(built_in.name.into());
    }
    let file =
        Path::new(protocol).canonicalize().map_err(|cause| Error::new(format!("cannot read {protocol}: {cause}")))?;
    let inside = Path::new(".").join(folder).canonicalize().ok().and_then(|folder| file.strip_prefix(folder).ok());
    Ok(inside.unwrap_or(&file).display().to_string().into())
}
