//! Builds one controller from its machine declaration and its `Architecture`.

use foldhash::HashSet;

use super::expression::Globals;
use super::process::Lowering;
use super::syntax::{Architecture, Cause, ControllerKind, File, Machine, Name, Process, StatementKind, flatten};
use crate::fsm::{Access, AccessId, AccessKind, Controller, Extent, State, StateId, Trigger, Type};
use crate::label::{Label, Order, Scope};
use crate::source::{Error, Span};

const MAX_ACCESSES: usize = 64;
const MAX_EVENTS: usize = 16;

pub fn check_unique<'a>(what: &str, names: impl IntoIterator<Item = &'a Name>) -> Result<(), Error> {
    let mut seen = HashSet::default();
    match names.into_iter().find(|name| !seen.insert(name.text.as_str())) {
        Some(name) => Err(name.span.error(format!("the {what} `{}` is declared twice", name.text))),
        None => Ok(()),
    }
}

/// The file's one machine of this role, and its architecture.
pub fn machine<'a>(
    file: &'a File,
    role: ControllerKind,
    whole: &Span,
) -> Result<(&'a Machine, &'a Architecture), Error> {
    let names = || file.machines.iter().map(|machine| &machine.name.text);
    if let Some(Architecture { name, .. }) =
        file.architectures.iter().find(|one| names().all(|known| *known != one.name.text))
    {
        return Err(name.span.error(format!("no controller is named `{}`", name.text)).suggest(&name.text, names()));
    }
    let mut machines = file.machines.iter().filter(|machine| machine.role == role);
    let machine = machines.next().ok_or_else(|| whole.error(format!("the file declares no `{role:?}`")))?;
    if let Some(second) = machines.next() {
        return Err(second.name.span.error(format!("a file has only one `{role:?}`")));
    }
    let architecture = file.architectures.iter().find(|architecture| architecture.name.text == machine.name.text);
    let missing = || machine.name.span.error(format!("`{}` has no `Architecture`", machine.name.text));
    Ok((machine, architecture.ok_or_else(missing)?))
}

pub fn build(
    file: &File,
    machine: &Machine,
    architecture: &Architecture,
    globals: &Globals<'_>,
) -> Result<Controller, Error> {
    let is_directory = machine.role == ControllerKind::Directory;
    let controller = Controller {
        name: machine.name.text.clone(),
        span: architecture.name.span.clone(),
        variables: variables(machine, globals)?,
        states: states(machine, architecture)?,
        accesses: accesses(file, machine.role, architecture, globals)?,
        events: if is_directory { Vec::new() } else { events(file, architecture) },
    };
    if controller.accesses.len() > MAX_ACCESSES || controller.events.len() > MAX_EVENTS {
        return Err(controller.span.error(format!("the limit is {MAX_ACCESSES} accesses and {MAX_EVENTS} events")));
    }
    let mut lowering = Lowering::new(globals, machine.role, controller);
    for process in &architecture.processes {
        let triggers: Vec<Trigger> =
            process.triggers.iter().map(|cause| trigger(&lowering, cause)).collect::<Result<_, _>>()?;
        let end = process.end.as_ref().map(|end| lowering.state(end)).transpose()?;
        for (row, state) in process.states.iter().enumerate() {
            let start = lowering.state(state)?;
            for (_, &trigger) in triggers.iter().enumerate().filter(|one| !process.replaced.contains(&(row, one.0))) {
                lowering.process(process, start, trigger, &triggers, end.unwrap_or(start))?;
            }
        }
    }
    let mut controller = lowering.finish();
    check_accesses(&controller)?;
    controller.simplify();
    Ok(controller)
}

/// A core can always begin an access in a stable state. A fence concerns no block, so it runs on
/// one that the cache does not hold.
fn check_accesses(controller: &Controller) -> Result<(), Error> {
    for access in controller.access_ids().filter(|&access| controller[access].kind != AccessKind::Evict) {
        let (trigger, name) = (Trigger::Access(access), &controller[access].name);
        let is_fence = controller[access].kind == AccessKind::Fence;
        for state in controller.stable_states() {
            let is_due = !is_fence || state == StateId::INITIAL;
            let State { span, name: state_name, .. } = &controller[state];
            match controller.handler(state, trigger) {
                None if is_due => {
                    let error = span.error(format!("state `{state_name}` has no process for `{name}`"));
                    return Err(error.help(format!("add `Process({state_name}, {name})`")));
                }
                Some(handler) if handler.body.may_stall() => {
                    return Err(handler.span.error("a stable state cannot stall an access"));
                }
                Some(handler)
                    if is_fence
                        && controller.transaction(state, trigger).ends.iter().any(|&end| end != StateId::INITIAL)
                        || !is_due =>
                {
                    return Err(handler
                        .span
                        .error("a fence concerns no block, so it begins and ends in the initial state"));
                }
                _ => {}
            }
        }
    }
    Ok(())
}

