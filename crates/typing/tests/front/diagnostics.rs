//! Errors as users see them.

use crate::support::{compile, ocaml, run};
use residua_typing::{DiagnosticKind, check_source};

/// Snapshots the errors of `sources`, which must all be of one kind.
fn rejected(name: &str, kind: DiagnosticKind, sources: &[&str]) {
    let mut snapshot = String::new();
    for source in sources {
        let Err(error) = compile(source) else { panic!("accepted: {source}") };
        assert_eq!(error.kind, kind, "{error}");
        snapshot += &format!("{}:{}: {}\n\n", error.line, error.column, error.rendered);
    }
    insta::assert_snapshot!(name, snapshot, "diagnostics");
}

/// Like [`rejected`], for programs that OCaml rejects too.
fn rejected_by_both(name: &str, kind: DiagnosticKind, sources: &[&str]) {
    for source in sources {
        assert!(ocaml(source).is_none_or(|(succeeded, _)| !succeeded), "OCaml accepts {source}");
    }
    rejected(name, kind, sources);
}

#[test]
fn syntax_errors() {
    let sources = [
        "let main x = x +",
        "let main x =\n  (x + 1\nlet other = 2",
        "let main x = if x then 1; else 2",
        "let main x = if x then ignore 1; ignore 2 else ()",
        "let main x =\n  let y = 1\n  y + x",
        "let main x = match x with 1 => 2",
        "let main x = match x with 1 .. 5 -> 2",
        "let main x = x <- 1",
        "let main x = Some x 1",
        "let main x = \"abc",
        "let main x = List.fold_left (*) 1 x",
        "(* a \" b *) let main x = 1",
        "let main x = 12ab",
        "let main x = 99999999999999999999",
        "let main x = '\\q'",
        "let main x = \"a\\300\"",
        "let main x = 'é'",
        "let main x =\tx \u{2212} 1",
        "type t = A of int -> int",
        "type T = A",
        "let main x = for i = 1 to x do ()",
        "let main x = let val = 1 in x + val",
        "type t = { end : int }",
        "let main x = 'abc'",
        "let main = function n if n > 0 -> 2",
    ];
    rejected_by_both("syntax_errors", DiagnosticKind::Syntax, &sources);
}

#[test]
fn type_errors() {
    let sources = [
        "let main x = x + 1.5",
        "let main x = x +. 1",
        "let main x =\n  if x then 1\n  else \"two\"",
        "let main x = if x then 1",
        "let main (x : int) = let r = ref x in r + 1",
        "let add a b = a + b\nlet main x = 1 + add x",
        "let add a b = a + b\nlet main x = add x 1 2",
        "let main x = 1 x",
        "let main x = [Some 1] = (x : string option list)",
        "let main x = x x",
        "let main counter = countr + 1",
        "let main l = List.lenght l",
        "let main l = Lst.length l",
        "let main l = fold_left ( + ) 0 l",
        "let fact n =\n  if n = 0 then 1 else n * fact (n - 1)",
        "type shape = Circle of int | Square\nlet main (s : shape) = match s with Cirle r -> r",
        "type t = Pair of int * int\nlet main x = Pair x",
        "type p = { width : int; height : int }\nlet main (p : p) = p.widht",
        "type p = { width : int; height : int }\nlet main x = { width = x }",
        "type p = { width : int }\nlet main p = p.width <- 1",
        "type p = { w : int }\nlet main x = { w = 1; w = 2 }",
        "let main (x, x) = x",
        "let main = function Some x | None -> x",
        "let main = function 1 -> 1 | 'a' -> 2",
        "let main (x : itn) = x",
        "let main (x : list) = x",
        "type t = t list",
        "type 'a t = A of 'b",
        "type t = A\nlet a = A\ntype t = A\nlet main () = a = (A : t)",
        "type t = C of { n : int }\nlet main (C r) = r",
        "let main () = let module M = struct type t = A end in M.A",
        "let r = ref []\nlet main () = r := [1]; r := [true]",
        "let main () = let f (x : 'a) = x in (f 1, f true)",
        "let main b = (Buffer.create 1)._used",
        "let main s = Bytes._found s",
        "let main x = try x with exception Exit -> 1",
        "module M = struct exception E exception E end",
        "type a = A | B and b = X | Y\nlet main a b = match a with\n  | A -> match b with X -> 1 | Y -> 2\n  | B -> 3",
        "let main = function\n  | 0 -> \"none\"\n  | n -> let m = n + 1 in m",
        "let main (x : int) : string =\n  if x > 0 then \"some\" else x",
        "let limit : float = 1",
        "let main x = [ 1; 'b' ]",
        "let add a b = a + b\nlet main x = add (x, 1)",
        "type p = { n : int }\nlet main x = succ { n = 'a' }.n",
        "let main (s : string) = s.(0)",
        "let main (b : bool) = !b",
        "let main x = x % 2",
        "let even n = n = 0 || odd (n - 1)\nlet odd n = not (even n)",
        "let rec (a, b) = (1, 2)",
        "let main x = let* y = x in y",
        "let main l = l |> List.map succ |> String.concat \",\"",
    ];
    rejected_by_both("type_errors", DiagnosticKind::Type, &sources);
}

#[test]
fn entry_errors() {
    let sources = [
        "let main x = x",
        "let main n items = n + List.length items",
        "let main n = failwith (string_of_int n)",
        "let main f = f 1 + 1",
        "type v = F of (int -> int)\nlet main (n : int) = [F succ]",
        "let main (b : Buffer.t) = 1",
        "let main = 3",
        "let mian x = x + 1",
        "",
    ];
    rejected("entry_errors", DiagnosticKind::Type, &sources);
}

