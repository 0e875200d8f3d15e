//! Values in and out. Each is tried as an argument of native code, as a static input and under `eval`.

use super::*;
use residua_engine::proto::{ErrorKind, Limit};

const TYPES: &str = "
    type point = { x : int; y : float }
    type shape = Empty | Lit of int | Add of shape * shape | Pair of (int * int) | Split of { left : shape; n : int }
    type nat = Z | S of nat";

/// The JSON that comes back for `json`, or the error's message without the path's first step.
fn echo(ty: &str, json: &str) -> Result<String, String> {
    let (engine, source) = (Engine::default(), format!("{TYPES} let main (v : {ty}) = v"));
    let (handle, source) = (specialize(&engine, &source, json!({})), json!(source));
    let called = ask_text(&engine, "call", &format!(r#"{{"handle": {handle}, "args": {{"v": {json}}}}}"#));
    let evaluated = ask_text(&engine, "eval", &format!(r#"{{"source": {source}, "args": [ {json} ]}}"#));
    let fixed =
        ask_text(&engine, "specialize", &format!(r#"{{"source": {source}, "static": {{"v":{json}}}}}"#));
    let fixed = fixed.and_then(|reply| {
        let reply: Value = serde_json::from_str(&reply).unwrap();
        ask_text(&engine, "call", &json!({"handle": reply["handle"]}).to_string())
    });
    let [called, evaluated, fixed] =
        [(called, "args.v"), (evaluated, "args[0]"), (fixed, "static.v")].map(|(reply, root)| {
            reply.map(|reply| reply["{\"value\":".len()..reply.len() - 1].to_owned()).map_err(|error| {
                assert_eq!(error.kind(), ErrorKind::BadValue, "{error}");
                assert!(error.message.starts_with(error.data.path.as_ref().unwrap()));
                error.message.strip_prefix(root).unwrap().to_owned()
            })
        });
    assert!(called == evaluated && called == fixed, "{called:?} {evaluated:?} {fixed:?}");
    called
}

#[test]
fn canonical_forms_come_back_as_they_went() {
    for (ty, json) in [
        ("int list", "[0,-1,9223372036854775807,-9223372036854775808,9007199254740993]"),
        ("float array", r#"[0.1,-0.0,1.0,5e-324,1.7976931348623157e+308,"nan","inf","-inf"]"#),
        ("bool * unit * bool array", "[true,null,[false,true]]"),
        ("char array", r#"["a","\n","\u0000","\"",128,255]"#),
        ("string list", r#"["","é𝄞\\\t\u001f",{"base64":"/wA="}]"#),
        ("bytes", r#""plain""#),
        ("point ref", r#"{"contents":{"x":1,"y":2.5}}"#),
        ("int option list", "[null,3]"),
        ("int option option list", r#"[null,{"Some":null},{"Some":3}]"#),
        ("unit option list", r#"[null,{"Some":null}]"#),
        ("shape option array", r#"[null,"Empty",{"Lit":3}]"#),
        ("shape", r#"{"Add":[{"Pair":[1,2]},{"Split":{"left":"Empty","n":1}}]}"#),
        ("(int, string) result list", r#"[{"Ok":1},{"Error":"no"}]"#),
        ("int list list * int array array", "[[[],[1]],[[],[2,3]]]"),
    ] {
        assert_eq!(echo(ty, json).as_deref(), Ok(json), "{ty}");
    }
}

#[test]
fn other_forms_are_accepted() {
    for (ty, json, canonical) in [
        ("int list", r#"["-12", 3.0, 1e3, 1200E-2, -0, 0.0e999999999999]"#, "[-12,3,1000,12,0,0]"),
        (
            "int array",
            "[9007199254740993.0, -9.223372036854775808e18]",
            "[9007199254740993,-9223372036854775808]",
        ),
        (
            "float list",
            "[3, -0, 1E2, 123456789012345678901234567890]",
            "[3.0,-0.0,100.0,1.2345678901234568e+29]",
        ),
        ("char list", r#"[97, "\u0041"]"#, r#"["a","A"]"#),
        ("string list", r#"[{"hex": "4a4B"}, {"base64": "aGk"}, "\ud834\udd1e\/"]"#, r#"["JK","hi","𝄞/"]"#),
        ("point", "{ \"y\" : 1 ,\n\t\"\\u0078\" : 2 }", r#"{"x":2,"y":1.0}"#),
    ] {
        assert_eq!(echo(ty, json).as_deref(), Ok(canonical), "{ty}");
    }
}

#[test]
fn a_mismatch_has_its_path_the_type_and_what_was_found() {
    for (ty, json, message) in [
        ("point list", r#"[{"x":1,"y":2},{"y":2,"x":"a"}]"#, r#"[1].x: expected int, found the string "a""#),
        ("int", "1.5", ": expected int, found the number 1.5; it is not a whole number"),
        (
            "int",
            "9223372036854775808",
            ": expected int, found the number 9223372036854775808; it does not fit",
        ),
        ("int", "1e999999999999", ": expected int, found the number 1e999999999999; it does not fit"),
        ("int array", "[1,true]", "[1]: expected int, found true"),
        ("float", "1e999", ": expected float, found the number 1e999; it is too large"),
        ("bool", "0", ": expected bool, found the number 0"),
        ("char", r#""é""#, r#": expected char, found the string "é"; a char is"#),
        ("char", "256", ": expected char, found the number 256"),
        ("string", r#"{"hex":"abc"}"#, ": expected string, found an object; hex needs"),
        ("string", r#"{"base64":"!"}"#, ": expected string, found an object; that is not base64"),
        ("string", r#""\ud834""#, r#": expected string, found the string "\ud834"; it holds half"#),
        ("int * int", "[1,2,3,[4]]", ": expected int * int, found an array of 4 items; it should have 2"),
        ("(int * int) list", "[[1]]", "[0]: expected int * int, found an array of 1 item"),
        ("point", r#"{"x":1}"#, ": expected point, found an object without the field `y`"),
        ("point", r#"{"x":1,"x":1}"#, ": expected point, found the field `x` twice"),
        (
            "point",
            r#"{"x":1,"yy":1}"#,
            ": expected point, found the unknown field `yy`; the nearest known one is `y`",
        ),
        (
            "shape",
            r#"{"Add":["Empty","Emty"]}"#,
            ".Add[1]: expected shape, found the unknown constructor `Emty`; the nearest known one is `Empty`",
        ),
        ("shape", r#""Lit""#, r#": expected shape, found the string "Lit"; `Lit` has arguments"#),
        ("shape", r#"{"Empty":null}"#, ": expected shape, found an object; a constructor is written"),
        ("shape", r#"{"Lit":1,"Empty":2}"#, ": expected shape, found an object of several members"),
        ("shape", r#"{"Split":{"n":1,"left":{"Lit":[]}}}"#, ".Split.left.Lit: expected int, found an array"),
        ("int option option", "3", ": expected int option option, found the number 3; as what it holds"),
    ] {
        let found = echo(ty, json).unwrap_err();
        assert!(found.starts_with(message), "{ty}: {found}");
    }
}

#[test]
fn floats_are_read_as_the_standard_library_reads_them() {
    let mut state = 1_u64;
    let texts: Vec<String> = (0..20_000)
        .map(|at| {
            state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
            let digits = (state >> (at % 60)).max(10).to_string();
            let (whole, fraction) = digits.split_at(1 + at / 60 % (digits.len() - 1));
            if at % 7 == 0 {
                format!("{:e}", f64::from_bits(state >> 2))
            } else {
                format!("{whole}.{fraction}")
            }
        })
        .collect();
    let echoed: Vec<f64> =
        serde_json::from_str(&echo("float array", &format!("[{}]", texts.join(","))).unwrap()).unwrap();
    assert!(echoed == Vec::from_iter(texts.iter().map(|text| text.parse::<f64>().unwrap())));
}

#[test]
fn arguments_go_by_position_or_by_name() {
    let engine = Engine::default();
    let handle = specialize(&engine, "let main first () second () = first - second", json!({}));
    assert_eq!(call(&engine, &handle, json!([5, null, 3])).unwrap(), 2);
    assert_eq!(call(&engine, &handle, json!({"second": 3, "first": 5})).unwrap(), 2);
    let message = |args| call(&engine, &handle, args).unwrap_err().message;
    assert_eq!(message(json!({"first": 5})), "args.second: expected int, found nothing; `second` is missing");
    assert!(message(json!({"frist": 5})).ends_with("the nearest known one is `first`"));
    assert!(
        message(json!([5])).ends_with("(first : int, 1 : unit, second : int, 3 : unit), found 1 argument")
    );
    assert!(message(json!([5, null, 3, null, 1, 2])).ends_with("found 6 arguments"));
    assert!(message(json!(5)).contains("found the number 5"));
}

#[test]
fn big_integers_come_back_as_strings_on_request() {
    let source = "let main n = [n; n + 1; -n; -n - 1]";
    let reply = ask(
        &Engine::default(),
        "eval",
        json!({"source": source, "args": [1_i64 << 53], "big_ints": "string"}),
    );
    assert_eq!(
        reply.unwrap()["value"],
        json!([1_i64 << 53, "9007199254740993", -1_i64 << 53, "-9007199254740993"])
    );
}

#[test]
fn an_exception_has_its_constructor_and_payload() {
    let source = "exception Two of int * string exception Named of { code : int }
        let main n = match n with 0 -> 1 / n | 1 -> failwith \"why\" | 2 -> raise (Two (n, \"s\")) | _ -> raise (Named { code = n })";
    let engine = Engine::default();
    let handle = specialize(&engine, source, json!({}));
    let wanted =
        json!([["Division_by_zero", null], ["Failure", "why"], ["Two", [2, "s"]], ["Named", {"code": 3}]]);
    for n in 0..4 {
        for error in
            [call(&engine, &handle, json!([n])), ask(&engine, "eval", json!({"source": source, "args": [n]}))]
        {
            let data = json!(error.unwrap_err().data);
            assert_eq!(
                data,
                json!({"kind": "exception", "exception": wanted[n][0], "payload": wanted[n][1]})
            );
        }
    }
}

#[test]
fn depth_costs_no_host_stack() {
    let nat = |depth| "{\"S\":".repeat(depth) + "\"Z\"" + &"}".repeat(depth);
    assert!(echo("nat", &nat(10_000)) == Ok(nat(10_000)));

    let engine = Engine::default();
    let source = format!("{TYPES} let rec main n (z : nat) = if n = 0 then z else main (n - 1) (S z)");
    let handle = specialize(&engine, &source, json!({}));
    let call = |n, depth| {
        ask_text(&engine, "call", &format!(r#"{{"handle": {handle}, "args": [{n}, {}]}}"#, nat(depth)))
    };
    assert_eq!(call(0, 10_001).unwrap_err().data.limit, Some(Limit::Nesting));
    assert!(call(200_000, 0).unwrap() == format!("{{\"value\":{}}}", nat(200_000)));
}

#[test]
fn cyclic_and_exponentially_shared_results_meet_the_reply_limit() {
    let engine = engine_with(|config| config.limits.reply_bytes = 1 << 20);
    for source in [
        "type t = { id : int; mutable next : t list }
         let main id = let a = { id; next = [] } in let b = { id; next = [{ id; next = [] }; a] } in a.next <- [b]; { id; next = [a] }",
        "type t = Leaf | Node of t * t let rec main n = if n = 0 then Leaf else let t = main (n - 1) in Node (t, t)",
        "type t = Leaf | Node of t * t exception E of t
         let rec grow n = if n = 0 then Leaf else let t = grow (n - 1) in Node (t, t) let main n : int = raise (E (grow n))",
        "let main n = String.make (n * 10_000) '\\001'",
    ] {
        let called = call(&engine, &specialize(&engine, source, json!({})), json!([100]));
        for error in [called, ask(&engine, "eval", json!({"source": source, "args": [100]}))] {
            assert_eq!(error.unwrap_err().data.limit, Some(Limit::ReplySize), "{source}");
        }
    }
}
