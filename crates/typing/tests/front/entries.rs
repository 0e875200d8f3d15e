//! What callers see of a program: its functions, an entry's parameters, and its identity.

use crate::support::{checked, compile, run};
use residua_typing::type_name;

fn signature(source: &str) -> String {
    let program = compile(source).unwrap();
    let params =
        program.params.iter().map(|param| format!("{}: {}", param.name, type_name(&program.types, param.ty)));
    format!("({}) {}", params.collect::<Vec<_>>().join(", "), type_name(&program.types, program.returns))
}

#[test]
fn parameters_go_by_name_or_else_by_position() {
    assert_eq!(signature("let main a (b : float) = a + truncate b"), "(a: int, b: float) int");
    assert_eq!(
        signature("let main (a, b) () ((_ :: _) as l) = a + b :: l"),
        "(0: int * int, 1: unit, l: int list) int list"
    );
    assert_eq!(signature("let main n = function [] -> n | x :: _ -> x + 1"), "(n: int, 1: int list) int");
    assert_eq!(signature("let main = List.map succ"), "(0: int list) int list");
    assert_eq!(
        signature("let main = let k = ref 1 in fun x -> incr k; fun y -> x + y"),
        "(x: int, y: int) int"
    );
    assert_eq!(signature("let main (x : char) x = x + 1"), "(0: char, x: int) int");
    assert_eq!(
        signature("module M = struct type 'a t = A of 'a end let main x = M.A (x + 1)"),
        "(x: int) int M.t"
    );
}

#[test]
fn functions_are_listed_with_their_types() {
    let program = checked("let f x = x  let n = 1  let compose f g x = f (g x)  let f (a, b) = [| a; b |]");
    let functions: Vec<_> = program.functions().iter().map(|(name, ty)| format!("{name} : {ty}")).collect();
    assert_eq!(functions, ["compose : ('a -> 'b) -> ('c -> 'a) -> 'c -> 'b", "f : 'a * 'a -> 'a array"]);
}

#[test]
fn an_open_entry_may_have_any_type() {
    let program = checked("let s f g x = f x (g x)  let k a _ = a  let main = s k k");
    for (entry, ty) in [("k", "'a -> 'b -> 'a"), ("main", "'a -> 'a")] {
        let open = program.open_program(entry).unwrap();
        crate::well_typed::check(&open);
        assert_eq!((open.params.len(), type_name(&open.types, open.returns).as_str()), (0, ty));
    }
}

#[test]
fn definitions_that_may_have_effects_are_kept() {
    assert_eq!(run("let unused = 1 / 0  let main x = x + 1", &[1]), "raise Division_by_zero");
    assert_eq!(run("let r = ref 1  let main x = x + !r  let () = r := 5;; incr r", &[1]), "7");
    let size = |source: &str| compile(source).unwrap().terms.len();
    assert_eq!(
        size("let t = [| 1 |]  let r = ref 0  let f l = List.sort compare l  let main x = x + 1"),
        size("let main x = x + 1")
    );
}

#[test]
fn a_local_exception_leaves_as_it_was_declared() {
    assert_eq!(
        run("let main n = let exception Stop of int in if n > 0 then raise (Stop n) else n", &[2]),
        "raise (Stop 2)"
    );
}

#[test]
fn integers_have_64_bits() {
    let source = r#"let main () = (max_int + 1 = min_int, string_of_int min_int, -9223372036854775808,
        List.map int_of_string_opt ["9223372036854775807"; "9223372036854775808"; "-9223372036854775809"; "0xFFFFFFFFFFFFFFFF"])"#;
    let expected = r#"(true, "-9223372036854775808", (-9223372036854775808), [(Some 9223372036854775807); None; None; (Some (-1))])"#;
    assert_eq!(run(source, &[0]), expected);
}

#[test]
fn declarations_are_given_without_the_values() {
    let source =
        "type t = A (* one *) | B  let x = 1  module M = struct let y = 2 exception E of t end  open M";
    assert_eq!(
        checked(source).declarations(),
        "type t = A | B\nmodule M = struct\nexception E of t\nend\nopen M\n"
    );
}

#[test]
fn identity_ignores_layout_comments_and_local_names() {
    let bytes = |source: &str| checked(source).canonical_bytes().to_vec();
    let original = "type r = { a : int }\nlet main n = let m = n + 1 in match { a = m }, 0 with { a }, 0 | _, a -> assert (a > m)";
    let alike = "(* hi *) type r={a:int};;\r\n\r\nlet main = fun n ->\n let k=(n+0x1) in\n match {a=k},0 with {a=z},0|_,z -> assert(z>k)";
    assert_eq!(bytes(original), bytes(alike));
    let changes = [
        ("main", "other"),
        ("main n = let m = n", "main k = let m = k"),
        ("type r", "type s"),
        ("n + 1", "n + 2"),
        ("n + 1", "n - 1"),
        ("n + 1", "(n [@dynamic]) + 1"),
        ("a > m", "a > n"),
        ("a > m", "m > a"),
        ("{ a : int }", "{ mutable a : int }"),
        ("(a > m)", "(a > m) [@@residual]"),
    ];
    for (from, to) in changes {
        assert_ne!(bytes(original), bytes(&original.replace(from, to)), "{to}");
    }
    assert_ne!(bytes("let f x = 0. let g = f"), bytes("let f x = -0. let g = f"));
    assert_ne!(
        bytes("let f = function (a, b, 0) | (a, b, _) -> a - b"),
        bytes("let f = function (a, b, 0) | (b, a, _) -> a - b")
    );
}

/// Stored handles are made from these bytes.
#[test]
fn identity_is_stable() {
    let program = checked(
        "type t = A of int  let rec main n = if n = 0 then A 1 else match main (n - 1) with A k -> A (k * 2)",
    );
    insta::assert_snapshot!(program.canonical_bytes().escape_ascii().to_string());
}
