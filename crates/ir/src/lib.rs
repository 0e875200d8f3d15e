//! Residual programs: first-order, typed SSA with block parameters. Nothing here knows the specializer.
//!
//! [`verify`] checks a [`Module`], [`optimize`] improves it, [`Stats`] measures it and [`print`] writes it out.
//! [`for_native_code`] reshapes it for a code generator.
//!
//! # Passes
//! Each is a file under `passes/`, takes near-linear time, and changes no result, exception or tail call.
//! The first two groups take turns, for a bounded number of rounds. The last runs once.
//!
//! | within a function | |
//! | --- | --- |
//! | `tidy` | skips empty blocks and merges straight ones |
//! | `redundant` | replaces parameters that only ever hold one value |
//! | `simplify` | constants, exact algebra, value numbering with loads, tests that a dominating one settles |
//! | `stores` | removes stores that are overwritten unseen |
//! | `dead` | removes unused instructions, parameters and stores into unused objects |
//! | `thread` | lets an edge pass by a test whose outcome it knows |
//!
//! | across functions | |
//! | --- | --- |
//! | `handlers` | removes the handlers of calls that cannot raise, and those that only raise again |
//! | `signatures` | removes dead and constant parameters and results |
//! | `inline` | makes blocks of functions that return to one place, loops of self tail calls; copies tiny functions |
//! | `tags` | finds the constructors that can reach each value; drops arms, tags, boxes and fields |
//! | `split` | passes the fields of data that is never stored, instead of allocating it |
//!
//! | for speed | |
//! | --- | --- |
//! | `select` | replaces short branches by `Select` |
//! | `ranges` | proves checks needless; turns divisions into shifts |
//! | `checks` | merges the bounds checks of a block |
//! | `reassociate` | regroups integer sums and products |
//! | `hoist` | moves invariant code out of loops |
//! | `sink` | moves code into the one arm that uses it |

mod access;
mod cfg;
mod edit;
mod graph;
mod loops;
mod module;
mod native;
mod passes;
pub mod print;
mod stats;
#[cfg(test)]
mod tests;
mod verify;

pub use cfg::{Cfg, Dominators};
pub use loops::Loops;
pub use module::*;
pub use native::for_native_code;
pub use passes::{optimize, optimize_unless};
pub use stats::Stats;
pub use verify::{VerifyError, verify};
