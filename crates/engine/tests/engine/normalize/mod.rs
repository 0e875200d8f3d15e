//! `normalize`: worked examples, and its laws on random terms.

mod judge;
mod terms;

use super::*;
use residua_engine::proto::{ErrorKind, Limit};
use residua_testgen::{Integers, Random};

fn normalize(engine: &Engine, source: &str, pure: bool) -> Result<Value, Error> {
    ask(engine, "normalize", json!({"source": source, "pure": pure}))
}

/// Both of its spellings have themselves as their normal form.
fn assert_settled(engine: &Engine, normal: &Value, pure: bool, source: &str) {
    for (member, spelling) in [("source", "ocaml"), ("term", "term")] {
        let again = ask(engine, "normalize", json!({member: normal[spelling], "pure": pure}));
        let again = again.unwrap_or_else(|error| panic!("{}\n{source}\n{}", error.message, text(normal)));
        assert!(again == *normal, "{source}\ngave\n{}\nand then\n{}", text(normal), text(&again));
    }
}

fn text(normal: &Value) -> &str {
    normal["ocaml"].as_str().unwrap()
}

/// Compares the definition of `main`, layout aside.
#[track_caller]
fn check(source: &str, pure: bool, expected: &str) {
    let engine = Engine::default();
    let normal = normalize(&engine, source, pure).unwrap();
    let words: Vec<_> = text(&normal).split_once("let main ").unwrap().1.split_whitespace().collect();
    assert_eq!(words.join(" "), expected);
    assert_settled(&engine, &normal, pure, source);
}

#[test]
fn s_k_k_is_the_identity() {
    let source = "let s f g x = f x (g x) let k x _ = x let main x = s k k x";
    let expected =
        json!({"ocaml": "let main = fun x -> x\n", "term": {"lam": {"var": 0}}, "type": "'a -> 'a"});
    assert_eq!(normalize(&Engine::default(), source, false).unwrap(), expected);
}

#[test]
fn unknown_calls_are_kept_in_order_unless_they_are_pure() {
    let drops = "let main f x = (fun _ -> x) (f x)";
    check(drops, false, "= fun f x -> let _ = f x in x");
    check(drops, true, ": ('a -> 'b) -> 'a -> 'a = fun _ x -> x");
    let shares = "let main f g x = let y = f x in (g y, y)";
    check(shares, false, "= fun f g x -> let y = f x in let z = g y in (z, y)");
    check(shares, true, "= fun f g x -> (g (f x), f x)");
    let twice = "let main f x = if f x then (if f x then 1 else 2) else 3";
    check(twice, true, "= fun f x -> if f x then 1 else 3");
}

#[test]
fn forms_are_long() {
    check("let main (f : 'a -> 'b) = f", true, "= fun f x -> f x");
    check("let main (f : 'a -> 'b -> 'c) x y = f x y", false, "= fun f x y -> f x y");
    check("let main (p : 'a * 'b) = p", false, "= fun x -> (fst x, snd x)");
    check("let main (u : unit) = u", false, ": unit -> unit = fun _ -> ()");
    check("let main b = not (not b)", false, "= fun x -> if x then true else false");
    check("let main (o : 'a option) = o", false, "= fun x -> match x with None -> None | Some y -> Some y");
}

#[test]
fn static_recursion_and_local_state_are_gone() {
    let power = "let rec power n x = if n = 0 then 1 else x * power (n - 1) x let main = power 2";
    check(power, false, "= fun x -> x * (x * 1)");
    check("let main x = let r = ref x in incr r; (!r [@dynamic]) - -2", false, "= fun x -> x + 1 - (-2)");
    check("let main f = List.map f [1; 2]", true, "= fun f -> [f 1; f 2]");
}

#[test]
fn exceptions_that_the_program_never_names_still_pass() {
    check(
        "let main f x = try f x with Division_by_zero | Invalid_argument _ -> x",
        false,
        "= fun f x -> try f x with | y -> match y with Division_by_zero -> x | Invalid_argument _ -> x | _ -> raise y",
    );
}

