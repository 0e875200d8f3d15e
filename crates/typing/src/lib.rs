//! Type inference, match compilation and the prelude of Residua: from source text or a JSON term to a
//! monomorphic core program.
//!
//! ```text
//! text or JSON ─ residua_syntax ─ infer ─ Checked ─ lower (for one entry) ─ residua_core::Program
//! ```

mod budget;
mod canonical;
pub mod components;
mod infer;
mod intrinsic;
mod layered;
mod lower;
mod prelude;
mod scope;
mod tree;
mod type_name;

pub use residua_syntax::{Diagnostic, DiagnosticKind, Interrupt};
pub use type_name::type_name;

use lower::Entry;
use residua_core::{Name, Program, Span};
use residua_syntax::Error;
use residua_syntax::ast::Tree;
use rustc_hash::{FxHashMap, FxHashSet};
use scope::Meaning;
use tree::{NodeId, Tables};

/// A well-typed program, from which any entry can be taken.
pub struct Checked {
    source: Box<str>,
    is_text: bool,
    tables: Tables,
    root: NodeId,
    entries: Vec<Entry>,
    canonical: Box<[u8]>,
}

/// Checks a program in the subset of OCaml.
pub fn check_source(source: &str) -> Result<Checked, Diagnostic> {
    check_source_until(source, Interrupt::NEVER)
}

pub fn check_source_until(source: &str, interrupt: Interrupt) -> Result<Checked, Diagnostic> {
    residua_syntax::parse(source, interrupt)
        .and_then(|ast| check(source, &ast, true, interrupt))
        .map_err(|error| error.render(source))
}

/// Checks a JSON term, which becomes the entry `main`.
pub fn check_term(json: &str) -> Result<Checked, Diagnostic> {
    check_term_until(json, Interrupt::NEVER)
}

pub fn check_term_until(json: &str, interrupt: Interrupt) -> Result<Checked, Diagnostic> {
    let json = &residua_syntax::unescape_ascii(json);
    residua_syntax::parse_term(json, interrupt)
        .and_then(|ast| check(json, &ast, false, interrupt))
        .map_err(|error| error.render(json))
}

fn check(source: &str, ast: &Tree, is_text: bool, interrupt: Interrupt) -> Result<Checked, Error> {
    let infer::Inferred { tables, scope, root, resolution, .. } =
        infer::infer(ast, Some(prelude::prelude()), interrupt)?;
    let values: FxHashMap<_, _> = Entry::strict_values(&tables, root).collect();
    let (mut entries, mut seen) = (Vec::new(), FxHashSet::default());
    for defined in scope.entries().iter().rev().filter(|defined| defined.exported) {
        if let Meaning::Value(var) = defined.meaning
            && seen.insert(defined.name)
            && tables.vars.owns(var)
        {
            entries.push(Entry::new(&tables, defined.name, var, values.get(&var).copied()));
        }
    }
    entries.reverse();
    let canonical = canonical::canonical_bytes(ast, &resolution, &entries);
    Ok(Checked { source: source.into(), is_text, tables, root, entries, canonical })
}

impl Checked {
    /// The name and type of each top-level function, in source order.
    pub fn functions(&self) -> Vec<(Name, String)> {
        let show = |entry: &Entry| type_name::Namer::new(&self.tables).show(self.tables.vars[entry.var].ty);
        self.function_entries().map(|entry| (entry.name.clone(), show(entry))).collect()
    }

    fn function_entries(&self) -> impl Iterator<Item = &Entry> {
        let is_function = |entry: &&Entry| self.tables.arrow_parts(self.tables.vars[entry.var].ty).is_some();
        self.entries.iter().filter(move |entry| !self.is_text || is_function(entry))
    }

    /// Equal for programs that differ only in layout, comments and the names of local variables.
    pub fn canonical_bytes(&self) -> &[u8] {
        &self.canonical
    }

    /// The monomorphic program that `entry` reaches.
    pub fn program(&self, entry: &str) -> Result<Program, Diagnostic> {
        self.program_until(entry, Interrupt::NEVER)
    }

    pub fn program_until(&self, entry: &str, interrupt: Interrupt) -> Result<Program, Diagnostic> {
        self.lower(entry, false, interrupt)
    }

    /// Like [`Checked::program`] for an entry of any type: it has no `params`, and its type variables are opaque.
    pub fn open_program(&self, entry: &str) -> Result<Program, Diagnostic> {
        self.lower(entry, true, Interrupt::NEVER)
    }

    fn lower(&self, name: &str, open: bool, interrupt: Interrupt) -> Result<Program, Diagnostic> {
        let entry = self.entries.iter().find(|entry| &*entry.name == name).ok_or_else(|| self.no_entry(name));
        let program = entry
            .and_then(|entry| lower::lower(&self.tables, self.root, entry, open, self.is_text, interrupt));
        program.map_err(|error| error.render(&self.source))
    }

    fn no_entry(&self, name: &str) -> Error {
        let names = || self.function_entries().map(|entry| &*entry.name);
        let listed = names().take(20).map(|name| format!("`{name}`")).collect::<Vec<_>>().join(", ");
        let (span, known) = match self.function_entries().last() {
            Some(last) => (self.tables.vars[last.var].span, format!("its functions are {listed}")),
            None => (Default::default(), "it has no functions".into()),
        };
        Error::typing(span, format!("the program does not define the entry `{name}`: {known}"))
            .maybe_help(infer::nearest(name, names()))
            .help(format!("define `{name}`, or choose another entry"))
    }

    /// The top-level declarations of types and exceptions, inside their modules, as source text.
    pub fn declarations(&self) -> String {
        let parse = if self.is_text { residua_syntax::parse } else { residua_syntax::parse_term };
        parse(&self.source, Interrupt::NEVER)
            .map(|ast| residua_syntax::declarations(&self.source, &ast))
            .unwrap_or_default()
    }

    /// About how much heap this holds.
    pub fn bytes(&self) -> usize {
        2 * self.source.len() + self.canonical.len() + self.tables.bytes() + 128 * self.entries.len()
    }

    pub fn source(&self) -> &str {
        &self.source
    }

    /// Where the source names a parameter of an entry, or else the entry.
    pub fn parameter_span(&self, entry: &str, position: usize) -> Option<Span> {
        let entry = self.entries.iter().find(|it| &*it.name == entry && self.is_text)?;
        let span = entry.parameters.get(position).map_or(self.tables.vars[entry.var].span, |it| it.1);
        Some(Span { start: span.start, end: span.end })
    }

    /// The line and column at which `span` starts, both from 1.
    pub fn position(&self, span: Span) -> (u32, u32) {
        residua_syntax::position(&self.source, span.start)
    }

    /// The source at `span`, underlined and labelled.
    pub fn excerpt(&self, span: Span, label: &str) -> String {
        residua_syntax::excerpt(&self.source, surface(span), label)
    }

    /// Renders a fault that a later stage found.
    pub fn diagnostic(
        &self,
        kind: DiagnosticKind,
        span: Option<Span>,
        message: &str,
        label: &str,
    ) -> Diagnostic {
        Error::new(kind, span.map(surface).unwrap_or_default(), message).label(label).render(&self.source)
    }
}

fn surface(Span { start, end }: Span) -> residua_syntax::Span {
    residua_syntax::Span { start, end }
}
