//! Handles last: across restarts, `kill -9`, and as far as a full or damaged store allows.

use crate::support::*;
use rustix::process::Signal;
use std::os::unix::fs::PermissionsExt;

const PICK: &str = "let main text at = text.[at]";

#[test]
fn handles_and_program_ids_outlast_a_kill_and_a_stop() {
    let mut daemon = Daemon::start(&[]);
    let program = daemon.connect().result("define", json!({ "source": POWER }))["program"].take();
    let mut handles = Vec::new();
    for n in 0..4 {
        let params = json!({ "program": program, "static": { "n": n } });
        handles.push(daemon.connect().result("specialize", params)["handle"].take());
        if n == 2 {
            daemon.process.signal(Signal::TERM);
            daemon.process.wait();
        }
        daemon.restart();
    }
    for (n, handle) in handles.iter().enumerate() {
        assert_eq!(daemon.connect().call(handle, json!([2])), 1 << n);
    }
    assert_eq!(daemon.store().metadata().unwrap().permissions().mode() & 0o077, 0);
}

#[test]
fn every_handle_that_was_given_out_survives_a_kill_in_mid_stream() {
    let mut daemon = Daemon::start(&["--max-queue-ms", "90000"]);
    let mut client = daemon.connect();
    for n in 0..100 {
        client.send(request(
            n,
            "specialize",
            json!({ "source": "let main n x = n - x", "static": { "n": n } }),
        ));
    }
    let replies: Vec<_> = (0..30).map(|_| client.reply()).collect();
    daemon.restart();
    for reply in replies {
        assert_eq!(daemon.connect().call(&reply["result"]["handle"], json!([0])), reply["id"]);
    }
}

#[test]
fn without_a_store_a_restart_forgets() {
    let mut daemon = Daemon::start(&["--store", "none"]);
    let handle = daemon.connect().specialize(POWER, json!({ "n": 3 }));
    daemon.restart();
    assert_eq!(
        failure(&daemon.connect().ask("call", json!({ "handle": handle, "args": [2] }))),
        "unknown_handle"
    );
    assert!(!daemon.store().exists());
}

#[test]
fn the_store_is_bounded_and_the_least_recently_used_go_first() {
    let mut daemon = Daemon::start(&["--store-mb", "1"]);
    let mut client = daemon.connect();
    let text = |k: usize| json!({ "text": format!("{k:05}").repeat(10_000) });
    let (favourite, forgotten) = (client.specialize(PICK, text(0)), client.specialize(PICK, text(1)));
    for k in 2..80 {
        client.specialize(PICK, text(k));
        client.call(&favourite, json!([0]));
    }
    daemon.restart();
    let mut client = daemon.connect();
    assert_eq!(client.call(&favourite, json!([4])), "0");
    assert_eq!(failure(&client.ask("call", json!({ "handle": forgotten, "args": [4] }))), "unknown_handle");
    assert!(daemon.store().metadata().unwrap().len() < 2 * MIB);
}

#[test]
fn a_full_disk_gives_a_warning_and_right_answers() {
    // No file can grow beyond 200 kB.
    let daemon = Daemon::start_after("trap '' XFSZ; ulimit -f 400;", &[]);
    let mut client = daemon.connect();
    let made =
        client.result("specialize", json!({ "source": PICK, "static": { "text": "ab".repeat(500_000) } }));
    assert!(made["warnings"][0].as_str().unwrap().contains("could not be written"), "{made}");
    assert_eq!(client.call(&made["handle"], json!([999_999])), "b");
    assert!(daemon.metric("store_errors_total") > 0);
}

#[test]
fn a_damaged_record_gives_an_error_and_no_wrong_answer() {
    let mut daemon = Daemon::start(&[]);
    let handle = daemon.connect().specialize(POWER, json!({ "n": 3 }));
    daemon.process.kill();
    let damage =
        r#"UPDATE contents SET sealed = replace(sealed, '"n":3', '"n":4') WHERE instr(sealed, '"n":3')"#;
    assert_eq!(rusqlite::Connection::open(daemon.store()).unwrap().execute(damage, []), Ok(1));
    daemon.restart();
    let mut client = daemon.connect();
    let reply = client.ask("call", json!({ "handle": handle, "args": [2] }));
    assert_eq!(failure(&reply), "unknown_handle");
    assert!(reply["error"]["message"].as_str().unwrap().contains("damaged"), "{reply}");
    assert_eq!(client.specialize(POWER, json!({ "n": 3 })), handle);
    daemon.restart();
    assert_eq!(daemon.connect().call(&handle, json!([2])), 8);
}

#[test]
fn a_store_from_a_newer_release_or_another_program_is_refused_untouched() {
    let mut daemon = Daemon::start(&[]);
    daemon.connect().specialize(POWER, json!({}));
    daemon.process.kill();
    rusqlite::Connection::open(daemon.store()).unwrap().execute_batch("PRAGMA user_version = 99").unwrap();
    let newer = std::fs::read(daemon.store()).unwrap();
    for (contents, words) in [(newer, "newer"), (b"a shopping list ".repeat(100), "store.db")] {
        std::fs::write(daemon.store(), &contents).unwrap();
        let message = crate::lifecycle::refusal(daemon.scratch.path(), &[]);
        assert!(message.contains(words), "{message}");
        assert!(std::fs::read(daemon.store()).unwrap() == contents);
    }
}
