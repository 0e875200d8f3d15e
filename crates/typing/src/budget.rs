//! Bounds on the work and the recursion of a pass. They count steps, so a verdict is the same on every run.

use residua_syntax::{Error, Interrupt, MAX_DEPTH, Result, Span};

/// A few tenths of a second.
const STEPS: usize = 40_000_000;

pub struct Budget<'i> {
    interrupt: Interrupt<'i>,
    steps: usize,
    depth: u32,
    /// The part of the program being worked on, to blame when the budget runs out.
    pub at: Span,
}

impl<'i> Budget<'i> {
    pub fn new(interrupt: Interrupt<'i>) -> Self {
        Self { interrupt, steps: STEPS, depth: 0, at: Span::default() }
    }

    /// `what` says what has grown, for the message. Whatever stays allocated costs a step for each 4 bytes.
    #[inline]
    pub fn spend(&mut self, steps: usize, what: &str) -> Result<()> {
        self.steps = self.steps.checked_sub(steps).ok_or_else(|| Error::too_large(self.at, what))?;
        self.interrupt.poll(steps, self.at)
    }
}

/// A pass that recurses.
pub trait Bounded<'i>: Sized {
    fn budget(&mut self) -> &mut Budget<'i>;

    #[inline]
    fn deeper<T>(&mut self, run: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.budget().depth >= MAX_DEPTH {
            return Err(Error::too_deep(self.budget().at, MAX_DEPTH));
        }
        self.budget().depth += 1;
        let result = residua_syntax::with_stack(|| run(self));
        self.budget().depth -= 1;
        result
    }
}
