//! The counters behind `/metrics`, and the log line of each request. Neither holds anything a client wrote.

use prometheus_client::metrics::counter::{ConstCounter, Counter};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use residua_proto::{Error, METHODS, Stats};
use std::time::Instant;

type Label = [(&'static str, &'static str); 1];

pub(crate) struct Metrics {
    durations: Family<Label, Histogram>,
    /// The members of `durations`: one for each of [`METHODS`], and one for all other names.
    by_method: Vec<(&'static str, Histogram)>,
    errors: Family<Label, Counter>,
    pub handed_to_workers: Counter,
}

/// What the daemon holds at the moment.
pub(crate) struct Load {
    pub connections: usize,
    pub running: usize,
    pub waiting: usize,
    pub buffer_bytes: usize,
}

impl Metrics {
    pub fn new() -> Self {
        let durations: Family<Label, Histogram> =
            Family::new_with_constructor(|| Histogram::new(exponential_buckets(1e-5, 10.0, 7)));
        let names = METHODS.iter().copied().chain(["columns", "other"]);
        let by_method =
            names.map(|name| (name, durations.get_or_create_owned(&[("method", name)]))).collect();
        Self { durations, by_method, errors: Family::default(), handed_to_workers: Counter::default() }
    }

    pub fn answered(&self, method: &str, started: Instant, error: Option<&Error>) {
        let known = self.by_method.iter().find(|(name, _)| *name == method);
        let Some((method, histogram)) = known.or(self.by_method.last()) else { return };
        let elapsed = started.elapsed();
        histogram.observe(elapsed.as_secs_f64());
        let outcome = error.map_or("ok", |error| self.count(error));
        let micros = elapsed.as_micros() as u64;
        if outcome == "internal" {
            tracing::error!(method, outcome, micros, "answered");
        } else {
            tracing::debug!(method, outcome, micros, "answered");
        }
    }

    /// For a request or a connection that never reached a method.
    pub fn refused(&self, error: &Error) {
        let outcome = self.count(error);
        tracing::debug!(outcome, "refused");
    }

    fn count(&self, error: &Error) -> &'static str {
        let kind = error.kind().name();
        self.errors.get_or_create(&[("kind", kind)]).inc();
        kind
    }

    pub fn render(&self, stats: &Stats, load: &Load) -> String {
        let mut registry = Registry::with_prefix("residua");
        registry.register(
            "request_seconds",
            "Time from reading a request to its reply",
            self.durations.clone(),
        );
        registry.register("errors", "Error replies", self.errors.clone());
        registry.register(
            "worker_requests",
            "Requests not answered in place",
            self.handed_to_workers.clone(),
        );
        for (name, help, count) in [
            ("compilations", "Specializations compiled to native code", stats.compilations),
            ("cache_hits", "Specializations that needed no compilation", stats.cache_hits),
            ("evictions", "Entries that left the cache to make room", stats.evictions),
            ("calls", "Runs of native code, one for each row", stats.calls),
            ("store_errors", "Failed reads and writes of the store, and damaged records", stats.store_errors),
        ] {
            registry.register(name, help, ConstCounter::new(count));
        }
        for (name, help, level) in [
            ("cached_functions", "Specializations in the cache", stats.cached_functions),
            ("cached_programs", "Programs in the cache", stats.cached_programs),
            ("code_bytes", "Native code in the cache", stats.code_bytes),
            ("cache_bytes", "All that the cache holds", stats.cache_bytes),
            ("connections", "Open connections", load.connections as u64),
            ("running_requests", "Requests on workers", load.running as u64),
            ("waiting_requests", "Requests that wait for a worker", load.waiting as u64),
            ("buffer_bytes", "Requests and replies held in memory", load.buffer_bytes as u64),
        ] {
            registry.register(name, help, ConstGauge::new(level as i64));
        }
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &registry).expect("a string takes all text");
        text
    }
}
