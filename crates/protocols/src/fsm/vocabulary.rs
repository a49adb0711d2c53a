//! The messages and networks of a protocol.

use std::ops::Index;
use std::sync::Arc;

use super::{Enumeration, Expr, FieldId, MessageId, NetworkId, Side, Type};

#[derive(Clone, Debug)]
pub struct Field {
    pub name: String,
    pub ty: Type,
    /// Its value where the message is built with a format that lacks it.
    pub default: Expr,
}

impl Field {
    pub fn source() -> Field {
        Field { name: "src".to_owned(), ty: Type::Node, default: Expr::Undefined }
    }
}

/// Two formats may share a field, whatever their defaults for it.
impl PartialEq for Field {
    fn eq(&self, other: &Field) -> bool {
        self.name == other.name && self.ty == other.ty
    }
}

/// A message type, or one of the formats from which messages are built.
#[derive(Clone, Debug)]
pub struct Message {
    pub name: String,
    pub fields: Vec<Field>,
}

impl Message {
    pub fn field(&self, name: &str) -> Option<FieldId> {
        self.fields.iter().position(|field| field.name == name).map(FieldId)
    }

    pub fn data_field(&self) -> Option<FieldId> {
        self.fields.iter().position(|field| field.ty == Type::Data).map(FieldId)
    }
}

#[derive(Clone, Debug)]
pub struct Network {
    pub name: String,
    /// First in, first out between each sender and receiver.
    pub ordered: bool,
}

/// The names that one protocol's controllers share.
#[derive(Clone, Debug)]
pub struct Vocabulary {
    pub side: Side,
    pub networks: Vec<Network>,
    pub enumerations: Vec<Arc<Enumeration>>,
    pub formats: Vec<Message>,
    pub messages: Vec<Message>,
    /// Further names by which a shim or a system file may call a message.
    pub aliases: Vec<(String, MessageId)>,
}

impl Vocabulary {
    pub fn message_ids(&self) -> impl Iterator<Item = MessageId> + use<> {
        let side = self.side;
        (0..self.messages.len()).map(move |index| MessageId(side, index))
    }

    pub fn message_named(&self, name: &str) -> Option<MessageId> {
        self.message_ids().find(|&id| self[id].name == self.resolve(name))
    }

    /// The message's own name if `name` is an alias, and otherwise `name`.
    pub fn resolve<'a>(&'a self, name: &'a str) -> &'a str {
        self.aliases.iter().find(|(alias, _)| alias == name).map_or(name, |&(_, message)| &self[message].name)
    }
}

impl Index<MessageId> for Vocabulary {
    type Output = Message;

    fn index(&self, id: MessageId) -> &Message {
        &self.messages[id.1]
    }
}

/// The vocabularies that one controller speaks: one for a cache or a directory, both for a shim.
#[derive(Clone, Copy)]
pub struct Vocabularies<'a> {
    pub cluster: &'a Vocabulary,
    pub global: &'a Vocabulary,
}

impl<'a> Vocabularies<'a> {
    pub fn only(vocabulary: &'a Vocabulary) -> Self {
        Vocabularies { cluster: vocabulary, global: vocabulary }
    }

    pub fn side(self, side: Side) -> &'a Vocabulary {
        match side {
            Side::Cluster => self.cluster,
            Side::Global => self.global,
        }
    }

    pub fn message(self, id: MessageId) -> &'a Message {
        &self.side(id.0)[id]
    }

    pub fn network(self, id: NetworkId) -> &'a Network {
        &self.side(id.0).networks[id.1]
    }
}
