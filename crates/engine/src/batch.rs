//! `call_batch`: one run for each row, where a row that fails does not stop the others.

use crate::calls::{Run, Runner};
use crate::control::Deadline;
use crate::errors::{fault, guarded, reply_too_large};
use crate::json::{Place, Reader};
use crate::spread::Ramp;
use crate::{Control, Engine};
use residua_proto::{CallBatchParams, CallBatchResult, Error, ErrorKind, Limit, RowError, parse_params};
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// The two lists of a reply so far. Each item is followed by a comma.
struct Lists<'a> {
    values: &'a mut Vec<u8>,
    /// The length that `values` had before the first.
    start: usize,
    errors: &'a mut Vec<u8>,
}

/// Whether an error is about the request as a whole, rather than about the row that met it.
pub(crate) fn ends_all_rows(error: &Error) -> bool {
    error.data.limit == Some(Limit::Time) || matches!(error.kind(), ErrorKind::Busy | ErrorKind::Internal)
}

/// A reader inside the array.
pub(crate) fn open_rows(rows: &str) -> Result<Reader<'_>, Error> {
    let mut reader = Reader::new(rows);
    if !reader.eat(b'[') {
        return Err(Error::bad_member(
            "rows",
            "`rows` must be an array, with the arguments of a call in each item",
        ));
    }
    Ok(reader)
}

impl Engine {
    /// Runs a specialization once for each row.
    pub fn call_batch(&self, params: &CallBatchParams, control: &Control) -> Result<CallBatchResult, Error> {
        let mut reply = Vec::new();
        guarded(|| self.call_batch_into(params, params.rows.get(), control, &mut reply))?;
        serde_json::from_slice(&reply).map_err(fault)
    }

    /// `params` is known to be JSON, so its rows are cut out rather than checked again.
    pub(crate) fn answer_batch(
        &self,
        params: &str,
        control: &Control,
        out: &mut Vec<u8>,
    ) -> Result<(), Error> {
        let Some(rows) = Reader::new(params).find_array("rows") else {
            let params: CallBatchParams = parse_params(params)?;
            return self.call_batch_into(&params, params.rows.get(), control, out);
        };
        let others = [&params[..rows.start], "[]", &params[rows.end..]].concat();
        self.call_batch_into(&parse_params(&others)?, &params[rows], control, out)
    }

    fn call_batch_into(
        &self,
        params: &CallBatchParams,
        rows: &str,
        control: &Control,
        out: &mut Vec<u8>,
    ) -> Result<(), Error> {
        let native = &*self.function(&params.handle, control)?.native;
        let deadline = Deadline::new(control, self.call_time(params.timeout_ms));
        let run = Run { native, deadline, quote_big_ints: control.quotes_big_ints(params.big_ints) };
        let result = self.run_batch(run, rows, true, out);
        native.batches.note(deadline.elapsed());
        result
    }

    pub(crate) fn run_batch(
        &self,
        run: Run,
        rows: &str,
        may_spread: bool,
        out: &mut Vec<u8>,
    ) -> Result<(), Error> {
        let mut reader = open_rows(rows)?;
        let (length, mut errors, mut ramp) = (reader.remaining(), Vec::new(), Ramp::default());
        out.extend_from_slice(b"{\"values\":[");
        let mut lists = Lists { start: out.len(), values: out, errors: &mut errors };
        let mut row = 0;
        let rows_per_job = self.with_runner(run, lists.start, |runner| {
            loop {
                row = self.run_rows(runner, &mut reader, row..row + ramp.next_count(), &mut lists)?;
                if reader.remaining() == 0 || reader.peek() == b']' {
                    return Ok(None);
                }
                run.deadline.check()?;
                let part_left = reader.remaining() as f64 / length as f64;
                if may_spread && let Some(count) = self.rows_per_job(run.deadline.elapsed(), row, part_left) {
                    return Ok(Some(count));
                }
            }
        })?;
        if let Some(count) = rows_per_job {
            row = self.spread_rows(run, reader, row..row + count, &mut lists)?;
        }
        self.state.counters.calls.add(row as u64);
        out.pop_if(|last| *last == b',');
        out.extend_from_slice(b"],\"errors\":[");
        out.extend_from_slice(errors.strip_suffix(b",").unwrap_or_default());
        out.extend_from_slice(b"]}");
        Ok(())
    }

    /// Runs `rows`, or as many of them as there are, and gives the number of the next.
    fn run_rows(
        &self,
        runner: &mut Runner,
        reader: &mut Reader,
        rows: Range<usize>,
        lists: &mut Lists,
    ) -> Result<usize, Error> {
        let limits = &self.state.limits;
        for row in rows.clone() {
            if !reader.next_item() {
                return Ok(row);
            }
            let (row_start, value_start) = (*reader, lists.values.len());
            if let Err(error) = runner.run(reader, Place::Row(row), lists.values) {
                // A row is not to blame for the size of a reply that the others have mostly filled.
                let mostly_full = value_start - lists.start > limits.reply_bytes / 2;
                if ends_all_rows(&error) || (mostly_full && error.data.limit == Some(Limit::ReplySize)) {
                    return Err(error);
                }
                *reader = row_start;
                reader.skip();
                lists.values.truncate(value_start);
                lists.values.extend_from_slice(b"null");
                serde_json::to_writer(&mut *lists.errors, &RowError::new(row as u64, error))
                    .map_err(fault)?;
                lists.errors.push(b',');
            }
            lists.values.push(b',');
            if lists.values.len() - lists.start + lists.errors.len() > limits.reply_bytes {
                return Err(reply_too_large(limits));
            }
        }
        Ok(rows.end)
    }

    /// Shares the rest among the cores, in jobs as long as the `first`. Gives the number of rows in all.
    fn spread_rows(
        &self,
        run: Run,
        mut reader: Reader,
        first: Range<usize>,
        lists: &mut Lists,
    ) -> Result<usize, Error> {
        let mut row = first.start;
        let jobs = std::iter::from_fn(|| {
            let (start, start_row) = (reader, row);
            while row - start_row < first.len() && reader.next_item() {
                reader.skip();
                row += 1;
            }
            (row > start_row).then_some((start, start_row..row))
        });
        let bytes = AtomicUsize::new(lists.values.len() - lists.start + lists.errors.len());
        let done = self.spread(jobs, |(mut reader, rows)| {
            let (mut values, mut errors) = (Vec::new(), Vec::new());
            let mut own = Lists { values: &mut values, start: 0, errors: &mut errors };
            self.with_runner(run, 0, |runner| self.run_rows(runner, &mut reader, rows, &mut own))?;
            run.deadline.check()?;
            let more = values.len() + errors.len();
            if bytes.fetch_add(more, Relaxed) + more > self.state.limits.reply_bytes {
                return Err(reply_too_large(&self.state.limits));
            }
            Ok((values, errors))
        })?;
        for (values, errors) in done {
            lists.values.extend_from_slice(&values);
            lists.errors.extend_from_slice(&errors);
        }
        Ok(row)
    }
}
