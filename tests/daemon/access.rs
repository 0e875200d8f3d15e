//! Tokens, browsers, and the protection of code pages.

use crate::lifecycle::refusal;
use crate::support::*;

fn with_token(flags: &[&str]) -> Daemon {
    Daemon::start_after("printf 'sesame\\r\\n' > token;", &[&["--token-file", "token"], flags].concat())
}

#[test]
fn listening_beyond_loopback_without_a_token_is_refused_before_binding() {
    let scratch = tempfile::tempdir().unwrap();
    std::fs::write(scratch.path().join("empty"), "\n").unwrap();
    // As the port is taken, a daemon that got as far as binding would fail with another message.
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = format!("0.0.0.0:{}", taken.local_addr().unwrap().port());
    for transport in ["--tcp", "--http"] {
        assert!(refusal(scratch.path(), &[transport, &address]).contains("needs a token"));
        assert!(refusal(scratch.path(), &[transport, &address, "--token-file", "empty"]).contains("empty"));
    }
}

#[test]
fn tcp_answers_nothing_until_the_token_is_shown() {
    let daemon = with_token(&[]);
    let mut client = daemon.connect_tcp();
    let eval = request(1, "eval", json!({ "source": POWER, "args": [3, 2] }));
    for token in ["", "sesam", "sesamE", "sesame2"] {
        assert_eq!(failure(&client.ask("authenticate", json!({ "token": token }))), "unauthorized");
        assert_eq!(failure(&client.ask("ping", json!({}))), "unauthorized");
        assert_eq!(failure(&client.exchange(&eval)), "unauthorized");
        assert_eq!(failure(&client.exchange(json!([eval]))[0]), "unauthorized");
    }
    client.result("authenticate", json!({ "token": "sesame" }));
    assert_eq!(client.exchange(&eval)["result"]["value"], 8);
    assert_eq!(failure(&daemon.connect_tcp().exchange(&eval)), "unauthorized");
    assert_eq!(daemon.connect().exchange(&eval)["result"]["value"], 8);
}

#[test]
fn a_stranger_can_hold_neither_a_connection_nor_a_buffer() {
    assert_eq!(with_token(&["--max-stall-ms", "200"]).connect_tcp().line(), "");
    let daemon = with_token(&[]);
    let mut client = daemon.connect_tcp();
    client.write(" ".repeat(200_000));
    assert_eq!(failure(&client.reply()), "unauthorized");
    assert_eq!(client.line(), "");
}

#[test]
fn http_needs_the_token_for_all_but_the_health_check() {
    let daemon = with_token(&[]);
    let ping = request(1, "ping", json!({}));
    for headers in [&[][..], &["Authorization: Bearer sesam"], &["Authorization: Basic sesame"]] {
        for target in ["POST /rpc", "POST /columns/0", "GET /metrics"] {
            let response = http(&daemon.http, target, headers, ping.to_string().as_bytes());
            assert_eq!((response.status, failure(&response.json())), (401, "unauthorized".into()));
            assert!(response.head.contains("www-authenticate: bearer"));
        }
    }
    assert_eq!(daemon.post(&["Authorization: bearer sesame"], ping).json()["result"]["protocol"], 1);
    assert_eq!(http(&daemon.http, "GET /healthz", &[], b"").status, 200);
}

#[test]
fn http_refuses_other_origins_and_foreign_host_names() {
    let daemon = Daemon::start(&["--allow-host", "jit.example"]);
    let status = |headers: &[&str]| daemon.post(headers, request(1, "ping", json!({}))).status;
    assert_eq!(status(&["Host: localhost:7878"]), 200);
    assert_eq!(status(&["Host: jit.example", "Origin: https://jit.example"]), 200);
    assert_eq!(status(&["Host: other.example"]), 403);
    assert_eq!(status(&["Host: other.example", "Origin: http://other.example"]), 403);
    assert_eq!(status(&["Origin: http://other.example"]), 403);
    assert_eq!(status(&["Host: localhost:7878", "Origin: http://localhost:3000"]), 403);
    assert_eq!(status(&["Origin: null"]), 403);
    assert_eq!(status(&["Sec-Fetch-Site: cross-site"]), 403);
    let preflight = http(&daemon.http, "OPTIONS /rpc", &["Origin: http://other.example"], b"");
    assert!(preflight.status == 403 && !preflight.head.contains("access-control"));
}

#[test]
fn a_post_to_the_line_port_runs_nothing() {
    let daemon = Daemon::start(&[]);
    let mut client = daemon.connect_tcp();
    let body = format!("\n{}\n", request(1, "specialize", json!({ "source": POWER })));
    client.start_http("localhost", "POST /", &[], body.as_bytes());
    let response = Response::read(&mut client);
    assert!(response.status == 400 && response.text().contains("--http"));
    assert_eq!(client.line(), "");
    assert_eq!(daemon.metric("worker_requests_total"), 0);
}

#[test]
fn no_page_is_writable_and_executable_at_once() {
    let daemon = Daemon::start(&[]);
    let pages = |flags: &str| {
        daemon
            .proc_file("maps")
            .lines()
            .filter(|line| line.split(' ').nth(1).unwrap().contains(flags))
            .count()
    };
    std::thread::scope(|scope| {
        let compiling = scope.spawn(|| {
            let mut client = daemon.connect();
            for n in 0..60 {
                let handle = client.specialize(POWER, json!({ "n": n }));
                assert_eq!(client.call(&handle, json!([2])), 1_i64 << n);
            }
        });
        while !compiling.is_finished() {
            assert_eq!(pages("wx"), 0);
        }
    });
    assert!(pages("wx") == 0 && pages("r-x") > 0);
}
