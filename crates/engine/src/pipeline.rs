//! The one path to native code: read the static values, specialize, optimise, compile.

use crate::analyze::broken_hint;
use crate::control::Deadline;
use crate::declarations::declarations;
use crate::errors::{diagnosed, fault, not_compiled};
use crate::function::Native;
use crate::id::{Digest, Id};
use crate::json::{Decoder, PoolBuilder, Reader};
use crate::program::{Instance, Subject, describe_params};
use crate::{Engine, Limits};
use residua_core::{Ground, Param, Pool};
use residua_proto::{Error, Limit, Options, RawValue, SpecializeResult, SpecializeStats};
use residua_specialize::{Budgets, DecisionKind, Residual, Runner, Statics};
use residua_typing::{DiagnosticKind, type_name};
use std::sync::Arc;
use std::time::{Duration, Instant};

const MOST_WARNINGS: usize = 20;

/// A specialization that has been asked for, with its static values read.
pub(crate) struct Request {
    pub subject: Subject,
    pub instance: Arc<Instance>,
    pub pool: Pool,
    /// One for each parameter: `None` where it is dynamic.
    pub values: Vec<Option<Ground>>,
    pub options: Options,
    check_time: Duration,
}

impl Request {
    /// The options count as they were given, so that replicas with other limits agree on it.
    pub fn handle(&self) -> Id {
        let mut digest = Digest::new("handle");
        digest.id(self.subject.source.program_id).bytes(self.subject.entry.as_bytes());
        for &value in &self.values {
            digest.value(&self.pool, value);
        }
        add_options(&mut digest, self.options).finish()
    }
}

pub(crate) fn add_options(digest: &mut Digest, options: Options) -> &mut Digest {
    let Options { steps, memory, residual_ops, unroll_ops } = options;
    digest.number(steps).number(memory).number(residual_ops).number(unroll_ops)
}

impl Engine {
    pub(crate) fn request(
        &self,
        subject: Subject,
        statics: Option<&RawValue>,
        options: Options,
        deadline: Deadline,
    ) -> Result<Request, Error> {
        let instance = self.instance(&subject, deadline)?;
        let (program, limits) = (&instance.program, &self.state.limits);
        let mut builder = PoolBuilder::new(limits.heap_bytes);
        let mut reader = Reader::new(statics.map_or("{}", RawValue::get));
        let values = Decoder::new(&program.types, limits, deadline).statics(
            &mut reader,
            &program.params,
            &mut builder,
        )?;
        Ok(Request { subject, instance, pool: builder.pool, values, options, check_time: deadline.elapsed() })
    }

    /// The optimised residual, and the figures of the phases so far.
    pub(crate) fn residual(
        &self,
        request: &Request,
        deadline: Deadline,
    ) -> Result<(Residual, SpecializeStats), Error> {
        deadline.check()?;
        let prepared = self.prepared(&request.subject, &request.instance, deadline)?;
        let run = |number, pool: &Pool, argument, most_bytes| {
            self.run_kernel(prepared.as_ref()?, number, (pool, argument), most_bytes, deadline)
        };
        let extension = prepared.as_ref().map(|prepared| (&prepared.extension, &run as Runner));
        let start = Instant::now();
        let statics = Statics { pool: &request.pool, values: &request.values };
        let (budgets, _) = budgets(request.options, &self.state.limits);
        let program = &request.instance.program;
        let mut residual =
            residua_specialize::specialize_with(program, extension, statics, budgets, &|| deadline.is_over())
                .map_err(|error| {
                    broken_hint(&error, request, deadline)
                        .unwrap_or_else(|| not_specialized(error, &request.subject, deadline))
                })?;
        let specialized = Instant::now();
        let most_ops = self.state.limits.compiled_ops;
        check_size(residua_ir::Stats::of(&residual.module).residual_ops, most_ops.saturating_mul(4))?;
        deadline.check()?;
        residua_ir::optimize_unless(&mut residual.module, &|| deadline.is_over());
        deadline.check()?;
        let size = residua_ir::Stats::of(&residual.module);
        check_size(size.residual_ops, most_ops)?;
        let stats = SpecializeStats {
            residual_ops: size.residual_ops,
            residual_functions: size.residual_functions,
            allocation_sites: size.allocation_sites,
            steps: residual.steps,
            check_us: microseconds(request.check_time),
            specialize_us: microseconds(specialized - start),
            optimize_us: microseconds(specialized.elapsed()),
            ..SpecializeStats::default()
        };
        Ok((residual, stats))
    }

