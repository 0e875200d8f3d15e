//! Residual programs: first-order, typed SSA with block parameters. Nothing here knows the specializer.

mod access;
mod cfg;
mod edit;
mod graph;
mod loops;
mod module;
mod passes;
pub mod print;
mod stats;
#[cfg(test)]
mod tests;
mod verify;

pub use cfg::{Cfg, Dominators};
pub use loops::Loops;
pub use module::*;
pub use passes::optimize;
pub use stats::Stats;
pub use verify::{VerifyError, verify};
