//! Residua as a library: specialize, cache and call, with no daemon.

mod config;
mod control;

pub use config::{Config, Limits, Store};
pub use control::Control;
pub use residua_proto as proto;
pub use residua_proto::Error;

use residua_proto::*;

/// Cheap to clone; clones share the cache and the store.
#[derive(Clone)]
pub struct Engine {}

macro_rules! pending {
    ($($name:ident: $params:ty => $result:ty,)*) => {$(
        pub fn $name(&self, _: &$params, _: &Control) -> Result<$result, Error> {
            Err(Error::internal("not available yet"))
        }
    )*};
}

impl Engine {
    pub fn new(_: Config) -> Result<Self, Error> {
        Ok(Self {})
    }

    /// Does the work that would otherwise slow the first request.
    pub fn warm_up(&self) {}

    pub fn ping(&self) -> PingResult {
        PingResult { version: env!("CARGO_PKG_VERSION").into(), protocol: PROTOCOL, tcp: None, http: None }
    }

    pub fn stats(&self) -> Stats {
        Stats::default()
    }

    /// Runs `method` and appends the JSON of its result to `out`. After an error, `out` is as it was.
    pub fn answer(&self, method: &str, _params: &str, _: &Control, _out: &mut Vec<u8>) -> Result<(), Error> {
        Err(Error::unknown_method(method))
    }

    /// Like `answer`, but gives `None` rather than wait or take long.
    pub fn try_answer(&self, _: &str, _: &str, _: &Control, _: &mut Vec<u8>) -> Option<Result<(), Error>> {
        None
    }

    /// Takes and returns an Arrow IPC stream.
    pub fn call_columns(
        &self,
        _handle: &str,
        _stream: &[u8],
        _timeout_ms: Option<u64>,
        _: &Control,
    ) -> Result<Vec<u8>, Error> {
        Err(Error::internal("not available yet"))
    }

    /// The parameters of a program's entry, in order.
    pub fn parameters(&self, _: ProgramMembers, _: &Control) -> Result<Vec<Parameter>, Error> {
        Err(Error::internal("not available yet"))
    }

    pending! {
        define: DefineParams => DefineResult,
        specialize: SpecializeParams => SpecializeResult,
        call: CallParams => ValueResult,
        call_batch: CallBatchParams => CallBatchResult,
        eval: EvalParams => ValueResult,
        inspect: InspectParams => InspectResult,
        measure: MeasureParams => MeasureResult,
        analyze: AnalyzeParams => AnalyzeResult,
        prepare: PrepareParams => PrepareResult,
        normalize: NormalizeParams => NormalizeResult,
        release: ReleaseParams => ReleaseResult,
    }
}
