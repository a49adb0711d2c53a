//! The built-in families: unlabelled LISA tests whose `exists` outcome sequential consistency forbids.

use super::{Test, read};
use crate::source::Source;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Family {
    pub name: &'static str,
    alias: Option<&'static str>,
    text: &'static str,
}

macro_rules! family {
    ($name:literal) => {
        Family { name: $name, alias: None, text: include_str!(concat!("../../../../litmus/", $name, ".litmus")) }
    };
}

impl Family {
    /// What `all` selects.
    pub const ALL: &[Family] = &[
        family!("MP"),
        Family { alias: Some("Dekker"), ..family!("SB") },
        family!("IRIW"),
        family!("RWC"),
        family!("WRC"),
        family!("ISA2"),
        family!("CoWR"),
    ];

    /// What `extended` selects; it shares no family with `all`.
    pub const EXTENDED: &[Family] = &[
        family!("LB"),
        family!("S"),
        family!("R"),
        family!("2+2W"),
        family!("CoRR"),
        family!("CoWW"),
        family!("CoRW"),
        family!("WWC"),
        family!("RMW"),
        family!("MP-RMW"),
        family!("FS"),
    ];

    /// The families that `all`, `extended`, a family's name or its alias selects, in any letter case.
    pub fn select(name: &str) -> Option<&'static [Family]> {
        let is = |other: &str| other.eq_ignore_ascii_case(name);
        if is("all") {
            Some(Family::ALL)
        } else if is("extended") {
            Some(Family::EXTENDED)
        } else {
            Family::each().find(|family| family.names().any(is)).map(std::slice::from_ref)
        }
    }

    pub(super) fn each() -> impl Iterator<Item = &'static Family> {
        Family::ALL.iter().chain(Family::EXTENDED)
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &'static str> + use<> {
        std::iter::once(self.name).chain(self.alias)
    }

    /// One line on the outcome that the family looks for.
    pub fn description(&self) -> &'static str {
        self.text.split('"').nth(1).unwrap_or_default()
    }

    pub fn test(&self) -> Test {
        read(&Source::new(format!("litmus/{}.litmus", self.name), self.text)).expect("the built-in tests are valid")
    }
}
