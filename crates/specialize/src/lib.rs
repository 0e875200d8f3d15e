//! The online partial evaluator: core terms and static values in, residual IR out.

mod api;

pub use api::{Budgets, Decision, DecisionKind, Error, Residual, Statics};

use residua_core::Program;

/// Specializes the entry of `program`. `interrupted` is polled now and then.
pub fn specialize(
    _program: &Program,
    _statics: Statics<'_>,
    _budgets: Budgets,
    _interrupted: &dyn Fn() -> bool,
) -> Result<Residual, Error> {
    Err(Error::Internal("the specializer is not written yet".into()))
}
