//! LISA instructions: `r[tags] r0 x`, `w[tags] x 1`, `f[tags]`, `rmw[tags] r0 (add r0 1) x` and `mov r0 1`.

use super::Result;
use super::builder::Builder;
use super::tokens::{Cursor, Token};
use crate::litmus::{Label, Operand, Operation, Order, Scope, Update};

pub fn instruction(cell: &mut Cursor, builder: &mut Builder, thread: usize) -> Result<()> {
    let mnemonic = cell.name("an instruction")?;
    let (label, destination, operation) = match mnemonic.text.to_ascii_lowercase().as_str() {
        "r" => (
            label(cell, builder, thread)?,
            Some(builder.register(cell)?),
            Operation::Load { location: builder.address(cell)? },
        ),
        "w" => {
            let label = label(cell, builder, thread)?;
            (label, None, Operation::Store { location: builder.address(cell)?, value: builder.operand(cell, thread)? })
        }
        "f" => match label(cell, builder, thread)? {
            label @ Label { order: Order::Weak, .. } => (Label { order: Order::Sc, ..label }, None, Operation::Fence),
            label => (label, None, Operation::Fence),
        },
        "rmw" => {
            let (label, register) = (label(cell, builder, thread)?, builder.register(cell)?);
            let update = update(cell, builder, thread, &register)?;
            (label, Some(register), Operation::Rmw { update, location: builder.address(cell)? })
        }
        "mov" => {
            let (register, content) = (builder.register(cell)?, builder.operand(cell, thread)?);
            builder.assign(thread, register, content);
            return Ok(());
        }
        "nop" => return Ok(()),
        "b" => return Err(cell.unsupported(mnemonic, "the branch")),
        _ => return Err(cell.unsupported(mnemonic, "the instruction")),
    };
    check_label(cell, mnemonic, operation, label)?;
    builder.push(cell, thread, operation, label, destination)
}

/// Refuses a label that means nothing on this kind of instruction.
pub fn check_label(cell: &Cursor, mnemonic: Token, operation: Operation, label: Label) -> Result<()> {
    let problem = match (operation, label.order) {
        (Operation::Load { .. }, Order::Release | Order::AcqRel) => "a load cannot release",
        (Operation::Store { .. }, Order::Acquire | Order::AcqRel) => "a store cannot acquire",
        (Operation::Fence, Order::Weak | Order::Relaxed) => "a fence must acquire or release",
        (Operation::Store { .. }, _) => return Ok(()),
        _ if label.non_temporal => "only a store can be non-temporal",
        _ => return Ok(()),
    };
    Err(cell.malformed(mnemonic, problem))
}

pub fn order(word: &str) -> Option<Order> {
    match word.to_ascii_lowercase().as_str() {
        "weak" => Some(Order::Weak),
        "rlx" | "relaxed" => Some(Order::Relaxed),
        "acq" | "acquire" => Some(Order::Acquire),
        "rel" | "release" => Some(Order::Release),
        "acqrel" | "acq_rel" => Some(Order::AcqRel),
        "sc" => Some(Order::Sc),
        _ => None,
    }
}

pub fn scope(word: &str) -> Option<Scope> {
    match word.to_ascii_lowercase().as_str() {
        "cta" => Some(Scope::Cta),
        "cluster" | "gpu" => Some(Scope::Cluster),
        "sys" | "system" => Some(Scope::System),
        _ => None,
    }
}

fn label(cell: &mut Cursor, builder: &mut Builder, thread: usize) -> Result<Label> {
    let (mut given_order, mut given_scope, mut non_temporal, mut is_named) = (None, None, false, false);
    let tagged = cell.eat("[");
    while tagged && !cell.eat("]") {
        let tag = cell.name("a tag or `]`")?;
        let repeated = if let Some(order) = order(tag.text) {
            given_order.replace(order).is_some()
        } else if let Some(scope) = scope(tag.text) {
            given_scope.replace(scope).is_some()
        } else if tag.is("nt") {
            std::mem::replace(&mut non_temporal, true)
        } else if let Some(name) = tag.text.strip_prefix("as.") {
            builder.name_access(thread, name);
            std::mem::replace(&mut is_named, true)
        } else if cell.rest.iter().any(|token| token.is("]")) {
            return Err(cell.unsupported(tag, "the tag"));
        } else {
            return Err(cell.malformed(tag, format!("expected `]`, found `{}`", tag.text)));
        };
        if repeated {
            return Err(cell.malformed(tag, "an instruction takes one order, one scope and one access"));
        }
        cell.eat(",");
    }
    Ok(Label { order: given_order.unwrap_or(Order::Weak), scope: given_scope.unwrap_or(Scope::System), non_temporal })
}

/// Reads the value that an RMW writes, in which its own register stands for the value that it reads.
fn update(cell: &mut Cursor, builder: &mut Builder, thread: usize, own: &str) -> Result<Update> {
    let mut argument = |cell: &mut Cursor| {
        if cell.peek().and_then(|token| builder.format.register(token.text)).is_some_and(|name| name == own) {
            cell.take(1);
            return Ok(None);
        }
        builder.operand(cell, thread).map(Some)
    };
    if !cell.eat("(") {
        return Ok(argument(cell)?.map_or(Update::FetchAdd(Operand::Constant(0)), Update::Exchange));
    }
    let operator = cell.name("`add` or `cas`")?;
    if !operator.is("add") && !operator.is("cas") {
        return Err(cell.unsupported(operator, "the read-modify-write"));
    }
    let update = match (operator.is("add"), argument(cell)?, argument(cell)?) {
        (true, None, Some(addend)) | (true, Some(addend), None) => Update::FetchAdd(addend),
        (false, Some(expected), Some(new)) => Update::CompareAndSwap { expected, new },
        _ => return Err(cell.unsupported(operator, "this use of")),
    };
    cell.expect(")").map(|()| update)
}
