//! What users see: each function's scheme, the source marked up, and why a `[@static]` cannot hold.

use crate::calls::FunctionId;
use crate::graph::{Reason, Why};
use crate::{Analysis, Time};
use residua_core::{Hint, Name, Span, TermId, TermKind};
use residua_syntax::{Diagnostic, DiagnosticKind, Error, underline};
use residua_typing::Checked;
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;

/// Of a longer chain, the middle is left out.
const MAX_STEPS: usize = 12;

pub struct Report {
    /// The binding time of the entry's result.
    pub returns: String,
    /// The name and scheme of each function that the entry reaches, in source order. A local function is
    /// named `outer.inner`.
    pub functions: Vec<(String, String)>,
    /// The source, with `^` under what is dynamic and `~` under what may vary.
    pub annotated: String,
}

fn surface(Span { start, end }: Span) -> residua_syntax::Span {
    residua_syntax::Span { start, end }
}

impl Analysis<'_> {
    /// `checked` is where the program came from. Fails at the first `[@static]` of a dynamic value.
    pub fn report(&self, checked: &Checked) -> Result<Report, Diagnostic> {
        if let Some((hint, _)) = self.broken_hints().min_by_key(|(_, span)| *span) {
            return Err(self.broken_hint(hint, checked).render(checked.source()));
        }
        let annotated = underline(checked.source(), self.marks());
        Ok(Report { returns: self.show_result(), functions: self.functions(), annotated })
    }

    /// The error for the `[@static]` at `span`, if a dynamic value reaches it.
    pub fn explain_hint(&self, span: Span, checked: &Checked) -> Option<Diagnostic> {
        let (hint, _) = self.broken_hints().find(|(_, at)| *at == Some(span))?;
        Some(self.broken_hint(hint, checked).render(checked.source()))
    }

    fn broken_hints(&self) -> impl Iterator<Item = (TermId, Option<Span>)> {
        let hints = self
            .program
            .terms
            .iter()
            .filter(|(_, term)| matches!(term.kind, TermKind::Hint(Hint::Static, _)));
        hints.filter(|(id, _)| self.whole_time(*id) == Time::Dynamic).map(|(id, term)| (id, term.span))
    }

    fn functions(&self) -> Vec<(String, String)> {
        let Self { program, calls, .. } = self;
        let name = |function: FunctionId| {
            let term = &program.terms[calls.functions[function].term.expand()?];
            let TermKind::Lambda(lambda) = &term.kind else { return None };
            lambda.name.clone().filter(|name| !matches!(&**name, "for" | "while"))
        };
        let mut found = Vec::new();
        for binder in calls.binders.values() {
            let Some(lambda) = binder.value.expand() else { continue };
            let Some(own) = calls.function.get(&lambda).copied().and_then(name) else { continue };
            let span = program.terms[lambda].span;
            if span.is_some() || own == program.entry {
                let outer = name(binder.owner).map_or(String::new(), |outer: Name| format!("{outer}."));
                let scheme = match self.schemes.get(&lambda) {
                    Some(scheme) => self.show_scheme(program.terms[lambda].ty, scheme),
                    None => self.show_times(self.shapes[lambda]),
                };
                found.push((span, format!("{outer}{own}"), scheme));
            }
        }
        found.sort();
        found.dedup();
        // A name may be defined twice, and a function is copied for each type that it is used at.
        let mut counts = FxHashMap::<String, usize>::default();
        let numbered = found.into_iter().map(|(_, name, scheme)| {
            let count = counts.entry(name.clone()).and_modify(|count| *count += 1).or_insert(1);
            (if *count == 1 { name } else { format!("{name} ({count})") }, scheme)
        });
        numbered.collect()
    }

    /// One span may have become many terms. Its mark is that of its tests if it has any, else that of its
    /// operations, else that of its variables.
    fn marks(&self) -> Vec<(residua_syntax::Span, char)> {
        let mut marks = BTreeMap::new();
        let mut mark = |span: Span, new: (u8, Time)| {
            marks.entry(span).and_modify(|old| *old = new.max(*old)).or_insert(new);
        };
        for (id, term) in &self.program.terms {
            let Some(span) = term.span else { continue };
            let ranked = match &term.kind {
                TermKind::If(test, ..) | TermKind::Switch { on: test, .. } => (3, self.time(*test)),
                TermKind::Prim(_, operands) => {
                    let times = operands.iter().chain([&id]).map(|&operand| self.time(operand));
                    (2, times.max().unwrap_or_default())
                }
                &TermKind::Field { of, tag, index } | &TermKind::SetField { of, tag, index, .. } => {
                    (2, self.time(of).max(self.time_of_cell(of, tag, index)))
                }
                // The prelude's work is shown where it is asked for.
                TermKind::App(function, _) => match self.calls.lambda(self.program, *function) {
                    Some(lambda) if self.program.terms[lambda].span.is_none() => {
                        let time = self.time(id);
                        self.program.terms[*function].span.into_iter().for_each(|name| mark(name, (2, time)));
                        (2, time)
                    }
                    _ => (2, Time::Static),
                },
                TermKind::Var(_) if self.calls.lambda(self.program, id).is_none() => (1, self.time(id)),
                TermKind::Hint(Hint::Dynamic, _) => (2, Time::Dynamic),
                TermKind::Var(_) | TermKind::Literal(_) => (1, Time::Static),
                _ => (2, Time::Static),
            };
            mark(span, ranked);
        }
        marks.into_iter().map(|(span, (_, time))| (surface(span), [' ', '~', '^'][time as usize])).collect()
    }

    fn time_of_cell(&self, of: TermId, tag: u32, index: u32) -> Time {
        let cell = |_| self.layouts.top(self.layouts.part(self.shapes[of], tag, index));
        self.layouts
            .write(self.shapes[of], tag, index)
            .map(cell)
            .map_or(Time::Static, |it| self.solution.time(it))
    }

    fn broken_hint(&self, hint: TermId, checked: &Checked) -> Error {
        let is_dynamic = |&var: &_| self.solution.time(var) == Time::Dynamic;
        let first = self.layouts.data(self.shapes[hint]).find(is_dynamic);
        let chain = first.map_or_else(Vec::new, |var| self.graph.chain(&self.solution, var));
        let cause = match chain.first() {
            Some(&Reason { why: Why::Input, at }) => {
                format!("the dynamic input `{}`", self.program.params[at as usize].name)
            }
            _ => "a `[@dynamic]`".into(),
        };
        let help = match chain.first() {
            Some(&Reason { why: Why::Input, at }) => {
                format!("make `{}` static, or remove the hint", self.program.params[at as usize].name)
            }
            _ => "remove the hint".into(),
        };
        let mut seen = FxHashSet::default();
        let steps = chain.into_iter().filter_map(|reason| self.step(reason, checked));
        let steps: Vec<_> = steps.filter(|(span, _)| seen.insert((span.start, span.end))).collect();
        let span = self.program.terms[hint].span.map(surface).unwrap_or_default();
        let message = format!("this `[@static]` cannot hold: its value depends on {cause}");
        let error = Error::new(DiagnosticKind::BindingTime, span, message)
            .label("this must be known at specialization time");
        let is_shown = |number: usize| number <= MAX_STEPS / 2 || number + MAX_STEPS / 2 > steps.len();
        let shown = (1..).zip(&steps).filter(|(number, _)| is_shown(*number));
        shown
            .fold(error, |error, (number, (span, text))| error.related(*span, format!("{number}. {text}")))
            .help(help)
    }

    fn step(&self, Reason { why, at }: Reason, checked: &Checked) -> Option<(residua_syntax::Span, String)> {
        let text = match why {
            Why::Plain => return None,
            Why::Input => {
                let name = &self.program.params[at as usize].name;
                let span = checked.parameter_span(&self.program.entry, at as usize)?;
                return Some((surface(span), format!("`{name}` is a dynamic input")));
            }
            Why::Hint => "this is made dynamic",
            Why::Operand => "this is computed from it",
            Why::Argument => "it is passed on here",
            Why::Through => "it goes through this function",
            Why::Choice => "it decides this test, and so which value is chosen",
            Why::Control => "it decides this test, and so what is written or raised",
            Why::Stored => "it decides what is stored here",
            Why::Raised => "it decides whether this raises",
        };
        Some((surface(self.program.terms[TermId::from_u32(at)].span?), text.into()))
    }
}
