//! What a cache may begin without being asked, and with which operands.

use super::layout::Layout;
use super::layout::Purpose;
use super::reduction::Fetch;
use crate::fsm::{AccessId, AccessKind, Trigger};
use crate::semantics::{Input, Local, Role, Value};

/// The two values of a check by eras, described in `open`.
pub const OLD: Value = Value::Data(0);
pub const NEW: Value = Value::Data(1);

/// How data is being checked.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Regime {
    Unchecked,
    /// Against a ghost.
    Checked,
    /// The three eras.
    Old,
    Changing,
    New,
}

impl Regime {
    pub const COUNT: usize = 3;

    /// No layout uses two regimes with one index.
    #[inline]
    pub fn index(self) -> usize {
        match self {
            Regime::Unchecked | Regime::Old => 0,
            Regime::Checked | Regime::Changing => 1,
            Regime::New => 2,
        }
    }
}

pub fn inputs(layout: &Layout<'_>, local: &Local, regime: Regime) -> Vec<Input> {
    let machine = layout.topology.machine(local.node);
    let (mut inputs, is_cache) = (Vec::new(), layout.topology.role(local.node) == Role::Cache);
    let left_out = layout.left_out.get(local.node.index()).map_or(&[][..], Vec::as_slice);
    for access in machine.controller.access_ids().filter(|access| !left_out.contains(access)) {
        // Without a handler it would stall, and so it would while another access is pending.
        if local.pending.is_some() || machine.dispatch.entry(local.state, Trigger::Access(access)).is_none() {
            continue;
        }
        let (kind, traits) = (machine.controller[access].kind, machine.accesses[access.0]);
        let is_prefetch = access == AccessId::LOAD && is_cache;
        let is_strong = regime != Regime::Unchecked && traits.is_strong && (kind.reads() || kind.writes());
        let is_partial = machine.controller[access].is_partial();
        if let Some(reduction) = &layout.reduction {
            match reduction.fetch(&layout.topology, local, access) {
                Some(Fetch::AsAnother) => continue,
                Some(Fetch::With(operand)) => {
                    inputs.push(Input::Access { access, operand, is_checked: false });
                    continue;
                }
                None => {}
            }
        }
        if layout.purpose == Purpose::Programs && kind != AccessKind::Evict {
            let own = layout.operands.iter().filter(|&&(one, _)| is_cache && one == access);
            inputs.extend(own.map(|&(access, operand)| Input::Access { access, operand, is_checked: true }));
            continue;
        }
        let operands: &[Value] = match (regime, is_strong, traits.floats) {
            _ if layout.purpose == Purpose::Litmus && kind != AccessKind::Evict && !is_prefetch => &[],
            _ if !kind.writes() => &[Value::Undefined],
            // No check looks at its value, and a store to the watched word could only hide that a cache lacks that word.
            (_, false, _) if is_partial => &[Value::Elsewhere],
            (Regime::Unchecked | Regime::Checked, false, _) => &[Value::Opaque],
            // After such a write nothing is checked, so a check by eras has no use for the runs with one.
            (_, false, _) => &[],
            (_, true, false) if is_partial => &[Value::UnchosenWord],
            (_, true, false) => &[Value::Unchosen],
            (Regime::Changing | Regime::New, true, true) => &[NEW],
            (_, true, true) => &[OLD, NEW],
        };
        let counts = match regime {
            Regime::Old => !traits.floats,
            Regime::Changing => !traits.floats || kind.writes(),
            _ => true,
        };
        inputs.extend(operands.iter().map(|&operand| Input::Access {
            access,
            operand,
            is_checked: is_strong && counts,
        }));
        if is_partial && is_strong && traits.floats && !operands.is_empty() {
            inputs.push(Input::Access { access, operand: Value::Elsewhere, is_checked: false });
        }
    }
    if layout.has_siblings || (layout.is_alone() && !local.visiting) {
        inputs.extend(machine.events.iter().map(|&(event, _)| Input::Event(event)));
    }
    inputs
}
