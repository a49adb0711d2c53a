//! Runs one handler on one block. This is the semantics of a controller; all else is memoisation.
//!
//! Undefined values may be copied. Any other use of one is a fault, as is a value outside its type.

use super::Fault;
use super::block::{Input, Local, Packet, Pending};
use super::topology::{NodeId, Role, Topology};
use super::value::{Value, members};
use crate::fsm::{AccessKind, Action, Body, Destination, Exit, Expr, FieldId, Handler, Operator, Send, Side, StateId};
use crate::fsm::{Trigger, Type, VarId};
use crate::source::Span;

/// Ends the complaint about undefined data.
pub const LACKS_WORD: &str = " or lacks the word";

/// What decides a step, beside its block and its input.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Choices {
    /// What a write stores, if it takes its value in this step: 0, 1 or [`Choices::ELSEWHERE`].
    pub value: u8,
    /// As [`Body::alternatives`] numbers them. A number past the last means the last.
    pub alternative: u8,
}

impl Choices {
    /// The write leaves the watched word as it is: it goes to other words, or passes a mark on.
    pub const ELSEWHERE: u8 = 2;
}

#[derive(PartialEq)]
pub struct Reaction {
    pub local: Local,
    pub sends: Vec<Packet>,
    pub completed: Option<Completion>,
    /// Whether a write took its value from its [`Choices`], so that the other choice is a different step.
    pub chose: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Completion {
    pub is_checked: bool,
    pub read: Option<Value>,
    pub wrote: Option<Value>,
    /// Whether it wrote other words, and so left the watched one alone.
    pub is_elsewhere: bool,
}

pub enum Halt {
    /// The input cannot be taken now.
    Stall,
    /// With where it happens, and what the controller does wrong there.
    Fault(Fault, Box<(Span, String)>),
}

pub fn initial(topology: &Topology<'_>, node: NodeId, address: usize, memory: Value) -> Local {
    let controller = topology.machine(node).controller;
    let variables = vec![Value::Undefined; controller.variables.len()].into();
    let local = Local {
        node,
        address,
        state: StateId::INITIAL,
        variables,
        pending: None,
        raised: false,
        visiting: false,
        raising: false,
    };
    let mut execution = Execution::new(topology, local, &controller.span);
    for (index, variable) in controller.variables.iter().enumerate() {
        execution.local.variables[index] = execution.evaluate(&variable.initial).unwrap_or(Value::Undefined);
    }
    if topology.role(node) == Role::Directory {
        execution.local.variables[VarId::DATA.0] = memory;
    }
    execution.clear_dead_variables();
    execution.local
}

pub fn trigger(input: &Input) -> Trigger {
    match *input {
        Input::Packet(Packet { message, .. }) => Trigger::Message(message),
        Input::Access { access, .. } => Trigger::Access(access),
        Input::Event(event) => Trigger::Event(event),
        Input::Raise(event) | Input::Raised(event) => Trigger::Raised(event),
    }
}

/// How many alternatives the block has for this input.
pub fn alternatives(topology: &Topology<'_>, local: &Local, input: &Input) -> usize {
    let entry = topology.machine(local.node).dispatch.entry(local.state, trigger(input));
    entry.filter(|_| !matches!(input, Input::Raise(_))).map_or(1, |entry| entry.alternatives)
}

/// What each alternative does, with writes of the first value. A block may stall if any of them does.
pub fn react_in_every_way<'a>(
    topology: &'a Topology<'a>,
    local: &'a Local,
    input: &'a Input,
    is_alone: bool,
) -> impl Iterator<Item = Result<Reaction, Halt>> + 'a {
    let numbers = (0..=u8::MAX).take(alternatives(topology, local, input));
    numbers.map(move |alternative| react(topology, local, input, Choices { value: 0, alternative }, is_alone))
}

