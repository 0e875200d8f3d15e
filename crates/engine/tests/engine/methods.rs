//! Each method's answers.

use super::*;
use residua_engine::proto::ErrorKind;

#[test]
fn specialize_reports_the_residual_and_then_finds_it_cached() {
    let engine = Engine::default();
    let params = json!({"source": POWER, "static": {"n": 3}});
    let mut first = ask(&engine, "specialize", params.clone()).unwrap();
    assert_eq!(
        (&first["params"], &first["returns"]),
        (&json!([{"name": "x", "type": "int"}]), &json!("int"))
    );
    assert_eq!((&first["cached"], &first["warnings"]), (&json!(false), &json!([])));
    assert!(
        first["stats"]["code_bytes"].as_u64() > Some(0) && first["stats"]["compile_us"].as_u64() > Some(0)
    );
    assert_eq!(call(&engine, &first["handle"], json!([2])).unwrap(), 8);
    first["cached"] = true.into();
    assert_eq!(ask(&engine, "specialize", params).unwrap(), first);
    let stats = engine.stats();
    assert_eq!((stats.compilations, stats.cache_hits, stats.cached_functions, stats.calls), (1, 1, 1, 1));
}

#[test]
fn a_handle_depends_on_meaning_and_not_on_spelling() {
    let engine = Engine::default();
    let handle = |source: &str, rest: &str| {
        let reply =
            ask_text(&engine, "specialize", &format!(r#"{{"source": {}, {rest}}}"#, json!(source))).unwrap();
        serde_json::from_str::<Value>(&reply).unwrap()["handle"].take()
    };
    let source = "type p = { a : int list; b : string; c : float } let main p k = let n = List.length p.a in (n + k, p.b, p.c)";
    let statics = r#""static": {"p": {"a": [1], "b": "A", "c": 0.0}}"#;
    let usual = handle(source, statics);
    assert_eq!(usual, handle(&source.replace(" n ", " (* count *)\n m ").replace("(n ", "(m "), statics));
    assert_eq!(
        usual,
        handle(source, r#""options": {}, "static": {"p": {"c": 0, "b": {"hex": "41"}, "a": [1e0]}}"#)
    );
    assert_ne!(usual, handle(source, &statics.replace("0.0", "-0.0")));
    assert_ne!(usual, handle(source, &format!(r#"{statics}, "options": {{"steps": 1000}}"#)));
    assert_ne!(usual, handle(&source.replace('k', "j"), statics));
    assert_ne!(handle(ADD, r#""static": {"a": 1}"#), handle(ADD, r#""static": {"b": 1}"#));
    assert_eq!(engine.stats().compilations, 6);
}

#[test]
fn a_program_is_named_by_source_term_or_id() {
    let engine = Engine::default();
    let defined =
        ask(&engine, "define", json!({"source": "let twice x = 2 * x let main x = x +. 1."})).unwrap();
    assert_eq!(defined["functions"], json!({"twice": "int -> int", "main": "float -> float"}));
    let by_id = json!({"program": defined["program"], "entry": "twice", "args": [4]});
    assert_eq!(ask(&engine, "eval", by_id).unwrap()["value"], 8);
    let term = json!({"lam": {"prim": ["+", {"var": 0}, {"int": 1}]}});
    assert_eq!(ask(&engine, "eval", json!({"term": term, "args": {"0": 4}})).unwrap()["value"], 5);

    let kind = |method, params| ask(&engine, method, params).unwrap_err().kind();
    assert_eq!(kind("eval", json!({})), ErrorKind::BadRequest);
    assert_eq!(kind("eval", json!({"source": ADD, "term": term})), ErrorKind::BadRequest);
    assert_eq!(kind("specialize", json!({"source": ADD, "static": [1]})), ErrorKind::BadRequest);
    assert_eq!(kind("eval", json!({"program": "0".repeat(40)})), ErrorKind::UnknownProgram);
    for method in ["call", "inspect", "release"] {
        assert_eq!(kind(method, json!({"handle": "nonsense"})), ErrorKind::UnknownHandle);
        assert_eq!(kind(method, json!({"handle": defined["program"]})), ErrorKind::UnknownHandle);
    }
    assert_eq!(ask(&engine, "cal", json!({})).unwrap_err().code, -32601);
}

#[test]
fn faults_in_a_program_point_at_its_source() {
    for (source, kind, column) in [
        ("let main x =\n  x + )", ErrorKind::Syntax, 7),
        ("let main x =\n  x + true", ErrorKind::Type, 7),
        ("let main x =\n  lazy x", ErrorKind::Unsupported, 3),
    ] {
        let data = ask(&Engine::default(), "specialize", json!({"source": source})).unwrap_err().data;
        assert_eq!((data.kind, data.line, data.column), (kind, Some(2), Some(column)));
        assert!(data.rendered.unwrap().contains(source.lines().last().unwrap()));
    }
    let error = ask(&Engine::default(), "specialize", json!({"source": "let main x =\n  (x [@static]) + 1"}))
        .unwrap_err();
    assert_eq!((error.kind(), error.data.line), (ErrorKind::BindingTime, Some(2)));
    assert!(error.data.rendered.unwrap().contains("1. `x` is a dynamic input"));
}

#[test]
fn analyze_needs_only_the_static_names() {
    let analyze = |names: &[&str]| {
        let source = "let main n x = ((n [@static]) + 1, x + 1)";
        ask(&Engine::default(), "analyze", json!({"source": source, "static_names": names}))
    };
    let reply = analyze(&["n"]).unwrap();
    assert_eq!(reply["returns"], "int^S * int^D");
    assert_eq!(reply["functions"]["main"], "int^a -> int^b -> int^a * int^b");
    assert_eq!(analyze(&["x"]).unwrap_err().kind(), ErrorKind::BindingTime);
    assert_eq!(analyze(&["m"]).unwrap_err().kind(), ErrorKind::BadRequest);
}

#[test]
fn a_batch_keeps_going_after_a_row_fails() {
    let engine = Engine::default();
    let handle = specialize(&engine, "let main (s : string) n = s ^ string_of_int (6 / n)", json!({}));
    let rows = json!([["a", 1], ["b", 0], ["c", {"x": "]"}], {"n": 2, "s": "d"}, 7]);
    let reply = ask(&engine, "call_batch", json!({"handle": handle, "rows": rows})).unwrap();
    assert_eq!(reply["values"], json!(["a6", null, null, "d3", null]));
    let errors = reply["errors"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| json!([it["row"], it["data"]["kind"], it["data"]["path"]]));
    assert_eq!(
        Value::from_iter(errors),
        json!([[1, "exception", null], [2, "bad_value", "rows[2][1]"], [4, "bad_value", "rows[4]"]])
    );
    assert_eq!(
        ask(&engine, "call_batch", json!({"handle": handle, "rows": []})).unwrap(),
        json!({"values": [], "errors": []})
    );
}

#[test]
fn rows_may_stand_anywhere_among_the_members() {
    let engine = Engine::default();
    let handle = specialize(&engine, "let main (words : string list) = String.concat \"\" words", json!({}));
    let batch = |members: &str| {
        ask_text(&engine, "call_batch", &members.replace("HANDLE", &format!(r#""handle": {handle}"#)))
    };
    let rows = r#""rows" : [ [["]]", "\"]\\"]], {"words": []}, [["[é"]] ] "#;
    for members in [format!("{{HANDLE, {rows}}}"), format!(r#" {{{rows}, "timeout_ms": 9000, HANDLE}}"#)] {
        assert_eq!(batch(&members).unwrap(), r#"{"values":["]]\"]\\","","[é"],"errors":[]}"#);
    }
    for (members, fault) in [
        (r#"{HANDLE, "rows": [], "rows": []}"#, "duplicate field `rows`"),
        (r#"{"rows": [[[]]], "row": [1], HANDLE}"#, "unknown member `row`"),
        (r#"{HANDLE, "rows": {"rows": []}}"#, "`rows` must be an array"),
        (r#"{HANDLE, "rows": [[["cut"#, "EOF"),
    ] {
        let error = batch(members).unwrap_err();
        assert!(error.kind() == ErrorKind::BadRequest && error.message.contains(fault), "{error}");
    }
}

#[test]
fn a_long_batch_keeps_its_order() {
    let engine = Engine::default();
    let source = "let main n = let s = ref 0 in for i = 1 to 2000 do s := (!s + i) mod (1 + n) done; n + 0 / (n mod 100) + !s / 10000";
    let handle = specialize(&engine, source, json!({}));
    for count in [1023, 3000] {
        let reply = ask(
            &engine,
            "call_batch",
            json!({"handle": handle, "rows": Vec::from_iter((0..count).map(|n| [n]))}),
        )
        .unwrap();
        assert!(reply["values"] == Value::from_iter((0..count).map(|n| (n % 100 != 0).then_some(n))));
        assert!(
            reply["errors"]
                .as_array()
                .unwrap()
                .iter()
                .map(|error| &error["row"])
                .eq(&Vec::from_iter((0..count).step_by(100)))
        );
    }
}

#[test]
fn inspect_gives_the_views_asked_for() {
    let engine = Engine::default();
    let handle = specialize(&engine, POWER, json!({"n": 3}));
    let all = ["asm", "c", "clif", "decisions", "ir", "ocaml"];
    let views = ask(&engine, "inspect", json!({"handle": handle, "show": all})).unwrap();
    assert!(views.as_object().unwrap().keys().eq(all));
    assert!(views["asm"].as_str().unwrap().contains("imul"));
    assert_eq!(
        ask(&engine, "eval", json!({"source": views["ocaml"], "args": {"x": 3}})).unwrap()["value"],
        27
    );
    assert_eq!(ask(&engine, "inspect", json!({"handle": handle})).unwrap(), json!({"ocaml": views["ocaml"]}));

    // The same handle, from a text whose lines have moved.
    assert_eq!(specialize(&engine, &format!("\n\n{POWER}"), json!({"n": 3})), handle);
    let decisions = ask(&engine, "inspect", json!({"handle": handle, "show": ["decisions"]})).unwrap();
    let decisions = decisions["decisions"].as_str().unwrap();
    assert!(decisions.starts_with("line 3: unfolded") && decisions.contains(POWER), "{decisions}");
}

#[test]
fn budgets_are_capped_and_warn_when_they_run_out() {
    let engine = engine_with(|config| config.limits.max_steps = 500);
    let reply = ask(
        &engine,
        "specialize",
        json!({"source": POWER, "static": {"n": 100_000}, "options": {"steps": u64::MAX}}),
    )
    .unwrap();
    assert_eq!(reply["warnings"][0], "`options.steps` was lowered to the limit of 500");
    assert!(reply["warnings"][1].as_str().unwrap().starts_with("line 1: "));
    assert_eq!(call(&engine, &reply["handle"], json!([-1])).unwrap(), 1);
}

#[test]
fn measure_finds_the_gain_where_there_is_one() {
    let engine = Engine::default();
    let source = "let main n x = let s = ref 1 in for i = 1 to n do s := (!s * 31 + i) mod 1009 done; !s / x";
    let measure = |statics, rows| {
        ask(&engine, "measure", json!({"handle": specialize(&engine, source, statics), "rows": rows}))
    };
    let figures = measure(json!({"n": 20_000}), json!([[1], [0]])).unwrap();
    let figure = |name: &str| figures[name].as_f64().unwrap();
    let gain = figure("generic_ns") - figure("specialized_ns");
    assert_eq!(figure("break_even_calls"), (figure("specialize_us") * 1e3 / gain).ceil(), "{figures}");
    assert_eq!(measure(json!({}), json!([[5, 1]])).unwrap()["break_even_calls"], Value::Null);
    assert_eq!(measure(json!({}), json!([])).unwrap_err().kind(), ErrorKind::BadRequest);
    assert_eq!(measure(json!({}), json!([[5, "x"]])).unwrap_err().data.path.unwrap(), "rows[0][1]");
}

#[test]
fn only_cheap_requests_are_answered_in_place() {
    let engine = Engine::default();
    let in_place = |method, params: &Value| {
        let mut out = Vec::new();
        let answer = engine.try_answer(method, &params.to_string(), &Control::default(), &mut out);
        assert!(matches!(answer, Some(Ok(()))) || out.is_empty());
        answer.map(|answer| answer.map(|()| serde_json::from_slice::<Value>(&out).unwrap()))
    };
    let params = json!({"source": "let rec main n = if n = 0 then 7 else main (n - 2)"});
    assert!(in_place("specialize", &params).is_none());
    let handle = ask(&engine, "specialize", params.clone()).unwrap()["handle"].take();
    assert_eq!(in_place("specialize", &params).unwrap().unwrap()["cached"], true);

    let (short, endless) = (json!({"handle": handle, "args": [4]}), json!({"handle": handle, "args": [1]}));
    assert!(in_place("call", &endless).is_none());
    assert!(in_place("call", &short).is_none(), "the handle is known to be slow");
    // A short call on a worker clears that, unless the machine is too busy for any call to be short.
    let answered = (0..1000)
        .find_map(|_| ask(&engine, "call", short.clone()).ok().and_then(|_| in_place("call", &short)));
    assert_eq!(answered.unwrap().unwrap()["value"], 7);

    assert_eq!(in_place("call", &json!({})).unwrap().unwrap_err().kind(), ErrorKind::BadRequest);
    ask(&engine, "release", json!({"handle": handle})).unwrap();
    assert!(in_place("call", &short).is_none() && in_place("specialize", &params).is_none());
}

#[test]
fn warming_up_leaves_no_trace() {
    let engine = Engine::default();
    engine.warm_up();
    assert_eq!((engine.stats().compilations, engine.stats().cache_bytes), (0, 0));
}
