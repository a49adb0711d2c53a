//! The protocols that are built into the binary.

use std::sync::Arc;

use crate::source::Source;

pub struct BuiltIn {
    pub name: &'static str,
    pub text: &'static str,
}

macro_rules! built_in {
    ($($name:literal),* $(,)?) => {
        &[$(BuiltIn { name: $name, text: include_str!(concat!("../../../../protocols/", $name, ".pcc")) }),*]
    };
}

pub const BUILT_IN: &[BuiltIn] = built_in![
    "msi",
    "msi-nt",
    "mesi",
    "moesi",
    "rcc",
    "rcc-o",
    "denovo",
    "hmg",
    "cxl",
    "cxl-mem",
    "chi",
    "tilelink",
    "spandex",
    "viper",
    "viper-scoped",
    "amd-moesi",
    "dma"
];

impl BuiltIn {
    pub fn named(name: &str) -> Option<&'static BuiltIn> {
        BUILT_IN.iter().find(|built_in| built_in.name.eq_ignore_ascii_case(name))
    }

    pub fn source(&self) -> Arc<Source> {
        Source::new(format!("{}.pcc", self.name), self.text)
    }

    /// The file's first line.
    pub fn description(&self) -> &'static str {
        self.text.lines().next().unwrap_or_default().trim_start_matches('/').trim()
    }
}
