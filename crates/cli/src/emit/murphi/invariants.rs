//! The invariants that protocols state of their caches.

use itertools::Itertools;

use super::layout::{Class, Layout};
use super::text::{branch, nest, printable, routine};
use crate::fsm::{Expr, Operator};
use crate::semantics::Role;

/// A function for each invariant, and the properties that call them.
pub fn write(layout: &Layout<'_>) -> (String, String) {
    let (mut functions, mut properties) = (String::new(), String::new());
    for class in layout.classes.iter().filter(|class| class.role == Role::Cache && layout.subject.litmus.is_none()) {
        let topology = layout.topology;
        for (number, invariant) in
            topology.machines.hierarchy.clusters[class.cluster].protocol.invariants.iter().enumerate()
        {
            let name = layout.name(class, &format!("invariant{number}"));
            let counts = || invariant.counted.iter().enumerate();
            let locals = counts().map(|(index, _)| format!("count{index}: Count;")).join(" ");
            let start = counts().map(|(index, _)| format!("count{index} := 0;\n")).join("");
            let counting = counts().map(|(index, states)| {
                branch(
                    &layout.is_in(class, states.iter().copied()),
                    &format!("count{index} := count{index} + 1;\n"),
                    "",
                )
            });
            let each = layout.with_block(class, &counting.collect::<String>());
            let each = nest(&format!("for self: {} do", layout.name(class, "Id")), &each);
            let body = format!("{start}{each}return {};\n", expression(class, &invariant.condition));
            functions += &routine(&format!("function {name}(a: Address): boolean"), &locals, &body);
            let words = printable(&invariant.name);
            properties += &format!("invariant \"assertion: {words}\" forall a: Address do {name}(a) end;\n\n");
        }
    }
    (functions, properties)
}

fn expression(class: &Class<'_>, expr: &Expr) -> String {
    match expr {
        Expr::Int(value) => format!("({value})"),
        Expr::Bool(value) => value.to_string(),
        Expr::Var(count) => format!("count{}", count.0),
        Expr::Not(inner) => format!("(!{})", expression(class, inner)),
        Expr::Binary(operator, left, right) => {
            let sign = match operator {
                Operator::And => "&",
                Operator::Or => "|",
                Operator::Equal => "=",
                other => other.sign().unwrap_or_default(),
            };
            format!("({} {sign} {})", expression(class, left), expression(class, right))
        }
        _ => class.nodes.len().to_string(),
    }
}
