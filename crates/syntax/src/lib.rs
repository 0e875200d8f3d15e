//! The parser for Residua's subset of OCaml.

mod diagnostic;

pub use diagnostic::{Diagnostic, DiagnosticKind, Error, Result, excerpt, position};

/// Byte offsets into the source.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Span {
    pub start: u32,
    pub end: u32,
}
