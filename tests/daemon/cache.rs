//! The cache compiles a key once, stays within its bound, and frees code safely. The long form runs on request:
//! `cargo test --release --test daemon 200_000 -- --ignored --nocapture`

use crate::support::*;

const SHIFT: &str = "let main k x = x * 3 + k";

#[test]
fn concurrent_requests_for_one_key_compile_once() {
    let daemon = Daemon::start(&["--max-queue-ms", "90000"]);
    let mut clients: Vec<_> = (0..12).map(|_| daemon.connect()).collect();
    for client in &mut clients {
        client.send(request(1, "specialize", json!({ "source": POWER, "static": { "n": 1500 } })));
    }
    let handles: Vec<_> =
        clients.iter_mut().map(|client| client.reply()["result"]["handle"].take()).collect();
    assert!(handles.iter().all(|handle| handle.is_string() && *handle == handles[0]));
    let stats = clients[0].result("stats", json!({}));
    assert_eq!((&stats["compilations"], &stats["cache_hits"]), (&json!(1), &json!(11)));
}

#[test]
fn an_evicted_handle_is_compiled_again() {
    let daemon = Daemon::start(&["--cache-mb", "1"]);
    let mut client = daemon.connect();
    let first = client.specialize(SHIFT, json!({ "k": -1 }));
    let mut k = 0;
    while client.result("stats", json!({}))["evictions"].as_u64() < Some(20) {
        k += 1;
        assert!(k < 10_000, "nothing is evicted");
        client.specialize(SHIFT, json!({ "k": k }));
    }
    assert!(daemon.metric("cache_bytes") <= MIB);
    assert_eq!(client.call(&first, json!([5])), 14);
    assert_eq!(daemon.metric("compilations_total"), k + 2);
}

#[test]
fn the_bound_counts_static_data() {
    let daemon = Daemon::start(&["--cache-mb", "4", "--store", "none"]);
    let mut client = daemon.connect();
    for k in 0..30 {
        client
            .specialize("let main text at = text.[at]", json!({ "text": format!("{k:09}").repeat(50_000) }));
    }
    assert!((1..10).contains(&daemon.metric("cached_functions")));
}

#[test]
fn code_that_leaves_the_cache_during_a_call_outlives_the_call() {
    let daemon = Daemon::start(&["--cache-mb", "1"]);
    let (mut caller, mut other) = (daemon.connect(), daemon.connect());
    let spin = caller.specialize(SPIN, json!({}));
    caller.send(request(1, "call", json!({ "handle": spin, "args": [-1], "timeout_ms": 1500 })));
    eventually("the call has begun", || daemon.metric("worker_requests_total") == 2);
    assert_eq!(other.result("release", json!({ "handle": spin }))["released"], true);
    // These would take the pages of the code that is running, had they been freed.
    for k in 0..50 {
        let handle = other.specialize(SHIFT, json!({ "k": k }));
        assert_eq!(other.call(&handle, json!([1])), 3 + k);
    }
    assert_eq!(failure(&caller.reply()), "limit/time");
}

/// Resident bytes and mappings after each tenth of the keys.
fn churn(keys: u64, cache_mb: &str) -> Vec<(u64, usize)> {
    let daemon = Daemon::start(&["--cache-mb", cache_mb, "--store-mb", "4", "--max-queue-ms", "90000"]);
    let mut client = daemon.connect();
    let program = client.result("define", json!({ "source": SHIFT }))["program"].take();
    let mut tenth = |number: u64| {
        for k in number * keys / 10..(number + 1) * keys / 10 {
            let made = client.result("specialize", json!({ "program": program, "static": { "k": k } }));
            assert_eq!(client.call(&made["handle"], json!([1])), 3 + k);
        }
        (daemon.resident_bytes(), daemon.mappings())
    };
    (0..10).map(&mut tenth).collect()
}

#[track_caller]
fn assert_level(samples: &[(u64, usize)]) {
    let ((early_bytes, early_mappings), (bytes, mappings)) = (samples[3], samples[9]);
    assert!(bytes < early_bytes + 6 * MIB && mappings < early_mappings * 5 / 4 + 50, "{samples:?}");
}

#[test]
fn memory_and_mappings_level_off() {
    assert_level(&churn(4_000, "1"));
}

#[test]
#[ignore = "takes minutes"]
fn memory_and_mappings_level_off_over_200_000_keys() {
    let samples = churn(200_000, "32");
    samples.iter().for_each(|(bytes, mappings)| println!("{} MiB, {mappings} mappings", bytes / MIB));
    assert_level(&samples);
}
