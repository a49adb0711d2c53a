//! Handlers in a few words each, for transition tables and state diagrams.

use super::{Action, Body, Destination, Exit, Expr, Member, Operator, Trigger, Type};

/// One way through a handler.
#[derive(Clone)]
pub struct Way<'a> {
    pub conditions: Vec<String>,
    pub actions: Vec<String>,
    /// Just the names of the messages among the actions.
    pub sends: Vec<String>,
    /// Never a branch.
    pub exit: &'a Exit,
}

impl Member<'_> {
    pub fn ways<'a>(&self, trigger: Trigger, body: &'a Body) -> Vec<Way<'a>> {
        let text = |expr| self.expression(trigger, expr);
        let mut own = Way { conditions: Vec::new(), actions: Vec::new(), sends: Vec::new(), exit: &body.exit };
        for statement in &body.statements {
            match &statement.action {
                Action::Assign(variable, _) if self.controller[*variable].generated => {}
                Action::Assign(_, Expr::Undefined) | Action::Visited | Action::Assert(..) => {}
                Action::Assign(variable, value) => {
                    let declared = &self.controller[*variable];
                    let value = member(Some(&declared.ty), value).unwrap_or_else(|| text(value));
                    own.actions.push(format!("{} = {value}", declared.name));
                }
                Action::Send(send) => {
                    let name = self.qualified(send.message.0, &self.vocabularies.message(send.message).name);
                    let each = if matches!(send.to, Destination::Each(_)) { "each of " } else { "" };
                    own.actions.push(format!("send {name} to {each}{}", text(send.to.expr())));
                    own.sends.push(name);
                }
                Action::Perform => own.actions.push("complete".to_owned()),
            }
        }
        let Exit::Branch(condition, yes, no) = &body.exit else { return vec![own] };
        let sides = [(text(condition), yes), (format!("!{}", self.operand(trigger, condition)), no)];
        let ways = sides.iter().flat_map(|(condition, side)| {
            self.ways(trigger, side).into_iter().map(|way| Way {
                conditions: [vec![condition.clone()], way.conditions].concat(),
                actions: [own.actions.clone(), way.actions].concat(),
                sends: [own.sends.clone(), way.sends].concat(),
                exit: way.exit,
            })
        });
        ways.collect()
    }

    fn operand(&self, trigger: Trigger, expr: &Expr) -> String {
        let text = self.expression(trigger, expr);
        if matches!(expr, Expr::Binary(..)) { format!("({text})") } else { text }
    }

    fn expression(&self, trigger: Trigger, expr: &Expr) -> String {
        let operand = |inner| self.operand(trigger, inner);
        match expr {
            Expr::Undefined => "undefined".to_owned(),
            Expr::Int(value) => value.to_string(),
            Expr::Bool(value) => value.to_string(),
            Expr::EmptySet => "{}".to_owned(),
            Expr::Var(variable) => self.controller[*variable].name.clone(),
            Expr::Field(field) => trigger.message().map_or("undefined".to_owned(), |message| {
                let message = self.vocabularies.message(message);
                format!("{}.{}", message.name, message.fields[field.0].name)
            }),
            Expr::Receiver => "receiver".to_owned(),
            Expr::Operand => "access.value".to_owned(),
            Expr::Choice => "chosen".to_owned(),
            Expr::Own => "ID".to_owned(),
            Expr::Directory => "directory".to_owned(),
            Expr::Proxy => "proxy".to_owned(),
            Expr::AllCaches(side) => format!("{} caches", side.name()),
            Expr::Count(set) => format!("|{}|", self.expression(trigger, set)),
            Expr::Not(inner) => format!("!{}", operand(inner)),
            Expr::Binary(operator, left, right) => {
                let handled = trigger.message().map(|message| self.vocabularies.message(message));
                let beside = |other, one| member(self.controller.declared_type(other, handled), one);
                let [left, right] = [(right, left), (left, right)]
                    .map(|(other, one)| beside(other, one).unwrap_or_else(|| operand(one)));
                format!("{left} {} {right}", symbol(*operator))
            }
        }
    }
}

/// The name of a constant, where its type is an enumeration.
fn member(ty: Option<&Type>, value: &Expr) -> Option<String> {
    let Expr::Int(number) = value else { return None };
    ty?.member(*number).map(str::to_owned)
}

fn symbol(operator: Operator) -> &'static str {
    match operator {
        Operator::With => "+",
        Operator::Without => "-",
        Operator::Contains => "has",
        Operator::Update => "updated by",
        Operator::Merge => "overlaid with",
        infix => infix.sign().expect("the others have signs"),
    }
}
