//! Removes the generated variables that lowering and synthesis use freely.

use std::collections::BTreeMap;

use super::{Action, Body, Controller, Exit, Expr, VarId, Variable, live_variables};

impl Controller {
    /// Replaces generated variables by their values wherever these are at hand, and drops what is
    /// then unused. The controller behaves as before.
    pub fn simplify(&mut self) {
        let variables = self.variables.clone();
        self.bodies_mut().for_each(|body| propagate(body, &variables, BTreeMap::new()));
        live_variables::remove_dead_assignments(self);
        self.remove_unused_variables();
    }

    fn remove_unused_variables(&mut self) {
        let mut used: Vec<bool> = self.variables.iter().map(|variable| !variable.generated).collect();
        used[VarId::DATA.0] = true;
        for (_, _, handler) in self.handlers() {
            for action in handler.body.actions() {
                if let Action::Assign(variable, _) = action {
                    used[variable.0] = true;
                }
            }
            for expr in handler.body.exprs() {
                expr.for_each_leaf(&mut |leaf| {
                    if let Expr::Var(variable) = leaf {
                        used[variable.0] = true;
                    }
                });
            }
        }
        let renumbered = |variable: VarId| VarId(used[..variable.0].iter().filter(|&&is_used| is_used).count());
        self.bodies_mut().for_each(|body| body.rename_variables(&renumbered));
        let mut is_used = used.iter();
        self.variables.retain(|_| *is_used.next().expect("one flag for each variable"));
    }
}

impl Body {
    pub fn rename_variables(&mut self, rename: &impl Fn(VarId) -> VarId) {
        self.map_leaves(&mut |leaf| match leaf {
            Expr::Var(variable) => Expr::Var(rename(*variable)),
            other => other.clone(),
        });
        self.for_each_part_mut(&mut |part| {
            for statement in &mut part.statements {
                if let Action::Assign(variable, _) = &mut statement.action {
                    *variable = rename(*variable);
                }
            }
        });
    }
}

fn propagate(body: &mut Body, variables: &[Variable], mut copies: BTreeMap<VarId, Expr>) {
    let substitute = |expr: &mut Expr, copies: &BTreeMap<VarId, Expr>| {
        *expr = expr.map_leaves(&mut |leaf| match leaf {
            Expr::Var(variable) => copies.get(variable).unwrap_or(leaf).clone(),
            _ => leaf.clone(),
        });
    };
    for statement in &mut body.statements {
        statement.action.exprs_mut().into_iter().for_each(|expr| substitute(expr, &copies));
        match &statement.action {
            Action::Assign(variable, value) => {
                let target = Expr::Var(*variable);
                copies.retain(|copy, original| copy != variable && !original.mentions(&target));
                // A set's value is only ever spelt as a change to that set, and larger expressions
                // could double with every substitution.
                let mut leaves = 0;
                value.for_each_leaf(&mut |_| leaves += 1);
                let is_set = matches!(variables[variable.0].ty, super::Type::Set { .. });
                let is_simple = if is_set { matches!(value, Expr::Var(_) | Expr::Field(_)) } else { leaves <= 4 };
                if variables[variable.0].generated && is_simple && !value.mentions(&target) {
                    copies.insert(*variable, value.clone());
                }
            }
            Action::Perform => {
                copies.retain(|_, original| {
                    !original.mentions(&Expr::Var(VarId::DATA)) && !original.mentions(&Expr::Operand)
                });
            }
            Action::Send(_) | Action::Visited | Action::Assert(..) => {}
        }
    }
    body.statements.retain(|statement| !matches!(&statement.action, Action::Assign(to, Expr::Var(from)) if to == from));
    if let Exit::Branch(condition, yes, no) = &mut body.exit {
        substitute(condition, &copies);
        propagate(yes, variables, copies.clone());
        propagate(no, variables, copies);
    }
}
