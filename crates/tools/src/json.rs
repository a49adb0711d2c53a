//! A report as JSON. It can have thousands of checks, so it is written in this crate, which is optimised.

use crate::results::Report;

const INFALLIBLE: &str = "reports have string keys";

pub fn indented(report: &Report) -> String {
    serde_json::to_string_pretty(report).expect(INFALLIBLE) + "\n"
}

pub fn one_line(report: &Report) -> String {
    serde_json::to_string(report).expect(INFALLIBLE) + "\n"
}
