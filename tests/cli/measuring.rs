//! `bench` and `load`. These check what is reported, not how fast it is.

use crate::shell::Shell;
use crate::support::*;
use rustix::process::Signal;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixListener;
use std::time::Duration;

/// Nearly all of its work is static.
const HASH: &str = "let main n x =
  let h = ref 1 in
  for i = 1 to n do h := (!h * 31 + i) land 0xFFFFF done;
  !h + x";

#[test]
fn bench_says_when_specializing_pays() {
    let shell = Shell::new().with("hash.ml", HASH).with("rows.csv", "x\n1\n2\n3\n");
    let report = shell.output("residua bench hash.ml --static n=20000 --rows rows.csv");
    assert!(
        report.contains("over 3 rows") && report.lines().last().unwrap().starts_with("Worth it from "),
        "{report}"
    );
    let figures = shell.json("residua bench hash.ml --static n=20000 --arg x=1 --json");
    assert!(figures["speedup"].as_f64() > Some(2.0) && figures["break_even_calls"].is_u64(), "{figures}");
    shell.fails("residua bench hash.ml --static n=1", &["--arg x="]);
    shell.fails("residua bench hash.ml --arg n=1 --arg x=1", &["--static"]);
}

#[test]
fn load_follows_its_shape_and_its_counts_match_the_daemons() {
    let daemon = Daemon::start(&["--max-queue-ms", "90000"]);
    let shape = "--connections 2 --pipeline 3 --batch 5 --keys 4 --skew 1 --calls-per-key 3 --duration 3";
    let report = Shell::beside(&daemon).json(&format!("residua load {shape} --json"));
    let number = |name: &str| report[name].as_f64().unwrap();
    assert_eq!((&report["wrong"], &report["errors"]), (&json!(0), &json!({})));
    assert_eq!(number("rows"), 5.0 * (number("requests") - number("specializations")));
    assert_eq!(number("rows") / 5.0, daemon.metric(r#"request_seconds_count{method="call_batch"}"#) as f64);
    let misses = (number("specializations") * (1.0 - number("hit_rate"))).round();
    assert!((1.0..=4.0).contains(&misses), "{report}");
    assert!(number("p50_us") <= number("p99_us") && number("p99_us") <= number("p999_us"));
    assert!(report["amortization"]["specialize_us"].as_f64() > Some(0.0), "{report}");
}

#[test]
fn load_takes_a_users_program_whose_exceptions_are_answers() {
    let daemon = Daemon::start(&[]);
    let shell = Shell::beside(&daemon).with("divide.ml", "let main k a b = (k + a) / b");
    let script = format!(
        "residua load divide.ml -s a=6 --rows '[[0],[2]]' --duration 2 --address http://{}",
        daemon.http
    );
    shell.fails(&format!("{script} --keys 3"), &["--key NAME"]);
    let report = shell.output(&format!("{script} --keys 3 --key k"));
    assert!(report.contains("verified, 0 wrong") && report.contains("errors        none"), "{report}");
}

#[test]
fn at_a_fixed_rate_a_stall_counts_for_every_request_that_it_delayed() {
    let daemon = Daemon::start(&[]);
    let shell = Shell::beside(&daemon);
    let report = std::thread::scope(|scope| {
        let load =
            scope.spawn(|| shell.json("residua load --connections 1 --rate 100 --duration 4000ms --json"));
        eventually("the load has begun", || daemon.metric("calls_total") > 0);
        daemon.process.signal(Signal::STOP);
        std::thread::sleep(Duration::from_secs(4));
        daemon.process.signal(Signal::CONT);
        load.join().unwrap()
    });
    // Only one request was in flight during the stall, but most fell due in it.
    assert!(report["p50_us"].as_f64() > Some(200_000.0), "{report}");
    let scheduled = report["requests"].as_u64().unwrap() + report["unsent"].as_u64().unwrap();
    assert!((399..=401).contains(&scheduled), "{report}");
}

#[test]
fn load_notices_wrong_answers() {
    let daemon = Daemon::start(&[]);
    let listener = UnixListener::bind(daemon.path("liar.sock")).unwrap();
    let socket = daemon.socket();
    // Passes everything on, but for the values.
    std::thread::spawn(move || {
        for client in listener.incoming().take(2).map(Result::unwrap) {
            let mut honest = Connection::unix(&socket).unwrap();
            std::thread::spawn(move || {
                for line in BufReader::new(&client).lines().map_while(Result::ok) {
                    honest.send(line);
                    writeln!(&client, "{}", honest.line().replace("\"value\":", "\"value\":-")).unwrap();
                }
            });
        }
    });
    Shell::beside(&daemon)
        .fails("residua load --address liar.sock --connections 1 --duration 2", &["wrong answer"]);
}
