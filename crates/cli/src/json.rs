//! Reads JSON that a person or another tool wrote, and names the usual mistakes.

use anyhow::{Result, anyhow};
use serde::Deserialize;

pub fn parse<'a, T: Deserialize<'a>>(text: &'a str) -> Result<T> {
    serde_json::from_str(text).map_err(|error| explain(text, &error))
}

pub fn explain(text: &str, error: &serde_json::Error) -> anyhow::Error {
    match hint(text, error) {
        Some(hint) => anyhow!("{error}; {hint}"),
        None => anyhow!("{error}"),
    }
}

fn hint(text: &str, error: &serde_json::Error) -> Option<&'static str> {
    if text.trim().is_empty() {
        return Some("it is empty");
    }
    let lines_before = text.split_inclusive('\n').take(error.line().checked_sub(1)?);
    let at = lines_before.map(str::len).sum::<usize>() + error.column().checked_sub(1)?;
    let (before, rest) = text.split_at_checked(at)?;
    let starts = |words: &[&str]| words.iter().any(|word| rest.starts_with(word));
    Some(match () {
        () if starts(&["NaN", "Infinity"]) => {
            r#"such floats are written as the strings "nan", "inf" and "-inf""#
        }
        () if starts(&["True", "False", "None"]) => "JSON has true, false and null",
        () if starts(&["//", "/*", "#"]) => "JSON has no comments",
        () if starts(&["'"]) => "JSON has double quotes",
        () if starts(&[";"]) => "JSON separates elements with commas",
        () if starts(&["```"]) => "remove the Markdown fence",
        () if starts(&["]", "}"]) && before.trim_end().ends_with(',') => "remove the last comma",
        () => return None,
    })
}
