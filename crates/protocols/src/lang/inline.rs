//! Puts each procedure's body in place of its calls, and builds each message before the `send` that holds it.
//!
//! Every local variable gets a name that nothing else has, so the passes after this one know no scopes.

use std::sync::Arc;

use super::controller::check_unique;
use super::parser::MAX_NESTING;
use super::syntax::{Architecture, Declaration, Expression, ExpressionKind, File, Name, Parameter, Path, Procedure};
use super::syntax::{Statement, StatementKind, When, flatten};
use crate::sorted::SortedMap;
use crate::source::{Error, Source};

/// A procedure that calls another twice, and so on, doubles the text with each level.
const MAX_STATEMENTS: usize = 200_000;

/// What each local variable and each parameter in sight stands for.
type Bindings = SortedMap<String, Vec<Name>>;

pub fn inline_procedures(file: &mut File) -> Result<(), Error> {
    for Architecture { name, processes, procedures, .. } in &mut file.architectures {
        let machine = file.machines.iter().find(|machine| machine.name.text == name.text);
        let variables = machine.map_or(&[][..], |machine| &machine.variables);
        let mut inliner =
            Inliner { procedures, variables, calls: Vec::new(), files: Vec::new(), statements: 0, depth: 0 };
        for procedure in inliner.procedures {
            check_unique("parameter", procedure.parameters.iter().map(Parameter::name))?;
        }
        for process in processes {
            process.body = inliner.block(&process.body, &Bindings::default())?;
        }
        procedures.clear();
    }
    Ok(())
}

struct Inliner<'a> {
    procedures: &'a [Procedure],
    /// The controller's.
    variables: &'a [Declaration],
    /// The procedures being inlined, outermost first.
    calls: Vec<&'a str>,
    /// The files that have declared local variables.
    files: Vec<Arc<Source>>,
    statements: usize,
    depth: usize,
}

impl Inliner<'_> {
    /// A name for what is declared at this place. All calls of a procedure share it, since none is inside another.
    fn unique(&mut self, name: &Name) -> Name {
        let source = &name.span.source;
        let file = self.files.iter().position(|known| Arc::ptr_eq(known, source)).unwrap_or(self.files.len());
        self.files.extend((file == self.files.len()).then(|| Arc::clone(source)));
        Name { text: format!("{}{}{file}:{}", name.text, Name::MARK, name.span.bytes.start), span: name.span.clone() }
    }

    fn is_variable(&self, name: &Name) -> bool {
        self.variables.iter().any(|variable| variable.name.text == name.text)
    }

    fn declare(&mut self, declaration: &Declaration, bindings: &mut Bindings) -> Result<Declaration, Error> {
        let name = &declaration.name;
        if self.is_variable(name) || bindings.contains_key(&name.text) {
            return Err(name.span.error(format!("there is a variable `{}` already", name.text)));
        }
        if ["State", "ID", "true", "false", "undefined"].contains(&name.text.as_str()) {
            return Err(name.span.error(format!("`{}` cannot name a variable", name.text)));
        }
        let initial = declaration.initial.as_ref().map(|value| expression(value, bindings));
        let unique = self.unique(name);
        bindings.insert(name.text.clone(), vec![unique.clone()]);
        Ok(Declaration { name: unique, ty: declaration.ty.clone(), initial })
    }

    fn block(&mut self, block: &[Statement], bindings: &Bindings) -> Result<Vec<Statement>, Error> {
        let (mut bindings, mut inlined) = (bindings.clone(), Vec::new());
        self.depth += 1;
        for statement in block {
            self.statements += usize::from(!self.calls.is_empty());
            if self.statements > MAX_STATEMENTS {
                return Err(statement
                    .span
                    .error(format!("with its calls written out, this has over {MAX_STATEMENTS} statements")));
            } else if self.depth > MAX_NESTING + 1 {
                return Err(statement
                    .span
                    .error(format!("with its calls written out, this nests deeper than {MAX_NESTING}")));
            }
            self.statement(statement, &mut bindings, &mut inlined)?;
        }
        self.depth -= 1;
        Ok(inlined)
    }

    fn statement(
        &mut self,
        statement: &Statement,
        bindings: &mut Bindings,
        out: &mut Vec<Statement>,
    ) -> Result<(), Error> {
        let kind = match &statement.kind {
            StatementKind::Word(_) => statement.kind.clone(),
            StatementKind::Local(declaration) => StatementKind::Local(self.declare(declaration, bindings)?),
            StatementKind::Assert(value, text) => StatementKind::Assert(expression(value, bindings), text.clone()),
            StatementKind::Undefine(target) => StatementKind::Undefine(name(target, bindings)),
            StatementKind::Assign(target, value) => {
                let value = expression(value, bindings);
                match &value.kind {
                    ExpressionKind::Call(_, arguments) if value.builds_message() => refuse_local(arguments.first())?,
                    _ => refuse_local(Some(&value).filter(|_| target.text == "State"))?,
                }
                StatementKind::Assign(name(target, bindings), value)
            }
            StatementKind::Call(callee, arguments) => {
                let mut arguments: Vec<_> = arguments.iter().map(|argument| expression(argument, bindings)).collect();
                match (&callee.words()[..], arguments.first_mut()) {
                    (["Event"], _) => {}
                    ([_], _) => return self.call(&callee.names[0], arguments, statement, out),
                    ([.., "send" | "Send" | "mcast" | "Mcast"], Some(message)) if message.builds_message() => {
                        if let ExpressionKind::Call(_, arguments) = &message.kind {
                            refuse_local(arguments.first())?;
                        }
                        let span = message.span.clone();
                        let holder = Name { text: format!("msg{}", Name::MARK), span: span.clone() };
                        let held = ExpressionKind::Path(Path { names: vec![holder.clone()], span: span.clone() });
                        let built = std::mem::replace(message, Expression { kind: held, span });
                        out.push(Statement {
                            kind: StatementKind::Assign(holder, built),
                            span: statement.span.clone(),
                        });
                    }
                    _ => {}
                }
                StatementKind::Call(path(callee, bindings), arguments)
            }
            StatementKind::If(condition, yes, no) => StatementKind::If(
                expression(condition, bindings),
                self.block(yes, bindings)?,
                self.block(no, bindings)?,
            ),
            StatementKind::Either(first, rest) => {
                StatementKind::Either(self.block(first, bindings)?, self.block(rest, bindings)?)
            }
            StatementKind::Await(whens) => {
                let when = |when: &When| {
                    let messages = when.messages.iter().map(|message| path(message, bindings)).collect();
                    Ok(When { messages, body: self.block(&when.body, bindings)? })
                };
                StatementKind::Await(whens.iter().map(when).collect::<Result<_, Error>>()?)
            }
        };
        out.push(Statement { kind, span: statement.span.clone() });
        Ok(())
    }

    fn call(
        &mut self,
        callee: &Name,
        arguments: Vec<Expression>,
        call: &Statement,
        out: &mut Vec<Statement>,
    ) -> Result<(), Error> {
        let text = &callee.text;
        let Some(procedure) = self.procedures.iter().find(|procedure| procedure.name.text == *text) else {
            let known = self.procedures.iter().map(|procedure| &procedure.name.text);
            return Err(callee.span.error(format!("unknown procedure `{text}`")).suggest(text, known));
        };
        if self.calls.contains(&text.as_str()) {
            return Err(callee
                .span
                .error(format!("`{text}` calls itself"))
                .help("to repeat, go to a `Transient` state"));
        }
        if arguments.len() != procedure.parameters.len() {
            let problem = format!("`{text}` takes {} argument(s), not {}", procedure.parameters.len(), arguments.len());
            return Err(callee.span.error(problem).help(format!("it is declared at {}", procedure.name.span)));
        }
        let mut bindings = Bindings::default();
        for (parameter, argument) in procedure.parameters.iter().zip(arguments) {
            match parameter {
                Parameter::Value(declaration) => {
                    let local = Declaration { initial: Some(argument), ..self.declare(declaration, &mut bindings)? };
                    out.push(Statement { kind: StatementKind::Local(local), span: call.span.clone() });
                }
                Parameter::Name(name) => {
                    let missing = || argument.span.error(format!("`{}` takes a name, not a value", name.text));
                    bindings.insert(name.text.clone(), argument.as_path().ok_or_else(missing)?.names.clone());
                }
            }
        }
        // A message that the procedure builds leaves its caller's of that name alone.
        for statement in flatten(&procedure.body) {
            if let StatementKind::Assign(holder, value) = &statement.kind
                && value.builds_message()
                && !self.is_variable(holder)
            {
                let own = Name { text: format!("{}{}{text}", holder.text, Name::MARK), span: holder.span.clone() };
                bindings.entry(holder.text.clone()).or_insert(vec![own]);
            }
        }
        self.calls.push(&procedure.name.text);
        out.append(&mut self.block(&procedure.body, &bindings)?);
        self.calls.pop();
        Ok(())
    }
}

