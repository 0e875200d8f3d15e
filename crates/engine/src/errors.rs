//! The other crates' failures, in the protocol's terms.

use crate::Limits;
use residua_jit::{CallError, CompileError};
use residua_proto::{Error, ErrorKind, Limit, RawValue};
use residua_typing::{Diagnostic, DiagnosticKind};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

/// Turns a panic into an `internal` error. What requests share is changed only under locks that cover no
/// code that could panic, so the other requests go on unharmed.
#[inline]
pub(crate) fn guarded<T>(work: impl FnOnce() -> Result<T, Error>) -> Result<T, Error> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let cause =
            panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
        Err(fault(cause.unwrap_or("a panic")))
    })
}

#[cold]
pub(crate) fn fault(cause: impl std::fmt::Display) -> Error {
    let cause: String = cause.to_string().chars().take(2000).collect();
    Error::internal(format!("a fault in Residua stopped this request: {cause}"))
}

pub(crate) fn diagnosed(Diagnostic { kind, message, line, column, rendered }: Diagnostic) -> Error {
    let mut error = match kind {
        DiagnosticKind::Syntax => Error::new(ErrorKind::Syntax, message),
        DiagnosticKind::Type => Error::new(ErrorKind::Type, message),
        DiagnosticKind::Unsupported => Error::new(ErrorKind::Unsupported, message),
        DiagnosticKind::BindingTime => Error::new(ErrorKind::BindingTime, message),
        DiagnosticKind::ProgramSize => Error::limit(Limit::ProgramSize, message),
        DiagnosticKind::Time => Error::limit(Limit::Time, message),
        DiagnosticKind::Nesting => Error::limit(Limit::Nesting, message),
    };
    (error.data.line, error.data.column, error.data.rendered) = (Some(line), Some(column), Some(rendered));
    error
}

pub(crate) fn not_compiled(error: CompileError) -> Error {
    match error {
        CompileError::Invalid(_) => fault(error),
        CompileError::TooLarge => Error::limit(Limit::ProgramSize, error.to_string()),
        CompileError::Interrupted => Error::limit(Limit::Time, error.to_string()),
        CompileError::System(_) => Error::busy(error.to_string()),
    }
}

/// A caller with a deadline of its own words `Interrupted` itself.
#[cold]
pub(crate) fn stopped(error: CallError, limits: &Limits) -> Error {
    match error {
        CallError::Interrupted => out_of_time(limits.call_time),
        CallError::Memory => out_of_memory(limits),
        CallError::Stack => Error::limit(
            Limit::Stack,
            format!("the call needs more than {} of stack", size(limits.stack_bytes)),
        ),
        CallError::Busy => Error::busy("other calls hold the memory that this one needs; try again"),
        _ => fault(error),
    }
}

#[cold]
pub(crate) fn out_of_time(allowed: Duration) -> Error {
    Error::limit(Limit::Time, format!("the request did not finish within {} ms", allowed.as_millis()))
}

#[cold]
pub(crate) fn out_of_memory(limits: &Limits) -> Error {
    Error::limit(Limit::Memory, format!("the call needs more than {} of memory", size(limits.heap_bytes)))
}

#[cold]
pub(crate) fn reply_too_large(limits: &Limits) -> Error {
    Error::limit(Limit::ReplySize, format!("the reply would be larger than {}", size(limits.reply_bytes)))
}

pub(crate) fn size(bytes: usize) -> String {
    match bytes.trailing_zeros() {
        20.. => format!("{} MiB", bytes >> 20),
        10.. => format!("{} KiB", bytes >> 10),
        _ => format!("{bytes} bytes"),
    }
}

/// JSON that the engine wrote itself.
pub(crate) fn raw_value(json: Vec<u8>) -> Result<Box<RawValue>, Error> {
    RawValue::from_string(String::from_utf8(json).map_err(fault)?).map_err(fault)
}
