//! How a request is stopped: by its caller, or by its deadline.

use residua_proto::{BigInts, Error, Limit};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

/// Stops requests from another thread. Clones share their state, and any number of requests may use one.
#[derive(Clone, Debug, Default)]
pub struct Control {
    cancelled: Arc<AtomicBool>,
    big_ints: Option<BigInts>,
}

impl Control {
    /// Ends every request that uses this control, now or later, with the `time` limit.
    pub fn cancel(&self) {
        self.cancelled.store(true, Ordering::Relaxed);
    }

    pub fn is_cancelled(&self) -> bool {
        self.cancelled.load(Ordering::Relaxed)
    }

    /// The same control, for a request that has `big_ints` beside its `params` rather than in them.
    pub fn with_big_ints(&self, big_ints: BigInts) -> Self {
        Self { big_ints: Some(big_ints), ..self.clone() }
    }

    pub(crate) fn quotes_big_ints(&self, in_params: Option<BigInts>) -> bool {
        in_params.or(self.big_ints) == Some(BigInts::String)
    }
}

/// The time that one phase of a request has.
#[derive(Clone, Copy)]
pub(crate) struct Deadline<'a> {
    control: &'a Control,
    start: Instant,
    allowed: Duration,
}

impl<'a> Deadline<'a> {
    pub fn new(control: &'a Control, allowed: Duration) -> Self {
        Self { control, start: Instant::now(), allowed }
    }

    pub fn elapsed(&self) -> Duration {
        self.start.elapsed()
    }

    pub fn is_over(&self) -> bool {
        self.control.is_cancelled() || self.elapsed() >= self.allowed
    }

    pub fn check(&self) -> Result<(), Error> {
        if self.is_over() { Err(self.error()) } else { Ok(()) }
    }

    pub fn error(&self) -> Error {
        if self.control.is_cancelled() {
            return Error::limit(Limit::Time, "the request was cancelled");
        }
        crate::errors::out_of_time(self.allowed)
    }
}

/// Looks at a deadline once in so much work, as reading the clock costs more than a small step.
pub(crate) struct Pacer<'a> {
    pub deadline: Deadline<'a>,
    work: usize,
}

impl<'a> Pacer<'a> {
    /// A unit is a few nanoseconds to a few dozen.
    const UNITS_BETWEEN_CHECKS: usize = 2048;

    pub fn new(deadline: Deadline<'a>) -> Self {
        Self { deadline, work: 0 }
    }

    #[inline]
    pub fn spend(&mut self, units: usize) -> Result<(), Error> {
        self.work += units;
        if self.work < Self::UNITS_BETWEEN_CHECKS {
            return Ok(());
        }
        self.work = 0;
        self.deadline.check()
    }
}
