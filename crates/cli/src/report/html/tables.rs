//! A controller as a table of states and triggers, in the manner of Nagarajan et al.'s Primer.

use std::fmt::Write;

use itertools::Itertools;

use super::Text;
use crate::fsm::Member;
use crate::fsm::{Exit, Handler, StateId, Trigger};
use crate::report::counted;
use crate::results::Coverage;
use crate::sorted::{InOrder, SortedSet};

pub(super) fn table(member: &Member<'_>, coverage: Option<&Coverage>) -> String {
    let controller = member.controller;
    let triggers: SortedSet<Trigger> = controller.handlers().map(|(_, trigger, _)| trigger).collect();
    let unfired: SortedSet<_> =
        coverage.iter().flat_map(|coverage| &coverage.unfired).filter_map(|one| one.key).collect();
    let header = triggers.iter().map(|&trigger| format!("<th>{}</th>", Text(member.trigger(trigger))));
    let mut text = format!(
        "<details><summary><b>{}</b> <span class=\"quiet\">{}, {} stable{}</span></summary>\n\
         <div class=\"scroll\"><table class=\"transitions\">\n<thead><tr><th></th>{}</tr></thead>\n",
        Text(&member.name),
        counted(controller.states.len(), "state"),
        controller.stable_states().count(),
        coverage.map_or(String::new(), |_| format!("; {} never fired, in yellow", counted(unfired.len(), "handler"))),
        String::from_iter(header)
    );
    for state in controller.state_ids().in_order_by_key(|&state| !controller[state].stable) {
        let cells = triggers.iter().map(|&trigger| match controller.handler(state, trigger) {
            None => "<td class=\"none\"></td>".to_owned(),
            Some(handler) if handler.body.exit == Exit::Stall => "<td class=\"quiet\">stall</td>".to_owned(),
            Some(handler) => format!(
                "<td{} title=\"{}\">{}</td>",
                if unfired.contains(&(state, trigger)) { " class=\"unfired\"" } else { "" },
                Text(&handler.span),
                cell(member, state, trigger, handler)
            ),
        });
        let class = if controller[state].stable { " class=\"stable\"" } else { "" };
        let _ =
            writeln!(text, "<tr{class}><th>{}</th>{}</tr>", Text(&controller[state].name), String::from_iter(cells));
    }
    text + "</table></div></details>\n"
}

/// A line for each way through the handler: its conditions, its actions, and `/` with a new state.
fn cell(member: &Member<'_>, state: StateId, trigger: Trigger, handler: &Handler) -> String {
    let lines = member.ways(trigger, &handler.body).into_iter().map(|way| {
        let condition =
            (!way.conditions.is_empty()).then(|| format!("<i>if {}:</i>", Text(way.conditions.join(" && "))));
        let actions = (!way.actions.is_empty()).then(|| way.actions.iter().map(Text).join(";<br>"));
        let end = match *way.exit {
            Exit::Goto(next) if next != state => Some(format!("<b>/&nbsp;{}</b>", Text(&member.controller[next].name))),
            Exit::Goto(_) if actions.is_some() => None,
            Exit::Goto(_) => Some(if matches!(trigger, Trigger::Access(_)) { "hit" } else { "–" }.to_owned()),
            Exit::Stall => Some("stall".to_owned()),
            Exit::Unhandled | Exit::Branch(..) => Some("error".to_owned()),
        };
        format!("<p>{}</p>", [condition, actions, end].into_iter().flatten().format(" "))
    });
    lines.collect()
}
