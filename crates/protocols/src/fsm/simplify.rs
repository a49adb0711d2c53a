//! Removes the generated variables that lowering and synthesis use freely.

use super::{Action, Body, Controller, Exit, Expr, VarId, Variable, live_variables};

impl Controller {
    /// Replaces generated variables by their values wherever these are at hand, and drops what is
    /// then unused. The controller behaves as before.
    pub fn simplify(&mut self) {
        let variables = std::mem::take(&mut self.variables);
        self.bodies_mut().for_each(|body| propagate(body, &variables, Vec::new()));
        self.variables = variables;
        live_variables::remove_dead_assignments(self);
        self.remove_unused_variables();
    }

    fn remove_unused_variables(&mut self) {
        let mut used: Vec<bool> = self.variables.iter().map(|variable| !variable.generated).collect();
        used[VarId::DATA.0] = true;
        self.bodies_mut().for_each(|body| body.for_each_variable_mut(&mut |variable| used[variable.0] = true));
        let numbers = Vec::from_iter(
            used.iter().scan(0, |kept, &is_used| Some(VarId(std::mem::replace(kept, *kept + usize::from(is_used))))),
        );
        self.bodies_mut().for_each(|body| body.rename_variables(&|variable| numbers[variable.0]));
        let mut is_used = used.iter();
        self.variables.retain(|_| *is_used.next().expect("one flag for each variable"));
    }
}

impl Body {
    pub fn rename_variables(&mut self, rename: &impl Fn(VarId) -> VarId) {
        self.for_each_variable_mut(&mut |variable| *variable = rename(*variable));
    }

    /// Wherever one is read or assigned.
    fn for_each_variable_mut(&mut self, visit: &mut dyn FnMut(&mut VarId)) {
        self.for_each_leaf_mut(&mut |leaf| {
            if let Expr::Var(variable) = leaf {
                visit(variable);
            }
        });
        self.for_each_part_mut(&mut |part| {
            for statement in &mut part.statements {
                if let Action::Assign(variable, _) = &mut statement.action {
                    visit(variable);
                }
            }
        });
    }
}

fn propagate(body: &mut Body, variables: &[Variable], mut copies: Vec<(VarId, Expr)>) {
    let substitute = |leaf: &mut Expr, copies: &[(VarId, Expr)]| {
        if let Expr::Var(variable) = *leaf
            && let Some((_, original)) = copies.iter().find(|(copy, _)| *copy == variable)
        {
            leaf.clone_from(original);
        }
    };
    for statement in &mut body.statements {
        statement.action.for_each_leaf_mut(&mut |leaf| substitute(leaf, &copies));
        match &statement.action {
            Action::Assign(variable, value) => {
                let target = Expr::Var(*variable);
                copies.retain(|(copy, original)| copy != variable && !original.mentions(&target));
                // A set's value is only ever spelt as a change to that set, and larger expressions
                // could double with every substitution.
                let mut leaves = 0;
                value.for_each_leaf(&mut |_| leaves += 1);
                let is_set = matches!(variables[variable.0].ty, super::Type::Set { .. });
                let is_simple = if is_set { matches!(value, Expr::Var(_) | Expr::Field(_)) } else { leaves <= 4 };
                if variables[variable.0].generated && is_simple && !value.mentions(&target) {
                    copies.push((*variable, value.clone()));
                }
            }
            Action::Perform => {
                copies.retain(|(_, original)| {
                    !original.mentions(&Expr::Var(VarId::DATA)) && !original.mentions(&Expr::Operand)
                });
            }
            Action::Send(_) | Action::Visited | Action::Assert(..) => {}
        }
    }
    body.statements.retain(|statement| !matches!(&statement.action, Action::Assign(to, Expr::Var(from)) if to == from));
    if let Exit::Branch(condition, yes, no) = &mut body.exit {
        condition.for_each_leaf_mut(&mut |leaf| substitute(leaf, &copies));
        propagate(yes, variables, copies.clone());
        propagate(no, variables, copies);
    }
}
