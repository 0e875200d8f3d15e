//! Large programs compile, and exploding ones end in a limit, all on a small stack.

use crate::support::{compile, run};
use residua_typing::DiagnosticKind::{self, Nesting, ProgramSize};
use residua_typing::{Diagnostic, Interrupt, check_source, check_source_until, check_term_until};

fn on_small_stack(test: impl FnOnce() + Send + 'static) {
    std::thread::Builder::new().stack_size(256 << 10).spawn(test).unwrap().join().unwrap();
}

fn repeat(count: usize, separator: &str, each: impl Fn(usize) -> String) -> String {
    (0..count).map(each).collect::<Vec<_>>().join(separator)
}

fn nest(count: usize, opening: &str, inside: &str, closing: &str) -> String {
    format!("{}{inside}{}", opening.repeat(count), closing.repeat(count))
}

fn limit(source: &str) -> DiagnosticKind {
    compile(source).map(|program| program.terms.len()).unwrap_err().kind
}

#[test]
fn long_chains_compile() {
    on_small_stack(|| {
        let main = |body: String| run(&format!("let main x = {body}"), &[1]);
        assert_eq!(main(repeat(3000, " + ", |_| "x".into())), "3000");
        assert_eq!(main(format!("String.length ({}) + x", repeat(3000, " ^ ", |_| "\"a\"".into()))), "3001");
        assert_eq!(main(format!("x{}", " |> succ".repeat(3000))), "3001");
        assert_eq!(main(format!("List.length [{}] + x", repeat(20_000, "; ", |n| n.to_string()))), "20001");
        assert_eq!(main(format!("List.length ({}[]) + x", "None :: ".repeat(20_000))), "20001");
        assert_eq!(main(format!("[|{}|].(x)", repeat(200_000, "; ", |n| n.to_string()))), "1");
        assert_eq!(main(format!("{}x", "let x = x + 1 in ".repeat(20_000))), "20001");
        assert_eq!(main(format!("let r = ref x in {}!r", "incr r; ".repeat(20_000))), "20001");
        assert_eq!(main(format!("{}x", "if x = 0 then 0 else ".repeat(20_000))), "1");
        assert_eq!(main(nest(9000, "(1 + ", "x", ")")), "9001");
    });
}

#[test]
fn wide_programs_compile() {
    on_small_stack(|| {
        let group = repeat(5000, " and ", |n| format!("f{n} x = f{} (x + 1)", n + 1));
        assert_eq!(run(&format!("let rec {group} and f5000 x = x  let main x = f0 x"), &[0]), "5000");
        let chain = repeat(5000, "\n", |n| format!("let f{} x = f{n} x + 1", n + 1));
        assert_eq!(run(&format!("let f0 x = x {chain} let main x = f5000 x"), &[0]), "5000");
        let alike =
            "type t = A of int | B and r = { n : int } let f (A n) = n and g r = r.n\n".repeat(10_000);
        assert_eq!(run(&format!("{alike} let main x = f (A x) + g {{ n = x }}"), &[2]), "4");
        let numbers = repeat(10_000, " | ", |n| format!("{} -> {n}", 3 * n));
        assert_eq!(run(&format!("let main = function {numbers}"), &[300]), "100");
        let words = repeat(5000, " | ", |n| format!("\"{n}\" -> {n}"));
        assert_eq!(run(&format!("let main x = match string_of_int x with {words}"), &[4321]), "4321");
        let guards = repeat(5000, " | ", |n| format!("y when y = {n} -> y + 1"));
        assert_eq!(run(&format!("let main = function {guards}"), &[4321]), "4322");
        let list = repeat(5000, "; ", |n| n.to_string());
        assert_eq!(
            run(&format!("let main n = match List.init n Fun.id with [{list}] -> 1 | _ -> 0"), &[5000]),
            "1"
        );
    });
}

