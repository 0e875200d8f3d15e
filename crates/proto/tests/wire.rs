//! Parameters as they are read from the wire, and the published description.

use residua_proto::*;

fn refusal<'a, P: Method + serde::Deserialize<'a> + std::fmt::Debug>(text: &'a str) -> String {
    let error = parse_params::<P>(text).unwrap_err();
    assert_eq!((error.code, error.kind()), (-32602, ErrorKind::BadRequest));
    error.message
}

#[test]
fn an_unknown_member_is_named_with_the_nearest() {
    let error = parse_params::<SpecializeParams>(r#"{"source": "", "statics": {}}"#).unwrap_err();
    assert_eq!(error.message, "unknown member `statics`; the nearest known one is `static`");
    assert_eq!(
        (error.data.member.as_deref(), error.data.nearest.as_deref()),
        (Some("statics"), Some("static"))
    );
    assert_eq!(
        refusal::<SpecializeParams>(r#"{"options": {"step": 1}}"#),
        "unknown `options` member `step`; the nearest known one is `steps`"
    );
    assert!(refusal::<CallParams>(r#"{"handle": "h", "timeout": 1}"#).ends_with("`timeout_ms`"));
    assert!(refusal::<CallParams>(r#"{"handle": "h", "arguments": []}"#).ends_with("`args`"));
    assert!(refusal::<CallParams>(r#"{"hnadle": "h"}"#).ends_with("`handle`"));
    assert!(Error::unknown_method("specialise").message.ends_with("`specialize`"));
}

#[test]
fn a_missing_or_malformed_member_is_named() {
    assert_eq!(refusal::<CallParams>(""), "missing member `handle`");
    assert_eq!(refusal::<CallBatchParams>(r#"{"handle": "h"}"#), "missing member `rows`");
    assert_eq!(refusal::<CallParams>(r#"{"handle": 7}"#), "`handle` must be a string, not 7");
    assert_eq!(
        refusal::<CallParams>(r#"{"handle": "h", "timeout_ms": -1}"#),
        "`timeout_ms` must be a number that is not negative, not -1"
    );
    assert_eq!(
        refusal::<InspectParams>(r#"{"handle": "h", "show": ["ir", "ocmal"]}"#),
        "unknown `show[1]` value `ocmal`; the nearest known one is `ocaml`"
    );
    assert!(refusal::<CallParams>(r#"["h", []]"#).contains("must be an object"));
    assert!(refusal::<CallParams>(r#"{"handle": "h", "handle": "h"}"#).contains("duplicate field `handle`"));
}

#[test]
fn counts_may_be_computed_and_optional_members_null() {
    for (text, expected) in
        [("250.0", Some(250)), ("0.01", Some(1)), ("1e30", Some(u64::MAX)), ("null", None)]
    {
        let text = format!(r#"{{"handle": "h", "timeout_ms": {text}}}"#);
        assert_eq!(parse_params::<CallParams>(&text).unwrap().timeout_ms, expected);
    }
    let params =
        parse_params::<SpecializeParams>(r#"{"options": {"steps": 1e6, "memory": 9007199254740993}}"#);
    let options = params.unwrap().options.unwrap();
    assert_eq!((options.steps, options.memory), (Some(1_000_000), Some(9_007_199_254_740_993)));
    assert!(parse_params::<InspectParams>(r#"{"handle": "h", "show": null}"#).unwrap().show.is_empty());
    assert_eq!(
        refusal::<PrepareParams>(r#"{"static_names": null, "entry": 1}"#),
        "`entry` must be a string, not 1"
    );
}

#[test]
fn no_members_may_be_written_in_several_ways() {
    for text in ["", "null", "[ ]", "{}", r#"{"big_ints": "string"}"#] {
        parse_params::<PingParams>(text).unwrap();
    }
}

#[test]
fn values_of_any_depth_stay_as_text() {
    let deep = "[".repeat(100_000) + &"]".repeat(100_000);
    let text = format!(r#"{{"handle": "h", "args": {deep}}}"#);
    assert_eq!(parse_params::<CallParams>(&text).unwrap().args.unwrap().get(), deep);
    assert!(refusal::<InspectParams>(&format!(r#"{{"handle": "h", "show": {deep}}}"#)).contains("`show[0]`"));
}

#[test]
fn a_kind_from_a_later_release_still_reads() {
    let error: Error =
        serde_json::from_str(r#"{"code": 1, "message": "m", "data": {"kind": "new", "more": 1}}"#).unwrap();
    assert_eq!(error.kind(), ErrorKind::Internal);
}

#[test]
fn the_openrpc_description_is_current() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../proto/openrpc.json");
    if std::env::var_os("UPDATE_OPENRPC").is_some() {
        std::fs::write(path, format!("{:#}\n", openrpc())).unwrap();
    }
    let published: serde_json::Value = serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
    assert!(published == openrpc(), "stale: run `UPDATE_OPENRPC=1 cargo test -p residua-proto`");
}
