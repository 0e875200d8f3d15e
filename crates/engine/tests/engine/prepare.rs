//! `prepare`: the same answers under the same budgets, with the static work done by native code.

use super::*;
use residua_engine::Store;
use residua_engine::proto::ErrorKind;
use residua_testgen::{Case, GUESTS, Integers, Random};

const HASH: &str = "let rec stir h n = if n = 0 then h else stir ((h * 31 + n) land 0xFFFFFF) (n - 1)
                    let main n x = x + stir 1 n";

/// Too deep for the specializer to unfold, whatever its budgets, so only a kernel gets rid of it.
const DEEP: &str = "let rec sum n = if n = 0 then 0 else n + sum (n - 1) let main n x = x + sum n";

fn prepare(engine: &Engine, source: &str, names: &[&str]) -> Value {
    ask(engine, "prepare", json!({"source": source, "static_names": names})).unwrap()
}

/// The replies without and with `prepare`, having checked their answers against `eval`.
fn both_ways(source: &str, statics: Value, options: Value) -> [Value; 2] {
    [false, true].map(|prepares| {
        let (engine, mut params) = (Engine::default(), json!({"static": statics, "options": options}));
        if prepares {
            let names: Vec<_> = statics.as_object().unwrap().keys().map(String::as_str).collect();
            let mut prepared = prepare(&engine, source, &names);
            assert!(prepared["kernels"].as_u64() > Some(0), "{source}");
            params["program"] = prepared["program"].take();
        } else {
            params["source"] = source.into();
        }
        let reply = ask(&engine, "specialize", params).unwrap();
        for x in [0, 1, 7] {
            let mut args = statics.clone();
            args["x"] = x.into();
            assert_eq!(
                outcome(ask_text(
                    &engine,
                    "call",
                    &json!({"handle": reply["handle"], "args": [x]}).to_string()
                )),
                outcome(ask_text(&engine, "eval", &json!({"source": source, "args": args}).to_string())),
                "{source}"
            );
        }
        reply
    })
}

/// For static work that is too deep to unfold, which shows that a kernel ran.
fn only_a_kernel_finishes(source: &str, statics: Value) -> [Value; 2] {
    let replies = both_ways(source, statics, json!({}));
    assert_eq!(replies.each_ref().map(|reply| reply["warnings"] == json!([])), [false, true], "{source}");
    replies
}

fn figure(reply: &Value, name: &str) -> u64 {
    reply["stats"][name].as_u64().unwrap()
}

#[test]
fn a_kernel_does_the_static_work() {
    let [plain, prepared] = only_a_kernel_finishes(DEEP, json!({"n": 200_000}));
    assert_eq!(plain["handle"], prepared["handle"]);
}

#[test]
fn a_kernel_sees_through_names_and_partial_applications() {
    for body in
        ["let f = sum in x + f 1 n", "let f = sum 3 in x + f n", "let k = n / 2 in let f = sum k in x + f n"]
    {
        let source =
            format!("let rec sum k n = if n = 0 then 0 else k + sum k (n - 1) let main n x = {body}");
        only_a_kernel_finishes(&source, json!({"n": 200_000}));
    }
}

#[test]
fn a_kernel_may_hand_back_an_input_that_it_could_not_write() {
    let source = "type op = Push of int | Drop let rec keep ops n = if n = 0 then ops else let v = keep ops (n - 1) in v.(0) <- v.(0); v
        let main ops x = match (keep ops 200_000).(1) with Push n -> n + x | Drop -> x";
    only_a_kernel_finishes(source, json!({"ops": ["Drop", {"Push": 1}]}));
}

#[test]
fn an_embedded_program_and_a_term_can_be_prepared() {
    use residua_engine::term::*;
    let sum = fix(|sum, n: Var<i64>| if_(eq(n, 0), 0, app(sum, n - 1) + n));
    let term = let_(sum, |sum| lam2(|n: Var<i64>, x: Var<i64>| x + app(sum, n)));
    let program = Engine::default().term(&term).unwrap().prepare(&["0"]).unwrap();
    let residual = program.specialize(&json!({"0": 200_000})).unwrap().residual().unwrap();
    assert!(residual.contains("20000100000"), "{residual}");
}

