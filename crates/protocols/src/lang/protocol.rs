//! Reads a protocol: its shared vocabulary, then its cache and its directory.

use std::sync::Arc;

use super::controller::{build, check_unique, machine};
use super::expression::Globals;
use super::extend::read_file;
use super::invariant;
use super::syntax::{ControllerKind, Expression, ExpressionKind, File, Machine, Name, StatementKind};
use crate::fsm::{Enumeration, Expr, Field, Message, Network, Protocol, Side, Variable, Vocabulary};
use crate::sorted::SortedMap;
use crate::source::{Error, Source};

const MAX_MESSAGES: usize = 1000;

/// Each of the `sources` extends the next.
pub fn read_protocol(sources: &[Arc<Source>], name: &str, side: Side) -> Result<Protocol, Error> {
    let file = read_file(sources)?;
    if let Some(shim) = file.machines.iter().find(|machine| machine.role == ControllerKind::Shim) {
        return Err(shim.name.span.error("this is a shim, not a protocol").help("name it as `shim` in a system file"));
    }
    let whole = sources[0].span(0..0);
    let (cache, cache_architecture) = machine(&file, ControllerKind::Cache, &whole)?;
    let (directory, directory_architecture) = machine(&file, ControllerKind::Directory, &whole)?;
    if let Some(count) = &directory.count {
        return Err(count.span.error("a protocol has one directory"));
    }
    let mut constants = constants(&file);
    let caches = cache_count(cache, &mut constants, side)?;
    let mut globals = Globals {
        constants,
        enumerations: enumerations(&file)?,
        vocabularies: Vec::new(),
        directory: directory.name.text.clone(),
        caches: vec![(cache.name.text.clone(), side)],
    };
    let vocabulary = vocabulary(&file, &globals, side)?;
    globals.vocabularies.push(&vocabulary);
    let cache = build(&file, cache, cache_architecture, &globals)?;
    let directory = build(&file, directory, directory_architecture, &globals)?;
    let mut protocol = Protocol {
        name: name.to_owned(),
        vocabulary: vocabulary.clone(),
        invariants: Vec::new(),
        cache,
        directory,
        caches,
        takes_first: file.takes_first.unwrap_or(false),
    };
    if sources.len() > 1 {
        protocol.remove_orphaned_handlers();
    }
    protocol.complete();
    let invariants = file.invariants.iter().map(|(name, text)| invariant::read(name, text, &protocol.cache, &globals));
    protocol.invariants = invariants.collect::<Result<_, _>>()?;
    if !file.has_masks() {
        protocol.do_without_masks();
    }
    Ok(protocol)
}

pub(super) fn constants(file: &File) -> SortedMap<String, Expr> {
    file.constants.iter().map(|(name, value)| (name.text.clone(), Expr::Int(*value))).collect()
}

pub(super) fn enumerations(file: &File) -> Result<Vec<Arc<Enumeration>>, Error> {
    let declare = |(name, members): &(Name, Vec<Name>)| {
        check_unique("member", members)?;
        let members = members.iter().map(|member| member.text.clone()).collect();
        Ok(Arc::new(Enumeration { name: name.text.clone(), members }))
    };
    file.enumerations.iter().map(declare).collect()
}

/// The number of caches in the file. The constant that gives it comes to mean however many are checked.
fn cache_count(cache: &Machine, constants: &mut SortedMap<String, Expr>, side: Side) -> Result<usize, Error> {
    let Some(count) = &cache.count else { return Ok(2) };
    let value = match (&count.kind, count.as_name().and_then(|name| constants.get_mut(&name.text))) {
        (ExpressionKind::Number(value), _) => Some(Expr::Int(*value)),
        (_, constant) => constant.map(|constant| std::mem::replace(constant, Expr::cache_count(side))),
    };
    match value {
        Some(Expr::Int(value @ 1..)) => Ok(value as usize),
        _ => Err(count.span.error("expected a positive number, or a constant that is one")),
    }
}

