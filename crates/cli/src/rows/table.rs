//! Rows as CSV: finds the header and its separator, and matches columns to parameters.

use super::Row;
use super::cell::{self, Fault, Kind, Mark, Numbers};
use crate::output::count;
use anyhow::{Result, anyhow, bail, ensure};
use csv::{ReaderBuilder, StringRecord};
use residua_proto::{Parameter, nearest};
use std::collections::VecDeque;
use std::io::{BufRead, Cursor, Read};

const SEPARATORS: [u8; 4] = [b',', b';', b'\t', b'|'];
/// For a table of one column, in which a comma is just a character.
const NO_SEPARATOR: u8 = 0x1F;
/// A title and notes may stand above the header.
const MOST_LINES_ABOVE: u64 = 30;
/// How far to look ahead for a number that shows the decimal mark.
const MOST_ROWS_AHEAD: usize = 10_000;

struct Header {
    line: u64,
    separator: u8,
    width: usize,
    columns: Vec<Column>,
}

struct Column {
    name: String,
    at: usize,
    kind: Kind,
}

struct Table<R> {
    header: Header,
    records: csv::StringRecordsIntoIter<ByLine<R>>,
    /// Each with its line.
    ahead: VecDeque<csv::Result<(u64, StringRecord)>>,
    numbers: Numbers,
}

/// Gives a line at a time, so that `line` is the one on which the last record ended. The reader's own count is
/// off after an empty line or a CRLF.
struct ByLine<R> {
    input: R,
    line: u64,
    is_within_line: bool,
}

impl<R: BufRead> Read for ByLine<R> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let mut line =
            self.input.fill_buf()?.split_inclusive(|&byte| byte == b'\n').next().unwrap_or_default();
        let length = line.read(buffer)?;
        self.input.consume(length);
        if let Some(&last) = buffer[..length].last() {
            self.line += u64::from(!self.is_within_line);
            self.is_within_line = last != b'\n';
        }
        Ok(length)
    }
}

pub fn rows<R: BufRead>(
    input: R,
    parameters: &[Parameter],
    separator: Option<u8>,
    decimal: Option<Mark>,
) -> Result<impl Iterator<Item = Result<Row>> + use<R>> {
    let mut input = with_newlines(input)?;
    ensure!(!input.fill_buf()?.is_empty(), "it is empty, without even a header");
    let header = find_header(&mut input, parameters, separator)?;
    let numbers = Numbers { decimal, has_semicolons: header.separator == b';' };
    let input = ByLine { input, line: header.line, is_within_line: false };
    let records = reader(header.separator).from_reader(input).into_records();
    Ok(Table { header, records, ahead: VecDeque::new(), numbers })
}

fn reader(separator: u8) -> ReaderBuilder {
    let mut builder = ReaderBuilder::new();
    builder.delimiter(separator).has_headers(false).flexible(true);
    builder
}

/// Old Mac spreadsheets end lines with a carriage return alone. Such a file is small enough to convert whole.
fn with_newlines<R: BufRead>(mut input: R) -> Result<std::io::Chain<Cursor<Vec<u8>>, R>> {
    let start = input.fill_buf()?;
    let mut converted = Vec::new();
    if start.trim_ascii_end().contains(&b'\r') && !start.contains(&b'\n') {
        input.read_to_end(&mut converted)?;
        converted.iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
    }
    Ok(Cursor::new(converted).chain(input))
}

fn find_header(input: &mut impl BufRead, parameters: &[Parameter], given: Option<u8>) -> Result<Header> {
    let mut separators = given.map_or(SEPARATORS.to_vec(), |separator| vec![separator]);
    let mut closest = (0, 0, Vec::new());
    for (line, text) in (1..=MOST_LINES_ABOVE).zip(input.lines()) {
        let text = text?;
        if let (Some(&[separator]), None) =
            (text.trim_matches('"').strip_prefix("sep=").map(str::as_bytes), given)
        {
            separators = vec![separator];
            continue;
        }
        let split = |separator| {
            Some((separator, reader(separator).from_reader(text.as_bytes()).into_records().next()?.ok()?))
        };
        let score = |cells: &StringRecord| {
            let found = parameters.iter().filter(|it| !positions(cells, &it.name).is_empty()).count();
            (found, cells.len())
        };
        let best = separators.iter().rev().copied().filter_map(split).max_by_key(|(_, cells)| score(cells));
        let Some((separator, cells)) = best else { continue };
        let (found, width) = score(&cells);
        if found == parameters.len() {
            let columns =
                parameters.iter().map(|parameter| column(&cells, parameter)).collect::<Result<_>>()?;
            let separator = if width == 1 { NO_SEPARATOR } else { separator };
            return Ok(Header { line, separator, width, columns });
        }
        if (found, width) > (closest.0, closest.1) {
            closest = (found, width, cells.iter().map(|cell| cell.trim().to_owned()).collect());
        }
    }
    Err(no_header(parameters, &closest.2))
}

