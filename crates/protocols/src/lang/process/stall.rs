//! Rewrites a handler so that it decides whether to stall before it does anything.

use crate::fsm::{Action, Body, Exit, Expr};
use crate::source::{Error, Span};

/// Moves what stands before a stall that depends on a condition, none of which has an effect, below the condition.
/// A controller can then tell whether it stalls before it does anything.
pub fn stall_first(body: Body, span: &Span) -> Result<Body, Error> {
    const MAX_LEAVES: usize = 1000;
    if !body.may_stall() {
        return Ok(body);
    }
    let Body { statements, exit: Exit::Branch(mut condition, yes, no) } = body else { return Ok(Exit::Stall.into()) };
    for statement in statements.iter().rev() {
        let Action::Assign(variable, value) = &statement.action else { continue };
        condition = condition.map_leaves(&mut |leaf| if *leaf == Expr::Var(*variable) { value } else { leaf }.clone());
        let mut leaves = 0;
        condition.for_each_leaf(&mut |_| leaves += 1);
        if leaves > MAX_LEAVES || condition.mentions(&Expr::EmptySet) {
            return Err(span
                .error("this stalls on a condition that is too involved")
                .help("test the variables themselves"));
        }
    }
    Ok(Body::branch(
        condition,
        stall_first(yes.after(statements.clone()), span)?,
        stall_first(no.after(statements), span)?,
    ))
}
