//! The model's state: a record for each kind of controller, one record for all messages, and their names.

use std::ops::RangeInclusive;

use indexmap::IndexMap;
use itertools::Itertools;

pub use super::class::{Class, Kind, Scope};
use super::subject::{self, Settings, Subject, Symmetry};
use super::text::{Names, when};
use super::unsure::Unsure;
use crate::fsm::{AccessId, Expr, FieldId, MessageId, NetworkId, Operator, Send, Side, Type};
use crate::semantics::{NodeId, Role, Topology};
use crate::sorted::InOrder;
use crate::source::Error;

/// Both tools count in 32 bits, and need room for a sum.
const LARGEST_NUMBER: i64 = 1 << 29;

/// What a record's fields must not be called: its own fields, and the types that they would hide.
const FIELDS_TAKEN: &[&str] = &[
    "state", "pending", "operand", "strong", "raised", "visiting", "raising", "kind", "address", "lane", "inOrder",
    "toProxy", "Data", "Node", "NodeSet", "Pending", "Kind", "Address", "word", "Word", "channel", "queue", "blocks",
    "sender",
];

/// Whether reads are held against the last write.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Checking {
    Never,
    Always,
    UntilWeakWrite,
}

pub struct Layout<'a> {
    pub subject: &'a Subject<'a>,
    pub settings: &'a Settings,
    pub topology: &'a Topology<'a>,
    pub names: Names,
    pub classes: Vec<Class<'a>>,
    pub kinds: Vec<Kind>,
    /// The fields of the message record, by the user's name and the Murphi type.
    pub fields: IndexMap<(String, String), String>,
    pub checking: Checking,
    pub has_proxies: bool,
    pub unsure: Unsure,
}

impl<'a> Layout<'a> {
    pub fn new(subject: &'a Subject<'a>, settings: &'a Settings) -> Result<Layout<'a>, Error> {
        let (topology, names) = (&subject.topology, Names::besides(&[]));
        let classes = classes(topology, &names);
        let is_weak_write = |class: &Class<'_>, access: AccessId| {
            class.kind(access).writes()
                && !class.machine.accesses[access.0].is_strong
                && !class.machine.controller[access].is_partial()
        };
        let checks = topology.machines.hierarchy.clusters.iter().any(|cluster| cluster.protocol.is_swmr());
        let checking = if subject.litmus.is_some() || subject.is_deadlock_check || !checks {
            Checking::Never
        } else if classes.iter().any(|class| class.accesses().any(|access| is_weak_write(class, access))) {
            Checking::UntilWeakWrite
        } else {
            Checking::Always
        };
        let mut handlers = classes.iter().flat_map(|class| class.machine.controller.handlers());
        let has_proxies = handlers.any(|(_, _, handler)| handler.body.mentions(&Expr::Proxy));
        let (kinds, unsure) = (kinds(topology, &classes, &names), Unsure::new(topology, &classes));
        let fields = IndexMap::new();
        let mut layout =
            Layout { subject, settings, topology, names, classes, kinds, fields, checking, has_proxies, unsure };
        layout.fields = layout.message_fields();
        layout.check_ranges()?;
        Ok(layout)
    }

    /// Each field of a kind that some receiver reads, with its name and type.
    fn read_fields(&self, kind: &Kind) -> impl Iterator<Item = (String, String)> {
        let cluster = kind.scope.unwrap_or(0);
        let fields = &self.topology.machines.hierarchy.vocabularies(cluster).message(kind.message).fields;
        let message = kind.message;
        let is_read = move |&index: &usize| self.topology.machines.fields[cluster].contains(&(message, FieldId(index)));
        let named = move |index: usize| (fields[index].name.clone(), self.type_name(cluster, &fields[index].ty));
        (0..fields.len()).filter(is_read).map(named)
    }

    fn message_fields(&self) -> IndexMap<(String, String), String> {
        let names = Names::besides(FIELDS_TAKEN);
        let fields = self.kinds.iter().flat_map(|kind| self.read_fields(kind)).unique();
        fields.map(|key| (key.clone(), names.fresh(&key.0))).collect()
    }

