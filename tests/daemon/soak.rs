//! Many clients mix good and bad requests. The long form runs on request:
//! `cargo test --release --test daemon soak -- --ignored --nocapture`

use crate::support::*;
use fastrand::Rng;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

const SUM: &str = "let main k n = List.fold_left (fun a b -> a + k * b) 0 (List.init n (fun i -> i))";
const DEEP: &str = "let rec main n = if n = 0 then 0 else 1 + main (n - 1) / 2";
const HUGE: &str = "let main n = Array.make n n";

#[derive(Default)]
struct Counts {
    checked: AtomicU64,
    busy: AtomicU64,
}

struct Visitor<'a> {
    daemon: &'a Daemon,
    connection: Connection,
    random: Rng,
    counts: &'a Counts,
}

impl Visitor<'_> {
    /// `None` if the daemon was busy, which it may be.
    fn ask(&mut self, method: &str, params: Value) -> Option<Value> {
        let reply = match self.random.u8(..8) {
            0 => self.daemon.post(&[], request(1, method, params)).json(),
            1 => self.connection.exchange(json!([request(1, method, params)]))[0].take(),
            _ => self.connection.ask(method, params),
        };
        let is_busy = reply["error"]["data"]["kind"] == "busy";
        if is_busy { &self.counts.busy } else { &self.counts.checked }.fetch_add(1, Relaxed);
        (!is_busy).then_some(reply)
    }

    fn specialize(&mut self, source: &str, statics: Value) -> Option<Value> {
        Some(
            self.ask("specialize", json!({ "source": source, "static": statics }))?["result"]["handle"]
                .take(),
        )
    }

    fn good(&mut self) -> Option<()> {
        let keys = if self.random.bool() { 20 } else { 1_000_000_000 };
        let (k, n) = (self.random.i64(..keys).rem_euclid(keys), self.random.i64(0..3000));
        let (handle, sum) = (self.specialize(SUM, json!({ "k": k }))?, k * (n * (n - 1) / 2));
        assert_eq!(self.ask("call", json!({ "handle": handle, "args": [n] }))?["result"]["value"], sum);
        if self.random.u8(..10) == 0 {
            self.ask("release", json!({ "handle": handle }))?;
            assert_eq!(self.ask("eval", json!({ "source": SUM, "args": [k, n] }))?["result"]["value"], sum);
        }
        let batch = self.ask("call_batch", json!({ "handle": handle, "rows": [[2], [-1], [n]] }))?;
        assert_eq!(batch["result"]["values"], json!([k, null, sum]));
        Some(())
    }

    fn runaway(&mut self, source: &str, argument: i64, timeout_ms: u64, expected: &str) -> Option<()> {
        let params = json!({ "handle": self.specialize(source, json!({}))?, "args": [argument], "timeout_ms": timeout_ms });
        assert_eq!(failure(&self.ask("call", params)?), expected);
        Some(())
    }

    fn bad(&mut self) -> Option<()> {
        match self.random.u8(..10) {
            0 => self.runaway(SPIN, -1, 10, "limit/time")?,
            1 => self.runaway(DEEP, -1, 60_000, "limit/stack")?,
            2 => self.runaway(HUGE, 1 << 40, 60_000, "limit/memory")?,
            3 => self.runaway(FILL, 3 << 20, 60_000, "limit/reply_size")?,
            4 => {
                assert_eq!(failure(&self.ask("define", json!({ "source": "let main = 1 + true" }))?), "type")
            }
            5 => assert_eq!(failure(&self.connection.exchange("[".repeat(20_000))), "limit/nesting"),
            6 => assert_eq!(failure(&self.connection.exchange("1".repeat(2 << 20))), "limit/request_size"),
            7 => {
                let line = request(1, "specialize", json!({ "source": SUM })).to_string();
                let cut = &line[..self.random.usize(1..line.len())];
                assert_eq!(failure(&self.connection.exchange(cut)), "bad_request");
            }
            leaving => {
                let spin = self.specialize(SPIN, json!({}))?;
                self.connection.start_endless(1, &spin);
                self.connection.write("{\"jsonrpc\":");
                self.connection =
                    if leaving == 8 { self.daemon.connect() } else { self.daemon.connect_tcp() };
            }
        }
        Some(())
    }
}

/// The resident MiB and the mappings in each fifth of the run, at the median of the former.
fn soak(clients: u64, duration: Duration) -> Vec<(u64, usize)> {
    let sizes = ["--cache-mb", "8", "--max-stack-mb", "8", "--max-request-mb", "1", "--max-reply-mb", "2"];
    let daemon = &Daemon::start(&[&sizes[..], &NO_DEADLINE, &["--max-compile-ms", "90000"]].concat());
    let (counts, started) = (&Counts::default(), Instant::now());
    let memory = std::thread::scope(|scope| {
        for seed in 0..clients {
            let mut visitor =
                Visitor { daemon, connection: daemon.connect(), random: Rng::with_seed(seed), counts };
            scope.spawn(move || {
                while started.elapsed() < duration {
                    let _busy = if visitor.random.u8(..4) == 0 { visitor.bad() } else { visitor.good() };
                }
            });
        }
        let sample = |_| {
            std::thread::sleep(duration / 105);
            (daemon.resident_bytes() / MIB, daemon.mappings())
        };
        (0..5).map(|_| *(0..21).map(sample).collect::<Vec<_>>().select_nth_unstable(10).1).collect()
    });
    daemon.await_metric("running_requests", 0);
    daemon.await_metric("buffer_bytes", 0);
    daemon.await_metric("connections", 1);
    assert!(!daemon.log().contains("ERROR"), "{}", daemon.log());
    let (checked, busy) = (counts.checked.load(Relaxed), counts.busy.load(Relaxed));
    println!("{checked} replies checked, {busy} busy, {} compilations", daemon.metric("compilations_total"));
    assert!(checked > busy);
    memory
}

#[test]
fn good_and_bad_requests_mix() {
    soak(8, Duration::from_secs(3));
}

#[test]
#[ignore = "takes five minutes"]
fn sixty_four_clients_for_five_minutes_leave_memory_flat() {
    let (memory, mappings): (Vec<_>, Vec<_>) = soak(64, Duration::from_secs(300)).into_iter().unzip();
    println!("in each minute, resident MiB: {memory:?}, mappings: {mappings:?}");
    assert!(memory[4] < memory[1] * 5 / 4 && mappings[4] < mappings[1] * 3 / 2);
}
