//! Edits of what a handler sends: a missing message, another message, other fields, another network.

use itertools::Itertools;

use super::{GLARING, LIKELY, PLAUSIBLE, Proposer, REMOTE};
use crate::dsl::name;
use crate::fsm::{Controller, Message, MessageId, NetworkId, Side, Trigger, Type, unused_name};
use crate::repair::edit::Splice;
use crate::repair::outline::{Bytes, Statement, bare};
use crate::repair::site::Involved;
use crate::repair::subject::{Build, Role, Subject};
use crate::sorted::{InOrder, SortedSet};

/// How many ways to fill a message's fields are tried.
const MOST_PAYLOADS: usize = 4;

fn sends(controller: &Controller) -> impl Iterator<Item = &crate::fsm::Send> {
    controller.handlers().flat_map(|(.., handler)| handler.body.sends())
}

/// The controllers that take what the subject sends in one protocol.
fn peers<'a>(subject: &Subject<'a>, side: Side) -> [&'a Controller; 2] {
    [&subject.protocol(side).cache, &subject.protocol(side).directory]
}

/// The messages that something waits for at the end, those that would set one of these off, and those that nothing sends.
pub fn wanted(subject: &Subject<'_>, involved: &Involved<'_>) -> SortedSet<MessageId> {
    let is_awaited = |message: MessageId| involved.awaited.contains(subject.layout(message).name.as_str());
    let all = subject.protocols.iter().flat_map(|protocol| [&protocol.cache, &protocol.directory]);
    let sent: SortedSet<_> = all.flat_map(sends).map(|send| send.message).collect();
    let is_wanted = |&message: &MessageId| {
        let answers = |peer: &&Controller| {
            let mut transactions = peer.transactions(Trigger::Message(message));
            transactions.any(|(_, transaction)| transaction.sends().any(|send| is_awaited(send.message)))
        };
        is_awaited(message)
            || !sent.contains(&message)
            || (involved.is_stuck() && peers(subject, message.0).iter().any(answers))
    };
    subject.messages().filter(is_wanted).collect()
}

impl Proposer<'_, '_> {
    pub(super) fn messages(&mut self) {
        let (subject, clause) = (self.context.subject, self.site.clause);
        self.context.wanted.iter().for_each(|&message| self.send_anew(message));
        let mut built = None;
        for statement in clause.body.all_statements().in_order_by_key(|statement| statement.bytes.start) {
            if let Some(build) = subject.build(&statement.head) {
                self.other_messages(&build);
                self.other_arguments(&build);
                self.send_built(statement, &build);
                built = Some(build.message);
            }
            if let Some((network, message)) = subject.network(&statement.head).zip(built) {
                self.other_networks(&network, message);
            }
        }
    }

    /// The networks of a message's protocol, each with how often the message travels on it.
    fn networks(&self, message: MessageId) -> Vec<(String, usize)> {
        let subject = self.context.subject;
        let uses = peers(subject, message.0).into_iter().flat_map(sends).filter(|send| send.message == message);
        let uses = uses.map(|send| send.network).counts();
        let networks = subject.protocol(message.0).vocabulary.networks.iter().enumerate();
        networks
            .map(|(index, one)| (name(&one.name), uses.get(&NetworkId(message.0, index)).map_or(0, |&count| count)))
            .collect()
    }

    fn usual_networks(&self, message: MessageId) -> Vec<String> {
        self.networks(message).into_iter().max_set_by_key(|&(_, uses)| uses > 0).into_iter().map(|one| one.0).collect()
    }

    /// The calls that build a message, given its source and destination, the likeliest first.
    fn builds(&self, message: MessageId, source: &str, destination: &str) -> Vec<String> {
        let (subject, layout) = (self.context.subject, self.context.subject.layout(message));
        let formats = subject.protocol(message.0).vocabulary.formats.iter();
        let exact = formats.clone().find(|format| format.fields == layout.fields);
        let fits = |format: &&Message| exact.is_none_or(|exact| std::ptr::eq(exact, *format));
        let calls = formats.filter(fits).flat_map(|format| {
            let values = format.fields[1..].iter().map(|field| subject.values(self.site.clause, &field.ty));
            values.multi_cartesian_product().take(MOST_PAYLOADS).map(|payload| {
                let payload = String::from_iter(payload.iter().map(|value| format!(", {value}")));
                format!("{}({}, {source}, {destination}{payload})", name(&format.name), subject.spell(message))
            })
        });
        calls.collect()
    }

