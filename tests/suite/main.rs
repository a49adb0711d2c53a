//! Tests of the `shimcheck` command, as its users run it. They are one program, so that it is linked once.

mod cases;
mod command_line;
mod corpus;
mod deadlock;
mod debugging;
mod engines;
mod fuzz;
mod gem5;
#[path = "../generator/mod.rs"]
mod generator;
mod herd;
mod language;
mod layers;
mod murphi;
mod programs;
mod protocols;
mod release1;
mod run;
mod sweep;
mod synthesis;
