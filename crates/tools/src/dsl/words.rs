//! Names, types and expressions as `.pcc` text.

use itertools::Itertools;

use crate::fsm::{
    Controller, Enumeration, Expr, Invariant, MessageId, Operator, Protocol, Side, StateId, Trigger, Type, VarId,
    Vocabularies, unused_name,
};
use crate::lang::is_plain_name;

/// Words that the parser takes for its own unless they are quoted.
const KEYWORDS: [&str; 9] = ["assert", "if", "else", "await", "when", "undefine", "Process", "Event", "State"];
/// Words that a variable's name would hide, quoted or not.
const RESERVED: [&str; 7] = ["ID", "true", "false", "undefined", "State", "cluster", "global"];

pub fn name(text: &str) -> String {
    if is_plain_name(text) && !KEYWORDS.contains(&text) { text.to_owned() } else { format!("\"{text}\"") }
}

pub fn enumeration(enumeration: &Enumeration) -> String {
    format!("Enum {} {{ {} }};\n", type_name(enumeration), enumeration.members.iter().map(|one| name(one)).join(", "))
}

fn type_name(enumeration: &Enumeration) -> String {
    match enumeration.name.as_str() {
        text @ ("Data" | "ID" | "bool" | "int" | "set") => format!("\"{text}\""),
        text => name(text),
    }
}

/// How one controller's file spells things.
pub struct Words<'a> {
    pub controller: &'a Controller,
    pub vocabularies: Vocabularies<'a>,
    /// What holds a message between building and sending it.
    pub holder: String,
    variables: Vec<String>,
    /// For a whole protocol: the protocol, and the constant that counts its caches.
    protocol: Option<(&'a Protocol, &'a str)>,
}

