//! Resolves names and checks the types of expressions.

use std::sync::Arc;

use foldhash::HashMap;
use itertools::Itertools;

use super::parser::TYPES;
use super::syntax::{ControllerKind, Declaration, Expression, ExpressionKind, Name, Path, TypeName};
use crate::fsm::{Enumeration, Expr, MessageId, NetworkId, Operator, Side, Type, VarId, Variable, Vocabulary};
use crate::sorted::SortedMap;
use crate::source::{Error, Span};

/// The names that a file's controllers share.
pub struct Globals<'a> {
    pub constants: SortedMap<String, Expr>,
    /// Those of the file itself.
    pub enumerations: Vec<Arc<Enumeration>>,
    /// One for a protocol, two for a shim.
    pub vocabularies: Vec<&'a Vocabulary>,
    /// What stands before `.ID`, `.all()` and `.count()`.
    pub directory: String,
    pub caches: Vec<(String, Side)>,
}

impl<'a> Globals<'a> {
    pub fn vocabulary(&self, side: Side) -> &'a Vocabulary {
        self.vocabularies.iter().find(|vocabulary| vocabulary.side == side).expect("identifiers come from this list")
    }

    /// Finds a name in the vocabularies. In a shim, `cluster.` or `global.` chooses between them.
    fn find<T>(
        &self,
        what: &str,
        names: &[Name],
        listed: impl Fn(&Vocabulary) -> Vec<&str>,
        make: impl Fn(Side, usize) -> T,
    ) -> Result<T, Error> {
        let (name, qualifier) = names.split_last().expect("a path is never empty");
        let in_scope = |vocabulary: &&&Vocabulary| match qualifier {
            [] => true,
            [side] => self.vocabularies.len() > 1 && side.text == vocabulary.side.name(),
            _ => false,
        };
        let searched: Vec<_> = self.vocabularies.iter().filter(in_scope).collect();
        let mut found = searched.iter().filter_map(|vocabulary| {
            listed(vocabulary).iter().position(|known| *known == name.text).map(|index| make(vocabulary.side, index))
        });
        let text = &name.text;
        match (found.next(), found.next()) {
            (Some(item), None) => Ok(item),
            (Some(_), Some(_)) => Err(name
                .span
                .error(format!("both protocols have a {what} `{text}`"))
                .help(format!("write `cluster.{text}` or `global.{text}`"))),
            (None, _) => {
                let known = searched.iter().flat_map(|vocabulary| listed(vocabulary));
                Err(name.span.error(format!("unknown {what} `{text}`")).suggest(text, known))
            }
        }
    }

    pub fn message(&self, names: &[Name]) -> Result<MessageId, Error> {
        fn listed(all: &Vocabulary) -> Vec<&str> {
            let aliases = all.aliases.iter().map(|(alias, _)| alias.as_str());
            all.messages.iter().map(|one| one.name.as_str()).chain(aliases).collect()
        }
        self.find("message", names, listed, |side, index| {
            let all = self.vocabulary(side);
            index.checked_sub(all.messages.len()).map_or(MessageId(side, index), |alias| all.aliases[alias].1)
        })
    }

    pub fn network(&self, names: &[Name]) -> Result<NetworkId, Error> {
        self.find("network", names, |all| all.networks.iter().map(|one| one.name.as_str()).collect(), NetworkId)
    }

    fn all_enumerations(&self) -> impl Iterator<Item = &Arc<Enumeration>> {
        self.enumerations.iter().chain(self.vocabularies.iter().flat_map(|all| &all.enumerations)).unique()
    }

    fn enumeration(&self, path: &Path) -> Result<Arc<Enumeration>, Error> {
        let last = &path.names[path.names.len() - 1].text;
        let named = |one: &&Arc<Enumeration>| one.name == *last;
        if let Some(own) = self.enumerations.iter().find(named).filter(|_| path.names.len() == 1) {
            return Ok(Arc::clone(own));
        }
        if !self.all_enumerations().any(|one| named(&one)) {
            return Err(path.span.error(format!("expected a type, found `{}`", path.text())).help(TYPES));
        }
        let (side, index) = self.find(
            "type",
            &path.names,
            |all| all.enumerations.iter().map(|one| one.name.as_str()).collect(),
            |side, index| (side, index),
        )?;
        Ok(Arc::clone(&self.vocabulary(side).enumerations[index]))
    }

    /// A variable or field, whose bounds and initial value must be constant.
    pub fn declare(&self, declaration: &Declaration) -> Result<Variable, Error> {
        let locals = &HashMap::default();
        let scope = Scope { globals: self, role: ControllerKind::Directory, variables: &[], locals, messages: &[] };
        let bound = |expression| scope.typed(expression, Kind::Int);
        let ty = match &declaration.ty {
            TypeName::Data => Type::Data,
            TypeName::Node => Type::Node,
            TypeName::Bool => Type::Bool,
            TypeName::Int(low, high) => Type::Int { low: bound(low)?, high: bound(high)? },
            TypeName::Set(capacity) => Type::Set { capacity: bound(capacity)? },
            TypeName::Named(path) => Type::Enum(self.enumeration(path)?),
        };
        let initial = match (&declaration.initial, Kind::of(&ty)) {
            (Some(value), kind @ (Kind::Int | Kind::Bool | Kind::Enum(_))) => scope.typed(value, kind)?,
            (Some(value), _) => {
                return Err(value.span.error("only an int or a bool takes an initial value, or an enumeration"));
            }
            (None, Kind::Set) => Expr::EmptySet,
            (None, _) => Expr::Undefined,
        };
        if let Type::Int { low: Expr::Int(low), high } = &ty {
            let high = if let Expr::Int(high) = high { *high } else { i64::MAX };
            if *low > high || matches!(initial, Expr::Int(value) if !(*low..=high).contains(&value)) {
                return Err(declaration.name.span.error("this range is empty, or leaves out the initial value"));
            }
        }
        Ok(Variable { name: declaration.name.as_written().to_owned(), ty, initial, generated: false })
    }
}

