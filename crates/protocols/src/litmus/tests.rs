//! Placement and labelling. The tests that need the real oracle are in `mcm`.

use std::collections::BTreeSet;

use itertools::Itertools;

use super::minimal::minimal_points;
use super::variants::labelled;
use super::*;
use crate::source::Source;

fn accesses(name: &str, model: MemoryModel) -> SupportedAccesses {
    let plain = vec![Label::PLAIN];
    SupportedAccesses {
        name: name.to_owned(),
        model,
        reads: plain.clone(),
        writes: plain,
        rmws: vec![],
        fences: vec![],
    }
}

fn forbids_all(_: &Test) -> Result<BTreeSet<Outcome>, ()> {
    Ok(BTreeSet::new())
}

fn parse(text: &str) -> Test {
    read(&Source::new("test.litmus", text)).unwrap()
}

fn names(variants: &[Variant]) -> Vec<&str> {
    variants.iter().map(|variant| variant.name.as_str()).collect()
}

#[test]
fn acquire_and_release_are_incomparable() {
    assert!(!Order::Release.at_least(Order::Acquire) && !Order::Acquire.at_least(Order::Release));
    assert!(Order::AcqRel.at_least(Order::Acquire) && Order::Release.at_least(Order::Relaxed));
    assert!(!Order::AcqRel.at_least(Order::Sc));
}

#[test]
fn sc_clusters_give_one_variant_for_each_placement() {
    let supported = ["a", "b", "c"].map(|name| accesses(name, MemoryModel::Sc));
    let count = |supported| {
        Family::ALL.iter().map(|family| variants(family, supported, forbids_all).unwrap().len()).sum::<usize>()
    };
    assert_eq!([count(&supported[..1]), count(&supported[..2]), count(&supported[..])], [7, 52, 189]);
    let mp = variants(&Family::ALL[0], &supported[..2], forbids_all).unwrap();
    assert_eq!(names(&mp), ["MP+a+a", "MP+a+b", "MP+b+a", "MP+b+b"]);
    assert_eq!((&mp[2].placement, &mp[2].test.clusters), (&vec![1, 0], &Some(vec![1, 0])));
}

#[test]
fn a_thread_goes_only_where_its_accesses_are_offered() {
    let rmw = &Family::select("RMW").unwrap()[0];
    let supported = [
        accesses("a", MemoryModel::Sc),
        SupportedAccesses { rmws: vec![Label::PLAIN], ..accesses("b", MemoryModel::Sc) },
    ];
    assert_eq!(names(&variants(rmw, &supported, forbids_all).unwrap()), ["RMW+b+b"]);
    assert_eq!(variants(rmw, &supported[..1], forbids_all), Ok(vec![]));
}

#[test]
fn non_temporal_stores_are_one_more_label() {
    let strong = Label::new(Order::Sc, Scope::System);
    let writes = vec![strong, Label { non_temporal: true, ..Label::PLAIN }];
    let supported = [SupportedAccesses { writes, ..accesses("cpu", MemoryModel::Sc) }];
    let of = |name| variants(&Family::select(name).unwrap()[0], &supported, forbids_all).unwrap();
    assert_eq!(names(&of("MP")), ["MP+cpu-nt-nt+cpu", "MP+cpu-nt-plain+cpu", "MP+cpu-nt+cpu", "MP+cpu+cpu"]);
    assert_eq!(names(&of("WRC")), ["WRC+cpu+cpu+cpu", "WRC+cpu-nt+cpu-plain-nt+cpu"]);
}

#[test]
fn an_oracle_that_stops_ends_the_generation() {
    let iriw = &Family::select("IRIW").unwrap()[0];
    assert_eq!(variants(iriw, &[accesses("a", MemoryModel::Sc)], |_| Err("stopped")), Err("stopped"));
}

