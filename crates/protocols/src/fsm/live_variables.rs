//! Which variables and message fields can still matter.
//!
//! Clearing the others merges states that no run can tell apart. Whatever could fault (arithmetic,
//! a range check, a comparison) counts as a use, so clearing never hides a violation.

use std::collections::BTreeSet;

use super::{AccessKind, Action, Body, Controller, Exit, Expr, FieldId, MessageId, StateId, Trigger, Type};
use super::{Protocol, VarId, Vocabularies};

/// The message fields that some receiver reads.
pub type FieldUse = BTreeSet<(MessageId, FieldId)>;

type Live = BTreeSet<VarId>;

#[derive(Clone, Debug)]
pub struct LiveVariables {
    live: Vec<Live>,
}

impl LiveVariables {
    /// Analyses one controller, given the fields known to be read, and adds those that it reads.
    pub fn new(controller: &Controller, vocabularies: Vocabularies<'_>, fields: &mut FieldUse) -> LiveVariables {
        let is_checked = |ty: &Type| matches!(ty, Type::Int { .. } | Type::Set { .. });
        let known = fields.clone();
        let mut analysis = Analysis::new(controller);
        analysis.solve(
            &|variable, value| is_checked(&controller[variable].ty) || value.can_fault(),
            &|message, field| {
                known.contains(&(message, field)) || is_checked(&vocabularies.message(message).fields[field.0].ty)
            },
        );
        fields.append(&mut analysis.fields);
        LiveVariables { live: analysis.live }
    }

    /// The liveness of a flat protocol's directory, and the fields that either controller reads.
    pub fn of_protocol(protocol: &Protocol) -> (LiveVariables, FieldUse) {
        let vocabularies = Vocabularies::only(&protocol.vocabulary);
        let mut fields = FieldUse::new();
        loop {
            let known = fields.len();
            LiveVariables::new(&protocol.cache, vocabularies, &mut fields);
            let directory = LiveVariables::new(&protocol.directory, vocabularies, &mut fields);
            if fields.len() == known {
                return (directory, fields);
            }
        }
    }

    pub fn is_live(&self, state: StateId, variable: VarId) -> bool {
        self.live[state.0].contains(&variable)
    }
}

/// Removes assignments to generated variables that nothing reads.
pub(super) fn remove_dead_assignments(controller: &mut Controller) {
    let original = controller.clone();
    let is_kept = |variable: VarId, _: &Expr| !original[variable].generated;
    let mut analysis = Analysis::new(&original);
    analysis.solve(&is_kept, &|_, _| true);
    for (state, trigger, _) in original.handlers() {
        let handler = controller.states[state.0].handlers.get_mut(&trigger).expect("it is a copy");
        analysis.before(state, trigger, &mut handler.body, &is_kept, &|_, _| true);
    }
}

/// Whether an assignment counts as a use even if its variable is dead.
type IsKept<'a> = &'a dyn Fn(VarId, &Expr) -> bool;
type IsRead<'a> = &'a dyn Fn(MessageId, FieldId) -> bool;

/// An access's kind and whether it is partial; `None` for no access.
type Pending = Option<(AccessKind, bool)>;

struct Analysis<'a> {
    controller: &'a Controller,
    /// The accesses that may be pending in each state.
    pending: Vec<BTreeSet<Pending>>,
    live: Vec<Live>,
    fields: FieldUse,
}