#[test]
fn unsupported_errors() {
    let sources = [
        "type ring = { next : ring }\nlet main () = let rec r = { next = r } in r",
        "let main ~x = x",
        "let main n = Printf.sprintf \"%d\" n",
        "let main (a : int list) b = a == b",
    ];
    rejected("unsupported_errors", DiagnosticKind::Unsupported, &sources);
}

#[test]
fn every_excluded_feature_is_named_and_pointed_at() {
    // `§` marks where the error points.
    let cases = [
        ("I/O", "let main x = §print_int x"),
        ("I/O", "let main () = §read_line ()"),
        ("I/O", "let main () = §Sys.argv"),
        ("I/O", "let main () = §Stdlib.print_endline \"\""),
        ("format strings", "let main x = §Printf.printf \"%d\" x"),
        ("format strings", "open §Printf"),
        ("functors", "module F §(X : sig end) = struct end"),
        ("functors", "module M = Map.Make §(String)"),
        ("functors", "module F = §functor (X : S) -> X"),
        ("signatures", "module §type S = sig end"),
        ("signatures", "module M §: sig end = struct end"),
        ("signatures", "module M = (struct end §: sig end)"),
        ("first-class modules", "let m = §(module M : S)"),
        ("objects", "let o = §object end"),
        ("objects", "§class c = object end"),
        ("objects", "let main o = o§#size"),
        ("objects", "let main (o : §< size : int >) = 1"),
        ("labelled arguments", "let f §?(x = 1) () = x"),
        ("labelled arguments", "let main o = Option.value o §~default:1"),
        ("labelled arguments", "let f : §x:int -> int = g"),
        ("labelled arguments", "let f = fun §~x -> x"),
        ("polymorphic variants", "let main x = §`A x"),
        ("polymorphic variants", "let main = function §`A -> 1"),
        ("polymorphic variants", "type t = §[ `A | `B ]"),
        ("polymorphic variants", "let main (x : §[< `A ]) = 1"),
        ("GADTs", "type _ t = Int §: int -> int t"),
        ("GADTs", "let f §(type a) (x : a) = x"),
        ("lazy", "let main x = §lazy x"),
        ("lazy", "let main (§lazy x) = x"),
        ("lazy", "let main x = §Lazy.force x"),
        ("polymorphic recursion", "let rec f : §'a. 'a -> int = fun x -> f (x, x)"),
        ("polymorphic recursion", "let rec f : §type a. a -> int = fun x -> 1"),
        ("polymorphic recursion", "type t = { f : §'a. 'a -> 'a }"),
        ("extensible variants", "type t = §.."),
        ("extensible variants", "type exn §+= E"),
        ("variance", "type §!'a t = 'a list"),
        ("`()`", "type t = §()"),
        ("`( :: )`", "let main x = §( :: ) (x, [])"),
        ("external", "external §f : int -> int = \"add\""),
        ("recursive values", "let rec ones = 1 :: §ones"),
        ("recursive values", "let rec a = (1, §b) and b = Some (fun () -> fst a)"),
        ("recursive values", "let rec f = §Fun.id (fun x -> f x)"),
        ("recursive values", "let rec f = §let n = f 1 in fun x -> x + n"),
        ("recursive values", "type t = T of t ref  let rec t = T (ref §t)"),
        ("`cbrt`", "let main x = §Float.cbrt x"),
        ("`Seq`", "let main l = §List.to_seq l"),
        ("`Random`", "let main n = §Random.int n"),
        ("`int64`", "let n = §1L"),
        ("directives", "§#use \"other.ml\""),
    ];
    for (feature, marked) in cases {
        let Err(error) = check_source(&marked.replace('§', "")) else { panic!("accepted: {marked}") };
        assert!(error.message.contains(feature), "{error}");
        assert_eq!(
            (error.kind, error.column as usize),
            (DiagnosticKind::Unsupported, marked.find('§').unwrap() + 1),
            "{error}"
        );
    }
}

#[test]
fn encodings_and_line_ends_change_nothing() {
    let source = "(* é → ∀ *)\nlet main x =\n\tx + String.length \"é\"\n";
    for variant in [
        source.into(),
        format!("\u{feff}{source}"),
        source.replace('\n', "\r\n"),
        format!("#!/usr/bin/env ocaml\n{source}"),
    ] {
        assert_eq!(run(&variant, &[1]), "3");
    }
    let position = |source: &str| compile(source).map(drop).map_err(|error| (error.line, error.column));
    assert_eq!(position("\u{feff}let main x = y"), Err((1, 14)));
    assert_eq!(position("let main x =\r\n(* é *)\ty\r\n"), Err((2, 9)));
}

#[test]
fn a_long_line_is_cut_around_the_error() {
    let source = format!("let main x = {0} + (* é *) oops + {0}", vec!["(* é *) x"; 2000].join(" + "));
    let error = compile(&source).unwrap_err();
    assert!(error.rendered.contains("oops") && error.rendered.len() < 1000, "{error}");
}

/// Truncation reaches most of the paths on which the text ends too soon, and deletion many others.
#[test]
fn damaged_programs_never_panic() {
    let source = include_str!("../probes/syntax.ml").replace("\n? ", "\nlet main () = ");
    let mut accepted = 0;
    for (at, character) in source.char_indices().step_by(3) {
        accepted += usize::from(compile(&source[..at]).is_ok());
        accepted +=
            usize::from(compile(&[&source[..at], &source[at + character.len_utf8()..]].concat()).is_ok());
    }
    assert!(accepted > 0);
}
