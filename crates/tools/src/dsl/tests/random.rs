//! Random well-typed protocols: a real one, with statements added anywhere and with awkward names.

use fastrand::Rng;
use itertools::Itertools;
use regex::{Captures, Regex};

use crate::fsm::Protocol;

const VARIABLES: &str = "int[0 - 9..9] i0 = 0; int[0..3 * 3] i1; bool b0 = true; bool b1; ID n0; set[2] ID s0; \
    set[3] ID s1; Hue h0 = red; Hue h1;";
/// The last member is hidden by a variable.
const ENUMERATION: &str = "Enum Hue { red, green, i1 };";
const PROCEDURE: &str = "Procedure paint(Hue hue, int[0..5] coats) { if coats > 1 { h1 = hue; } }";

/// Names that need quotes, or that the printer would pick for itself.
const AWKWARD: [&str; 16] = [
    "if", "else", "await", "when", "undefine", "Process", "Event", "a b", "1st", "x+y", "//", "/*", "{", "break",
    "stall", "next",
];

/// `text` is the source of `protocol`.
pub fn variation(text: &str, protocol: &Protocol, rng: &mut Rng) -> String {
    let text = Regex::new(r"//.*").unwrap().replace_all(text, "");
    let text = Regex::new(r"(?m)^(Cache|Directory) \{").unwrap().replace_all(&text, format!("$0 {VARIABLES}"));
    let text = Regex::new(r"(?m)^Architecture \w+ \{").unwrap().replace_all(&text, format!("$0 {PROCEDURE}"));
    let [first, second] = [0, 1].map(|state| &protocol.cache.states[state].name);
    let bound = pick(rng, "1 2*3 -1");
    let invariant = format!("Invariant \"a b\": !(count({first}, {second}) - count({first}) > {bound}) || false;");
    let text = format!("{text}\n{ENUMERATION}\n{invariant}");
    // Nothing may come before a `stall`.
    let heads = Regex::new(r"(Process\(.*?\) \{|when [^:]*:)(\s*stall)?").unwrap();
    let text = heads.replace_all(&text, |head: &Captures<'_>| match (head.get(2), rng.u8(..4)) {
        (None, 0) => format!("{} {}", &head[0], statements(rng, 2)),
        _ => head[0].to_owned(),
    });
    let states = protocol.cache.states.iter().filter(|state| state.stable).map(|state| &state.name);
    let messages = protocol.vocabulary.messages.iter().map(|message| &message.name);
    let networks = protocol.vocabulary.networks.iter().map(|network| &network.name);
    let names = states.chain(messages).chain(networks).map(String::as_str).chain(["i0", "b1", "s0"]).unique();
    // A message may share this name with the type.
    let old = rng.choose_multiple(names.filter(|&name| name != "Data"), 4);
    let mut new = AWKWARD;
    rng.shuffle(&mut new);
    let renamed = |word: &Captures<'_>| match old.iter().position(|&name| name == word[0].trim_matches('"')) {
        Some(index) => format!("\"{}\"", new[index]),
        None => word[0].to_owned(),
    };
    Regex::new(r#""[^"]*"|\w+"#).unwrap().replace_all(&text, renamed).into_owned()
}

fn pick(rng: &mut Rng, words: &str) -> String {
    rng.choice(words.split(' ').collect_vec()).unwrap().to_owned()
}

fn statements(rng: &mut Rng, depth: u8) -> String {
    let count = rng.usize(..3);
    let statement = |_| match rng.u8(..if depth == 0 { 8 } else { 14 }) {
        0 => format!("{} = {};", pick(rng, "i0 i1"), number(rng, 3)),
        1 => format!("{} = {};", pick(rng, "b0 b1"), condition(rng, 3)),
        2 => format!("{}.{}({});", pick(rng, "s0 s1"), pick(rng, "add del"), node(rng)),
        3 => pick(rng, "s0.clear(); s1=s0; s0=s1; i0=i0;"),
        4 => format!("undefine {};", pick(rng, "i1 b1 n0")),
        5 => format!("n0 = {};", node(rng)),
        6 => format!("{} = {};", pick(rng, "h0 h1"), hue(rng)),
        7 => format!("assert {} {};", condition(rng, 2), pick(rng, " \"words\"")),
        8 => format!("paint({}, {});", hue(rng), number(rng, 2)),
        9 => format!("if b0 {{ bool own = {}; b0 = !b1; b1 = own; }}", condition(rng, 2)),
        11 => "cl = merge(cl, merge(undefined, cl));".to_owned(),
        10 if depth == 1 => format!("either {{ {} }} or {{ {} }}", statements(rng, 0), statements(rng, 0)),
        _ => format!("if {} {{ {} }} else {{ {} }}", condition(rng, 3), statements(rng, depth - 1), statements(rng, 0)),
    };
    (0..count).map(statement).join(" ")
}

fn hue(rng: &mut Rng) -> String {
    pick(rng, "h0 h1 red Hue.green Hue.i1")
}

fn node(rng: &mut Rng) -> String {
    pick(rng, "ID n0")
}

/// Brackets are left out at random, so that precedence decides.
fn bracketed(rng: &mut Rng, text: String) -> String {
    if rng.bool() { format!("({text})") } else { text }
}

fn number(rng: &mut Rng, depth: u8) -> String {
    if rng.u8(..=depth) == 0 {
        return pick(rng, "0 1 7 i0 i1 s0.count()");
    }
    let text = format!("{} {} {}", number(rng, depth - 1), pick(rng, "+ - *"), number(rng, depth - 1));
    bracketed(rng, text)
}

fn condition(rng: &mut Rng, depth: u8) -> String {
    let text = match rng.u8(..if depth == 0 { 2 } else { 8 }) {
        0 => return pick(rng, "b0 b1 !b0 true false"),
        1 => return format!("s1.contains({})", node(rng)),
        2 => format!("{} {} {}", number(rng, 2), pick(rng, "== != < <= > >="), number(rng, 2)),
        3 => format!("{} {} {}", node(rng), pick(rng, "== !="), node(rng)),
        4 => format!("!({})", condition(rng, depth - 1)),
        5 => format!("{} {} {}", hue(rng), pick(rng, "== != < >="), hue(rng)),
        _ => format!("{} {} {}", condition(rng, depth - 1), pick(rng, "&& ||"), condition(rng, depth - 1)),
    };
    bracketed(rng, text)
}
