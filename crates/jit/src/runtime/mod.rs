//! What generated code runs on. One [`Machine`] serves one call at a time, and a register always points at it.

mod bitmap;
mod collect;
mod frames;
mod heap;
pub mod helpers;
mod stack;
pub mod switch;
mod ticker;

pub use frames::{Frames, Handler, Root, RootId, Site};
pub use heap::Heap;
pub use stack::MAX_FRAME;
pub use ticker::Registration;

use crate::{CallError, Compiled, Limits};
use residua_core::TypeId;
use stack::Stack;
use std::any::Any;
use std::cell::{Cell, UnsafeCell};
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::{io, ptr};

/// In `signal`, this fails every stack check and is the only negative value.
const NUDGED: usize = usize::MAX;

#[repr(C)]
pub struct Machine {
    /// The lowest stack pointer that may go on, or [`NUDGED`]. The one field that other threads touch.
    signal: AtomicUsize,
    /// Arguments and results that are not in registers, as [`Passing`] places them.
    passing: Cell<*mut u64>,
    /// The size of the object that a slow allocation wants, and then its address.
    allocation: Cell<usize>,
    host_stack: Cell<usize>,
    stack_top: usize,
    pub heap: UnsafeCell<Heap>,
    stack: UnsafeCell<Stack>,
    compiled: Cell<*const Compiled>,
    interrupted: Cell<*const &'static dyn Fn() -> bool>,
    /// Set by whatever ends a call early.
    ending: Cell<Result<Ending, CallError>>,
    /// From `interrupted`. It goes on once the native frames are gone.
    panic: Cell<Option<Box<dyn Any + Send>>>,
}

/// The offsets in a [`Machine`] that generated code uses.
pub mod offset {
    use super::{Heap, Machine};
    use std::mem::offset_of;

    pub const SIGNAL: usize = offset_of!(Machine, signal);
    pub const PASSING: usize = offset_of!(Machine, passing);
    pub const ALLOCATION: usize = offset_of!(Machine, allocation);
    pub const HEAP_CURSOR: usize = offset_of!(Machine, heap) + offset_of!(Heap, cursor);
    pub const HEAP_LIMIT: usize = offset_of!(Machine, heap) + offset_of!(Heap, limit);
}

#[derive(Clone, Copy)]
pub enum Ending {
    Returned,
    Raised(u64),
}

/// Gives each parameter, or each result, its place: the integer registers, the float registers, then memory.
#[derive(Default)]
pub struct Passing {
    ints: usize,
    floats: usize,
    in_memory: usize,
}

impl Passing {
    const INTS: usize = 6;
    const FLOATS: usize = 8;
    pub const REGISTERS: usize = Self::INTS + Self::FLOATS;

    #[inline]
    pub fn next(&mut self, ty: TypeId) -> usize {
        let (first, taken) = match ty {
            TypeId::FLOAT if self.floats < Self::FLOATS => (Self::INTS, &mut self.floats),
            _ if ty != TypeId::FLOAT && self.ints < Self::INTS => (0, &mut self.ints),
            _ => (Self::REGISTERS, &mut self.in_memory),
        };
        *taken += 1;
        first + *taken - 1
    }
}

impl Machine {
    pub fn new(limits: &Limits) -> io::Result<Self> {
        let stack = Stack::new(limits)?;
        Ok(Self {
            signal: AtomicUsize::new(NUDGED),
            passing: Cell::new(ptr::null_mut()),
            allocation: Cell::new(0),
            host_stack: Cell::new(0),
            stack_top: stack.top(),
            heap: UnsafeCell::new(Heap::new(limits)?),
            stack: UnsafeCell::new(stack),
            compiled: Cell::new(ptr::null()),
            interrupted: Cell::new(ptr::null()),
            ending: Cell::new(Ok(Ending::Returned)),
            panic: Cell::new(None),
        })
    }

    /// # Safety
    /// Nothing else may use the machine meanwhile. `passing` must be as long as `compiled` needs, and hold its
    /// arguments.
    #[inline]
    pub unsafe fn run(
        &self,
        compiled: &Compiled,
        passing: *mut u64,
        interrupted: &dyn Fn() -> bool,
    ) -> Result<Ending, CallError> {
        self.compiled.set(compiled);
        self.passing.set(passing);
        self.interrupted.set((&raw const interrupted).cast());
        // SAFETY: the machine is set up for this code, and the caller vouches for the arguments.
        let returned = self.poll().is_ok() && unsafe { switch::enter(self, compiled.entry) };
        // SAFETY: the call is over, so nothing else refers to the stack.
        if returned && !unsafe { &*self.stack.get() }.has_grown() {
            Ok(Ending::Returned)
        } else {
            self.tidy(returned)
        }
    }

    #[cold]
    fn tidy(&self, returned: bool) -> Result<Ending, CallError> {
        // SAFETY: the call is over, so nothing else refers to the stack.
        let stack = unsafe { &mut *self.stack.get() };
        if stack.has_grown() {
            stack.give_back();
            self.signal.store(NUDGED, Ordering::Relaxed);
        }
        if let Some(panic) = self.panic.take() {
            panic::resume_unwind(panic);
        }
        if returned { Ok(Ending::Returned) } else { self.ending.get() }
    }

    /// The code that is running.
    fn compiled(&self) -> &Compiled {
        // SAFETY: only a running call gets here, and `run` borrows its code.
        unsafe { &*self.compiled.get() }
    }

    /// Whether the running call may go on. Cheap, unless the ticker has been by.
    #[inline]
    fn poll(&self) -> Result<(), CallError> {
        if self.signal.load(Ordering::Relaxed) == NUDGED { self.answer_nudge() } else { Ok(()) }
    }

    #[cold]
    fn answer_nudge(&self) -> Result<(), CallError> {
        self.publish_stack_limit();
        // SAFETY: only a running call gets here, and `run` borrows the closure.
        let interrupted = unsafe { *self.interrupted.get() };
        match panic::catch_unwind(AssertUnwindSafe(interrupted)) {
            Ok(false) => return Ok(()),
            Ok(true) => {}
            Err(panic) => self.panic.set(Some(panic)),
        }
        self.ending.set(Err(CallError::Interrupted));
        Err(CallError::Interrupted)
    }

    fn publish_stack_limit(&self) {
        // SAFETY: the stack is borrowed mutably only for moments in which this is not called.
        self.signal.store(unsafe { &*self.stack.get() }.limit(), Ordering::SeqCst);
        ticker::keep_ticking();
    }
}
