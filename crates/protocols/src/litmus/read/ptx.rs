//! PTX instructions as Dartagnan writes them. A `gpu` is a cluster, and a `cta` a scope inside it.

use super::builder::Builder;
use super::tokens::{Cursor, Token};
use super::{Result, lisa};
use crate::litmus::{Label, Operand, Operation, Order, Scope, Update, Value};

#[derive(PartialEq)]
pub struct Place {
    pub gpu: Value,
    cta: Value,
}

/// Reads the `@cta 0,gpu 1` after a thread's name.
pub fn place(cursor: &mut Cursor) -> Result<Place> {
    cursor.expect("@")?;
    cursor.expect("cta")?;
    let cta = cursor.value()?;
    cursor.expect(",")?;
    if cursor.eat("cluster") {
        return Err(cursor.unsupported(cursor.previous, "the PTX scope"));
    }
    cursor.expect("gpu")?;
    Ok(Place { gpu: cursor.value()?, cta })
}

#[derive(Clone, Copy)]
enum Operator {
    Add,
    Subtract,
    Exchange,
    CompareAndSwap,
}

/// What follows the first dot of a mnemonic.
#[derive(Default)]
struct Qualifiers {
    order: Option<Order>,
    scope: Option<Scope>,
    operator: Option<Operator>,
    bits: Option<u32>,
}

impl Qualifiers {
    fn read(cell: &Cursor, mnemonic: Token) -> Result<Qualifiers> {
        let mut found = Qualifiers::default();
        for word in mnemonic.text.to_ascii_lowercase().split('.').skip(1) {
            let repeated = match word {
                "global" => false,
                "volatile" => {
                    found.order.replace(Order::Relaxed).is_some() | found.scope.replace(Scope::System).is_some()
                }
                "cta" => found.scope.replace(Scope::Cta).is_some(),
                "gpu" | "gl" => found.scope.replace(Scope::Cluster).is_some(),
                "sys" => found.scope.replace(Scope::System).is_some(),
                "add" | "plus" => found.operator.replace(Operator::Add).is_some(),
                "sub" | "minus" => found.operator.replace(Operator::Subtract).is_some(),
                "exch" => found.operator.replace(Operator::Exchange).is_some(),
                "cas" => found.operator.replace(Operator::CompareAndSwap).is_some(),
                "b32" | "s32" | "u32" => found.bits.replace(32).is_some(),
                "b64" | "s64" | "u64" => found.bits.replace(64).is_some(),
                _ => {
                    let order = lisa::order(word).ok_or_else(|| cell.unsupported(mnemonic, "the instruction"))?;
                    found.order.replace(order).is_some()
                }
            };
            if repeated {
                return Err(cell.malformed(mnemonic, format!("`.{word}` conflicts with an earlier qualifier")));
            }
        }
        Ok(found)
    }
}

pub fn instruction(cell: &mut Cursor, builder: &mut Builder, thread: usize) -> Result<()> {
    if cell.eat("@") {
        return Err(cell.unsupported(cell.previous, "the predicate"));
    }
    let mnemonic = cell.name("an instruction")?;
    let opcode = mnemonic.text.split('.').next().unwrap_or("").to_ascii_lowercase();
    let (default_order, default_scope) = match opcode.as_str() {
        "ld" | "st" | "mov" => (Order::Weak, None),
        "atom" | "red" => (Order::Relaxed, Some(Scope::Cluster)),
        "fence" => (Order::AcqRel, None),
        "membar" => (Order::Sc, None),
        "bar" | "barrier" => return Err(cell.unsupported(mnemonic, "the barrier")),
        _ => return Err(cell.unsupported(mnemonic, "the instruction")),
    };
    let qualifiers = Qualifiers::read(cell, mnemonic)?;
    builder.bits = qualifiers.bits;
    let order = qualifiers.order.unwrap_or(default_order);
    let scope = qualifiers.scope.or(default_scope).or((order == Order::Weak).then_some(Scope::System));
    let scope = scope.ok_or_else(|| cell.malformed(mnemonic, "this needs a scope: `.cta`, `.gpu` or `.sys`"))?;

    let mut destination = None;
    if matches!(opcode.as_str(), "ld" | "mov" | "atom") {
        let register = builder.register(cell)?;
        cell.expect(",")?;
        // Dartagnan sets a register with `ld r0, 1`.
        let constant = cell.peek().is_some_and(|token| !token.is_name() && !token.is("["));
        if opcode == "mov" || mnemonic.is("ld") && constant {
            let content = builder.operand(cell, thread)?;
            builder.assign(thread, register, content);
            return Ok(());
        }
        destination = Some(register);
    }
    let operation = match (opcode.as_str(), qualifiers.operator) {
        ("ld", None) => Operation::Load { location: builder.address(cell)? },
        ("st", None) => Operation::Store { location: builder.address(cell)?, value: argument(cell, builder, thread)? },
        ("fence" | "membar", None) => Operation::Fence,
        ("atom" | "red", Some(operator)) => {
            let location = builder.address(cell)?;
            let update = match (operator, argument(cell, builder, thread)?) {
                (Operator::Add, addend) => Update::FetchAdd(addend),
                (Operator::Subtract, Operand::Constant(value)) => {
                    Update::FetchAdd(Operand::Constant(value.wrapping_neg()))
                }
                (Operator::Subtract, _) => {
                    return Err(cell.unsupported(cell.previous, "subtracting the loaded register"));
                }
                (Operator::Exchange, new) => Update::Exchange(new),
                (Operator::CompareAndSwap, expected) => {
                    Update::CompareAndSwap { expected, new: argument(cell, builder, thread)? }
                }
            };
            Operation::Rmw { location, update }
        }
        _ => return Err(cell.unsupported(mnemonic, "the instruction")),
    };
    if let (Some(location), Some(bits)) = (operation.location(), qualifiers.bits) {
        builder.access_width(cell, mnemonic, location, bits)?;
    }
    let label = Label::new(order, scope);
    lisa::check_label(cell, mnemonic, operation, label)?;
    builder.push(cell, thread, operation, label, destination)
}

fn argument(cell: &mut Cursor, builder: &mut Builder, thread: usize) -> Result<Operand> {
    cell.expect(",")?;
    builder.operand(cell, thread)
}
