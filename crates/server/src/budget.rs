//! Counts the requests and replies that are held in memory, across all connections.

use residua_proto::Error;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Up to this size a buffer may draw on the reserve, so that large requests cannot crowd out small ones.
pub(crate) const SMALL: usize = 64 << 10;

pub(crate) struct Budget {
    used: AtomicUsize,
    limit: usize,
}

/// One buffer's share of the budget, given back on drop.
pub(crate) struct Charge {
    budget: Arc<Budget>,
    bytes: usize,
}

impl Budget {
    pub fn new(limit: usize) -> Arc<Self> {
        Arc::new(Self { used: AtomicUsize::new(0), limit })
    }

    pub fn charge(self: &Arc<Self>) -> Charge {
        Charge { budget: self.clone(), bytes: 0 }
    }

    pub fn used(&self) -> usize {
        self.used.load(Relaxed)
    }

    pub fn is_spent(&self) -> bool {
        self.used() >= self.without_reserve()
    }

    fn without_reserve(&self) -> usize {
        self.limit - self.limit / 16
    }
}

impl Charge {
    /// Fails with `busy`, and changes nothing, if there is no room to grow.
    pub fn resize(&mut self, bytes: usize) -> Result<(), Error> {
        if bytes <= self.bytes {
            self.record(bytes);
            return Ok(());
        }
        let limit = if bytes <= SMALL { self.budget.limit } else { self.budget.without_reserve() };
        let grow = |used: usize| used.checked_add(bytes - self.bytes).filter(|&used| used <= limit);
        if self.budget.used.fetch_update(Relaxed, Relaxed, grow).is_err() {
            return Err(Error::busy("the memory for requests and replies is full (--max-buffer-mb)"));
        }
        self.bytes = bytes;
        Ok(())
    }

    /// Counts bytes that cannot be refused any more.
    pub fn record(&mut self, bytes: usize) {
        if bytes != self.bytes {
            self.budget.used.fetch_add(bytes.wrapping_sub(self.bytes), Relaxed);
            self.bytes = bytes;
        }
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.record(0);
    }
}
