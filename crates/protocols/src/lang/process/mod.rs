//! Lowers one `Process` to handlers. Each `await` and each `Event(...)` becomes a transient state.
//!
//! Received fields and the arguments of a message under construction all pass through generated
//! variables, so they keep their values across waits and assignments. `Controller::simplify`
//! removes the ones that turn out not to be needed.

mod actions;
mod stall;

use actions::Built;
use stall::stall_first;

use foldhash::HashMap;

use super::expression::{Globals, Kind, Received, Scope};
use super::syntax::{self, ControllerKind, Expression, Name, StatementKind, When};
use crate::fsm::{Action, Body, Controller, EventId, Exit, Expr, FieldId, Handler, MessageId, Operator};
use crate::fsm::{MAX_ALTERNATIVES, State, StateId, Statement, Trigger, Type, VarId, Vocabularies, Wait};
use crate::sorted::SortedMap;
use crate::source::{Error, Span};

/// Statements after an `if` are lowered once for each branch, which these limits keep in bounds.
const MAX_STATEMENTS: usize = 1_000_000;
const MAX_DEPTH: usize = 120;
const MAX_STATES: usize = 20_000;

pub struct Lowering<'a> {
    pub globals: &'a Globals<'a>,
    pub role: ControllerKind,
    pub controller: Controller,
    temporaries: SortedMap<MessageId, Vec<(String, String, VarId)>>,
    locals: HashMap<String, VarId>,
    /// The local variables that may be given a value outside their range.
    checked: Vec<VarId>,
    statements: usize,
}

/// How far one way through a process has come.
#[derive(Clone)]
struct Place<'s> {
    /// The statements still to run, innermost block last.
    rest: Vec<&'s [syntax::Statement]>,
    /// The `await` to return to at the end of a `when`.
    waiting: Option<StateId>,
    end: StateId,
    /// Whether the `when` has set `State`, which ends the process even without a `break`.
    moved: bool,
    /// Inside an `if` whose every branch breaks, and which more statements follow.
    break_is_deferred: bool,
    wait: Wait,
    name: String,
    received: Vec<Received>,
    built: SortedMap<String, Built>,
    depth: usize,
}

impl<'a> Lowering<'a> {
    pub fn new(globals: &'a Globals<'a>, role: ControllerKind, controller: Controller) -> Self {
        Lowering {
            globals,
            role,
            controller,
            temporaries: SortedMap::default(),
            locals: HashMap::default(),
            checked: Vec::new(),
            statements: 0,
        }
    }

    pub fn finish(mut self) -> Controller {
        // Optimising these away would take their range checks along.
        self.checked.iter().for_each(|local| self.controller.variables[local.0].generated = false);
        self.controller
    }

    pub fn state(&self, name: &Name) -> Result<StateId, Error> {
        let declared = || self.controller.state_ids().filter(|&state| self.controller[state].wait.is_none());
        declared().find(|&state| self.controller[state].name == name.text).ok_or_else(|| {
            let known = declared().map(|state| &self.controller[state].name);
            name.span.error(format!("unknown state `{}`", name.text)).suggest(&name.text, known)
        })
    }

    pub fn event(&self, name: &Name) -> Result<EventId, Error> {
        let events = &self.controller.events;
        let found = events.iter().position(|event| *event == name.text).map(EventId);
        found.ok_or_else(|| name.span.error(format!("unknown event `{}`", name.text)).suggest(&name.text, events))
    }

    /// Lowers `process` for one of its states and one of its `triggers`.
    pub fn process(
        &mut self,
        process: &syntax::Process,
        start: StateId,
        trigger: Trigger,
        triggers: &[Trigger],
        end: StateId,
    ) -> Result<(), Error> {
        let place = Place {
            rest: vec![&process.body],
            waiting: None,
            end,
            moved: false,
            break_is_deferred: false,
            wait: Wait { start, trigger, trail: Vec::new() },
            name: self.controller[start].name.clone(),
            received: Vec::new(),
            built: SortedMap::default(),
            depth: 0,
        };
        let aliases = triggers.iter().filter_map(|trigger| trigger.message()).collect();
        self.handler(start, trigger, aliases, place, &process.span)
    }

