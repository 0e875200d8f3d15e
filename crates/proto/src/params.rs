//! What each method takes. Text is borrowed from the request where it has no escapes.

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::value::RawValue;
use std::borrow::Cow;

/// How integers beyond ±2^53 come back.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum BigInts {
    Number,
    String,
}

/// The specializer's budgets. When one runs out, the loop or call responsible is left as a loop or call.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Options {
    /// Evaluation steps.
    #[serde(default, deserialize_with = "count", skip_serializing_if = "Option::is_none")]
    pub steps: Option<u64>,
    /// Bytes of static data that evaluation builds.
    #[serde(default, deserialize_with = "count", skip_serializing_if = "Option::is_none")]
    pub memory: Option<u64>,
    /// Operations of the residual.
    #[serde(default, deserialize_with = "count", skip_serializing_if = "Option::is_none")]
    pub residual_ops: Option<u64>,
    /// Operations that unrolling one loop or recursion may produce.
    #[serde(default, deserialize_with = "count", skip_serializing_if = "Option::is_none")]
    pub unroll_ops: Option<u64>,
}

/// A view of a specialization.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Show {
    Ocaml,
    Ir,
    Clif,
    Asm,
    C,
    Decisions,
}

/// The members that name a program: one of the first three, and perhaps an entry.
#[derive(Clone, Copy, Debug, Default)]
pub struct ProgramMembers<'a> {
    pub source: Option<&'a str>,
    pub term: Option<&'a RawValue>,
    pub program: Option<&'a str>,
    pub entry: Option<&'a str>,
}

/// Declares a method's parameters, with the member that every request may have.
macro_rules! params {
    ($(#[$doc:meta])* $name:ident $(<$life:lifetime>)? { $($members:tt)* }) => {
        $(#[$doc])*
        #[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
        #[serde(deny_unknown_fields)]
        pub struct $name $(<$life>)? {
            $($members)*
            /// With `"string"`, integers beyond ±2^53 in a program's values come back as strings.
            #[serde(skip_serializing_if = "Option::is_none")]
            pub big_ints: Option<BigInts>,
        }
    };
}

/// The same, for a method that takes a program. Serde cannot flatten a struct that holds raw JSON.
macro_rules! program_params {
    ($(#[$doc:meta])* $name:ident<$life:lifetime> { $($members:tt)* }) => {
        params! {
            $(#[$doc])*
            $name<$life> {
                /// The program as text. Give one of `source`, `term` and `program`.
                #[serde(skip_serializing_if = "Option::is_none")]
                pub source: Option<Cow<$life, str>>,
                /// The program as a JSON term.
                #[serde(borrow, skip_serializing_if = "Option::is_none")]
                pub term: Option<&$life RawValue>,
                /// An id from `define` or `prepare`.
                #[serde(skip_serializing_if = "Option::is_none")]
                pub program: Option<Cow<$life, str>>,
                /// A top-level function; `main` by default.
                #[serde(skip_serializing_if = "Option::is_none")]
                pub entry: Option<Cow<$life, str>>,
                $($members)*
            }
        }

        impl $name<'_> {
            pub fn program_members(&self) -> ProgramMembers<'_> {
                ProgramMembers {
                    source: self.source.as_deref(),
                    term: self.term,
                    program: self.program.as_deref(),
                    entry: self.entry.as_deref(),
                }
            }
        }
    };
}

params! {
    /// Asks which version is running.
    PingParams {}
}

params! {
    /// Checks a program and gives it an id.
    DefineParams<'a> {
        /// The program as text. Give this or `term`.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub source: Option<Cow<'a, str>>,
        /// The program as a JSON term.
        #[serde(borrow, skip_serializing_if = "Option::is_none")]
        pub term: Option<&'a RawValue>,
    }
}

program_params! {
    /// Specializes a program to the inputs that are known, and compiles what remains.
    SpecializeParams<'a> {
        /// An object: the known inputs, by parameter name.
        #[serde(rename = "static", borrow, skip_serializing_if = "Option::is_none")]
        pub statics: Option<&'a RawValue>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub options: Option<Options>,
    }
}

params! {
    /// Runs a specialization.
    CallParams<'a> {
        #[serde(borrow)]
        pub handle: Cow<'a, str>,
        /// An array in parameter order, or an object by name.
        #[serde(borrow, skip_serializing_if = "Option::is_none")]
        pub args: Option<&'a RawValue>,
        /// At most the daemon's own limit, which is the default.
        #[serde(default, deserialize_with = "count", skip_serializing_if = "Option::is_none")]
        pub timeout_ms: Option<u64>,
    }
}

