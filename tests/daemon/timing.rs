//! The promises that are stated in milliseconds. They need a quiet machine, so they run on request:
//! `cargo test --release --test daemon timing -- --ignored --nocapture --test-threads 1`

use crate::fairness::hog;
use crate::support::*;
use std::io::{BufRead, Write};
use std::time::{Duration, Instant};

fn timed(action: impl FnOnce()) -> Duration {
    let started = Instant::now();
    action();
    started.elapsed()
}

#[test]
#[ignore = "needs a quiet machine"]
fn a_deadline_is_kept_within_50_ms() {
    let daemon = Daemon::start(&[]);
    let mut client = daemon.connect();
    let mut latest = Duration::ZERO;
    for source in [
        SPIN,
        "let main n = let l = ref [] in while n < 0 do l := List.init 100_000 (fun i -> i + n) done; !l",
        "let main n = let s = ref \"\" in while n < 0 do s := String.make 50_000_000 'a' done; !s",
        "type t = L | N of t * t
         let rec tree n = if n = 0 then L else let t = tree (n + 1) in N (t, t)
         let main n = tree (80 * n) = tree (80 * n)",
    ] {
        let handle = client.specialize(source, json!({}));
        for (method, member, value) in [("call", "handle", handle), ("eval", "source", json!(source))] {
            let params = json!({ member: value, "args": [-1], "timeout_ms": 300 });
            let time = timed(|| assert_eq!(failure(&client.ask(method, params)), "limit/time"));
            latest = latest.max(time - Duration::from_millis(300));
        }
    }
    let hasty = Daemon::start(&["--max-compile-ms", "300", "--max-steps", "60000000000"]);
    let (mut client, params) = (hasty.connect(), crate::limits::endless_specialization());
    let time = timed(|| assert_eq!(failure(&client.ask("specialize", params)), "limit/time"));
    latest = latest.max(time - Duration::from_millis(300));
    println!("the latest deadline was {latest:?} late");
    assert!(latest < Duration::from_millis(50));
}

#[test]
#[ignore = "needs a quiet machine"]
fn a_specialize_and_a_call_take_under_200_ms_among_endless_calls() {
    let cores = std::thread::available_parallelism().unwrap().get();
    for calls in [2 * cores, 16 * cores] {
        let daemon = Daemon::start(&[&NO_DEADLINE[..], &["--max-calls", "10000"]].concat());
        let _hogs = hog(&daemon, &daemon.connect().specialize(SPIN, json!({})), calls);
        let visit = |n: i64| {
            let mut client = daemon.connect();
            let handle = client.specialize(POWER, json!({ "n": n }));
            assert_eq!(client.call(&handle, json!([2])), 1_i64 << n);
        };
        let slowest = (0..50).map(|n| timed(|| visit(n))).max().unwrap();
        println!("among {calls} endless calls, the slowest of 50 took {slowest:?}");
        assert!(slowest < Duration::from_millis(200));
    }
}

#[test]
#[ignore = "needs a quiet machine"]
fn a_call_costs_little_more_than_a_ping() {
    let daemon = Daemon::start(&[]);
    let mut client = daemon.connect();
    let first = timed(|| drop(client.specialize(POWER, json!({ "n": 4 }))));
    let program = client.result("define", json!({ "source": POWER }))["program"].take();
    let specialize = json!({ "program": program, "static": { "n": 3 } });
    let call = json!({ "handle": client.result("specialize", specialize.clone())["handle"], "args": [2] });
    let lines = [("ping", json!({})), ("call", call), ("specialize", specialize)];
    let lines = lines.map(|(method, params)| format!("{}\n", request(1, method, params)));
    let (mut writer, mut reply) = (client.writer(), Vec::new());
    let mut medians = |depth: usize, rounds: usize| {
        let bursts = lines.each_ref().map(|line| line.repeat(depth));
        let mut times = [const { Vec::new() }; 3];
        for which in (0..3).cycle().take(3 * rounds) {
            times[which].push(timed(|| {
                writer.write_all(bursts[which].as_bytes()).unwrap();
                for _ in 0..depth {
                    reply.clear();
                    client.0.read_until(b'\n', &mut reply).unwrap();
                }
            }));
            assert!(reply.starts_with(br#"{"jsonrpc":"2.0","id":1,"result":"#));
        }
        times.map(|mut times| times.select_nth_unstable(rounds / 2).1.as_secs_f64() * 1e6 / depth as f64)
    };
    let ([ping, call, specialize], [piped_ping, piped_call, _]) = (medians(1, 20_000), medians(256, 500));
    println!("the first specialize took {first:?}");
    println!("round trips: ping {ping:.1} µs, call {call:.1} µs, cached specialize {specialize:.1} µs");
    println!("pipelined: {piped_ping:.2} µs a ping, {piped_call:.2} µs a call");
    assert!(call <= 1.3 * ping && specialize <= 1.3 * ping && piped_call <= 2.0 * piped_ping);
}
