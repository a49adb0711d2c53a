//! One controller's handlers: for each trigger, a guard that says whether it stalls, and a procedure.

use itertools::Itertools;

use super::block::{CHOICE, READS, WRITES};
use super::expr::Context;
use super::ghost;
use super::layout::{Class, Layout};
use super::network;
use super::text::{all, branch, nest, printable, routine, switch, when};
use super::unsure::Variables;
use crate::fsm::{AccessId, AccessKind, Action, Body, Destination, EventId, Exit, Expr, FieldId, Operator, Send};
use crate::fsm::{StateId, Trigger, VarId};
use crate::semantics::Role;
use crate::sorted::SortedMap;

/// The word in the name of a trigger's procedure. Its guard has `can_` before that.
pub fn word(class: &Class<'_>, trigger: Trigger) -> String {
    let controller = class.machine.controller;
    match trigger {
        Trigger::Access(access) => format!("begin_{}", controller[access].name),
        Trigger::Event(event) => format!("visit_{}", controller[event]),
        Trigger::Raised(event) => format!("resume_{}", controller[event]),
        Trigger::Message(_) => "receive".to_owned(),
    }
}

pub fn guard_word(class: &Class<'_>, trigger: Trigger) -> String {
    format!("can_{}", word(class, trigger))
}

/// The whole guard of an access by the block `b`. The cheap test comes first, since a call costs Rumur dearly.
pub fn can_begin(layout: &Layout<'_>, class: &Class<'_>, access: AccessId, node: &str, address: &str) -> String {
    let guard = layout.ask(class, &guard_word(class, Trigger::Access(access)), node, address);
    when(class.has_pending(), "isundefined(b.pending) & ") + &guard
}

/// The events that the class's blocks raise, each with whether the others handle it in one step.
pub fn events<'a>(class: &'a Class<'_>) -> impl Iterator<Item = (EventId, bool)> + 'a {
    class.machine.events.iter().copied().filter(|_| class.role != Role::Directory)
}

/// Whether the trigger can ever be taken: a litmus test needs only some accesses.
pub fn is_used(layout: &Layout<'_>, class: &Class<'_>, access: AccessId) -> bool {
    let Some(litmus) = &layout.subject.litmus else { return class.accesses().contains(&access) };
    let (cores, is_here) = (&litmus.cores, |cache| class.nodes.contains(&cache));
    let reads_finals = !cores.test.final_locations().is_empty();
    (class.kind(access) == AccessKind::Evict && class.accesses().contains(&access))
        || (access == AccessId::LOAD && class.role == Role::Cache)
        || cores.ops.iter().any(|op| op.access == Some(access) && is_here(op.cache))
        || cores.threads.iter().any(|&(cache, read)| reads_finals && read == access && is_here(cache))
}

pub fn procedures(layout: &Layout<'_>, class: &Class<'_>) -> String {
    let accesses = class.machine.controller.access_ids().filter(|&access| is_used(layout, class, access));
    let events = events(class).flat_map(|(event, _)| [Trigger::Event(event), Trigger::Raised(event)]);
    let triggers = accesses.map(Trigger::Access).chain(events);
    let others = triggers.map(|trigger| guard(layout, class, trigger) + &procedure(layout, class, trigger));
    when(class.has_pending(), perform(layout, class)) + &receive(layout, class) + &others.collect::<String>()
}

