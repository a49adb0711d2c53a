//! The variants of a built-in family: every placement of its threads on clusters, times labels and fences.
//!
//! A *labelling* makes one choice for each access and for each gap between two accesses, thread by
//! thread in program order. `None` is the choice of a gap that takes no fence.

use std::collections::BTreeSet;

use foldhash::HashMap;
use itertools::Itertools;

use super::minimal::minimal_points;
use super::{Family, Instruction, Label, MemoryModel, Operand, Operation, Order, Outcome, Scope, Term, Test, Update};
use crate::sorted::InOrder;

/// A cluster, and the labels with which it can run each kind of instruction.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct SupportedAccesses {
    pub name: String,
    pub model: MemoryModel,
    pub reads: Vec<Label>,
    pub writes: Vec<Label>,
    pub rmws: Vec<Label>,
    pub fences: Vec<Label>,
}

impl SupportedAccesses {
    /// The distinct labels for an operation, weakest first.
    fn labels(&self, operation: Operation) -> Vec<Label> {
        let offered = match operation {
            Operation::Load { .. } => &self.reads,
            Operation::Store { .. } => &self.writes,
            Operation::Rmw { .. } => &self.rmws,
            Operation::Fence => &self.fences,
        };
        let meaning =
            |label: &Label| (label.order, (label.order != Order::Weak).then_some(label.scope), label.non_temporal);
        offered.iter().copied().in_order().unique_by(meaning).collect()
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Variant {
    pub name: String,
    pub family: String,
    /// With its labels, fences, models and clusters filled in.
    pub test: Test,
    /// The cluster of each thread, as an index into the list of supported accesses.
    pub placement: Vec<usize>,
}

type Labelling = Vec<Option<Label>>;

/// The variants of a family. There are none if it needs an access, such as an RMW, that no cluster offers.
/// `oracle` gives the outcomes that the memory model allows; its error ends the generation.
pub fn variants<E>(
    family: &Family,
    supported: &[SupportedAccesses],
    oracle: impl Fn(&Test) -> Result<BTreeSet<Outcome>, E>,
) -> Result<Vec<Variant>, E> {
    let test = family.test();
    let clusters = vec![(0..supported.len()).collect(); test.threads.len()];
    generate(&test, clusters, supported, oracle)
}

/// The variant of a built-in family that has this name. Only its own placement is generated.
pub fn variant_named<E>(
    name: &str,
    supported: &[SupportedAccesses],
    oracle: impl Fn(&Test) -> Result<BTreeSet<Outcome>, E>,
) -> Result<Option<Variant>, E> {
    let split = Family::each().flat_map(|family| family.names().map(move |prefix| (family, prefix))).find_map(
        |(family, prefix)| {
            let (start, rest) = name.split_at_checked(prefix.len())?;
            Some((family, rest.strip_prefix('+').filter(|_| start.eq_ignore_ascii_case(prefix))?))
        },
    );
    let Some((family, threads)) = split else { return Ok(None) };
    let test = family.test();
    let clusters_named = |thread: &str| {
        let words = format!("{}-", thread.to_ascii_lowercase());
        supported
            .iter()
            .positions(|accesses| words.starts_with(&format!("{}-", accesses.name.to_ascii_lowercase())))
            .collect_vec()
    };
    let clusters = threads.split('+').map(clusters_named).collect_vec();
    if clusters.len() != test.threads.len() {
        return Ok(None);
    }
    let name = format!("{}+{threads}", family.name);
    let matching = generate(&test, clusters, supported, oracle)?
        .into_iter()
        .filter(|variant| variant.name.eq_ignore_ascii_case(&name));
    Ok(matching.min_by_key(|variant| variant.name != name))
}

/// The variants in which each thread is on one of its `clusters`.
fn generate<E>(
    family: &Test,
    clusters: Vec<Vec<usize>>,
    supported: &[SupportedAccesses],
    oracle: impl Fn(&Test) -> Result<BTreeSet<Outcome>, E>,
) -> Result<Vec<Variant>, E> {
    let mut variants = Vec::new();
    // Placements that differ only in which of two like clusters they use have the same labellings.
    let mut known = HashMap::default();
    for placement in clusters.into_iter().multi_cartesian_product() {
        let test = placed(family, &placement, supported);
        let choices = choices(&test, &placement, supported);
        if choices.iter().any(Vec::is_empty) {
            continue;
        }
        let sharing = placement.iter().map(|cluster| placement.iter().position(|other| other == cluster)).collect_vec();
        let key = (test.models.clone(), sharing, choices);
        if !known.contains_key(&key) {
            known.insert(key.clone(), labellings(&test, &key.2, &oracle)?);
        }
        for labelling in &known[&key] {
            let mut test = labelled(&test, labelling);
            let threads =
                test.threads.iter().zip(&placement).map(|(thread, &cluster)| thread_name(thread, &supported[cluster]));
            test.name = format!("{}+{}", family.name, threads.format("+"));
            variants.push(Variant {
                name: test.name.clone(),
                family: family.name.clone(),
                test,
                placement: placement.clone(),
            });
        }
    }
    Ok(variants)
}

/// The test with the models and clusters that a placement gives its threads.
pub(super) fn placed(test: &Test, placement: &[usize], supported: &[SupportedAccesses]) -> Test {
    let models = placement.iter().map(|&cluster| supported[cluster].model).collect();
    Test { models: Some(models), clusters: Some(placement.to_vec()), ..test.clone() }
}

/// What a labelling can choose at each of its places, weakest first.
fn choices(test: &Test, placement: &[usize], supported: &[SupportedAccesses]) -> Vec<Vec<Option<Label>>> {
    let mut choices = Vec::new();
    for (thread, &cluster) in test.threads.iter().zip(placement) {
        let offered = |operation| supported[cluster].labels(operation).into_iter().map(Some);
        for (index, instruction) in thread.iter().enumerate() {
            if index > 0 {
                choices.push(std::iter::once(None).chain(offered(Operation::Fence)).collect());
            }
            choices.push(offered(instruction.operation).collect());
        }
    }
    choices
}

fn labellings<E>(
    test: &Test,
    choices: &[Vec<Option<Label>>],
    oracle: impl Fn(&Test) -> Result<BTreeSet<Outcome>, E>,
) -> Result<Vec<Labelling>, E> {
    if test.threads.len() <= 2 {
        return Ok(choices.iter().map(|choices| choices.iter().copied()).multi_cartesian_product().collect());
    }
    let non_temporal = |choice: &Option<Label>| choice.is_some_and(|label| label.non_temporal);
    let ordinary = |choices: &Vec<Option<Label>>| {
        let no_other = choices.iter().all(non_temporal);
        choices.iter().copied().filter(|choice| no_other || !non_temporal(choice)).collect_vec()
    };
    let ordinary = choices.iter().map(ordinary).collect_vec();

    let weakest: Labelling = ordinary.iter().map(|choices| choices[0]).collect();
    let strongest: Labelling = ordinary.iter().map(|choices| choices[choices.len() - 1]).collect();
    let minimal = minimal_points(&ordinary, at_least, |labelling| {
        Ok(!oracle(&labelled(test, labelling))?.iter().any(|outcome| test.satisfies(outcome)))
    })?;
    // Where the outcome is only just forbidden, a non-temporal store that slips out of order shows.
    let streaming = itertools::izip!(minimal.first().unwrap_or(&weakest), &weakest, choices)
        .map(|(&chosen, &weakest, choices)| {
            let serves =
                |choice: &Option<Label>| non_temporal(choice) && (chosen == weakest || at_least(*choice, chosen));
            choices.iter().copied().find(serves).unwrap_or(chosen)
        })
        .collect();
    Ok([weakest].into_iter().chain(minimal).chain([strongest, streaming]).unique().collect())
}

/// Whether the first choice orders all that the second does.
fn at_least(upper: Option<Label>, lower: Option<Label>) -> bool {
    match (upper, lower) {
        (_, None) => true,
        (None, Some(_)) => false,
        (Some(upper), Some(lower)) => {
            upper.order.at_least(lower.order) && (lower.order == Order::Weak || upper.scope >= lower.scope)
        }
    }
}

/// Applies a labelling. Fences move the instructions after them, so every reference to one moves too.
pub(super) fn labelled(original: &Test, labelling: &[Option<Label>]) -> Test {
    let mut test = original.clone();
    let mut choices = labelling.iter().copied();
    let mut moved: Vec<Vec<usize>> = Vec::new();
    for (thread, destinations) in test.threads.iter_mut().zip(&mut test.destinations) {
        let mut positions = Vec::new();
        for Instruction { mut operation, label } in std::mem::take(thread) {
            if !thread.is_empty()
                && let Some(label) = choices.next().flatten()
            {
                destinations.insert(thread.len(), None);
                thread.push(Instruction { operation: Operation::Fence, label });
            }
            move_operands(&mut operation, &positions);
            positions.push(thread.len());
            thread.push(Instruction { operation, label: choices.next().flatten().unwrap_or(label) });
        }
        moved.push(positions);
    }
    let mut move_term = |term: &mut Term| {
        if let Term::Read { thread, instruction } = term {
            *instruction = moved[*thread][*instruction];
        }
    };
    test.observed_terms.iter_mut().for_each(&mut move_term);
    test.filter.iter_mut().chain([&mut test.condition.proposition]).for_each(|part| part.for_each_term(&mut move_term));
    test
}

fn move_operands(operation: &mut Operation, positions: &[usize]) {
    let move_operand = |operand: &mut Operand| {
        if let Operand::Read(instruction) = operand {
            *instruction = positions[*instruction];
        }
    };
    match operation {
        Operation::Load { .. } | Operation::Fence => {}
        Operation::Store { value, .. }
        | Operation::Rmw { update: Update::Exchange(value) | Update::FetchAdd(value), .. } => move_operand(value),
        Operation::Rmw { update: Update::CompareAndSwap { expected, new }, .. } => {
            [expected, new].into_iter().for_each(move_operand);
        }
    }
}

/// The cluster's name, then a word for each instruction. A plain access is left out wherever the
/// name stays unambiguous, so the usual release and acquire read `gpu-rel` and `gpu-acq`.
fn thread_name(thread: &[Instruction], accesses: &SupportedAccesses) -> String {
    let mut words = thread.iter().map(|instruction| word(instruction, accesses)).collect_vec();
    match thread.iter().map(|instruction| instruction.operation).collect_vec()[..] {
        [_, Operation::Fence, _] => words.retain(|word| !word.is_empty()),
        [Operation::Load { .. }, ..] => {
            words.truncate(words.iter().rposition(|word| !word.is_empty()).map_or(0, |last| last + 1))
        }
        _ => words = words.into_iter().skip_while(String::is_empty).collect(),
    }
    let words = words.iter().map(|word| if word.is_empty() { "plain" } else { word });
    std::iter::once(accesses.name.as_str()).chain(words).join("-")
}

/// Such as `rel`, `acq.cluster`, `nt` or `fsc`; empty for a plain access.
fn word(&Instruction { operation, label }: &Instruction, accesses: &SupportedAccesses) -> String {
    let fence = operation == Operation::Fence;
    // Outside `rc` an order says nothing, so the cluster's basic access is plain whatever its label.
    let basic = !fence
        && accesses.model != MemoryModel::Rc
        && accesses.labels(operation).iter().find(|other| other.non_temporal == label.non_temporal) == Some(&label);
    let order = label.order.tag().filter(|_| !basic);
    let scope = order.and((label.scope != Scope::System).then_some(label.scope.tag()));
    let tags = [order, scope, label.non_temporal.then_some("nt")].into_iter().flatten().join(".");
    if fence { format!("f{tags}") } else { tags }
}
