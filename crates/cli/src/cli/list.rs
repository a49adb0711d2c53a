//! `list`: the built-in protocols and litmus families.

use serde_json::json;

use super::{Exit, print, print_json};
use crate::litmus::Family;
use crate::report::table;
use crate::source::Error;
use crate::system::{BUILT_IN, BuiltIn};

#[derive(clap::Args)]
pub struct Arguments {
    /// Print this built-in protocol's text, to read the lines that a trace names or to start your own from
    #[arg(value_name = "PROTOCOL", conflicts_with = "json")]
    protocol: Option<String>,
    /// Write the lists as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(arguments: &Arguments) -> Result<Exit, Error> {
    if let Some(name) = &arguments.protocol {
        let names = BUILT_IN.iter().map(|protocol| protocol.name);
        let unknown = || Error::new(format!("`{name}` is not a built-in protocol")).suggest(name, names);
        return print(BuiltIn::named(name).ok_or_else(unknown)?.text).map(|()| Exit::Success);
    }
    let protocols: Vec<[&str; 2]> = BUILT_IN.iter().map(|protocol| [protocol.name, protocol.description()]).collect();
    let [all, extended] = [Family::ALL, Family::EXTENDED]
        .map(|set| Vec::from_iter(set.iter().map(|family| [family.name, family.description()])));
    if arguments.json {
        let protocols = protocols.iter().map(|[name, description]| json!({ "name": name, "description": description }));
        let families = [("all", &all), ("extended", &extended)].into_iter().flat_map(|(set, families)| {
            families
                .iter()
                .map(move |[name, description]| json!({ "name": name, "description": description, "set": set }))
        });
        print_json(
            &json!({ "schema": 1, "protocols": Vec::from_iter(protocols), "families": Vec::from_iter(families) }),
        )?;
    } else {
        let sections =
            [("Protocols", protocols), ("Litmus families in `all`", all), ("Litmus families in `extended`", extended)];
        let sections = sections.map(|(title, rows)| {
            format!("{title}\n{}", table("  ", &Vec::from_iter(rows.iter().map(|row| row.map(str::to_owned).to_vec()))))
        });
        print(&sections.join("\n"))?;
    }
    Ok(Exit::Success)
}
