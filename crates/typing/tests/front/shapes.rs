//! The shapes of core terms that the specializer relies on.

use crate::support::compile;
use residua_core::{Literal, Program, TermId, TermKind};

/// The value of the program's last top-level definition, as an S-expression.
fn lowered(source: &str) -> String {
    let program = compile(source).unwrap();
    let (mut at, mut last) = (program.root, program.root);
    while let TermKind::Let { value, body, .. } = program.terms[at].kind {
        (at, last) = (body, value);
    }
    show(&program, last)
}

fn show(program: &Program, id: TermId) -> String {
    let kind = &program.terms[id].kind;
    let name = |name: &Option<residua_core::Name>| name.as_deref().unwrap_or("_").to_string();
    let head = match kind {
        TermKind::Var(index) => return format!("#{}", index.0),
        TermKind::Literal(Literal::Int(value)) => return value.to_string(),
        TermKind::Lambda(it) => format!(
            "fun {} [{}]",
            name(&it.name),
            it.params.iter().map(|it| name(&it.name)).collect::<Vec<_>>().join(" ")
        ),
        TermKind::Let { name: bound, .. } => format!("let {}", name(bound)),
        TermKind::Prim(prim, _) => format!("{prim:?}").replace("Binary(", "").replace(')', ""),
        TermKind::Field { index, .. } => format!("field {index}"),
        TermKind::Switch { cases, .. } => {
            format!("switch {:?}", cases.iter().map(|(key, _)| key).collect::<Vec<_>>())
        }
        _ => format!("{kind:?}").split(['(', ' ']).next().unwrap().to_lowercase(),
    };
    let mut parts = vec![head];
    kind.for_each_child(|child, _| parts.push(show(program, child)));
    format!("({})", parts.join(" "))
}

#[test]
fn operators_become_primitives() {
    insta::assert_snapshot!(lowered("let main a b = let r = ref a in incr r; !r > b && a |> ( = ) 1"), @"(fun main [a b] (let r (construct #1) (seq (setfield #0 (Add (field 0 #0) 1)) (if (Lt #1 (field 0 #0)) (Eq 1 #2) 0))))");
    insta::assert_snapshot!(lowered("let main a = a + 1 > a * 2"), @"(fun main [a] (let _ (Mul #0 2) (Lt #0 (Add #1 1))))");
}

#[test]
fn loops_become_tail_recursive_functions() {
    insta::assert_snapshot!(lowered("let main n = for i = 1 to n do ignore i done"), @"(fun main [n] (let _ 1 (letrec (fun for [i] (seq (seq #0 0) (if (Lt #0 #3) (app #1 (Add #0 1)) 0))) (if (Le #1 #2) (app #0 #1) 0))))");
    insta::assert_snapshot!(lowered("let main b = while b do () done"), @"(fun main [b] (letrec (fun while [_] (if #2 (seq 0 (app #1 0)) 0)) (app #0 0)))");
}

#[test]
fn matches_become_decision_trees_with_joins() {
    insta::assert_snapshot!(lowered("let main a = function [] -> a | x :: _ -> x + a"), @"(fun main [a _] (switch [0, 1] #0 #1 (let x (field 0 #0) (Add #0 #2))))");
    insta::assert_snapshot!(lowered("let main a b = 1 + match a, b with 0, 0 -> 0 | x, _ -> x * 2"), @"(fun main [a b] (Add 1 (app (fun _ [_] (let _ (fun _ [x] (Mul #0 2)) (switch [0] #3 (switch [0] #2 0 (app #0 #3)) (app #0 #3)))) 0)))");
    insta::assert_snapshot!(lowered("let main = function 'a' .. 'z' | '_' -> 1 | _ -> 0"), @"(fun main [_] (switch [95] #0 1 (if (And (Le 97 #0) (Le #0 122)) 1 0)))");
}
