//! The engine for Rust callers: programs and specializations as values, in place of ids and handles.

mod typed;
mod values;

pub use typed::Function;
pub use values::{Argument, Arguments, Returned};

use crate::calls::Run;
use crate::control::Deadline;
use crate::errors::{fault, guarded};
use crate::program::Subject;
use crate::{Control, Engine, function};
use residua_proto::{Error, ErrorKind, Options, ProgramMembers, RawValue, Show, SpecializeResult};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// A checked program and one of its entries.
#[derive(Clone)]
pub struct Program {
    engine: Engine,
    subject: Subject,
    options: Options,
}

/// Native code. It stays callable for as long as this lives, whatever the cache evicts.
#[derive(Clone)]
pub struct Specialization {
    engine: Engine,
    function: function::Function,
    summary: SpecializeResult,
}

impl Engine {
    /// Checks a program in the subset of OCaml. Its entry is `main`.
    pub fn source(&self, source: &str) -> Result<Program, Error> {
        self.program(ProgramMembers { source: Some(source), ..Default::default() })
    }

    /// Checks a JSON term, such as a [`term::Expr`](crate::term::Expr).
    pub fn term(&self, term: &impl Serialize) -> Result<Program, Error> {
        self.program(ProgramMembers { term: Some(&to_json(term)?), ..Default::default() })
    }

    fn program(&self, members: ProgramMembers) -> Result<Program, Error> {
        let subject = guarded(|| self.subject(members, self.compile_deadline(&Control::default())))?;
        Ok(Program { engine: self.clone(), subject, options: Options::default() })
    }
}

impl Program {
    /// The same program, entered by another top-level function.
    pub fn entry(self, entry: &str) -> Self {
        Self { subject: Subject { entry: entry.into(), static_names: None, ..self.subject }, ..self }
    }

    /// The same program, to be specialized under other budgets.
    pub fn options(self, options: Options) -> Self {
        Self { options, ..self }
    }

    /// The same program, with the computations that depend only on these parameters compiled, so that
    /// specializing runs them as native code.
    pub fn prepare(self, static_names: &[&str]) -> Result<Self, Error> {
        let (engine, subject) = (&self.engine, self.subject.with_static(static_names.iter().copied()));
        guarded(|| engine.kernels(&subject, engine.compile_deadline(&Control::default())))?;
        Ok(Self { subject, ..self })
    }

    /// `statics` is a map or a struct with the inputs that are known, by parameter name, or `()` for none.
    pub fn specialize(&self, statics: &impl Serialize) -> Result<Specialization, Error> {
        let (engine, control, statics) = (&self.engine, Control::default(), to_json(statics)?);
        let statics = Some(&*statics).filter(|json| json.get() != "null");
        let (function, summary) = guarded(|| {
            let deadline = engine.compile_deadline(&control);
            let subject = self.subject.clone();
            engine.make(&engine.request(subject, statics, self.options, deadline)?, statics, deadline)
        })?;
        Ok(Specialization { engine: engine.clone(), function, summary })
    }
}

impl Specialization {
    /// Its handle, parameters, figures and warnings.
    pub fn summary(&self) -> &SpecializeResult {
        &self.summary
    }

    /// The residual program, as OCaml.
    pub fn residual(&self) -> Result<String, Error> {
        let views =
            guarded(|| self.engine.views(&self.function.record, &[Show::Ocaml], &Control::default()))?;
        views.ocaml.ok_or_else(|| fault("there is no residual"))
    }

    /// Calls it through JSON, which suits every type. `args` is a tuple or a sequence in parameter order, or
    /// a map or a struct by name. [`Specialization::typed`] is much faster.
    pub fn call<R: DeserializeOwned>(&self, args: &impl Serialize) -> Result<R, Error> {
        let (control, args, mut json) = (Control::default(), to_json(args)?, Vec::new());
        let deadline = Deadline::new(&control, self.engine.call_time(None));
        let run = Run { native: &self.function.native, deadline, quote_big_ints: false };
        guarded(|| self.engine.run_once(run, Some(&*args).filter(|json| json.get() != "null"), &mut json))?;
        serde_json::from_slice(&json).map_err(|error| {
            let message =
                format!("the result, of type {}, does not fit the Rust type: {error}", self.summary.returns);
            Error::new(ErrorKind::BadValue, message)
        })
    }
}

impl std::fmt::Debug for Program {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_struct("Program").field("entry", &self.subject.entry).finish_non_exhaustive()
    }
}

impl std::fmt::Debug for Specialization {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.debug_tuple("Specialization").field(&self.summary).finish()
    }
}

fn to_json(value: &impl Serialize) -> Result<Box<RawValue>, Error> {
    serde_json::value::to_raw_value(value).map_err(|error| Error::bad_request(error.to_string()))
}
