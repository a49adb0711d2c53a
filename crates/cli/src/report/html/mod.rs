//! The report as one page that needs no network: verdicts, mappings, counterexamples and transition tables.
//!
//! All markup is made here, and every name goes through [`Text`]. The page's script only shows and hides.

mod counterexample;
mod overview;
mod tables;

use std::fmt::{self, Display, Write};

use super::failure::{Rerun, by_cause};
use super::summary::totals;
use crate::files::MARK;
use crate::fsm::members;
use crate::results::{Check, Report, Verdict};
use crate::system::System;

/// Shows as its very characters, in an element or in a quoted attribute.
struct Text<T>(T);

impl<T: Display> Display for Text<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.to_string().chars().try_for_each(|character| match character {
            '&' => f.write_str("&amp;"),
            '<' => f.write_str("&lt;"),
            '>' => f.write_str("&gt;"),
            '"' => f.write_str("&quot;"),
            '\'' => f.write_str("&#39;"),
            other => f.write_char(other),
        })
    }
}

fn document(title: &str, body: &str) -> String {
    format!(
        "<!doctype html>\n<!-- {MARK}. -->\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <meta http-equiv=\"Content-Security-Policy\" \
         content=\"default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'\">\n\
         <title>{}</title>\n<style>\n{}</style>\n</head>\n<body>\n{body}<script>\n{}</script>\n</body>\n</html>\n",
        Text(title),
        include_str!("page.css"),
        include_str!("page.js")
    )
}

fn badge(verdict: Verdict) -> String {
    format!("<span class=\"badge {0}\">{0}</span>", verdict.word())
}

/// The page of a run that has no results.
pub fn unfinished(name: &str, why: &str) -> String {
    document(name, &format!("<h1>{} {}</h1>\n<p>{}</p>\n", badge(Verdict::Incomplete), Text(name), Text(why)))
}

pub fn page(system: &System, report: &Report, rerun: &Rerun) -> String {
    let (name, causes, members) = (&report.system.name, by_cause(&report.checks), members(&system.hierarchy));
    let cause =
        |check: &Check| causes.iter().position(|alike| alike.iter().any(|(other, _)| std::ptr::eq(*other, check)));
    let mut body = format!(
        "<header><h1>{} {}</h1><p>{}</p></header>\n{}<div class=\"overview\">\n{}{}</div>\n{}",
        badge(report.verdict),
        Text(name),
        Text(totals(report)),
        overview::properties(report),
        overview::system(&report.system),
        overview::checks(report, cause),
        overview::notes(report, &system.warnings)
    );
    let sources = counterexample::Sources::of(&members);
    body.extend(causes.iter().enumerate().map(|(index, alike)| counterexample::section(index, alike, rerun, &sources)));
    body += "<section><h2>Transition tables</h2>\n";
    for member in &members {
        let coverage = report.coverage.iter().flatten().find(|coverage| coverage.controller == member.name);
        body += &tables::table(member, coverage);
    }
    document(&format!("{}: {name}", report.verdict.word()), &(body + "</section>\n"))
}
