//! The values of `--static` and `--arg`: JSON, `@file` or `-`, or plain text where a string is expected.

use crate::json;
use crate::output::refusal;
use crate::text::{self, Charset};
use anyhow::{Context, Result, anyhow, bail};
use residua_proto::{ErrorKind, RawValue};
use serde_json::value::to_raw_value;
use std::collections::BTreeMap;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// Catches inputs that were written without their flag, to say how they should be.
#[derive(clap::Args)]
pub struct Strays {
    #[arg(hide = true, value_name = "INPUT", value_parser = refuse_stray)]
    _strays: Vec<String>,
}

fn refuse_stray(_: &str) -> Result<String, &'static str> {
    Err("each input needs a flag of its own, as in `--arg x=2 --arg y=3`")
}

#[derive(Default)]
pub struct Inputs(BTreeMap<String, Input>);

struct Input {
    json: Box<RawValue>,
    reading: Reading,
}

/// Only a parameter's type can tell whether `12` is a number or a string. A value is first sent in the
/// likelier form, and the `bad_value` error, if any, says what to do next.
enum Reading {
    Settled,
    /// With the bytes that it was read from, which could also be meant as a string.
    Json(Vec<u8>),
    /// With the reason that it is not JSON, although it looks like it.
    BrokenJson(anyhow::Error),
}

impl Inputs {
    /// Each of `assignments` is `NAME=VALUE`, or a value that is an object of several.
    pub fn read(flag: &str, assignments: &[String], charset: Charset) -> Result<Self> {
        let mut inputs = Self::default();
        for assignment in assignments {
            let named = assignment.split_once('=').filter(|_| !assignment.starts_with(['{', '@']));
            let members = match named {
                Some((name, value)) => {
                    let input = Input::read(value, charset).with_context(|| format!("{flag} {name}"))?;
                    vec![(name.trim().to_owned(), input)]
                }
                None => members(assignment, charset).with_context(|| flag.to_owned())?,
            };
            for (name, input) in members {
                if inputs.0.insert(name.clone(), input).is_some() {
                    bail!("{flag} gives `{name}` twice");
                }
            }
        }
        Ok(inputs)
    }

    pub fn members(&self) -> BTreeMap<&str, &RawValue> {
        self.0.iter().map(|(name, input)| (name.as_str(), &*input.json)).collect()
    }

    pub fn set(&mut self, name: &str, json: Box<RawValue>) {
        self.0.insert(name.into(), Input { json, reading: Reading::Settled });
    }

    /// Runs `request` on the values as one object, and again whenever one turns out to be meant as a string.
    pub fn send<T>(&mut self, mut request: impl FnMut(&RawValue) -> Result<T>) -> Result<T> {
        loop {
            let error = match request(&to_raw_value(&self.members())?) {
                Ok(result) => return Ok(result),
                Err(error) => error,
            };
            let Some((input, expected)) = self.at_fault(&error) else { return Err(error) };
            let takes_text = matches!(expected.trim_end_matches(" option"), "string" | "bytes");
            match std::mem::replace(&mut input.reading, Reading::Settled) {
                Reading::Json(bytes) if takes_text => input.json = string_of(&bytes),
                Reading::BrokenJson(cause) => return Err(cause),
                _ => return Err(error),
            }
        }
    }

    fn at_fault<'a>(&mut self, error: &'a anyhow::Error) -> Option<(&mut Input, &'a str)> {
        let data = &refusal(error).filter(|error| error.kind() == ErrorKind::BadValue)?.data;
        let (_, name) = data.path.as_ref()?.split_once('.')?;
        Some((self.0.get_mut(name)?, data.expected.as_deref().unwrap_or("")))
    }
}

impl Input {
    fn read(value: &str, charset: Charset) -> Result<Self> {
        let (bytes, path) = bytes_of(value)?;
        let must_be_json = path.and_then(Path::extension).is_some_and(|it| it.eq_ignore_ascii_case("json"));
        Ok(match parse(&bytes, path, charset) {
            Ok(json) if is_encoded_string(&json) => Self { json, reading: Reading::Settled },
            Ok(json) => Self { json, reading: Reading::Json(bytes) },
            Err(cause) if must_be_json => return Err(cause),
            Err(cause) => {
                let is_word = path.is_none() && !value.trim_start().starts_with(['[', '{', '"']);
                let reading = if is_word { Reading::Settled } else { Reading::BrokenJson(cause) };
                Self { json: string_of(&bytes), reading }
            }
        })
    }
}

fn members(value: &str, charset: Charset) -> Result<Vec<(String, Input)>> {
    let expected = || anyhow!("`{value:.60}` is neither NAME=VALUE nor a JSON object of values by name");
    if !(value == "-" || value.starts_with(['{', '@'])) {
        return Err(expected());
    }
    let (bytes, path) = bytes_of(value)?;
    let members: BTreeMap<String, Box<RawValue>> =
        serde_json::from_str(parse(&bytes, path, charset)?.get()).map_err(|_| expected())?;
    Ok(members.into_iter().map(|(name, json)| (name, Input { json, reading: Reading::Settled })).collect())
}

fn bytes_of(value: &str) -> Result<(Vec<u8>, Option<&Path>)> {
    let Some(path) = value.strip_prefix('@').or((value == "-").then_some(value)).map(Path::new) else {
        return Ok((value.into(), None));
    };
    claim_stdin(path)?;
    Ok((text::read_bytes(path)?, Some(path)))
}

/// A second reader would silently find it empty.
pub fn claim_stdin(path: &Path) -> Result<()> {
    static CLAIMED: AtomicBool = AtomicBool::new(false);
    if text::is_stdin(path) && CLAIMED.swap(true, Relaxed) {
        bail!("only one input can be `-`, standard input");
    }
    Ok(())
}

fn parse(bytes: &[u8], path: Option<&Path>, charset: Charset) -> Result<Box<RawValue>> {
    let name = || path.map_or_else(|| format!("`{:.40}`", String::from_utf8_lossy(bytes)), text::name);
    let text = charset.decode(bytes).with_context(name)?;
    json::parse(&text).with_context(|| format!("{} is not JSON", name()))
}

/// `{"hex": …}` or `{"base64": …}`, whose faults are to be reported rather than read as text.
fn is_encoded_string(json: &RawValue) -> bool {
    let first = json.get().strip_prefix('{').map_or("", str::trim_start);
    first.starts_with("\"hex\"") || first.starts_with("\"base64\"")
}

fn string_of(bytes: &[u8]) -> Box<RawValue> {
    let json = match std::str::from_utf8(bytes) {
        Ok(text) => to_raw_value(text),
        Err(_) => {
            let digits = bytes.iter().flat_map(|byte| [byte >> 4, byte & 15]);
            let hex: String = digits.filter_map(|digit| char::from_digit(digit.into(), 16)).collect();
            to_raw_value(&serde_json::json!({ "hex": hex }))
        }
    };
    json.expect("strings have a JSON form")
}
