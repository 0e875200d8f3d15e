//! Generating extensions. Each largest computation that is sure to be static is cut out as a [`Kernel`]: a
//! first-order program that the caller compiles once. The specializer starts to interpret such a term as
//! usual, and once it has proved to be long, runs the kernel instead. If that raises or runs out of steps,
//! interpretation simply goes on.

mod find;
mod isolate;
mod marshal;
mod trial;

pub use trial::{KernelSite, Trials};

use residua_core::{Ground, Index, Pool, Program, TermId, TypeId};

pub struct Extension {
    pub(crate) kernels: Vec<Kernel>,
}

pub struct Kernel {
    pub term: TermId,
    /// The variables that the term reads, itself or through the functions it calls.
    pub inputs: Vec<Index>,
    /// The types of which it may write, store or return a value that it was given. All those values go in and
    /// come back in an array for each type, by which they are known again.
    pub tracked: Vec<TypeId>,
}

/// Runs the kernel with this number on its argument. `None` if it did not return, or if its result takes more
/// than so many bytes.
pub type Runner<'a> = &'a dyn Fn(usize, &Pool, Ground, usize) -> Option<(Pool, Ground)>;

impl Extension {
    /// `is_static` only chooses what is worth compiling: a kernel runs only if its inputs are known.
    ///
    /// The programs that `compile` accepts are the kernels, numbered from 0. Each takes a tuple of the steps
    /// it may take, its inputs and the tracked values among them, and returns the steps left, its outcome and
    /// those values.
    pub fn new(
        program: &Program,
        is_static: &dyn Fn(TermId) -> bool,
        compile: &mut dyn FnMut(&Program) -> bool,
    ) -> Self {
        Self { kernels: find::kernels(program, is_static, compile) }
    }

    /// About how much heap this holds.
    pub fn bytes(&self) -> usize {
        self.kernels
            .iter()
            .map(|kernel| 2 * size_of::<Kernel>() + 8 * (kernel.inputs.len() + kernel.tracked.len()))
            .sum()
    }
}
