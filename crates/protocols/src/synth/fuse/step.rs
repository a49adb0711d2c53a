//! Builds the body of one shim handler: runs a part's handler, then whatever follows from it.

use super::Fuser;
use super::config::{Config, Constituent, Progress, Purpose};
use super::serve::Limit;
use crate::fsm::{AccessKind, Action, Body, Exit, Expr, Operator, Side, Statement, Trigger, VarId};
use crate::sorted::Arrange;
use crate::source::{Error, Span};
use crate::synth::facts::Known;

/// No real step chains this many handlers; one that does is going round in circles.
const MAX_CHAIN: usize = 100;

pub enum Failure {
    Refused(Error),
    /// This way of serving a request would grant more than its [`Limit`].
    Exceeds,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Failure {
        Failure::Refused(error)
    }
}

pub type Fused = Result<Body, Failure>;

/// A handler under construction, along one of its branches.
#[derive(Clone)]
pub struct FusedStep {
    pub config: Config,
    statements: Vec<Statement>,
    /// The handler that ran last, which generated statements are attributed to.
    pub span: Span,
    chain: usize,
    /// Whether the shim is past the handler to which the trigger was passed, and so cannot put it back.
    has_taken: bool,
    /// Where the step stood each time that the directory took a request of the proxy's.
    pub asked: Vec<Config>,
    /// Whether the global copy has been marked as written.
    pub has_dirtied: bool,
    pub limit: Option<Limit>,
}

/// A part's handler at work.
#[derive(Clone, Copy)]
pub struct Handling<'h> {
    pub part: Constituent,
    /// The values of the message's fields.
    pub fields: &'h [Expr],
    /// Whether no one but the shim sees the handler's choices, so that one alternative is enough.
    pub is_private: bool,
}

impl<'h> Handling<'h> {
    pub fn new(part: Constituent, fields: &'h [Expr]) -> Handling<'h> {
        Handling { part, fields, is_private: part == Constituent::Proxy }
    }
}

impl FusedStep {
    pub fn new(config: Config, span: Span) -> FusedStep {
        let (statements, asked) = Default::default();
        FusedStep { config, statements, span, chain: 0, has_taken: false, asked, has_dirtied: false, limit: None }
    }

    pub fn emit(&mut self, action: Action) {
        if let Action::Assign(variable, value) = &action {
            self.config.facts.assign(*variable, value);
        }
        self.statements.push(Statement { action, span: self.span.clone() });
    }

    /// Adds a node to a set, or takes one out.
    pub fn change_set(&mut self, set: VarId, change: Operator, node: Expr) {
        self.emit(Action::Assign(set, Expr::binary(change, Expr::Var(set), node)));
    }

    pub fn end(self, exit: Exit) -> Body {
        Body { statements: self.statements, exit }
    }

    /// Goes on with `then` along each side of a condition that can be taken.
    pub fn branch(mut self, condition: Expr, mut then: impl FnMut(FusedStep, bool) -> Fused) -> Fused {
        if let Some(Known::Bool(holds)) = self.config.facts.value(&condition) {
            return then(self, holds);
        }
        let statements = std::mem::take(&mut self.statements);
        let mut side = |holds| {
            let mut step = self.clone();
            step.config.facts.assume(&condition, holds);
            then(step, holds)
        };
        let (yes, no) = (side(true)?, side(false)?);
        Ok(Body::branch(condition, yes, no).after(statements))
    }
}

impl Fuser<'_> {
    /// Runs a part's handler for `trigger`, with these values for the message's fields.
    pub(super) fn handle(
        &mut self,
        part: Constituent,
        trigger: Trigger,
        fields: &[Expr],
        mut step: FusedStep,
    ) -> Fused {
        let Some(handler) = self.controller(part).handler(step.config.state(part), trigger) else {
            return Ok(step.end(Exit::Unhandled));
        };
        (step.span, step.has_taken) = (handler.span.clone(), true);
        self.run(Handling::new(part, fields), &handler.body, step)
    }

    pub(super) fn run(&mut self, handling: Handling<'_>, body: &Body, mut step: FusedStep) -> Fused {
        self.count_proxy(handling.part, body, &mut step);
        self.run_from(handling, &body.statements, &body.exit, step)
    }

