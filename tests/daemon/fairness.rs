//! Clients do not block each other, overload gets `busy`, and a client that leaves takes its work along.

use crate::support::*;
use std::io::Write;
use std::time::Duration;

fn start(flags: &[&str]) -> (Daemon, Value) {
    let daemon = Daemon::start(&[flags, &NO_DEADLINE].concat());
    let spin = daemon.connect().specialize(SPIN, json!({}));
    (daemon, spin)
}

/// Gives the connections, each with an endless call on a worker.
pub fn hog(daemon: &Daemon, spin: &Value, calls: usize) -> Vec<Connection> {
    let mut clients: Vec<_> = (0..calls).map(|_| daemon.connect()).collect();
    clients.iter_mut().for_each(|client| client.start_endless(1, spin));
    daemon.await_metric("running_requests", calls as u64);
    clients
}

#[test]
fn others_are_answered_while_endless_calls_outnumber_the_cores() {
    let (daemon, spin) = start(&["--max-calls", "1000"]);
    let calls = std::thread::available_parallelism().unwrap().get() + 2;
    let mut hogs = hog(&daemon, &spin, calls);
    for (client, n) in [(&mut daemon.connect(), 3), (&mut hogs[0], 4)] {
        let handle = client.specialize(POWER, json!({ "n": n }));
        assert_eq!(client.call(&handle, json!([2])), 1 << n);
        assert_eq!(client.call(&spin, json!([n])), n);
    }
    assert_eq!(daemon.metric("running_requests"), calls as u64);
}

#[test]
fn endless_calls_give_way_before_anyone_has_to_wait() {
    let (daemon, spin) = start(&["--max-calls", "1000"]);
    let calls = std::thread::available_parallelism().unwrap().get() + 1;
    let niceness = |stat: &str| stat.rsplit_once(") ").unwrap().1.split(' ').nth(16).unwrap().parse::<i32>();
    let lowered = (niceness(&daemon.proc_file("stat")).unwrap() + 10).min(19);
    let _hogs = hog(&daemon, &spin, calls);
    eventually("each has a lower priority", || {
        let threads = std::fs::read_dir(format!("/proc/{}/task", daemon.process.0.id())).unwrap();
        let stats = threads.filter_map(|it| std::fs::read_to_string(it.ok()?.path().join("stat")).ok());
        stats.filter(|stat| niceness(stat) == Ok(lowered)).count() >= calls
    });
}

#[test]
fn short_calls_and_cached_specializations_stay_on_their_thread() {
    let daemon = Daemon::start(&[]);
    let mut client = daemon.connect();
    let program = client.result("define", json!({ "source": POWER }))["program"].take();
    let params = json!({ "program": program, "static": { "n": 3 } });
    let cube = client.result("specialize", params.clone())["handle"].take();
    let before = daemon.metric("worker_requests_total");
    for x in 0..500 {
        assert_eq!(client.call(&cube, json!([x])), x * x * x);
        client.result("specialize", params.clone());
    }
    // A call that the system interrupts for long enough counts as a long one.
    assert!(daemon.metric("worker_requests_total") - before < 100);
}

#[test]
fn a_full_queue_gets_busy_and_leaves_specializing_alone() {
    let (daemon, spin) = start(&["--max-calls", "1", "--max-queue", "1", "--max-queue-ms", "3600000"]);
    let hogs = hog(&daemon, &spin, 1);
    let mut queued = daemon.connect();
    queued.send(request(1, "eval", json!({ "source": POWER, "args": [3, 2] })));
    daemon.await_metric("waiting_requests", 1);
    let mut client = daemon.connect();
    assert_eq!(failure(&client.ask("call", json!({ "handle": spin, "args": [-1] }))), "busy");
    client.specialize(POWER, json!({ "n": 3 }));
    drop(hogs);
    assert_eq!(queued.reply()["result"]["value"], 8);
}

#[test]
fn a_request_does_not_wait_for_a_worker_for_ever() {
    let (daemon, spin) = start(&["--max-calls", "1", "--max-queue-ms", "50"]);
    let _hogs = hog(&daemon, &spin, 1);
    assert_eq!(failure(&daemon.connect().ask("call", json!({ "handle": spin, "args": [-1] }))), "busy");
}

#[test]
fn one_connection_cannot_take_every_worker() {
    let flags =
        ["--max-calls", "2", "--max-connection-workers", "1", "--max-pipeline", "4", "--max-queue-ms", "50"];
    let (daemon, spin) = start(&flags);
    let mut greedy = daemon.connect();
    (0..6).for_each(|id| greedy.start_endless(id, &spin));
    for id in 4..6 {
        let reply = greedy.reply();
        assert_eq!((failure(&reply), &reply["id"]), ("busy".into(), &json!(id)));
    }
    assert_eq!(greedy.exchange(json!([request(6, "ping", json!({}))]))[0]["error"]["data"]["kind"], "busy");
    assert_eq!(daemon.connect().result("eval", json!({ "source": POWER, "args": [3, 2] }))["value"], 8);
    drop(greedy);
    daemon.await_metric("running_requests", 0);
}

#[test]
fn connections_are_bounded() {
    let daemon = Daemon::start(&["--max-connections", "2"]);
    let admitted = || {
        let mut client = daemon.connect();
        client.ask("ping", json!({})).get("result").is_some().then_some(client)
    };
    let mut clients = Vec::new();
    eventually("two clients are in", || {
        clients.extend(admitted());
        clients.len() == 2
    });
    assert_eq!(failure(&daemon.connect().reply()), "busy");
    assert_eq!(failure(&daemon.connect_tcp().reply()), "busy");
    let response = daemon.post(&[], request(1, "ping", json!({})));
    assert_eq!((response.status, failure(&response.json())), (503, "busy".into()));
    clients.pop();
    eventually("there is room again", || admitted().is_some());
}

