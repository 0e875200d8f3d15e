//! `residua run --rows`: calls a function on each row as it is read, and prints one line for each.

use crate::output::{self, count};
use crate::rows::{self, Row, Rows};
use anyhow::{Result, bail};
use residua_engine::{Control, Engine};
use residua_proto::{CallBatchParams, CallParams, Error, ErrorKind, RawValue, SpecializeResult};
use std::io::{BufWriter, Write};
use std::sync::mpsc;
use std::time::{Duration, Instant};

const MOST_BATCH_ROWS: usize = 4096;
const MOST_BATCH_BYTES: usize = 1 << 20;
/// Batches grow while they take less than this, so that slow rows still show progress.
const BATCH_TIME: Duration = Duration::from_millis(50);
/// Failures beyond this many are only counted.
const MOST_REPORTS: u64 = 100;

/// A row that fails prints `null`, so that output and input stay in step, and is reported on stderr.
pub fn call_rows(engine: &Engine, function: &SpecializeResult, rows: Rows) -> Result<()> {
    let (name, bar) = (rows.name.clone(), rows.progress_bar());
    // With a thread of its own, a pause in the input does not hold back the rows before it.
    let (sender, incoming) = mpsc::sync_channel(MOST_BATCH_ROWS);
    std::thread::spawn(move || rows.into_iter().all(|row| sender.send(row).is_ok()));
    let mut out = BufWriter::new(std::io::stdout().lock());
    let (mut total, mut failed, mut size) = (0, 0, 1);
    while let Ok(first) = incoming.recv() {
        let (batch, fault) = gather(std::iter::once(first).chain(incoming.try_iter()).take(size));
        let started = Instant::now();
        let outcomes = call_batch(engine, function, &batch)?;
        size =
            if started.elapsed() < BATCH_TIME { (2 * size).min(MOST_BATCH_ROWS) } else { size.div_ceil(2) };
        let mut lines = String::new();
        for (row, outcome) in batch.iter().zip(outcomes) {
            lines.extend([outcome.as_ref().map_or("null", |value| value.get()), "\n"]);
            failed += u64::from(outcome.is_err());
            if let (Err(why), ..=MOST_REPORTS) = (outcome, failed) {
                bar.suspend(|| output::print_stderr(&format!("error: {name}:{}: {why}", row.line)));
            }
        }
        bar.suspend(|| out.write_all(lines.as_bytes()).and_then(|()| out.flush()))?;
        total += batch.len() as u64;
        bar.set_message(count(total, "row"));
        fault.map_or(Ok(()), Err)?;
    }
    if failed > 0 {
        bail!("{} of {} failed", indicatif::HumanCount(failed), count(total, "row"));
    }
    Ok(())
}

/// The rows up to the first fault that ends the file, and that fault.
fn gather(rows: impl Iterator<Item = Result<Row>>) -> (Vec<Row>, Option<anyhow::Error>) {
    let (mut batch, mut bytes) = (Vec::new(), 0);
    for row in rows {
        match row {
            Ok(row) => {
                bytes += row.args.as_ref().map_or(0, String::len);
                batch.push(row);
            }
            Err(fault) => return (batch, Some(fault)),
        }
        if bytes > MOST_BATCH_BYTES {
            break;
        }
    }
    (batch, None)
}

type Outcome = Result<Box<RawValue>, String>;

fn call_batch(engine: &Engine, function: &SpecializeResult, batch: &[Row]) -> Result<Vec<Outcome>> {
    let (handle, control) = (function.handle.as_str(), Control::default());
    let rows = rows::array(batch.iter().filter_map(|row| row.args.as_deref().ok()))?;
    let params = CallBatchParams { handle: handle.into(), rows: &rows, timeout_ms: None, big_ints: None };
    let (values, errors) =
        engine.call_batch(&params, &control).map(|it| (it.values, it.errors)).unwrap_or_default();
    let mut errors = errors.into_iter().peekable();
    let mut outcomes = (0..).zip(values).map(|(row, value)| match errors.next_if(|it| it.row == row) {
        Some(error) => Err(Error::from(error)),
        None => Ok(value),
    });
    let alone = |args: &str| {
        let args = Some(serde_json::from_str(args).map_err(|error| error.to_string())?);
        let params = CallParams { handle: handle.into(), args, ..CallParams::default() };
        engine
            .call(&params, &control)
            .map(|result| result.value)
            .map_err(|error| by_name(error.message, function))
    };
    let mut outcome_of = |args: &str| match outcomes.next() {
        Some(Ok(value)) => Ok(value),
        Some(Err(error)) if error.kind() == ErrorKind::Exception => Err(error.message),
        // A batch shares its limits, and numbers its rows in its own way. Neither should show.
        _ => alone(args),
    };
    Ok(batch.iter().map(|row| outcome_of(row.args.as_ref()?)).collect())
}

/// `args[1].x: …` becomes `price.x: …`, as a row's cells may be in any order.
fn by_name(message: String, function: &SpecializeResult) -> String {
    let named = || {
        let (position, rest) = message.strip_prefix("args[")?.split_once(']')?;
        Some(format!("{}{rest}", function.params.get(position.parse::<usize>().ok()?)?.name))
    };
    named().or_else(|| message.strip_prefix("args.").map(String::from)).unwrap_or(message)
}
