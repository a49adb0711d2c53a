//! The variants of the built-in families, as the oracle selects them.

use itertools::Itertools;

use super::outcomes;
use crate::litmus::{Family, Label, MemoryModel, Order, Scope, SupportedAccesses, Variant, variant_named, variants};
use crate::mcm::allowed;

fn cpu(model: MemoryModel) -> SupportedAccesses {
    let plain = vec![Label::PLAIN];
    let fences = (model == MemoryModel::Tso).then_some(Label::new(Order::Sc, Scope::System)).into_iter().collect();
    SupportedAccesses {
        name: "cpu".to_owned(),
        model,
        reads: plain.clone(),
        writes: plain.clone(),
        rmws: plain,
        fences,
    }
}

fn gpu() -> SupportedAccesses {
    let scoped = |order| vec![Label::new(order, Scope::Cluster), Label::new(order, Scope::System)];
    let or_plain = |order| [scoped(order), vec![Label::PLAIN]].concat();
    SupportedAccesses {
        name: "gpu".to_owned(),
        model: MemoryModel::Rc,
        reads: or_plain(Order::Acquire),
        writes: or_plain(Order::Release),
        rmws: scoped(Order::AcqRel),
        fences: scoped(Order::Sc),
    }
}

fn generate(selection: &str, supported: &[SupportedAccesses]) -> Vec<Variant> {
    let of_family = |family| variants(family, supported, |test| allowed(test, &|| false)).unwrap();
    Family::select(selection).unwrap().iter().flat_map(of_family).collect()
}

#[test]
fn two_thread_tests_take_every_labelling() {
    let mp = generate("MP", &[cpu(MemoryModel::Sc), gpu()]);
    assert_eq!(mp.len(), (27 + 1) * (27 + 1));
    let reaches = |name: &str| {
        let test = &mp.iter().find(|variant| variant.name == name).expect(name).test;
        test.holds(&outcomes(test))
    };
    assert!(reaches("MP+gpu+cpu") && !reaches("MP+gpu-rel+cpu"));
    assert!(reaches("MP+gpu-rel-plain+cpu") && reaches("MP+gpu-rel.cluster+cpu"));
    assert!(!reaches("MP+gpu-rel.cluster+gpu-acq.cluster") && reaches("MP+gpu-rel+gpu-plain-acq"));
    // `gsc` orders an sc fence against a tso read, even between weak stores.
    assert!(!reaches("MP+gpu-fsc+cpu") && reaches("MP+gpu-fsc.cluster+cpu"));
}

#[test]
fn larger_tests_take_the_weakest_the_minimal_and_the_strongest() {
    let names = |family, supported: &[SupportedAccesses], placement: &[usize]| {
        let placed = generate(family, supported).into_iter().filter(|variant| variant.placement == placement);
        placed.map(|variant| variant.name).collect_vec()
    };
    assert_eq!(
        names("RWC", &[cpu(MemoryModel::Tso)], &[0, 0, 0]),
        ["RWC+cpu+cpu+cpu", "RWC+cpu+cpu+cpu-fsc", "RWC+cpu+cpu-fsc+cpu-fsc"]
    );
    assert_eq!(
        names("WRC", &[cpu(MemoryModel::Sc), gpu()], &[0, 0, 1]),
        ["WRC+cpu+cpu+gpu", "WRC+cpu+cpu+gpu-fsc", "WRC+cpu+cpu+gpu-acq", "WRC+cpu+cpu+gpu-acq-fsc-acq"]
    );
}

#[test]
fn names_are_unique_and_shell_safe_and_find_their_variant() {
    let mut cpu = cpu(MemoryModel::Tso);
    cpu.writes.push(Label { non_temporal: true, ..Label::PLAIN });
    let supported = [cpu, gpu()];
    let all = [generate("all", &supported), generate("extended", &supported)].concat();
    assert!(all.iter().map(|variant| &variant.name).all_unique());
    assert!(
        all.iter().flat_map(|variant| variant.name.chars()).all(|c| c.is_ascii_alphanumeric() || "+-.".contains(c))
    );

    let named = |name: &str| variant_named(name, &supported, |test| allowed(test, &|| false)).unwrap();
    for variant in all.iter().step_by(37) {
        assert_eq!(named(&variant.name).as_ref(), Some(variant));
    }
    assert_eq!(named("dekker+CPU+gpu").unwrap().name, "SB+cpu+gpu");
    for unknown in ["", "MP", "MP+", "MP+cpu", "MP+cpu+dsp", "MP+cpu-rel+gpu", "Mé+cpu+gpu", "MP+cpu+cpu+cpu"] {
        assert_eq!(named(unknown), None);
    }
}
