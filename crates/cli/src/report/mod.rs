//! Results and errors as text for people. Styles are ANSI codes, which the output stream strips where they do not belong.

mod chart;
mod deadlock;
mod diagnostic;
mod failure;
pub mod html;
mod mutants;
mod progress;
mod repairs;
mod spreadsheet;
mod summary;
pub mod traffic;

pub use diagnostic::{diagnostic, warning};
pub use failure::{Rerun, replayed, replays};
pub use mutants::mutation_results;
pub use progress::{with_growing_progress, with_progress};
pub use repairs::{failure_to_mend, repairs};
pub use spreadsheet::csv;
pub use summary::{results, system};

use anstyle::{AnsiColor, Style};

use crate::results::Verdict;

/// Charts and notes keep within this many columns, unless names are very long.
const LINE_WIDTH: usize = 120;

const BOLD: Style = Style::new().bold();
const DIM: Style = Style::new().dimmed();

fn styled(style: Style, text: impl std::fmt::Display) -> String {
    format!("{style}{text}{style:#}")
}

fn verdict_word(verdict: Verdict) -> String {
    let (color, word) = match verdict {
        Verdict::Pass => (AnsiColor::Green, "PASS"),
        Verdict::Fail => (AnsiColor::Red, "FAIL"),
        Verdict::Skipped => (AnsiColor::Yellow, "SKIP"),
        _ => (AnsiColor::Yellow, "INCOMPLETE"),
    };
    styled(color.on_default().bold(), word)
}

fn width(text: &str) -> usize {
    anstream::adapter::strip_str(text).map(|part| part.chars().count()).sum()
}

/// Text broken into lines, of which the later ones are indented further.
fn paragraph(indent: &str, text: &str) -> String {
    let mut lines = vec![indent.to_owned()];
    for word in text.split_inclusive(' ') {
        match lines.last_mut() {
            Some(line) if line.trim().is_empty() || width(line) + width(word.trim_end()) <= LINE_WIDTH => *line += word,
            _ => lines.push(format!("{indent}    {word}")),
        }
    }
    lines.iter().map(|line| format!("{}\n", line.trim_end())).collect()
}

/// Such as `in I, S, M and 4 more`.
fn in_states(states: &[impl AsRef<str>]) -> String {
    const MOST_NAMED: usize = 3;
    let (named, more) = states.split_at(states.len().min(MOST_NAMED));
    let more = if more.is_empty() { String::new() } else { format!(" and {} more", more.len()) };
    format!("in {}{more}", Vec::from_iter(named.iter().map(AsRef::as_ref)).join(", "))
}

/// A word as a shell needs it.
pub fn shell_word(word: &str) -> String {
    let is_plain = word.chars().all(|character| character.is_alphanumeric() || "+-_./#".contains(character));
    if is_plain && !word.starts_with('#') {
        word.to_owned()
    } else {
        shlex::try_quote(word).unwrap_or_default().into_owned()
    }
}

/// With a comma between each three digits.
pub fn grouped(number: u64) -> String {
    indicatif::HumanCount(number).to_string()
}

pub fn counted(count: usize, noun: &str) -> String {
    format!("{} {noun}{}", grouped(count as u64), if count == 1 { "" } else { "s" })
}

/// Rows with their columns lined up.
pub fn table(indent: &str, rows: &[Vec<String>]) -> String {
    let column =
        |index: usize| rows.iter().filter(|row| index + 1 < row.len()).map(|row| width(&row[index])).max().unwrap_or(0);
    let widths: Vec<usize> = (0..rows.iter().map(Vec::len).max().unwrap_or(0)).map(column).collect();
    let line = |row: &Vec<String>| {
        let cells = row
            .iter()
            .zip(&widths)
            .map(|(cell, &wide)| format!("{cell}{}", " ".repeat(wide.saturating_sub(width(cell)) + 2)));
        format!("{indent}{}\n", cells.collect::<String>().trim_end())
    };
    rows.iter().map(line).collect()
}