fn trigger(lowering: &Lowering<'_>, cause: &Cause) -> Result<Trigger, Error> {
    let path = match cause {
        Cause::Raised(event) => return lowering.event(event).map(Trigger::Raised),
        Cause::Named(path) => path,
    };
    let controller = &lowering.controller;
    if let [name] = &path.names[..] {
        let access = controller.access_named(&name.text).map(Trigger::Access);
        if let Some(trigger) = access.or(lowering.event(name).ok().map(Trigger::Event)) {
            return Ok(trigger);
        }
    }
    lowering.globals.message(&path.names).map(Trigger::Message).map_err(|error| {
        let messages = lowering.globals.vocabularies.iter().flat_map(|all| &all.messages).map(|message| &message.name);
        let known = messages.chain(controller.accesses.iter().map(|access| &access.name)).chain(&controller.events);
        let text = path.text();
        let unknown = path.span.error(format!("`{text}` is not an access, an event or a message that is ever sent"));
        if lowering.role == ControllerKind::Shim { error } else { unknown.suggest(&text, known) }
    })
}

/// The declared variables, with the block's data first.
fn variables(machine: &Machine, globals: &Globals<'_>) -> Result<Vec<crate::fsm::Variable>, Error> {
    let mut variables: Vec<_> =
        machine.variables.iter().map(|variable| globals.declare(variable)).collect::<Result<_, _>>()?;
    let data = variables.iter().position(|variable| variable.ty == Type::Data);
    let missing =
        || machine.name.span.error(format!("`{}` has no `Data` variable to hold the block", machine.name.text));
    variables[..=data.ok_or_else(missing)?].rotate_right(1);
    Ok(variables)
}

/// The declared states, with the initial one first.
fn states(machine: &Machine, architecture: &Architecture) -> Result<Vec<State>, Error> {
    let missing =
        || machine.name.span.error(format!("`{}` has no initial state", machine.name.text)).help("add `State NAME;`");
    let initial = machine.initial.as_ref().ok_or_else(missing)?;
    let Some(index) = architecture.stable.iter().position(|state| state.text == initial.text) else {
        let known = architecture.stable.iter().map(|state| &state.text);
        return Err(initial
            .span
            .error(format!("`{}` is not a stable state", initial.text))
            .suggest(&initial.text, known));
    };
    let declare = |stable: bool| move |name: &Name| State::new(name.text.clone(), stable, name.span.clone());
    let stable = architecture.stable.iter().map(declare(true));
    let mut states: Vec<State> = stable.chain(architecture.transient.iter().map(declare(false))).collect();
    states[..=index].rotate_right(1);
    Ok(states)
}

fn trigger_names(process: &Process) -> impl Iterator<Item = &str> {
    process.triggers.iter().filter_map(|cause| match cause {
        Cause::Named(path) if path.names.len() == 1 => Some(path.names[0].text.as_str()),
        _ => None,
    })
}

/// A directory has the evictions for which it has a process.
fn accesses(
    file: &File,
    role: ControllerKind,
    architecture: &Architecture,
    globals: &Globals<'_>,
) -> Result<Vec<Access>, Error> {
    let is_handled = |name: &str| architecture.processes.iter().flat_map(trigger_names).any(|used| used == name);
    let is_implied = |name: &str| is_handled(name) && file.accesses.iter().all(|(declared, _)| declared.text != name);
    let access = |name: &str, kind, order| Access {
        name: name.to_owned(),
        kind,
        label: Label::new(order, Scope::System),
        extent: usual_extent(kind),
    };
    let mut accesses = Vec::new();
    if role == ControllerKind::Cache {
        let plain = if is_implied("acquire") || is_implied("release") { Order::Weak } else { Order::Sc };
        accesses.extend([access("load", AccessKind::Read, plain), access("store", AccessKind::Write, plain)]);
        accesses.extend(is_implied("acquire").then(|| access("acquire", AccessKind::Read, Order::Acquire)));
        accesses.extend(is_implied("release").then(|| access("release", AccessKind::Write, Order::Release)));
    }
    accesses.extend(is_implied("evict").then(|| access("evict", AccessKind::Evict, Order::Sc)));
    for (name, words) in &file.accesses {
        let declared = declared_access(name, words)?;
        if role == ControllerKind::Shim && declared.kind != AccessKind::Evict {
            return Err(name.span.error("a shim has no core, so its only accesses are evictions"));
        }
        match [AccessId::LOAD, AccessId::STORE]
            .into_iter()
            .find(|id| role == ControllerKind::Cache && accesses[id.0].name == name.text)
        {
            Some(plain) if accesses[plain.0].kind == declared.kind => accesses[plain.0] = declared,
            Some(plain) => {
                return Err(name.span.error(format!("`{}` must be a {}", name.text, accesses[plain.0].kind.name())));
            }
            None => accesses.push(declared),
        }
    }
    if role == ControllerKind::Directory {
        let is_message = |name: &str| globals.vocabularies.iter().any(|all| all.message_named(name).is_some());
        accesses.retain(|one| one.kind == AccessKind::Evict && is_handled(&one.name) && !is_message(&one.name));
    }
    Ok(accesses)
}