    pub(super) fn run_from(
        &mut self,
        handling: Handling<'_>,
        statements: &[Statement],
        exit: &Exit,
        mut step: FusedStep,
    ) -> Fused {
        let part = handling.part;
        for (index, statement) in statements.iter().enumerate() {
            step.span = statement.span.clone();
            match &statement.action {
                Action::Assign(variable, value) => self.assign(handling, *variable, value, &mut step),
                Action::Send(send) => {
                    let mut send = send.clone();
                    send.exprs_mut().for_each(|expr| *expr = self.translate(handling, expr, &step.config));
                    let rest = &statements[index + 1..];
                    return self.send(part, send, step, &mut |fuser, step| fuser.run_from(handling, rest, exit, step));
                }
                Action::Perform if part == Constituent::Global => self.perform(&mut step),
                Action::Visited if part == Constituent::Global && step.config.job.is_none() => {
                    step.emit(Action::Visited)
                }
                Action::Perform | Action::Visited => {}
                Action::Assert(condition, text) => {
                    let condition = self.translate(handling, condition, &step.config);
                    if condition != Expr::Bool(true) {
                        step.emit(Action::Assert(condition, text.clone()));
                    }
                }
            }
        }
        match exit {
            Exit::Goto(state) => {
                *step.config.state_mut(part) = *state;
                self.advance(step)
            }
            Exit::Branch(Expr::Choice, first, second) => self.choose(handling, [first, second], step),
            Exit::Branch(condition, yes, no) => {
                let condition = self.translate(handling, condition, &step.config);
                step.branch(condition, |step, holds| {
                    let side = if holds { yes } else { no };
                    self.run_from(handling, &side.statements, &side.exit, step)
                })
            }
            Exit::Stall if !step.has_taken => Ok(Exit::Stall.into()),
            Exit::Stall => {
                let error = step.span.error("this `stall` holds up an access or an event that a shim has to issue");
                Err(error.help("let the handler wait in a transient state, which a message then ends").into())
            }
            Exit::Unhandled => Ok(step.end(Exit::Unhandled)),
        }
    }

    fn assign(&mut self, handling: Handling<'_>, variable: VarId, value: &Expr, step: &mut FusedStep) {
        let (part, is_data) = (handling.part, variable == VarId::DATA);
        // The parts share the block's data, so one that has no more use for it must not throw it away.
        if is_data && *value == Expr::Undefined && part != Constituent::Global {
            return;
        }
        let value = self.translate(handling, value, &step.config);
        let target = self.target(part, variable, &step.config);
        step.emit(Action::Assign(target, value));
        if let Some(job) = step.config.job.as_mut().filter(|_| is_data) {
            job.filled |= if job.buffered { target == self.buffer } else { part == Constituent::Global };
        }
        for &copy in self.directory_copies.iter().filter(|_| is_data && part == Constituent::Global) {
            step.emit(Action::Assign(copy, Expr::Var(VarId::DATA)));
        }
    }

    /// Keeps the alternatives that stay within the step's limit, or just one if the choice is private.
    fn choose(&mut self, handling: Handling<'_>, mut sides: [&Body; 2], mut step: FusedStep) -> Fused {
        // A proxy that left in silence would linger in the directory's sets.
        if handling.is_private {
            sides.arrange_by_key(|side| side.sends().next().is_none());
        }
        let (statements, mut kept) = (std::mem::take(&mut step.statements), Vec::new());
        for side in sides {
            if kept.is_empty() || !handling.is_private {
                let run = |fuser: &mut Self| fuser.run_from(handling, &side.statements, &side.exit, step.clone());
                kept.extend(self.attempt(run)?);
            }
        }
        let body = kept.into_iter().reduce(|first, second| Body::branch(Expr::Choice, first, second));
        Ok(body.ok_or(Failure::Exceeds)?.after(statements))
    }

    /// `None` if the way that `build` tries exceeds its limit. The states that it led to are then forgotten.
    pub(super) fn attempt(&mut self, build: impl FnOnce(&mut Self) -> Fused) -> Result<Option<Body>, Failure> {
        let known = self.configs.len();
        match build(self) {
            Err(Failure::Exceeds) => {
                self.forget_states(known);
                Ok(None)
            }
            other => other.map(Some),
        }
    }

