//! `completions`: a script with which a shell completes commands and options.

use clap::CommandFactory;

use super::{Exit, print};
use crate::source::Error;

const EXAMPLES: &str = "\
Examples:
  shimcheck completions bash > ~/.local/share/bash-completion/completions/shimcheck
  shimcheck completions fish > ~/.config/fish/completions/shimcheck.fish";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Arguments {
    /// The shell to write the script for
    shell: clap_complete::Shell,
}

pub fn run(arguments: &Arguments) -> Result<Exit, Error> {
    let mut script = Vec::new();
    clap_complete::generate(arguments.shell, &mut super::arguments::Arguments::command(), "shimcheck", &mut script);
    print(&String::from_utf8_lossy(&script))?;
    Ok(Exit::Success)
}
