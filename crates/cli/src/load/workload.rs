//! What the load calls, and how its answers are checked.

use super::Load;
use crate::inputs::Inputs;
use crate::output;
use crate::program::Program;
use crate::remote::Connection;
use anyhow::{Result, bail};
use residua_engine::{Config, Control, Engine};
use residua_proto::{DefineParams, Error, ErrorKind, EvalParams, Options, RawValue, SpecializeParams};
use serde_json::value::to_raw_value;
use std::collections::{BTreeMap, HashMap};

const BUILT_IN: &str = "
let main key x =
  let rec mix round h = if round = 0 then h else mix (round - 1) ((h * (2 * round + 1) + key) land 0xFFFFFF) in
  mix (8 + key mod 8) x
";
const BUILT_IN_ROWS: u32 = 16;
const MOST_ROWS: usize = 1000;

type Members = BTreeMap<String, Box<RawValue>>;

/// The first answer seen for each key and row: a value's JSON, or an exception's message.
pub type Answers = HashMap<(u32, u32), Box<str>>;

pub struct Workload {
    pub program: Program,
    /// The program's id in the daemon.
    id: String,
    options: Option<Options>,
    statics: Members,
    key: Option<String>,
    /// The names of the dynamic parameters.
    names: Vec<String>,
    pub rows: Vec<Box<RawValue>>,
}

impl Workload {
    pub fn prepare(load: &Load, daemon: &Connection) -> Result<Self> {
        let (program, key) = match &load.file {
            Some(file) => (Program::read(file, load.entry.clone(), load.charset)?, load.key.clone()),
            None => (Program::from_source("the built-in program", BUILT_IN), Some("key".into())),
        };
        if key.is_none() && load.shape.keys > 1 {
            bail!("--keys needs --key NAME: the static `int` parameter that tells the keys apart");
        }
        let SpecializeParams { source, term, .. } = program.params();
        let defined = daemon.request(&DefineParams { source, term, big_ints: None });
        let id = defined.map_err(|error| program.locate(error))?.program;
        let (options, mut statics) = (load.known.options()?, load.known.statics(load.charset)?);
        if let Some(key) = &key {
            statics.set(key, to_raw_value(&0)?);
        }
        // A private engine checks the inputs, so that the daemon's cache is not warmed before the run.
        let (engine, control) = (Engine::new(Config::default())?, Control::default());
        let function = statics.send(|statics| {
            let params = SpecializeParams { statics: Some(statics), options, ..program.params() };
            engine.specialize(&params, &control).map_err(|error| program.locate(error.into()))
        })?;
        let rows = match (load.rows.open(&function.params, load.charset)?, &load.file) {
            (Some(rows), _) => rows.first(MOST_ROWS)?,
            (None, None) => (0..BUILT_IN_ROWS).map(|x| format!("[{x}]")).collect(),
            (None, Some(_)) => Inputs::read("--arg", &load.args, load.charset)?.send(|args| {
                let (handle, row) = (function.handle.as_str().into(), args.get().to_owned());
                let params = residua_proto::CallParams { handle, args: Some(args), ..Default::default() };
                answer(engine.call(&params, &control).as_ref().map(|it| &*it.value)).map_err(Error::clone)?;
                Ok(vec![row])
            })?,
        };
        Ok(Self {
            statics: statics
                .members()
                .into_iter()
                .map(|(name, json)| (name.into(), json.to_owned()))
                .collect(),
            names: function.params.into_iter().map(|parameter| parameter.name).collect(),
            rows: rows.into_iter().map(RawValue::from_string).collect::<Result<_, _>>()?,
            program,
            id,
            options,
            key,
        })
    }

    /// With no `statics`, nothing is static.
    pub fn specialize<'a>(&'a self, statics: Option<&'a RawValue>) -> SpecializeParams<'a> {
        let (program, options) = (Some(self.id.as_str().into()), self.options);
        SpecializeParams { source: None, term: None, program, statics, options, ..self.program.params() }
    }

    pub fn statics(&self, key: u32) -> Box<RawValue> {
        to_raw_value(&self.static_members(key)).expect("JSON has a JSON form")
    }

    /// Every input of one call, static or not.
    pub fn all_inputs(&self, key: u32, row: u32) -> Result<Box<RawValue>> {
        let row = self.rows[row as usize].get();
        let mut members = self.static_members(key);
        if row.starts_with('{') {
            members.append(&mut serde_json::from_str(row)?);
        } else {
            members.extend(self.names.iter().cloned().zip(serde_json::from_str::<Vec<Box<RawValue>>>(row)?));
        }
        Ok(to_raw_value(&members)?)
    }

    fn static_members(&self, key: u32) -> Members {
        let mut members = self.statics.clone();
        members.extend(self.key.clone().zip(to_raw_value(&key).ok()));
        members
    }

    /// Counts the answers that the reference interpreter does not share. It runs after the load, so as not to
    /// slow it.
    pub fn verify(&self, answers: &Answers) -> Result<u64> {
        let (engine, control) = (Engine::new(Config::default())?, Control::default());
        let SpecializeParams { source, term, entry, .. } = self.program.params();
        let id = engine.define(&DefineParams { source, term, big_ints: None }, &control)?.program;
        let bar = output::progress_bar(Some(answers.len() as u64)).with_message("verifying");
        let mut wrong = 0;
        for (&(key, row), seen) in bar.wrap_iter(answers.iter()) {
            let (program, args) = (Some(id.as_str().into()), self.all_inputs(key, row)?);
            let params =
                EvalParams { program, entry: entry.clone(), args: Some(&args), ..EvalParams::default() };
            match answer(engine.eval(&params, &control).as_ref().map(|result| &*result.value)) {
                Ok(expected) => wrong += u64::from(expected != &**seen),
                Err(error) => bail!("the reference interpreter could not verify row {}: {error}", row + 1),
            }
        }
        Ok(wrong)
    }
}

/// An exception is an answer like any other.
pub fn answer<'a>(outcome: Result<&'a RawValue, &'a Error>) -> Result<&'a str, &'a Error> {
    match outcome {
        Ok(value) => Ok(value.get()),
        Err(error) if error.kind() == ErrorKind::Exception => Ok(&error.message),
        Err(error) => Err(error),
    }
}
