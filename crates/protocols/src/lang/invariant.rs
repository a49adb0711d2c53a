//! Reads an `Invariant`. It comes after races are completed, so it can name every state that a trace shows.

use super::expression::{Globals, Kind, Scope};
use super::syntax::{ControllerKind, Expression, ExpressionKind, Name, Path};
use crate::fsm::{Controller, Expr, Invariant, StateId, Type, VarId, Variable};
use crate::source::Error;

pub fn read(
    name: &Name,
    condition: &Expression,
    cache: &Controller,
    globals: &Globals<'_>,
) -> Result<Invariant, Error> {
    let mut counted = Vec::new();
    let condition = with_counters(condition, cache, globals, &mut counted)?;
    let ty = Type::Int { low: Expr::Int(0), high: Expr::Int(0) };
    let variables =
        vec![Variable { name: String::new(), ty, initial: Expr::Undefined, generated: true }; counted.len()];
    let locals = (0..counted.len()).map(|index| (counter(index), VarId(index))).collect();
    let scope =
        Scope { globals, role: ControllerKind::Directory, variables: &variables, locals: &locals, messages: &[] };
    Ok(Invariant {
        name: name.text.clone(),
        span: name.span.clone(),
        condition: scope.typed(&condition, Kind::Bool)?,
        counted,
    })
}

fn counter(index: usize) -> String {
    format!("count{}{index}", Name::MARK)
}

/// The condition with a variable in place of each `count(STATES)`.
fn with_counters(
    expression: &Expression,
    cache: &Controller,
    globals: &Globals<'_>,
    counted: &mut Vec<Vec<StateId>>,
) -> Result<Expression, Error> {
    let span = &expression.span;
    let mut inner = |inner| with_counters(inner, cache, globals, counted).map(Box::new);
    let kind = match &expression.kind {
        ExpressionKind::Not(value) => ExpressionKind::Not(inner(value)?),
        ExpressionKind::Binary(operator, left, right) => ExpressionKind::Binary(*operator, inner(left)?, inner(right)?),
        ExpressionKind::Call(callee, states) if callee.words() == ["count"] && !states.is_empty() => {
            counted.push(states.iter().map(|name| state(name, cache)).collect::<Result<_, _>>()?);
            let names = vec![Name { text: counter(counted.len() - 1), span: span.clone() }];
            ExpressionKind::Path(Path { names, span: span.clone() })
        }
        ExpressionKind::Number(_) => expression.kind.clone(),
        ExpressionKind::Path(path)
            if globals.constants.contains_key(&path.text()) || ["true", "false"].contains(&&*path.text()) =>
        {
            expression.kind.clone()
        }
        _ => {
            let error =
                span.error("an invariant is made of constants and `count(STATES)`, the number of caches in them");
            return Err(error.help("to test a variable, put an `assert` into a process"));
        }
    };
    Ok(Expression { kind, span: span.clone() })
}

fn state(name: &Expression, cache: &Controller) -> Result<StateId, Error> {
    let text = &name.as_name().ok_or_else(|| name.span.error("expected the name of a state"))?.text;
    cache.state_ids().find(|&state| cache[state].name == *text).ok_or_else(|| {
        let known = cache.states.iter().map(|state| &state.name);
        name.span.error(format!("the cache has no state `{text}`")).suggest(text, known)
    })
}
