//! Which variables and message fields can still matter.
//!
//! Clearing the others merges states that no run can tell apart. Whatever could fault (arithmetic,
//! a range check, a comparison) counts as a use, so clearing never hides a violation.

use std::collections::BTreeSet;

use fixedbitset::FixedBitSet;

use super::{AccessKind, Action, Body, Controller, Exit, Expr, FieldId, MessageId, StateId, Trigger, Type};
use super::{Protocol, VarId, Vocabularies};

/// The message fields that some receiver reads.
pub type FieldUse = BTreeSet<(MessageId, FieldId)>;

/// A set of variables, by number.
type Live = FixedBitSet;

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

    #[inline]
    pub fn is_live(&self, state: StateId, variable: VarId) -> bool {
        self.live[state.0].contains(variable.0)
    }
}

/// Removes assignments to generated variables that nothing reads.
pub(super) fn remove_dead_assignments(controller: &mut Controller) {
    let is_kept = |variable: VarId, _: &Expr| !controller[variable].generated;
    let mut analysis = Analysis::new(controller);
    analysis.solve(&is_kept, &|_, _| true);
    analysis.matters = Some(Vec::new());
    for (state, trigger, handler) in controller.handlers() {
        analysis.before(state, trigger, &handler.body, &is_kept, &|_, _| true);
    }
    let mut matters = analysis.matters.into_iter().flatten();
    let handlers = controller.states.iter_mut().flat_map(|state| state.handlers.values_mut());
    handlers.for_each(|handler| prune(&mut handler.body, &mut matters));
}

/// Goes through the statements in the order of [`Walk::body`], and keeps those that matter.
fn prune(body: &mut Body, matters: &mut dyn Iterator<Item = bool>) {
    if let Exit::Branch(_, yes, no) = &mut body.exit {
        prune(yes, matters);
        prune(no, matters);
    }
    body.statements.reverse();
    body.statements.retain(|_| matters.next().expect("each statement was walked"));
    body.statements.reverse();
}

/// Whether an assignment counts as a use even if its variable is dead.
type IsKept<'a> = &'a dyn Fn(VarId, &Expr) -> bool;
type IsRead<'a> = &'a dyn Fn(MessageId, FieldId) -> bool;

/// An access's kind and whether it is partial; `None` for no access.
type Pending = Option<(AccessKind, bool)>;

struct Analysis<'a> {
    controller: &'a Controller,
    /// The accesses that may be pending in each state.
    pending: Vec<Vec<Pending>>,
    live: Vec<Live>,
    fields: FieldUse,
    /// If it is wanted, whether each statement that has been walked matters.
    matters: Option<Vec<bool>>,
}

impl<'a> Analysis<'a> {
    fn new(controller: &'a Controller) -> Self {
        let idle = |state: &super::State| state.stable.then_some(None).into_iter().collect();
        let mut pending: Vec<Vec<Pending>> = controller.states.iter().map(idle).collect();
        let mut steps = Vec::new();
        for (state, trigger, handler) in controller.handlers().filter(|(.., handler)| handler.body.exit != Exit::Stall)
        {
            for path in handler.body.paths().iter().filter(|path| !controller[path.next].stable) {
                steps.push((state, trigger, path.actions.contains(&&Action::Perform), path.next));
            }
        }
        let (mut changed, mut kinds) = (true, Vec::new());
        while std::mem::take(&mut changed) {
            for &(state, trigger, performed, next) in &steps {
                if performed {
                    kinds.push(None)
                } else {
                    kinds.extend(pending_in(controller, &pending, state, trigger))
                }
                for kind in kinds.drain(..) {
                    if !pending[next.0].contains(&kind) {
                        pending[next.0].push(kind);
                        changed = true;
                    }
                }
            }
        }
        let live = vec![Live::with_capacity(controller.variables.len()); controller.states.len()];
        Analysis { controller, pending, live, fields: FieldUse::new(), matters: None }
    }