fn perform(layout: &Layout<'_>, class: &Class<'_>) -> String {
    let (data, address) = (class.variable(VarId::DATA), layout.address());
    let is_strong = layout.has_strong(class);
    let floating = ghost::floating(layout, class, address);
    let checked = when(ghost::has_floats(layout), format!("{floating}, ")) + address;
    let read = [
        format!("assert !isundefined({data}.value) \"bad-value: reads undefined data\";\n"),
        when(layout.has_updates(), format!("assert isundefined({data}.operation) \"bad-value: reads an operand\";\n")),
        when(is_strong, format!("if b.strong then checkRead({checked}, {data}.value); end;\n")),
    ];
    let write = [
        when(layout.chooses(class), "if isundefined(b.operand.value) then b.operand.value := choice; end;\n"),
        if layout.has_updates() {
            branch(
                "b.pending = updating",
                &format!("{data} := updated({data}, b.operand);\n"),
                &format!("{data} := b.operand;\n"),
            )
        } else {
            format!("{data} := b.operand;\n")
        },
        when(is_strong, format!("if b.strong then noteWrite({checked}, {data}.value); end;\n")),
    ];
    let is_chosen = when(layout.chooses(class), " | b.word = anyWord & choice < 2");
    let writes = WRITES.to_owned() + &when(layout.has_words(class), format!(" & (isundefined(b.word){is_chosen})"));
    let body = [
        "assert !isundefined(b.pending) \"bad-value: no access is pending\";\n".to_owned(),
        branch(READS, &read.concat(), ""),
        when(layout.subject.litmus.is_some(), format!("complete(self, {address}, {data});\n")),
        branch(&writes, &write.concat(), ""),
        when(layout.has_words(class), "undefine b.word;\n"),
        when(is_strong && ghost::has_floats(layout), format!("undefine {floating};\n")),
        format!("undefine b.pending; undefine b.operand;{}\n", when(is_strong, " undefine b.strong;")),
    ];
    let head = format!("procedure {}({})", layout.name(class, "perform"), layout.parameters(class).join("; "));
    routine(&head, "", &layout.with_block(class, &body.concat()))
}

/// The condition under which a body stalls, in terms of the variables before it runs.
fn stalls(body: &Body, mut assigned: SortedMap<VarId, Expr>) -> Expr {
    let now = |expr: &Expr, assigned: &SortedMap<VarId, Expr>| {
        expr.map_leaves(&mut |leaf| match leaf {
            Expr::Var(variable) => assigned.get(variable).unwrap_or(leaf).clone(),
            _ => leaf.clone(),
        })
    };
    for statement in &body.statements {
        if let Action::Assign(variable, value) = &statement.action {
            assigned.insert(*variable, now(value, &assigned));
        }
    }
    let Exit::Branch(condition, yes, no) = &body.exit else { return Expr::Bool(body.exit == Exit::Stall) };
    let condition = now(condition, &assigned);
    let side = |taken: Expr, body: &Body| match stalls(body, assigned.clone()) {
        Expr::Bool(false) => None,
        Expr::Bool(true) => Some(taken),
        deeper => Some(Expr::binary(Operator::And, taken, deeper)),
    };
    let sides = [side(condition.clone(), yes), side(Expr::Not(Box::new(condition)), no)].into_iter().flatten();
    sides.reduce(|one, other| Expr::binary(Operator::Or, one, other)).unwrap_or(Expr::Bool(false))
}

/// The body with each choice made by the rule's `way`, which is at least `first` here.
pub fn numbered(body: &Body, first: usize) -> Body {
    let Exit::Branch(condition, yes, no) = &body.exit else { return body.clone() };
    let (condition, later) = match condition {
        Expr::Choice => {
            let later = first + yes.alternatives();
            (Expr::binary(Operator::Less, Expr::Choice, Expr::Int(later as i64)), later)
        }
        _ => (condition.clone(), first),
    };
    Body::branch(condition, numbered(yes, first), numbered(no, later)).after(body.statements.clone())
}

/// The statement that says whether the body can run.
fn answer(context: Context<'_>, body: &Body) -> String {
    let runs = match stalls(&numbered(body, 0), SortedMap::new()) {
        Expr::Bool(stalls) => Expr::Bool(!stalls),
        Expr::Not(runs) => *runs,
        stalls => Expr::Not(Box::new(stalls)),
    };
    format!("return {};\n", context.condition(&runs))
}

/// The states that handle the trigger. A state waits for one event only.
pub fn bodies<'a>(class: &'a Class<'_>, trigger: Trigger) -> impl Iterator<Item = (StateId, &'a Body)> {
    let controller = class.machine.controller;
    let is_awaited =
        move |&state: &StateId| !matches!(trigger, Trigger::Raised(event) if controller[state].raises() != Some(event));
    let body = move |state| Some((state, &controller.handler(state, trigger)?.body));
    controller.state_ids().filter(is_awaited).filter_map(body)
}

