//! Which of a cache's accesses each request of gem5's sequencer becomes.
//!
//! A store in gem5 changes a few bytes. An access that has the block in hand with write permission changes them in
//! place, and any other partial access takes them as its operand, with a mask.

use super::table::Table;
use super::template::when;
use crate::cores::access_for;
use crate::fsm::{AccessId, AccessKind, Cluster, Controller, Permission, Trigger};
use crate::label::{Label, Order, Scope};
use crate::litmus::{Instruction, LocationId, Operand, Operation};
use crate::sorted::SortedSet;
use crate::synth::{Class, services};

const LOAD: Operation = Operation::Load { location: LocationId(0) };
const STORE: Operation = Operation::Store { location: LocationId(0), value: Operand::Constant(0) };

pub struct Requests<'a> {
    cluster: &'a Cluster,
    has_masks: bool,
    /// `None` where the protocol has nothing as strong.
    acquire: Option<AccessId>,
    release: Option<AccessId>,
    non_temporal: Option<AccessId>,
    /// What changes part of a block in place, for a plain store and for a release.
    modify: Option<AccessId>,
    modify_release: Option<AccessId>,
}

impl<'a> Requests<'a> {
    pub fn new(cluster: &'a Cluster, has_masks: bool) -> Requests<'a> {
        let (protocol, cache) = (&*cluster.protocol, &cluster.protocol.cache);
        let find = |operation, label| access_for(cluster, &Instruction { operation, label }).ok().flatten();
        let owning = services(protocol).into_iter().filter(|service| {
            service.class == Class::Obtain { permission: Permission::Write, data: true }
                && cache[service.access].kind.writes()
        });
        let owning: Vec<AccessId> = owning.map(|service| service.access).collect();
        // The check has shown that a read-modify-write finds the newest data, which a store need not.
        let atomic = owning.iter().copied().find(|&one| cache[one].kind == AccessKind::Rmw && cache[one].is_strong());
        let in_place = |store: AccessId| match atomic {
            Some(atomic) if !are_alike(cache, atomic, store) => Some(atomic),
            _ => owning.contains(&store).then_some(store),
        };
        let release = find(STORE, Label::new(Order::Release, Scope::System));
        Requests {
            cluster,
            has_masks,
            acquire: find(LOAD, Label::new(Order::Acquire, Scope::System)),
            release,
            non_temporal: find(STORE, Label { non_temporal: true, ..Label::PLAIN })
                .filter(|&one| one != AccessId::STORE),
            modify: in_place(AccessId::STORE),
            modify_release: release.and_then(in_place),
        }
    }

    fn takes_mask(&self, access: AccessId) -> bool {
        self.has_masks && self.cluster.protocol.cache[access].is_partial()
    }

    fn has_atomics(&self) -> bool {
        self.modify.is_some() && self.cluster.protocol.is_swmr()
    }

    /// What a user must know before trusting a run.
    pub fn limits(&self) -> Vec<String> {
        let cache = &self.cluster.protocol.cache;
        let optional = [self.acquire, self.release, self.non_temporal, self.modify, self.modify_release];
        let used: SortedSet<AccessId> =
            optional.into_iter().flatten().chain([AccessId::LOAD, AccessId::STORE]).collect();
        let is_served = |access: AccessId| {
            let is_atomic = cache[access].kind == AccessKind::Rmw && self.has_atomics();
            cache[access].kind == AccessKind::Evict
                || used.contains(&access)
                || (is_atomic && self.modify.is_some_and(|modify| are_alike(cache, modify, access)))
        };
        let unused: Vec<&str> =
            cache.access_ids().filter(|&one| !is_served(one)).map(|one| &*cache[one].name).collect();
        let name = |access: AccessId| &cache[access].name;
        let whole = [
            (Some(AccessId::STORE), self.modify),
            (self.release.filter(|&one| one != AccessId::STORE), self.modify_release),
        ];
        let whole = whole
            .into_iter()
            .filter_map(|(access, in_place)| access.filter(|&one| in_place.is_none() && !self.takes_mask(one)));
        let mut limits = Vec::new();
        limits.extend((!unused.is_empty()).then(|| format!("gem5's sequencer cannot ask for {}", unused.join(", "))));
        limits.extend(
            whole.map(|one| format!("{} writes whole blocks: a partial write needs --widen-writes", name(one))),
        );
        limits.extend(
            self.non_temporal
                .filter(|&one| !self.takes_mask(one))
                .map(|one| format!("{} serves only writes of a whole block", name(one))),
        );
        limits.extend(
            self.cluster
                .protocol
                .invariants
                .iter()
                .map(|one| format!("gem5 does not check the invariant {}", one.name)),
        );
        limits.extend((!self.has_atomics()).then(|| "an atomic instruction stops gem5".to_owned()));
        limits
    }

    pub fn read(&self, table: &mut Table<'_>) -> String {
        let acquire = match self.acquire {
            Some(AccessId::LOAD) => return issue(table, AccessId::LOAD),
            Some(acquire) => issue(table, acquire),
            None => refusal("This cache has no system-scope acquire"),
        };
        format!("{}\n{}", when("shimcheckAcquires(pkt)", &acquire), issue(table, AccessId::LOAD))
    }

    pub fn write(&self, table: &mut Table<'_>) -> String {
        let atomic = match self.modify.filter(|_| self.has_atomics()) {
            Some(modify) => issue(table, modify),
            None => refusal("This cache cannot perform an atomic instruction in place"),
        };
        let mut cases = vec![when("shimcheckIsAtomic(pkt)", &atomic)];
        if self.release != Some(AccessId::STORE) {
            let release = self.release.map(|release| self.store(table, release, self.modify_release));
            let release = release.unwrap_or_else(|| refusal("This cache has no system-scope release"));
            cases.push(when("shimcheckReleases(pkt)", &release));
        }
        if let Some(access) = self.non_temporal {
            let fits = if self.takes_mask(access) { "" } else { " && shimcheckIsWhole(pkt)" };
            cases.push(when(&format!("shimcheckIsNonTemporal(pkt){fits}"), &self.replace(table, access)));
        }
        cases.push(self.store(table, AccessId::STORE, self.modify));
        cases.join("\n")
    }

    fn replace(&self, table: &mut Table<'_>, access: AccessId) -> String {
        let mask = match (self.has_masks, self.takes_mask(access)) {
            (false, _) => "",
            (true, false) => "tbe.operand_mask.fillMask();\n",
            (true, true) => "tbe.operand_mask := shimcheckBytesOf(tbe.operand_mask, pkt, address);\n",
        };
        format!("asked := ShimcheckPending:Replace;\nshimcheckStore(tbe.operand, pkt);\n{mask}{}", issue(table, access))
    }

    fn store(&self, table: &mut Table<'_>, access: AccessId, in_place: Option<AccessId>) -> String {
        let partial = match in_place {
            Some(same) if same == access => return issue(table, access),
            Some(other) => issue(table, other),
            None if self.takes_mask(access) => return self.replace(table, access),
            None => {
                let refused =
                    when("!widen_writes", &refusal("This cache writes only whole blocks; see --widen-writes"));
                format!("{refused}\nasked := ShimcheckPending:Fill;\n{}", issue(table, AccessId::LOAD))
            }
        };
        format!("{}\n{}", when("!shimcheckIsWhole(pkt) && !tbe.isFilled", &partial), self.replace(table, access))
    }
}

fn are_alike(cache: &Controller, one: AccessId, other: AccessId) -> bool {
    let body = |state, access| cache.handler(state, Trigger::Access(access)).map(|handler| &handler.body);
    cache.state_ids().all(|state| body(state, one) == body(state, other))
}

fn issue(table: &mut Table<'_>, access: AccessId) -> String {
    format!("return {};", table.choice(Trigger::Access(access)))
}

fn refusal(reason: &str) -> String {
    format!("error(\"{reason}\");")
}