/// `is_alone` says that the cache has no other block, so that there is nothing to keep events apart from.
pub fn react(
    topology: &Topology<'_>,
    local: &Local,
    input: &Input,
    choices: Choices,
    is_alone: bool,
) -> Result<Reaction, Halt> {
    run(topology, local, input, choices, is_alone, false)
}

/// As [`react`], but variables and message fields keep the values that nothing will read. This is what a trace shows.
pub fn react_keeping_dead_values(
    topology: &Topology<'_>,
    local: &Local,
    input: &Input,
    choices: Choices,
    is_alone: bool,
) -> Result<Reaction, Halt> {
    run(topology, local, input, choices, is_alone, true)
}

fn run(
    topology: &Topology<'_>,
    local: &Local,
    input: &Input,
    choices: Choices,
    is_alone: bool,
    keeps_dead_values: bool,
) -> Result<Reaction, Halt> {
    let machine = topology.machine(local.node);
    let state = &machine.controller[local.state];
    let trigger = trigger(input);
    let handler: Option<&Handler> = machine.dispatch.handler(local.state, trigger);
    let stalls = match (input, handler) {
        (Input::Raise(_), _) | (Input::Packet(_), None) => false,
        (Input::Event(_), None) => !state.stable,
        (Input::Access { .. }, _) if local.pending.is_some() => true,
        _ => handler.is_none_or(|one| one.body.statements.is_empty() && matches!(one.body.exit, Exit::Stall)),
    };
    if stalls {
        return Err(Halt::Stall);
    }
    let mut execution =
        Execution { choices, ..Execution::new(topology, local.clone(), handler.map_or(&state.span, |one| &one.span)) };
    execution.keeps_dead_values = keeps_dead_values;
    match (input, handler) {
        (Input::Raise(_), _) => execution.local.raised = true,
        (Input::Packet(packet), None) => return Err(execution.unhandled(Trigger::Message(packet.message))),
        (_, None) => {}
        (_, Some(handler)) => {
            match *input {
                Input::Packet(ref packet) => execution.packet = Some(packet),
                Input::Access { access, operand, is_checked } => {
                    let kind = machine.controller[access].kind;
                    execution.local.pending =
                        (kind != AccessKind::Evict).then_some(Pending { kind, operand, is_checked });
                    execution.local.raising |= !is_alone && machine.accesses[access.0].raises_event;
                }
                Input::Event(_) => execution.local.visiting |= state.stable,
                Input::Raise(_) | Input::Raised(_) => execution.local.raised = false,
            }
            execution.body(&handler.body, trigger)?;
            execution.local.raised &=
                machine.dispatch.raises(execution.local.state) == machine.dispatch.raises(local.state);
        }
    }
    Ok(Reaction {
        local: execution.local,
        sends: execution.sends,
        completed: execution.completed,
        chose: execution.chose,
    })
}

struct Execution<'a> {
    topology: &'a Topology<'a>,
    local: Local,
    packet: Option<&'a Packet>,
    span: &'a Span,
    choices: Choices,
    /// While a bound is evaluated, a proxy counts as one more cache of its cluster.
    counts_proxy: bool,
    keeps_dead_values: bool,
    sends: Vec<Packet>,
    completed: Option<Completion>,
    chose: bool,
}

