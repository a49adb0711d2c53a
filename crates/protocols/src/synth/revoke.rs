//! Step 1, for a cache's forwards: how much permission each takes away.

use crate::fsm::{
    Action, Body, Controller, Exit, Expr, MessageId, Opening, Permission, Protocol, StateId, Trigger, VarId,
};
use crate::sorted::{SortedMap, SortedSet};

/// Where a cache may have to give permission up: in stable states, and in the midst of transactions.
pub struct Revokes {
    pub forwards: Opening,
    /// For each state, its permission if it is stable, or else the most that it can still hold from before its transaction.
    held: Vec<Permission>,
    /// The least that each trigger leaves to a stable state from which it takes anything.
    least: SortedMap<Trigger, Permission>,
}

impl Revokes {
    pub fn new(cache: &Controller) -> Revokes {
        let own = |state: StateId| if cache[state].stable { cache.permission(state) } else { Permission::None };
        let mut revokes =
            Revokes { forwards: cache.opening(), held: cache.state_ids().map(own).collect(), least: SortedMap::new() };
        let stable = cache.handlers().filter(|(state, ..)| cache[*state].stable);
        for (state, trigger, _) in stable.filter(|(_, trigger, _)| !matches!(trigger, Trigger::Access(_))) {
            if let Some(level) = revokes.level(cache, state, trigger) {
                revokes.least.entry(trigger).and_modify(|least| *least = level.min(*least)).or_insert(level);
            }
        }
        let mut changed: Vec<StateId> = cache.stable_states().collect();
        while let Some(state) = changed.pop() {
            for (&trigger, handler) in &cache[state].handlers {
                for next in handler.body.targets().filter(|&next| !cache[next].stable) {
                    let lowered = trigger.message().and_then(|_| revokes.level(cache, state, trigger));
                    let kept = lowered.unwrap_or(revokes.held(state));
                    if kept > revokes.held(next) {
                        revokes.held[next.0] = kept;
                        changed.push(next);
                    }
                }
            }
        }
        revokes
    }

    pub fn held(&self, state: StateId) -> Permission {
        self.held[state.0]
    }

    /// What the cluster may keep if the cache handles `trigger` in `state`; `None` if it loses nothing.
    pub fn level(&self, cache: &Controller, state: StateId, trigger: Trigger) -> Option<Permission> {
        if cache[state].stable {
            return self.level_after(cache, state, &cache.acting_handler(state, trigger)?.body);
        }
        self.least.get(&trigger).copied().filter(|&level| level < self.held(state))
    }

    /// The same for some of a stable state's handler. A cache that hands out its data has to stop writing first, even
    /// if it keeps the permission. One whose data is updated cannot keep the old copies.
    pub fn level_after(&self, cache: &Controller, state: StateId, body: &Body) -> Option<Permission> {
        let rests: Vec<_> = body.targets().map(|next| self.forwards.remainder(cache, next, |_| true)).collect();
        let kept = rests.iter().flat_map(|rest| &rest.ends).map(|&end| self.held(end)).min()?;
        let gives_data = body.sends().chain(rests.iter().flat_map(|rest| rest.sends())).any(|send| send.carries_data());
        let level = if takes_update(body) {
            Permission::None
        } else {
            kept.min(if gives_data { Permission::Read } else { kept })
        };
        Some(level).filter(|&level| level < self.held(state))
    }

    /// The levels of the paths through some of a stable state's handler.
    pub fn levels(&self, cache: &Controller, state: StateId, body: &Body) -> SortedSet<Option<Permission>> {
        match &body.exit {
            Exit::Branch(_, yes, no) => {
                let sides = [yes, no].map(|side| (**side).clone().after(body.statements.clone()));
                sides.iter().flat_map(|side| self.levels(cache, state, side)).collect()
            }
            Exit::Goto(_) => [self.level_after(cache, state, body)].into(),
            _ => SortedSet::new(),
        }
    }
}

/// Whether a forward's handler replaces the block's data.
pub fn takes_update(body: &Body) -> bool {
    let is_from_message = |value: &Expr| {
        let mut found = false;
        value.for_each_leaf(&mut |leaf| found |= matches!(leaf, Expr::Field(_)));
        found
    };
    body.actions().any(|action| matches!(action, Action::Assign(VarId::DATA, value) if is_from_message(value)))
}

/// Each forward that takes permission away, by what it leaves, with the stable states in which it does.
pub fn revokes(protocol: &Protocol) -> SortedMap<(MessageId, Permission), Vec<StateId>> {
    let (cache, revokes) = (&protocol.cache, Revokes::new(&protocol.cache));
    let mut found = SortedMap::<_, Vec<StateId>>::new();
    for (state, trigger, handler) in cache.handlers().filter(|(state, ..)| cache[*state].stable) {
        let Some(message) = trigger.message() else { continue };
        for level in revokes.levels(cache, state, &handler.body).into_iter().flatten() {
            found.entry((message, level)).or_default().push(state);
        }
    }
    found
}
