//! A controller as its author wrote it: its text, and the names and types that an edit of it can use.

use std::sync::Arc;

use itertools::Itertools;

use super::outline::{Bytes, Clause, Outline, bare};
use crate::dsl::name;
use crate::fsm::{Controller, Message, MessageId, Protocol, Side, StateId, Type, Vocabularies};
use crate::sorted::SortedSet;
use crate::source::Source;
use crate::system::System;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Cache,
    Directory,
    Shim,
}

#[derive(Clone, Copy)]
pub struct Written<'a> {
    pub controller: &'a Controller,
    pub role: Role,
    /// For a shim, its cluster's and the global one. Otherwise its own, twice.
    pub protocols: [&'a Protocol; 2],
}

/// Every controller that is not synthesized, with those that a synthesized shim is made of.
pub fn written(system: &System) -> Vec<Written<'_>> {
    let hierarchy = &system.hierarchy;
    let protocols = hierarchy.clusters.iter().map(|cluster| &*cluster.protocol).chain(hierarchy.global.as_deref());
    let sides = protocols.flat_map(|protocol| {
        [(&protocol.cache, Role::Cache), (&protocol.directory, Role::Directory)].map(|(controller, role)| Written {
            controller,
            role,
            protocols: [protocol; 2],
        })
    });
    let by_hand = hierarchy.clusters.iter().zip(&system.selections).filter(|(_, selection)| selection.is_none());
    let shims = by_hand.filter_map(|(cluster, _)| {
        let protocols = [&*cluster.protocol, hierarchy.root()];
        Some(Written { controller: cluster.shim.as_deref()?, role: Role::Shim, protocols })
    });
    sides.chain(shims).collect()
}

impl Written<'_> {
    pub fn has_text_in(&self, source: &Arc<Source>) -> bool {
        self.controller.handlers().any(|(.., handler)| handler.span.source.name == source.name)
    }
}

/// The states that some chain of handlers leads to.
pub fn reachable(controller: &Controller) -> SortedSet<StateId> {
    let (mut reached, mut stack) = (SortedSet::from([StateId::INITIAL]), vec![StateId::INITIAL]);
    while let Some(state) = stack.pop() {
        let targets = controller[state].handlers.values().flat_map(|handler| handler.body.targets());
        stack.extend(targets.filter(|&next| reached.insert(next)));
    }
    reached
}

/// The part of a controller that stands in one of the user's files.
pub struct Subject<'a> {
    pub outline: &'a Outline,
    pub controller: &'a Controller,
    pub role: Role,
    pub protocols: [&'a Protocol; 2],
    pub clauses: Vec<&'a Clause>,
    pub reachable: SortedSet<StateId>,
}

/// Where a statement builds a message.
pub struct Build {
    pub bytes: Bytes,
    /// The message, the source, the destination, then the other fields.
    pub arguments: Vec<Bytes>,
    pub message: MessageId,
    pub fields: Vec<crate::fsm::Field>,
}

