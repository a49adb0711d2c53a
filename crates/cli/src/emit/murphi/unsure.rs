//! Which variables and message fields may be undefined.
//!
//! A controller may copy an undefined value, and Rumur may not. Such copies need a test, and this
//! analysis keeps the test out of all the others.

use super::class::{Class, Scope};
use crate::fsm::{Action, Expr, FieldId, MessageId, Operator, StateId, Trigger, VarId};
use crate::semantics::{Role, Topology};
use crate::sorted::SortedSet;

pub type Variables = SortedSet<VarId>;

pub struct Unsure {
    /// For each class and state.
    variables: Vec<Vec<Variables>>,
    fields: SortedSet<(Scope, MessageId, FieldId)>,
}

impl Unsure {
    pub fn new(topology: &Topology<'_>, classes: &[Class<'_>]) -> Unsure {
        let initial = |class: &Class<'_>| {
            let is_memory = |variable| variable == VarId::DATA && class.role == Role::Directory;
            let is_unset = |&one: &VarId| class.machine.controller[one].initial == Expr::Undefined && !is_memory(one);
            let mut states = vec![Variables::new(); class.states.len()];
            states[StateId::INITIAL.0] = class.variables().filter(is_unset).collect();
            states
        };
        let mut unsure = Unsure { variables: classes.iter().map(initial).collect(), fields: SortedSet::new() };
        loop {
            let known = unsure.len();
            classes.iter().for_each(|class| unsure.spread(topology, class));
            if unsure.len() == known {
                return unsure;
            }
        }
    }

    fn len(&self) -> usize {
        self.variables.iter().flatten().map(Variables::len).sum::<usize>() + self.fields.len()
    }

    fn spread(&mut self, topology: &Topology<'_>, class: &Class<'_>) {
        for (state, trigger, handler) in class.machine.controller.handlers() {
            for path in handler.body.paths() {
                let mut variables = self.at(class, state);
                for action in path.actions {
                    if let Action::Send(send) = action {
                        for (index, value) in send.fields.iter().enumerate() {
                            if self.holds_of(topology, class, trigger, &variables, value) {
                                self.fields.insert((class.scope(send.message.0), send.message, FieldId(index)));
                            }
                        }
                    }
                    self.step(topology, class, trigger, &mut variables, action);
                }
                self.variables[class.index][path.next.0].extend(variables);
            }
        }
    }

    /// At the start of a handler.
    pub fn at(&self, class: &Class<'_>, state: StateId) -> Variables {
        let known = &self.variables[class.index][state.0];
        class
            .variables()
            .filter(|&one| known.contains(&one) || !class.machine.live_variables.is_live(state, one))
            .collect()
    }

    pub fn step(
        &self,
        topology: &Topology<'_>,
        class: &Class<'_>,
        trigger: Trigger,
        variables: &mut Variables,
        action: &Action,
    ) {
        if let Action::Assign(variable, value) = action {
            if self.holds_of(topology, class, trigger, variables, value) {
                variables.insert(*variable);
            } else {
                variables.remove(variable);
            }
        }
    }

    /// A computed value is defined, or else computing it is an error.
    pub fn holds_of(
        &self,
        topology: &Topology<'_>,
        class: &Class<'_>,
        trigger: Trigger,
        variables: &Variables,
        value: &Expr,
    ) -> bool {
        match (value, trigger.message()) {
            (Expr::Undefined | Expr::Operand | Expr::Binary(Operator::Merge, ..), _)
            | (Expr::Field(_) | Expr::Receiver, None) => true,
            (Expr::Var(variable), _) => variables.contains(variable),
            (&Expr::Field(field), Some(message)) => {
                self.fields.contains(&(class.scope(message.0), message, field))
                    || !topology.machines.fields[class.cluster].contains(&(message, field))
            }
            _ => false,
        }
    }
}
