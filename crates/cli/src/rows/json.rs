//! Rows as JSON Lines, or as one JSON array.

use super::{Row, Source};
use crate::json;
use anyhow::Result;
use residua_proto::RawValue;
use std::collections::BTreeMap;
use std::io::{self, BufRead, Cursor, Read};

pub fn lines(input: impl BufRead, names: Vec<String>) -> impl Iterator<Item = Result<Row>> {
    // A lone carriage return ends a line as well.
    let split = |line: io::Result<String>| match line {
        Ok(line) if line.contains('\r') => line.split('\r').map(|part| Ok(part.to_owned())).collect(),
        line => vec![line],
    };
    (1..).zip(input.lines().flat_map(split)).filter_map(move |(line, text)| match text {
        Ok(text) if text.trim().is_empty() => None,
        Ok(text) => Some(Ok(Row { line, args: args(text.trim_start_matches('\u{FEFF}'), &names) })),
        Err(error) => Some(Err(error.into())),
    })
}

/// Whether the first line only opens an array or an object, as in JSON that is laid out for people.
pub fn is_laid_out(start: &[u8]) -> bool {
    let mut lines = start.trim_ascii_start().split(|byte| b"\r\n".contains(byte));
    matches!(lines.next().map(<[u8]>::trim_ascii), Some(b"[" | b"{")) && lines.next().is_some()
}

/// An array of rows, or rows one after another, as `jq` prints them.
pub fn document(input: impl Read, names: Vec<String>) -> Result<Source> {
    let text = io::read_to_string(input)?;
    let values: Vec<_> = serde_json::Deserializer::from_str(&text).into_iter::<&RawValue>().collect();
    let rows: Vec<&RawValue> = match &values[..] {
        [Ok(array)] if array.get().starts_with('[') => serde_json::from_str(array.get())?,
        // JSON Lines under the wrong extension, in which a broken line should cost only itself.
        [Ok(_), .., Err(_)] if !is_laid_out(text.as_bytes()) => {
            return Ok(Box::new(lines(Cursor::new(text), names)));
        }
        [.., Err(error)] => return Err(json::explain(&text, error).context("it is not JSON")),
        _ => values.into_iter().flatten().collect(),
    };
    let (mut line, mut counted) = (1, 0);
    let row = |row: &RawValue| {
        let at = row.get().as_ptr().addr() - text.as_ptr().addr();
        line += text[std::mem::replace(&mut counted, at)..at].matches('\n').count() as u64;
        Ok(Row { line, args: args(row.get(), &names) })
    };
    Ok(Box::new(rows.into_iter().map(row).collect::<Vec<_>>().into_iter()))
}

/// An object may have more members than the function has parameters, and a scalar stands for the only argument.
fn args(text: &str, names: &[String]) -> Result<String, String> {
    let not_json =
        |error| format!("not JSON: {}", json::explain(text, &error).to_string().replace("line 1 ", ""));
    if text.trim_start().starts_with('{') {
        let mut members: BTreeMap<String, &RawValue> = serde_json::from_str(text).map_err(not_json)?;
        if let Some(missing) = names.iter().find(|&name| !members.contains_key(name)) {
            return Err(format!("the row has no member `{missing}`"));
        }
        members.retain(|name, _| names.contains(name));
        return serde_json::to_string(&members).map_err(not_json);
    }
    let value = serde_json::from_str::<&RawValue>(text).map_err(not_json)?.get();
    Ok(if value.starts_with('[') { value.into() } else { format!("[{value}]") })
}