#[test]
fn a_kernel_is_charged_the_steps_that_it_saves() {
    let [plain, prepared] = both_ways(HASH, json!({"n": 20_000}), json!({}));
    let steps = figure(&plain, "steps");
    assert!(steps.abs_diff(figure(&prepared, "steps")) < steps / 100, "{plain} {prepared}");
    for (budget, suffices) in [(steps * 9 / 10, false), (steps * 11 / 10, true)] {
        for reply in both_ways(HASH, json!({"n": 20_000}), json!({"steps": budget})) {
            assert_eq!(reply["warnings"] == json!([]), suffices, "{reply}");
        }
    }
}

#[test]
fn data_and_state_pass_in_and_out() {
    for source in [
        "let main n x = (Array.init n (fun i -> float i /. 3.)).(x)",
        "let main n x = let t = Array.make 8 0 in for i = 1 to n do t.(i land 7) <- t.(i land 7) + i done; t.(x)",
        "let main n x = let t = Array.init n succ in t.(x) <- 0; Array.fold_left ( + ) 0 t",
        "let main n x = let r = ref 0 and s = ref 1 in while !r < n do incr r; s := !s * 3 done; !r + !s + x",
        "let main n x = List.nth (List.sort compare (List.init n (fun i -> (i * 7919 mod 1009, string_of_int i)))) x",
        "let main n x = let b = Buffer.create 1 in for i = 1 to n do Buffer.add_char b 'a' done; Buffer.sub b 0 x",
        "let main n x = let b = Bytes.make 8 'a' in for i = 1 to n do Bytes.set b (i land 7) 'b' done; Bytes.get b x",
        "let main n x = let t = Array.make_matrix 8 8 1 in let row = t.(7) in
         for i = 1 to n do t.(i land 7).(i mod 5) <- t.(i mod 7).(0) + i done; row.(0) <- x; t.(x).(0)",
        "let main n x = let t = Hashtbl.create 4 in for i = 1 to n do Hashtbl.replace t (i mod 9) i done;
         Hashtbl.find t x",
        "let main n x = let r = ref 0 and t = [| ref 1 |] in for _ = 1 to n do t.(0) <- r done; r := 5; !(t.(0)) + x",
        "let rec same r n = if n = 0 then r else (incr r; same r (n - 1))
         let main n x = let r = ref 0 in let s = same r n in s := !s + 5; (!r + x, r == s)",
        "let rec twice n = if n = 0 then let r = ref 0 in (r, r) else twice (n - 1)
         let main n x = let a, b = twice n in a := x; !b",
        "type t = { mutable next : t option } let rec knot n = if n > 0 then knot (n - 1) else
           let t = { next = None } in t.next <- Some t; t
         let main n x = let t = knot n in match t.next with Some u when u == t -> x | _ -> -1",
    ] {
        both_ways(source, json!({"n": 3000}), json!({}));
    }
}

#[test]
fn equal_objects_that_a_kernel_makes_stay_apart() {
    for (make, write, read) in [
        ("ref 0", "v := 1", "!v"),
        ("Array.make 20 0", "v.(0) <- 1", "v.(0)"),
        ("Array.init 20 succ", "v.(1) <- 0", "v.(1)"),
        ("Bytes.make 2 'a'", "Bytes.set v 0 'b'", "Bytes.get v 0"),
        ("Some (1, [| 0. |])", "(snd (Option.get v)).(0) <- 1.", "v"),
    ] {
        let all = format!("Array.init n (fun _ -> {make})");
        for build in [
            all.clone(),
            format!("Array.make 8 ({make}) in let _ = for i = 0 to n do t.(i land 7) <- {make} done"),
        ] {
            let source = format!(
                "let main n x = let t = {build} in (let v = t.(1) in {write}); let v = t.(x) in {read}"
            );
            both_ways(&source, json!({"n": 1000}), json!({}));
        }
    }
}

#[test]
fn a_kernel_hands_back_its_exception() {
    let source = "exception Found of int
        let rec f r n = if n = 0 then raise (Found !r) else (incr r; 1 + f r (n - 1))
        let main n x = let r = ref 0 in try let v = f r n in v + x with Found count -> count + !r + x";
    only_a_kernel_finishes(source, json!({"n": 200_000}));
    for payload in ["int -> int", "int"] {
        let source = format!(
            "exception Other of ({payload}) let rec f n : int = if n = 0 then failwith \"end\" else f (n - 1)
             let main n x = try f n with Other _ -> x"
        );
        both_ways(&source, json!({"n": 3000}), json!({}));
    }
}

