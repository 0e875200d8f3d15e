//! JSON-RPC on the line transports: methods, batches, notifications, pipelining and malformed input.

use crate::support::*;
use std::collections::BTreeMap;

#[test]
fn every_method_of_the_main_job_answers_on_each_line_transport() {
    let daemon = Daemon::start(&[]);
    for (mut client, n) in [(daemon.connect(), 3), (daemon.connect_tcp(), 4)] {
        assert_eq!(client.result("ping", json!({}))["protocol"], 1);
        let defined = client.result("define", json!({ "source": POWER }));
        assert_eq!(defined["functions"], json!({ "main": "int -> int -> int" }));
        let params = json!({ "program": defined["program"], "static": { "n": n } });
        let made = client.result("specialize", params.clone());
        assert_eq!(
            (&made["cached"], &made["params"]),
            (&json!(false), &json!([{ "name": "x", "type": "int" }]))
        );
        assert_eq!(client.result("specialize", params)["cached"], true);
        let handle = &made["handle"];
        assert_eq!(client.call(handle, json!({ "x": 2 })), 1 << n);
        let batch = client.result("call_batch", json!({ "handle": handle, "rows": [[1], ["one"], [2]] }));
        assert_eq!((&batch["values"], &batch["errors"][0]["row"]), (&json!([1, null, 1 << n]), &json!(1)));
        assert_eq!(client.result("eval", json!({ "source": POWER, "args": [n, 2] }))["value"], 1 << n);
        let views =
            client.result("inspect", json!({ "handle": handle, "show": ["ocaml", "ir", "clif", "asm"] }));
        assert_eq!(views.as_object().unwrap().len(), 4);
        assert_eq!(client.result("stats", json!({}))["cached_functions"], n - 2);
        client.result("release", json!({ "handle": handle }));
        assert_eq!(client.result("stats", json!({}))["cached_functions"], n - 3);
        assert_eq!(client.call(handle, json!([2])), 1 << n);
    }
}

#[test]
fn the_daemon_describes_itself() {
    let published: Value =
        std::fs::read_to_string(root().join("proto/openrpc.json")).unwrap().parse().unwrap();
    assert!(Daemon::start(&[]).connect().result("rpc.discover", json!([])) == published);
}

