//! Every request ends: in its answer or in a `limit` error, and the daemon goes on.

use crate::support::*;

/// Runs `main` on `argument`, compiled with nothing static, compiled with it static, and interpreted.
#[track_caller]
fn assert_ends_in(client: &mut Connection, source: &str, argument: i64, limits: &[&str]) {
    let dynamic = client.specialize(source, json!({}));
    let known = client.specialize(source, json!({ "n": argument }));
    for (method, params) in [
        ("call", json!({ "handle": dynamic, "args": [argument] })),
        ("call", json!({ "handle": known })),
        ("eval", json!({ "source": source, "args": [argument] })),
    ] {
        let mut params = params;
        if limits.contains(&"time") {
            params["timeout_ms"] = json!(100);
        }
        let found = failure(&client.ask(method, params));
        assert!(
            limits.iter().any(|limit| found == format!("limit/{limit}")),
            "{method} of {source}: {found}"
        );
    }
}

fn small_daemon() -> Daemon {
    let sizes = ["--max-heap-mb", "8", "--max-stack-mb", "4", "--max-reply-mb", "1", "--max-steps", "200000"];
    Daemon::start(&[&sizes[..], &NO_DEADLINE, &["--max-compile-ms", "90000"]].concat())
}

#[test]
fn endless_programs_run_out_of_time() {
    let daemon = small_daemon();
    for source in [
        SPIN,
        "let main n = while n < 0 do () done; n",
        "let rec a n = b (n + 0) and b n = if n < 0 then a n else n\nlet main n = a n",
        "let main n = let rec go () = (try if n < 0 then raise Exit with _ -> ()); go () in go () + 1",
        "let main n = (try while n < 0 do () done with _ -> ()); n",
    ] {
        assert_ends_in(&mut daemon.connect(), source, -1, &["time"]);
    }
}

#[test]
fn runaway_recursion_and_allocation_hit_their_limits() {
    let daemon = small_daemon();
    let client = &mut daemon.connect();
    assert_ends_in(client, "let rec main n = if n = 0 then 0 else 1 + main (n - 1) / 2", -1, &["stack"]);
    let hoard = "let rec go i l = if i = 0 then l else go (i - 1) (i :: l)\nlet main n = go n []";
    assert_ends_in(client, hoard, -1, &["memory"]);
    for size in [1 << 30, 1 << 50] {
        assert_ends_in(client, "let main n = Array.make n 1", size, &["memory"]);
        assert_ends_in(client, "let main n = Bytes.make n 'a'", size, &["memory"]);
    }
    assert_ends_in(client, FILL, 2 << 20, &["reply_size"]);
}

#[test]
fn a_size_that_overflows_is_refused() {
    let daemon = small_daemon();
    let mut client = daemon.connect();
    let handle = client.specialize("let main n = let a = Array.make n 1 in a.(n - 1) <- 2; a", json!({}));
    for size in [1 << 61, (1 << 61) + 1, i64::MAX] {
        let found = failure(&client.ask("call", json!({ "handle": handle, "args": [size] })));
        assert!(["limit/memory", "exception"].contains(&&*found), "{size}: {found}");
    }
}

#[test]
fn cyclic_and_exponentially_shared_values_end_too() {
    let daemon = small_daemon();
    let client = &mut daemon.connect();
    let cycle = "type t = { mutable next : t option; n : int }\n\
                 let knot n = let it = { next = None; n } in it.next <- Some it; it\n";
    let shared =
        "type t = L | N of t * t\nlet rec tree n = if n = 0 then L else let t = tree (n - 1) in N (t, t)\n";
    assert_ends_in(client, &format!("{cycle}let main n = knot n"), 1, &["nesting", "reply_size"]);
    assert_ends_in(client, &format!("{cycle}let main n = knot n = knot n"), 1, &["time", "stack", "memory"]);
    assert_ends_in(client, &format!("{shared}let main n = tree n"), 80, &["reply_size"]);
    assert_ends_in(client, &format!("{shared}let main n = tree n = tree n"), 80, &["time"]);
}

#[test]
fn programs_that_explode_in_the_compiler_are_refused() {
    let daemon = small_daemon();
    let mut client = daemon.connect();
    let lines = |count: usize, line: &dyn Fn(usize, usize) -> String| -> String {
        (1..count).map(|n| line(n, n - 1) + "\n").collect()
    };
    let types = lines(40, &|n, m| format!("let f{n} x = f{m} (f{m} x)"));
    let copies = lines(40, &|n, m| format!("let f{n} x = f{m} (x, 1) + f{m} (x, 1.)"));
    for source in [
        format!("let f0 x = (x, x)\n{types}let main (n : int) = ignore (f39 n)"),
        format!("let f0 x = 1\n{copies}let main (n : int) = f39 n"),
    ] {
        assert_eq!(failure(&client.ask("specialize", json!({ "source": source }))), "limit/program_size");
    }
    let parentheses = format!("let main n = {}n + 1{}", "(".repeat(500_000), ")".repeat(500_000));
    assert!(failure(&client.ask("specialize", json!({ "source": parentheses }))).starts_with("limit/"));
}

/// Static work of many minutes, in little memory, and with the budget for it.
pub fn endless_specialization() -> Value {
    let source = "let main n x =
        let h = ref 1 in
        for i = 1 to n do for j = 1 to n do h := (!h * 31 + i + j) land 0xFFFFF done done;
        !h + x";
    json!({ "source": source, "static": { "n": 1_000_000 }, "options": { "steps": 60_000_000_000_u64 } })
}

