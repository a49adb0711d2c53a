//! Turns a protocol's names into SLICC identifiers that differ from each other.

use std::collections::BTreeSet;

use crate::fsm::unused_name;

/// SLICC's keywords, and the bounds that it adds to each enumeration.
const RESERVED: &str = "protocol include global machine in_port out_port action transition structure external_type \
    enumeration state_declaration peek stall_and_wait wakeup_port enqueue check_allocate check_next_cycle \
    check_stop_slots check_on_cache_probe static_cast if is_valid is_invalid else return void new OOD \
    defer_enqueueing true false const FIRST NUM";

/// One scope.
pub struct Names(BTreeSet<String>);

impl Names {
    /// `taken` lists what the templates put in this scope.
    pub fn new(taken: &str) -> Names {
        Names(RESERVED.split_whitespace().chain(taken.split_whitespace()).map(str::to_owned).collect())
    }

    pub fn add(&mut self, wanted: &str) -> String {
        let mut name = wanted.replace(|one: char| !one.is_ascii_alphanumeric(), "_");
        if !name.starts_with(|one: char| one.is_ascii_alphabetic()) {
            name.insert(0, 'x');
        }
        if name.ends_with(super::masks::SUFFIX) {
            name.push('_');
        }
        let name = unused_name(&name, |name| self.0.contains(name));
        self.0.insert(name.clone());
        name
    }
}

/// The text, fit for a comment or a string in any of the files.
pub fn plain(text: &str) -> String {
    text.replace(|one: char| !(one.is_ascii_alphanumeric() || " /+:._-,'".contains(one)), "_")
}
