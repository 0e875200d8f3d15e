//! How a pass learns that its time is up.

use crate::{DiagnosticKind, Error, Result, Span};

/// A millisecond or less of work.
const STEPS_BETWEEN_POLLS: usize = 20_000;

/// Asks its caller once in so many steps whether to stop.
#[derive(Clone, Copy)]
pub struct Interrupt<'a> {
    is_due: &'a dyn Fn() -> bool,
    steps: usize,
}

impl<'a> Interrupt<'a> {
    pub const NEVER: Self = Self::new(&|| false);

    pub const fn new(is_due: &'a dyn Fn() -> bool) -> Self {
        Self { is_due, steps: 0 }
    }

    /// Counts `steps` of work on the text `at`.
    #[inline]
    pub fn poll(&mut self, steps: usize, at: Span) -> Result<()> {
        self.steps += steps;
        if self.steps < STEPS_BETWEEN_POLLS { Ok(()) } else { self.ask(at) }
    }

    #[cold]
    fn ask(&mut self, at: Span) -> Result<()> {
        self.steps = 0;
        match (self.is_due)() {
            true => {
                Err(Error::new(DiagnosticKind::Time, at, "the time ran out while this was being compiled"))
            }
            false => Ok(()),
        }
    }
}
