//! A `.pcc` file as written, before any name is resolved.

use itertools::Itertools;

use crate::fsm::Operator;
use crate::source::Span;

#[derive(Clone)]
pub struct Name {
    pub text: String,
    pub span: Span,
}

impl Name {
    /// Parts the name of a local variable from what makes it unique. No name in a file can hold it.
    pub const MARK: char = '\0';

    pub fn as_written(&self) -> &str {
        self.text.split(Name::MARK).next().unwrap_or_default()
    }
}

/// Names joined by dots; never empty.
#[derive(Clone)]
pub struct Path {
    pub names: Vec<Name>,
    pub span: Span,
}

impl Path {
    pub fn words(&self) -> Vec<&str> {
        self.names.iter().map(|name| name.text.as_str()).collect()
    }

    pub fn text(&self) -> String {
        self.names.iter().map(Name::as_written).join(".")
    }
}

#[derive(Default)]
pub struct File {
    /// Whether it says `Masks;`.
    pub declares_masks: bool,
    pub constants: Vec<(Name, i64)>,
    /// Each with whether it is ordered.
    pub networks: Vec<(Name, bool)>,
    /// Each with its members.
    pub enumerations: Vec<(Name, Vec<Name>)>,
    pub machines: Vec<Machine>,
    pub formats: Vec<(Name, Vec<Declaration>)>,
    /// Each with its kind and labels.
    pub accesses: Vec<(Name, Vec<Name>)>,
    pub events: Vec<Name>,
    pub invariants: Vec<(Name, Expression)>,
    /// Each with the message that it stands for.
    pub aliases: Vec<(Name, Name)>,
    /// Whether its `Policy` is `first`, if it has one.
    pub takes_first: Option<bool>,
    pub architectures: Vec<Architecture>,
}

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum ControllerKind {
    Cache,
    Directory,
    Shim,
}

pub struct Machine {
    pub role: ControllerKind,
    pub name: Name,
    pub count: Option<Expression>,
    pub initial: Option<Name>,
    pub variables: Vec<Declaration>,
}

#[derive(Clone)]
pub struct Declaration {
    pub name: Name,
    pub ty: TypeName,
    pub initial: Option<Expression>,
}

#[derive(Clone)]
pub enum TypeName {
    Data,
    Node,
    Bool,
    Int(Expression, Expression),
    Set(Expression),
    /// An enumeration.
    Named(Path),
}

pub struct Architecture {
    pub name: Name,
    pub stable: Vec<Name>,
    pub transient: Vec<Name>,
    pub processes: Vec<Process>,
    pub procedures: Vec<Procedure>,
}

pub struct Procedure {
    pub name: Name,
    pub parameters: Vec<Parameter>,
    pub body: Vec<Statement>,
}

pub enum Parameter {
    Value(Box<Declaration>),
    /// Stands for the name of a message, a state or a network.
    Name(Name),
}

impl Parameter {
    pub fn name(&self) -> &Name {
        match self {
            Parameter::Value(declaration) => &declaration.name,
            Parameter::Name(name) => name,
        }
    }
}

pub struct Process {
    pub states: Vec<Name>,
    pub triggers: Vec<Cause>,
    pub end: Option<Name>,
    pub body: Vec<Statement>,
    pub span: Span,
    /// The pairs of a state and a trigger, by their positions, for which an extending file has a process of its own.
    pub replaced: Vec<(usize, usize)>,
}

pub enum Cause {
    /// An access, an event or a message.
    Named(Path),
    /// `Event(name)`.
    Raised(Name),
}

#[derive(Clone)]
pub struct Statement {
    pub kind: StatementKind,
    pub span: Span,
}

#[derive(Clone)]
pub enum StatementKind {
    /// `break;`, `load;` and the like.
    Word(Name),
    Local(Declaration),
    /// With the words that report it.
    Assert(Expression, String),
    Undefine(Name),
    Assign(Name, Expression),
    Call(Path, Vec<Expression>),
    If(Expression, Vec<Statement>, Vec<Statement>),
    /// The first alternative, and the rest.
    Either(Vec<Statement>, Vec<Statement>),
    Await(Vec<When>),
}

#[derive(Clone)]
pub struct When {
    pub messages: Vec<Path>,
    pub body: Vec<Statement>,
}

#[derive(Clone)]
pub struct Expression {
    pub kind: ExpressionKind,
    pub span: Span,
}

#[derive(Clone)]
pub enum ExpressionKind {
    Number(i64),
    Path(Path),
    Call(Path, Vec<Expression>),
    Not(Box<Expression>),
    Binary(Operator, Box<Expression>, Box<Expression>),
}

impl Expression {
    pub fn as_path(&self) -> Option<&Path> {
        match &self.kind {
            ExpressionKind::Path(path) => Some(path),
            _ => None,
        }
    }

    /// A format takes three arguments or more, so it may share its name with `merge`.
    pub fn builds_message(&self) -> bool {
        let ExpressionKind::Call(callee, arguments) = &self.kind else { return false };
        !matches!((&callee.words()[..], arguments.len()), (["update"], _) | (["merge"], ..=2) | ([_, _, ..], _))
    }

    fn merges(&self) -> bool {
        let ExpressionKind::Call(callee, arguments) = &self.kind else { return false };
        callee.words() == ["merge"] && !self.builds_message() || arguments.iter().any(Expression::merges)
    }

    pub fn as_name(&self) -> Option<&Name> {
        self.as_path().filter(|path| path.names.len() == 1).map(|path| &path.names[0])
    }
}

/// Every statement of a block, nested ones included, in the order written.
pub fn flatten(block: &[Statement]) -> Vec<&Statement> {
    let mut all = Vec::new();
    for statement in block {
        all.push(statement);
        match &statement.kind {
            StatementKind::If(_, yes, no) | StatementKind::Either(yes, no) => {
                all.extend(flatten(yes).into_iter().chain(flatten(no)))
            }
            StatementKind::Await(whens) => all.extend(whens.iter().flat_map(|when| flatten(&when.body))),
            _ => {}
        }
    }
    all
}

impl File {
    /// Whether the file knows of partial writes: it says so, labels a write as `whole` or `partial`, or merges data.
    pub fn has_masks(&self) -> bool {
        let mut labels = self.accesses.iter().flat_map(|(_, words)| words);
        let mut statements = self.architectures.iter().flat_map(Architecture::statements);
        self.declares_masks
            || labels.any(|word| ["whole", "partial"].contains(&word.text.as_str()))
            || statements.any(|statement| match &statement.kind {
                StatementKind::Assign(_, value) | StatementKind::Local(Declaration { initial: Some(value), .. }) => {
                    value.merges()
                }
                _ => false,
            })
    }
}

impl Architecture {
    pub fn statements(&self) -> impl Iterator<Item = &Statement> {
        self.processes.iter().flat_map(|process| flatten(&process.body))
    }
}
