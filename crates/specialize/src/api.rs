//! What callers give the specializer and what they get back.

use residua_core::{Ground, Pool, Span};
use residua_ir::Module;

/// The inputs that are known.
#[derive(Clone, Copy, Debug)]
pub struct Statics<'a> {
    pub pool: &'a Pool,
    /// One for each parameter of the entry: `None` where it is dynamic.
    pub values: &'a [Option<Ground>],
}

/// When one runs out, the loop or call responsible is left as a loop or call. None counts seconds, so the
/// residual is the same on every run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Budgets {
    /// Evaluation steps, besides an allowance in proportion to the static inputs.
    pub steps: u64,
    /// Bytes of static data that evaluation builds.
    pub memory: u64,
    /// Operations of the residual, besides an allowance in proportion to the static inputs.
    pub residual_ops: u64,
    /// Operations that unrolling one loop or recursion may produce.
    pub unroll_ops: u64,
}

impl Default for Budgets {
    fn default() -> Self {
        Self { steps: 12_000_000, memory: 128 << 20, residual_ops: 20_000, unroll_ops: 4_000 }
    }
}

#[derive(Clone, Debug)]
pub struct Residual {
    /// Well typed, and not yet optimised.
    pub module: Module,
    pub steps: u64,
    /// In source order.
    pub decisions: Vec<Decision>,
}

/// Something the specializer chose, for `explain`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Decision {
    pub span: Option<Span>,
    pub kind: DecisionKind,
    /// What happened and why, as a sentence without its full stop.
    pub message: String,
    /// The hint or option that would change it.
    pub hint: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum DecisionKind {
    Unfolded,
    Loop,
    Function,
    /// A value was found to say where the interpreted program is, and stays static.
    Key,
    MadeDynamic,
    /// A budget ran out. A `specialize` reply repeats these as warnings.
    Budget,
}

#[derive(Clone, Debug)]
pub enum Error {
    /// A `[@static]` does not hold.
    BindingTime { span: Option<Span>, message: String },
    /// Even with nothing unfolded, the residual is over the limit.
    TooLarge,
    /// The caller asked to stop.
    Interrupted,
    /// A fault in the specializer.
    Internal(String),
}