    pub(super) fn target(&self, part: Constituent, variable: VarId, config: &Config) -> VarId {
        let is_buffered = config.job.as_ref().is_some_and(|job| job.buffered && job.directory == Progress::Running);
        match (part, variable) {
            (Constituent::Directory, VarId::DATA) if is_buffered => self.buffer,
            _ => self.variable(part, variable),
        }
    }

    pub(super) fn translate(&mut self, handling: Handling<'_>, expr: &Expr, config: &Config) -> Expr {
        config.facts.fold(self.rename(handling, expr, config))
    }

    /// A part's expression in the shim's terms.
    pub(super) fn rename(&mut self, Handling { part, fields, .. }: Handling<'_>, expr: &Expr, config: &Config) -> Expr {
        expr.map_leaves(&mut |leaf| match (leaf, part) {
            (Expr::Var(variable), _) => Expr::Var(self.target(part, *variable, config)),
            (Expr::Field(field), _) => fields[field.0].clone(),
            (Expr::Own | Expr::Receiver, Constituent::Proxy) => Expr::Proxy,
            (Expr::Receiver, _) | (Expr::Directory, Constituent::Directory | Constituent::Proxy) => Expr::Own,
            (Expr::AllCaches(Side::Cluster), _) if self.has_proxy(config) => Expr::Var(self.everyone),
            (Expr::Operand, Constituent::Global) => self.operand(config),
            // A proxy that has to write in order to invalidate writes what is there.
            (Expr::Operand, _) => Expr::Var(VarId::DATA),
            _ => leaf.clone(),
        })
    }

    /// What the global access writes on the cluster's behalf.
    fn operand(&mut self, config: &Config) -> Expr {
        let Some(mapping) = config.job.as_ref().map(|job| self.mapping(job)) else { return Expr::Undefined };
        match self.cluster.vocabulary[mapping.request.message].data_field() {
            Some(field) if mapping.need.one_off() == Some(AccessKind::Rmw) => {
                Expr::Var(self.saved(mapping.request.message)[field.0])
            }
            _ => Expr::Var(self.buffer),
        }
    }

    /// The point at which the global cache would complete its access.
    pub(super) fn perform(&mut self, step: &mut FusedStep) {
        let operand = self.operand(&step.config);
        let Some(job) = &mut step.config.job else { return };
        let mapping = self.mapping(job);
        let kind = mapping.need.one_off();
        let Some(running) = job.running.as_mut().filter(|running| !running.performed) else { return };
        running.performed = true;
        let block = Expr::Var(VarId::DATA);
        match (running.purpose, kind) {
            (Purpose::Perform, Some(AccessKind::Write)) => step.emit(self.write(mapping, operand)),
            (Purpose::Perform, Some(AccessKind::Rmw)) => {
                // The directory will repeat the update on the old value, and so answer with that.
                job.buffered = true;
                step.emit(Action::Assign(self.buffer, block.clone()));
                step.emit(Action::Assign(VarId::DATA, Expr::binary(Operator::Update, block, operand)));
            }
            _ => {}
        }
    }

    /// Does whatever can be done without another trigger, and ends the step.
    pub(super) fn advance(&mut self, mut step: FusedStep) -> Fused {
        (step.chain, step.has_taken) = (step.chain + 1, true);
        if step.chain > MAX_CHAIN {
            let error =
                step.span.error(format!("a shim would run over {MAX_CHAIN} handlers in one step, and this is one"));
            return Err(error.help("check that evictions lead to the initial state, and that retries end").into());
        }
        self.deliver(0, step)
    }

    /// Ends the step in the state reached.
    pub(super) fn wait(&mut self, mut step: FusedStep) -> Fused {
        if step.limit.take().is_some_and(|limit| self.may_exceed(limit, &step.config)) {
            return Err(Failure::Exceeds);
        }
        let state = self.intern(step.config.clone())?;
        Ok(step.end(Exit::Goto(state)))
    }
}
