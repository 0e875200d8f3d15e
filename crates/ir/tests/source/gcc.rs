//! Compiles and runs a C program.

use std::io::{ErrorKind, Write};
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};

/// What it prints, or `None` where there is no gcc.
pub fn run(text: &str) -> Option<String> {
    static COUNT: AtomicU32 = AtomicU32::new(0);
    let name = format!("residua-c-{}-{}", std::process::id(), COUNT.fetch_add(1, Ordering::Relaxed));
    let binary = std::env::temp_dir().join(name);
    let mut command = Command::new("gcc");
    command.args(["-O2", "-ffp-contract=off", "-x", "c", "-", "-lm", "-o"]).arg(&binary);
    let mut gcc = match command.stdin(Stdio::piped()).stderr(Stdio::piped()).spawn() {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            _ = writeln!(std::io::stderr(), "skipped: the C back end's tests need gcc");
            return None;
        }
        started => started.unwrap(),
    };
    gcc.stdin.take().unwrap().write_all(text.as_bytes()).unwrap();
    let compiled = gcc.wait_with_output().unwrap();
    assert!(compiled.status.success(), "{}\n{text}", String::from_utf8_lossy(&compiled.stderr));
    let run = Command::new(&binary).output().unwrap();
    std::fs::remove_file(binary).unwrap();
    assert!(run.status.success(), "{}\n{text}", run.status);
    Some(String::from_utf8(run.stdout).unwrap())
}