    fn check_ranges(&self) -> Result<(), Error> {
        let fits = |range: RangeInclusive<i64>| *range.start() > -LARGEST_NUMBER && *range.end() < LARGEST_NUMBER;
        let too_wide = |what: &str| format!("{what} too large for Murphi, which needs numbers below {LARGEST_NUMBER}");
        for class in &self.classes {
            let (controller, vocabularies) = (class.machine.controller, self.topology.vocabularies(class.nodes[0]));
            let messages = vocabularies.cluster.messages.iter().chain(&vocabularies.global.messages);
            let fields = messages.flat_map(|message| &message.fields).map(|field| (&field.name, &field.ty));
            for (name, ty) in controller.variables.iter().map(|one| (&one.name, &one.ty)).chain(fields) {
                if self.range(class.cluster, ty).is_some_and(|range| !fits(range)) {
                    return Err(controller.span.error(too_wide(&format!("the range of `{name}` is"))));
                }
            }
        }
        if fits(self.values()) { Ok(()) } else { Err(Error::new(too_wide("the test's values are"))) }
    }

    /// The record's field for a message's field; `None` if nothing reads it, or sends it.
    pub fn field(&self, class: &Class<'_>, message: MessageId, field: FieldId) -> Option<&String> {
        let declared = &self.topology.vocabularies(class.nodes[0]).message(message).fields[field.0];
        let key = (declared.name.clone(), self.type_name(class.cluster, &declared.ty));
        self.fields.get(&key).filter(|_| self.topology.machines.fields[class.cluster].contains(&(message, field)))
    }

    /// A constant of a type's bounds, in which the proxy may count as one more cache.
    fn constant(&self, cluster: usize, expr: &Expr, counts_proxy: bool) -> i64 {
        let value = |expr| self.constant(cluster, expr, counts_proxy);
        match expr {
            Expr::Int(value) => *value,
            Expr::Count(set) if **set == Expr::AllCaches(Side::Global) => self.topology.machines.shims.len() as i64,
            Expr::Count(_) => self.topology.caches(cluster).len() as i64 + i64::from(counts_proxy),
            Expr::Binary(Operator::Add, left, right) => value(left).saturating_add(value(right)),
            Expr::Binary(Operator::Subtract, left, right) => value(left).saturating_sub(value(right)),
            Expr::Binary(Operator::Multiply, left, right) => value(left).saturating_mul(value(right)),
            _ => 0,
        }
    }

    pub fn bound(&self, cluster: usize, expr: &Expr) -> i64 {
        self.constant(cluster, expr, !self.topology.is_flat())
    }

    pub fn range(&self, cluster: usize, ty: &Type) -> Option<RangeInclusive<i64>> {
        if let Type::Enum(enumeration) = ty {
            return Some(0..=enumeration.members.len() as i64 - 1);
        }
        let Type::Int { low, high } = ty else { return None };
        let low = self.bound(cluster, low).min(self.constant(cluster, low, false));
        Some(low..=self.bound(cluster, high).max(low))
    }

    pub fn type_name(&self, cluster: usize, ty: &Type) -> String {
        match (ty, self.range(cluster, ty)) {
            (_, Some(range)) => format!("{}..{}", range.start(), range.end()),
            (Type::Data, _) => "Data".to_owned(),
            (Type::Node, _) => "Node".to_owned(),
            (Type::Set { .. }, _) => "NodeSet".to_owned(),
            (Type::Bool | Type::Int { .. } | Type::Enum(_), _) => "boolean".to_owned(),
        }
    }

    pub fn values(&self) -> RangeInclusive<i64> {
        match &self.subject.litmus {
            Some(litmus) => subject::values(&litmus.cores),
            None => 0..=i64::from(self.checking != Checking::Never),
        }
    }

    /// Whether data can be the operand of a fetch-and-add or a compare-and-swap.
    pub fn has_updates(&self) -> bool {
        self.subject.litmus.as_ref().is_some_and(|litmus| subject::has_updates(&litmus.cores))
    }

    pub fn has_addresses(&self) -> bool {
        self.subject.addresses > 1
    }

    /// Whether a block is its cache's only one, so that events come from blocks that are not modelled.
    pub fn is_alone(&self) -> bool {
        self.subject.litmus.is_none() && !self.has_addresses()
    }

    /// How many homes tell their ordered queues apart.
    pub fn homes(&self) -> usize {
        self.topology.machines.hierarchy.interconnect.homes.min(self.subject.addresses)
    }

    pub fn has_shared_queues(&self) -> bool {
        self.subject.is_deadlock_check && self.topology.machines.hierarchy.interconnect.is_shared()
    }

    /// How many messages each shared queue has room for, if that is finite.
    pub fn buffers(&self) -> Option<usize> {
        self.topology.machines.hierarchy.interconnect.buffers.filter(|_| self.has_shared_queues())
    }

