//! Rows as JSON Lines, or as one JSON array.

use super::{Row, Source};
use anyhow::{Result, bail};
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

/// An array of rows, one row as an object, or JSON Lines under the wrong extension.
pub fn document(input: impl Read, names: Vec<String>) -> Result<Source> {
    let text = io::read_to_string(input)?;
    let mut values = serde_json::Deserializer::from_str(&text).into_iter::<&RawValue>();
    let rows: Vec<&RawValue> = match (values.next(), values.next()) {
        (Some(Err(error)), _) => bail!("it is not JSON: {error}"),
        (Some(Ok(array)), None) if array.get().starts_with('[') => serde_json::from_str(array.get())?,
        (Some(Ok(row)), None) => vec![row],
        _ => return Ok(Box::new(lines(Cursor::new(text), names))),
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
        |error: serde_json::Error| format!("not JSON: {}", error.to_string().replace("line 1 ", ""));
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