/// Runs a specialization once for each row.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct CallBatchParams<'a> {
    #[serde(borrow)]
    pub handle: Cow<'a, str>,
    /// An array of rows, each like the `args` of `call`.
    #[serde(borrow)]
    pub rows: &'a RawValue,
    /// For the whole batch. At most the daemon's own limit, which is the default.
    #[serde(default, deserialize_with = "count", skip_serializing_if = "Option::is_none")]
    pub timeout_ms: Option<u64>,
    /// With `"string"`, integers beyond ±2^53 in a program's values come back as strings.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub big_ints: Option<BigInts>,
}

program_params! {
    /// Runs a program in the reference interpreter. Nothing is compiled.
    EvalParams<'a> {
        /// An array in parameter order, or an object by name.
        #[serde(borrow, skip_serializing_if = "Option::is_none")]
        pub args: Option<&'a RawValue>,
        /// At most the daemon's own limit, which is the default.
        #[serde(default, deserialize_with = "count", skip_serializing_if = "Option::is_none")]
        pub timeout_ms: Option<u64>,
    }
}

params! {
    /// Shows what a specialization became.
    InspectParams<'a> {
        #[serde(borrow)]
        pub handle: Cow<'a, str>,
        /// The views wanted; `ocaml` if there are none.
        #[serde(default, deserialize_with = "one_or_many")]
        pub show: Vec<Show>,
    }
}

/// Times a specialization against the same program with nothing static.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MeasureParams<'a> {
    #[serde(borrow)]
    pub handle: Cow<'a, str>,
    /// An array of typical rows, each like the `args` of `call`.
    #[serde(borrow)]
    pub rows: &'a RawValue,
    /// For the whole measurement. At most the daemon's own limit, which is the default.
    #[serde(default, deserialize_with = "count", skip_serializing_if = "Option::is_none")]
    pub timeout_ms: Option<u64>,
    /// With `"string"`, integers beyond ±2^53 in a program's values come back as strings.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub big_ints: Option<BigInts>,
}

program_params! {
    /// Says what is sure to be static, before any value is known.
    AnalyzeParams<'a> {
        /// The parameters that will be known.
        #[serde(default, deserialize_with = "or_default")]
        pub static_names: Vec<String>,
    }
}

program_params! {
    /// Readies a program for many specializations to the same parameters.
    PrepareParams<'a> {
        /// The parameters that will be known.
        #[serde(default, deserialize_with = "or_default")]
        pub static_names: Vec<String>,
    }
}

program_params! {
    /// Gives the long βη-normal form of an entry of any type.
    NormalizeParams<'a> {
        /// Takes unknown functions to be pure, which gives the call-by-name form.
        #[serde(default, deserialize_with = "or_default", skip_serializing_if = "std::ops::Not::not")]
        pub pure: bool,
    }
}

params! {
    /// Frees a specialization's native code. The handle stays valid.
    ReleaseParams<'a> {
        #[serde(borrow)]
        pub handle: Cow<'a, str>,
    }
}

params! {
    /// Reads the counters.
    StatsParams {}
}

/// A fraction is rounded up: callers compute these, as in `seconds * 1000`.
fn count<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<u64>, D::Error> {
    let Some(number) = Option::<serde_json::Number>::deserialize(deserializer)? else { return Ok(None) };
    let rounded = || number.as_f64().filter(|number| *number >= 0.0).map(|number| number.ceil() as u64);
    number.as_u64().or_else(rounded).map(Some).ok_or_else(|| serde::de::Error::custom("a negative number"))
}

/// `null` is as good as leaving the member out.
fn or_default<'de, D: Deserializer<'de>, T: Deserialize<'de> + Default>(
    deserializer: D,
) -> Result<T, D::Error> {
    Option::deserialize(deserializer).map(Option::unwrap_or_default)
}

fn one_or_many<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<Show>, D::Error> {
    let text = <&RawValue>::deserialize(deserializer)?.get();
    let views = if text.starts_with('"') {
        serde_json::from_str(text).map(|view| vec![view])
    } else {
        serde_json::from_str(text).map(Option::unwrap_or_default)
    };
    views.map_err(serde::de::Error::custom)
}
