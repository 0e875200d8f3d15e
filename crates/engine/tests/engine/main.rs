//! The engine through its public interface, as a transport or an embedding program uses it.

mod cache;
mod embedding;
mod limits;
mod methods;
mod normalize;
mod prepare;
mod redis;
mod store;
mod values;

use residua_engine::{Config, Control, Engine, Error};
use serde_json::{Value, json};

const POWER: &str = "let rec main n x = if n = 0 then 1 else x * main (n - 1) x";
const ADD: &str = "let main a b = a + b";

fn engine_with(change: impl FnOnce(&mut Config)) -> Engine {
    let mut config = Config::default();
    change(&mut config);
    Engine::new(config).unwrap()
}

fn ask_text(engine: &Engine, method: &str, params: &str) -> Result<String, Error> {
    let mut out = b"before".to_vec();
    let result = engine.answer(method, params, &Control::default(), &mut out);
    let reply = String::from_utf8(out).unwrap().strip_prefix("before").unwrap().to_owned();
    assert!(result.is_ok() || reply.is_empty());
    result.map(|()| reply)
}

fn ask(engine: &Engine, method: &str, params: Value) -> Result<Value, Error> {
    ask_text(engine, method, &params.to_string()).map(|reply| serde_json::from_str(&reply).unwrap())
}

fn specialize(engine: &Engine, source: &str, statics: Value) -> Value {
    ask(engine, "specialize", json!({"source": source, "static": statics})).unwrap()["handle"].take()
}

fn call(engine: &Engine, handle: &Value, args: Value) -> Result<Value, Error> {
    ask(engine, "call", json!({"handle": handle, "args": args})).map(|mut reply| reply["value"].take())
}

/// How many random cases to try: `RESIDUA_SCALE` multiplies the usual number.
fn cases(usual: u64) -> u64 {
    usual * std::env::var("RESIDUA_SCALE").map_or(1, |scale| scale.parse().unwrap())
}

/// A reply, or all of an error that the law speaks of.
fn outcome(reply: Result<String, Error>) -> String {
    reply.unwrap_or_else(|error| {
        json!([error.kind().name(), error.data.exception, error.data.payload]).to_string()
    })
}
