//! Lays a file over the one that it extends: a declaration replaces its namesake, and a process replaces those for the
//! same state and trigger. All else is added.

use std::sync::Arc;

use super::controller::check_unique;
use super::inline::inline_procedures;
use super::parser::parse;
use super::syntax::{Architecture, Cause, File, Machine, Name, Process};
use crate::source::{Error, Source};

/// The first file with all that it inherits from the others, each of which extends the next. No procedure is left in it.
pub fn read_file(sources: &[Arc<Source>]) -> Result<File, Error> {
    let mut file = File::default();
    for source in sources.iter().rev() {
        let own = parse(source)?;
        check_declarations(&own)?;
        extend(&mut file, own)?;
    }
    inline_procedures(&mut file).map(|()| file)
}

/// A file may replace what it inherits, but not what it declares itself.
fn check_declarations(file: &File) -> Result<(), Error> {
    check_unique("constant", file.constants.iter().map(|(name, _)| name))?;
    check_unique("network", file.networks.iter().map(|(name, _)| name))?;
    check_unique("enumeration", file.enumerations.iter().map(|(name, _)| name))?;
    check_unique("message format", file.formats.iter().map(|(name, _)| name))?;
    check_unique("invariant", file.invariants.iter().map(|(name, _)| name))?;
    check_unique("access", file.accesses.iter().map(|(name, _)| name))?;
    check_unique("controller", file.machines.iter().map(|machine| &machine.name))?;
    check_unique("architecture", file.architectures.iter().map(|architecture| &architecture.name))?;
    for machine in &file.machines {
        check_unique("variable", machine.variables.iter().map(|variable| &variable.name))?;
    }
    file.architectures.iter().try_for_each(|architecture| {
        check_unique("state", architecture.stable.iter().chain(&architecture.transient))?;
        check_unique("procedure", architecture.procedures.iter().map(|procedure| &procedure.name))
    })
}

fn replace_or_add<T>(inherited: &mut Vec<T>, own: Vec<T>, name: fn(&T) -> &Name) {
    let count = inherited.len();
    for item in own {
        match inherited[..count].iter_mut().find(|other| name(other).text == name(&item).text) {
            Some(namesake) => *namesake = item,
            None => inherited.push(item),
        }
    }
}

fn extend(file: &mut File, own: File) -> Result<(), Error> {
    file.declares_masks |= own.declares_masks;
    replace_or_add(&mut file.constants, own.constants, |item| &item.0);
    replace_or_add(&mut file.networks, own.networks, |item| &item.0);
    replace_or_add(&mut file.enumerations, own.enumerations, |item| &item.0);
    replace_or_add(&mut file.formats, own.formats, |item| &item.0);
    replace_or_add(&mut file.accesses, own.accesses, |item| &item.0);
    replace_or_add(&mut file.invariants, own.invariants, |item| &item.0);
    replace_or_add(&mut file.events, own.events, |name| name);
    replace_or_add(&mut file.aliases, own.aliases, |item| &item.0);
    file.takes_first = own.takes_first.or(file.takes_first);
    for machine in own.machines {
        match file.machines.iter_mut().find(|other| other.name.text == machine.name.text) {
            Some(inherited) => extend_machine(inherited, machine)?,
            None => file.machines.push(machine),
        }
    }
    for architecture in own.architectures {
        match file.architectures.iter_mut().find(|other| other.name.text == architecture.name.text) {
            Some(inherited) => extend_architecture(inherited, architecture),
            None => file.architectures.push(architecture),
        }
    }
    Ok(())
}

fn extend_machine(inherited: &mut Machine, own: Machine) -> Result<(), Error> {
    if inherited.role != own.role {
        let problem = format!("`{}` is a `{:?}` in the file that this one extends", own.name.text, inherited.role);
        return Err(own.name.span.error(problem));
    }
    inherited.count = own.count.or(inherited.count.take());
    inherited.initial = own.initial.or(inherited.initial.take());
    replace_or_add(&mut inherited.variables, own.variables, |variable| &variable.name);
    Ok(())
}

fn extend_architecture(inherited: &mut Architecture, own: Architecture) {
    let is_among = |states: &[Name], state: &Name| states.iter().any(|other| other.text == state.text);
    inherited.stable.retain(|state| !is_among(&own.transient, state));
    inherited.transient.retain(|state| !is_among(&own.stable, state));
    for process in &mut inherited.processes {
        for (row, state) in process.states.iter().enumerate() {
            for (column, trigger) in process.triggers.iter().enumerate() {
                let replaces = |other: &Process| {
                    is_among(&other.states, state) && other.triggers.iter().any(|one| is_same(one, trigger))
                };
                process.replaced.extend(own.processes.iter().any(replaces).then_some((row, column)));
            }
        }
    }
    inherited.name = own.name;
    inherited.processes.extend(own.processes);
    replace_or_add(&mut inherited.stable, own.stable, |name| name);
    replace_or_add(&mut inherited.transient, own.transient, |name| name);
    replace_or_add(&mut inherited.procedures, own.procedures, |procedure| &procedure.name);
}

fn is_same(one: &Cause, other: &Cause) -> bool {
    match (one, other) {
        (Cause::Named(one), Cause::Named(other)) => one.words() == other.words(),
        (Cause::Raised(one), Cause::Raised(other)) => one.text == other.text,
        _ => false,
    }
}