    fn solve(&mut self, is_kept: IsKept<'_>, is_read: IsRead<'_>) {
        let acting = self.controller.handlers().filter(|(_, _, handler)| handler.body.exit != Exit::Stall);
        let bodies: Vec<_> = acting.map(|(state, trigger, handler)| (state, trigger, &handler.body)).collect();
        let mut leading_to = vec![Vec::new(); self.live.len()];
        for (index, (.., body)) in bodies.iter().enumerate() {
            body.targets().for_each(|next| leading_to[next.0].push(index));
        }
        // Each handler is walked once, and again whenever a state that it leads to has more live variables.
        let (mut due, mut is_due) = (Vec::from_iter(0..bodies.len()), vec![true; bodies.len()]);
        while let Some(index) = due.pop() {
            let (state, trigger, body) = bodies[index];
            is_due[index] = false;
            let live = self.before(state, trigger, body, is_kept, is_read);
            if !live.is_subset(&self.live[state.0]) {
                self.live[state.0].union_with(&live);
                due.extend(leading_to[state.0].iter().filter(|&&one| !std::mem::replace(&mut is_due[one], true)));
            }
        }
    }

    /// The variables live before a handler's body.
    fn before(&mut self, state: StateId, trigger: Trigger, body: &Body, is_kept: IsKept, is_read: IsRead) -> Live {
        let pending = || pending_in(self.controller, &self.pending, state, trigger);
        let reads = pending().any(|kind| kind.is_some_and(|(kind, _)| kind.reads()));
        let overwrites = pending().all(|kind| kind == Some((AccessKind::Write, false)));
        Walk { analysis: self, message: trigger.message(), reads, overwrites, is_kept, is_read }.body(body, false)
    }
}

/// The accesses that may be pending while a handler runs, given those of each state.
fn pending_in(
    controller: &Controller,
    known: &[Vec<Pending>],
    state: StateId,
    trigger: Trigger,
) -> impl Iterator<Item = Pending> {
    let (issued, earlier) = match trigger {
        Trigger::Access(access) => (Some(Some((controller[access].kind, controller[access].is_partial()))), &[][..]),
        _ => (None, &known[state.0][..]),
    };
    issued.into_iter().chain(earlier.iter().copied())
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
    fn body(&mut self, body: &Body, performed: bool) -> Live {
        let performed = performed || body.statements.iter().any(|statement| statement.action == Action::Perform);
        let mut live = match &body.exit {
            Exit::Goto(next) => {
                let mut live = self.analysis.live[next.0].clone();
                if self.analysis.controller[*next].stable && !performed {
                    self.perform(&mut live);
                }
                live
            }
            Exit::Branch(condition, yes, no) => {
                let mut live = self.body(yes, performed);
                live.union_with(&self.body(no, performed));
                self.uses(condition, &mut live);
                live
            }
            Exit::Stall | Exit::Unhandled => Live::with_capacity(self.analysis.controller.variables.len()),
        };
        for statement in body.statements.iter().rev() {
            let matters = self.action(&statement.action, &mut live);
            self.analysis.matters.iter_mut().for_each(|all| all.push(matters));
        }
        live
    }

    /// Steps back over an action, and tells whether it matters.
    fn action(&mut self, action: &Action, live: &mut Live) -> bool {
        match action {
            Action::Assign(variable, value) => {
                if !live.contains(variable.0) && !(self.is_kept)(*variable, value) {
                    return false;
                }
                live.remove(variable.0);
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
            live.insert(VarId::DATA.0);
        } else if self.overwrites {
            live.remove(VarId::DATA.0);
        }
    }

    fn uses(&mut self, expr: &Expr, live: &mut Live) {
        expr.for_each_leaf(&mut |leaf| match leaf {
            Expr::Var(variable) => live.insert(variable.0),
            Expr::Field(field) => self.analysis.fields.extend(self.message.map(|message| (message, *field))),
            _ => {}
        });
    }
}
