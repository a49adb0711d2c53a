//! Imports point one way: between the top-level modules, and between the files of the largest folders.

use std::collections::BTreeMap;
use std::path::Path;

use petgraph::algo::tarjan_scc;
use petgraph::graphmap::DiGraphMap;
use regex::Regex;

use crate::run::project;

/// The code of each module in a folder, without its tests and comments.
fn modules(folder: &str) -> BTreeMap<String, String> {
    let (root, mut modules) = (project(folder), BTreeMap::<String, String>::new());
    let stem = |part: &std::ffi::OsStr| Path::new(part).file_stem().unwrap().to_str().unwrap().to_owned();
    for entry in walkdir::WalkDir::new(&root).into_iter().map(Result::unwrap) {
        let parts: Vec<String> = entry.path().strip_prefix(&root).unwrap().iter().map(stem).collect();
        if entry.path().extension().is_some_and(|extension| extension == "rs") && !parts.contains(&"tests".into()) {
            let text = std::fs::read_to_string(entry.path()).unwrap();
            let code = text.split("#[cfg(test)]\nmod tests {").next().unwrap();
            let lines = code.split_inclusive('\n').filter(|line| !line.trim_start().starts_with("//"));
            modules.entry(parts[0].clone()).or_default().extend(lines);
        }
    }
    modules
}

/// Each group of modules that reach one another through paths that begin with `prefix`, as the arrows within it.
fn cycles(modules: &BTreeMap<String, String>, prefix: &str) -> Vec<Vec<String>> {
    let paths = Regex::new(&format!(r"\b{prefix}::(\w+|\{{[^;]*)")).unwrap();
    let first_names = Regex::new(r"(?:^|[{,])\s*(\w+)").unwrap();
    let mut imports = DiGraphMap::<&str, ()>::new();
    for (module, code) in modules {
        for path in paths.captures_iter(code) {
            for name in first_names.captures_iter(&path[1]) {
                if let Some((imported, _)) = modules.get_key_value(&name[1]).filter(|(other, _)| *other != module) {
                    imports.add_edge(module, imported, ());
                }
            }
        }
    }
    let arrows = |group: Vec<&str>| {
        let within = imports.all_edges().filter(|(from, to, ())| group.contains(from) && group.contains(to));
        within.map(|(from, to, ())| format!("{from} -> {to}")).collect()
    };
    tarjan_scc(&imports).into_iter().filter(|group| group.len() > 1).map(arrows).collect()
}

#[test]
fn no_modules_import_each_other_in_a_cycle() {
    let crates =
        ["protocols", "search", "model", "checker", "tools", "cli"].map(|name| (format!("crates/{name}/src"), "crate"));
    let folders = ["model/src/tables", "cli/src/emit/murphi"].map(|folder| (format!("crates/{folder}"), "super"));
    for (folder, prefix) in crates.into_iter().chain(folders) {
        let found = cycles(&modules(&folder), prefix);
        assert!(found.is_empty(), "in {folder}: {found:?}");
    }
}

#[test]
fn an_import_against_the_arrows_is_a_cycle() {
    for import in ["use crate::cut::Effort;", "use crate::{source, cut::Effort};", "fn f(_: crate::cut::Effort) {}"] {
        let mut modules = modules("crates/model/src");
        modules.get_mut("tables").unwrap().push_str(import);
        assert!(cycles(&modules, "crate").concat().contains(&"tables -> cut".to_owned()), "{import}");
    }
}