    fn temporary(&mut self, owner: &str, message: MessageId, field: &str, ty: &Type) -> VarId {
        let prefix = if owner.is_empty() { &self.globals.vocabulary(message.0)[message].name } else { owner };
        let known = self.temporaries.entry(message).or_default();
        if let Some(&(.., variable)) = known.iter().find(|one| one.1 == field && one.0 == owner) {
            return variable;
        }
        let name = format!("{}_{field}", prefix.split(Name::MARK).next().unwrap_or_default());
        let variable = self.controller.add_temporary(name, ty.clone());
        known.push((owner.to_owned(), field.to_owned(), variable));
        variable
    }

    fn handler(
        &mut self,
        state: StateId,
        trigger: Trigger,
        aliases: Vec<MessageId>,
        mut place: Place<'_>,
        span: &Span,
    ) -> Result<(), Error> {
        let side = trigger.message().map_or(self.globals.vocabularies[0].side, |message| message.0);
        let name = self.controller.trigger_name(trigger, Vocabularies::only(self.globals.vocabulary(side))).to_owned();
        let owner = &self.controller[state];
        if let Some(first) = owner.handlers.get(&trigger) {
            let message = format!("state `{}` already handles `{name}`", owner.name);
            return Err(span.error(message).help(format!("the first handler is at {}", first.span)));
        }
        if matches!(trigger, Trigger::Raised(_)) && (owner.stable || owner.raises().is_some()) {
            return Err(span.error("only a transient state can raise an event, and only one"));
        }
        place.name = format!("{}_{name}", place.name);
        let mut saved = Vec::new();
        if let Trigger::Message(message) = trigger {
            let fields = self.globals.vocabulary(message.0)[message].fields.iter().enumerate();
            let fields = fields.map(|(index, field)| (field.name.as_str(), &field.ty, Expr::Field(FieldId(index))));
            let mut received = Received { names: aliases, fields: Vec::new() };
            for (field, ty, value) in fields.chain([("dst", &Type::Node, Expr::Receiver)]) {
                let variable = self.temporary("", message, field, ty);
                received.fields.push((field.to_owned(), variable));
                saved.push(Statement { action: Action::Assign(variable, value), span: span.clone() });
            }
            place.received.push(received);
        }
        let body = stall_first(self.body(place, false)?.after(saved), span)?;
        if body.alternatives() > MAX_ALTERNATIVES {
            return Err(span.error(format!("this step has more than {MAX_ALTERNATIVES} alternatives")));
        }
        if trigger.message().is_none() && body.may_choose_to_stall() {
            return Err(span.error("only a message can be stalled by one alternative of an `either`"));
        }
        self.controller.states[state.0].handlers.insert(trigger, Handler { body, span: span.clone(), rule: None });
        Ok(())
    }

    fn check_size(&self, depth: usize, span: &Span) -> Result<(), Error> {
        let limit = if self.controller.states.len() > MAX_STATES {
            format!("a controller has at most {MAX_STATES} states, those of its `await`s included")
        } else if depth > MAX_DEPTH {
            format!("one way through a process passes at most {MAX_DEPTH} branches and `await`s")
        } else if self.statements > MAX_STATEMENTS {
            format!("the ways through a controller's processes come to at most {MAX_STATEMENTS} statements")
        } else {
            return Ok(());
        };
        Err(span.error(format!("this is past a limit of size: {limit}")))
    }