#[test]
fn what_a_kernel_cannot_finish_is_left_as_it_would_be() {
    for (helper, body) in [
        ("let rec f n = if n = 0 then failwith \"end\" else f (n - 1)", "if x = 1 then f n else x"),
        ("let rec f n = if n = 0 then 1 / n else f (n - 1)", "try x + f n with Division_by_zero -> x"),
        ("let rec f n = f (n + 1)", "if x = 2 then f n else x"),
        ("let rec f n : int = (try f (n + 1) with _ -> f n)", "if x = 2 then f n + 1 else x"),
        (
            "let rec f n = f (Array.length (Array.make (n + 1_000_000) 0) - 1_000_000)",
            "if x = 2 then f n else x",
        ),
        (
            "let rec f n = if n = 0 then Array.make (1 lsl 40) 0 else f (n - 1)",
            "if x = 2 then (f n).(x) else x",
        ),
    ] {
        let source = format!("{helper} let main n x = {body}");
        let [plain, prepared] = both_ways(&source, json!({"n": 3000}), json!({"steps": 100_000}));
        assert_eq!(plain["warnings"] == json!([]), prepared["warnings"] == json!([]), "{source}");
    }
}

#[test]
fn a_prepared_id_takes_any_split_and_entry() {
    let engine = Engine::default();
    let program = &prepare(&engine, HASH, &["n"])["program"];
    for (entry, statics, args, expected) in
        [("main", json!({"x": 5}), json!([1]), 37), ("stir", json!({"n": 1}), json!([2]), 63)]
    {
        let reply =
            ask(&engine, "specialize", json!({"program": program, "entry": entry, "static": statics}));
        assert_eq!(call(&engine, &reply.unwrap()["handle"], args).unwrap(), expected);
    }
    assert_eq!(prepare(&engine, HASH, &["n", "x"]), prepare(&engine, HASH, &["x", "n"]));
    assert_eq!(prepare(&engine, HASH, &["x"])["kernels"], 0);
    let error = ask(&engine, "prepare", json!({"source": HASH, "static_names": ["m"]})).unwrap_err();
    assert!(error.kind() != ErrorKind::Internal && error.message.contains("`m`"), "{error}");
}

#[test]
fn a_prepared_id_and_its_handles_outlast_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let start = || engine_with(|config| config.store = Store::File(folder.path().join("store.db")));
    let program = prepare(&start(), DEEP, &["n"])["program"].take();
    let reply = ask(&start(), "specialize", json!({"program": program, "static": {"n": 200_000}})).unwrap();
    let residual = ask(&start(), "inspect", json!({"handle": reply["handle"]})).unwrap();
    assert!(residual["ocaml"].as_str().unwrap().contains("20000100000"), "{residual}");
}

/// Gives the number of kernels.
fn check_law(engine: &Engine, source: &str, case: &Case, options: &Value) -> u64 {
    let names: Vec<_> = case.statics.keys().map(String::as_str).collect();
    let prepared = prepare(engine, source, &names);
    let params = json!({"program": prepared["program"], "static": case.statics, "options": options});
    let reply = ask(engine, "specialize", params).unwrap_or_else(|error| panic!("{source}\n{error}"));
    for args in &case.calls {
        let all: Value = case.statics.clone().into_iter().chain(args.clone()).collect();
        let expected =
            ask_text(engine, "eval", &json!({"source": source, "args": all, "timeout_ms": 200}).to_string());
        if !matches!(&expected, Err(error) if error.kind() == ErrorKind::Limit) {
            let found =
                ask_text(engine, "call", &json!({"handle": reply["handle"], "args": args}).to_string());
            assert_eq!(outcome(found), outcome(expected), "{source}\n{all}\n{:?} {options}", names);
        }
    }
    prepared["kernels"].as_u64().unwrap()
}

#[test]
fn random_programs_give_the_interpreters_answers() {
    let (engine, mut kernels) = (Engine::default(), 0);
    for seed in 0..cases(60) {
        let random = &mut Random::new(seed);
        let mut case = match seed % 6 {
            0 => random.pick(&GUESTS).case(random),
            _ => residua_testgen::program(random, Integers::Wide),
        };
        if random.percent(50) {
            case.statics.append(&mut case.calls[0]);
            case.calls.truncate(1);
        }
        // Few random terms are long enough for their kernels, but each that notes a step now is.
        let slow =
            "let rec wait n k = if k = 0 then n else wait n (k - 1)\nlet see n = let n = wait n 200 in";
        let source = case.source.to_string().replace("let see n =", slow);
        let options = json!({"steps": random.pick(&[3_000, 100_000, 100_000])});
        kernels += check_law(&engine, &source, &case, &options);
    }
    assert!(kernels >= cases(60) / 2, "{kernels}");
}