impl<'a> Analysis<'a> {
    fn new(controller: &'a Controller) -> Self {
        let idle = |state: &super::State| state.stable.then_some(None).into_iter().collect();
        let mut analysis = Analysis {
            controller,
            pending: controller.states.iter().map(idle).collect(),
            live: vec![Live::new(); controller.states.len()],
            fields: FieldUse::new(),
        };
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for (state, trigger, handler) in controller.handlers() {
                for path in handler.body.paths().iter().filter(|path| !controller[path.next].stable) {
                    let performed = path.actions.contains(&&Action::Perform);
                    let kinds = if performed { [None].into() } else { analysis.pending_in(state, trigger) };
                    for kind in kinds {
                        changed |= analysis.pending[path.next.0].insert(kind);
                    }
                }
            }
        }
        analysis
    }

    fn pending_in(&self, state: StateId, trigger: Trigger) -> BTreeSet<Pending> {
        match trigger {
            Trigger::Access(access) => {
                [Some((self.controller[access].kind, self.controller[access].is_partial()))].into()
            }
            _ => self.pending[state.0].clone(),
        }
    }

    fn solve(&mut self, is_kept: IsKept<'_>, is_read: IsRead<'_>) {
        let acting = self.controller.handlers().filter(|(_, _, handler)| handler.body.exit != Exit::Stall);
        let mut bodies: Vec<_> = acting.map(|(state, trigger, handler)| (state, trigger, &handler.body)).collect();
        bodies.reverse();
        // The first round takes every handler, and each later one those that lead to a state with news.
        let mut news: Option<BTreeSet<StateId>> = None;
        while news.as_ref().is_none_or(|news| !news.is_empty()) {
            let mut changed = BTreeSet::new();
            for &(state, trigger, body) in &bodies {
                if news.as_ref().is_some_and(|news| !body.targets().any(|next| news.contains(&next))) {
                    continue;
                }
                for variable in self.before(state, trigger, &mut body.clone(), is_kept, is_read) {
                    changed.extend(self.live[state.0].insert(variable).then_some(state));
                }
            }
            news = Some(changed);
        }
    }

    /// The variables live before a handler's body, from which dead assignments are removed.
    fn before(&mut self, state: StateId, trigger: Trigger, body: &mut Body, is_kept: IsKept, is_read: IsRead) -> Live {
        let pending = self.pending_in(state, trigger);
        let mut walk = Walk {
            analysis: self,
            message: trigger.message(),
            reads: pending.iter().any(|kind| kind.is_some_and(|(kind, _)| kind.reads())),
            overwrites: pending.iter().all(|&kind| kind == Some((AccessKind::Write, false))),
            is_kept,
            is_read,
        };
        walk.body(body, false)
    }
}

struct Walk<'a, 'b> {
    analysis: &'b mut Analysis<'a>,
    message: Option<MessageId>,
    /// What performing the pending access may, and what it must, do to the block's data.
    reads: bool,
    overwrites: bool,
    is_kept: IsKept<'b>,
    is_read: IsRead<'b>,
}

impl Walk<'_, '_> {
    fn body(&mut self, body: &mut Body, performed: bool) -> Live {
        let performed = performed || body.statements.iter().any(|statement| statement.action == Action::Perform);
        let mut live = Live::new();
        match &mut body.exit {
            Exit::Goto(next) => {
                live = self.analysis.live[next.0].clone();
                if self.analysis.controller[*next].stable && !performed {
                    self.perform(&mut live);
                }
            }
            Exit::Branch(condition, yes, no) => {
                live = self.body(yes, performed);
                live.append(&mut self.body(no, performed));
                self.uses(condition, &mut live);
            }
            Exit::Stall | Exit::Unhandled => {}
        }
        body.statements.reverse();
        body.statements.retain(|statement| self.action(&statement.action, &mut live));
        body.statements.reverse();
        live
    }

    /// Steps back over an action, and tells whether it matters.
    fn action(&mut self, action: &Action, live: &mut Live) -> bool {
        match action {
            Action::Assign(variable, value) => {
                if !live.remove(variable) && !(self.is_kept)(*variable, value) {
                    return false;
                }
                self.uses(value, live);
            }
            Action::Send(send) => {
                self.uses(send.to.expr(), live);
                for (field, value) in send.fields.iter().enumerate() {
                    if (self.is_read)(send.message, FieldId(field)) || value.can_fault() {
                        self.uses(value, live);
                    }
                }
            }
            Action::Perform => self.perform(live),
            Action::Assert(condition, _) => self.uses(condition, live),
            Action::Visited => {}
        }
        true
    }

    fn perform(&self, live: &mut Live) {
        if self.reads {
            live.insert(VarId::DATA);
        } else if self.overwrites {
            live.remove(&VarId::DATA);
        }
    }

    fn uses(&mut self, expr: &Expr, live: &mut Live) {
        expr.for_each_leaf(&mut |leaf| match leaf {
            Expr::Var(variable) => live.extend([*variable]),
            Expr::Field(field) => self.analysis.fields.extend(self.message.map(|message| (message, *field))),
            _ => {}
        });
    }
}
