//! Any text is refused as a value, or is one that every path through the engine gives back alike.

#![no_main]

use residua_engine::proto::ErrorKind;
use residua_engine::{Control, Engine};
use serde_json::value::RawValue;
use std::collections::HashMap;
use std::sync::LazyLock;

const IDENTITY: &str = "
type r = { i : int; mutable f : float; o : r option }
type v = N | I of int | F of float | B of bool | C of char | S of string | Y of bytes | U of unit option
  | O of int option option | L of v list | A of float array | T of (v * v) | P of v * v | R of r | M of v ref
  | E of (int, v) result | K of { k : v; n : int array }
let main (x : v) = x";

static ENGINE: LazyLock<Engine> = LazyLock::new(Engine::default);

/// One member of the result, or `None` if the request is refused for its value.
fn ask(method: &str, members: &str, wanted: &str) -> Option<String> {
    let mut out = Vec::new();
    if let Err(error) = ENGINE.answer(method, &format!("{{{members}}}"), &Control::default(), &mut out) {
        assert!(
            matches!(error.kind(), ErrorKind::BadValue | ErrorKind::BadRequest | ErrorKind::Limit),
            "{error}"
        );
        return None;
    }
    let result: HashMap<String, Box<RawValue>> = serde_json::from_slice(&out).unwrap();
    Some(result[wanted].get().into())
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    static PROGRAM: LazyLock<String> =
        LazyLock::new(|| ask("define", &format!(r#""source":{IDENTITY:?}"#), "program").unwrap());
    static HANDLE: LazyLock<String> =
        LazyLock::new(|| ask("specialize", &format!(r#""program":{}"#, *PROGRAM), "handle").unwrap());
    let call = |value: &str| ask("call", &format!(r#""handle":{},"args":[{value}]"#, *HANDLE), "value");

    let native = call(text);
    if serde_json::from_str::<&RawValue>(text).is_err() {
        return;
    }
    assert_eq!(ask("eval", &format!(r#""program":{},"args":[{text}]"#, *PROGRAM), "value"), native);
    let Some(value) = native else { return };
    assert_eq!(call(&value).as_ref(), Some(&value));
    let handle =
        ask("specialize", &format!(r#""program":{},"static":{{"x":{text}}}"#, *PROGRAM), "handle").unwrap();
    assert_eq!(ask("call", &format!(r#""handle":{handle},"args":[]"#), "value"), Some(value));
});