impl<'a> Subject<'a> {
    pub fn all(system: &'a System, outlines: &'a [Outline]) -> Vec<Subject<'a>> {
        let pairs = outlines.iter().cartesian_product(written(system));
        let pairs = pairs.filter(|(outline, written)| written.has_text_in(&outline.source));
        let pairs = pairs.unique_by(|(outline, written)| (&outline.source.name, &written.controller.name));
        let subject = |(outline, Written { controller, role, protocols }): (&'a Outline, Written<'a>)| Subject {
            outline,
            controller,
            role,
            protocols,
            clauses: outline.clauses.iter().filter(|clause| clause.architecture == controller.name).collect(),
            reachable: reachable(controller),
        };
        pairs.map(subject).collect()
    }

    pub fn vocabularies(&self) -> Vocabularies<'a> {
        Vocabularies { cluster: &self.protocols[0].vocabulary, global: &self.protocols[1].vocabulary }
    }

    pub fn protocol(&self, side: Side) -> &'a Protocol {
        self.protocols[usize::from(side == Side::Global)]
    }

    pub fn messages(&self) -> impl Iterator<Item = MessageId> + use<'a> {
        self.protocols.into_iter().flat_map(|protocol| protocol.vocabulary.message_ids()).unique()
    }

    /// The message that the file spells so.
    pub fn message(&self, spelt: &str) -> Option<MessageId> {
        let sides = self.protocols.iter().skip(usize::from(spelt.starts_with("global.")));
        sides.into_iter().find_map(|protocol| protocol.vocabulary.message_named(bare(spelt)))
    }

    pub fn layout(&self, message: MessageId) -> &'a Message {
        self.vocabularies().message(message)
    }

    pub fn spell(&self, message: MessageId) -> String {
        let plain = &self.layout(message).name;
        let is_in_both = self.protocols.iter().all(|protocol| protocol.vocabulary.message_named(plain).is_some());
        if self.role == Role::Shim && is_in_both {
            format!("{}.{}", message.0.name(), name(plain))
        } else {
            name(plain)
        }
    }

    /// How the file names the directory to which this controller sends requests.
    pub fn directory(&self) -> Option<String> {
        match self.role {
            Role::Cache => Some(format!("{}.ID", name(&self.protocols[0].directory.name))),
            Role::Shim => Some("directory.ID".to_owned()),
            Role::Directory => None,
        }
    }

    /// The states that the file declares.
    pub fn states(&self) -> impl Iterator<Item = StateId> + use<'a> {
        let controller = self.controller;
        controller.state_ids().filter(move |&state| controller[state].wait.is_none())
    }

    pub fn state(&self, spelt: &str) -> Option<StateId> {
        self.states().find(|&state| self.controller[state].name == bare(spelt))
    }

    pub fn spell_state(&self, state: StateId) -> String {
        name(&self.controller[state].name)
    }

    /// The declared variables, each with its type.
    pub fn variables(&self) -> impl Iterator<Item = (String, &'a Type)> + use<'a> {
        let declared = self.controller.variables.iter().filter(|variable| !variable.generated);
        declared.map(|variable| (name(&variable.name), &variable.ty))
    }

    /// The messages whose fields a clause can read, the latest first.
    pub fn received(&self, clause: &'a Clause) -> Vec<(&'a str, MessageId)> {
        let received = self.outline.enclosing(clause).filter_map(|clause| {
            let named = clause.triggers.iter().filter_map(|spelt| Some((spelt.as_str(), self.message(spelt)?)));
            named.min_by_key(|&(_, message)| self.layout(message).fields.len())
        });
        received.collect()
    }

    /// The fields of this type that a clause can read, such as `GetS.src`.
    pub fn fields(&self, clause: &'a Clause, ty: &Type) -> Vec<String> {
        let of = |(spelt, message): (&'a str, MessageId)| {
            let fields = self.layout(message).fields.iter().filter(|field| is_alike(&field.ty, ty));
            fields.map(move |field| format!("{spelt}.{}", name(&field.name)))
        };
        self.received(clause).into_iter().flat_map(of).collect()
    }

    /// The simplest values of a type that a clause can name.
    pub fn values(&self, clause: &'a Clause, ty: &Type) -> Vec<String> {
        let variables = self.variables().filter(|(_, other)| is_alike(other, ty)).map(|(name, _)| name);
        let (mut values, fields) = (variables.collect_vec(), self.fields(clause, ty));
        values.splice(if *ty == Type::Data { values.len().min(1)..values.len().min(1) } else { 0..0 }, fields);
        let sets = self.variables().filter(|(_, ty)| matches!(ty, Type::Set { .. }));
        match ty {
            Type::Data if self.role == Role::Cache => values.push("access.value".to_owned()),
            Type::Node => values.extend(self.directory().into_iter().chain(["ID".to_owned()])),
            Type::Bool => values.extend(["true", "false"].map(str::to_owned)),
            Type::Int { .. } => {
                values.splice(0..0, ["0".to_owned()].into_iter().chain(sets.map(|(set, _)| format!("{set}.count()"))));
                values.push("1".to_owned());
            }
            Type::Enum(enumeration) => values.extend(enumeration.members.iter().map(|member| name(member))),
            _ => {}
        }
        values
    }

    /// The message that a simple statement builds.
    pub fn build(&self, statement: &Bytes) -> Option<Build> {
        let (outline, tokens) = (self.outline, self.outline.tokens(statement));
        (1..tokens.len()).filter(|&index| outline.text(&tokens[index]) == "(").find_map(|index| {
            let arguments = outline.items(&tokens[index..]);
            let message = self.message(&outline.words(arguments.first()?).concat())?;
            let formats = &self.protocol(message.0).vocabulary.formats;
            let format = formats.iter().find(|format| format.name == bare(outline.text(&tokens[index - 1])))?;
            let close = outline.tokens(&(arguments.last()?.end..statement.end)).first()?.end;
            Some(Build { bytes: tokens[index - 1].start..close, arguments, message, fields: format.fields.clone() })
        })
    }

    /// Where a simple statement names the network on which it sends.
    pub fn network(&self, statement: &Bytes) -> Option<Bytes> {
        let words = self.outline.words(statement);
        let is_send = |three: &[&str]| matches!(three, [".", "send" | "Send" | "mcast" | "Mcast", "("]);
        let dot = words.windows(3).position(is_send)?;
        self.outline.tokens(statement).get(dot.checked_sub(1)?).cloned()
    }
}

/// Whether a value of one type can be assigned to the other, if it is in range.
pub fn is_alike(one: &Type, other: &Type) -> bool {
    one == other || matches!((one, other), (Type::Int { .. }, Type::Int { .. }) | (Type::Set { .. }, Type::Set { .. }))
}
