//! `normalize`: a normal form as an OCaml program and as a JSON term, both checked to have the entry's type.

mod json;
mod ocaml;
mod surface;

use crate::control::Deadline;
use crate::errors::{diagnosed, fault, guarded, raw_value};
use crate::pipeline::{budgets, not_specialized};
use crate::{Control, Engine};
use residua_core::Program;
use residua_proto::{Error, ErrorKind, Limit, NormalizeParams, NormalizeResult, Options};
use residua_specialize::NormalForm;
use residua_typing::{Checked, Diagnostic, DiagnosticKind, check_source, check_term, type_name};
use surface::{Annotations, Surface};

impl Engine {
    /// Gives the long βη-normal form of an entry of any type.
    pub fn normalize(&self, params: &NormalizeParams, control: &Control) -> Result<NormalizeResult, Error> {
        guarded(|| {
            let deadline = self.compile_deadline(control);
            let subject = self.subject(params.program_members(), deadline)?;
            let checked = &subject.source.checked;
            let program = checked.open_program(&subject.entry).map_err(diagnosed)?;
            let (budgets, _) = budgets(Options::default(), &self.state.limits);
            match residua_specialize::normalize(&program, params.pure, budgets, &|| deadline.is_over()) {
                Ok(form) => write(&form, &program, checked, deadline),
                Err(residua_specialize::Error::TooLarge) => Err(Error::limit(
                    Limit::ProgramSize,
                    format!(
                        "`{}` has no normal form within the budgets: it may loop or recurse on an unknown \
                         value, which has no finite one; `specialize` can keep loops",
                        subject.entry
                    ),
                )),
                Err(error) => Err(not_specialized(error, &subject, deadline)),
            }
        })
    }
}

/// With the fewest annotations that keep the type.
fn write(
    form: &NormalForm,
    program: &Program,
    checked: &Checked,
    deadline: Deadline,
) -> Result<NormalizeResult, Error> {
    let (ty, declarations) = (type_name(&program.types, program.returns), checked.declarations());
    let entry = if program.entry.chars().all(is_word) { &program.entry } else { "main" };
    let mut obstacle = None;
    for annotations in [Annotations::None, Annotations::Outermost, Annotations::Everywhere] {
        deadline.check()?;
        let surface = Surface::of(form, program.returns, annotations).map_err(unwritable)?;
        let ocaml = ocaml::program(&surface, &declarations, entry);
        let term = json::term(&surface, &declarations);
        match type_of(check_term(&term), "main")
            .and_then(|it| Ok([it, type_of(check_source(&ocaml), entry)?]))
        {
            Ok(types) if types.iter().all(|found| *found == ty) => {
                return Ok(NormalizeResult { ocaml, term: raw_value(term.into())?, ty });
            }
            Ok(_) => obstacle = Some(unwritable("another type hides one that it uses")),
            Err(error) if matches!(error.kind, DiagnosticKind::Nesting | DiagnosticKind::ProgramSize) => {
                let message = format!("the normal form is too large to read back: {}", error.message);
                return Err(Error::limit(Limit::ProgramSize, message));
            }
            Err(error) => {
                obstacle.get_or_insert_with(|| {
                    unwritable(format!("it uses something abstract, local or hidden ({})", error.message))
                });
            }
        }
    }
    Err(obstacle.unwrap_or_else(|| fault("no normal form was written")))
}

fn is_word(letter: char) -> bool {
    letter.is_ascii_alphanumeric() || "_'".contains(letter)
}

fn type_of(checked: Result<Checked, Diagnostic>, entry: &str) -> Result<String, Diagnostic> {
    checked?.open_program(entry).map(|program| type_name(&program.types, program.returns))
}

fn unwritable(why: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Unsupported, format!("the normal form cannot be written down: {why}"))
}

/// Runs `work` with room on the stack, however deep the recursion has gone.
fn deep<T>(work: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(128 << 10, 4 << 20, work)
}