    /// Whether a controller in the subject's place could send the message, to a directory and to a cache.
    fn receivers(&self, message: MessageId) -> (bool, bool) {
        let subject = self.context.subject;
        let [cache, directory] = peers(subject, message.0);
        let is_directory =
            subject.role == Role::Directory || (subject.role == Role::Shim && message.0 == Side::Cluster);
        let [own, other] = if is_directory { [directory, cache] } else { [cache, directory] };
        let is_sent_by = |controller| sends(controller).any(|send| send.message == message);
        let is_forward = cache.begins_with(message);
        let may_send = is_sent_by(own) || !is_sent_by(other) || (cache.handles(message) && !is_forward);
        (may_send && !is_directory && directory.handles(message), may_send && cache.handles(message))
    }

    fn send_anew(&mut self, message: MessageId) {
        let (subject, clause) = (self.context.subject, self.site.clause);
        let (to_directory, to_cache) = self.receivers(message);
        let holder = unused_name("msg", |wanted| subject.variables().any(|(variable, _)| variable == wanted));
        let nodes = subject.values(clause, &Type::Node).into_iter().filter(|node| !node.ends_with("ID")).collect_vec();
        let sets = subject.variables().filter(|(_, ty)| matches!(ty, Type::Set { .. })).map(|(set, _)| set);
        let single =
            subject.directory().filter(|_| to_directory).into_iter().chain(nodes.iter().filter(|_| to_cache).cloned());
        let is_forward = subject.protocol(message.0).cache.begins_with(message);
        let ways = single.map(|node| (node.clone(), node, format!("send({holder})")));
        let ways = ways.chain(
            sets.filter(|_| is_forward).map(|set| (set.clone(), "ID".into(), format!("mcast({holder}, {set})"))),
        );
        let sources = nodes.iter().take(usize::from(is_forward)).map(String::as_str).chain(["ID"]).collect_vec();
        let is_sent = self.networks(message).iter().any(|&(_, uses)| uses > 0);
        let is_awaited = self.context.involved.awaited.contains(subject.layout(message).name.as_str());
        let cost = if is_sent { PLAUSIBLE + 2 } else { LIKELY + 1 } - 2 * i32::from(is_awaited)
            + 5 * i32::from(self.context.pool.entry(clause).sends(message));
        for (rank, (whom, destination, call)) in (0..).zip(ways.collect_vec()) {
            let builds = sources.iter().flat_map(|source| self.builds(message, source, &destination)).collect_vec();
            for ((later, build), network) in (0..).zip(builds).cartesian_product(self.usual_networks(message)) {
                let description = format!("send {} to `{whom}`", subject.spell(message));
                let code = format!("{holder} = {build};\n{network}.{call};");
                self.insert_anywhere(cost + rank.min(2) + later.min(2), &description, &code);
            }
        }
    }

    /// Sends a message that is built, and that the next statement does not send.
    fn send_built(&mut self, statement: &Statement, build: &Build) {
        let (subject, clause) = (self.context.subject, self.site.clause);
        let (outline, holder) = (subject.outline, subject.outline.first_word(&statement.head));
        let rest = outline.words(&(statement.bytes.end..clause.bytes.end));
        let next_use = rest.windows(2).find(|pair| pair[0] == holder).map(|pair| pair[1]);
        let block = clause.body.nested().into_iter().rfind(|block| block.inside.contains(&statement.bytes.start));
        let is_last = block.and_then(|block| block.statements.last()).is_some_and(|last| last.bytes == statement.bytes);
        if subject.network(&statement.head).is_some() || next_use.is_some_and(|next| next != "=" || is_last) {
            return;
        }
        let sets = subject.variables().filter(|(_, ty)| matches!(ty, Type::Set { .. }));
        let calls =
            [format!("send({holder})")].into_iter().chain(sets.map(|(set, _)| format!("mcast({holder}, {set})")));
        for (call, network) in calls.cartesian_product(self.usual_networks(build.message)) {
            let (code, description) =
                (format!("{network}.{call};"), format!("send the {} that it builds", subject.spell(build.message)));
            self.propose(GLARING, description.clone(), [outline.insert_after(&statement.bytes, &code)]);
            let later = clause.body.statements[..self.end_of(&clause.body)]
                .last()
                .filter(|last| last.bytes.end > statement.bytes.end);
            later
                .into_iter()
                .for_each(|last| self.propose(LIKELY, description.clone(), [outline.insert_after(&last.bytes, &code)]));
        }
    }

