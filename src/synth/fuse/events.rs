//! Takes the global cache's events out of a shim that has no use for them.
//!
//! A shim that serves its cluster only from blocks that it has obtained holds no stale copy and no unannounced write. Its
//! events then change no block. They only open a window in which it can lose a block before it has used it, and must ask again.

use indexmap::IndexSet;

use crate::fsm::{Body, Controller, Exit, StateId, Trigger};

/// Leaves the shim alone if an event does anything in some state.
pub fn remove_idle_events(shim: &mut Controller) {
    let matters = |(state, trigger, body): (StateId, Trigger, &Body)| match trigger {
        Trigger::Event(_) => {
            body.actions().next().is_some() || !(body.exit == Exit::Goto(state) || body.exit == Exit::Stall)
        }
        Trigger::Raised(_) => body.may_stall(),
        Trigger::Access(_) | Trigger::Message(_) => false,
    };
    if shim.states.iter().all(|state| state.raises().is_none())
        || shim.handlers().any(|(state, trigger, handler)| matters((state, trigger, &handler.body)))
    {
        return;
    }
    let mut states = shim.states.clone();
    for state in &mut states {
        state.handlers.retain(|trigger, _| matches!(trigger, Trigger::Access(_) | Trigger::Message(_)));
        if !state.handlers.values_mut().all(|handler| go_on_at_once(&mut handler.body, shim, &[])) {
            return;
        }
    }
    let (mut reached, mut next) = (IndexSet::from([StateId::INITIAL]), 0);
    while let Some(&StateId(state)) = reached.get_index(next) {
        reached.extend(states[state].handlers.values().flat_map(|handler| handler.body.targets()));
        next += 1;
    }
    reached.sort();
    shim.states = reached.iter().map(|&StateId(state)| states[state].clone()).collect();
    let renumbered = &mut |state: StateId| StateId(reached.get_index_of(&state).expect("each target is reached"));
    let handlers = shim.states.iter_mut().flat_map(|state| state.handlers.values_mut());
    handlers.for_each(|handler| handler.body.retarget(renumbered));
    shim.simplify();
}

/// Follows each way into a state that raises an event with what it does after the event. False if that never ends.
fn go_on_at_once(body: &mut Body, shim: &Controller, passed: &[StateId]) -> bool {
    match &mut body.exit {
        Exit::Branch(_, yes, no) => go_on_at_once(yes, shim, passed) && go_on_at_once(no, shim, passed),
        &mut Exit::Goto(next) => {
            let Some(raised) = shim[next].raises().and_then(|event| shim.handler(next, Trigger::Raised(event))) else {
                return true;
            };
            *body = raised.body.clone().after(std::mem::take(&mut body.statements));
            !passed.contains(&next) && go_on_at_once(body, shim, &[passed, &[next]].concat())
        }
        Exit::Stall | Exit::Unhandled => true,
    }
}
