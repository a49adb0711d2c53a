//! Murphi's statements as text, and identifiers that collide with nothing.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};

use itertools::Itertools;

use crate::fsm::unused_name;

/// Those of Rumur and of CMurphi, in any case.
const KEYWORDS: &str = "acos alias array asin assert assume atan begin boolean by case ceil choose clear const cos \
    cosh cover do else elsif end endalias endchoose endexists endfor endforall endfunction endif endprocedure \
    endrecord endrule endruleset endstartstate endswitch endwhile enum error exists exp externfun externproc fabs \
    false floor fmod for forall function if in interleaved invariant ismember isundefined liveness log multiset \
    multisetadd multisetcount multisetremove multisetremovepred next of pctl pctl_next pow procedure process program \
    put real record return rule ruleset scalarset sin sinh sqrt startstate switch tan tanh then to traceuntil true \
    type undefine undefined union until var while";

const LINE_WIDTH: usize = 100;

/// One scope of identifiers. The model's own global names have no underscore, and those made from the user's all do.
pub struct Names {
    taken: RefCell<BTreeSet<String>>,
    shared: RefCell<BTreeMap<(String, String), String>>,
}

impl Names {
    pub fn besides(taken: &[&str]) -> Names {
        Names { taken: RefCell::new(taken.iter().map(|&name| name.to_owned()).collect()), shared: RefCell::default() }
    }

    pub fn fresh(&self, wanted: &str) -> String {
        let mut wanted = wanted.replace(|character: char| !character.is_ascii_alphanumeric(), "_");
        if !wanted.starts_with(|first: char| first.is_ascii_alphabetic()) {
            wanted.insert(0, 'x');
        }
        let mut taken = self.taken.borrow_mut();
        let is_keyword = |name: &str| KEYWORDS.split(' ').any(|keyword| keyword.eq_ignore_ascii_case(name));
        let name = unused_name(&wanted, |name| taken.contains(name) || is_keyword(name));
        taken.insert(name.clone());
        name
    }

    /// The same fresh name each time that it is asked for.
    pub fn shared(&self, owner: &str, word: &str) -> String {
        let mut shared = self.shared.borrow_mut();
        let name = shared.entry((owner.to_owned(), word.to_owned()));
        name.or_insert_with(|| self.fresh(&format!("{owner}_{word}"))).clone()
    }
}

/// Text that can stand in a comment or between quotes.
pub fn printable(text: &str) -> String {
    let is_safe = |character: char| (' '..='~').contains(&character) && !"\"\\%".contains(character);
    text.replace(|character| !is_safe(character), "_")
}

pub fn when(condition: bool, text: impl Into<String>) -> String {
    if condition { text.into() } else { String::new() }
}

pub fn indent(lines: &str) -> String {
    lines.lines().map(|line| if line.is_empty() { "\n".to_owned() } else { format!("  {line}\n") }).collect()
}

/// The body, between a line that opens it and `end`.
pub fn nest(head: &str, body: &str) -> String {
    format!("{head}\n{}end;\n", indent(body))
}

/// As [`nest`], but on one line if the body is one short line.
pub fn inline(head: &str, body: &str) -> String {
    match body.lines().exactly_one() {
        Ok(line) if head.len() + line.len() < LINE_WIDTH => format!("{head} {line} end;\n"),
        _ => nest(head, body),
    }
}

pub fn branch(condition: &str, yes: &str, no: &str) -> String {
    match no {
        "" => inline(&format!("if {condition} then"), yes),
        _ => format!("if {condition} then\n{}else\n{}end;\n", indent(yes), indent(no)),
    }
}

/// Runs the body of the first condition that holds, or else `otherwise`.
pub fn first_of(cases: impl IntoIterator<Item = (String, String)>, otherwise: &str) -> String {
    let cases =
        cases.into_iter().map(|(condition, body)| format!("if {condition} then\n{}", indent(&body))).join("els");
    match (cases.as_str(), otherwise) {
        ("", _) => otherwise.to_owned(),
        (_, "") => cases + "end;\n",
        _ => format!("{cases}else\n{}end;\n", indent(otherwise)),
    }
}

/// Labels with the same body share one case.
pub fn switch(subject: &str, cases: impl IntoIterator<Item = (String, String)>, otherwise: &str) -> String {
    let mut bodies = indexmap::IndexMap::<String, Vec<String>>::new();
    for (label, body) in cases.into_iter().filter(|(_, body)| body != otherwise) {
        bodies.entry(body).or_default().push(label);
    }
    if bodies.is_empty() {
        return otherwise.to_owned();
    }
    let cases = bodies.iter().map(|(body, labels)| format!("case {}:\n{}", wrapped(labels, ","), indent(body)));
    let otherwise = when(!otherwise.is_empty(), format!("else\n{}", indent(otherwise)));
    format!("switch {subject}\n{}{otherwise}end;\n", cases.collect::<String>())
}

/// The items with `separator` after each but the last, on as many lines as they need.
pub fn wrapped(items: &[String], separator: &str) -> String {
    let mut text = String::new();
    for item in items {
        if !text.is_empty() {
            let width = text.len() - text.rfind('\n').unwrap_or(0);
            text += separator;
            text += if width + item.len() > LINE_WIDTH { "\n    " } else { " " };
        }
        text += item;
    }
    text
}

/// Empty conditions hold.
pub fn all(conditions: impl IntoIterator<Item = String>) -> String {
    let conditions = conditions.into_iter().filter(|one| !one.is_empty() && one != "true").collect_vec();
    if conditions.is_empty() { "true".to_owned() } else { wrapped(&conditions, " &") }
}

/// In brackets, if it needs them.
pub fn any(conditions: impl IntoIterator<Item = String>) -> String {
    match conditions.into_iter().collect_vec().as_slice() {
        [] => "false".to_owned(),
        [only] => only.clone(),
        several => format!("({})", wrapped(several, " |")),
    }
}

/// A procedure or a function, with its local variables.
pub fn routine(head: &str, locals: &str, body: &str) -> String {
    format!("{head};\n{}{}\n", when(!locals.is_empty(), format!("var {locals}\n")), nest("begin", body))
}

pub fn section(title: &str, body: &str) -> String {
    when(!body.is_empty(), format!("---- {} ----\n\n{body}", printable(title)))
}
