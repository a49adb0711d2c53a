//! Which variables and message fields can still matter.
//!
//! Clearing the others merges states that no run can tell apart. Whatever could fault (arithmetic,
//! a range check, a comparison) counts as a use, so clearing never hides a violation.

use fixedbitset::FixedBitSet;
use foldhash::HashSet;

use super::{AccessKind, Action, Body, Controller, Exit, Expr, FieldId, MessageId, StateId, Trigger, Type};
use super::{Protocol, VarId, Vocabularies};
use crate::sorted::SortedSet;

/// The message fields that some receiver reads.
pub type FieldUse = SortedSet<(MessageId, FieldId)>;

/// A set of variables, by number.
type Live = FixedBitSet;

#[derive(Clone, Debug)]
pub struct LiveVariables {
    live: Vec<Live>,
}

/// The analysis of one controller among others, which may turn out to read more of what it sends.
pub struct LiveAnalysis<'a> {
    analysis: Analysis<'a>,
    vocabularies: Vocabularies<'a>,
    /// The fields that were known to be read at the last update.
    known: Option<FieldUse>,
}

impl<'a> LiveAnalysis<'a> {
    pub fn new(controller: &'a Controller, vocabularies: Vocabularies<'a>) -> LiveAnalysis<'a> {
        LiveAnalysis { analysis: Analysis::new(controller), vocabularies, known: None }
    }

    /// Takes in the fields known to be read, and adds those that the controller reads.
    pub fn update(&mut self, fields: &mut FieldUse) {
        let (controller, vocabularies) = (self.analysis.controller, self.vocabularies);
        let is_checked = |ty: &Type| matches!(ty, Type::Int { .. } | Type::Set { .. });
        let changed = self.known.as_ref().map(|known| Vec::from_iter(fields.difference(known).map(|one| one.0)));
        if changed.as_ref().is_some_and(Vec::is_empty) {
            return;
        }
        let known = self.known.insert(fields.clone());
        self.analysis.solve(
            &|body| changed.as_ref().is_none_or(|changed| body.sends().any(|send| changed.contains(&send.message))),
            &|variable, value| is_checked(&controller[variable].ty) || value.can_fault(),
            &|message, field| {
                known.contains(&(message, field)) || is_checked(&vocabularies.message(message).fields[field.0].ty)
            },
        );
        fields.extend(self.analysis.fields.drain());
    }
}

impl From<LiveAnalysis<'_>> for LiveVariables {
    fn from(done: LiveAnalysis<'_>) -> LiveVariables {
        LiveVariables { live: done.analysis.live }
    }
}

