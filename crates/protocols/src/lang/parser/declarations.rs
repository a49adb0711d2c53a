//! What a file declares: networks, messages, controllers with their variables, and the heads of processes.

use super::{Parsed, Parser};
use crate::lang::syntax::{Architecture, Cause, ControllerKind, Declaration, Expression, File, Machine};
use crate::lang::syntax::{Parameter, Procedure, Process, TypeName};
use crate::lang::token::Token;
use crate::source::Span;

pub const TYPES: &str = "the types are Data, ID, bool, int[LOW..HIGH], set[SIZE] ID and the name of an `Enum`";

impl Parser<'_> {
    pub(super) fn base(&mut self) -> Parsed<Option<(String, Span)>> {
        if !self.eat("extends") {
            return Ok(None);
        }
        let first = self.next;
        let words: Vec<String> = self.separated("-", |parser| parser.name().map(|name| name.text))?;
        let span = self.span_from(first);
        self.expect(";").map_err(|error| error.help("a file's name stands in quotes: `extends \"base.pcc\";`"))?;
        Ok(Some((words.join("-"), span)))
    }

    pub(super) fn item(&mut self, file: &mut File) -> Parsed<()> {
        const ITEMS: [&str; 13] = [
            "Network",
            "Enum",
            "Cache",
            "Directory",
            "Shim",
            "Message",
            "Alias",
            "Access",
            "Event",
            "Masks",
            "Policy",
            "Invariant",
            "Architecture",
        ];
        let keyword = self.peek();
        match keyword {
            "extends" => return Err(self.span_at(self.next).error("`extends` stands once, at the top of the file")),
            "Procedure" => return Err(self.span_at(self.next).error("a `Procedure` belongs inside an `Architecture`")),
            _ if keyword == "#" || ITEMS.contains(&keyword) => {}
            _ => return Err(self.unexpected("a declaration").suggest(keyword, ITEMS)),
        }
        self.next += 1;
        match keyword {
            "#" => file.constants.push((self.name()?, self.number()?)),
            "Network" => self.braced(|parser| {
                let ordered = parser.eat("Ordered");
                if !ordered && !parser.eat("Unordered") {
                    return Err(parser.unexpected("`Ordered` or `Unordered`"));
                }
                file.networks.push((parser.name()?, ordered));
                parser.expect(";")
            })?,
            "Masks" => {
                file.declares_masks = true;
                self.expect(";")?;
            }
            "Invariant" => {
                let name = self.name()?;
                self.expect(":")?;
                file.invariants.push((name, self.expression()?));
                self.expect(";")?;
            }
            "Enum" => {
                file.enumerations.push((self.name()?, self.group(Self::name)?));
                self.eat(";");
            }
            "Cache" => file.machines.push(self.machine(ControllerKind::Cache)?),
            "Directory" => file.machines.push(self.machine(ControllerKind::Directory)?),
            "Shim" => file.machines.push(self.machine(ControllerKind::Shim)?),
            "Message" => {
                let (name, mut fields) = (self.name()?, Vec::new());
                self.braced(|parser| parser.declaration().map(|field| fields.push(field)))?;
                file.formats.push((name, fields));
            }
            "Alias" => {
                let alias = self.name()?;
                self.expect("=")?;
                file.aliases.push((alias, self.name()?));
                self.expect(";")?;
            }
            "Policy" => {
                file.takes_first = Some(self.eat("first"));
                if file.takes_first == Some(false) && !self.eat("any") {
                    return Err(self.unexpected("`first` or `any`"));
                }
                self.expect(";")?;
            }
            "Access" => {
                let names = self.separated(",", Self::name)?;
                self.expect(":")?;
                let words = self.separated(",", Self::name)?;
                self.expect(";")?;
                file.accesses.extend(names.into_iter().map(|name| (name, words.clone())));
            }
            "Event" => {
                file.events.extend(self.separated(",", Self::name)?);
                self.expect(";")?;
            }
            _ => file.architectures.push(self.architecture()?),
        }
        Ok(())
    }

    fn machine(&mut self, role: ControllerKind) -> Parsed<Machine> {
        let (mut initial, mut variables) = (None, Vec::new());
        self.braced(|parser| {
            if !parser.eat("State") {
                return parser.declaration().map(|variable| variables.push(variable));
            }
            let state = parser.name()?;
            if initial.replace(state.clone()).is_some() {
                return Err(state.span.error("the initial state is given twice"));
            }
            parser.expect(";")
        })?;
        let count = if self.eat("set") { Some(self.bracketed()?) } else { None };
        let name = self.name()?;
        self.expect(";")?;
        Ok(Machine { role, name, count, initial, variables })
    }

    fn bracketed(&mut self) -> Parsed<Expression> {
        self.expect("[")?;
        let size = self.expression()?;
        self.expect("]")?;
        Ok(size)
    }

    fn declaration(&mut self) -> Parsed<Declaration> {
        let declaration = self.variable()?;
        self.expect(";").map(|()| declaration)
    }

    /// Whether a type comes next, with a name after it on the same line.
    pub(super) fn is_at_declaration(&self) -> bool {
        let is_name = |index: usize| matches!(self.tokens.get(index), Some((Token::Word | Token::Quoted, _)));
        let name = if self.text(self.next + 1) == "." { self.next + 3 } else { self.next + 1 };
        let between = || &self.source.text[self.tokens[self.next].1.start..self.tokens[name].1.start];
        matches!((self.peek(), self.text(self.next + 1)), ("int" | "set", "["))
            || is_name(self.next) && is_name(name) && !between().contains('\n')
    }

    pub(super) fn variable(&mut self) -> Parsed<Declaration> {
        let ty = if self.eat("Data") {
            TypeName::Data
        } else if self.eat("ID") {
            TypeName::Node
        } else if self.eat("bool") {
            TypeName::Bool
        } else if self.eat("int") {
            self.expect("[")?;
            let low = self.expression()?;
            self.expect("..")?;
            let high = self.expression()?;
            self.expect("]")?;
            TypeName::Int(low, high)
        } else if self.eat("set") {
            let capacity = self.bracketed()?;
            self.expect("ID")?;
            TypeName::Set(capacity)
        } else if self.is_at_declaration() {
            TypeName::Named(self.path()?)
        } else {
            return Err(self.unexpected("a type").help(TYPES));
        };
        let name = self.name()?;
        let initial = if self.eat("=") { Some(self.expression()?) } else { None };
        Ok(Declaration { name, ty, initial })
    }

    fn architecture(&mut self) -> Parsed<Architecture> {
        let name = self.name()?;
        let mut architecture = Architecture {
            name,
            stable: Vec::new(),
            transient: Vec::new(),
            processes: Vec::new(),
            procedures: Vec::new(),
        };
        self.braced(|parser| {
            if parser.eat("Stable") {
                architecture.stable.extend(parser.group(Self::name)?);
            } else if parser.eat("Transient") {
                architecture.transient.extend(parser.group(Self::name)?);
            } else if parser.peek() == "Process" {
                architecture.processes.push(parser.process()?);
            } else if parser.eat("Procedure") {
                architecture.procedures.push(parser.procedure()?);
            } else {
                return Err(parser.unexpected("`Process`, `Procedure`, `Stable` or `Transient`"));
            }
            parser.eat(";");
            Ok(())
        })?;
        Ok(architecture)
    }

    fn procedure(&mut self) -> Parsed<Procedure> {
        let name = self.name()?;
        let parameter = |parser: &mut Self| {
            if ["Message", "State", "Network"].iter().any(|kind| parser.eat(kind)) {
                return parser.name().map(Parameter::Name);
            }
            match parser.variable()? {
                Declaration { initial: Some(value), .. } => Err(value.span.error("a parameter has no default")),
                declaration => Ok(Parameter::Value(Box::new(declaration))),
            }
        };
        self.expect("(")?;
        let parameters = if self.peek() == ")" { Vec::new() } else { self.separated(",", parameter)? };
        self.expect(")")?;
        Ok(Procedure { name, parameters, body: self.block()? })
    }

    fn process(&mut self) -> Parsed<Process> {
        let first = self.next;
        self.expect("Process")?;
        self.expect("(")?;
        let states = self.group(Self::name)?;
        self.expect(",")?;
        let triggers = self.group(|parser| {
            if !parser.eat("Event") {
                return parser.path().map(Cause::Named);
            }
            parser.expect("(")?;
            let event = parser.name()?;
            parser.expect(")").map(|()| Cause::Raised(event))
        })?;
        let end = if self.eat(",") && !self.eat("State") { Some(self.name()?) } else { None };
        self.expect(")")?;
        let span = self.span_from(first);
        Ok(Process { states, triggers, end, body: self.block()?, span, replaced: Vec::new() })
    }
}
