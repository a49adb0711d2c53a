//! Tests a handler's conditions before it runs, so that the shim knows whether it will stall, or how much it will give up.

use super::Fuser;
use super::step::{Fused, FusedStep, Handling};
use crate::fsm::{Action, Body, Exit, Expr, Type, VarId};
use crate::sorted::SortedMap;

/// The sides taken at a handler's first branches.
pub type Turns = Vec<bool>;

/// The handler as it runs when it takes these turns.
pub fn along(body: &Body, turns: &[bool]) -> Body {
    match (&body.exit, turns) {
        (Exit::Branch(_, yes, no), [first, rest @ ..]) => {
            along(if *first { yes } else { no }, rest).after(body.statements.clone())
        }
        _ => body.clone(),
    }
}

pub struct Lookahead<'l, 'a> {
    pub handling: Handling<'l>,
    pub body: &'l Body,
    /// Whether the next branch of what remains has to be decided now.
    pub is_open: &'l dyn Fn(&Fuser<'a>, &Body) -> bool,
    pub then: &'l mut dyn FnMut(&mut Fuser<'a>, &Turns, FusedStep) -> Fused,
}

impl<'a> Fuser<'a> {
    /// Calls `then` for each way in which the handler can go: with `None` where it stalls, and otherwise with what runs.
    pub(super) fn unless_stalled(
        &mut self,
        handling: Handling<'_>,
        body: &Body,
        step: FusedStep,
        then: &mut dyn FnMut(&mut Self, Option<&Body>, FusedStep) -> Fused,
    ) -> Fused {
        if !body.may_stall() {
            return then(self, Some(body), step);
        }
        let then = &mut |fuser: &mut Self, turns: &Turns, step| {
            then(fuser, Some(&along(body, turns)).filter(|body| body.exit != Exit::Stall), step)
        };
        self.look_ahead(Lookahead { handling, body, is_open: &|_, body| body.may_stall(), then }, step)
    }

    /// Branches as the handler will, without any of its effects.
    pub(super) fn look_ahead(&mut self, mut lookahead: Lookahead<'_, 'a>, mut step: FusedStep) -> Fused {
        self.count_proxy(lookahead.handling.part, lookahead.body, &mut step);
        let body = lookahead.body;
        self.look_further(&mut lookahead, body, Turns::new(), SortedMap::new(), step)
    }

    /// `shadows` has the variables that stand in for those that the handler would have assigned by now.
    fn look_further(
        &mut self,
        lookahead: &mut Lookahead<'_, 'a>,
        rest: &Body,
        turns: Turns,
        mut shadows: SortedMap<VarId, VarId>,
        mut step: FusedStep,
    ) -> Fused {
        let (Exit::Branch(condition, yes, no), true) =
            (&rest.exit, (lookahead.is_open)(self, &along(lookahead.body, &turns)))
        else {
            return (lookahead.then)(self, &turns, step);
        };
        let handling = lookahead.handling;
        let shadowed = |expr: Expr, shadows: &SortedMap<VarId, VarId>| {
            expr.map_leaves(&mut |leaf| match leaf {
                Expr::Var(variable) => Expr::Var(*shadows.get(variable).unwrap_or(variable)),
                other => other.clone(),
            })
        };
        for statement in &rest.statements {
            if let Action::Assign(variable, value) = &statement.action
                && self.controller(handling.part)[*variable].ty != Type::Data
            {
                let real = self.variable(handling.part, *variable);
                let shadow = self.shadow(real);
                if shadows.insert(real, shadow).is_none() {
                    step.emit(Action::Assign(shadow, Expr::Var(real)));
                }
                let value = shadowed(self.rename(handling, value, &step.config), &shadows);
                step.emit(Action::Assign(shadow, value));
            }
        }
        let condition = shadowed(self.rename(handling, condition, &step.config), &shadows);
        step.branch(condition, |step, holds| {
            let turns = [&turns[..], &[holds]].concat();
            self.look_further(lookahead, if holds { yes } else { no }, turns, shadows.clone(), step)
        })
    }

    fn shadow(&mut self, real: VarId) -> VarId {
        let shim = &mut self.shim;
        let add = || shim.add_temporary(format!("next_{}", shim[real].name), shim[real].ty.clone());
        *self.shadows.entry(real).or_insert_with(add)
    }
}