impl<'a> Execution<'a> {
    fn new(topology: &'a Topology<'a>, local: Local, span: &'a Span) -> Execution<'a> {
        Execution {
            topology,
            local,
            packet: None,
            span,
            choices: Choices::default(),
            counts_proxy: false,
            keeps_dead_values: false,
            sends: Vec::new(),
            completed: None,
            chose: false,
        }
    }

    #[cold]
    fn fault(&self, fault: Fault, problem: String) -> Halt {
        Halt::Fault(fault, Box::new((self.span.clone(), problem)))
    }

    #[cold]
    fn bad(&self, problem: String) -> Halt {
        self.fault(Fault::BadValue, problem)
    }

    #[cold]
    fn unhandled(&self, trigger: Trigger) -> Halt {
        let controller = self.topology.machine(self.local.node).controller;
        let name = controller.trigger_name(trigger, self.topology.vocabularies(self.local.node));
        let problem = format!("has no handler for {name} in state {}", controller[self.local.state].name);
        self.fault(Fault::UnhandledMessage, problem)
    }

    fn body(&mut self, body: &'a Body, trigger: Trigger) -> Result<(), Halt> {
        let controller = self.topology.machine(self.local.node).controller;
        for statement in &body.statements {
            self.span = &statement.span;
            match &statement.action {
                Action::Assign(variable, value) => {
                    let (value, declared) = (self.evaluate(value)?, &controller[*variable]);
                    self.check(value, &declared.ty, &declared.name)?;
                    self.local.variables[variable.0] = value;
                }
                Action::Send(send) => self.send(send)?,
                Action::Perform if self.local.pending.is_none() => {
                    return Err(self.bad("completes an access, but none is pending".to_owned()));
                }
                Action::Perform => self.perform()?,
                Action::Visited => self.local.visiting = false,
                Action::Assert(condition, text) => {
                    if !self.holds(condition)? {
                        return Err(self.fault(Fault::Assertion, format!("fails its assertion: {text}")));
                    }
                }
            }
        }
        match &body.exit {
            Exit::Goto(next) => {
                self.local.state = *next;
                if controller[*next].stable {
                    self.perform()?;
                    (self.local.visiting, self.local.raising) = (false, false);
                }
                self.clear_dead_variables();
                Ok(())
            }
            Exit::Branch(Expr::Choice, first, rest) => {
                let Some(later) = usize::from(self.choices.alternative).checked_sub(first.alternatives()) else {
                    return self.body(first, trigger);
                };
                self.choices.alternative = later as u8;
                self.body(rest, trigger)
            }
            Exit::Branch(condition, yes, no) => {
                let holds = self.holds(condition)?;
                self.body(if holds { yes } else { no }, trigger)
            }
            Exit::Stall => Err(Halt::Stall),
            Exit::Unhandled => Err(self.unhandled(trigger)),
        }
    }

    fn clear_dead_variables(&mut self) {
        let live_variables = &self.topology.machine(self.local.node).live_variables;
        for (index, value) in self.local.variables.iter_mut().enumerate() {
            if !self.keeps_dead_values && !live_variables.is_live(self.local.state, VarId(index)) {
                *value = Value::Undefined;
            }
        }
    }

    fn operand(&mut self) -> Value {
        let Some(pending) = &mut self.local.pending else { return Value::Undefined };
        if matches!(pending.operand, Value::Unchosen | Value::UnchosenWord | Value::UnchosenUpdate) {
            self.chose = true;
            pending.operand = match (pending.operand, self.choices.value) {
                (Value::UnchosenWord, Choices::ELSEWHERE) => Value::Elsewhere,
                (Value::UnchosenUpdate, Choices::ELSEWHERE) => Value::KeepMark,
                (_, value) => Value::Data(value.min(1).into()),
            };
        }
        if matches!(pending.operand, Value::Elsewhere) { Value::Undefined } else { pending.operand }
    }

    fn perform(&mut self) -> Result<(), Halt> {
        let operand = self.operand();
        let Some(Pending { kind, is_checked, .. }) = self.local.pending.take() else { return Ok(()) };
        let read = kind.reads().then(|| self.defined(&Expr::Var(VarId::DATA))).transpose()?;
        let data = &mut self.local.variables[VarId::DATA.0];
        if kind.writes() {
            *data = operand.applied_to(*data);
        }
        let is_elsewhere = kind.writes() && matches!(operand, Value::Undefined);
        let wrote = (kind.writes() && !is_elsewhere).then_some(*data);
        self.completed = Some(Completion { is_checked, read, wrote, is_elsewhere });
        Ok(())
    }

    fn send(&mut self, send: &Send) -> Result<(), Halt> {
        let (topology, node) = (self.topology, self.local.node);
        let vocabularies = topology.vocabularies(node);
        let (declared, is_read) =
            (vocabularies.message(send.message), &topology.machines.fields[topology.cluster(node)]);
        let mut fields = Vec::with_capacity(send.fields.len());
        for (index, (expr, field)) in send.fields.iter().zip(&declared.fields).enumerate() {
            let value = self.evaluate(expr)?;
            self.check(value, &field.ty, &field.name)?;
            let is_kept = self.keeps_dead_values
                || matches!(value, Value::Undefined)
                || is_read.contains(&(send.message, FieldId(index)));
            fields.push(if is_kept { value } else { Value::Undefined });
        }
        let receivers = match (&send.to, self.evaluate(send.to.expr())?) {
            (Destination::One(_), Value::Node(to)) => 1 << to.0,
            (Destination::Each(_), Value::Set(set)) => set,
            _ => return Err(self.bad(format!("sends {} to an undefined destination", declared.name))),
        };
        for to in members(receivers) {
            if !topology.reaches(node, send.message.0, to) {
                return Err(self.bad(format!(
                    "sends {} to {}, which is not on that network",
                    declared.name,
                    topology.name(to)
                )));
            }
            let queue = vocabularies.network(send.network).ordered.then_some(node);
            let is_last = receivers >> to.0 == 1;
            let fields = if is_last { std::mem::take(&mut fields) } else { fields.clone() }.into();
            let address = self.local.address;
            self.sends.push(Packet { address, network: send.network, message: send.message, queue, to, fields });
        }
        Ok(())
    }

    fn bound(&mut self, expr: &Expr) -> Result<i64, Halt> {
        self.counts_proxy = !self.topology.is_flat();
        let bound = self.defined(expr);
        self.counts_proxy = false;
        Ok(if let Value::Int(bound) = bound? { bound } else { 0 })
    }

    #[inline(always)]
    fn check(&mut self, value: Value, ty: &Type, name: &str) -> Result<(), Halt> {
        if matches!(ty, Type::Int { .. } | Type::Set { .. }) { self.check_bounds(value, ty, name) } else { Ok(()) }
    }

    fn check_bounds(&mut self, value: Value, ty: &Type, name: &str) -> Result<(), Halt> {
        let problem = match (value, ty) {
            (Value::Int(value), Type::Int { low, high }) => {
                // The proxy must widen a range, never shift it.
                let (plain_low, high) = (self.defined(low)?, self.bound(high)?);
                let low = self.bound(low)?.min(if let Value::Int(low) = plain_low { low } else { i64::MAX });
                (value < low || value > high)
                    .then(|| format!("sets `{name}` to {value}, outside its range {low}..{high}"))
            }
            (Value::Set(set), Type::Set { capacity }) => {
                let capacity = self.bound(capacity)?;
                (i64::from(set.count_ones()) > capacity)
                    .then(|| format!("puts more than {capacity} members into `{name}`"))
            }
            _ => None,
        };
        problem.map_or(Ok(()), |problem| Err(self.bad(problem)))
    }

    fn holds(&mut self, condition: &Expr) -> Result<bool, Halt> {
        Ok(matches!(self.defined(condition)?, Value::Bool(true)))
    }

    #[inline(always)]
    fn defined(&mut self, expr: &Expr) -> Result<Value, Halt> {
        match self.evaluate(expr)? {
            Value::Undefined => Err(self.undefined(expr)),
            value => Ok(value),
        }
    }

    #[cold]
    fn undefined(&self, expr: &Expr) -> Halt {
        let name = match (expr, self.packet) {
            (Expr::Var(variable), _) => {
                format!("`{}`", self.topology.machine(self.local.node).controller[*variable].name)
            }
            (Expr::Field(field), Some(packet)) => {
                let message = self.topology.vocabularies(self.local.node).message(packet.message);
                format!("`{}.{}`", message.name, message.fields[field.0].name)
            }
            _ => "a value".to_owned(),
        };
        let (node, controller) = (self.local.node, self.topology.machine(self.local.node).controller);
        let handled = self.packet.map(|packet| self.topology.vocabularies(node).message(packet.message));
        let is_data = controller.declared_type(expr, handled) == Some(&Type::Data);
        self.bad(format!("reads {name}, which is undefined{}", if is_data { LACKS_WORD } else { "" }))
    }

    fn evaluate(&mut self, expr: &Expr) -> Result<Value, Halt> {
        let (topology, node) = (self.topology, self.local.node);
        Ok(match expr {
            Expr::Undefined => Value::Undefined,
            Expr::Int(value) => Value::Int(*value),
            Expr::Bool(value) => Value::Bool(*value),
            Expr::EmptySet => Value::Set(0),
            Expr::Var(variable) => self.local.variables[variable.0],
            Expr::Field(field) => self.packet.map_or(Value::Undefined, |packet| packet.fields[field.0]),
            Expr::Receiver => self.packet.map_or(Value::Undefined, |packet| Value::Node(packet.to)),
            Expr::Operand => self.operand(),
            Expr::Choice => unreachable!("a choice is the whole condition of a branch"),
            Expr::Own => Value::Node(node),
            Expr::Directory => Value::Node(topology.parent(node)),
            Expr::Proxy => Value::Node(topology.proxy(topology.cluster(node))),
            Expr::AllCaches(side) => {
                let has_proxy = self.counts_proxy && *side == Side::Cluster;
                Value::Set(
                    topology.all_caches(node, *side) | u64::from(has_proxy) << topology.proxy(topology.cluster(node)).0,
                )
            }
            Expr::Count(set) => match self.defined(set)? {
                Value::Set(set) => Value::Int(set.count_ones().into()),
                _ => unreachable!("the controller is well typed"),
            },
            Expr::Not(inner) => Value::Bool(!self.holds(inner)?),
            Expr::Binary(Operator::Merge, old, new) => self.evaluate(new)?.laid_over(self.evaluate(old)?),
            Expr::Binary(operator, left, right) => match (operator, self.defined(left)?) {
                (Operator::And, no @ Value::Bool(false)) => no,
                (Operator::Or, yes @ Value::Bool(true)) => yes,
                (_, left) => {
                    let right = self.defined(right)?;
                    apply(*operator, left, right).ok_or_else(|| self.bad("overflows an integer".to_owned()))?
                }
            },
        })
    }
}

fn apply(operator: Operator, left: Value, right: Value) -> Option<Value> {
    use Value::{Bool, Int, Node, Set};
    Some(match (operator, left, right) {
        (Operator::Equal, ..) => Bool(left == right),
        (Operator::NotEqual, ..) => Bool(left != right),
        (Operator::And | Operator::Or, ..) => right,
        (Operator::Update, ..) => right.applied_to(left),
        (Operator::Add, Int(left), Int(right)) => Int(left.checked_add(right)?),
        (Operator::Subtract, Int(left), Int(right)) => Int(left.checked_sub(right)?),
        (Operator::Multiply, Int(left), Int(right)) => Int(left.checked_mul(right)?),
        (Operator::Less, Int(left), Int(right)) => Bool(left < right),
        (Operator::LessOrEqual, Int(left), Int(right)) => Bool(left <= right),
        (Operator::Greater, Int(left), Int(right)) => Bool(left > right),
        (Operator::GreaterOrEqual, Int(left), Int(right)) => Bool(left >= right),
        (Operator::Contains, Set(set), Node(node)) => Bool(set >> node.0 & 1 != 0),
        (Operator::With, Set(set), Node(node)) => Set(set | 1 << node.0),
        (Operator::Without, Set(set), Node(node)) => Set(set & !(1 << node.0)),
        _ => unreachable!("the controller is well typed"),
    })
}
