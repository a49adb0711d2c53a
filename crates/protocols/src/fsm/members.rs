//! A system's controllers, under the names that traces and reports use.

use itertools::Itertools;

use super::{Controller, Hierarchy, Side, Trigger, Vocabularies};
use crate::source::Error;

/// Where in a hierarchy a controller stands.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Place {
    Cache(usize),
    Shim(usize),
    Directory,
}

#[derive(Clone)]
pub struct Member<'h> {
    /// Such as `cpu.l1`, `cpu.l2` or `dir`.
    pub name: String,
    pub place: Place,
    pub controller: &'h Controller,
    pub vocabularies: Vocabularies<'h>,
}

/// Each cluster's cache and shim, then the directory.
pub fn members(hierarchy: &Hierarchy) -> Vec<Member<'_>> {
    let mut members = Vec::new();
    for (index, cluster) in hierarchy.clusters.iter().enumerate() {
        let prefix = hierarchy.global.as_ref().map_or(String::new(), |_| format!("{}.", cluster.name));
        let member = |level, place, controller| Member {
            name: format!("{prefix}{level}"),
            place,
            controller,
            vocabularies: hierarchy.vocabularies(index),
        };
        members.push(member("l1", Place::Cache(index), &cluster.protocol.cache));
        members.extend(cluster.shim.as_deref().map(|shim| member("l2", Place::Shim(index), shim)));
    }
    let root = hierarchy.root();
    let (controller, vocabularies) = (&root.directory, Vocabularies::only(&root.vocabulary));
    members.push(Member { name: "dir".to_owned(), place: Place::Directory, controller, vocabularies });
    members
}

pub fn members_named<'h>(hierarchy: &'h Hierarchy, names: &[String]) -> Result<Vec<Member<'h>>, Error> {
    let all = members(hierarchy);
    let find = |name: &String| {
        all.iter().find(|member| member.name.eq_ignore_ascii_case(name)).cloned().ok_or_else(|| {
            Error::new(format!("the system has no controller `{name}`"))
                .suggest(name, all.iter().map(|member| &member.name))
        })
    };
    names.iter().unique_by(|name| name.to_ascii_lowercase()).map(find).collect()
}

impl Member<'_> {
    pub fn trigger(&self, trigger: Trigger) -> String {
        let name = self.controller.trigger_name(trigger, self.vocabularies);
        match trigger {
            Trigger::Access(_) => name.to_owned(),
            Trigger::Message(message) => self.qualified(message.0, name),
            Trigger::Event(_) => format!("event {name}"),
            Trigger::Raised(_) => format!("event {name} done"),
        }
    }

    /// A shim's two protocols may have a message name in common.
    pub fn qualified(&self, side: Side, message: &str) -> String {
        let is_shared =
            matches!(self.place, Place::Shim(_)) && self.vocabularies.cluster.message_named(message).is_some();
        if is_shared && side == Side::Global { format!("global.{message}") } else { message.to_owned() }
    }
}