/// A type without its bounds.
#[derive(Clone, PartialEq, Eq)]
pub enum Kind {
    Data,
    Node,
    Bool,
    Int,
    Set,
    Enum(Arc<Enumeration>),
}

impl Kind {
    pub fn of(ty: &Type) -> Kind {
        match ty {
            Type::Data => Kind::Data,
            Type::Node => Kind::Node,
            Type::Bool => Kind::Bool,
            Type::Int { .. } => Kind::Int,
            Type::Set { .. } => Kind::Set,
            Type::Enum(enumeration) => Kind::Enum(Arc::clone(enumeration)),
        }
    }

    fn name(&self) -> String {
        let name = match self {
            Kind::Enum(enumeration) => return format!("a member of `{}`", enumeration.name),
            Kind::Data => "Data",
            Kind::Node => "an ID",
            Kind::Bool => "a bool",
            Kind::Int => "an int",
            Kind::Set => "a set",
        };
        name.to_owned()
    }
}

/// A message whose fields can be read, and the variables that hold them.
#[derive(Clone)]
pub struct Received {
    /// The messages that share the handler: each of their names stands for the one that came.
    pub names: Vec<MessageId>,
    pub fields: Vec<(String, VarId)>,
}

pub struct Scope<'a> {
    pub globals: &'a Globals<'a>,
    pub role: ControllerKind,
    pub variables: &'a [Variable],
    /// By their unique names.
    pub locals: &'a HashMap<String, VarId>,
    /// Innermost last.
    pub messages: &'a [Received],
}

