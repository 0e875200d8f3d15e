//! Running native code on JSON arguments.

use crate::control::Deadline;
use crate::errors::{guarded, raw_value, stopped};
use crate::function::Native;
use crate::json::{Decoder, Encoder, HeapBuilder, Place, Reader};
use crate::{Control, Engine};
use residua_jit::{Arg, CallError, Outcome};
use residua_proto::{CallParams, Error, RawValue, ValueResult};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

/// How long a request may run on a thread that other requests are waiting for.
pub(crate) const SLICE: Duration = Duration::from_micros(500);

/// Whether the last run took long, in which case the next is not tried in place.
#[derive(Default)]
pub(crate) struct Pace(AtomicBool);

impl Pace {
    pub fn is_slow(&self) -> bool {
        self.0.load(Relaxed)
    }

    pub fn note(&self, time: Duration) {
        self.0.store(time > SLICE / 2, Relaxed);
    }
}

/// Runs one function on one set of arguments after another.
pub(crate) struct Runner<'a> {
    native: &'a Native,
    heap: HeapBuilder<'a>,
    decoder: Decoder<'a, Arg>,
    encoder: Encoder<'a>,
    args: Vec<Arg>,
    deadline: Deadline<'a>,
}

impl Runner<'_> {
    /// Reads a set of arguments and appends the result. After an error, `reader` and `out` are anywhere.
    #[inline]
    pub fn run(&mut self, reader: &mut Reader, place: Place, out: &mut Vec<u8>) -> Result<(), Error> {
        let Self { native, heap, decoder, encoder, args, deadline } = self;
        decoder
            .arguments(reader, &native.params, place, heap, args)
            .inspect_err(|_| heap.call.discard_args())?;
        match heap.call.run(args, &|| deadline.is_over()) {
            Ok(Outcome::Returned(value)) => encoder.value(value, value.ty(), out),
            Ok(Outcome::Raised(exception)) => Err(encoder.exception(exception)),
            Err(CallError::Interrupted) => Err(deadline.error()),
            Err(error) => Err(stopped(error, heap.limits)),
        }
    }
}

/// What the calls of one request have in common.
#[derive(Clone, Copy)]
pub(crate) struct Run<'a> {
    pub native: &'a Native,
    pub deadline: Deadline<'a>,
    pub quote_big_ints: bool,
}

impl Engine {
    /// Runs a specialization.
    pub fn call(&self, params: &CallParams, control: &Control) -> Result<ValueResult, Error> {
        let mut value = Vec::new();
        guarded(|| self.call_into(params, control, &mut value))?;
        Ok(ValueResult { value: raw_value(value)? })
    }

    /// Appends the bare value.
    pub(crate) fn call_into(
        &self,
        params: &CallParams,
        control: &Control,
        out: &mut Vec<u8>,
    ) -> Result<(), Error> {
        let native = &*self.function(&params.handle, control)?.native;
        let deadline = Deadline::new(control, self.call_time(params.timeout_ms));
        let run = Run { native, deadline, quote_big_ints: control.quotes_big_ints(params.big_ints) };
        let result = self.run_once(run, params.args, out);
        native.calls.note(deadline.elapsed());
        self.state.counters.calls.add(1);
        result
    }

    pub(crate) fn run_once(&self, run: Run, args: Option<&RawValue>, out: &mut Vec<u8>) -> Result<(), Error> {
        let mut reader = Reader::new(args.map_or("{}", RawValue::get));
        self.with_runner(run, out.len(), |runner| runner.run(&mut reader, Place::Args, out))
    }

    pub(crate) fn call_time(&self, timeout_ms: Option<u64>) -> Duration {
        timeout_ms.map_or(Duration::MAX, Duration::from_millis).min(self.state.limits.call_time)
    }

    /// `start` is the length of the output before the reply.
    pub(crate) fn with_runner<T>(
        &self,
        Run { native, deadline, quote_big_ints }: Run,
        start: usize,
        work: impl FnOnce(&mut Runner) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let (types, limits) = (native.compiled.types(), &self.state.limits);
        self.with_context(|context| {
            work(&mut Runner {
                native,
                heap: HeapBuilder { call: context.call(&native.compiled), limits },
                decoder: Decoder::new(types, limits, deadline),
                encoder: Encoder::new(types, limits, deadline, quote_big_ints, start),
                args: Vec::with_capacity(native.params.len()),
                deadline,
            })
        })
    }
}
