//! `emit dot`: the state diagram of each controller, for Graphviz.

use std::path::PathBuf;

use super::arguments::Input;
use super::{Exit, print, print_json};
use crate::emit::dot;
use crate::files::write_files;
use crate::fsm::{members, members_named};
use crate::source::Error;

const EXAMPLES: &str = "\
Examples:
  shimcheck emit dot system.toml -o diagrams           one file for each controller
  shimcheck emit dot system.toml --only gpu.l2 -o l2.dot && dot -Tsvg l2.dot > l2.svg";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    #[command(flatten)]
    input: Input,
    /// A .dot or .gv file for one graph of all controllers, or a folder for one each [default: standard output]
    #[arg(short, long, value_name = "PATH")]
    output: Option<PathBuf>,
    /// Just these controllers, such as gpu.l2, cpu.l1 or dir
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    only: Vec<String>,
    /// List the written files as JSON
    #[arg(long, requires = "output")]
    json: bool,
}

pub fn run(arguments: &Arguments) -> Result<Exit, Error> {
    let system = arguments.input.load()?;
    let hierarchy = &system.hierarchy;
    let chosen =
        if arguments.only.is_empty() { members(hierarchy) } else { members_named(hierarchy, &arguments.only)? };
    let Some(path) = &arguments.output else { return print(&dot::graph(&chosen)).map(|()| Exit::Success) };
    let is_file =
        path.extension().is_some_and(|extension| ["dot", "gv"].iter().any(|one| extension.eq_ignore_ascii_case(one)));
    let files = if is_file && !path.is_dir() {
        vec![(path.clone(), dot::graph(&chosen))]
    } else {
        dot::files(&chosen).into_iter().map(|(name, text)| (path.join(name), text)).collect()
    };
    write_files(&files)?;
    let names = Vec::from_iter(files.iter().map(|(path, _)| path.display().to_string()));
    if arguments.json {
        print_json(&serde_json::json!({ "schema": 1, "files": names }))?;
    } else {
        print(&String::from_iter(names.iter().map(|name| format!("Wrote {name}\n"))))?;
    }
    Ok(Exit::Success)
}
