//! One protocol's messages and networks, as Ruby has them: one message structure, and one virtual
//! network for each network.

use indexmap::IndexMap;

use super::names::{Names, plain};
use super::template::Template;
use super::version::Version;
use crate::fsm::{Field, FieldId, Protocol, Type};

pub struct Level<'h> {
    pub protocol: &'h Protocol,
    /// What the names of its types begin with.
    pub name: String,
    pub types: Vec<String>,
    /// For each message type, the member that holds each of its fields.
    pub fields: Vec<Vec<String>>,
    pub channels: Vec<Channel>,
    pub has_masks: bool,
    pub version: Version,
    /// By a field's name and type.
    members: IndexMap<(&'h str, &'static str), String>,
}

pub struct Channel {
    pub name: String,
    pub virtual_network: usize,
    pub is_ordered: bool,
    pub has_data: bool,
}

impl<'h> Level<'h> {
    pub fn new(
        protocol: &'h Protocol,
        name: String,
        first_network: usize,
        has_masks: bool,
        version: Version,
    ) -> Level<'h> {
        let vocabulary = &protocol.vocabulary;
        let (mut type_names, mut member_names, mut network_names) =
            (Names::new(""), Names::new("data"), Names::new(""));
        // Functional accesses look for the block in one place.
        let block = ("", type_name(&Type::Data));
        let mut members = IndexMap::from([(block, "data".to_owned())]);
        let fields = vocabulary.messages.iter().map(|message| {
            let member = |(index, field): (usize, &'h Field)| {
                let is_block = message.data_field() == Some(FieldId(index));
                let key = if is_block { block } else { (field.name.as_str(), type_name(&field.ty)) };
                members.entry(key).or_insert_with(|| member_names.add(&field.name)).clone()
            };
            message.fields.iter().enumerate().map(member).collect()
        });
        let fields = fields.collect();
        let channels = vocabulary.networks.iter().enumerate().map(|(index, network)| {
            let handlers = protocol.cache.handlers().chain(protocol.directory.handlers());
            let mut sends = handlers.flat_map(|(_, _, handler)| handler.body.sends());
            Channel {
                name: network_names.add(&format!("{}_{}", name.to_lowercase(), network.name)),
                virtual_network: first_network + index,
                is_ordered: network.ordered,
                has_data: sends.any(|send| send.network.1 == index && vocabulary[send.message].data_field().is_some()),
            }
        });
        let (channels, types) = (channels.collect(), vocabulary.messages.iter().map(|one| type_names.add(&one.name)));
        Level { protocol, types: types.collect(), name, fields, channels, has_masks, version, members }
    }

    pub fn declarations(&self) -> String {
        let data = self.members.iter().filter(|((_, ty), _)| self.has_masks && *ty == type_name(&Type::Data));
        Template::new()
            .flag("masks", self.has_masks)
            .lines("masks", data.map(|(_, name)| self.version.nested_member("WriteMask", &super::masks::beside(name))))
            .text("protocol", plain(&self.protocol.name))
            .text("level", &self.name)
            .lines("types", self.types.iter().cloned())
            .lines("fields", self.members.iter().map(|((_, ty), name)| self.version.nested_member(ty, name)))
            .fill(include_str!("templates/level.sm"))
    }
}

pub fn type_name(ty: &Type) -> &'static str {
    match ty {
        Type::Data => "DataBlock",
        Type::Node => "MachineID",
        Type::Bool => "bool",
        Type::Int { .. } | Type::Enum(_) => "int",
        Type::Set { .. } => "NetDest",
    }
}
