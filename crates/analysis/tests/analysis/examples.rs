//! Schemes, marks and errors. In every program `s` is static and `d` is dynamic.

use crate::{analyze, load, report};
use residua_core::TermKind;
use residua_typing::DiagnosticKind;

fn returns(source: &str) -> String {
    report(source, &["s"]).unwrap().returns
}

fn result(body: &str) -> String {
    returns(&format!("let main (s : int) (d : int) = {body}"))
}

/// Snapshots the whole report of each program.
fn explained(name: &str, sources: &[&str]) {
    let explain = |source: &&str| {
        let report = report(source, &["s"]).unwrap();
        let schemes: String = report.functions.iter().map(|(name, it)| format!("{name} : {it}\n")).collect();
        format!("{}{schemes}result : {}\n", report.annotated, report.returns)
    };
    insta::assert_snapshot!(name, sources.iter().map(explain).collect::<Vec<_>>().join("\n"), "reports");
}

const POWER: &str = "let rec power n x = if n = 0 then 1 else x * power (n - 1) x\n";

#[test]
fn each_use_of_a_function_has_its_own_binding_times() {
    let source = format!("{POWER}let main s d = (power s 2, power s d, power d 2, power 2 s)");
    assert_eq!(returns(&source), "int^S * int^D * int^D * int^S");
    assert_eq!(result("List.length [d; d] + s, List.length (List.init d succ)"), "int^S * int^D");
    assert_eq!(result("let twice f x = f (f x) in twice succ s, twice (( + ) d) s"), "int^S * int^D");
}

#[test]
fn so_has_each_recursive_call() {
    // With one binding time for all calls of `f`, the second component would depend on `d`.
    let swaps = "let rec f n x y = if n = 0 then x else (ignore (f (n - 1) y x); x)\n";
    assert_eq!(returns(&format!("{swaps}let main (s : int) (d : int) = f s d s, f s s d")), "int^D * int^S");
    let mutual = "let rec a n x = if n = 0 then x else (ignore (b n x); x) and b n (x : int) = a (n - 1) (x [@dynamic])\n";
    assert_eq!(returns(&format!("{mutual}let main s = a s s")), "static");
}

