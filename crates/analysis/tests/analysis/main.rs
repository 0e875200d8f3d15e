//! The analysis from outside: source text and the static names in, and what `explain` prints out.

mod examples;
mod limits;
mod property;
#[allow(dead_code, reason = "only its decoder is needed here")]
#[path = "../../../../tests/law/values.rs"]
mod values;

use residua_analysis::{Analysis, Report};
use residua_core::Program;
use residua_typing::{Checked, Diagnostic};

fn load(source: &str) -> (Checked, Program) {
    let checked = residua_typing::check_source(source).unwrap_or_else(|error| panic!("{error}"));
    let program = checked.program("main").unwrap_or_else(|error| panic!("{error}"));
    (checked, program)
}

fn analyze<'p>(program: &'p Program, static_names: &[&str]) -> Analysis<'p> {
    let is_known: Vec<_> = program.params.iter().map(|param| static_names.contains(&&*param.name)).collect();
    residua_analysis::analyze(program, &is_known, &|| false).unwrap()
}

fn report(source: &str, static_names: &[&str]) -> Result<Report, Diagnostic> {
    let (checked, program) = load(source);
    analyze(&program, static_names).report(&checked)
}
