//! `measure`: a specialization against the same program with nothing static, on the caller's own rows.

use crate::batch::open_rows;
use crate::control::Deadline;
use crate::errors::{fault, guarded, stopped};
use crate::function::Native;
use crate::json::{Decoder, Encoder, Place, PoolBuilder};
use crate::pipeline::Request;
use crate::program::Subject;
use crate::{Control, Engine};
use residua_core::{Ground, Pool};
use residua_jit::{CallError, Outcome};
use residua_proto::{Error, MeasureParams, MeasureResult, Options, RawValue};
use std::time::{Duration, Instant};

/// The two sides take turns for about this long, and each is given its best turn.
const DURATION: Duration = Duration::from_millis(120);
/// A turn goes through all rows, and again until it has lasted this long.
const TURN: Duration = Duration::from_millis(2);

/// One of the two functions, with its arguments.
struct Side<'a> {
    native: &'a Native,
    /// For each parameter: its static value, or `None` where it takes the next value of the row.
    statics: Vec<Option<Ground>>,
    static_pool: &'a Pool,
    rows: &'a Rows,
    deadline: Deadline<'a>,
}

struct Rows {
    pool: Pool,
    values: Vec<Vec<Ground>>,
}

impl Engine {
    /// Times a specialization against the same program with nothing static. The times are those of the native
    /// code alone, without reading arguments or writing results.
    pub fn measure(&self, params: &MeasureParams, control: &Control) -> Result<MeasureResult, Error> {
        guarded(|| {
            let function = self.function(&params.handle, control)?;
            let request = self.recorded_request(&function.record, self.compile_deadline(control))?;
            let generic = self.generic(&request, control)?;

            let deadline = Deadline::new(control, self.call_time(params.timeout_ms));
            let rows = self.read_rows(&function.native, params.rows, deadline)?;
            let side =
                |native, statics| Side { native, statics, static_pool: &request.pool, rows: &rows, deadline };
            let sides = [
                side(&function.native, vec![None; function.native.params.len()]),
                side(&generic, request.values.clone()),
            ];
            let [specialized_ns, generic_ns] = self.race(&sides, self.call_time(params.timeout_ms))?;

            let stats = function.native.reply.stats;
            let specialize_us = stats.check_us + stats.specialize_us + stats.optimize_us + stats.compile_us;
            // With nothing static both sides are one function, and any difference is noise.
            let gains = generic_ns > specialized_ns && request.values.iter().any(Option::is_some);
            let calls = (specialize_us as f64 * 1e3 / (generic_ns - specialized_ns)).ceil() as u64;
            let (speedup, break_even_calls) = (generic_ns / specialized_ns, gains.then_some(calls));
            Ok(MeasureResult { specialized_ns, generic_ns, speedup, specialize_us, break_even_calls, stats })
        })
    }

    /// No one is given its handle, so it is neither cached nor recorded.
    fn generic(&self, request: &Request, control: &Control) -> Result<Native, Error> {
        let deadline = self.compile_deadline(control);
        let subject = Subject { static_names: None, ..request.subject.clone() };
        let request = self.request(subject, None, Options::default(), deadline)?;
        self.compile(&request, request.handle(), deadline).map_err(|mut error| {
            error.message.insert_str(0, "with nothing static, to compare against: ");
            error
        })
    }

    fn read_rows(&self, native: &Native, rows: &RawValue, deadline: Deadline) -> Result<Rows, Error> {
        let (mut reader, limits) = (open_rows(rows.get())?, &self.state.limits);
        let mut decoder = Decoder::new(native.compiled.types(), limits, deadline);
        let (mut builder, mut values) = (PoolBuilder::new(limits.heap_bytes), Vec::new());
        while reader.next_item() {
            let mut row = Vec::with_capacity(native.params.len());
            decoder.arguments(
                &mut reader,
                &native.params,
                Place::Row(values.len()),
                &mut builder,
                &mut row,
            )?;
            builder.count(size_of_val(&row) + size_of_val(&row[..]))?;
            values.push(row);
        }
        if values.is_empty() {
            return Err(Error::bad_member("rows", "`measure` needs at least one row"));
        }
        Ok(Rows { pool: builder.pool, values })
    }

    /// The nanoseconds that a call takes on each side.
    fn race(&self, sides: &[Side; 2], allowed: Duration) -> Result<[f64; 2], Error> {
        let start = Instant::now();
        let mut answers = [blake3::Hasher::new(), blake3::Hasher::new()];
        let mut best = [f64::INFINITY; 2];
        for ((side, answers), best) in sides.iter().zip(&mut answers).zip(&mut best) {
            *best = self.turn(side, Some(answers))?;
        }
        if answers[0].finalize() != answers[1].finalize() {
            return Err(fault("the specialization and the generic program gave different answers"));
        }
        // Long calls are timed well enough by that first turn.
        while start.elapsed() < DURATION.min(allowed / 4) {
            for (side, best) in sides.iter().zip(&mut best) {
                *best = best.min(self.turn(side, None)?);
            }
        }
        Ok(best)
    }

    /// The mean time of a call. With `answers`, it goes through the rows once and hashes what they give.
    fn turn(&self, side: &Side, mut answers: Option<&mut blake3::Hasher>) -> Result<f64, Error> {
        let (Side { native, deadline, rows, .. }, limits) = (side, &self.state.limits);
        let stop =
            |error| if error == CallError::Interrupted { deadline.error() } else { stopped(error, limits) };
        let mut encoder = Encoder::new(native.compiled.types(), limits, *deadline, false, 0);
        let (mut args, mut json, mut calls) = (Vec::new(), Vec::new(), 0_u32);
        let (start, mut running, mut clock) = (Instant::now(), Duration::ZERO, Duration::MAX);
        self.with_context(|context| {
            let mut call = context.call(&native.compiled);
            while calls == 0 || (answers.is_none() && start.elapsed() < TURN) {
                for row in &rows.values {
                    let mut dynamic = row.iter().map(|&value| (&rows.pool, value));
                    args.clear();
                    for (param, known) in native.params.iter().zip(&side.statics) {
                        let given = known.map(|value| (side.static_pool, value)).or_else(|| dynamic.next());
                        let (pool, value) = given.ok_or_else(|| fault("a row is too short"))?;
                        args.push(call.import(param.ty, pool, value).map_err(stop)?);
                    }
                    let before = Instant::now();
                    let outcome = call.run(&args, &|| deadline.is_over());
                    running += before.elapsed();
                    calls += 1;
                    deadline.check()?;
                    let (Outcome::Returned(value) | Outcome::Raised(value)) = outcome.map_err(stop)?;
                    if let Some(answers) = &mut answers {
                        json.clear();
                        match outcome {
                            Ok(Outcome::Returned(_)) => encoder.value(value, value.ty(), &mut json)?,
                            _ => json
                                .extend(encoder.exception(value).data.exception.unwrap_or_default().bytes()),
                        }
                        answers.update(&json).update(b"\n");
                    }
                }
            }
            Ok(())
        })?;
        // What reading the clock adds to each timing.
        for _ in 0..4 {
            clock = clock.min((0..64).map(|_| Instant::now().elapsed()).sum());
        }
        Ok((running.as_nanos() as f64 / f64::from(calls) - clock.as_nanos() as f64 / 64.0).max(1.0))
    }
}
