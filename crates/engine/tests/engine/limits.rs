//! Every request ends, in the limit that it met.

use super::*;
use residua_engine::proto::{ErrorKind, Limit};
use std::time::Duration;

const SPIN: &str = "let rec main (n : int) : int = main (n + 1)";
const DEEP: &str = "let rec main n = if n = 0 then 0 else 1 + main (n - 1) / 2";
const WIDE: &str = "let main n = let a = Array.make n 1 in a.(n / 2) <- 2; a.(n / 3)";

/// What native code and the interpreter both give.
fn outcome(engine: &Engine, source: &str, n: i64, timeout_ms: Option<u64>) -> Result<Value, Option<Limit>> {
    let handle = specialize(engine, source, json!({}));
    let called = ask(engine, "call", json!({"handle": handle, "args": [n], "timeout_ms": timeout_ms}));
    let evaluated = ask(engine, "eval", json!({"source": source, "args": [n], "timeout_ms": timeout_ms}));
    let [called, evaluated] = [called, evaluated].map(|reply| reply.map_err(|error| error.data.limit));
    assert_eq!(called, evaluated);
    called.map(|mut reply| reply["value"].take())
}

#[test]
fn time_memory_and_stack_are_bounded() {
    let engine =
        engine_with(|config| (config.limits.heap_bytes, config.limits.stack_bytes) = (32 << 20, 32 << 20));
    assert_eq!(outcome(&engine, SPIN, 0, Some(20)), Err(Some(Limit::Time)));
    assert_eq!(outcome(&engine, DEEP, -1, None), Err(Some(Limit::Stack)));
    assert_eq!(outcome(&engine, DEEP, 100_000, None), Ok(json!(1)));
    assert_eq!(outcome(&engine, WIDE, 1 << 40, None), Err(Some(Limit::Memory)));
    assert_eq!(outcome(&engine, WIDE, 1_200_000, None), Ok(json!(1)));
}

#[test]
fn a_request_cannot_raise_the_time_limit() {
    let engine = engine_with(|config| config.limits.call_time = Duration::from_millis(20));
    assert_eq!(outcome(&engine, SPIN, 0, Some(u64::MAX)), Err(Some(Limit::Time)));
    let params = json!({"handle": specialize(&engine, SPIN, json!({})), "rows": [[1], [2]]});
    for method in ["call_batch", "measure"] {
        assert_eq!(ask(&engine, method, params.clone()).unwrap_err().data.limit, Some(Limit::Time));
    }
}

#[test]
fn a_batch_is_bounded_as_a_whole() {
    let engine = engine_with(|config| config.limits.reply_bytes = 10_000);
    let handle = specialize(&engine, "let main n = String.make n 'x'", json!({}));
    let batch = |rows: Value| ask(&engine, "call_batch", json!({"handle": handle, "rows": rows}));
    let reply = batch(json!([[1], [20_000], [2]])).unwrap();
    assert_eq!(
        (&reply["values"], &reply["errors"][0]["data"]["limit"]),
        (&json!(["x", null, "xx"]), &json!("reply_size"))
    );
    for row in [json!([100]), json!(["wrong"])] {
        assert_eq!(batch(json!(vec![row; 1000])).unwrap_err().data.limit, Some(Limit::ReplySize));
    }
}

#[test]
fn cancelling_ends_any_phase() {
    let engine = engine_with(|config| {
        (config.limits.call_time, config.limits.compile_time) = (Duration::MAX, Duration::MAX);
        (config.limits.max_steps, config.limits.max_static_bytes) = (1 << 50, 1 << 30);
    });
    let counting = "let main n = let s = ref 0 in for i = 1 to n do s := !s lxor i done; !s";
    for (method, params) in [
        ("call", json!({"handle": specialize(&engine, SPIN, json!({})), "args": [0]})),
        ("eval", json!({"source": SPIN, "args": [0]})),
        (
            "specialize",
            json!({"source": counting, "static": {"n": 1_i64 << 45}, "options": {"steps": 1_i64 << 50}}),
        ),
    ] {
        let control = Control::default();
        std::thread::scope(|scope| {
            let request =
                scope.spawn(|| engine.answer(method, &params.to_string(), &control, &mut Vec::new()));
            std::thread::sleep(Duration::from_millis(20));
            control.cancel();
            assert_eq!(request.join().unwrap().unwrap_err().message, "the request was cancelled");
        });
    }
}

#[test]
fn calls_share_a_total_of_memory() {
    let engine = engine_with(|config| config.limits.total_call_bytes = 16 << 20);
    let handle = specialize(&engine, WIDE, json!({}));
    assert_eq!(call(&engine, &handle, json!([8 << 20])).unwrap_err().kind(), ErrorKind::Busy);
    for _ in 0..4 {
        assert_eq!(call(&engine, &handle, json!([1 << 20])).unwrap(), 1);
    }
}

#[test]
fn a_residual_is_sized_before_it_is_compiled() {
    let engine = engine_with(|config| config.limits.compiled_ops = 10);
    let source = format!("let main x = {} x", "x / 3 + x * ".repeat(20));
    assert_eq!(
        ask(&engine, "specialize", json!({"source": source})).unwrap_err().data.limit,
        Some(Limit::ProgramSize)
    );
    assert_eq!(engine.stats().compilations, 0);
}