    pub(crate) fn compile(&self, request: &Request, handle: Id, deadline: Deadline) -> Result<Native, Error> {
        let (residual, mut stats) = self.residual(request, deadline)?;
        let start = Instant::now();
        let compiled = residua_jit::compile_unless(&residual.module, &|| deadline.is_over())
            .map_err(|error| deadline.check().err().unwrap_or_else(|| not_compiled(error)))?;
        (stats.compile_us, stats.code_bytes) = (microseconds(start.elapsed()), compiled.code_bytes() as u64);
        self.state.counters.compilations.add(1);

        let program = &request.instance.program;
        let dynamic = program.params.iter().zip(&request.values).filter(|(_, value)| value.is_none());
        let params: Vec<Param> = dynamic.map(|(param, _)| param.clone()).collect();
        if !params.iter().map(|param| &param.ty).eq(compiled.params()) || compiled.result() != program.returns
        {
            return Err(fault("the residual does not have the entry's type"));
        }
        let reply = SpecializeResult {
            handle: handle.to_string(),
            cached: true,
            params: describe_params(&program.types, &params),
            returns: type_name(&program.types, program.returns),
            types: declarations(&program.types, program.returns),
            stats,
            warnings: self.warnings(request, &residual),
        };
        Native::new(compiled, params, reply)
    }

    fn warnings(&self, request: &Request, residual: &Residual) -> Vec<String> {
        let (_, mut warnings) = budgets(request.options, &self.state.limits);
        let spent = residual.decisions.iter().filter(|decision| decision.kind == DecisionKind::Budget);
        warnings.extend(spent.take(MOST_WARNINGS).map(|decision| {
            let place = decision
                .span
                .map(|span| format!("line {}: ", request.subject.source.checked.position(span).0));
            let hint = decision.hint.as_ref().map(|hint| format!("; {hint}"));
            format!("{}{}{}", place.unwrap_or_default(), decision.message, hint.unwrap_or_default())
        }));
        warnings
    }
}

/// With a warning for each option that is over its cap.
pub(crate) fn budgets(options: Options, limits: &Limits) -> (Budgets, Vec<String>) {
    let mut warnings = Vec::new();
    let mut capped = |name: &str, asked: Option<u64>, default: u64, cap: u64| {
        if asked.is_some_and(|asked| asked > cap) {
            warnings.push(format!("`options.{name}` was lowered to the limit of {cap}"));
        }
        asked.unwrap_or(default).min(cap)
    };
    let default = Budgets::default();
    let budgets = Budgets {
        steps: capped("steps", options.steps, default.steps, limits.max_steps),
        memory: capped("memory", options.memory, default.memory, limits.max_static_bytes),
        residual_ops: capped(
            "residual_ops",
            options.residual_ops,
            default.residual_ops,
            limits.max_residual_ops,
        ),
        unroll_ops: capped("unroll_ops", options.unroll_ops, default.unroll_ops, limits.max_residual_ops),
    };
    (budgets, warnings)
}

fn check_size(ops: u64, most: u64) -> Result<(), Error> {
    if ops <= most {
        return Ok(());
    }
    let message = format!("the residual has {ops} operations, and the limit is {most}");
    Err(Error::limit(Limit::ProgramSize, message))
}

pub(crate) fn not_specialized(
    error: residua_specialize::Error,
    subject: &Subject,
    deadline: Deadline,
) -> Error {
    use residua_specialize::Error::*;
    match error {
        BindingTime { span, message } => {
            let label = "this must be known at specialization time";
            diagnosed(subject.source.checked.diagnostic(DiagnosticKind::BindingTime, span, &message, label))
        }
        TooLarge => Error::limit(Limit::ProgramSize, "the residual is too large, even with nothing unfolded"),
        Interrupted => deadline.error(),
        Internal(cause) => fault(cause),
    }
}

/// Rounded up, so that a phase that ran never reads as free.
fn microseconds(time: Duration) -> u64 {
    time.as_nanos().div_ceil(1000) as u64
}
