//! The model's constants, types and variables.

use itertools::Itertools;

use super::layout::{Class, Layout};
use super::network;
use super::text::{indent, nest, when, wrapped};
use crate::fsm::VarId;

impl Layout<'_> {
    /// The constants, the types and the variables, among them the driver's.
    pub fn declarations(&self, driver: &Declarations) -> String {
        let nodes: String = self.ids().map(|id| format!("{}: {};\n", self.node(id), id.0)).collect();
        let bounds = self.classes.iter().map(|class| {
            let bound = class.nodes.iter().map(|node| self.settings.inboxes[node.index()]).fold(1, usize::max);
            format!("{}: {bound};\n", self.name(class, "INBOX"))
        });
        let constants = format!(
            "-- How many messages can be on their way to one node.\n{}-- The nodes.\n{nodes}{}",
            bounds.collect::<String>(),
            driver.constants
        );
        let variables = self.classes.iter().map(|class| {
            let [id, blocks, block, inbox, inbox_type] =
                ["Id", "blocks", "Block", "inbox", "Inbox"].map(|word| self.name(class, word));
            let each = when(self.has_addresses(), "array[Address] of ");
            format!("{blocks}: array[{id}] of {each}{block};\n{inbox}: array[{id}] of {inbox_type};\n")
        });
        let draining =
            when(self.settings.liveness, "draining: boolean; -- Once set, only progress transitions fire.\n");
        let variables = variables.collect::<String>() + &driver.variables + &draining;
        let classes: String = self.classes.iter().map(|class| self.class_types(class)).collect();
        let types = self.common_types() + &driver.types + &classes;
        format!("const\n{}\ntype\n{}\nvar\n{}\n", indent(&constants), indent(&types), indent(&variables))
    }

    fn common_types(&self) -> String {
        let updates = when(self.has_updates(), " operation: enum {fetchAdd, compareAndSwap}; expected: Value;");
        let mut kinds = self.kinds.iter().map(|kind| kind.name.clone()).collect_vec();
        kinds.extend(kinds.is_empty().then(|| "noMessage".to_owned()));
        let fields = [
            "kind: Kind;\n".to_owned(),
            when(self.has_addresses(), "address: Address;\n"),
            format!(
                "lane: 0..{}; -- Its queue, or its kind on an unordered network.\n",
                network::lanes(self).1.max(1) - 1
            ),
            when(self.has_ordered(), "inOrder: boolean;\n"),
            when(network::has_senders(self), "sender: Node; -- Of an ordered message from a scalarset.\n"),
            when(self.has_proxies, "toProxy: boolean;\n"),
            network::interconnect_fields(self),
            self.fields.iter().map(|((_, ty), name)| format!("{name}: {ty};\n")).collect(),
        ];
        format!(
            "{}Count: 0..{};
Address: 0..{};
Value: {}..{};
Choice: 0..{};
{}Data: record value: Value;{updates} end; -- A record can be copied while it is undefined.
Pending: enum {{reading, writing, updating, fencing}};
Kind: enum {{{}}};
{}",
            self.node_types(),
            self.ids().count(),
            self.subject.addresses - 1,
            self.values().start(),
            self.values().end(),
            1 + u8::from(self.any_has_words()),
            when(self.any_has_words(), "Word: enum {anyWord, otherWord}; -- Data stands for one word of its block.\n"),
            wrapped(&kinds, ","),
            nest("Message: record", &fields.concat())
        )
    }

    fn class_types(&self, class: &Class<'_>) -> String {
        let [id, state, block, temporaries, slot, bound, inbox] =
            ["Id", "State", "Block", "Temporaries", "Slot", "INBOX", "Inbox"].map(|word| self.name(class, word));
        let [kept, temporary]: [String; 2] = [true, false].map(|is_kept| {
            let declare = |variable: VarId| {
                let ty = self.type_name(class.cluster, &class.machine.controller[variable].ty);
                format!("{}: {ty};\n", class.fields[variable.0])
            };
            class.variables().filter(|&variable| class.keeps(variable) == is_kept).map(declare).collect()
        });
        let flags: String =
            self.flags(class).map(|(flag, meaning)| format!("{flag}: boolean; -- {meaning}\n")).collect();
        let fields = [
            format!("state: {state};\n"),
            kept,
            when(class.has_pending(), "pending: Pending; -- The access that is under way.\noperand: Data;\n"),
            when(self.has_words(class), "word: Word; -- Of a partial write that need not go to the watched word.\n"),
            when(self.has_strong(class), "strong: boolean; -- Whether that access is checked.\n"),
            flags,
        ];
        let [first, last] = [0, class.nodes.len() - 1].map(|at| self.node(class.nodes[at]));
        let ids = when(!self.is_scalarset(class), format!("{id}: {first}..{last};\n"));
        let unordered = when(self.has_multisets(), format!(" unordered: multiset[{bound}] of Message;"));
        format!(
            "\n{ids}{state}: enum {{{}}};\n{}{}{slot}: 0..{bound} - 1;
{inbox}: record count: 0..{bound}; messages: array[{slot}] of Message;{unordered} end;\n{}",
            wrapped(&class.states, ","),
            nest(&format!("{block}: record"), &fields.concat()),
            when(!temporary.is_empty(), nest(&format!("{temporaries}: record"), &temporary)),
            network::outbox_type(self, class),
        )
    }
}

/// What the protocol check or a litmus test adds to the state.
#[derive(Default)]
pub struct Declarations {
    pub constants: String,
    pub types: String,
    pub variables: String,
}
