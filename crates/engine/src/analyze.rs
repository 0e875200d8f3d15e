//! Binding times, from the names of the parameters that will be known.

use crate::control::Deadline;
use crate::errors::{diagnosed, guarded};
use crate::pipeline::Request;
use crate::{Control, Engine};
use residua_analysis::{Analysis, Report, Stopped};
use residua_core::Program;
use residua_proto::{AnalyzeParams, AnalyzeResult, Error, Limit, nearest};
use std::collections::HashSet;

impl Engine {
    /// Says what is sure to be static, before any value is known.
    pub fn analyze(&self, params: &AnalyzeParams, control: &Control) -> Result<AnalyzeResult, Error> {
        guarded(|| {
            let deadline = self.compile_deadline(control);
            let subject = self.subject(params.program_members(), deadline)?;
            let instance = self.instance(&subject, deadline)?;
            let analysis = binding_times(&instance.program, &params.static_names, deadline)?;
            let Report { returns, functions, annotated } =
                analysis.report(&subject.source.checked).map_err(diagnosed)?;
            Ok(AnalyzeResult { returns, functions: functions.into_iter().collect(), annotated })
        })
    }
}

pub(crate) fn binding_times<'p>(
    program: &'p Program,
    static_names: &[String],
    deadline: Deadline,
) -> Result<Analysis<'p>, Error> {
    let is_known = known_params(program, static_names)?;
    residua_analysis::analyze(program, &is_known, &|| deadline.is_over()).map_err(|stopped| match stopped {
        Stopped::TooLarge => {
            Error::limit(Limit::ProgramSize, "the program is too large for the analysis of binding times")
        }
        Stopped::Interrupted => deadline.error(),
    })
}

/// For a `[@static]` that the specializer found broken, the error with the chain from the dynamic input. There
/// is none if the cause is another, such as a budget.
pub(crate) fn broken_hint(
    error: &residua_specialize::Error,
    request: &Request,
    deadline: Deadline,
) -> Option<Error> {
    let &residua_specialize::Error::BindingTime { span: Some(span), .. } = error else { return None };
    let is_known: Vec<_> = request.values.iter().map(Option::is_some).collect();
    let analysis =
        residua_analysis::analyze(&request.instance.program, &is_known, &|| deadline.is_over()).ok()?;
    analysis.explain_hint(span, &request.subject.source.checked).map(diagnosed)
}

/// For each parameter of the entry, whether it is named.
pub(crate) fn known_params(program: &Program, static_names: &[String]) -> Result<Vec<bool>, Error> {
    let names = || program.params.iter().map(|param| &*param.name);
    let all: HashSet<_> = names().collect();
    if let Some(unknown) = static_names.iter().find(|name| !all.contains(name.as_str())) {
        let nearest = nearest(unknown, names());
        let listed: Vec<_> = names().take(20).map(|name| format!("`{name}`")).collect();
        let message = format!(
            "`{}` has no parameter `{unknown:.60}`: it has {}",
            program.entry,
            if listed.is_empty() { "none".into() } else { listed.join(", ") }
        );
        let mut error = Error::bad_member("static_names", message);
        error.data.nearest = nearest.map(String::from);
        return Err(error);
    }
    let named: HashSet<_> = static_names.iter().map(String::as_str).collect();
    Ok(names().map(|name| named.contains(name)).collect())
}