    /// Lowers what remains at `place`. `acted` tells whether this step has done anything yet.
    fn body(&mut self, mut place: Place<'_>, mut acted: bool) -> Result<Body, Error> {
        let mut statements = Vec::new();
        place.depth += 1;
        let exit = loop {
            let Some(block) = place.rest.pop() else {
                break Exit::Goto(place.waiting.filter(|_| !place.moved).unwrap_or(place.end));
            };
            let Some((statement, following)) = block.split_first() else { continue };
            place.rest.push(following);
            self.statements += 1;
            self.check_size(place.depth, &statement.span)?;
            let mut actions = Vec::new();
            let exit = self.statement(statement, following, &mut place, acted, &mut actions)?;
            actions.iter().for_each(|action| self.note_range_check(action));
            acted |= actions.iter().any(|action| self.has_effect(action));
            statements.extend(actions.into_iter().map(|action| Statement { action, span: statement.span.clone() }));
            if let Some(exit) = exit {
                break exit;
            }
        };
        Ok(Body { statements, exit })
    }

    /// Whether the action leaves anything behind that a stall would have to undo.
    fn has_effect(&self, action: &Action) -> bool {
        match action {
            Action::Assign(_, Expr::Binary(Operator::With | Operator::Without, ..)) => true,
            Action::Assign(variable, _) => !self.controller[*variable].generated,
            Action::Assert(..) => false,
            Action::Send(_) | Action::Perform | Action::Visited => true,
        }
    }

