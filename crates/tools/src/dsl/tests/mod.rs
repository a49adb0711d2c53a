//! Printing a protocol and reading the text back changes nothing, for random protocols and shims.

mod meaning;
mod random;

use std::path::Path;

use fastrand::Rng;

use self::meaning::{of_controller, of_protocol};
use super::{protocol, shim};
use crate::fsm::mutant::mutants;
use crate::fsm::{Protocol, Side};
use crate::lang::{read_protocol, read_shim};
use crate::source::Source;
use crate::system::{BUILT_IN, System, with_bases};

fn read(text: &str) -> Protocol {
    let sources = with_bases(Source::new("p.pcc", text)).unwrap();
    read_protocol(&sources, "p", Side::Cluster).unwrap_or_else(|error| panic!("{error} in\n{text}"))
}

fn reread(original: &Protocol) -> Protocol {
    read(&protocol(original, &Default::default()))
}

/// `SHIMCHECK_SEED` picks other cases.
fn seeded() -> Rng {
    Rng::with_seed(std::env::var("SHIMCHECK_SEED").map_or(7, |seed| seed.parse().unwrap()))
}

#[track_caller]
fn assert_same(before: &[String], after: &[String], context: &str) {
    let lost = before.iter().find(|line| !after.contains(line));
    let gained = after.iter().find(|line| !before.contains(line));
    assert!(lost.or(gained).is_none(), "before: {lost:?}\nafter: {gained:?}\n{context}");
}

#[test]
fn a_random_protocol_reads_back_unchanged() {
    let mut rng = seeded();
    for built_in in BUILT_IN.iter().filter(|one| one.text.contains("\nNetwork")).cycle().take(140) {
        let text = random::variation(built_in.text, &read(built_in.text), &mut rng);
        let original = read(&text);
        assert_same(&of_protocol(&original), &of_protocol(&reread(&original)), &text);
    }
}

#[test]
fn a_random_shim_reads_back_unchanged() {
    let (mut rng, mut compared) = (seeded(), 0);
    for _ in 0..30 {
        let [global, cluster] = [(); 2].map(|()| rng.choice(BUILT_IN).unwrap().name);
        let text = format!("global.protocol = '{global}'\n[[cluster]]\nprotocol = '{cluster}'");
        // Some pairs have no correct mapping.
        let Ok(System { hierarchy, .. }) = System::from_source(&Source::new("s.toml", &text), Path::new("")) else {
            continue;
        };
        let (cluster, vocabularies) = (&hierarchy.clusters[0], hierarchy.vocabularies(0));
        let original = cluster.shim.as_deref().unwrap();
        let printed = shim(original, &cluster.protocol, hierarchy.root());
        let again = read_shim(&[Source::new("shim.pcc", &printed)], &cluster.protocol, hierarchy.root()).unwrap();
        assert_same(&of_controller(original, vocabularies), &of_controller(&again, vocabularies), &text);
        compared += 1;
    }
    assert!(compared > 15, "only {compared} pairs were fused");
}

#[test]
fn a_changed_protocol_is_told_apart() {
    let original = read(BUILT_IN[0].text);
    for mutant in mutants(&original.cache, crate::fsm::Vocabularies::only(&original.vocabulary)) {
        let changed = Protocol { cache: mutant.controller(), ..original.clone() };
        assert_ne!(of_protocol(&original), of_protocol(&changed), "{}", mutant.description);
    }
}
