//! JSON terms.

use crate::support::outcome;
use residua_typing::{DiagnosticKind, check_term};

fn run(json: &str, arguments: &[i64]) -> String {
    let program = check_term(json).and_then(|term| term.program("main"));
    outcome(&program.unwrap_or_else(|error| panic!("{error}")), arguments)
}

#[test]
fn the_kernel() {
    let power = r#"{"fix": {"lam": {"lam": {"if": [{"prim": ["=", {"var": 1}, {"int": 0}]}, {"int": 1},
        {"prim": ["*", {"var": 0}, {"app": [{"var": 2}, {"prim": ["-", {"var": 1}, {"int": 1}]}, {"var": 0}]}]}]}}}}"#;
    assert_eq!(run(power, &[3, 2]), "8");
    let params = check_term(power).unwrap().program("main").unwrap().params;
    assert_eq!([&*params[0].name, &*params[1].name], ["0", "1"]);
    let polymorphic = r#"{"let": [{"lam": {"var": 0}}, {"tuple": [{"app": [{"var": 0}, {"int": 1}]}, {"app": [{"var": 0}, {"bool": true}]}]}]}"#;
    assert_eq!(run(polymorphic, &[]), "(1, true)");
}

#[test]
fn literals() {
    let json = r#"{"tuple": [{"int": -9223372036854775808}, {"int": "7"}, {"int": 1e3}, {"float": 0.1}, {"float": 2}, {"float": "-inf"},
        {"unit": null}, {"char": "\u003c"}, {"char": 200}, {"string": "a\n\\u003c\/\u00e9"}, {"string": {"hex": "ff00"}},
        {"string": {"base64": "aGk="}}, {"list": [{"int": 1}]}, {"array": [{"bool": false}]}]}"#;
    let expected = r#"((-9223372036854775808), 7, 1000, 0.1, 2.0, neg_infinity, (), '<', '\xc8', "a\n\\u003c/\xc3\xa9", "\xff\x00", "hi", [1], [|false|])"#;
    assert_eq!(run(json, &[]), expected);
}

#[test]
fn data_and_control() {
    let sum = r#"{"lam": {"match": [{"prim": ["List.init", {"var": 0}, {"prim": ["succ"]}]}, ["[]", 0, {"prim": ["None"]}],
        ["::", 2, {"prim": ["Some", {"prim": ["+", {"var": 1}, {"prim": ["List.length", {"var": 0}]}]}]}]]}}"#;
    assert_eq!([run(sum, &[0]), run(sum, &[5])], ["None", "(Some 5)"]);
    let caught = r#"{"annot": [{"lam": {"try": [{"prim": ["/", {"int": 6}, {"dynamic": {"var": 0}}]},
        {"match": [{"var": 0}, ["Failure", 1, {"int": 0}], ["_", 0, {"proj": [1, 2, {"tuple": [{"unit": null}, {"int": -1}]}]}]]}]}}, "int -\u003e int"]}"#;
    assert_eq!([run(caught, &[2]), run(caught, &[0])], ["3", "(-1)"]);
    let inline = r#"{"declare": ["type t = A of {x : int}", {"lam": {"match": [{"prim": ["A", {"record": [["x", {"var": 0}]]}]},
        ["A", 1, {"field": [{"var": 0}, "x"]}]]}}]}"#;
    assert_eq!(run(inline, &[7]), "7");
    let declared = r#"{"declare": ["module M = struct\n\ttype t = { mutable n : int } end type u = U of M.t * int",
        {"lam": {"let": [{"record": [["M.n", {"var": 0}]]}, {"seq": [{"set_field": [{"var": 0}, "n", {"int": 4}]},
        {"prim": ["U", {"var": 0}, {"field": [{"var": 0}, "M.n"]}]}]}]}}]}"#;
    assert_eq!(run(declared, &[1]), "(U ({n = 4}, 4))");
    assert_eq!(
        check_term(declared).unwrap().declarations(),
        "module M = struct\ntype t = { mutable n : int }\nend\ntype u = U of M.t * int\n"
    );
}

#[test]
fn depth() {
    let nested = |depth: usize| {
        format!(r#"{{"lam": {}{{"var": 0}}{}}}"#, r#"{"prim": ["succ", "#.repeat(depth), "]}".repeat(depth))
    };
    assert_eq!(run(&nested(5000), &[1]), "5001");
    assert_eq!(check_term(&nested(100_000)).err().map(|error| error.kind), Some(DiagnosticKind::Nesting));
}

#[test]
fn errors() {
    let terms = [
        r#"{"lam": {"var": 1}}"#,
        r#"{"lam": {"var": -1}}"#,
        r#"{"lambda": {"var": 0}}"#,
        r#"{"lam": 3}"#,
        r#"{"if": [{"bool": true}, {"int": 1}]}"#,
        r#"{"int": 1, "bool": true}"#,
        r#"{"int": 1.5}"#,
        r#"{"prim": ["List.mpa"]}"#,
        r#"{"prim": ["+", {"int": 1}, {"float": 1}]}"#,
        r#"{"lam": {"var": 0}}"#,
        r#"{"annot": [{"int": 1}, "int ->"]}"#,
        r#"{"fix": {"var": 0}}"#,
        r#"{"declare": ["let x = 1", {"int": 1}]}"#,
        r#"{"list": [{"int": 1}"#,
    ];
    let error = |json: &&str| check_term(json).and_then(|term| term.program("main")).map(drop).unwrap_err();
    let rendered: Vec<_> =
        terms.iter().map(error).map(|error| format!("{:?}: {error}\n", error.kind)).collect();
    insta::assert_snapshot!(rendered.join("\n"));
}
