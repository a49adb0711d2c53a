//! Lowers the statements that do not steer a process: declaring, assigning, and building and sending messages.

use super::{Lowering, Place};
use crate::fsm::{Action, Destination, Expr, Field, MessageId, Operator, Send, Type, VarId};
use crate::lang::expression::Kind;
use crate::lang::syntax::{ControllerKind, Declaration, Expression, ExpressionKind, Name, Path};
use crate::source::Error;

/// A message that has been built and can be sent.
#[derive(Clone)]
pub struct Built {
    message: MessageId,
    to: VarId,
    fields: Vec<Expr>,
}

impl Lowering<'_> {
    pub(super) fn local(&mut self, declaration: &Declaration, place: &Place<'_>) -> Result<Action, Error> {
        let declared = self.globals.declare(&Declaration { initial: None, ..declaration.clone() })?;
        let value = match &declaration.initial {
            Some(value) => self.scope(place).typed(value, Kind::of(&declared.ty))?,
            None => declared.initial,
        };
        let new = || self.controller.add_temporary(declared.name, declared.ty);
        Ok(Action::Assign(*self.locals.entry(declaration.name.text.clone()).or_insert_with(new), value))
    }

    pub(super) fn note_range_check(&mut self, action: &Action) {
        let Action::Assign(variable, value) = action else { return };
        let fits = match (&self.controller[*variable].ty, value) {
            (_, Expr::Undefined | Expr::EmptySet) => true,
            (ty, Expr::Var(other)) if self.controller[*other].ty == *ty => true,
            (Type::Int { low: Expr::Int(low), high: Expr::Int(high) }, Expr::Int(value)) => {
                (low..=high).contains(&value)
            }
            // There is always a cache.
            (Type::Int { low: Expr::Int(..=0), high: Expr::Count(_) }, Expr::Int(0 | 1)) => true,
            (ty, _) => !matches!(ty, Type::Int { .. } | Type::Set { .. }),
        };
        if !fits && self.locals.values().any(|local| local == variable) {
            self.checked.push(*variable);
        }
    }

    pub(super) fn assign(
        &mut self,
        name: &Name,
        value: &Expression,
        place: &mut Place<'_>,
        out: &mut Vec<Action>,
    ) -> Result<(), Error> {
        if name.text == "State" {
            place.end = self.state(value.as_name().ok_or_else(|| value.span.error("expected the name of a state"))?)?;
            place.moved = true;
            return Ok(());
        }
        let scope = self.scope(place);
        match &value.kind {
            ExpressionKind::Call(format, arguments)
                if scope.find_variable(&name.text).is_none() && value.builds_message() =>
            {
                let built = self.build(&name.text, &format.names[0], arguments, place, out)?;
                place.built.insert(name.text.clone(), built);
            }
            _ => {
                let variable = scope.variable(name)?;
                out.push(Action::Assign(variable, scope.typed(value, Kind::of(&self.controller[variable].ty))?));
            }
        }
        Ok(())
    }

    fn build(
        &mut self,
        holder: &str,
        format: &Name,
        arguments: &[Expression],
        place: &Place<'_>,
        out: &mut Vec<Action>,
    ) -> Result<Built, Error> {
        let all_formats = || self.globals.vocabularies.iter().flat_map(|all| &all.formats).map(|known| &known.name);
        let unknown = || format.span.error(format!("unknown message format `{}`", format.text));
        if !all_formats().any(|known| *known == format.text) {
            return Err(unknown().suggest(&format.text, all_formats()));
        }
        let Some(path) = arguments.first().and_then(Expression::as_path) else {
            return Err(format.span.error("the first argument must name the message"));
        };
        let message = self.globals.message(&path.names)?;
        let vocabulary = self.globals.vocabulary(message.0);
        let layout = vocabulary.formats.iter().find(|known| known.name == format.text).ok_or_else(unknown)?;
        if arguments.len() != layout.fields.len() + 2 {
            let payload: String = layout.fields[1..].iter().map(|field| format!(", {}", field.name)).collect();
            let problem =
                format!("`{}` takes {} arguments, not {}", format.text, layout.fields.len() + 2, arguments.len());
            return Err(format.span.error(problem).help(format!("write {}(MESSAGE, src, dst{payload})", format.text)));
        }
        let mut hold = |field: &str, ty: &Type, argument: &Expression| {
            let value = self.scope(place).typed(argument, Kind::of(ty))?;
            let variable = self.temporary(holder, message, field, ty);
            out.push(Action::Assign(variable, value));
            Ok::<VarId, Error>(variable)
        };
        let to = hold("dst", &Type::Node, &arguments[2])?;
        // With defaults it must still be what some format could have built.
        let declared = &vocabulary[message].fields;
        let has_defaults = vocabulary.formats.iter().any(|one| one.fields == *declared);
        let default = |field: &Field| if has_defaults { field.default.clone() } else { Expr::Undefined };
        let mut fields: Vec<Expr> = declared.iter().map(default).collect();
        for (field, argument) in layout.fields.iter().zip([&arguments[1]].into_iter().chain(&arguments[3..])) {
            let index = vocabulary[message].field(&field.name).ok_or_else(|| {
                argument.span.error(format!("in its protocol, `{}` has no field `{}`", path.text(), field.name))
            })?;
            fields[index.0] = Expr::Var(hold(&field.name, &field.ty, argument)?);
        }
        Ok(Built { message, to, fields })
    }

    pub(super) fn call(&self, path: &Path, arguments: &[Expression], place: &Place<'_>) -> Result<Action, Error> {
        let scope = self.scope(place);
        let (method, receiver) = path.names.split_last().expect("a path is never empty");
        let change = |change: &dyn Fn(Expr) -> Result<Expr, Error>| match scope.variable(&receiver[0])? {
            set if Kind::of(&self.controller[set].ty) == Kind::Set => Ok(Action::Assign(set, change(Expr::Var(set))?)),
            _ => Err(receiver[0].span.error(format!("`{}` is not a set", receiver[0].as_written()))),
        };
        let member = |operator, node| change(&|set| Ok(Expr::binary(operator, set, scope.typed(node, Kind::Node)?)));
        match (receiver.len(), method.text.as_str(), arguments) {
            (1, "add", [node]) => member(Operator::With, node),
            (1, "del", [node]) => member(Operator::Without, node),
            (1, "clear", []) => change(&|_| Ok(Expr::EmptySet)),
            (1.., "send" | "Send", [message]) => self.send(receiver, message, None, place),
            (1.., "mcast" | "Mcast", [message, set]) => {
                self.send(receiver, message, Some(scope.typed(set, Kind::Set)?), place)
            }
            _ => Err(path
                .span
                .error(format!("`{}` with {} argument(s) is not a statement", path.text(), arguments.len()))
                .help("a network has send(msg) and mcast(msg, SET); a set has add(ID), del(ID) and clear()")),
        }
    }

    fn send(
        &self,
        network: &[Name],
        message: &Expression,
        set: Option<Expr>,
        place: &Place<'_>,
    ) -> Result<Action, Error> {
        let Some(built) = message.as_name().and_then(|name| place.built.get(&name.text)) else {
            return Err(message
                .span
                .error("no message has been built under this name")
                .help("build one first: `msg = FORMAT(...);`"));
        };
        let side = built.message.0;
        // In a shim, the message's own protocol settles which of two equal names is meant.
        let qualifier = Name { text: side.name().to_owned(), span: network[0].span.clone() };
        let is_open = self.role == ControllerKind::Shim && network.len() == 1;
        let network =
            self.globals.network(&if is_open { vec![qualifier, network[0].clone()] } else { network.to_vec() })?;
        if network.0 != side {
            return Err(message.span.error(format!(
                "a {} message cannot use a {} network",
                side.name(),
                network.0.name()
            )));
        }
        let to = set.map_or(Destination::One(Expr::Var(built.to)), Destination::Each);
        Ok(Action::Send(Send { network, message: built.message, to, fields: built.fields.clone() }))
    }
}
