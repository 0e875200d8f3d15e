//! Starting and stopping: the socket file, signals, and the log.

use crate::support::*;
use rustix::process::Signal;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Stdio;

/// What a daemon says when it will not start. One that does start stops at once, and fails the test.
#[track_caller]
pub fn refusal(scratch: &Path, flags: &[&str]) -> String {
    let mut command = isolated(&binary(), scratch);
    let output =
        command.args(["serve", "--exit-with-stdin"]).args(flags).stdin(Stdio::null()).output().unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(1), "{message}");
    message
}

#[test]
fn the_socket_is_its_owners_alone_whatever_the_umask() {
    let daemon = Daemon::start_after("umask 0;", &[]);
    assert_eq!(daemon.socket().metadata().unwrap().permissions().mode() & 0o777, 0o600);
}

#[test]
fn a_stale_socket_is_replaced_and_a_live_one_is_not() {
    let mut daemon = Daemon::start(&[]);
    assert!(refusal(daemon.scratch.path(), &[]).contains("already listening"));
    daemon.connect().result("ping", json!({}));
    daemon.process.kill();
    assert!(daemon.socket().exists());
    daemon.restart();
    daemon.connect().result("ping", json!({}));
}

#[test]
fn a_file_that_is_not_a_socket_is_left_alone() {
    let scratch = tempfile::tempdir().unwrap();
    std::fs::write(scratch.path().join("notes"), "keep").unwrap();
    assert!(refusal(scratch.path(), &["--socket", "notes"]).contains("not a socket"));
    assert_eq!(std::fs::read(scratch.path().join("notes")).unwrap(), b"keep");
}

#[test]
fn sigterm_finishes_the_calls_in_flight() {
    let mut daemon = Daemon::start(&[]);
    let (mut idle, mut client, mut web) = (daemon.connect(), daemon.connect(), Connection::tcp(&daemon.http));
    let spin = idle.specialize(SPIN, json!({}));
    let call = request(1, "call", json!({ "handle": spin, "args": [-1], "timeout_ms": 2000 }));
    client.send(&call);
    web.start_http("localhost", "POST /rpc", &[], call.to_string().as_bytes());
    daemon.await_metric("worker_requests_total", 3);
    daemon.process.signal(Signal::TERM);
    assert_eq!(idle.line(), "");
    assert!(!daemon.socket().exists());
    for reply in [client.reply(), Response::read(&mut web).json()] {
        assert_eq!(reply["error"]["message"], "the request did not finish within 2000 ms");
    }
    assert!(daemon.process.wait().success());
}

#[test]
fn draining_ends_at_its_limit_or_on_a_second_signal() {
    for (drain_ms, signals) in [("100", 1), ("3600000", 2)] {
        let mut daemon = Daemon::start(&[&NO_DEADLINE[..], &["--max-drain-ms", drain_ms]].concat());
        let spin = daemon.connect().specialize(SPIN, json!({}));
        let mut hogs = crate::fairness::hog(&daemon, &spin, 1);
        daemon.process.signal(Signal::TERM);
        if signals == 2 {
            eventually("it is stopping", || daemon.log().contains("stopping"));
            eventually("long requests are turned away", || {
                hogs[0].ask("eval", json!({ "source": POWER, "args": [1, 1] }))["error"]["data"]["kind"]
                    == "busy"
            });
            daemon.process.signal(Signal::INT);
        }
        assert!(daemon.process.wait().success());
    }
}

#[test]
fn a_private_daemon_ends_with_its_standard_input() {
    let mut daemon = Daemon::start(&[]);
    drop(daemon.process.0.stdin.take());
    assert!(daemon.process.wait().success());
    assert!(!daemon.socket().exists());
}

#[test]
fn the_log_is_json_and_holds_nothing_that_a_client_wrote() {
    let mut daemon = Daemon::start_after("export RESIDUA_TOKEN=sesame-token;", &["--log", "trace"]);
    let mut client = daemon.connect();
    let source = "let main sesame x = if x = 0 then failwith sesame else String.length sesame + x";
    let handle = client.specialize(source, json!({ "sesame": "sesame" }));
    client.call(&handle, json!([987_654_321]));
    client.ask("call", json!({ "handle": handle, "args": [0] }));
    client.ask("call", json!({ "handle": "sesame", "args": ["sesame"] }));
    client.ask("specialize", json!({ "source": "let main = sesame" }));
    client.exchange(request("sesame", "sesame", json!({})));
    client.exchange("sesame");
    daemon.connect_tcp().ask("authenticate", json!({ "token": "sesame" }));
    http(&daemon.http, "GET /sesame", &["Host: sesame", "Authorization: Bearer sesame"], b"");
    daemon.process.signal(Signal::TERM);
    daemon.process.wait();
    let log = daemon.log();
    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(lines.iter().all(|line| line["timestamp"].is_string() && line["level"].is_string()));
    assert!(lines.iter().any(|line| line["method"] == "call" && line["outcome"] == "exception"), "{log}");
    assert!(!log.contains("sesame") && !log.contains("987654321"), "{log}");
}
