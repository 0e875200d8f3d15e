//! The engine itself: what its requests share.

use crate::cache::Cache;
use crate::control::Deadline;
use crate::flights::Flights;
use crate::store::Storage;
use crate::{Config, Control, Limits};
use residua_jit::MemoryBudget;
use residua_proto::{Error, PROTOCOL, PingResult, Stats};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

/// Specializes, caches and calls. Any number of threads may use one, and clones share everything.
#[derive(Clone)]
pub struct Engine {
    pub(crate) state: Arc<State>,
}

pub(crate) struct State {
    pub limits: Limits,
    pub cache: Cache,
    pub store: Storage,
    pub flights: Flights,
    pub call_memory: MemoryBudget,
    /// Cores that a long batch may use besides its own.
    pub spare_cores: AtomicUsize,
    pub counters: Counters,
}

#[derive(Default)]
pub(crate) struct Counters {
    pub compilations: Counter,
    pub cache_hits: Counter,
    pub calls: Counter,
}

#[derive(Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    pub fn add(&self, count: u64) {
        self.0.fetch_add(count, Relaxed);
    }

    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// An engine with the default limits and no store.
impl Default for Engine {
    fn default() -> Self {
        Self::with_store(Config::default(), Storage::default())
    }
}

impl std::fmt::Debug for Engine {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("Engine").field("limits", &self.state.limits).finish_non_exhaustive()
    }
}

impl Engine {
    /// Fails if the store cannot be opened. A Redis server need not be up yet.
    pub fn new(config: Config) -> Result<Self, Error> {
        let store = Storage::open(&config.store, config.store_bytes)?;
        Ok(Self::with_store(config, store))
    }

    fn with_store(config: Config, store: Storage) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let state = State {
            cache: Cache::new(config.cache_bytes),
            store,
            flights: Flights::default(),
            call_memory: MemoryBudget::new(config.limits.total_call_bytes),
            spare_cores: AtomicUsize::new(cores - 1),
            counters: Counters::default(),
            limits: config.limits,
        };
        Self { state: Arc::new(state) }
    }

    /// Does what would otherwise slow this thread's first request: it checks the prelude, and pages in the
    /// compiler by using it. It leaves no trace in the cache, the store or the counters.
    pub fn warm_up(&self) {
        const SOURCE: &str = "type op = Add of int | Scale of float | Skip of int * int
            let rec run ops pc acc (text : string) =
              if pc >= Array.length ops then acc else match ops.(pc) with
              | Add n -> run ops (pc + 1) (acc + n / (1 + Char.code text.[n])) text
              | Scale x -> run ops (pc + 1) (int_of_float (x *. float_of_int acc)) text
              | Skip (n, m) -> run ops (if acc land n = 0 then pc + m else pc + 1) acc text
            let main ops texts = List.map (fun text -> run ops 0 0 text) texts";
        let scratch = Self::default();
        let statics = serde_json::json!({"ops": [{"Add": 1}, {"Skip": [1, 2]}, {"Scale": 0.5}]});
        let warmed = scratch.source(SOURCE).and_then(|program| program.specialize(&statics));
        let warmed = warmed.and_then(|function| function.call::<Vec<i64>>(&[["warm"]]));
        if let Err(error) = warmed.and_then(|_| self.with_context(|_| Ok(()))) {
            tracing::warn!(kind = error.kind().name(), "the warm-up failed");
        }
    }

    pub fn ping(&self) -> PingResult {
        PingResult { version: env!("CARGO_PKG_VERSION").into(), protocol: PROTOCOL, tcp: None, http: None }
    }

    pub fn stats(&self) -> Stats {
        let State { counters, cache, store, .. } = &*self.state;
        Stats {
            compilations: counters.compilations.get(),
            cache_hits: counters.cache_hits.get(),
            calls: counters.calls.get(),
            store_errors: store.errors(),
            ..cache.stats()
        }
    }

    pub(crate) fn compile_deadline<'a>(&self, control: &'a Control) -> Deadline<'a> {
        Deadline::new(control, self.state.limits.compile_time)
    }
}
