//! One controller as one SLICC machine: where its states and variables lie, and how its expressions read.

use itertools::Itertools;

use super::level::Level;
use super::names::Names;
use crate::fsm::{AccessId, AccessKind, Cluster, Exit, Expr, MessageId, Operator, Permission, Side, StateId};
use crate::fsm::{Controller, Trigger, Type, VarId};
use crate::semantics::{Machine, Role};
use crate::sorted::InOrder;
use crate::source::Error;

/// The members that `machine.sm` gives a line or a TBE.
const MEMBERS: &str = "state line pending operand isFilled hasData isFetched memoryRequests stalledIn isQueued \
    hasRaised isVisiting isRaising";

/// Where a controller stands in the system.
pub struct Place<'a> {
    pub role: Role,
    pub machine_type: &'static str,
    /// For the directory, the first.
    pub cluster: &'a Cluster,
    /// The machine types of the cluster's L1 and L2; `None` for the directory and in a flat protocol.
    pub cluster_types: Option<(&'static str, &'static str)>,
    /// The machine types of the caches of the protocol whose directory holds memory.
    pub root_types: &'a [&'static str],
    /// The protocols that it speaks.
    pub levels: Vec<&'a Level<'a>>,
}

pub struct Unit<'a> {
    pub place: Place<'a>,
    pub machine: &'a Machine<'a>,
    pub controller: &'a Controller,
    pub states: Vec<String>,
    /// Each variable's path from a TBE.
    pub variables: Vec<String>,
}

impl<'a> Unit<'a> {
    pub fn new(place: Place<'a>, machine: &'a Machine<'a>) -> Result<Unit<'a>, Error> {
        let controller = machine.controller;
        let (mut state_names, mut members) = (Names::new(""), Names::new(MEMBERS));
        let variables = controller.variables.iter().enumerate().map(|(index, variable)| {
            let is_kept = match VarId(index) {
                VarId::DATA => place.role != Role::Directory,
                other => controller.stable_states().any(|state| machine.live_variables.is_live(state, other)),
            };
            format!("{}{}", if is_kept { "line." } else { "" }, members.add(&variable.name))
        });
        let variables = variables.collect();
        let states = controller.states.iter().map(|state| state_names.add(&state.name)).collect();
        let unit = Unit { place, machine, controller, states, variables };
        unit.check_events().map(|()| unit)
    }

    /// A sweep finds blocks by their ways, and only a block with a TBE can hold it up.
    fn check_events(&self) -> Result<(), Error> {
        for (state, trigger, handler) in self.controller.handlers() {
            let is_idle = handler.body.statements.is_empty() && handler.body.exit == Exit::Goto(state);
            let problem = match trigger {
                Trigger::Raised(_) if self.place.role == Role::Directory => "the directory raises an event",
                Trigger::Event(event) if !self.machine.events.iter().any(|&(raised, _)| raised == event) => continue,
                Trigger::Event(_) if !self.takes_way(state) && !is_idle => {
                    "an event acts on a block that is not cached"
                }
                Trigger::Event(_) if self.controller[state].stable && handler.body.may_stall() => {
                    "a stable state stalls an event"
                }
                _ => continue,
            };
            return Err(handler.span.error(format!("cannot write this for gem5: {problem}")));
        }
        Ok(())
    }

    pub fn level(&self, side: Side) -> &'a Level<'a> {
        let found = self.place.levels.iter().find(|level| level.protocol.vocabulary.side == side);
        found.expect("a controller speaks only its own protocols")
    }

    pub fn eviction(&self, state: StateId) -> Option<AccessId> {
        let applies = |&access: &AccessId| self.controller.acting_handler(state, Trigger::Access(access)).is_some();
        self.controller.accesses_of(AccessKind::Evict).find(applies)
    }

    /// A stable state that cannot be evicted must not fill the cache.
    pub fn takes_way(&self, state: StateId) -> bool {
        let is_cached = !self.controller[state].stable || (state != StateId::INITIAL && self.eviction(state).is_some());
        self.place.role != Role::Directory && is_cached
    }

    /// In the order of their declaration, so that one comparison tells each sort apart.
    pub fn ordered_states(&self) -> Vec<StateId> {
        let sort = |&state: &StateId| (!self.controller[state].stable, self.takes_way(state));
        self.controller.state_ids().in_order_by_key(sort).collect()
    }

    /// Guides functional accesses to the newest copy.
    pub fn permission(&self, state: StateId) -> &'static str {
        let has_data = self.machine.live_variables.is_live(state, VarId::DATA);
        match self.place.role {
            _ if !self.controller[state].stable => "Busy",
            Role::Directory if has_data => "Backing_Store",
            Role::Cache | Role::Shim if !self.takes_way(state) => "Invalid",
            Role::Cache if self.controller.permission(state) == Permission::Write => "Read_Write",
            Role::Cache if self.machine.hides_write[state.0] && has_data => "Read_Write",
            Role::Cache | Role::Shim if has_data => "Read_Only",
            _ => "Maybe_Stale",
        }
    }