/// Where the name of a message or of a state is due.
fn refuse_local(named: Option<&Expression>) -> Result<(), Error> {
    match named.and_then(Expression::as_name).filter(|name| name.text.contains(Name::MARK)) {
        Some(local) => {
            let error = local.span.error(format!("`{}` is a variable, and a name is needed here", local.as_written()));
            Err(error.help("a procedure takes a name as `Message NAME` or `State NAME`"))
        }
        None => Ok(()),
    }
}

fn name(name: &Name, bindings: &Bindings) -> Name {
    let text = bindings.get(&name.text).and_then(|names| names.last()).unwrap_or(name).text.clone();
    Name { text, span: name.span.clone() }
}

fn path(path: &Path, bindings: &Bindings) -> Path {
    let (first, rest) = path.names.split_first().expect("a path is never empty");
    let Some(bound) = bindings.get(&first.text) else { return path.clone() };
    // A fault in a name that was passed is the caller's.
    let is_local = bound[0].text.contains(Name::MARK);
    let head = if is_local { vec![name(first, bindings)] } else { bound.clone() };
    Path { names: [&head, rest].concat(), span: path.span.clone() }
}

fn expression(value: &Expression, bindings: &Bindings) -> Expression {
    let inner = |value: &Expression| Box::new(expression(value, bindings));
    let kind = match &value.kind {
        ExpressionKind::Number(_) => value.kind.clone(),
        ExpressionKind::Path(names) => ExpressionKind::Path(path(names, bindings)),
        ExpressionKind::Call(callee, arguments) => {
            let callee = if callee.names.len() == 1 { callee.clone() } else { path(callee, bindings) };
            ExpressionKind::Call(callee, arguments.iter().map(|argument| expression(argument, bindings)).collect())
        }
        ExpressionKind::Not(value) => ExpressionKind::Not(inner(value)),
        ExpressionKind::Binary(operator, left, right) => ExpressionKind::Binary(*operator, inner(left), inner(right)),
    };
    Expression { kind, span: value.span.clone() }
}