#[test]
fn the_memory_of_all_calls_together_is_bounded() {
    let (daemon, _) = start(&["--max-heap-mb", "64", "--max-total-call-mb", "100"]);
    let source = "let main n = let a = Array.make 5_000_000 n in while a.(n land 1) < 0 do () done; a.(n)";
    let handle = daemon.connect().specialize(source, json!({}));
    let mut client = daemon.connect();
    (0..4).for_each(|id| client.start_endless(id, &handle));
    assert_eq!(failure(&client.reply()), "busy");
    drop(client);
    daemon.await_metric("running_requests", 0);
    assert_eq!(daemon.connect().call(&handle, json!([7])), 7);
}

#[test]
fn half_sent_requests_share_a_bounded_buffer() {
    let daemon = Daemon::start(&["--max-buffer-mb", "8"]);
    let start = r#"{"jsonrpc":"2.0","id":7,"method":"ping""#.to_owned() + &" ".repeat(5 << 20);
    let (mut first, mut second) = (daemon.connect(), daemon.connect());
    first.write(&start);
    eventually("the first is read", || daemon.metric("buffer_bytes") > 4 * MIB);
    second.write(&start);
    let reply = second.reply();
    assert_eq!((failure(&reply), &reply["id"]), ("busy".into(), &json!(7)));
    daemon.connect().specialize(POWER, json!({}));
    assert_eq!(first.exchange("}")["result"]["protocol"], 1);
    daemon.await_metric("buffer_bytes", 0);
}

#[test]
fn a_client_that_disconnects_has_its_work_cancelled() {
    let (daemon, spin) = start(&[]);
    let call = request(1, "call", json!({ "handle": spin, "args": [-1] }));
    let eval = request(1, "eval", json!({ "source": SPIN, "args": [-1] }));
    let batch = request(1, "call_batch", json!({ "handle": spin, "rows": [[1], [-1]] }));
    let cancelled_by_dropping = |client: Connection| {
        daemon.await_metric("running_requests", 1);
        drop(client);
        daemon.await_metric("running_requests", 0);
    };
    for message in [&call, &eval, &batch, &json!([call, call])] {
        for mut client in [daemon.connect(), daemon.connect_tcp()] {
            client.send(message);
            cancelled_by_dropping(client);
        }
        let mut client = Connection::tcp(&daemon.http);
        client.start_http("localhost", "POST /rpc", &[], message.to_string().as_bytes());
        cancelled_by_dropping(client);
    }
    for mut client in [daemon.connect(), daemon.connect_tcp()] {
        client.send(&call);
        client.half_close();
        cancelled_by_dropping(client);
    }
}

#[test]
fn a_specialization_is_cancelled_with_its_client_too() {
    let daemon = Daemon::start(&["--max-compile-ms", "3600000", "--max-steps", "60000000000"]);
    let mut client = daemon.connect();
    client.send(request(1, "specialize", crate::limits::endless_specialization()));
    daemon.await_metric("running_requests", 1);
    drop(client);
    daemon.await_metric("running_requests", 0);
    assert_eq!(daemon.metric("compilations_total"), 0);
}

#[test]
fn a_client_that_stops_reading_holds_bounded_memory() {
    let daemon =
        Daemon::start(&["--max-unread-mb", "1", "--max-stall-ms", "3600000", "--max-queue-ms", "3600000"]);
    // Small replies are made in place, and large ones by workers.
    for (size, requests) in [(2_000, 200_000), (1_000_000, 5_000)] {
        let mut client = daemon.connect();
        let call =
            request(1, "call", json!({ "handle": client.specialize(FILL, json!({})), "args": [size] }));
        let (before, mut writer) = (daemon.resident_bytes(), client.writer());
        writer.set_write_timeout(Some(Duration::from_millis(500))).unwrap();
        let flood = format!("{call}\n").repeat(requests);
        assert!(writer.write_all(flood.as_bytes()).is_err(), "the daemon went on reading");
        eventually("replies are held", || daemon.metric("buffer_bytes") > MIB / 2);
        daemon.await_metric("running_requests", 0);
        assert!(daemon.metric("buffer_bytes") < 16 * MIB);
        assert!(daemon.resident_bytes() < before + 100 * MIB);
        daemon.connect().result("ping", json!({}));
        for _ in 0..20 {
            assert_eq!(client.reply()["result"]["value"].as_str().map(str::len), Some(size));
        }
        drop((client, writer));
        daemon.await_metric("buffer_bytes", 0);
    }
}

#[test]
fn a_stalled_client_is_dropped_and_an_idle_one_is_not() {
    let daemon = Daemon::start(&["--max-stall-ms", "1500"]);
    let mut idle = daemon.connect();
    let fill = idle.specialize(FILL, json!({}));
    let (mut silent, mut deaf, mut headless) =
        (daemon.connect(), daemon.connect(), Connection::tcp(&daemon.http));
    silent.write("{");
    deaf.send(request(1, "call", json!({ "handle": fill, "args": [5_000_000] })));
    headless.write("POST /rpc HT");
    assert_eq!(silent.line(), "");
    // The one that asks counts too.
    daemon.await_metric("connections", 2);
    idle.result("ping", json!({}));
}
