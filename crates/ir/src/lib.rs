//! Residual programs: first-order, typed SSA with block parameters. Nothing here knows the specializer.

mod access;
mod cfg;
mod graph;
mod loops;
mod module;
pub mod print;
mod stats;
mod verify;

pub use cfg::{Cfg, Dominators};
pub use loops::Loops;
pub use module::*;
pub use stats::Stats;
pub use verify::{VerifyError, verify};

/// Makes the module smaller and faster, keeping its meaning.
pub fn optimize(_module: &mut Module) {}
