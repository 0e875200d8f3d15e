//! The HTTP routes.

use crate::support::*;

#[test]
fn one_connection_carries_requests_batches_and_notifications() {
    let daemon = Daemon::start(&[]);
    let mut connection = Connection::tcp(&daemon.http);
    let mut post = |body: Value| {
        connection.start_http("localhost", "POST /rpc", &[], format!("{body:#}").as_bytes());
        Response::read(&mut connection)
    };
    let made = post(request(1, "specialize", json!({ "source": POWER, "static": { "n": 3 } })));
    assert!(made.status == 200 && made.head.contains("content-type: application/json"));
    let call =
        |x: Value| request(1, "call", json!({ "handle": made.json()["result"]["handle"], "args": [x] }));
    assert_eq!(post(call(json!(2))).json()["result"]["value"], 8);
    let batch = post(json!([call(json!(3)), call(json!("x"))]));
    assert_eq!((batch.status, &batch.json()[0]["result"]["value"]), (200, &json!(27)));
    assert_eq!(failure(&batch.json()[1]), "bad_value");
    let notification = post(json!({ "jsonrpc": "2.0", "method": "ping" }));
    assert_eq!((notification.status, notification.body.len()), (204, 0));
    assert_eq!(daemon.post(&[], "").json()["error"]["code"], -32700);
}

#[test]
fn curl_can_specialize_and_call() {
    if lacks(&["curl"], "curl as a client") {
        return;
    }
    let daemon = Daemon::start(&[]);
    let curl = |body: Value| -> Value {
        let (url, mut curl) =
            (format!("http://{}/rpc", daemon.http), isolated("curl", daemon.scratch.path()));
        serde_json::from_slice(&curl.args(["-sS", &url, "-d", &body.to_string()]).output().unwrap().stdout)
            .unwrap()
    };
    let made = curl(request(1, "specialize", json!({ "source": POWER, "static": { "n": 3 } })));
    let called = curl(request(2, "call", json!({ "handle": made["result"]["handle"], "args": [2] })));
    assert_eq!(called, json!({ "jsonrpc": "2.0", "id": 2, "result": { "value": 8 } }));
}

#[test]
fn health_and_metrics_are_served_and_other_routes_explain_themselves() {
    let daemon = Daemon::start(&[]);
    daemon.connect().specialize(POWER, json!({}));
    daemon.connect().ask("nonsense", json!({}));
    assert_eq!(http(&daemon.http, "GET /healthz", &[], b"").text(), "ok\n");
    assert_eq!(daemon.metric("compilations_total"), 1);
    assert_eq!(daemon.metric(r#"request_seconds_count{method="specialize"}"#), 1);
    assert_eq!(daemon.metric(r#"request_seconds_count{method="other"}"#), 1);
    assert_eq!(daemon.metric(r#"errors_total{kind="bad_request"}"#), 1);
    let lost = http(&daemon.http, "GET /", &[], b"");
    assert!(lost.status == 404 && lost.text().contains("POST /rpc"));
    let wrong = http(&daemon.http, "GET /rpc", &[], b"");
    assert!(wrong.status == 405 && wrong.head.contains("allow: post"));
}

#[test]
fn a_body_is_refused_by_its_announced_size_or_as_it_arrives() {
    let daemon = Daemon::start(&["--max-request-mb", "1"]);
    let whole = daemon.post(&[], " ".repeat(20 << 20));
    assert_eq!((whole.status, failure(&whole.json())), (413, "limit/request_size".into()));
    for (filler, count, limit) in [(" ", (1 << 20) + 1, "limit/request_size"), ("[", 10_001, "limit/nesting")]
    {
        let mut client = Connection::tcp(&daemon.http);
        client.write("POST /rpc HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked\r\n\r\n");
        client.write(format!("{count:x}\r\n{}\r\n", filler.repeat(count)));
        assert_eq!(failure(&Response::read(&mut client).json()), limit);
    }
}

#[test]
fn the_column_route_reports_errors_by_status() {
    let daemon = Daemon::start(&[]);
    let handle = daemon.connect().specialize(POWER, json!({ "n": 3 }));
    let post = |rest: String| {
        let response = http(&daemon.http, &format!("POST /columns/{rest}"), &[], b"not arrow");
        (response.status, failure(&response.json()))
    };
    let handle = handle.as_str().unwrap();
    assert_eq!(post("0".repeat(handle.len())), (404, "unknown_handle".into()));
    assert_eq!(post(format!("{handle}?timeout_ms=1000")), (400, "bad_request".into()));
    assert_eq!(post(format!("{handle}?timeout=1")), (400, "bad_request".into()));
}