#[test]
fn a_malformed_line_gets_an_error_and_the_connection_goes_on() {
    let daemon = Daemon::start(&[]);
    let mut client = daemon.connect();
    let cases: [(&[u8], i32, Value, &str); 14] = [
        (b"not json", -32700, json!(null), "not JSON"),
        (br#"{"jsonrpc":"2.0","id":1,"method":"ping""#, -32700, json!(null), "not JSON"),
        (br#"{"jsonrpc":"2.0","id":1,"method":"ping"} 2"#, -32700, json!(null), "trailing"),
        (br#"[{"jsonrpc":"2.0","id":1,"method":"ping"},"#, -32700, json!(null), "not JSON"),
        (b"{\"jsonrpc\":\"2.0\",\"id\":\"\xFF\"}", -32700, json!(null), "UTF-8"),
        (b"\xFF\xFE{\0}\0", -32700, json!(null), "UTF-16"),
        (b"12", -32600, json!(null), "object"),
        (b"[]", -32600, json!(null), "empty"),
        (br#"{"id":2,"method":"ping"}"#, -32600, json!(2), "`jsonrpc`"),
        (br#"{"jsonrpc":"2.0","id":3}"#, -32600, json!(3), "`method`"),
        (br#"{"jsonrpc":"2.0","id":[],"method":"ping"}"#, -32600, json!(null), "`id`"),
        (br#"{"jsonrpc":"2.0","id":4,"method":"ping","parms":{}}"#, -32600, json!(4), "`params`"),
        (br#"{"jsonrpc":"2.0","id":5,"method":"specialise"}"#, -32601, json!(5), "`specialize`"),
        (br#"{"jsonrpc":"2.0","id":6,"method":"call","params":{"handel":""}}"#, -32602, json!(6), "`handle`"),
    ];
    for (line, code, id, words) in cases {
        client.write([line, b"\n"].concat());
        let reply = client.reply();
        assert_eq!((&reply["error"]["code"], &reply["id"]), (&json!(code), &id), "{reply}");
        assert_eq!(failure(&reply), "bad_request");
        assert!(reply["error"]["message"].as_str().unwrap().contains(words), "{reply}");
    }
    client.result("ping", json!([]));
}

#[test]
fn ids_come_back_as_they_were_written() {
    let daemon = Daemon::start(&[]);
    let mut client = daemon.connect();
    for id in ["0", "-1.50", "123456789012345678901234567890", r#""é\"\u0041""#, "null"] {
        client.write(format!(
            "\u{FEFF} {{\"method\": \"p\\u0069ng\", \"id\": {id}, \"jsonrpc\": \"2.0\"}}\r\n\r\n"
        ));
        assert!(client.line().starts_with(&format!(r#"{{"jsonrpc":"2.0","id":{id},"result":"#)));
    }
}

#[test]
fn notifications_are_run_and_never_answered() {
    let daemon = Daemon::start(&[]);
    let mut client = daemon.connect();
    let notification = |method, params| json!({ "jsonrpc": "2.0", "method": method, "params": params });
    client.send(notification("specialize", json!({ "source": POWER })));
    client.send(notification("specialize", json!({ "source": "let" })));
    client.send(notification("nonsense", json!({})));
    client.send(json!([notification("ping", json!({})), notification("stats", json!({}))]));
    client.half_close();
    assert_eq!(client.line(), "");
    assert_eq!(daemon.metric("compilations_total"), 1);
}

#[test]
fn a_batch_runs_in_order_and_each_request_fails_alone() {
    let daemon = Daemon::start(&[]);
    let mut client = daemon.connect();
    let handle = client.specialize(POWER, json!({ "n": 3 }));
    let replies = client.exchange(json!([
        { "jsonrpc": "2.0", "method": "release", "params": { "handle": handle } },
        request("a", "stats", json!({})),
        7,
        request("b", "call", json!({ "handle": handle, "args": [2] })),
        request("c", "call", json!({ "handle": handle, "args": [true] })),
    ]));
    let ids: Vec<_> = replies.as_array().unwrap().iter().map(|reply| &reply["id"]).collect();
    assert_eq!(json!(ids), json!(["a", null, "b", "c"]));
    assert_eq!(replies[0]["result"]["cached_functions"], 0);
    assert_eq!(replies[1]["error"]["code"], -32600);
    assert_eq!(replies[2]["result"]["value"], 8);
    assert_eq!(failure(&replies[3]), "bad_value");
}

#[test]
fn pipelined_requests_are_all_answered_however_many() {
    let daemon = Daemon::start(&["--store", "none", "--max-pipeline", "4", "--max-queue-ms", "90000"]);
    let mut client = daemon.connect();
    let cube = client.specialize(POWER, json!({ "n": 3 }));
    let line = |x: i64| match x % 100 {
        0 => request(x, "eval", json!({ "source": POWER, "args": [3, x] })),
        _ => request(x, "call", json!({ "handle": cube, "args": [x] })),
    };
    client.write((0..20_000).map(|x| format!("{}\n", line(x))).collect::<String>());
    let entry = |reply: Value| (reply["id"].as_i64().unwrap(), reply["result"]["value"].as_i64());
    let replies: BTreeMap<_, _> = (0..20_000).map(|_| entry(client.reply())).collect();
    assert!(replies.into_iter().eq((0..20_000).map(|x| (x, Some(x * x * x)))));
}

#[test]
fn a_call_may_be_sent_right_behind_its_specialize() {
    let handle = Daemon::start(&[]).connect().specialize(POWER, json!({ "n": 5 }));
    let daemon = Daemon::start(&["--max-queue-ms", "90000"]);
    let mut client = daemon.connect();
    let specialize = request(1, "specialize", json!({ "source": POWER, "static": { "n": 5 } }));
    client.send(format!("{specialize}\n{}", request(2, "call", json!({ "handle": handle, "args": [2] }))));
    let call = [client.reply(), client.reply()].into_iter().find(|reply| reply["id"] == 2).unwrap();
    assert_eq!(call["result"]["value"], 32);
}

#[test]
fn a_client_that_half_closes_still_gets_its_replies() {
    let daemon = Daemon::start(&[]);
    let spin = daemon.connect().specialize(SPIN, json!({}));
    for mut client in [daemon.connect(), daemon.connect_tcp()] {
        client.send(request(1, "call", json!({ "handle": spin, "args": [-1], "timeout_ms": 300 })));
        client.write(request(2, "ping", json!({})).to_string());
        client.half_close();
        let mut replies = [client.reply(), client.reply()];
        replies.sort_by_key(|reply| reply["id"].as_i64());
        assert_eq!(replies[0]["error"]["message"], "the request did not finish within 300 ms");
        assert_eq!(replies[1]["result"]["protocol"], 1);
        assert_eq!(client.line(), "");
    }
}

#[test]
fn big_ints_may_stand_beside_the_params_or_in_them() {
    let daemon = Daemon::start(&[]);
    let mut client = daemon.connect();
    let handle = client.specialize(POWER, json!({ "n": 60 }));
    let mut call = request(1, "call", json!({ "handle": handle, "args": [2] }));
    assert_eq!(client.exchange(&call)["result"]["value"], 1_i64 << 60);
    let mut beside = call.clone();
    beside["big_ints"] = json!("string");
    call["params"]["big_ints"] = json!("string");
    for call in [beside, call] {
        assert_eq!(client.exchange(call)["result"]["value"], (1_i64 << 60).to_string());
    }
}
