//! Sends the requests, and tallies what comes back.

use super::Shape;
use super::pace::Pace;
use super::workload::{Answers, Workload, answer};
use crate::rows;
use hdrhistogram::Histogram;
use residua_client::{Client, Error};
use residua_proto::{CallBatchParams, CallParams, ErrorKind, RawValue, SpecializeParams};
use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

pub struct Run {
    shape: Shape,
    workload: Arc<Workload>,
    /// For each key, its weight and that of the keys before it.
    popularity: Vec<f64>,
    pub pace: Pace,
    tally: Mutex<Tally>,
}

pub struct Tally {
    pub requests: u64,
    /// Rows that had an answer.
    pub rows: u64,
    pub specializations: u64,
    pub hits: u64,
    /// Requests that fell due and could not be sent before the end.
    pub unsent: u64,
    pub errors: BTreeMap<&'static str, u64>,
    /// In nanoseconds.
    pub latency: Histogram<u64>,
    pub answers: Answers,
    /// Answers that differ from the first one to the same question.
    pub inconsistent: u64,
}

impl Run {
    /// The clock starts once all else is ready.
    pub fn new(shape: Shape, workload: Arc<Workload>, start: impl FnOnce() -> Pace) -> Self {
        let weights = (1..=shape.keys).map(|rank| f64::from(rank).powf(-shape.skew));
        let mut sum = 0.0;
        let running_sum = |weight: f64| {
            sum += weight;
            sum
        };
        let popularity = weights.map(running_sum).collect();
        Self { shape, workload, popularity, tally: Mutex::default(), pace: start() }
    }

    pub fn tally(&self) -> MutexGuard<'_, Tally> {
        self.tally.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn finish(&self, unanswered: u64) -> Tally {
        let mut tally = std::mem::take(&mut *self.tally());
        for waited in self.pace.unsent() {
            tally.unsent += 1;
            tally.time(waited);
        }
        tally.errors.extend((unanswered > 0).then_some(("unanswered", unanswered)));
        tally
    }

    pub async fn send(self: Arc<Self>, client: Client, seed: u64) {
        let mut random = fastrand::Rng::with_seed(seed);
        while let Some(due) = self.pace.next().await {
            let lot = random.f64() * self.popularity[self.popularity.len() - 1];
            let key = self.popularity.partition_point(|&sum| sum < lot) as u32;
            let Some(handle) = self.specialize(&client, key, due).await else { continue };
            for _ in 0..self.shape.calls_per_key {
                let Some(due) = self.pace.next().await else { return };
                let first_row = random.u32(..self.workload.rows.len() as u32);
                let outcome = match self.shape.batch {
                    1 => self.call(&client, &handle, key, first_row).await,
                    _ => self.call_batch(&client, &handle, key, first_row).await,
                };
                if self.tally().request(due, outcome).is_none() {
                    break;
                }
            }
        }
    }

    async fn specialize(&self, client: &Client, key: u32, due: Instant) -> Option<String> {
        let statics = self.workload.statics(key);
        let params = self.workload.specialize(Some(&statics));
        let mut outcome = client.request(&params).await;
        if outcome.as_ref().is_err_and(|error| error.kind() == Some(ErrorKind::UnknownProgram)) {
            let SpecializeParams { source, term, .. } = self.workload.program.params();
            outcome = client.request(&SpecializeParams { source, term, program: None, ..params }).await;
        }
        let mut tally = self.tally();
        let function = tally.request(due, outcome)?;
        tally.specializations += 1;
        tally.hits += u64::from(function.cached);
        Some(function.handle)
    }

    async fn call(&self, client: &Client, handle: &str, key: u32, row: u32) -> Result<(), Error> {
        let args = Some(&*self.workload.rows[row as usize]);
        match client.request(&CallParams { handle: handle.into(), args, ..CallParams::default() }).await {
            Ok(result) => self.tally().row(key, row, Ok(&result.value)),
            Err(Error::Daemon(error)) if error.kind() == ErrorKind::Exception => {
                self.tally().row(key, row, Err(&error))
            }
            Err(error) => return Err(error),
        }
        Ok(())
    }

    async fn call_batch(&self, client: &Client, handle: &str, key: u32, first_row: u32) -> Result<(), Error> {
        let numbers =
            || (first_row..first_row + self.shape.batch).map(|row| row % self.workload.rows.len() as u32);
        let rows = rows::array(numbers().map(|row| self.workload.rows[row as usize].get()))?;
        let params = CallBatchParams { handle: handle.into(), rows: &rows, timeout_ms: None, big_ints: None };
        let batch = client.request(&params).await?;
        let mut tally = self.tally();
        tally.inconsistent += u64::from(batch.values.len() != self.shape.batch as usize);
        let mut errors = batch.errors.into_iter().peekable();
        for ((place, value), row) in (0..).zip(&batch.values).zip(numbers()) {
            let error = errors.next_if(|error| error.row == place).map(Into::into);
            tally.row(key, row, error.as_ref().map_or(Ok(value), Err));
        }
        Ok(())
    }
}

impl Default for Tally {
    fn default() -> Self {
        Self {
            requests: 0,
            rows: 0,
            specializations: 0,
            hits: 0,
            unsent: 0,
            errors: BTreeMap::new(),
            latency: Histogram::new(3).expect("three digits are allowed"),
            answers: Answers::new(),
            inconsistent: 0,
        }
    }
}

impl Tally {
    fn request<T>(&mut self, due: Instant, outcome: Result<T, Error>) -> Option<T> {
        self.requests += 1;
        self.time(due.elapsed());
        let kind = |error: Error| error.kind().map_or("connection", ErrorKind::name);
        outcome.map_err(|error| *self.errors.entry(kind(error)).or_default() += 1).ok()
    }

    fn time(&mut self, latency: Duration) {
        self.latency.record(latency.as_nanos() as u64).expect("the histogram grows");
    }

    fn row(&mut self, key: u32, row: u32, outcome: Result<&RawValue, &residua_proto::Error>) {
        match answer(outcome) {
            Ok(answer) => {
                self.rows += 1;
                let first = self.answers.entry((key, row)).or_insert_with(|| answer.into());
                self.inconsistent += u64::from(**first != *answer);
            }
            Err(error) => *self.errors.entry(error.kind().name()).or_default() += 1,
        }
    }
}