fn usual_extent(kind: AccessKind) -> Extent {
    if kind == AccessKind::Write { Extent::Partial } else { Extent::Whole }
}

fn declared_access(name: &Name, words: &[Name]) -> Result<Access, Error> {
    use AccessKind::{Evict, Fence, Read, Rmw, Write};
    let kinds = [Read, Write, Rmw, Fence, Evict];
    let Some(kind) = kinds.into_iter().find(|kind| kind.name() == words[0].text) else {
        let error = words[0].span.error(format!("unknown kind of access `{}`", words[0].text));
        return Err(error.suggest(&words[0].text, kinds.map(AccessKind::name)));
    };
    let (mut order, mut scope, mut extent, mut non_temporal) = (None, None, None, false);
    for word in &words[1..] {
        let known_order = Order::WORDS.iter().find(|(text, _)| *text == word.text);
        let is_repeated = match (word.text.as_str(), known_order) {
            (_, Some(&(_, known))) => order.replace(known).is_some(),
            ("cluster", _) => scope.replace(Scope::Cluster).is_some(),
            ("system", _) => scope.replace(Scope::System).is_some(),
            ("whole" | "partial", _) if kind != Write || extent.is_some() => {
                return Err(word.span.error("only a write is `whole` or `partial`, and never both"));
            }
            ("whole", _) => extent.replace(Extent::Whole).is_some(),
            ("partial", _) => extent.replace(Extent::Partial).is_some(),
            ("nt", _) => std::mem::replace(&mut non_temporal, true),
            (text, _) => {
                let known =
                    Order::WORDS.iter().map(|(text, _)| *text).chain(["cluster", "system", "nt", "whole", "partial"]);
                return Err(word.span.error(format!("unknown label `{text}`")).suggest(text, known));
            }
        };
        if is_repeated {
            return Err(word.span.error("an access has one order and one scope"));
        }
    }
    let label = Label { order: order.unwrap_or(Order::Sc), scope: scope.unwrap_or(Scope::System), non_temporal };
    Ok(Access { name: name.text.clone(), kind, label, extent: extent.unwrap_or(usual_extent(kind)) })
}

/// Events need no declaration if a process handles them, and they are raised or marked done in it.
fn events(file: &File, architecture: &Architecture) -> Vec<String> {
    let mut mentioned = HashSet::default();
    for statement in architecture.statements() {
        if let StatementKind::Call(path, arguments) = &statement.kind
            && path.words() == ["Event"]
        {
            mentioned.extend(arguments.iter().filter_map(|argument| argument.as_name()).map(|name| name.text.as_str()));
        }
    }
    let is_access = |name: &str| {
        ["load", "store", "acquire", "release", "evict"].contains(&name)
            || file.accesses.iter().any(|(access, _)| access.text == name)
    };
    let mut events: Vec<String> = file.events.iter().map(|event| event.text.clone()).collect();
    for process in &architecture.processes {
        for name in trigger_names(process).filter(|name| !is_access(name)) {
            let is_statement = ["break", "next", "stall", "unhandled", "complete"].contains(&name);
            let is_marker =
                |kind: &StatementKind| !is_statement && matches!(kind, StatementKind::Word(word) if word.text == name);
            let is_event =
                mentioned.contains(name) || flatten(&process.body).iter().any(|statement| is_marker(&statement.kind));
            if is_event && !events.iter().any(|event| event == name) {
                events.push(name.to_owned());
            }
        }
    }
    events
}
