//! The printed forms of random modules give the modules' answers.

use super::{Case, cases};
use crate::{Module, print};
use residua_core::{Datum, Ground, Pool, eval};

fn before_and_after(case: &Case) -> [Module; 2] {
    [case.module.clone(), case.optimized()]
}

#[test]
fn printed_ocaml_gives_the_same_answers() {
    for case in cases(150) {
        for module in before_and_after(&case) {
            let text = print::ocaml(&module);
            let program = residua_typing::check_source(&text).and_then(|checked| checked.program("main"));
            let program = program.unwrap_or_else(|error| panic!("seed {}: {error:?}\n{text}", case.seed));
            for (args, wanted) in &case.calls {
                let limits = eval::Limits { memory: 1 << 28, frames: 100_000 };
                let outcome =
                    eval::run(&program, &Pool::new(), &args.map(Ground::Int), limits, &|| false).unwrap();
                let got = match outcome.result {
                    Ok(Ground::Int(number)) => Ok(number),
                    Err(Ground::Tag(tag)) => Err(tag),
                    Err(Ground::Ref(id)) if let Datum::Block { tag, .. } = outcome.pool[id] => Err(tag),
                    other => panic!("{other:?}"),
                };
                assert_eq!(got, *wanted, "seed {}, on {args:?}\n{text}\n{}", case.seed, print::ir(&module));
            }
        }
    }
}

#[test]
fn printed_c_gives_the_same_answers() {
    for case in cases(12) {
        let module = &before_and_after(&case)[usize::from(case.seed % 3 > 0)];
        let rows: Vec<_> = case
            .calls
            .iter()
            .map(|(args, _)| args.map(|arg| format!("{{.i = {}u}}", arg as u64)).join(", "))
            .collect();
        let calls: String = rows.iter().map(|row| format!("show((residua_value[]){{{row}}});\n")).collect();
        let driver = r#"
            static void show(residua_value *args) {
              residua_context cx = {0};
              residua_value result;
              if (residua_run(&cx, args, &result) == RESIDUA_RAISED) printf("Err(%d)\n", (int)result.p->head);
              else printf("Ok(%lld)\n", (long long)result.i);
              residua_release(&cx);
            }"#;
        let text = format!("{}{driver}\nint main(void) {{\n{calls}}}\n", print::c(module).unwrap());
        let Some(output) = gcc::run(&text) else { return };
        let wanted: String = case.calls.iter().map(|(_, answer)| format!("{answer:?}\n")).collect();
        assert_eq!(output, wanted, "seed {}\n{text}", case.seed);
    }
}

#[path = "../../tests/source/gcc.rs"]
mod gcc;