impl LiveVariables {
    /// Of a flat protocol's cache and its directory, with the fields that either reads.
    pub fn of_protocol(protocol: &Protocol) -> ([LiveVariables; 2], FieldUse) {
        let vocabularies = Vocabularies::only(&protocol.vocabulary);
        let mut both = [&protocol.cache, &protocol.directory].map(|one| LiveAnalysis::new(one, vocabularies));
        let mut fields = FieldUse::new();
        loop {
            let known = fields.len();
            both.iter_mut().for_each(|analysis| analysis.update(&mut fields));
            if fields.len() == known {
                return (both.map(LiveVariables::from), fields);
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
    analysis.solve(&|_| true, &is_kept, &|_, _| true);
    analysis.matters = Some(Vec::new());
    for (state, trigger, handler) in controller.handlers() {
        let live = analysis.before(state, trigger, &handler.body, &is_kept, &|_, _| true);
        analysis.spare.push(live);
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
    /// The handlers that do more than stall, and for each state, those of them that lead to it.
    bodies: Vec<(StateId, Trigger, &'a Body)>,
    leading_to: Vec<Vec<usize>>,
    live: Vec<Live>,
    /// Sets to use again.
    spare: Vec<Live>,
    fields: HashSet<(MessageId, FieldId)>,
    /// If it is wanted, whether each statement that has been walked matters.
    matters: Option<Vec<bool>>,
}

impl<'a> Analysis<'a> {
    fn new(controller: &'a Controller) -> Self {
        let idle = |state: &super::State| state.stable.then_some(None).into_iter().collect();
        let mut pending: Vec<Vec<Pending>> = controller.states.iter().map(idle).collect();
        let (mut steps, mut bodies, mut leading_to) = (Vec::new(), Vec::new(), vec![Vec::new(); pending.len()]);
        for (state, trigger, handler) in controller.handlers().filter(|one| !matches!(one.2.body.exit, Exit::Stall)) {
            for_each_target(&handler.body, false, &mut |next, performed| {
                leading_to[next.0].push(bodies.len());
                steps.extend((!controller[next].stable).then_some((state, trigger, performed, next)));
            });
            bodies.push((state, trigger, &handler.body));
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
        Analysis {
            controller,
            pending,
            bodies,
            leading_to,
            live,
            spare: Vec::new(),
            fields: HashSet::default(),
            matters: None,
        }
    }

    /// Walks each handler that `is_stale`, and again whenever a state that it leads to has more live variables.
    fn solve(&mut self, is_stale: &dyn Fn(&Body) -> bool, is_kept: IsKept<'_>, is_read: IsRead<'_>) {
        let mut is_due = Vec::from_iter(self.bodies.iter().map(|(.., body)| is_stale(body)));
        let mut due = Vec::from_iter((0..is_due.len()).filter(|&index| is_due[index]));
        while let Some(index) = due.pop() {
            let (state, trigger, body) = self.bodies[index];
            is_due[index] = false;
            let live = self.before(state, trigger, body, is_kept, is_read);
            if !live.is_subset(&self.live[state.0]) {
                self.live[state.0].union_with(&live);
                due.extend(self.leading_to[state.0].iter().filter(|&&one| !std::mem::replace(&mut is_due[one], true)));
            }
            self.spare.push(live);
        }
    }

    fn empty_set(&mut self) -> Live {
        let mut set = self.spare.pop().unwrap_or_else(|| Live::with_capacity(self.controller.variables.len()));
        set.clear();
        set
    }

    /// The variables live before a handler's body.
    fn before(&mut self, state: StateId, trigger: Trigger, body: &Body, is_kept: IsKept, is_read: IsRead) -> Live {
        let pending = || pending_in(self.controller, &self.pending, state, trigger);
        let reads = pending().any(|kind| kind.is_some_and(|(kind, _)| kind.reads()));
        let overwrites = pending().all(|kind| kind == Some((AccessKind::Write, false)));
        Walk { analysis: self, message: trigger.message(), reads, overwrites, is_kept, is_read }.body(body, false)
    }
}

fn performs(body: &Body) -> bool {
    body.statements.iter().any(|statement| matches!(statement.action, Action::Perform))
}

/// Visits each state that the body leads to, with whether the access is performed on the way.
fn for_each_target(body: &Body, performed: bool, visit: &mut dyn FnMut(StateId, bool)) {
    let performed = performed || performs(body);
    match &body.exit {
        Exit::Goto(next) => visit(*next, performed),
        Exit::Branch(_, yes, no) => {
            for_each_target(yes, performed, visit);
            for_each_target(no, performed, visit);
        }
        Exit::Stall | Exit::Unhandled => {}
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
        let performed = performed || performs(body);
        let mut live = match &body.exit {
            Exit::Goto(next) => {
                let mut live = self.analysis.empty_set();
                live.union_with(&self.analysis.live[next.0]);
                if self.analysis.controller[*next].stable && !performed {
                    self.perform(&mut live);
                }
                live
            }
            Exit::Branch(condition, yes, no) => {
                let (mut live, other) = (self.body(yes, performed), self.body(no, performed));
                live.union_with(&other);
                self.analysis.spare.push(other);
                self.uses(condition, &mut live);
                live
            }
            Exit::Stall | Exit::Unhandled => self.analysis.empty_set(),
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
