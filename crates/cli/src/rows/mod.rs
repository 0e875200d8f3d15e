//! `--rows`: a file of arguments, one set for each call.

mod cell;
mod json;
mod table;

use crate::inputs::claim_stdin;
use crate::output;
use crate::text::{self, Charset};
use anyhow::{Context, Result, anyhow, bail};
use clap::ValueHint;
use indicatif::ProgressBar;
use residua_proto::{Parameter, RawValue};
use std::io::BufRead;
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
#[command(next_help_heading = "Rows")]
pub struct RowsFile {
    /// The dynamic inputs of many calls: CSV, JSON Lines or a JSON array; `-` for standard input
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    rows: Option<PathBuf>,
    /// The format of --rows [default: by its extension, or else its first character]
    #[arg(long, requires = "rows")]
    format: Option<Format>,
    /// Between the cells of CSV: one character, or `tab` [default: as in the header]
    #[arg(long, value_name = "CHAR", value_parser = separator, requires = "rows")]
    separator: Option<u8>,
    /// The decimal mark of CSV; the other one then groups thousands [default: as the numbers show]
    #[arg(long, value_name = "MARK", requires = "rows")]
    decimal: Option<cell::Mark>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Csv,
    Jsonl,
    Json,
}

pub struct Row {
    /// In the file, from 1.
    pub line: u64,
    /// As the `args` of a call, or why this row has none.
    pub args: Result<String, String>,
}

type Source = Box<dyn Iterator<Item = Result<Row>> + Send>;

/// An error among the items is one after which the file cannot be trusted.
pub struct Rows {
    pub name: String,
    source: Source,
    bar: ProgressBar,
}

impl RowsFile {
    pub fn open(&self, parameters: &[Parameter], charset: Charset) -> Result<Option<Rows>> {
        let Some(path) = &self.rows else { return Ok(None) };
        if let Some(inline) = path.to_str().filter(|text| text.starts_with('[') && !path.exists()) {
            let source = json::document(inline.as_bytes(), names(parameters)).context("--rows")?;
            return Ok(Some(Rows { name: "--rows".into(), source, bar: ProgressBar::hidden() }));
        }
        let path = path.to_str().and_then(|text| text.strip_prefix('@')).map_or(path.as_path(), Path::new);
        claim_stdin(path)?;
        let name = text::name(path);
        let size = path.metadata().ok().filter(|it| it.is_file() && !text::is_stdin(path)).map(|it| it.len());
        let bar = output::progress_bar(size);
        let source = self.source(path, charset.reader(bar.wrap_read(text::open(path)?)), parameters);
        Ok(Some(Rows { source: source.with_context(|| name.clone())?, name, bar }))
    }

    fn source(
        &self,
        path: &Path,
        mut input: impl BufRead + Send + 'static,
        parameters: &[Parameter],
    ) -> Result<Source> {
        let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
        let start = input.fill_buf()?;
        let first = start.trim_ascii_start().first().copied();
        let format = self.format.unwrap_or(match (extension.to_str(), first) {
            (Some("csv" | "tsv"), _) => Format::Csv,
            (Some("json"), _) => Format::Json,
            _ if json::is_laid_out(start) => Format::Json,
            (Some("jsonl" | "ndjson"), _) | (_, None | Some(b'[' | b'{' | b'-' | b'0'..=b'9')) => {
                Format::Jsonl
            }
            _ => Format::Csv,
        });
        Ok(match format {
            Format::Csv => Box::new(table::rows(input, parameters, self.separator, self.decimal)?),
            Format::Jsonl => Box::new(json::lines(input, names(parameters))),
            Format::Json => json::document(input, names(parameters))?,
        })
    }
}

impl Rows {
    pub fn progress_bar(&self) -> ProgressBar {
        self.bar.clone()
    }

    /// A sample, in which any bad row is an error.
    pub fn first(self, most: usize) -> Result<Vec<String>> {
        let name = self.name.clone();
        let args = |row: Row| row.args.map_err(|why| anyhow!("{name}:{}: {why}", row.line));
        let rows: Vec<String> = self.take(most).map(|row| args(row?)).collect::<Result<_>>()?;
        if rows.is_empty() {
            bail!("{name} has no rows");
        }
        Ok(rows)
    }
}

impl Iterator for Rows {
    type Item = Result<Row>;

    fn next(&mut self) -> Option<Result<Row>> {
        Some(self.source.next()?.with_context(|| self.name.clone()))
    }
}

/// Joins JSON texts into an array.
pub fn array<'a>(elements: impl Iterator<Item = &'a str>) -> serde_json::Result<Box<RawValue>> {
    RawValue::from_string(format!("[{}]", elements.collect::<Vec<_>>().join(",")))
}

fn names(parameters: &[Parameter]) -> Vec<String> {
    parameters.iter().map(|parameter| parameter.name.clone()).collect()
}

fn separator(text: &str) -> Result<u8, String> {
    match text.as_bytes() {
        b"tab" | b"\\t" => Ok(b'\t'),
        &[byte] => Ok(byte),
        _ => Err("expected one ASCII character, or `tab`".into()),
    }
}
