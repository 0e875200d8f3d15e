//! Residua as a library: specialize, cache and call, with no daemon.
//!
//! ```
//! let engine = residua_engine::Engine::default();
//! let power = engine.source("let rec main n x = if n = 0 then 1 else x * main (n - 1) x")?;
//! let cube = power.specialize(&serde_json::json!({"n": 3}))?.typed::<(i64,), i64>()?;
//! assert_eq!(cube.call(2)?, 8);
//! # Ok::<(), residua_engine::Error>(())
//! ```
//!
//! [`Engine`] also has a method for each method of the protocol, and [`Engine::answer`] for a transport.

mod analyze;
mod batch;
mod cache;
mod calls;
mod columns;
mod config;
mod contexts;
mod control;
mod declarations;
mod dispatch;
mod embed;
mod engine;
mod errors;
mod eval;
mod flights;
mod function;
mod id;
mod inspect;
mod json;
mod measure;
mod normalize;
mod pipeline;
mod prepare;
mod program;
mod spread;
mod store;

pub use config::{Config, Limits, Store};
pub use control::Control;
pub use embed::{Argument, Arguments, Function, Program, Returned, Specialization};
pub use engine::Engine;
pub use residua_proto as proto;
pub use residua_proto::{Error, term};

#[cfg(doctest)]
#[doc = include_str!("../../../docs/rust.md")]
struct Manual;

use std::sync::{Mutex, MutexGuard, PoisonError};

/// A panic in one request must not lock the others out.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