    pub fn kind_of(&self, class: &Class<'_>, send: &Send) -> &Kind {
        self.kinds.iter().find(|kind| kind.is_of(class, send)).expect("what is sent has a kind")
    }

    pub fn has_ordered(&self) -> bool {
        self.kinds.iter().any(|kind| kind.is_ordered)
    }

    /// The end of the check of data rewrites every message, and no loop can go through a multiset.
    pub fn has_multisets(&self) -> bool {
        self.settings.symmetry == Symmetry::Multisets && self.checking != Checking::UntilWeakWrite
    }

    /// Every node, then every proxy.
    pub fn ids(&self) -> impl Iterator<Item = NodeId> + use<> {
        let proxies = if self.has_proxies { self.topology.cluster_count() } else { 0 };
        (0..(self.topology.node_count() + proxies) as u8).map(NodeId)
    }

    pub fn node(&self, id: NodeId) -> String {
        self.names.shared("the", self.topology.name(id).replace('[', "_").trim_end_matches(']'))
    }

    pub fn class_of(&self, id: NodeId) -> &Class<'a> {
        let node = self.topology.host(id);
        self.classes.iter().find(|class| class.nodes.contains(&node)).expect("every node has a class")
    }

    /// One of the class's types, variables or procedures.
    pub fn name(&self, class: &Class<'_>, word: &str) -> String {
        self.names.shared(&class.title, word)
    }
}

fn classes<'a>(topology: &Topology<'a>, names: &Names) -> Vec<Class<'a>> {
    let (hierarchy, nodes) = (topology.machines.hierarchy, topology.nodes().collect_vec());
    let place = |node: NodeId| (topology.role(node), topology.cluster(node));
    let class = |(index, nodes): (usize, &[NodeId])| {
        let ((role, cluster), machine) = (place(nodes[0]), topology.machine(nodes[0]));
        let title = topology.name(nodes[0]);
        let title = title.strip_suffix("[0]").unwrap_or(&title).to_owned();
        let (own, root) = (&hierarchy.clusters[cluster].protocol.name, &hierarchy.root().name);
        let origin = match role {
            Role::Cache => format!("the cache of {own}"),
            Role::Shim => format!("the shim between {own} and {root}"),
            Role::Directory => format!("the directory of {root}"),
        };
        let states = machine.controller.states.iter().map(|state| names.fresh(&format!("{title}_{}", state.name)));
        let field_names = Names::besides(FIELDS_TAKEN);
        let fields = machine.controller.variables.iter().map(|variable| field_names.fresh(&variable.name)).collect();
        let alternatives = machine.controller.handlers().map(|(_, _, one)| one.body.alternatives()).fold(1, usize::max);
        Class {
            alternatives,
            index,
            states: states.collect(),
            title,
            origin,
            role,
            cluster,
            nodes: nodes.to_vec(),
            machine,
            fields,
        }
    };
    nodes.chunk_by(|&one, &other| place(one) == place(other)).enumerate().map(class).collect()
}

/// Only what some handler sends.
fn kinds(topology: &Topology<'_>, classes: &[Class<'_>], names: &Names) -> Vec<Kind> {
    let hierarchy = topology.machines.hierarchy;
    let sent = classes.iter().flat_map(|class| {
        let sends = class.machine.controller.handlers().flat_map(|(_, _, handler)| handler.body.sends());
        sends.map(|send| (class.scope(send.message.0), send.message, send.network))
    });
    let sent = sent.in_order().dedup().collect_vec();
    let kind = |&(scope, message, network): &(Scope, MessageId, NetworkId)| {
        let vocabularies = hierarchy.vocabularies(scope.unwrap_or(0));
        let networks = sent.iter().filter(|other| (other.0, other.1) == (scope, message)).count();
        let suffix = when(networks > 1, format!("_on_{}", vocabularies.network(network).name));
        let name = format!("{}_{}{suffix}", scope_name(topology, scope), vocabularies.message(message).name);
        Kind { name: names.fresh(&name), scope, message, network, is_ordered: vocabularies.network(network).ordered }
    };
    sent.iter().map(kind).collect()
}

fn scope_name<'a>(topology: &Topology<'a>, scope: Scope) -> &'a str {
    match scope {
        _ if topology.is_flat() => "msg",
        Some(cluster) => &topology.machines.hierarchy.clusters[cluster].name,
        None => "global",
    }
}