fn vocabulary(file: &File, globals: &Globals<'_>, side: Side) -> Result<Vocabulary, Error> {
    let networks = file.networks.iter().map(|(name, ordered)| Network { name: name.text.clone(), ordered: *ordered });
    let mut vocabulary = Vocabulary {
        side,
        networks: networks.collect(),
        enumerations: globals.enumerations.clone(),
        formats: Vec::new(),
        messages: Vec::new(),
        aliases: Vec::new(),
    };
    for (name, declarations) in &file.formats {
        check_unique("field", declarations.iter().map(|declaration| &declaration.name))?;
        let mut fields = vec![Field::source()];
        for declaration in declarations {
            if ["src", "dst"].contains(&declaration.name.text.as_str()) {
                return Err(declaration.name.span.error("every message has `src` and `dst` already"));
            }
            let Variable { name, ty, initial, .. } = globals.declare(declaration)?;
            fields.push(Field {
                name,
                ty,
                default: if declaration.initial.is_some() { initial } else { Expr::Undefined },
            });
        }
        vocabulary.formats.push(Message { name: name.text.clone(), fields });
    }
    let statements = || file.architectures.iter().flat_map(|architecture| architecture.statements());
    for statement in statements() {
        if let StatementKind::Assign(_, value) = &statement.kind
            && let ExpressionKind::Call(format, arguments) = &value.kind
            && let Some(name) = arguments.first().and_then(Expression::as_name)
            && value.builds_message()
        {
            let Some(layout) = vocabulary.formats.iter().find(|known| known.name == format.text()).cloned() else {
                let known = vocabulary.formats.iter().map(|known| &known.name);
                return Err(format
                    .span
                    .error(format!("unknown message format `{}`", format.text()))
                    .suggest(&format.text(), known));
            };
            add_message(&mut vocabulary, name, &layout.fields)?;
        }
    }
    for statement in statements() {
        if let StatementKind::Await(whens) = &statement.kind {
            whens
                .iter()
                .flat_map(|when| &when.messages)
                .try_for_each(|path| add_unsent(&mut vocabulary, &path.names[0]))?;
        }
    }
    file.aliases.iter().try_for_each(|(alias, target)| add_alias(&mut vocabulary, alias, target))?;
    Ok(vocabulary)
}

fn add_alias(vocabulary: &mut Vocabulary, alias: &Name, target: &Name) -> Result<(), Error> {
    if vocabulary.message_named(&alias.text).is_some() {
        return Err(alias.span.error(format!("`{}` names a message already", alias.text)));
    }
    let message = vocabulary.message_named(&target.text).ok_or_else(|| {
        let known = vocabulary.messages.iter().map(|known| &known.name);
        target.span.error(format!("unknown message `{}`", target.text)).suggest(&target.text, known)
    })?;
    vocabulary.aliases.push((alias.text.clone(), message));
    Ok(())
}

/// A message has the fields of every format that it is built with.
fn add_message(vocabulary: &mut Vocabulary, name: &Name, fields: &[Field]) -> Result<(), Error> {
    if vocabulary.messages.len() >= MAX_MESSAGES {
        return Err(name.span.error(format!("a protocol has at most {MAX_MESSAGES} messages")));
    }
    let index = vocabulary.message_named(&name.text).map_or(vocabulary.messages.len(), |id| id.1);
    if index == vocabulary.messages.len() {
        vocabulary.messages.push(Message { name: name.text.clone(), fields: Vec::new() });
    }
    let message = &mut vocabulary.messages[index];
    for field in fields {
        match message.field(&field.name) {
            None => message.fields.push(field.clone()),
            Some(known) if message.fields[known.0] == *field => {}
            Some(_) => {
                return Err(name.span.error(format!("`{}` is built with two types of `{}`", name.text, field.name)));
            }
        }
    }
    Ok(())
}

/// Waiting for a message that nothing sends is a bug for the checker to show, unless it is a slip of the pen.
fn add_unsent(vocabulary: &mut Vocabulary, name: &Name) -> Result<(), Error> {
    if vocabulary.message_named(&name.text).is_some() {
        return Ok(());
    }
    let is_near =
        |known: &&Message| strsim::damerau_levenshtein(&known.name.to_lowercase(), &name.text.to_lowercase()) <= 1;
    if let Some(near) = vocabulary.messages.iter().find(is_near) {
        return Err(name
            .span
            .error(format!("unknown message `{}`", name.text))
            .help(format!("did you mean `{}`?", near.name)));
    }
    let mut fields = vec![Field::source()];
    for field in vocabulary.formats.iter().flat_map(|format| &format.fields) {
        fields.extend(fields.iter().all(|known| known.name != field.name).then(|| field.clone()));
    }
    add_message(vocabulary, name, &fields)
}
