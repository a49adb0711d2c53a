//! A counterexample to step through: the chart, and for each step every block's state and variables, and the
//! handler's source.

use std::fmt::Write;

use itertools::Itertools;

use super::{Text, badge};
use crate::fsm::{Handler, Member};
use crate::report::chart::{change, participants, short_source, undelivered};
use crate::report::counted;
use crate::report::failure::{PROGRAM_FILE, Rerun, headline};
use crate::results::{Check, Verdict, Violation};
use crate::sorted::SortedMap;
use crate::source::Source;
use crate::trace::TraceStep;

const LINES_BEFORE: usize = 2;
const LINES_AFTER: usize = 8;

/// The files that the controllers came from, by name.
pub(super) struct Sources<'h>(SortedMap<&'h str, &'h Source>);

impl<'h> Sources<'h> {
    pub fn of(members: &[Member<'h>]) -> Sources<'h> {
        let handlers = members.iter().flat_map(|member| member.controller.handlers()).map(|(_, _, handler)| handler);
        let statements =
            |handler: &'h Handler| handler.body.parts().flat_map(|part| &part.statements).map(|one| &one.span);
        let spans = handlers.flat_map(|handler| statements(handler).chain([&handler.span]));
        Sources(spans.map(|span| (span.source.name.as_str(), &*span.source)).collect())
    }

    /// The lines around `file:line`.
    fn excerpt(&self, place: &str) -> Option<String> {
        let (file, line) = place.rsplit_once(':')?;
        let line: usize = line.parse().ok()?;
        let lines = (1..).zip(self.0.get(file)?.text.lines());
        let shown = lines.skip(line.saturating_sub(LINES_BEFORE + 1)).take(LINES_BEFORE + 1 + LINES_AFTER);
        let rows = shown.map(|(number, text): (usize, &str)| {
            let tag = if number == line { "mark" } else { "span" };
            format!("<{tag}><i>{number:>4}</i> {}</{tag}>", Text(text))
        });
        Some(format!("<pre class=\"source\">{}</pre>", String::from_iter(rows)))
    }
}

pub(super) fn section(index: usize, alike: &[(&Check, &Violation)], rerun: &Rerun, sources: &Sources<'_>) -> String {
    let (check, violation) = alike[0];
    let mut text = format!(
        "<section class=\"failure\" id=\"failure-{index}\"><h2>{} {} <span class=\"headline\">{}</span></h2>\n",
        badge(Verdict::Fail),
        Text(&check.name),
        Text(headline(violation))
    );
    let notes = violation.notes.iter().map(|note| format!("<p>{}</p>", Text(note)));
    let _ = writeln!(text, "<div class=\"notes\">{}</div>", String::from_iter(notes));
    if let Some(program) = &violation.program {
        let lead = format!("This program shows it. Save it as {PROGRAM_FILE} to run it again.");
        let _ = writeln!(text, "<p>{lead}</p><pre>{}</pre>", Text(&program.litmus));
    }
    if !violation.trace.is_empty() {
        let names = participants(violation);
        let header = String::from_iter(names.iter().map(|name| format!("<b>{}</b>", Text(name))));
        let numbers = 1..=violation.trace.len();
        let _ = writeln!(
            text,
            "<div class=\"stepper\" tabindex=\"0\">\n<div class=\"chart\" style=\"--lanes:{}\">\
             <div class=\"head\"><span></span><div class=\"names\">{header}</div></div>\n{}</div>\n\
             <aside><nav><button data-move=\"-1\">← Back</button><button data-move=\"1\">Next →</button>\
             <span class=\"quiet\">or click a step, or use the arrow keys</span></nav>\n{}</aside></div>",
            names.len(),
            String::from_iter(numbers.clone().map(|number| row(&violation.trace, number, &names))),
            String::from_iter(numbers.map(|number| detail(&violation.trace, number, &names, sources)))
        );
    }
    if alike.len() > 1 {
        let commands = alike[1..].iter().map(|(check, _)| Text(rerun.command(check))).join("\n");
        let _ = writeln!(
            text,
            "<details><summary>{} alike</summary><pre>{commands}</pre></details>",
            counted(alike.len() - 1, "more failure")
        );
    }
    text + &format!("<p class=\"quiet\">Rerun: <code>{}</code></p></section>\n", Text(rerun.command(check)))
}

fn row(steps: &[TraceStep], number: usize, names: &[&String]) -> String {
    let step = &steps[number - 1];
    let lane = |name: &String| names.iter().position(|&known| known == name).unwrap_or(0);
    let (here, from) = (lane(&step.controller), lane(step.from.as_ref().unwrap_or(&step.controller)));
    let (class, left, lanes) = match from.cmp(&here) {
        std::cmp::Ordering::Less => ("arrow right", from, here - from),
        std::cmp::Ordering::Greater => ("arrow left", here, from - here),
        std::cmp::Ordering::Equal if 2 * here >= names.len() => ("own before", here, 0),
        std::cmp::Ordering::Equal => ("own", here, 0),
    };
    let tagged = |tag: &str, text: &String| format!("<{tag}>{}</{tag}>", Text(text));
    let parts = (step.address.iter().map(|address| tagged("var", address)))
        .chain(change(step).map(|change| tagged("span", &change)))
        .chain(step.completes.iter().map(|text| tagged("b", text)))
        .chain(undelivered(steps, number).into_iter().map(|text| tagged("span", &text)))
        .chain(step.remark.iter().map(|remark| tagged("em", remark)));
    format!(
        "<div class=\"step{}{}\"><span class=\"number\">{number}</span><div class=\"lanes\">\
         <div class=\"{class}\" style=\"--at:{left};--span:{lanes}\"><span>{}</span></div>\
         <i class=\"dot{}\" style=\"--at:{here}\"></i></div><div class=\"effect\">{}</div></div>\n",
        if step.suspect { " suspect" } else { "" },
        if step.repeats { " repeats" } else { "" },
        Text(&step.trigger),
        if step.after.is_some() { "" } else { " failed" },
        parts.format(" ")
    )
}

fn detail(steps: &[TraceStep], number: usize, names: &[&String], sources: &Sources<'_>) -> String {
    let step = &steps[number - 1];
    let addresses =
        steps.iter().filter(|step| !step.before.is_empty()).map(|step| &step.address).unique().collect_vec();
    let header = addresses.iter().map(|address| format!("<th>{}</th>", Text(address.as_deref().unwrap_or("state"))));
    let mut table = format!("<tr><td></td>{}</tr>", String::from_iter(header));
    for &name in names {
        let cells = addresses.iter().map(|&address| {
            let is_own =
                |step: &&TraceStep| step.controller == *name && step.address == *address && !step.before.is_empty();
            let last = steps[..number].iter().filter(is_own).rfind(|step| step.after.is_some());
            let state =
                last.and_then(|last| last.after.as_ref()).or(steps.iter().find(is_own).map(|first| &first.before));
            let variables = last.iter().flat_map(|last| &last.variables);
            let variables = variables.map(|(name, value)| format!("<small>{} = {}</small>", Text(name), Text(value)));
            let class = if is_own(&step) { " class=\"changed\"" } else { "" };
            format!("<td{class}>{}{}</td>", Text(state.map_or("", String::as_str)), String::from_iter(variables))
        });
        let _ = write!(table, "<tr><th>{}</th>{}</tr>", Text(name), String::from_iter(cells));
    }
    let sends = step.sends.iter().map(|sent| format!("<p>Sends {} to {}.</p>", Text(&sent.message), Text(&sent.to)));
    format!(
        "<div class=\"detail\" hidden><h3>Step {number} of {}: {} takes {}</h3>{}<table class=\"states\">{table}</table>\
         <p class=\"quiet\">{}{}</p>{}</div>\n",
        steps.len(),
        Text(&step.controller),
        Text(&step.trigger),
        String::from_iter(sends),
        Text(short_source(step)),
        step.rule.as_ref().map_or(String::new(), |rule| format!(", by the rule: {}", Text(rule))),
        step.source.as_ref().and_then(|place| sources.excerpt(place)).unwrap_or_default()
    )
}
