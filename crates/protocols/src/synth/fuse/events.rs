//! Takes out of a shim the global cache's events that it has no use for.
//!
//! An event that changes no block of the shim can only make a transaction wait. It also opens a window in which the shim can
//! lose a block before it has used it, and must ask again.

use indexmap::IndexSet;

use crate::fsm::{Body, Controller, EventId, Exit, StateId, Trigger};

/// With `only_obtains`, the shim serves its cluster only from blocks that it has obtained, so no write is ever on its way.
/// Otherwise a transaction may have to wait for one before it sends, and only an event that ends its transactions can go.
pub fn remove_idle_events(shim: &mut Controller, global: &Controller, only_obtains: bool) {
    for event in (0..global.events.len()).map(EventId) {
        let mut after = global.state_ids().filter_map(|state| global.handler(state, Trigger::Raised(event)));
        let ends = |body: &Body| body.sends().next().is_none() && body.targets().all(|next| global[next].stable);
        if only_obtains || after.all(|handler| ends(&handler.body)) {
            remove_if_idle(shim, event);
        }
    }
}

fn remove_if_idle(shim: &mut Controller, event: EventId) {
    let matters = |state: StateId| {
        let body = |trigger| shim.handler(state, trigger).map(|handler| &handler.body);
        let is_idle =
            |body: &Body| body.actions().next().is_none() && [Exit::Goto(state), Exit::Stall].contains(&body.exit);
        !body(Trigger::Event(event)).is_none_or(is_idle) || body(Trigger::Raised(event)).is_some_and(Body::may_stall)
    };
    if shim.states.iter().all(|state| state.raises() != Some(event)) || shim.state_ids().any(matters) {
        return;
    }
    let mut states = shim.states.clone();
    for state in &mut states {
        state.handlers.retain(|trigger, _| ![Trigger::Event(event), Trigger::Raised(event)].contains(trigger));
        if !state.handlers.values_mut().all(|handler| go_on_at_once(&mut handler.body, (shim, event), &[])) {
            return;
        }
    }
    let (mut reached, mut next) = (IndexSet::from([StateId::INITIAL]), 0);
    while let Some(&StateId(state)) = reached.get_index(next) {
        reached.extend(states[state].handlers.values().flat_map(|handler| handler.body.targets()));
        next += 1;
    }
    reached.sort_unstable();
    shim.states = reached.iter().map(|&StateId(state)| states[state].clone()).collect();
    let renumbered = &mut |state: StateId| StateId(reached.get_index_of(&state).expect("each target is reached"));
    let handlers = shim.states.iter_mut().flat_map(|state| state.handlers.values_mut());
    handlers.for_each(|handler| handler.body.retarget(renumbered));
    shim.simplify();
}

/// Follows each way into a state that raises the event with what it does afterwards. False if that never ends.
fn go_on_at_once(body: &mut Body, raised @ (shim, event): (&Controller, EventId), passed: &[StateId]) -> bool {
    match &mut body.exit {
        Exit::Branch(_, yes, no) => go_on_at_once(yes, raised, passed) && go_on_at_once(no, raised, passed),
        &mut Exit::Goto(next) => {
            let Some(rest) = shim.handler(next, Trigger::Raised(event)) else { return true };
            *body = rest.body.clone().after(std::mem::take(&mut body.statements));
            !passed.contains(&next) && go_on_at_once(body, raised, &[passed, &[next]].concat())
        }
        Exit::Stall | Exit::Unhandled => true,
    }
}
