//! OCaml itself as the oracle: for the front end and the reference interpreter, and for printed residuals.

use crate::law::{PATIENCE, with};
use crate::pipeline::{self, Answer};
use crate::search::seeds;
use crate::values::{self, CUT};
use residua_core::{Pool, Program};
use residua_specialize::Budgets;
use residua_testgen::{Inputs, Integers, Random};
use std::io::Write;
use std::path::Path;
use std::process::Command;

/// A module that prints `label` unless `source` gives `expected`. It holds the whole program, as each call
/// starts from fresh top-level definitions.
fn assertion(
    label: &str,
    source: &str,
    program: &Program,
    inputs: &Inputs,
    expected: &Answer,
) -> Option<String> {
    let mut pool = Pool::new();
    let values = pipeline::decode(program, inputs, &mut pool).unwrap();
    let arguments = program.params.iter().zip(values).map(|(param, value)| {
        value.map_or("()".into(), |value| values::show(&program.types, param.ty, &pool, value))
    });
    let call = format!("main {}", arguments.collect::<Vec<_>>().join(" "));
    let (returned, raised) = match expected {
        Answer::Value(text) if !text.ends_with(CUT) => {
            (format!("bits ({call}) = bits (same_type (fun () -> {call}) {text})"), "false".into())
        }
        Answer::Exception(_) => {
            (format!("ignore ({call}); false"), format!("is_named {:?} e", expected.exception_name()?))
        }
        _ => return None,
    };
    // A top-level definition may raise too.
    let module = format!("let module M = struct\n{source}\nlet holds = {returned}\nend in M.holds");
    Some(format!(
        "(* {label} *)\nlet () = if not (try {module} with e -> {raised}) then print_endline {label:?}\n"
    ))
}

/// `compare` would miss the sign of a zero.
const SUPPORT: &str = r#"
let same_type (_ : unit -> 'a) (value : 'a) = value
let rec leaves value =
  if Obj.is_int value then [ string_of_int (Obj.obj value) ]
  else if Obj.tag value = Obj.string_tag then [ Obj.obj value ]
  else if Obj.tag value = Obj.double_tag then
    let x : float = Obj.obj value in [ if x = x then Printf.sprintf "%h" x else "nan" ]
  else Printf.sprintf "%d/%d" (Obj.tag value) (Obj.size value) :: List.concat_map leaves (Array.to_list (Obj.obj value))
let bits value = leaves (Obj.repr value)
let is_named name e = List.hd (List.rev (String.split_on_char '.' (Printexc.exn_slot_name e))) = name
"#;

/// `residual` says whether OCaml runs the printed residual or the program itself.
fn agrees_with_ocaml(name: &str, residual: bool) {
    if Command::new("ocaml").arg("-version").output().is_err() {
        // Written directly, as the harness hides what a passing test prints.
        writeln!(
            std::io::stderr().lock(),
            "skipped: comparing {name} with OCaml, as `ocaml` is not installed"
        )
        .unwrap();
        return;
    }
    let mut seeds = seeds(40).peekable();
    while let Some(&first) = seeds.peek() {
        let mut script = SUPPORT.to_owned();
        for seed in seeds.by_ref().take(40) {
            let case = residua_testgen::program(&mut Random::new(seed), Integers::Narrow);
            let mut source = case.source.to_string();
            let fail = |failure| -> ! { panic!("seed {seed}: {failure}\n{}", case.source) };
            let mut program = pipeline::load(&source, "main").unwrap_or_else(|failure| fail(failure));
            let inputs = with(&case.statics, &case.calls[0]);
            let expected =
                pipeline::evaluate(&program, &inputs, PATIENCE).unwrap_or_else(|failure| fail(failure));
            if residual {
                let budgets = Budgets { steps: 200_000, ..Budgets::default() };
                let module =
                    pipeline::specialize(&program, &case.statics, budgets).and_then(pipeline::optimize);
                source = residua_ir::print::ocaml(&module.unwrap_or_else(|failure| fail(failure)));
                program = pipeline::reload(&source, "main").unwrap_or_else(|failure| fail(failure));
            }
            script.extend(assertion(&format!("seed {seed} differs"), &source, &program, &inputs, &expected));
        }
        let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join(format!("{name}_from_{first}.ml"));
        std::fs::write(&path, script + "let () = print_string \"agreed\"\n").unwrap();
        let output = Command::new("ocaml").args(["-w", "-a"]).arg(&path).output().unwrap();
        let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        assert!(said == "agreed", "ocaml -w -a {}\n{said:.2000}", path.display());
        std::fs::remove_file(path).unwrap();
    }
}

#[test]
fn eval_agrees() {
    agrees_with_ocaml("programs", false);
}

#[test]
fn printed_residuals_agree() {
    agrees_with_ocaml("residuals", true);
}