fn guard(layout: &Layout<'_>, class: &Class<'_>, trigger: Trigger) -> String {
    let (controller, context) = (class.machine.controller, Context { layout, class, trigger });
    let handled = bodies(class, trigger).map(|(state, body)| (state, answer(context, body)));
    let ignores = |&state: &StateId| {
        matches!(trigger, Trigger::Event(_)) && !layout.is_alone() && controller.handler(state, trigger).is_none()
    };
    let ignored = controller.stable_states().filter(ignores).map(|state| (state, "return true;\n".to_owned()));
    let mut body = String::new();
    if let Trigger::Access(access) = trigger {
        let is_exclusive = class.machine.accesses[access.0].raises_event && layout.has_flag(class, "raising");
        let others = layout.of_siblings(&format!("!{}.raising", layout.block(class, "self", "other")));
        body = when(is_exclusive && layout.has_addresses(), branch(&format!("!({others})"), "return false;\n", ""));
    }
    let cases = handled.chain(ignored).map(|(state, answer)| (class.states[state.0].clone(), answer));
    body += &switch("b.state", cases, "return false;\n");
    let name = layout.name(class, &guard_word(class, trigger));
    routine(
        &format!("function {name}({}): boolean", layout.guard_parameters(class).join("; ")),
        "",
        &layout.with_block(class, &body),
    )
}

/// The declaration of `tmp`, if the handlers use it.
pub fn temporaries(layout: &Layout<'_>, class: &Class<'_>, handlers: &str) -> Option<String> {
    let is_used = |variable| !class.keeps(variable) && handlers.contains(&class.variable(variable));
    class.variables().any(is_used).then(|| format!("tmp: {};", layout.name(class, "Temporaries")))
}

/// A procedure that runs the handlers on the block, and then sends what they have put into the outbox.
fn acting(layout: &Layout<'_>, class: &Class<'_>, head: &str, [locals, start, handlers]: [&str; 3]) -> String {
    let mut locals = Vec::from_iter((!locals.is_empty()).then(|| locals.to_owned()));
    let mut body = start.to_owned() + &layout.with_block(class, handlers);
    locals.extend(temporaries(layout, class, handlers));
    if handlers.contains("out[0]") {
        locals.push(format!("out: {};", layout.name(class, "Outbox")));
        let address = when(layout.has_addresses(), " a,");
        body = format!("undefine out;\n{body}{}(self,{address} out);\n", layout.name(class, "send"));
    }
    routine(head, &locals.join(" "), &body)
}

fn procedure(layout: &Layout<'_>, class: &Class<'_>, trigger: Trigger) -> String {
    let start = match trigger {
        Trigger::Access(access) => {
            let pending = match class.kind(access) {
                AccessKind::Read => "b.pending := reading;\n",
                AccessKind::Write => "b.pending := writing;\n",
                AccessKind::Rmw => "b.pending := updating;\n",
                AccessKind::Fence => "b.pending := fencing;\n",
                AccessKind::Evict => "",
            };
            let raises = class.machine.accesses[access.0].raises_event && layout.has_flag(class, "raising");
            pending.to_owned() + &when(raises, "b.raising := true;\n")
        }
        Trigger::Raised(_) => when(layout.has_flag(class, "raised"), "b.raised := false;\n"),
        Trigger::Event(_) | Trigger::Message(_) => String::new(),
    };
    let cases = bodies(class, trigger).map(|(state, body)| {
        let visits = matches!(trigger, Trigger::Event(_)) && class.machine.controller[state].stable;
        let handler = Handler { context: Context { layout, class, trigger }, state }.text(body);
        (class.states[state.0].clone(), when(visits, "b.visiting := true;\n") + &handler)
    });
    let body = start + &switch("b.state", cases, "");
    let name = layout.name(class, &word(class, trigger));
    let head = format!("procedure {name}({})", layout.parameters(class).join("; "));
    acting(layout, class, &head, ["", "", &body])
}

/// The kinds of message that the state has a handler for.
pub fn deliveries<'a>(
    layout: &'a Layout<'a>,
    class: &'a Class<'a>,
    state: StateId,
) -> impl Iterator<Item = (String, Context<'a>, &'a Body)> {
    let kinds = layout.kinds.iter().filter(|kind| kind.scope == class.scope(kind.message.0));
    kinds.filter_map(move |kind| {
        let trigger = Trigger::Message(kind.message);
        let body = &class.machine.controller.handler(state, trigger)?.body;
        Some((kind.name.clone(), Context { layout, class, trigger }, body))
    })
}

