//! Native code for residual programs, and the runtime under it: heap, stack and interruption.
//!
//! [`compile`] turns a module into [`Compiled`] code, which any thread may call through its own [`Context`].
//! Arguments are checked against the entry's types, and the module is verified. One thing is taken on trust:
//! that the module guards its unchecked operations as the IR requires, which the specializer and passes do.

#![allow(unsafe_code)]

#[cfg(not(all(target_arch = "x86_64", target_os = "linux")))]
compile_error!("Residua's runtime is written for x86-64 Linux");

mod call;
mod code;
mod codegen;
mod compiled;
mod import;
mod layout;
mod limits;
mod mapping;
mod runtime;
mod value;

pub use call::{Arg, Call, Context, Outcome};
pub use compiled::{CompileError, Compiled, Listing, compile, compile_unless, listing};
pub use limits::{CallError, Claim, Limits, MemoryBudget};
pub use value::{Items, Value, View};