    fn scope<'s>(&'s self, place: &'s Place<'_>) -> Scope<'s> {
        Scope {
            globals: self.globals,
            role: self.role,
            variables: &self.controller.variables,
            locals: &self.locals,
            messages: &place.received,
        }
    }

    /// Lowers one statement, and returns an exit if it ends the step.
    fn statement<'s>(
        &mut self,
        statement: &'s syntax::Statement,
        following: &[syntax::Statement],
        place: &mut Place<'s>,
        acted: bool,
        actions: &mut Vec<Action>,
    ) -> Result<Option<Exit>, Error> {
        let span = &statement.span;
        let exit = match &statement.kind {
            StatementKind::If(condition, yes, no) => {
                let condition = self.scope(place).typed(condition, Kind::Bool)?;
                // ProtoGen runs what follows such an `if`, and its own protocols rely on that.
                place.break_is_deferred |= !following.is_empty() && always_breaks(yes) && always_breaks(no);
                return self.branch(condition, [yes, no], place, acted).map(Some);
            }
            StatementKind::Either(first, rest) => {
                return self.branch(Expr::Choice, [first, rest], place, acted).map(Some);
            }
            StatementKind::Await(whens) => Some(Exit::Goto(self.wait(whens, place, span)?)),
            StatementKind::Word(word) => self.word(word, place, acted, actions)?,
            StatementKind::Call(path, arguments) if path.words() == ["Event"] => {
                return self.raise(arguments, place, span).map(|state| Some(Exit::Goto(state)));
            }
            StatementKind::Call(path, arguments) => {
                actions.push(self.call(path, arguments, place)?);
                None
            }
            StatementKind::Local(declaration) => {
                actions.push(self.local(declaration, place)?);
                None
            }
            StatementKind::Assert(condition, text) => {
                actions.push(Action::Assert(self.scope(place).typed(condition, Kind::Bool)?, text.clone()));
                None
            }
            StatementKind::Undefine(name) => {
                actions.push(Action::Assign(self.scope(place).variable(name)?, Expr::Undefined));
                None
            }
            StatementKind::Assign(name, value) => {
                self.assign(name, value, place, actions)?;
                None
            }
        };
        match following.iter().find(|next| !is_break(next)) {
            Some(unreachable) if exit.is_some() => {
                Err(unreachable.span.error("this statement can never run").help(format!("the step ends at {span}")))
            }
            _ => Ok(exit),
        }
    }

    fn branch<'s>(
        &mut self,
        condition: Expr,
        [yes, no]: [&'s [syntax::Statement]; 2],
        place: &Place<'s>,
        acted: bool,
    ) -> Result<Exit, Error> {
        let mut lower = |block| {
            let mut place = place.clone();
            place.rest.push(block);
            self.body(place, acted).map(Box::new)
        };
        Ok(Exit::Branch(condition, lower(yes)?, lower(no)?))
    }

    fn word(
        &self,
        word: &Name,
        place: &mut Place<'_>,
        acted: bool,
        out: &mut Vec<Action>,
    ) -> Result<Option<Exit>, Error> {
        let refuse = |message: &str| Err(word.span.error(message));
        let is_access = word.text == "complete" || self.controller.access_named(&word.text).is_some();
        match word.text.as_str() {
            "break" if place.break_is_deferred => place.moved = true,
            "break" => return Ok(Some(Exit::Goto(place.end))),
            "next" if place.waiting.is_none() => return refuse("`next` belongs inside a `when`"),
            "next" => return Ok(place.waiting.map(Exit::Goto)),
            "stall" if acted => return refuse("`stall` leaves the message waiting, so nothing may be done before it"),
            "stall" => return Ok(Some(Exit::Stall)),
            "unhandled" => return Ok(Some(Exit::Unhandled)),
            "load" | "store" | "complete" if self.role != ControllerKind::Cache => {
                return refuse("only a cache completes an access; a directory reads and writes by copying data");
            }
            _ if self.event(word).is_ok() => out.push(Action::Visited),
            _ if is_access && matches!(place.wait.trigger, Trigger::Event(_)) => {
                return refuse("an event's handler has no access to complete");
            }
            _ if is_access => {
                let is_eviction =
                    |access: crate::fsm::AccessId| self.controller[access].kind == crate::fsm::AccessKind::Evict;
                if !self.controller.access_named(&word.text).is_some_and(is_eviction) {
                    out.push(Action::Perform);
                }
            }
            text => {
                let accesses = self.controller.accesses.iter().map(|access| access.name.as_str());
                let known = accesses.chain(self.controller.events.iter().map(String::as_str)).chain(["break", "stall"]);
                return Err(word.span.error(format!("unknown statement `{text}`")).suggest(text, known));
            }
        }
        Ok(None)
    }

    fn transient(&mut self, place: &Place<'_>, span: &Span) -> StateId {
        let state = State::new(place.name.clone(), false, span.clone());
        self.controller.add_state(State { wait: Some(place.wait.clone()), ..state })
    }

    fn wait<'s>(&mut self, whens: &'s [When], place: &Place<'s>, span: &Span) -> Result<StateId, Error> {
        if whens.is_empty() {
            return Err(span.error("this `await` has no `when`"));
        }
        let state = self.transient(place, span);
        for when in whens {
            let messages = when.messages.iter().map(|path| self.globals.message(&path.names));
            let messages: Vec<MessageId> = messages.collect::<Result<_, _>>()?;
            for (&message, path) in messages.iter().zip(&when.messages) {
                let mut inner = Place { rest: vec![&when.body], waiting: Some(state), moved: false, ..place.clone() };
                inner.break_is_deferred = false;
                inner.wait.trail.push(Trigger::Message(message));
                self.handler(state, Trigger::Message(message), messages.clone(), inner, &path.span)?;
            }
        }
        Ok(state)
    }

    fn raise(&mut self, arguments: &[Expression], place: &Place<'_>, span: &Span) -> Result<StateId, Error> {
        let Some(name) = arguments.first().and_then(Expression::as_name).filter(|_| arguments.len() == 1) else {
            return Err(span.error("`Event` takes the name of one event"));
        };
        if self.role == ControllerKind::Directory || matches!(place.wait.trigger, Trigger::Event(_)) {
            return Err(span.error("only a cache's access or a shim can raise an event"));
        }
        let trigger = Trigger::Raised(self.event(name)?);
        let state = self.transient(place, span);
        let mut inner = place.clone();
        inner.wait.trail.push(trigger);
        self.handler(state, trigger, Vec::new(), inner, span)?;
        Ok(state)
    }
}

fn is_break(statement: &syntax::Statement) -> bool {
    matches!(&statement.kind, StatementKind::Word(word) if word.text == "break")
}

fn always_breaks(block: &[syntax::Statement]) -> bool {
    block.last().is_some_and(|last| match &last.kind {
        StatementKind::If(_, yes, no) => always_breaks(yes) && always_breaks(no),
        _ => is_break(last),
    })
}
