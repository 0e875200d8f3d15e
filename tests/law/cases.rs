//! The cases in `tests/cases` and `examples/workloads`: their answers, and what their residuals may hold.

use crate::law::with;
use crate::pipeline::{self, Answer, Failure, Native};
use crate::{root, values};
use residua_core::{Pool, Program};
use residua_ir::{Module, Stats, print};
use residua_specialize::Budgets;
use residua_testgen::Inputs;
use serde::Deserialize;
use serde_json::Value;

const FILES: [&str; 5] = [
    "tests/cases/language.json",
    "tests/cases/sharing.json",
    "tests/cases/termination.json",
    "examples/workloads/cases.json",
    "examples/interpreters/cases.json",
];
const PATIENCE: u64 = 2_000_000;

#[derive(Deserialize)]
struct Case {
    name: String,
    #[serde(default)]
    source: String,
    /// Beside the cases, instead of `source`.
    file: Option<String>,
    entry: String,
    #[serde(rename = "static")]
    statics: Inputs,
    calls: Vec<Call>,
    max_ops: Option<u64>,
    max_functions: Option<u64>,
    max_allocations: Option<u64>,
    /// Names of the interpreter's that must be gone.
    #[serde(default)]
    absent: Vec<String>,
    /// Tags that must be gone.
    #[serde(default)]
    erased: Vec<String>,
}

#[derive(Deserialize)]
struct Call {
    args: Inputs,
    #[serde(default)]
    value: Value,
    exception: Option<String>,
}

/// Checks each case whose name contains `LAW_ONLY`, and lists all that fail.
fn each_case(check: fn(&Case, &Program) -> Result<(), Failure>) {
    let (only, mut checked, mut failed) = (std::env::var("LAW_ONLY").unwrap_or_default(), 0, 0);
    for path in FILES.map(|file| root().join(file)) {
        let text = std::fs::read_to_string(&path).unwrap();
        let mut reader = serde_json::Deserializer::from_str(&text);
        reader.disable_recursion_limit();
        for mut case in Vec::<Case>::deserialize(&mut reader).unwrap() {
            if !case.name.contains(&only) {
                continue;
            }
            if let Some(file) = &case.file {
                case.source = std::fs::read_to_string(path.with_file_name(file)).unwrap();
            }
            let verdict =
                std::panic::catch_unwind(|| check(&case, &pipeline::load(&case.source, &case.entry)?));
            checked += 1;
            if let Err(failure) = verdict.unwrap_or_else(|_| Err(Failure::new("panic", "see above"))) {
                println!("FAIL {}: {failure}", case.name);
                failed += 1;
            }
        }
    }
    assert!(checked > 0 && failed == 0, "{failed} of {checked} cases failed");
}

fn expect(stage: &str, program: &Program, call: &Call, answer: Answer) -> Result<(), Failure> {
    let (agrees, expected) = match &call.exception {
        Some(name) => (answer.exception_name() == Some(name), Answer::Exception(name.clone())),
        None => {
            let (types, mut pool) = (&program.types, Pool::new());
            let value =
                values::decode(types, program.returns, &call.value, &mut pool).expect("a fitting value");
            let expected = Answer::Value(values::show(types, program.returns, &pool, value));
            (answer == expected, expected)
        }
    };
    let arguments = serde_json::json!(call.args).to_string();
    if agrees {
        Ok(())
    } else {
        Err(Failure::new(stage, format!("{arguments:.100} gave {answer}, not {expected}")))
    }
}

fn residual(program: &Program, statics: &Inputs) -> Result<Module, Failure> {
    pipeline::optimize(pipeline::specialize(program, statics, Budgets::default())?)
}

/// Runs `calls` natively, specialized to `statics`.
fn run_split(case: &Case, program: &Program, statics: &Inputs, calls: &[Call]) -> Result<(), Failure> {
    let module = residual(program, statics)?;
    let native = Native::compile(program, &module)?;
    let stage = format!("static {:?}", statics.keys().collect::<Vec<_>>());
    calls.iter().try_for_each(|call| {
        let mut dynamic = with(&case.statics, &call.args);
        dynamic.retain(|name, _| !statics.contains_key(name));
        expect(&stage, program, call, native.call(&dynamic, false)?)
    })
}

#[test]
fn eval_gives_the_answers() {
    each_case(|case, program| {
        case.calls.iter().try_for_each(|call| {
            expect(
                "eval",
                program,
                call,
                pipeline::evaluate(program, &with(&case.statics, &call.args), PATIENCE)?,
            )
        })
    });
}

#[test]
fn every_split_gives_the_answers() {
    each_case(|case, program| {
        run_split(case, program, &case.statics, &case.calls)?;
        if !case.statics.is_empty() {
            run_split(case, program, &Inputs::new(), &case.calls)?;
        }
        for call in case.calls.iter().take(if case.file.is_some() { 2 } else { usize::MAX }) {
            let inputs = with(&case.statics, &call.args);
            let mut splits: Vec<Inputs> =
                inputs.clone().into_iter().map(|input| [input].into_iter().collect()).collect();
            splits.push(inputs);
            splits.dedup();
            for statics in splits.iter().filter(|&statics| *statics != case.statics) {
                run_split(case, program, statics, std::slice::from_ref(call))?;
            }
        }
        Ok(())
    });
}

#[test]
fn residuals_are_small_and_print_as_programs() {
    each_case(|case, program| {
        let module = residual(program, &case.statics)?;
        let (stats, text) = (Stats::of(&module), print::ocaml(&module));
        let printed = pipeline::reload(&text, &case.entry)?;
        for call in case.calls.iter().take(3) {
            expect(
                "the printed residual",
                program,
                call,
                pipeline::evaluate(&printed, &call.args, PATIENCE)?,
            )?;
        }
        for (what, figure, ceiling) in [
            ("operations", stats.residual_ops, case.max_ops),
            ("functions", stats.residual_functions, case.max_functions),
            ("allocation sites", stats.allocation_sites, case.max_allocations),
        ] {
            if let Some(ceiling) = ceiling.filter(|&ceiling| figure > ceiling) {
                return Err(Failure::new("size", format!("{figure} {what}, over {ceiling}")));
            }
        }
        lacks(&text, &case.absent)
    });
}

#[test]
fn needless_tags_are_erased() {
    each_case(|case, program| match &case.erased[..] {
        [] => Ok(()),
        tags => lacks(&print::ocaml(&residual(program, &case.statics)?), tags),
    });
}

/// Strings do not count, and nor does the name of a module, such as `Int` in `Int.abs`.
fn lacks(ocaml: &str, names: &[String]) -> Result<(), Failure> {
    let unescaped = ocaml.replace("\\\\", "").replace("\\\"", "").replace("'\"'", "");
    let code = unescaped.split('"').step_by(2);
    let words = code.flat_map(|code| code.split(|c: char| !c.is_alphanumeric() && !"_.".contains(c)));
    match words.filter_map(|path| path.rsplit('.').next()).find(|word| names.iter().any(|name| name == word))
    {
        Some(name) => Err(Failure::new("the residual still has", name)),
        None => Ok(()),
    }
}
