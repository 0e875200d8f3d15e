//! The column call: a table in and a table out, as Arrow IPC streams.

mod column;
mod reply;
mod stream;
#[cfg(test)]
mod tests;

use crate::batch::ends_all_rows;
use crate::control::{Deadline, Pacer};
use crate::errors::{guarded, reply_too_large, stopped};
use crate::function::Native;
use crate::json::{Encoder, bad_value};
use crate::spread::Ramp;
use crate::{Control, Engine, Limits};
use column::{Cell, Column};
use reply::{Output, Results};
use residua_core::{DataKind, Param, TypeId, Types};
use residua_jit::{Arg, Call, CallError, Outcome};
use residua_proto::{Error, ErrorKind, Limit};
use residua_typing::type_name;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use stream::{Batch, Field, Stream};

/// A request's table, with what is needed to run any of its rows.
struct Table<'a> {
    native: &'a Native,
    /// For each parameter, its place among a batch's columns. One of type `unit` needs none.
    sources: Vec<Option<usize>>,
    batches: Vec<Batch<'a>>,
    /// The number of each batch's first row.
    starts: Vec<usize>,
    output: Output,
    limits: &'a Limits,
    deadline: Deadline<'a>,
    /// What the reply may still take.
    room: AtomicUsize,
}

/// Where a parameter's values come from, within one batch.
enum Source<'t, 'a> {
    Ints(&'a [[u8; 8]]),
    Floats(&'a [[u8; 8]]),
    Cells(&'t Column<'a>, &'t Param),
    Unit,
}

impl Engine {
    /// Runs a specialization once for each row of a table. `stream` has a column for each parameter, under
    /// its name, and may have others. The reply has the columns `value`, which is null where a row failed,
    /// and `error`, which has that row's error object as JSON.
    pub fn call_columns(
        &self,
        handle: &str,
        stream: &[u8],
        timeout_ms: Option<u64>,
        control: &Control,
    ) -> Result<Vec<u8>, Error> {
        guarded(|| {
            let native = &*self.function(handle, control)?.native;
            let deadline = Deadline::new(control, self.call_time(timeout_ms));
            let (table, rows) = Table::read(native, stream, &self.state.limits, deadline)?;
            let run = |rows| self.with_context(|context| table.run(context.call(&native.compiled), rows));
            let (mut parts, mut ramp, mut row, start) = (Vec::new(), Ramp::default(), 0, deadline.elapsed());
            while row < rows {
                let part_left = (rows - row) as f64 / rows as f64;
                if row > 0
                    && let Some(count) = self.rows_per_job(deadline.elapsed() - start, row, part_left)
                {
                    parts.extend(
                        self.spread((row..rows).step_by(count).map(|row| row..rows.min(row + count)), run)?,
                    );
                    break;
                }
                let end = rows.min(row + ramp.next_count());
                parts.push(run(row..end)?);
                row = end;
            }
            self.state.counters.calls.add(rows as u64);
            Ok(reply::write(table.output, rows, &parts))
        })
    }
}

impl<'a> Table<'a> {
    /// Gives the number of rows too.
    fn read(
        native: &'a Native,
        stream: &'a [u8],
        limits: &'a Limits,
        deadline: Deadline<'a>,
    ) -> Result<(Self, usize), Error> {
        let (types, stream) = (native.compiled.types(), Stream::open(stream)?);
        let (mut wanted, mut sources) = (Vec::new(), Vec::new());
        for param in &native.params {
            deadline.check()?;
            sources.push((param.ty != TypeId::UNIT).then_some(wanted.len()));
            if param.ty != TypeId::UNIT {
                wanted.push(find_column(&stream.fields, types, param)?);
            }
        }
        let batches = stream.batches(&wanted, &mut Pacer::new(deadline))?;
        let (mut starts, mut rows) = (Vec::new(), 0_usize);
        for batch in &batches {
            starts.push(rows);
            rows = rows.saturating_add(batch.rows);
        }
        let output = Output::of(types, native.compiled.result());
        // Each row has an offset in `error`, and one in `value` if that is text. Offsets have 31 bits.
        let offset_bytes = rows.saturating_mul(if output.width().is_some() { 4 } else { 8 });
        let room = limits.reply_bytes.min(i32::MAX as usize).checked_sub(offset_bytes);
        let room = room
            .filter(|&room| room >= rows * output.width().unwrap_or(0))
            .ok_or_else(|| reply_too_large(limits))?;
        Ok((Self { native, sources, batches, starts, output, limits, deadline, room: room.into() }, rows))
    }

    fn run(&self, mut call: Call<'_>, rows: Range<usize>) -> Result<Results, Error> {
        self.deadline.check()?;
        let (types, room) = (self.native.compiled.types(), self.room.load(Relaxed));
        let mut encoder = Encoder::new(types, self.limits, self.deadline, false, 0);
        let (mut results, mut args) = (Results::default(), vec![Arg::UNIT; self.sources.len()]);
        let first = self.starts.partition_point(|&start| start <= rows.start).saturating_sub(1);
        for (batch, &start) in
            self.batches.iter().zip(&self.starts).skip(first).take_while(|(_, start)| **start < rows.end)
        {
            let sources = self.sources_in(batch);
            for row in rows.start.max(start)..rows.end.min(start + batch.rows) {
                let outcome = self.fill(&mut args, &sources, &mut call, row - start, row).and_then(|()| {
                    match call.run(&args, &|| self.deadline.is_over()) {
                        Ok(Outcome::Returned(value)) => results.push(self.output, row, value, &mut encoder),
                        Ok(Outcome::Raised(exception)) => Err(encoder.exception(exception)),
                        Err(CallError::Interrupted) => Err(self.deadline.error()),
                        Err(error) => Err(stopped(error, self.limits)),
                    }
                });
                if let Err(error) = outcome {
                    let mostly_full =
                        results.bytes() > room / 2 && error.data.limit == Some(Limit::ReplySize);
                    if ends_all_rows(&error) || mostly_full || error.kind() == ErrorKind::BadRequest {
                        return Err(error);
                    }
                    self.deadline.check()?;
                    call.discard_args();
                    results.push_error(self.output, row, &error)?;
                }
                if results.bytes() > room {
                    return Err(reply_too_large(self.limits));
                }
            }
        }
        let taken = self.room.fetch_update(Relaxed, Relaxed, |room| room.checked_sub(results.bytes()));
        taken.map(|_| results).map_err(|_| reply_too_large(self.limits))
    }

    fn sources_in<'t>(&'t self, batch: &'t Batch<'a>) -> Vec<Source<'t, 'a>> {
        let source = |(param, column): (&'t Param, &Option<usize>)| {
            let Some(column) = column.map(|at| &batch.columns[at]) else { return Source::Unit };
            match column.words(param.ty) {
                Some(words) if param.ty == TypeId::INT => Source::Ints(words),
                Some(words) => Source::Floats(words),
                None => Source::Cells(column, param),
            }
        };
        self.native.params.iter().zip(&self.sources).map(source).collect()
    }

    /// `at` counts within the batch, and `row` within the table.
    #[inline]
    fn fill(
        &self,
        args: &mut [Arg],
        sources: &[Source],
        call: &mut Call,
        at: usize,
        row: usize,
    ) -> Result<(), Error> {
        for (arg, source) in args.iter_mut().zip(sources) {
            *arg = match *source {
                Source::Floats(words) => Arg::float(f64::from_le_bytes(words[at])),
                Source::Ints(words) => Arg::int(i64::from_le_bytes(words[at])),
                Source::Cells(column, param) => {
                    let cell = column
                        .cell(at)
                        .ok_or_else(|| stream::malformed("an offset or an index is out of range"))?;
                    self.argument(cell, param, call, row)?
                }
                Source::Unit => Arg::UNIT,
            };
        }
        Ok(())
    }

    fn argument(&self, cell: Cell, param: &Param, call: &mut Call, row: usize) -> Result<Arg, Error> {
        let (types, stop) = (self.native.compiled.types(), |error| stopped(error, self.limits));
        let held = optional(types, param.ty);
        let value = match (cell, held.unwrap_or(param.ty)) {
            (Cell::Null, _) if held.is_some() => return call.construct(param.ty, 0, &[]).map_err(stop),
            (Cell::Text(text), ty @ (TypeId::STRING | TypeId::BYTES)) => {
                Some(call.text(ty, text).map_err(stop)?)
            }
            (Cell::Text(&[code]), TypeId::CHAR) => Some(Arg::char(code)),
            (Cell::Bool(value), TypeId::BOOL) => Some(Arg::bool(value)),
            (Cell::Float(value), TypeId::FLOAT) => Some(Arg::float(value)),
            (Cell::Float(value), TypeId::INT) if value.fract() == 0.0 => {
                (value as i128).try_into().ok().map(Arg::int)
            }
            (Cell::Int(value), TypeId::INT) => value.try_into().ok().map(Arg::int),
            (Cell::Int(value), TypeId::FLOAT) => Some(Arg::float(value as f64)),
            (Cell::Int(value), TypeId::CHAR) => value.try_into().ok().map(Arg::char),
            _ => None,
        };
        match value {
            Some(value) if held.is_some() => call.construct(param.ty, 1, &[value]).map_err(stop),
            Some(value) => Ok(value),
            None => Err(bad_value(
                format!("rows[{row}].{}", param.name),
                type_name(types, param.ty),
                describe(cell),
                "",
            )),
        }
    }
}

/// What `ty` holds, if it is an option.
#[inline]
fn optional(types: &Types, ty: TypeId) -> Option<TypeId> {
    let data = types.data(ty).filter(|data| data.kind == DataKind::Option)?;
    Some(data.constructors.get(1)?.fields.first()?.ty)
}

fn find_column(fields: &[Field], types: &Types, param: &Param) -> Result<usize, Error> {
    let refusal = |found: &str, why: &str| {
        bad_value(format!("columns.{}", param.name), type_name(types, param.ty), found.into(), why)
    };
    let ty = optional(types, param.ty).unwrap_or(param.ty);
    if ty == TypeId::UNIT || !(ty.is_scalar() || residua_core::prim::is_text(ty)) {
        return Err(refusal(
            "a column",
            "columns hold only scalars, strings and options of them; use `call_batch`",
        ));
    }
    let mut named = fields.iter().enumerate().filter(|(_, field)| *field.name == *param.name);
    match (named.next(), named.next()) {
        (Some((at, field)), None) if field.form.may_fit(ty) => Ok(at),
        (Some((_, field)), None) => Err(refusal(field.form.describe(), "")),
        (Some(_), Some(_)) => Err(refusal("two columns of that name", "")),
        (None, _) => {
            let nearest = residua_proto::nearest(&param.name, fields.iter().map(|field| field.name));
            Err(refusal(
                "no such column",
                &nearest.map(|name| format!("the nearest is `{name}`")).unwrap_or_default(),
            ))
        }
    }
}

#[cold]
fn describe(cell: Cell) -> String {
    match cell {
        Cell::Null => "null".into(),
        Cell::Bool(value) => value.to_string(),
        Cell::Int(value) => format!("the number {value}"),
        Cell::Float(value) => format!("the number {value:?}"),
        Cell::Text(text) => format!("a string of {} bytes", text.len()),
    }
}
