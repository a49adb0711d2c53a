//! Edits of the state in which a handler ends.

use itertools::Itertools;

use super::offers::braces;
use super::{LIKELY, PLAUSIBLE, Proposer};
use crate::fsm::StateId;
use crate::repair::edit::process_head;
use crate::repair::outline::{Block, ClauseKind, bare};
use crate::sorted::InOrder;

/// A fused controller has hundreds of states, of which only the likeliest are tried.
const MOST_STATES: usize = 24;

impl Proposer<'_, '_> {
    pub(super) fn next_states(&mut self) {
        let (subject, clause) = (self.context.subject, self.site.clause);
        let outline = subject.outline;
        if clause.kind == ClauseKind::Process {
            self.end_states();
        }
        for block in clause.body.nested() {
            let assignment = block.statements.iter().find_map(|statement| match outline.tokens(&statement.head) {
                [target, _, state] if outline.text(target) == "State" => Some(state),
                _ => None,
            });
            if let Some(old) = assignment {
                for (state, cost) in self.alternatives(subject.state(outline.text(old))) {
                    let description = format!("go to {}, not {}", bare(&state), bare(outline.text(old)));
                    self.propose(cost, description, [outline.replace(old, &state)]);
                }
            } else if clause.kind != ClauseKind::Process || !std::ptr::eq(block, &clause.body) {
                self.end_in(block);
            }
        }
    }

    /// Changes the end state of the process, or of just the part of it that ran.
    fn end_states(&mut self) {
        let (subject, site, clause) = (self.context.subject, self.site, self.site.clause);
        let outline = subject.outline;
        let old = clause.end.as_ref().or(site.states.first()).and_then(|state| subject.state(state));
        let body = braces(outline, clause);
        for (state, cost) in self.alternatives(old) {
            let (end, name) = (Some(state.as_str()), bare(&state));
            let stays = clause.states == [state.clone()];
            let head = process_head(&clause.states, &clause.triggers, end.filter(|_| !stays));
            let description = format!("{} {name}", if stays { "stay in" } else { "go to" });
            self.propose(cost, description, [outline.replace(&clause.head, &head)]);
            for part in self.parts() {
                let split = format!("{}{body}", process_head(&part.states, &part.triggers, end));
                let splices = [part.removal.clone(), outline.insert_after(&clause.bytes, &split)];
                self.propose(cost + 2, format!("go to {name} {}", part.name), splices);
            }
        }
        if clause.end.is_some() && clause.states.len() > 1 {
            let head = process_head(&clause.states, &clause.triggers, None);
            self.propose(LIKELY + 2, "stay in the same state".to_owned(), [outline.replace(&clause.head, &head)]);
        }
    }

    /// Makes a branch or a `when` name its next state, or end the process.
    fn end_in(&mut self, block: &Block) {
        let (outline, clause) = (self.context.subject.outline, self.site.clause);
        let (end, emptiness) = (self.end_of(block), if block.statements.is_empty() { 3 } else { 0 });
        let is_in_when = clause.kind == ClauseKind::When;
        if is_in_when && end == block.statements.len() {
            self.propose(LIKELY - emptiness, "end the wait".to_owned(), [outline.insert(block, end, "break;")]);
        }
        for (state, cost) in self.alternatives(None) {
            let splice = outline.insert(block, end, &format!("State = {state};"));
            self.propose(cost + 1 + i32::from(is_in_when) - emptiness, format!("go to {}", bare(&state)), [splice]);
        }
    }

    /// The states other than `old`, each with the cost of going there.
    fn alternatives(&self, old: Option<StateId>) -> Vec<(String, i32)> {
        let (subject, clause) = (self.context.subject, self.site.clause);
        let (controller, others) = (subject.controller, self.context.pool.others(clause));
        let start = self.site.states.first().map_or("", |state| bare(state));
        let stays = old.is_some_and(|old| controller[old].name == start);
        let siblings = others.iter().filter(|(entry, _)| entry.shares_trigger(clause)).collect_vec();
        let others_leave = 2 * siblings.iter().filter(|(entry, _)| !entry.ends.is_empty()).count() > siblings.len();
        let cost = |state: StateId| {
            let name = controller[state].name.as_str();
            let support =
                others.iter().find(|(entry, _)| entry.ends.contains(name)).map_or(0, |(_, likeness)| *likeness);
            let changes_kind = controller[state].stable != old.is_none_or(|old| controller[old].stable);
            let kinship = if name.len() > 2 { strsim::normalized_levenshtein(name, start) } else { 0.5 };
            PLAUSIBLE - support / 2 + 2 * i32::from(changes_kind)
                - (3.0 * kinship) as i32
                - 2 * i32::from(stays && others_leave)
                - if subject.reachable.contains(&state) { 0 } else { 7 }
        };
        let all =
            subject.states().filter(|&state| Some(state) != old).map(|state| (subject.spell_state(state), cost(state)));
        all.in_order_by_key(|(_, cost)| *cost).take(MOST_STATES).collect()
    }
}