/// The columns with exactly this name, or else those that differ from it in case, spaces and hyphens.
fn positions(header: &StringRecord, name: &str) -> Vec<usize> {
    let loosely = |name: &str| name.trim_matches('"').to_lowercase().replace([' ', '-'], "_");
    let matching = |same: &dyn Fn(&str) -> bool| -> Vec<usize> {
        (0..header.len()).filter(|&at| same(header[at].trim_start_matches('\u{FEFF}').trim())).collect()
    };
    let exact = matching(&|cell| cell == name);
    if exact.is_empty() { matching(&|cell| loosely(cell) == loosely(name)) } else { exact }
}

fn column(header: &StringRecord, Parameter { name, ty }: &Parameter) -> Result<Column> {
    match positions(header, name)[..] {
        [at] => Ok(Column { name: name.clone(), at, kind: Kind::of(ty) }),
        _ => bail!("the header has several columns named `{name}`"),
    }
}

fn no_header(parameters: &[Parameter], cells: &[String]) -> anyhow::Error {
    let names: Vec<_> = parameters.iter().map(|parameter| parameter.name.as_str()).collect();
    let header = StringRecord::from(cells);
    let missing = names.iter().find(|name| positions(&header, name).is_empty()).unwrap_or(&"");
    let others = cells.iter().map(String::as_str).filter(|cell| !names.contains(cell));
    let hint = nearest(missing, others).map(|cell| format!(" (the nearest is `{cell:.60}`)"));
    anyhow!(
        "no column is named `{missing}`{}; a header must name the dynamic parameters: {}",
        hint.unwrap_or_default(),
        names.join(", ")
    )
}

impl<R: BufRead> Table<R> {
    /// With the line on which it starts.
    fn record(&mut self) -> Option<csv::Result<(u64, StringRecord)>> {
        let record = self.records.next()?;
        let last_line = self.records.reader().get_ref().line;
        let breaks = |record: &StringRecord| record.as_slice().matches('\n').count() as u64;
        Some(record.map(|record| (last_line.saturating_sub(breaks(&record)), record)))
    }

    fn args(&mut self, record: &StringRecord) -> Result<String, Fault> {
        let Header { width, columns, .. } = &self.header;
        if record.len() < *width || record.iter().skip(*width).any(|cell| !cell.trim().is_empty()) {
            return Err(Fault::Bad(format!(
                "the row has {}, and the header {width}",
                count(record.len() as u64, "cell")
            )));
        }
        let mut args = String::from("[");
        for (number, Column { name, at, kind }) in columns.iter().enumerate() {
            args.extend((number > 0).then_some(','));
            cell::write(&record[*at], *kind, &mut self.numbers, &mut args)
                .map_err(|fault| fault.about(name))?;
        }
        Ok(args + "]")
    }

    /// Reads on until some number settles which mark is the decimal one.
    fn look_ahead(&mut self, from: &StringRecord) {
        let mut record = from.clone();
        loop {
            for Column { at, kind, .. } in &self.header.columns {
                let cell = record.get(*at).unwrap_or("");
                let _only_to_learn = cell::write(cell, *kind, &mut self.numbers, &mut String::new());
            }
            if self.numbers.decimal.is_some() || self.ahead.len() >= MOST_ROWS_AHEAD {
                return;
            }
            let next = self.record();
            let Some(Ok((_, cells))) = &next else { return self.ahead.extend(next) };
            record = cells.clone();
            self.ahead.extend(next);
        }
    }

    fn row(&mut self, line: u64, record: &StringRecord) -> Result<Row> {
        let mut args = self.args(record);
        if matches!(args, Err(Fault::Ambiguous(_))) && self.numbers.decimal.is_none() {
            self.look_ahead(record);
            args = self.args(record);
        }
        match args {
            Ok(args) => Ok(Row { line, args: Ok(args) }),
            Err(Fault::Bad(why)) => Ok(Row { line, args: Err(why) }),
            Err(Fault::Ambiguous(why)) => bail!("line {line}: {why}"),
        }
    }
}

impl<R: BufRead> Iterator for Table<R> {
    type Item = Result<Row>;

    fn next(&mut self) -> Option<Result<Row>> {
        loop {
            match self.ahead.pop_front().or_else(|| self.record())? {
                // Spreadsheets write an empty row as separators alone.
                Ok((_, record))
                    if self.header.width > 1 && record.iter().all(|cell| cell.trim().is_empty()) => {}
                Ok((line, record)) => return Some(self.row(line, &record)),
                Err(error) => return Some(Err(error.into())),
            }
        }
    }
}
