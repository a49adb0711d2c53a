//! A comparison as tables for people, and as CSV.

use itertools::Itertools;

use crate::report::{grouped, table};
use crate::sorted::SortedSet;
use crate::traffic::{Comparison, Row, Volume};

pub fn text(comparison: &Comparison) -> String {
    let mut text = format!("{}: {}\n", comparison.system, comparison.pattern);
    if !comparison.written.is_empty() {
        text += &format!("as written: {}\n", comparison.written.join(", "));
    }
    for rows in comparison.rows.chunk_by(|one, other| one.stride == other.stride) {
        let title = rows[0].stride.map_or(String::new(), |stride| format!("stride {stride}"));
        text += &format!("\n{}\n{}", totals(&title, rows), by_network(rows));
    }
    text + "\nThese are counts from one run of the controllers, not timing.\n"
}

fn totals(title: &str, rows: &[Row]) -> String {
    let header =
        [title, "critical hops", "of them global", "hops/access", "cluster msgs", "bytes", "global msgs", "bytes"];
    let lines = rows.iter().enumerate().map(|(index, Row { variant, counts, .. })| {
        let mut line = vec![format!("({}) {variant}", index + 1)];
        line.extend([counts.critical_path.total, counts.critical_path.global].map(grouped));
        line.push(format!("{:.2}", counts.access_hops as f64 / counts.accesses.max(1) as f64));
        line.extend([counts.cluster, counts.global].into_iter().flat_map(|one| [one.messages, one.bytes]).map(grouped));
        line
    });
    table("  ", &[header.map(str::to_owned).to_vec()].into_iter().chain(lines).collect_vec())
}

fn networks(rows: &[Row]) -> SortedSet<&String> {
    rows.iter().flat_map(|row| row.counts.networks.keys()).collect()
}

fn volume(row: &Row, network: &str) -> Volume {
    row.counts.networks.get(network).copied().unwrap_or_default()
}

fn by_network(rows: &[Row]) -> String {
    let header = ["msgs / bytes".to_owned()].into_iter().chain((1..=rows.len()).map(|number| format!("({number})")));
    let lines = networks(rows).into_iter().map(|network| {
        let volumes = rows.iter().map(|row| volume(row, network));
        let cells = volumes.map(|one| format!("{} / {}", grouped(one.messages), grouped(one.bytes)));
        [network.clone()].into_iter().chain(cells).collect()
    });
    table("  ", &[header.collect()].into_iter().chain(lines).collect_vec())
}

pub fn csv(comparison: &Comparison) -> String {
    let networks = networks(&comparison.rows);
    let first = ["variant", "stride", "accesses", "critical_hops", "critical_global_hops", "access_hops"];
    let levels = ["cluster", "global"].into_iter().chain(networks.iter().map(|network| network.as_str()));
    let volumes = levels.flat_map(|level| [format!("{level}_messages"), format!("{level}_bytes")]);
    let header = first.map(str::to_owned).into_iter().chain(volumes).collect_vec();
    let records = comparison.rows.iter().map(|row| {
        let counts = &row.counts;
        let volumes = [counts.cluster, counts.global].into_iter().chain(networks.iter().map(|one| volume(row, one)));
        let first = [counts.accesses, counts.critical_path.total, counts.critical_path.global, counts.access_hops];
        let numbers = first.into_iter().chain(volumes.flat_map(|one| [one.messages, one.bytes]));
        let names = [row.variant.clone(), row.stride.map_or(String::new(), |stride| stride.to_string())];
        names.into_iter().chain(numbers.map(|number| number.to_string())).collect()
    });
    crate::report::csv([header].into_iter().chain(records))
}