/// The guard and the procedure for the message in one slot of the inbox.
fn receive(layout: &Layout<'_>, class: &Class<'_>) -> String {
    let controller = class.machine.controller;
    let handled = |state| deliveries(layout, class, state);
    let answers = controller.state_ids().map(|state| {
        let cases = handled(state).map(|(kind, context, body)| (kind, answer(context, body)));
        (class.states[state.0].clone(), switch("msg.kind", cases, "return true;\n"))
    });
    let unhandled = format!("error \"unhandled-message at {}\";\n", printable(&class.title));
    let handlers = controller.state_ids().map(|state| {
        let acting = handled(state).filter(|(_, _, body)| body.exit != Exit::Stall);
        let cases = acting.map(|(kind, context, body)| (kind, Handler { context, state }.text(body)));
        (class.states[state.0].clone(), switch("msg.kind", cases, &unhandled))
    });
    let [id, slot, inbox, remove, can_receive, receive] =
        ["Id", "Slot", "inbox", "remove", "can_receive", "receive"].map(|word| layout.name(class, word));
    let way: String = layout.way(class).iter().map(|way| format!("; {way}")).collect();
    let choices = way + &when(layout.chooses(class), format!("; {CHOICE}"));
    let parameters = format!("self: {id}; i: {slot}{choices}");
    let is_free = when(layout.has_shared_queues(), format!("!({})", network::is_behind(layout, class)));
    let answers = switch("b.state", answers, "return true;\n");
    let answer_if =
        |holds: String| when(holds != "true", branch(&format!("!({holds})"), "return false;\n", "")) + &answers;
    let block = layout.block(class, "self", "msg.address");
    let is_head = all([network::is_head(layout, class), is_free, layout.choice_matters(class)]);
    let guard = nest(&format!("alias msg: {inbox}[self].messages[i]; b: {block} do"), &answer_if(is_head));
    let guard = routine(&format!("function {can_receive}({parameters}): boolean"), "", &guard);
    let handlers = switch("b.state", handlers, &unhandled);
    let (head, removal) = (format!("procedure {receive}({parameters})"), format!("{remove}(self, i, msg);\n"));
    let [local, start] = [" a: Address;", "a := msg.address;\n"].map(|text| when(layout.has_addresses(), text));
    if !layout.has_multisets() {
        return guard
            + &acting(layout, class, &head, [&format!("msg: Message;{local}"), &(removal + &start), &handlers]);
    }
    // A rule takes a message out of the multiset itself.
    let [can_take, take] = ["can_take", "take"].map(|word| layout.name(class, word));
    let parameters = format!("self: {id}; var msg: Message{choices}");
    let can_handle = nest(&format!("alias b: {block} do"), &answer_if(all([layout.choice_matters(class)])));
    guard
        + &routine(&format!("function {can_take}({parameters}): boolean"), "", &can_handle)
        + &acting(layout, class, &format!("procedure {take}({parameters})"), [local.trim(), &start, &handlers])
        + &routine(&head, "msg: Message;", &format!("{removal}{take}(self, msg{});\n", layout.choices(class)))
}

#[derive(Clone, Copy)]
struct Handler<'a> {
    context: Context<'a>,
    state: StateId,
}

/// What is known at one point of a handler.
#[derive(Clone)]
struct Facts {
    unsure: Variables,
    /// The variables that may hold something.
    filled: Variables,
    has_performed: bool,
    /// How many messages are in the outbox.
    sent: usize,
}

