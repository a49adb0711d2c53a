//! The command line's words for the engines. Only their own crate can implement a trait for them.

use clap::ValueEnum;
use clap::builder::PossibleValue;

use super::Engine;

impl ValueEnum for Engine {
    fn value_variants<'a>() -> &'a [Engine] {
        &[Engine::Auto, Engine::Concrete, Engine::Compositional]
    }

    fn to_possible_value(&self) -> Option<PossibleValue> {
        let (word, help) = match self {
            Engine::Auto => ("auto", "Whichever is cheaper"),
            Engine::Concrete => ("concrete", "The whole product, with no abstraction"),
            Engine::Compositional => {
                ("compositional", "Abstractions of the parts, with each result replayed on the whole")
            }
        };
        Some(PossibleValue::new(word).help(help))
    }
}
