//! State diagrams in Graphviz's language. Nodes are numbered, so a user's name is only ever a quoted label.

use std::fmt::Write;

use indexmap::IndexMap;
use itertools::Itertools;

use crate::files::MARK;
use crate::fsm::Member;
use crate::fsm::{Exit, StateId, unused_name};

/// One graph, with a box for each controller. Stalls are left out.
pub fn graph(members: &[Member<'_>]) -> String {
    let mut text = format!("// {MARK}.\ndigraph controllers {{\n  rankdir=LR;\n  fontname=Helvetica;\n");
    text += "  node [shape=box, style=\"rounded,dashed\", fontname=Helvetica];\n  edge [fontname=Helvetica, fontsize=10];\n";
    for (index, member) in members.iter().enumerate() {
        let _ = writeln!(text, "  subgraph cluster_{index} {{\n    label=\"{}\";", escaped(&member.name));
        for (id, state) in member.controller.states.iter().enumerate() {
            let style = if state.stable { ", style=\"rounded,filled,bold\", fillcolor=\"#dbeafe\"" } else { "" };
            let border = if StateId(id) == StateId::INITIAL { ", peripheries=2" } else { "" };
            let _ = writeln!(text, "    c{index}s{id} [label=\"{}\"{style}{border}];", escaped(&state.name));
        }
        for ((from, to), lines) in edges(member) {
            let label = String::from_iter(lines.iter().unique().map(|line| escaped(line) + "\\l"));
            let _ = writeln!(text, "    c{index}s{} -> c{index}s{} [label=\"{label}\"];", from.0, to.0);
        }
        text += "  }\n";
    }
    text + "}\n"
}

/// A graph for each controller, with a name for its file.
pub fn files(members: &[Member<'_>]) -> Vec<(String, String)> {
    let mut stems: Vec<String> = Vec::new();
    for member in members {
        let plain = member.name.replace(|character: char| !character.is_alphanumeric() && character != '-', "_");
        stems.push(unused_name(&plain, |stem| stems.iter().any(|taken| taken.eq_ignore_ascii_case(stem))));
    }
    stems.into_iter().zip(members.chunks(1)).map(|(stem, member)| (stem + ".dot", graph(member))).collect()
}

/// For each pair of states, a line such as `GetS / Data` for each way from one to the other.
fn edges(member: &Member<'_>) -> IndexMap<(StateId, StateId), Vec<String>> {
    let mut edges: IndexMap<_, Vec<String>> = IndexMap::new();
    for (state, trigger, handler) in member.controller.handlers() {
        for way in member.ways(trigger, &handler.body) {
            if let Exit::Goto(next) = *way.exit {
                let sends = if way.sends.is_empty() { String::new() } else { format!(" / {}", way.sends.join(", ")) };
                edges.entry((state, next)).or_default().push(member.trigger(trigger) + &sends);
            }
        }
    }
    edges
}

/// Graphviz reads backslash sequences and HTML entities inside quotes.
fn escaped(name: &str) -> String {
    name.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;").replace(char::is_control, " ")
}
