//! A sweep's results as a Markdown page: a row for each set of clusters, and a column for each global protocol.

use itertools::Itertools;

use super::{Merged, Row};
use crate::report::grouped;
use crate::results::Verdict;

impl Merged {
    /// Such as `276 passed, 1 failed; 9,120 litmus variants; 310 s; peak 850 MB`.
    pub fn totals(&self) -> String {
        let words = [
            (Verdict::Pass, "passed"),
            (Verdict::Fail, "failed"),
            (Verdict::Incomplete, "incomplete"),
            (Verdict::Skipped, "skipped"),
        ];
        let counts = words
            .into_iter()
            .map(|(verdict, word)| (self.rows.iter().filter(|row| row.verdict == verdict).count(), word));
        let counts = counts.chain([(self.missing_systems.len(), "missing")]).filter(|&(count, _)| count > 0);
        format!(
            "{}; {} litmus variants; {:.0} s; peak {} MB",
            counts.map(|(count, word)| format!("{count} {word}")).format(", "),
            grouped(self.rows.iter().map(|row| row.variants as u64).sum()),
            self.rows.iter().fold(0.0, |sum, row| sum + row.seconds),
            grouped(self.rows.iter().map(|row| row.peak_megabytes).max().unwrap_or(0)),
        )
    }

    /// A line on the passes that an earlier release wrote, if there are any.
    pub fn caveat(&self) -> Option<String> {
        let count = self.rows.iter().filter(|row| row.is_earlier_pass()).count();
        (count > 0).then(|| {
            format!(
                "Release 1 wrote {count} of the passes. It did not check deadlock across addresses, partial writes or \
                 race-free programs; run the sweep again for those.\n"
            )
        })
    }
}

fn cell(row: &Row) -> String {
    match row.verdict {
        Verdict::Pass if row.is_earlier_pass() => format!("pass in release {}, {:.1} s", row.release, row.seconds),
        Verdict::Pass => format!("pass, {:.1} s", row.seconds),
        Verdict::Skipped => "skipped".to_owned(),
        other => format!("**{}**", other.word()),
    }
}

pub fn page(merged: &Merged) -> String {
    let globals = merged.rows.iter().map(|row| &row.global).unique().collect_vec();
    let cells = merged.rows.iter().map(|row| ((&row.clusters, &row.global), cell(row))).into_group_map();
    let lines = merged.rows.iter().map(|row| &row.clusters).unique().map(|clusters| {
        let row = globals
            .iter()
            .map(|&global| cells.get(&(clusters, global)).map_or(String::new(), |cells| cells.join("; ")));
        format!("| {} | {} |\n", clusters.replace(' ', " + "), row.format(" | "))
    });
    let header = format!(
        "| clusters | {} |\n|{}\n",
        globals.iter().map(|global| format!("over {global}")).format(" | "),
        "---|".repeat(globals.len() + 1)
    );
    let caveat = merged.caveat().map(|line| line + "\n").unwrap_or_default();
    format!("# Sweep results\n\n{}.\n\n{caveat}{header}{}", merged.totals(), lines.format(""))
}
