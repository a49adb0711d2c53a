//! The global half of every monitor: which deeds of the clusters fit together, and when they are a violation.

use indexmap::IndexSet;

use super::monitor::{Deed, Observation, Part};
use super::promise::Strength;
use crate::cut::shim::{InterfaceAction, SupervisorState};
use crate::explore::Word;

/// Which accesses count, so that all of them are strong with one another.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
enum Reach {
    #[default]
    Unknown,
    System,
    /// Those of one cluster, which has been named or not.
    Cluster {
        is_taken: bool,
    },
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
struct Supervisor {
    /// How many clusters have taken their parts. They do so in order, before anything else happens.
    begun: usize,
    reach: Reach,
    has_marker: bool,
    /// One release is enough until the next write, since every cluster may acquire it from then on.
    is_exported: bool,
    /// The cluster that has to learn of that release before anything else happens.
    uninformed: Option<usize>,
    /// A cluster has said that it makes the next write, so the mark is taken off at once.
    is_renewing: bool,
    is_replaced: bool,
    is_violation: bool,
}

impl Supervisor {
    fn begin(self, part: Part, least: Option<Strength>, starts_marked: Option<bool>) -> Option<Supervisor> {
        let reach = match (self.reach, least) {
            (Reach::Unknown | Reach::System, Some(Strength::System)) => Reach::System,
            (Reach::Unknown, None) => Reach::Cluster { is_taken: false },
            (Reach::Cluster { .. }, None) => self.reach,
            (Reach::Unknown | Reach::Cluster { is_taken: false }, Some(Strength::Cluster)) => {
                Reach::Cluster { is_taken: true }
            }
            _ => return None,
        };
        let fits = starts_marked.is_none_or(|is_marked| is_marked == (part == Part::Heir))
            && !(self.has_marker && part == Part::Marker);
        fits.then_some(Supervisor {
            begun: self.begun + 1,
            reach,
            has_marker: self.has_marker || part == Part::Marker,
            ..self
        })
    }

    fn after(self, deed: Deed) -> Option<Supervisor> {
        match deed {
            Deed::Begins(..) | Deed::Imports => None,
            Deed::Exports => {
                (!self.is_exported).then_some(Supervisor { is_exported: true, uninformed: Some(0), ..self })
            }
            Deed::Renews => Some(Supervisor { is_renewing: true, ..self }),
            Deed::Replaces => Some(Supervisor { is_replaced: true, is_violation: self.is_replaced, ..self }),
            Deed::Misreads => Some(Supervisor { is_violation: true, ..self }),
        }
    }

    /// Once all have begun, their parts no longer matter.
    fn launched(self, starts_marked: Option<bool>) -> Option<Supervisor> {
        let has_mark = self.has_marker || starts_marked != Some(false);
        (has_mark && self.reach != Reach::Cluster { is_taken: false })
            .then_some(Supervisor { begun: self.begun, ..Supervisor::default() })
    }
}

/// The supervisor as tables, for clusters with these observations. `starts_marked` tells whether memory holds the mark
/// at first, unless that is for a flat protocol's one cluster to say.
pub fn supervise(observations: &[&[Observation]], starts_marked: Option<bool>) -> Vec<SupervisorState> {
    let (mut states, mut tables) = (IndexSet::from([Supervisor::default()]), Vec::new());
    while let Some(&state) = states.get_index(tables.len()) {
        let next = |cluster: usize, (action, deeds): &Observation| match deeds[..] {
            [Deed::Begins(part, least)] if cluster == state.begun => {
                let next = state.begin(part, least, starts_marked)?;
                if next.begun == observations.len() { next.launched(starts_marked) } else { Some(next) }
            }
            [Deed::Imports] if state.uninformed == Some(cluster) => {
                Some(Supervisor { uninformed: Some(cluster + 1).filter(|&next| next < observations.len()), ..state })
            }
            [Deed::Misreads] if state.begun == observations.len() => state.after(Deed::Misreads),
            _ if state.uninformed.is_some() => None,
            _ if state.begun < observations.len()
                || state.is_renewing
                || *action == Some(InterfaceAction::FollowsEra) =>
            {
                None
            }
            _ => deeds.iter().try_fold(state, |state, &deed| state.after(deed)),
        };
        let mut number = |next: Option<Supervisor>| next.map(|next| states.insert_full(next).0 as Word);
        let mut after = Vec::new();
        for (cluster, observations) in observations.iter().enumerate() {
            after.push(observations.iter().map(|observation| number(next(cluster, observation))).collect());
        }
        let after_era =
            number(state.is_renewing.then_some(Supervisor { is_renewing: false, is_exported: false, ..state }));
        let is_running = state.begun == observations.len() && state.uninformed.is_none() && !state.is_renewing;
        tables.push(SupervisorState { after, after_era, is_running, is_violation: state.is_violation });
    }
    tables
}
