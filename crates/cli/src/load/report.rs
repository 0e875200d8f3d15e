//! The figures of a run, as text or JSON.

use super::Shape;
use super::amortization::Amortization;
use super::sender::Tally;
use crate::output::{count, time};
use indicatif::HumanCount;
use std::collections::BTreeMap;
use std::fmt;

#[derive(serde::Serialize)]
pub struct Report {
    seconds: f64,
    requests: u64,
    requests_per_second: f64,
    rows: u64,
    rows_per_second: f64,
    p50_us: f64,
    p99_us: f64,
    p999_us: f64,
    max_us: f64,
    specializations: u64,
    hit_rate: f64,
    unsent: u64,
    errors: BTreeMap<&'static str, u64>,
    wrong: u64,
    amortization: Option<Amortization>,
}

impl Report {
    pub fn new(
        shape: &Shape,
        tally: &Tally,
        seconds: f64,
        wrong: u64,
        amortization: Option<Amortization>,
    ) -> Self {
        // Flat out there is no schedule to measure from. A slow reply is counted again for each request that
        // its sender would have made meanwhile, at the mean pace.
        let latency = match shape.rate {
            Some(_) => tally.latency.clone(),
            None => tally.latency.clone_correct(tally.latency.mean() as u64),
        };
        let micros = |quantile: f64| latency.value_at_quantile(quantile) as f64 / 1e3;
        Self {
            seconds,
            requests: tally.requests,
            requests_per_second: tally.requests as f64 / seconds,
            rows: tally.rows,
            rows_per_second: tally.rows as f64 / seconds,
            p50_us: micros(0.5),
            p99_us: micros(0.99),
            p999_us: micros(0.999),
            max_us: micros(1.0),
            specializations: tally.specializations,
            hit_rate: tally.hits as f64 / tally.specializations.max(1) as f64,
            unsent: tally.unsent,
            errors: tally.errors.clone(),
            wrong,
            amortization,
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let micros = |amount: f64| time(amount * 1e3);
        let rate = |amount: f64, noun| format!("{} a second", count(amount as u64, noun));
        let (requests, rows) = (rate(self.requests_per_second, "request"), rate(self.rows_per_second, "row"));
        writeln!(out, "throughput    {requests}, {rows}, for {:.1} s", self.seconds)?;
        let [p50, p99, p999, max] = [self.p50_us, self.p99_us, self.p999_us, self.max_us].map(micros);
        writeln!(out, "latency       p50 {p50}, p99 {p99}, p99.9 {p999}, max {max}")?;
        if self.unsent > 0 {
            writeln!(out, "behind        {} fell due and could not be sent", count(self.unsent, "request"))?;
        }
        let specializations = count(self.specializations, "specialization");
        writeln!(out, "hit rate      {:.1}% of {specializations}", 100.0 * self.hit_rate)?;
        writeln!(out, "answers       {} verified, {} wrong", HumanCount(self.rows), HumanCount(self.wrong))?;
        let errors: Vec<_> =
            self.errors.iter().map(|(kind, &n)| format!("{} {kind}", HumanCount(n))).collect();
        writeln!(out, "errors        {}", if errors.is_empty() { "none".into() } else { errors.join(", ") })?;
        let Some(it) = &self.amortization else {
            return writeln!(out, "amortization  could not be measured");
        };
        let [cold, special, generic] =
            [it.specialize_us, it.specialized_call_us, it.generic_call_us].map(micros);
        writeln!(out, "round trips   specialize {cold}, call {special}, call with nothing static {generic}")?;
        match it.break_even_calls {
            Some(calls) => writeln!(out, "amortization  specializing pays after {}", count(calls, "call")),
            None => writeln!(out, "amortization  never, for single calls: the round trip outweighs the work"),
        }
    }
}