impl Scope<'_> {
    fn declared(&self) -> impl Iterator<Item = (VarId, &Variable)> {
        self.variables.iter().enumerate().filter(|(_, variable)| !variable.generated).map(|(at, one)| (VarId(at), one))
    }

    pub fn find_variable(&self, name: &str) -> Option<VarId> {
        let declared = || self.declared().find(|(_, variable)| variable.name == name).map(|(id, _)| id);
        self.locals.get(name).copied().or_else(declared)
    }

    pub fn variable(&self, name: &Name) -> Result<VarId, Error> {
        self.find_variable(&name.text).ok_or_else(|| {
            let known = self.declared().map(|(_, variable)| &variable.name).chain(self.globals.constants.keys());
            name.span.error(format!("unknown variable `{}`", name.text)).suggest(&name.text, known)
        })
    }

    pub fn typed(&self, expression: &Expression, wanted: Kind) -> Result<Expr, Error> {
        if expression.as_name().is_some_and(|name| name.text == "undefined") {
            return Ok(Expr::Undefined);
        }
        if let (Kind::Enum(enumeration), Some(path)) = (&wanted, expression.as_path()) {
            if let Some(member) = self.member(enumeration, path) {
                return Ok(member);
            }
            if let [name] = &path.names[..]
                && self.path(path).is_err()
            {
                let error = name.span.error(format!("`{}` has no member `{}`", enumeration.name, name.text));
                return Err(error.suggest(&name.text, &enumeration.members));
            }
        }
        match self.infer(expression)? {
            (expr, kind) if kind == wanted => Ok(expr),
            (_, kind) => Err(expression.span.error(format!("expected {}, found {}", wanted.name(), kind.name()))),
        }
    }

    /// A variable hides a member of its name, which is then written `Enumeration.member`.
    fn member(&self, enumeration: &Enumeration, path: &Path) -> Option<Expr> {
        let name = match *path.words() {
            [name] if self.find_variable(name).is_none() => name,
            [ty, name] if ty == enumeration.name => name,
            _ => return None,
        };
        enumeration.members.iter().position(|member| member == name).map(|index| Expr::Int(index as i64))
    }

    /// The enumerations of which the value may name a member.
    fn owners(&self, path: &Path) -> Vec<(Expr, Kind)> {
        let owner = |one: &Arc<Enumeration>| Some((self.member(one, path)?, Kind::Enum(Arc::clone(one))));
        self.globals.all_enumerations().filter_map(owner).collect()
    }

    fn infer(&self, expression: &Expression) -> Result<(Expr, Kind), Error> {
        match &expression.kind {
            ExpressionKind::Number(value) => Ok((Expr::Int(*value), Kind::Int)),
            ExpressionKind::Path(path) => self.path(path).or_else(|error| match &self.owners(path)[..] {
                [] => Err(error),
                [only] => Ok(only.clone()),
                _ => Err(path
                    .span
                    .error(format!("several enumerations have a member `{}`", path.text()))
                    .help("write its enumeration's name and a dot before it")),
            }),
            ExpressionKind::Call(path, arguments) => self.call(path, arguments),
            ExpressionKind::Not(inner) => Ok((Expr::Not(Box::new(self.typed(inner, Kind::Bool)?)), Kind::Bool)),
            ExpressionKind::Binary(operator, left, right) => {
                let kind = match operator {
                    Operator::Add | Operator::Subtract | Operator::Multiply => Kind::Int,
                    Operator::And | Operator::Or => Kind::Bool,
                    _ => return self.comparison(*operator, left, right).map(|expr| (expr, Kind::Bool)),
                };
                Ok((Expr::binary(*operator, self.typed(left, kind.clone())?, self.typed(right, kind.clone())?), kind))
            }
        }
    }

    fn comparison(&self, operator: Operator, left: &Expression, right: &Expression) -> Result<Expr, Error> {
        let is_equality = matches!(operator, Operator::Equal | Operator::NotEqual);
        let is_undefined = |side: &Expression| side.as_name().is_some_and(|name| name.text == "undefined");
        // `undefined` has no type of its own, and comparing it is a fault whatever it is compared with.
        if is_undefined(left) {
            return Ok(Expr::binary(operator, Expr::Undefined, Expr::Undefined));
        }
        // A member's name may be in several enumerations, and then the other side decides.
        let is_member = left.as_path().is_some_and(|path| !self.owners(path).is_empty());
        let (first, kind) = match is_member.then(|| self.infer(right)) {
            Some(Ok((_, kind @ Kind::Enum(_)))) => (self.typed(left, kind.clone())?, kind),
            _ => self.infer(left)?,
        };
        match kind {
            Kind::Data => Err(left
                .span
                .error("data cannot be compared")
                .help("two data values are enough to check a protocol only if it never looks at them")),
            Kind::Node | Kind::Bool | Kind::Set if !is_equality => {
                Err(left.span.error(format!("expected an int, found {}", kind.name())))
            }
            _ => Ok(Expr::binary(operator, first, self.typed(right, kind)?)),
        }
    }

    fn read(&self, variable: VarId) -> (Expr, Kind) {
        (Expr::Var(variable), Kind::of(&self.variables[variable.0].ty))
    }

    fn path(&self, path: &Path) -> Result<(Expr, Kind), Error> {
        match *path.words() {
            ["ID"] => Ok((Expr::Own, Kind::Node)),
            [word @ ("true" | "false")] => Ok((Expr::Bool(word == "true"), Kind::Bool)),
            [name] => match self.globals.constants.get(name).filter(|_| self.find_variable(name).is_none()) {
                Some(value) => Ok((value.clone(), Kind::Int)),
                None => self.variable(&path.names[0]).map(|variable| self.read(variable)),
            },
            [machine, "ID"] if machine == self.globals.directory => Ok((Expr::Directory, Kind::Node)),
            ["proxy", "ID"] if self.role == ControllerKind::Shim => Ok((Expr::Proxy, Kind::Node)),
            [machine, "ID"] => Err(path
                .span
                .error(format!("`{machine}` is not a single controller"))
                .help(format!("the directory is `{}.ID`", self.globals.directory))),
            ["access", "value"] if self.role == ControllerKind::Cache => Ok((Expr::Operand, Kind::Data)),
            _ => self.field(path),
        }
    }

    fn field(&self, path: &Path) -> Result<(Expr, Kind), Error> {
        let (field, message) = path.names.split_last().expect("a path is never empty");
        let id = self.globals.message(message)?;
        let name = |id: MessageId| &self.globals.vocabulary(id.0)[id].name;
        let Some(received) = self.messages.iter().rfind(|received| received.names.contains(&id)) else {
            let error = path.span.error(format!("`{}` has not been received here", name(id)));
            return Err(match self.messages.last() {
                Some(received) => error.help(format!("this handler is for `{}`", name(received.names[0]))),
                None => error,
            });
        };
        match received.fields.iter().find(|(known, _)| *known == field.text) {
            Some(&(_, variable)) => Ok(self.read(variable)),
            None => Err(field
                .span
                .error(format!("`{}` is never sent with a field `{}`", name(id), field.text))
                .suggest(&field.text, received.fields.iter().map(|(known, _)| known))),
        }
    }

    fn call(&self, path: &Path, arguments: &[Expression]) -> Result<(Expr, Kind), Error> {
        let (method, receiver) = path.names.split_last().expect("a path is never empty");
        let set = || self.set(receiver, &path.span);
        match (method.text.as_str(), arguments) {
            (name @ ("update" | "merge"), [old, operand]) if receiver.is_empty() => {
                let operator = if name == "merge" { Operator::Merge } else { Operator::Update };
                let (old, operand) = (self.typed(old, Kind::Data)?, self.typed(operand, Kind::Data)?);
                Ok((Expr::binary(operator, old, operand), Kind::Data))
            }
            ("count", []) => Ok((Expr::Count(Box::new(set()?)), Kind::Int)),
            ("all", []) => Ok((set()?, Kind::Set)),
            ("contains", [node]) => {
                Ok((Expr::binary(Operator::Contains, set()?, self.typed(node, Kind::Node)?), Kind::Bool))
            }
            _ => Err(path
                .span
                .error(format!("`{}` with {} argument(s) is not a value", path.text(), arguments.len()))
                .help("the functions are SET.count(), SET.contains(ID), CACHE.all(), update(Data, Data) and merge(Data, Data)")),
        }
    }

    /// A set-valued variable or field, or the caches' name, which stands for all of them.
    fn set(&self, names: &[Name], span: &Span) -> Result<Expr, Error> {
        if let [name] = names
            && self.find_variable(&name.text).is_none()
            && let Some(&(_, side)) = self.globals.caches.iter().find(|(machine, _)| *machine == name.text)
        {
            return Ok(Expr::AllCaches(side));
        }
        if names.is_empty() {
            return Err(span.error("expected a set before this"));
        }
        let path = Path { names: names.to_vec(), span: span.clone() };
        self.typed(&Expression { kind: ExpressionKind::Path(path), span: span.clone() }, Kind::Set)
    }
}
