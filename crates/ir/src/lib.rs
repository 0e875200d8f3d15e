//! Residual programs: first-order, typed SSA with block parameters. Nothing here knows the specializer.

mod module;

pub use module::*;
