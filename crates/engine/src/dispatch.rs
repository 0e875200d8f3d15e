//! Requests as a transport has them: a method's name and the text of its parameters.

use crate::calls::{Pace, Run, SLICE};
use crate::control::Deadline;
use crate::errors::{fault, guarded, reply_too_large};
use crate::function::Native;
use crate::{Control, Engine};
use residua_proto::*;
use serde::Serialize;

/// Longer parameters take too long to read in place.
const LONGEST_IN_PLACE: usize = 32 << 10;

impl Engine {
    /// Runs `method` and appends the JSON of its result to `out`. After an error, `out` is as it was.
    /// `params` is JSON, or empty where the request has none.
    pub fn answer(
        &self,
        method: &str,
        params: &str,
        control: &Control,
        out: &mut Vec<u8>,
    ) -> Result<(), Error> {
        let start = out.len();
        guarded(|| self.dispatch(method, params, control, out)).inspect_err(|_| out.truncate(start))
    }

    /// Like [`Engine::answer`], for a thread that others are waiting for. It compiles nothing, leaves the
    /// store alone and runs for a millisecond or two at most. `None` means that nothing was done, and the
    /// request needs `answer`.
    pub fn try_answer(
        &self,
        method: &str,
        params: &str,
        control: &Control,
        out: &mut Vec<u8>,
    ) -> Option<Result<(), Error>> {
        if params.len() > LONGEST_IN_PLACE {
            return None;
        }
        let start = out.len();
        let answer = guarded(|| self.dispatch_in_place(method, params, control, out)).transpose();
        if !matches!(answer, Some(Ok(()))) {
            out.truncate(start);
        }
        answer
    }

    fn dispatch(
        &self,
        method: &str,
        params: &str,
        control: &Control,
        out: &mut Vec<u8>,
    ) -> Result<(), Error> {
        match method {
            CallParams::NAME => as_value(out, |out| self.call_into(&parse_params(params)?, control, out)),
            CallBatchParams::NAME => self.answer_batch(params, control, out),
            EvalParams::NAME => as_value(out, |out| self.eval_into(&parse_params(params)?, control, out)),
            SpecializeParams::NAME => self.write(self.specialize(&parse_params(params)?, control)?, out),
            DefineParams::NAME => self.write(self.define(&parse_params(params)?, control)?, out),
            InspectParams::NAME => self.write(self.inspect(&parse_params(params)?, control)?, out),
            MeasureParams::NAME => self.write(self.measure(&parse_params(params)?, control)?, out),
            AnalyzeParams::NAME => self.write(self.analyze(&parse_params(params)?, control)?, out),
            PrepareParams::NAME => self.write(self.prepare(&parse_params(params)?, control)?, out),
            NormalizeParams::NAME => self.write(self.normalize(&parse_params(params)?, control)?, out),
            ReleaseParams::NAME => self.write(self.release(&parse_params(params)?, control)?, out),
            PingParams::NAME => parse_params::<PingParams>(params).and_then(|_| self.write(self.ping(), out)),
            StatsParams::NAME => {
                parse_params::<StatsParams>(params).and_then(|_| self.write(self.stats(), out))
            }
            _ => Err(Error::unknown_method(method)),
        }
    }

    fn dispatch_in_place(
        &self,
        method: &str,
        params: &str,
        control: &Control,
        out: &mut Vec<u8>,
    ) -> Result<Option<()>, Error> {
        match method {
            CallParams::NAME => {
                let CallParams { handle, args, timeout_ms, big_ints } = parse_params(params)?;
                let work = |run: Run| as_value(out, |out| self.run_once(run, args, out));
                let answer =
                    self.in_slice(&handle, |native| &native.calls, (timeout_ms, big_ints), control, work);
                self.state.counters.calls.add(answer.is_some().into());
                answer.transpose()
            }
            CallBatchParams::NAME => {
                let CallBatchParams { handle, rows, timeout_ms, big_ints } = parse_params(params)?;
                let work = |run: Run| self.run_batch(run, rows.get(), false, out);
                self.in_slice(&handle, |native| &native.batches, (timeout_ms, big_ints), control, work)
                    .transpose()
            }
            SpecializeParams::NAME => {
                let function = self.seen_before(&parse_params(params)?);
                Ok(function.map(|function| out.extend_from_slice(&function.native.reply_json)))
            }
            PingParams::NAME | StatsParams::NAME => self.dispatch(method, params, control, out).map(Some),
            _ if METHODS.contains(&method) => Ok(None),
            _ => Err(Error::unknown_method(method)),
        }
    }

    /// Gives up on `work` when the slice is over. A call has no effects, so it can simply be made again.
    #[inline]
    fn in_slice(
        &self,
        handle: &str,
        pace: impl Fn(&Native) -> &Pace,
        (timeout_ms, big_ints): (Option<u64>, Option<BigInts>),
        control: &Control,
        work: impl FnOnce(Run) -> Result<(), Error>,
    ) -> Option<Result<(), Error>> {
        let native = &*self.cached_function(handle)?.native;
        if pace(native).is_slow() {
            return None;
        }
        let deadline = Deadline::new(control, self.call_time(timeout_ms).min(SLICE));
        match work(Run { native, deadline, quote_big_ints: control.quotes_big_ints(big_ints) }) {
            Err(error) if error.data.limit == Some(Limit::Time) => {
                pace(native).note(SLICE);
                None
            }
            answer => Some(answer),
        }
    }

    fn write(&self, result: impl Serialize, out: &mut Vec<u8>) -> Result<(), Error> {
        let start = out.len();
        serde_json::to_writer(&mut *out, &result).map_err(fault)?;
        if out.len() - start > self.state.limits.reply_bytes {
            return Err(reply_too_large(&self.state.limits));
        }
        Ok(())
    }
}

#[inline]
fn as_value(out: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>) -> Result<(), Error>) -> Result<(), Error> {
    out.extend_from_slice(b"{\"value\":");
    write(out)?;
    out.push(b'}');
    Ok(())
}