impl<'a> Words<'a> {
    pub fn for_shim(controller: &'a Controller, vocabularies: Vocabularies<'a>) -> Words<'a> {
        let is_declared = |name: &str| controller.variables.iter().any(|variable| variable.name == name);
        let variables = controller.variables.iter().map(|variable| {
            name(&unused_name(&variable.name, |name| {
                RESERVED.contains(&name) || (name != variable.name && is_declared(name))
            }))
        });
        let holder = unused_name("msg", is_declared);
        Words { controller, vocabularies, holder, variables: variables.collect(), protocol: None }
    }

    pub fn for_protocol(controller: &'a Controller, protocol: &'a Protocol, count: &'a str) -> Words<'a> {
        let words = Words::for_shim(controller, Vocabularies::only(&protocol.vocabulary));
        Words { protocol: Some((protocol, count)), ..words }
    }

    pub fn variable(&self, variable: VarId) -> &str {
        &self.variables[variable.0]
    }

    /// In a shim, with its side if the name alone could mean something else.
    pub fn message(&self, message: MessageId) -> String {
        let text = &self.vocabularies.message(message).name;
        let other = if message.0 == Side::Cluster { self.vocabularies.global } else { self.vocabularies.cluster };
        let is_ambiguous = other.message_named(text).is_some()
            || self.controller.access_named(text).is_some()
            || self.controller.events.contains(text);
        if is_ambiguous && self.protocol.is_none() {
            format!("{}.{}", message.0.name(), name(text))
        } else {
            name(text)
        }
    }

    pub fn trigger(&self, trigger: Trigger) -> String {
        match trigger {
            Trigger::Access(access) => name(&self.controller[access].name),
            Trigger::Message(message) => self.message(message),
            Trigger::Event(event) => name(&self.controller[event]),
            Trigger::Raised(event) => format!("Event({})", name(&self.controller[event])),
        }
    }

    pub fn ty(&self, ty: &Type) -> String {
        match ty {
            Type::Data => "Data".to_owned(),
            Type::Node => "ID".to_owned(),
            Type::Bool => "bool".to_owned(),
            Type::Int { low, high } => format!("int[{}..{}]", self.expr(low, None), self.expr(high, None)),
            Type::Set { capacity } => format!("set[{}] ID", self.expr(capacity, None)),
            Type::Enum(enumeration) => match self.side_of(enumeration).filter(|_| self.protocol.is_none()) {
                Some(side) => format!("{}.{}", side.name(), type_name(enumeration)),
                None => type_name(enumeration),
            },
        }
    }

    /// The protocol that declares the enumeration; `None` for a shim's own.
    pub fn side_of(&self, enumeration: &Enumeration) -> Option<Side> {
        let declares = |&side: &Side| self.vocabularies.side(side).enumerations.iter().any(|one| **one == *enumeration);
        [Side::Cluster, Side::Global].into_iter().find(declares)
    }

    /// An expression where a value of this type is due, which gives a member of an enumeration its name.
    pub fn typed(&self, expr: &Expr, ty: Option<&Type>, handled: Option<MessageId>) -> String {
        self.member(expr, ty).unwrap_or_else(|| self.expr(expr, handled))
    }

    fn member(&self, expr: &Expr, ty: Option<&Type>) -> Option<String> {
        let (&Expr::Int(number), ty @ Type::Enum(enumeration)) = (expr, ty?) else { return None };
        let member = ty.member(number)?;
        let is_hidden = RESERVED.contains(&member) || self.variables.contains(&name(member));
        Some(if is_hidden { format!("{}.{}", type_name(enumeration), name(member)) } else { name(member) })
    }

    pub fn invariant(&self, invariant: &Invariant) -> String {
        let count = |states: &Vec<StateId>| {
            format!("count({})", states.iter().map(|&one| name(&self.controller[one].name)).join(", "))
        };
        let variables = invariant.counted.iter().map(count).collect();
        let condition = Words { variables, holder: String::new(), ..*self }.plain(&invariant.condition);
        format!("Invariant {}: {condition};\n", name(&invariant.name))
    }

    /// An expression whose variables are not the controller's.
    fn plain(&self, expr: &Expr) -> String {
        match expr {
            Expr::Not(inner) => format!("!{}", self.plain(inner)),
            Expr::Binary(operator, left, right) => {
                format!("({} {} {})", self.plain(left), operator.sign().unwrap_or_default(), self.plain(right))
            }
            leaf => self.expr(leaf, None),
        }
    }

    fn caches(&self, side: Side) -> String {
        self.protocol.map_or(side.name().to_owned(), |(protocol, _)| name(&protocol.cache.name))
    }

    /// An expression in a handler of `handled`.
    pub fn expr(&self, expr: &Expr, handled: Option<MessageId>) -> String {
        let message = || handled.expect("only a message's handler reads its fields");
        let set =
            |set: &Expr| if let Expr::AllCaches(side) = set { self.caches(*side) } else { self.expr(set, handled) };
        let operand = |inner: &Expr| match inner {
            Expr::Binary(operator, ..) if operator.sign().is_some() => format!("({})", self.expr(inner, handled)),
            _ => self.expr(inner, handled),
        };
        match expr {
            Expr::Undefined => "undefined".to_owned(),
            Expr::Int(value) => value.to_string(),
            Expr::Bool(value) => value.to_string(),
            Expr::Var(variable) => self.variable(*variable).to_owned(),
            Expr::Field(field) => {
                let field = &self.vocabularies.message(message()).fields[field.0].name;
                format!("{}.{}", self.message(message()), name(field))
            }
            Expr::Receiver => format!("{}.dst", self.message(message())),
            Expr::Operand => "access.value".to_owned(),
            Expr::Choice => unreachable!("a choice is the whole condition of a branch"),
            Expr::Own => "ID".to_owned(),
            Expr::Directory => {
                format!("{}.ID", name(self.protocol.map_or("directory", |(protocol, _)| &protocol.directory.name)))
            }
            Expr::Proxy => "proxy.ID".to_owned(),
            Expr::AllCaches(side) => format!("{}.all()", self.caches(*side)),
            Expr::Count(inner) => match (&**inner, self.protocol) {
                (Expr::AllCaches(_), Some((_, count))) => count.to_owned(),
                _ => format!("{}.count()", set(inner)),
            },
            Expr::Not(inner) => format!("!{}", operand(inner)),
            Expr::Binary(Operator::Contains, left, right) => {
                format!("{}.contains({})", set(left), self.expr(right, handled))
            }
            Expr::Binary(operator @ (Operator::Update | Operator::Merge), left, right) => {
                let function = if *operator == Operator::Merge { "merge" } else { "update" };
                format!("{function}({}, {})", self.expr(left, handled), self.expr(right, handled))
            }
            Expr::EmptySet | Expr::Binary(Operator::With | Operator::Without, ..) => {
                unreachable!("a set changes only by assignment, which is spelt as a statement")
            }
            Expr::Binary(operator, left, right) => {
                let ty =
                    |other| self.controller.declared_type(other, handled.map(|one| self.vocabularies.message(one)));
                let [left, right] = [(left, right), (right, left)]
                    .map(|(one, other)| self.member(one, ty(other)).unwrap_or_else(|| operand(one)));
                format!("{left} {} {right}", operator.sign().unwrap_or_default())
            }
        }
    }
}
