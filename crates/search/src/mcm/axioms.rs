//! The axioms of the compound memory model.
//!
//! Every derived relation grows with `rf`, `co` and `gsc`, and every axiom forbids a pattern. So an
//! execution that is only partly chosen can be judged too: if it is refused, so is every completion.

use super::events::Program;
use super::relation::{Relation, Set};

/// A candidate execution, perhaps only partly chosen.
#[derive(Clone, Copy)]
pub struct Execution<S: Set> {
    pub rf: Relation<S>,
    /// The inverse of `rf`.
    pub source: Relation<S>,
    /// From each read of an initial value to all writes of its location.
    pub initial_fr: Relation<S>,
    pub co: Relation<S>,
    pub gsc: Relation<S>,
    /// The writes that give final values, which must stay maximal in `co`.
    pub last: S,
}

impl<S: Set> Execution<S> {
    pub fn fr(&self) -> Relation<S> {
        self.initial_fr | self.source.then(self.co)
    }

    /// The execution with the least `co` that Coherence demands, if that meets every axiom.
    /// Any further edge of `co` could only forbid more, and leave fewer writes maximal.
    #[inline(never)]
    pub fn judged(mut self, program: &Program<S>) -> Option<Execution<S>> {
        let Program { po_loc, ppo, kept, rmw, dependency, strong, release, acquire, external, both_tso, .. } = *program;
        let Execution { rf, gsc, .. } = self;

        let no_thin_air = (rf | ppo | dependency).is_acyclic();
        if !no_thin_air {
            return None;
        }

        let rfe = rf & external;
        // `rf'`: store forwarding inside a `tso` thread orders nothing.
        let ordering_rf = rfe | (rf - both_tso);
        let strong_rf = ordering_rf & strong;
        let obs = strong_rf | strong_rf.then(rmw.then(strong_rf).plus());
        let sync = release.then(obs).then(acquire) & strong;
        let base = kept.then(gsc | sync).then(kept).plus();
        let cause = base | obs.then(base | po_loc);

        loop {
            self.co = self.co.plus();
            let (co, fr) = (self.co, self.fr());
            let per_location = (po_loc | ((rf | co | fr) & strong)).is_acyclic();
            let atomicity = (rmw & (fr & strong).then(co & strong)).is_empty();
            let last_is_maximal = self.last.members().all(|write| co.after(write) == S::EMPTY);
            if !(co.is_irreflexive() && per_location && atomicity && last_is_maximal) {
                return None;
            }

            let xhb = ((rfe | co | fr | ppo) & both_tso).plus();
            let cord = (cause | xhb | (rfe & strong & program.rc_to_tso).then(xhb)).plus();
            let eco = ((ordering_rf | co | fr) & strong).plus();
            let causality = (cord | cord.then(ordering_rf | fr | eco)).is_irreflexive();
            if !causality {
                return None;
            }

            let coherence = cord & program.rival_writes;
            if (coherence - co).is_empty() {
                return Some(self);
            }
            self.co = co | coherence;
        }
    }
}