    fn other_messages(&mut self, build: &Build) {
        let (context, clause) = (self.context, self.site.clause);
        let (subject, outline) = (context.subject, context.subject.outline);
        let [_, source, destination, ..] = &build.arguments[..] else { return };
        let (donors, (to_directory, to_cache)) = (context.pool.others(clause), self.receivers(build.message));
        let sent_on = subject.outline.tokens(&(build.bytes.end..clause.bytes.end)).get(1..5);
        let sent_on = sent_on.and_then(|next| subject.network(&(next[0].start..next[3].end)));
        for message in subject.messages().filter(|message| message.0 == build.message.0 && *message != build.message) {
            let receivers = self.receivers(message);
            if !(receivers.0 && to_directory || receivers.1 && to_cache) {
                continue;
            }
            let support = donors.iter().find(|(entry, _)| entry.sends(message)).map_or(0, |(_, likeness)| *likeness);
            let has_data = |message| subject.layout(message).data_field().is_some();
            let brings_data = context.involved.may_be_about_data() && has_data(message) && !has_data(build.message);
            let cost =
                REMOTE - 1 - support - 3 * i32::from(brings_data) - 2 * i32::from(context.wanted.contains(&message));
            let builds = match subject.layout(message).fields == build.fields {
                true => vec![outline.replace(&build.arguments[0], &subject.spell(message))],
                false => Vec::from_iter(
                    (self.builds(message, outline.text(source), outline.text(destination)).iter())
                        .map(|call| outline.replace(&build.bytes, call)),
                ),
            };
            let usual = self.usual_networks(message);
            let moved = sent_on.as_ref().filter(|network| !usual.iter().any(|usual| usual == outline.text(network)));
            for (rank, splice) in (0..).zip(builds) {
                let description = format!("send {}, not {}", subject.spell(message), subject.spell(build.message));
                let splices = [splice].into_iter().chain(moved.map(|network| outline.replace(network, &usual[0])));
                self.propose(cost + rank + i32::from(moved.is_some()), description, splices.collect_vec());
            }
        }
    }

    fn other_arguments(&mut self, build: &Build) {
        let (context, clause) = (self.context, self.site.clause);
        let (subject, outline) = (context.subject, context.subject.outline);
        let payload = build.fields[1..].iter().map(|field| (field.name.as_str(), &field.ty));
        let fields = [("source", &Type::Node), ("destination", &Type::Node)].into_iter().chain(payload);
        for ((field, ty), argument) in fields.zip(&build.arguments[1..]) {
            let values = subject.values(clause, ty).into_iter().filter(|value| value != outline.text(argument));
            for value in values.filter(|_| *ty != Type::Data || context.involved.may_be_about_data()) {
                let description = format!("give {} the {field} `{value}`", subject.spell(build.message));
                let cost =
                    PLAUSIBLE + i32::from(field == "source") + 3 * i32::from(field == "destination" && value == "ID");
                self.propose(cost, description, [outline.replace(argument, &value)]);
            }
        }
    }

    /// Moves one send, or every send of its message, to another network; or orders the network.
    fn other_networks(&mut self, old: &Bytes, message: MessageId) {
        let subject = self.context.subject;
        let (outline, spelt) = (subject.outline, subject.spell(message));
        let mut everywhere = Vec::new();
        for clause in &outline.clauses {
            let mut built = None;
            for statement in clause.body.all_statements() {
                built = subject.build(&statement.head).map(|build| build.message).or(built);
                everywhere.extend(subject.network(&statement.head).filter(|_| built == Some(message)));
            }
        }
        let move_all =
            |network: &str| everywhere.iter().map(|old| outline.replace(old, network)).collect::<Vec<Splice>>();
        for (network, uses) in self.networks(message).into_iter().filter(|(network, _)| network != outline.text(old)) {
            let description = format!("send {spelt} on `{network}`");
            self.propose(
                if uses > 0 { LIKELY - 2 } else { PLAUSIBLE },
                description.clone(),
                [outline.replace(old, &network)],
            );
            self.propose(PLAUSIBLE + 1, format!("{description} everywhere"), move_all(&network));
        }
        let declarations = outline.tokens(&(0..outline.source.text.len())).windows(3);
        let mut declarations = declarations.filter(|three| matches!(outline.text(&three[0]), "Ordered" | "Unordered"));
        let Some([order, _, end]) = declarations.find(|three| outline.text(&three[1]) == outline.text(old)) else {
            return;
        };
        let mut declare = |cost, description, splices| {
            self.edits.push(self.context.edit(order, self.site.step, cost, description, splices));
        };
        if outline.text(order) == "Unordered" {
            let networks = &subject.protocol(message.0).vocabulary.networks;
            let cost = if networks.iter().any(|network| network.ordered) { PLAUSIBLE + 3 } else { LIKELY };
            declare(cost, format!("keep `{}` in order", outline.text(old)), vec![outline.replace(order, "Ordered")]);
        } else if self.context.involved.is_stuck() {
            let is_taken = |wanted: &str| outline.source.text.contains(wanted);
            let network = name(&unused_name(&format!("{}_net", bare(&spelt).to_lowercase()), is_taken));
            let declaration = outline.insert_after(&(order.start..end.end), &format!("Unordered {network};"));
            let description = format!("send {spelt} on a network of its own");
            declare(REMOTE, description, [vec![declaration], move_all(&network)].concat());
        }
    }
}
