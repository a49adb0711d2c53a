//! A counterexample as a message chart: a lifeline for each controller that takes part, and a row for each step.

use std::ops::Range;

use anstyle::{AnsiColor, Style};
use itertools::Itertools;

use super::{BOLD, DIM, LINE_WIDTH, styled, width};
use crate::results::Violation;
use crate::sorted::InOrder;
use crate::trace::TraceStep;

/// Lifelines move apart to fit their labels, as far as this leaves room for the text beside them.
const NARROWEST_TEXT: usize = 26;
const CHART_WIDTHS: (usize, usize) = (56, 70);
const REMARK: Style = AnsiColor::Red.on_default().bold();

/// The controllers that take part, in the order of their lifelines.
pub(super) fn participants(violation: &Violation) -> Vec<&String> {
    let acting = violation.trace.iter().map(|step| &step.controller);
    let in_order = violation.controllers.iter().filter(|name| acting.clone().contains(name));
    in_order.chain(acting.clone()).unique().collect()
}

/// Such as `I → M`, or `in S`.
pub(super) fn change(step: &TraceStep) -> Option<String> {
    match &step.after {
        _ if step.before.is_empty() => None,
        Some(after) if *after != step.before => Some(format!("{} → {after}", step.before)),
        _ => Some(format!("in {}", step.before)),
    }
}

/// What step `number` sends and no later step takes. Other messages are drawn where they arrive.
pub(super) fn undelivered(steps: &[TraceStep], number: usize) -> Vec<String> {
    let mut arrivals = steps.iter().filter(|later| later.sent_at == Some(number)).collect_vec();
    let in_flight = steps[number - 1].sends.iter().filter(|sent| {
        let arrival =
            arrivals.iter().position(|later| later.controller == sent.to && later.trigger_name() == sent.name());
        arrival.map(|index| arrivals.remove(index)).is_none()
    });
    in_flight.map(|sent| format!("sends {} to {}", sent.message, sent.to)).collect()
}

/// The variables to which step `number` gives a new value, such as `sharers={l1[0]}`.
fn assignments(steps: &[TraceStep], number: usize) -> Vec<String> {
    let step = &steps[number - 1];
    let is_own = |other: &&TraceStep| (&other.controller, &other.address) == (&step.controller, &step.address);
    let earlier = steps[..number - 1].iter().filter(is_own).rfind(|other| !other.before.is_empty());
    let is_new =
        |(name, value): &(&String, &String)| earlier.is_none_or(|earlier| earlier.variables.get(*name) != Some(value));
    step.variables.iter().filter(is_new).map(|(name, value)| format!("{name}={value}")).collect()
}

/// `file:line` without the folders.
pub(super) fn short_source(step: &TraceStep) -> &str {
    step.source.as_deref().and_then(|source| source.rsplit(['/', '\\']).next()).unwrap_or_default()
}

struct Lifelines<'a> {
    names: Vec<&'a String>,
    /// The columns from each lifeline to the next, or to the chart's edge.
    gaps: Vec<usize>,
}

