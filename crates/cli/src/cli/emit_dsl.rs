//! `emit dsl`: the cluster directory, the global cache and the fused controller of each shim, as `.pcc` files.

use std::path::PathBuf;

use serde_json::json;

use super::arguments::Input;
use super::{Exit, print, print_json};
use crate::dsl;
use crate::files::write_files;
use crate::source::Error;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    input: Input,
    /// A folder for every controller, or a .pcc file for one fused controller
    #[arg(short, long, value_name = "PATH")]
    output: PathBuf,
    /// The cluster whose fused controller goes into a .pcc file
    #[arg(long, value_name = "NAME")]
    cluster: Option<String>,
    /// List the files as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(Arguments { input, output, cluster, json }: &Arguments) -> Result<Exit, Error> {
    let system = input.load()?;
    let names: Vec<&str> = system.hierarchy.clusters.iter().map(|cluster| cluster.name.as_str()).collect();
    let is_file = output.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("pcc")) && !output.is_dir();
    let only = match (cluster, is_file) {
        (None, false) => None,
        (Some(_), false) => {
            return Err(Error::new("--cluster is for one file").help("give -o a path that ends in .pcc"));
        }
        (None, true) if names.len() == 1 => Some(0),
        (None, true) => {
            return Err(Error::new("a .pcc file holds one fused controller, and this system has several")
                .help(format!("give -o a folder, or choose one of {} with --cluster", names.join(", "))));
        }
        (Some(name), true) => {
            let unknown = || Error::new(format!("no cluster is named `{name}`")).suggest(name, &names);
            Some(names.iter().position(|known| known == name).ok_or_else(unknown)?)
        }
    };
    let (mut files, mut listed) = (Vec::new(), Vec::new());
    for file in dsl::files(&system).into_iter().filter(|file| only.is_none() || file.main_for == only) {
        let path = if is_file { output.clone() } else { output.join(&file.name) };
        let same = path.canonicalize().ok();
        if same.is_some() && system.files.iter().any(|read| read.canonicalize().ok() == same) {
            return Err(Error::new(format!("cannot write {}: it is one of the system's inputs", path.display()))
                .help("choose another path"));
        }
        let fused_for = file.main_for.filter(|_| system.hierarchy.global.is_some()).map(|cluster| names[cluster]);
        listed.push((path.display().to_string(), fused_for));
        files.push((path, file.text));
    }
    write_files(&files)?;
    if *json {
        let files = listed.iter().map(|(path, cluster)| json!({ "path": path, "shim_for": cluster }));
        print_json(&json!({ "schema": 1, "files": Vec::from_iter(files) }))?;
    } else {
        let lines = listed.iter().map(|(path, cluster)| match cluster {
            Some(cluster) => format!("wrote {path}, the `shim` for {cluster}\n"),
            None => format!("wrote {path}\n"),
        });
        print(&lines.collect::<String>())?;
    }
    Ok(Exit::Success)
}
