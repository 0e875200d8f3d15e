//! What each method gives back. Later releases may add members.

use crate::{Error, ErrorData};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use std::collections::BTreeMap;

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct PingResult {
    pub version: String,
    pub protocol: u32,
    /// The address on which the daemon serves JSON lines over TCP, if it does.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tcp: Option<String>,
    /// The address on which it serves HTTP, if it does.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub http: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct DefineResult {
    /// An opaque id, for the `program` member of other requests.
    pub program: String,
    /// The type of each top-level function, by name.
    pub functions: BTreeMap<String, String>,
    /// What went wrong without stopping the request, such as a store that could not be written.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct SpecializeResult {
    /// An opaque id, the same for the same program, entry, static values and options.
    pub handle: String,
    /// Whether the native code was there already.
    pub cached: bool,
    /// The dynamic parameters, in order.
    pub params: Vec<Parameter>,
    pub returns: String,
    /// The records and variants that the result can hold, by name: the fields of each constructor. A record
    /// has one constructor, whose name is empty.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub types: Declarations,
    pub stats: SpecializeStats,
    /// Budgets that ran out, and anything else that did not stop the request.
    #[serde(default)]
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub struct Parameter {
    pub name: String,
    #[serde(rename = "type")]
    pub ty: String,
}

pub type Declarations = BTreeMap<String, BTreeMap<String, Fields>>;

/// The types of a constructor's fields.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum Fields {
    Positional(Vec<String>),
    Named(BTreeMap<String, String>),
}

/// The size of a specialization, and what it cost when it was compiled.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize, JsonSchema)]
pub struct SpecializeStats {
    /// Instructions and terminators of the residual, constants aside.
    pub residual_ops: u64,
    pub residual_functions: u64,
    /// Instructions that allocate on the heap, those that only build an exception aside.
    pub allocation_sites: u64,
    pub code_bytes: u64,
    /// Evaluation steps of the specializer.
    pub steps: u64,
    /// The front end, where this request had to run it, and reading the static values.
    pub check_us: u64,
    pub specialize_us: u64,
    /// The passes over the residual, and its verification.
    pub optimize_us: u64,
    /// Code generation.
    pub compile_us: u64,
}

/// The result of `call` and of `eval`.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct ValueResult {
    pub value: Box<RawValue>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct CallBatchResult {
    /// One for each row; null where it failed.
    pub values: Vec<Box<RawValue>>,
    /// In the order of their rows.
    pub errors: Vec<RowError>,
}

/// An error object with the row that it is about.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct RowError {
    /// Counted from 0.
    pub row: u64,
    pub code: i32,
    pub message: String,
    pub data: Box<ErrorData>,
}

impl RowError {
    pub fn new(row: u64, Error { code, message, data }: Error) -> Self {
        Self { row, code, message, data }
    }
}

impl From<RowError> for Error {
    fn from(RowError { code, message, data, .. }: RowError) -> Self {
        Self { code, message, data }
    }
}

/// One member for each view that was asked for.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
pub struct InspectResult {
    /// A whole program, whose entry has the same name and takes the dynamic parameters.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ocaml: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ir: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clif: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub asm: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub c: Option<String>,
    /// What the specializer chose and why, against the source lines.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub decisions: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct MeasureResult {
    /// Mean time of a call of the specialization.
    pub specialized_ns: f64,
    /// Mean time of a call of the same program, compiled with nothing static.
    pub generic_ns: f64,
    /// `generic_ns / specialized_ns`.
    pub speedup: f64,
    /// The cost of specializing: every phase of `stats`, together.
    pub specialize_us: u64,
    /// The number of calls after which specializing has paid for itself; null if it never does.
    pub break_even_calls: Option<u64>,
    pub stats: SpecializeStats,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct AnalyzeResult {
    /// The binding time of the entry's result.
    pub returns: String,
    /// The binding-time scheme of each top-level function, by name.
    pub functions: BTreeMap<String, String>,
    /// The source, with what is dynamic marked.
    pub annotated: String,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct PrepareResult {
    /// An opaque id, for the `program` member of `specialize`.
    pub program: String,
    /// How many static computations were compiled. With none, the id is no faster than one from `define`.
    #[serde(default)]
    pub kernels: u64,
    /// What went wrong without stopping the request, such as a store that could not be written.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct NormalizeResult {
    pub ocaml: String,
    /// The same as a JSON term.
    pub term: Box<RawValue>,
    #[serde(rename = "type")]
    pub ty: String,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct ReleaseResult {
    /// Whether there was native code to free.
    pub released: bool,
}

/// Counters since the start, and the present size of the cache.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Stats {
    /// Specializations that were compiled to native code.
    pub compilations: u64,
    /// `specialize` requests that needed no compilation of their own.
    pub cache_hits: u64,
    /// Specializations whose native code is in the cache.
    pub cached_functions: u64,
    /// The size of that code.
    pub code_bytes: u64,
    pub cached_programs: u64,
    /// All that the cache holds: code, data, requests and programs.
    pub cache_bytes: u64,
    /// Entries that left the cache to make room.
    pub evictions: u64,
    /// Runs of native code, each row of a batch counting as one.
    pub calls: u64,
    /// Reads and writes of the store that failed, and damaged records.
    pub store_errors: u64,
}