impl<'a> Lifelines<'a> {
    fn new(violation: &'a Violation, widest: usize) -> Lifelines<'a> {
        let names = participants(violation);
        // The last name may stand over the text.
        let gaps = names.iter().dropping_back(1).map(|name| width(name) + 1).chain([2]).collect();
        let mut lifelines = Lifelines { gaps, names };
        let arrows = || violation.trace.iter().filter(|step| step.from.is_some());
        // Message names come first, since an arrow says nothing without one.
        let wishes = (arrows().map(|step| (step, width(step.trigger_name()) + 3)))
            .in_order_by_key(|(step, wish)| (lifelines.spanned(step).len(), *wish))
            .chain(arrows().map(|step| (step, width(&step.trigger) + 3)))
            .chain(violation.trace.iter().map(|step| (step, width(&step.trigger) + 4)));
        for (step, wish) in wishes {
            let spanned = lifelines.spanned(step);
            let lacking = wish.saturating_sub(lifelines.gaps[spanned.clone()].iter().sum());
            if lifelines.start(lifelines.gaps.len()) + lacking <= widest {
                spanned.cycle().take(lacking).for_each(|gap| lifelines.gaps[gap] += 1);
            }
        }
        lifelines
    }

    fn index(&self, name: &str) -> usize {
        self.names.iter().position(|known| *known == name).unwrap_or(0)
    }

    fn start(&self, lifeline: usize) -> usize {
        self.gaps[..lifeline].iter().sum()
    }

    /// The gaps in which a step's label stands: under its arrow, or else on the inner side of its lifeline.
    fn spanned(&self, step: &TraceStep) -> Range<usize> {
        let here = self.index(&step.controller);
        match step.from.as_deref().map(|from| self.index(from)) {
            Some(from) if from != here => from.min(here)..from.max(here),
            _ if here > 0 && 2 * here >= self.names.len() => here - 1..here,
            _ => here..here + 1,
        }
    }

    fn blank(&self) -> Vec<char> {
        self.gaps.iter().flat_map(|&gap| std::iter::once('│').chain(std::iter::repeat_n(' ', gap - 1))).collect()
    }

    /// The step's row, and whether it shows the whole trigger.
    fn draw(&self, step: &TraceStep) -> (String, bool) {
        let (mut row, spanned) = (self.blank(), self.spanned(step));
        let (left, right, here) =
            (self.start(spanned.start), self.start(spanned.end), self.start(self.index(&step.controller)));
        let is_arrow = step.from.as_ref().is_some_and(|from| *from != step.controller);
        if is_arrow {
            row[left..right].fill('─');
            if here == right {
                (row[left], row[right - 1]) = ('├', '►')
            } else {
                (row[left + 1], row[right]) = ('◄', '┤')
            }
        }
        row[here] = if step.after.is_some() { '●' } else { '✗' };
        let room = match (is_arrow, here == left) {
            (true, _) => (right - left).saturating_sub(2),
            (false, true) => row.len().saturating_sub(here + 2),
            (false, false) => here.saturating_sub(1),
        };
        let label = [step.trigger.as_str(), step.trigger_name()].into_iter().find(|label| width(label) <= room);
        if let Some(label) = label {
            let start = match (is_arrow, here == left) {
                (true, true) => left + 2 + (room - width(label)).div_ceil(2),
                (true, false) => left + 1 + (room - width(label)) / 2,
                (false, true) => here + 2,
                (false, false) => here - 1 - width(label),
            };
            row.splice(start..start + width(label), label.chars());
        }
        (row.into_iter().collect(), label == Some(&step.trigger))
    }
}

/// Joins the parts into lines, breaking only between them or at a change of state.
fn wrap(parts: Vec<String>, limit: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for part in parts {
        match (lines.last_mut(), part.split_once(" → ")) {
            (Some(line), _) if width(line) + 2 + width(&part) <= limit => {
                *line += &format!("{}{part}", if part.contains('◄') { "  " } else { "; " });
            }
            (_, Some((before, after))) if width(&part) > limit => {
                lines.extend([before.to_owned(), format!("→ {after}")])
            }
            _ => lines.push(part),
        }
    }
    lines
}

pub fn chart(violation: &Violation, shows_variables: bool) -> String {
    let steps = &violation.trace;
    if steps.is_empty() {
        return String::new();
    }

    let addresses = steps.iter().flat_map(|step| &step.address).map(|address| width(address) + 2).max().unwrap_or(0);
    let sources = steps.iter().map(|step| width(short_source(step))).max().unwrap_or(0);
    let room = LINE_WIDTH.saturating_sub("  step  ".len() + 1 + addresses + 2 + sources);
    let lifelines =
        Lifelines::new(violation, room.saturating_sub(NARROWEST_TEXT).clamp(CHART_WIDTHS.0, CHART_WIDTHS.1));
    let blank = String::from_iter(lifelines.blank());
    let limit = room.saturating_sub(width(&blank)).max(NARROWEST_TEXT);
    let rows = (1..).zip(steps).map(|(number, step)| {
        let (drawn, shows_trigger) = lifelines.draw(step);
        let parts = [
            (!shows_trigger).then(|| step.trigger.clone()),
            change(step),
            step.completes.as_ref().map(|text| styled(BOLD, text)),
        ];
        let remark = step.remark.iter().map(|remark| styled(REMARK, format!("◄ {remark}")));
        let variables = if shows_variables { assignments(steps, number) } else { Vec::new() };
        (
            drawn,
            wrap(
                parts.into_iter().flatten().chain(variables).chain(undelivered(steps, number)).chain(remark).collect(),
                limit,
            ),
        )
    });
    let rows = rows.collect_vec();
    let widest = rows.iter().flat_map(|(_, lines)| lines.first()).map(|line| width(line)).max().unwrap_or(0).min(limit);
    let header =
        String::from_iter(lifelines.names.iter().zip(&lifelines.gaps).map(|(name, &gap)| format!("{name:<gap$}")));
    let mut lines = vec![styled(BOLD, format!("step  {}", header.trim_end()))];
    for ((number, step), (drawn, text)) in (1..).zip(steps).zip(&rows) {
        let (first, address) = (text.first().map_or("", String::as_str), step.address.as_deref().unwrap_or_default());
        let source = Some(short_source(step)).filter(|source| !source.is_empty());
        let source = source
            .map(|source| format!("{}  {}", " ".repeat(widest.saturating_sub(width(first))), styled(DIM, source)));
        let repeats = if step.repeats { '↻' } else { ' ' };
        lines.push(format!("{number:>4}{repeats} {drawn} {address:<addresses$}{first}{}", source.unwrap_or_default()));
        lines.extend(text.iter().skip(1).map(|line| format!("      {blank} {:addresses$}{line}", "")));
    }
    lines.iter().map(|line| format!("  {}\n", line.trim_end())).collect()
}
