//! The list of methods, which ties each name to its parameters and its result.

use crate::openrpc::Description;
use crate::params::*;
use crate::results::*;
use schemars::JsonSchema;
use serde::Serialize;
use serde::de::DeserializeOwned;

/// Implemented by the parameters of each method.
pub trait Method: Serialize + JsonSchema {
    const NAME: &'static str;
    type Result: Serialize + DeserializeOwned + JsonSchema;
}

macro_rules! methods {
    ($($name:literal: $params:ty => $result:ty,)*) => {
        /// The name of every method.
        pub const METHODS: &[&str] = &[$($name),*];

        $(impl Method for $params {
            const NAME: &'static str = $name;
            type Result = $result;
        })*

        pub(crate) fn describe_all(description: &mut Description) {
            $(description.add::<$params>();)*
        }
    };
}

methods! {
    "ping": PingParams => PingResult,
    "define": DefineParams<'_> => DefineResult,
    "specialize": SpecializeParams<'_> => SpecializeResult,
    "call": CallParams<'_> => ValueResult,
    "call_batch": CallBatchParams<'_> => CallBatchResult,
    "eval": EvalParams<'_> => ValueResult,
    "inspect": InspectParams<'_> => InspectResult,
    "measure": MeasureParams<'_> => MeasureResult,
    "analyze": AnalyzeParams<'_> => AnalyzeResult,
    "prepare": PrepareParams<'_> => PrepareResult,
    "normalize": NormalizeParams<'_> => NormalizeResult,
    "release": ReleaseParams<'_> => ReleaseResult,
    "stats": StatsParams => Stats,
}
