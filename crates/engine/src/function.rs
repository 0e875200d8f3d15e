//! The life of a handle: made by `specialize`, compiled again when its code is gone, and released.

use crate::cache::Item;
use crate::calls::Pace;
use crate::control::Deadline;
use crate::errors::{fault, guarded};
use crate::id::{Digest, Id};
use crate::pipeline::{Request, add_options};
use crate::program::Subject;
use crate::store::{HandleBody, Kind, Record};
use crate::{Control, Engine};
use residua_core::Param;
use residua_jit::Compiled;
use residua_proto::{
    Error, ErrorKind, RawValue, ReleaseParams, ReleaseResult, SpecializeParams, SpecializeResult,
};
use std::sync::Arc;

/// A specialization's code, and the request from which it can be made again.
#[derive(Clone)]
pub(crate) struct Function {
    pub record: Arc<Record>,
    pub native: Arc<Native>,
}

pub(crate) struct Native {
    pub compiled: Compiled,
    /// The dynamic ones.
    pub params: Vec<Param>,
    /// The answer to a `specialize` that finds this in the cache, and the same as JSON.
    pub reply: SpecializeResult,
    pub reply_json: Vec<u8>,
    pub calls: Pace,
    pub batches: Pace,
    pub bytes: usize,
}

impl Native {
    pub fn new(compiled: Compiled, params: Vec<Param>, reply: SpecializeResult) -> Result<Self, Error> {
        let mut reply_json = serde_json::to_vec(&reply).map_err(fault)?;
        reply_json.shrink_to_fit();
        let bytes = compiled.held_bytes() + 2 * reply_json.len() + 192 * (1 + params.len());
        Ok(Self {
            compiled,
            params,
            reply,
            reply_json,
            calls: Pace::default(),
            batches: Pace::default(),
            bytes,
        })
    }
}

impl Engine {
    /// Specializes a program to the inputs that are known, and compiles what remains.
    pub fn specialize(
        &self,
        params: &SpecializeParams,
        control: &Control,
    ) -> Result<SpecializeResult, Error> {
        Ok(self.specialized(params, control)?.1)
    }

    pub(crate) fn specialized(
        &self,
        params: &SpecializeParams,
        control: &Control,
    ) -> Result<(Function, SpecializeResult), Error> {
        guarded(|| {
            if let Some(function) = self.seen_before(params) {
                let reply = function.native.reply.clone();
                return Ok((function, reply));
            }
            let deadline = self.compile_deadline(control);
            let subject = self.subject(params.program_members(), deadline)?;
            let request =
                self.request(subject, params.statics, params.options.unwrap_or_default(), deadline)?;
            let (function, reply) = self.make(&request, params.statics, deadline)?;
            if let Some(alias) = self.alias(params) {
                self.state.cache.insert(alias, Item::Alias(function.record.id));
            }
            Ok((function, reply))
        })
    }

    /// Answers a repeated request from its bytes alone, without reading its static values.
    pub(crate) fn seen_before(&self, params: &SpecializeParams) -> Option<Function> {
        let Item::Alias(handle) = self.state.cache.get(self.alias(params)?)? else { return None };
        let function = self.state.cache.function(handle).filter(|it| self.state.store.holds(&it.record))?;
        self.state.store.note_use(&function.record);
        self.state.counters.cache_hits.add(1);
        Some(function)
    }

    fn alias(&self, params: &SpecializeParams) -> Option<Id> {
        let mut digest = Digest::new("alias");
        self.identify(params.program_members(), &mut digest)?;
        add_options(&mut digest, params.options.unwrap_or_default());
        Some(digest.bytes(params.statics.map_or("", RawValue::get).as_bytes()).finish())
    }

