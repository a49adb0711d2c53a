//! Blocks, values, messages and instructions, in the user's own names.

use itertools::Itertools;

use super::Narrator;
use crate::cores::Cores;
use crate::fsm::{Controller, FieldId, Trigger};
use crate::semantics::{Local, NodeId, Packet, Value, members};

impl<'a> Narrator<'a> {
    pub(super) fn controller(&self, local: &Local) -> &'a Controller {
        self.fabric.topology.machine(local.node).controller
    }

    pub(super) fn trigger_name(&self, local: &Local, trigger: Trigger) -> &'a str {
        self.controller(local).trigger_name(trigger, self.fabric.topology.vocabularies(local.node))
    }

    pub(super) fn slot_name(&self, slot: usize) -> String {
        let (node, address) = self.fabric.place(slot);
        let name = self.node_name(node, address);
        self.address(address).map_or(name.clone(), |address| format!("{name} ({address})"))
    }

    pub(super) fn block(&self, local: &Local) -> String {
        self.slot_name(self.fabric.slot(local.node, local.address))
    }

    pub(super) fn address(&self, address: usize) -> Option<String> {
        match self.cores {
            Some(cores) => Some(cores.locations_in(address).join("|")).filter(|names| !names.is_empty()),
            None => (self.fabric.addresses > 1).then(|| char::from(b'a' + address as u8).to_string()),
        }
    }

    pub(super) fn state(&self, local: &Local) -> &str {
        &self.controller(local)[local.state].name
    }

    pub(super) fn value(&self, value: Value) -> Option<String> {
        let name = |node| self.fabric.topology.name(node);
        Some(match value {
            Value::Undefined
            | Value::Opaque
            | Value::Unchosen
            | Value::UnchosenWord
            | Value::UnchosenUpdate
            | Value::KeepMark
            | Value::Elsewhere
            | Value::Mask(_)
            | Value::UpdateOfWord(..)
            | Value::Update(_) => return None,
            Value::Int(number) => number.to_string(),
            Value::Data(data) => data.to_string(),
            Value::Words(words) => {
                let shown =
                    self.cores.and_then(|cores| cores.test.blocks.iter().map(Vec::len).max()).unwrap_or(words.len());
                words[..shown].iter().map(|word| word.map_or("_".to_owned(), |value| value.to_string())).join("|")
            }
            Value::Bool(flag) => flag.to_string(),
            Value::Node(node) => name(node),
            Value::Set(set) => format!("{{{}}}", members(set).map(name).format(", ")),
        })
    }

    /// Such as `Data(1, acks=2)`. The source is shown only where it is not the sender.
    pub(super) fn packet(&self, packet: &Packet, sender: NodeId) -> String {
        let topology = &self.fabric.topology;
        let message = topology.vocabularies(topology.host(packet.to)).message(packet.message);
        let shown =
            packet.fields.iter().zip(&message.fields).enumerate().filter_map(|(index, (&value, field))| match value {
                Value::Node(node) if index == FieldId::SOURCE.0 => {
                    (node != sender).then(|| format!("for {}", topology.name(node)))
                }
                Value::Int(number) if field.ty.member(number).is_some() => field.ty.member(number).map(str::to_owned),
                Value::Data(_) | Value::Words(_) => self.value(value),
                _ => Some(format!("{}={}", field.name, self.value(value)?)),
            });
        let fields = shown.collect_vec().join(", ");
        if fields.is_empty() { message.name.clone() } else { format!("{}({fields})", message.name) }
    }

    pub(super) fn instruction(&self, cores: &Cores<'_>, op: usize) -> String {
        format!("P{}: {}", cores.ops[op].thread, cores.test.display(cores.ops[op].thread, op - cores.ops[op].first))
    }
}
