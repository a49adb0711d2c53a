//! Puts faults into controllers, to find out which of them the checks would miss.

mod equivalence;

use std::sync::Arc;

use serde::Serialize;

pub use self::equivalence::Originals;
pub use crate::fsm::mutant::{Kind, Mutant, mutants};
use crate::fsm::{Controller, Hierarchy, Protocol};
use crate::fsm::{Member, Place, members};
use crate::results::{Check, Report, Verdict, ViolationKind};
use crate::system::System;

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Fate {
    /// A check fails.
    Caught,
    /// Every check passes.
    Survived,
    /// No check fires a handler that it changes, so it was not run.
    Unreached,
    /// A limit stopped its run.
    Incomplete,
}

/// What became of one mutant.
#[derive(Serialize)]
pub struct Trial {
    pub controller: String,
    pub kind: Kind,
    pub description: String,
    /// As `file:line`.
    pub source: String,
    /// The states whose handlers it changes.
    pub states: Vec<String>,
    pub fate: Fate,
    /// The first check that fails, and how.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub check: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub violation: Option<ViolationKind>,
    /// Of a survivor: whether every check that was run has as many states and transitions as without it, and the same outcomes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub same_counts: Option<bool>,
    /// Of a survivor: whether its cluster is proved bisimilar to the original, so that no program can catch it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub equivalent: Option<bool>,
    /// Why it is incomplete.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<String>,
}

/// The shims, one for all that are alike; or both controllers of a flat protocol.
pub fn default_targets(hierarchy: &Hierarchy) -> Vec<Member<'_>> {
    let is_first_of_its_kind =
        |cluster: usize| !hierarchy.clusters[..cluster].iter().any(|other| other.is_like(&hierarchy.clusters[cluster]));
    let mut targets = members(hierarchy);
    targets.retain(|member| {
        hierarchy.global.is_none() || matches!(member.place, Place::Shim(cluster) if is_first_of_its_kind(cluster))
    });
    targets
}

/// The system with `changed` at `place`, and in every cluster that is like the one there.
pub fn system_with(system: &System, place: Place, changed: Controller) -> System {
    let (mut result, old) = (system.clone(), &system.hierarchy);
    let Hierarchy { global, clusters, .. } = &mut result.hierarchy;
    match place {
        Place::Shim(index) => {
            let shim = Arc::new(changed);
            for cluster in clusters.iter_mut().filter(|cluster| cluster.is_like(&old.clusters[index])) {
                cluster.shim = Some(Arc::clone(&shim));
            }
        }
        Place::Cache(index) => {
            let protocol = Arc::new(Protocol { cache: changed, ..(*old.clusters[index].protocol).clone() });
            for cluster in clusters.iter_mut().filter(|cluster| cluster.is_like(&old.clusters[index])) {
                cluster.protocol = Arc::clone(&protocol);
            }
        }
        Place::Directory => {
            let root = global.as_mut().unwrap_or(&mut clusters[0].protocol);
            *root = Arc::new(Protocol { directory: changed, ..old.root().clone() });
        }
    }
    result
}

/// The passing run of the system as it is, with its coverage.
pub struct Baseline<'a>(pub &'a Report);

impl Baseline<'_> {
    /// Whether any check fires a handler that the mutant changes.
    pub fn reaches(&self, target: &Member<'_>, mutant: &Mutant<'_>) -> bool {
        let coverage = self.0.coverage.iter().flatten().filter(|coverage| coverage.controller == target.name);
        let unfired = coverage.flat_map(|coverage| &coverage.unfired);
        mutant.sites.iter().any(|site| unfired.clone().all(|handler| handler.key != Some((site.state, site.trigger))))
    }

    /// `checks` are the mutant's, as far as they were run.
    pub fn trial(&self, target: &Member<'_>, mutant: &Mutant<'_>, fate: Fate, checks: &[Check]) -> Trial {
        let failed = checks.iter().find(|check| check.violation.is_some());
        let counts = |check: &Check| (check.states, check.transitions, check.outcomes.clone());
        let mut states = Vec::from_iter(mutant.sites.iter().map(|site| target.controller[site.state].name.clone()));
        states.dedup();
        Trial {
            controller: target.name.clone(),
            kind: mutant.kind,
            description: mutant.description.clone(),
            source: mutant.span.to_string(),
            states,
            fate,
            check: failed.map(|check| check.name.clone()),
            violation: failed.and_then(|check| Some(check.violation.as_ref()?.kind)),
            same_counts: (fate == Fate::Survived)
                .then(|| checks.iter().map(counts).eq(self.0.checks.iter().take(checks.len()).map(counts))),
            equivalent: None,
            reason: None,
        }
    }
}

impl From<Verdict> for Fate {
    fn from(verdict: Verdict) -> Fate {
        match verdict {
            Verdict::Fail => Fate::Caught,
            Verdict::Pass => Fate::Survived,
            Verdict::Incomplete | Verdict::Skipped => Fate::Incomplete,
        }
    }
}