#[test]
fn every_construct_reads_back() {
    let engine = Engine::default();
    for source in [
        "type p = { a : int; mutable b : string } let main p = p.b <- p.b ^ \"\\n\\255\"; { p with a = 1 }",
        "type t = A of { x : int; y : bool } | B let main = function A r -> A { r with x = r.x + 1 } | B -> B",
        "type t = A of { mutable x : int } | B let main = function A r -> r.x <- r.x + 1 | B -> ()",
        "type t = T of int * float let main (T (n, x)) = (x *. -0.5, nan, n + min_int, 0x4000_0000_0000_0001)",
        "module M = struct type t = A | B of int type r = { n : t } end let main (r : M.r) = r",
        "type a = A | B type b = A | C let main (f : a -> b) (x : b) = if x = C then f B else f A",
        "type t = Ok | Error let main f = match f 0 with Ok -> 1 | Error -> 2 | exception Exit -> 3",
        "exception E of int let main f x = try f x with E n -> n | Not_found -> raise (E (x / 2))",
        "let count = ref 0 let main x = incr count; (!count, x)",
        "let main a i = a.(i) <- a.(0) +. 1.; Array.sub a 0 i",
        "let main s b = Bytes.blit_string s 0 b 0 1; (Bytes.of_string s, Bytes.to_string b, s < \"a\")",
        "let main = function 'a' .. 'z' -> '\\'' | '\\n' -> '\\200' | c -> c",
        "let main (a, b, c) = (c, Int64.bits_of_float b, [| a |])",
        "let main = function x :: y :: rest -> y :: x :: rest | short -> short",
        "let main r s = r := !(!s); r == !s",
    ] {
        for pure in [false, true] {
            let normal = normalize(&engine, source, pure).unwrap_or_else(|error| panic!("{source}: {error}"));
            assert_settled(&engine, &normal, pure, source);
        }
    }
}

#[test]
fn what_has_no_normal_form_says_why() {
    let error = |source| normalize(&Engine::default(), source, false).unwrap_err();
    for endless in [
        "let rec main n = if n = 0 then 0 else main (n - 1)",
        "let rec main x = main x",
        "let main = List.length",
        "type s = S of (unit -> s) let rec main () = S main",
    ] {
        let error = error(endless);
        assert_eq!(error.data.limit, Some(Limit::ProgramSize));
        assert!(error.message.contains("no finite one"), "{}", error.message);
    }
    for unwritable in ["let main = Stack.length", "let main () = let exception E in raise E"] {
        assert_eq!(error(unwritable).kind(), ErrorKind::Unsupported);
    }
}

#[test]
fn random_terms_keep_their_type_and_meaning_and_become_normal() {
    let (engine, mut normalised) = (Engine::default(), 0);
    for seed in 0..cases(300) {
        let (random, pure) = (&mut Random::new(seed), seed % 2 == 0);
        let (source, ty) = terms::definition(random, pure);
        // Each test of an unknown doubles the rest.
        let normal = match normalize(&engine, &source, pure) {
            Err(error) if error.data.limit == Some(Limit::ProgramSize) => continue,
            normal => normal.unwrap_or_else(|error| panic!("{source}: {error}")),
        };
        let declared = |source: &str| {
            ask(&engine, "define", json!({"source": source})).unwrap()["functions"]["main"].take()
        };
        assert_eq!((&declared(&source), &declared(text(&normal))), (&normal["type"], &normal["type"]));
        assert!(judge::is_normal(&normal["term"], &ty), "{source}\n{}", text(&normal));
        assert_settled(&engine, &normal, pure, &source);
        for input in 0..3 {
            let observe = |source: &str| {
                let source = format!("{source}\n{}", terms::observer(&ty, pure));
                ask(&engine, "eval", json!({"source": source, "entry": "observe", "args": [input]})).unwrap()
            };
            assert_eq!(observe(&source), observe(text(&normal)), "{source}\n{}", text(&normal));
        }
        normalised += 1;
    }
    assert!(normalised >= cases(300) * 9 / 10, "{normalised}");
}

#[test]
fn random_programs_keep_their_meaning() {
    let (engine, mut normalised) = (engine_with(|config| config.limits.max_residual_ops = 300), 0);
    for seed in 0..cases(100) {
        let case = residua_testgen::program(&mut Random::new(seed), Integers::Wide);
        let source = case.source.to_string();
        let normal = match ask_text(&engine, "normalize", &json!({"source": source}).to_string()) {
            Err(error) if matches!(error.kind(), ErrorKind::Limit | ErrorKind::Unsupported) => continue,
            reply => reply.unwrap_or_else(|error| panic!("{source}: {error}")),
        };
        let normal: residua_engine::proto::NormalizeResult = serde_json::from_str(&normal).unwrap();
        let members = residua_engine::proto::ProgramMembers { source: Some(&source), ..Default::default() };
        let names = engine.parameters(members, &Control::default()).unwrap();
        for call in &case.calls {
            let args = Value::from_iter(
                names.iter().map(|it| call.get(&it.name).or(case.statics.get(&it.name)).cloned()),
            );
            let run = |program: String| {
                outcome(ask_text(&engine, "eval", &format!(r#"{{{program}, "args": {args}}}"#)))
            };
            let expected = run(format!(r#""source": {}"#, json!(source)));
            for spelling in
                [format!(r#""source": {}"#, json!(normal.ocaml)), format!(r#""term": {}"#, normal.term)]
            {
                assert_eq!(run(spelling), expected, "{source}\n{}\n{args}", normal.ocaml);
            }
        }
        normalised += 1;
    }
    assert!(normalised >= cases(100) / 10, "{normalised}");
}