    /// Whether a block may be forgotten, since opening it anew would give the same.
    pub fn is_initial(&self) -> String {
        let variables = (0..self.variables.len()).map(VarId).filter(|&variable| {
            let is_in_memory = variable == VarId::DATA && self.place.role == Role::Directory;
            self.machine.live_variables.is_live(StateId::INITIAL, variable) && !is_in_memory
        });
        let tests = variables.map(|variable| {
            let (declared, value) = (&self.controller[variable], self.variable(variable));
            match (&declared.ty, &declared.initial) {
                (Type::Data, _) if self.has_masks() => format!("{}.isEmpty()", super::masks::beside(&value)),
                (_, Expr::EmptySet) => format!("{value}.isEmpty()"),
                (Type::Data | Type::Set { .. }, _) | (_, Expr::Undefined) => "false".to_owned(),
                (_, initial) => format!("{value} == {}", self.expression(initial, None)),
            }
        });
        [format!("state == State:{}", self.states[StateId::INITIAL.0])].into_iter().chain(tests).unique().join(" && ")
    }

    pub fn variable(&self, variable: VarId) -> String {
        format!("tbe.{}", self.variables[variable.0])
    }

    /// Whether the value may be left out: a checked controller only ever copies it.
    pub fn is_undefined(&self, expr: &Expr) -> bool {
        *expr == Expr::Undefined || (*expr == Expr::Operand && self.place.role != Role::Cache)
    }

    /// `message` is the one being handled.
    pub fn expression(&self, expr: &Expr, message: Option<MessageId>) -> String {
        let inner = |expr: &Expr| self.expression(expr, message);
        match expr {
            Expr::Int(value) if *value < 0 => format!("(0 - {})", value.unsigned_abs()),
            Expr::Int(value) => value.to_string(),
            Expr::Bool(value) => value.to_string(),
            Expr::EmptySet => "shimcheckNobody()".to_owned(),
            Expr::Var(variable) => self.variable(*variable),
            Expr::Field(field) => {
                let MessageId(side, index) = message.expect("only a message's handler reads its fields");
                format!("in{}.{}", self.level(side).name, self.level(side).fields[index][field.0])
            }
            Expr::Receiver => "receiver()".to_owned(),
            Expr::Operand if self.place.role == Role::Cache => "tbe.operand".to_owned(),
            Expr::Operand | Expr::Undefined => self.variable(VarId::DATA),
            Expr::Choice => "shimcheckChoice(choice_percent, choice_seed)".to_owned(),
            Expr::Own => "machineID".to_owned(),
            Expr::Directory if self.place.role == Role::Cache && self.place.cluster_types.is_some() => {
                "clusterHome()".to_owned()
            }
            Expr::Directory => "mapAddressToMachine(address, MachineType:Directory)".to_owned(),
            Expr::Proxy => "proxy()".to_owned(),
            Expr::AllCaches(side) => self.all_caches(*side),
            Expr::Count(set) => format!("{}.count()", inner(set)),
            Expr::Not(value) => format!("!{}", inner(value)),
            Expr::Binary(Operator::Merge, old, new) => {
                format!("shimcheckMerge({}, {}, {})", inner(old), inner(new), self.mask(new, message))
            }
            Expr::Binary(operator, left, right) => binary(*operator, &inner(left), &inner(right)),
        }
    }

    fn all_caches(&self, side: Side) -> String {
        match (side, self.place.cluster_types) {
            (Side::Cluster, Some((l1, _))) => {
                format!("shimcheckWithRange(shimcheckNobody(), MachineType:{l1}, first_cache, caches)")
            }
            _ => {
                let sets = self.place.root_types.iter().map(|name| format!("broadcast(MachineType:{name})"));
                sets.reduce(|all, next| format!("{all}.OR({next})")).expect("there is a cluster")
            }
        }
    }

    /// Whether `subject` is one of the states. Brackets keep a long one within the depth that SLICC can compile.
    pub fn is_in(&self, subject: &str, states: &[StateId]) -> String {
        let test = |states: &[StateId]| {
            states.iter().map(|state| format!("{subject} == State:{}", self.states[state.0])).join(" || ")
        };
        match states.len() {
            0..=3 => test(states),
            4..=48 => states.chunks(3).map(test).join(" ||\n    "),
            count => states
                .chunks(count.div_ceil(2))
                .map(|half| format!("({})", self.is_in(subject, half)))
                .join(" ||\n    "),
        }
    }
}

fn binary(operator: Operator, left: &str, right: &str) -> String {
    match operator {
        Operator::Contains => format!("{left}.isElement({right})"),
        Operator::With => format!("shimcheckWith({left}, {right})"),
        Operator::Without => format!("shimcheckWithout({left}, {right})"),
        Operator::Update => format!("shimcheckUpdate({left}, {right})"),
        infix => format!("({left} {} {right})", infix.sign().expect("the others have signs")),
    }
}
