//! A comparison as bar charts in one SVG: a group of bars for each stride, a bar for each variant.

use itertools::Itertools;

use crate::files::MARK;
use crate::report::grouped;
use crate::traffic::{Comparison, Counts, Row};

/// Okabe and Ito's colours, which stay apart under colour blindness.
const COLORS: [&str; 8] = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442", "#000000"];
const WIDTH: f64 = 760.0;
const LEFT: f64 = 80.0;
const PLOT_WIDTH: f64 = WIDTH - LEFT - 20.0;
const PLOT_HEIGHT: f64 = 150.0;
const PANEL_HEIGHT: f64 = PLOT_HEIGHT + 70.0;
const LINE: f64 = 18.0;

type Measure = fn(&Counts) -> u64;

pub fn svg(comparison: &Comparison) -> String {
    let rows = &comparison.rows;
    let panels: [(&str, Measure); 4] = [
        ("Bytes on the global networks", |counts| counts.global.bytes),
        ("Messages on the global networks", |counts| counts.global.messages),
        ("Bytes inside the clusters", |counts| counts.cluster.bytes),
        ("Hops on the critical path", |counts| counts.critical_path.total),
    ];
    let mut body = text(LEFT, 24.0, "font-weight=\"bold\"", &format!("{}: {}", comparison.system, comparison.pattern));
    let mut top = 24.0;
    for (index, variant) in rows.iter().map(|row| &row.variant).unique().enumerate() {
        top += LINE;
        let is_written = index == 0 && !comparison.written.is_empty();
        let label = if is_written { format!("{variant} ({})", comparison.written.join(", ")) } else { variant.clone() };
        body += &(bar(LEFT, top, 11.0, 11.0, index, variant) + &text(LEFT + LINE, top, "", &label));
    }
    for (title, measure) in panels.into_iter().filter(|(_, measure)| rows.iter().any(|row| measure(&row.counts) > 0)) {
        body += &panel(top + 2.0 * LINE, title, rows, measure);
        top += PANEL_HEIGHT;
    }
    let size = format!("width=\"{WIDTH}\" height=\"{0}\" viewBox=\"0 0 {WIDTH} {0}\"", top + LINE);
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" {size} font-family=\"sans-serif\" font-size=\"12\">\n\
         <!-- {MARK} -->\n<rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n{body}</svg>\n"
    )
}

fn panel(top: f64, title: &str, rows: &[Row], measure: Measure) -> String {
    let most = rows.iter().map(|row| measure(&row.counts)).max().unwrap_or(1);
    let mut steps = (0..).flat_map(|power| [1, 2, 5].map(|digit| digit * 10_u64.pow(power)));
    let step = steps.find(|&step| most.div_ceil(step) <= 5).expect("the steps never end");
    let (base, scale) = (top + 12.0 + PLOT_HEIGHT, PLOT_HEIGHT / most.next_multiple_of(step) as f64);
    let mut body = text(LEFT, top, "font-weight=\"bold\"", title);
    for tick in (0..=most.div_ceil(step)).map(|index| index * step) {
        let y = base - tick as f64 * scale;
        body += &format!("<path d=\"M{LEFT} {y:.1}h{PLOT_WIDTH}\" stroke=\"#ddd\"/>\n");
        body += &text(LEFT - 6.0, y + 4.0, "text-anchor=\"end\"", &grouped(tick));
    }
    let groups = rows.chunk_by(|one, other| one.stride == other.stride).collect_vec();
    let room = PLOT_WIDTH / groups.len() as f64;
    for (place, group) in groups.iter().enumerate() {
        let (middle, width) = (LEFT + (place as f64 + 0.5) * room, (0.8 * room / group.len() as f64).min(60.0));
        for (index, row) in group.iter().enumerate() {
            let (value, x) = (measure(&row.counts), middle + (index as f64 - group.len() as f64 / 2.0) * width);
            let tip = format!("{}: {}", row.variant, grouped(value));
            body += &bar(x, base, 0.92 * width, value as f64 * scale, index, &tip);
        }
        if let Some(stride) = group[0].stride {
            body += &text(middle, base + LINE, "text-anchor=\"middle\"", &format!("stride {stride}"));
        }
    }
    body
}

/// Past the last colour, they come again in a lighter shade.
fn bar(x: f64, base: f64, width: f64, height: f64, series: usize, tip: &str) -> String {
    let (color, opacity) = (COLORS[series % COLORS.len()], 1.0 / (1 + series / COLORS.len()) as f64);
    let place = format!("x=\"{x:.1}\" y=\"{:.1}\" width=\"{width:.1}\" height=\"{height:.1}\"", base - height);
    format!("<rect {place} fill=\"{color}\" opacity=\"{opacity:.2}\"><title>{}</title></rect>\n", escaped(tip))
}

fn text(x: f64, y: f64, attributes: &str, words: &str) -> String {
    format!("<text x=\"{x:.1}\" y=\"{y:.1}\" {attributes}>{}</text>\n", escaped(words))
}

fn escaped(words: &str) -> String {
    words.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}
