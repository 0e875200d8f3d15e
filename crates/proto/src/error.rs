//! The JSON-RPC error object.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

/// Why a request failed: a `message` for a person, and `data.kind` for a program.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Error {
    /// A standard JSON-RPC code for a malformed request, else the code of its kind.
    pub code: i32,
    pub message: String,
    #[serde(default)]
    pub data: Box<ErrorData>,
}

/// The kind of an error, and the members that go with that kind.
#[derive(Clone, Debug, Default, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct ErrorData {
    pub kind: ErrorKind,
    /// The member or method that is unknown, missing or malformed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub member: Option<String>,
    /// The known name nearest to an unknown one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub nearest: Option<String>,
    /// Counted from 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub line: Option<u32>,
    /// Counted from 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub column: Option<u32>,
    /// The message with its source excerpt.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rendered: Option<String>,
    /// Where a bad value is, as `static.filter[3].jt`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path: Option<String>,
    /// The type that a bad value should have had.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expected: Option<String>,
    /// What stood in its place.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub found: Option<String>,
    /// The constructor of the exception, as `Division_by_zero`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub exception: Option<String>,
    /// The exception's argument: an array if it has several, and null if it has none.
    #[serde(default, deserialize_with = "even_null", skip_serializing_if = "Option::is_none")]
    pub payload: Option<Box<RawValue>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub limit: Option<Limit>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ErrorKind {
    BadRequest,
    Syntax,
    Type,
    Unsupported,
    BindingTime,
    BadValue,
    Exception,
    Limit,
    UnknownHandle,
    UnknownProgram,
    Busy,
    Unauthorized,
    // A kind from a later release reads as this one.
    #[default]
    #[serde(other)]
    Internal,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Limit {
    Time,
    Memory,
    Stack,
    RequestSize,
    ReplySize,
    Nesting,
    ProgramSize,
}

fn even_null<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Option<Box<RawValue>>, D::Error> {
    Box::deserialize(deserializer).map(Some)
}

impl ErrorKind {
    /// As it is written on the wire.
    pub fn name(self) -> &'static str {
        self.describe().0
    }

    /// The JSON-RPC code. `bad_request` also has those of [`Error::parse`], [`Error::invalid_request`] and
    /// [`Error::unknown_method`].
    pub fn code(self) -> i32 {
        self.describe().1
    }

    fn describe(self) -> (&'static str, i32) {
        match self {
            Self::BadRequest => ("bad_request", -32602),
            Self::BadValue => ("bad_value", -32602),
            Self::Internal => ("internal", -32603),
            Self::Syntax => ("syntax", -32001),
            Self::Type => ("type", -32002),
            Self::Unsupported => ("unsupported", -32003),
            Self::BindingTime => ("binding_time", -32004),
            Self::Exception => ("exception", -32005),
            Self::Limit => ("limit", -32006),
            Self::UnknownHandle => ("unknown_handle", -32007),
            Self::UnknownProgram => ("unknown_program", -32008),
            Self::Busy => ("busy", -32009),
            Self::Unauthorized => ("unauthorized", -32010),
        }
    }
}

impl Error {
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        let data = Box::new(ErrorData { kind, ..ErrorData::default() });
        Self { code: kind.code(), message: message.into(), data }
    }

    /// The request is not JSON.
    pub fn parse(message: impl Into<String>) -> Self {
        Self { code: -32700, ..Self::bad_request(message) }
    }

    /// The request is JSON, but not JSON-RPC.
    pub fn invalid_request(message: impl Into<String>) -> Self {
        Self { code: -32600, ..Self::bad_request(message) }
    }

    pub fn unknown_method(method: &str) -> Self {
        Self { code: -32601, ..Self::unknown_name("method", method, crate::METHODS.iter().copied()) }
    }

    /// The method's parameters are wrong.
    pub fn bad_request(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::BadRequest, message)
    }

    /// A `bad_request` that is about one member.
    pub fn bad_member(member: &str, message: impl Into<String>) -> Self {
        let mut error = Self::bad_request(message);
        error.data.member = Some(member.into());
        error
    }

    /// A `bad_request` for a `what` (a member, a method) called `name`, with the nearest of those `known`.
    pub fn unknown_name<'a>(what: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        let name: String = name.chars().take(80).collect();
        let nearest = crate::nearest(&name, known);
        let hint = nearest.map(|nearest| format!("; the nearest known one is `{nearest}`"));
        let mut error =
            Self::bad_member(&name, format!("unknown {what} `{name}`{}", hint.unwrap_or_default()));
        error.data.nearest = nearest.map(String::from);
        error
    }

    pub fn limit(limit: Limit, message: impl Into<String>) -> Self {
        let mut error = Self::new(ErrorKind::Limit, message);
        error.data.limit = Some(limit);
        error
    }

    pub fn busy(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Busy, message)
    }

    pub fn unauthorized(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Unauthorized, message)
    }

    pub fn internal(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Internal, message)
    }

    pub fn kind(&self) -> ErrorKind {
        self.data.kind
    }
}

/// The source excerpt where there is one, else the message.
impl std::fmt::Display for Error {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(self.data.rendered.as_deref().unwrap_or(&self.message))
    }
}

impl std::error::Error for Error {}
