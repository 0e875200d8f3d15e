//! What a call may use, and the ways in which it is stopped.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

#[derive(Clone, Debug)]
pub struct Limits {
    /// Live data, arguments included.
    pub heap_bytes: usize,
    pub stack_bytes: usize,
    /// What heaps and stacks draw on as they grow, when calls share a total.
    pub shared: Option<MemoryBudget>,
    /// Collects at every allocation and overwrites what is freed. For tests.
    pub collect_always: bool,
}

impl Default for Limits {
    fn default() -> Self {
        Self { heap_bytes: 256 << 20, stack_bytes: 256 << 20, shared: None, collect_always: false }
    }
}

/// Why a call gave neither a value nor an exception. A program cannot catch these.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CallError {
    Interrupted,
    Memory,
    Stack,
    /// The call is within its own limits, but the [`MemoryBudget`] is spent.
    Busy,
    /// An argument has the wrong type, or was made for another run.
    Mismatch,
    /// The code got where its module says that no run gets: a fault in the compiler.
    Unreachable,
}

impl fmt::Display for CallError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Interrupted => "the call was interrupted",
            Self::Memory => "the call needs more memory than its limit",
            Self::Stack => "the call recursed deeper than its stack allows",
            Self::Busy => "other calls hold the memory that this one needs",
            Self::Mismatch => "an argument does not have its parameter's type",
            Self::Unreachable => "the call reached code that was taken to be unreachable",
        })
    }
}

impl std::error::Error for CallError {}

/// A total for the memory of calls in flight, beyond the little that each context keeps. Clones share it.
#[derive(Clone, Debug)]
pub struct MemoryBudget(Arc<AtomicUsize>);

impl MemoryBudget {
    pub fn new(bytes: usize) -> Self {
        Self(Arc::new(AtomicUsize::new(bytes)))
    }

    pub fn available(&self) -> usize {
        self.0.load(Relaxed)
    }
}

/// The part of a budget that one heap or stack holds, until it is dropped.
#[derive(Debug)]
pub struct Claim {
    budget: Option<MemoryBudget>,
    bytes: usize,
}

impl Claim {
    pub fn on(budget: Option<MemoryBudget>) -> Self {
        Self { budget, bytes: 0 }
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Holds at least `bytes` from now on, or fails with [`CallError::Busy`].
    pub fn raise_to(&mut self, bytes: usize) -> Result<(), CallError> {
        let more = bytes.saturating_sub(self.bytes);
        if let (Some(budget), 1..) = (&self.budget, more) {
            budget
                .0
                .fetch_update(Relaxed, Relaxed, |left| left.checked_sub(more))
                .or(Err(CallError::Busy))?;
        }
        self.bytes += more;
        Ok(())
    }

    pub fn release(&mut self) {
        let bytes = std::mem::take(&mut self.bytes);
        if let Some(budget) = &self.budget {
            budget.0.fetch_add(bytes, Relaxed);
        }
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.release();
    }
}
