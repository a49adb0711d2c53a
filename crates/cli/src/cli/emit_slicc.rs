//! `emit slicc`: a system as a Ruby protocol for gem5.

use std::path::PathBuf;

use serde_json::json;

use super::{Exit, print, print_json};
use crate::emit::slicc;
use crate::files::write_files;
use crate::report::{counted, table};
use crate::source::Error;

#[derive(clap::Args)]
pub struct Arguments {
    /// A system file, a .pcc protocol, or the name of a built-in protocol
    #[arg(value_name = "SYSTEM.toml|PROTOCOL.pcc")]
    path: PathBuf,
    #[command(flatten)]
    block: super::arguments::Block,
    /// The folder to write, for gem5's EXTRAS
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// The version of gem5 to write for; 24.1 also serves later ones
    #[arg(long, value_name = "VERSION", default_value = "24.0", value_parser = ["24.0", "24.1"])]
    gem5: String,
    /// List the files, the machines and the notes as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: &Arguments) -> Result<Exit, Error> {
    let system = arguments.block.load(&arguments.path)?;
    let version = if arguments.gem5 == "24.0" { slicc::Version::V24_0 } else { slicc::Version::V24_1 };
    let slicc::Ruby { files, machines, notes } = slicc::emit(&system.hierarchy, version)?;
    let files: Vec<_> = files.into_iter().map(|(name, text)| (arguments.output.join(name), text)).collect();
    write_files(&files)?;
    if arguments.json {
        let files: Vec<_> = files.iter().map(|(path, _)| path.display().to_string()).collect();
        let machines: Vec<_> =
            machines.iter().map(|(name, title)| json!({ "type": name, "controller": title })).collect();
        print_json(
            &json!({ "schema": 1, "protocol": slicc::NAME, "files": files, "machines": machines, "notes": notes }),
        )?;
        return Ok(Exit::Success);
    }
    let rows: Vec<_> = machines.into_iter().map(|(name, title)| vec![name.to_owned(), title]).collect();
    let notes: String = notes.iter().map(|note| format!("note: {note}\n")).collect();
    let (files, folder) = (counted(files.len(), "file"), arguments.output.display());
    print(&format!("Wrote the Ruby protocol {} to {folder}, in {files}\n{}{notes}", slicc::NAME, table("  ", &rows)))?;
    Ok(Exit::Success)
}
