//! The parsers for Residua's subset of OCaml and for JSON terms. Both make the same [`ast::Tree`].

pub mod ast;
mod declarations;
mod diagnostic;
mod interrupt;
mod json;
mod lexer;
mod literal;
mod parser;
mod underline;

pub use declarations::declarations;
pub use diagnostic::{Diagnostic, DiagnosticKind, Error, Result, excerpt, position};
pub use interrupt::Interrupt;
pub use json::{parse_term, unescape_ascii};
pub use parser::parse;
pub use underline::underline;

/// How deep brackets, `begin` and `struct` may nest.
pub const MAX_BRACKETS: u32 = 10_000;
/// How deep any pass recurses. Each link of a chain of `let`, `;`, `else` or operators is a level.
pub const MAX_DEPTH: u32 = 100_000;
pub const MAX_TOKENS: usize = 2_000_000;

/// Runs one level of a recursion, on a new piece of stack if this one is nearly used up.
#[inline]
pub fn with_stack<T>(run: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(96 << 10, 2 << 20, run)
}

/// Byte offsets into the source.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Span {
    pub start: u32,
    pub end: u32,
}

impl Span {
    pub fn to(self, last: Self) -> Self {
        Self { start: self.start, end: last.end }
    }

    fn of(range: std::ops::Range<usize>) -> Self {
        Self { start: range.start as u32, end: range.end as u32 }
    }

    fn range(self) -> std::ops::Range<usize> {
        self.start as usize..self.end as usize
    }
}

/// Hashes as nothing, so that the hash of a tree does not depend on its layout.
impl std::hash::Hash for Span {
    fn hash<H: std::hash::Hasher>(&self, _: &mut H) {}
}