#[test]
fn data_can_be_partly_static() {
    assert_eq!(result("List.map (fun x -> (x, x * d)) [s; 2]"), "(int^S * int^D) list^S");
    assert_eq!(result(r#"List.assoc "b" ["a", (s, d); "b", (1, 2)]"#), "int^S * int^D");
    assert_eq!(result("Array.make s d"), "int^D array^S");
    assert_eq!(result("if s > 0 then Some d else None"), "int^D option^S");
    assert_eq!(result("if d > 0 then Some s else None"), "dynamic");
}

#[test]
fn state_is_dynamic_if_dynamic_control_writes_it() {
    assert_eq!(result("let r = ref s in for i = 1 to s do r := !r + i done; !r"), "static");
    assert_eq!(result("let r = ref s in for _ = 1 to d do incr r done; !r"), "dynamic");
    assert_eq!(result("let r = ref s in let bump () = incr r in if d > 0 then bump (); !r"), "dynamic");
    assert_eq!(result("let r = ref s in let alias = r in alias := d; !r"), "dynamic");
    assert_eq!(result("let a = ref s and b = ref s in incr (if d > 0 then a else b); !a"), "dynamic");
    assert_eq!(result("let r = ref s in (try ignore (1 / d); incr r with _ -> ()); !r"), "dynamic");
    let own = "let main s d = if d > 0 then (let r = ref 0 in for i = 1 to s do r := !r + i done; (!r [@static]) * d)
               else String.length (string_of_int s [@static])";
    assert_eq!(returns(own), "dynamic");
}

#[test]
fn exceptions_carry_binding_times() {
    assert_eq!(result("try List.assoc s [1, 2] with Not_found -> 0"), "static");
    assert_eq!(result("try List.assoc d [1, 2] with Not_found -> 0"), "dynamic");
    assert_eq!(result("try (if d > 0 then raise Exit); s with Exit -> 0"), "dynamic");
    assert_eq!(result("assert (d > 0); s"), "static");
    let boxed = |first: &str, then: &str| {
        let catch = format!("try raise (Box r) with Box inner -> {then}");
        returns(&format!("exception Box of int ref  let main s d = let r = ref {first} in ({catch}); !r"))
    };
    assert_eq!(boxed("(ignore (d + 1); s)", "incr inner"), "varying");
    assert_eq!(boxed("s", "inner := d"), "dynamic");
    assert_eq!(boxed("s", "if d > 0 then incr inner"), "dynamic");
}

#[test]
fn schemes() {
    explained(
        "schemes",
        &[
            &format!("{POWER}let main s d = power s d"),
            "let rec f x y = if x = 0 then 1 else f y (x - 1)\nlet main s d = f s s, f s d",
            "let swap (a, b) = (b, a)
let rec length = function [] -> 0 | _ :: rest -> 1 + length rest
let rec map f = function [] -> [] | x :: rest -> f x :: map f rest
let main (s : int list) d = swap (length s, map (fun x -> x + d) s)",
            "type point = { x : int; y : float }
let store cell v = cell := v
let main s d =
  let shifted p = { p with x = p.x + d } and cell = ref 0. in
  store cell s;
  shifted { x = 1; y = !cell }",
        ],
    );
}

#[test]
fn marks() {
    explained(
        "marks",
        &[
            "type expr = Lit of int | Arg | Add of expr * expr | If of expr * expr * expr
let rec eval e arg =
  match e with
  | Lit n -> n (* é *)
  | Arg -> arg
  | Add (a, b) -> eval a arg + eval b arg
  | If (c, a, b) -> if eval c arg <> 0 then eval a arg else eval b arg
let main s d = eval s d",
            "let main s d =\r\n\tlet sum = ref 0 in\r\n\tfor i = 1 to d do sum := !sum + (i * i) + (s * s) done;\r\n\t!sum",
            "let main s (d : float array) =
  let sum = ref 0. in
  for i = 0 to Array.length s - 1 do
    if s.(i) <> 0. then sum := !sum +. (s.(i) *. d.(i))
  done;
  max !sum 0.",
        ],
    );
}

#[test]
fn a_hint_that_cannot_hold_shows_the_chain() {
    let sources = [
        "let rec power n x = if (n [@static]) = 0 then 1 else x * power (n - 1) x\nlet main s d =\n  let e = d + 1 in\n  power e s",
        "let main s d =\n  let steps = ref s in\n  if d > 0 then incr steps;\n  (!steps [@static])",
        "let forget x = (x [@dynamic])\nlet main (s : int) =\n  ([ 1; forget s ] [@static])",
        "let main s d =\n  let n =\n    try s / d with Division_by_zero -> 0 in\n  (n [@static])",
    ];
    let errors = sources.map(|source| report(source, &["s"]).err().unwrap());
    assert!(errors.iter().all(|error| error.kind == DiagnosticKind::BindingTime));
    insta::assert_snapshot!(errors.map(|error| error.rendered).join("\n\n"));
}

#[test]
fn a_term_is_static_if_no_dynamic_input_reaches_it() {
    let source = "let main s d =
        let rec fib n = if n < 2 then n else fib (n - 1) + fib (n - 2) in
        let out = ref 0 in
        let rec note n = if n > 0 then (out := d; note (n - 1)) in
        let table = Array.init s fib in
        note s; fib s + fib d + table.(d)";
    let (_, program) = load(source);
    let analysis = analyze(&program, &["s"]);
    let calls = program
        .terms
        .iter()
        .filter(|(id, term)| matches!(term.kind, TermKind::App(..)) && analysis.is_static(*id));
    let texts: Vec<_> = calls
        .filter_map(|(_, term)| term.span)
        .map(|at| &source[at.start as usize..at.end as usize])
        .collect();
    assert_eq!(texts, ["Array.init s fib", "fib s"]);
}
