//! Writes the protocol check, or one litmus variant, as a Murphi model that Rumur and CMurphi both accept.
//!
//! The model is made from the controllers and shares no code with the interpreter, yet has exactly
//! the concrete engine's states: what is dead is undefined, and each inbox is kept sorted. With a
//! [`Symmetry`], Murphi merges some of them.

mod block;
mod buffers;
mod class;
mod cores;
mod declarations;
mod expr;
mod free;
mod ghost;
mod handlers;
mod invariants;
mod layout;
mod network;
mod nodes;
mod rules;
mod subject;
mod text;
mod unsure;

use layout::Layout;
pub use subject::{Litmus, OUT_OF_VALUES, OUTCOME, OVERFLOW, Settings, Subject, Symmetry};
use text::section;

use crate::files::MARK;
use crate::source::Error;

pub fn model(subject: &Subject<'_>, settings: &Settings) -> Result<String, Error> {
    if let Some(Litmus { cores, .. }) = subject.litmus.as_ref().filter(|litmus| !litmus.cores.test.blocks.is_empty()) {
        return Err(Error::new(format!(
            "cannot write `{}` in Murphi: `Blocks` puts several locations into one block",
            cores.test.name
        )));
    }
    if settings.symmetry != Symmetry::None && !subject.is_protocol_check() {
        return Err(Error::new(format!("cannot write {} with scalarsets", subject.title))
            .help("only the protocol check has them, without --litmus, --homes, --queues or --buffers"));
    }
    let layout = Layout::new(subject, settings)?;
    let (mut variables, procedures, start, mut rules) = match &subject.litmus {
        Some(litmus) => {
            let program = cores::Program::new(&layout, litmus);
            (program.variables(), program.procedures(), program.start(), program.rules())
        }
        None => (ghost::variables(&layout), ghost::procedures(&layout), ghost::start(&layout), free::rules(&layout)),
    };
    buffers::declare(&layout, &mut variables);
    rules.splice(0..0, rules::of_controllers(&layout));
    let controllers = layout
        .classes
        .iter()
        .map(|class| section(&format!("{}: {}", class.title, class.origin), &handlers::procedures(&layout, class)));
    let controllers: String = controllers.collect();
    let driver = if subject.litmus.is_some() { "Cores" } else { "The check of data" };
    let parts = [
        header(&layout),
        layout.declarations(&variables),
        section("Nodes", &layout.node_functions()),
        section("Values", &expr::functions(&layout, &controllers)),
        section("Networks", &network::procedures(&layout)),
        section("States", &block::predicates(&layout)),
        section(driver, &procedures),
        controllers,
        section("Buffers", &buffers::functions(&layout)),
        section("Rules", &rules::write(&layout, &start, &rules)),
    ];
    Ok(parts.concat())
}

fn header(layout: &Layout<'_>) -> String {
    let Layout { subject, settings, .. } = layout;
    let title = text::printable(&subject.title);
    let threads = if subject.litmus.is_some() { " --threads 1" } else { "" };
    let cmurphi = if settings.liveness {
        "-- `draining` doubles the number of states, and CMurphi has no `liveness`."
    } else {
        "-- CMurphi:  mu -b model.m && c++ -O2 -I CMURPHI/include model.cpp && ./a.out -ndl -m1000"
    };
    let rumur = match layout.has_multisets() {
        true => "-- Rumur has no multisets.".to_owned(),
        false => format!(
            "-- Rumur:    rumur --deadlock-detection off --value-type int32_t{threads} model.m -o model.c
--           cc -std=c11 -O3 -march=native model.c -lpthread && ./a.out"
        ),
    };
    let buffers = text::when(layout.buffers().is_some(), " A full buffer does.");
    format!(
        "-- {MARK}: {title}.
--
{rumur}
{cmurphi}
--
-- Deadlock is an invariant here. A full inbox is an error, and never blocks a send.{buffers}

"
    )
}
