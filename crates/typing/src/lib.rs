//! Type inference, match compilation and the prelude of Residua.

mod type_name;

pub use type_name::type_name;

use residua_core::{Name, Program, Span};
pub use residua_syntax::{Diagnostic, DiagnosticKind};

/// A well-typed program, from which any entry can be taken.
pub struct Checked {
    source: Box<str>,
}

/// Checks a program in the subset of OCaml.
pub fn check_source(source: &str) -> Result<Checked, Diagnostic> {
    Err(residua_syntax::Error::unsupported(Default::default(), "programs").render(source))
}

/// Checks a JSON term, which becomes the entry `main`.
pub fn check_term(json: &str) -> Result<Checked, Diagnostic> {
    check_source(json)
}

impl Checked {
    /// The name and type of each top-level function, in source order.
    pub fn functions(&self) -> Vec<(Name, String)> {
        Vec::new()
    }

    /// Equal for programs that differ only in layout, comments and the names of local variables.
    pub fn canonical_bytes(&self) -> &[u8] {
        &[]
    }

    /// The monomorphic program that `entry` reaches.
    pub fn program(&self, entry: &str) -> Result<Program, Diagnostic> {
        Err(self.diagnostic(DiagnosticKind::Type, None, entry, ""))
    }

    /// Like [`Checked::program`] for an entry of any type: it has no `params`, and its type variables are opaque.
    pub fn open_program(&self, entry: &str) -> Result<Program, Diagnostic> {
        self.program(entry)
    }

    /// About how much heap this holds.
    pub fn bytes(&self) -> usize {
        self.source.len()
    }

    pub fn source(&self) -> &str {
        &self.source
    }

    /// The line and column at which `span` starts, both from 1.
    pub fn position(&self, span: Span) -> (u32, u32) {
        residua_syntax::position(&self.source, span.start)
    }

    /// The source at `span`, underlined and labelled.
    pub fn excerpt(&self, span: Span, label: &str) -> String {
        residua_syntax::excerpt(&self.source, residua_syntax::Span { start: span.start, end: span.end }, label)
    }

    /// Renders a fault that a later stage found.
    pub fn diagnostic(&self, kind: DiagnosticKind, span: Option<Span>, message: &str, label: &str) -> Diagnostic {
        let span = span.map_or_else(Default::default, |Span { start, end }| residua_syntax::Span { start, end });
        residua_syntax::Error::new(kind, span, message).label(label).render(&self.source)
    }
}