#[test]
fn matches_with_exponential_trees_stay_small() {
    let row =
        |n: usize| format!("{} -> {n}", repeat(80, ", ", |at| if at / 2 == n { "1" } else { "_" }.into()));
    let subject = repeat(80, ", ", |at| format!("x / {} mod 2", at % 7 + 1));
    let source = format!("let main x = match {subject} with {} | _ -> -1", repeat(40, " | ", row));
    assert!(compile(&source).unwrap().terms.len() < 30_000);
    for x in [0, 1, 7, 12, 29] {
        let expected = (0..40).find(|n| [2 * n, 2 * n + 1].iter().all(|at| x / (at % 7 + 1) % 2 == 1));
        assert_eq!(run(&source, &[x]), expected.map_or("(-1)".into(), |n| n.to_string()));
    }
    let (subject, digits) = (repeat(40, ", ", |_| "x".into()), repeat(40, ", ", |_| "(0 | 2)".into()));
    assert_eq!(run(&format!("let main x = match {subject} with {digits} -> x + 1 | _ -> 0"), &[2]), "3");
}

#[test]
fn deep_nesting_is_a_limit() {
    on_small_stack(|| {
        for body in [
            nest(200_000, "(", "x", ")"),
            nest(20_000, "[", "x", "]"),
            nest(2000, "[", "x + 1", "]"),
            nest(200_000, "- ", "x", ""),
            nest(200_000, "fun _ -> ", "x", ""),
            nest(200_000, "", "x", " + 1"),
            nest(200_000, "", "x", ".contents"),
            format!("match x with {} -> 1", nest(200_000, "Some ", "_", "")),
            format!("(x : {})", nest(200_000, "", "int", " list")),
        ] {
            assert_eq!(limit(&format!("let main x = {body}")), Nesting, "{}", &body[..20]);
        }
        assert_eq!(limit(&nest(20_000, "module M = struct ", "", " end")), Nesting);
    });
}

#[test]
fn explosions_are_a_limit() {
    on_small_stack(|| {
        let doubling = |first: &str, next: &str, last: &str| {
            let steps = repeat(40, "\n", |n| {
                next.replace("NEW", &format!("x{}", n + 1)).replace("OLD", &format!("x{n}"))
            });
            format!("{first}\n{steps}\n{last}")
        };
        for source in [
            doubling("let x0 v = (v, v)", "let NEW v = OLD (OLD v)", ""),
            doubling("let x0 = (1, 1)", "let NEW = (OLD, OLD)", "let main () = x40"),
            doubling("type 'a x0 = 'a * 'a", "type 'a NEW = 'a OLD OLD", ""),
            doubling("let x0 _ = ()", "let NEW v = OLD (v, 1); OLD (v, 'c')", "let main () = x40 ()"),
            doubling(
                "module Mx0 = struct let v = 1 end",
                "module MNEW = struct include MOLD include MOLD end",
                "",
            ),
            "type 'a t = Flat of 'a | Deep of ('a * 'a) t  let main n = Flat (n + 1)".into(),
            format!("let main = function {} -> 1", repeat(40, ", ", |_| "(Some 1 | None)".into())),
            format!("let main () = [{}]", "1;".repeat(1_100_000)),
        ] {
            assert_eq!(limit(&source), ProgramSize, "{}", &source[..40]);
        }
    });
}

#[test]
fn every_phase_can_be_interrupted() {
    let source = format!("let main x = [{}]", "x + 1; ".repeat(30_000));
    let term = format!(r#"{{"list": [{}]}}"#, repeat(30_000, ", ", |_| r#"{"int": 1}"#.into()));
    let checked = check_source(&source).unwrap();
    type Phase<'a> = &'a dyn Fn(Interrupt) -> Option<Diagnostic>;
    let phases: [Phase; 3] = [
        &|interrupt| check_source_until(&source, interrupt).err(),
        &|interrupt| check_term_until(&term, interrupt).err(),
        &|interrupt| checked.program_until("main", interrupt).err(),
    ];
    for phase in phases {
        let stop_at = |last: u32| {
            let polls = std::cell::Cell::new(0);
            let error = phase(Interrupt::new(&|| polls.replace(polls.get() + 1) >= last));
            (error.map(|error| error.kind), polls.get())
        };
        let (None, polls @ 10..) = stop_at(u32::MAX) else { panic!("too few polls") };
        for last in [0, polls / 2, polls - 1] {
            assert_eq!(stop_at(last), (Some(DiagnosticKind::Time), last + 1));
        }
    }
}