impl Handler<'_> {
    fn text(self, body: &Body) -> String {
        let Context { layout, class, .. } = self.context;
        let filled = class.variables().filter(|&one| class.machine.live_variables.is_live(self.state, one)).collect();
        self.body(
            &numbered(body, 0),
            Facts { unsure: layout.unsure.at(class, self.state), filled, has_performed: false, sent: 0 },
        )
    }

    fn body(self, body: &Body, mut facts: Facts) -> String {
        let Context { layout, class, trigger } = self.context;
        let mut text = String::new();
        for statement in &body.statements {
            text += &match &statement.action {
                Action::Assign(variable, value) => {
                    facts.filled.insert(*variable);
                    let (target, ty) = (class.variable(*variable), &class.machine.controller[*variable].ty);
                    self.context.assign(Some(&target), ty, value, &facts.unsure)
                }
                Action::Send(send) => self.send(send, &mut facts),
                Action::Perform if class.has_pending() => self.perform(&mut facts),
                Action::Perform => "error \"bad-value: no access is pending\";\n".to_owned(),
                Action::Visited => when(layout.has_flag(class, "visiting"), "b.visiting := false;\n"),
                Action::Assert(condition, words) => {
                    format!("assert {} \"assertion: {}\";\n", self.context.condition(condition), printable(words))
                }
            };
            layout.unsure.step(layout.topology, class, trigger, &mut facts.unsure, &statement.action);
        }
        text + &match &body.exit {
            Exit::Goto(next) => self.enter(*next, facts),
            Exit::Branch(condition, yes, no) => {
                branch(&self.context.condition(condition), &self.body(yes, facts.clone()), &self.body(no, facts))
            }
            // The guard has ruled it out.
            Exit::Stall => String::new(),
            Exit::Unhandled => format!("error \"unhandled-message at {}\";\n", printable(&class.title)),
        }
    }

    fn perform(self, facts: &mut Facts) -> String {
        facts.filled.insert(VarId::DATA);
        facts.has_performed = true;
        self.context.layout.call(self.context.class, "perform", ["self", "a", "choice"])
    }

    fn enter(self, next: StateId, mut facts: Facts) -> String {
        let Context { layout, class, trigger } = self.context;
        let controller = class.machine.controller;
        let (from, to) = (&controller[self.state], &controller[next]);
        let mut text = when(next != self.state, format!("b.state := {};\n", class.states[next.0]));
        if to.stable && class.has_pending() && !facts.has_performed {
            match trigger {
                Trigger::Access(access) if class.kind(access) == AccessKind::Evict => {}
                Trigger::Access(_) => text += &self.perform(&mut facts),
                _ if from.stable => {}
                _ => text += &branch("!isundefined(b.pending)", &self.perform(&mut facts), ""),
            }
        }
        let is_over = |flag: &str| match (flag, trigger) {
            ("raised", _) => from.raises().is_some() && from.raises() != to.raises(),
            ("visiting", Trigger::Event(_)) => to.stable,
            ("raising", Trigger::Access(access)) if class.machine.accesses[access.0].raises_event => to.stable,
            _ => to.stable && !from.stable,
        };
        let flags =
            layout.flags(class).filter(|(flag, _)| is_over(flag)).map(|(flag, _)| format!("b.{flag} := false;"));
        let dead =
            facts.filled.iter().filter(|&&one| class.keeps(one) && !class.machine.live_variables.is_live(next, one));
        let clearing = flags.chain(dead.map(|&one| format!("undefine {};", class.variable(one)))).join(" ");
        text + &when(!clearing.is_empty(), clearing + "\n")
    }

    fn send(self, send: &Send, facts: &mut Facts) -> String {
        let (Context { layout, class, .. }, out) = (self.context, format!("out[{}]", facts.sent));
        facts.sent += 1;
        let kind = layout.kind_of(class, send);
        let declared = &layout.topology.vocabularies(class.nodes[0]).message(send.message).fields;
        let fields = send.fields.iter().zip(declared).enumerate().map(|(index, (value, field))| {
            let target = layout.field(class, send.message, FieldId(index)).map(|name| format!("{out}.msg.{name}"));
            self.context.assign(target.as_deref(), &field.ty, value, &facts.unsure)
        });
        let destination = match &send.to {
            Destination::One(to) => {
                format!(" {}", layout.assign_node(&format!("{out}.receiver"), &self.context.node(to)))
            }
            Destination::Each(set) => {
                format!("\n{}", layout.fill(&format!("{out}.receivers"), |node| self.context.contains(set, node)))
            }
        };
        format!("{out}.msg.kind := {};{destination}{}", kind.name, fields.collect::<String>())
    }
}
