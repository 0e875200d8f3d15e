//! The stages that the law speaks of, each with its faults turned into a [`Failure`].

use crate::values::{self, FUNCTION};
use residua_core::{Ground, Pool, Program, TypeId, Types, eval};
use residua_ir::Module;
use residua_jit::{CallError, Compiled, Context, Limits, Outcome};
use residua_specialize::{Budgets, Residual, Statics};
use residua_testgen::Inputs;
use serde::{Deserialize, Serialize};
use std::cell::Cell;
use std::fmt;

const NATIVE_MILLISECONDS: u64 = 30_000;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Failure {
    /// Failures of one stage count as the same while shrinking.
    pub stage: String,
    pub detail: String,
}

impl Failure {
    pub fn new(stage: &str, detail: impl fmt::Display) -> Self {
        Self { stage: stage.into(), detail: detail.to_string() }
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}: {}", self.stage, self.detail)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Answer {
    Value(String),
    Exception(String),
    /// A limit was met.
    Stopped(String),
}

impl Answer {
    fn new(types: &Types, returns: TypeId, pool: &Pool, result: Result<Ground, Ground>) -> Self {
        match result {
            Ok(value) => Self::Value(values::show(types, returns, pool, value)),
            Err(exception) => Self::Exception(values::show(types, TypeId::EXN, pool, exception)),
        }
    }

    pub fn exception_name(&self) -> Option<&str> {
        let Self::Exception(text) = self else { return None };
        text.split(['(', '{']).find(|word| !word.is_empty())
    }

    /// A payload that holds a function has no form outside its program, so then just the names must agree.
    pub fn admits(&self, other: &Self) -> bool {
        match self {
            Self::Exception(text) if text.contains(FUNCTION) => {
                self.exception_name() == other.exception_name()
            }
            _ => self == other,
        }
    }
}

impl fmt::Display for Answer {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Value(text) => write!(f, "{text:.600}"),
            Self::Exception(text) => write!(f, "exception {text:.600}"),
            Self::Stopped(limit) => write!(f, "no answer ({limit})"),
        }
    }
}

pub fn load(source: &str, entry: &str) -> Result<Program, Failure> {
    let program = residua_typing::check_source(source).and_then(|checked| checked.program(entry));
    program.map_err(|diagnostic| Failure::new("front end", diagnostic.rendered))
}

/// One for each parameter: `None` where `inputs` does not name it.
pub fn decode(program: &Program, inputs: &Inputs, pool: &mut Pool) -> Result<Vec<Option<Ground>>, Failure> {
    let decode = |param: &residua_core::Param| {
        let Some(json) = inputs.get(&*param.name) else { return Ok(None) };
        let misfit = || Failure::new("inputs", format!("{json} does not fit {}", param.name));
        values::decode(&program.types, param.ty, json, pool).map(Some).ok_or_else(misfit)
    };
    program.params.iter().map(decode).collect()
}

/// Asks to stop after so many questions, so that a run's length does not depend on the machine's load.
fn after(polls: u64) -> impl Fn() -> bool {
    let asked = Cell::new(0);
    move || asked.replace(asked.get() + 1) >= polls
}

/// Runs the reference interpreter for about `thousands` of steps. A parameter without an input gets `()`.
pub fn evaluate(program: &Program, inputs: &Inputs, thousands: u64) -> Result<Answer, Failure> {
    let mut pool = Pool::new();
    let arguments = decode(program, inputs, &mut pool)?;
    let arguments: Vec<_> = arguments.into_iter().map(|value| value.unwrap_or(Ground::UNIT)).collect();
    match eval::run(program, &pool, &arguments, eval::Limits::default(), &after(thousands)) {
        Ok(outcome) => Ok(Answer::new(&program.types, program.returns, &outcome.pool, outcome.result)),
        Err(eval::Stop::IllTyped) => Err(Failure::new("eval", "the front end made an ill-typed term")),
        Err(stop) => Ok(Answer::Stopped(format!("{stop:?}"))),
    }
}

/// The residual, verified but not optimised.
pub fn specialize(program: &Program, statics: &Inputs, budgets: Budgets) -> Result<Module, Failure> {
    residual(program, statics, budgets).map(|residual| residual.module)
}

pub fn residual(program: &Program, statics: &Inputs, budgets: Budgets) -> Result<Residual, Failure> {
    let mut pool = Pool::new();
    let values = decode(program, statics, &mut pool)?;
    let residual =
        residua_specialize::specialize(program, Statics { pool: &pool, values: &values }, budgets, &|| false);
    let residual = residual.map_err(|error| Failure::new("specializer error", format!("{error:?}")))?;
    let verdict = residua_ir::verify(&residual.module);
    verdict.map_err(|error| Failure::new("specializer's output is ill formed", error))?;
    Ok(residual)
}

pub fn optimize(mut module: Module) -> Result<Module, Failure> {
    residua_ir::optimize(&mut module);
    residua_ir::verify(&module).map_err(|error| Failure::new("passes' output is ill formed", error))?;
    Ok(module)
}

/// The printed residual, read back.
pub fn reload(text: &str, entry: &str) -> Result<Program, Failure> {
    load(text, entry).map_err(|failure| Failure::new("printed residual is rejected", failure.detail))
}

pub struct Native<'a> {
    program: &'a Program,
    compiled: Compiled,
}

impl<'a> Native<'a> {
    pub fn compile(program: &'a Program, module: &Module) -> Result<Self, Failure> {
        let compiled = residua_jit::compile(module)
            .map_err(|error| Failure::new("code generation", format!("{error:?}")))?;
        Ok(Self { program, compiled })
    }

    /// With `collect_always`, garbage is collected at every allocation.
    pub fn call(&self, inputs: &Inputs, collect_always: bool) -> Result<Answer, Failure> {
        let mut pool = Pool::new();
        let values = decode(self.program, inputs, &mut pool)?;
        let mut context = Context::new(Limits { collect_always, ..Limits::default() }).expect("a context");
        let mut call = context.call(&self.compiled);
        let mut run = || {
            let typed = self.compiled.params().iter().zip(values.iter().flatten());
            let arguments =
                typed.map(|(&ty, &value)| call.import(ty, &pool, value)).collect::<Result<Vec<_>, _>>()?;
            let outcome = call.run(&arguments, &after(NATIVE_MILLISECONDS))?;
            let (Outcome::Returned(value) | Outcome::Raised(value)) = outcome;
            let (pool, ground) = value.export(usize::MAX, &|| false)?;
            let result = if matches!(outcome, Outcome::Returned(_)) { Ok(ground) } else { Err(ground) };
            Ok(Answer::new(self.compiled.types(), self.compiled.result(), &pool, result))
        };
        Ok(run().unwrap_or_else(|error: CallError| Answer::Stopped(error.to_string())))
    }
}
