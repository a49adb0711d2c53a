//! `Policy first;`: a shim is one implementation of its protocols, and need not do all that they allow.
//!
//! Only the controllers that the shim plays are narrowed. Its partners, the cluster's caches and the global directory,
//! keep every choice, so the shim is still checked against all of them.

use std::borrow::Cow;

use crate::fsm::{Body, Controller, Exit, Expr, Protocol, Trigger};

/// The cluster's protocol, with the directory that a shim plays.
pub fn as_cluster(protocol: &Protocol) -> Cow<'_, Protocol> {
    narrowed(protocol, |protocol| {
        take_first(&mut protocol.directory);
        // The shim's own eviction already takes the block from the cluster.
        for state in &mut protocol.directory.states {
            state.handlers.retain(|trigger, _| !matches!(trigger, Trigger::Access(_)));
        }
        protocol.remove_orphaned_handlers();
    })
}

/// The global protocol, with the cache that a shim plays.
pub fn as_global(protocol: &Protocol) -> Cow<'_, Protocol> {
    narrowed(protocol, |protocol| take_first(&mut protocol.cache))
}

fn narrowed(protocol: &Protocol, narrow: impl FnOnce(&mut Protocol)) -> Cow<'_, Protocol> {
    let mut protocol = Cow::Borrowed(protocol);
    if protocol.takes_first {
        narrow(protocol.to_mut());
    }
    protocol
}

fn take_first(controller: &mut Controller) {
    for handler in controller.states.iter_mut().flat_map(|state| state.handlers.values_mut()) {
        handler.body = first(&handler.body);
        handler.body.merge_equal_branches();
    }
}

fn first(body: &Body) -> Body {
    let rest = match &body.exit {
        Exit::Branch(Expr::Choice, chosen, _) => first(chosen),
        Exit::Branch(condition, yes, no) => Body::branch(condition.clone(), first(yes), first(no)),
        exit => exit.clone().into(),
    };
    rest.after(body.statements.clone())
}
