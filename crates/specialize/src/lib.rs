//! The online partial evaluator: core terms and static values in, residual IR out.
//!
//! It evaluates the program over partly known `value`s, with mutable objects in a `store`, and emits each
//! operation that it cannot do, once and in order. A dynamic test forks the `machine`; the threads `join`
//! again in a `region`. A tail call under dynamic control is a program `point`, found by its `key`; a
//! `recursion` becomes a residual `function`. What belongs in a key is found on `demand`, and recorded
//! in `facts` for the next `attempt`. Behind it all stands the `budget`.

mod api;
mod attempt;
mod branch;
mod budget;
mod call;
mod code;
mod data;
mod demand;
mod emit;
mod exceptions;
mod explain;
mod extension;
mod facts;
mod function;
mod hash;
mod inputs;
mod join;
mod join_objects;
mod key;
mod lower;
mod machine;
mod materialise;
mod normal;
mod point;
mod recursion;
mod region;
mod remember;
mod results;
mod sequence;
mod share;
mod store;
mod template;
mod trial;
mod trie;
mod value;
mod write_back;

pub use api::{Budgets, Decision, DecisionKind, Error, Residual, Statics};
pub use extension::{Extension, Runner};
pub use normal::{Form, NormalForm, Part, Variable, normalize};

use attempt::{Specializer, Task};
use bumpalo::Bump;
use facts::Facts;
use machine::Stop;
use residua_core::Program;
use trial::Trial;

/// Attempts may take this many times the step budget between them, and be this many.
const STEP_BUDGETS: u64 = 6;
const MAX_ATTEMPTS: u32 = 400;

/// Specializes the entry of `program`. `interrupted` is polled now and then.
pub fn specialize(
    program: &Program,
    statics: Statics<'_>,
    budgets: Budgets,
    interrupted: &dyn Fn() -> bool,
) -> Result<Residual, Error> {
    specialize_with(program, None, statics, budgets, interrupted)
}

/// The same, with the compiled kernels of an extension of `program`.
pub fn specialize_with(
    program: &Program,
    extension: Option<(&Extension, Runner<'_>)>,
    statics: Statics<'_>,
    budgets: Budgets,
    interrupted: &dyn Fn() -> bool,
) -> Result<Residual, Error> {
    let (lasting, mut arena) = (Bump::new(), Bump::new());
    let code = lower::lower(program, extension, &lasting);
    let mut facts = Facts::default();
    let mut inputs = inputs::load(program, statics, &code, &facts, &lasting);
    let allowance = budget::Allowance::for_size(inputs.size, program.terms.len() as u64);
    let step_limit = budgets.steps.saturating_add(allowance.steps).saturating_mul(STEP_BUDGETS);
    let (mut steps, mut trial) = (0, None::<Trial>);
    for attempts in 1..2 * MAX_ATTEMPTS {
        arena.reset();
        let thawed = facts.thawed.len();
        let task = Task { program, code: &code, budgets, interrupted };
        let mut specializer = Specializer::new(task, &inputs, facts, &arena);
        specializer.meter.trial = trial.as_ref().map(|trial| trial.limits(steps, budgets.unroll_ops));
        let outcome = specializer.attempt();
        steps += specializer.meter.steps;
        match outcome {
            Ok(module) => {
                let residual = Residual { module, steps, decisions: specializer.decisions() };
                let (interprets, can_try) = (specializer.interprets(), specializer.keep_shapes_apart());
                match &mut trial {
                    None if !can_try => return Ok(residual),
                    None => trial = Some(Trial::against(residual)),
                    Some(trial) => {
                        if !(trial.offer(residual, interprets) && can_try) {
                            break;
                        }
                    }
                }
            }
            Err(Stop::Restart) => {}
            Err(Stop::Fail(error)) if trial.is_some() && !matches!(*error, Error::Interrupted) => break,
            Err(Stop::Fail(error)) => return Err(*error),
            Err(_) => return Err(Error::Internal("a statement was left half done".into())),
        }
        facts = std::mem::take(&mut specializer.facts);
        drop(specializer);
        if facts.thawed.len() > thawed && inputs.sites.iter().any(|site| facts.thawed.contains(site)) {
            inputs = inputs::load(program, statics, &code, &facts, &lasting);
        }
        if !facts.all_generic && (attempts == MAX_ATTEMPTS || steps > step_limit) {
            explain::give_up(&mut facts);
        }
        if facts.all_generic && trial.is_some() {
            break;
        }
    }
    trial.map(|trial| Residual { steps, ..trial.best }).ok_or(Error::TooLarge)
}

/// Runs `work` with room on the stack, however deep the recursion has gone.
fn deep<T>(work: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(128 << 10, 4 << 20, work)
}
