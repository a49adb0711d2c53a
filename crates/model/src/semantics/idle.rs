//! When a cache or a cluster that nobody uses can be left out of a check without changing it.
//!
//! It must do nothing spontaneously, and no one must be able to name it. A controller learns of another
//! only from that one's own messages, or from the set of all caches.

use crate::fsm::{AccessKind, Controller, Exit, Expr, Hierarchy, Operator, Side, StateId, Trigger, Type, Vocabulary};

/// Whether a block in its initial state stays there, silent, unless its core or a message comes.
fn is_inert(controller: &Controller) -> bool {
    controller[StateId::INITIAL].handlers.iter().all(|(trigger, handler)| match trigger {
        Trigger::Access(access) if controller[*access].kind != AccessKind::Evict => true,
        Trigger::Message(_) => true,
        _ => handler.body.exit == Exit::Goto(StateId::INITIAL) && handler.body.exprs().next().is_none(),
    })
}

/// Whether fewer caches can only tighten the type, so that no fault is lost.
fn only_shrinks(ty: &Type, all: &Expr) -> bool {
    let grows = |bound: &Expr| match bound {
        Expr::Binary(Operator::Add | Operator::Subtract, left, right) => {
            matches!(**left, Expr::Count(_) | Expr::Int(_)) && !right.mentions(all)
        }
        other => matches!(other, Expr::Count(_)) || !other.mentions(all),
    };
    match ty {
        Type::Int { low, high } => !low.mentions(all) && grows(high),
        Type::Set { capacity } => grows(capacity),
        Type::Data | Type::Node | Type::Bool | Type::Enum(_) => true,
    }
}

fn ignore_count<'a>(controllers: impl IntoIterator<Item = &'a Controller>, vocabulary: &Vocabulary) -> bool {
    let all = Expr::AllCaches(vocabulary.side);
    let mut fields = vocabulary.messages.iter().flat_map(|message| &message.fields);
    fields.all(|field| only_shrinks(&field.ty, &all))
        && controllers.into_iter().all(|controller| {
            controller
                .variables
                .iter()
                .all(|variable| only_shrinks(&variable.ty, &all) && !variable.initial.mentions(&all))
                && controller.handlers().all(|(_, _, handler)| !handler.body.mentions(&all))
        })
}

pub fn caches_vanish(hierarchy: &Hierarchy, cluster: usize) -> bool {
    let (protocol, shim) = (&hierarchy.clusters[cluster].protocol, hierarchy.clusters[cluster].shim.as_deref());
    is_inert(&protocol.cache)
        && ignore_count([&protocol.cache, shim.unwrap_or(&protocol.directory)], &protocol.vocabulary)
}

/// With fewer clusters the ranges are tighter, so a pass without the idle ones is a pass with them.
pub fn clusters_vanish(hierarchy: &Hierarchy) -> bool {
    let shims = || hierarchy.clusters.iter().filter_map(|cluster| cluster.shim.as_deref());
    let global = hierarchy.root();
    global.vocabulary.side == Side::Global
        && shims().all(is_inert)
        && ignore_count(shims().chain([&global.directory]), &global.vocabulary)
}
