//! The handlers that no check of a run fired, and the implied stalls that one reached.

use itertools::Itertools;
use serde::{Deserialize, Serialize};

use crate::fsm::members;
use crate::fsm::{Body, Exit, StateId, Trigger};
use crate::semantics::{Machine, Machines, Record};

/// How much of one controller the checks exercised.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Coverage {
    /// Such as `cpu.l1`, `cpu.l2` or `dir`.
    pub controller: String,
    /// The number of its handlers that do more than stall or refuse.
    pub transitions: usize,
    /// Those of them that never ran.
    pub unfired: Vec<Transition>,
    /// The stalls that its file leaves unsaid, and that some check reached.
    #[serde(default)]
    pub implied_stalls: Vec<Transition>,
}

/// One handler.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Transition {
    /// The state that has it.
    pub state: String,
    /// The message, access or event that it handles.
    pub trigger: String,
    /// As `file:line`.
    pub source: String,
    #[serde(skip)]
    #[doc(hidden)]
    pub key: Option<(StateId, Trigger)>,
}

fn record<'a>(machine: &'a Machine<'_>) -> &'a Record {
    machine.record.as_ref().expect("coverage is asked only of machines that record")
}

pub fn coverage(machines: &Machines<'_>) -> Vec<Coverage> {
    let all = machines.caches.iter().chain(&machines.shims).chain([&machines.directory]).collect_vec();
    let controllers = members(machines.hierarchy).into_iter().map(|member| {
        let controller = member.controller;
        // Clusters that are alike share their searches, so only one of them may have run a handler.
        let alike = all.iter().filter(|machine| std::ptr::eq(machine.controller, controller)).collect_vec();
        let acts = |body: &Body| !matches!(body.exit, Exit::Stall | Exit::Unhandled);
        let acting = controller.handlers().filter(|(_, _, handler)| acts(&handler.body)).collect_vec();
        let unfired = acting.iter().filter(|&&(state, trigger, _)| {
            !alike.iter().any(|machine| record(machine).fired.contains(&(state, trigger)))
        });
        let transition = |(state, trigger): (StateId, Trigger)| Transition {
            state: controller[state].name.clone(),
            trigger: member.trigger(trigger),
            source: controller[state].handlers[&trigger].span.to_string(),
            key: Some((state, trigger)),
        };
        let reached =
            controller.implied_stalls().filter(|key| alike.iter().any(|machine| record(machine).stalled.contains(key)));
        Coverage {
            unfired: unfired.map(|&(state, trigger, _)| transition((state, trigger))).collect(),
            implied_stalls: reached.map(transition).collect(),
            controller: member.name.clone(),
            transitions: acting.len(),
        }
    });
    controllers.collect()
}