#[test]
fn specializing_and_compiling_are_bounded_in_time_and_size() {
    let hasty = Daemon::start(&["--max-compile-ms", "100", "--max-steps", "60000000000"]);
    assert_eq!(failure(&hasty.connect().ask("specialize", endless_specialization())), "limit/time");
    let narrow = Daemon::start(&["--max-compiled-ops", "50"]);
    let source = "let rec main n x = if n = 0 then x else main (n - 1) (x * x + n)";
    let reply = narrow.connect().ask("specialize", json!({ "source": source, "static": { "n": 100 } }));
    assert_eq!(failure(&reply), "limit/program_size");
    narrow.connect().specialize(source, json!({ "n": 5 }));
}

#[test]
fn a_match_with_exponentially_many_paths_is_answered() {
    let daemon = small_daemon();
    let row =
        |n: usize| (0..80).map(|at| if at % 40 == n { "true" } else { "_" }).collect::<Vec<_>>().join(",");
    let arms: String = (0..40).map(|n| format!("| ({}) -> {n}\n", row(n))).collect();
    let source = format!("let main t = match t with\n{arms}| _ -> -1");
    let reply = daemon.connect().ask("eval", json!({ "source": source, "args": [vec![false; 80]] }));
    assert!(reply["result"]["value"] == -1 || failure(&reply) == "limit/program_size", "{reply}");
}

#[test]
fn json_nested_five_thousand_deep_is_ordinary_input() {
    let daemon = Daemon::start(&[]);
    let mut client = daemon.connect();
    let source = json!("type t = Z | S of t\nlet main a b = if a = b then S a else Z");
    let numeral = |n: usize| format!("{}\"Z\"{}", "{\"S\":".repeat(n), "}".repeat(n));
    let line = |method: &str, params: String| {
        format!(r#"{{"jsonrpc":"2.0","id":1,"method":"{method}","params":{params}}}"#)
    };
    let deep = numeral(5000);
    let made =
        client.exchange(line("specialize", format!(r#"{{"source":{source},"static":{{"a":{deep}}}}}"#)));
    for request in [
        line("call", format!(r#"{{"handle":{},"args":[{deep}]}}"#, made["result"]["handle"])),
        line("eval", format!(r#"{{"source":{source},"args":[{deep},{deep}]}}"#)),
    ] {
        client.send(request);
        let reply = client.line();
        assert!(reply.ends_with(&format!(":{}}}}}", numeral(5001))), "{reply:.300}");
    }
    let sum = format!("{}{{\"var\":0}}{}", r#"{"prim":["+",{"int":1},"#.repeat(2500), "]}".repeat(2500));
    let reply = client.exchange(line("eval", format!(r#"{{"term":{{"lam":{sum}}},"args":[1]}}"#)));
    assert_eq!(reply["result"]["value"], 2501);
}

#[test]
fn size_and_depth_are_refused_before_the_request_has_ended() {
    let daemon = Daemon::start(&["--max-request-mb", "1"]);
    let start = r#"{"jsonrpc":"2.0","id":41,"method":"eval","params":"#;
    for mut client in [daemon.connect(), daemon.connect_tcp()] {
        for (filler, count, limit) in [("[", 10_001, "limit/nesting"), (" ", 1 << 20, "limit/request_size")] {
            client.write(start.to_owned() + &filler.repeat(count));
            let reply = client.reply();
            assert_eq!((failure(&reply), &reply["id"]), (limit.into(), &json!(41)));
            let before = daemon.resident_bytes();
            let mebibyte = filler.repeat(1 << 20);
            (0..64).for_each(|_| client.write(&mebibyte));
            assert!(daemon.resident_bytes() < before + 16 * MIB, "the rest of the line was kept");
            client.send("");
            client.result("ping", json!({}));
        }
    }
}

#[test]
fn a_batch_is_bounded_in_length_and_in_its_reply() {
    let daemon = Daemon::start(&["--max-batch", "4", "--max-reply-mb", "1"]);
    let mut client = daemon.connect();
    let call = request(1, "call", json!({ "handle": client.specialize(FILL, json!({})), "args": [400_000] }));
    assert_eq!(failure(&client.exchange(json!(vec![&call; 5]))), "limit/request_size");
    let replies = client.exchange(json!(vec![&call; 4]));
    assert!(replies[1]["result"]["value"].is_string());
    assert_eq!([failure(&replies[2]), failure(&replies[3])], ["limit/reply_size"; 2]);
}

#[test]
fn a_million_small_frames_fit_the_default_stack() {
    let daemon = Daemon::start(&NO_DEADLINE);
    let mut client = daemon.connect();
    let handle =
        client.specialize("let rec main n = if n = 0 then 0 else (main (n - 1) + n) mod 1000003", json!({}));
    assert_eq!(client.call(&handle, json!([1_000_000])), 500_000_500_000_i64 % 1_000_003);
}

#[test]
fn garbage_is_collected() {
    let daemon = Daemon::start(&[&NO_DEADLINE[..], &["--max-heap-mb", "64"]].concat());
    let mut client = daemon.connect();
    // About 1 MB is live, and each round makes 8 kB of garbage.
    let source = "let main n =
        let live = Array.make 128 [||] in
        for i = 0 to n - 1 do live.(i mod 128) <- Array.make 1000 i done;
        Array.fold_left (fun sum a -> sum + a.(999)) 0 live";
    let (handle, before, rounds) = (client.specialize(source, json!({})), daemon.peak_bytes(), 1_250_000);
    assert_eq!(client.call(&handle, json!([rounds])), (rounds - 128..rounds).sum::<i64>());
    assert!(daemon.peak_bytes() < before + 64 * MIB);
}
