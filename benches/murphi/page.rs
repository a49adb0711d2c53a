//! The rows of the timed parts as a page.

use crate::model::{NOTATION, grouped, table, version};
use crate::speed::{PATIENCE_SECONDS, Row};

type Section = fn(&[&Row]) -> String;

pub fn page(rows: &[Row]) -> String {
    let part = |name: &str| rows.iter().filter(|row| row.part == name).collect::<Vec<_>>();
    let sections: [(&str, &str, Section); 7] = [
        ("search", "Search alone, beside Rumur", search),
        ("cmurphi", "Search alone, beside CMurphi", cmurphi),
        ("verdict", "From the file to the verdict of a protocol check", verdict),
        ("end-to-end", "From the file to the verdict of a litmus test", end_to_end),
        ("smallest", "The same, where Rumur is quickest", smallest),
        ("scaling", "Memory, threads and size", scaling),
        ("billion", "A billion states", billion),
    ];
    let measured = sections.into_iter().filter(|(name, ..)| !part(name).is_empty());
    let sections: String = measured
        .map(|(name, title, text)| format!("\n## {title}\n\n{}{}", origin(&part(name)), text(&part(name))))
        .collect();
    format!(
        "# Speed beside Murphi

Command: `CMURPHI=PATH cargo bench --bench murphi -- PART`. The rows are in [murphi.csv](murphi.csv).

Hardware: {}. Tools: {}; {}.

{NOTATION}
A run of shimcheck that takes under two seconds is the median of eleven. Every other run is made once.
{sections}",
        hardware(),
        version("rumur"),
        version("cc"),
    )
}

/// A part is measured in one run, but not every part in the same.
fn origin(rows: &[&Row]) -> String {
    format!("Part `{}`, at commit `{}`.\n", rows[0].part, rows[0].commit)
}

fn hardware() -> String {
    let mut system = sysinfo::System::new();
    system.refresh_cpu_all();
    system.refresh_memory();
    let processor = system.cpus().first().map_or("an unknown processor", |cpu| cpu.brand().trim());
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    format!("{processor}, {cores} cores, {:.0} GiB", system.total_memory() as f64 / f64::from(1 << 30))
}

fn mean(rows: &[&Row]) -> f64 {
    (rows.iter().map(|row| row.ratio().ln()).sum::<f64>() / rows.len() as f64).exp()
}

fn summary(rows: &[&Row]) -> String {
    let mean = mean(rows);
    let least = rows.iter().map(|row| row.ratio()).fold(f64::INFINITY, f64::min);
    let over = if rows.iter().any(|row| row.murphi_was_stopped) { "over " } else { "" };
    format!("The geometric mean of the ratios is {over}**{mean:.1}**, and the least shown is **{least:.1}**.\n")
}

fn times(rows: &[&Row], tool: &str) -> String {
    let heads = format!("model | states | threads | shimcheck | {tool}: search | generate | compile | ratio");
    let line = |row: &&Row| {
        let [search, generate, compile] =
            [row.murphi_search_seconds, row.murphi_generate_seconds, row.murphi_compile_seconds];
        let (model, threads, own, ratio) = (&row.model, row.threads, row.seconds, row.ratio());
        let (states, over) = if row.murphi_was_stopped { (String::new(), "> ") } else { (grouped(row.states), "") };
        format!(
            "`{model}` | {states} | {threads} | {own:.3} s | {over}{search:.2} s | {generate:.1} s | {compile:.1} s | {over}{ratio:.1}"
        )
    };
    table(&heads, rows.iter().map(line))
}

fn search(rows: &[&Row]) -> String {
    format!(
        "Both search the same graph with one thread, and with symmetry and liveness off. Rumur's verifier is
built with `-O3 -march=native`, keeps no traces, and starts with a table that never has to grow; shimcheck
keeps its traces and grows its table. The ratio leaves out the time to generate and compile.

{}\n{}\n![States per second of shimcheck and of Rumur](murphi.svg)\n",
        times(rows, "Rumur"),
        summary(rows)
    )
}

fn cmurphi(rows: &[&Row]) -> String {
    format!(
        "CMurphi 5.4.9 has hash compaction on, and is built with `-O3 -march=native`.\n\n{}\n{}",
        times(rows, "CMurphi"),
        summary(rows)
    )
}

fn verdict(rows: &[&Row]) -> String {
    let of = |tool: &str| Vec::from_iter(rows.iter().copied().filter(|row| row.tool == tool));
    let both = rows.chunk_by(|one, other| one.model == other.model);
    let faster =
        both.filter_map(|both| both.iter().copied().min_by(|one, other| one.ratio().total_cmp(&other.ratio())));
    let faster = Vec::from_iter(faster);
    let small = Vec::from_iter(faster.iter().copied().filter(|row| row.states < 2_000_000));
    format!(
        "shimcheck's time is that of its whole process with every default check, liveness, both cores and no cache on disk. A
peer's is the sum of its three steps for the protocol check alone, at `-O1`, without liveness, and with each cluster's caches as a
scalarset. CMurphi has multisets and hash compaction too. The states and the threads are the peer's.

{}
{}
Against the faster peer on each model: {}
The ratio grows with the system, since a peer searches the product of the clusters, and shimcheck each by itself. So the mean
depends on the choice of models: of the {} with under two million states it is **{:.1}**.
",
        times(&of("CMurphi"), "CMurphi"),
        times(&of("Rumur"), "Rumur"),
        summary(&faster).replacen("The", "the", 1),
        small.len(),
        mean(&small)
    )
}

fn end_to_end(rows: &[&Row]) -> String {
    format!(
        "A seeded random sample of the two-thread variants of the README's system, each run by itself. shimcheck's time is
that of its whole process, with the default engine, liveness on, every core and no cache on disk. Rumur's is the sum
of its three steps, with liveness off and the `-O` level that `crosscheck` picks for the size. A cross-check is stopped
after {PATIENCE_SECONDS} s; `>` marks those, whose ratios are lower bounds. The states and the threads are Rumur's.

{}\n{}",
        times(rows, "Rumur"),
        summary(rows)
    )
}

fn smallest(rows: &[&Row]) -> String {
    format!(
        "CoWR has one location, so its graphs are tiny. Rumur's time is then mostly compilation, and much of shimcheck's is
reading and synthesis.

{}",
        times(rows, "Rumur")
    )
}

fn nanoseconds(row: &Row) -> f64 {
    1e9 * row.seconds / row.states as f64
}

fn sizes(rows: &[&Row]) -> String {
    let line = |row: &&Row| {
        let (model, states, liveness) = (&row.model, grouped(row.states), if row.liveness { "on" } else { "off" });
        let (bytes, each) = (row.peak_bytes as f64 / row.states as f64, nanoseconds(row));
        format!("`{model}` | {states} | {} | {liveness} | {:.2} s | {each:.0} | {bytes:.1}", row.threads, row.seconds)
    };
    table("model | states | threads | liveness | time | ns a state | peak bytes a state", rows.iter().map(line))
}

fn billion(rows: &[&Row]) -> String {
    format!("The concrete engine alone, with symmetry off.\n\n{}", sizes(rows))
}

fn scaling(rows: &[&Row]) -> String {
    let mut text = format!("The concrete engine alone, with symmetry off.\n\n{}", sizes(rows));
    if let [small, large, single, ..] = rows {
        text += &format!(
            "\nTwo threads are **{:.2}** times as fast as one. At {:.1} times the states, a state takes **{:.2}** times as long.\n",
            single.seconds / large.seconds,
            large.states as f64 / small.states as f64,
            nanoseconds(large) / nanoseconds(small)
        );
    }
    text
}
