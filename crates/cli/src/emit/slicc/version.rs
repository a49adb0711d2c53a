//! What differs between versions of gem5.
//!
//! From 24.1 on, one build holds several protocols and several Ruby systems. So names carry the protocol's, and a block
//! or a set of machines gets its size from its own system, and no longer from a global one.

use super::NAME;
use super::template::Template;
use crate::files::MARK;

/// The only block size that a protocol for 24.1 serves.
const BLOCK_BYTES: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Version {
    V24_0,
    /// And later ones.
    V24_1,
}

impl Version {
    /// A template that knows `multiple`, for a build of several protocols.
    pub(super) fn template(self) -> Template {
        let mut template = Template::new();
        template.flag("multiple", self == Version::V24_1).text("block bytes", BLOCK_BYTES).text("name", NAME);
        template
    }

    /// Declares a member of a structure that lies within another. 24.1 sizes only the members of a TBE, an entry or a
    /// message itself, and stops when a block without a size is copied.
    pub(super) fn nested_member(self, ty: &str, name: &str) -> String {
        match (self, ty) {
            (Version::V24_1, "DataBlock" | "WriteMask") => format!("{ty} {name}, default=\"{ty}({BLOCK_BYTES})\";"),
            _ => format!("{ty} {name};"),
        }
    }

    /// What makes gem5 find and compile the `.sm` files.
    pub(super) fn build_files(self, sources: &[(String, String)]) -> [(String, String); 5] {
        let includes: String = sources.iter().map(|(name, _)| format!("include \"{name}\";\n")).collect();
        let (interfaces, kconfig, chosen) = match self {
            Version::V24_0 => {
                let option = format!("RUBY_PROTOCOL_{}", NAME.to_uppercase());
                let kconfig = format!(
                    "config PROTOCOL\n    default \"{NAME}\" if {option}\n\n\
                     cont_choice \"Ruby protocol\"\n    config {option}\n        bool \"{NAME}\"\nendchoice\n"
                );
                ("include \"RubySlicc_interfaces.slicc\";\n", kconfig, format!("{option}=y\n"))
            }
            // The option's name, in its letter case, is that of the `.slicc` file.
            Version::V24_1 => (
                "",
                format!("config RUBY_PROTOCOL_{NAME}\n    bool \"{NAME}\"\n    depends on RUBY\n    default n\n"),
                format!("PROTOCOL=\"{NAME}\"\nRUBY_PROTOCOL_{NAME}=y\n"),
            ),
        };
        let options = format!(
            "# {MARK}.\n\nImport('main')\n\n\
             main.Append(PROTOCOL_DIRS=[Dir('.')], SLICC_INCLUDES=[File('{NAME}.hh').abspath])\n"
        );
        [
            (format!("{NAME}.slicc"), format!("// {MARK}.\nprotocol \"{NAME}\";\n{interfaces}{includes}")),
            (format!("{NAME}.hh"), self.template().fill(include_str!("templates/helpers.hh"))),
            ("Kconfig".to_owned(), format!("# {MARK}.\n\n{kconfig}")),
            ("SConsopts".to_owned(), options),
            ("defconfig".to_owned(), format!("# {MARK}. The target without an ISA.\nRUBY=y\n{chosen}")),
        ]
    }
}