#[test]
fn a_fence_moves_the_references_past_it() {
    let text = |fence: &str| {
        format!("LISA t\n{{}}\nP0;\nw[] x 1;{fence}r[] r0 x;{fence}w[] y r0;\nfilter 0:r0=1\nexists 0:r0=1")
    };
    let (plain, fence) = (Some(Label::PLAIN), Some(Label::new(Order::Sc, Scope::System)));
    assert_eq!(labelled(&parse(&text("")), &[plain, fence, plain, fence, plain]), parse(&text("f[sc];")));
}

#[test]
fn minimal_points_match_a_full_enumeration() {
    let mut random = fastrand::Rng::with_seed(2);
    let at_least = |upper: u8, lower: u8| upper & lower == lower;
    let above = |upper: &[u8], lower: &[u8]| upper.iter().zip(lower).all(|(&upper, &lower)| at_least(upper, lower));
    for _ in 0..300 {
        let mut coordinate = || (0..random.u8(1..6)).map(|_| random.u8(..8)).sorted().dedup().collect_vec();
        let choices = (0..4).map(|_| coordinate()).collect_vec();
        let points = choices.iter().cloned().multi_cartesian_product().collect_vec();
        let seeds = (0..random.u8(..6)).map(|_| &points[random.usize(..points.len())]).collect_vec();
        let is_true = |point: &[u8]| seeds.iter().any(|seed| above(point, seed));
        let is_minimal =
            |point: &Vec<u8>| points.iter().all(|other| other == point || !above(point, other) || !is_true(other));
        let expected = points.iter().filter(|point| is_true(point) && is_minimal(point)).cloned().collect_vec();
        assert_eq!(minimal_points(&choices, at_least, |point| Ok::<_, ()>(is_true(point))), Ok(expected));
    }
}

fn placements(metadata: &str, scopes: &str, supported: &[SupportedAccesses]) -> Result<Vec<String>, String> {
    let test =
        parse(&format!("LISA a/b,c\n{metadata}\n{{}}\nP0|P1|P2;\nw[rel] x 1|w[] x 2|r[] r0 x;\n{scopes}\nexists x=1"));
    let fits = |cluster: usize, (thread, index): (usize, usize)| match supported[cluster].name.as_str() {
        "dsp" if test.threads[thread][index].label.order.releases() => Err("it has no release".to_owned()),
        _ => Ok(()),
    };
    let variants = place(&test, supported, fits).map_err(|reason| reason.to_string())?;
    assert!(variants.iter().all(|variant| variant.test.threads == test.threads));
    Ok(variants.into_iter().map(|variant| variant.name.replace("a_b_c+", "")).collect())
}

#[test]
fn a_users_test_is_placed_in_every_way_that_fits() {
    let supported =
        [accesses("cpu", MemoryModel::Tso), accesses("gpu", MemoryModel::Rc), accesses("dsp", MemoryModel::Rc)];
    let groups = "scopes: (system (cluster P0 P2) (cluster P1))";
    assert_eq!(placements("", "", &supported[..2]).unwrap().len(), 8);
    assert_eq!(placements("", groups, &supported[..2]).unwrap(), ["cpu+gpu+cpu", "gpu+cpu+gpu"]);
    assert_eq!(placements("Models=rc,tso,rc", "", &supported).unwrap(), ["gpu+cpu+gpu", "gpu+cpu+dsp"]);
    assert_eq!(placements("Models=rc,rc,rc", groups, &supported).unwrap(), ["gpu+dsp+gpu"]);

    for (refused, words) in [
        (placements("", groups, &supported[..1]), "needs 2 clusters"),
        (placements("Models=rc,rc,rc", groups, &supported[..2]), "a cluster of its own"),
        (placements("Models=sc,rc,rc", "", &supported), "P0 is sc but cpu is tso"),
        (placements("", "", &supported[2..]), "dsp cannot run `w[rel,sys] x 1`: it has no release"),
        (placements("", "", &vec![supported[0].clone(); 22]), "more than 10000 ways"),
    ] {
        assert!(refused.as_ref().is_err_and(|reason| reason.contains(words)), "{refused:?}");
    }
}
