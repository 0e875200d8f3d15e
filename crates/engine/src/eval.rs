//! `eval`: the reference interpreter, under the same limits as native code.

use crate::control::Deadline;
use crate::errors::{fault, guarded, raw_value, stopped};
use crate::json::{Decoder, Encoder, Place, PoolBuilder, Pooled, Reader};
use crate::{Control, Engine};
use residua_core::eval::{self, Outcome, Stop};
use residua_core::{Ground, Pool, Program};
use residua_jit::{CallError, Claim};
use residua_proto::{Error, EvalParams, RawValue, ValueResult};

/// What the interpreter counts for a small frame.
const FRAME_BYTES: usize = 256;
/// The heap and the stack that a run is given at first.
const FIRST_ROOM: usize = 8 << 20;

impl Engine {
    /// Runs a program in the reference interpreter. Nothing is compiled.
    pub fn eval(&self, params: &EvalParams, control: &Control) -> Result<ValueResult, Error> {
        let mut value = Vec::new();
        guarded(|| self.eval_into(params, control, &mut value))?;
        Ok(ValueResult { value: raw_value(value)? })
    }

    /// Appends the bare value.
    pub(crate) fn eval_into(
        &self,
        params: &EvalParams,
        control: &Control,
        out: &mut Vec<u8>,
    ) -> Result<(), Error> {
        let deadline = self.compile_deadline(control);
        let instance = self.instance(&self.subject(params.program_members(), deadline)?, deadline)?;
        let (program, limits) = (&instance.program, &self.state.limits);

        let deadline = Deadline::new(control, self.call_time(params.timeout_ms));
        let (mut builder, mut args) = (PoolBuilder::new(limits.heap_bytes), Vec::new());
        let mut reader = Reader::new(params.args.map_or("{}", RawValue::get));
        let mut decoder = Decoder::new(&program.types, limits, deadline);
        decoder.arguments(&mut reader, &program.params, Place::Args, &mut builder, &mut args)?;

        let Outcome { pool, result } = self.interpret(program, &builder.pool, &args, deadline)?;
        let quote_big_ints = control.quotes_big_ints(params.big_ints);
        let mut encoder = Encoder::new(&program.types, limits, deadline, quote_big_ints, out.len());
        match result {
            Ok(value) => encoder.value(Pooled(&pool, value), program.returns, out),
            Err(exception) => Err(encoder.exception(Pooled(&pool, exception))),
        }
    }

    /// The interpreter cannot ask for memory as it goes, and few runs need much. So it starts with a little
    /// of the total for calls, and starts again with more if it must: nothing carries over from a run.
    fn interpret(
        &self,
        program: &Program,
        pool: &Pool,
        args: &[Ground],
        deadline: Deadline,
    ) -> Result<Outcome, Error> {
        let limits = &self.state.limits;
        let (mut heap, mut stack) = (FIRST_ROOM.min(limits.heap_bytes), FIRST_ROOM.min(limits.stack_bytes));
        let mut claim = Claim::on(Some(self.state.call_memory.clone()));
        loop {
            claim
                .raise_to((heap + stack).min(limits.total_call_bytes))
                .map_err(|error| stopped(error, limits))?;
            let room = eval::Limits { memory: heap, frames: stack / FRAME_BYTES };
            let more = |bytes: usize, most: usize| bytes.saturating_mul(32).min(most);
            match eval::run(program, pool, args, room, &|| deadline.is_over()) {
                Ok(outcome) => return Ok(outcome),
                Err(Stop::Memory) if heap < limits.heap_bytes => heap = more(heap, limits.heap_bytes),
                Err(Stop::Stack) if stack < limits.stack_bytes => stack = more(stack, limits.stack_bytes),
                Err(Stop::Memory) => return Err(stopped(CallError::Memory, limits)),
                Err(Stop::Stack) => return Err(stopped(CallError::Stack, limits)),
                Err(Stop::Interrupted) => return Err(deadline.error()),
                Err(Stop::IllTyped) => return Err(fault("the interpreter met an ill-typed term")),
            }
        }
    }
}