    /// Compiles unless the cache has the code, and records the request before anyone hears of its handle.
    pub(crate) fn make(
        &self,
        request: &Request,
        statics: Option<&RawValue>,
        deadline: Deadline,
    ) -> Result<(Function, SpecializeResult), Error> {
        let (handle, text) = (request.handle(), &request.subject.source.text);
        let _flight = self.state.flights.start(handle, deadline)?;
        let known = self.state.cache.function(handle);
        let native = match &known {
            Some(function) => function.native.clone(),
            None => Arc::new(self.compile(request, handle, deadline)?),
        };
        // The latest text takes over, so that `inspect` shows the lines and names that its author sees.
        let record = match known.as_ref().map(|function| &function.record) {
            Some(record) if record.text.as_ref().is_some_and(|known| known.id == text.id) => record.clone(),
            _ => {
                let Subject { entry, static_names, .. } = request.subject.clone();
                let body =
                    HandleBody { text: text.key(), entry, static_names, statics, options: request.options };
                Record::new(
                    Kind::Handle,
                    handle,
                    serde_json::to_string(&body).map_err(fault)?,
                    Some(text.clone()),
                )
            }
        };
        let mut reply = SpecializeResult { cached: known.is_some(), ..native.reply.clone() };
        match self.state.store.save(&record) {
            Ok(warning) => reply.warnings.extend(warning),
            Err(error) if reply.cached => reply.warnings.push(error.message),
            Err(error) => return Err(error),
        }
        self.state.counters.cache_hits.add(reply.cached.into());
        let function = Function { record, native };
        if !self.state.cache.insert(handle, Item::Function(function.clone())) {
            reply
                .warnings
                .push("this specialization is larger than the whole cache, so its code is not kept".into());
        }
        Ok((function, reply))
    }

    /// The code behind a handle, if it is in the cache.
    #[inline]
    pub(crate) fn cached_function(&self, handle: &str) -> Option<Function> {
        let function = self.state.cache.function(Id::parse(handle)?)?;
        self.state.store.note_use(&function.record);
        Some(function)
    }

    /// The code behind a handle, compiled again if need be. The handle is not computed afresh, so it outlives
    /// any change in how handles are made.
    pub(crate) fn function(&self, handle: &str, control: &Control) -> Result<Function, Error> {
        if let Some(function) = self.cached_function(handle) {
            return Ok(function);
        }
        let deadline = self.compile_deadline(control);
        let record = self.handle_record(handle)?;
        let _flight = self.state.flights.start(record.id, deadline)?;
        if let Some(function) = self.state.cache.function(record.id) {
            return Ok(function);
        }
        let native =
            Arc::new(self.compile(&self.recorded_request(&record, deadline)?, record.id, deadline)?);
        let function = Function { record, native };
        self.state.cache.insert(function.record.id, Item::Function(function.clone()));
        Ok(function)
    }

    pub(crate) fn handle_record(&self, handle: &str) -> Result<Arc<Record>, Error> {
        let unknown =
            |why: &str| Error::new(ErrorKind::UnknownHandle, format!("{why}; specialize the program again"));
        let handle = Id::parse(handle).ok_or_else(|| unknown("that is not a handle"))?;
        match self.state.cache.get(handle) {
            Some(Item::Function(Function { record, .. }) | Item::Released(record)) => {
                self.state.store.note_use(&record);
                Ok(record)
            }
            _ => self.stored(Kind::Handle, handle, unknown),
        }
    }

    pub(crate) fn recorded_request(&self, record: &Record, deadline: Deadline) -> Result<Request, Error> {
        let HandleBody { entry, static_names, statics, options, .. } =
            serde_json::from_str(&record.body).map_err(fault)?;
        self.request(
            Subject { source: self.source_of(record, deadline)?, entry, static_names },
            statics,
            options,
            deadline,
        )
    }

    /// Frees a specialization's native code, once the calls that are running it have ended.
    pub fn release(&self, params: &ReleaseParams, _: &Control) -> Result<ReleaseResult, Error> {
        guarded(|| {
            let record = self.handle_record(&params.handle)?;
            let released = self.state.cache.function(record.id).is_some();
            self.state.cache.insert(record.id, Item::Released(record));
            Ok(ReleaseResult { released })
        })
    }
}
