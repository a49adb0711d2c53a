//! The check of every race-free program, and the confirmation of what it suspects.
//!
//! A suspicion fails the check only as a litmus test whose outcome the oracle forbids and the concrete system reaches.

use std::time::Instant;

use itertools::Itertools;

use super::background::Beside;
use super::litmus::check_all;
use super::plan::Planned;
use crate::context::{Contents, Context, Options};
use crate::cores::{can_run, supported_accesses};
use crate::explore::Limit;
use crate::fsm::Hierarchy;
use crate::litmus::{self, Variant};
use crate::programs::{self, Automata, Conclusion, Suspect};
use crate::results::{Check, CheckKind, Engine, FailingProgram, Verdict, Violation, ViolationKind};
use crate::semantics::Machines;
use crate::sorted::InOrder;
use crate::source::Source;

const NAME: &str = "programs";
/// A third cluster multiplies the states by tens or hundreds, so by default it joins only pairs that have no more than these.
const MOST_STATES_IN_PAIRS: u64 = 150_000;
const TEST_NAME: &str = "found";

/// The argument assumes what the protocol check proves.
pub(super) fn check(context: Context<'_>, protocol_check: Verdict) -> Check {
    let (started, mut check) = (Instant::now(), Check::new(CheckKind::Programs, NAME, Engine::Compositional));
    if protocol_check != Verdict::Pass {
        check.stop(Verdict::Skipped, "it needs the protocol check to pass first");
        return check;
    }
    match conclude(context, &mut check) {
        Ok(Conclusion::Proved(proof)) => check.pass(proof),
        Ok(Conclusion::Confirmed(violation)) => check.violate(*violation),
        Ok(Conclusion::Unconfirmed(suspect)) => {
            let program = suspect.map(|suspect| suspect.litmus(context.machines.hierarchy, TEST_NAME, "true"));
            let reason = "a violation is suspected, but this program, made to show it, does not, perhaps because an \
                          ordered network keeps messages for two addresses in order";
            check.stop(Verdict::Incomplete, format!("{reason}:\n{}", program.unwrap_or_default().trim_end()));
        }
        Ok(Conclusion::Unsettled(reason)) => check.stop(Verdict::Incomplete, reason),
        Err(limit) => check.stop(Verdict::Incomplete, limit),
    }
    Check { seconds: started.elapsed().as_secs_f64(), ..check }
}

/// Checks the system of every two clusters, and then the whole if that is asked for or likely to be quick.
fn conclude(context: Context<'_>, check: &mut Check) -> Result<Conclusion, Limit> {
    let whole = context.machines.hierarchy;
    let is_like = |one: usize, other: usize| {
        let [one, other] = [one, other].map(|index| &whole.clusters[index]);
        one.is_like(other) && (one.model, programs::threads(one)) == (other.model, programs::threads(other))
    };
    let kind = |cluster: usize| (0..=cluster).find(|&other| is_like(other, cluster));
    let pairs = (0..whole.clusters.len()).combinations(2).filter(|_| whole.clusters.len() > 2);
    let (mut proof, known) = (None, Automata::default());
    for pair in pairs.distinct_by(|pair| pair.iter().map(|&cluster| kind(cluster)).in_order().collect_vec()) {
        let part =
            Hierarchy { clusters: pair.iter().map(|&index| whole.clusters[index].clone()).collect(), ..whole.clone() };
        let machines = Machines::new(&part);
        let in_whole = |suspect: &Suspect| suspect.on_clusters(&pair);
        let confirm = |suspects: &[Suspect]| confirm(context, &suspects.iter().map(in_whole).collect_vec());
        match programs::check(
            Context { machines: &machines, contents: &Contents::new(&machines), ..context },
            &known,
            &confirm,
            check,
        )? {
            Conclusion::Unconfirmed(suspect) => return Ok(Conclusion::Unconfirmed(suspect.as_ref().map(in_whole))),
            proved @ Conclusion::Proved(_) => proof = Some(proved),
            other => return Ok(other),
        }
    }
    let is_quick = whole.clusters.len() == 3 && check.states <= MOST_STATES_IN_PAIRS;
    match proof.filter(|_| !context.options.all_clusters && !is_quick) {
        Some(proof) => {
            check.clusters = Some(2);
            Ok(proof)
        }
        None => programs::check(context, &known, &|suspects| confirm(context, suspects), check),
    }
}

/// Every placement of a litmus test that a check wrote.
pub fn placements(hierarchy: &Hierarchy, text: &str, options: &Options) -> Vec<Variant> {
    let Ok(test) = litmus::read(&Source::new(format!("{TEST_NAME}.litmus"), text)) else { return Vec::new() };
    let supported = hierarchy.clusters.iter().map(supported_accesses).collect_vec();
    let fits = |cluster: usize, place| can_run(&hierarchy.clusters[cluster], &test, place);
    let mut variants = litmus::place(&test, &supported, fits).unwrap_or_default();
    variants.iter_mut().for_each(|variant| options.oracle.instruct_cores(&mut variant.test));
    variants
}

/// The first suspect that fails, less every instruction that it fails without.
fn confirm(context: Context<'_>, suspects: &[Suspect]) -> Result<Option<Violation>, Limit> {
    for suspect in suspects {
        let Some(violation) = violation(context, suspect)? else { continue };
        let mut least = (suspect.clone(), violation);
        for instruction in suspect.dispensable() {
            let shorter = least.0.without(instruction);
            match self::violation(context, &shorter) {
                Ok(Some(violation)) => least = (shorter, violation),
                Ok(None) => {}
                Err(_) => break,
            }
        }
        return Ok(Some(least.1));
    }
    Ok(None)
}

fn violation(context: Context<'_>, suspect: &Suspect) -> Result<Option<Violation>, Limit> {
    let (hierarchy, placement) = (context.machines.hierarchy, suspect.placement());
    let variants = placements(hierarchy, &suspect.litmus(hierarchy, TEST_NAME, "true"), context.options);
    let Some(variant) = variants.into_iter().find(|variant| variant.placement == placement) else { return Ok(None) };
    let name = variant.name.clone();
    let found = check_all(context, &[Planned { variant, file: None }], &Beside::NOTHING)
        .into_iter()
        .find_map(|check| check.violation);
    let Some(violation) = found else { return context.monitor.budget.check().map(|()| None) };
    let outcome = violation.outcome.as_ref().filter(|_| violation.kind == ViolationKind::ForbiddenOutcome);
    let condition = outcome.map(|outcome| outcome.iter().map(|(name, value)| format!("{name}={value}")).join(" /\\ "));
    let litmus = suspect.litmus(hierarchy, TEST_NAME, condition.as_deref().unwrap_or("true"));
    Ok(Some(Violation { program: Some(FailingProgram { litmus, variant: name }), ..violation }))
}
