//! What the tests of the daemon and of the command line share.
#![allow(dead_code, unused_imports, reason = "each of the two test binaries uses a part")]

mod daemon;
mod wire;

pub use daemon::{Daemon, Process};
pub use serde_json::{Value, json};
pub use wire::{Connection, Response, http, request};

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

/// Long enough for a machine that is busy with other things. Only a failing test waits it out.
pub const PATIENCE: Duration = Duration::from_secs(90);
pub const MIB: u64 = 1 << 20;

pub const POWER: &str = "let rec main n x = if n = 0 then 1 else x * main (n - 1) x";
/// Never ends for a negative `n`, and gives any other back.
pub const SPIN: &str = "let rec spin n = if n < 0 then spin (n lxor 1) else n\nlet main n = spin n";
pub const FILL: &str = "let main n = String.make n 'x'";
/// With these, an endless call ends only if it is cancelled.
pub const NO_DEADLINE: [&str; 2] = ["--max-time-ms", "3600000"];

/// `RESIDUA_BIN`, an absolute path, puts another build under test, such as an installed one.
pub fn binary() -> String {
    std::env::var("RESIDUA_BIN").unwrap_or_else(|_| env!("CARGO_BIN_EXE_residua").into())
}

pub fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").canonicalize().unwrap()
}

/// A command that sees no daemon, store or token but those in `scratch`.
pub fn isolated(program: &str, scratch: &Path) -> Command {
    let mut command = Command::new(program);
    for (name, _) in std::env::vars_os() {
        let upper = name.to_string_lossy().to_uppercase();
        if upper.starts_with("RESIDUA_") || upper.ends_with("_PROXY") {
            command.env_remove(name);
        }
    }
    command.env("XDG_RUNTIME_DIR", scratch).env("XDG_CACHE_HOME", scratch).current_dir(scratch);
    command
}

#[track_caller]
pub fn eventually(what: &str, mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// Whether a test must be skipped for want of a tool. CI has them all.
pub fn lacks(tools: &[&str], test: &str) -> bool {
    let path = std::env::var_os("PATH").unwrap_or_default();
    let missing = tools.iter().find(|tool| !std::env::split_paths(&path).any(|it| it.join(tool).exists()));
    missing.inspect(|tool| skip(&format!("{test} (no {tool})"))).is_some()
}

pub fn skip(what: &str) {
    assert!(std::env::var("CI").as_deref() != Ok("true"), "CI must not skip {what}");
    // Unlike `eprintln!`, this is not captured.
    writeln!(std::io::stderr().lock(), "skipped: {what}").unwrap();
}

/// `kind`, or `kind/limit`, of an error reply.
#[track_caller]
pub fn failure(reply: &Value) -> String {
    let data = &reply["error"]["data"];
    let kind = data["kind"].as_str().unwrap_or_else(|| panic!("not an error: {:.300}", reply.to_string()));
    data["limit"].as_str().map_or(kind.into(), |limit| format!("{kind}/{limit}"))
}

pub fn free_port() -> u16 {
    std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}
