//! The heap and the stack that calls run on. A thread keeps them for each of the last few engines it called.

use crate::Engine;
use crate::engine::State;
use residua_jit::Context;
use residua_proto::Error;
use std::cell::RefCell;
use std::sync::{Arc, Weak};

const CONTEXTS_PER_THREAD: usize = 4;

/// The most recently used first.
type Contexts = Vec<(Weak<State>, Context)>;

thread_local! {
    static CONTEXTS: RefCell<Contexts> = const { RefCell::new(Vec::new()) };
}

impl Engine {
    /// Lends this thread's heap and stack. `work` must not ask for them again.
    #[inline]
    pub(crate) fn with_context<T>(
        &self,
        work: impl FnOnce(&mut Context) -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.with_context_or(work)
    }

    /// The same, for any kind of error.
    #[inline]
    pub(crate) fn with_context_or<T, E: From<Error>>(
        &self,
        work: impl FnOnce(&mut Context) -> Result<T, E>,
    ) -> Result<T, E> {
        CONTEXTS.with(|contexts| {
            let contexts = &mut *contexts.borrow_mut();
            if contexts.first().is_none_or(|(owner, _)| !self.is(owner)) {
                self.bring_context_forward(contexts)?;
            }
            work(&mut contexts[0].1)
        })
    }

    #[inline]
    fn is(&self, owner: &Weak<State>) -> bool {
        owner.as_ptr() == Arc::as_ptr(&self.state)
    }

    #[cold]
    fn bring_context_forward(&self, contexts: &mut Contexts) -> Result<(), Error> {
        let own = contexts.iter().position(|(owner, _)| self.is(owner)).map(|at| contexts.remove(at).1);
        contexts.retain(|(owner, _)| owner.strong_count() > 0);
        contexts.truncate(CONTEXTS_PER_THREAD - 1);
        let own = own.map_or_else(|| self.new_context(), Ok)?;
        contexts.insert(0, (Arc::downgrade(&self.state), own));
        Ok(())
    }

    fn new_context(&self) -> Result<Context, Error> {
        let State { limits, call_memory, .. } = &*self.state;
        let limits = residua_jit::Limits {
            heap_bytes: limits.heap_bytes,
            stack_bytes: limits.stack_bytes,
            shared: Some(call_memory.clone()),
            ..Default::default()
        };
        Context::new(limits).map_err(|error| Error::busy(format!("there is no memory for a call: {error}")))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_engines_that_are_alive_keep_a_context() {
        let kept = Engine::default();
        kept.with_context(|_| Ok(())).unwrap();
        for _ in 0..3 {
            Engine::default().with_context(|_| Ok(())).unwrap();
        }
        kept.with_context(|_| Ok(())).unwrap();
        assert_eq!(CONTEXTS.with_borrow(Vec::len), 1);
    }
}
