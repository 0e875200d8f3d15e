//! How an engine is set up: its limits, its cache and its store.

use std::path::PathBuf;
use std::time::Duration;

/// Start from [`Config::default`], which keeps nothing on disk, and set what should differ.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Config {
    pub limits: Limits,
    /// All that the cache may hold: native code, its data, requests and programs.
    pub cache_bytes: usize,
    pub store: Store,
    /// The size of a file store, beyond which the least recently used records go.
    pub store_bytes: u64,
}

impl Default for Config {
    fn default() -> Self {
        Self { limits: Limits::default(), cache_bytes: 256 << 20, store: Store::None, store_bytes: 1 << 30 }
    }
}

/// Where the requests behind handles and program ids are kept, so that they outlast the cache.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Store {
    /// Nowhere: a handle is forgotten when it leaves the cache.
    None,
    /// An SQLite database, which is created if need be.
    File(PathBuf),
    /// A `redis://` address, which replicas share.
    Redis(String),
}

/// Reads `none`, `redis://…` or a path.
impl std::str::FromStr for Store {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.split_once("://") {
            Some(("redis", _)) => Ok(Self::Redis(text.into())),
            Some((scheme, _)) => Err(format!("a store is a path, `redis://…` or `none`, not `{scheme}://…`")),
            None if text == "none" => Ok(Self::None),
            None if text.is_empty() => Err("a store is a path, `redis://…` or `none`".into()),
            None => Ok(Self::File(text.into())),
        }
    }
}

/// What one request may use. Going over is a `limit` error, except where noted.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// For a call, a batch or an `eval`. A request's `timeout_ms` can only lower it.
    pub call_time: Duration,
    /// For checking, specializing and compiling a program.
    pub compile_time: Duration,
    /// Live heap of one call.
    pub heap_bytes: usize,
    /// Stack of one call.
    pub stack_bytes: usize,
    /// Heap and stack of all calls together. Going over is `busy`.
    pub total_call_bytes: usize,
    pub reply_bytes: usize,
    /// Levels of arrays and objects in a value that is given.
    pub nesting: usize,
    /// Operations of a residual that is handed to the code generator.
    pub compiled_ops: u64,
    /// The most that `options.steps` can ask for. A larger request is lowered to it, like the next two.
    pub max_steps: u64,
    /// The most that `options.memory` can ask for.
    pub max_static_bytes: u64,
    /// The most that `options.residual_ops` and `options.unroll_ops` can ask for.
    pub max_residual_ops: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            call_time: Duration::from_secs(10),
            compile_time: Duration::from_secs(10),
            heap_bytes: 256 << 20,
            stack_bytes: 256 << 20,
            total_call_bytes: 2 << 30,
            reply_bytes: 64 << 20,
            nesting: 10_000,
            compiled_ops: 500_000,
            max_steps: 200_000_000,
            max_static_bytes: 512 << 20,
            max_residual_ops: 200_000,
        }
    }
}
